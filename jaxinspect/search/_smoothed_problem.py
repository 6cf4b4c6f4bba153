"""A problem whose descents and comparisons run on the smoothed cost, from one deck of paths."""

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinspect.execution import Job, Study, Tally
from jaxinspect.gradients import GradientSettings
from jaxinspect.model import CEILING, TINY, Model, Policy
from jaxinspect.scoring import COST, RISK
from jaxinspect.search._candidate import Candidate
from jaxinspect.search._coordinates import Point, Setup, policy_at
from jaxinspect.search._descent import Descent
from jaxinspect.search._guess import size_to_repair
from jaxinspect.search._problem import Problem
from jaxinspect.simulation import Dynamics, Outcome, Purpose, Thresholds, padded
from jaxinspect.smoothing import (
    Curves,
    Deck,
    Grid,
    Scale,
    Shape,
    beyond_smoothing,
    curves_of,
    deal,
    devices_of,
    grid_of,
    nodes_for,
    smoothable,
)

# The deck's hands and the paths in each; and a batch's hands for first and for later cycles.
_HANDS, _LANES, _FIRSTS, _LATERS = 128, 32, 2, 6
BATCH = _LANES * (_FIRSTS + _LATERS)
# A job compares up to so many policies, on up to so many batches.
_MOST_POLICIES, _MOST_BATCHES = 32, _HANDS // _FIRSTS
# The fewest and the most nodes, and those for each of the calendar's intervals where no step rules.
_FEWEST_NODES, _MOST_NODES, _NODES_A_WAIT = 24, 96, 7
# A calendar with more dates than this leaves the grid too coarse for its waits.
_MOST_DATES = 32
# Waits may span so many of the calendar's intervals.
_REACH = 4
# A gauge that errs by less than this share of the size to repair gains nothing from a memory.
_PRECISE = 0.12
# The fusion emitters take half as long again to compile these kernels.
_OPTIONS = {"xla_cpu_use_fusion_emitters": False}


class Table(NamedTuple):
    """What every batch draws on."""

    grid: Grid
    deck: Deck


def covers(model: Model, start: Policy | None) -> bool:
    """Whether an adaptive search can run on the smoothed cost."""
    shocks = model.shocks.rate * model.horizon if model.shocks else 0
    shortest = min(model.schedule.interval, model.schedule.longest or math.inf)
    return (
        model.failure is not None
        and beyond_smoothing(model, bool(start and start.memory)) is None
        and model.horizon <= _MOST_DATES * shortest
        and shocks <= 2 * _MOST_NODES
    )


