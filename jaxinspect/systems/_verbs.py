"""The public verbs, which take one component or a system."""

import dataclasses
import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any

from jaxinspect import histories, studies
from jaxinspect.execution import Progress, complete
from jaxinspect.histories import check_sound, policy_after
from jaxinspect.model import (
    Policies,
    System,
    check_policies,
    check_walls,
    hides_failures,
    remembers,
)
from jaxinspect.scoring import warned
from jaxinspect.simulation import warn_of_mixed_units
from jaxinspect.support import InputError, prefixed
from jaxinspect.systems._assess import assess_system, structure_of
from jaxinspect.systems._evaluation import SystemEvaluation, evaluated, with_breaks
from jaxinspect.systems._forecast import forecast_system
from jaxinspect.systems._plan import SystemPlan
from jaxinspect.systems._request import SystemRequest
from jaxinspect.systems._solving import solved


def _evaluate(
    model: System,
    policy: Policies,
    *,
    progress: Progress | None = None,
    history: Any = None,
    **options: Any,
) -> SystemEvaluation:
    request, policies = SystemRequest(**options), check_policies(model, policy)
    structure, past = structure_of(
        model, history, request.seed, any(map(remembers, policies.values()))
    )
    pasts = past.members if past else {}
    for name, own in policies.items():
        with prefixed(f"members.{name}: "):
            kind = structure.kind_of(name)
            check_walls(kind.model, own, kind.state and kind.state.shortfalls)
            policies[name] = policy_after(pasts.get(name), own)
    warn_of_mixed_units(model.model)
    warned(found := complete(evaluated(request, structure, policies, progress)))
    return with_breaks(found, structure, policies, pasts)


def _optimize(
    model: System,
    *,
    method: str = "branch",
    start: Any = None,
    bounds: Any = None,
    progress: Progress | None = None,
    history: Any = None,
    **options: Any,
) -> SystemPlan:
    for name, given in (
        ("method", method != "branch" or None),
        ("start", start),
        ("bounds", bounds),
    ):
        if given is not None:
            raise InputError(f"{name} is for one component's search, not a system's. Leave it out.")
    request = SystemRequest(**options)
    structure, assessment = structure_of(model, history, request.seed, request.adaptive)
    warn_of_mixed_units(model.model)
    if assessment and all(map(hides_failures, model.members.values())):
        check_sound(assessment.already_failed, request.caps.annual)
    found = complete(solved(request, structure, progress))
    found = found._replace(policy=structure.stamped(found.policy))
    warned(found.evaluation)
    if progress:
        progress(1.0)
    # A plan is data, and an optimiser is made of functions.
    request = dataclasses.replace(request, optimizer=None)
    return SystemPlan(structure.system, *found, assessment, request, structure)


def _either(single: Callable[..., Any], whole: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(single)
    def verb(*arguments: Any, **options: Any) -> Any:
        given = inspect.signature(single).bind(*arguments, **options).arguments
        return (whole if isinstance(given["model"], System) else single)(*arguments, **options)

    verb.__module__ = "jaxinspect"
    return verb


assess = _either(histories.assess, assess_system)
evaluate = _either(studies.evaluate, _evaluate)
forecast = _either(studies.forecast, forecast_system)
optimize = _either(studies.optimize, _optimize)
