"""The cheapest table of steps, by policy iteration on the smoothed cost.

Each sweep runs on fresh batches of particles, and the costs of the choices are averaged over the
sweeps. So this is a stochastic quasi-gradient method, whose step sets every entry outright.
"""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxinspect.execution import Progress, Study
from jaxinspect.model import LAST_MOMENT, Steps
from jaxinspect.search._allowed import Owed, allowed_choices, waits_for_turnaround
from jaxinspect.search._bands import CLOSED, closed_steps, ordered, ranks_of, steps_of, with_caution
from jaxinspect.search._cap import Caps
from jaxinspect.search._multipliers import Multipliers
from jaxinspect.search._setting import Setting, K
from jaxinspect.search._space import Space
from jaxinspect.simulation import rules
from jaxinspect.smoothing import Ahead, Choices

_GRADES_FOR_FINDS, _SLOTS_FOR_FINDS = 8, 11
_SLOTS = 16
_TEMPERATURES = (0, 0.3, 0.2, 0.1, 0.05, 0.02, 0.01, 0)
_PRUNINGS = (0.1, 0.4, 1, 1)
_PRICE_OF_A_STEP, _PRICE_OF_A_LIMIT = 1e-4, 2e-5
_MEMORY = 0.85

_each = jax.tree.map


class _Seen(NamedTuple):
    picks: Choices
    cost: float
    risks: np.ndarray


