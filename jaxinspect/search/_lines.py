"""The cheapest plain plan, by the sweeps: thresholds, on a calendar or on a list of dates."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy

from jaxinspect.execution import Progress, Study, together
from jaxinspect.model import LAST_MOMENT, TINY, Policy
from jaxinspect.search._allowed import Owed
from jaxinspect.search._calendars import Calendar
from jaxinspect.search._candidate import ESCALATE_ROW, NEARLY_OFF, Candidate, to_digits
from jaxinspect.search._cap import Caps
from jaxinspect.search._dates import Dates
from jaxinspect.search._multipliers import Multipliers
from jaxinspect.search._plain import Layout, Listed
from jaxinspect.search._setting import Setting
from jaxinspect.search._space import Space

# The batches behind every sweep: of a plan, and of one that only serves for comparison. A few
# thresholds cannot fit the noise of so many particles, so the same ones serve throughout.
_POOL, _ROUGH_POOL = 8, 2
# The most sweeps in a row that fit thresholds: without a cap, and while multipliers settle.
_TURNS, _CAPPED_TURNS = 7, 12
# The weight that earlier sweeps keep, which damps a step that overshoots.
_MEMORY = 0.4
# After a step that lost, the next may move a threshold by this share of the readings' range.
_REACH = 0.15
# Under a cap, a step has overshot if it adds this share to the cost with the risks at their prices.
_OVERSHOOT = 0.03
# The most linear programs in a row, and the most thresholds that they move; the share by which they
# may move one at first, and that which measures its slopes.
_PROGRAMS, _MOST_FREE, _RADIUS, _NUDGE = 6, 24, 0.15, 0.02
# There, a logarithm of 1 over a cap weighs as much as this one in the cost. So slight a load is
# added to each, which keeps the logarithm of next to nothing from steering.
_PENALTY, _SLIGHT = 2.0, 0.01
# Each round of a race between starts keeps one in so many.
_CULL = 3
# The most changes of a list of dates, and the neighbours that are measured again before each.
_CLIMBS, _FINALISTS = 10, 3
# The share of the cost that is not worth a further step.
_SETTLED = 3e-4
# A list that is over a cap by a logarithm of 1 counts as dearer by this share. Thresholds on a size
# can make up for a little, and those on finds cannot.
_STEEPNESS = 0.15, 1.0
# The same, once a climb has ended over a cap. No saving then makes up for that.
_WALL = 100.0


class _Seen(NamedTuple):
    rows: np.ndarray
    dates: Listed
    cost: float
    risks: np.ndarray


class _Run:
    """Policy iteration from one calendar. It keeps each plan that it meets."""

    def __init__(self, layout: Layout, calendar: Calendar, chosen: np.ndarray, caps: Caps) -> None:
        self.setting, self.calendar, self.capped = layout.setting, calendar, bool(caps)
        self.rows, self.dates = layout.bounds[1], Listed(layout, chosen)
        self.multipliers, self.sweeps = Multipliers(layout.setting, caps), 0
        self.steepness = _STEEPNESS[bool(self.setting.counts_finds[-1])]
        self.met: list[_Seen] = []

    def rank(self, seen: _Seen) -> tuple[float, float]:
        return self.multipliers.rank(seen.risks, seen.cost)

    def merit(self, seen: _Seen) -> float:
        excess = np.log(np.maximum(self.multipliers.loads(seen.risks), 1)).sum()
        return seen.cost * (1 + self.steepness * excess)

    def measured(self, dates: Listed, batches: int, rows: Any = None) -> Study[_Seen]:
        rows = self.rows if rows is None else rows
        plan = dates.dates, dates.chances(rows)
        flows = yield from self.setting.flows(range(batches), *plan, follows=True)
        return _Seen(rows, dates, self.setting.cost(flows), self.setting.risks(flows))

    def swept(self, batches: int, greedy: bool = False) -> Study[tuple[_Seen, Any]]:
        """A `greedy` sweep values the future as if each date had the best thresholds of its own."""
        setting, dates = self.setting, self.dates
        chances = dates.chances(self.rows)
        # A sweep that follows the plan chooses nothing, so any bias of the right shape serves.
        plan = (
            dates.dates,
            chances,
            self.multipliers.prices(),
            dates.barred() if greedy else chances,
        )
        flows, _, costs, _ = yield from setting.swept(range(batches), *plan, follows=not greedy)
        self.sweeps += batches
        return _Seen(self.rows, dates, setting.cost(flows), setting.risks(flows)), costs

    def started(self, batches: int) -> Study[None]:
        """From the thresholds nearest to the best of each date."""
        self.multipliers.averaged(1)
        seen, costs = yield from self.swept(batches, greedy=True)
        self.rows = self.dates.improved(self.rows, costs, seen.cost, np.inf)

    def iterate(self, batches: int, turns: int) -> Study[None]:
        """Ends on the best plan that it met."""
        met, reach, weight, sums = [], np.inf, 0.0, None
        for _ in range(turns):
            seen, costs = yield from self.swept(batches)
            met.append(seen)
            sums = (
                jax.tree.map(lambda new, old: new + _MEMORY * old, costs, sums) if sums else costs
            )
            weight = _MEMORY * weight + 1
            self.multipliers.averaged(weight)
            before, load = self.multipliers.values, self.multipliers.loads(seen.risks).max()
            priced = [each.cost + before @ each.risks for each in met]
            if priced[-1] > (1 + _OVERSHOOT * self.capped) * min(priced):
                reach = min(reach / 2, _REACH)
            else:
                self.multipliers.follow(seen.risks, seen.cost)
            means = jax.tree.map(lambda own, weight=weight: own / weight, sums)
            self.rows = self.dates.improved(self.rows, means, seen.cost, reach)
            steady = load <= 1 and np.allclose(self.multipliers.values, before, rtol=0.02)
            if steady and np.allclose(self.rows, seen.rows, rtol=5e-3):
                break
        self.met += met
        self.rows = min(met, key=self.merit).rows

    def fit_to_caps(self, batches: int) -> Study[None]:
        """Sequential linear programming on the thresholds of sizes, with slopes by differences.

        A few knots cannot answer a price for each period: multipliers only rock them to and fro.
        """
        layout, best = self.dates.layout, (yield from self.measured(self.dates, batches))
        devices = [0 if rule == ESCALATE_ROW else -1 for rule in range(len(self.rows))]
        free = (self.rows < NEARLY_OFF) & ~self.setting.counts_finds[devices, None]
        units = (abs(self.rows) + abs(self.rows).mean(1, keepdims=True)) / 2
        moves, radius = np.eye(free.size)[free.ravel()].reshape(-1, *free.shape) * units, _RADIUS

        def figures(seen: _Seen) -> np.ndarray:
            return np.log(np.r_[seen.cost, self.multipliers.loads(seen.risks) + _SLIGHT] + TINY)

        def steep(seen: _Seen) -> float:
            return figures(seen)[0] + _PENALTY * max(figures(seen)[1:].max(), 0)

        for _ in range(_PROGRAMS if 0 < len(moves) <= _MOST_FREE else 0):
            nudged = [best.rows - _NUDGE * move for move in moves]
            nudged = yield from together([self.measured(self.dates, batches, r) for r in nudged])
            slopes = (figures(best) - np.array(list(map(figures, nudged)))).T / _NUDGE
            # The last variable is the excess over the caps.
            limits = np.column_stack([slopes[1:], -np.ones(len(slopes) - 1)])
            box = [(-radius, radius)] * len(moves) + [(0, None)]
            prices = np.r_[slopes[0], _PENALTY]
            step = scipy.optimize.linprog(prices, limits, -figures(best)[1:], bounds=box).x
            tried = [best.rows + share * np.tensordot(step[:-1], moves, 1) for share in (1, 0.4)]
            tried = [layout.rounded(each) for each in tried]
            tried = yield from together([self.measured(self.dates, batches, r) for r in tried])
            self.met += tried
            best = min(best, *tried, key=steep)
            radius *= 1 if best is tried[0] else 0.4
            if radius < _NUDGE / 2:
                break
        self.rows = best.rows

    def climb(self, options: Any, batches: int) -> Study[bool]:
        """Local search: change the list for the best of its neighbours. False if none is better."""
        layout = self.dates.layout
        lists = [self.dates, *(Listed(layout, each) for each in options(self.dates.chosen))]
        own, *others = yield from together([self.measured(each, 1) for each in lists])
        better = sorted(
            (each for each in others if self.merit(each) < self.merit(own)), key=self.merit
        )
        # Changes that lie well apart hardly bear on each other, so they are tried together too.
        joint, touched = own.dates.chosen, np.zeros(len(own.dates.chosen) + 1, bool)
        gap = np.cumsum(own.dates.chosen)
        for each in better:
            changed = each.dates.chosen ^ own.dates.chosen
            if not touched[gap[changed]].any():
                joint = joint ^ changed
                touched[np.clip(gap[changed][:, None] + [-1, 0, 1], 0, None)] = True
        lists = [
            self.dates,
            *(each.dates for each in better[:_FINALISTS]),
            Listed(layout, options.allowed(joint)),
        ]
        own, *others = yield from together([self.measured(each, batches) for each in lists])
        self.met += others
        best = min(others, key=self.merit)
        gains = self.merit(best) < (1 - _SETTLED) * self.merit(own)
        self.dates = best.dates if gains else self.dates
        return gains


class _Neighbours:
    """The lists that differ from one by a date, or by a shift of all on one side of it."""

    def __init__(self, layout: Layout, owed: Owed) -> None:
        model, line = layout.setting.model, layout.setting.timeline
        self._places = np.flatnonzero(line.visit)[1:]
        longest = (
            min(model.schedule.longest or np.inf, model.rules.recheck or np.inf) / model.horizon
        )
        stops = layout.on_turnaround[self._places] & (model.schedule.turnarounds is not None)
        self._dates = Dates(line.times[self._places], stops, line.times[0], longest)
        self._by, self._count = (
            (owed.inspection or np.inf) / model.horizon + LAST_MOMENT,
            line.count,
        )

    def allowed(self, chosen: np.ndarray) -> np.ndarray:
        """With the further dates that the rules ask for."""
        own, soon = chosen[self._places], self._dates.times <= self._by
        if self._by < 1 and len(own) and not own[soon].any():
            own[max(soon.sum() - 1, 0)] = True
        return np.isin(np.arange(self._count), self._places[self._dates.filled(own)])

    def __call__(self, chosen: np.ndarray) -> list[np.ndarray]:
        own, count = np.flatnonzero(chosen[self._places]), len(self._places)
        ends, stops = np.r_[-1, own, count], np.flatnonzero(self._dates.on_turnaround)
        lists = [np.append(own, each) for each in np.r_[(ends[1:] + ends[:-1]) // 2, stops]]
        for index in range(len(own)):
            lists.append(np.delete(own, index))
            order = np.arange(len(own)) - index
            lists += [
                own + by * moved for by in (-1, 1) for moved in (order == 0, order >= 0, order <= 0)
            ]
        masks = [
            np.isin(np.arange(self._count), self._places[each[(each >= 0) & (each < count)]])
            for each in lists
        ]
        distinct = {each.tobytes(): each for each in map(self.allowed, masks)}
        return [each for each in distinct.values() if (each != chosen).any()]


class LineSearch:
    """A `Search` that races these calendars. With `lists`, it then changes the winner's dates."""

    def __init__(
        self,
        setting: Setting,
        space: Space,
        owed: Owed,
        caps: Caps,
        knots: int,
        calendars: list[Calendar],
        lists: bool,
        rough: bool,
        progress: Progress | None,
    ) -> None:
        layout, line = Layout(setting, space, knots, owed), setting.timeline
        self._neighbours = _Neighbours(layout, owed) if lists else None
        self._runs = []
        for calendar in calendars:
            places = line.nearest(calendar.times / setting.model.horizon, lists).clip(1)
            chosen = np.isin(np.arange(line.count), places)
            chosen = self._neighbours.allowed(chosen) if self._neighbours else chosen
            self._runs.append(_Run(layout, calendar, chosen, caps))
        self._space, self._rough, self._progress = replace(space, dates=None), rough, progress
        self._pool, self._turns = _ROUGH_POOL if rough else _POOL, _CAPPED_TURNS if caps else _TURNS
        self._run, self.model, self.converged = self._runs[0], setting.model, True
        self.trail: list[tuple[int, Policy]] = []

    @property
    def samples(self) -> int:
        return sum(run.sweeps for run in self._runs) * self._run.setting.sizes.first

    def first(self) -> Study[Policy]:
        """Successive halving among the calendars, and then the winner's own search."""
        runs = self._runs
        yield from self._run.setting.drawn(range(self._pool))
        yield from together([run.started(_ROUGH_POOL) for run in runs])
        while len(runs) > 1:
            yield from together([run.iterate(_ROUGH_POOL, self._turns // 2) for run in runs])
            runs = sorted(runs, key=lambda run: min(map(run.merit, run.met)))[
                : -(-len(runs) // _CULL)
            ]
        self._raced = [seen for run in self._runs for seen in run.met]
        (self._run,), runs[0].met = runs, []
        if self._progress:
            self._progress(0.5)
        yield from self._run.iterate(self._pool, self._turns)
        self._offered(self._run.met[0])
        return (yield from self._climbed())

    def again(self, loads: np.ndarray) -> Study[Policy]:
        run = self._run
        run.multipliers.correct(self._last.risks, loads)
        run.rows, run.dates = self._last[:2]
        yield from run.iterate(self._pool, self._turns // 3)
        return (yield from self._climbed())

    def safest(self) -> Study[list[Policy]]:
        run = self._run
        run.multipliers.overwhelm(self._last.cost)
        if self._neighbours:
            run.dates = Listed(run.dates.layout, np.r_[False, run.setting.timeline.visit[1:]])
        for _ in range(2):
            yield from run.started(_ROUGH_POOL)
        return [self._offered((yield from run.measured(run.dates, _ROUGH_POOL)))]

    def _climbed(self) -> Study[Policy]:
        run = self._run
        yield from self._climb()
        if self._neighbours and min(map(run.rank, run.met))[0] > 1:
            # No small change meets the caps, so the climb starts again from a start that did.
            (run.rows, run.dates), run.steepness = min(self._raced, key=run.rank)[:2], _WALL
            run.met.append((yield from run.measured(run.dates, self._pool)))
            yield from self._climb()
        return self._offered(min(run.met, key=run.rank))

    def _climb(self) -> Study[None]:
        run = self._run
        if run.capped:
            yield from run.fit_to_caps(self._pool)
        for _ in range(_CLIMBS if self._neighbours and not self._rough else 0):
            self.converged = not (yield from run.climb(self._neighbours, self._pool))
            if self.converged:
                break
            yield from run.iterate(self._pool, self._turns // 3)
            if run.capped:
                yield from run.fit_to_caps(self._pool)

    def _offered(self, seen: _Seen) -> Policy:
        (times, self.model, listed), self._last = self._run.calendar, seen
        if self._neighbours:
            times = to_digits(seen.dates.layout.times[seen.dates.chosen] * self.model.horizon, 7)
        policy = self._space.policy(Candidate(seen.rows))
        self.trail.append((self.samples, policy.replace(dates=times if listed else None)))
        return self.trail[-1][1]
