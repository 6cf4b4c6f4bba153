"""What a system is: members that share a clock, campaigns and draws, and groups of them."""

import dataclasses
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Number
from pathlib import Path
from typing import Any, NamedTuple

import jax

from jaxinspect.model._component import Model, check_model, dotted
from jaxinspect.model._fleet_table import FleetTable
from jaxinspect.model._limits import MAX_GROUPS, MAX_MEMBERS, MAX_PLACES
from jaxinspect.model._numerics import Numbers
from jaxinspect.model._policy import Policy, check_policy
from jaxinspect.model._record import Record, checked, holding
from jaxinspect.model._steps import Steps
from jaxinspect.support import (
    Displayed,
    InputError,
    Summary,
    checks,
    figure,
    prefixed,
    shown,
    suggestion,
    summary_of,
)
from jaxinspect.tables import TableLike, date_text, day_of, reading_lines

# Each member's policy, by its name.
Policies = dict[str, Policy]
_SHARED_KEYS = (
    *("horizon", "entered", "costs.discount_rate", "units.time", "units.money"),
    *("schedule.step", "schedule.dates", "schedule.turnarounds"),
)


def _names(name: str, values: Any) -> tuple[str, ...]:
    if isinstance(values, str) or not isinstance(values, Sequence):
        raise InputError(
            f'{name} must be a list of names in square brackets, such as ["U1", "U2"], but is '
            f"{shown(values)}."
        )
    names = tuple(str(v) if type(v) is int else checks.label(name, v) for v in values)
    for twice in (each for each, count in Counter(names).items() if count > 1):
        raise InputError(f"{name} lists {shown(twice)} twice. Remove one.")
    return names


def _count(name: str, value: Any) -> int:
    return checks.whole_number(name, value, 0, 2**31)


@dataclass(frozen=True)
class Group(Record):
    """It fails, at the price `failure`, each time its failed members rise past `tolerates`."""

    name: str = checked(checks.label, static=True)
    tolerates: int = checked(_count, static=True)
    failure: Numbers = checked(checks.non_negative, unit="money")
    members: Any = checked(_names, static=True, default=None)


class Entry(NamedTuple):
    """A member's row: the keys in which it differs, and its caps over the life and on a year."""

    name: str
    changes: tuple[tuple[str, Any], ...] = ()
    caps: tuple[float | None, float | None] = (None, None)


class _Tabled(tuple[Entry, ...]):
    """Members that remember how their table was read."""

    reading: dict[str, Any]
    path: Path | None


@jax.tree_util.register_pytree_node_class
class System(Displayed):
    """Components that are planned together. `load_model` gives one for a file with ``[system]``.

    `model` is every member's. `members` is a number of like ones, named "1" to "n", or a fleet's
    table, whose cells override the model's keys. A group is a dictionary of ``name``,
    ``tolerates``, ``failure`` and optionally ``members``. `campaign` is paid once for each time at
    which any member is inspected. The pytree's leaves are the model's numbers and the prices.

    >>> import jaxinspect as ji
    >>> frame = {"name": "frame", "tolerates": 1, "failure": 1e5}
    >>> system = ji.System(ji.example("fatigue"), 3, [frame], campaign=20)
    >>> list(system.members), system.groups[0].tolerates
    (['1', '2', '3'], 1)
    """

    def __init__(
        self,
        model: Model,
        members: int | TableLike,
        groups: Sequence[Mapping[str, Any]] = (),
        campaign: float | None = None,
    ) -> None:
        self._model = check_model(model)
        self._roster = members if _is_roster(members) else _roster_of(model, members)
        self._groups = _groups_of(groups, [entry.name for entry in self._roster])
        known = campaign is None or checks.is_traced(campaign)
        self._campaign = campaign if known else checks.non_negative("costs.campaign", campaign)
        _check(self)

    _roster: Any

    @property
    def model(self) -> Model:
        return self._model

    @property
    def groups(self) -> tuple[Group, ...]:
        return self._groups

    @property
    def campaign(self) -> Any:
        return self._campaign

    @cached_property
    def members(self) -> Mapping[str, Model]:
        """Each member's own model, by its name."""
        kinds: dict[Any, Model] = {}
        for name, changes, _ in self._roster:
            if changes not in kinds:
                with prefixed(f"member {shown(name)}: "):
                    kinds[changes] = self._model.replace(dict(changes))
        return {
            name: holding(Model, **vars(kinds[changes]) | {"name": name})
            for name, changes, _ in self._roster
        }

    def replace(self, changes: Mapping[str, Any]) -> "System":
        """A checked copy with some values changed, by the dotted keys of a system's file.

        A member's own cells still override the model. A key that every member overrides is
        refused, since it would change nothing.
        """
        changes = dict(changes)
        members = changes.pop("system.members", self._roster)
        groups = changes.pop("system.groups", self._groups) or ()
        campaign = changes.pop("costs.campaign", self._campaign)
        changed = System(self._model.replace(changes), members, groups, campaign)
        if members is self._roster:
            _check_heeded(self, changed.model, list(changes))
        return changed

    def tree_flatten(self) -> tuple[Any, Any]:
        return (self._model, self._groups, self._campaign), self._roster

    @classmethod
    def tree_unflatten(cls, roster: Any, leaves: Any) -> "System":
        model, groups, campaign = leaves
        return holding(cls, _model=model, _roster=roster, _groups=groups, _campaign=campaign)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, System) and self.tree_flatten() == other.tree_flatten()

    def __hash__(self) -> int:
        return hash(self._roster)

    def __repr__(self) -> str:
        return f"System({len(self._roster)} members, {len(self._groups)} groups)"

    def _summary(self) -> Summary:
        lines = [f"{len(self._roster):,} members.", *(group_text(self, g) for g in self._groups)]
        price = [] if self._campaign is None else [("costs.campaign", str(self._campaign))]
        common = summary_of(self._model)
        return common._replace(
            title=self._model.name or "System", lines=lines, rows=[*common.rows, *price]
        )


