"""What `optimize` returns."""

import dataclasses
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from jaxinspect.execution import complete
from jaxinspect.histories import Assessment, policy_after, rule_remarks, wall_cautions, when
from jaxinspect.model import (
    Model,
    Place,
    Policy,
    Steps,
    Walls,
    check_policy,
    clock_of,
    entered_on,
    policy_document,
)
from jaxinspect.rules import Book, book_of, instructions, oddities, span_text, wall_scales
from jaxinspect.scoring import (
    Comparison,
    Evaluation,
    difference_of,
    period_noun,
    period_text,
    score,
    shown_figure,
    worst_risk,
)
from jaxinspect.search import Request, Solution, upper_bound
from jaxinspect.simulation import InitialState
from jaxinspect.studies._baselines import Baselines, baselines
from jaxinspect.studies._evaluate import comparing
from jaxinspect.support import Displayed, Summary, figure, interval, roughly, summary_of, with_unit

_HISTORY_LIVES = 20_000
# Baselines that meet any cap, and the share of the cost by which one must not beat the plan.
_SIMPLER, _BEATEN = ("constant", "calendar", "interval", "dates"), 0.002
# Savings are told from the likeliest alternative to the one that nobody takes.
_LIKELIEST = ("practice", "interval", "half_life", "calendar", "dates", "constant", "never")


class Stage(NamedTuple):
    """The best policy after so many samples, and its cost above the final policy's."""

    samples: int
    policy: Policy
    cost: float
    failure_probability: float
    excess: float
    excess_stderr: float


class Options(NamedTuple):
    """The arguments of `optimize` behind a plan. `optimizer` only says whether one was given."""

    knots: int | None
    samples: int | None
    lives: int | None
    seed: int
    max_failure_probability: float | None
    method: str
    start: Policy | None
    bounds: Any
    optimizer: bool
    adaptive: bool
    max_annual_failure_probability: float | None = None
    period: float | None = None
    half_life_binds: bool = True


@dataclass(frozen=True, eq=False)
class Plan(Displayed):
    """The best `policy` found, and its `evaluation` on lives that the search never saw.

    The policy is a table of `Steps` if the plan is adaptive and `forecast` covers the model, and
    otherwise a `Policy`. `converged` says that the search had its usual room and had stopped
    gaining. `samples` counts its work: paths swept, or gradient samples.
    Printing a plan runs nothing. `history` and `find_baselines` do, once each.
    """

    model: Model = field(repr=False)
    policy: Policy
    evaluation: Evaluation
    converged: bool
    samples: int
    options: Options = field(repr=False)
    _request: Request = field(repr=False)
    _solution: Solution = field(repr=False)
    assessment: Assessment | None = field(default=None, repr=False)
    # Those that the search came upon, and later all of them.
    _baselines: Baselines = field(default_factory=Baselines, repr=False)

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

    @property
    def baselines(self) -> Baselines:
        """What `find_baselines` gives."""
        return self.find_baselines()

    def find_baselines(self) -> Baselines:
        """Search for simpler policies, and set each (first) against this one (second).

        "never" neither inspects nor acts. "uncapped", there when the cap binds, is the best without
        it. A plan on the calendar has "constant": the best constant thresholds. An adaptive one has
        "calendar", the best thresholds on the model's calendar; "interval", the best fixed interval
        with its best thresholds; and, where the device measures size, "half_life": returning at
        half the remaining life. A plan on dates of its own has "calendar" too; "dates", the best
        list, if it is adaptive; and under an annual cap "practice": inspecting just before that
        would be crossed, and repairing any find. All but that and the first two meet the same
        caps, or are left out.
        """
        if not self._baselines.whole:
            self._baselines.fill(
                complete(baselines(self._request, self._solution, self.assessment))
            )
        return self._baselines

    @cached_property
    def _comparisons(self) -> dict[tuple[Policy, float | None], Comparison]:
        return {}

    def to_dict(self, baselines: bool = True) -> dict[str, Any]:
        """What ``jaxinspect optimize --json`` prints. With `baselines` it finds them all."""
        others = self.find_baselines() if baselines else self._baselines
        annual = self._request.caps.annual
        return {
            "policy": policy_document(self.policy),
            **self.evaluation.to_dict(),
            "converged": self.converged,
            "samples": self.samples,
            "seed": int(self._request.seed),
            "max_failure_probability": self._request.cap,
            **({"max_annual_failure_probability": annual} if annual else {}),
            "failure_probability_upper": upper_bound(self.evaluation),
            **({"assessment": self.assessment.to_dict()} if self.assessment else {}),
            "savings": {
                name: {"mean": each.difference.mean.cost, "stderr": each.difference.stderr.cost}
                | {"searched": name != "never"}
                for name, each in others.items()
            },
            **others.to_dict(),
        }

    def _summary(self) -> Summary:
        summary = plan_summary(self)
        more = (
            "For its savings over simpler plans, call find_baselines(). That takes more searches."
        )
        return summary._replace(notes=[*summary.notes, *[more] * (not self._baselines.whole)])


