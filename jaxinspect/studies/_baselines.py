"""The simpler policies that a plan is set beside."""

import dataclasses
import math
from contextlib import suppress
from typing import Any

from jaxinspect.execution import Study, Tally, together
from jaxinspect.histories import Assessment
from jaxinspect.model import never_act
from jaxinspect.scoring import Case, Comparison, comparison_of
from jaxinspect.search import (
    CapError,
    Request,
    Solution,
    rough,
    scores_of,
    solved,
    usual_practice,
)
from jaxinspect.studies._half_life import half_life
from jaxinspect.support import figure, with_unit

SAVINGS = {
    "never": "never acting",
    "constant": "the best constant thresholds",
    "calendar": "the best thresholds on the model's calendar",
    "interval": "the best fixed interval with its best thresholds",
    "half_life": "returning at half the remaining life",
    "dates": "the best list of dates with its best thresholds",
    "practice": "inspecting just before the annual cap would be crossed",
}


class Baselines(dict[str, Comparison]):
    """Comparisons by name, and the model and policy behind each. It is `whole` once all are in."""

    def __init__(self) -> None:
        self.cases: dict[str, Case] = {}
        self.whole = False

    def fill(self, other: "Baselines") -> None:
        self.clear()
        self.update(other)
        self.cases, self.whole = other.cases, True

    def to_dict(self) -> dict[str, float]:
        if "interval" not in self:
            return {}
        return {"best_fixed_interval": self.cases["interval"][0].schedule.interval}

    def label(self, name: str) -> str:
        if name != "interval":
            return SAVINGS[name]
        model = self.cases[name][0]
        length = with_unit(figure(model.schedule.interval), model.units.time)
        return f"the best fixed interval ({length}) with its best thresholds"


def baselines(
    request: Request, solution: Solution, past: Assessment | None = None
) -> Study[Baselines]:
    model, caps = request.model, request.caps
    others: dict[str, Case] = {"never": _idle(request)}
    plain = dataclasses.replace(
        rough(request),
        method="branch",
        samples=request.samples if request.method == "branch" else None,
        start=None,
        bounds=None,
    )
    if request.dated:
        others |= yield from _without_choosing(request, plain, solution)
    elif request.adapts:
        others |= yield from _without_adapting(plain, solution)
    elif request.free_knots() > 1:
        with suppress(CapError):
            constant = yield from solved(dataclasses.replace(plain, knots=1))
            others["constant"] = model, constant.policy
    if solution.uncapped is not None:
        others["uncapped"] = model, solution.uncapped
    found = yield from _compared(request, solution, others)
    if (
        request.adapts
        and not request.dated
        and (tally := (yield from half_life(request, solution, past)))
    ):
        halving = comparison_of(model, tally, solution.tally, request.edges)
        if caps.load(halving.first) <= 1:
            found["half_life"] = halving
    if caps.annual and caps.load(found["uncapped"].first) <= 1:
        del found["uncapped"]
    # The model's own interval is one of those to choose from.
    if "calendar" in found and not request.dated:
        cost = found["calendar"].first.mean.cost
        if "interval" not in found or found["interval"].first.mean.cost > cost:
            found["interval"], others["interval"] = found["calendar"], others["calendar"]
    return found


def _idle(request: Request) -> Case:
    """Whoever never acts has no use for inspections."""
    model, schedule = request.model, request.model.schedule
    if request.dated:
        idle, changes = never_act(model).replace(dates=()), {}
    else:
        # A multiple of the interval stays on the step, and needs no new kernel.
        beyond = schedule.interval * math.ceil(model.horizon / schedule.interval)
        idle, changes = never_act(model), {"schedule.interval": beyond}
    if model.shocks is not None:
        changes["schedule.after_shock"] = "none"
    return model.replace(changes), idle


def known_baselines(request: Request, solution: Solution) -> Study[Baselines]:
    """Those that the plan's own search has found."""
    plain = "dates" if request.dated else "calendar"
    policies = {plain: solution.calendar, "uncapped": solution.uncapped}
    others = {name: (request.model, policy) for name, policy in policies.items() if policy}
    return (yield from _compared(request, solution, others))


def _compared(request: Request, solution: Solution, others: dict[str, Case]) -> Study[Baselines]:
    model, lives, own = request.model, solution.evaluation.lives, solution.tally
    cases = [*others.values(), (model, solution.policy)]
    tallies: list[Tally] = []
    if others:
        tallies = yield from scores_of(request, cases, lives, request.seed, own)
    found = Baselines()
    for name, tally in zip(others, tallies, strict=False):
        found[name] = comparison_of(model, tally, own, request.edges)
    found.cases = others
    return found


def _without_choosing(
    request: Request, plain: Request, solution: Solution
) -> Study[dict[str, Case]]:
    """For a plan on dates of its own."""

    studies: dict[str, Study[Any]] = {
        "calendar": _best(dataclasses.replace(plain, keeps_calendar=True))
    }
    if request.adapts and not solution.calendar:
        studies["dates"] = _best(dataclasses.replace(plain, rough=False))
    if request.caps.annual is not None:
        # A cap of 1 never binds, and keeps the same dates to choose from and the same kernels.
        loose: Any = {"max_failure_probability": None, "max_annual_failure_probability": 1.0}
        studies["uncapped"] = _best(dataclasses.replace(request, **loose))
    found = {"dates": solution.calendar}
    found |= zip(studies, (yield from together([*studies.values()])), strict=True)
    like = found["dates"] if request.adapts else solution.policy
    if request.caps.annual is not None and like:
        found["practice"] = yield from usual_practice(request, like)
    return {name: (request.model, policy) for name, policy in found.items() if policy}


def _best(request: Request) -> Study[Any]:
    """None if no policy of that kind meets the caps."""
    try:
        return (yield from solved(request)).policy
    except CapError:
        return None


def _without_adapting(plain: Request, solution: Solution) -> Study[dict[str, Case]]:
    model, mean = plain.model, solution.evaluation.mean
    regular = mean[f"{model.schedule.regular}_inspections"]
    if model.shocks is not None and model.schedule.after_shock == model.schedule.regular:
        spacing = model.schedule.interval / model.horizon
    else:
        spacing = (1 - (plain.initial_state.time if plain.initial_state else 0)) / (regular + 1)

    calendar = solution.calendar or (yield from _best(plain))
    cases = {"calendar": (model, calendar)} if calendar else {}
    with suppress(CapError):
        request = dataclasses.replace(plain, spacing=float(spacing), start=calendar)
        found = yield from solved(request)
        cases["interval"] = found.model, found.policy
    return cases
