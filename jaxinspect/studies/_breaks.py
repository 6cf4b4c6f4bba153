"""Which of the rules on what a plan may do a policy breaks.

The policy is walked from its start through the inspections that it can reach. Each is given the
readings on either side of every limit that matters there, so no life has to be simulated.
"""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxinspect.histories import Assessment, inspect_by, just_inspected, last_found
from jaxinspect.model import (
    LAST_MOMENT,
    LEAST_WAIT,
    READING_ROUNDING,
    AnyPolicy,
    Model,
    Policy,
    Steps,
    clock_of,
    never_act,
    scheduled,
)
from jaxinspect.rules import Rulebook
from jaxinspect.scoring import Break
from jaxinspect.simulation import ACTIONS, rules
from jaxinspect.support import figure, with_unit

# A reading this many times a limit is over it for all rounding, and yet in the very next band.
_JUST_OVER = 1 + 10 * READING_ROUNDING


class _Visit(NamedTuple):
    """An inspection. A table knows it by its `place`; thresholds by the age and the two scores."""

    time: float
    device: str = "large"
    place: int = 0
    born: float = 0.0
    small: float = 0.0
    large: float = 0.0


# No further inspection.
_NEVER = _Visit(math.inf)


def breaks_of(model: Model, policy: AnyPolicy, past: Assessment | None = None) -> tuple[Break, ...]:
    """The earliest breach of each rule, in order of time. Inspections at shocks are not judged.

    Args:
        model: that of the assessment, if there is one.
        policy: thresholds, or a table whose `first` and `now` are for the start.
        past: the assessment from whose time the policy starts; None for a new component.
    """
    walk = _Table if isinstance(policy, Steps) else _Thresholds
    found = sorted(walk(model, policy, past).breaks(), key=lambda each: each.time)
    earliest = {each.rule: each for each in reversed(found)}
    return tuple(each for each in found if each is earliest[each.rule])


