"""The rules of the model, each once. The simulator and the smoothed cost both apply these."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxinspect.simulation._dynamics import CEILING, Dynamics, Population

CONTINUE, ESCALATE, REPAIR, STOP = range(4)
ACTIONS = ("continue", "escalate", "repair", "stop")


def new_defects(population: Population, uniform: Array, exponentials: Array) -> Array:
    """Sizes of shape (slots, lives). An empty slot holds 0."""
    present = uniform < population.present[:, None]
    return jnp.where(present, population.mean_size * exponentials, 0)


def grown(sizes: Array, growth: Array) -> Array:
    return jnp.minimum(sizes * (1 + growth), CEILING)


def indicated(sizes: Array, spread: Array, smallest: Array, noise: Array) -> Array:
    """Each defect's part of the reading: its indicated size, or 0 if it is not detected."""
    size = jnp.minimum(sizes * jnp.exp(jnp.minimum(spread * noise, 80)), CEILING)
    return jnp.where(size >= smallest, size, 0)


def action_for(
    reading: Any, large: Any, stop: Any, repair: Any, escalate: Any, xp: Any = jnp
) -> Any:
    after_large = xp.where(reading > stop, STOP, xp.where(reading > repair, REPAIR, CONTINUE))
    return xp.where(large, after_large, xp.where(reading > escalate, ESCALATE, CONTINUE))


def regular_time(dynamics: Dynamics, anchor: Array, number: Array) -> Array:
    """When the calendar's inspection of this number, from 1, is due; 2 if past the horizon."""
    time = anchor + number * dynamics.interval
    # From time 0 the count is exact, so rounding cannot put an inspection at the horizon.
    held = jnp.where(anchor == 0, number <= dynamics.planned, time < 1)
    return jnp.where(held, jnp.minimum(time, 1), 2)


def discount(dynamics: Dynamics, time: Array) -> Array:
    return jnp.exp(-dynamics.discount_rate * time)


def discounted_span(dynamics: Dynamics, start: Any, end: Any) -> Array:
    """∫ e^(−rate·t) dt."""
    return (
        discount(dynamics, start) * (end - start) * _decay(dynamics.discount_rate * (end - start))
    )


def lost_profit(dynamics: Dynamics, end: Array) -> Array:
    """The discounted profit that a life gives up by ending before the horizon."""
    return dynamics.profit * discounted_span(dynamics, end, 1)


def background_failure_cost(dynamics: Dynamics, end: Array) -> Array:
    """The discounted cost, from 0 to `end`, of the hazard that owes nothing to defects."""
    exponent = dynamics.discount_rate * end
    small = exponent < 0.02
    near, far = jnp.where(small, exponent, 0), jnp.where(small, 1, exponent)
    series = 1 / 2 - near * (1 / 3 - near * (1 / 8 - near * (1 / 30 - near / 144)))
    ramp = end**2 * jnp.where(small, series, (_decay(far) - jnp.exp(-far)) / far)
    return dynamics.failure[0] * discounted_span(dynamics, 0, end) + dynamics.failure[1] * ramp


def hazard_rate(dynamics: Dynamics, time: Array, total_size: Array) -> Array:
    base, ageing, per_size = dynamics.hazard
    return base + ageing * time + per_size * total_size


def failure_probability(dynamics: Dynamics, end: Array, exposure: Array) -> Array:
    """1 − exp(−∫λ) from 0 to `end`, where `exposure` is ∫ΣC dt."""
    base, ageing, per_size = dynamics.hazard
    return -jnp.expm1(-(base * end + ageing * end**2 / 2 + per_size * exposure))


def _decay(exponent: Array) -> Array:
    """(1 − e^(−x))/x, which is 1 at 0."""
    tiny = exponent < 1e-6
    safe = jnp.where(tiny, 1, exponent)
    return jnp.where(tiny, 1 - exponent / 2, -jnp.expm1(-safe) / safe)
