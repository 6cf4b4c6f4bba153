"""What a search may try when it chooses a list of dates."""

import itertools
from dataclasses import dataclass

import numpy as np

from jaxinspect.search import NEARLY_OFF, Candidate, Dates, Problem, guess
from jaxinspect.systems._adaptive import AdaptiveMoves
from jaxinspect.systems._recounts import Moves

# The starts' numbers of dates, relative to the model's calendar; and their first gaps, relative to
# the others.
_COUNTS, _FIRST_GAPS = np.geomspace(0.25, 3, 9), (1, 2)
# Factors on the thresholds that trade cost for risk under a cap.
_NUDGES = (0.8, 0.9, 0.96, 1.04)
# A longer list has only so many of its dates moved at a time.
_MOST_MOVED = 16


@dataclass
class ListMoves(Moves):
    """Every date of the list brings an inspection."""

    def starts(self, knots: int) -> list[Candidate]:
        dates, dynamics = self._among, self.problem.dynamics
        span, found = 1 - dates.now, []
        numbers = np.round(_COUNTS * span / min(float(dynamics.interval), span))
        for number, first in itertools.product(np.unique([0, *numbers]), _FIRST_GAPS):
            gap = span / (number + first)
            times = dates.now + gap * (first + np.arange(number))
            centre = guess(dynamics._replace(interval=gap), knots)
            for allowed, scale in itertools.product(self._kinds_of_date, (1, 0.6)):
                found.append(Candidate(scale * centre, dates=dates.nearest(times, allowed)))
        return found

    def other_lists(self, best: Candidate) -> list[Candidate]:
        return [*self._respaced(best), *self._relisted(best)]

    def other_rules(self, best: Candidate) -> list[Candidate]:
        return [*_nudged(self.problem, best), *super().neighbours(best)]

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

    def lent(self, listed: Candidate, knots: int) -> Candidate:
        """Waits that follow a list's gaps."""
        return self._lent(listed, self._start(self._guess(knots), 0))

    def _lent(self, listed: Candidate, like: Candidate) -> Candidate:
        dates, past = self.problem.space.dates, self.problem.dynamics.initial_state
        assert dates is not None
        ends = np.r_[dates.now, dates.times[listed.dates], 1]
        ages = like.wait.ages + (0 if past is None else float(past.born))
        gaps = np.interp(ages, ends[:-1], np.diff(ends))[:, None]
        values = gaps * (like.wait.values[:1] / like.wait.values[0, 0])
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
    rows = [np.where(best.rows < NEARLY_OFF, best.rows * each, best.rows) for each in _NUDGES]
    found = [best._replace(rows=each) for each in rows]
    if best.wait is not None:
        waits = (best.wait._replace(values=best.wait.values * each) for each in _NUDGES)
        found += [best._replace(wait=each) for each in waits]
    return found
