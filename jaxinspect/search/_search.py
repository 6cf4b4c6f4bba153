"""What the two searches have in common: what they are given, and what they leave."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np

from jaxinspect.execution import Progress, Study
from jaxinspect.search._candidate import Candidate
from jaxinspect.search._effort import Effort
from jaxinspect.search._mending import mended
from jaxinspect.search._moves import Moves
from jaxinspect.search._problem import Problem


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

    def mend(self, bounds: np.ndarray) -> Study[None]:
        """Go on from the best, whose risks turned out to have these upper bounds."""
        self.best = yield from mended(self.problem, self.best, bounds, self.scoring_lives)

    @abstractmethod
    def _done(self) -> float:
        """The share of the work that is behind it."""

    def _adopt(self, candidate: Candidate) -> None:
        self.best = candidate
        self.trail.append((self.problem.samples, candidate))
        if self.progress:
            self.progress(self._done())
