"""A straight line with normal noise, by maximum likelihood, where some values are only bounded."""

from typing import NamedTuple

import numpy as np

from jaxinspect.support import InputError

_ROOT_2PI = np.sqrt(2 * np.pi)
# In units of the starting line's noise. Parameters past this are on their way to infinity.
_RUNAWAY = 1e6


class Line(NamedTuple):
    """`covariance` is the inverse observed information of (intercept, slope, noise)."""

    intercept: float
    slope: float
    noise: float
    covariance: np.ndarray


def log_normal_mass(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """ln(Φ(high) − Φ(low)), to full precision in both tails."""
    from scipy import special

    flip = low > -high
    upper = special.log_ndtr(np.where(flip, -low, high))
    lower = special.log_ndtr(np.where(flip, -high, low))
    return upper + np.log(np.maximum(-np.expm1(lower - upper), 1e-300))


def fit_line(
    x: np.ndarray, low: np.ndarray, high: np.ndarray, weight: np.ndarray, cut: float = -np.inf
) -> Line:
    """Each value lies from `low` to `high`. Values under `cut` were never recorded.

    Without a cut, the log-likelihood is concave in (intercept, slope, 1)/noise (Olsen, 1978), so
    Newton's method finds its one maximum. That exists when no line passes through every value.
    """
    exact, known = low == high, np.isfinite(low) & np.isfinite(high)
    # The least-squares line of the values with two bounds sets the origin and the scale.
    y = (low[known] + high[known]) / 2
    x_mid, x_scale, y_mid = x[known].mean(), x[known].std(), y.mean()
    u = (x - x_mid) / x_scale
    tilt = np.mean(u[known] * (y - y_mid))
    scale = np.sqrt(np.var(y - tilt * u[known]) + np.mean((high[known] - y) ** 2) / 3)
    if scale <= 1e-9 * np.abs(y).max():
        raise InputError(
            "the uncensored signals lie exactly on a line, so the noise cannot be estimated. "
            "Give measured signals, not calculated ones."
        )

    def design(values: np.ndarray) -> np.ndarray:
        """Its product with the parameters is the value's distance from the line, in noises."""
        residual = np.where(np.isfinite(values), values - y_mid - tilt * u, 0.0)
        return np.stack([-np.ones_like(u), -u, residual / scale], axis=1)

    seen = design(low)[exact]
    squares, total = seen.T @ (seen * weight[exact, None]), weight[exact].sum()
    # Being recorded at all is one more interval, whose chance divides the likelihood.
    parts = [(low, high, weight, ~exact)]
    if cut > -np.inf:
        parts.append((np.full_like(u, cut), np.full_like(u, np.inf), -weight, np.ones_like(exact)))
    lows, highs, shares, below, above = (
        np.concatenate(column)
        for column in zip(
            *(
                (a[rows], b[rows], w[rows], design(a)[rows], design(b)[rows])
                for a, b, w, rows in parts
            ),
            strict=True,
        )
    )

    def edges(p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.where(np.isinf(lows), lows, below @ p), np.where(
            np.isinf(highs), highs, above @ p
        )

    def log_likelihood(p: np.ndarray) -> float:
        if p[2] <= 0:
            return -np.inf
        return total * np.log(p[2]) - p @ squares @ p / 2 + shares @ log_normal_mass(*edges(p))

    farthest = max(np.max(below[:, 2], initial=0.0), np.max(-above[:, 2], initial=0.0))
    p = np.array([0.0, 0.0, 1 / max(1.0, farthest / 10)])
    for _ in range(200):
        a, b = edges(p)
        at_a, at_b = (np.exp(-(z**2) / 2 - log_normal_mass(a, b)) / _ROOT_2PI for z in (a, b))
        slopes = above * at_b[:, None] - below * at_a[:, None]
        score = shares @ slopes - squares @ p + [0, 0, total / p[2]]
        information = squares + slopes.T @ (slopes * shares[:, None])
        for rows, z, density in ((above, b, at_b), (below, a, -at_a)):
            bend = shares * np.where(np.isinf(z), 0, z) * density
            information += rows.T @ (rows * bend[:, None])
        information[2, 2] += total / p[2] ** 2
        # A cut can bend the surface the wrong way, far from the top.
        curvatures, axes = np.linalg.eigh(information)
        step = axes @ (axes.T @ score / np.maximum(np.abs(curvatures), 1e-300))
        gain = score @ step
        if gain < 1e-16 or not np.abs(p).max() < _RUNAWAY:
            break
        # Near the top, rounding hides the gain, and the full step is safe.
        while gain > 1e-4 and not log_likelihood(p + step) >= log_likelihood(p):
            step /= 2
        p = p + step
    if not (gain < 1e-16 and curvatures[0] > 1e-12 and p[2] > 0):
        raise InputError(
            "the fit does not settle. Check the floor and the ceiling, and add exact readings "
            "between them, over a wider range of sizes."
        )
    noise = scale / p[2]
    slope = (tilt + noise * p[1]) / x_scale
    shear = np.array([[1, -x_mid / x_scale, 0], [0, 1 / x_scale, 0], [0, 0, 1]])
    jacobian = noise * shear @ [[1, 0, -p[0] / p[2]], [0, 1, -p[1] / p[2]], [0, 0, -1 / p[2]]]
    covariance = jacobian @ np.linalg.solve(information, jacobian.T)
    return Line(float(y_mid + noise * p[0] - slope * x_mid), float(slope), float(noise), covariance)
