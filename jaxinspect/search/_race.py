"""Choosing among candidates by running them on common lives."""

from typing import NamedTuple

import numpy as np

from jaxinspect.execution import Study, Tally
from jaxinspect.search._candidate import Candidate
from jaxinspect.search._problem import Problem

# A runner leaves when it is this many standard errors short of beating the leader by enough.
_DOUBT = 2.0
# Each heat has this many times the lives of the one before, and at most 1/this of the runners.
_GROWTH = 2.5
# Unbounded, an allowance for noise would favour mutants that let a rare life run away.
_MOST_HOPE = 0.02


class Finish(NamedTuple):
    """`leads` are the winner's on each runner, over the heats that both ran."""

    winner: int
    leads: list[Tally]
    tally: Tally


def race(
    problem: Problem, runners: list[Candidate], lives: int, most: int, enough: float
) -> Study[Finish]:
    """Heats of ever more lives, up to `most`, until none could beat the leader by `enough`."""
    alive = list(range(len(runners)))
    tallies: dict[int, Tally] = {}
    while True:
        fresh = yield from problem.simulate([runners[index] for index in alive], lives)
        for index, tally in zip(alive, fresh, strict=True):
            tallies[index] = tallies[index].joined(tally) if index in tallies else tally
        merits = {index: problem.merit(tallies[index]) for index in alive}
        leader, *others = sorted(alive, key=lambda index: merits[index].mean)
        behind = {index: merits[index] - merits[leader] for index in others}
        rivals = [
            index
            for index in others
            if behind[index].mean - _DOUBT * behind[index].stderr < -enough * problem.typical_cost
        ][: max(int(len(alive) / _GROWTH), 1) + 1]
        lives = int(lives * _GROWTH)
        if not rivals or lives > most:
            break
        alive = sorted({leader, *rivals})

    def lead(tally: Tally) -> Tally:
        shared = slice(len(tally.counts))
        own = Tally(tallies[leader].sums[..., shared], tallies[leader].counts[shared])
        return problem.merit(tally) - problem.merit(own)

    return Finish(leader, [lead(tally) for tally in tallies.values()], tallies[leader])


def by_hope(
    problem: Problem, best: Candidate, candidates: list[Candidate], lives: int
) -> Study[list[Candidate]]:
    """In turn the surest gains and the likeliest large ones. Twins of the best come last."""

    def sure(change: Tally) -> float:
        return change.mean + change.stderr

    def hopeful(change: Tally) -> float:
        return change.mean - min(2 * change.stderr, _MOST_HOPE * problem.typical_cost)

    tallies = yield from problem.simulate([best, *candidates], lives)
    rankings = []
    for measure, score in ((problem.merit, sure), (problem.lagrangian, hopeful)):
        own, *others = map(measure, tallies)
        changes = [other - own for other in others]
        rankings.append(np.argsort([score(c) if c.sums.any() else np.inf for c in changes]))
    return [candidates[index] for index in dict.fromkeys(np.ravel(rankings, order="F"))]
