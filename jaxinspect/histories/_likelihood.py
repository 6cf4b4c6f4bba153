"""How likely a finding is, given the defect's size. Sizes are in the kernels' units."""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy

from jaxinspect.histories._history import NOTHING, UNSIZED
from jaxinspect.simulation import TINY, HitMiss, Signal

# The logarithm of a chance of 0. It is finite so that it can be tempered.
IMPOSSIBLE = -1e12
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
_LOG_ROOT_2PI = math.log(2 * math.pi) / 2


class Observation(NamedTuple):
    """What a `device` made of one defect: a size, NOTHING or UNSIZED.

    An exact gauge is given the error `least_error`. `false_calls` is the chance that a find is
    reported for the defect whatever its size.
    """

    device: Any
    value: float
    row: int
    least_error: float
    false_calls: float = 0.0

    @property
    def measured(self) -> bool:
        return 0 < self.value < UNSIZED

    @property
    def noise(self) -> float:
        """About the standard deviation of the reading."""
        scatter, error = self._errors
        return math.hypot(scatter * self.value, error)

    @property
    def cost(self) -> float:
        """The work of bringing it in, where a find or a miss counts 1."""
        if not self.measured:
            return 1
        scatter, error = self._errors
        return 8 if error == self.least_error else 5 if scatter and error else 2

    @property
    def _errors(self) -> tuple[float, float]:
        if isinstance(self.device, Signal):
            return float(self.device.spread), 0.0
        scatter, error = float(self.device.scatter or 0), float(self.device.error or 0)
        return scatter, error if scatter or error else self.least_error

    @property
    def log_likelihood_of_none(self) -> float:
        """If there is no defect."""
        chance = 1 - self.false_calls if self.value == NOTHING else self.false_calls
        return math.log(chance) if chance else -math.inf

    def log_likelihood(self, sizes: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            return np.fmax(self._exactly(sizes), IMPOSSIBLE)

    def _exactly(self, sizes: np.ndarray) -> np.ndarray:
        device, side = self.device, 1 if self.value == UNSIZED else -1
        if isinstance(device, Signal):
            if self.measured:
                return _log_density(self.value, sizes, *self._errors)
            level = np.log(np.maximum(sizes, TINY) / max(device.smallest, 2 * TINY))
            return scipy.special.log_ndtr(side * level / device.spread)
        curve = device.curve
        if isinstance(device, HitMiss):
            if side < 0:
                return np.log((curve.miss(sizes) if curve else 0 * sizes) * (1 - self.false_calls))
            chance = curve.chance(sizes) if curve else np.ones_like(sizes)
            return np.log(chance + (1 - chance) * self.false_calls)
        found = 0.0 if curve is None else np.log(curve.chance(sizes))
        if self.measured:
            return found + _log_density(self.value, sizes, *self._errors)
        # A find whose reading comes out at 0 or under counts as none.
        error = self._errors[1] or self.least_error
        reads = found + scipy.special.log_ndtr(side * sizes / error)
        return (
            reads if side > 0 or curve is None else np.logaddexp(np.log(curve.miss(sizes)), reads)
        )


def _log_density(reading: float, sizes: np.ndarray, scatter: float, error: float) -> np.ndarray:
    """Of C·exp(scatter·Z) + error·Z′."""

    def by_error(size: np.ndarray) -> np.ndarray:
        return -(((reading - size) / error) ** 2) / 2 - (math.log(error) + _LOG_ROOT_2PI)

    def by_scatter(part: float, size: np.ndarray) -> np.ndarray:
        if part <= 0:
            return np.full(size.shape, -np.inf)
        level = np.log(size / part) / scatter
        return -(level**2) / 2 - (math.log(scatter * part) + _LOG_ROOT_2PI)

    if not scatter or not error:
        return by_scatter(reading, sizes) if scatter else by_error(sizes)
    # Quadrature is over the narrower noise, across which the other's density is smooth.
    wide, terms = scatter * sizes > error, np.empty((len(_NODES), *sizes.shape))
    large, small = sizes[wide], sizes[~wide]
    for term, node in zip(terms, _NODES, strict=True):
        term[wide] = by_scatter(reading - error * node, large)
        term[~wide] = by_error(small * math.exp(scatter * node))
    top = terms.max(axis=0)
    return top + np.log(np.tensordot(_WEIGHTS / _WEIGHTS.sum(), np.exp(terms - top), 1))
