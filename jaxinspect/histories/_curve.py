"""The risk by each time, in independent replicates; and the dates that follow from it."""

from typing import Any, NamedTuple

import numpy as np

from jaxinspect.execution import Tally

# Under this share of components left sound, their own risk cannot be told, and counts as 1.
_NONE_LEFT = 1e-6


def _tally(replicates: np.ndarray) -> Tally:
    count = len(replicates)
    return Tally(np.moveaxis(replicates, 0, -1), np.ones(count)).clustered(count)


def mean_and_error(replicates: np.ndarray) -> tuple[Any, Any]:
    """Over the first axis, as floats or lists of them."""
    return replicates.mean(axis=0).tolist(), _tally(replicates).stderr.tolist()


class Curve(NamedTuple):
    """Each replicate's chance of a failure by each of `times`, the first of which is now.

    Between two times, the risk rises as a power of the time since now.
    """

    times: np.ndarray
    risks: np.ndarray

    def by(self, time: float) -> np.ndarray:
        after = int(np.clip(np.searchsorted(self.times, time), 0, len(self.times) - 1))
        if after == 0 or time >= self.times[after]:
            return self.risks[:, after]
        low, high = self.risks[:, after - 1], self.risks[:, after]
        start, at, end = np.array([self.times[after - 1], time, self.times[after]]) - self.times[0]
        straight = low + (high - low) * (at - start) / (end - start)
        if start == 0:
            return straight
        share = np.log(at / start) / np.log(end / start)
        return np.where(low > 0, low ** (1 - share) * high**share, straight)

    def annual(self, length: float, apart: bool) -> "Curve":
        """The chance of a first failure within this long before each time, given none earlier.

        One that is there already falls in the first period, unless it is reported `apart`.
        """
        starts = self.times - length
        earlier = np.transpose([self.by(start) for start in starts])
        earlier *= apart | (starts > self.times[0])
        sound = 1 - earlier
        within = (self.risks - earlier) / np.maximum(sound, _NONE_LEFT)
        return Curve(self.times, np.where(sound > _NONE_LEFT, within, 1))

    def last_under(self, target: float, horizon: float) -> float | None:
        """By the top of the 95% interval. None if that is above the target already."""
        upper = _tally(self.risks).upper
        if upper[0] > target:
            return None
        passes = self._crossing(upper, target)
        return horizon if passes is None else min(passes, horizon)

    def passes(self, level: float) -> float | None:
        """When the mean passes a level, if it does."""
        return self._crossing(self.risks.mean(axis=0), level)

    def _crossing(self, risk: np.ndarray, level: float) -> float | None:
        if not (risk > level).any():
            return None
        after = int((risk > level).argmax())
        if after <= 1 or risk[after - 1] <= 0:
            return float(self.times[max(after - 1, 0)])
        near, now = slice(after - 1, after + 1), self.times[0]
        since = np.interp(np.log(level), np.log(risk[near]), np.log(self.times[near] - now))
        return float(now + np.exp(since))
