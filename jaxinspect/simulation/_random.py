"""Random numbers addressed by life, event and purpose, in place of a sequence.

Two lives with one key meet the same shocks whatever is done to them, which is what common random
numbers need. The hash is a few integer operations that XLA fuses with their consumer;
docs/performance.md compares it with JAX's own generators.
"""

from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

_GOLDEN = np.uint32(0x9E3779B9)
_GAP, _GROWTH, _FRESH, _SMALL_NOISE, _LARGE_NOISE, _PICK = range(6)
_PURPOSES = 8


def stream(seed: int, *path: int) -> np.ndarray:
    """Two words that name an independent block of lives."""
    return np.random.SeedSequence(seed, spawn_key=path).generate_state(2)


def substream(words: Any, index: Any) -> Array:
    """The stream of the index-th block within a stream, for use inside kernels."""
    return jnp.stack(_derive(words[0], words[1], jnp.asarray(index, jnp.uint32)))


class Draws(Protocol):
    """The chance in a batch of lives. Lives are on the last axis, defect slots on the first."""

    def gap(self, shocks: Array) -> Array:
        """Standard exponential: the wait for the next shock, after so many."""

    def growth(self, shocks: Array) -> Array:
        """Standard exponentials: each defect's growth at the shock of this number, from 1."""

    def fresh(self, repairs: Array) -> tuple[Array, Array]:
        """A uniform and standard exponentials: the defects after this repair, or at first for 0."""

    def noise(self, shocks: Array, visits: Array, large: Array) -> Array:
        """Standard normals: each defect's noise, so many regular visits after that shock."""


class HashedDraws(NamedTuple):
    """`Draws` from a 64-bit key for each life."""

    first: Array
    second: Array
    slots: int

    @classmethod
    def of(cls, words: Any, lanes: int, slots: int) -> "HashedDraws":
        return cls(*_derive(words[0], words[1], jnp.arange(lanes, dtype=jnp.uint32)), slots)

    def gap(self, shocks: Array) -> Array:
        return -jnp.log(_uniform(self._event(_GAP, shocks, 0)))

    def growth(self, shocks: Array) -> Array:
        return -jnp.log(self._per_slot(self._event(_GROWTH, shocks, 0)))

    def fresh(self, repairs: Array) -> tuple[Array, Array]:
        event = self._event(_FRESH, repairs, 0)
        return _uniform(event), -jnp.log(self._per_slot(event))

    def noise(self, shocks: Array, visits: Array, large: Array) -> Array:
        event = self._event(jnp.where(large, _LARGE_NOISE, _SMALL_NOISE), shocks, visits)
        return np.float32(np.sqrt(2)) * jax.lax.erf_inv(2 * self._per_slot(event) - 1)

    def pick(self, step: Array) -> Array:
        """A uniform that no rule of the model uses."""
        return _uniform(self._event(_PICK, step, 0))

    def _event(self, purpose: Any, major: Any, minor: Any) -> Array:
        major = jnp.asarray(major * _PURPOSES + purpose, jnp.uint32)
        minor = jnp.asarray(minor, jnp.uint32)
        return _mix(_mix(self.first + major * _GOLDEN) ^ (self.second + minor * _GOLDEN))

    def _per_slot(self, event: Array) -> Array:
        slot = jnp.arange(1, self.slots + 1, dtype=jnp.uint32)[:, None]
        return _uniform(_mix(event + slot * _GOLDEN))


def _derive(first: Array, second: Array, index: Array) -> tuple[Array, Array]:
    left = _mix(first + index * _GOLDEN)
    right = _mix(second ^ left)
    return _mix(left + right), right


def _mix(word: Array) -> Array:
    """A 32-bit bijection, with the constants of Wellons's public-domain "lowbias32"."""
    word = (word ^ (word >> 16)) * np.uint32(0x7FEB352D)
    word = (word ^ (word >> 15)) * np.uint32(0x846CA68B)
    return word ^ (word >> 16)


def _uniform(word: Array) -> Array:
    """Midpoints of 2²³ equal cells, so never 0 or 1."""
    cell = (word >> 9).astype(jnp.int32).astype(jnp.float32)
    return (cell + 0.5) * np.float32(2.0**-23)
