"""What `optimize` returns."""

import dataclasses
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from jaxinspect.execution import complete
from jaxinspect.histories import Assessment
from jaxinspect.model import Model, Policy, check_policy, policy_document
from jaxinspect.rules import Rulebook, instructions, span_text
from jaxinspect.scoring import Comparison, Evaluation, difference_of, score, shown_figure
from jaxinspect.search import Request, Solution, upper_bound
from jaxinspect.studies._baselines import Baselines, baselines
from jaxinspect.studies._evaluate import comparing
from jaxinspect.support import Displayed, Summary, figure, interval, with_unit

_HISTORY_LIVES = 20_000
# Baselines that meet any cap, and the share of the cost by which one must not beat the plan.
_SIMPLER, _BEATEN = ("constant", "calendar", "interval"), 0.002
# Savings are told from the likeliest alternative to the one that nobody takes.
_LIKELIEST = ("interval", "half_life", "calendar", "constant", "never")


class Stage(NamedTuple):
    """The best policy after so many gradient samples, and its cost above the final policy's."""

    samples: int
    policy: Policy
    cost: float
    failure_probability: float
    excess: float
    excess_stderr: float


@dataclass(frozen=True, eq=False)
class Plan(Displayed):
    """The best `policy` found, and its `evaluation` on lives that the search never saw.

    `converged` says that other starts stopped gaining and that more descents would gain only about
    0.1% of the avoidable cost. `samples` counts the gradient samples behind the policy.
    `history` and `baselines` take more simulation, so each is worked out when first used.
    """

    model: Model = field(repr=False)
    policy: Policy
    evaluation: Evaluation
    converged: bool
    samples: int
    _request: Request = field(repr=False)
    _solution: Solution = field(repr=False)
    assessment: Assessment | None = field(default=None, repr=False)
    _own_optimizer: bool = field(default=False, repr=False)

    @cached_property
    def history(self) -> tuple[Stage, ...]:
        """The search's progress, with every stage scored on the same fresh lives."""
        lives = min(self.evaluation.lives, _HISTORY_LIVES)
        cases = [(self.model, policy) for _, policy in self._solution.trail]
        request = self._request
        tallies = complete(score(cases, lives, request.seed, initial_state=request.initial_state))
        changes = [difference_of(self.model, tally, tallies[-1]) for tally in tallies]
        final = self.evaluation.mean
        return tuple(
            Stage(
                samples=samples,
                policy=policy,
                cost=final.cost + change.mean.cost,
                failure_probability=final.failure_probability + change.mean.failure_probability,
                excess=change.mean.cost,
                excess_stderr=change.stderr.cost,
            )
            for (samples, policy), change in zip(self._solution.trail, changes, strict=True)
        )

    @cached_property
    def baselines(self) -> Baselines:
        """Other policies (first) against this one (second), on the same lives.

        "never" never acts, and "uncapped", present when the cap binds, is the best policy without
        it. A plan on the calendar has "constant": the best constant thresholds. An adaptive one has
        "calendar", the best thresholds on the model's calendar; "interval", the best fixed interval
        with its best thresholds; and, where the device measures size, "half_life": returning at
        half the remaining life. All but the first two meet the same cap, or are left out.
        """
        return complete(baselines(self._request, self._solution))

    @cached_property
    def _comparisons(self) -> dict[tuple[Policy, float | None], Comparison]:
        return {}

    def to_dict(self) -> dict[str, Any]:
        """What ``jaxinspect optimize --json`` prints."""
        return {
            "policy": policy_document(self.policy),
            **self.evaluation.to_dict(),
            "converged": self.converged,
            "samples": self.samples,
            "seed": int(self._request.seed),
            "max_failure_probability": self._request.cap,
            "failure_probability_upper": upper_bound(self.evaluation),
            **({"assessment": self.assessment.to_dict()} if self.assessment else {}),
            "savings": {
                name: {"mean": each.difference.mean.cost, "stderr": each.difference.stderr.cost}
                for name, each in self.baselines.items()
            },
            **self.baselines.to_dict(),
        }

    def _summary(self, current: Comparison | None = None) -> Summary:
        figures = self._figures()
        lines = instructions(self.model, self.policy, self._request.initial_state)
        savings = [
            f"Saving over {name}: {_money(comparison, 1)}."
            for name, comparison in rivals(self, current).items()
        ]
        notes = [*figures.notes, *risk_statement(self), *savings, convergence_statement(self)]
        lines += [*_from_a_history(self), "", f"{figures.title}:"]
        return Summary(self._title, lines, rows=figures.rows, notes=notes)

    def _figures(self) -> Summary:
        figures = self.evaluation._summary()
        if self.assessment is None:
            return figures
        # Unlike the other figures, this one includes the past.
        rows = [(name.replace("time in", "end of", 1), *rest) for name, *rest in figures.rows]
        return figures._replace(rows=rows)

    @property
    def _title(self) -> str:
        return f"Plan for {self.model.name}" if self.model.name else "Plan"


