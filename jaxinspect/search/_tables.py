"""The cheapest table of steps, by policy iteration on the smoothed cost.

Each sweep runs on fresh batches of particles, and the costs of the choices are averaged over the
sweeps. So this is a stochastic quasi-gradient method whose step sets every entry outright.
"""

import copy
from typing import NamedTuple

import jax
import numpy as np

from jaxinspect.execution import Progress, Study, together
from jaxinspect.model import Steps
from jaxinspect.search._allowed import Owed, allowed_choices, waits_for_turnaround
from jaxinspect.search._bands import CLOSED, closed_steps, ordered, ranks_of, steps_of, with_caution
from jaxinspect.search._cap import Caps
from jaxinspect.search._multipliers import Multipliers
from jaxinspect.search._setting import Setting, is_well_known
from jaxinspect.search._space import Space
from jaxinspect.simulation import rules
from jaxinspect.smoothing import Ahead, Choices

# Grades, and the dates that a band chooses among, for grids of up to so many dates and beyond. A
# find says little, so its plan needs a long memory, where a size says nearly all. On a fine grid
# neighbouring dates serve as grades, and waits span more of them.
_GRIDS = 40, 64, 128
_FOR_FINDS, _FOR_SIZES = (
    ((12, 11), (12, 14), (8, 18), (4, 24)),
    ((3, 16), (3, 16), (2, 24), (1, 36)),
)
# Under an annual cap more grades only give a plan more ways to move risk between the years.
_MOST_GRADES_UNDER_AN_ANNUAL_CAP = 8
# Deterministic annealing: bands choose at random at first, so that unused steps learn who might
# come. Temperatures are in prices of an inspection. The first sweep has no costs to go by.
# A plan on finds has more grades to sort out, and cools more slowly.
_COOLING = (
    (0, 0.3, 0.2, 0.1, 0.05, 0.02, 0.01, 0),
    (0, 0.2, 0.1, 0.1, 0.05, 0.05, 0.02, 0.02, 0.01, 0),
)
# Under a cap the multipliers need longer to settle.
_CAPPED_COOLING = (0, 0.3, 0.2, 0.1, 0.1, 0.05, 0.05, 0.05, 0.03, 0.03, 0.02, 0.02)
# Before it is rounded, a capped plan on finds hardens from its likeliest bands
# down, through these temperatures and inertias. That is a matter of luck, so it is tried so often.
_HARDENING, _TRIES = ((0.05, 0.3), (0.05, 0.3), (0.03, 0.5), (0.02, 0.5), (0.01, 0.5)), 3
# The inertia of a hard plan under a cap: at first, for sizes and for finds, and its growth a sweep.
_INERTIAS, _STIFFENING = (0.1, 0.5), 1.1
# The sweeps that bring a hard plan under its caps: if its load is then over `_TIGHT`, if it has
# more to spare, and at most.
# On finds, each is another throw at a lumpy choice, so more are worth having.
_TURNS, _TIGHT = ((2, 6, 18), (6, 10, 18)), 0.95
# A hard plan changes in jumps, so a multiplier is pushed past them: by this logarithm, and by as
# much again each sweep, which outgrows the inertia.
_PUSH = 0.02
# As a place to go on from, a plan counts as dearer by this share of a small excess over a cap.
_STEEPNESS = 0.4
# The share of the cost that a step must save, and a limit between two bands. Steps are closed in
# stages, at these shares of their price, since each closing changes what the others save.
_PRICE_OF_A_STEP, _PRICE_OF_A_LIMIT, _PRUNING = 1e-4, 2e-5, (0.1, 0.4, 1, 1)
# A step less likely than this pays less for its limits, so that it still heeds its readings.
_RARE_STEP = 0.01
# The most weight that earlier sweeps keep in the average. It is less under a cap, where prices
# move, and least for a hard plan on finds.
_MEMORY, _SHORTER_MEMORY, _SHORTEST_MEMORY = 0.85, 0.72, 0.5
# A choice that is cheaper than its band's pick, but out of order, is charged so many times what it
# would save. The sweeps then value the plan that will be followed, and its grades adapt to that.
_REPULSION = 2
# The batches of one sweep, those that measure a hard plan's risks, and all that are drawn:
# usually, and at least.
_WIDTH, _MEASURING, _POOL, _LEAST_POOL = 2, 8, 24, 16
# A budget can widen the sweeps so many times, before their particles would take too much memory.
_MOST_WIDENING = 4
# A search has converged if its last sweep promised less than this share of the cost.
_SETTLED = 3e-3
# An inspection that is nearly free sets no scale, so this share of the cost serves.
_LEAST_UNIT = 1e-3

