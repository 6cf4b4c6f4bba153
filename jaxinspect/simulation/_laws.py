"""Laws of growth in time. A new law is one class here, and one case of `law_of`.

A law maps each size to a position, along which a defect moves at a steady speed of its own. Time
to failure is then a division, and growth that blows up in finite time needs no special care.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxinspect.model import Growth, median
from jaxinspect.simulation._arrays import CEILING, TINY, any_in_batch, namespace
from jaxinspect.simulation._flaws import Draw, Flaws
from jaxinspect.simulation._quantities import bounded_exp, quantity_of
from jaxinspect.simulation._tilt import Proposal
from jaxinspect.simulation._variates import gamma, logarithm, symmetric_beta, uniform

Words = Callable[[Any], Array]
# An exponent this near 1 is taken to be this far from it, which no float32 result can show.
_LEAST_BEND = 1e-7
# Halvings of a span, to find when a gamma process crossed. What is left is 1/64 of the span, and
# the guess within it errs in the mean by the square of that.
_HALVINGS = 6
# Numbers of the words that the halvings use: beyond any that a gamma variate will ask for.
_BRIDGE_WORDS = 1000


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Law:
    """dC/dt = rate. Other laws override what differs."""

    rate: Any
    steady = True  # whether a defect's traits fix its whole course

    def speed(self, draw: Draw) -> Any:
        return draw("rate", self.rate)

    def moves(self, sizes: Any) -> Any:
        """Whether a defect of this size can grow."""
        return True

    def position(self, sizes: Any) -> Any:
        return sizes

    def size(self, position: Any) -> Any:
        return position

    def failure_time(self, flaws: Flaws) -> Any:
        """When each defect reaches its critical size, at its steady speed."""
        xp = namespace(flaws)
        remaining = (flaws.limit - flaws.position) / xp.maximum(flaws.speed, TINY)
        return xp.where(flaws.speed > 0, flaws.onset + remaining, CEILING)

    def size_at(self, flaws: Flaws, time: Any) -> Any:
        xp, moved = namespace(flaws), flaws.speed * (time - flaws.onset)
        return xp.where(moved > 0, self.size(flaws.position + moved), flaws.sizes)

    def advance(
        self, flaws: Flaws, time: Array, words: Words, proposal_for: Proposal
    ) -> tuple[Flaws, Any]:
        """The defects at `time`, and when each reaches its critical size: later if it has not."""
        reach = None if flaws.limit is None else self.failure_time(flaws)
        return flaws._replace(sizes=self.size_at(flaws, time)), reach


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Power(Law):
    """dC/dt ∝ C^(1 − bend). The position is ((C/reference)^bend − 1)/bend."""

    bend: Any
    reference: Any

    def moves(self, sizes: Any) -> Any:
        return (sizes > 0) | (self.bend > 2 * _LEAST_BEND)

    def position(self, sizes: Any) -> Any:
        xp = namespace(sizes)
        level = xp.where(sizes > 0, logarithm(sizes / self.reference), -CEILING)
        return xp.expm1(xp.minimum(self.bend * level, 60)) / self.bend

    def size(self, position: Any) -> Any:
        xp, base = namespace(position), self.bend * position
        # The series serves exponents near 1, where 1 + base would round.
        near = base * (1 - base * (1 / 2 - base * (1 / 3 - base / 4)))
        level = xp.where(abs(base) < 0.03, near, logarithm(1 + base))
        return xp.minimum(self.reference * bounded_exp(level / self.bend), CEILING)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Paris(Power):
    """A power law whose rate is multiplied by stress^m, the stress in units of its median."""

    stress: Any
    m: Any

    def speed(self, draw: Draw) -> Any:
        stress = draw("stress", self.stress)
        speed = bounded_exp(logarithm(draw("rate", self.rate)) + self.m * logarithm(stress))
        return namespace(speed).where(stress > 0, speed, 0)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Curve(Law):
    """A master curve. The position is its own time."""

    log_sizes: Any
    times: Any

    def moves(self, sizes: Any) -> Any:
        return sizes > 0

    def position(self, sizes: Any) -> Any:
        return _along(logarithm(sizes), self.log_sizes, self.times)

    def size(self, position: Any) -> Any:
        return bounded_exp(_along(position, self.times, self.log_sizes))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Gamma(Law):
    """Independent gamma increments, with mean speed·dt and variance variance·dt."""

    variance: Any
    steady = False

    def advance(
        self, flaws: Flaws, time: Array, words: Words, proposal_for: Proposal
    ) -> tuple[Flaws, Any]:
        span = jnp.maximum(time - flaws.onset, 0)
        shape = jnp.minimum(flaws.speed**2 / self.variance * span, 1e15)
        variate = proposal_for.scaled("wear", gamma(shape, words), shape)
        added = variate / jnp.maximum(shape, TINY) * flaws.speed * span
        sizes = jnp.minimum(flaws.sizes + added, CEILING)
        later = flaws._replace(sizes=sizes, position=sizes, onset=jnp.maximum(flaws.onset, time))
        if flaws.limit is None:
            return later, None
        crossed = (sizes >= flaws.limit) & (flaws.sizes < flaws.limit)
        needed = (flaws.limit - flaws.sizes) / jnp.maximum(added, TINY)
        fraction = jax.lax.cond(
            any_in_batch(crossed), lambda: _crossing(needed, shape, words), lambda: needed
        )
        return later, jnp.where(crossed, flaws.onset + fraction * span, CEILING)


def _crossing(needed: Array, shape: Array, words: Words) -> Array:
    """The share of a span after which a gamma process had made this share of its increment."""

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
    # A smooth process crosses in proportion, and a jumpy one at any time.
    jumpy = 1 / (1 + shape * length / 2)
    return start + length * (needed + jumpy * (uniform(words(_BRIDGE_WORDS)) - needed))


def _along(x: Any, xs: Any, ys: Any) -> Any:
    """Linear between the points, and on beyond the ends."""
    xp = namespace(x, xs)
    xs, ys = xp.asarray(xs), xp.asarray(ys)
    options = {"method": "scan_unrolled"} if xp is jnp else {}
    index = xp.searchsorted(xs[1:-1], x, **options) if len(xs) > 2 else 0
    slopes = xp.diff(ys) / xp.maximum(xp.diff(xs), TINY)
    return ys[index] + slopes[index] * (x - xs[index])


def law_of(growth: Growth, time: Any, size: Any, reference: Any, xp: Any) -> Law:
    """In units of `time` and `size`. Positions are most precise near the size `reference`."""
    log_time, log_reference = xp.log(time), xp.log(reference)

    def bend(exponent: Any) -> Any:
        return xp.where(abs(1 - exponent) < _LEAST_BEND, -_LEAST_BEND, 1 - exponent)

    match growth.law:
        case "power":
            factor = log_time + (growth.exponent - 1) * log_reference
            return Power(
                quantity_of(growth.rate, factor, xp), bend(growth.exponent), reference / size
            )
        case "paris":
            log_stress = xp.log(median(growth.stress_range, xp))
            geometry = 1.0 if growth.geometry is None else growth.geometry
            log_intensity = log_stress + xp.log(geometry) + (math.log(math.pi) + log_reference) / 2
            factor = log_time + xp.log(growth.cycles) + growth.m * log_intensity - log_reference
            stress = quantity_of(growth.stress_range, -log_stress, xp)
            rate = quantity_of(growth.c, factor, xp)
            return Paris(rate, bend(growth.m / 2), reference / size, stress, growth.m)
        case "curve":
            speed = quantity_of(1.0 if growth.speed is None else growth.speed, 0.0, xp)
            times = xp.asarray(growth.times) - growth.times[0]
            return Curve(speed, xp.log(xp.asarray(growth.sizes) / size), times / time)
    rate = quantity_of(growth.rate, log_time - xp.log(size), xp)
    if growth.law == "gamma":
        return Gamma(rate, xp.maximum(growth.variance_rate * time / size**2, TINY))
    return Law(rate)
