"""Each defect's own rate under a law of growth, and how much of its scatter is error.

Each law reduces a defect's record to an estimate of its rate, with that estimate's variance. What
is left over measures the error of sizing and, under the gamma law, the scatter of the growth.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxinspect.fitting._profile import CHI2_95
from jaxinspect.model import PowerLaw
from jaxinspect.support import InputError

EXPONENTS = (-5.0, 8.0)
# The search for the ratio of the gamma law's variance to the error's, in logarithms.
_RATIOS = (-14.0, 14.0)
# The fall in deviance that shows wandering: the 1% point, for a variance that may be 0.
_WANDERS = 5.4
# Sizes and times are near 1 here. No variance is taken to be under this.
_TINY = 1e-24


class Records(NamedTuple):
    """In order of defect, then of time. With `anchored`, each defect's first size is exact."""

    defect: np.ndarray
    time: np.ndarray
    size: np.ndarray
    anchored: bool

    @property
    def first(self) -> np.ndarray:
        return np.diff(self.defect, prepend=-1) != 0

    @property
    def last(self) -> np.ndarray:
        return np.diff(self.defect, append=-1) != 0

    @property
    def freedom(self) -> int:
        """The readings beyond the two that each defect's start and rate use up."""
        return len(self.defect) - 2 * int(self.defect[-1] + 1)

    def only(self, rows: np.ndarray) -> "Records":
        defect = np.unique(self.defect[rows], return_inverse=True)[1]
        return Records(defect, self.time[rows], self.size[rows], self.anchored)


class Paths(NamedTuple):
    """`rate` and its `variance` are by defect, and `residual` by row. `error` is a variance.

    `deviance` is of the readings, given each defect's estimated rate. It can be compared between
    laws. With `relative`, the error and the residuals are of ln size.
    """

    rate: np.ndarray
    variance: np.ndarray
    error: float
    deviance: float
    residual: np.ndarray
    exponent: float = 0.0
    process: float = 0.0
    relative: bool = False
    wanders: bool = False
    split: "Split | None" = None


def _scaled(records: Records, squares: float, known: float | None) -> tuple[float, float]:
    """The variance that the squares give, unless it is known, and their deviance under it."""
    variance = max(squares / max(records.freedom, 1) if known is None else known, _TINY)
    return variance, records.freedom * math.log(2 * math.pi * variance) + squares / variance


def straight(
    records: Records, error: float | None, process: float = 0.0, weight: Any = 1.0
) -> Paths:
    """Generalised least squares on the steps between readings.

    A step of length dt has the variance `process`·dt, and shares each reading's error with its
    neighbour. Without an `error`, `process` is in units of the error, which is estimated. Each
    reading's error has `weight` times the usual variance.
    """
    from scipy import linalg

    within = ~records.first[1:]
    defect = records.defect[1:][within]
    dt, step = np.diff(records.time)[within], np.diff(records.size)[within]
    opens = records.first[:-1][within]
    unit = 1.0 if error is None else max(error, _TINY)
    errors = unit * weight * ~(records.first & records.anchored)
    before, after = errors[:-1][within], errors[1:][within]
    bands = np.stack([-before * ~opens, process * dt + before + after])
    factor = linalg.cholesky_banded(bands, check_finite=False)
    by_time, by_step = linalg.cho_solve_banded((factor, False), np.c_[dt, step]).T
    information = np.bincount(defect, dt * by_time)
    rate = np.bincount(defect, step * by_time) / information
    squares = float((step - rate[defect] * dt) @ (by_step - rate[defect] * by_time))
    scale, deviance = _scaled(records, max(squares, 0), None if error is None else 1.0)
    deviance += 2 * np.log(factor[1]).sum() + np.log(information).sum()
    residual = records.size - rate[records.defect] * records.time
    start = np.bincount(records.defect, residual) / np.bincount(records.defect)
    residual -= (residual[records.first] if records.anchored else start)[records.defect]
    return Paths(rate, scale / information, scale * unit, deviance, residual, 0.0, scale * process)


class Split(NamedTuple):
    """How scatter divides between growth and sizing: by the logarithm of their variances' ratio.

    With a `known` error, the logarithm is of the growth's variance itself.
    """

    records: Records
    known: float | None
    weight: Any
    best: float = 0.0

    @property
    def limits(self) -> tuple[float, float]:
        return _RATIOS if self.known is None else (2 * _RATIOS[0], _RATIOS[1] / 2)

    def at(self, log_ratio: float) -> Paths:
        found = straight(self.records, self.known, math.exp(log_ratio), self.weight)
        if log_ratio < self.limits[0] + 1:
            return found._replace(process=0.0)
        pure = self.known is None and log_ratio > self.limits[1] - 1
        return found._replace(error=0.0) if pure else found

    def extremes(self) -> list[Paths]:
        """The fits at the ends of the ratio's 95% interval, by profile likelihood.

        The jackknife cannot see how little is known of a variance that is near 0.
        """
        from scipy import optimize

        level = self.at(self.best).deviance + CHI2_95

        def excess(log_ratio: float) -> float:
            return self.at(log_ratio).deviance - level

        return [
            self.at(optimize.brentq(excess, self.best, end, xtol=1e-3) if excess(end) > 0 else end)
            for end in self.limits
        ]


