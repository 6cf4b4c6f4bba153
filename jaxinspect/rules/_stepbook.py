"""A table of steps as an inspector follows it."""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import islice
from typing import NamedTuple

from jaxinspect.model import LAST_MOMENT, AnyPolicy, Model, Step, Steps
from jaxinspect.rules._book import Book
from jaxinspect.rules._rulebook import DEVICE_OF, Rulebook
from jaxinspect.simulation import InitialState


class Band(NamedTuple):
    """Readings over `low`, up to `high`; an `action` that may be "escalate"; the `next` step."""

    low: float
    high: float
    action: str
    next: int | None


class Stepbook(Book):
    """The table's `now` and `first` must be those of the present: see `histories.followed`."""

    policy: Steps

    @property
    def now(self) -> float:
        return max(super().now, self.policy.start or 0.0)

    @property
    def pending(self) -> str | None:
        return self.policy.now

    @property
    def first_step(self) -> int | None:
        return self.policy.first

    @property
    def first_due(self) -> float | None:
        return self.time_of(self.first_step)

    @property
    def due_now(self) -> bool:
        due = self.first_due
        return due is not None and due <= self.now + LAST_MOMENT * self.model.horizon

    def time_of(self, place: int | None) -> float | None:
        """When a step falls. One that is overdue at the start falls at once."""
        return None if place is None else max(self.policy.steps[place].time, self.now)

    def band(self, place: int, reading: float) -> Band:
        step = self.policy.steps[place]
        return self._band(step, step.band(reading))

    def _band(self, step: Step, index: int) -> Band:
        low, high = (-math.inf, *step.limits, math.inf)[index : index + 2]
        after = step.next[index]
        called = after is not None and self.policy.steps[after].time == step.time
        return Band(low, high, "escalate" if called else step.actions[index], after)

    def bands(self, place: int) -> list[Band]:
        """Those of a step that hold a reading which its device can give."""
        step = self.policy.steps[place]
        found = [self._band(step, index) for index in range(len(step.actions))]
        if self.counts(step.device):
            held = {step.band(finds) for finds in range(int(self.most(step.device)) + 1)}
            return [found[index] for index in sorted(held)]
        return found[step.band(0.0) :]

    @cached_property
    def places(self) -> list[int]:
        """The steps that can still be reached, in order of time."""
        failures, reached = self.policy.after_failure or ((), ()), set[int]()
        waiting = [self.first_step]
        waiting += [place for by, place in zip(*failures, strict=True) if by > self.now]
        while waiting and self.pending != "stop":
            if (place := waiting.pop()) is not None and place not in reached:
                reached.add(place)
                waiting += [band.next for band in self.bands(place)]
        return sorted(reached, key=lambda place: (self.policy.steps[place].time, place))

    @cached_property
    def live_rules(self) -> list[str]:
        actions = {band.action for place in self.places for band in self.bands(place)}
        return [rule for rule in DEVICE_OF if rule in actions]

    def _course(self, place: int | None, reading: float) -> Iterator[tuple[float, str, str]]:
        """The time, device and action of each step from this one, if all give the same reading."""
        while place is not None:
            step, band = self.policy.steps[place], self.band(place, reading)
            yield max(step.time, self.now), step.device, band.action
            place = band.next

    def quiet_course(self, most: int) -> list[float]:
        course = list(islice(self._course(self.first_step, 0.0), most))
        quiet = all(each[1:] == (self.regular, "continue") for each in course)
        return [time for time, _, _ in course] if quiet else []

    def repair_limit(self, time: float) -> float:
        return self.limit_of(self.first_step)

    def limit_of(self, place: int | None) -> float:
        """The reading over which a step repairs. It may be infinite."""
        bands = [] if place is None else self.bands(place)
        return next((band.low for band in bands if band.action == "repair"), math.inf)

    def repair_due(self, reading: float, due: float | None, step: int | None) -> float | None:
        course = self._course(step if self.gauges else None, reading)
        return next((time for time, _, action in course if action == "repair"), None)

    def after_failure(self, time: float, step: int | None) -> tuple[float | None, int | None]:
        if self.policy.after_failure is not None:
            step = self.policy.after_failure.step_after(time)
        return self.time_of(step), step


def book_of(
    model: Model, policy: AnyPolicy, initial_state: InitialState | None = None
) -> Rulebook | Stepbook:
    return (Stepbook if isinstance(policy, Steps) else Rulebook)(model, policy, initial_state)
