"""Means with their standard errors, kept as sums so that samples can be paired."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from jaxinspect.support import Z_95


@dataclass(frozen=True)
class Tally:
    """Sums over independent groups of samples, on the last axis.

    Tallies of one stream and size group the same lives, so their difference is paired.
    """

    sums: np.ndarray
    counts: np.ndarray

    @property
    def mean(self) -> Any:
        return self.sums.sum(-1) / self.counts.sum()

    @property
    def stderr(self) -> Any:
        sums, counts = self.sums[..., self.counts > 0], self.counts[self.counts > 0]
        scatter = (sums - self.mean[..., None] * counts) ** 2 / counts
        return np.sqrt(scatter.sum(-1) / (len(counts) - 1) / counts.sum())

    @property
    def effective_samples(self) -> float:
        """About how many samples make up the mean of a quantity that is 0 in most."""
        if self.mean <= 0:
            return 0.0
        return float(1 / ((self.stderr / self.mean) ** 2 + 1 / self.counts.sum()))

    @property
    def heaviest(self) -> Any:
        """About what the largest sample adds to the mean."""
        excess = self.sums - self.mean[..., None] * self.counts
        return np.maximum(excess.max(-1), 0) / self.counts.sum()

    @property
    def upper(self) -> Any:
        """The top of a 95% interval for the mean of a quantity that is never negative.

        It is the gamma interval of Fay and Feuer (1997): it allows for skew, and for one more
        sample as large as the largest. With many samples it tends to the usual normal one.
        """
        extra = self.heaviest
        mean = np.maximum(self.mean + extra, 0)
        # Wilson and Hilferty's cube root.
        spread = np.hypot(self.stderr, extra) / np.where(mean > 0, mean, 1) / 3
        return mean * np.maximum(1 - spread**2 + Z_95 * spread, 1) ** 3

    def over(self, weights: "Tally") -> "Tally":
        """Weighted sums as weighted means, linearised so that errors and pairing still hold."""
        ratio = self.mean / weights.mean
        return ((self - weights * ratio) * (1 / weights.mean)).shifted(ratio)

    def clustered(self, count: int) -> "Tally":
        """Where groups are not independent, but take turns among `count` clusters that are.

        So few clusters give a rough standard error. Their scatter is therefore widened by
        Student's t over the normal quantile, so that the usual 95% interval still covers.
        """
        turns = self.counts.reshape(-1, count)
        sums, counts = self.sums.reshape(self.sums.shape[:-1] + turns.shape).sum(-2), turns.sum(0)
        wider = scipy.special.stdtrit(np.count_nonzero(counts) - 1, 0.975) / Z_95
        even = self.mean[..., None] * counts
        return Tally(even + wider * (sums - even), counts)

    def __getitem__(self, index: Any) -> "Tally":
        return Tally(self.sums[index], self.counts)

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(self.sums + other.sums, self.counts)

    def __sub__(self, other: "Tally") -> "Tally":
        return Tally(self.sums - other.sums, self.counts)

    def __mul__(self, factors: Any) -> "Tally":
        return Tally(self.sums * np.asarray(factors)[..., None], self.counts)

    def shifted(self, offsets: Any) -> "Tally":
        return Tally(self.sums + np.asarray(offsets)[..., None] * self.counts, self.counts)

    def joined(self, more: "Tally") -> "Tally":
        """With further, independent samples."""
        sums = np.concatenate([self.sums, more.sums], axis=-1)
        return Tally(sums, np.concatenate([self.counts, more.counts]))