def plan_of(request: Request, solution: Solution) -> Plan:
    given = Options._make(getattr(request, name) for name in Options._fields)
    options = given._replace(
        optimizer=request.optimizer is not None,
        max_failure_probability=request.cap,
        max_annual_failure_probability=request.caps.annual,
    )
    # A plan is data. The optimiser is made of functions, and nothing that follows needs it.
    request = dataclasses.replace(request, optimizer=None, drawn=None)
    return Plan(request.model, *solution[:4], options, request, solution)


def rulebook_of(plan: Plan) -> Book:
    return book_after(plan.model, plan.policy, plan.assessment, plan._request.initial_state)


def book_after(
    model: Model, policy: Any, past: Assessment | None, state: InitialState | None
) -> Book:
    """A table, or a rule on dates, reads as dates if the history says when service began.

    A table stands as `decide` would have it, so it repairs a wall that is under its minimum.
    """
    policy = policy_after(past, policy)
    tabled = isinstance(policy, Steps)
    if past and (clock := past._history.clock) and (tabled or policy.dates is not None):
        model = entered_on(model, clock.entered)
    if past and tabled and policy.walls is None:
        policy = policy.replace(walls=_typical_walls(past))
    return book_of(model, policy, state)


def _typical_walls(past: Assessment) -> Walls | None:
    """Records with no minimum walls still give thicknesses, by the typical critical size."""
    own = past.locations.items()
    places = tuple(Place(name, w.nominal, w.minimum) for name, w in own if w.minimum is not None)
    return Walls(places) if places else None


def against(plan: Plan, current: Policy, every: float | None = None) -> Comparison:
    """Current practice, perhaps with its own interval, on the plan's lives. It is run only once."""
    key, request = (check_policy(plan.model, current), every), plan._request
    if key not in plan._comparisons:
        lives, seed, initial_state = plan.evaluation.lives, request.seed, request.initial_state
        study = comparing(
            *(plan.model, policy_after(plan.assessment, current), plan.policy, lives, seed, every),
            initial_state=initial_state,
            edges=request.edges,
        )
        plan._comparisons[key] = complete(study)
    return plan._comparisons[key]


def plan_summary(plan: Plan, current: Comparison | None = None) -> Summary:
    figures, book = plan_figures(plan), rulebook_of(plan)
    lines = [
        *first_cautions(plan),
        *instructions(book.model, book.policy, book.initial_state),
        *plan_remarks(plan),
    ]
    due = book.first_due if book.first_step is None else None
    if due is not None and (date := day_in(plan, due)):
        lines += [f"The next regular inspection falls on {date}."]
    if plan.assessment is not None:
        now = when(plan.assessment, plan.assessment.time)
        lines += ["", f"Costs and risk count from now, {now}, given the history."]
    savings = [
        f"Saving over {name}: {with_unit(saving_text(plan, comparison), plan.model.units.money)}."
        for name, comparison in rivals(plan, current).items()
    ]
    notes = [*figures.notes, *risk_statement(plan), *savings, convergence_statement(plan)]
    return Summary(
        plan_title(plan), [*lines, "", f"{figures.title}:"], rows=figures.rows, notes=notes
    )


