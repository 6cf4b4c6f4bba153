"""What a search may try when it chooses a fixed interval too."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxinspect.search._candidate import Candidate
from jaxinspect.search._guess import guess
from jaxinspect.search._moves import Moves
from jaxinspect.simulation import rules

# The starts' intervals, relative to the one expected, and the neighbours' relative to the best.
_WIDE = np.geomspace(0.55, 1.8, 9)
_NEAR = (0.86, 0.93, 0.97, 1.03, 1.07, 1.15)


@dataclass
class IntervalMoves(Moves):
    """`expected` is a guess at the best interval, in horizons."""

    expected: float = 1.0
    demand = 2.0

    def starts(self, knots: int, count: int, given: list[Candidate]) -> list[Candidate]:
        dynamics = self.problem.dynamics
        candidates = [each._replace(interval=float(dynamics.interval)) for each in given]
        for interval in self._around(self.expected, _WIDE, whole=True):
            centre = guess(dynamics._replace(interval=interval), knots)
            rows = [centre, 0.6 * centre, *(each.rows for each in given)]
            candidates += [Candidate(each, interval=interval) for each in rows]
        return candidates

    def mutants(self, best: Candidate, count: int) -> list[Candidate]:
        candidates = super().mutants(best, count // 2)
        intervals = self._around(best.interval, _WIDE, whole=True)
        moved = [each._replace(interval=self.random.choice(intervals)) for each in candidates]
        return candidates + moved[: count // 4] + self.neighbours(best)

    def kind(self, candidate: Candidate) -> tuple:
        return (len(self._dates(candidate)), *super().kind(candidate))

    def neighbours(self, best: Candidate) -> list[Candidate]:
        others = [best._replace(interval=each) for each in self._around(best.interval, _NEAR)]
        # A longer interval wants lower thresholds.
        lower = [o._replace(rows=o.rows * (best.interval / o.interval) ** 0.5) for o in others]
        candidates = [*others, *lower]
        return candidates + [each for one in [best, *others] for each in self._counts(one)[:2]]

    def _around(self, interval: float, factors: Any, whole: bool = False) -> list[float]:
        """Intervals that the schedule allows. One that divides the horizon saves an inspection."""
        dynamics, wanted = self.problem.dynamics, np.minimum(interval * np.asarray(factors), 1)
        if dynamics.step is None:
            dividing = 1 / np.round(1 / wanted)
            wanted = dividing if whole else np.concatenate([wanted, dividing])
        else:
            wanted = np.append(wanted, interval + dynamics.step * np.array([-1, 1]))
        longest = dynamics.longest or 1
        wanted = np.minimum(rules.allowed_interval(wanted, dynamics.step, longest), longest)
        return np.unique(wanted).tolist()