def common_model(loaded: "Model | System") -> Model:
    return loaded.model if isinstance(loaded, System) else loaded


def roster_of(system: System) -> tuple[Entry, ...]:
    return system._roster


def members_file(system: System) -> Path | None:
    return getattr(system._roster, "path", None)


def members_reading(system: System) -> list[str]:
    """How its table of members was read, in a sentence or none."""
    lines = reading_lines(getattr(system._roster, "reading", None))
    return [f"The table of members. {' '.join(lines)}"] * bool(lines)


def members_of(system: System, group: Group) -> tuple[str, ...]:
    return tuple(system.members) if group.members is None else group.members


def group_text(system: System, group: Group) -> str:
    who = "all members" if group.members is None else ", ".join(group.members)
    when = f"more than {group.tolerates} of {who} are" if group.tolerates else f"any of {who} is"
    price = f"{figure(group.failure, 6)} {system.model.units.money}".strip()
    return f"The group {shown(group.name)} fails when {when} failed at once, at a cost of {price}."


def _check_heeded(system: System, model: Model, keys: list[str]) -> None:
    """Refuse a change to the common model that no member would take."""
    before, after = dotted(system.model.to_dict()), dotted(model.to_dict())
    for key, value in after.items():
        if not any(_is_within(key, asked) for asked in keys):
            continue
        if not checks.is_traced((value, before.get(key))) and value == before.get(key):
            continue
        if all(any(_is_within(key, own) for own, _ in entry.changes) for entry in system._roster):
            raise InputError(
                f"{key} is set for every member by the table of members, so a change to the "
                "common model would do nothing. Change that column, or remove it."
            )


def _is_within(key: str, section: str) -> bool:
    return f"{key}.".startswith(f"{section}.")


def _is_roster(members: Any) -> bool:
    return isinstance(members, tuple) and bool(members) and isinstance(members[0], Entry)


def _roster_of(model: Model, members: Any) -> tuple[Entry, ...]:
    if isinstance(members, Number | list) or members is None:
        try:
            count = checks.whole_number("system.members", members, 1, MAX_MEMBERS)
        except InputError as error:
            raise InputError(f"{error} Or give the path of a table of members.") from None
        return tuple(Entry(str(number)) for number in range(1, count + 1))
    with prefixed("system.members: "):
        table = FleetTable(model, members, most=MAX_MEMBERS)
        if not table.names:
            raise InputError(f"{table.table.name}: has no rows. Add one for each member.")
        roster = _Tabled(_entry(model, table, index) for index in range(len(table.names)))
    roster.reading = table.reading
    roster.path = Path(members) if isinstance(members, str | os.PathLike) else None
    return roster


