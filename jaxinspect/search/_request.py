"""The options of a search, checked, with defaults that suit the model's size."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import optax

from jaxinspect.execution import Progress, Study, breadth, capacity, sample_count
from jaxinspect.gradients import Branch
from jaxinspect.model import (
    MAX_KNOTS,
    MAX_LIVES,
    Model,
    Policy,
    adapts,
    check_model,
    check_policy,
    expected_events,
)
from jaxinspect.paper import estimator_for
from jaxinspect.scoring import LIVES, prepare_scoring
from jaxinspect.search._adaptive import AdaptiveMoves
from jaxinspect.search._calendars import IntervalMoves
from jaxinspect.search._candidate import Candidate
from jaxinspect.search._descent import Descent, check_optimizer
from jaxinspect.search._effort import DEMAND_OF_A_CAP, SETTLED_UNDER_A_CAP, Effort
from jaxinspect.search._layout import Layout, survey_layout
from jaxinspect.search._moves import Moves
from jaxinspect.search._problem import Problem
from jaxinspect.search._sampled import Sampled
from jaxinspect.search._sampled_search import CHAINS, SampledSearch
from jaxinspect.search._search import Search
from jaxinspect.search._smoothed_problem import Dealt, dealt
from jaxinspect.search._smoothed_search import SmoothedSearch
from jaxinspect.search._space import Space
from jaxinspect.simulation import (
    Dynamics,
    InitialState,
    Purpose,
    check_renewals,
    dynamics_of,
    padded,
    slots_of,
    stream,
)
from jaxinspect.support import InputError, checks, prefixed, shown

# The default budget, in calls of the estimator for each chain: a backstop, since a search stops
# when it has converged. Beyond an ordinary life's work, in events times defects, it shrinks.
_CALLS, _FEWEST_CALLS, _ORDINARY_WORK = 20_000, 120, 3000


@dataclass(frozen=True, eq=False)
class Request:
    """The arguments of `optimize`. Building one raises InputError before any work is done."""

    model: Model
    knots: int | None = None
    samples: int | None = None
    lives: int | None = None
    seed: int = 0
    max_failure_probability: float | None = None
    method: str = "branch"
    start: Policy | None = None
    bounds: Any = None
    optimizer: optax.GradientTransformation | None = None
    adaptive: bool = False
    initial_state: InitialState | None = None
    # Whether the policy only serves for comparison.
    rough: bool = False
    # The solution of a like problem, in the kernels' units.
    hint: Candidate | None = None
    # A guess at the best fixed interval, in horizons, which asks the search to choose that too.
    spacing: float | None = None
    # The adaptive request for which this one finds a calendar, and whose kernels it shares.
    within: "Request | None" = None

    def __post_init__(self) -> None:
        check_model(self.model)
        if self.start is not None:
            with prefixed("start: "):
                check_policy(self.model, self.start)
        if self.optimizer is not None and not hasattr(self.optimizer, "update"):
            raise InputError(
                "optimizer must be an optax transformation, such as optax.adam(0.05), but is "
                f"{shown(self.optimizer)}."
            )
        if self.optimizer is not None:
            check_optimizer(self.optimizer)
        if self.adapts and self.method != "branch":
            raise InputError("memory and waits need the method 'branch'. Leave the method out.")
        checks.seed_number(self.seed)
        check_renewals(self._dynamics)
        _ = self.cap, self.space
        self.budget()
        self.scoring_lives()

    @property
    def cap(self) -> float | None:
        if self.max_failure_probability is None:
            return None
        cap = checks.number("max_failure_probability", self.max_failure_probability)
        if not 1e-30 <= cap <= 1:
            raise InputError(
                f"max_failure_probability must be above 0 and at most 1, but is {cap:g}. "
                "Write 1.4% as 0.014."
            )
        if self.method != "branch":
            raise InputError("a cap on the failure probability needs the method 'branch'.")
        return cap

    @property
    def adapts(self) -> bool:
        """A start with memory or waits asks for them too."""
        return checks.flag("adaptive", self.adaptive) or bool(self.start and adapts(self.start))

    @cached_property
    def space(self) -> Space:
        return Space(self.model, self._times(), self._box())

    @cached_property
    def _dynamics(self) -> Dynamics:
        return dynamics_of(self.model)._replace(initial_state=self.initial_state)

    @cached_property
    def layout(self) -> Layout | None:
        """For a search on the smoothed cost, if that covers the model."""
        if self.within is not None:
            return self.within.layout
        if self.method != "branch":
            return None
        remembers = bool(self.start and self.start.memory)
        return survey_layout(self.model, self._dynamics, self.adapts, remembers)

    def _times(self) -> np.ndarray:
        if self.knots is None and self.start is not None:
            return np.array(self.start.times)
        return np.linspace(0, self.model.horizon, max(self.free_knots(), 2))

    def free_knots(self) -> int:
        if self.knots is None:
            return 2 if self.start is None else len(self.start.times)
        return checks.whole_number("knots", self.knots, 1, MAX_KNOTS)

    def shapes(self) -> list[int]:
        """Lines come first, where nothing forbids it: their basins are far fewer."""
        knots = self.free_knots()
        return [2, knots] if knots > 2 and self.start is None and self.bounds is None else [knots]

    def starts(self) -> list[Candidate]:
        return [] if self.start is None else [self.space.candidate(self.start, self.free_knots())]

    def problem(self, cap: float | None) -> Problem:
        estimator = estimator_for(self.model, self.method)
        descent = Descent(Sampled(estimator, breadth()), self.optimizer, cap is not None)
        return Problem(
            self.space,
            self._dynamics,
            descent,
            int(self.seed),
            cap,
            tilts=isinstance(estimator, Branch),
            among_waits=self.adapts or self.within is not None,
        )

    def dealt(self) -> Study[Dealt | None]:
        """The paths that all of its searches share."""
        if self.layout is None:
            return None
        problem, plain = self.problem(self.cap), Candidate(np.ones((3, self.free_knots())))
        prepare_scoring(self._dynamics, padded(self.space.thresholds(plain), problem.among_waits))
        return (yield from dealt(problem, self.layout))

    def search(
        self, cap: float | None, table: Dealt | None, progress: Progress | None = None
    ) -> Search:
        problem = self.problem(cap)
        random = np.random.default_rng(stream(problem.seed, Purpose.STARTS))
        moves = (AdaptiveMoves if self.adapts else Moves)(problem, random)
        if self.spacing is not None:
            moves = IntervalMoves(problem, random, self.spacing)
        settled = moves.settled if cap is None else SETTLED_UNDER_A_CAP
        demand = max(moves.demand, 1 if cap is None else DEMAND_OF_A_CAP)
        arguments = problem, moves, Effort(demand, settled, self.rough), self.budget(), progress
        if table is None:
            return SampledSearch(*arguments)
        return SmoothedSearch(
            *arguments,
            survey=table,
            scoring_lives=self.scoring_lives(),
            asked=self.samples is not None,
        )

    def least_samples(self) -> int:
        return CHAINS * estimator_for(self.model, self.method).lanes

    def budget(self) -> int:
        block = self.least_samples()
        if self.samples is not None:
            return checks.whole_number("samples", self.samples, block, MAX_LIVES)
        return (
            block
            * max(int(_CALLS * self._affordable()), _FEWEST_CALLS)
            * breadth()
            * capacity()
            // CHAINS
        )

    def scoring_lives(self) -> int:
        if self.lives is not None:
            return sample_count("lives", self.lives)
        # Under a cap, the width of the risk's interval is paid for in cost.
        usual = LIVES if self.cap is None else 4 * LIVES
        return int(max(round(usual * min(4 * self._affordable(), 1), -3), 2000))

    def _affordable(self) -> float:
        work = expected_events(self.model) * (slots_of(self.model) + 4)
        return min(_ORDINARY_WORK / work, 1)

    def _box(self) -> tuple[np.ndarray, np.ndarray] | None:
        if self.bounds is None:
            return None
        shape = (3, self.free_knots())
        try:
            lower, upper = (
                np.broadcast_to(np.asarray(edge if bound is None else bound, float), shape)
                for bound, edge in zip(self.bounds, (-np.inf, np.inf), strict=True)
            )
        except (TypeError, ValueError):
            raise InputError(
                f"bounds must be (lower, upper), each None, a size or an array of shape {shape} "
                f"with rows stop, repair and escalate, but is {shown(self.bounds)}."
            ) from None
        if not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
            raise InputError("bounds: lower must not exceed upper, and neither may be NaN.")
        return lower, upper
