"""A curve of detection through finds out of trials, by maximum likelihood."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxinspect.fitting._profile import CHI2_95, profile_bound
from jaxinspect.support import InputError


class Curve(NamedTuple):
    """The chance of a find is link((x − middle)·steepness), x being standardised (ln) size."""

    x: np.ndarray
    finds: np.ndarray
    misses: np.ndarray
    link: str
    logarithmic: bool
    origin: float
    width: float
    middle: float = 0.0
    steepness: float = 1.0
    # What the deviance is divided by, where repeated looks at a crack are not independent.
    dispersion: float = 1.0

    def log_chance(self, z: Any) -> Any:
        from scipy import special

        return special.log_expit(z) if self.link == "logit" else special.log_ndtr(z)

    def quantile(self, chance: float) -> float:
        from scipy import special

        return float((special.logit if self.link == "logit" else special.ndtri)(chance))

    def deviance(self, z: np.ndarray) -> float:
        return float(-2 * (self.finds @ self.log_chance(z) + self.misses @ self.log_chance(-z)))

    @property
    def z(self) -> np.ndarray:
        return (self.x - self.middle) * self.steepness

    def size(self, x: float) -> float:
        value = self.origin + self.width * x
        return float(np.exp(value) if value < 500 else np.inf) if self.logarithmic else value

    def chance(self, size: np.ndarray) -> np.ndarray:
        x = ((np.log(size) if self.logarithmic else size) - self.origin) / self.width
        return np.exp(self.log_chance((x - self.middle) * self.steepness))

    def size_found(self, chance: float) -> float:
        return self.size(self.middle + self.quantile(chance) / self.steepness)

    def _bound(self, chance: float, index: int, sign: int) -> float:
        """The parameters are the x that is found with this chance, and ln steepness."""
        height = self.quantile(chance)

        def deviance(p: Sequence[float]) -> float:
            return self.deviance(height + (self.x - p[0]) * math.exp(min(p[1], 50)))

        best = [self.middle + height / self.steepness, math.log(self.steepness)]
        return profile_bound(deviance, best, index, sign, CHI2_95 * self.dispersion)

    def size_bound(self, chance: float, sign: int) -> float:
        return self.size(self._bound(chance, 0, sign))

    def slope_bound(self, sign: int) -> float:
        return math.exp(self._bound(0.5, 1, sign)) / self.width


def fit_curve(
    size: np.ndarray, finds: np.ndarray, trials: np.ndarray, link: str, logarithmic: bool
) -> Curve:
    _check_overlap(size, finds > 0, finds < trials)
    sizes, group = np.unique(size, return_inverse=True)
    x = np.log(sizes) if logarithmic else sizes
    origin, width = float(x.mean()), float(x.std())
    hits, misses = np.bincount(group, finds), np.bincount(group, trials - finds)
    curve = Curve((x - origin) / width, hits, misses, link, logarithmic, origin, width)
    design, p = np.stack([np.ones_like(x), curve.x], axis=1), np.zeros(2)
    # The log-likelihood is concave, and the overlap gives it a top. This is Fisher's scoring.
    for _ in range(500):
        z = design @ p
        up, down = curve.log_chance(z), curve.log_chance(-z)
        density = up + down if link == "logit" else -(z**2 + math.log(2 * math.pi)) / 2
        score = design.T @ (hits * np.exp(density - up) - misses * np.exp(density - down))
        weight = (hits + misses) * np.exp(2 * density - up - down)
        step = np.linalg.lstsq(design.T @ (design * weight[:, None]), score)[0]
        if score @ step < 1e-14:
            break
        while curve.deviance(design @ (p + step)) > curve.deviance(z) + 1e-9:
            step /= 2
        p += step
    if p[1] <= 1e-6:
        raise _falls()
    return curve._replace(middle=float(-p[0] / p[1]), steepness=float(p[1]))


def _falls() -> InputError:
    return InputError(
        "the chance of a find does not rise with size, so there is no size that is found reliably. "
        "Check --size and --found, and that 1 means a find and 0 a miss."
    )


def _check_overlap(size: np.ndarray, found: np.ndarray, missed: np.ndarray) -> None:
    if not found.any() or not missed.any():
        what, wanted = ("a find", "smaller") if found.any() else ("a miss", "larger")
        raise InputError(
            f"every trial is {what}, which gives no curve. Check that the table has both, or add "
            f"{wanted} cracks."
        )
    if np.ptp(size) == 0:
        raise InputError(f"every crack has the size {size[0]:g}. Add cracks of other sizes.")
    if size[found].max() <= size[missed].min():
        raise _falls()
    if size[missed].max() <= size[found].min():
        raise InputError(
            f"finds and misses separate perfectly: no crack over {size[missed].max():g} was "
            f"missed, and none under {size[found].min():g} was found. The steeper a curve, the "
            "better it fits, so there is no estimate and no bound. Add cracks near those sizes."
        )


def asymptote(curve: Curve, top: bool) -> tuple[float, float]:
    """The level at which the curve flattens, if it may stop short of 1 (`top`) or of 0.

    Also gives the p-value, by likelihood ratio, of a curve that goes all the way.
    """
    from scipy import optimize, special

    # A floor of finds is a plateau of misses, seen from the other side.
    x, hits, misses = (curve.x, curve.finds, curve.misses)
    if not top:
        x, hits, misses = -x, misses, hits

    def deviance(p: np.ndarray) -> tuple[float, np.ndarray]:
        steepness = math.exp(p[1])
        z = (x - p[0]) * steepness
        up, down = curve.log_chance(z), curve.log_chance(-z)
        density = up + down if curve.link == "logit" else -(z**2 + math.log(2 * math.pi)) / 2
        missing = np.logaddexp(math.log1p(-p[2]), math.log(p[2]) + down)
        by_z = hits * np.exp(density - up) - misses * p[2] * np.exp(density - missing)
        by_level = hits.sum() / p[2] - misses @ np.exp(up - missing)
        gradient = np.array([-steepness * by_z.sum(), by_z @ z, by_level])
        return -2 * (hits @ (up + math.log(p[2])) + misses @ missing), -2 * gradient

    middle, log_steepness = curve.middle * (1 if top else -1), math.log(curve.steepness)
    bounds = [(-1e3, 1e3), (-10, 8), (0.05, 1 - 1e-9)]
    starts = (
        [middle - shift, log_steepness + 1, level] for shift, level in ((0, 0.97), (0.5, 0.8))
    )
    fits = [optimize.minimize(deviance, start, jac=True, bounds=bounds) for start in starts]
    best = min(fits, key=lambda fit: fit.fun)
    gain = max(curve.deviance(curve.z) - best.fun, 0) / curve.dispersion
    # At the edge of a parameter's range, half of the ratio's mass lies at 0.
    return float(best.x[2] if top else 1 - best.x[2]), float(special.chdtrc(1, gain) / 2)
