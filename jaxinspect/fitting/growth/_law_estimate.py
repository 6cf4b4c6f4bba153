"""A law of growth for all defects: their mean rate, its spread, and which law fits best."""

import math
from typing import NamedTuple

import numpy as np

from jaxinspect.fitting.growth._paths import Paths, Records, gamma, power_law, straight, wandering
from jaxinspect.support import InputError

LAWS = ("linear", "power", "gamma")
FEWEST_DEFECTS = 3
# Rates are taken in logarithms when each is at least this many standard errors above 0.
_CLEAR = 5.0


class Estimate(NamedTuple):
    """The `mean` and `variance` of the true rates, or with `logs` of their logarithms.

    The variance is less the `noise` in a typical defect's estimate, so it may be negative.
    """

    mean: float
    variance: float
    noise: float
    logs: bool
    paths: Paths
    criterion: float

    def log_parameters(self) -> tuple[float, float]:
        """The lognormal's log_mean and the square of its log_sd."""
        variance = max(self.variance, 0)
        if self.logs:
            return self.mean, variance
        mean = max(self.mean, 1e-12)
        spread = math.log1p(variance / mean**2)
        return math.log(mean) - spread / 2, spread


def estimate(
    records: Records, law: str, error: float | None, varies: bool, near: Estimate | None = None
) -> Estimate:
    """`error` is the variance of sizing, if known. Unless the rate `varies`, all share one."""
    if law == "power":
        if records.freedom < 2:
            raise InputError(
                "the power law's exponent needs defects that were sized three times or more. Add "
                "surveys, or give --law linear."
            )
        paths = power_law(records, error, near.paths if near else None)
    elif law == "gamma" and records.freedom > 0:
        paths = gamma(records, error)
    else:
        paths = straight(records, error)
    if law == "gamma" and not records.freedom:
        paths = _one_step_each(records, paths)
    found = _pooled(paths, varies, near)
    found = found._replace(
        criterion=found.criterion + (law != "linear") * math.log(len(records.size))
    )
    if law == "gamma" or not varies or not records.freedom or (near and not near.paths.wanders):
        return found
    paths = wandering(records, paths, error, sure=near is not None)
    return _pooled(paths, varies, near)._replace(criterion=found.criterion)


def _pooled(paths: Paths, varies: bool, near: Estimate | None) -> Estimate:
    rate, noise = paths.rate, paths.variance
    logs = near.logs if near else varies and bool(np.all(rate > _CLEAR * np.sqrt(noise)))
    if logs:
        rate = np.maximum(rate, np.sqrt(noise))
        noise = noise / rate**2
        values = np.log(rate) + noise / 2
        mean, typical = values.mean(), noise.mean()
        variance = values.var(ddof=1) - typical
    else:
        values = rate
        mean, variance, typical = _moments(rate, noise, varies)
    total = np.maximum(max(variance, 0) + noise, 1e-24)
    between = np.sum(np.log(2 * np.pi * total) + (values - mean) ** 2 / total + 2 * values * logs)
    criterion = float(paths.deviance + between)
    return Estimate(float(mean), float(variance), float(typical), logs, paths, criterion)


def _one_step_each(records: Records, paths: Paths) -> Paths:
    """With two readings of each defect, all their scatter is put down to the gamma process."""
    length = records.time[records.last] - records.time[records.first]
    mean = paths.rate @ length / length.sum()
    squares = (paths.rate - mean) ** 2 @ length - paths.variance @ length * (1 - 1 / len(length))
    process = max(float(squares) / (len(length) - 1), 0.0)
    return paths._replace(process=process, variance=paths.variance + process / length)


def _moments(rate: np.ndarray, noise: np.ndarray, varies: bool) -> tuple[float, float, float]:
    """Weighted moments, less the noise, as in a meta-analysis with random effects.

    They assume no distribution, so a defect that seems to shrink counts like any other.
    """
    variance = float(rate.var()) * varies
    for _ in range(20 if varies else 1):
        weight = 1 / np.maximum(max(variance, 0) + noise, 1e-24)
        weight /= weight.sum()
        mean = weight @ rate
        if not varies:
            return mean, 0.0, weight @ noise
        rest = max(1 - weight @ weight, 1e-12)
        typical = (weight * (1 - weight)) @ noise / rest
        variance = weight @ (rate - mean) ** 2 / rest - typical
    return mean, variance, typical


def best_law(records: Records, error: float | None, known: dict[str, Estimate]) -> dict[str, float]:
    """The BIC of each law that the records can tell apart from the others, the best first."""
    scores = {}
    for law in LAWS if records.freedom >= 2 else ():
        if law == "power" and records.size.min() <= 0:
            continue
        try:
            found = known.get(law) or estimate(records, law, error, records.defect[-1] >= 2)
        except InputError:
            continue
        scores[law] = found.criterion
    return dict(sorted(scores.items(), key=lambda pair: pair[1]))
