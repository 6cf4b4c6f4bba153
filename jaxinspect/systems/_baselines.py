"""Simpler ways to plan a system, to set beside its plan."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from jaxinspect.execution import Study
from jaxinspect.model import Policies, System, never_act, scheduled
from jaxinspect.systems._evaluation import SystemEvaluation, evaluated
from jaxinspect.systems._members import Kind, Structure
from jaxinspect.systems._request import SystemRequest
from jaxinspect.systems._score import possible_dates
from jaxinspect.systems._search import SystemSearch
from jaxinspect.systems._solving import worst_cap
from jaxinspect.systems._surface import surface_of

BASELINES = {
    "calendar": "inspecting everything on the model's calendar",
    "alone": "planning each member alone",
}
# A plan that only serves for comparison gets this share of the work.
_ROUGH = 0.4


class Baseline(NamedTuple):
    """Its `saving` is the cost that the system's plan saves over it, on the same lives."""

    policy: Policies
    evaluation: SystemEvaluation
    saving: float
    saving_stderr: float
    meets_caps: bool


def baselines(
    request: SystemRequest, structure: Structure, own: SystemEvaluation
) -> Study[dict[str, Baseline]]:
    """Neither knows of the system's caps."""
    free = dataclasses.replace(
        request, max_failure_probability=None, max_annual_failure_probability=None
    )
    harm = yield from structure.harm()

    def against(policies: Policies) -> Study[Baseline]:
        found = yield from evaluated(request, structure, policies)
        saving, met = found._cost - own._cost, worst_cap(request, structure, found)[0] <= 1
        return Baseline(policies, found, float(saving.mean), float(saving.stderr), met)

    calendar = yield from against((yield from _on_the_calendar(free, structure, harm)))
    alone = []
    losses = any(kind.model.costs.failure for kind in structure.kinds)
    for grouped in [True, False][: 1 + bool(losses and structure.system.groups)]:
        alone.append((yield from against((yield from _alone(free, structure, harm, grouped)))))
    return {"calendar": calendar, "alone": min(alone, key=lambda b: (not b.meets_caps, b.saving))}


def _on_the_calendar(
    request: SystemRequest, structure: Structure, harm: np.ndarray
) -> Study[Policies]:
    surface = surface_of(request, structure, harm)
    search, plan = SystemSearch(surface, _ROUGH * request.work), []
    for kind, planner in zip(structure.kinds, surface.planners, strict=True):
        times: Any = possible_dates(kind.model, never_act(kind.model), kind.state)
        plan.append(planner.moves.on(planner.moves.dates.nearest(times / kind.model.horizon)))
    (search.best,) = yield from surface.judged([plan])
    yield from search.rules()
    policies, members = surface.policies(search.best), structure.system.members
    # Without campaigns to share, each can keep to the very dates of its own calendar.
    if structure.system.campaign is None:
        return {
            name: each.replace(dates=scheduled(members[name], "dates"))
            for name, each in policies.items()
        }
    return policies


def _alone(
    request: SystemRequest, structure: Structure, harm: np.ndarray, grouped: bool
) -> Study[Policies]:
    """Each pays for a campaign of its own. If `grouped`, it takes its failure to be its groups'."""
    system = structure.system

    def apart(kind: Kind) -> Kind:
        costs, key = kind.model.costs, f"{kind.model.schedule.regular}_inspection"
        loss = sum(system.groups[place].failure for place in kind.groups) * grouped
        prices = {
            key: getattr(costs, key) + (system.campaign or 0),
            "failure": costs.failure + loss,
        }
        prices |= {"profit": None} if kind.groups else {}
        model = kind.model.replace({f"costs.{key}": price for key, price in prices.items()})
        return kind._replace(model=model, groups=())

    loose: System = system.replace({"system.groups": None, "costs.campaign": None})
    own = dataclasses.replace(structure, system=loose, kinds=list(map(apart, structure.kinds)))
    search = SystemSearch(surface := surface_of(request, own, harm), _ROUGH * request.work)
    yield from search.lists()
    if request.adaptive:
        yield from search.waits()
    if surface.goal.capped:
        yield from search.finish(tidy=False)
    return surface.policies(search.best)
