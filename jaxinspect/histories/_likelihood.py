"""How likely a finding is, given the defect's size. Sizes are in the kernels' units."""

import math
from typing import NamedTuple

import numpy as np
import scipy

from jaxinspect.model import NOTHING, UNSIZED, Device, Distribution

# The logarithm of a chance of 0. It is finite so that it can be tempered.
IMPOSSIBLE = -1e12
# For being on the wrong side of the critical size: as bad as missing the whole reading, and no
# worse, so that tempering can still lead the particles across.
_WRONG_SIDE = -5e5
# No critical size lies beyond this normal score, and a change of units rounds by less than this.
_FARTHEST, _ROUNDING = 8.0, 1e-9
# A blur of this share of the critical size's spread moves its density by 2% at four deviations.
_FINE = 0.05
# A critical size is narrow under this coefficient of variation, and has so many quantiles tabled.
_NARROW, _QUANTILES = 2e-3, 321


class Observation(NamedTuple):
    """What a `device` made of one defect: a size, NOTHING or UNSIZED.

    An exact gauge is given the error `least_error`. `false_calls` is the chance that a find is
    reported for the defect whatever its size. A device reports nothing under 0, so the losses of a
    thick wall are raised by `lift`, as the `value` has been.

    `failed` is None unless the reading settles that. Failed defects pile up `gap` errors above the
    reading, if it is not 0. `pile` has their log density there, and a term for the sound ones.
    """

    device: Device
    value: float
    row: int
    least_error: float
    false_calls: float = 0.0
    lift: float = 0.0
    failed: bool | None = None
    gap: float = 0.0
    pile: tuple[float, float] | None = None

    @property
    def measured(self) -> bool:
        return 0 < self.value < UNSIZED

    @property
    def noise(self) -> float:
        """About the standard deviation of the reading."""
        return self.device.error_at(self.value) or self.least_error

    @property
    def cost(self) -> float:
        """The work of bringing it in, where a find or a miss counts 1."""
        if not self.measured:
            return 1
        both = self.device.sizing_scatter and self.device.sizing_error
        return 8 if not self.device.error_at(self.value) else 5 if both else 2

    @property
    def log_likelihood_of_none(self) -> float:
        """If there is no defect."""
        chance = 1 - self.false_calls if self.value == NOTHING else self.false_calls
        return math.log(chance) if chance else -math.inf

    def beside(self, critical: Distribution, stops: bool) -> "Observation":
        """Where a failure does not show. If growth `stops` at it, defects pile up at that size.

        The error given to an exact gauge must not let them pass for sound ones, nor the reverse.
        """
        if not self.measured:
            return self
        scores = np.array([-_FARTHEST, -0.5, 0.5, _FARTHEST])
        least, low, high, most = (critical.at(scores) + self.lift) * np.full(4, 1 - _ROUNDING)
        if error := self.device.error_at(max(least, self.value)):
            piled = stops and self.value < least == most
            return self._replace(gap=(least - self.value) / error) if piled else self
        # A user's device may have noise that `error_at` does not tell of.
        size, coarser = np.array([self.value]), self._replace(least_error=2 * self.least_error)
        if self.log_likelihood(size) == coarser.log_likelihood(size):
            return self
        if not least <= self.value < most:
            return self._replace(failed=bool(self.value >= most))
        if stops and high - low < _NARROW * low:
            return self._piled(critical)
        return self._replace(least_error=min(self.least_error, _FINE * (high - low) or np.inf))

    def _piled(self, critical: Distribution) -> "Observation":
        """With a narrow critical size integrated out, so that no particle need find its thin tail.

        The chance of having failed does not vary across it. So a failed defect reads as that
        size's density has it, and a sound one is weighed by the chance that it lies further on.
        """
        scores = np.linspace(-_FARTHEST, _FARTHEST, _QUANTILES)
        sizes, masses = critical.at(scores) + self.lift, scipy.special.softmax(-(scores**2) / 2)
        score = np.interp(self.value, sizes, scores)
        spread = np.interp(score, scores, np.gradient(sizes, scores))
        failed = -(score**2) / 2 - math.log(spread * math.sqrt(math.tau))
        # The error given to the gauge takes some sound sizes past the critical one.
        blurred = masses @ scipy.special.ndtr((sizes - self.value) / self.least_error)
        sound = float(scipy.special.log_ndtr(-score) - np.log(blurred))
        peak = sound - math.log(self.least_error * math.sqrt(math.tau))
        return self._replace(gap=math.sqrt(2 * max(peak - failed, 0)), pile=(failed, sound))

    def handicap(self, heat: float) -> float:
        """A log weight that holds failed defects to about their final share. It is 0 at full heat.

        Tempering widens the error, so that their pile would crowd out all sound ones on the way.
        """
        return min(-math.log(heat) - (1 - heat) * self.gap**2, 0) / 2 if heat else 0.0

    def log_likelihood(self, sizes: np.ndarray, critical: np.ndarray | None = None) -> np.ndarray:
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            level = self.device.log_likelihood(self.value, sizes + self.lift, self.least_error)
            if self.pile is not None and critical is not None:
                level = np.where(sizes >= critical, self.pile[0], level + self.pile[1])
            if self.false_calls:
                level = level + math.log1p(-self.false_calls)
                if self.value != NOTHING:
                    level = np.logaddexp(level, math.log(self.false_calls))
            if self.failed is not None and critical is not None:
                level = level + _WRONG_SIDE * ((sizes >= critical) != self.failed)
            return np.fmax(level, IMPOSSIBLE)