@dataclass
class _Walk:
    """The rules. A subclass says what its kind of policy does."""

    model: Model
    policy: AnyPolicy
    past: Assessment | None

    def opening(self) -> tuple[str, _Visit]:
        """The action at the start, and the first inspection."""
        raise NotImplementedError

    def outcomes(self, visit: _Visit) -> Iterator[tuple[float, str, _Visit]]:
        """Some readings, each with its action and the next inspection."""
        raise NotImplementedError

    def replacements(self) -> Iterator[tuple[float, _Visit]]:
        """Times at which a failure brings a new component, each with its first inspection."""
        return iter(())

    @property
    def chooses_dates(self) -> bool:
        """The schedule's step does not bind its own calendar, and waits are rounded to it."""
        return isinstance(self.policy, Steps) or self.policy.dates is not None

    def breaks(self) -> Iterator[Break]:
        (action, first), past = self.opening(), self.past
        found = (last_found(past) if past else None) or 0.0
        yield from self._of_the_start(action, first)
        yield from self._of_a_decision(self.now, found, action, first, math.inf)
        waiting = [(first, self._owed(self.now, found, action, math.inf))]
        for time, visit in self.replacements() if action != "stop" else ():
            yield from self._of_a_wait(time, visit)
            waiting.append((visit, math.inf))
        heapq.heapify(waiting)
        seen = set()
        while waiting and waiting[0][0].time < math.inf:
            visit, owed = heapq.heappop(waiting)
            # Waits can end at any time, so those that end within the shortest wait count as one.
            moment = round(visit.time / self.model.horizon / LEAST_WAIT)
            waits = getattr(self.policy, "wait", None)
            if (key := (moment if waits else visit.time, *visit[1:3], owed)) in seen:
                continue
            seen.add(key)
            if self.chooses_dates and visit.time > self.now and not self._allows(visit.time):
                yield self._break("dates", visit.time, "inspects", "off the schedule's dates")
            for reading, action, due in self.outcomes(visit):
                reading *= visit.device == "large"
                yield from self._of_a_decision(visit.time, reading, action, due, owed)
                if action != "stop":
                    yield from self._of_a_wait(visit.time, due)
                waiting_for = self._owed(visit.time, reading, action, owed)
                heapq.heappush(waiting, (due, waiting_for))

    def _of_the_start(self, action: str, first: _Visit) -> Iterator[Break]:
        past, now = self.past, self.now
        works = action == "repair" or first.time <= now + self.slack
        if works and not self._allows(now) and not self._on_site:
            yield self._break("start", now, "orders work at once,", "off the schedule's dates")
        if action == "stop":
            return
        if past is None or action == "repair":
            yield from self._of_a_wait(now, first)
            return
        for rule, by, name in (
            ("longest", inspect_by(past, False), "the end of schedule.longest"),
            ("half_life", past.half_life_due, "the half-life date"),
        ):
            # A date that is already past is met by inspecting at once.
            if by is not None and self._later(first, max(by, now)):
                yield self._break(rule, by, "has not inspected", f"which is {name}")

    def _of_a_wait(self, since: float, due: _Visit) -> Iterator[Break]:
        by = since + (self.model.schedule.longest or math.inf)
        if self._later(due, by):
            why = f"which is the end of schedule.longest from {self._when(since)}"
            yield self._break("longest", by, "has not inspected", why)

    def _of_a_decision(
        self, time: float, reading: float, action: str, due: _Visit, owed: float
    ) -> Iterator[Break]:
        """`owed` is the time by which an earlier reading must bring a repair, or infinity."""
        model, by = self.model, self._owed(time, reading, action, owed)
        if self._later(due, by):
            why = "after a reading over rules.repair_above"
            yield self._break("repair_above", by, "may not have repaired", why)
        if action != "repair":
            return
        # A wall that is under its minimum cannot wait for anything.
        thin = time == self.now and self.past is not None and self.past.below_minimum
        if not thin and self._next_stop(time) > time + self.slack:
            why = "between turnarounds, and the model has no costs.outage"
            yield self._break("turnarounds", time, "repairs", why)
        needs_a_find = model.failure is not None and model.inspection.large.can_miss
        if needs_a_find and not (model.rules.blind_repairs or reading or owed < math.inf):
            yield self._break("blind_repairs", time, "repairs", "though nothing is found")
        if self._later(due, by := time + (model.rules.recheck or math.inf)):
            why = f"which is the end of rules.recheck from a repair at {self._when(time)}"
            yield self._break("recheck", by, "has not inspected", why)

    def _owed(self, time: float, reading: float, action: str, owed: float) -> float:
        """The time by which a repair must follow this decision, or infinity."""
        above = self.model.rules.repair_above
        if action in ("repair", "stop"):
            return math.inf
        if above is None or reading * (1 - READING_ROUNDING) <= above:
            return owed
        waits = time == self.now and not self._on_site
        return min(owed, self._next_stop(self._next_date(time) if waits else time))

    def readings(self, device: str, limits: list[float]) -> list[float]:
        """Nothing, and those at and just over each limit, as far as the device can give them."""
        edges = np.array([0, *limits, self.model.rules.repair_above or 0], float)
        edges = edges[np.isfinite(edges) & (edges >= 0)]
        keys = getattr(self.model.inspection, device)
        if keys.output == "found":
            found = np.r_[np.floor(edges), np.floor(edges) + 1]
        else:
            found = np.r_[edges, edges * _JUST_OVER + np.finfo(float).tiny, keys.smallest]
            found = found[(found == 0) | (found >= keys.smallest)]
        return np.unique(found[found <= self._most[device]]).tolist()

    @cached_property
    def _most(self) -> dict[str, float]:
        book = Rulebook(self.model, never_act(self.model))
        return {device: book.most(device) for device in (book.regular, "large")}

    @cached_property
    def now(self) -> float:
        return self.past.time if self.past else 0.0

    @cached_property
    def slack(self) -> float:
        return LAST_MOMENT * self.model.horizon

    @cached_property
    def _on_site(self) -> bool:
        return self.past is not None and just_inspected(self.past)

    def _later(self, due: _Visit, by: float) -> bool:
        return min(due.time, self.model.horizon) > by + self.slack

    def _allows(self, time: float) -> bool:
        return self._next_date(time) <= time + self.slack

    def _next_date(self, time: float) -> float:
        """The first from this time on that the schedule allows."""
        dates, step = self._lists["dates"], self.model.schedule.step
        if dates is not None:
            return float(dates[dates >= time - self.slack].min(initial=math.inf))
        return time if step is None else step * math.ceil((time - self.slack) / step)

    def _next_stop(self, time: float) -> float:
        """The first time from this one on at which a repair can be made."""
        stops = self._lists["turnarounds"]
        if stops is None or self.model.costs.outage is not None:
            return time
        return float(stops[stops >= time - self.slack].min(initial=math.inf))

    @cached_property
    def _lists(self) -> dict[str, np.ndarray | None]:
        return {key: scheduled(self.model, key) for key in ("dates", "turnarounds")}

    def _when(self, time: float) -> str:
        clock = clock_of(self.model)
        day = self.past.date(time) if self.past else clock and clock.date(time)
        return day or with_unit(figure(time, 4), self.model.units.time)

    def _break(self, rule: str, time: float, does: str, why: str) -> Break:
        word = "by" if "not" in does else "at"
        return Break(rule, time, f"It {does} {word} {self._when(time)}, {why}.")


