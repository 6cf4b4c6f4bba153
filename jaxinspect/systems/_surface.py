"""The smoothed cost of a system's plans, in the steps from which a search is made."""

import dataclasses
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from jaxinspect.execution import Job, Study, together
from jaxinspect.model import Policies
from jaxinspect.scoring import kernel_edges
from jaxinspect.search import (
    Candidate,
    Dates,
    Descent,
    Problem,
    Space,
    candidate_times,
    to_digits,
)
from jaxinspect.simulation import check_renewals, dynamics_of, scales_of
from jaxinspect.smoothing import beyond_smoothing
from jaxinspect.support import InputError, shown
from jaxinspect.systems._coupling import Coupling, Joining, Setting, Totals, looks_in
from jaxinspect.systems._draws import Line
from jaxinspect.systems._goal import Goal
from jaxinspect.systems._layout import Layout, survey_layout
from jaxinspect.systems._members import Kind, Structure
from jaxinspect.systems._planner import Pace, Planner, Pricing
from jaxinspect.systems._request import SystemRequest
from jaxinspect.systems._smoothed import Smoothed

T = TypeVar("T")
# Values of the system's draws, about a standard deviation apart.
_DRAWS = 10
# A batch's hands of first cycles, and its later cycles: one for each date of a usual list.
_FIRSTS, _LATERS = 4, 4
# The batches that judge a plan of one kind. More kinds average more out, and get fewer.
_BATCHES, _FEWEST_BATCHES = 48, 4
# Decks are kept while they hold so many bytes in all; and so many kinds are at work at once.
_DECK_BYTES, _WAVE = 1e9, 16
# A higher power would make a descent's steps too noisy.
_MOST_CROWDING = 2.0


class State(NamedTuple):
    """A policy for each kind, their `ledgers`, and the chance of a campaign by cell."""

    candidates: list[Candidate]
    ledgers: np.ndarray
    totals: Totals
    held: np.ndarray


