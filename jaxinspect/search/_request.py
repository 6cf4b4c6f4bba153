"""The options of a search, checked, with defaults that suit the model's size."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import optax

from jaxinspect.execution import Progress, breadth, capacity, sample_count
from jaxinspect.gradients import Branch
from jaxinspect.model import (
    MAX_KNOTS,
    MAX_LIVES,
    Model,
    Policy,
    Steps,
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
from jaxinspect.search._allowed import Owed
from jaxinspect.search._calendars import Calendar, at_intervals, even_lists, own_calendar
from jaxinspect.search._candidate import REPAIR_ROW, to_digits
from jaxinspect.search._cap import Caps
from jaxinspect.search._dates import Dates, candidate_times
from jaxinspect.search._descent import Descent, check_optimizer
from jaxinspect.search._lines import LineSearch
from jaxinspect.search._moves import Moves
from jaxinspect.search._problem import Problem
from jaxinspect.search._quasigradient import CHAINS, QuasiGradientSearch
from jaxinspect.search._sampled import Sampled
from jaxinspect.search._search import OWN_SEED, Search
from jaxinspect.search._setting import Setting, setting_of, table_times
from jaxinspect.search._space import Space
from jaxinspect.search._tables import TableSearch
from jaxinspect.simulation import (
    Dynamics,
    InitialState,
    check_renewals,
    dynamics_of,
    padded,
    slots_of,
    thresholds_of,
)
from jaxinspect.smoothing import beyond_smoothing, chain_covers, smoothable
from jaxinspect.support import InputError, checks, prefixed, shown

# The default budget, in calls of the estimator for each chain: a backstop, since a search stops
# when it has converged. Beyond an ordinary life's work, in events times defects, it shrinks.
_CALLS, _FEWEST_CALLS, _ORDINARY_WORK = 20_000, 120, 3000
# The even lists from which a search for dates starts, and a rough one.
_LISTS = 6, 3


class _Drawn(NamedTuple):
    """The particles of one component, which the searches for its plan and its baselines share."""

    model: Model
    state: InitialState | None
    settings: dict[Any, Setting | None]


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
    start: Policy | Steps | None = None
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
    half_life_binds: bool = True
    # A start that breaks a rule may guide a search, but cannot be the plan.
    start_competes: bool = True
    owed: Owed = field(default_factory=Owed)
    drawn: Any = field(default=None, repr=False)

    def __post_init__(self) -> None:
        check_model(self.model)
        drawn = self.drawn
        if not drawn or drawn.model is not self.model or drawn.state is not self.initial_state:
            object.__setattr__(self, "drawn", _Drawn(self.model, self.initial_state, {}))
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
        """The schedule's dates must keep within its longest wait, from the plan's own start.

        A search on lives that chooses its times knows no other limit on a wait.
        """
        check_gaps(self.model, never_act(self.model), self._now * self.model.horizon)
        recheck, longest = self.model.rules.recheck, self.model.schedule.longest or np.inf
        if recheck and recheck < longest and (self.adapts or self._lists) and not self.setting:
            raise InputError(
                "this plan is searched on simulated lives, which cannot shorten the wait after a "
                f"repair alone. To keep rules.recheck, set schedule.longest = {recheck:g}."
            )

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
        return self._may_list or self._moves_calendar

    @property
    def _moves_calendar(self) -> bool:
        """Whether a rule moves the calendar of a search on lives, which then keeps it as a list."""
        if self.adapts or self.spacing or self._suits_sweeps:
            return False
        return own_calendar(self.model, self._now, self._anchor, self.owed).listed

    @property
    def _may_list(self) -> bool:
        schedule, start = self.model.schedule, self.first_guess
        listed = schedule.dates, self.caps.annual, start and start.dates
        free = schedule.turnarounds is not None and not self.keeps_calendar
        return (
            free
            or any(each is not None for each in listed)
            or bool(self.within and self.within._may_list)
        )

    @property
    def _now(self) -> float:
        # Float32 holds six digits of it.
        state, horizon = self.initial_state, self.model.horizon
        return 0.0 if state is None else float(f"{float(state.time) * horizon:.7g}") / horizon

    @property
    def _anchor(self) -> float:
        """From when the calendar counts."""
        return 0.0 if self.initial_state is None else float(self.initial_state.anchor)

    @property
    def adapts(self) -> bool:
        """An adaptive start asks for an adaptive plan too."""
        return checks.flag("adaptive", self.adaptive) or bool(self.start and adapts(self.start))

    @property
    def first_guess(self) -> Policy | None:
        """The start, if it has thresholds."""
        return self.start if isinstance(self.start, Policy) else None

    @property
    def among_steps(self) -> bool:
        """Whether its policies run in the kernels of tables, which spares compiling."""
        return (self.within or self).adapts and self.setting is not None

    @property
    def among_waits(self) -> bool:
        """Whether its policies run in the kernels of those with waits, which spares compiling."""
        return (self.within or self).adapts and self.setting is None

    @cached_property
    def space(self) -> Space:
        return Space(self.model, self._times(), self._box(), dates=self._dates())

    def _dates(self) -> Dates | None:
        model = self.model
        if not self.dated:
            return None
        if not self._lists and model.schedule.dates is None:
            times = own_calendar(model, self._now, self._anchor, self.owed).times
        else:
            own = self.first_guess and dates_of(model, self.first_guess)
            times = np.r_[candidate_times(model, self._now), [] if own is None else own]
        return Dates.of(model, self._now, to_digits(times, 10))

    @cached_property
    def _dynamics(self) -> Dynamics:
        edges = self.edges if self.caps.annual else None
        periods = None if edges is None else kernel_edges(self.model, edges)
        return dynamics_of(self.model)._replace(initial_state=self.initial_state, periods=periods)

    def _times(self) -> np.ndarray:
        if self.knots is None and self.first_guess is not None:
            return np.array(self.first_guess.times)
        return np.linspace(0, self.model.horizon, max(self.free_knots(), 2))

    def free_knots(self) -> int:
        if self.knots is None:
            return 2 if self.first_guess is None else len(self.first_guess.times)
        return checks.whole_number("knots", self.knots, 1, MAX_KNOTS)

    def shapes(self) -> list[int]:
        """Lines come first, where nothing forbids it: their basins are far fewer."""
        knots = self.free_knots()
        return [2, knots] if knots > 2 and self.start is None and self.bounds is None else [knots]

    def rivals(self) -> list[Any]:
        """The start, with thresholds at the knots asked for and within the bounds."""
        if (start := self.start) is None or not self.start_competes:
            return []
        if isinstance(start, Steps):
            return [start]
        allowed = self.space.policy(self.space.candidate(start, self.free_knots()))
        dates = None if start.dates is None else allowed.dates
        return [allowed.replace(memory=start.memory, wait=start.wait, dates=dates)]

    def prepare(self) -> None:
        """Have the simulator's kernels compiled meanwhile, since the sweeps do not use them."""
        if self.setting is not None and not self.rough:
            plain = Policy(self.space.times, dates=() if self.dated else None)
            like = Steps(None, ()) if self.among_steps else plain
            prepare_scoring(self._dynamics, padded(thresholds_of(self.model, like)))

    def problem(self) -> Problem:
        estimator = estimator_for(self.model, self.method)
        descent = Descent(Sampled(estimator, self._breadth), self.optimizer, bool(self.caps))
        options: Any = {"tilts": isinstance(estimator, Branch), "among_waits": self.among_waits}
        return Problem(self.space, self._dynamics, descent, OWN_SEED, *self.caps, **options)

    def search(self, progress: Progress | None = None, plain: Policy | None = None) -> Search:
        """The one that suits the request. `plain` is the plain plan, for an adaptive one."""
        if (setting := self.setting) is not None and self.adapts:
            return TableSearch(setting, self.space, self.owed, self.caps, self.samples, progress)
        if setting is not None:
            return self._line_search(setting, progress)
        problem, begin = self.problem(), self.first_guess or plain
        knots = self.free_knots() if self.first_guess else self.shapes()[0]
        given = [self.space.candidate(begin, knots)] if begin else []
        moves = Moves(problem, self.adapts, self._lists, self.spacing)
        ours = self.method == "branch" and self.optimizer is None
        on_calendar = not (self.adapts or self.dated or self.spacing)
        chained = ours and on_calendar and chain_covers(self.model, self._dynamics)
        work = self.budget(), self.scoring_lives(), self.rough, chained, self._breadth
        return QuasiGradientSearch(moves, self.shapes(), given, *work, progress)

    @property
    def _suits_sweeps(self) -> bool:
        """With no critical size, a plain plan has the chain."""
        if self.method != "branch" or beyond_smoothing(self.model, False):
            return False
        plain = self.optimizer is None and self.model.failure is not None
        return plain or (self.within or self).adapts

    @property
    def setting(self) -> Setting | None:
        """For the sweeps, if they serve."""
        model, root = self.model, self.within or self
        if not self._suits_sweeps:
            return None
        edges = self.edges if self.caps.annual else None
        least = min(each or 1 for each in self.caps)
        key, known = (root.adapts, root._lists, edges is None, least), self.drawn.settings
        if key not in known:
            dynamics = smoothable(self._dynamics, model)._replace(periods=None)
            if root.adapts or root._lists:
                visits = table_times(model, dynamics, self.owed.inspection, root.adapts)
            else:
                visits = self._calendar(model).times
            known[key] = setting_of(model, dynamics, visits, edges, least, fine=not root.adapts)
        return known[key]

    @property
    def _lists(self) -> bool:
        """Whether it chooses its dates."""
        return self._may_list and not self.keeps_calendar

    def _calendar(self, model: Model) -> Calendar:
        own = own_calendar(model, self._now, self._anchor, self.owed)
        return own._replace(listed=own.listed or self.dated)

    def _line_search(self, setting: Setting, progress: Progress | None) -> LineSearch:
        models = [self.model] if self.spacing is None else at_intervals(self.model, self.spacing)
        calendars = list(map(self._calendar, models))
        if self._lists:
            most = int(setting.timeline.visit.sum()) - 1
            calendars += even_lists(self.model, self._now, most, _LISTS[self.rough])
        given = setting, self.space, self.owed, self.caps, self.free_knots(), calendars
        return LineSearch(*given, self._lists, self.rough, progress)

    @property
    def _breadth(self) -> int:
        """Wider steps fill an accelerator, but would leave a user's own budget too few of them."""
        return breadth() if self.samples is None else 1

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
        usual = LIVES * (8 if self.caps.annual else 4 if self.caps else 1)
        return int(max(round(usual * min(4 * self._affordable(), 1), -3), 2000))

    def _affordable(self) -> float:
        work = expected_events(self.model) * (slots_of(self.model) + 4)
        return min(_ORDINARY_WORK / work, 1)

    def _box(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The user's bounds, within those that the model's rules set on a repair's threshold."""
        model, (least, most) = self.model, np.full((2, 3, 1), [[[-np.inf]], [[np.inf]]])
        if model.failure and model.inspection.large.can_miss and not model.rules.blind_repairs:
            least[REPAIR_ROW] = 0
        if model.rules.repair_above is not None:
            most[REPAIR_ROW] = model.rules.repair_above
        if self.bounds is None:
            return (least, most) if np.isfinite([least, most]).any() else None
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
        return lower.clip(least, most), upper.clip(least, most)
