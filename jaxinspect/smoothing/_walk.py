"""Growth that is random on the way, by wear or by shocks, from one node of the grid to the next.

A tilted defect grows harder from a random age on: by one of several factors, in its wear, in the
number of its shocks and in their size. That reaches both early failures and fast last stretches.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinspect.model import CEILING, Numbers, logarithm
from jaxinspect.simulation import (
    Draws,
    Dynamics,
    Flaws,
    Shocking,
    Words,
    aged,
    crossing_within,
    exponential,
    failure_time,
    gamma,
    grown,
    once,
    resized,
    uniform,
)

_FACTORS = np.array([1, 1.3, 1.9, 3.2, 6], np.float32)
# The chance that a tilt starts at birth. Other starts are spread over a typical life.
_FROM_BIRTH = 0.35
# The first numbers of the words for a step's shocks and for its two stretches of wear.
_SHOCK_WORDS, _WEAR_WORDS = 2000, (0, 1000)


class Walk(NamedTuple):
    """`score` is 1, and has the derivative of the likelihood of the shocks' numbers."""

    lifetime: Array
    progress: Array
    sizes: Array
    log_ratio: Array
    score: Array


def steady_lifetimes(dynamics: Dynamics, flaws: Flaws) -> Array:
    """When each defect would fail at its mean pace, with derivatives that stay finite."""
    if flaws.critical is None:
        return jnp.full_like(flaws.sizes, CEILING)
    reach: Any = CEILING
    if dynamics.growth is not None:
        fails = flaws.speed > 1e-9 * (flaws.limit - flaws.position)
        safe = flaws._replace(
            speed=jnp.where(fails, flaws.speed, 1), limit=jnp.where(fails, flaws.limit, 0)
        )
        reach = jnp.where(fails & flaws.present, failure_time(safe), CEILING)
    return jnp.where(flaws.sizes >= flaws.critical, 0, reach)


def random_walk(
    dynamics: Dynamics, flaws: Flaws, ages: Array, draws: Draws, chosen: Array, tilted: Array
) -> Walk:
    law, shocks, critical = dynamics.growth, dynamics.shocks, flaws.critical
    limit, first = (
        (critical, flaws.sizes) if law is None else (flaws.limit, law.position(flaws.sizes))
    )
    zero = jnp.zeros(len(tilted), jnp.int32)
    typical = jax.lax.stop_gradient(jnp.minimum(steady_lifetimes(dynamics, flaws).min(0), 1))
    factor = jnp.asarray(_FACTORS)[(draws.lot(zero, 0) * len(_FACTORS)).astype(int)]
    # The chance that the tilt has not started by each node, after which comes the step from it.
    unstarted = (1 - _FROM_BIRTH) * jnp.exp(
        -2 * jax.lax.stop_gradient(ages)[:, None] / (typical + 1e-3)
    )
    lot = draws.lot(zero, 1)

    def place(each: Flaws) -> Array:
        return each.sizes if law is None else law.position(each.sizes)

    def progress_of(position: Array) -> Array:
        if critical is None:
            return jnp.zeros_like(position)
        room = jnp.where(flaws.present, jnp.maximum(limit - first, 1e-6 * abs(first) + 1e-18), 1)
        return jnp.where(flaws.present, jnp.where(first < limit, (position - first) / room, 2), 0)

    def one_step(carry: Any, now: Any) -> Any:
        defects, progress, lifetime, ratios, waiting, score = carry
        node, start, end, later = now
        words, live = draws.wear(zero, zero + node), lifetime >= CEILING
        harder = jnp.where(tilted & live & (lot > later), factor, 1)
        tilt = _Tilt(harder, jnp.where(chosen, harder, 1))
        moment = start + uniform(words(_SHOCK_WORDS)[0]) * (end - start)
        stops = [end] if shocks is None else [moment, end]
        for index, stop in enumerate(stops):
            if law is not None:
                wear = _Wear(words, _WEAR_WORDS[index], tilt)
                since = jnp.maximum(start if index == 0 else moment, defects.onset)
                defects, gain = aged(law, defects, stop, wear)
                moved = defects.speed * jnp.maximum(stop - defects.onset, 0)
                position = defects.position + (moved if gain is None else 0)
                after = jnp.maximum(progress_of(position), progress)
                needed = jnp.clip((1 - progress) / jnp.maximum(after - progress, 1e-9), 0, 1)
                if gain is not None:
                    needed = crossing_within(needed, wear.shape, uniform(words(wear.first + 999)))
                reach = jnp.where(after >= 1, since + needed * (stop - since), CEILING)
                progress, lifetime = after, jnp.where(lifetime < CEILING, lifetime, reach.min(0))
            if shocks is not None and index == 0:
                growth, struck, own = _shocks(shocks, words, end - start, tilt)
                defects = resized(law, defects, grown(defects.sizes, growth), struck, moment)
                progress = jnp.where(
                    struck, jnp.maximum(progress_of(place(defects)), progress), progress
                )
                lifetime = jnp.where(
                    (progress >= 1).any(0), jnp.minimum(lifetime, moment), lifetime
                )
                score *= own
        ratios = jnp.where(
            live, jnp.minimum((ratios + waiting - later) * tilt.ratios(), 1e25), ratios
        )
        carry = defects, progress, lifetime, ratios, jnp.where(live, later, waiting), score
        return carry, (progress.max(0), defects.sizes)

    # Defects grow on past their critical sizes here, so that a failure has a slope.
    free, begun, one = flaws._replace(critical=None), progress_of(first), jnp.ones_like(typical)
    ratios = jnp.zeros((len(_FACTORS), *first.shape), first.dtype)
    carry = free, begun, jnp.where((begun >= 1).any(0), 0, CEILING * one), ratios, one, one
    steps = jnp.arange(len(ages) - 1), ages[:-1], ages[1:], unstarted[:-1]
    (*_, lifetime, ratios, waiting, score), (progress, sizes) = jax.lax.scan(one_step, carry, steps)
    return Walk(
        lifetime,
        jnp.vstack([begun.max(0), progress]),
        jnp.concatenate([flaws.sizes[None], sizes]),
        logarithm(ratios.mean(0) + waiting),
        score,
    )


