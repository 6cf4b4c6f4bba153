"""The three kernels of a search on the smoothed cost: to deal paths, to judge, and for slopes."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxinspect.search._coordinates import Point, Setup, policy_at
from jaxinspect.search._layout import LANES, LATERS
from jaxinspect.simulation import Dynamics, Thresholds, by_schedule
from jaxinspect.smoothing import XLA_OPTIONS, Curves, Deck, Grid, Scale, Shape, curves_of, deal

# A batch's hands for first cycles. It counts as this many paths, with the usual later ones.
_FIRSTS = 2
BATCH = LANES * (_FIRSTS + LATERS)
# A job compares up to so many policies, on up to so many batches.
MOST_POLICIES, MOST_BATCHES = 32, 96
_GOLDEN = (5**0.5 - 1) / 2


class Table(NamedTuple):
    """What every batch draws on. `bunching` is the layout's."""

    grid: Grid
    deck: Deck
    bunching: Any


@dataclass(frozen=True)
class _Kernel:
    shape: Shape
    laters: int = LATERS
    alone, options = True, XLA_OPTIONS

    def _batch(
        self, dynamics: Dynamics, thresholds: Thresholds, table: Table, index: Array, softness: Any
    ) -> Curves:
        shape, (grid, deck, bunching), count = self.shape, table, self.laters
        firsts = (index * _FIRSTS + jnp.arange(_FIRSTS)) % shape.hands
        laters = (shape.hands // 2 + index * (count + 1) + jnp.arange(count)) % shape.hands
        # Later cycles start from a few dates, which move from one batch to the next.
        left = ((jnp.arange(count - 1, 0, -1) - index * _GOLDEN % 1) / (count - 1)) ** bunching
        dates = 1 - left * (1 - grid.now)
        # On a calendar, repairs fall on its dates.
        dates = by_schedule(
            thresholds, lambda: dynamics.interval * (dates // dynamics.interval), lambda: dates
        )
        starts = jnp.round((dates - grid.origin) / grid.spacing).astype(int)
        starts = jnp.append(0, jnp.clip(starts, 0, shape.nodes - 1))
        thresholds = thresholds._replace(memory=thresholds.memory if shape.carried else None)
        whole = jnp.array([0.0, 1.0])
        return curves_of(
            dynamics, thresholds, grid, deck, shape, firsts, laters, starts, softness, whole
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
    usual_price: ClassVar[float] = 0.01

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
