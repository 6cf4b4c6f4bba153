"""What a policy is: thresholds, each piecewise linear in time; a memory; waits; and dates."""

import dataclasses
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxinspect.model._component import Model
from jaxinspect.model._dates import (
    among,
    check_within,
    in_service,
    lacks_entry,
    scheduled,
    time_list,
)
from jaxinspect.model._limits import (
    HORIZON_TOLERANCE,
    LAST_MOMENT,
    MAX_EVENTS,
    MAX_KNOTS,
    TIME_TOLERANCE,
)
from jaxinspect.model._record import Record, checked, section
from jaxinspect.model._steps import Steps, check_steps
from jaxinspect.model._wait import Wait
from jaxinspect.model._walls import checked_walls
from jaxinspect.support import Displayed, InputError, Summary, checks, figure, shown

RULES = ("stop", "repair", "escalate")
# A fourth, which only a policy that has it counts among its rows.
OUTAGE = "outage"


def _times(name: str, values: Any) -> tuple[float, ...]:
    times = checks.number_list(name, values)
    if not 2 <= len(times) <= MAX_KNOTS:
        raise InputError(
            f"{name} must hold from 2 to {MAX_KNOTS} knots (the limit), but holds "
            f"{len(times)}. For constant thresholds give 0 and the horizon."
        )
    if times[0] != 0 or min(np.diff(times)) <= 0:
        raise InputError(
            f"{name} must start at 0 and rise to the model's horizon, but is {shown(list(times))}."
        )
    return times


def _row(name: str, values: Any) -> np.ndarray | None:
    if values is None:
        return None
    row = np.array(checks.number_list(name, values))
    row.flags.writeable = False
    return row


def _memory(name: str, value: Any) -> float:
    memory = checks.number(name, value)
    if not 0 <= memory <= 1:
        raise InputError(
            f"{name} must be from 0 to 1, but is {memory:g}. It is the share of a score that is "
            "carried to the next inspection: write 80% as 0.8."
        )
    return memory


