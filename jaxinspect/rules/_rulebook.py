"""A policy as an inspector applies it: the simulator's rules on the host, in the user's units."""

import math
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from jaxinspect.model import DEVICES, RULES, Policy, among, can_shift, dates_of
from jaxinspect.rules._book import Book
from jaxinspect.simulation import (
    ACTIONS,
    CONTINUE,
    Thresholds,
    rules,
    scales_of,
    thresholds_of,
)

# The device on whose score each rule acts, in the order in which an inspector meets the rules.
DEVICE_OF = {"escalate": "small", "stop": "large", "repair": "large", "outage": "large"}
# What a threshold amounts to. Between these, a whole number is the count of finds that it takes.
ALWAYS, ANY_FIND, ABOVE, NEVER = 0, 1, -1, -2


class Spell(NamedTuple):
    """A stretch of time through which a rule reads alike."""

    kind: int
    start: float
    end: float


class Rulebook(Book):
    """A `Policy` of thresholds, which may have a memory and waits."""

    policy: Policy

    @cached_property
    def _thresholds(self) -> Thresholds:
        return thresholds_of(self.model, self.policy, np.float64)

    @cached_property
    def listed(self) -> np.ndarray | None:
        """The only times at which a regular inspection falls, if there is such a list."""
        return dates_of(self.model, self.policy)

    @property
    def memory(self) -> float:
        return float(self.policy.memory or 0)

    @property
    def shifts(self) -> bool:
        return self.at_shocks is not None and can_shift(self.model)

    def action(self, device: str, time: float, score: float) -> str:
        return ACTIONS[int(rules.action_for(score, device == "large", **self.limits(time)))]

    def limits(self, time: float) -> dict[str, float]:
        """Those in force then: the outage threshold may stand for the repair's."""
        found, names = self.policy.at(time), {rule: rule for rule in RULES}
        limits = {k: found.get(v) for k, v in (names | {"repair": self.repair_rule(time)}).items()}
        return {rule: math.inf if limit is None else limit for rule, limit in limits.items()}

    def wait(self, age: float, score: float) -> float:
        """From the table, before the schedule's limits."""
        time, unit = self.model.horizon, scales_of(self.model).score
        return float(self._thresholds.wait.at(np.float64(age / time), score / unit) * time)

    def waited(self, time: float, wait: float) -> float | None:
        """When an inspection falls that is planned at `time`."""
        return self._waited(time, wait, self._thresholds.wait.until, self._thresholds.dates)

    def as_it_falls(self, wait: float) -> float | None:
        """A wait from a step, within the schedule's limits. With a list, that depends on when."""
        if self.listed is not None:
            return min(wait, self.model.schedule.longest or math.inf)
        return self._waited(0, wait, rules.NOT_DUE, None)

    def _waited(self, time: float, wait: float, until: float, dates: Any) -> float | None:
        horizon = self.model.horizon
        due = rules.waited_time(self._dynamics, time / horizon, wait / horizon, until, dates)
        return float(f"{due * horizon:.12g}") if due < 1 else None

    def due(self, time: float, age: float, score: float) -> float | None:
        return self.waited(time, self.wait(age, score))

    def after_failure(self, time: float, step: int | None) -> tuple[float | None, int | None]:
        return self.due_after_renewal(time, time), None

    def repair_limit(self, time: float) -> float:
        return self.limits(time)["repair"]

    def repair_due(self, reading: float, due: float | None, step: int | None) -> float | None:
        if due is None or self.regular != "large" or not self.gauges:
            return None
        # Under waits only the next date is known.
        dates = [due, *(() if self.policy.wait else self.calendar(due, due).tolist())]
        return next((t for t in dates if self.action("large", t, reading) == "repair"), None)

    def due_after_renewal(self, time: float, anchor: float) -> float | None:
        if self.policy.wait is not None:
            return self.due(time, 0, 0)
        return next(iter(self.calendar(time, anchor).tolist()), None)

    def calendar(self, time: float, anchor: float = 0.0) -> np.ndarray:
        """The dates after `time` of a calendar that started at `anchor`, or of the list."""
        if self.listed is not None:
            return self._after(self.listed, time)
        horizon, interval = self.model.horizon, self.model.schedule.interval
        return anchor + interval * rules.numbers_after(
            self._dynamics, anchor / horizon, time / horizon
        )

    @property
    def pending(self) -> str | None:
        """What the last finding of a history calls for, if it has not been acted on."""
        device = self.pending_device
        return device and self.action(device, self.now, self.scores[device])

    @property
    def carried(self) -> dict[str, float]:
        return dict.fromkeys(DEVICES, 0.0) if self.pending == "repair" else self.scores

    @property
    def age(self) -> float:
        return 0.0 if self.pending == "repair" else self.now - self._past("born")

    @cached_property
    def calendar_ahead(self) -> np.ndarray:
        if self.listed is not None:
            return self.calendar(self._exact_now)
        anchor, past = self._past("anchor"), self.initial_state
        number = 1 if past is None else rules.next_number(self._dynamics, past.anchor, past.time)
        return self.calendar(anchor + (number - 1) * self.model.schedule.interval, anchor)

    @property
    def first_due(self) -> float | None:
        """The next regular inspection."""
        if self.pending == "stop":
            return None
        if self.policy.wait is None:
            return float(self.calendar_ahead[0]) if len(self.calendar_ahead) else None
        now = self.now if self.listed is None else self._exact_now
        return self.due(now, self.age, self.carried[self.regular])

    def quiet_dates(self, most: int) -> list[float]:
        """The first regular inspections under a table of waits, if none finds or does anything."""
        dates: list[float] = []
        due, born, score = self.first_due, self.now - self.age, self.carried[self.regular]
        while due is not None and len(dates) < most:
            dates.append(due)
            score = rules.score_after(0.0, score, self.memory)
            due = self.due(due, due - born, score)
        return dates

    def quiet_course(self, most: int) -> list[float]:
        dates = self.quiet_dates(most) if self.policy.wait else self.calendar_ahead[:most].tolist()
        score = self.memory * self.carried[self.regular]
        acts = any(self.action(self.regular, date, score) != "continue" for date in dates)
        return [] if acts else dates

    def dates(self, rule: str) -> np.ndarray | None:
        """When a rule may be applied, or None if the dates are not known beforehand."""
        dates, stops = self._uses(DEVICE_OF[rule]), self.turnarounds
        if stops is None or rule not in ("repair", "outage"):
            return dates
        if dates is None and not self.at_shocks:
            possible = stops if self.listed is None else self.calendar(self._exact_now)
            free = rule == "outage" and self.listed is None
            if not free and (rule == "repair" or all(among(possible, stops, self.model.horizon))):
                dates = possible
        if dates is None:
            return stops if rule == "repair" else None
        return dates[np.array([self.repair_rule(date) == rule for date in dates], bool)]

    def _uses(self, device: str) -> np.ndarray | None:
        callers = {device, "small"} if device == "small" or self.spells("escalate") else {device}
        if self.at_shocks in callers:
            return None
        called = [self.now] if device == "large" and self.pending == "escalate" else []
        if self.regular not in callers:
            return np.array(called)
        if self.policy.wait is not None or (self.shifts and self.listed is None):
            return None
        return np.concatenate([called, self.calendar_ahead])

    def _window(self) -> tuple[float, float]:
        """No inspection falls outside these times."""
        wait, model = self.policy.wait, self.model
        if wait is None or self.at_shocks or self.pending == "escalate":
            return self.now, model.horizon
        # A replacement at once would bring the first inspection of a new component.
        firsts = [due for due in (self.first_due, self.due(self.now, 0, 0)) if due is not None]
        ends = wait.until is not None and model.schedule.longest is None
        return min(firsts, default=math.inf), wait.until if ends else model.horizon

    def thresholds(self, rule: str, times: Any) -> np.ndarray:
        row = getattr(self.policy, rule)
        if row is None:
            return np.full(len(times), math.inf)
        limits = np.interp(times, self.policy.times, row)
        # Only the policy knows whether one just under 0 is so by rounding.
        for index in np.flatnonzero((limits < 0) & (limits > -1e-6 * np.ptp(row))):
            limits[index] = self.policy.at(times[index])[rule]
        return limits

    def _least(self, rule: str) -> float:
        """Under this, a threshold that is not negative means "on any find"."""
        device = DEVICE_OF[rule]
        keys = getattr(self.model.inspection, device)
        least = 1.0 if self.counts(device) else float(keys.smallest)
        least = max(least, np.finfo(float).tiny) if self.can_miss(device) else 0.0
        # With memory an old find can fire a rule, unless every find has ended or renewed the life.
        spent = rule != "escalate" and getattr(self.policy, rule).max() < least
        return least if not self.memory or (spent and not self.carried[device]) else 0.0

    def kinds(self, rule: str, times: Any) -> np.ndarray:
        """What the rule's threshold amounts to at each time."""
        device, limits = DEVICE_OF[rule], self.thresholds(rule, times)
        if getattr(self.policy, rule) is None:
            return np.full(len(limits), NEVER)
        most = self.most(device)
        if self.counts(device) and not self.memory:
            finds = np.arange(most + 1)[:, None]
            too_few = (rules.action_for(finds, True, limits, limits, limits) == CONTINUE).sum(0)
            return np.where(too_few > most, NEVER, too_few)
        cases = [limits < 0, limits >= most, limits < self._least(rule)]
        return np.select(cases, [ALWAYS, NEVER, ANY_FIND], ABOVE)

    def spells(self, rule: str) -> list[Spell]:
        """The rule through the times at which it can be applied; empty if it never fires."""
        if rule not in self._spells:
            self._spells[rule] = self._spells_of(rule)
        return self._spells[rule]

    @cached_property
    def _spells(self) -> dict[str, list[Spell]]:
        return {}

    def _spells_of(self, rule: str) -> list[Spell]:
        if getattr(self.policy, rule) is None or (rule == "escalate" and not self.two_devices):
            return []
        dates = self.dates(rule)
        if dates is None:
            (first, last), edges = self._window(), self._edges(rule)
            pieces = [(a, b) for a, b in pairwise(edges) if a <= last and b >= first]
        else:
            pieces = [(date, date) for date in dates.tolist()]
        ends = np.ravel(pieces)
        repairs = rule in ("repair", "outage")
        if repairs and all(self.thresholds("stop", ends) <= self.thresholds(rule, ends)):
            return []
        spells: list[Spell] = []
        kinds = self.kinds(rule, ends.reshape(-1, 2).mean(1))
        for kind, (start, end) in zip(kinds, pieces, strict=True):
            if spells and spells[-1].kind == kind:
                start = spells.pop().start
            spells.append(Spell(int(kind), start, end))
        return spells if any(spell.kind != NEVER for spell in spells) else []

    def _edges(self, rule: str) -> list[float]:
        """The knots, and the times at which a threshold changes its kind."""
        device, times, row = DEVICE_OF[rule], self.policy.times, getattr(self.policy, rule)
        levels, edges = {0.0, self._least(rule), self.most(device)}, {self.now, *times}
        if self.counts(device) and not self.memory:
            levels |= set(range(int(self.most(device))))
        for (start, end), (first, last) in zip(pairwise(times), pairwise(row), strict=True):
            crossed = [level for level in levels if min(first, last) < level < max(first, last)]
            edges |= {start + (end - start) * (level - first) / (last - first) for level in crossed}
        return sorted(edge for edge in edges if edge >= self.now)

    @property
    def live_rules(self) -> list[str]:
        return [rule for rule in DEVICE_OF if self.spells(rule)]
