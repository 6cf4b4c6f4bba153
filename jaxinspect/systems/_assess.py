"""What the findings on some members imply for all of them, and for the system."""

import dataclasses
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxinspect.execution import Study, Tally, complete
from jaxinspect.histories import (
    Assessment,
    Curve,
    History,
    HistoryTable,
    checked_target,
    jump_statements,
    mean_and_error,
    state_to_plan_from,
    target_lines,
    wall_cautions,
    within_the_walls,
)
from jaxinspect.model import (
    TIME_TOLERANCE,
    Policies,
    Policy,
    System,
    check_policies,
    clock_of,
    entered_on,
    hides_failures,
    is_steady,
    never_act,
    year_of,
)
from jaxinspect.scoring import by_windows, retiring
from jaxinspect.search import upper_bound
from jaxinspect.support import (
    LEAST_RISK,
    Displayed,
    InputError,
    Summary,
    figure,
    floored,
    headed,
    risk_text,
    shown,
    with_unit,
)
from jaxinspect.systems._draws import dotted_key
from jaxinspect.systems._evaluation import SystemEvaluation, evaluated
from jaxinspect.systems._members import Structure
from jaxinspect.systems._pasts import assessing_all
from jaxinspect.systems._request import SystemRequest
from jaxinspect.tables import TableLike, reading_lines

_MOST_SHOWN, _MOST_CAUTIONS = 40, 10


@dataclass(frozen=True, eq=False)
class SystemAssessment(Displayed):
    """A system at `time`, given all its members' findings, and its future if nothing more is done.

    `failure_probability` is by the horizon, and includes that of being `already_failed`, unseen.
    `members` has each one's `Assessment` on all the findings, and `on_own_findings` its failure
    probability without the others'. `shared_draws` has, by key, the mean and the standard deviation
    of the system's normal draw, which were 0 and 1. The targets are as for one component.
    """

    time: float
    failure_probability: float
    already_failed: float
    stderr: dict[str, float]
    period_edges: tuple[float, ...]
    annual_failure_probability: tuple[float, ...]
    shared_draws: dict[str, tuple[float, float]]
    target: float | None
    target_date: float | None
    annual_target: float | None
    annual_target_date: float | None
    cautions: tuple[str, ...]
    members: Mapping[str, Assessment] = field(repr=False)
    on_own_findings: Mapping[str, float] = field(repr=False)
    system: System = field(repr=False)
    _structure: Structure = field(repr=False)
    _given: System = field(repr=False)
    # The upper bound of the first period's risk.
    _first_upper: float = field(repr=False)

    def when(self, time: float) -> str:
        """The day of a time in service if that is known, and else the time, in words."""
        clock, unit = clock_of(self.system.model), self.system.model.units.time
        return clock.date(time) if clock else with_unit(figure(time, 4), unit)

    @property
    def columns(self) -> dict[str, Any] | None:
        """How the table was read, as for one component."""
        return next(iter(self.members.values())).columns

    def to_dict(self) -> dict[str, Any]:
        """What ``jaxinspect assess --json`` prints."""
        members = {
            name: {
                key: value
                for key, value in each.to_dict().items()
                if "target" not in key and key != "columns"
            }
            | {
                "inspections": len(each._history.surveys),
                "on_own_findings": self.on_own_findings[name],
            }
            for name, each in self.members.items()
        }
        hidden = {"members", "on_own_findings", "system", "_structure", "_given", "_first_upper"}
        return {key: value for key, value in vars(self).items() if key not in hidden} | {
            "members": members,
            "columns": self.columns,
        }

    def _summary(self) -> Summary:
        model, table = self.system.model, evidence_table(self)
        targets = (self.target, self.target_date), (self.annual_target, self.annual_target_date)
        period = self.period_edges[1] - self.period_edges[0]
        lines = [*member_cautions(self), *target_lines(model, targets, period, self.when)]
        lines += evidence_statements(self)
        notes = [*table.notes, "Each ± is a 95% interval for the sampling error alone."]
        notes += reading_lines(self.columns) + [f"Caution: {caution}" for caution in self.cautions]
        title = f"Assessment of {model.name or 'the system'} at {self.when(self.time)}"
        return table._replace(title=title, lines=lines, notes=notes)


