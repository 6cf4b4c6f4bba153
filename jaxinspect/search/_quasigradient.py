"""The stochastic quasi-gradient search on simulated lives, from several starts.

Descents find the bottom of a basin. Mutants of the best policy find other basins, which plateaus
and thresholds near zero keep apart. For the paper's model, its chain does all but the polish.
"""

import itertools
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from jaxinspect.execution import Progress, Study, capacity, together
from jaxinspect.model import TINY, Model, Policy
from jaxinspect.search._candidate import Candidate, averaged, distinct, units_of
from jaxinspect.search._iteration import iterated
from jaxinspect.search._moves import Moves
from jaxinspect.search._problem import Problem, Result
from jaxinspect.search._race import race
from jaxinspect.search._simplify import simplified
from jaxinspect.simulation import rules


class Round(NamedTuple):
    """A descent's share of the usual samples, its first step's length and its first softness."""

    share: float
    rate: float
    softness: float


# The fewest descents that run side by side; and those of a budget too small for races.
CHAINS, _HURRIED_CHAINS = 8, 2
# Bold descents cross plateaus, and a polish barely blurs the policy.
_BOLD, _POLISH, _HURRIED = Round(1, 0.3, 0.5), Round(1.5, 0.08, 0.15), Round(0, 0.25, 0.4)
# The usual samples of a descent, which bring a quiet model within some 0.3% of a basin's bottom.
# One that must find the price of risk as well, or its dates, takes so many times more.
_SAMPLES, _DEMAND = 1536, 3.0
# A quiet model's lives scatter by this share of their mean cost. Noisier ones need more, but not in
# proportion to the variance, since common lives cancel ever more of it.
_QUIET, _POWER, _MOST_NOISE = 0.4, 1.5, 10
# In multiples of the usual samples: the lives that screen a policy, those of a race's first stage
# and of its longest, and those that measure the level of a risk.
_SCREEN, _FIRST_STAGE, _LONGEST_STAGE, _ANCHOR = 1 / 4, 5 / 8, 25, 50
# Starts or mutants that are screened for each descent, and the best neighbours that are raced.
_SCREENED, _CLIMBERS = 4, 5
# A budget is cut into at least so many descents' worth, and allows so many rounds of each kind.
_FEWEST_ROUNDS, _MOST_ROUNDS = 5, 6
# The share of the avoidable cost under which a gain is not worth more work. A cap's margin blurs
# the cost by more than that anyway.
_SETTLED, _SETTLED_UNDER_A_CAP = 1e-3, 2.5e-3
# A line search alone brings a load this near to 1 the rest of the way, at next to no loss.
_NEAR_THE_CAP = 0.03
# Its nudges are this times the sinh of a place. Each pass has places ever closer around the best of
# the last, on one part in so many of the lives that score a plan.
_NUDGE, _PASSES = (
    0.02,
    ((np.arange(-5, 6), 128), (np.arange(-3, 4) / 4, 32), (np.arange(-3, 4) / 16, 16)),
)
# It aims this far under the caps, since the next score has an error of its own.
_SPARE = 1.0005
# Significant digits that are finer than its own steps.
_DIGITS = 4