@dataclass
class Surface:
    structure: Structure
    planners: list[Planner]
    coupling: Coupling
    goal: Goal
    batches: int
    # The cell of each date that may be chosen.
    cells: np.ndarray

    @property
    def samples(self) -> int:
        return sum(each.samples for each in set(self.planners))

    def merit(self, state: State) -> float:
        return float(self.goal.merit(state.totals))

    def policies(self, state: State) -> Policies:
        own = [each.policy(c) for each, c in zip(self.planners, state.candidates, strict=True)]
        rows = self.structure.rows
        return {name: own[rows[name]] for name in self.structure.system.members}

    def each(
        self, work: Callable[[int], Study[T]], rows: Iterable[int] | None = None
    ) -> Study[list[T]]:
        """Do something for each kind, side by side."""
        rows, found = list(range(len(self.planners)) if rows is None else rows), []
        for first in range(0, len(rows), _WAVE):
            wave = rows[first : first + _WAVE]
            found += yield from together([self.planners[row].visit(work(row)) for row in wave])
        return found

    def judged(self, plans: list[list[Candidate]]) -> Study[list[State]]:
        ledgers = yield from self.each(
            lambda row: self.planners[row].ledgers([plan[row] for plan in plans], self.batches)
        )
        return (yield from self.joined(plans, np.stack(ledgers, 1)))

    def joined(self, plans: list[Any], ledgers: Any) -> Study[list[State]]:
        found = yield [Job(Joining(), (self.coupling, each)) for each in ledgers]
        return [
            State(plan, own, Totals(*map(np.float64, totals)), held)
            for plan, own, (totals, held) in zip(plans, ledgers, found, strict=True)
        ]

    def settings(self, state: State) -> Study[list[Setting]]:
        (slopes,) = yield [Job(Joining(sloped=True), (self.coupling, state.ledgers))]
        return [Setting.of(self.coupling, slopes, row) for row in range(len(self.planners))]

    def merits(
        self, state: State, row: int, setting: Setting, ledgers: np.ndarray, rough: bool = False
    ) -> np.ndarray:
        """Of the plan, if this kind alone changed to each of the ledgers; less that of the first.

        The first is the kind's own, on the same paths.
        """
        parts, _ = setting.parts(ledgers)
        rows, own = [0, row + 1], state.ledgers[row] if rough else ledgers[0]
        now, before = state.totals._replace(risks=state.totals.risks[rows]), setting.parts(own)[0]
        trials = Totals(*(a + (b - c) for a, b, c in zip(now, parts, before, strict=True)))
        if rough:
            trials = self.goal.estimate(now, Totals(*(each[0] for each in trials)), trials, rows, 1)
        merits = self.goal.merit(trials, rows)
        return merits - merits[0]

    def descended(self, starts: list[State], pace: Pace) -> Study[list[State]]:
        """All kinds at once, from each of these plans."""
        if not starts:
            return []
        settings = yield from together([self.settings(each) for each in starts])

        def own(row: int) -> Study[list[Candidate]]:
            return together(
                [
                    self.descent(start, row, setting[row], start.candidates[row], pace)
                    for start, setting in zip(starts, settings, strict=True)
                ]
            )

        ends = yield from self.each(own)
        return (yield from self.judged([list(plan) for plan in zip(*ends, strict=True)]))

    def descent(
        self, state: State, row: int, setting: Setting, start: Candidate, pace: Pace
    ) -> Study[Candidate]:
        rows, kind, system = [0, row + 1], self.structure.kinds[row], self.structure.system
        prices = self.goal.prices(state.totals._replace(risks=state.totals.risks[rows]), rows)
        crowds = [
            group.tolerates * (1 - len(kind.names) / len(group.members or system.members))
            for group in (system.groups[place] for place in kind.groups)
        ]
        crowding = _MOST_CROWDING if prices.any() else min(max(crowds, default=0), _MOST_CROWDING)
        pricing = Pricing(setting, prices, 1.0, float(crowding))
        return self.planners[row].descend(start, state.ledgers[row], pricing, pace)

    def split(self, parts: int) -> tuple["Surface", np.ndarray]:
        """With each kind in up to so many, which keep its paths and kernels; and their old rows."""
        pieces = [
            (row, kind._replace(names=kind.names[first::parts]))
            for row, kind in enumerate(self.structure.kinds)
            for first in range(min(parts, len(kind.names)))
        ]
        rows, kinds = np.array([row for row, _ in pieces]), [kind for _, kind in pieces]
        structure = dataclasses.replace(self.structure, kinds=kinds)
        old, kept = self.goal, np.r_[0, rows + 1]
        goal = Goal(old.caps[kept], old.stiffness[kept], old.correction[kept], old.steepness)
        coupling = self.coupling.regrouped(structure, rows)
        planners = [self.planners[row] for row in rows]
        return Surface(structure, planners, coupling, goal, self.batches, self.cells), rows

    def looks(self, ledger: np.ndarray) -> np.ndarray:
        """One member's chance of an inspection on each date that may be chosen."""
        return self.coupling.mean(ledger[:, looks_in(self.coupling.cells)])[self.cells]

    def uninspected(self, ledgers: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """As if these kinds called for no campaign."""
        ledgers = ledgers.copy()
        ledgers[rows, :, looks_in(self.coupling.cells)] = 0
        return ledgers


def surface_of(request: SystemRequest, structure: Structure, harm: Any) -> Surface:
    kinds, model = structure.kinds, structure.system.model
    now, line = structure.now / model.horizon, structure.evidence.line(harm, _DRAWS)
    annual = any(each.annual for each in (request.caps, *(kind.caps for kind in kinds)))
    edges = kernel_edges(model, request.edges(structure)) if annual else None
    times = to_digits(candidate_times(model, now), 10)
    problems = [_problem(request, structure, row, times, line, edges) for row in range(len(kinds))]
    layouts = [_layout(*each, request.adaptive) for each in zip(kinds, problems, strict=True)]
    finest = max(layouts, key=lambda layout: layout.shape.nodes)
    batches = max(round(_BATCHES * min(request.work / len(kinds), 1) ** 0.5), _FEWEST_BATCHES)
    sizes: Any = {"nodes": finest.shape.nodes, "reach": max(each.shape.reach for each in layouts)}
    planners, held = [], 0
    for problem, own in zip(problems, layouts, strict=True):
        shape = own.shape._replace(hands=_FIRSTS * batches, **sizes)
        layout = own._replace(
            shape=shape, grid=finest.grid, step=finest.step, firsts=_FIRSTS, laters=_LATERS
        )
        sets = 2 * len(problem.dynamics.renewed) + 1
        rows = 4 + sum(2 if scale.fine == 1 else shape.classes for scale in own.scales)
        held += 4 * math.prod(shape[:3]) * sets * rows
        options = len(line.shares), request.knots or 2, held < _DECK_BYTES, request.adaptive
        planners.append(Planner(problem, layout, *options))
    money = np.array([scales_of(kind.model).money for kind in kinds], float)
    periods = np.array([now, 1]) if edges is None else edges
    coupling = Coupling.of(structure, money, line.shares, finest.grid, sizes["nodes"], periods)
    cells = 1 + np.round((planners[0].moves.dates.times - finest.grid.origin) / finest.grid.spacing)
    goal = Goal.of(structure, request.caps, len(periods) - 1)
    return Surface(structure, planners, coupling, goal, batches, cells.astype(int))


def _problem(
    request: SystemRequest,
    structure: Structure,
    row: int,
    times: np.ndarray,
    line: Line,
    edges: Any,
) -> Problem:
    kind, system = structure.kinds[row], structure.system
    common = jax.tree.map(np.float32, line.seen_by(kind.link))
    dynamics = dynamics_of(kind.model)._replace(
        initial_state=kind.state, periods=edges, common=common
    )
    check_renewals(dynamics)
    # A group's member is never retired, and a space without a profit has no rule for that.
    model = kind.model.replace({"costs.profit": None}) if kind.groups else kind.model
    knots = np.linspace(0, model.horizon, max(request.knots or 2, 2))
    space = Space(model, knots, dates=Dates.of(model, structure.now / model.horizon, times))
    # The least chance of this member's failure that matters, for the dealing of its paths.
    groups, work = [system.groups[place] for place in kind.groups], model.costs.large_inspection
    limit = min(*filter(None, request.caps), 1, 1) / len(system.members)
    levels = [min(work / (g.failure + 1e-30), limit) ** (1 / (g.tolerates + 1)) for g in groups]
    least = min(*filter(None, kind.caps), *levels or [limit], 1)
    descent = Descent(Smoothed(None), request.optimizer, capped=False)  # type: ignore[arg-type]
    seed = (request.seed * len(structure.kinds) + row) % 2**30
    return Problem(space, dynamics, descent, seed, max(least, 1e-10))


def _layout(kind: Kind, problem: Problem, adapts: bool) -> Layout:
    if layout := survey_layout(problem.space, problem.dynamics, adapts):
        return layout
    cause = beyond_smoothing(kind.model, remembers=False) or "so many dates or shocks"
    if kind.model.failure is None:
        cause = "a member with no [failure]"
    raise InputError(
        f"a system is planned on the smoothed cost, which cannot cover {cause}, as "
        f"{shown(kind.names[0])} has. Plan its members with `fleet`, and `evaluate` the whole."
    )
