"""The search on simulated lives: rounds of descents from many starts, raced, then a polish.

Descents find the bottom of a basin. Mutants of the best policy so far find other basins, which
plateaus and thresholds near zero keep apart.
"""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jaxinspect.execution import Study, capacity, together
from jaxinspect.scoring import COST
from jaxinspect.search._candidate import Candidate, averaged, distinct, units_of
from jaxinspect.search._race import Finish, by_hope, race
from jaxinspect.search._search import Search
from jaxinspect.search._simplify import simplified

# The fewest descents that run side by side.
CHAINS = 8
# A descent's first step and softness. Bold ones cross plateaus, gentle ones stay in narrow basins,
# and a polish barely blurs the policy. A hurried one is all that a small budget allows.
_BOLD, _GENTLE, _POLISH, _HURRIED = (0.3, 0.6), (0.15, 0.15), (0.08, 0.15), (0.25, 0.4)
# Starts or mutants screened for each chain.
_SCREENED = 4
# A chain's samples that justify screening one start more for it.
_SAMPLES_A_START = 1024
# Lives, in units of a descent's samples: to screen; a race's first heat, and its longest.
_SCREEN, _FIRST_HEAT, _LONGEST_HEAT = 1 / 6, 1 / 2, 24
# And to measure the level of the risk under a cap.
_ANCHOR = 48
# Rounds without a gain that end the search for other basins: where there are few, and many.
_PATIENCE, _RUGGED_PATIENCE = 1, 3
# The share of screened policies that may descend for their kind's sake, and how near the best, in
# shares of the cost, one must end to descend again.
_HOPEFUL_SHARE, _NEAR = 0.75, 0.06
# The chains' mean must be within this share of the tolerance of the bottom, after so many tries.
_RESIDUE, _MOST_POLISHES = 0.4, 6
# The least and the most by which each try is longer than the one before.
_LENGTHENING = (1.2, 1.6)
# A small budget is cut into so many descents' worth.
_FEWEST_ROUNDS = 5
# One too small for that gains more from steps than from averaging, so it goes to so few chains.
# With many knots, this share of it first finds the best lines.
_HURRIED_CHAINS, _LINES_SHARE = 2, 0.25


