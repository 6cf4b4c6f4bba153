"""The search on the smoothed cost: a few starts, descents that harden, and a climb."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxinspect.execution import Study, together
from jaxinspect.scoring import COST, RISK
from jaxinspect.search._candidate import Candidate, distinct
from jaxinspect.search._effort import Effort
from jaxinspect.search._race import by_hope, race
from jaxinspect.search._search import Search
from jaxinspect.search._simplify import simplified
from jaxinspect.search._smoothed_problem import BATCH, SmoothedProblem

# Starts that are screened, that descend, and that descend again.
_SCREENED, _STARTS, _FINALISTS = 24, 4, 2
# Each round's steps, the first step's length and the first softness.
_ROUNDS = ((48, 0.4, 0.8), (128, 0.2, 0.5))
# Batches that screen, and those of a race's first heat and of its longest.
_SCREEN, _FIRST_HEAT, _LONGEST_HEAT = 4, 8, 64
# A start of another kind descends again if it is within this share of the cost.
_NEAR = 0.04
_MOST_CLIMBS, _CLIMBERS = 4, 8
# The share of the cost under which a gain ends the climb, and that a plainer policy may lose.
_SETTLED, _SLACK = 5e-4, 6e-4


@dataclass
class SmoothedSearch(Search):
    """A sample is one path in one step. `problem` stays the simulator's, which a cap needs."""

    def run(
        self, shapes: list[int], given: list[Candidate], hint: Candidate | None = None
    ) -> Study[None]:
        plain, moves = self.problem, self.moves
        smooth = yield from SmoothedProblem.dealt(plain, any(each.memory for each in given))
        self.problem = moves.problem = smooth
        moves.slack, self._chains = _SLACK, _STARTS
        wanted = BATCH * (_STARTS * _ROUNDS[0][0] + _FINALISTS * _ROUNDS[1][0] * len(shapes))
        share = min((self.budget - smooth.samples) / wanted, 1)
        runners = yield from self._starts(shapes[0], given)
        rounds = [(shapes[0], _ROUNDS[0]), *((knots, _ROUNDS[1]) for knots in shapes)]
        for knots, (steps, rate, softness) in rounds:
            runners = [smooth.space.widened(each, knots) for each in runners]
            ends, prices = yield from smooth.descend(
                runners, int(share * steps) * BATCH, rate, softness
            )
            ranked = yield from self._ranked([*ends, runners[0]])
            place = next((i for i, end in enumerate(ends) if end is ranked[0][0]), None)
            smooth.price = smooth.price if place is None else prices[place]
            best, kind = moves.refitted(self.best), moves.kind(self.best)
            rivals = [c for c, behind in ranked if behind < _NEAR and moves.kind(c) != kind]
            runners = [best, *map(moves.refitted, rivals), best][:_FINALISTS]
        if share > 1 / 4:
            self.converged = (yield from self._climbed()) and share == 1
            brief = Effort(1, _SETTLED, rough=False, most=2 * BATCH)
            self.best = yield from simplified(smooth, moves, brief, self.best)
        plain.samples, plain.price, plain.typical_cost = (
            smooth.samples,
            smooth.price,
            smooth.typical_cost,
        )
        self.problem = moves.problem = plain
        if plain.cap is not None:
            yield from plain.tilt_towards(self.best)

    def _starts(self, knots: int, given: list[Candidate]) -> Study[list[Candidate]]:
        """The best of each kind, and then the next best."""
        problem: Any = self.problem
        given = [problem.space.widened(start, knots) for start in given]
        candidates = self.moves.starts(knots, _SCREENED // 2, given)
        if not problem.shape.carried:
            candidates = [each for each in candidates if not each.memory]
        candidates = distinct(list(map(problem.space.allowed, candidates)))
        # A descent of no steps has its kernel compiled beside the other.
        both: list[Study[Any]] = [
            problem.descend(candidates[:1], 0, 1, 1),
            problem.simulate(candidates, _SCREEN * BATCH),
        ]
        _, tallies = yield from together(both)
        problem.typical_cost = max(min(tally[COST].mean for tally in tallies), 1e-20)
        ranked = [candidates[i] for i in np.argsort([problem.lagrangian(t).mean for t in tallies])]
        kinds = {self.moves.kind(each): each for each in ranked[::-1]}
        firsts = [each for each in ranked if any(each is other for other in kinds.values())]
        self._adopt(ranked[0])
        return (distinct([*firsts, *ranked]) * _STARTS)[:_STARTS]

    def _ranked(self, runners: list[Candidate]) -> Study[list[tuple[Candidate, float]]]:
        """Adopt the best. Each comes with the share of the cost by which it is behind."""
        problem = self.problem
        finish = yield from race(
            problem, runners, _FIRST_HEAT * BATCH, _LONGEST_HEAT * BATCH, _SETTLED
        )
        problem.typical_cost, risk = max(finish.tally[COST].mean, 1e-20), finish.tally[RISK]
        problem.risk_scatter = risk.stderr * np.sqrt(risk.counts.sum()) / (risk.mean or 1)
        self._adopt(runners[finish.winner])
        behind = [max(lead.mean, 0) / problem.typical_cost for lead in finish.leads]
        order = sorted(range(len(runners)), key=lambda i: (i != finish.winner, behind[i]))
        return [(runners[i], behind[i]) for i in order]

    def _climbed(self) -> Study[bool]:
        """Make the changes that no slope sees, one at a time. False if they were still gaining."""
        problem: Any = self.problem
        for _ in range(_MOST_CLIMBS):
            before = self.best
            others = distinct(list(map(problem.space.allowed, self.moves.neighbours(before))))
            others = yield from by_hope(problem, before, others, _SCREEN * BATCH)
            ranked = yield from self._ranked([before, *others[:_CLIMBERS]])
            gain = next(behind for each, behind in ranked if each is before)
            if gain <= _SETTLED:
                return True
        return gain <= 3 * _SETTLED
