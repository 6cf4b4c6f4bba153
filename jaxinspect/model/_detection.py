"""Curves of detection: the chance of finding a defect, by its size."""

from typing import Any, ClassVar

import numpy as np
import scipy

from jaxinspect.model._distribution import keys_in_words
from jaxinspect.model._numerics import Numbers, bounded_exp, logarithm, namespace, normal_tail
from jaxinspect.model._part import Part, derived, hosted, is_shipped, tag
from jaxinspect.model._record import checked, holding
from jaxinspect.support import Z_90, InputError, checks

# A user's curve is inverted between these logarithms of size, by so many halvings.
_LOG_SIZES, _HALVINGS = (-95.0, 95.0), 50


class DetectionCurve(Part):
    """Base of the curves. Your own needs its keys, as annotations, and `chance`."""

    _TAG, _NOUN = "curve", "curve"
    _MEMBERS: ClassVar[dict[str, Any]] = {}
    curve: str = tag()

    def chance(self, size: Numbers) -> Numbers:
        """The chance of a find, which rises with the size."""
        raise NotImplementedError(f"{type(self).__name__} must define chance(self, size).")

    def miss(self, size: Numbers) -> Numbers:
        """1 − chance. Ours avoid the rounding that would hide one miss in a billion."""
        return 1 - self.chance(size)

    def words(self, unit: str) -> str:
        """For the report."""
        return f"the {self.curve} curve of detection with {keys_in_words(self, {'size': unit})}"

    def _size_found(self, score: np.ndarray) -> np.ndarray:
        low, high = (np.full(score.shape, end) for end in _LOG_SIZES)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            enough = hosted(self.chance, np.exp(middle)) >= scipy.special.ndtr(score)
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        return np.exp(high)

    def _scaled(self, unit: Numbers) -> "DetectionCurve":
        return holding(_Own, inner=self, unit=unit)


class ExponentialCurve(DetectionCurve, name="exponential"):
    """1 − exp(−C/mean)."""

    mean: Numbers = checked(checks.positive, unit="size")

    def chance(self, size: Numbers) -> Numbers:
        return -namespace(self, size).expm1(-size / self.mean)

    def miss(self, size: Numbers) -> Numbers:
        return namespace(self, size).exp(-size / self.mean)

    def _size_found(self, score: np.ndarray) -> np.ndarray:
        return -self.mean * scipy.special.log_ndtr(-score)

    def _scaled(self, unit: Numbers) -> DetectionCurve:
        return holding(ExponentialCurve, mean=self.mean / unit)


class _Centred(DetectionCurve):
    """A curve in ln C, which is ½ at `a50`."""

    a50: Numbers = checked(checks.positive, unit="size")

    @derived
    def _log_a50(self) -> Numbers:
        return namespace(self).log(self.a50)


class LogisticCurve(_Centred, name="logistic"):
    """1 − 1/(1 + (C/a50)^slope).

    >>> round(float(LogisticCurve(a50=2, slope=3).chance(4.0)), 3)
    0.889
    """

    slope: Numbers = checked(checks.positive)

    def chance(self, size: Numbers) -> Numbers:
        return (size > 0) / (1 + self._odds_against(size))

    def miss(self, size: Numbers) -> Numbers:
        odds = self._odds_against(size)
        return namespace(odds).where(size > 0, odds / (1 + odds), 1)

    def _odds_against(self, size: Numbers) -> Numbers:
        return bounded_exp(self.slope * (self._log_a50 - logarithm(size)))

    def _size_found(self, score: np.ndarray) -> np.ndarray:
        log_odds = scipy.special.log_ndtr(score) - scipy.special.log_ndtr(-score)
        return self.a50 * np.exp(log_odds / self.slope)

    def _scaled(self, unit: Numbers) -> DetectionCurve:
        level = self._log_a50 - namespace(unit).log(unit)
        return holding(LogisticCurve, slope=self.slope, _log_a50=level)


class LogNormalCurve(_Centred, name="lognormal"):
    """The lognormal distribution function that is 0.5 at `a50` and 0.9 at `a90`."""

    a90: Numbers = checked(checks.positive, unit="size")

    def check(self) -> None:
        if self.a90 <= self.a50:
            raise InputError(
                f"a90 must be above a50, {self.a50:g}, but is {self.a90:g}. They are the sizes "
                "found 90% and 50% of the time; check that they are not swapped."
            )

    @derived
    def _spread(self) -> Numbers:
        return namespace(self).log(self.a90 / self.a50) / Z_90

    def chance(self, size: Numbers) -> Numbers:
        return self._both(size)[0]

    def miss(self, size: Numbers) -> Numbers:
        return self._both(size)[1]

    def _both(self, size: Numbers) -> tuple[Numbers, Numbers]:
        xp, score = namespace(self, size), (logarithm(size) - self._log_a50) / self._spread
        tail, likely = (size > 0) * normal_tail(abs(score)), (size > 0) & (score > 0)
        return xp.where(likely, 1 - tail, tail), xp.where(likely, tail, 1 - tail)

    def _size_found(self, score: np.ndarray) -> np.ndarray:
        return self.a50 * np.exp(self._spread * score)

    def _scaled(self, unit: Numbers) -> DetectionCurve:
        level = self._log_a50 - namespace(unit).log(unit)
        return holding(LogNormalCurve, _log_a50=level, _spread=self._spread)


class _Own(DetectionCurve):
    """A user's curve, worked out in the user's unit."""

    inner: Any
    unit: Numbers

    def chance(self, size: Numbers) -> Numbers:
        return hosted(self.inner.chance, size * self.unit)

    def miss(self, size: Numbers) -> Numbers:
        return hosted(self.inner.miss, size * self.unit)


def scaled_curve(curve: DetectionCurve | None, unit: Numbers) -> DetectionCurve | None:
    return curve and (type(curve) if is_shipped(curve) else DetectionCurve)._scaled(curve, unit)
