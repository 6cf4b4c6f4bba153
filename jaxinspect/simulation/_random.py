"""Random numbers addressed by life, event and purpose, in place of a sequence.

Two lives with one key meet the same shocks whatever is done to them, which is what common random
numbers need. The hash is a few integer operations that XLA fuses with their consumer;
docs/performance.md compares it with JAX's own generators.
"""

from collections.abc import Callable
from enum import IntEnum
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinspect.simulation._arrays import once
from jaxinspect.simulation._variates import exponential, normal, uniform

# Odd words from the fractions of the golden ratio and of √2: their multiples spread evenly.
_GOLDEN, _SILVER = np.uint32(0x9E3779B9), np.uint32(0x6A09E667)
_GAP, _GROWTH, _FRESH, _SMALL_NOISE, _LARGE_NOISE, _PICK, _WEAR, _TRAIT = range(8)
_PURPOSES = 8
# One address holds several draws for each slot, this far apart: more than there can be slots.
_STRIDE = 256


def stream(seed: int, *path: int) -> np.ndarray:
    """Two words that name an independent block of lives."""
    return np.random.SeedSequence(seed, spawn_key=path).generate_state(2)


def substream(words: Any, index: Any) -> Array:
    """The stream of the index-th block within a stream, for use inside kernels."""
    return jnp.stack(_derive(words[0], words[1], jnp.asarray(index, jnp.uint32)))


class Draws(NamedTuple):
    """The chance in a batch of lives, from a 64-bit key for each.

    Lives are on the last axis, and defect slots on the first.
    """

    first: Array
    second: Array
    slots: int

    @classmethod
    def of(cls, words: Any, lanes: int, slots: int) -> "Draws":
        return cls(*_derive(words[0], words[1], jnp.arange(lanes, dtype=jnp.uint32)), slots)

    def gap(self, shocks: Array) -> Array:
        """Standard exponential: the wait for the next shock, after so many."""
        return exponential(_mix(self._event(_GAP, shocks)))

    def growth(self, shocks: Array) -> Array:
        """Standard exponentials: each defect's growth at the shock of this number, from 1."""
        return exponential(self._per_slot(self._event(_GROWTH, shocks)))

    def fresh(self, renewals: Array) -> tuple[Array, Array]:
        """A uniform and standard exponentials: the defects' count and sizes after this renewal."""
        event = self._event(_FRESH, renewals)
        return once(uniform(_mix(event))), exponential(self._per_slot(event))

    def trait(self, renewals: Array, number: int) -> Array:
        """Standard normals: the scores of one trait of the defects after this renewal."""
        return once(normal(self._per_slot(self._event(_TRAIT, renewals), number)))

    def lasting(self, number: int) -> Array:
        """A standard normal that stays with the component."""
        return once(normal(_mix(self._event(_TRAIT, 0, _STRIDE + number))))

    def lot(self, renewals: Array, number: int) -> Array:
        """A uniform for the sampler's own choices at this renewal."""
        return once(uniform(_mix(self._event(_TRAIT, renewals, 1 + number))))

    def wear(self, renewals: Array, spans: Array) -> Callable[[Any], Array]:
        """Numbered arrays of words, for random growth in this span of time since that renewal."""
        return partial(self._per_slot, self._event(_WEAR, renewals, spans))

    def noise(self, epoch: Array, visits: Array, large: Array) -> Callable[[Any], Array]:
        """Numbered arrays of words for an inspection, so many regular visits into an epoch."""
        purpose = jnp.where(large, _LARGE_NOISE, _SMALL_NOISE)
        return partial(self._per_slot, self._event(purpose, epoch, visits))

    def pick(self, step: Array) -> Array:
        """A uniform that no rule of the model uses."""
        return once(uniform(_mix(self._event(_PICK, step))))

    def _event(self, purpose: Any, major: Any, minor: Any = 0) -> Array:
        major = jnp.asarray(major * _PURPOSES + purpose, jnp.uint32)
        minor = jnp.asarray(minor, jnp.uint32)
        return _mix(self.first + major * _GOLDEN) ^ (self.second + minor * _SILVER)

    def _per_slot(self, event: Array, number: Any = 0) -> Array:
        slot = jnp.arange(1, self.slots + 1, dtype=jnp.uint32)[:, None]
        return _mix(event + (slot + jnp.asarray(number * _STRIDE, jnp.uint32)) * _GOLDEN)


def _derive(first: Array, second: Array, index: Array) -> tuple[Array, Array]:
    left = _mix(first + index * _GOLDEN)
    right = _mix(second ^ left)
    return _mix(left + right), right


def _mix(word: Array) -> Array:
    """A 32-bit bijection, with the constants of Wellons's public-domain "lowbias32"."""
    word = (word ^ (word >> 16)) * np.uint32(0x7FEB352D)
    word = (word ^ (word >> 15)) * np.uint32(0x846CA68B)
    return word ^ (word >> 16)


class Purpose(IntEnum):
    """Each has its own random numbers, so a policy is scored on lives that no search saw."""

    SCORE, GRADIENT, DESCENT, RACE, STARTS, CALIBRATION, PICTURE, PILOT = range(8)
