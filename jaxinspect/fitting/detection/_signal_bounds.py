"""The size that a device detects with a given probability, and its upper 95% bounds.

`level` is the threshold on the scale of the fitted line, and sizes are logarithms.
"""

import math
from typing import Any

import numpy as np

from jaxinspect.fitting.detection._censored import Line
from jaxinspect.support import Z_90

# The 90% and 95% points of the standard normal distribution.
_Z_BOUND = 1.6448536269514722
LARGEST_LOG_SIZE = 500.0


def log_size_detected(line: Line, level: float, z: Any) -> tuple[Any, Any]:
    """The size detected with probability Φ(z), and its Wald bound by the delta method."""
    x = (level - line.intercept + z * line.noise) / line.slope
    gradient = np.array([np.ones_like(x), x, -z]) / line.slope
    variance = np.einsum("i...,ij,j...->...", gradient, line.covariance, gradient)
    return x, x + _Z_BOUND * np.sqrt(variance)


def tolerance_bound(line: Line, level: float) -> float | None:
    """The size at which the lower 90/95 tolerance limit of the signal reaches the threshold.

    Without censoring this is the exact noncentral t limit of a regression. With it, the sample's
    size is the one that would give the same error in the noise, and the part of the line's error
    that moves with the noise's is split off. None if no size is large enough.
    """
    from scipy import optimize, special

    covariance = line.covariance / line.noise**2
    cracks = 1 / (2 * covariance[2, 2])
    freedom = cracks - 2
    if freedom < 0.5:
        return None

    def margin(x: float) -> float:
        at = np.array([1.0, x])
        along = at @ covariance[:2, 2] / covariance[2, 2]
        error = math.sqrt(at @ covariance[:2, :2] @ at - along**2 * covariance[2, 2])
        shift = (Z_90 - along) / error
        # Past this many degrees of freedom, the noncentral t is slow and as good as normal.
        if freedom > 10_000:
            quantile = shift + _Z_BOUND * math.sqrt(1 + shift**2 / (2 * freedom))
        else:
            quantile = special.nctdtrit(freedom, shift, 0.95)
        factor = along + error * quantile * math.sqrt(cracks / freedom)
        return (line.intercept + line.slope * x - level) / line.noise - factor

    a90, wald = log_size_detected(line, level, Z_90)
    low = a90
    for high in a90 + (wald - a90) * 1.5 ** np.arange(1, 16):
        if high < LARGEST_LOG_SIZE and margin(low) < 0 < margin(high):
            return optimize.brentq(margin, low, high, xtol=1e-13)
        low = high
    return None