class TableSearch:
    def __init__(
        self, setting: Setting, space: Space, owed: Owed, caps: Caps, progress: Progress | None
    ) -> None:
        self.setting, self.model, self.caps, self._progress = setting, setting.model, caps, progress
        line, dynamics = setting.timeline, setting.dynamics
        finds, visits = setting.counts_finds.all(), line.times[:-1][line.visit]
        grades = _GRADES_FOR_FINDS if finds else 3 if len(visits) <= 64 else 2 if len(visits) <= 128 else 1
        self._grades = K("G", grades) + waits_for_turnaround(setting, space)
        reach = min(float(dynamics.longest or 1), setting.sizes.ages * line.spacing)
        slots = K("S", _SLOTS_FOR_FINDS if finds else _SLOTS)
        kept = None if dynamics.turnarounds is None else rules.on_turnaround(dynamics, line.times)
        each = len(setting.limits) * self._grades
        self._ahead = Ahead.within(line, slots, each, reach, kept)
        self._dates = line.dates(dynamics, self._ahead)
        allowed = allowed_choices(setting, space, self._ahead, owed)
        self._forbidden = self._barred = _each(lambda own: ~own * CLOSED, allowed)
        self._ranks = np.repeat(ranks_of(self._ahead, self._grades)[line.visit], each, 0)
        self._picks = _each(lambda own: own.argmax(-1), allowed)
        self._costs = _each(np.zeros_like, self._barred)
        self._mass, self._weight = self._costs.bands[..., 0], 0.0
        self._multipliers = Multipliers(setting, caps)
        self._sweeps, self._tidy, self._drawn = 0, False, 0
        self._seen: list[_Seen] = []
        self.samples, self.converged, self.trail = 0, True, []

    def first(self) -> Study[Steps]:
        if self.caps:
            return (yield from self._capped())
        self._width, self._pool = 2, K("TOT", 24)
        yield from self.setting.drawn(self._pool)
        for temperature in eval(K("TEMPS", str(_TEMPERATURES))):
            yield from self._sweep(temperature, _MEMORY)
        for share in eval(K("PR", str(_PRUNINGS))):
            self._prune(share)
            yield from self._sweep(0, _MEMORY)
        return self._offered(self._picks)

    def _capped(self) -> Study[Steps]:
        self._width, self._pool = 2, K("POOL", 24)
        yield from self.setting.drawn(self._pool)
        for i, temperature in enumerate(eval(K("CT", "(0, .3, .2, .1, .1, .05, .05, .05, .03, .03, .02, .02)"))):
            yield from self._sweep(temperature, K("CMEM", 0.75), (K("RATE", 0.5),) * 2 if i > 1 else None)
        return (yield from self._dive(K("I0", 0.1)))

    def _dive(self, inertia: float) -> Study[Steps]:
        self._width, self._seen = K("BW", 2), []
        if not self._tidy:
            for temperature, self._inertia in eval(K("HS", "()")):
                yield from self._sweep(temperature, K("HMEM", 0.6), (K("HR", 0.7),) * 2)
        for turn in range(K("DIVE", 14)):
            self._inertia = inertia * K("IG", 1.25) ** turn
            if turn in (0, 2):
                self._prune(0.3 if not turn else 1)
            yield from self._sweep(0, K("DMEM", 0.8), (K("UP", 0.7), K("DOWN", 0.3), K("PUSH", 0.05)))
            loads = [self._multipliers.loads(each.risks).max() for each in self._seen]
            if K("V", 0): print(turn, round(self._seen[-1].cost * self.setting.scales.money, 2), round(loads[-1], 3), end=" | ")
            if turn >= K("MIND", 5) and min(loads) <= 1:
                break
        self._last = min(self._seen, key=lambda each: (max(self._multipliers.loads(each.risks).max(), 1), each.cost))
        self._inertia = 0.0
        return self._offered(self._last.picks)

    _inertia = 0.0

    def again(self, loads: np.ndarray) -> Study[Steps]:
        if K("V", 0): print("\nloads", loads.max().round(3))
        self._multipliers.correct(self._last.risks, loads)
        self._picks, self._barred = self._last.picks, self._forbidden
        for temperature in eval(K("AT", "()")):
            self._tidy, self._width = False, 2
            yield from self._sweep(temperature, 0.6, (0.7, 0.7))
        return (yield from self._dive(K("I1", 0.2)))

    def safest(self) -> Study[list[Steps]]:
        self._multipliers.overwhelm(self._seen[-1].cost)
        self._barred, self._width = self._forbidden, 2
        for _ in range(3):
            yield from self._sweep(0, 0)
        return [self._offered(self._picks)]

    def _offered(self, picks: Choices) -> Steps:
        plan = steps_of(self.setting, self._ahead, picks)
        self.trail.append((self.samples, plan))
        return plan

    def _chances(self, temperature: float) -> Choices:
        hard = _each(lambda picks, like: np.eye(like.shape[-1], dtype=np.float32)[picks], self._picks, self._costs)
        if not temperature:
            return hard
        looks = self.setting.prices.inspections[:, -1]
        unit = np.float32(temperature * np.maximum(looks, 1e-3 * self._cost))
        regrets = self._regrets()
        scaled = regrets.start / unit[0], regrets.bands / (unit[:, None, None, None] * (self._mass / self._weight) + 1e-15)[..., None]
        odds = [np.exp(-np.minimum(each, 60)) * (each < 60) for each in scaled]
        start, bands = (each / each.sum(-1, keepdims=True) for each in odds)
        return Choices(start, bands, hard.failure)

    def _held(self) -> Choices:
        """What a change must gain, which grows with the chance of the band."""
        if not self._inertia:
            return self._barred
        looks = np.maximum(self.setting.prices.inspections[:, -1], 1e-3 * self._cost) * self._inertia
        gains = looks[0], (looks[:, None, None, None] * np.maximum(self._reached, 0) ** K("POW", 1.5))[..., None], 0
        return Choices(*(np.float32(bar + gain * (1 - own)) for bar, gain, own in zip(self._barred, gains, self._chances(0))))

    def _sweep(self, temperature: float, memory: float, rates: Any = None) -> Study[None]:
        setting = self.setting
        if rates:
            hard = not temperature and self._tidy
            wide = range(K("FW", 8)) if hard else (self._drawn + 2 + np.arange(K("SW", 2))) % self._pool
            flows, *_ = yield from setting.swept(wide, self._dates, self._chances(temperature), False, setting.prices, self._barred, False)
            self._seen += [_Seen(self._picks, setting.cost(flows), setting.risks(flows))] * hard
            self._multipliers.follow(setting.risks(flows), setting.cost(flows), *rates)
        batches = (self._drawn + np.arange(self._width)) % self._pool
        keep = np.float32(min(memory, max(self._sweeps - 1, 0) / (self._sweeps + 1)))
        chances = self._chances(temperature)
        bias = _each(lambda costs, held: keep * costs + np.float32(keep * self._weight + 1) * held, self._costs, self._held())
        prices = self._multipliers.prices()
        _, self._reached, costs, mass = found = yield from setting.swept(batches, self._dates, chances, True, prices, bias, False)
        flows = found[0]
        self._multipliers.averaged(keep, self._weight)
        self._costs = _each(lambda old, new: keep * old + new, self._costs, costs)
        self._mass, self._weight = keep * self._mass + np.maximum(mass, 0), keep * self._weight + 1
        self._cost = setting.cost(flows)

        self._sweeps, self._drawn = self._sweeps + 1, self._drawn + self._width
        self.samples += self._width * setting.sizes.first
        self._choose()

    def _regrets(self) -> Choices:
        costs = _each(lambda costs, held: costs / np.float32(self._weight) + held, self._costs, self._held())
        return _each(lambda own: own - own.min(-1, keepdims=True), costs)

    def _choose(self) -> None:
        regrets, visit = self._regrets(), self._ahead.visit
        self._picks = _each(lambda own: own.argmin(-1), regrets)
        if not self._tidy:
            return
        own = regrets.bands[visit].reshape(-1, *regrets.bands.shape[-2:])
        mass = self._mass[visit].reshape(len(own), -1) / self._weight
        prices = _PRICE_OF_A_LIMIT * self._cost * np.minimum(100 * mass.sum(1, keepdims=True), 1)
        picks = ordered(own, self._ranks, prices)
        if not self.setting.counts_finds.all():
            sized = np.tile(np.repeat(~self.setting.counts_finds, self._grades), visit.sum())
            picks[sized] = with_caution(picks[sized], own[sized], mass[sized], self._barred.bands[visit].reshape(own.shape)[sized])
        self._picks.bands[visit] = picks.reshape(-1, *self._picks.bands.shape[1:])

    def _prune(self, share: float) -> None:
        self._tidy = True
        price = share * K("PS", _PRICE_OF_A_STEP) * self._cost
        self._barred = self._forbidden
        regrets = self._regrets()
        if not self._dates.renews[0]:
            regrets = regrets._replace(failure=0 * regrets.failure)
        closed = closed_steps(self._ahead, regrets, self._reached, price) * np.float32(price * K("PO", 1.))
        both = np.hstack([closed, closed, 0 * closed[:, :1]])
        self._barred = _each(np.add, self._forbidden, Choices(both[0], both[:, None, None, None], closed))
        self._choose()
