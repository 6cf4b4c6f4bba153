"""Defects carried through time by a law of growth, and when they reach their critical sizes."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxinspect.model import CEILING, TINY, GrowthLaw, Numbers, Wear, namespace
from jaxinspect.simulation._arrays import any_in_batch
from jaxinspect.simulation._flaws import Flaws
from jaxinspect.simulation._tilt import Proposal
from jaxinspect.simulation._variates import gamma, symmetric_beta, uniform

Words = Callable[[Any], Array]
# Halvings of a span, to find when random growth crossed. What is left is 1/64 of the span, and the
# guess within it errs in the mean by the square of that.
_HALVINGS = 6
# The numbers of the words that each variate of a span may use, and the first of the halvings'.
_VARIATE_WORDS, _BRIDGE_WORDS = 100, 1000
_MOST_SHAPE = 1e15


def failure_time(flaws: Flaws) -> Numbers:
    """When each defect reaches its critical size, at its steady pace."""
    xp = namespace(flaws)
    remaining = (flaws.limit - flaws.position) / xp.maximum(flaws.speed, TINY)
    return xp.where(flaws.speed > 0, flaws.onset + remaining, CEILING)


def size_at(law: GrowthLaw, flaws: Flaws, time: Numbers) -> Numbers:
    xp, moved = namespace(flaws), flaws.speed * (time - flaws.onset)
    return xp.where(moved > 0, law.size(flaws.position + moved), flaws.sizes)


def aged(law: Any, flaws: Flaws, time: Numbers, wear: Wear) -> tuple[Flaws, Numbers]:
    """The defects at `time`, on the host too; and their gain of position, if that is random."""
    if law.steady:
        return flaws._replace(sizes=size_at(law, flaws, time)), None
    xp = namespace(flaws)
    gain = law.gain(flaws.speed, xp.maximum(time - flaws.onset, 0), wear)
    position = xp.minimum(law.position(flaws.sizes) + gain, CEILING)
    sizes, onset = (
        xp.where(gain > 0, law.size(position), flaws.sizes),
        xp.maximum(flaws.onset, time),
    )
    return flaws._replace(sizes=sizes, position=position, onset=onset), gain


def advance(
    law: Any, flaws: Flaws, time: Array, words: Words, proposal: Proposal
) -> tuple[Flaws, Array | None]:
    """The defects at `time`, and when each reaches its critical size: later if it has not."""
    later, gain = aged(law, flaws, time, _Wear(words, proposal))
    if flaws.limit is None or law.steady:
        return later, None if flaws.limit is None else failure_time(flaws)
    start, span = law.position(flaws.sizes), later.onset - flaws.onset
    crossed = (later.position >= flaws.limit) & (start < flaws.limit)
    needed = (flaws.limit - start) / jnp.maximum(gain, TINY)
    shape = jnp.minimum(flaws.speed**2 / law.variance(flaws.speed) * span, _MOST_SHAPE)
    fraction = jax.lax.cond(
        any_in_batch(crossed), lambda: _crossing(needed, shape, words), lambda: needed
    )
    return later, jnp.where(crossed, flaws.onset + fraction * span, CEILING)


class _Wear:
    def __init__(self, words: Words, proposal: Proposal) -> None:
        self._words, self._proposal, self._used = words, proposal, 0

    def gamma(self, shape: Array, pace: Array, span: Array) -> Array:
        first, shape = self._used, jnp.minimum(shape, _MOST_SHAPE)
        self._used += _VARIATE_WORDS
        variate = gamma(shape, lambda number: self._words(first + number))
        variate = self._proposal.scaled("wear", variate, shape)
        return variate / jnp.maximum(shape, TINY) * pace * span


def _crossing(needed: Array, shape: Array, words: Words) -> Array:
    """The share of a span after which growth had made this share of its gain.

    It halves the bridge of a gamma process, which for another random law has the right variance.
    """

    def halve(level: Array, carry: tuple) -> tuple:
        start, length, needed = carry
        number, length = _BRIDGE_WORDS + 2 * level, length / 2
        early = symmetric_beta(shape * length, words(number + 1), words(number + 2))
        soon = needed <= early
        needed = jnp.where(soon, needed, needed - early)
        needed /= jnp.maximum(jnp.where(soon, early, 1 - early), TINY)
        return jnp.where(soon, start, start + length), length, jnp.clip(needed, TINY, 1)

    first = jnp.zeros_like(needed), jnp.ones((), needed.dtype), jnp.minimum(needed, 1)
    start, length, needed = jax.lax.fori_loop(0, _HALVINGS, halve, first)
    return start + length * crossing_within(needed, shape * length, uniform(words(_BRIDGE_WORDS)))


def crossing_within(needed: Array, shape: Array, lot: Array) -> Array:
    """A guess for a short span: a smooth process crosses in proportion, a jumpy one at any time."""
    return needed + 1 / (1 + shape / 2) * (lot - needed)