_each = jax.tree.map


class _Seen(NamedTuple):
    picks: Choices
    cost: float
    risks: np.ndarray


class _Iterate:
    """A table, the mean cost of each of its choices, and the sweep that improves both."""

    def __init__(
        self, setting: Setting, space: Space, owed: Owed, caps: Caps, widening: int
    ) -> None:
        line, dynamics = setting.timeline, setting.dynamics
        self.setting, self.widening, self.finds = (
            setting,
            widening,
            bool(setting.counts_finds.all()),
        )
        size = int(np.searchsorted(_GRIDS, line.visit.sum()))
        grades, slots = (_FOR_FINDS if self.finds else _FOR_SIZES)[size]
        grades = min(grades, _MOST_GRADES_UNDER_AN_ANNUAL_CAP) if caps.annual else grades
        if is_well_known(dynamics) and not dynamics.lasting:
            # Its pace is known already, so there is less to remember.
            grades = min(grades, 2)
        self.grades = grades + waits_for_turnaround(setting, space)
        reach = min(float(dynamics.longest or 1), setting.sizes.ages * line.spacing)
        kept = None if dynamics.turnarounds is None else rules.on_turnaround(dynamics, line.times)
        self.ahead = Ahead.within(line, slots, len(setting.limits) * self.grades, reach, kept)
        self.dates = line.dates(dynamics, self.ahead)
        allowed = allowed_choices(setting, space, self.ahead, owed)
        # `barred` adds the price of each closed step to what is `forbidden`.
        self.forbidden = self.barred = _each(lambda own: ~own * CLOSED, allowed)
        self.picks = _each(lambda own: own.argmax(-1), allowed)
        # Sums over the sweeps, with the `weight` of them all. `mass` is each band's.
        self.costs = _each(np.zeros_like, self.barred)
        self.mass, self.weight = self.costs.bands[..., 0], 0.0
        # The charge on each band's choices for being out of order.
        self.disorder = np.zeros_like(self.costs.bands)
        self.multipliers = Multipliers(setting, caps)
        # Under a cap each batch serves many sweeps, so all are held, and fewer if they are large.
        self._held_at_once = widening * min(max(setting.room, _LEAST_POOL * bool(caps)), _POOL)
        self._pool = self._held_at_once if caps else widening * _POOL
        # The hard plans that have been measured.
        self.met: list[_Seen] = []
        self.sweeps, self.cost, self.promise, self.inertia = 0, 0.0, 0.0, 0.0

    def fork(self, skipped: int) -> "_Iterate":
        """A copy that goes on with other batches."""
        other = copy.copy(self)
        other.multipliers, other.sweeps = copy.copy(self.multipliers), self.sweeps + skipped
        return other

    def measured(self, temperature: float) -> Study[_Seen]:
        """A forward sweep alone. A hard plan always gets the same batches, to be compared on."""
        batches = self._batches(1) if temperature else range(_MEASURING * self.widening)
        flows = yield from self.setting.flows(batches, self.dates, self._chances(temperature))
        seen = _Seen(self.picks, self.setting.cost(flows), self.setting.risks(flows))
        self.met = self.met if temperature else [*self.met, seen]
        return seen

    def loosened(self, seen: _Seen) -> Study[None]:
        """Line search: raise a plan's limits, a class at a time, while it gains within the caps.

        Where many readings are about equally worth a repair, no multiplier spends all of a cap.
        """
        own = self.picks
        while self.multipliers.loads(seen.risks).max() < _TIGHT:
            bands = seen.picks.bands
            raised = np.concatenate([bands[..., :1], bands[..., :-1]], -1)
            barred = np.take_along_axis(self.forbidden.bands, raised[..., None], -1)[..., 0]
            raised = np.where(barred.any(-1, keepdims=True), bands, raised)
            self.picks = seen.picks._replace(bands=raised)
            before, seen = seen, (yield from self.measured(0))
            if self.rank(seen) >= self.rank(before):
                break
        self.picks = own

    def rank(self, seen: _Seen) -> tuple[float, float]:
        return self.multipliers.rank(seen.risks, seen.cost)

    def merit(self, seen: _Seen) -> float:
        excess = self.rank(seen)[0] - 1
        return seen.cost * (1 + _STEEPNESS * excess + excess**2)

    def sweep(self, temperature: float, memory: float) -> Study[None]:
        keep = min(memory, max(self.sweeps - 1, 0) / (self.sweeps + 1))
        weight = keep * self.weight + 1
        bias = _each(lambda costs, held: keep * costs + weight * held, self.costs, self._held())
        bias = bias._replace(bands=bias.bands + weight * self.disorder)
        plan = self.dates, self._chances(temperature), self.multipliers.prices(), bias
        batches, held = self._batches(0), self._held_at_once
        if batches[0] % held == 0:
            if self.sweeps and held < self._pool:
                self.setting.forget()
            yield from self.setting.drawn(range(batches[0], min(batches[0] + held, self._pool)))
        flows, self.reached, costs, mass = yield from self.setting.swept(batches, *plan)
        self.costs = _each(lambda old, new: keep * old + new, self.costs, costs)
        self.mass, self.weight = keep * self.mass + mass, weight
        self.cost, self.sweeps = self.setting.cost(flows), self.sweeps + 1
        self.multipliers.averaged(weight)
        self._choose()

    def prune(self, share: float) -> None:
        """Close the steps that save under this share of their price."""
        self.barred = self.forbidden
        price, regrets = share * _PRICE_OF_A_STEP * self.cost, self._regrets()
        regrets = regrets._replace(failure=regrets.failure * self.dates.renews[0])
        closed = closed_steps(self.ahead, regrets, self.reached, price) * np.float32(price)
        both = np.hstack([closed, closed, 0 * closed[:, :1]])
        charges = Choices(both[0], both[:, None, None, None], closed)
        self.barred = _each(np.add, self.forbidden, charges)
        self._choose()

    def _batches(self, ahead: int) -> range:
        width = _WIDTH * self.widening
        first = (self.sweeps + ahead) * width % self._pool
        return range(first, first + width)

    @property
    def _units(self) -> np.ndarray:
        """[date, 1, 1, 1]: the price of an inspection."""
        prices = np.maximum(self.setting.prices.inspections[:, -1], _LEAST_UNIT * self.cost)
        return prices[:, None, None, None].astype(np.float32)

    def _chances(self, temperature: float) -> Choices:
        """The picks or, above a temperature of 0, the softmin of the costs."""
        hard = _each(
            lambda picks, like: np.eye(like.shape[-1], dtype=np.float32)[picks],
            self.picks,
            self.costs,
        )
        if not temperature:
            return hard
        regrets, units = self._regrets(), np.float32(temperature) * self._units

        def softmin(own: np.ndarray, unit: np.ndarray) -> np.ndarray:
            own = own - own.min(-1, keepdims=True)
            # The cut keeps subnormal numbers, which are slow, out of the sweeps.
            odds = np.exp(-np.minimum(own / (unit + 1e-15), 20)) * (own < 20 * unit + 1e-15)
            return odds / odds.sum(-1, keepdims=True)

        bands = softmin(regrets.bands + self.disorder, (units * self.mass / self.weight)[..., None])
        return Choices(softmin(regrets.start, units.flat[0]), bands, hard.failure)

    def _held(self) -> Choices:
        """What each choice is charged. Under inertia, a likely band changes reluctantly."""
        if not self.inertia:
            return self.barred
        units, hard = np.float32(self.inertia) * self._units, self._chances(0)
        gains = Choices(units.flat[0], (units * np.maximum(self.reached, 0) ** 1.5)[..., None], 0)
        return _each(lambda bar, gain, own: bar + gain * (1 - own), self.barred, gains, hard)

    def _regrets(self) -> Choices:
        costs = _each(lambda costs, held: costs / self.weight + held, self.costs, self._held())
        return _each(lambda own: own - own.min(-1, keepdims=True), costs)

    def _choose(self) -> None:
        regrets, visit, before = self._regrets(), self.ahead.visit, self.picks.bands
        picks = _each(lambda own: own.argmin(-1), regrets)
        # The first sweep follows a plan that never inspects, so its bands say nothing of order.
        if self.sweeps > 1:
            # By [step, class], and then by choice.
            own, barred = (
                each[visit].reshape(-1, *each.shape[-2:])
                for each in (regrets.bands, self.barred.bands)
            )
            mass = self.mass[visit].reshape(own.shape[:2]) / self.weight
            chances = np.minimum(mass.sum(1, keepdims=True) / _RARE_STEP, 1)
            ranks = np.repeat(ranks_of(self.ahead, self.grades)[visit], self.ahead.each, 0)
            chosen = ordered(own, ranks, _PRICE_OF_A_LIMIT * self.cost * chances)
            real = np.tile(np.repeat(self.setting.classes, self.grades), visit.sum())
            chosen = with_caution(chosen, own, mass, barred, real)
            picks.bands[visit] = chosen.reshape(-1, *picks.bands.shape[1:])
        old, new = (
            np.take_along_axis(regrets.bands, each[..., None], -1) for each in (before, picks.bands)
        )
        self.disorder = _REPULSION * np.maximum(new - regrets.bands, 0)
        self.picks, self.promise = picks, float((old - new)[self.reached > 0].sum())


