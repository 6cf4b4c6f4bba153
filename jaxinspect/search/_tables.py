"""Policy iteration on a table of steps."""

import jax
import numpy as np

from jaxinspect.execution import Study
from jaxinspect.model import STEP_ACTIONS, Steps
from jaxinspect.search._allowed import allowed_choices
from jaxinspect.search._candidate import to_digits
from jaxinspect.search._setting import SIDE_BY_SIDE, Setting, K
from jaxinspect.smoothing import Ahead, Choices

BARRED = np.float32(1e30)
tmap = jax.tree.map


def ordered(loss, rank, price):
    """Viterbi. loss [step, class, choice]; rank [step, choice] does not fall."""
    rows, count = np.arange(len(loss)), loss.shape[-1]
    ends = np.where(np.diff(rank, append=rank[:, -1:] + 1) != 0, np.arange(count), count)
    ends = np.minimum.accumulate(ends[:, ::-1], 1)[:, ::-1]
    best = [loss[:, 0]]
    for own in loss.swapaxes(0, 1)[1:]:
        moved = np.take_along_axis(np.minimum.accumulate(best[-1], 1), ends, 1) + price
        best.append(own + np.minimum(best[-1], moved))
    picks = [best[-1].argmin(1)]
    for before in best[-2::-1]:
        bolder = np.where(np.arange(count) <= ends[rows, picks[-1]][:, None], before + price, np.inf)
        picks.append(np.where(before[rows, picks[-1]] <= bolder.min(1), picks[-1], bolder.argmin(1)))
    return np.array(picks[::-1]).T