@dataclass(frozen=True, eq=False)
class Policy(Record, Displayed):
    """Thresholds on the reading S, in units of defect size, at `times` from 0 to the horizon.

    After a small inspection, S > escalate(t) brings a large one. After a large inspection,
    S > stop(t) ends operation, and otherwise S > repair(t) repairs. A negative threshold acts
    whatever the reading, and None means never. A hit/miss device's reading counts its finds.

    With `memory`, the thresholds act on a score: the reading plus `memory` times the device's
    previous score. `wait` replaces the calendar by a table, given as a dictionary of ``ages``,
    ``scores``, ``values`` and optionally ``until``. With `dates`, regular inspections fall on those
    times alone: on each, or on the nearest to a wait's end. `outage` stands in for `repair` between
    the model's turnarounds. `walls` has the minimum walls for which a plan from thickness records
    was made. The pytree's leaves are the rows, the memory and the table's values.

    >>> Policy(times=[0, 40], repair=[2, 4], escalate=[3, 6]).at(10)
    {'stop': None, 'repair': 2.5, 'escalate': 3.75}
    """

    times: Any = checked(_times, static=True)
    stop: Any = checked(_row, default=None)
    repair: Any = checked(_row, default=None)
    escalate: Any = checked(_row, default=None)
    memory: Any = checked(_memory, default=None)
    wait: Any = section(Wait, default=None)
    outage: Any = checked(_row, default=None)
    dates: Any = checked(time_list, static=True, default=None)
    walls: Any = checked(checked_walls, static=True, default=None)

    def __post_init__(self) -> None:
        if checks.is_traced(self.times):
            raise InputError(_TRACED_TIMES)
        if checks.is_traced(self.dates):
            raise InputError("dates have no gradient and must not be traced. Close over them.")
        super().__post_init__()
        for rule, row in rows_of(self).items():
            if checks.is_traced(row):
                object.__setattr__(self, rule, jnp.asarray(row))
                if np.ndim(getattr(self, rule)) != 1:
                    raise InputError(f"{rule} must be a row of thresholds. Use vmap for several.")
            if row is not None and len(row) != len(self.times):
                raise InputError(
                    f"{rule} must hold one threshold for each of the {len(self.times)} times, "
                    f"but holds {len(row)}. Give {len(self.times)}, or null for never."
                )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Policy) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(self.times)

    def replace(self, **fields: Any) -> "Policy":
        """A checked copy with some fields changed."""
        checks.keys(fields, (), self._keys())
        return dataclasses.replace(self, **fields)

    def at(self, time: float) -> dict[str, float | None]:
        """Each rule's threshold at a time; None for a rule that never acts."""
        return {
            rule: None if row is None else _interpolate(time, self.times, np.asarray(row))
            for rule, row in rows_of(self).items()
        }

    def to_dict(self) -> dict[str, Any]:
        """The times and the rows as lists, and the memory, waits and dates if it has them."""
        rows = {k: None if v is None else np.asarray(v).tolist() for k, v in rows_of(self).items()}
        values: dict[str, Any] = {"times": list(self.times), **rows}
        if self.memory is not None:
            values["memory"] = np.asarray(self.memory).tolist()
        if self.wait is not None:
            values["wait"] = self.wait.to_dict()
        if self.dates is not None:
            values["dates"] = list(self.dates)
        if self.walls is not None:
            values["walls"] = self.walls.to_dict()
        return values

    @classmethod
    def from_function(
        cls, model: Model, thresholds: Callable[[Any], Mapping[str, Any]], knots: int = 129
    ) -> "Policy":
        """Follow any JAX function of time, through `knots` evenly spaced points.

        `thresholds` takes one time and gives a dictionary with some of "stop", "repair",
        "escalate" and "outage". Gradients of `expected_cost` reach whatever it closes over.

        >>> import jaxinspect as ji
        >>> curve = ji.Policy.from_function(ji.example(), lambda t: {"repair": 1 + t**2 / 400})
        >>> curve.at(20)["repair"]
        2.0
        """
        if checks.is_traced(model.horizon):
            raise InputError(_TRACED_TIMES)
        times = np.linspace(0, model.horizon, checks.whole_number("knots", knots, 2, MAX_KNOTS))
        rows = jax.vmap(thresholds)(jnp.asarray(times))
        if not isinstance(rows, Mapping):
            raise InputError(
                "thresholds must return a dictionary, such as {'repair': 2 + time / 10}, but "
                f"returned a {type(rows).__name__}."
            )
        checks.keys(rows, (), (*RULES, OUTAGE))
        return cls(times, **rows)

    @classmethod
    def from_paper(cls, model: Model, x: Any) -> "Policy":
        """The policy of the paper's six-vector (x₁¹, x₂¹, x₁², x₂², x₁³, x₂³). `x` may be traced.

        The paper acts when base + ageing·t + per_size·S exceeds x₁ᵏ + x₂ᵏ·t, with k = 1 for
        stop, 2 for repair and 3 for escalate.
        """
        xp = jnp if checks.is_traced(x) else np
        if xp.shape(xp.asarray(x)) != (6,):
            raise InputError(f"x must hold the paper's six numbers, but is {shown(x)}.")
        hazard = model.hazard
        if hazard is None or hazard.per_size == 0:
            raise InputError(_NO_SIX_VECTOR)
        times = np.array([0.0, model.horizon])
        level, trend = xp.asarray(x).reshape(3, 2, 1).transpose(1, 0, 2)
        rows = (level - hazard.base + (trend - hazard.ageing) * times) / hazard.per_size
        return cls(times, *rows)

    def to_paper(self, model: Model) -> np.ndarray:
        """The six-vector that `from_paper` turns into this policy."""
        check_policy(model, self)
        if key := beyond_thresholds(self):
            raise InputError(f"a policy with {key} has no six-vector. Leave that out.")
        if len(self.times) != 2 or any(row is None for row in rows_of(self).values()):
            raise InputError(
                "only a policy with two knots and all three rules has a six-vector. Use two "
                "times, and a very high threshold in place of never."
            )
        hazard = model.hazard
        if hazard is None or hazard.per_size == 0:
            raise InputError(_NO_SIX_VECTOR)
        first, last = hazard.per_size * np.array([*rows_of(self).values()], dtype=float).T
        trend = hazard.ageing + (last - first) / model.horizon
        return np.stack([hazard.base + first, trend], axis=1).ravel()

    def _summary(self) -> Summary:
        rows = [
            (figure(time, 4), *("never" if v is None else figure(v) for v in values.values()))
            for time in self.times
            for values in [self.at(time)]
        ]
        notes = [] if self.memory is None else [f"memory {figure(float(self.memory))}"]
        notes += [] if self.wait is None else str(self.wait).splitlines()
        if self.dates is not None:
            dates = [each if isinstance(each, str) else figure(each, 6) for each in self.dates]
            notes.append(f"dates: {', '.join(dates) or 'none'}")
        title = f"Thresholds on the {'reading' if self.memory is None else 'score'}"
        return Summary(title, header=("time", *rows_of(self)), rows=rows, notes=notes)


