"""The options of a search, checked, with defaults that suit the model's size."""

from dataclasses import dataclass, replace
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
    check_gaps,
    check_model,
    check_policy,
    dates_of,
    expected_events,
    never_act,
)
from jaxinspect.paper import estimator_for
from jaxinspect.scoring import LIVES, annual_edges, kernel_edges, prepare_scoring
from jaxinspect.search._adaptive import AdaptiveMoves
from jaxinspect.search._calendars import IntervalMoves
from jaxinspect.search._candidate import Candidate, to_digits
from jaxinspect.search._cap import Caps
from jaxinspect.search._dates import Dates, candidate_times
from jaxinspect.search._descent import Descent, check_optimizer
from jaxinspect.search._layout import LATERS, NO_ROOM, Layout, Room, memory_may_pay, survey_layout
from jaxinspect.search._listing import ListedWaitMoves, ListMoves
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
    rules,
    slots_of,
    stream,
)
from jaxinspect.smoothing import chain_covers
from jaxinspect.support import InputError, checks, prefixed, shown

# The default budget, in calls of the estimator for each chain: a backstop, since a search stops
# when it has converged. Beyond an ordinary life's work, in events times defects, it shrinks.
_CALLS, _FEWEST_CALLS, _ORDINARY_WORK = 20_000, 120, 3000
# A brief search comes round to each path too seldom to need a whole deck.
_FEWER_HANDS = 2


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
    # A guess at the best fixed interval, in horizons, which asks the search to choose that too.
    spacing: float | None = None
    # The adaptive request for which this one finds a calendar, and whose kernels it shares.
    within: "Request | None" = None
    max_annual_failure_probability: float | None = None
    period: float | None = None
    # Whether the policy keeps to the model's calendar, where it might have chosen its dates.
    keeps_calendar: bool = False
    # Given to each component of a fleet of many.
    room: Room | None = None
    half_life_binds: bool = True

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
        if self.caps and self.method != "branch":
            raise InputError("a cap on the failure probability needs the method 'branch'.")
        if self.dated and self.method != "branch":
            raise InputError("choosing dates needs the method 'branch'. Leave the method out.")
        _ = self.space
        self.budget()
        self.scoring_lives()

    def check_gaps(self) -> None:
        """The schedule's dates must keep within its longest wait, from the plan's own start."""
        check_gaps(self.model, never_act(self.model), self._now * self.model.horizon)

    @property
    def cap(self) -> float | None:
        return self.caps.lifetime

    @property
    def caps(self) -> Caps:
        return Caps.checked(self.max_failure_probability, self.max_annual_failure_probability)

    @cached_property
    def edges(self) -> np.ndarray | None:
        """Of the periods by which its policies are scored, if they are."""
        if self.caps.annual is None and self.period is None:
            return None
        return annual_edges(self.model, self.period, self._now * self.model.horizon)

    @property
    def dated(self) -> bool:
        """Whether its policies have a list of dates."""
        schedule, start = self.model.schedule, self.start
        listed = schedule.dates, self.caps.annual, start and start.dates
        free = schedule.turnarounds is not None and not self.keeps_calendar
        return (
            free
            or any(each is not None for each in listed)
            or bool(self.within and self.within.dated)
        )

    @property
    def _now(self) -> float:
        # Float32 holds six digits of it.
        state, horizon = self.initial_state, self.model.horizon
        return 0.0 if state is None else float(f"{float(state.time) * horizon:.7g}") / horizon

    @property
    def adapts(self) -> bool:
        """A start with memory or waits asks for them too."""
        return checks.flag("adaptive", self.adaptive) or bool(self.start and adapts(self.start))

    @cached_property
    def space(self) -> Space:
        return Space(self.model, self._times(), self._box(), dates=self._dates())

    def _dates(self) -> Dates | None:
        model, state = self.model, self.initial_state
        if not self.dated:
            return None
        if self.keeps_calendar and model.schedule.dates is None:
            anchor, dynamics = 0.0 if state is None else float(state.anchor), self._dynamics
            numbers = rules.numbers_after(dynamics, anchor, self._now)
            times = anchor * model.horizon + numbers * model.schedule.interval
        else:
            own = self.start and dates_of(model, self.start)
            times = np.r_[candidate_times(model, self._now), [] if own is None else own]
        return Dates.of(model, self._now, to_digits(times, 10))

    @cached_property
    def _dynamics(self) -> Dynamics:
        edges = self.edges if self.caps.annual else None
        periods = None if edges is None else kernel_edges(self.model, edges)
        return dynamics_of(self.model)._replace(initial_state=self.initial_state, periods=periods)

    @cached_property
    def layout(self) -> Layout | None:
        """For a search on the smoothed cost, if that covers the model."""
        if self.within is not None:
            layout = self.within.layout
            if layout is None or not self.dated:
                return layout
            # So many lists are tried that their own, quicker kernels repay their compiling.
            return layout._replace(shape=layout.shape._replace(reach=0), laters=2 * LATERS)
        if self.method != "branch":
            return None
        remembers = bool(self.start and self.start.memory)
        layout = survey_layout(
            self.space, self._dynamics, self.adapts, remembers, self.room or NO_ROOM
        )
        if layout is None or not self.brief:
            return layout
        return layout._replace(
            shape=layout.shape._replace(hands=layout.shape.hands // _FEWER_HANDS)
        )

    @cached_property
    def brief(self) -> bool:
        """Whether one short round serves: for one of many, under a precise gauge and no cap."""
        plain = self.adapts and self.samples is None and not self.caps and not self.dated
        return self.room is not None and plain and not memory_may_pay(self._dynamics)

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

    def problem(self, caps: Caps) -> Problem:
        estimator = estimator_for(self.model, self.method)
        descent = Descent(Sampled(estimator, breadth()), self.optimizer, bool(caps))
        return Problem(
            self.space,
            self._dynamics,
            descent,
            int(self.seed),
            *caps,
            tilts=isinstance(estimator, Branch),
            among_waits=self.adapts or bool(self.within and self.within.adapts),
        )

    def dealt(self) -> Study[Dealt | None]:
        """The paths that all of its searches share."""
        if self.layout is None:
            return None
        problem = self.problem(self.caps)
        plain = Candidate(np.ones((self.space.rules, self.free_knots())))
        prepare_scoring(self._dynamics, padded(self.space.thresholds(plain), problem.among_waits))
        return (yield from dealt(problem, self.layout))

    def search(self, caps: Caps, table: Dealt | None, progress: Progress | None = None) -> Search:
        problem = self.problem(caps)
        random = np.random.default_rng(stream(problem.seed, Purpose.STARTS))
        moves = (AdaptiveMoves if self.adapts else Moves)(problem, random)
        if self.dated and not self.keeps_calendar:
            moves = (ListedWaitMoves if self.adapts else ListMoves)(problem, random)
        if self.spacing is not None:
            moves = IntervalMoves(problem, random, self.spacing)
        arguments = problem, moves, self.rough, self.budget(), self.scoring_lives(), progress
        if table is None or self.layout is None:
            ours = self.method == "branch" and self.optimizer is None
            plain = ours and type(moves) is Moves and not self.dated
            return SampledSearch(*arguments, plain and chain_covers(self.model, self._dynamics))
        survey = table._replace(layout=self.layout)
        return SmoothedSearch(
            *arguments, survey=survey, asked=self.samples is not None, brief=self.brief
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
        usual = 4 * LIVES if self.caps else LIVES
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


def room_for(requests: list[Request]) -> Room:
    """That which holds each one's search."""
    room = NO_ROOM
    # More nodes may make a finer grid, on which a wait reaches further.
    for _ in range(2):
        layouts = [replace(request, room=room._replace(reach=0)).layout for request in requests]
        sizes = [(each.shape.nodes, each.shape.reach, each.laters) for each in layouts if each]
        room = Room(*np.max([NO_ROOM, *sizes], axis=0).tolist())
    return room
