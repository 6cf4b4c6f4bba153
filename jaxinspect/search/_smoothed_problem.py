"""A problem whose descents and comparisons run on the smoothed cost, from one deck of paths."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxinspect.execution import Job, Study, Tally
from jaxinspect.model import CEILING, TINY
from jaxinspect.scoring import ANNUAL, COST, RISK
from jaxinspect.search._candidate import Candidate
from jaxinspect.search._coordinates import Point, Setup
from jaxinspect.search._descent import Descent
from jaxinspect.search._layout import Layout
from jaxinspect.search._problem import Problem
from jaxinspect.search._smoothed import (
    BATCH,
    MOST_BATCHES,
    MOST_POLICIES,
    Classing,
    Dealing,
    Judging,
    Smoothed,
    Table,
)
from jaxinspect.simulation import Dynamics, Outcome, Purpose, Thresholds, padded, stream
from jaxinspect.smoothing import smoothable

# The row of a tally that holds the regular inspections.
LOOKS = Outcome._fields.index("large_inspections")
# The most ages and scores that a search gives a table.
_TABLE = (4, 4)
# The price of risk must not outrun the policy, which a few steps cannot move far.
_AGILITY = 0.25
# Paths get special care down to this share of the risk that matters.
_RAREST_SHARE = 1 / 30


class Dealt(NamedTuple):
    layout: Layout
    table: Table
    paths: Any


def dealt(plain: Problem, layout: Layout, before: Dealt | None = None) -> Study[Dealt]:
    """The paths depend on the seed and the grid alone, so other classes keep the same ones."""
    dynamics = on_the_grid(plain, layout)._replace(periods=None)
    shape, words = layout.shape._replace(carried=0, reach=0), stream(plain.seed, Purpose.DESCENT)
    if before is not None and before.layout.grid == layout.grid:
        if before.layout.scales == layout.scales:
            return before._replace(layout=layout)
        paths = before.paths
    else:
        # A failure much rarer than this costs next to nothing beside one inspection.
        price = max(float(dynamics.failure.price), TINY)
        worth = float(dynamics.large_price + dynamics.repair_price / 100) / price
        rarest = np.clip(min(worth, plain.caps.min()) * _RAREST_SHARE, 1e-12, 1e-2)
        (paths,) = yield [Job(Dealing(shape), (dynamics, layout.grid, words, rarest))]
    (deck,) = yield [Job(Classing(shape), (dynamics, paths, layout.scales, words))]
    return Dealt(layout, Table(layout.grid, deck, layout.bunching), paths)


def on_the_grid(plain: Problem, layout: Layout) -> Dynamics:
    return smoothable(plain.dynamics, plain.space.model)._replace(tilt=None, step=layout.step)


@dataclass(kw_only=True)
class SmoothedProblem(Problem):
    """A life is here one path."""

    layout: Layout
    table: Table
    finishing: bool = False
    _batches: int = field(default=0, init=False)

    @classmethod
    def of(cls, before: Problem, layout: Layout, table: Table) -> "SmoothedProblem":
        """It carries on from a problem of either kind."""
        shape, spacing = layout.shape, layout.grid.spacing
        # Rounding and blur may add two steps to a wait.
        reach = (shape.reach - 2) * spacing
        limited = 0 < shape.reach < shape.nodes and reach < (before.dynamics.longest or 1)
        space = dataclasses.replace(before.space, reach=reach if limited else None)
        if space.dates is not None and limited:
            dates = dataclasses.replace(space.dates, longest=min(space.dates.longest, reach))
            space = dataclasses.replace(space, dates=dates)
        slopes = Smoothed(shape, layout.firsts, layout.laters)
        descent = Descent(slopes, before.descent.optimizer, capped=True, alone=True)
        problem = cls(space, before.dynamics, descent, before.seed, layout=layout, table=table)
        vars(problem).update(vars(before), space=space, descent=descent, layout=layout, table=table)
        problem.correction, problem._anchor = before.correction.copy(), None
        return problem

    @property
    def whole_deck(self) -> int:
        """The lives in which each path is a first cycle once."""
        return self.layout.shape.hands // self.layout.firsts * BATCH

    def follow(self, candidate: Candidate) -> Study[None]:
        yield from ()

    def uncorrected(self, candidates: list[Candidate], lives: int) -> Study[list[Tally]]:
        batches, shape = int(np.clip(lives // BATCH, 2, MOST_BATCHES)), self.layout.shape
        each = min(-(-len(candidates) // 2), MOST_POLICIES)
        groups = [candidates[first : first + each] for first in range(0, len(candidates), each)]
        # Hard decisions on counts need more of the scores than soft ones do.
        counts = self.table.deck.edges[0] is None
        shape = shape._replace(carried=shape.carried * (2 if counts else 1))
        kernel = Judging(shape, self.layout.firsts, self.layout.laters)

        # A user's table may be larger than the usual, and its plainer forms smaller again.
        table = np.max([_TABLE, *(c.wait.values.shape for c in candidates if c.wait)], axis=0)

        def job(group: list[Candidate]) -> Job:
            policies = [
                (self.thresholds(each, table), self._dynamics(each).interval) for each in group
            ]
            places = np.arange(MOST_POLICIES) % len(group)
            stacked = jax.tree.map(lambda *leaves: np.array(leaves, np.float32)[places], *policies)
            plan = np.array([len(group), self._batches, batches], np.int32)
            return Job(kernel, (on_the_grid(self, self.layout), stacked, self.table, *plan))

        results = yield list(map(job, groups))
        self._batches = (self._batches + batches) % 1024
        found = np.concatenate(
            [r[: len(g), :batches] for r, g in zip(results, groups, strict=True)]
        )
        sums = np.zeros((len(found), ANNUAL.start + len(self.price) - 1, batches))
        rows = np.r_[COST, LOOKS, RISK, ANNUAL.start : sums.shape[1]]
        sums[:, rows] = BATCH * np.nan_to_num(found, nan=CEILING).swapaxes(1, 2)
        # Interpolation between worlds can take a risk that is nearly 0 below it.
        sums[:, rows[2:]] *= sums[:, rows[2:]].sum(-1, keepdims=True) > 0
        return [Tally(each, np.full(batches, BATCH)) for each in sums]

    def merit(self, tally: Tally) -> Tally:
        """Until the finish, a descent can still trade a policy's risk for cost."""
        return super().merit(tally) if self.finishing else self.lagrangian(tally)

    def thresholds(self, candidate: Candidate, table: Any = _TABLE) -> Thresholds:
        among_waits = self.among_waits and self.layout.shape.reach > 0
        return padded(self.space.thresholds(candidate), among_waits, table)

    def _descending(self, candidate: Candidate, setup: Setup) -> Job:
        frame = self.thresholds(candidate)

        def padding(point: Point) -> Point:
            waits = np.zeros((1, 1)) if point.waits is None else point.waits
            more = [(0, a - b) for a, b in zip(frame.wait.values.shape, waits.shape, strict=True)]
            memory, until = (0.0 if each is None else each for each in (point.memory, point.until))
            return Point(point.values, memory, np.pad(waits, more, "edge"), until)

        if frame.wait is not None:
            setup = Setup._make(padding(each) if type(each) is Point else each for each in setup)
        steps = setup.steps * setup.batches
        dynamics = on_the_grid(self, self.layout)
        dynamics = dynamics._replace(interval=self._dynamics(candidate).interval)
        setup = setup._replace(frame=frame, table=self.table, steps=steps, agility=_AGILITY)
        return Job(self.descent, (dynamics, setup))
