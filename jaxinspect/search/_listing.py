"""What a search may try when it chooses a list of dates."""

import itertools
from dataclasses import dataclass

import numpy as np

from jaxinspect.execution import Study
from jaxinspect.model import LAST_MOMENT
from jaxinspect.scoring import ANNUAL
from jaxinspect.search._adaptive import AdaptiveMoves
from jaxinspect.search._candidate import NEARLY_OFF, Candidate
from jaxinspect.search._dates import Dates
from jaxinspect.search._guess import guess
from jaxinspect.search._moves import Moves
from jaxinspect.search._problem import Problem
from jaxinspect.simulation import rules

# The starts' numbers of dates, relative to the model's calendar; and their first gaps, relative to
# the others.
_COUNTS, _FIRST_GAPS = np.geomspace(0.25, 3, 9), (1, 2)
# Factors on the thresholds that trade cost for risk under a cap.
_NUDGES = (0.8, 0.9, 0.96, 1.04)
# A longer list has only so many of its dates moved at a time.
_MOST_MOVED = 16
# So many of the best changes to a list are also tried together.
_TOGETHER = 4
# How far a list's gaps shorten as the score rises, and lengthen in all, to make a table of waits.
_LENT = ((0.5, 1.0), (1, 1.0), (1, 1.3), (0.5, 0.8))