def gamma(records: Records, error: float | None, weight: Any = 1.0) -> Paths:
    """By the normal likelihood with the gamma process's mean and covariance."""
    from scipy import optimize

    split = Split(records, error, weight)
    # The deviance is flat at both ends, so a coarse look comes first.
    grid = np.linspace(*split.limits, 9)
    place = int(np.argmin([split.at(ratio).deviance for ratio in grid]))
    near = (grid[max(place - 1, 0)], grid[min(place + 1, len(grid) - 1)])
    best = optimize.minimize_scalar(
        lambda x: split.at(x).deviance, bounds=near, options={"xatol": 1e-3}
    )
    return split.at(best.x)._replace(split=split._replace(best=best.x))


def wandering(records: Records, steady: Paths, error: float | None, sure: bool) -> Paths:
    """Real defects speed up and slow down along the way. Allow for that if it shows, or if `sure`.

    Least squares would take it for error of sizing, and would understate how much the defects'
    overall rates differ. Here it stays in the rates, and only true error is set apart.
    """
    size, weight, power = records.size, np.ones(1), 1 - steady.exponent
    if steady.exponent:
        # In this measure of size, the power law is a straight line.
        weight = size ** (2 * (power if steady.relative else power - 1))
        records = records._replace(size=PowerLaw(1.0, steady.exponent).position(size))
    found = gamma(records, error, weight)
    if not sure and found.deviance > straight(records, error, 0.0, weight).deviance - _WANDERS:
        return steady
    own = found.process / records.time[records.last]
    variance = np.maximum(found.variance - own, _TINY)
    return steady._replace(
        rate=found.rate, variance=variance, error=found.error, wanders=True, split=found.split
    )


def log_path(start: np.ndarray, gain: np.ndarray, share: np.ndarray, exponent: float) -> np.ndarray:
    """ln size under the power law, a `share` of the time from ln size `start` to `start + gain`."""
    law = PowerLaw(1.0, exponent)
    return start + np.log(law.size(share * law.position(np.exp(np.clip(gain, -60, 60)))))


def curved(records: Records, exponent: float, relative: bool, error: float | None) -> Paths:
    """Least squares under the power law, in each defect's ln size at the two ends of its record."""
    defect, first, last, size = records.defect, records.first, records.last, records.size
    length = records.time[last] - records.time[first]
    share = (records.time - records.time[first][defect]) / length[defect]
    power, logs = 1 - exponent if abs(1 - exponent) > 1e-9 else 1e-9, np.log(size)
    start, end = logs[first], logs[last]
    for _ in range(30):
        path = log_path(start[defect], (end - start)[defect], share, exponent)
        gain = np.ones_like(path) if relative else np.exp(path)
        residual = logs - path if relative else size - gain
        early = (1 - share) * np.exp(np.minimum(power * (start[defect] - path), 300))
        by_start, by_end = gain * early * (not records.anchored), gain * (1 - early)
        a, b, c, u, v = (
            np.bincount(defect, left * right)
            for left, right in (
                *((by_start, by_start), (by_start, by_end), (by_end, by_end)),
                *((by_start, residual), (by_end, residual)),
            )
        )
        a = a + records.anchored
        determinant = np.maximum(a * c - b**2, _TINY)
        steps = np.clip(np.array([c * u - b * v, a * v - b * u]) / determinant, -0.3, 0.3)
        if np.abs(steps).max() < 1e-6:
            break
        start, end = start + steps[0], end + steps[1]
    at_start, at_end = np.exp(power * start) / length, np.exp(power * end) / length
    rate = at_start * np.expm1(power * (end - start)) / power
    at_start = at_start * (not records.anchored)
    spread = (c * at_start**2 + 2 * b * at_start * at_end + a * at_end**2) / determinant
    variance, deviance = _scaled(records, float(residual @ residual), error)
    # From the two logarithms to the first size and the rate, and from logarithms to sizes.
    deviance += np.sum(np.log(determinant / at_end**2) - 2 * start * (not records.anchored))
    deviance += 2 * logs[~(first & records.anchored)].sum() * relative
    return Paths(rate, variance * spread, variance, deviance, residual, exponent, 0.0, relative)


def power_law(records: Records, error: float | None, near: Paths | None = None) -> Paths:
    """The exponent that all defects share. The error is in size or in ln size, as fits better.

    From a fit `near` this one, one step of Newton's method is enough.
    """
    from scipy import optimize

    def squares(exponent: float, relative: bool) -> float:
        return float(np.sum(curved(records, exponent, relative, error).residual ** 2))

    if near is not None:
        step = 0.02
        below, at, above = (squares(near.exponent + k * step, near.relative) for k in (-1, 0, 1))
        move = step * (below - above) / (2 * max(below - 2 * at + above, _TINY))
        return curved(
            records, float(np.clip(near.exponent + move, *EXPONENTS)), near.relative, error
        )
    fits = []
    for relative in (False, True) if error is None else (False,):
        options = {"xatol": 1e-5}
        best = optimize.minimize_scalar(
            squares, bounds=EXPONENTS, args=(relative,), options=options
        )
        fits.append(curved(records, float(best.x), relative, error))
    found = min(fits, key=lambda paths: paths.deviance)
    if not EXPONENTS[0] + 0.01 < found.exponent < EXPONENTS[1] - 0.01:
        raise InputError(
            f"the sizes do not settle the exponent between {EXPONENTS[0]:g} and {EXPONENTS[1]:g}. "
            "Add records in which defects grow more, or give --law linear."
        )
    return found