def plan_of(request: Request, solution: Solution) -> Plan:
    # A plan is data. The optimiser is made of functions, and nothing that follows needs it.
    own, request = request.optimizer is not None, dataclasses.replace(request, optimizer=None)
    policy, evaluation, converged, samples = solution[:4]
    return Plan(
        request.model, policy, evaluation, converged, samples, request, solution, _own_optimizer=own
    )


def against(plan: Plan, current: Policy, every: float | None = None) -> Comparison:
    """Current practice, perhaps with its own interval, on the plan's lives. It is run only once."""
    key, request = (check_policy(plan.model, current), every), plan._request
    if key not in plan._comparisons:
        lives, seed, initial_state = plan.evaluation.lives, request.seed, request.initial_state
        study = comparing(
            plan.model, current, plan.policy, lives, seed, every, initial_state=initial_state
        )
        plan._comparisons[key] = complete(study)
    return plan._comparisons[key]


def rivals(plan: Plan, current: Comparison | None = None) -> dict[str, Comparison]:
    """What the plan saves over, by name."""
    found = plan.baselines
    others = {found.label(key): found[key] for key in _LIKELIEST if key in found}
    if current is None:
        return others
    own = current.first_interval
    every = "" if own is None else f", every {span_text(plan.model, own)}"
    return {f"current practice{every}": current} | others


def calendar_date(plan: Plan, time: float) -> str | None:
    """The day of a time, if the plan starts from a history with dates."""
    clock = plan.assessment and plan.assessment._history.clock
    return clock.date(time) if clock else None


def _from_a_history(plan: Plan) -> list[str]:
    if plan.assessment is None:
        return []
    due = Rulebook(plan.model, plan.policy, plan._request.initial_state).first_due
    date = None if due is None else calendar_date(plan, due)
    now = plan.assessment._when(plan.assessment.time)
    said = [f"The next regular inspection falls on {date}."] * bool(date)
    return [*said, "", f"Costs and risk count from now, {now}, given the history."]


def risk_statement(plan: Plan) -> list[str]:
    if plan._request.cap is None:
        return []
    met = (
        f"The cap of {figure(plan._request.cap, 6)} is met: the failure probability's upper 95% "
        f"bound is {figure(upper_bound(plan.evaluation), 5)}."
    )
    if "uncapped" not in plan.baselines:
        return [met, "The cap costs nothing: the cheapest policy meets it."]
    uncapped = plan.baselines["uncapped"]
    risk = shown_figure(uncapped.first, "failure_probability")
    return [met, f"The cap costs {_money(uncapped, -1)}; without it the risk is {risk}."]


def convergence_statement(plan: Plan) -> str:
    for name in filter(plan.baselines.__contains__, _SIMPLER):
        change = plan.baselines[name].difference
        if (
            change.mean.cost + 3 * change.stderr.cost
            < -_BEATEN * plan.evaluation.mean.avoidable_cost
        ):
            return (
                f"Not the best: a plan with {plan.baselines.label(name)} is cheaper. The figures "
                "hold for this policy; try another seed, or more samples."
            )
    if plan.converged:
        return (
            f"Converged after {plan.samples:,} samples: other starts had stopped gaining, and so "
            "had ever longer descents."
        )
    return (
        f"Not converged: {plan.samples:,} samples did not show that the search had settled. The "
        "figures hold for this policy, but more samples may find a cheaper one."
    )


def _money(comparison: Comparison, sign: int) -> str:
    change = comparison.difference
    return with_unit(interval(sign * change.mean.cost, change.stderr.cost), change._units.money)
