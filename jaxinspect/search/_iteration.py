"""Policy iteration on the chain of the paper's model, from many starts at once.

The chain prices every level of every threshold, so one step can cross a plateau or pass through
zero. Those prices hold for one change at a time, so steps of several lengths are tried.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from jaxinspect.execution import Study, from_all_processes
from jaxinspect.search._candidate import LEAST_UNIT, OFF, Candidate
from jaxinspect.search._moves import Moves
from jaxinspect.search._space import Space
from jaxinspect.smoothing import Chain, Values, looked_up, lumped

# The changes that a knot may make, in strides; and how many of them a short, a usual and a long
# step may use. The stride then changes by a factor for each of those, for a leap and for no gain.
_CHANGES = np.array([0, -0.15, 0.15, -0.45, 0.45, -1, 1, -2.5, 2.5])
_REACHES, _FACTORS = (3, 5, 7), np.array([0.5, 0.9, 1.5, 1, 1, 1, 0.4])
_STRIDES = 0.03, 2
# A leap of one rule may also go to a level from each of these ranges of asinh(threshold).
_FAR = np.array([[-3, 0, 3], [0, 3, 6]])
# As good as never, and yet a line from it can come down.
_HIGHEST = 1e5
# How fast the price of risk rises with the excess over a cap, and follows it, per unit of cost.
_STIFFNESS, _AGILITY = 3.0, 0.5
# The frontier is not convex, so the best may leap to and fro over the cap. While it misses by this
# share, the stiffness doubles, up to so much.
_MISS, _STIFFEST = 0.02, 48.0
# A step of one policy counts as so many samples, which take about as long.
_SAMPLES_A_STEP = 256
# The most policies side by side, the steps of a generation, and the share that lives on.
_WIDEST, _GENERATION, _SURVIVORS = 12, 4, 1 / 4
# It ends after so many generations that gain under this share of the cost.
_PATIENCE, _GAIN = 4, 2e-4
# More knots than this would outnumber the chain's slots.
_MOST_KNOTS = 17


class Lineages(NamedTuple):
    """Policies as (policies, rules, knots), each with its stride and its price of risk."""

    rows: np.ndarray
    strides: np.ndarray
    prices: np.ndarray
    values: Values

    def of(self, chosen: np.ndarray) -> "Lineages":
        rows, strides, prices, values = self
        return Lineages(rows[chosen], strides[chosen], prices[chosen], values.of(chosen))


def iterated(
    moves: Moves,
    knots: int,
    given: list[Candidate],
    budget: int,
    rough: bool,
    adopt: Callable[[Candidate], None],
) -> Study[tuple[list[Candidate], bool]]:
    """The best few policies, and whether others had stopped gaining within the budget."""
    problem = moves.problem
    lumps = yield from lumped(problem.dynamics)
    # The products are small, and on a busy machine threads would mostly wait for each other.
    with _libraries().limit(limits=1, user_api="blas"):
        chain = Chain(problem.dynamics, lumps, problem.capped)
        return _evolved(chain, moves, knots, given, budget // _SAMPLES_A_STEP, rough, adopt)


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def _evolved(
    chain: Chain,
    moves: Moves,
    knots: int,
    given: list[Candidate],
    steps: int,
    rough: bool,
    adopt: Callable[[Candidate], None],
) -> tuple[list[Candidate], bool]:
    """After each generation of steps, mutants of the best take the places of the worst."""
    problem, space = moves.problem, moves.problem.space
    own = knots if knots <= _MOST_KNOTS or given or space.bounds is not None else 2
    iteration = Iteration(chain, space, own, problem.cap, moves.random)
    width = int(np.clip((steps / 3) ** 0.5, 1, _WIDEST / (1 + 2 * rough)))
    starts = moves.starts(own, width, [space.widened(each, own) for each in given])
    rows = np.array([each.rows for each in starts])
    lineages, idle, record = iteration.begun(rows, problem.price[0]), 0, np.inf
    ranked = [space.widened(space.allowed(starts[0]), knots)]
    adopt(ranked[0])
    while steps >= len(lineages.rows) and idle < (1 if rough else _PATIENCE):
        for _ in range(min(_GENERATION, steps // len(lineages.rows))):
            lineages, steps = iteration.stepped(lineages), steps - len(lineages.rows)
            problem.samples += _SAMPLES_A_STEP * len(lineages.rows)
        # Unlike processors round differently, and all processes must go on to the same jobs.
        lineages = from_all_processes([lineages])[0]
        merits = iteration.merits(lineages.values.totals, lineages.prices[0])
        order = np.argsort(merits, kind="stable")
        idle, record = (idle + 1) * (merits.min() > record - _GAIN), merits.min()
        kept = lineages.of(order[: max(int(width * _SURVIVORS), 1)])
        ranked = [space.widened(space.allowed(Candidate(each)), knots) for each in kept.rows]
        problem.typical_cost, problem.price = max(kept.values.totals[0, 0], 1e-20), kept.prices[:1]
        adopt(ranked[0])
        iteration.stiffen(kept)
        fresh = min(width, steps // _GENERATION) - len(kept.rows)
        parents = moves.random.choice(kept.rows, max(fresh, 0))
        mutants = [moves.mutant(Candidate(each)).rows for each in parents]
        lineages = (
            iteration.begun(np.array([*kept.rows, *mutants]), kept.prices[0]) if mutants else kept
        )
        lineages.strides[: len(kept.rows)] = kept.strides
    return ranked, idle >= _PATIENCE


class Iteration:
    """Of policies with so many knots. `cap` is on the failure probability."""

    def __init__(
        self, chain: Chain, space: Space, knots: int, cap: float | None, random: np.random.Generator
    ) -> None:
        self._chain, self._random, self._stiffness = chain, random, _STIFFNESS
        self._most = None if cap is None else -np.log1p(-min(cap, 1 - 1e-9))
        self._free = [rule for rule in range(3) if rule not in space.idle_rules]
        edges = (space.allowed(Candidate(np.full((3, knots), at))).rows for at in (-OFF, OFF))
        self._box = np.clip(list(edges), -_HIGHEST, _HIGHEST)[..., None]
        times = space.times / space.times[-1] if knots > 2 else np.array([0.0, 1.0])
        hats = [np.interp(chain.spans, times, each) for each in np.eye(len(times))]
        self._hats = np.array(hats if knots > 1 else [sum(hats)], np.float32)
        self._segments = np.searchsorted(times[1:-1], chain.spans.mean(0))
        late = (chain.spans - times[self._segments]) / np.diff(times)[self._segments]
        self._late = late.astype(np.float32)[:, None, :, None, None, None]
        self._held = (self._segments == np.arange(len(times) - 1)[:, None]).astype(np.float32)

    def begun(self, rows: np.ndarray, price: float) -> Lineages:
        rows = np.clip(rows, *self._box[..., 0])
        return Lineages(rows, np.ones(len(rows)), np.full(len(rows), price), self._values(rows))

    def merits(self, totals: np.ndarray, prices: np.ndarray) -> np.ndarray:
        """ln of the cost or, under a cap, the augmented Lagrangian of that."""
        merits = np.log(np.maximum(totals[0], 1e-12))
        if self._most is None:
            return merits
        charged = self._charged(totals, prices, self._stiffness)
        return merits + (charged**2 - prices**2) / (2 * self._stiffness * (1 + prices))

    def stiffen(self, best: Lineages) -> None:
        if self._most is not None and best.values.totals[1, 0] > self._most * (1 + _MISS):
            self._stiffness = min(2 * self._stiffness, _STIFFEST)

    def stepped(self, old: Lineages) -> Lineages:
        totals, count, prices = old.values.totals, len(old.rows), old.prices
        weights = np.ones_like(totals)
        if self._most is not None:
            charged = self._charged(totals, prices, self._stiffness)
            weights[1] = charged * totals[0] / np.maximum(totals[1], 1e-30)
        *steps, leap = self._proposed(old, self._chain.worths(old.values, weights))
        leaps = [np.where(np.arange(3)[:, None] == rule, leap, old.rows) for rule in self._free]
        rows = np.concatenate([*steps, *leaps, old.rows])
        values = self._values(rows)
        merits = self.merits(values.totals, np.resize(prices, len(rows))).reshape(-1, count)
        # A step that gains nothing may yet ready a rule that is never reached.
        merits[-1] += 1e-6
        best = merits.argmin(0)
        gained = merits.min(0) < merits[-1] - 2e-6
        strides = np.clip(old.strides * _FACTORS[np.where(gained, best, -1)], *_STRIDES)
        chosen = best * count + np.arange(count)
        values = values.of(chosen)
        if self._most is not None:
            prices = prices + _AGILITY * (self._charged(values.totals, prices, _STIFFNESS) - prices)
        return Lineages(rows[chosen], strides, np.minimum(prices, 30), values)

    def _charged(self, totals: np.ndarray, prices: np.ndarray, stiffness: float) -> np.ndarray:
        excess = np.log(np.maximum(totals[1], 1e-30) / self._most)
        return np.maximum(prices + stiffness * (1 + prices) * excess, 0)

    def _values(self, rows: np.ndarray) -> Values:
        return self._chain.values(np.einsum("kes,prk->ersp", self._hats, rows.astype(np.float32)))

    def _proposed(self, old: Lineages, worths: np.ndarray) -> np.ndarray:
        """For each length of step, the knots' best levels. A segment's worth hangs on its two ends
        alone, so the Viterbi algorithm finds them."""
        rows, (count, _, knots), late = old.rows[..., None], old.rows.shape, self._late
        if knots == 2:
            # A line may turn about any date. Through its ends, a steep one would be in a ravine.
            spans = self._chain.spans
            pivot = self._random.choice(spans.mean(0), (count, 3))
            times = np.stack([pivot, pivot < 0.5], -1)
            basis = np.stack([1 - times, times], -1)
            late = (spans[:, None, :, None] - pivot.T[:, None]) / np.diff(times).T[0, :, None]
            rows, late = basis @ rows, late.astype(np.float32)[..., None, None]
        unit = np.maximum(0.1 * abs(rows).min(-2, keepdims=True), LEAST_UNIT)
        changes = np.outer(old.strides * self._random.uniform(0.85, 1.15, count), _CHANGES)
        near = unit * np.sinh(np.arcsinh(rows / unit) + changes[:, None, None])
        far = np.sinh(self._random.uniform(_FAR[0], _FAR[1], (count, 3, knots, 3)))
        levels = np.clip(np.concatenate([near, far], -1), *self._box).transpose(1, 2, 0, 3)
        width, options = levels.shape[-1], levels.astype(np.float32)
        first = options[:, self._segments, :, :, None]
        last = first if knots == 1 else options[:, self._segments + 1, :, None]
        lines = (first + late * (last - first)).reshape(2, *worths.shape[:-1], -1)
        places, heeded = self._chain.lumps.place(*lines)
        costs = looked_up(worths, places) * heeded
        costs = (costs - costs[..., :1]).reshape(*costs.shape[:2], -1)
        pairs = (self._held @ costs).reshape(3, len(self._held), count, width, -1)

        barred = np.where(np.arange(width) < np.array([*_REACHES, width])[:, None], 0, np.inf)
        barred = barred[:, None, None] + np.zeros((3, count, 1))
        best = barred + (pairs[:, 0, ..., 0] if knots == 1 else 0)
        before: list[np.ndarray] = []
        for segment in range(knots - 1):
            totals = best[..., None] + pairs[:, segment]
            best, before = totals.min(-2) + barred, [totals.argmin(-2), *before]
        picks = [best.argmin(-1)[..., None]]
        for each in before:
            picks.insert(0, np.take_along_axis(each, picks[0], -1))
        rule, policy = np.arange(3)[:, None, None], np.arange(count)[:, None]
        found = levels[rule, np.arange(knots), policy, np.concatenate(picks, -1)].swapaxes(1, 2)
        found = np.linalg.solve(basis, found[..., None])[..., 0] if knots == 2 else found
        return np.clip(found, *self._box[..., 0])
