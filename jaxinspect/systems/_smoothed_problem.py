"""A problem whose descents run on the smoothed cost, from one deck of paths."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from jaxinspect.execution import Job, Study
from jaxinspect.model import TINY
from jaxinspect.search import Candidate, Descent, Point, Problem, Setup
from jaxinspect.simulation import Dynamics, Purpose, Thresholds, padded, stream
from jaxinspect.smoothing import smoothable
from jaxinspect.systems._layout import Layout
from jaxinspect.systems._smoothed import (
    Classing,
    Dealing,
    Table,
)

# The most ages and scores that a search gives a table.
_TABLE = (4, 4)
# Paths get special care down to this share of the risk that matters.
_RAREST_SHARE = 1 / 30


def dealt(plain: Problem, layout: Layout) -> Study[Table]:
    """The paths depend on the seed and the grid alone."""
    dynamics = on_the_grid(plain, layout)._replace(periods=None)
    shape, words = layout.shape._replace(carried=0, reach=0), stream(plain.seed, Purpose.DESCENT)
    # A failure much rarer than this costs next to nothing beside one inspection.
    price = max(float(dynamics.failure.price), TINY)
    worth = float(dynamics.large_price + dynamics.repair_price / 100) / price
    rarest = np.clip(min(worth, plain.caps.min()) * _RAREST_SHARE, 1e-12, 1e-2)
    (paths,) = yield [Job(Dealing(shape), (dynamics, layout.grid, words, rarest))]
    (deck,) = yield [Job(Classing(shape), (dynamics, paths, layout.scales, words))]
    return Table(layout.grid, deck, layout.bunching)


def on_the_grid(plain: Problem, layout: Layout) -> Dynamics:
    return smoothable(plain.dynamics, plain.space.model)._replace(tilt=None, step=layout.step)


@dataclass(kw_only=True)
class SmoothedProblem(Problem):
    """A life is here one path."""

    layout: Layout
    table: Table

    @classmethod
    def of(
        cls, before: Problem, layout: Layout, table: Table, descent: Descent
    ) -> "SmoothedProblem":
        shape, spacing = layout.shape, layout.grid.spacing
        # Rounding and blur may add two steps to a wait.
        reach = (shape.reach - 2) * spacing
        limited = 0 < shape.reach < shape.nodes and reach < (before.dynamics.longest or 1)
        space = dataclasses.replace(before.space, reach=reach if limited else None)
        if space.dates is not None and limited:
            dates = dataclasses.replace(space.dates, longest=min(space.dates.longest, reach))
            space = dataclasses.replace(space, dates=dates)
        options = before.dynamics, descent, before.seed, before.cap
        return cls(space, *options, layout=layout, table=table)

    def thresholds(self, candidate: Candidate) -> Thresholds:
        return padded(self.space.thresholds(candidate), self.layout.shape.reach > 0, _TABLE)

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
        setup = setup._replace(frame=frame, table=self.table, steps=steps)
        return Job(self.descent, (dynamics, setup))
