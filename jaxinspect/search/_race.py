"""Racing: candidates run on common lives, and sure losers leave early."""

from typing import NamedTuple

from jaxinspect.execution import Study, Tally
from jaxinspect.search._candidate import Candidate
from jaxinspect.search._problem import Problem, Result

# A runner leaves when it is this many standard errors short of beating the leader by enough.
_DOUBT = 2.0
# Each stage has this many times the lives of the one before, and at most 1/this of the runners.
_GROWTH = 2.5


class Finish(NamedTuple):
    """`leads` are the winner's on each runner, over the stages that both ran."""

    winner: int
    leads: list[float]
    result: Result


def race(
    problem: Problem, runners: list[Candidate], lives: int, most: int, enough: float
) -> Study[Finish]:
    """Stages of ever more lives, up to `most`, until none could beat the leader by `enough`."""
    alive = list(range(len(runners)))
    results: dict[int, Result] = {}
    while True:
        fresh = yield from problem.simulate([runners[index] for index in alive], lives)
        for index, new in zip(alive, fresh, strict=True):
            old = results.get(index)
            results[index] = Result._make(map(Tally.joined, old, new)) if old else new
        merits = {index: problem.merit(results[index]) for index in alive}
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

    def lead(result: Result) -> float:
        shared = slice(len(result.cost.counts))
        own = Result._make(Tally(t.sums[..., shared], t.counts[shared]) for t in results[leader])
        return problem.merit(result).mean - problem.merit(own).mean

    return Finish(leader, [lead(each) for each in results.values()], results[leader])