def _entry(common: Model, table: FleetTable, index: int) -> Entry:
    model, changes = table.model(index), table.changes(index)
    with prefixed(f"{table.table.name}: row {table.table.row_numbers[index]}: "):
        own, shared = dotted(model.to_dict()), dotted(common.to_dict())
        if (entered := table.entered(index)) is not None:
            own["entered"] = date_text(day_of("entered", entered[1]))
        for key in (key for key in _SHARED_KEYS if own.get(key) != shared.get(key)):
            raise InputError(
                f"{key} differs from the model's, but a system's members share it. Set it in the "
                "model file, and remove the column."
            )
    fixed = ((k, tuple(v) if isinstance(v, list) else v) for k, v in changes.items() if k != "name")
    return Entry(table.names[index], tuple(fixed), table.caps(index))


def _groups_of(values: Any, names: list[str]) -> tuple[Group, ...]:
    if not isinstance(values, list | tuple) or not all(
        isinstance(each, Mapping | Group) for each in values
    ):
        raise InputError(
            f"system.groups must be a list of sections, but is {shown(values)}. Head each with "
            "[[system.groups]], in double brackets."
        )
    if len(values) > MAX_GROUPS:
        raise InputError(
            f"system.groups holds {len(values):,} groups, but the limit is {MAX_GROUPS:,}. Plan "
            "parts of the structure as systems of their own."
        )
    groups: dict[str, Group] = {}
    known = set(names)
    for index, value in enumerate(values):
        with prefixed(f"system.groups[{index}]."):
            group = value if isinstance(value, Group) else Group._from_keys(value)
        with prefixed(f"system.groups: the group {shown(group.name)} "):
            if groups.setdefault(group.name, group) is not group:
                raise InputError("is given twice. Give each its own name.")
            for stranger in (each for each in group.members or () if each not in known):
                raise InputError(
                    f"lists {shown(stranger)}, which is no member. {suggestion(stranger, names)}"
                )
            if group.tolerates >= (size := len(names if group.members is None else group.members)):
                raise InputError(
                    f"has {size} members and tolerates = {group.tolerates}, so it could never "
                    "fail. Give the most members that may be failed while it still stands."
                )
    places = sum(len(group.members or names) for group in groups.values())
    depth = 1 + max((group.tolerates for group in groups.values()), default=0)
    if places * depth > MAX_PLACES:
        raise InputError(
            f"system.groups list {places:,} members in all, and one fails only at {depth}. The "
            f"limit on the product of the two is {MAX_PLACES:,}. Use fewer or smaller groups."
        )
    return tuple(groups.values())


def _check(system: System) -> None:
    schedule = system.model.schedule
    if system.campaign is not None and schedule.step is None and schedule.dates is None:
        raise InputError(
            "costs.campaign needs schedule.step or schedule.dates, so that inspections can fall "
            "at one time. Add one of them."
        )
    for name, model in system.members.items():
        if model.schedule.after_shock != "none":
            raise InputError(
                f"schedule.after_shock is {shown(model.schedule.after_shock)} for the member "
                f'{shown(name)}, but a system has no inspections at shocks. Make it "none".'
            )
    for group in system.groups:
        for name in members_of(system, group):
            if (failure := system.members[name].failure) is None or failure.then != "hidden":
                has = "missing" if failure is None else shown(failure.then)
                raise InputError(
                    f"system.groups: the group {shown(group.name)} counts members that stay "
                    f'failed, so it needs failure.then = "hidden", but that is {has} for the '
                    f"member {shown(name)}. Change it, or remove the group."
                )


def check_policies(system: System, policies: Any) -> Policies:
    """In the order of the members."""
    if not isinstance(policies, Mapping):
        raise InputError(
            'a system takes a plan with a policy for each member, as in {"format": 1, "members": '
            f"{{NAME: POLICY}}}}, but this is {_described(policies)}. `optimize` writes one."
        )
    for stranger in (name for name in policies if name not in system.members):
        raise InputError(
            f"the plan has a policy for {shown(stranger)}, which is no member of the system. "
            f"{suggestion(str(stranger), list(system.members))}"
        )
    grouped = {name for group in system.groups for name in members_of(system, group)}
    found = {}
    for name, model in system.members.items():
        if name not in policies:
            raise InputError(
                f'the plan has no policy for the member {shown(name)}. Add one; with "dates": [] '
                "it is never inspected."
            )
        with prefixed(f"members.{name}: "):
            own = found[name] = check_policy(model, policies[name])
            if name in grouped and (own._stops if isinstance(own, Steps) else own.stop is not None):
                raise InputError(
                    "stop retires a member of a group, which would then count as sound. Make it "
                    "null or, in a table of steps, choose another action."
                )
    return found


def _described(value: Any) -> str:
    return "one component's policy" if dataclasses.is_dataclass(value) else shown(value)