class Table:
    def __init__(self, setting: Setting):
        self.setting, line, dynamics = setting, setting.timeline, setting.dynamics
        self.hits = hits = setting.limits.shape[1] < 8
        self.grades = K("G", 8 if hits else 3)
        reach = min(float(dynamics.longest or 1), setting.sizes.ages * line.spacing)
        times = line.times[:-1][line.visit]
        most = int((np.searchsorted(times, times + reach + 1e-5) - np.arange(len(times))).max(initial=1))
        slots = min(most, K("S", 11 if hits else 16))
        self.ahead = Ahead.of(line.times, line.visit, slots, len(setting.limits) * self.grades, reach)
        self.dates = line.dates(dynamics, self.ahead)
        self.allowed = allowed_choices(setting, self.ahead, self.grades)
        self.barred = tmap(lambda a: np.where(a, np.float32(0), BARRED), self.allowed)
        self.sums = tmap(np.zeros_like, self.barred)
        self.mass = Choices(0.0, self.sums.bands[..., 0] + 1e-30, 0.0)
        self.picks = tmap(lambda a: a.argmax(-1), self.allowed)
        self.sweeps = 0
        self.weight = 0.0
        self.unit = setting.prices.inspections[:, -1]
        self.inertia = 0.0
        self.price_of_limit = 0.0

    def chances(self, temperature, explore=True):
        hard = tmap(lambda p, s: np.eye(s.shape[-1], dtype=np.float32)[p], self.picks, self.sums)
        if not self.sweeps:
            return hard
        def soft(values, unit):
            e = np.exp(np.maximum(-values / np.float32(unit), -60))
            return e / e.sum(-1, keepdims=True)
        start = self.sums.start / self.weight + self.barred.start
        v = np.minimum(self.sums.bands / self.mass.bands[..., None] + self.barred.bands, 1e20)
        start, v = start - start.min(), v - v.min(-1, keepdims=True)
        unit = self.unit[:, None, None, None, None]
        if temperature:
            hard = Choices(soft(start, self.unit[0] * temperature), soft(v, unit * temperature), hard.failure)
        eps, wide = np.float32(K("EPS", 0.)), K("WIDE", 0.3)
        if eps and explore:
            hard = Choices(hard.start * (1 - eps) + eps * soft(start, self.unit[0] * wide), hard.bands * (1 - eps) + eps * soft(v, unit * wide), hard.failure)
        return hard

    def sweep(self, temperature=0.0, keep=0.0, prices=None, pinned=False):
        setting = self.setting
        numbers = range(SIDE_BY_SIDE * self.sweeps, SIDE_BY_SIDE * (self.sweeps + 1))
        keep = np.float32(keep)
        chances = self.chances(temperature)
        bias = tmap(lambda s, b: keep * s + b, self.sums, self.barred)
        if pinned:
            bias = tmap(lambda c: BARRED * (1 - c), self.chances(0, False))
        flows, self.reached, costs, mass = yield from setting.swept(
            numbers, self.dates, chances, True, prices or setting.prices, bias
        )
        self.sums = tmap(lambda s, c: keep * s + c, self.sums, costs)
        self.mass = self.mass._replace(bands=keep * self.mass.bands + np.maximum(mass, 0) + np.float32(1e-30))
        self.weight = keep * self.weight + 1
        self.flows, self.cost = flows, setting.cost(flows)
        self.sweeps += 1
        self.choose()

    def regrets(self):
        values = tmap(lambda s, b: s / np.float32(self.weight) + b, self.sums, self.barred)
        return tmap(lambda v: v - v.min(-1, keepdims=True), values)

    def choose(self):
        regrets = self.regrets()
        self.picks = tmap(lambda v: v.argmin(-1), regrets)
        if self.price_of_limit:
            steps, visit = self.ahead.steps, self.ahead.visit
            group = np.cumsum(np.diff(steps // self.grades, prepend=-5) != 0, 1)
            rank = np.hstack([group, group + 1000, np.full((len(steps), 1), 2000)])[visit]
            loss = regrets.bands[visit].astype(float)
            chance = (self.mass.bands[visit].sum(-1) / self.weight).reshape(-1, 1)
            price = self.price_of_limit * self.cost * np.minimum(chance * K("LM", 100.), 1)
            picks = ordered(loss.reshape(-1, *loss.shape[-2:]), np.repeat(rank, self.ahead.each, 0), price)
            self.picks.bands[visit] = picks.reshape(loss.shape[:-1])

    def prune(self, price):
        steps, regrets = self.ahead.steps, self.regrets()
        targets, total = steps.shape[1], self.ahead.each * len(steps)
        used = np.nonzero(self.reached > 1e-9)
        def by_target(r):
            own = np.minimum(r[..., :targets], r[..., targets:-1])
            own[..., 0] = np.minimum(own[..., 0], r[..., -1])
            return own
        renews = self.dates.renews[0]
        loss = np.vstack([by_target(regrets.bands[used]), by_target(regrets.start), regrets.failure[: len(steps) * int(renews)]]).astype(float)
        goes = np.where(steps < 0, total, steps)[np.r_[used[0], 0, np.arange(len(steps) * int(renews))]]
        loss = np.minimum(loss, 1e15)
        rows = np.arange(len(loss))
        closed = np.append(~np.isin(np.arange(total), goes[rows, loss.argmin(1)]), False)
        left = np.where(closed[goes], 1e15, loss)
        best, gap = left.argmin(1), np.diff(np.partition(left, 1, 1)[:, :2])[:, 0]
        while True:
            regret = np.where(closed, np.inf, np.bincount(goes[rows, best], gap, total + 1))[:-1]
            if regret.min() > price:
                break
            step = regret.argmin()
            closed[step] = True
            hit, where = np.nonzero(goes == step)
            left[hit, where] = 1e15
            best[hit], gap[hit] = left[hit].argmin(1), np.diff(np.partition(left[hit], 1, 1)[:, :2])[:, 0]
        shut = closed[np.where(steps < 0, total, steps)] * np.float32(1e20)
        both = np.hstack([shut, shut, 0 * shut[:, :1]])
        base = tmap(lambda a: np.where(a, np.float32(0), BARRED), self.allowed)
        self.barred = Choices(base.start + both[0], base.bands + both[:, None, None, None], base.failure + shut)
        self.choose()

    def steps(self):
        setting, ahead, picks = self.setting, self.ahead, self.picks
        targets, scales = ahead.steps.shape[1], setting.scales
        times = to_digits(setting.timeline.times * scales.time, 10)
        bands = picks.bands.reshape(-1, picks.bands.shape[-1])
        goal = lambda date, choice: ahead.steps[date, choice % targets]
        first = goal(0, picks.start)
        real = int((setting.timeline.times < 1).sum())
        after = goal(np.arange(real), picks.failure[:real]) if self.dates.renews[0] else np.zeros(0, int)
        seen = np.zeros(len(bands) + 1, bool)
        seen[np.r_[first, after]] = True
        for step in range(len(bands)):
            if seen[step]:
                seen[goal(step // ahead.each, bands[step])] = True
        place = {int(s): k for k, s in enumerate(np.flatnonzero(seen[:-1]))}
        out = []
        for step in place:
            date, own = divmod(step, ahead.each)
            device = own // self.grades
            small = device < len(setting.limits) - 1
            cuts = np.flatnonzero(np.diff(bands[step]))
            chosen = bands[step][np.append(cuts, -1)]
            out.append({"time": times[date], "limits": to_digits(setting.limits[device, cuts] * scales.rules[2 if small else 1, 0], 6).tolist(),
                "actions": [STEP_ACTIONS[c // targets] for c in chosen], "next": [place.get(goal(date, c)) for c in chosen], "device": "small" if small else "large"})
        nexts = [place.get(s) for s in after]
        ends = [k for k in range(len(nexts)) if nexts[k] != [*nexts, None][k + 1]]
        failure = {"by": times[1:][ends].tolist(), "next": [nexts[k] for k in ends]} if ends else None
        past = setting.dynamics.initial_state is not None
        return Steps(place.get(first), out, failure, *(STEP_ACTIONS[picks.start // targets], times[0]) * past)

    def run(self, log=None):
        s = self.setting
        yield from s.drawn(K("TOT", 24))
        memory = 0 if len(s.batches) <= 2 else K("MEM", 0.85)
        temps = [0, *eval(K("TEMPS", "0.3,0.2,0.1,0.05,0.02,0.01,0"))]
        def keep(): return min(memory, max(self.sweeps - K("LAG", 1), 0) / (self.sweeps + 1))
        for t in temps:
            yield from self.sweep(t, keep())
            log and log(self)
        self.price_of_limit = K("PL", 2e-5)
        for share in eval(K("PR", "0.1, 0.4, 1, 1")):
            self.prune(share * K("PS", 1e-4) * self.cost)
            yield from self.sweep(0, keep(), pinned=bool(K("PIN", 0)))
            log and log(self)
        return self.steps()