class TableSearch:
    """A `Search`. `budget` counts paths that are swept; None gives the usual."""

    def __init__(
        self,
        setting: Setting,
        space: Space,
        owed: Owed,
        caps: Caps,
        budget: int | None,
        progress: Progress | None,
    ) -> None:
        self.model, self._caps, self._progress = setting.model, caps, progress
        cooling = _CAPPED_COOLING if caps else _COOLING[bool(setting.counts_finds.all())]
        self._usual = len(cooling) + len(_PRUNING)
        self._paths = _WIDTH * setting.sizes.first
        effort = 1 if budget is None else budget / (self._usual * self._paths)
        widening = int(np.clip(effort, 1, _MOST_WIDENING))
        # A small budget takes evenly from the stages, but always has the first and the last.
        self._cooling, self._pruning = (
            np.take(
                each,
                np.linspace(-1, -len(each), max(int(len(each) * min(effort, 1)), 2))
                .round()
                .astype(int)[::-1],
            )
            for each in (cooling, _PRUNING)
        )
        self._plan, self._hurried = _Iterate(setting, space, owed, caps, widening), effort < 1
        self.samples, self.converged = 0, False
        self.trail: list[tuple[int, Steps]] = []

    def first(self) -> Study[Steps]:
        plan = self._plan
        for temperature in self._cooling:
            if self._caps and plan.sweeps > 1:
                yield from self._priced(plan, temperature)
            yield from self._sweep(plan, temperature)
        if not self._caps:
            for stage, share in enumerate(self._pruning):
                plan.prune(share)
                if not stage:
                    self._offered(plan.picks)
                yield from self._sweep(plan, 0)
            self.converged = not self._hurried and plan.promise < _SETTLED * plan.cost
            return self._offered(plan.picks)
        lumpy = plan.finds and not self._hurried
        tries = [plan.fork(3 * each) for each in range(_TRIES if lumpy else 1)]
        yield from together([self._rounded(each, lumpy) for each in tries])
        self._tries, self.converged = tries, not self._hurried
        return self._best_met()

    def again(self, loads: np.ndarray) -> Study[Steps]:
        """Each try goes on from the plan of its own that is now the best."""
        for plan in self._tries:
            plan.multipliers.correct(self._last.risks, loads)
            plan.picks = min(plan.met, key=plan.merit).picks
            plan.inertia = 2 * _INERTIAS[plan.finds]
        self._tries = sorted(self._tries, key=lambda plan: min(map(plan.merit, plan.met)))[:2]
        yield from together(list(map(self._within_caps, self._tries)))
        return self._best_met()

    def _best_met(self) -> Steps:
        plan = self._plan = self._tries[0]
        self._last = min((seen for each in self._tries for seen in each.met), key=plan.rank)
        return self._offered(self._last.picks)

    def safest(self) -> Study[list[Steps]]:
        plan = self._plan
        plan.multipliers.overwhelm(plan.cost)
        plan.barred, plan.inertia = plan.forbidden, 0.0
        for _ in _PRUNING:
            yield from plan.sweep(0, 0)
        return [self._offered(plan.picks)]

    def _sweep(self, plan: _Iterate, temperature: float) -> Study[None]:
        memory = _SHORTER_MEMORY if self._caps else _MEMORY
        yield from plan.sweep(
            temperature, _SHORTEST_MEMORY if plan.inertia and plan.finds else memory
        )
        self.samples += self._paths * plan.widening
        if self._progress:
            self._progress(plan.sweeps / (plan.sweeps + 2) * min(plan.sweeps / self._usual, 1))

    def _priced(self, plan: _Iterate, temperature: float, push: float = 0.0) -> Study[None]:
        """Measure the plan, and let the multipliers follow its risks."""
        seen = yield from plan.measured(temperature)
        plan.multipliers.follow(seen.risks, seen.cost, push)

    def _rounded(self, plan: _Iterate, lumpy: bool) -> Study[None]:
        """From a plan that meets the caps by choosing at random, to a hard one."""
        for temperature, plan.inertia in _HARDENING if lumpy else ():
            yield from self._priced(plan, temperature)
            yield from self._sweep(plan, temperature)
        plan.inertia = _INERTIAS[plan.finds]
        plan.prune(_PRUNING[1])
        yield from self._priced(plan, 0)
        yield from self._sweep(plan, 0)
        plan.prune(1)
        yield from self._within_caps(plan)

    def _within_caps(self, plan: _Iterate) -> Study[None]:
        """Sweep until a hard plan has kept the caps. Growing inertia stops any swinging."""
        if_tight, if_loose, most = _TURNS[plan.finds]
        for turn in range(most):
            yield from self._priced(plan, 0, _PUSH * (turn + 1))
            load = plan.multipliers.loads(min(plan.met, key=plan.rank).risks).max()
            if load <= 1 and turn >= (if_tight if load > _TIGHT else if_loose):
                break
            plan.inertia *= _STIFFENING
            yield from self._sweep(plan, 0)
        best, last = min(plan.met, key=plan.rank), plan.met[-1]
        if not plan.finds and plan.multipliers.loads(best.risks).max() < _TIGHT:
            yield from plan.loosened(best)
            if last.cost != best.cost:
                yield from plan.loosened(last)

    def _offered(self, picks: Choices) -> Steps:
        plan = steps_of(self._plan.setting, self._plan.ahead, picks)
        self.trail.append((self.samples, plan))
        return plan