# What the simulator can run.
AnyPolicy = Policy | Steps
_TRACED_TIMES = (
    "times must be plain numbers, not traced by JAX. Close over the model or the times instead of "
    "passing them through jit, grad or vmap."
)
_NO_SIX_VECTOR = (
    "the paper's six-vector compares hazards, so it needs hazard.per_size above 0. "
    "Give the thresholds as sizes instead."
)


def _interpolate(time: float, times: tuple[float, ...], row: np.ndarray) -> float:
    value = float(np.interp(time, times, row))
    # Rounding must not turn a threshold of exactly 0 into "act whatever the reading".
    nearby = np.interp(time + np.array([-1, 1]) * TIME_TOLERANCE * times[-1], times, row)
    return 0.0 if value < 0 <= nearby.max() else value


def rows_of(policy: Policy) -> dict[str, Any]:
    rules = RULES if policy.outage is None else (*RULES, OUTAGE)
    return {rule: getattr(policy, rule) for rule in rules}


def beyond_thresholds(policy: Policy) -> str | None:
    """A key that takes a policy beyond the paper's."""
    keys = ("wait", "memory", "dates", OUTAGE)
    return next((key for key in keys if getattr(policy, key) is not None), None)


def dates_of(model: Model, policy: Policy) -> np.ndarray | None:
    """The times on which its regular inspections may fall, if it or the schedule lists them."""
    own = in_service(model, "dates", policy.dates)
    dates, horizon = scheduled(model, "dates") if own is None else own, policy.times[-1]
    return None if dates is None else dates[(dates > 0) & (dates < horizon * (1 - LAST_MOMENT))]


def remembers(policy: AnyPolicy) -> bool:
    """Whether it acts on a score, which needs the sizes of all earlier finds."""
    return isinstance(policy, Policy) and bool(policy.memory)


def adapts(policy: AnyPolicy) -> str | None:
    """The key, "steps", "wait" or "memory", by which a policy follows its findings."""
    if isinstance(policy, Steps):
        return "steps"
    if policy.wait is not None:
        return "wait"
    return None if policy.memory is None else "memory"


def never_act(model: Model) -> Policy:
    return Policy((0.0, model.horizon))


def is_system_plan(value: Any) -> bool:
    """Whether it is a dictionary of policies, as a system's members have."""
    policies = value.values() if isinstance(value, Mapping) else ()
    return bool(policies) and all(isinstance(each, AnyPolicy) for each in policies)


def check_thresholds(what: str, policy: Any) -> None:
    """Refuse a table of steps where only thresholds will do."""
    if isinstance(policy, Steps):
        raise InputError(
            f"{what} needs a Policy of thresholds, and this is a table of steps. For a table's "
            "cost and risk call `evaluate`; for their slopes by the inputs, `sensitivity`; and to "
            "measure a change to the table, `compare`."
        )


