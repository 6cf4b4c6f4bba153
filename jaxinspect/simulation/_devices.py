"""What devices make of defects. A new device is one class here, and one case of `device_of`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinspect.model import Detection, Device, output_of
from jaxinspect.simulation._arrays import CEILING, namespace
from jaxinspect.simulation._flaws import Flaws
from jaxinspect.simulation._quantities import bounded_exp, normal_tail
from jaxinspect.simulation._tilt import Proposal
from jaxinspect.simulation._variates import logarithm, normal, uniform
from jaxinspect.support import is_traced

Words = Callable[[Any], Array]
# The standard normal score that 90% fall below.
_SCORE_90 = 1.2815515655446004
_SCATTER, _ERROR, _FIND, _FALSE_CALL = range(4)


class ExponentialCurve(NamedTuple):
    mean: Any

    def chance(self, sizes: Any) -> Any:
        return -namespace(sizes).expm1(-sizes / self.mean)

    def miss(self, sizes: Any) -> Any:
        """1 − chance, without the rounding that would hide one miss in a billion."""
        return namespace(sizes).exp(-sizes / self.mean)


class LogisticCurve(NamedTuple):
    log_a50: Any
    slope: Any

    def chance(self, sizes: Any) -> Any:
        return (sizes > 0) / (1 + self._odds_against(sizes))

    def miss(self, sizes: Any) -> Any:
        odds = self._odds_against(sizes)
        return namespace(sizes).where(sizes > 0, odds / (1 + odds), 1)

    def _odds_against(self, sizes: Any) -> Any:
        return bounded_exp(self.slope * (self.log_a50 - logarithm(sizes)))


class LognormalCurve(NamedTuple):
    log_a50: Any
    spread: Any

    def chance(self, sizes: Any) -> Any:
        return self._both(sizes)[0]

    def miss(self, sizes: Any) -> Any:
        return self._both(sizes)[1]

    def _both(self, sizes: Any) -> tuple[Any, Any]:
        xp, score = namespace(sizes), (logarithm(sizes) - self.log_a50) / self.spread
        tail, likely = (sizes > 0) * normal_tail(abs(score)), (sizes > 0) & (score > 0)
        return xp.where(likely, 1 - tail, tail), xp.where(likely, tail, 1 - tail)


class Signal(NamedTuple):
    """The paper's device indicates C·exp(spread·Z), and reports it if it is at least `smallest`."""

    spread: Any
    smallest: Any

    def look(
        self, flaws: Flaws, words: Words, proposal_for: Proposal, used: Array
    ) -> tuple[Any, Any]:
        """Each defect's part of the reading, and a part that no defect explains, if any."""
        score = proposal_for.noise("scatter", normal(words(_SCATTER)), used)
        size = jnp.minimum(flaws.sizes * jnp.exp(jnp.minimum(self.spread * score, 80)), CEILING)
        return jnp.where(size >= self.smallest, size, 0), None


class Sizing(NamedTuple):
    """Finds by `curve`, or always, and measures max(0, C·exp(scatter·Z) + error·Z′)."""

    curve: Any
    scatter: Any
    error: Any

    def look(
        self, flaws: Flaws, words: Words, proposal_for: Proposal, used: Array
    ) -> tuple[Any, Any]:
        size = flaws.sizes
        if self.scatter is not None:
            size *= bounded_exp(
                self.scatter * proposal_for.noise("scatter", normal(words(_SCATTER)), used)
            )
        if self.error is not None:
            size += self.error * proposal_for.noise("error", normal(words(_ERROR)), used)
        found = _found(self.curve, flaws, words, proposal_for, used)
        return jnp.where(found, jnp.clip(size, 0, CEILING), 0), None


class HitMiss(NamedTuple):
    """Counts its finds."""

    curve: Any
    false_calls: Any

    def look(
        self, flaws: Flaws, words: Words, proposal_for: Proposal, used: Array
    ) -> tuple[Any, Any]:
        parts = _found(self.curve, flaws, words, proposal_for, used).astype(flaws.sizes.dtype)
        if self.false_calls is None:
            return parts, None
        return parts, (uniform(words(_FALSE_CALL)[0]) < self.false_calls).astype(parts.dtype)


def _found(curve: Any, flaws: Flaws, words: Words, proposal_for: Proposal, used: Array) -> Array:
    if curve is None:
        return flaws.present
    chances = curve.chance(flaws.sizes), curve.miss(flaws.sizes)
    return flaws.present & proposal_for.finds(uniform(words(_FIND)), *chances, used)


def indicated_size(device: Device, signal: Any) -> Any:
    """The size whose median signal this is."""
    xp = jnp if is_traced((device, signal)) else np
    level = xp.log(xp.where(signal == 0, 1.0, signal))
    exponent = xp.minimum((level - device.intercept) / device.slope, 200.0)
    return xp.where(signal == 0, 0.0, xp.exp(exponent))[()]


def smallest_size(device: Device) -> Any:
    """The indicated size of a signal at the detection threshold."""
    return indicated_size(device, device.threshold)


def curve_of(detection: Detection | None, size: Any, xp: Any) -> Any:
    if detection is None:
        return None
    if detection.curve == "exponential":
        return ExponentialCurve(detection.mean / size)
    log_a50 = xp.log(detection.a50 / size)
    if detection.curve == "logistic":
        return LogisticCurve(log_a50, detection.slope)
    return LognormalCurve(log_a50, xp.log(detection.a90 / detection.a50) / _SCORE_90)


def device_of(device: Device, size: Any, xp: Any) -> Any:
    """In units of `size`."""
    curve = curve_of(device.detection, size, xp)
    match output_of(device):
        case "signal":
            spread = xp.maximum(device.noise / device.slope, 1e-12)
            return Signal(spread, smallest_size(device) / size)
        case "size":
            error = None if device.sizing_error is None else device.sizing_error / size
            return Sizing(curve, device.sizing_scatter, error)
    return HitMiss(curve, device.false_calls)