@dataclass
class QuasiGradientSearch:
    """A `Search` with each of the `shapes`, or numbers of knots, in turn.

    It begins from the `given` starts, or else its own. `budget` counts gradient samples. A `rough`
    policy only serves for comparison, and `chained` says that the chain makes the first steps.
    Each step takes `breadth` times the usual lives.
    """

    moves: Moves
    shapes: list[int]
    given: list[Candidate]
    budget: int
    scoring_lives: int
    rough: bool
    chained: bool
    breadth: int
    progress: Progress | None = None
    converged: bool = field(default=False, init=False)
    trail: list[tuple[int, Policy]] = field(default_factory=list, init=False)
    _best: Candidate = field(init=False)
    _noise: float = field(default=1.0, init=False)

    def __post_init__(self) -> None:
        self._problem: Problem = self.moves.problem
        most = capacity() if self.breadth > 1 else CHAINS
        self._chains = max(min(most, self.budget // (4 * _SAMPLES * self.breadth)), CHAINS)
        self._demand = _DEMAND if self._problem.capped or self.moves.chooses_times else 1.0
        self._settled = _SETTLED_UNDER_A_CAP if self._problem.capped else _SETTLED

    @property
    def samples(self) -> int:
        return self._problem.samples

    @property
    def model(self) -> Model:
        model, interval = self._problem.space.model, self._best.interval
        if interval is None:
            return model
        # Rounding down would add an inspection just before the horizon.
        length, whole = (
            float(f"{interval * model.horizon:.7g}"),
            model.horizon / round(1 / interval),
        )
        return model.replace(
            {"schedule.interval": whole if abs(whole / length - 1) < 1e-5 else length}
        )

    def first(self) -> Study[Policy]:
        problem, space, shapes = self._problem, self._problem.space, self.shapes
        given = [space.widened(start, shapes[0]) for start in self.given]
        if self.chained:
            options = self.budget, self.rough, self._adopt
            starts, explored = yield from iterated(self.moves, shapes[-1], given, *options)
        else:
            starts = self._usable(self.moves.starts(shapes[0], _SCREENED * self._chains, given))
        self._most = self._left() / (2 if self.chained else _FEWEST_ROUNDS)
        hurried = self._most < len(shapes) * _SAMPLES / 2 * self.breadth
        yield from problem.tilt_towards(starts[0], guessed=True)
        if self.chained and (hurried or (self.rough and not problem.capped)):
            return space.policy(self._best)
        problem.descent = replace(problem.descent, alone=hurried)
        if self.chained:
            yield from self._anchor()
            yield from self._race(starts)
        else:
            starts = yield from self._screened(
                starts[: 1 + self._left() // 32 if hurried else None]
            )
            self._adopt(starts[0])
            yield from self._anchor()
            if hurried:
                # So few lives could not tell two ends apart.
                self._chains, self._best = _HURRIED_CHAINS, space.widened(self._best, shapes[-1])
                self._adopt((yield from self._averaged(_HURRIED, self._left())))
                return space.policy(self._best)
            explored = yield from self._explored(starts)
        yield from self._climb()
        self.converged = (yield from self._polish()) and explored and self._most > self._usual / 3
        if not self.rough:
            self._best = yield from simplified(problem, self._best, self._lives(1))
        return space.policy(self._best)

    def again(self, loads: np.ndarray) -> Study[Policy]:
        problem, space = self._problem, self._problem.space
        # The kernels' periods are padded, or absent if they have no cap.
        loads = _SPARE * np.pad(loads, (0, len(problem.caps)))[: len(problem.caps)]
        yield from problem.anchor_at(self._best, self._lives(_LONGEST_STAGE), loads)
        if abs(loads.max() - 1) > _NEAR_THE_CAP:
            yield from self._climb()
            yield from self._polish()
        # At an optimum every direction trades cost for risk alike, so a few simple ones serve.
        lines = [(way, 0.0) for way in self.moves.ways(self._best)]
        for places, share in _PASSES:
            tries = [(way, at + place) for (way, at), place in itertools.product(lines, places)]
            nudged = (self.moves.nudged(self._best, way, _NUDGE * np.sinh(at)) for way, at in tries)
            found = [space.rounded(each, _DIGITS) for each in nudged]
            results = yield from problem.simulate(found, max(self.scoring_lives // share, 128))
            ranks = list(map(_rank, results))
            chosen = ranks.index(min(ranks))
            lines = [tries[chosen]]
        self._adopt(found[chosen])
        return space.policy(self._best)

    def safest(self) -> Study[list[Policy]]:
        yield from ()
        space, wait = self._problem.space, self._best.wait
        found = space.safest(self.shapes[-1])
        if wait is not None:
            soonest = wait._replace(values=0 * wait.values, until=rules.NOT_DUE)
            found = [space.allowed(each._replace(wait=soonest)) for each in found]
        return list(map(space.policy, found))

    def _explored(self, starts: list[Candidate]) -> Study[bool]:
        """False if other basins were still being found when the budget ran out."""
        yield from self._round(starts)
        yield from self._problem.tilt_towards(self._best)
        yield from self._anchor()
        for knots in self.shapes:
            self._best, explored = self._problem.space.widened(self._best, knots), False
            self._demand *= np.sqrt(knots) if knots != self.shapes[0] else 1
            for _ in range(min(self._left() // self._samples(_BOLD) - 2, _MOST_ROUNDS)):
                mutants = [self.moves.mutant(self._best) for _ in range(_SCREENED * self._chains)]
                mutants = yield from self._screened([*mutants, *self.moves.neighbours(self._best)])
                if explored := (yield from self._round(mutants)) < self._settled / 2:
                    break
        return explored

    def _round(self, starts: list[Candidate]) -> Study[float]:
        """Descend from the first few and keep the best. Gives the share of the cost gained."""
        problem, starts = self._problem, (starts * self._chains)[: self._chains]
        ends, prices = yield from problem.descend(starts, self._samples(_BOLD), *_BOLD[1:])
        # A descent can also step out of a good start's basin, so two starts race too.
        runners = distinct([self._best, *ends, *starts[:2]])
        behind = dict(zip((r.key for r in runners), (yield from self._race(runners)), strict=True))
        # The price comes from the best end even if that lost, or a wrong one would never change.
        problem.price = prices[np.argmin([behind[end.key] for end in ends])]
        return behind[runners[0].key]

    def _polish(self) -> Study[bool]:
        """Average descents from the best, ever longer, until that gains nothing that counts."""
        for attempt in range(_MOST_ROUNDS):
            samples = min(int(self._samples(_POLISH) * 1.4**attempt), self._left())
            if samples < self._problem.descent.lanes:
                break
            mean = yield from self._averaged(_POLISH, samples)
            if (yield from self._race(distinct([self._best, mean])))[0] <= self._settled:
                return True
        return False

    def _averaged(self, plan: Round, samples: int) -> Study[Candidate]:
        """The mean end of parallel descents from the best."""
        problem = self._problem
        ends, prices = yield from problem.descend([self._best] * self._chains, samples, *plan[1:])
        problem.price = np.mean(prices, axis=0)
        return problem.space.allowed(averaged(ends, units_of(self._best.rows)))

    def _climb(self) -> Study[None]:
        """Hill climbing, by the changes that no slope sees."""
        for _ in range(_MOST_ROUNDS):
            if not (others := self.moves.neighbours(self._best)):
                break
            runners = distinct([self._best, *(yield from self._screened(others))[:_CLIMBERS]])
            if (yield from self._race(runners))[0] <= self._settled:
                break

    def _screened(self, candidates: list[Candidate]) -> Study[list[Candidate]]:
        """In order of their cost on a few common lives."""
        problem, candidates = self._problem, self._usable(candidates)
        # A descent of no steps has its kernel compiled beside the other.
        both: list[Study[Any]] = [
            problem.descend(candidates[:1], 0, 1.0, 1.0),
            problem.simulate(candidates, self._lives(_SCREEN)),
        ]
        _, results = yield from together(both)
        if not self.trail:
            # What is cheap only because it is far over a cap sets no scale.
            costs, loads = np.array([(c.mean, own.mean.max()) for c, own in results]).T
            problem.typical_cost = max(costs[loads <= max(2, loads.min())].min(), TINY)
        # Of those that cost the same, as on a plateau, one is enough.
        _, order = np.unique([problem.lagrangian(r).mean for r in results], return_index=True)
        return [candidates[index] for index in order]

    def _race(self, runners: list[Candidate]) -> Study[np.ndarray]:
        """Adopt the best. Gives the share of the cost by which each is behind."""
        problem, first, most = self._problem, self._lives(_FIRST_STAGE), self._lives(_LONGEST_STAGE)
        winner, leads, result = yield from race(problem, runners, first, most, _SETTLED)
        problem.typical_cost = max(result.cost.mean, TINY)
        self._adopt(runners[winner])
        merit = problem.priced(result)
        scatter = merit.stderr * np.sqrt(merit.counts.sum()) / problem.typical_cost
        self._noise = float(np.clip((scatter / _QUIET) ** _POWER, 1, _MOST_NOISE))
        return np.maximum(leads, 0) / problem.typical_cost

    def _anchor(self) -> Study[None]:
        if self._problem.capped:
            yield from self._problem.anchor_at(self._best, self._lives(_ANCHOR))

    def _adopt(self, candidate: Candidate) -> None:
        self._best, done = candidate, self.samples
        self.trail.append((done, self._problem.space.policy(candidate)))
        if self.progress:
            # Most searches stop by themselves after a few rounds, well inside the budget.
            self.progress(done / (done + min(self.budget / 3, self._chains * self._usual)))

    def _usable(self, candidates: list[Candidate]) -> list[Candidate]:
        return distinct(list(map(self._problem.space.allowed, candidates)))

    @property
    def _usual(self) -> float:
        return _SAMPLES * self._demand * self._noise / (1 + self.rough) * self.breadth

    def _samples(self, plan: Round) -> int:
        return int(min(self._usual, self._most) * plan.share)

    def _lives(self, multiple: float) -> int:
        """In whole blocks. Races need less of the demand than descents do."""
        block, usual = 128 * self.breadth, min(self._usual, self._most) / self._demand**0.75
        return block * max(round(multiple * usual / block), 1)

    def _left(self) -> int:
        """How many more samples each descent may have."""
        return (self.budget - self.samples) // self._chains


def _rank(result: Result) -> tuple[float, float]:
    """The cheapest that is a standard error under the caps is first, or else the nearest."""
    return max((result.loads.mean + result.loads.stderr).max(), 1), result.cost.mean
