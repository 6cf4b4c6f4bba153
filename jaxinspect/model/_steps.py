"""An adaptive plan as a table of steps: when to inspect, and what each band of a reading brings."""

import dataclasses
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import jax

from jaxinspect.model._component import Model
from jaxinspect.model._device import DEVICES
from jaxinspect.model._limits import LAST_MOMENT, MAX_BANDS, MAX_STEPS, READING_ROUNDING
from jaxinspect.model._walls import Walls, checked_walls
from jaxinspect.support import Displayed, InputError, Summary, checks, figure, prefixed, shown

STEP_ACTIONS = ("continue", "repair", "stop")


class Step(NamedTuple):
    """One inspection. Band j holds the readings over ``limits[j - 1]``, up to ``limits[j]``.

    Each band has one of the `actions`, and the place of the `next` step, or None for no more.
    """

    time: float
    limits: tuple[float, ...]
    actions: tuple[str, ...]
    next: tuple[int | None, ...]
    device: str = "large"

    def band(self, reading: float) -> int:
        """The place of the band that holds a reading."""
        return bisect_left(self.limits, reading * (1 - READING_ROUNDING))

    def to_dict(self) -> dict[str, Any]:
        lists = {key: list(getattr(self, key)) for key in ("limits", "actions", "next")}
        device = {} if self.device == "large" else {"device": self.device}
        return {"time": self.time, **lists, **device}


class AfterFailure(NamedTuple):
    """A new component starts at the `next` of the first time `by` which the old one had failed."""

    by: tuple[float, ...]
    next: tuple[int | None, ...]

    def step_after(self, time: float) -> int | None:
        return (*self.next, None)[bisect_left(self.by, time)]


@jax.tree_util.register_static
@dataclass(frozen=True)
class Steps(Displayed):
    """An adaptive plan that needs no arithmetic: a finite-state controller, written as a table.

    Args:
        first: the place in `steps` of the first inspection, or None for no inspection at all.
        steps: each a dictionary of ``time``, ``limits``, ``actions``, ``next`` and optionally
            ``device``. Several may share a time: they differ in what was found before.
        after_failure: ``by`` and ``next``, where a failure brings a new component.
        now: in a plan from a history, the action at its start.
        start: in such a plan, the time in service of that start.
        walls: the minimum walls for which a plan from thickness records was made.

    It has no leaves, so JAX differentiates nothing by it.

    >>> look = {"time": 20, "limits": [0.5], "actions": ["continue", "repair"], "next": [None] * 2}
    >>> step = Steps(first=0, steps=[look]).steps[0]
    >>> step.actions[step.band(1)]
    'repair'
    """

    first: int | None
    steps: tuple[Step, ...]
    after_failure: AfterFailure | None = None
    now: str | None = None
    start: float | None = None
    walls: Walls | None = None

    def __post_init__(self) -> None:
        listed = _listed("steps", self.steps, MAX_STEPS)
        steps = tuple(_step(place, each, len(listed)) for place, each in enumerate(listed))
        checked: dict[str, Any] = {"steps": steps, "first": _place("first", self.first, len(steps))}
        if self.after_failure is not None:
            checked["after_failure"] = _after_failure(self.after_failure, steps)
        if self.now is not None:
            checks.choice("now", self.now, STEP_ACTIONS)
        if self.start is not None:
            checked["start"] = checks.non_negative("start", self.start)
        if self.walls is not None:
            checked["walls"] = checked_walls("walls", self.walls)
        vars(self).update(checked)
        for place, step in enumerate(steps):
            with prefixed(f"steps[{place}]."):
                _check_order(step, steps)
        if self.now == "stop" and self.first is not None:
            raise InputError('now is "stop", so no inspection can follow. Make first null.')

    def replace(self, **fields: Any) -> "Steps":
        """A checked copy with some fields changed."""
        checks.keys(fields, (), vars(self))
        return dataclasses.replace(self, **fields)

    @property
    def _stops(self) -> bool:
        return self.now == "stop" or any("stop" in step.actions for step in self.steps)

    def to_dict(self) -> dict[str, Any]:
        """The keys of its file, without those that it lacks."""
        values: dict[str, Any] = {"first": self.first}
        values |= {key: vars(self)[key] for key in ("now", "start") if vars(self)[key] is not None}
        values["steps"] = [step.to_dict() for step in self.steps]
        if self.after_failure is not None:
            values["after_failure"] = {k: list(v) for k, v in self.after_failure._asdict().items()}
        if self.walls is not None:
            values["walls"] = self.walls.to_dict()
        return values

    def _summary(self) -> Summary:
        rows = []
        for place, step in enumerate(self.steps):
            ends = [f"up to {figure(limit, 4)}" for limit in step.limits]
            ends.append(f"over {figure(step.limits[-1], 4)}" if step.limits else "any")
            head = [str(place), figure(step.time, 6) + " (small)" * (step.device == "small")]
            for end, action, after in zip(ends, step.actions, step.next, strict=True):
                rows.append((*head, end, action, "none" if after is None else str(after)))
                head = ["", ""]
        notes = [] if self.now is None else [f"now: {self.now}"]
        notes.append(f"first step: {'none' if self.first is None else self.first}")
        header = ("step", "time", "reading", "action", "next step")
        return Summary("Table of steps", header=header, rows=rows, notes=notes)


