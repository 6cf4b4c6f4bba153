"""The mean growth at a shock, its interval and its trend, from the steps between sizings.

A shock adds ln(1 + δ) to ln size. Its mean is estimated as total growth in ln size over total
shocks, which unbiased errors of sizing leave unbiased, and is then turned into the mean of δ.
"""

import math
from typing import NamedTuple

import numpy as np

from jaxinspect.fitting._result import counted
from jaxinspect.fitting.growth._sizings import Sizings
from jaxinspect.support import Z_95, InputError
from jaxinspect.tables import combined

_FEWEST_GROUPS = 3
_LARGEST_LOG_STEP = 50.0


def mean_log_step(mean_growth: float) -> float:
    """E ln(1 + δ) = e^(1/g)·E₁(1/g), for δ exponential of mean g."""
    from scipy import special

    if mean_growth < 0.002:
        return sum((-1) ** k * math.factorial(k) * mean_growth ** (k + 1) for k in range(7))
    return float(math.exp(1 / mean_growth) * special.exp1(1 / mean_growth))


def mean_growth_of(log_step: float) -> float:
    from scipy import optimize

    if log_step < 1e-15:
        return max(log_step, 0.0)
    if log_step > _LARGEST_LOG_STEP:
        raise InputError(
            "the growth at one shock has no useful bound. Check the sizes and the shocks or "
            "--rate, or add defects."
        )
    bracket = (log_step / 2, 2 * math.expm1(log_step) + log_step)
    return optimize.brentq(lambda g: mean_log_step(g) / log_step - 1, *bracket, xtol=1e-300)


class Steps(NamedTuple):
    """From a sizing to the next: `shocks` more, after `start`, add `growth` to ln size."""

    defect: np.ndarray
    unit: np.ndarray
    start: np.ndarray
    shocks: np.ndarray
    growth: np.ndarray

    def lateness(self) -> np.ndarray:
        """The middle of each step, from the middle of its defect's record."""
        middle = self.start + self.shocks / 2
        centre = np.bincount(self.defect, middle * self.shocks) / np.bincount(
            self.defect, self.shocks
        )
        return middle - centre[self.defect]


def steps_of(data: Sizings) -> Steps:
    same = np.diff(data.defect) == 0
    columns = (
        data.defect[1:],
        data.unit[1:],
        data.shocks[:-1],
        *np.diff([data.shocks, data.log_size]),
    )
    return Steps(*(column[same] for column in columns))


def halves(steps: Steps) -> tuple[float, float]:
    late = np.clip(0.5 + steps.lateness() / steps.shocks, 0, 1)
    early, later = (float(part @ steps.growth / (part @ steps.shocks)) for part in (1 - late, late))
    return early, later


def estimate_log_step(steps: Steps, poisson: bool) -> tuple[float, float, float]:
    """The mean of ln(1 + δ), and its interval from the scatter between defects."""
    from scipy import special

    groups = (
        steps.defect if steps.defect.max() + 1 >= _FEWEST_GROUPS else np.arange(len(steps.defect))
    )
    if groups.max() + 1 < _FEWEST_GROUPS:
        raise InputError(
            f"has too few rows: {counted(len(groups), 'step')} from one sizing of a defect to its "
            f"next, where an interval needs {_FEWEST_GROUPS} at least. Add sizings."
        )
    total = steps.shocks.sum()
    if total < 1e-100 or (mean := float(steps.growth.sum() / total)) <= 0:
        raise InputError(
            "the defects do not grow: on the whole, later sizes are no larger than earlier ones. "
            "If they are walls, give --nominal. Give a defect a new name after a repair."
        )
    share = np.bincount(groups, steps.shocks) / total
    residual = np.bincount(groups, steps.growth) / steps.growth.sum() - share
    # Bell and McCaffrey's correction for few and unequal groups, with its degrees of freedom.
    rest = np.maximum(1 - share, 1e-12)
    variance = np.sum(residual**2 / rest)
    cross = share**2 / rest
    freedom = 1 / (np.sum(share**2) + max(cross.sum() ** 2 - np.sum(cross**2), 0))
    # Sums of growth are skewed. Their cube roots are nearly normal (Wilson and Hilferty).
    scatter = special.stdtrit(max(freedom, 1), 0.975) * math.sqrt(variance) / 3
    shared = Z_95 * math.sqrt(_shared_variance(steps)) / 3 if poisson else 0.0
    if shared >= 1:
        raise InputError(
            "so few shocks are expected between the sizings that the growth has no upper bound. "
            "Check --rate and its unit of time, or give counts of shocks."
        )
    # The luck of the shocks multiplies the estimate, so the bounds divide by it.
    down, up = (math.hypot(scatter, shared / (1 + sign * shared)) for sign in (1, -1))
    return mean, mean * max(1 - down, 0) ** 3, mean * (1 + up) ** 3


def _shared_variance(steps: Steps) -> float:
    """The relative variance that scatter cannot show: defects of a unit meet the same shocks."""
    unit = np.tile(steps.unit, 2)
    edges = np.concatenate([steps.start, steps.start + steps.shocks])
    order = np.lexsort((edges, unit))
    watched = np.cumsum(np.repeat([1.0, -1.0], len(steps.unit))[order])[:-1]
    total = steps.shocks.sum()
    return float(np.sum(watched * (watched - 1) * np.diff(edges[order]) / total) / total)


def trend_test(steps: Steps, poisson: bool) -> tuple[float | None, float | None]:
    """A t test of whether, within each defect's record, later shocks add more to ln size."""
    from scipy import special

    usable = np.bincount(steps.defect)[steps.defect] > 1
    lateness = steps.lateness() / steps.shocks.sum()
    pace = np.bincount(steps.defect, steps.growth) / np.bincount(steps.defect, steps.shocks)
    score = (lateness * (steps.growth - pace[steps.defect] * steps.shocks))[usable]
    owner = (steps.unit if poisson else steps.defect)[usable]
    groups, fewest = combined(owner), _FEWEST_GROUPS
    if groups.max(initial=0) + 1 < fewest:
        groups, fewest = combined(owner, steps.start[usable]), 2 * _FEWEST_GROUPS
    sums = np.bincount(groups, score)
    rounding = 1e-9 * np.abs(lateness * steps.growth).mean()
    if len(sums) < fewest:
        return None, None
    trend = float(sums.mean() / max(sums.std(ddof=1) / math.sqrt(len(sums)), rounding, 1e-300))
    return trend, float(2 * special.stdtr(len(sums) - 1, -abs(trend)))
