"""From a system's request to a plan that fresh lives have scored, and that meets any caps."""

import dataclasses
from typing import NamedTuple

import numpy as np

from jaxinspect.execution import Progress, Study
from jaxinspect.model import Policies
from jaxinspect.scoring import Evaluation
from jaxinspect.search import CapError, Caps, upper_bound
from jaxinspect.systems._evaluation import SystemEvaluation, evaluated
from jaxinspect.systems._members import Structure
from jaxinspect.systems._request import SystemRequest
from jaxinspect.systems._search import SystemSearch
from jaxinspect.systems._surface import Surface, surface_of

# A plan that lives find over a cap is mended so many times, each aiming this much further under.
_MOST_MENDS, _FURTHER = 3, 1.04


class Solution(NamedTuple):
    policy: Policies
    evaluation: SystemEvaluation
    converged: bool
    samples: int


def solved(
    request: SystemRequest, structure: Structure, progress: Progress | None
) -> Study[Solution]:
    search = SystemSearch(
        surface_of(request, structure, (yield from structure.harm())), request.work, progress
    )
    # Lives that set the aim are not those that score the result.
    rehearsal = dataclasses.replace(request, seed=request.seed ^ 1 << 30)

    def aimed() -> Study[None]:
        if (surface := search.surface).goal.capped:
            found = yield from evaluated(rehearsal, structure, surface.policies(search.best))
            surface.goal.aim(
                search.best.totals, _FURTHER * _bounds(surface, found), only_over=False
            )

    yield from search.lists()
    if request.adaptive:
        yield from aimed()
        yield from search.waits()
    yield from search.stagger()
    yield from aimed()
    yield from search.finish()
    surface = search.surface
    tried: list[tuple[Policies, SystemEvaluation]] = []
    for mends in range(1, _MOST_MENDS + 3):
        policies = surface.policies(search.best)
        if mends > _MOST_MENDS + 1:
            safest = [each.moves.safest() for each in surface.planners]
            policies, search.converged = (
                surface.policies(search.best._replace(candidates=safest)),
                False,
            )
        if tried and policies == tried[-1][0]:
            found = tried[-1][1]
        else:
            found = yield from evaluated(request, structure, policies)
        if worst_cap(request, structure, found)[0] <= 1:
            return Solution(policies, found, search.converged, surface.samples)
        tried.append((policies, found))
        if mends <= _MOST_MENDS:
            surface.goal.aim(
                search.best.totals, _FURTHER**mends * _bounds(surface, found), only_over=True
            )
            yield from search.finish(tidy=False)
    policies, found = min(tried, key=lambda each: worst_cap(request, structure, each[1])[0])
    raise _error(request, structure, policies, found)


def _bounds(surface: Surface, found: SystemEvaluation) -> np.ndarray:
    """In the form of the goal's caps."""
    columns = surface.goal.caps.shape[1]

    def own(each: Evaluation) -> np.ndarray:
        bounds = np.r_[upper_bound(each), each.annual_failure_probability_upper or ()]
        return np.pad(bounds, (0, columns))[:columns]

    kinds = surface.structure.kinds
    return np.array(
        [own(found), *(np.max([own(found.members[n]) for n in k.names], 0) for k in kinds)]
    )


def worst_cap(
    request: SystemRequest, structure: Structure, found: SystemEvaluation
) -> tuple[float, Caps, str | None]:
    """The highest upper bound over its cap; those caps; and their member, if not the system's."""
    loads: list[tuple[float, Caps, str | None]] = [(request.caps.load(found), request.caps, None)]
    for kind in structure.kinds:
        loads += [(kind.caps.load(found.members[name]), kind.caps, name) for name in kind.names]
    return max(loads, key=lambda each: each[0])


def _error(
    request: SystemRequest, structure: Structure, policies: Policies, found: SystemEvaluation
) -> CapError:
    _, caps, name = worst_cap(request, structure, found)
    own = found if name is None else found.members[name]
    return caps.error(structure.system.model, policies, own, name)