@dataclass
class ListMoves(Moves):
    """Every date of the list brings an inspection."""

    demand, climbs = 2.0, 10

    def starts(self, knots: int, count: int, given: list[Candidate]) -> list[Candidate]:
        dates, dynamics = self._among, self.problem.dynamics
        span, found = 1 - dates.now, list(given)
        numbers = np.round(_COUNTS * span / min(float(dynamics.interval), span))
        for number, first in itertools.product(np.unique([0, *numbers]), _FIRST_GAPS):
            gap = span / (number + first)
            times = dates.now + gap * (first + np.arange(number))
            centre = guess(dynamics._replace(interval=gap), knots)
            for allowed, scale in itertools.product(self._kinds_of_date, (1, 0.6)):
                found.append(Candidate(scale * centre, dates=dates.nearest(times, allowed)))
        return found

    def constructed(self, like: Candidate, lives: int) -> Study[list[Candidate]]:
        if self.problem.annual is None:
            return []
        return [(yield from just_in_time(self.problem, like, lives))]

    def mutants(self, best: Candidate, count: int) -> list[Candidate]:
        return [*super().mutants(best, count // 2), *self.other_lists(best)]

    def neighbours(self, best: Candidate) -> list[Candidate]:
        return [*self.other_lists(best), *self.other_rules(best)]

    def other_lists(self, best: Candidate) -> list[Candidate]:
        return [*self._respaced(best), *self._relisted(best)]

    def other_rules(self, best: Candidate) -> list[Candidate]:
        return [*_nudged(self.problem, best), *super().neighbours(best)]

    def combined(self, best: Candidate, ranked: list[Candidate]) -> list[Candidate]:
        changes = [each.dates ^ best.dates for each in ranked[:_TOGETHER]]
        joint = np.logical_or.accumulate([each for each in changes if each.any()] or changes)
        return [best._replace(dates=best.dates ^ each) for each in joint[1:]]

    def kind(self, candidate: Candidate) -> tuple:
        between = candidate.dates & ~self._among.on_turnaround
        return (int(candidate.dates.sum()), bool(between.any()), *super().kind(candidate))

    @property
    def _among(self) -> Dates:
        assert self.problem.space.dates is not None
        return self.problem.space.dates

    @property
    def _kinds_of_date(self) -> list[np.ndarray | None]:
        stops = self._among.on_turnaround
        return [None, stops] if stops.any() and not stops.all() else [None]

    def _respaced(self, best: Candidate) -> list[Candidate]:
        """The same pattern with a date or two more, or fewer. Longer gaps want lower thresholds."""
        dates, found = self._among, []
        ends = np.r_[dates.now, dates.times[best.dates], 1]
        gaps, places = len(ends) - 1, np.linspace(0, 1, len(ends))
        for more, allowed in itertools.product((-2, -1, 1, 2), self._kinds_of_date):
            if gaps + more > 0:
                # Either all the dates move, or the first one stays.
                for first in places[: 1 + (gaps > 1 < gaps + more)]:
                    shares = np.linspace(first, 1, gaps + more + (not first))[int(not first) : -1]
                    chosen = dates.nearest(np.interp(shares, places, ends), allowed)
                    found.append(best._replace(dates=chosen))
        return found

    def _relisted(self, best: Candidate) -> list[Candidate]:
        """A date dropped or added; or moved, alone or with all those before or after it."""
        dates, chosen = self._among, np.flatnonzero(best.dates)
        stops, lists = np.flatnonzero(dates.on_turnaround), []
        edges = np.r_[-1, chosen, len(dates.times)]
        for index in self.random.permutation(len(chosen) + 1)[:_MOST_MOVED]:
            before, after = edges[index : index + 2]
            inside = stops[(stops > before) & (stops < after)]
            added = {(before + after) // 2, *inside[[0, -1][: 2 * bool(len(inside))]]} - {before}
            lists += [np.append(chosen, each) for each in added]
            if index == len(chosen):
                continue
            others, order = np.delete(chosen, index), np.arange(len(chosen))
            beside = np.searchsorted(stops, after) + np.array([-1, int(after in stops)])
            lists += [others, *(np.append(others, stops[b]) for b in beside if 0 <= b < len(stops))]
            stride = max((edges[index + 2] - before) // 12, 1)
            for shift, moved in itertools.product(
                {-stride, -1, 1, stride}, (order == index, order >= index, order <= index)
            ):
                lists.append(chosen + shift * moved)
        places = np.arange(len(dates.times))
        return [best._replace(dates=(places[:, None] == each).any(axis=1)) for each in lists]


@dataclass
class ListedWaitMoves(AdaptiveMoves):
    """A wait ends on the nearest date of the list."""

    climbs = 5

    def starts(self, knots: int, count: int, given: list[Candidate]) -> list[Candidate]:
        """A given list with no waits is also followed as it stands, and lends its gaps."""
        plain = [each for each in given if each.wait is None and each.dates is not None]
        starts = super().starts(knots, count, given)
        if not plain:
            return starts
        dates, listed, like = self.problem.space.dates, plain[0], starts[0]
        assert dates is not None
        lent = [self._lent(listed, like, *each) for each in _LENT]
        every = like.wait._replace(values=0 * like.wait.values + dates.step, until=rules.NOT_DUE)
        starts = [*lent, *starts]
        stopped = [each._replace(dates=dates.on_turnaround | listed.dates) for each in starts]
        followed = like._replace(rows=listed.rows, wait=every, dates=listed.dates)
        return [*starts, followed, *(stopped if dates.on_turnaround.any() else ())]

    def lent(self, listed: Candidate, knots: int) -> Candidate:
        """Waits that follow a list's gaps."""
        return self._lent(listed, self._start(self._guess(knots), 0), *_LENT[1])

    def _lent(self, listed: Candidate, like: Candidate, power: float, scale: float) -> Candidate:
        dates, past = self.problem.space.dates, self.problem.dynamics.initial_state
        assert dates is not None
        ends = np.r_[dates.now, dates.times[listed.dates], 1]
        ages = like.wait.ages + (0 if past is None else float(past.born))
        gaps = np.interp(ages, ends[:-1], np.diff(ends))[:, None]
        values = gaps * (like.wait.values[:1] / like.wait.values[0, 0]) ** power * scale
        wait = like.wait._replace(values=values, until=ends[-2] + dates.step / 4)
        return self.refitted(like._replace(rows=listed.rows, wait=wait))

    def neighbours(self, best: Candidate) -> list[Candidate]:
        """Between turnarounds a date may only draw a wait away from one, so some are dropped."""
        dates, found = self.problem.space.dates, super().neighbours(best)
        assert dates is not None
        found += _nudged(self.problem, best)
        if not dates.on_turnaround.any():
            return found
        stops, places = dates.on_turnaround, np.arange(len(dates.times))
        beside = [np.roll(stops, shift) & ~stops for shift in (-2, -1, 1, 2)]
        lists = [best.dates | stops, *(best.dates & ~each for each in beside)]
        lists += [best.dates | each for each in beside]
        lists += [best.dates ^ (places == each) for each in self.random.permutation(places)[:16]]
        return found + [best._replace(dates=each) for each in lists]


def _nudged(problem: Problem, best: Candidate) -> list[Candidate]:
    if not problem.capped:
        return []
    rows = [np.where(best.rows < NEARLY_OFF, best.rows * each, best.rows) for each in _NUDGES]
    found = [best._replace(rows=each) for each in rows]
    if best.wait is not None:
        waits = (best.wait._replace(values=best.wait.values * each) for each in _NUDGES)
        found += [best._replace(wait=each) for each in waits]
    return found


def just_in_time(problem: Problem, like: Candidate, lives: int) -> Study[Candidate]:
    """The list that inspects just before each period that would otherwise break the annual cap."""
    space, dates = problem.space, problem.space.dates
    assert dates is not None
    found = space.allowed(like._replace(dates=np.zeros(len(dates.times), bool)))
    # Where a repair must wait for a turnaround, no other date can help.
    useful = dates.on_turnaround if space.must_wait_to_repair else np.ones(len(dates.times), bool)
    while True:
        yield from problem.follow(found)
        (tally,) = yield from problem.simulate([found], lives)
        for period in np.flatnonzero(tally[ANNUAL].mean > problem.annual):
            start, end = problem.dynamics.periods[period : period + 2]
            latest = dates.times[found.dates & (dates.times <= start + LAST_MOMENT)].max(initial=-1)
            free = (
                useful & ~found.dates & (dates.times > latest) & (dates.times < end - LAST_MOMENT)
            )
            if free.any():
                break
        else:
            return found
        options, before = np.flatnonzero(free), free & (dates.times <= start + LAST_MOMENT)
        # Once the period's start is taken, the widest gap within it is halved.
        taken = np.r_[start, dates.times[found.dates], end]
        widest = options[abs(dates.times[options, None] - taken).min(axis=1).argmax()]
        place = np.flatnonzero(before)[-1] if before.any() else widest
        found = found._replace(dates=found.dates | (np.arange(len(free)) == place))
