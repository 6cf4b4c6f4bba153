"""The cheapest plain plan, by the same sweeps: thresholds, on a calendar or on a list of dates.

Such a plan is a table with one step a date, whose bands share their next step. Thresholds tie the
dates together, so the backward sweep only evaluates the plan. Each row of thresholds is then fitted
to the costs of the bands' choices, and each date takes the best next date.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxinspect.execution import Progress, Study, together
from jaxinspect.model import LAST_MOMENT, Model, Policy
from jaxinspect.search._allowed import Owed, Waits
from jaxinspect.search._bands import CLOSED
from jaxinspect.search._candidate import ESCALATE_ROW, OFF, OUTAGE_ROW, REPAIR_ROW, STOP_ROW, Candidate, to_digits
from jaxinspect.search._cap import Caps
from jaxinspect.search._knots import Classes, fitted
from jaxinspect.search._multipliers import Multipliers
from jaxinspect.search._setting import Setting, K
from jaxinspect.search._space import Space
from jaxinspect.simulation import LARGE, SMALL, rules
from jaxinspect.smoothing import Ahead, Choices

# The share of the cost that a plainer row of thresholds may add.
_SLACK = 5e-5
# The most dates that a list's next one is chosen among.
_SLOTS = 20


class Calendar(NamedTuple):
    """Times in service at which to inspect, and the model whose calendar that is."""

    times: np.ndarray
    model: Model
    # Whether the policy must list them.
    listed: bool = False


class _Seen(NamedTuple):
    rows: np.ndarray
    dates: np.ndarray
    cost: float
    risks: np.ndarray


class _Run:
    """Policy iteration from one start. `following` is the next date of each, or -1 for none."""

    def __init__(self, search: "LineSearch", calendar: Calendar, rows: np.ndarray, free: bool) -> None:
        self.search, self.calendar, self.rows, self.free = search, calendar, rows, free
        setting = self.setting = search.setting
        line, devices = setting.timeline, len(setting.limits)
        chosen = np.isin(np.arange(line.count), line.nearest(calendar.times / setting.model.horizon).clip(1))
        chosen[0] = False
        self.ahead = search.ahead if free else Ahead.of(line.times, chosen | (np.arange(line.count) == 0) & (devices > 1), 2, devices)
        self.dates = line.dates(setting.dynamics, self.ahead)
        steps = self.ahead.steps
        self.goals = np.where(steps >= 0, steps // devices, line.count)
        regular = (steps == Ahead.NEVER) | (steps >= 0) & (steps % devices == 0)
        waits = Waits(setting, self.ahead, search.owed)
        self.calls = waits.at_once & (steps % devices == devices - 1)
        self.open = np.where(waits.can_repair[:, None], waits.repaired, waits.going) if free else waits.later
        self.open &= regular
        self.open_first = waits.first & regular[0] if free else self.open[0]
        self.regular = waits.later & regular
        self.next = self._towards(chosen, self.open)
        self.first = self._towards(chosen, self.open_first)[0]
        self.multipliers = Multipliers(setting, search.caps)
        self.costs: Any = None
        self.weight, self.seen, self.sweeps = 0.0, [], 0

    def _towards(self, chosen: np.ndarray, is_open: np.ndarray) -> np.ndarray:
        """From each date, the open target that is nearest to the next of those chosen."""
        places = np.append(np.flatnonzero(chosen), len(chosen))
        wanted = places[np.searchsorted(places, np.arange(len(chosen)), "right")]
        return np.where(is_open, abs(self.goals - wanted[:, None]), np.inf).argmin(1)

    @property
    def listed(self) -> np.ndarray:
        """Whether each date is one that the plan reaches."""
        chosen, date = np.zeros(len(self.next) + 1, bool), self.goals[0, self.first]
        while date < len(self.next):
            chosen[date], date = True, self.goals[date, self.next[date]]
        return chosen[:-1]

    def _levels(self, rule: int) -> np.ndarray:
        search = self.search
        return np.interp(self.setting.timeline.times[:-1], search.knots, self.rows[rule])

    def _shares(self, device: int, classes: Classes) -> np.ndarray:
        """[date, class, action]: going on, repairing or calling a large inspection, and stopping."""
        if device < len(self.setting.limits) - 1:
            acts = classes.above(self._levels(ESCALATE_ROW))
            return np.stack([1 - acts, acts, 0 * acts], -1)
        outage = self._levels(OUTAGE_ROW) if len(self.rows) > OUTAGE_ROW else OFF
        stops = classes.above(self._levels(STOP_ROW))
        acts = np.maximum(classes.above(np.where(self.search.stopped, self._levels(REPAIR_ROW), outage)), stops)
        return np.stack([1 - acts, acts - stops, stops], -1)

    def _spread(self, device: int, following: np.ndarray) -> np.ndarray:
        """[date, action, choice]: 1 for the choice that each action is."""
        one = np.eye(self.open.shape[1])[following]
        none, stop = 0 * one, np.ones((len(one), 1))
        acts = (self.calls, none) if device < len(self.setting.limits) - 1 else (none, one)
        parts = (one, none, 0 * stop), (*acts, 0 * stop), (none, none, stop)
        return np.stack([np.hstack(each) for each in parts], 1)

    def chances(self) -> Choices:
        search = self.search
        bands = [self._shares(d, each) @ self._spread(d, self.next) for d, each in enumerate(search.classes)]
        device, reading = search.pending
        start = (self._shares(device, reading) @ self._spread(device, np.full_like(self.next, self.first)))[0, 0]
        failure = np.eye(self.open.shape[1])[self._towards(self.listed, self.regular)]
        return jax.tree.map(np.float32, Choices(start, np.stack(bands, 1)[:, :, None], failure))

    def swept(self, batches: Any, keep: float, greedy: bool = False) -> Study[_Seen]:
        """A `greedy` sweep values the future as if each date had the best thresholds of its own."""
        setting, chances = self.setting, self.chances()
        bias = chances
        if greedy:
            possible = [self._possible(d, each)[:, :, None] for d, each in enumerate(self.search.classes)]
            bands = np.stack([(may * self._spread(d, self.next)[:, None].swapaxes(2, 3)).sum(-1) for d, may in enumerate(possible)], 1)
            bias = chances._replace(bands=np.float32(bands[:, :, None] > 0))
        bias = jax.tree.map(lambda own: (own == 0) * CLOSED, bias)
        arguments = self.dates, chances, True, self.multipliers.prices(), bias, not greedy
        flows, _, costs, _ = yield from setting.swept(batches, *arguments)
        self.costs = costs if not keep else jax.tree.map(lambda old, new: keep * old + new, self.costs, costs)
        self.multipliers.averaged(keep, self.weight)
        self.weight = keep * self.weight + 1
        self.search.samples += len(batches) * setting.sizes.first
        self.last = _Seen(self.rows, self.listed, setting.cost(flows), setting.risks(flows))
        return self.last

    def _possible(self, device: int, classes: Classes) -> np.ndarray:
        """[date, class, action]: above 0 for each action that some thresholds within bounds take."""
        rows, found = self.rows, 0.0
        for side in (0, 1):
            for stop in (0, 1):
                self.rows = np.array([self.search.bounds[rule][stop if rule == STOP_ROW else side] for rule in range(len(rows))])
                found = found + self._shares(device, classes)
        self.rows = rows
        return found

    def improve(self, reach: float, moves: bool) -> None:
        search, costs = self.search, jax.tree.map(lambda own: own / self.weight, self.costs)
        if moves and self.free:
            self._move_dates(costs)
        listed, times = self.listed, self.setting.timeline.times
        first = np.full_like(self.next, self.first)
        for rule in search.rules:
            device = 0 if rule == ESCALATE_ROW else len(search.classes) - 1
            acts = {REPAIR_ROW: search.stopped, OUTAGE_ROW: ~search.stopped}.get(rule, np.ones_like(listed))
            on, classes = np.flatnonzero(listed & acts), search.classes[device]
            by_action = costs.bands[:, device, 0] @ self._spread(device, self.next).swapaxes(1, 2)
            levels, totals = classes.curve(self._gains(rule, device, classes, by_action)[on])
            curves = [(levels, each) for each in totals]
            if search.pending[0] == device and search.pending[1].high[0] > -OFF and acts[0]:
                by_action = (self._spread(device, first) @ costs.start)[:, None]
                levels, totals = search.pending[1].curve(self._gains(rule, device, search.pending[1], by_action)[:1])
                on, curves = np.append(on, 0), [*curves, (levels, totals[0])]
            unit, counts = float(self.setting.scales.of_rows(4)[rule, 0]), self.setting.counts_finds[device]
            row = fitted(times[on], curves, search.knots, search.bounds[rule], self.rows[rule], unit, counts, _SLACK * self.last.cost, reach)
            self.rows = np.where(np.arange(len(self.rows))[:, None] == rule, row, self.rows)

    def _gains(self, rule: int, device: int, classes: Classes, by_action: np.ndarray) -> np.ndarray:
        """[date, class]: what acting by this rule adds to the cost, given the other rules."""
        rows, both = self.rows, []
        for level in (-OFF / 2, OFF):
            self.rows = np.where(np.arange(len(rows))[:, None] == rule, level, rows)
            both.append((self._shares(device, classes) * by_action).sum(-1))
        self.rows = rows
        return both[0] - both[1]

    def _move_dates(self, costs: Choices) -> None:
        search, targets = self.search, self.open.shape[1]

        def by_target(device: int, classes: Classes, own: np.ndarray) -> np.ndarray:
            shares = self._shares(device, classes)[: len(own)]
            repairs = shares[..., 1:2] * own[..., targets:-1] * (device == len(search.classes) - 1)
            return (shares[..., :1] * own[..., :targets] + repairs).sum(1)

        totals = sum(by_target(d, each, costs.bands[:, d, 0]) for d, each in enumerate(search.classes))
        starts = by_target(*search.pending, costs.start[None, None])[0]
        hold = self.inertia * self.last.cost
        totals[np.arange(len(totals)), self.next] -= hold * self.listed
        starts[self.first] -= hold
        self.next = np.where(self.open, totals, np.inf).argmin(1)
        self.first = np.where(self.open_first, starts, np.inf).argmin()

    inertia = 0.0

    def rank(self, seen: _Seen) -> tuple[float, float]:
        return max(self.multipliers.loads(seen.risks).max(), 1), seen.cost

    @property
    def best(self) -> _Seen:
        return min(self.seen, key=self.rank)

    def iterate(self, batches: Any, count: int, fresh: bool) -> Study[None]:
        """Keeps each plan that it meets, since a step of thresholds may overshoot."""
        capped, self.seen = bool(self.search.caps), []
        if fresh:
            for _ in range(1 + capped):
                yield from self.swept(batches, 0, greedy=True)
                self.improve(np.inf, False)
        reach = np.inf
        for turn in range(count):
            seen = yield from self.swept(batches, 0.0 if not turn else K("LKEEP", 0.4))
            if K("V", 0): print(turn, round(seen.cost * self.setting.scales.money, 2), self.multipliers.loads(seen.risks).max().round(3), seen.dates.sum(), self.rows[1].round(2), end=" | ")
            self.seen.append(seen)
            if capped:
                damp = 1 if turn < count / 2 else 0.5
                self.multipliers.follow(seen.risks, seen.cost, damp, damp * K("LDOWN", 0.6), 0.03)
                self.inertia = K("LI", 1e-3) * 1.5**turn
            elif turn and seen.cost > self.best.cost:
                reach = min(reach / 2, 0.15)
            self.improve(reach, True)
            if not capped and np.allclose(self.rows, seen.rows, rtol=5e-3) and (self.listed == seen.dates).all():
                break
        if K("V", 0): print()

    def resume(self) -> None:
        """From the best plan seen."""
        best = self.best
        self.rows = best.rows
        self.next = np.where(best.dates, self._towards(best.dates, self.open), self.next)
        self.first = self._towards(best.dates, self.open_first)[0]


class LineSearch:
    def __init__(
        self,
        setting: Setting,
        space: Space,
        owed: Owed,
        caps: Caps,
        knots: int,
        calendars: list[Calendar],
        free: bool,
        rough: bool,
    ) -> None:
        self.setting, self.space, self.owed, self.caps = setting, space, owed, caps
        self.knots = space.times[:knots] / space.times[-1]
        self.rules = [rule for rule in (ESCALATE_ROW, REPAIR_ROW, OUTAGE_ROW, STOP_ROW) if rule < space.rules and rule not in space.idle_rules]
        self.bounds = [space.bounds_at(rule, self.knots) if rule in self.rules else [np.full(knots, OFF)] * 2 for rule in range(space.rules)]
        self.classes = [Classes(*each) for each in zip(*setting.ranges, strict=True)]
        dynamics, line, state = setting.dynamics, setting.timeline, setting.dynamics.initial_state
        self.stopped = np.ones(line.count, bool) if dynamics.turnarounds is None else rules.on_turnaround(dynamics, line.times[:-1])
        large = len(self.classes) - 1
        device, reading = large, -2 * OFF
        if state is not None and (state.pending == LARGE or state.pending == SMALL and large):
            device, reading = large * (state.pending == LARGE), float(state.readings[int(state.pending == LARGE), 0])
        self.pending = device, Classes(*np.full((2, 1), reading))
        rows = np.array([upper for _, upper in self.bounds])
        self.samples, self.converged, self.trail, self.model = 0, True, [], setting.model
        self.rough = rough
        self.runs = [_Run(self, each, rows, free) for each in calendars]

    @cached_property
    def ahead(self) -> Ahead:
        setting, line = self.setting, self.setting.timeline
        reach = min(float(setting.dynamics.longest or 1), setting.sizes.ages * line.spacing)
        return Ahead.within(line, _SLOTS, len(setting.limits), reach, self.stopped)

    def first(self) -> Study[Any]:
        pool = range(K("LPOOL", 2 if self.rough else 8))
        yield from self.setting.drawn(len(pool))
        count, fresh = K("LN", 14 if self.caps else 7), True
        while len(self.runs) > 1:
            yield from together([run.iterate(range(1 if fresh else 2), count // 2, fresh) for run in self.runs])
            self.runs.sort(key=lambda run: run.rank(run.best))
            del self.runs[-(-len(self.runs) // 3) :]
            for run in self.runs:
                run.resume()
            fresh = False
        self._pool = pool
        yield from self.runs[0].iterate(pool, count, fresh)
        return self._offered(self.runs[0].best)

    def again(self, loads: np.ndarray) -> Study[Any]:
        run = self.runs[0]
        run.multipliers.correct(self._last.risks, loads)
        earlier = run.seen
        run.resume()
        yield from run.iterate(self._pool, 8, False)
        run.seen += earlier
        return self._offered(run.best)

    def safest(self) -> Study[list[Any]]:
        run = self.runs[0]
        run.multipliers.overwhelm(self._last.cost)
        run.inertia = 0.0
        for _ in range(3):
            yield from run.swept(self._pool[:2], 0, greedy=True)
            run.improve(np.inf, True)
        return [self._offered((yield from run.swept(self._pool[:2], 0)))]

    def _offered(self, seen: _Seen) -> Any:
        run, self._last = self.runs[0], seen
        times, self.model, listed = run.calendar
        if run.free:
            times = to_digits(self.setting.timeline.times[:-1][seen.dates] * self.model.horizon, 7)
        policy = replace(self.space, dates=None).policy(Candidate(seen.rows))
        policy = policy.replace(dates=times if listed or run.free else None)
        self.trail.append((self.samples, policy))
        return policy