def _batch(
    shape: Shape,
    dynamics: Dynamics,
    thresholds: Thresholds,
    table: Table,
    index: Array,
    softness: Any,
) -> Curves:
    """Later cycles start from evenly spaced nodes, which move from one batch to the next."""
    firsts = (index * _FIRSTS + jnp.arange(_FIRSTS)) % _HANDS
    laters = (_HANDS // 2 + index * (_LATERS + 1) + jnp.arange(_LATERS)) % _HANDS
    places = (jnp.arange(_LATERS - 1) + (index * 0.618034) % 1) / (_LATERS - 1)
    starts = jnp.append(0, 1 + (places * (shape.nodes - 1)).astype(int))
    thresholds = thresholds._replace(memory=thresholds.memory if shape.carried else None)
    whole = jnp.array([0.0, 1.0])
    return curves_of(dynamics, thresholds, *table, shape, firsts, laters, starts, softness, whole)


@dataclass(frozen=True)
class _Dealing:
    shape: Shape
    alone, unbatched, options = True, True, _OPTIONS

    def __call__(
        self, dynamics: Dynamics, grid: Grid, scales: Any, words: Array, rarest: Array
    ) -> Deck:
        return deal(dynamics, grid, scales, self.shape, words, rarest)


@dataclass(frozen=True)
class _Judging:
    """The hard cost and the risk of each policy in each batch."""

    shape: Shape
    alone, unbatched, options = True, True, _OPTIONS

    def __call__(
        self, dynamics: Dynamics, policies: Thresholds, table: Table, plan: Array
    ) -> Array:
        count, first, batches = plan

        def judge(number: Array, found: Array) -> Array:
            which, batch = number // batches, number % batches
            thresholds = jax.tree.map(lambda leaf: leaf[which], policies)
            curves = _batch(self.shape, dynamics, thresholds, table, first + batch, 0.0)
            return found.at[which, batch].set(jnp.stack([curves.cost, curves.risk]))

        return jax.lax.fori_loop(
            0, count * batches, judge, jnp.zeros((_MOST_POLICIES, _MOST_BATCHES, 2))
        )


@dataclass(frozen=True)
class _SmoothedDescent(Descent):
    """Its `estimator` is the recursion's shape."""

    unbatched, options = True, _OPTIONS

    @property
    def lanes(self) -> int:
        return BATCH

    def _measure(
        self, dynamics: Any, setup: Setup, point: Point, index: Array, settings: GradientSettings
    ) -> tuple[Point, Array, Array]:
        number = index + (setup.words[0] % 1024).astype(index.dtype)

        def objective(at: Point) -> tuple[Array, tuple[Array, Array]]:
            shape: Any = self.estimator
            curves = _batch(
                shape, dynamics, policy_at(setup, at), setup.table, number, settings.softness
            )
            return (curves.cost + settings.risk_price * curves.risk) / setup.cost, curves[:2]

        slope, (cost, risk) = jax.grad(objective, has_aux=True)(point)
        return jax.tree.map(jnp.nan_to_num, slope), cost, risk


@dataclass
class SmoothedProblem(Problem):
    """`dynamics` keeps the schedule's step, and `_gridded` has it only if the grid does."""

    shape: Shape = field(init=False)
    _gridded: Dynamics = field(init=False)
    _batches: int = field(default=0, init=False)

    @classmethod
    def dealt(cls, plain: Problem, remembers: bool) -> Study["SmoothedProblem"]:
        """`remembers` asks for a memory even where it is unlikely to pay."""
        model = plain.space.model
        dynamics = smoothable(plain.dynamics, model)._replace(tilt=None)
        shape, grid, scales = _layout(model, dynamics, remembers)
        limited = shape.reach < shape.nodes and dynamics.longest is None
        space = dataclasses.replace(
            plain.space, reach=(shape.reach - 2) * grid.spacing if limited else None
        )
        descent = _SmoothedDescent(
            shape, plain.descent.optimizer, plain.cap is not None, alone=True
        )  # type: ignore[arg-type]
        problem = cls(
            space, dynamics, descent, plain.seed, plain.cap, price=plain.price, strict=plain.strict
        )
        problem.shape, problem._gridded, problem.samples = (
            shape,
            dynamics._replace(step=grid.step),
            plain.samples,
        )
        # A failure much rarer than this costs next to nothing beside one inspection.
        worth = (dynamics.large_price + dynamics.repair_price / 100) / max(
            dynamics.failure.price, TINY
        )
        rarest = np.clip(min(worth, plain.cap or 1) / 30, 1e-12, 1e-2)
        words = problem._stream(Purpose.DESCENT)
        (deck,) = yield [Job(_Dealing(shape), (problem._gridded, grid, scales, words, rarest))]
        problem.table = Table(grid, deck)
        return problem

    def simulate(self, candidates: list[Candidate], lives: int) -> Study[list[Tally]]:
        batches = int(np.clip(lives // BATCH, 2, _MOST_BATCHES))
        each = min(-(-len(candidates) // 2), _MOST_POLICIES)
        groups = [candidates[first : first + each] for first in range(0, len(candidates), each)]
        # Hard decisions on counts need more of the scores than soft ones do.
        counts = self.table.deck.edges[0] is None
        kernel = _Judging(self.shape._replace(carried=self.shape.carried * (2 if counts else 1)))

        def job(group: list[Candidate]) -> Job:
            policies = [padded(self.space.thresholds(each)) for each in group]
            policies += policies[:1] * (_MOST_POLICIES - len(group))
            stacked = jax.tree.map(lambda *leaves: np.stack(leaves), *policies)
            plan = np.int32([len(group), self._batches, batches])
            return Job(kernel, (self._gridded, stacked, self.table, plan))

        results = yield list(map(job, groups))
        self._batches = (self._batches + batches) % 1024
        found = np.concatenate(
            [r[: len(g), :batches] for r, g in zip(results, groups, strict=True)]
        )
        sums = np.zeros((len(found), len(Outcome._fields), batches))
        sums[:, COST], sums[:, RISK] = BATCH * np.nan_to_num(np.moveaxis(found, 2, 0), nan=CEILING)
        return [Tally(each, np.full(batches, BATCH)) for each in sums]

    def _dynamics(self, candidate: Candidate) -> Dynamics:
        return self._gridded


def _layout(
    model: Model, dynamics: Dynamics, remembers: bool
) -> tuple[Shape, Grid, tuple[Scale, ...]]:
    now, step, interval = float(dynamics.now), dynamics.step, float(dynamics.interval)
    if step is not None and nodes_for(now, float(step), 1) <= _MOST_NODES:
        nodes = nodes_for(now, float(step), _FEWEST_NODES)
    else:
        usual = min(interval, dynamics.longest or 1)
        step, nodes = None, _MOST_NODES // (1 if _NODES_A_WAIT / usual > _MOST_NODES / 2 else 2)
    grid = grid_of(np.float64(now), None if step is None else np.float64(step), nodes)
    longest = dynamics.longest or _REACH * interval
    reach = min(4 * math.ceil((longest / grid.spacing + 2) / 4), nodes)
    regular, repair = devices_of(dynamics)[0], size_to_repair(dynamics, min(interval, 1))
    counts, precise = (
        regular.output == "found",
        not regular.can_miss and regular.error_at(repair) < _PRECISE * repair,
    )
    remembers = remembers or (dynamics.small is None and not precise)
    parts = (1 + dynamics.slots) / 2 if dynamics.reading == "sum" else 1
    top = float(dynamics.failure.critical.at(np.float64(1))) * parts * (1.5 if remembers else 1.05)
    scales = tuple(
        Scale(2.0 + 2 * parts, 1.0)
        if device.output == "found"
        else Scale(top, float(np.clip(repair, top / 30, top)))
        for device in devices_of(dynamics)
    )
    carried = (16 if counts else 6) * remembers
    shape = Shape(
        nodes, _HANDS, _LANES, 16 if remembers else 24, carried, reach, model.repair is None
    )
    return shape, grid, scales
