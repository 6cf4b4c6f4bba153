"""The search on the smoothed cost: a few starts, descents that harden, and a climb."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxinspect.execution import Study, together
from jaxinspect.scoring import COST, RISK
from jaxinspect.search._candidate import Candidate, distinct
from jaxinspect.search._effort import Effort
from jaxinspect.search._layout import E, fitted_layout, memory_may_pay
from jaxinspect.search._problem import Problem
from jaxinspect.smoothing import smoothable
from jaxinspect.search._race import by_hope, race
from jaxinspect.search._search import Search
from jaxinspect.search._simplify import simplified
from jaxinspect.search._smoothed import BATCH
from jaxinspect.search._smoothed_problem import SmoothedProblem, Dealt, dealt, _LOOKS

# Starts or mutants that are screened, and on how many batches.
_SCREENED, _SCREEN = E("SC", 24), 2


class _Round(NamedTuple):
    """So many descents of so many steps, with the first step's length and the first softness."""

    runners: int
    steps: int
    rate: float
    softness: float


_BOLD = _Round(*eval(E("R1", "6, 30, 0.4, 0.8")))
_SECOND = _Round(*eval(E("R2", "2, 50, 0.25, 0.5")))
_MUTANTS = _Round(*eval(E("R3", "4, 24, 0.2, 0.4")))
_MEMORIES = _Round(*eval(E("R4", "4, 24, 0.25, 0.5")))
_POLISH = _Round(*eval(E("R5", "2, 70, 0.15, 0.4")))
# The batches of a race's first heat and of its longest.
_FIRST_HEAT, _LONGEST_HEAT = E("H1", 6), E("H2", 40)
# A policy of another kind descends again if it is within this share of the cost.
_NEAR = 0.03
_MOST_CLIMBS, _CLIMBERS = 3, 6
# The share of the cost under which a gain ends the climb, and that a plainer policy may lose.
_SETTLED, _SLACK = 5e-4, 6e-4
# Mutants are tried again, up to so many times, while they gain this share of the cost.
_MOST_TRIES, _GAIN = 3, 4e-3
# A policy that only serves for comparison gets this share of the work.
_ROUGH = 0.25