def check_policy(model: Model, policy: Any) -> Any:
    """Refuse anything but a policy that spans the model's horizon, or a table that fits it."""
    if isinstance(policy, Steps):
        check_steps(model, policy)
        return policy
    if is_system_plan(policy):
        raise InputError(
            "this is a system's plan, but the model is one component. Give the system's model, or "
            "one member's policy."
        )
    if not isinstance(policy, Policy):
        raise InputError(
            f"policy must be a jaxinspect.Policy or Steps, but is {shown(policy)}. "
            "Read one with load_policy."
        )
    if not checks.is_traced(policy):
        # Arithmetic on the leaves skips the checks, and may have made NaN.
        policy = dataclasses.replace(policy, wait=policy.wait and dataclasses.replace(policy.wait))
    last = policy.times[-1]
    if (
        not checks.is_traced(model.horizon)
        and abs(last - model.horizon) > HORIZON_TOLERANCE * model.horizon
    ):
        raise InputError(
            f"times must run from 0 to the model's horizon, {model.horizon:.10g}, but end at "
            f"{last:.10g}. Make the last time the horizon, or use the model of this policy."
        )
    if policy.wait is not None and not checks.is_traced((model, policy)):
        _check_inspections(model, policy.wait)
    if policy.outage is not None and model.schedule.turnarounds is None:
        raise InputError(
            "outage is the threshold between turnarounds, but the model has no "
            "schedule.turnarounds. List them there, or leave outage out."
        )
    if policy.dates is not None and not checks.is_traced(model.horizon) and not lacks_entry(model):
        _check_dates(model, policy)
    return policy


def _check_dates(model: Model, policy: Policy) -> None:
    check_within(model, "dates", policy.dates)
    own, allowed = dates_of(model, policy), scheduled(model, "dates")
    if own is not None and allowed is not None:
        for time in own[~among(own, allowed, model.horizon)][:1]:
            raise InputError(
                f"dates holds {time:g}, which is not among the model's schedule.dates. Choose "
                "from those, or add it there."
            )


def check_walls(model: Model, policy: AnyPolicy, shortfalls: Any = None) -> None:
    """Thresholds that were set for some walls would leave another margin on others.

    `shortfalls` are those of the records from which the lives start, if any.
    """
    critical, walls = model.failure and model.failure.critical_size, policy.walls
    if walls is None or checks.is_traced(critical):
        return
    same = isinstance(critical, float) and math.isclose(critical, walls.critical_size)
    if not same or (shortfalls is None and any(walls.shortfalls().values())):
        raise InputError(
            "the policy's thresholds were set for thickness records whose locations may lose up "
            f"to {walls.critical_size:g}, and those are not the walls here. Give those records "
            "with --history or, if a minimum has changed since, plan again."
        )


def check_gaps(model: Model, policy: AnyPolicy, now: float = 0.0) -> None:
    """From `now` on, a list of dates must keep within `schedule.longest`."""
    longest = model.schedule.longest
    if longest is None or checks.is_traced(longest) or isinstance(policy, Steps):
        return
    if (dates := dates_of(model, policy)) is None:
        return
    times = np.r_[now, dates[dates > now], policy.times[-1]]
    for index in np.flatnonzero(np.diff(times) > longest + LAST_MOMENT * times[-1])[:1]:
        raise InputError(
            f"{'schedule.dates' if policy.dates is None else 'dates'} leaves no inspection from "
            f"{times[index]:g} to {times[index + 1]:g}, which is longer than schedule.longest, "
            f"{longest:g}. Add a date between them, or raise that limit."
        )


def _check_inspections(model: Model, wait: Wait) -> None:
    schedule = model.schedule
    longest = min(max(wait.values.max(), schedule.step or 0), schedule.longest or np.inf)
    span = model.horizon if wait.until is None else min(wait.until, model.horizon)
    if span > longest * MAX_EVENTS:
        raise InputError(
            f"wait.values ask for at least {span / longest:,.0f} inspections in a life, but the "
            f"limit is {MAX_EVENTS:,}. Give the waits in the unit of the horizon."
        )