def assess_system(
    model: System,
    history: TableLike,
    *,
    at: Any = None,
    policy: Policies | None = None,
    target: float | None = None,
    period: float | None = None,
    entered: Any = None,
    seed: int = 0,
    max_annual_failure_probability: float | None = None,
    **reading: Any,
) -> SystemAssessment:
    request, policies = (
        SystemRequest(seed=seed, period=period),
        policy and check_policies(model, policy),
    )
    annual = checked_target("max_annual_failure_probability", max_annual_failure_probability)
    targets, table = (
        (checked_target("target", target), annual),
        HistoryTable(history, model.members, **reading),
    )
    entry = None if entered is None else ("--entered", entered)
    histories = {name: table.history(each, name, entry) for name, each in model.members.items()}
    system, latest = (
        _dated(model, histories),
        max(histories.values(), key=lambda each: (each.last, bool(each.clock))),
    )
    now = latest.last if at is None else table.moment(system.model, latest, at)
    if now >= system.model.horizon * (1 - TIME_TOLERANCE):
        raise InputError(
            f"{table.name}: reaches the horizon, so no life is left. Lengthen the model's horizon."
        )
    result = complete(_assessing(request, model, system, histories, now, policies or None, targets))
    for caution in result.cautions:
        warnings.warn(caution, stacklevel=3)
    return result


def _dated(system: System, histories: dict[str, History]) -> System:
    """With the date of entry that the findings give, which all members share."""
    entries = {each.clock.entered: name for name, each in histories.items() if each.clock}
    if len(entries) > 1:
        first, second, *_ = entries.values()
        raise InputError(
            f"{histories[first].source}: {shown(first)} and {shown(second)} entered service on "
            "different dates, but a system's members share one clock. Give one date, and record a "
            "later member's arrival as a repair."
        )
    if not entries:
        return system
    return system.replace({"entered": entered_on(system.model, next(iter(entries))).entered})


def _assessing(
    request: SystemRequest,
    given: System,
    system: System,
    histories: dict[str, History],
    now: float,
    policies: Policies | None,
    targets: tuple[float | None, float | None],
) -> Study[SystemAssessment]:
    model = system.model
    structure, members, alone = yield from assessing_all(
        system, histories, now, request.seed, policies, request.period
    )
    if structure.evidence.poor:
        raise InputError(
            f"{next(iter(histories.values())).source}: the findings pin the shared draws down more "
            "closely than the sample can follow, so no figure can be given. Check that the "
            "members' means fit them, and give each shared key a share of its own, `component`."
        )
    idle = dict.fromkeys(members, never_act(model).replace(dates=[]))
    found = yield from evaluated(request, structure, idle)
    curve, (target, annual) = _curve(found, members.values()), targets
    if (target or annual) and not all(is_steady(kind.model) for kind in structure.kinds):
        curve = yield from _early_curve(request, structure, curve)
    cautions = [
        f"{kind.names[0]}: {text}"
        for kind in structure.kinds
        for text in members[kind.names[0]].cautions
    ]
    if len(cautions) > _MOST_CAUTIONS:
        cautions[_MOST_CAUTIONS:] = [
            f"{len(cautions) - _MOST_CAUTIONS:,} more cautions are with the members."
        ]
    length = request.period or year_of(model)
    hidden = all(hides_failures(kind.model) for kind in structure.kinds)
    dates = [
        target and curve.last_under(target, model.horizon),
        annual and curve.annual(length, hidden).last_under(annual, model.horizon),
    ]
    for member in members.values():
        # A group may tolerate a failed member, but no date stands on readings that do not fit.
        if not (system.groups and member.below_minimum):
            dates = [within_the_walls(member, date) for date in dates]
    already, error = mean_and_error(curve.risks[:, 0])
    return SystemAssessment(
        now,
        max(found.mean.failure_probability or upper_bound(found), already, LEAST_RISK),
        floored(already),
        {"failure_probability": found.stderr.failure_probability, "already_failed": error},
        found.period_edges or (),
        tuple(map(floored, found.annual_failure_probability or ())),
        {dotted_key(system, key): each for key, each in structure.evidence.moments.items()},
        target,
        dates[0],
        annual,
        dates[1],
        (*cautions, *filter(None, [found.caveat])),
        members,
        alone,
        system,
        structure,
        given,
        (found.annual_failure_probability_upper or [0])[0],
    )


def _curve(found: SystemEvaluation, members: Iterable[Assessment]) -> Curve:
    risks = np.clip((found._firsts.sums / found._firsts.counts).T.cumsum(1), 0, 1)
    if not found.groups:
        # Lives count a wall under its minimum as failing at once, and here it has failed already.
        for member in members:
            risks = np.maximum(
                risks, member._curve.risks[:, :1] * (not hides_failures(member.model))
            )
    return Curve(np.array(found.period_edges), risks)


