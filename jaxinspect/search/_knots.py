"""Fitting a row of thresholds, piecewise linear in time, to what each level would cost each day."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxinspect.search._candidate import OFF, to_digits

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

# Rising levels, and the cost at each.
Curve = tuple[np.ndarray, np.ndarray]


def rounded(levels: np.ndarray, unit: Any) -> np.ndarray:
    """To the digits of a reading, in the user's unit."""
    return to_digits(levels * unit, _DIGITS) / unit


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
        levels = np.unique(
            np.r_[points.ravel(), points[:, 1] + _HAIR * (points[:, 1] > 0), cuts.ravel()]
        )
        shares = self.above(levels)
        totals = gains @ shares.T
        if wide.sum() > 2:
            # Within a class the density is taken to slope as it does between its neighbours.
            widths = (self.high - self.low)[wide]
            slopes = np.gradient(gains[:, wide] / widths, cuts.mean(1), axis=1) * widths**2
            limit = 2 * abs(gains[:, wide]) + np.minimum(
                *(abs(np.roll(gains[:, wide], k, 1)) for k in (1, -1))
            )
            totals += np.clip(slopes, -limit, limit) @ (shares * (1 - shares) / 2)[:, wide].T
        return levels, totals


@dataclass(frozen=True)
class Line:
    """One rule's thresholds: the times of its knots, and the bounds of each.

    A single knot makes a constant. Levels are rounded in the user's `unit`. They are on `counts` of
    finds, or else on sizes.
    """

    knots: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray
    unit: float
    counts: bool

    def fitted(
        self, times: np.ndarray, curves: list[Curve], now: np.ndarray, slack: float, reach: float
    ) -> np.ndarray:
        """The level at each knot for which the summed cost is least, on ever finer grids.

        Args:
            times: the dates on which the rule acts.
            curves: for each of those, levels and what they cost.
            now: the present levels.
            slack: the cost that a plainer row may add.
            reach: how far a level may move, as a share of itself and the readings' range.
        """
        # A rule may act only on a history's last reading, and that may be 0.
        highest = max((levels[-1] for levels, _ in curves), default=0.0) or 1.0
        top = highest / (1 if self.counts else 2)
        within = top * np.linspace(0, 1, _WITHIN) ** 1.5
        if self.counts:
            within = np.linspace(0, top + 1, 2 * _WITHIN)
        now = np.minimum(now, top * _BEYOND[-1])[:, None]
        room = reach * (top + abs(now))
        options = np.r_[top * _BELOW, within, top * _BEYOND].clip(now - room, now + room)
        row = self._cheapest(times, curves, np.hstack([options, now]), slack / top)
        for share in _CLOSER:
            options = row[:, None] + min(share, reach) * (abs(row[:, None]) + top / 4) * _NEAR
            row = self._cheapest(times, curves, options, slack / top)

        def cost(row: np.ndarray) -> float:
            levels = np.interp(times, self.knots, row)
            return sum(np.interp(level, *own) for level, own in zip(levels, curves, strict=True))

        # "Never" and "whatever the reading" are plainer than any line.
        for level in (OFF, -top):
            plain = np.full(len(row), level)
            if (plain == plain.clip(self.lowest, self.highest)).all() and cost(plain) <= cost(
                row
            ) + slack:
                return plain
        return row

    def _cheapest(
        self, times: np.ndarray, curves: list[Curve], options: np.ndarray, slack: float
    ) -> np.ndarray:
        """The Viterbi algorithm, over these levels for each knot: [knot, option]."""
        knots, options = self.knots, rounded(options, self.unit)
        options = options.clip(self.lowest[:, None], self.highest[:, None])
        # Where the cost is level the flattest row is taken, and on counts one between two of them.
        own = slack / 100 * self.counts * abs(options % 1 - 0.5)
        if len(knots) == 1:
            own += sum(np.interp(options, *curve) for curve in curves)
        segments = np.clip(np.searchsorted(knots, times, "right"), 1, len(knots) - 1)
        total, origins = own[0], []
        for knot in range(1, len(knots)):
            left, right = options[knot - 1][:, None], options[knot]
            pairs = total[:, None] + own[knot] + slack / 10 * np.arcsinh(abs(right - left))
            for date in np.flatnonzero(segments == knot):
                share = (times[date] - knots[knot - 1]) / (knots[knot] - knots[knot - 1])
                pairs += np.interp(left + share * (right - left), *curves[date])
            total = pairs.min(0)
            origins.append(pairs.argmin(0))
        picks = [total.argmin()]
        for origin in origins[::-1]:
            picks.append(origin[picks[-1]])
        return options[np.arange(len(knots)), picks[::-1]]