def check_steps(model: Model, plan: Steps) -> None:
    """Refuse a table that this model cannot follow."""
    if model.shocks is not None and model.schedule.after_shock != "none":
        raise InputError(
            "a table of steps has no rule for an inspection at a shock, which "
            'schedule.after_shock asks for. Set that to "none", or use a policy of thresholds.'
        )
    for place, step in enumerate(plan.steps):
        if step.device == "small" and model.schedule.regular != "small":
            raise InputError(
                f"steps[{place}] uses the small device, but the model's schedule does not. Set "
                'schedule.regular to "small", or use the model of this plan.'
            )
        if not checks.is_traced(model.horizon) and step.time >= model.horizon * (1 - LAST_MOMENT):
            raise InputError(
                f"steps[{place}].time is {step.time:g}, which is not before the model's horizon, "
                f"{model.horizon:g}. Drop that step, or use the model of this plan."
            )


def _listed(name: str, values: Any, most: int) -> Sequence[Any]:
    if isinstance(values, str) or not isinstance(values, Sequence):
        raise InputError(f"{name} must be a list in square brackets, but is {shown(values)}.")
    if len(values) > most:
        raise InputError(f"{name} holds {len(values):,} entries, but the limit is {most:,}.")
    return values


def _keyed(name: str, value: Any, needed: tuple[str, ...], optional: tuple[str, ...] = ()) -> Any:
    value = value._asdict() if isinstance(value, Step | AfterFailure) else value
    if not isinstance(value, Mapping):
        raise InputError(f"{name} must have the keys {', '.join(needed)}, but is {shown(value)}.")
    with prefixed(f"{name}."):
        checks.keys(value, needed, optional)
    return value


def _place(name: str, value: Any, count: int) -> int | None:
    if value is not None and not count:
        raise InputError(f"{name} names a step, but steps is empty. Make it null.")
    return None if value is None else checks.whole_number(name, value, 0, count - 1)


def _places(values: Any, wanted: int, each: str, count: int) -> tuple[int | None, ...]:
    if len(_listed("next", values, MAX_STEPS)) != wanted:
        raise InputError(
            f"next must hold {wanted} entries, one for each {each}, but holds {len(values)}. "
            "Give the place of a step, counted from 0, or null for no more inspections."
        )
    return tuple(_place(f"next[{index}]", value, count) for index, value in enumerate(values))


def _rising(name: str, values: Any, most: int) -> tuple[float, ...]:
    numbers = checks.number_list(name, values) if len(_listed(name, values, most)) else ()
    if any(later <= earlier for earlier, later in pairwise(numbers)):
        raise InputError(f"{name} must rise, but is {shown(list(numbers))}. Sort it.")
    return numbers


def _step(place: int, value: Any, count: int) -> Step:
    value = _keyed(f"steps[{place}]", value, Step._fields[:-1], Step._fields[-1:])
    with prefixed(f"steps[{place}]."):
        limits = _rising("limits", value["limits"], MAX_BANDS - 1)
        actions = _listed("actions", value["actions"], MAX_BANDS)
        if len(actions) != len(limits) + 1:
            raise InputError(
                f"actions must hold {len(limits) + 1} entries, one for each band that the limits "
                f"make, but holds {len(actions)}."
            )
        return Step(
            checks.non_negative("time", value["time"]),
            limits,
            tuple(checks.choice(f"actions[{k}]", a, STEP_ACTIONS) for k, a in enumerate(actions)),
            _places(value["next"], len(actions), "band", count),
            checks.choice("device", value.get("device", "large"), DEVICES),
        )


def _check_order(step: Step, steps: tuple[Step, ...]) -> None:
    """Time runs forward, so every life ends."""
    for band, (action, place) in enumerate(zip(step.actions, step.next, strict=True)):
        if step.device == "small" and action != "continue":
            raise InputError(
                f"actions[{band}] is {action!r}, but a small inspection can only continue. Lead "
                "the band to a large one at the same time."
            )
        if place is None:
            continue
        if action == "stop":
            raise InputError(f"next[{band}] names a step, but its band stops. Make it null.")
        after = steps[place]
        # "large" sorts before "small", and only a large step may follow at the same time.
        if (after.time, step.device) <= (step.time, after.device):
            raise InputError(
                f"next[{band}] is step {place}, at {after.time:g}, which is not later than this "
                f"one, at {step.time:g}. Places in steps count from 0."
            )


def _after_failure(value: Any, steps: tuple[Step, ...]) -> AfterFailure:
    value = _keyed("after_failure", value, AfterFailure._fields)
    with prefixed("after_failure."):
        by = _rising("by", value["by"], MAX_STEPS)
        places = _places(value["next"], len(by), "time of by", len(steps))
        for index, (time, place) in enumerate(zip(by, places, strict=True)):
            if place is not None and steps[place].time < time:
                raise InputError(
                    f"next[{index}] is step {place}, at {steps[place].time:g}, which is before "
                    f"the failures that it follows, by {time:g}. Name a later step."
                )
    return AfterFailure(by, places)
