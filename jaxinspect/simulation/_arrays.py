"""Array helpers for batches of lives. Lives are on the last axis, and defect slots before it."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_batching import custom_vmap

# A few float32 roundings of a time, in horizons.
TIME_ROUNDING = 3e-7
# Options of XLA on a CPU that nearly halve the time to compile.
QUICK_TO_COMPILE = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 1}


def select(condition: Array, chosen: Any, other: Any) -> Any:
    """`where` for two pytrees of one structure."""
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), chosen, other)


def once(values: Array) -> Array:
    """The same numbers, which XLA will work out once and store.

    On CPU it repeats any cheap chain of operations for each use of its result, however long the
    chain, and ignores optimisation barriers. It does not repeat a division, here by 1.
    """
    return values / (values == values).astype(values.dtype)


@custom_vmap
def any_in_batch(flags: Array) -> Array:
    """One answer for a whole vmapped batch, so that a loop or cond on it is not masked."""
    return jnp.any(flags)


@any_in_batch.def_vmap
def _any_across_batches(size: int, batched: Any, flags: Array) -> tuple[Array, bool]:
    return any_in_batch(flags), False
