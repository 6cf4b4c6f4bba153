"""The three kernels of a search on the smoothed cost: to deal paths, to judge, and for slopes."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxinspect.search._coordinates import Point, Setup, policy_at
from jaxinspect.search._layout import LANES
from jaxinspect.simulation import Dynamics, Thresholds
from jaxinspect.smoothing import Curves, Deck, Grid, Scale, Shape, curves_of, deal

# A batch's hands for first cycles, and for later ones.
_FIRSTS, _LATERS = 2, 4
BATCH = LANES * (_FIRSTS + _LATERS)
# A job compares up to so many policies, on up to so many batches.
MOST_POLICIES, MOST_BATCHES = 32, 96
# The first two halve the time to compile. XLA's library is slow at short sums, and threads only
# cost time where each core has a job.
_OPTIONS = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}
_GOLDEN = (5**0.5 - 1) / 2


class Table(NamedTuple):
    """What every batch draws on."""

    grid: Grid
    deck: Deck


@dataclass(frozen=True)
class _Kernel:
    shape: Shape
    alone, options = True, _OPTIONS

    def _batch(
        self, dynamics: Dynamics, thresholds: Thresholds, table: Table, index: Array, softness: Any
    ) -> Curves:
        """Later cycles start from evenly spaced nodes, which move from one batch to the next."""
        shape = self.shape
        firsts = (index * _FIRSTS + jnp.arange(_FIRSTS)) % shape.hands
        laters = (shape.hands // 2 + index * (_LATERS + 1) + jnp.arange(_LATERS)) % shape.hands
        places = (jnp.arange(_LATERS - 1) + index * _GOLDEN % 1) / (_LATERS - 1)
        used = jnp.minimum((1 - table.grid.origin) / table.grid.spacing, shape.nodes)
        starts = jnp.append(0, 1 + (places * (used - 1)).astype(int))
        thresholds = thresholds._replace(memory=thresholds.memory if shape.carried else None)
        whole = jnp.array([0.0, 1.0])
        return curves_of(
            dynamics, thresholds, *table, shape, firsts, laters, starts, softness, whole
        )


@dataclass(frozen=True)
class Dealing(_Kernel):
    def __call__(
        self, dynamics: Dynamics, grid: Grid, scales: tuple[Scale, ...], words: Array, rarest: Array
    ) -> Deck:
        return deal(dynamics, grid, scales, self.shape, words, rarest)


@dataclass(frozen=True)
class Judging(_Kernel):
    """The hard cost, the risk and the inspections of so many policies, in so many batches."""

    def __call__(
        self,
        dynamics: Dynamics,
        policies: tuple[Thresholds, Array],
        table: Table,
        count: Array,
        first: Array,
        batches: Array,
    ) -> Array:
        def judge(number: Array, found: Array) -> Array:
            which, batch = number // batches, number % batches
            thresholds, interval = jax.tree.map(lambda leaf: leaf[which], policies)
            own = dynamics._replace(interval=interval)
            curves = self._batch(own, thresholds, table, first + batch, 0.0)
            return found.at[which, batch].set(jnp.stack([*curves[:2], curves.regular.sum()]))

        none = jnp.zeros((MOST_POLICIES, MOST_BATCHES, 3))
        return jax.lax.fori_loop(0, count * batches, judge, none)


@dataclass(frozen=True)
class Smoothed(_Kernel):
    """Slopes by `jax.grad`, on one batch a step."""

    lanes = BATCH
    # These slopes are quiet enough for momentum. A wait that moves the cost by less than the least
    # slope is one that few lives use, and must not wander at full pace.
    momentum: ClassVar[float] = 0.5
    least_slope: ClassVar[float] = 1e-3

    def __call__(
        self,
        dynamics: Dynamics,
        setup: Setup,
        point: Point,
        index: Array,
        softness: Array,
        risk_price: Array,
    ) -> tuple[Point, Array, Array]:
        number = index + (setup.words[0] % 1024).astype(index.dtype)

        def objective(at: Point) -> tuple[Array, tuple[Array, Array]]:
            curves = self._batch(dynamics, policy_at(setup, at), setup.table, number, softness)
            return (curves.cost + risk_price * curves.risk) / setup.cost, curves[:2]

        slope, (cost, risk) = jax.grad(objective, has_aux=True)(point)
        return jax.tree.map(jnp.nan_to_num, slope), cost, risk
