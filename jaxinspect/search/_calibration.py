"""Meeting a cap on the failure probability, with a margin that fresh lives will confirm."""

from typing import Any

import numpy as np

from jaxinspect.execution import Study, Tally
from jaxinspect.scoring import COST, RISK
from jaxinspect.search._candidate import NEARLY_OFF, Candidate, distinct, units_of
from jaxinspect.search._problem import Problem
from jaxinspect.search._space import Space
from jaxinspect.simulation import rules

_NUDGES = np.array([-1, -0.3, -0.1, -0.03, 0, 0.03, 0.1, 0.3, 1, 3])
# Places on that grid to try around the best of it, and then around the best of those.
_FINER, _FINEST = np.linspace(-1, 0.5, 7), np.array([-5, -3, -2, -1, 0, 1, 2, 3, 5, 10]) / 10
# So many of them, one after another, may go towards the least risk.
_MOST_NUDGES = 3
# The nudges by which a list of dates is mended, a step at a time.
_SAFER = (0.07, 0.25)
# Standard errors from a mean to the top of its interval, with that bound's allowance for skew.
_BOUND = 2.2
# Finer than the nudges' own steps.
_DIGITS = 4
# A policy already seen to be safe is raced again if the nudged one is this much dearer.
_SAFE_MARGIN = 1.005
# The share of the cost that the error of the risk's level may be worth, and the most lives, in
# multiples of the usual number, to spend on that.
_PRECISION, _MOST_LIVES = 0.002, 16

# A way, and a place on the grid of nudges.
_Move = tuple[Any, float]


def safest(space: Space, like: Candidate) -> list[Candidate]:
    """Act at the first chance whatever the reading, or on anything found.

    Risk only accrues in service, so where a component may retire, nothing is safer than the first.
    Where it may not, a repair can do harm: see `least_risky`.
    """
    like = like._replace(dates=None)
    if like.wait is not None:
        values = np.zeros_like(like.wait.values)
        like = like._replace(wait=like.wait._replace(values=values, until=rules.NOT_DUE))
    levels = [-1.0] if 0 not in space.idle_rules else [-1.0, 0.0]
    return [space.allowed(like._replace(rows=np.full_like(like.rows, level))) for level in levels]


def least_risky(problem: Problem, near: Candidate, lives: int) -> Study[Candidate]:
    """Nudge a candidate either way, whatever that costs, for as long as its risk falls."""
    yield from problem.follow(near)
    for _ in range(_MOST_NUDGES):
        moves = [(way, place) for way in _ways(near) for place in range(len(_NUDGES))]
        others = distinct([near, *(_nudged(problem.space, near, *move) for move in moves)])
        tallies = yield from problem.uncorrected(others, max(lives // 16, 128))
        lowest = np.argmin([(problem.risks(each).mean / problem.caps).max() for each in tallies])
        if not lowest:
            break
        near = others[lowest]
    return near


def calibrate(
    problem: Problem, near: Candidate, lives: int, scored_on: int, caution: float, width: float
) -> Study[Candidate]:
    """The cheapest nudge of a candidate that meets the cap with `caution` standard errors to spare.

    At the optimum every direction trades cost for risk alike, so simple ones serve: scaling the
    thresholds, which keeps the times at which they cross zero; lowering one rule's, which moves
    them; and shortening the waits. `width` is the least share by which the risk's upper bound will
    lie over its mean: that of a posterior's own error, which no number of lives narrows.
    """
    space = problem.space

    def tried(moves: list[_Move], count: int) -> Study[list[Tally]]:
        candidates = [_nudged(space, near, *move) for move in moves]
        return (yield from problem.simulate(candidates, max(count, 128)))

    def cheapest(tallies: list[Tally], level_on: int, rough: bool = False) -> int | None:
        """The risks' level rests on `level_on` lives. A `rough` tally's own error is forgiven."""

        def meets(risk: Tally) -> bool:
            later, level = risk.mean * problem.risk_scatter / np.sqrt([scored_on, level_on])
            unsure = np.linalg.norm([later, level, 0 if rough else risk.stderr])
            return bool(
                risk.mean + max(_BOUND * later, width * risk.mean) + caution * unsure <= problem.cap
            )

        feasible = [index for index, tally in enumerate(tallies) if meets(tally[RISK])]
        return min(feasible, key=lambda index: tallies[index][COST].mean, default=None)

    yield from problem.anchor_at(near, lives // 2 + 1)
    ways, size = _ways(near), len(_NUDGES)
    tallies = yield from tried([(way, place) for way in ways for place in range(size)], lives // 32)
    moves: list[_Move] = []
    for index, way in enumerate(ways):
        place = cheapest(tallies[index * size :][:size], lives, rough=True)
        moves += [] if place is None else [(way, place + shift) for shift in _FINER]
    kept, count = [], lives
    if moves:
        tallies = yield from tried(moves, lives // 16)
        choice = cheapest(tallies, lives, rough=True)
        way, centre = moves[-1 if choice is None else choice]
        along = [tally for tally, move in zip(tallies, moves, strict=True) if move[0] == way]
        # Where risk is dear, a small error in its level makes a large one in the cost.
        needed = (_steepness(problem, along) * problem.risk_scatter / _PRECISION) ** 2
        count = int(np.clip(needed, lives, _MOST_LIVES * lives))
        yield from problem.anchor_at(_nudged(space, near, way, centre), count)
        moves = [(way, centre + shift) for shift in _FINEST]
        tallies = yield from tried(moves, max(count // 16, lives // 8))
        if (choice := cheapest(tallies, count)) is not None:
            kept = [_nudged(space, near, *moves[choice])]
            if tallies[choice][COST].mean <= problem.safe[0] * _SAFE_MARGIN:
                return kept[0]
    candidates = [*kept, *filter(None, problem.safe[1:]), *safest(space, near)[::-1]]
    choice = cheapest((yield from problem.simulate(candidates, lives)), count)
    return candidates[-1 if choice is None else choice]


def safer(space: Space, near: Candidate) -> list[Candidate]:
    """It nudged in each way, by a little and by more."""
    places = np.interp(_SAFER, _NUDGES, range(len(_NUDGES)))
    return [_nudged(space, near, way, place) for way in _ways(near) for place in places]


def _ways(near: Candidate) -> list[Any]:
    rules = np.flatnonzero(near.rows.min(axis=1) < NEARLY_OFF)
    return ["scale", *rules, *["waits"] * (near.wait is not None)]


def _nudged(space: Space, near: Candidate, way: Any, place: float) -> Candidate:
    amount, rows, wait = np.interp(place, range(len(_NUDGES)), _NUDGES), near.rows, near.wait
    if way == "waits":
        moved = near._replace(wait=wait._replace(values=wait.values * np.exp(-amount)))
    elif way == "scale":
        moved = near._replace(rows=np.where(rows < NEARLY_OFF, rows * np.exp(-amount), rows))
    else:
        unit = units_of(rows)
        lowered = np.arcsinh(rows / unit) - amount * (np.arange(len(rows)) == way)[:, None]
        moved = near._replace(rows=unit * np.sinh(lowered))
    return space.rounded(moved, _DIGITS)


def _steepness(problem: Problem, along: list[Tally]) -> float:
    """The relative change of cost for a relative change of risk."""
    cost, risk = (along[-1] - along[0]).mean[[COST, RISK]]
    return abs(cost / problem.typical_cost * problem.cap / risk) if risk else 0.0
