"""The two models between which an input's slope is measured."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from jaxinspect.model import (
    LAST_MOMENT,
    TIME_TOLERANCE,
    AnyPolicy,
    Model,
    Steps,
    dates_of,
    dotted,
    is_calendar,
    planned_inspections,
)
from jaxinspect.rules import Rulebook
from jaxinspect.support import InputError

# Relative. A smaller step flips too few decisions to measure; the bias goes as its square.
STEP = 0.02
# With more dates than this, a step spans several, and their jumps are the slope.
_DENSE = round(1 / STEP)
# Dates and rules that a plant has set are no estimates.
_GIVEN = ("schedule.dates", "schedule.turnarounds", "rules.")


class Probe(NamedTuple):
    """`span` is the relative change from low to high. One that is not `smooth` cannot narrow."""

    key: str
    value: float
    low: Model
    high: Model
    span: float
    note: str = ""
    smooth: bool = True


def numeric_keys(model: Model) -> list[str]:
    values = dotted(model.to_dict())
    return [
        k for k, v in values.items() if isinstance(v, float | tuple) and not k.startswith(_GIVEN)
    ]


def stretched(policy: AnyPolicy, model: Model) -> Any:
    """With its knots spread over this model's horizon, and its thresholds kept under any wall.

    Dates and steps stay where they are, and those past the horizon are dropped.
    """
    if isinstance(policy, Steps):
        return _before(policy, model.horizon * (1 - LAST_MOMENT)).replace(walls=None)
    dates = policy.dates
    if dates and not is_calendar(dates):
        dates = [date for date in dates if date <= model.horizon]
    times = np.array(policy.times) / policy.times[-1] * model.horizon
    return policy.replace(times=times, dates=dates, walls=None)


def _before(plan: Steps, end: float) -> Steps:
    kept = [place for place, step in enumerate(plan.steps) if step.time < end]
    moved: dict[int | None, int] = {old: new for new, old in enumerate(kept)}

    def renumbered(entry: Any) -> Any:
        return entry and entry._replace(next=tuple(map(moved.get, entry.next)))

    return plan.replace(
        first=moved.get(plan.first),
        steps=[renumbered(plan.steps[place]) for place in kept],
        after_failure=renumbered(plan.after_failure),
    )


def probe_of(model: Model, policy: AnyPolicy, key: str, narrowing: float = 1.0) -> Probe:
    value, step = dotted(model.to_dict())[key], STEP * narrowing
    if key.startswith(_unused(model, policy)):
        return Probe(key, value, model, model, 1.0, "not used by this policy")
    if key.endswith(".count"):
        mean, fewer = float(np.arange(len(value)) @ value), _thinned(value, step)
        return Probe(key, mean, model.replace({key: fewer}), model, step, "mean")
    # Dates on a grid have no slope, so these two move to the next grid that means something.
    if key == "schedule.step":
        with suppress(InputError):
            finer = model.replace({key: value / 2})
            return Probe(key, value, finer, model, 0.5, "from half of it", smooth=False)
    shown, note, smooth = value, "", True
    if key == "schedule.longest" and model.schedule.step is not None:
        step, note, smooth = model.schedule.step / value, "by whole steps", False
    elif key.endswith(".log_mean"):
        shown, note = math.exp(value), "median"
    elif key.endswith(".intercept") and value != 0:
        # An intercept is a logarithm: step it by what changes an indicated size by STEP.
        step *= getattr(model.inspection, key.split(".")[1]).slope / abs(value)
    elif isinstance(value, tuple):
        shown, note = value[-1], "all points"

    def moved(change: float) -> Model:
        if key.endswith(".log_mean"):
            return model.replace({key: value + math.log1p(change)})
        return model.replace({key: (np.array(value) * (1 + change)).tolist()})

    return Probe(key, shown, *_ends(model, policy, moved, step, smooth), note, smooth)


def _unused(model: Model, policy: AnyPolicy) -> tuple[str, ...]:
    """The keys of the schedule that do not move this policy's dates."""
    if isinstance(policy, Steps):
        return ("schedule.",)
    unused = ("schedule.interval",) if policy.wait else ("schedule.step", "schedule.longest")
    return unused + ("schedule.interval", "schedule.step") * (dates_of(model, policy) is not None)


def _ends(
    model: Model, policy: AnyPolicy, moved: Callable[[float], Model], step: float, smooth: bool
) -> tuple[Model, Model, float]:
    # The cost jumps where a life gains an inspection. Unless such jumps are dense, they are no
    # part of the slope, so step to the side that has none.
    dates, first = _dates(model, policy), None
    for low, high, span in _sides(moved, step):
        first = first or (low, high, span)
        if dates > _DENSE or not smooth or _dates(low, policy) == dates == _dates(high, policy):
            return low, high, span
    return first or (model, model, 1.0)


def _sides(moved: Callable[[float], Model], step: float) -> Iterator[tuple[Model, Model, float]]:
    """The pairs that are valid models, the best first. An a90, say, must stay above its a50."""
    for size in (step, step / 10, step / 100):
        for low, high in ((-size, size), (0, size), (-size, 0)):
            with suppress(InputError):
                yield moved(low), moved(high), high - low


def _dates(model: Model, policy: AnyPolicy) -> Any:
    """How many dates for inspections fall before the horizon."""
    if isinstance(policy, Steps):
        return len({step.time for step in stretched(policy, model).steps})
    if (dates := dates_of(model, stretched(policy, model))) is not None:
        return len(dates)
    if policy.wait is None:
        return planned_inspections(model)
    if model.schedule.step is not None:
        return math.ceil(model.horizon * (1 - TIME_TOLERANCE) / model.schedule.step)
    book = Rulebook(model, stretched(policy, model))
    # A gauge's readings scatter the dates, so that no two lives gain one at once.
    return len(book.quiet_dates(_DENSE + 1)) if book.can_miss(book.regular) else math.inf


def _thinned(count: tuple[float, ...], chance: float) -> list[float]:
    """The probabilities when each defect is left out by this chance."""
    return [
        sum(
            share * math.comb(had, kept) * (1 - chance) ** kept * chance ** (had - kept)
            for had, share in enumerate(count)
            if had >= kept
        )
        for kept in range(len(count))
    ]
