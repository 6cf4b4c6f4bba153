"""Guesses at the draws that last through renewals, one for each island, with their weights."""

from typing import NamedTuple

import numpy as np
import scipy

# Student's t, and somewhat wider than the posterior: a rare level of risk lies far out in its tail.
_FREEDOM, _WIDER = 4, 1.3
# Few guesses may stand out, and then the next are spread at least this share as widely.
_LEAST_NARROWING = 0.12


class Guesses(NamedTuple):
    """`scores` is (keys, islands). `log_weights` are of the prior over the proposal."""

    scores: np.ndarray
    log_weights: np.ndarray


class Proposal(NamedTuple):
    centre: np.ndarray
    root: np.ndarray

    @classmethod
    def prior(cls, keys: int) -> "Proposal":
        return cls(np.zeros(keys), np.eye(keys))

    def guesses(self, shape: tuple[int, int], random: np.random.Generator) -> Guesses:
        """For (replicates, islands of one), each replicate a Latin hypercube."""
        cells = np.broadcast_to(np.arange(shape[1]), (len(self.centre), *shape))
        levels = (random.permuted(cells, axis=-1) + random.random(cells.shape)) / shape[1]
        white = scipy.special.stdtrit(_FREEDOM, levels.reshape(len(cells), -1))
        scores = self.centre[:, None] + _WIDER * self.root @ white
        drawn = -(_FREEDOM + 1) / 2 * np.log1p(white**2 / _FREEDOM)
        # Beyond this the prior has no weight, and a quantile may overflow.
        return Guesses(np.clip(scores, -9, 9), (-(scores**2) / 2 - drawn).sum(0))

    def refitted(self, scores: np.ndarray, shares: np.ndarray) -> "Proposal":
        centre = scores @ shares
        apart = scores - centre[:, None]
        floor = _LEAST_NARROWING**2 * self.root @ self.root.T
        return Proposal(centre, np.linalg.cholesky((apart * shares) @ apart.T + floor))

    def is_near(self, other: "Proposal") -> bool:
        """Whether another would gain little: it is within a deviation, and about as wide."""
        moved = np.linalg.solve(self.root, np.c_[other.centre - self.centre, other.root])
        return bool(abs(moved[:, 0]).max() < 1 and np.linalg.svd(moved[:, 1:])[1].min() > 0.4)
