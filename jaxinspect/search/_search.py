"""What the two searches have in common: what they are given, and what they leave."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from jaxinspect.execution import Progress, Study
from jaxinspect.model import TINY
from jaxinspect.search._candidate import Candidate
from jaxinspect.search._effort import Effort
from jaxinspect.search._moves import Moves
from jaxinspect.search._problem import Problem

# A cap is aimed under by so many standard errors of the score: the one over the life, and a
# period's, whose errors are wider and so dearer to allow for.
_MARGIN, _PERIOD_MARGIN = 5, 4


@dataclass
class Search(ABC):
    """`budget` counts gradient samples. After `run`, `best` is the candidate found."""

    problem: Problem
    moves: Moves
    effort: Effort
    budget: int
    scoring_lives: int
    progress: Progress | None = None
    best: Candidate = field(init=False)
    converged: bool = field(default=False, init=False)
    trail: list[tuple[int, Candidate]] = field(default_factory=list, init=False)

    @abstractmethod
    def run(
        self, shapes: list[int], given: list[Candidate], hint: Candidate | None = None
    ) -> Study[None]:
        """Search with each number of knots in turn, from the given starts or else our own.

        `hint` is a like problem's solution.
        """

    @abstractmethod
    def mend(self, bounds: np.ndarray) -> Study[None]:
        """Go on from the best, whose risks turned out to have these upper bounds."""

    def _expected_bounds(self) -> Study[np.ndarray]:
        """The best policy's risks, raised by the margins that its score will need."""
        plain, lives = self.problem, self.scoring_lives
        share = 4 if plain.annual is None else 2
        yield from plain.tilt_towards(self.best)
        (tally,) = yield from plain.uncorrected([self.best], lives // share + 2)
        risks = plain.risks(tally)
        # The weight of one failure in the score, and so the error of a risk that is at its cap.
        weights = risks.stderr**2 / np.maximum(risks.mean, TINY) / share
        levels = np.r_[risks.mean[0], plain.caps[1:]]
        margins = np.r_[_MARGIN, [_PERIOD_MARGIN] * (len(levels) - 1)]
        return risks.mean * (1 + np.minimum(margins * np.sqrt(weights / (levels + TINY)), 1))

    @abstractmethod
    def _done(self) -> float:
        """The share of the work that is behind it."""

    def _adopt(self, candidate: Candidate) -> None:
        self.best = candidate
        self.trail.append((self.problem.samples, candidate))
        if self.progress:
            self.progress(self._done())
