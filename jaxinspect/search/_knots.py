"""Fitting a row of thresholds, piecewise linear in time, to what each level would cost each day."""

from dataclasses import dataclass

import numpy as np

from jaxinspect.search._candidate import NEARLY_OFF, OFF, to_digits

# A class is cut into so many parts, between which the cost of acting is interpolated.
_PARTS = 4
# Levels beyond the readings, as multiples of their range. They let a line leave it at any date.
_BEYOND = np.array([1.2, 1.5, 2, 3, 5, 10, 30])
_BELOW = -np.array([10, 3, 1.5, 1, 0.6, 0.35, 0.2, 0.1, 0.03])
# Levels that are tried within the range at first, and then around the best, each time more closely.
_WITHIN, _NEAR = 24, np.linspace(-1, 1, 9)
_CLOSER = (0.25, 0.06, 0.015)
# A level this near a reading could fall on either side of it, by rounding.
_HAIR = 2e-3
# No inspector measures to more digits.
_DIGITS = 3


@dataclass(frozen=True)
class Classes:
    """A device's readings, which are spread evenly from each class's `low` to its `high`."""

    low: np.ndarray
    high: np.ndarray

    def above(self, levels: np.ndarray) -> np.ndarray:
        """The share of each class that is over each level, on a new last axis."""
        widths = np.maximum(self.high - self.low, 1e-9)
        return np.clip((self.high - levels[..., None]) / widths, 0, 1)

    def curve(self, gains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Levels, and by [date, level] the sum of the `gains`, [date, class], of readings above."""
        wide = self.high > self.low
        points = self.low[~wide, None] + _HAIR * np.array([-1, 0])
        cuts = np.linspace(self.low[wide], self.high[wide], _PARTS + 1, axis=1)
        levels = np.unique(np.r_[points.ravel(), points[:, 1] + _HAIR * (points[:, 1] > 0), cuts.ravel()])
        shares = self.above(levels)
        totals = gains @ shares.T
        if wide.sum() > 2:
            # Within a class the density is taken to slope as it does between its neighbours.
            widths = (self.high - self.low)[wide]
            slopes = np.gradient(gains[:, wide] / widths, cuts.mean(1), axis=1) * widths**2
            limit = 2 * abs(gains[:, wide]) + np.minimum(*(abs(np.roll(gains[:, wide], k, 1)) for k in (1, -1)))
            totals += np.clip(slopes, -limit, limit) @ (shares * (1 - shares) / 2)[:, wide].T
        return levels, totals


def fitted(
    times: np.ndarray,
    curves: list[tuple[np.ndarray, np.ndarray]],
    knots: np.ndarray,
    bounds: list[np.ndarray],
    now: np.ndarray,
    unit: float,
    counts: bool,
    slack: float,
    reach: float,
) -> np.ndarray:
    """The Viterbi algorithm: the level at each knot for which the summed cost is least.

    Args:
        times: the dates on which the row acts.
        curves: for each, levels and what they cost.
        knots: their times. A single knot makes a constant.
        bounds: the lowest and the highest level of each knot.
        now: the present levels, of which no new ones lie further than `reach` times the range.
        unit: the user's, in which levels are rounded.
        counts: whether the readings are counts of finds.
        slack: the cost that a plainer row may add.
    """
    top = max((levels[-1] for levels, _ in curves), default=1.0) / (1 if counts else 2)
    within = np.linspace(0, top + 1, 2 * _WITHIN) if counts else top * np.linspace(0, 1, _WITHIN) ** 1.5
    segment = np.clip(np.searchsorted(knots, times, "right") - 1, 0, max(len(knots) - 2, 0))

    def cost(date: int, levels: np.ndarray) -> np.ndarray:
        return np.interp(levels, *curves[date])

    def cheapest(options: np.ndarray) -> np.ndarray:
        """Of these levels for each knot: [knot, option]."""
        options = to_digits(options * unit, _DIGITS) / unit
        options = options.clip(bounds[0][:, None], bounds[1][:, None])
        # Where the cost is level, the flattest row is taken, and on counts one between two.
        totals = slack / 100 * counts * abs(options % 1 - 0.5)
        if len(knots) == 1:
            totals += sum(cost(date, options) for date in range(len(times)))
        steps, total = [], totals[0]
        for knot in range(1, len(knots)):
            left, right = options[knot - 1][:, None], options[knot]
            pairs = total[:, None] + totals[knot] + slack / 10 * abs(np.arcsinh((right - left) / top))
            for date in np.flatnonzero(segment == knot - 1):
                share = (times[date] - knots[knot - 1]) / (knots[knot] - knots[knot - 1])
                pairs += cost(date, left + share * (right - left))
            steps.append(pairs.argmin(0))
            total = pairs.min(0)
        picks = [total.argmin()]
        for step in steps[::-1]:
            picks.append(step[picks[-1]])
        return options[np.arange(len(knots)), picks[::-1]]

    def total_of(row: np.ndarray) -> float:
        return sum(cost(date, level) for date, level in enumerate(np.interp(times, knots, row)))

    options = np.tile(np.r_[top * _BELOW, within, top * _BEYOND], (len(knots), 1))
    if np.isfinite(reach):
        options = options.clip(*(now[:, None] + side * reach * (top + abs(now[:, None])) for side in (-1, 1)))
    row = cheapest(np.hstack([options, np.minimum(now, top * _BEYOND[-1])[:, None]]))
    for share in _CLOSER:
        row = cheapest(row[:, None] + min(share, reach) * (abs(row[:, None]) + top / 4) * _NEAR)
    for level in (OFF, -top):
        plain = np.full(len(knots), level).clip(*bounds)
        if (plain == level).all() and total_of(plain) <= total_of(row) + slack:
            return plain
    return row
