"""A problem whose descents and comparisons run on the smoothed cost, from one deck of paths."""

import dataclasses
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import numpy as np

from jaxinspect.execution import Job, Study, Tally
from jaxinspect.model import CEILING, TINY
from jaxinspect.scoring import COST, RISK
from jaxinspect.search._candidate import Candidate
from jaxinspect.search._coordinates import Point, Setup
from jaxinspect.search._descent import Descent
from jaxinspect.search._layout import Layout, E
from jaxinspect.search._problem import Problem
from jaxinspect.search._smoothed import (
    BATCH,
    MOST_BATCHES,
    MOST_POLICIES,
    Dealing,
    Judging,
    Smoothed,
    Table,
)
from jaxinspect.simulation import Dynamics, Outcome, Purpose, stream
from jaxinspect.smoothing import smoothable


_LOOKS = Outcome._fields.index("large_inspections")


class Dealt(NamedTuple):
    layout: Layout
    table: Table


def dealt(plain: Problem, layout: Layout) -> Study[Dealt]:
    dynamics = _on_the_grid(plain, layout)
    # A failure much rarer than this costs next to nothing beside one inspection.
    price = TINY if dynamics.failure is None else max(dynamics.failure.price, TINY)
    worth = (dynamics.large_price + dynamics.repair_price / 100) / price
    rarest = np.clip(min(worth, plain.cap or 1) / 30, 1e-12, 1e-2)
    arguments = dynamics, layout.grid, layout.scales, stream(plain.seed, Purpose.DESCENT), rarest
    (deck,) = yield [Job(Dealing(layout.shape._replace(carried=0, reach=0)), arguments)]
    return Dealt(layout, Table(layout.grid, deck))


def _on_the_grid(plain: Problem, layout: Layout) -> Dynamics:
    return smoothable(plain.dynamics, plain.space.model)._replace(tilt=None, step=layout.step)


@dataclass(kw_only=True)
class SmoothedProblem(Problem):
    """A life is here one path. Risks are multiplied by `correction`, for the grid's error."""

    layout: Layout
    table: Table
    correction: float = 1.0
    _batches: int = field(default=0, init=False)

    @classmethod
    def of(cls, plain: Problem, layout: Layout, table: Table) -> "SmoothedProblem":
        shape, space = layout.shape, plain.space
        if shape.reach < min(shape.nodes, (plain.dynamics.longest or 1) / layout.grid.spacing + 2):
            # Rounding and blur may add two steps.
            space = dataclasses.replace(space, reach=(shape.reach - 2) * layout.grid.spacing)
        # One kernel serves with a cap and without, since a cap of infinity never binds.
        descent = Descent(Smoothed(shape), plain.descent.optimizer, capped=True, alone=True)
        changes = {"space": space, "descent": descent, "layout": layout, "table": table}
        kept = {
            each.name: getattr(plain, each.name) for each in dataclasses.fields(plain) if each.init
        }
        problem = cls(**kept | changes)
        problem.samples, problem._streams, problem.risk_scatter = plain.samples, plain._streams, plain.risk_scatter
        return problem

    def simulate(self, candidates: list[Candidate], lives: int) -> Study[list[Tally]]:
        batches, shape = int(np.clip(lives // BATCH, 2, MOST_BATCHES)), self.layout.shape
        each = min(-(-len(candidates) // 2), MOST_POLICIES)
        groups = [candidates[first : first + each] for first in range(0, len(candidates), each)]
        # Hard decisions on counts need more of the scores than soft ones do.
        counts = self.table.deck.edges[0] is None
        kernel = Judging(shape._replace(carried=shape.carried * (E("JK", 2) if counts else 1)))

        def job(group: list[Candidate]) -> Job:
            policies = [(policy, own.interval) for own, policy in map(self._arguments, group)]
            places = np.arange(MOST_POLICIES) % len(group)
            stacked = jax.tree.map(lambda *leaves: np.float32(leaves)[places], *policies)
            plan = np.int32([len(group), self._batches, batches])
            return Job(kernel, (_on_the_grid(self, self.layout), stacked, self.table, *plan))

        results = yield list(map(job, groups))
        self._batches = (self._batches + batches) % 1024
        found = np.concatenate(
            [r[: len(g), :batches] for r, g in zip(results, groups, strict=True)]
        )
        sums = np.zeros((len(found), len(Outcome._fields), batches))
        sums[:, COST], sums[:, RISK], sums[:, _LOOKS] = BATCH * np.nan_to_num(np.moveaxis(found, 2, 0), nan=CEILING)
        sums[:, RISK] *= self.correction
        return [Tally(each, np.full(batches, BATCH)) for each in sums]

    def _descending(self, candidate: Candidate, setup: Setup) -> Job:
        own, frame = self._arguments(candidate)
        if frame.wait is not None:
            shape = frame.wait.values.shape

            def padding(point: Point, room: float) -> Point:
                waits = np.zeros((1, 1)) if point.waits is None else point.waits
                more = [(0, a - b) for a, b in zip(shape, waits.shape, strict=True)]
                memory, until = (0.0 if each is None else each for each in point[1::2])
                return Point(point.values, memory, np.pad(waits, more, "edge"), until)

            setup = setup._replace(
                point=padding(setup.point, 0),
                lower=padding(setup.lower, 0),
                upper=padding(setup.upper, 0),
            )
        dynamics = _on_the_grid(self, self.layout)._replace(interval=own.interval)
        cap = CEILING if self.cap is None else self.cap / self.correction
        setup = setup._replace(
            frame=frame, table=self.table, cap=cap, steps=setup.steps * setup.batches
        )
        return Job(self.descent, (dynamics, setup))
