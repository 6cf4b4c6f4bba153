"""Random words into float32 variates.

XLA's own logarithm and inverse error function guard against cases that cannot arise here, and
would take most of the simulator's time. The polynomials are least-squares fits at Chebyshev nodes.
"""

from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

# ln(1 + f)/f for 1 + f between √½ and √2, to 2e-7, from the constant term up.
_LOGARITHM = (
    *(1.0, -0.500003631, 0.333351141, -0.249700717),
    *(0.19898565, -0.172470133, 0.162341898, -0.101340568),
)
# √2·erfinv(x)/x in terms of √(−ln(1 − x²))/2 − 1, to 1e-5.
_QUANTILE = (
    *(2.6287028, 2.5834859, 0.63902645, -0.79983988, 0.28885524, 0.5368453, -0.49896142),
    *(-0.35755424, 0.49275747, 0.1595178, -0.27501871, -0.03397323, 0.066443183),
)
_ROOT_HALF_BITS = np.float32(np.sqrt(0.5)).view(np.int32)


def uniform(word: Array) -> Array:
    """Midpoints of 2²³ equal cells, so never 0 or 1."""
    cell = (word >> 9).astype(jnp.int32).astype(jnp.float32)
    return (cell + 0.5) * 2.0**-23


def exponential(word: Array) -> Array:
    return -quick_log(uniform(word))


def normal(word: Array) -> Array:
    x = 2 * uniform(word) - 1
    depth = jnp.sqrt(-quick_log((1 - x) * (1 + x)))
    return x * _polynomial(_QUANTILE, depth / 2 - 1)


def quick_log(x: Array) -> Array:
    """ln x for a positive, normal float32. Anything else gives some finite number."""
    bits = jax.lax.bitcast_convert_type(x, jnp.int32)
    power = (bits - _ROOT_HALF_BITS) >> 23
    rest = jax.lax.bitcast_convert_type(bits - (power << 23), jnp.float32) - 1
    return power.astype(jnp.float32) * np.float32(np.log(2)) + rest * _polynomial(_LOGARITHM, rest)


def _polynomial(coefficients: Sequence[Any], x: Array) -> Array:
    """By Estrin's scheme, whose short chains keep the processor busier than Horner's long one."""
    if len(coefficients) == 1:
        return coefficients[0]
    pairs = zip_longest(coefficients[::2], coefficients[1::2])
    return _polynomial([low if high is None else low + high * x for low, high in pairs], x * x)
