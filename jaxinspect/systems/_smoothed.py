"""The kernels of a search on the smoothed cost: to deal paths and to read them."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxinspect.simulation import Dynamics, Thresholds, by_schedule, rules
from jaxinspect.smoothing import (
    XLA_OPTIONS,
    Curves,
    Deck,
    Grid,
    Scale,
    Shape,
    curves_of,
    deal,
    deck_of,
)
from jaxinspect.systems._layout import FIRSTS, LANES, LATERS

# A batch counts as this many paths, which is what a usual one holds.
BATCH = LANES * (FIRSTS + LATERS)
# A job compares up to so many policies.
MOST_POLICIES = 32
# A list of up to so many dates for each later cycle is short.
_SHORT = 3
_GOLDEN = (5**0.5 - 1) / 2


class Table(NamedTuple):
    """What every batch draws on. `bunching` is the layout's, and `setting` a member's."""

    grid: Grid
    deck: Deck
    bunching: Any
    setting: Any = None


@dataclass(frozen=True)
class Batched:
    shape: Shape
    firsts: int = FIRSTS
    laters: int = LATERS
    alone, options = True, XLA_OPTIONS

    def batch(
        self, dynamics: Dynamics, thresholds: Thresholds, table: Table, index: Array, softness: Any
    ) -> Curves:
        shape, (grid, deck, bunching, _), count = self.shape, table, self.laters
        firsts = (index * self.firsts + jnp.arange(self.firsts)) % shape.hands
        laters = (shape.hands // 2 + index * (count + 1) + jnp.arange(count)) % shape.hands
        # Later cycles start from a few dates, which move from one batch to the next.
        left = ((jnp.arange(count - 1, 0, -1) - index * _GOLDEN % 1) / (count - 1)) ** bunching
        dates = 1 - left * (1 - grid.now)
        dates = _renewal_dates(dynamics, thresholds, dates, index)
        starts = jnp.round((dates - grid.origin) / grid.spacing).astype(int)
        starts = jnp.append(0, jnp.clip(starts, 0, shape.nodes - 1))
        thresholds = thresholds._replace(memory=thresholds.memory if shape.carried else None)
        edges = jnp.array([0.0, 1.0]) if dynamics.periods is None else dynamics.periods
        return curves_of(
            dynamics, thresholds, grid, deck, shape, firsts, laters, starts, softness, edges
        )


def _renewal_dates(dynamics: Dynamics, thresholds: Thresholds, near: Array, index: Array) -> Array:
    """On a calendar, repairs fall on its dates. A short list has a cycle from each."""
    if (listed := thresholds.dates) is None:
        anchor = 0 if dynamics.initial_state is None else dynamics.initial_state.anchor
        floored = anchor + dynamics.interval * ((near - anchor) // dynamics.interval)
        return by_schedule(thresholds, lambda: floored, lambda: near)
    first, count = rules.passed(listed, dynamics.now), len(near)
    ahead = jnp.sum(listed < 1) - first
    shares = (jnp.arange(count) + index * _GOLDEN % 1) / count
    each = jnp.minimum(listed[first + (shares * ahead).astype(int)], 1) * (ahead > 0)
    some = jnp.where(ahead > _SHORT * count, rules.around(listed, near)[0], each)
    return by_schedule(thresholds, lambda: each, lambda: some)


@dataclass(frozen=True)
class Dealing(Batched):
    def __call__(self, dynamics: Dynamics, grid: Grid, words: Array, rarest: Array) -> Any:
        return deal(dynamics, grid, self.shape, words, rarest)


@dataclass(frozen=True)
class Classing(Batched):
    """Apart from the dealing, which takes far longer, since the classes move during a search."""

    def __call__(
        self, dynamics: Dynamics, dealt: Any, scales: tuple[Scale, ...], words: Array
    ) -> Deck:
        fates, paths = dealt
        return deck_of(dynamics, fates, paths, scales, self.shape, words)


@dataclass(frozen=True)
class Smoothed(Batched):
    """What a descent must know of slopes by `jax.grad`, on one batch a step."""

    lanes = BATCH
    # These slopes are quiet enough for momentum. A wait that moves the cost by less than the least
    # slope is one that few lives use, and must not wander at full pace.
    momentum: ClassVar[float] = 0.5
    least_slope: ClassVar[float] = 1e-3
    usual_price: ClassVar[float] = 0.01
    most_gain: ClassVar[float] = 0.1