def first_cautions(plan: Plan) -> list[str]:
    """What must be read before the rule."""
    past = plan.assessment
    below = wall_cautions(past) if past else []
    # The figures are those of the policy as it was found.
    pending = book_of(plan.model, plan.policy, plan._request.initial_state).pending
    if past and past.below_minimum and pending not in ("repair", "stop"):
        below.append(
            "Repair it now, whatever the rule below says. The figures count it as failing at once."
        )
    unsure = not plan.converged and pending not in (None, "continue")
    return (
        below
        + [
            "The search has not converged, so what it calls for now is no order: going on may cost "
            "less. Search again with more samples before acting."
        ]
        * unsure
    )


def plan_remarks(plan: Plan) -> list[str]:
    """A table that is told in wall thickness has the shortfalls in its figures already."""
    book = rulebook_of(plan)
    return [*rule_remarks(None if wall_scales(book) else plan.assessment), *oddities(book)]


def day_in(plan: Plan, time: float) -> str | None:
    """The day of a time in service, if the date of entry is known."""
    clock = clock_of(plan.model)
    return (plan.assessment and plan.assessment.date(time)) or (clock and clock.date(time))


def plan_title(plan: Plan) -> str:
    return f"Plan for {plan.model.name}" if plan.model.name else "Plan"


def plan_figures(plan: Plan) -> Summary:
    figures = summary_of(plan.evaluation)
    if plan.assessment is None:
        return figures
    # Unlike the other figures, this one includes the past.
    rows = [(name.replace("time in", "end of", 1), *rest) for name, *rest in figures.rows]
    return figures._replace(rows=rows)


def rivals(plan: Plan, current: Comparison | None = None) -> dict[str, Comparison]:
    """What the plan saves over, by name."""
    found = plan._baselines
    others = {found.label(key): found[key] for key in _LIKELIEST if key in found}
    if current is None:
        return others
    own = current.first_interval
    every = "" if own is None else f", every {span_text(plan.model, own)}"
    return {f"current practice{every}": current} | others


def risk_statement(plan: Plan) -> list[str]:
    caps, found, said = plan._request.caps, plan.evaluation, []
    if caps.lifetime is not None:
        said.append(
            f"The cap of {figure(caps.lifetime, 6)} is met: the failure probability's upper 95% "
            f"bound is {figure(upper_bound(found), 5)}."
        )
    if caps.annual is not None and (annual := found._annual) is not None:
        model, noun = rulebook_of(plan).model, period_noun(plan.model, annual.edges)
        said.append(
            f"The cap of {figure(caps.annual, 6)} a {noun} is met: the highest upper 95% bound is "
            f"{figure(annual.upper[annual.worst], 3)}, from "
            f"{period_text(model, annual.edges, annual.worst)}."
        )
    noun = "caps cost" if all(caps) else "cap costs"
    it = "them" if all(caps) else "it"
    if "uncapped" in plan._baselines:
        uncapped = plan._baselines["uncapped"]
        risk = shown_figure(uncapped.first, "failure_probability")
        if caps.annual is not None:
            risk += f", and {worst_risk(uncapped.first)} in the worst period"
        price = with_unit(saving_text(plan, uncapped, -1), plan.model.units.money)
        return [*said, f"The {noun} {price}; without {it} the risk is {risk}."]
    # Under an annual cap, only the baselines' search looks for the cheapest policy.
    known = caps and (caps.annual is None or plan._baselines.whole)
    return [*said, f"The {noun} nothing: the cheapest policy meets {it}."] if known else said


def convergence_statement(plan: Plan) -> str:
    for name in filter(plan._baselines.__contains__, _SIMPLER):
        change = plan._baselines[name].difference
        if (
            change.mean.cost + 3 * change.stderr.cost
            < -_BEATEN * plan.evaluation.mean.avoidable_cost
        ):
            return (
                f"Not the best: a plan with {plan._baselines.label(name)} is cheaper. The figures "
                "hold for this policy; give the search more samples."
            )
    if plan.converged:
        return f"Converged after {plan.samples:,} samples: further steps had stopped gaining."
    return (
        f"Not converged: {plan.samples:,} samples did not show that the search had settled. The "
        "figures hold for this policy, but more samples may find a cheaper one."
    )


def saving_text(plan: Plan, rival: Comparison, sign: float = 1) -> str:
    """It has a ± only over a policy that was given. Another search might find a better rival."""
    change = rival.difference
    if any(rival is each for name, each in plan._baselines.items() if name != "never"):
        return roughly(sign * change.mean.cost)
    return interval(sign * change.mean.cost, change.stderr.cost)
