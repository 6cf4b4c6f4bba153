"""What a system's search may try for one kind of member. A calendar marks the campaigns' dates."""

from functools import cache
from typing import NamedTuple

import numpy as np

from jaxinspect.search import (
    REPAIR_ROW,
    Candidate,
    Problem,
    distinct,
    guess,
    with_row,
)
from jaxinspect.simulation import Purpose, rules, stream
from jaxinspect.systems._listing import ListedWaitMoves, ListMoves

# A threshold under any reading; and so many dates at which a rule may turn from that.
_ALWAYS, _MOST_TURNS = -0.5, 4
# The chances of an inspection that are as good as 0 and 1, on a sample of paths.
_UNREACHED, _REACHED = 1e-5, 0.97
# Significant digits of the thresholds and of the waits, from the roundest.
_ROUNDINGS = ((2, 1), (2, 2), (3, 2), (3, 3))


class Recipe(NamedTuple):
    """From a list to waits: it acts on so many `finds`, and its gaps are so many times longer."""

    memory: float
    finds: int
    stretch: float


class MemberMoves:
    def __init__(self, lists: Problem, waits: Problem, knots: int, remembers: bool) -> None:
        self.random = np.random.default_rng(stream(lists.seed, Purpose.STARTS))
        self._lists, self._waits = (
            ListMoves(lists, self.random),
            ListedWaitMoves(waits, self.random),
        )
        self._knots, self.remembers, self._dynamics = knots, remembers, lists.dynamics
        assert lists.space.dates is not None
        self.dates, self._guess = lists.space.dates, cache(self._guessed)

    def allowed(self, candidates: list[Candidate]) -> list[Candidate]:
        kept = (each for each in candidates if self.remembers or not each.memory)
        return distinct([self._for(each).problem.space.allowed(each) for each in kept])

    def _for(self, candidate: Candidate) -> ListMoves | ListedWaitMoves:
        return self._lists if candidate.wait is None else self._waits

    def has_slopes(self, candidate: Candidate) -> bool:
        """Thresholds on counts of finds are tried in turn, and need no kernel for slopes."""
        devices = filter(None, (self._dynamics.large, self._dynamics.small))
        sized = any(device.output != "found" for device in devices)
        return bool(candidate.dates.any()) and (sized or candidate.wait is not None)

    def _guessed(self, count: int) -> np.ndarray:
        gap = (1 - self.dates.now) / (count + 1)
        return guess(self._dynamics._replace(interval=gap), self._knots)

    def on(self, calendar: np.ndarray) -> Candidate:
        """Inspected in every campaign."""
        return self.allowed([Candidate(self._guess(int(calendar.sum())), dates=calendar)])[0]

    def ways(self, calendar: np.ndarray) -> list[Candidate]:
        """That, or renewed in each whatever is found."""
        first = self.on(calendar)
        return self.allowed([first, *self._renewing(first)[:1]])

    def _renewing(self, own: Candidate) -> list[Candidate]:
        """Always, or up to each of the first dates. No slope leads there from repairs on finds."""
        times, dates = np.linspace(0, 1, self._knots), self.dates.times[own.dates]
        rows = [np.full(self._knots, _ALWAYS)] * bool(len(dates))
        if self._knots > 1 and self._dynamics.large.output == "found":
            rows += [times - turn for turn in (dates[1:] + dates[:-1])[:_MOST_TURNS] / 2]
        return [own._replace(rows=with_row(own.rows, REPAIR_ROW, row)) for row in rows]

    def safest(self) -> Candidate:
        return self._lists.problem.space.safest(self._knots)[-1]

    def first_calendars(self) -> list[np.ndarray]:
        return _masks(self._lists.starts(self._knots))

    def calendars(self, calendar: np.ndarray) -> list[np.ndarray]:
        """Others near it; some with a date that follows another, for a second look."""
        followed = [
            calendar | (np.arange(len(calendar)) == k + 1) for k in np.flatnonzero(calendar)
        ]
        others = [Candidate(np.zeros(1), dates=each) for each in followed]
        return _masks([*self._lists.other_lists(Candidate(np.zeros(1), dates=calendar)), *others])

    def moved(self, own: Candidate, old: np.ndarray, new: np.ndarray) -> list[Candidate]:
        """The ways in which it may follow the campaigns to other dates."""
        times, added = self.dates.times, new & ~old
        if own.wait is not None:
            later = added.any() and times[added][-1] > own.wait.until
            waits = [own.wait, *[own.wait._replace(until=rules.NOT_DUE)] * bool(later)]
            return self.allowed([own._replace(dates=new, wait=each) for each in waits])
        nearest = self.dates.nearest(times[own.dates], new)
        grown, shrunk = new.sum() - old.sum() > 0, new.sum() - old.sum() < 0
        others = [nearest | added] * int(grown) + [own.dates & new] * int(
            shrunk and not added.any()
        )
        whole = [new] * int((own.dates == old).all())
        return self.allowed([own._replace(dates=each) for each in [nearest, *others, *whole]])

    def neighbours(self, own: Candidate, calendar: np.ndarray | None) -> list[Candidate]:
        """With a calendar, they keep to it."""
        never = self.on(np.zeros_like(own.dates))
        if own.wait is not None:
            return self.allowed([never, *self._waits.neighbours(own)])
        places = np.arange(len(own.dates))
        lists = _masks(self._lists.other_lists(own))
        if calendar is not None:
            lists = [self.dates.nearest(self.dates.times[each], calendar) for each in lists]
            lists += [calendar, *(own.dates ^ (places == k) for k in np.flatnonzero(calendar))]
        # The thresholds of one that is never inspected mean nothing.
        if not own.dates.any():
            return self.allowed([way for each in lists for way in self.ways(each)])
        return self.allowed(
            [never, *(own._replace(dates=x) for x in lists), *self.other_rules(own)]
        )

    def other_rules(self, own: Candidate) -> list[Candidate]:
        return self.allowed([*self._lists.other_rules(own), *self._renewing(own)])

    def mutants(self, own: Candidate, count: int) -> list[Candidate]:
        """Too far to be judged before a descent."""
        if own.wait is None:
            return []
        others = self._waits.remembering(own, count) if self.remembers else []
        return self.allowed(
            [self._waits.refitted(own), *others, *self._waits.mutants(own, count)[-count:]]
        )

    def adapted(
        self, plain: Candidate, recipe: Recipe, calendar: np.ndarray, instead: np.ndarray | None
    ) -> list[Candidate]:
        """With waits that follow its own list, or another. If never inspected, it may stay so."""
        idle = [plain] * (not plain.dates.any())
        if idle and instead is None:
            return idle
        lent = self._waits.lent(plain if instead is None else self.on(instead), self._knots)
        until = min(lent.wait.until + recipe.finds * self.dates.step, rules.NOT_DUE)
        lent = lent._replace(
            wait=lent.wait._replace(values=lent.wait.values * recipe.stretch, until=until)
        )
        if recipe.memory and self.remembers:
            lent = self._waits.patient(lent, recipe.memory, recipe.finds)
        return self.allowed([lent._replace(dates=calendar), *idle])

    def listed(self, own: Candidate, looks: np.ndarray) -> Candidate:
        """As a list, if its waits come to one. `looks` has the chance of each date."""
        fixed = not own.memory and ((looks < _UNREACHED) | (looks > _REACHED)).all()
        return (
            self.allowed([Candidate(own.rows, dates=looks > 0.5)])[0] if fixed and own.wait else own
        )

    def plainer(self, own: Candidate, looks: np.ndarray) -> list[Candidate]:
        never = self.on(np.zeros_like(own.dates))
        if not own.dates.any():
            return [never] * (not never.same(own))
        forms = [never, *self._for(own).plainer(own)]
        if own.wait is not None:
            listed = Candidate(own.rows, dates=looks > 0.5)
            forms[1:1] = listed, own._replace(dates=own.dates & (looks > _UNREACHED))
        # A line that never passes a whole number of finds is as good as flat.
        flat = own._replace(rows=own.rows.mean(1, keepdims=True) + 0 * own.rows)
        return [each for each in self.allowed([*forms, flat]) if not each.same(own)]

    def rounded(self, own: Candidate, looks: np.ndarray) -> list[Candidate]:
        space = self._for(own).problem.space
        return distinct([space.rounded(own, *digits) for digits in _ROUNDINGS])


def _masks(candidates: list[Candidate]) -> list[np.ndarray]:
    return list({each.dates.tobytes(): each.dates for each in candidates}.values())
