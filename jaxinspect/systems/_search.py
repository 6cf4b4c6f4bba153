"""The search for a system's plan. Each kind proposes changes, and the whole plan's cost decides."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxinspect.execution import Progress, Study, together
from jaxinspect.search import Candidate, distinct
from jaxinspect.systems._coupling import Setting
from jaxinspect.systems._moves import MemberMoves, Recipe
from jaxinspect.systems._planner import Pace
from jaxinspect.systems._surface import State, Surface

# Bold descents tell basins apart, and gentle ones find the bottom of the best.
_BOLD, _SECOND, _POLISH = Pace(24, 0.35, 0.7), Pace(30, 0.22, 0.45), Pace(60, 0.12, 0.3)
_RECIPES = [
    Recipe(memory, finds, stretch)
    for memory, finds in ((0.0, 1), (0.6, 2), (0.85, 2), (0.8, 3))
    for stretch in (1.0, 0.7)
]
# A campaign may be followed by so many more, for the members in which it found something.
_FOLLOW_UPS = 3
_DENSER = np.array([2, 4])
# Calendars are also tried without the campaigns that are less likely than these.
_UNLIKELY = (0.02, 0.15, 0.5, 0.85)
# Changes of calendar are screened on so many kinds, and on this share of the batches.
_SAMPLE, _SCREEN = 12, 1 / 8
# The shares of the cost under which a step has gained nothing, and the search has settled.
_NOTHING, _SETTLED = 1e-4, 1.5e-3
_MOST_RESPONSES = 6
# Like members are split into so many parts, in a system of up to so many kinds.
_PARTS = 3
# In shares of the cost, for each logarithm by which a risk is over its cap.
_STEEPNESS = (0.1, 0.3, 0.9, 2.7, 12.0)
# Rules with memory, or without, are given up if their first descent ends this far behind.
_NEAR = 0.04
# The share of the cost that plainer and rounder rules may lose, at each change.
_SLACK = 4e-4

# A recipe, the dates on which waits may end, and a list to start from in place of a kind's own.
_Way = tuple[Recipe, np.ndarray, np.ndarray | None]
# A kind's proposals, from its row and its setting.
Proposing = Callable[[int, Setting], Study[list[Candidate]]]


@dataclass
class SystemSearch:
    """`work` is the share of the usual for one kind. After a stage, `best` is the plan found."""

    surface: Surface
    work: float
    progress: Progress | None = None
    best: State = field(init=False)
    converged: bool = field(default=False, init=False)

    def lists(self) -> Study[None]:
        """Each member gets a list of dates."""
        yield from self.start(self._moves(0).first_calendars())
        yield from self._improve(self._many(14, 3))
        self._report(0.3)

    def waits(self) -> Study[None]:
        """Go on from lists to waits and memory."""
        listed, ways = self.best, self._recipes()

        def adapted(way: _Way) -> Callable[[int], list[Candidate]]:
            return lambda row: self._moves(row).adapted(listed.candidates[row], *way)

        order, plan = yield from self._screened(list(map(adapted, ways)))
        # Rules on several finds look poor until their waits are tuned, so one of each goes first.
        families = {bool(ways[index][0].memory): index for index in order[::-1]}
        ends = yield from self.surface.descended(
            (yield from plan([*families.values()])), self._shorter(_BOLD)
        )
        least = min(map(self.surface.merit, ends))
        alive = {
            f
            for f, end in zip(families, ends, strict=True)
            if self.surface.merit(end) < least + _NEAR
        }
        order = [
            i for i in order if bool(ways[i][0].memory) in alive and i not in families.values()
        ]
        marks = [(ways[i][0].finds, ways[i][1].sum(), ways[i][2] is None) for i in order]
        chosen = list(dict.fromkeys([*(order[marks.index(mark)] for mark in marks), *order]))
        ends += yield from self.surface.descended(
            (yield from plan(chosen[: self._many(12, 2) - 2])), self._shorter(_BOLD)
        )
        tried = [listed, *ends]
        for count in (self._many(4, 1), self._many(2, 1)):
            ends = yield from self.surface.descended(
                sorted(ends, key=self.surface.merit)[:count], self._shorter(_SECOND)
            )
            tried += ends
        self.best = min(tried[1:], key=self.surface.merit)
        self._report(0.55)
        yield from self._respond(
            [[(s.candidates[r], s.ledgers[r]) for s in tried] for r in self._rows]
        )
        yield from self._improve(self._many(6, 1))
        self._adopt([listed])
        self._report(0.8)

    def stagger(self) -> Study[None]:
        """Like members of a group may do better if they are not all at their worst together."""
        kinds = self.surface.structure.kinds
        if len(kinds) > _PARTS or not any(kind.groups and kind.names[1:] for kind in kinds):
            return
        whole, before = self.surface, self.best
        self.surface, rows = whole.split(_PARTS)
        (self.best,) = yield from self.surface.joined(
            [[before.candidates[r] for r in rows]], [before.ledgers[rows]]
        )
        yield from self._improve(self._many(5, 1))
        if self.surface.merit(self.best) > whole.merit(before) - _SETTLED:
            self.surface, self.best = whole, before

    def finish(self, tidy: bool = True) -> Study[None]:
        """The penalty rises by steps, so that cheap ways to meet a cap come before dear ones."""
        surface, goal = self.surface, self.surface.goal
        plain = [
            self._moves(r).listed(self.best.candidates[r], surface.looks(self.best.ledgers[r]))
            for r in self._rows
        ]
        (self.best,) = yield from surface.judged([plain])
        yield from self._descend(_POLISH)
        for steepness in _STEEPNESS if goal.capped else ():
            goal.steepness = steepness
            yield from self._improve(self._many(5, 2))
            if goal.loads(self.best.totals.risks).max() <= 1:
                break
        if goal.steepness > _STEEPNESS[0] and all(
            each.wait is None for each in self.best.candidates
        ):
            yield from self._from_the_safe_side()
        goal.steepness = _STEEPNESS[-1]
        for _ in range(self._many(4, 0) * tidy):
            if not (yield from self._tidy(MemberMoves.plainer)):
                break
        yield from self._tidy(MemberMoves.rounded)

    def start(self, calendars: list[np.ndarray], usual: np.ndarray | None = None) -> Study[None]:
        """From the best of these, with every member in every campaign."""
        middle = calendars[len(calendars) // 2] if usual is None else usual
        (self.best,) = yield from self.surface.judged(
            [[self._moves(r).on(middle) for r in self._rows]]
        )
        changes = [lambda row, each=each: self._moves(row).ways(each) for each in calendars]
        order, plan = yield from self._screened(changes)  # type: ignore[arg-type]
        self._adopt((yield from plan(order[: self._many(4, 2)])))

    def rules(self) -> Study[None]:
        """Choose the thresholds, and leave the dates."""
        for _ in range(2):
            yield from self._descend(_SECOND)
            yield from self._try(lambda moves, own: moves.other_rules(own))

    def _from_the_safe_side(self) -> Study[None]:
        """A plan that was pushed under a cap may have paid dearly to keep its dates.

        So start again near them with every member in every campaign, and drop what is not needed.
        """
        pushed, settled, moves = self.best, self.converged, self._moves(0)
        self.surface.goal.steepness = _STEEPNESS[-1]
        yield from self.start(
            [*moves.calendars(self._calendar), *moves.first_calendars()], self._calendar
        )
        yield from self._improve(self._many(14, 3))
        if self.surface.merit(pushed) <= self.surface.merit(self.best):
            self.best, self.converged = pushed, settled

    def _recipes(self) -> list[_Way]:
        calendar, dates = self._calendar, self._moves(0).dates
        remembers = any(each.moves.remembers for each in self.surface.planners)
        recipes = [each for each in _RECIPES if remembers or not each.memory]

        def runs(calendar: np.ndarray) -> list[np.ndarray]:
            found = [calendar]
            for _ in range(_FOLLOW_UPS):
                found.append(found[-1] | np.append(False, found[-1][:-1]))
            return [*found[: len(found) * self._shares_campaigns], np.ones_like(calendar)]

        ways: list[_Way] = [(recipe, run, None) for recipe in recipes for run in runs(calendar)]
        # The best list may renew at set dates, and so say nothing of how often to watch.
        for count in _DENSER * (calendar.sum() + 1):
            denser = dates.nearest(np.linspace(dates.now, 1, count + 1)[1:-1])
            ways += [
                (each, run, denser)
                for each in recipes
                if each.stretch == 1
                for run in runs(denser)[::-4]
            ]
        return ways

    @property
    def _rows(self) -> range:
        return range(len(self.surface.planners))

    def _moves(self, row: int) -> MemberMoves:
        return self.surface.planners[row].moves

    @property
    def _shares_campaigns(self) -> bool:
        return bool(self.surface.structure.system.campaign)

    @property
    def _calendar(self) -> np.ndarray:
        return np.any([each.dates for each in self.best.candidates], axis=0)

    @property
    def _share(self) -> float:
        """Of the usual work, for each kind. Time must stay linear in their number."""
        return min(self.work * max(2 / len(self._rows), 1 / 40), max(self.work, 1))

    def _many(self, usual: int, least: int) -> int:
        return max(round(usual * self._share**0.5), least)

    def _shorter(self, pace: Pace) -> Pace:
        return pace._replace(steps=max(round(pace.steps * self._share**0.25), 4))

    @property
    def _few(self) -> int:
        return max(round(self.surface.batches * _SCREEN), 2)

    def _report(self, done: float) -> None:
        if self.progress:
            self.progress(done)

    def _adopt(self, states: list[State]) -> None:
        self.best = min([self.best, *states], key=self.surface.merit)

    def _improve(self, rounds: int) -> Study[None]:
        for _ in range(rounds):
            before = self.surface.merit(self.best)
            calendar = self._calendar if self._shares_campaigns else None
            yield from self._try(lambda moves, own, dates=calendar: moves.neighbours(own, dates))  # type: ignore[misc]
            if self._shares_campaigns:
                yield from self._move_campaigns()
            yield from self._descend(_SECOND, mutants=self._many(3, 0) - 1)
            self.converged = before - self.surface.merit(self.best) < _SETTLED
            if self.converged:
                return

    def _try(self, others: Callable[[MemberMoves, Candidate], list[Candidate]]) -> Study[None]:
        """The changes that no slope sees."""

        def proposed(row: int, setting: Setting) -> Study[list[Candidate]]:
            changes = others(self._moves(row), self.best.candidates[row])
            return (yield from self._ranked(row, setting, changes))[: self._many(8, 3)]

        yield from self._sweep(proposed)

    def _descend(self, pace: Pace, mutants: int = 0) -> Study[None]:
        def proposed(row: int, setting: Setting) -> Study[list[Candidate]]:
            own, surface = self.best.candidates[row], self.surface
            others = self._moves(row).mutants(own, 2 * mutants) if mutants > 0 else []
            # One kind alone would leave a core idle.
            starts = [own, *(yield from self._ranked(row, setting, others))[:mutants]]
            starts *= 1 + (len(self._rows) == len(starts) == 1)
            descents = [
                surface.descent(self.best, row, setting, s, self._shorter(pace)) for s in starts
            ]
            return (yield from together(descents))

        yield from self._sweep(proposed)

    def _ranked(
        self, row: int, setting: Setting, others: list[Candidate]
    ) -> Study[list[Candidate]]:
        if not others:
            return []
        every = [self.best.candidates[row], *others]
        ledgers = yield from self.surface.planners[row].ledgers(every, self._few)
        merits = self.surface.merits(self.best, row, setting, ledgers, rough=True)
        # Of those that come to the same, one is enough.
        levels, order = np.unique(merits, return_index=True)
        return [every[index] for index in order[levels != 0]]

    def _sweep(self, proposed: Proposing) -> Study[None]:
        settings = yield from self.surface.settings(self.best)

        def options(row: int) -> Study[list[tuple[Candidate, np.ndarray]]]:
            own, planner = self.best.candidates[row], self.surface.planners[row]
            others = [
                c for c in distinct((yield from proposed(row, settings[row]))) if not c.same(own)
            ]
            ledgers = yield from planner.ledgers(others, self.surface.batches)
            return list(zip(others, ledgers, strict=True))

        yield from self._respond((yield from self.surface.each(options)))

    def _respond(self, options: list[list[tuple[Candidate, np.ndarray]]]) -> Study[None]:
        """Each kind picks its best as if the others stood still. Those that gain most change."""
        surface = self.surface
        options = [[own, *more] for *own, more in zip(*self.best[:2], options, strict=True)]  # type: ignore[list-item]
        for _ in range(_MOST_RESPONSES):
            best, picks, settings = self.best, [], (yield from surface.settings(self.best))
            for row, own in enumerate(options):
                ledgers = np.array([best.ledgers[row], *(ledger for _, ledger in own)])
                merits = surface.merits(best, row, settings[row], ledgers)
                if merits.min() < -_NOTHING / len(options):
                    picks.append((merits.min(), row, *own[merits.argmin() - 1]))
            picks.sort(key=lambda pick: pick[0])
            counts: Any = np.unique(np.geomspace(1, len(picks), 6).round()) if picks else []
            self._adopt(
                (yield from self._changed([[p[1:] for p in picks[: int(n)]] for n in counts]))
            )
            if self.best is best:
                return

    def _changed(
        self, changes: list[list[tuple]], base: np.ndarray | None = None
    ) -> Study[list[State]]:
        """The plan with each list of rows, policies and ledgers. `base` stands in for its own."""
        plans = [list(self.best.candidates) for _ in changes]
        ledgers = [(self.best.ledgers if base is None else base).copy() for _ in changes]
        for plan, own, change in zip(plans, ledgers, changes, strict=True):
            for row, candidate, ledger in change:
                plan[row], own[row] = candidate, ledger
        return (yield from self.surface.joined(plans, ledgers))

    def _move_campaigns(self) -> Study[None]:
        best, old = self.best, self._calendar
        likely = [old & (best.held[self.surface.cells] > chance) for chance in _UNLIKELY]
        every = {each.tobytes(): each for each in [*likely, *self._moves(0).calendars(old)]}
        every.pop(old.tobytes(), None)

        def change(new: np.ndarray) -> Callable[[int], list[Candidate]]:
            return lambda row: self._moves(row).moved(best.candidates[row], old, new)

        order, plan = yield from self._screened(list(map(change, every.values())))
        states = yield from plan(order[: self._many(6, 2)])
        if any(each.wait is not None for each in best.candidates) and self._many(2, 0):
            # Waits must follow their dates before the two can be judged.
            states += yield from self.surface.descended(
                states[: self._many(2, 0)], self._shorter(_SECOND)
            )
        self._adopt(states)

    def _screened(
        self, changes: list[Callable[[int], list[Candidate]]]
    ) -> Study[tuple[list[int], Any]]:
        """Rank changes to all kinds at once. Each gives the ways in which a kind may take part.

        With their order comes a study that makes the plans of some of them.
        """
        best, surface, count = self.best, self.surface, len(self._rows)
        settings = yield from surface.settings(best)
        sample = np.sort(self._moves(0).random.permutation(count)[:_SAMPLE]).tolist()

        def picked(row: int, chosen: Any, batches: int) -> Study[list[tuple]]:
            """Its way in each change, as if campaigns were free; and first, no change."""
            ways = [[best.candidates[row]], *(changes[index](row) for index in chosen)]
            every = list(itertools.chain.from_iterable(ways))
            ledgers = yield from surface.planners[row].ledgers(every, batches)
            free = settings[row]._replace(slopes=settings[row].slopes._replace(campaigns=0))
            merits = surface.merits(best, row, free, ledgers, rough=batches < surface.batches)
            parts = np.split(np.arange(len(every)), np.cumsum(list(map(len, ways)))[:-1])
            return [(row, every[i], ledgers[i]) for i in (p[merits[p].argmin()] for p in parts)]

        def plan(chosen: list[int]) -> Study[list[State]]:
            picks = yield from surface.each(lambda row: picked(row, chosen, surface.batches))
            return (yield from self._changed(list(map(list, zip(*picks, strict=True)))[1:]))

        picks = yield from surface.each(
            lambda row: picked(row, range(len(changes)), self._few), sample
        )
        left = np.setdiff1d(self._rows, sample)
        base, scale = surface.uninspected(best.ledgers, left), count / len(sample)
        rough, *trials = yield from self._changed(list(map(list, zip(*picks, strict=True))), base)
        guesses = [
            surface.goal.estimate(best.totals, rough.totals, t.totals, np.s_[:], scale)
            for t in trials
        ]
        return np.argsort([surface.goal.merit(each) for each in guesses]).tolist(), plan

    def _tidy(self, forms: Callable[..., list[Candidate]]) -> Study[bool]:
        """Each kind takes the first of its plainer forms that loses next to nothing."""
        best, surface = self.best, self.surface
        settings, slack = (yield from surface.settings(best)), _SLACK / len(self._rows) ** 0.5

        def harmless(row: int) -> Study[list[tuple]]:
            own = best.candidates[row]
            left = forms(self._moves(row), own, surface.looks(best.ledgers[row]))
            for batches, room, most in ((self._few, 3 * slack, 3), (surface.batches, slack, 1)):
                ledgers = yield from surface.planners[row].ledgers([own, *left], batches)
                losses = surface.merits(
                    best, row, settings[row], ledgers, batches < surface.batches
                )
                kept = np.flatnonzero(losses[1:] < room)[:most]
                left, ledgers = [left[place] for place in kept], ledgers[1 + kept]
            return [(row, *each) for each in zip(left, ledgers, strict=True)]

        change = list(itertools.chain.from_iterable((yield from surface.each(harmless))))
        # Under a cap, changes that are harmless alone may not be so together.
        plans = yield from self._changed([change, change[::2], change[::4]])
        allowed = surface.merit(best) + 2 * slack * len(change)
        self.best = next((plan for plan in plans if surface.merit(plan) <= allowed), best)
        return bool(change) and self.best is not best
