"""Random words into float32 variates.

XLA's own inverse error function guards against cases that cannot arise here, and is slow. Our
polynomials are least-squares fits at Chebyshev nodes.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxinspect.model import TINY, logarithm, polynomial, quick_log
from jaxinspect.simulation._arrays import any_in_batch

# √2·erfinv(x)/x in terms of √(−ln(1 − x²))/2 − 1, to 1e-5.
_QUANTILE = (
    *(2.6287028, 2.5834859, 0.63902645, -0.79983988, 0.28885524, 0.5368453, -0.49896142),
    *(-0.35755424, 0.49275747, 0.1595178, -0.27501871, -0.03397323, 0.066443183),
)
# sin(πx/2)/x in terms of x², by Taylor's series, to 4e-6.
_SINE = (1.57079633, -0.645964098, 0.0796926262, -0.00468175414, 0.000160441185)


def uniform(word: Array) -> Array:
    """Midpoints of 2²³ equal cells, so never 0 or 1."""
    cell = (word >> 9).astype(jnp.int32).astype(jnp.float32)
    return (cell + 0.5) * 2.0**-23


def exponential(word: Array) -> Array:
    return -quick_log(uniform(word))


def normal(word: Array) -> Array:
    x = 2 * uniform(word) - 1
    depth = jnp.sqrt(-quick_log((1 - x) * (1 + x)))
    return x * polynomial(_QUANTILE, depth / 2 - 1)


def gamma(shape: Array, words: Callable[[Any], Array]) -> Array:
    """Standard gamma variates of any shape, 0 included, from numbered arrays of words.

    By the rejection method of Marsaglia and Tsang (2000) for shape + 1. Its first try is nearly
    always kept, so lives on common random numbers stay close when their shapes differ a little.
    """
    centre = shape + 2 / 3
    width = jax.lax.rsqrt(9 * centre)

    def attempt(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        number, found = carry
        y = width * normal(words(2 * number + 1))
        # The series spares a cancellation that grows with the shape.
        series = -(y**4) * (1 / 4 - y * (1 / 5 - y * (1 / 6 - y / 7)))
        direct = logarithm(1 + y) - y * (1 - y * (1 / 2 - y / 3))
        level = 3 * centre * jnp.where(abs(y) < 0.15, series, direct)
        kept = (y > -1) & (-exponential(words(2 * number + 2)) < level)
        return number + 1, jnp.where(kept & (found < 0), centre * (1 + y) ** 3, found)

    first = jnp.int32(0), jnp.where(shape > 0, -1, 0).astype(shape.dtype)
    _, found = jax.lax.while_loop(lambda carry: any_in_batch(carry[1] < 0), attempt, first)
    return found * jnp.exp(-exponential(words(0)) / jnp.maximum(shape, TINY))


def symmetric_beta(shape: Array, radius: Array, angle: Array) -> Array:
    """Beta(shape, shape) from two words, by way of Student's t in Bailey's (1994) polar form."""
    reach = jnp.expm1(jnp.minimum(exponential(radius) / jnp.maximum(shape, TINY), 60))
    phase = 2 * uniform(angle) - 1
    sine = phase * polynomial(_SINE, phase**2)
    squared = reach * sine**2
    return (1 + jnp.sign(sine) * jnp.sqrt(squared / (1 + squared))) / 2