def _early_curve(request: SystemRequest, structure: Structure, curve: Curve) -> Study[Curve]:
    """Where growth is random on the way, the early risks need tilts of their own."""

    def run(last: int) -> Study[Tally]:
        kinds, policies = [], dict[str, Policy]()
        for kind in structure.kinds:
            assert kind.past is not None
            model, policy, state = retiring(kind.model, kind.past.state, curve.times[last])
            kinds.append(kind._replace(model=model, past=kind.past._replace(state=state)))
            policies |= dict.fromkeys(kind.names, policy)
        retired = dataclasses.replace(structure, kinds=kinds)
        return (yield from evaluated(request, retired, policies))._firsts

    risks = yield from by_windows(run, len(curve.times) - 1)
    risks = np.clip(np.maximum(risks, curve.risks[:, :1]), 0, 1)
    return curve._replace(risks=np.maximum.accumulate(risks, axis=1))


def structure_of(
    system: System, history: Any, seed: int, remembers: bool
) -> tuple[Structure, SystemAssessment | None]:
    """As it stands: new, or after a table of findings or its assessment."""
    if history is None:
        return Structure.of(system), None
    if not isinstance(history, SystemAssessment | Assessment):
        history = assess_system(system, history, seed=seed)
    if isinstance(history, Assessment) or system not in (history.system, history._given):
        raise InputError(
            "history is an assessment under another model. Assess the table with this system, or "
            "give the table itself."
        )
    for each in history.members.values():
        state_to_plan_from(each, remembers)
    return history._structure, history


def member_cautions(result: SystemAssessment) -> list[str]:
    """What must be read of the members' walls before any figure, the thinnest first."""
    members = sorted(result.members.items(), key=lambda pair: not pair[1].below_minimum)
    said = [
        f"{name}: {text}"
        for name, each in members
        for text in (*wall_cautions(each), *jump_statements(each.model, each._history))
    ]
    more = len(said) - _MOST_SHOWN
    return said[:_MOST_SHOWN] + [f"{more:,} more are with the members."] * (more > 0)


def evidence_table(result: SystemAssessment, most: int = _MOST_SHOWN) -> Summary:
    """The likeliest to fail come first."""
    names = sorted(result.members, key=lambda name: -result.members[name].failure_probability)
    size = headed("largest defect", result.system.model.units.size)
    columns = {
        "member": lambda name, _: name,
        "inspections": lambda _, each: str(len(each._history.surveys) or "none"),
        size: lambda _, each: figure(each.largest_size),
        "failure probability": lambda _, each: risk_text(
            each.failure_probability, each.stderr["failure_probability"]
        ),
    }
    if result.shared_draws:
        columns["on its own findings alone"] = lambda name, _: risk_text(
            result.on_own_findings[name]
        )
        columns["change from the others'"] = lambda name, each: (
            f"{each.failure_probability / result.on_own_findings[name] - 1:+.0%}"
            if min(each.failure_probability, result.on_own_findings[name]) > LEAST_RISK
            else "–"
        )
    if result.members[names[0]].action is not None:
        columns["action"] = lambda _, each: each.action
        columns["next inspection"] = lambda _, each: (
            "none" if each.next_inspection is None else result.when(each.next_inspection)
        )
    rows = [
        [cell(name, result.members[name]) for cell in columns.values()] for name in names[:most]
    ]
    more = [f"{len(names) - most:,} more members are in the JSON."] * (len(names) > most)
    return Summary("Members", (), list(columns), rows, more)


def evidence_statements(result: SystemAssessment) -> list[str]:
    """The system's risk, and what the findings say of the draws that members share."""
    model, annual = result.system.model, result.annual_failure_probability
    risk = risk_text(result.failure_probability, result.stderr["failure_probability"])
    lines = [
        f"If nothing more is done, the system fails by {result.when(model.horizon)} with a "
        f"probability of {risk}."
    ]
    if result.already_failed:
        already = risk_text(result.already_failed, result.stderr["already_failed"])
        lines.append(f"That includes {already} for its having failed already, unseen.")
    lines.append(
        f"Up to {result.when(result.period_edges[1])} the probability is "
        f"{risk_text(annual[0], upper=result._first_upper)}."
    )
    for key, (mean, spread) in result.shared_draws.items():
        lines.append(
            f"The findings put the shared part of {key} {abs(mean):.2f} standard deviations "
            f"{'above' if mean > 0 else 'below'} what was assumed, and leave "
            f"{min(spread, 1):.0%} of its spread."
        )
    return lines
