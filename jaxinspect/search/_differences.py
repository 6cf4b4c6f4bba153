"""Slopes from pairs of lives, each pair under a policy shaken in a direction of its own.

A change to one wait shifts every later inspection, so a fork at one wait is as noisy as a change to
them all, for a small part of the signal. Differences of whole policies win there. They also see
what has no density: counts of finds, dates on a step, and the last date.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinspect import simulation
from jaxinspect.gradients import cost_change
from jaxinspect.search._coordinates import Point, Setup, policy_at
from jaxinspect.search._descent import priced
from jaxinspect.simulation import Draws, Dynamics, Life, once

# The shake's standard deviation: a base that keeps the variance down, plus a share of the softness.
_SHAKE, _SHAKE_OF_SOFTNESS = 0.05, 0.35
# The cost bends more sharply along thresholds and memory, so they are shaken less.
_RULES_SHARE = 0.65
# The share of a wait's shake, in variance, that it has in common with its row and column.
_COMMON = 0.3
# On a step, a shake of this many steps reaches the dates on either side.
_STEPS_SHAKEN, _MOST_SHAKE = 0.3, 0.4


def differences(
    dynamics: Dynamics,
    setup: Setup,
    point: Point,
    words: Array,
    lanes: int,
    softness: Array,
    risk_price: Array,
) -> tuple[Point, Life]:
    """Samples of the slope of a smoothed cost, with pairs on the last axis; and all the lives."""
    draws = Draws.of(words, lanes, dynamics.slots)
    direction, shake = _direction(draws, point), _shake(dynamics, setup, point, softness)

    def both_ways(at: Array, size: Array, along: Array) -> Array:
        return at[..., None] + size[..., None] * jnp.concatenate([along, -along], axis=-1)

    thresholds = policy_at(setup, jax.tree.map(both_ways, point, shake, direction))
    thresholds = thresholds._replace(values=once(thresholds.values))
    twice = Draws(jnp.tile(draws.first, 2), jnp.tile(draws.second, 2), draws.slots)
    born = simulation.start(dynamics, thresholds, twice, 2 * lanes)
    lives = simulation.finish(dynamics, thresholds, twice, born)
    outcome = simulation.outcome_of(dynamics, lives)
    outcome = outcome._replace(failure_probability=priced(risk_price, risks_of(dynamics, lives)))
    ahead, behind = (
        jax.tree.map(lambda leaf, half=half: leaf[half], outcome)
        for half in (slice(lanes), slice(lanes, None))
    )
    change = once(cost_change(dynamics, ahead, behind, 1.0) / 2)
    return jax.tree.map(
        lambda along, size: along * change / size[..., None], direction, shake
    ), lives


def risks_of(dynamics: Dynamics, lives: Life) -> Array:
    """Over the life; and, with periods, of a first failure before the start and in each."""
    whole = simulation.outcome_of(dynamics, lives).failure_probability[None]
    if dynamics.periods is None:
        return whole
    return jnp.vstack([whole, simulation.first_failures(dynamics, lives)])


def _direction(draws: Draws, point: Point) -> Point:
    """Of variance 1. Waits move partly by rows and columns, so those that few lives use follow."""
    used = 0

    def uniform(*shape: int) -> Array:
        nonlocal used
        count = int(np.prod(shape))
        used += count
        picks = draws.pick(jnp.arange(used - count, used)[:, None])
        return ((2 * picks - 1) * 3**0.5).reshape(*shape, -1)

    if point.waits is None:
        return Point(uniform(*point.values.shape))
    ages, scores = point.waits.shape
    shared = (uniform(ages, 1) + uniform(1, scores)) * np.sqrt(_COMMON / 2)
    waits = shared + np.sqrt(1 - _COMMON) * uniform(ages, scores)
    return Point(uniform(*point.values.shape), uniform(), waits, uniform())


def _shake(dynamics: Dynamics, setup: Setup, point: Point, softness: Array) -> Point:
    size = _SHAKE + _SHAKE_OF_SOFTNESS * softness
    shake = jax.tree.map(lambda leaf: jnp.full_like(leaf, size), point)
    shake = shake._replace(values=shake.values * _RULES_SHARE)
    if point.waits is None:
        return shake
    shake = shake._replace(memory=shake.memory * _RULES_SHARE)
    if dynamics.step is None:
        return shake
    reach = _STEPS_SHAKEN * dynamics.step
    return shake._replace(
        waits=jnp.clip(reach * jnp.exp(-point.waits), size, jnp.maximum(size, _MOST_SHAKE)),
        until=jnp.maximum(reach / setup.span, size),
    )
