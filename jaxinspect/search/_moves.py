"""The policies that a search tries beside its descents: starts, mutants and neighbours."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxinspect.search import _rows
from jaxinspect.search._candidate import (
    ESCALATE_ROW,
    NEARLY_OFF,
    REPAIR_ROW,
    Candidate,
    to_digits,
    units_of,
)
from jaxinspect.search._guess import guess
from jaxinspect.search._problem import Problem
from jaxinspect.simulation import SMALL, Purpose, Waits, rules, stream

# Factors on the time between inspections, for starts and for neighbours. The last start is never
# inspected but at shocks, which is often best where those bring inspections of their own.
_WIDE, _NEAR = (*np.geomspace(0.35, 4, 8), 1000), (0.7, 0.85, 0.94, 1.06, 1.18, 1.4)
# A table of waits has rows for these ages, as shares of the horizon, and columns for these shares
# of the score that is acted on. Most is learnt early in a life, so the ages crowd there.
_AGES, _SCORES = (0, 0.03, 0.15, 0.6), (0, 0.4, 0.8, 1.2)
# Factors on the waits of one age. A descent cannot cross the plateau of a wait that passes the
# horizon, or find that one early look is worth more than many later ones.
_LEAPS = (0.02, 0.15, 0.5, 2, 8)
# Last dates to try, as so many typical waits before the horizon.
_LAST_DATES = (0, 0.2, 0.4, 0.7, 1.1)
# The changes that are tried where the cost moves in steps, which a descent blurs.
_STEPS = (-0.7, -0.1, -0.03, 0.03, 0.1, 0.7)


@dataclass
class Moves:
    """It may choose `waits`, or else a list of `dates`, or else an interval near `spacing`."""

    problem: Problem
    waits: bool = False
    dates: bool = False
    spacing: float | None = None

    @cached_property
    def random(self) -> np.random.Generator:
        return np.random.default_rng(stream(self.problem.seed, Purpose.STARTS))

    @property
    def chooses_times(self) -> bool:
        return self.waits or self.dates or self.spacing is not None

    def starts(self, knots: int, count: int, given: list[Candidate]) -> list[Candidate]:
        """Those given, or else a guess and its scatter; at many spacings, if those are free."""
        dynamics = self.problem.dynamics
        scattered = _rows.starts(guess(dynamics, knots), count, self._free, self.random)
        if given and given[0].wait is not None:
            return [given[0]._replace(memory=given[0].memory or 0.0)]
        if not self.chooses_times:
            return given or list(map(Candidate, scattered))
        found = (
            []
            if self.waits
            else [
                each._replace(interval=self.spacing and float(dynamics.interval)) for each in given
            ]
        )
        for factor in _WIDE:
            gap = min(factor * (self.spacing or float(dynamics.interval)), 1)
            centre = guess(dynamics._replace(interval=gap), knots)
            for rows in (centre, 0.6 * centre, *(each.rows for each in given)):
                wait = self._table(rows, gap) if self.waits else None
                found += [Candidate(rows, 0.0, wait)] if wait else self._every(Candidate(rows), gap)
        return found

    def mutant(self, best: Candidate) -> Candidate:
        centre = guess(self.problem.dynamics, best.rows.shape[1])
        times = np.append(self._times(best), 1)
        return best._replace(rows=_rows.mutant(best.rows, centre, times, self._free, self.random))

    def neighbours(self, best: Candidate) -> list[Candidate]:
        """Small changes that no gradient sees: of the dates, and across an edge in the cost."""
        found = []
        if best.wait is not None:
            typical = min(np.median(best.wait.values), 1)
            lasts = [1 - each * typical if each else rules.NOT_DUE for each in _LAST_DATES]
            found = [best._replace(wait=best.wait._replace(until=max(at, 0))) for at in lasts]
            found += [self.nudged(best, "waits", -np.log(factor)) for factor in _NEAR]
            for age, factor in itertools.product(np.eye(len(best.wait.ages)), _LEAPS):
                values = best.wait.values * factor ** age[:, None]
                found.append(best._replace(wait=best.wait._replace(values=values)))
        elif self.chooses_times:
            gap = best.interval or (1 - self.problem.dynamics.now) / (best.dates.sum() + 1)
            found = [each for factor in _NEAR for each in self._every(best, factor * gap)]
        if self.problem.dynamics.large.output != "signal":
            found += [self.nudged(best, way, by) for way in self.ways(best) for by in _STEPS]
        return found

    def ways(self, best: Candidate) -> list[int | str]:
        """In which it can be nudged: all thresholds, those of one rule, and the waits."""
        acting = np.flatnonzero(best.rows.min(axis=1) < NEARLY_OFF).tolist()
        return ["scale", *acting, *["waits"] * (best.wait is not None)]

    def nudged(self, best: Candidate, way: int | str, amount: float) -> Candidate:
        """Lower or shorter by about this share. Scaling keeps the times at which rules cross 0."""
        rows, wait, unit = best.rows, best.wait, units_of(best.rows)
        if way == "waits":
            return best._replace(wait=wait._replace(values=wait.values * np.exp(-amount)))
        if way == "scale":
            return best._replace(rows=np.where(rows < NEARLY_OFF, rows * np.exp(-amount), rows))
        lowered = np.arcsinh(rows / unit) - amount * (np.arange(len(rows)) == way)[:, None]
        return best._replace(rows=unit * np.sinh(lowered))

    @property
    def _free(self) -> list[int]:
        space = self.problem.space
        return [rule for rule in range(space.rules) if rule not in space.idle_rules]

    def _times(self, candidate: Candidate) -> np.ndarray:
        """Of its regular inspections, or of the calendar's if it has waits."""
        space, dynamics = self.problem.space, self.problem.dynamics
        if space.dates is not None:
            return space.dates.times[space.allowed(candidate).dates]
        interval = candidate.interval or float(dynamics.interval)
        return interval * rules.numbers_after(rules.with_interval(dynamics, interval), 0, 0)

    def _every(self, like: Candidate, gap: float) -> list[Candidate]:
        """With inspections about this far apart. A gap that divides the life saves the last one."""
        dynamics, dates = self.problem.dynamics, self.problem.space.dates
        span = 1 - float(dynamics.now)
        count = max(round(span / gap), 1)
        if dates is None:
            longest = dynamics.longest or 1
            gaps = rules.allowed_interval(np.array([gap, span / count]), dynamics.step, longest)
            return [like._replace(interval=float(min(each, longest))) for each in gaps]
        times, stops = dates.now + span / count * np.arange(1, count), dates.on_turnaround
        lists = [dates.nearest(times)]
        lists += [dates.nearest(times, stops), lists[0] | stops] if stops.any() else []
        return [like._replace(dates=each) for each in lists]

    def _table(self, rows: np.ndarray, gap: float) -> Waits:
        """Waits of about this gap, on axes that are round in the user's units."""
        dynamics, scales = self.problem.dynamics, self.problem.space.scales
        small = dynamics.regular == SMALL
        acted_on = np.clip(
            rows[ESCALATE_ROW if small else REPAIR_ROW].mean(), 1, 10 * dynamics.slots
        )
        scores = to_digits(acted_on * np.array(_SCORES) * scales.score, 2) / scales.score
        ages = to_digits(np.array(_AGES) * scales.time, 2) / scales.time
        return Waits(ages, scores, np.full((len(ages), len(scores)), gap), 1 - gap / 2)