@dataclass(kw_only=True)
class SmoothedSearch(Search):
    """A sample is one path in one step. `problem` ends as the simulator's, which a cap needs."""

    table: Dealt
    scoring_lives: int

    def run(
        self, shapes: list[int], given: list[Candidate], hint: Candidate | None = None
    ) -> Study[None]:
        plain, moves = self.problem, self.moves
        moves.slack, self._chains, self._rivals = _SLACK, _BOLD.runners, []
        rounds = _BOLD, _SECOND, _MUTANTS, _MEMORIES, *[_POLISH] * len(shapes)
        wanted = BATCH * sum(each.runners * each.steps for each in rounds)
        self._share = min((self.budget - plain.samples) / wanted, _ROUGH if self.effort.rough else 1)
        remembered = [each for each in given if each.memory]
        self._use(SmoothedProblem.of(plain, *self.table))
        starts = yield from self._starts(shapes[0], given)
        yield from self._round(starts, _BOLD)
        self.best = moves.refitted(self.best)
        yield from self._round([self.best, *map(moves.refitted, self._rivals)], _SECOND)
        settled = False
        if self._share > _ROUGH:
            settled = yield from self._explore()
        if not self.effort.rough:
            yield from self._refit(plain, remembered)
        for knots in shapes if not self.effort.rough else ():
            runners = [self.problem.space.widened(c, knots) for c in (self.best, *self._rivals)]
            self.best = runners[0]
            yield from self._round(runners, _POLISH)
        if self._share > _ROUGH:
            self.converged = (yield from self._climbed()) and settled and self._share == 1
            brief = Effort(1, _SETTLED, rough=False, most=BATCH)
            self.best = yield from simplified(self.problem, moves, brief, self.best)
        smooth = self.problem
        plain.samples, plain.price = smooth.samples, smooth.price
        plain.typical_cost = smooth.typical_cost
        self._use(plain)
        if plain.cap is not None:
            yield from plain.tilt_towards(self.best)

    def _use(self, problem: Problem) -> None:
        self.problem = self.moves.problem = problem

    def _usable(self, candidates: list[Candidate]) -> list[Candidate]:
        problem: Any = self.problem
        kept = [c for c in candidates if problem.layout.shape.carried or not c.memory]
        return distinct(list(map(problem.space.allowed, kept)))

    def _starts(self, knots: int, given: list[Candidate]) -> Study[list[Candidate]]:
        problem = self.problem
        given = [problem.space.widened(start, knots) for start in given]
        candidates = self.moves.starts(knots, max(int(_SCREENED / 2 * self._share**0.5), 2), given)
        return (yield from self._screened(self._usable([c._replace(memory=c.memory and 0.0) for c in candidates])))

    def _screened(self, candidates: list[Candidate]) -> Study[list[Candidate]]:
        """The best of each kind, and then the next best."""
        problem = self.problem
        # A descent of no steps has its kernel compiled beside the other.
        both: list[Study[Any]] = [
            problem.descend(candidates[:1], 0, 1, 1),
            problem.simulate(candidates, _SCREEN * BATCH),
        ]
        _, tallies = yield from together(both)
        problem.typical_cost = max(min(tally[COST].mean for tally in tallies), 1e-20)
        # Of those that cost the same, as on a plateau, one is enough.
        _, order = np.unique([problem.lagrangian(t).mean for t in tallies], return_index=True)
        ranked = [candidates[index] for index in order]
        kinds = {self.moves.kind(each): each for each in ranked[::-1]}
        firsts = [each for each in ranked if any(each is other for other in kinds.values())]
        if not self.trail:
            self._adopt(ranked[0])
        # The first is the plainest, from which a descent has the most ways open.
        return distinct([ranked[0], candidates[0], *firsts[:3], *ranked])

    def _round(self, runners: list[Candidate], plan: _Round) -> Study[float]:
        """Descend from the first few and keep the best. Gives the share of the cost gained."""
        problem, share = self.problem, self._share
        count = max(2 * round(plan.runners * share**0.5 / 2), 2)
        steps = round(share * plan.runners * plan.steps / count)
        runners = (runners * count)[:count]
        ends, prices = yield from problem.descend(runners, steps * BATCH, plan.rate, plan.softness)
        before = self.best
        ranked = yield from self._ranked(distinct([before, *ends, *runners[:2]]))
        place = next((i for i, end in enumerate(ends) if end is self.best), None)
        problem.price = problem.price if place is None else prices[place]
        kind = self.moves.kind(self.best)
        self._rivals = [c for c, behind in ranked if behind < _NEAR and self.moves.kind(c) != kind]
        if E("DBG", 0): print("  round", plan, problem.layout.shape, round(problem.typical_cost, 4), [round(100 * b, 2) for _, b in ranked], problem.price, "\n     ", problem.space.policy(self.best).to_dict())
        return next(behind for each, behind in ranked if each.same(before))

    def _explore(self) -> Study[bool]:
        """Try mutants until they stop gaining. False if they never did."""
        for _ in range(_MOST_TRIES):
            mutants = self._usable(self.moves.mutants(self.best, _SCREENED // 2))
            mutants = yield from by_hope(self.problem, self.best, mutants, _SCREEN * BATCH)
            if (yield from self._round([*self._rivals[:1], *mutants], _MUTANTS)) < _GAIN:
                return True
            if self._share < 1:
                break
        return False

    def _refit(self, plain: Problem, remembered: list[Candidate]) -> Study[None]:
        """Go on with a grid that suits the best policy, and try memories on it."""
        survey: Any = self.problem
        moves: Any = self.moves
        dynamics = smoothable(plain.dynamics, plain.space.model)
        remembers = self.best.wait is not None and bool(remembered or memory_may_pay(dynamics))
        layout = fitted_layout(
            survey.layout, dynamics, [self.best, *self._rivals[:1]], self._mean_wait, remembers
        )
        survey.space = plain.space
        self._use(SmoothedProblem.of(survey, *(yield from dealt(plain, layout))))
        self.best = self.problem.space.allowed(self.best)
        self._rivals = self._usable(self._rivals)
        if remembers:
            others = remembered or [c for c in moves.remembering(self.best, _SCREENED // 2) if c.memory]
            others = yield from self._screened(self._usable(others))
            yield from self._round(others, _MEMORIES)
            if self.best.memory and self.problem.layout.scales[0].fine == 1:
                yield from self._round([self.best, *self._rivals], _SECOND)
            if not any(each.memory for each in (self.best, *self._rivals[:1])):
                self._rivals = [each for each in self._rivals if not each.memory]
                if layout.shape.nodes == survey.layout.shape.nodes:
                    # The survey's kernels are quicker.
                    plainer = layout._replace(shape=survey.layout.shape)
                    self.problem.space = plain.space
                    self._use(SmoothedProblem.of(self.problem, plainer, self.problem.table))

    def _ranked(self, runners: list[Candidate]) -> Study[list[tuple[Candidate, float]]]:
        """Adopt the best. Each comes with the share of the cost by which it is behind."""
        problem = self.problem
        heats = (max(int(self._share**0.5 * each), 2) * BATCH for each in (_FIRST_HEAT, _LONGEST_HEAT))
        finish = yield from race(problem, runners, *heats, _SETTLED)
        problem.typical_cost, risk = max(finish.tally[COST].mean, 1e-20), finish.tally[RISK]
        problem.risk_scatter = risk.stderr * np.sqrt(risk.counts.sum()) / (risk.mean or 1)
        self._mean_wait = (1 - problem.dynamics.now) / (finish.tally[_LOOKS].mean + 1)
        self._adopt(runners[finish.winner])
        behind = [max(lead.mean, 0) / problem.typical_cost for lead in finish.leads]
        order = sorted(range(len(runners)), key=lambda i: (i != finish.winner, behind[i]))
        return [(runners[i], behind[i]) for i in order]

    def _climbed(self) -> Study[bool]:
        """Make the changes that no slope sees, one at a time. False if they were still gaining."""
        problem: Any = self.problem
        for _ in range(_MOST_CLIMBS):
            before = self.best
            others = self._usable(self.moves.neighbours(before))
            others = yield from by_hope(problem, before, others, _SCREEN * BATCH)
            ranked = yield from self._ranked([before, *others[:_CLIMBERS]])
            gain = next(behind for each, behind in ranked if each is before)
            if E("DBG", 0): print("  climb", len(others), round(100 * gain, 2))
            if gain <= _SETTLED:
                return True
        return gain <= 3 * _SETTLED
