"""The simpler policies that a plan is set beside."""

import dataclasses
from contextlib import suppress
from typing import Any

from jaxinspect.execution import Study, Tally, together
from jaxinspect.model import never_act
from jaxinspect.scoring import Case, Comparison, comparison_of, score
from jaxinspect.search import CapError, Request, Solution, rough, solved, upper_bound
from jaxinspect.studies._half_life import half_life_policy
from jaxinspect.support import figure, with_unit

SAVINGS = {
    "never": "never acting",
    "constant": "the best constant thresholds",
    "calendar": "the best thresholds on the model's calendar",
    "interval": "the best fixed interval with its best thresholds",
    "half_life": "returning at half the remaining life",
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


def baselines(request: Request, solution: Solution) -> Study[Baselines]:
    model, cap = request.model, request.cap
    others: dict[str, Case] = {"never": (model, never_act(model))}
    plain = dataclasses.replace(
        rough(request),
        method="branch",
        samples=request.samples if request.method == "branch" else None,
        start=None,
        bounds=None,
    )
    if request.adapts:
        others |= yield from _without_adapting(plain, solution)
    elif request.free_knots() > 1:
        with suppress(CapError):
            constant = yield from solved(dataclasses.replace(plain, knots=1))
            others["constant"] = model, constant.policy
    if solution.uncapped is not None:
        others["uncapped"] = model, solution.uncapped
    found = yield from _compared(request, solution, others)
    if cap is not None and "half_life" in found and upper_bound(found["half_life"].first) > cap:
        del found["half_life"]
    # The model's own interval is one of those to choose from.
    if "calendar" in found:
        cost = found["calendar"].first.mean.cost
        if "interval" not in found or found["interval"].first.mean.cost > cost:
            found["interval"], others["interval"] = found["calendar"], others["calendar"]
    return found


def known_baselines(request: Request, solution: Solution) -> Study[Baselines]:
    """Those that the plan's own search has found."""
    policies = {"calendar": solution.calendar, "uncapped": solution.uncapped}
    others = {name: (request.model, policy) for name, policy in policies.items() if policy}
    return (yield from _compared(request, solution, others))


def _compared(request: Request, solution: Solution, others: dict[str, Case]) -> Study[Baselines]:
    model, lives, own = request.model, solution.evaluation.lives, solution.tally
    cases = [*others.values(), (model, solution.policy)]
    tallies: list[Tally] = []
    if others:
        state, waits = request.initial_state, request.adapts
        tallies = yield from score(
            cases, lives, request.seed, initial_state=state, known=own, waits=waits
        )
    found = Baselines()
    for name, tally in zip(others, tallies, strict=False):
        found[name] = comparison_of(model, tally, own)
    found.cases = others
    return found


def _without_adapting(plain: Request, solution: Solution) -> Study[dict[str, Case]]:
    model, mean = plain.model, solution.evaluation.mean
    regular = mean[f"{model.schedule.regular}_inspections"]
    if model.shocks is not None and model.schedule.after_shock == model.schedule.regular:
        spacing = model.schedule.interval / model.horizon
    else:
        spacing = (1 - (plain.initial_state.time if plain.initial_state else 0)) / (regular + 1)

    def fixed() -> Study[Case | None]:
        request = dataclasses.replace(plain, spacing=float(spacing), start=solution.calendar)
        try:
            found = yield from solved(request)
        except CapError:
            return None
        return found.model, found.policy

    both: list[Study[Any]] = [fixed(), half_life_policy(plain, solution.policy)]
    interval, half_life = yield from together(both)
    cases = {
        "calendar": solution.calendar and (model, solution.calendar),
        "interval": interval,
        "half_life": half_life and (model, half_life),
    }
    return {name: case for name, case in cases.items() if case}
