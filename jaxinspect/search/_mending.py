"""Bringing a plan with a list of dates under its caps, one change at a time, on simulated lives.

The smoothed cost has too few paths to show a rare risk in every period, so its best plan may be
over a cap in one that it hardly sees.
"""

import numpy as np

from jaxinspect.execution import Study
from jaxinspect.model import LAST_MOMENT, TINY
from jaxinspect.scoring import COST
from jaxinspect.search._calibration import safer
from jaxinspect.search._candidate import NEARLY_OFF, OUTAGE_ROW, Candidate, distinct, with_row
from jaxinspect.search._guess import guess
from jaxinspect.search._problem import Problem

_MOST_CHANGES = 16
# The bounds expected are cautious, so a plan this near its caps is worth a score.
_NEARLY = 1.05
# Changes are compared on one part in so many of the lives that score a plan.
_SHARE = 8
# A change must take this share off the excess, and counts as costing at least this of the whole.
_LEAST_GAIN, _LEAST_COST = 0.1, 2e-3


def mended(
    problem: Problem, found: Candidate, bounds: np.ndarray, scored_on: int
) -> Study[Candidate]:
    """`bounds` are its risks'. Each change takes the most off the excess for its cost."""
    yield from problem.follow(found)
    loads, moving = bounds / problem.caps, True
    for _ in range(_MOST_CHANGES):
        changes = map(problem.space.allowed, _changes(problem, found, loads, moving))
        others = distinct([each for each in changes if not each.same(found)]) or [found]
        own, *tallies = yield from problem.uncorrected([found, *others], scored_on // _SHARE + 2)
        # Common lives show a risk's ratio better than its level.
        risks, floors = problem.risks(own).mean, problem.floors + TINY
        after = [loads * (problem.risks(t).mean + floors) / (risks + floors) for t in tallies]
        gains = 1 - _excess(np.array(after)) / _excess(loads)
        costs = np.array([(each - own)[COST].mean for each in tallies]) / problem.typical_cost
        if gains.max() <= 0:
            break
        worth = gains / np.maximum(costs, _LEAST_COST)
        chosen = others[np.argmax(worth * (gains >= min(_LEAST_GAIN, gains.max())))]
        measured = (yield from problem.expected_bounds(chosen, scored_on)) / problem.caps
        if (found.dates & ~chosen.dates).any() and _excess(measured) >= _excess(loads):
            # Moving a date costs nothing, so noise alone could move it to and fro.
            moving = False
        else:
            found, loads = chosen, measured
        if loads.max() <= 1 or (found is chosen and loads.max() <= _NEARLY):
            break
    return found


def _excess(loads: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(loads, 1)).sum(-1)


def _changes(
    problem: Problem, found: Candidate, loads: np.ndarray, moving: bool
) -> list[Candidate]:
    """Lower thresholds and shorter waits; and a date added or moved near the worst period."""
    space, dates, periods = problem.space, problem.space.dates, problem.dynamics.periods
    assert dates is not None
    ends = np.r_[dates.now, dates.times[found.dates], 1]
    if loads.argmax():
        worst = periods[loads.argmax() - 1]
    else:
        widest = np.diff(ends).argmax()
        worst = ends[widest : widest + 2].mean()
    gap = np.searchsorted(ends[1:-1], worst + LAST_MOMENT)
    start, end = ends[gap : gap + 2]
    stops, rows = dates.on_turnaround & (dates.times <= worst + LAST_MOMENT), found.rows
    lists = [found.dates | dates.nearest([worst], stops)]
    for date, shift in ((start, 1), (start, -1), (end, -1)) if moving else ():
        moved = dates.nearest([date]) & found.dates
        lists.append(found.dates & ~moved | np.roll(moved, shift))
    changed = [found._replace(dates=each) for each in lists]
    if dates.on_turnaround.any() and rows[OUTAGE_ROW].min() > NEARLY_OFF:
        # A date between turnarounds is of no use without a rule that acts there.
        rows = with_row(rows, OUTAGE_ROW, guess(problem.dynamics, rows.shape[1])[OUTAGE_ROW])
    if not space.must_wait_to_repair:
        for time in (worst, (start + worst) / 2, worst + dates.step):
            changed.append(found._replace(rows=rows, dates=found.dates | dates.nearest([time])))
    return [*changed, *safer(space, found)]