class _Tilt:
    """One step's factors, for the component and for each defect, and what was drawn under them."""

    def __init__(self, common: Array, own: Array) -> None:
        self.common, self.own = common, own
        self._level: Numbers = jnp.zeros_like(own)

    def saw(self, variate: Array, shape: Numbers) -> None:
        """A standard gamma variate, which a tilt multiplies."""
        factors = _FACTORS[:, None, None]
        self._level += variate * (1 - 1 / factors) - shape * np.log(factors)

    def counted(self, count: Array, mean: Array) -> None:
        factors = _FACTORS[:, None, None]
        self._level += count * np.log(factors) - (factors - 1) * mean

    def ratios(self) -> Array:
        return jax.lax.stop_gradient(jnp.exp(jnp.minimum(self._level, 25)))


class _Wear:
    def __init__(self, words: Words, first: int, tilt: _Tilt) -> None:
        self._words, self.first, self._tilt, self._used = words, first, tilt, 0

    def gamma(self, shape: Array, pace: Array, span: Array) -> Array:
        first, self._used = self.first + self._used, self._used + 100
        self.shape = shape = jnp.minimum(shape, 1e12)
        drawn = gamma(jax.lax.stop_gradient(shape), lambda number: self._words(first + number))
        variate = once(_at_its_rank(shape, drawn * self._tilt.own))
        self._tilt.saw(variate, shape)
        return variate / jnp.maximum(shape, 1e-9) * pace * span


@jax.custom_jvp
def _at_its_rank(shape: Array, variate: Array) -> Array:
    """A gamma variate, which moves with its shape as its quantile does."""
    return variate


@_at_its_rank.defjvp
def _quantile_change(inputs: tuple, changes: tuple) -> tuple[Array, Array]:
    shape, variate = inputs
    # The series takes ever longer as the shape grows, and then the variate is all but normal.
    near, usual = shape < 100, (shape > 1e-9) & (variate > 1e-30)
    exact = jax.lax.random_gamma_grad(*(jnp.where(near & usual, each, 1) for each in inputs))
    slope = jnp.where(near, exact * usual, (1 + variate / jnp.maximum(shape, 1)) / 2)
    return variate, slope * changes[0]


def _shocks(shocks: Shocking, words: Words, span: Array, tilt: _Tilt) -> tuple[Array, Array, Array]:
    """Each defect's growth from all of a step's shocks; whether any came; and their score."""
    mean = span / shocks.gap
    room, growth = jax.lax.stop_gradient((mean * tilt.common, shocks.growth))

    def one_more(carry: tuple) -> tuple:
        number, used, count, total, level, slope = carry
        jump = jnp.where(used < room, exponential(words(number + 1)) * tilt.own, 0)
        level, slope = level + jnp.log1p(growth * jump), slope + jump / (1 + growth * jump)
        later = used + exponential(words(number + 2)[0])
        return number + 2, later, count + (used < room), total + jump, level, slope

    none, used = (
        jnp.zeros_like(tilt.own),
        exponential(words(_SHOCK_WORDS + 1)[0]).astype(room.dtype),
    )
    first = jnp.int32(_SHOCK_WORDS + 1), used, 0 * used, none, none, none
    _, _, count, total, level, slope = jax.lax.while_loop(
        lambda c: (c[1] < room).any(), one_more, first
    )
    tilt.counted(count, mean)
    tilt.saw(total, count)
    likelihood = count * jnp.log(jnp.maximum(mean, 1e-18)) - mean
    score = jnp.exp(likelihood - jax.lax.stop_gradient(likelihood))
    return jnp.expm1(jnp.minimum(level + (shocks.growth - growth) * slope, 40)), count > 0, score
