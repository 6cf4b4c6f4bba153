"""Distributions of size, fitted to the defects that an inspection found.

Each defect has a limit, drawn from the curve of detection, and is found if it is larger.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxinspect.model import Device, Exponential, LogNormal, LogScaled, Weibull, size_found

# A model's keys for each distribution. The parameters here are ln scale and ln spread.
PARAMETERS = {
    "exponential": ("mean",),
    "lognormal": ("log_mean", "log_sd"),
    "weibull": ("scale", "shape"),
}
_FAMILIES: dict[str, type[LogScaled]] = {
    "exponential": Exponential,
    "lognormal": LogNormal,
    "weibull": Weibull,
}
# The normal scores at which a curve of detection is taken.
_SCORES = np.linspace(-7, 7, 281)


def fitted(name: str, p: Sequence[float]) -> LogScaled:
    return _FAMILIES[name]._in_logs(p[0], math.exp(min(max(p[1], -30), 30)) if len(p) > 1 else 1.0)


def log_survival(name: str, p: Sequence[float], size: Any) -> Any:
    return fitted(name, p)._log_survival(size)


def mean_size(name: str, p: Sequence[float]) -> float:
    return math.exp(min(fitted(name, p)._log_expectation(), 700))


def in_keys(name: str, index: int, value: float, scale: float) -> float:
    """A parameter as the model's key has it, for sizes that are `scale` times as large."""
    if index == 0:
        value += math.log(scale)
    key = PARAMETERS[name][index]
    return value if key == "log_mean" else math.exp(-value if key == "shape" else value)


class Limits(NamedTuple):
    """The limits of detection that defects may have, and the chance of each."""

    size: np.ndarray
    chance: np.ndarray

    def log_found_above(self, name: str, p: Sequence[float], size: np.ndarray) -> np.ndarray:
        """ln of the chance that a defect is found, and is larger than each size."""
        order = np.searchsorted(self.size, size)
        terms = np.log(self.chance) + log_survival(name, p, self.size)
        beyond = np.append(np.logaddexp.accumulate(terms[::-1])[::-1], -np.inf)
        with np.errstate(divide="ignore"):
            under = np.log(np.append(0, np.cumsum(self.chance)))
        return np.logaddexp(under[order] + log_survival(name, p, size), beyond[order])


def limits_of(device: Device | None, scale: float, floor: float) -> Limits:
    """`scale` turns the table's sizes into the device's. Nothing under `floor` is found."""
    size = None if device is None else size_found(device, _SCORES)
    if size is None:
        return Limits(np.array([floor]), np.ones(1))
    chance = np.exp(-(_SCORES**2) / 2)
    return Limits(np.maximum(size / scale, floor), chance / chance.sum())


class Sample(NamedTuple):
    """`number` defects lie from `low` to `high`. `missed` more are known, or None if unknown."""

    low: np.ndarray
    high: np.ndarray
    number: np.ndarray
    missed: float | None
    limits: Limits

    def log_found(self, name: str, p: Sequence[float]) -> float:
        return min(float(self.limits.log_found_above(name, p, np.zeros(1))[0]), 0.0)

    def deviance(self, name: str, p: Sequence[float]) -> float:
        exact = self.low == self.high
        total = self.number[exact] @ fitted(name, p)._log_density(self.low[exact])
        if not exact.all():
            above, beyond = (self.limits.log_found_above(name, p, end[~exact]) for end in self[:2])
            inside = -np.expm1(np.minimum(beyond - above, -1e-300))
            total += self.number[~exact] @ (above + np.log(inside))
        found = self.log_found(name, p)
        if self.missed is None:
            return float(-2 * (total - self.number.sum() * found))
        return float(-2 * (total + self.missed * math.log(max(-math.expm1(found), 1e-300))))

    def fit(self, name: str) -> list[float]:
        from scipy import optimize

        typical = np.log(np.where(np.isfinite(self.high), (self.low + self.high) / 2, self.low))
        start = [np.average(typical, weights=self.number), -0.5][: len(PARAMETERS[name])]
        simplex = start + np.r_[np.zeros((1, len(start))), 0.3 * np.eye(len(start))]
        options = {"initial_simplex": simplex, "xatol": 1e-7, "fatol": 1e-7}
        best = optimize.minimize(
            lambda p: self.deviance(name, p), start, method="Nelder-Mead", options=options
        )
        return best.x.tolist()

    def share_below(self, name: str, p: Sequence[float], size: np.ndarray) -> np.ndarray:
        """Of the defects that are found, the share under each size."""
        return -np.expm1(self.limits.log_found_above(name, p, size) - self.log_found(name, p))