@dataclass
class SampledSearch(Search):
    # How many descents each kind of policy has had, and the last round's best of another kind.
    _descents: Counter = field(default_factory=Counter, init=False)
    _rival: Candidate | None = field(default=None, init=False)

    def run(
        self, shapes: list[int], given: list[Candidate], hint: Candidate | None = None
    ) -> Study[None]:
        """If no start beats the hint, it spares the first round."""
        problem, effort = self.problem, self.effort
        self._chains = max(min(capacity(), self.budget // (4 * effort.samples)), CHAINS)
        whole = self._left()
        effort.most = whole / _FEWEST_ROUNDS
        hurried = not effort.allows_races(len(shapes))
        problem.descent = replace(problem.descent, alone=hurried)
        population = yield from self._first_population(shapes[0], given, hint)
        self._adopt(population[0])
        yield from self._anchor(_ANCHOR / 8)
        if hurried:
            yield from self._hurry(shapes)
            yield from self._leave_margins()
            return
        if hint is None or not population[0].same(problem.space.allowed(hint)):
            yield from self._round(population, _BOLD)
            self.best = self.moves.refitted(self.best)
            yield from problem.tilt_towards(self.best)
            yield from self._anchor(_ANCHOR)
        explored = False
        for knots in shapes:
            if knots != shapes[0]:
                self.best = problem.space.widened(self.best, knots)
                self._rival = self._rival and problem.space.widened(self._rival, knots)
                effort.demand *= np.sqrt(knots)
            reserve = max(whole // (4 if knots == shapes[-1] else 2), effort.samples)
            # Constants have few basins, and the starts cover them.
            spared = effort.rough and knots == 1
            explored = spared or (yield from self._explore(reserve))
        self.converged = (yield from self._polish()) and explored and not effort.starved
        yield from self._climb()
        yield from self._leave_margins()
        if not effort.rough:
            self.best = yield from simplified(problem, self.moves, effort, self.best)

    def _leave_margins(self) -> Study[None]:
        """Other policies are calibrated afterwards, by nudges that a list has no room for."""
        problem = self.problem
        if problem.capped and problem.space.dates is not None:
            bounds = yield from problem.expected_bounds(self.best, self.scoring_lives)
            problem.strict = True
            yield from problem.aim(self.best, bounds, self.effort.lives(_ANCHOR))
            yield from self._climb()

    def _hurry(self, shapes: list[int]) -> Study[None]:
        """Descend from the best start alone: so few lives could not tell two ends apart."""
        self._chains = _HURRIED_CHAINS
        for knots in shapes:
            self.best = self.problem.space.widened(self.best, knots)
            samples = self._left() if knots == shapes[-1] else int(_LINES_SHARE * self._left())
            self._adopt((yield from self._averaged(samples, _HURRIED))[0])

    def _left(self) -> int:
        """How many more samples each chain may have."""
        return (self.budget - self.problem.samples) // self._chains

    def _done(self) -> float:
        """Most searches stop by themselves after a few rounds, well inside the budget."""
        done = self.problem.samples
        return done / (done + min(self.budget / 3, self._chains * self.effort.samples))

    def _anchor(self, share: float) -> Study[None]:
        if self.problem.capped:
            yield from self.problem.anchor_at(self.best, self.effort.lives(share))

    def _first_population(
        self, knots: int, given: list[Candidate], hint: Candidate | None
    ) -> Study[list[Candidate]]:
        problem, effort = self.problem, self.effort
        each = int(np.clip(self._left() // _SAMPLES_A_START, 1, _SCREENED))
        given = [problem.space.widened(start, knots) for start in given]
        candidates = self.moves.starts(knots, self._chains * each, given)
        candidates = list(
            map(problem.space.allowed, candidates if hint is None else [hint, *candidates[:-1]])
        )
        yield from problem.tilt_towards(candidates[0], guessed=True)
        candidates += yield from self.moves.constructed(candidates[0], effort.lives(1))
        # Failures make costs skewed, and a few hundred lives would misjudge the noise.
        lives = effort.lives(_SCREEN * (1 if problem.dynamics.failure is None else 4))
        # A descent of no steps has its kernel compiled beside the simulator's.
        both: list[Study[Any]] = [
            problem.descend(candidates[:1], 0, *_BOLD),
            problem.simulate(candidates, lives),
        ]
        _, tallies = yield from together(both)
        problem.typical_cost = max(min(tally[COST].mean for tally in tallies), 1e-20)
        # The first start yields only to those that beat it by more than their noise.
        changes = [problem.lagrangian(tally) - problem.lagrangian(tallies[0]) for tally in tallies]
        order = np.argsort([change.mean + change.stderr for change in changes], kind="stable")
        effort.gauge(problem.priced(tallies[order[0]]), problem.typical_cost)
        first, *others = (candidates[index] for index in order)
        chosen = [first, *self._varied(others, self._chains // 2 - 1), *others]
        chosen = distinct(chosen)
        return [chosen[place % len(chosen)] for place in range(self._chains)]

    def _explore(self, reserve: int) -> Study[bool]:
        """Try mutants until they stop gaining. False if the budget ran out first."""
        idle, careful = 0, not self.effort.rough
        while idle < (_RUGGED_PATIENCE if careful and self.moves.rugged(self.best) else _PATIENCE):
            if self._left() - self.effort.samples < reserve:
                return False
            population = yield from self._screened_mutants()
            gained = yield from self._round(population, _GENTLE if idle % 2 else _BOLD)
            idle = 0 if gained else idle + 1
        return True

    def _screened_mutants(self) -> Study[list[Candidate]]:
        problem, best, chains = self.problem, self.best, self._chains
        count = _SCREENED * chains * (2 if self.moves.rugged(best) else 1)
        candidates = list(map(problem.space.allowed, self.moves.mutants(best, count - 1)))
        candidates = yield from by_hope(problem, best, candidates, self.effort.lives(_SCREEN))
        # Another kind of policy often looks poor until it has descended.
        wild = self._varied(candidates, chains // 2 - 1)
        if self._rival is not None:
            wild[-1:] = [self._rival]
        candidates = [each for each in candidates if not any(each is other for other in wild)][
            : 3 * chains // 2
        ]
        candidates = yield from by_hope(problem, best, candidates, self.effort.lives(3 * _SCREEN))
        return [best, *candidates[: chains - 1 - len(wild)], *wild]

    def _varied(self, ranked: list[Candidate], count: int) -> list[Candidate]:
        """The first of each kind, from the kinds that have had the fewest descents."""
        firsts: dict[Any, Candidate] = {}
        for each in ranked[: max(int(_HOPEFUL_SHARE * len(ranked)), 1)]:
            firsts.setdefault(self.moves.kind(each), each)
        return [firsts[kind] for kind in sorted(firsts, key=self._descents.__getitem__)][:count]

    def _round(self, population: list[Candidate], gait: tuple[float, float]) -> Study[bool]:
        """Descend from each and keep the best. True if a clear gain came from another basin."""
        problem = self.problem
        ends, prices = yield from problem.descend(population, self.effort.samples, *gait)
        # A descent can also step out of a good start's basin, so the first three race as they were.
        runners = [self.best, *ends, *population[1:4]]
        finish = yield from self._race(runners)
        if 0 < finish.winner <= len(ends):
            # One descent's price is rough.
            found = np.minimum(prices[finish.winner - 1], 3 * problem.price + 1)
            problem.price = (problem.price + found) / 2
        self._adopt(runners[finish.winner])
        self._descents.update(map(self.moves.kind, population))
        behind, kind = [lead.mean for lead in finish.leads[1:]], self.moves.kind(self.best)
        rivals = [
            ends[index]
            for index in np.argsort(behind[: len(ends)])
            if self.moves.kind(ends[index]) != kind and behind[index] < _NEAR * problem.typical_cost
        ]
        self._rival = next(iter(rivals), None)
        # What the best policy's own descent gains is the polish's business.
        least = max(self.moves.gain, self.effort.tolerance / 2)
        gain = min(finish.leads[:2], key=lambda lead: lead.mean)
        return gain.mean - gain.stderr > least * problem.typical_cost

    def _race(self, runners: list[Candidate], first_heat: float = _FIRST_HEAT) -> Study[Finish]:
        problem, effort = self.problem, self.effort
        lives = effort.lives(first_heat), effort.lives(_LONGEST_HEAT)
        finish = yield from race(problem, runners, *lives, effort.tolerance)
        problem.typical_cost = max(finish.tally[COST].mean, 1e-20)
        effort.gauge(problem.priced(finish.tally), problem.typical_cost)
        return finish

    def _climb(self) -> Study[None]:
        """Make the small changes that no slope sees, one at a time, while they gain."""
        problem = self.problem
        for _ in range(2 * self.moves.climbs):
            candidates = map(problem.space.allowed, self.moves.neighbours(self.best))
            runners = distinct([self.best, *candidates])
            if len(runners) == 1:
                return
            finish = yield from self._race(runners, 1)
            self._adopt(runners[finish.winner])
            if finish.leads[0].mean <= self.effort.tolerance / 2 * problem.typical_cost:
                return

    def _averaged(
        self, samples: int, gait: tuple[float, float]
    ) -> Study[tuple[Candidate, list[Candidate]]]:
        """The mean end of parallel descents from the best, and their own ends."""
        ends, prices = yield from self.problem.descend([self.best] * self._chains, samples, *gait)
        self.problem.price = np.mean(prices, axis=0)
        return self.problem.space.allowed(averaged(ends, units_of(self.best.rows))), ends

    def _polish(self) -> Study[bool]:
        """Average descents, ever longer, until more work would gain under the tolerance."""
        problem, effort = self.problem, self.effort
        samples = int(1.5 * effort.samples)
        for _ in range(_MOST_POLISHES):
            if self._left() < problem.descent.lanes:
                break
            mean, ends = yield from self._averaged(min(samples, self._left()), _POLISH)
            # Where the cost moves in steps, the mean of good policies may fall between two.
            runners = [self.best, mean, *(ends[:CHAINS] if self.moves.stepwise(mean) else ())]
            finish = yield from self._race(runners, 1 if len(runners) > 2 else 3)
            self._adopt(runners[finish.winner])
            gain = (finish.leads[0].mean - finish.leads[0].stderr / 2) / problem.typical_cost
            if gain <= effort.tolerance:
                return True
            spread = yield from self._spread(mean, ends)
            # Noise leaves the mean of n chains 1/n as far above the bottom as each of them.
            excess = spread / (len(ends) - 1) / (_RESIDUE * effort.tolerance)
            # A gain beyond what averaging explains means that the descents were still travelling.
            if gain <= effort.tolerance + spread and excess <= 1:
                return True
            samples = int(samples * np.clip(excess, *_LENGTHENING))
        return False

    def _spread(self, mean: Candidate, ends: list[Candidate]) -> Study[float]:
        """How much dearer the chains' ends are than their mean, as a share of the cost."""
        problem = self.problem
        tallies = yield from problem.simulate([mean, *ends[: CHAINS - 1]], self.effort.lives(1))
        own, *others = map(problem.lagrangian, tallies)
        above = sum(others[1:], others[0]) * (1 / len(others)) - own
        return max(above.mean - above.stderr / 2, 0) / problem.typical_cost