class _Table(_Walk):
    policy: Steps

    def _visit(self, place: int | None, since: float) -> _Visit:
        if place is None:
            return _NEVER
        step = self.policy.steps[place]
        return _Visit(max(step.time, since), step.device, place)

    def opening(self) -> tuple[str, _Visit]:
        return self.policy.now or "continue", self._visit(self.policy.first, self.now)

    def outcomes(self, visit: _Visit) -> Iterator[tuple[float, str, _Visit]]:
        step = self.policy.steps[visit.place]
        for reading in self.readings(step.device, list(step.limits)):
            band = step.band(reading)
            yield reading, step.actions[band], self._visit(step.next[band], visit.time)

    def replacements(self) -> Iterator[tuple[float, _Visit]]:
        if self.model.failure is None or self.model.failure.then != "replace":
            return
        by, places = self.policy.after_failure or ((), ())
        # Of the failures that lead to one step, the earliest waits the longest.
        for since, until, place in zip((0, *by), (*by, math.inf), (*places, None), strict=True):
            if until > self.now + self.slack:
                yield max(since, self.now), self._visit(place, self.now)


class _Thresholds(_Walk):
    policy: Policy

    @cached_property
    def _book(self) -> Rulebook:
        state = self.past._initial_state if self.past else None
        return Rulebook(self.model, self.policy, state)

    def opening(self) -> tuple[str, _Visit]:
        book = self._book
        here = _Visit(self.now, born=self.now - book.age, **book.carried)  # type: ignore[arg-type]
        if book.pending == "escalate":
            return "continue", here
        return book.pending or "continue", self._regular(here, book.first_due)

    def outcomes(self, visit: _Visit) -> Iterator[tuple[float, str, _Visit]]:
        book, time, device = self._book, visit.time, visit.device
        limits, carried = book.limits(time), book.memory * getattr(visit, device)
        for reading in self.readings(device, [limit - carried for limit in limits.values()]):
            action = ACTIONS[int(rules.action_for(reading + carried, device == "large", **limits))]
            after = visit._replace(**{device: reading + carried})
            after = _Visit(time, born=time) if action == "repair" else after
            due = after._replace(device="large") if action == "escalate" else self._next(after)
            yield reading, action, _NEVER if action == "stop" else due

    def _next(self, visit: _Visit) -> _Visit:
        book, time = self._book, visit.time
        if self.policy.wait is not None:
            due = book.due(time, time - visit.born, getattr(visit, book.regular))
            return self._regular(visit, due)
        dates = book.calendar_ahead
        place = np.searchsorted(dates, time, side="right")
        return self._regular(visit, float(dates[place]) if place < len(dates) else None)

    def _regular(self, visit: _Visit, due: float | None) -> _Visit:
        return _NEVER if due is None else visit._replace(time=due, device=self._book.regular)
