"""What the errors of the inputs do to a plan's cost and risk, and what a new plan would gain."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any

from jaxinspect.execution import Progress, Tally, complete, complete_all
from jaxinspect.histories import Assessment, policy_after
from jaxinspect.model import (
    AnyPolicy,
    Model,
    Policy,
    adapts,
    check_model,
    check_policy,
    check_walls,
    dotted,
    policy_document,
)
from jaxinspect.scoring import Evaluation, difference_of, evaluation_of, shown_figure
from jaxinspect.search import CapError, Request, upper_bound
from jaxinspect.simulation import warn_of_mixed_units
from jaxinspect.studies._optimize import attempt
from jaxinspect.studies._past import Past
from jaxinspect.studies._range_inputs import Ranges, as_applied, checked_ranges, nearest_model
from jaxinspect.support import (
    LEAST_RISK,
    Z_95,
    Displayed,
    Summary,
    checks,
    figure,
    floored,
    headed,
    interval,
    risk_text,
    with_unit,
)
from jaxinspect.tables import TableLike

# Each corner's measure, and whether it takes the ends that raise it or those that lower it.
_CORNERS = {
    "all at their dearest": ("cost", max),
    "all at their cheapest": ("cost", min),
    "all at their riskiest": ("failure_probability", max),
    "all at their safest": ("failure_probability", min),
}
_UNSETTLED = "A search did not converge, so a new plan may gain more. Give it more samples."
_VERDICTS = {True: "holds", False: "broken", None: "too near to tell"}


@dataclass(frozen=True)
class RangeRow:
    """The plan's `evaluation` if the truth is the model with these `inputs`.

    Where a new `policy` was searched for, `gain` is what it saves, paired; it may be negative if
    only the new one meets the cap. `feasible` is false if none does.
    """

    name: str
    inputs: dict[str, float]
    evaluation: Evaluation
    cap_holds: bool | None
    policy: AnyPolicy | None = None
    gain: float | None = None
    gain_stderr: float | None = None
    feasible: bool = True

    def to_dict(self) -> dict[str, Any]:
        own = {key: value for key, value in vars(self).items() if key != "evaluation"}
        policy = None if self.policy is None else policy_document(self.policy)
        return own | {"policy": policy, **self.evaluation.to_dict()}


@dataclass(frozen=True)
class RangeStudy(Displayed):
    """`rows` hold the model as it is, each input at each end, and all at once at their extremes.

    `cost` and `failure_probability` are the lowest and the highest of them. `cap_holds` is true if
    every row's upper 95% bound meets the cap, false if a row clearly breaks it, and else None.
    """

    rows: tuple[RangeRow, ...]
    cost: tuple[float, float]
    failure_probability: tuple[float, float]
    cap_holds: bool | None
    _model: Model = field(repr=False)
    _cap: float | None = field(repr=False)
    _notes: tuple[str, ...] = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        return {
            "cost": self.cost,
            "failure_probability": tuple(map(floored, self.failure_probability)),
            "max_failure_probability": self._cap,
            "cap_holds": self.cap_holds,
            "rows": [row.to_dict() for row in self.rows],
            "notes": self._notes,
        }

    def _summary(self) -> Summary:
        own, money = self.rows[0].evaluation, self._model.units.money
        cost = with_unit(" to ".join(figure(end, 4) for end in self.cost), money)
        name = "cost net of profit" if self._model.costs.profit else "cost"
        risk = " to ".join(
            figure(each) if each > LEAST_RISK else risk_text(each)
            for each in self.failure_probability
        )
        lines = [f"The plan's {name} runs from {cost}, and its failure probability from {risk}."]
        columns = {
            "inputs": [row.name for row in self.rows],
            headed(name, money): self._column("cost"),
            "failure probability": self._column("failure_probability"),
        }
        if self._cap is not None:
            columns["cap"] = [_VERDICTS[row.cap_holds] for row in self.rows]
        gains = [_gain_text(row) for row in self.rows]
        if any(gains):
            columns["a new plan would"] = gains
        return Summary(
            "What the inputs' errors do",
            [*lines, *self._on_the_cap(), *self._on_planning_again()],
            list(columns),
            list(zip(*columns.values(), strict=True)),
            [f"Each row is on the same {own.lives:,} lives, ± 95% interval.", *self._notes],
        )

    def _column(self, measure: str) -> list[str]:
        return [shown_figure(row.evaluation, measure) for row in self.rows]

    def _on_the_cap(self) -> list[str]:
        if self._cap is None:
            return []
        cap = f"The cap of {figure(self._cap, 6)}"
        if self.cap_holds is None:
            return [f"{cap} is not shown to hold throughout, nor to be broken."]
        if self.cap_holds:
            return [f"{cap} holds throughout."]
        broken = [row.name for row in self.rows if row.cap_holds is False]
        return [f"{cap} is broken in {len(broken)} of these {len(self.rows)} cases."]

    def _on_planning_again(self) -> list[str]:
        planned = [row for row in self.rows if row.gain is not None]
        best = max(planned, key=lambda row: row.gain or 0, default=None)
        said = [f"With {r.name} no plan meets the cap." for r in self.rows if not r.feasible]
        said += [
            f"With {row.name}, a new plan would {_gain_text(row)}."
            for row in planned
            if row.cap_holds is False and not _gains(row)
        ]
        if best is None or not _gains(best):
            nothing = "Planning again at the extremes would save nothing that these lives can show."
            if _UNSETTLED in self._notes:
                nothing = "Planning again found no saving, but its search did not converge."
            return said or [nothing] * bool(planned)
        saving = with_unit(interval(best.gain or 0, best.gain_stderr or 0), self._model.units.money)
        return [*said, f"Planning again would save most with {best.name}: {saving}."]


def ranges(
    model: Model,
    policy: AnyPolicy,
    inputs: Any,
    *,
    max_failure_probability: float | None = None,
    replan: bool = True,
    samples: int | None = None,
    lives: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    history: TableLike | Assessment | None = None,
    half_life_binds: bool = True,
) -> RangeStudy:
    """Run a policy with each input at the ends of its range, and then with all at their extremes.

    Args:
        inputs: ``{key: (low, high)}`` in the model's units; or a fit that the model holds, for
            its 95% intervals; or ``{"small": fit}`` to name a device; or a list of those.
        replan: search for a new policy at the extremes, with `samples` and under the cap.
        history: as for `optimize`. The findings are assessed again under each changed model.
        half_life_binds: as for `optimize`, in those searches.

    >>> import jaxinspect as ji
    >>> policy, doubt = ji.Policy([0, 40], repair=[2, 4]), {"shocks.rate": (0.3, 0.8)}
    >>> study = ji.ranges(ji.example(), policy, doubt, replan=False, lives=1000)
    >>> [row.name for row in study.rows]
    ['the model as it is', 'shocks.rate = 0.3', 'shocks.rate = 0.8']
    """
    policy = check_policy(check_model(model), policy)
    past, model = Past.of(model, history, seed, isinstance(policy, Policy) and bool(adapts(policy)))
    state = past.state(model)
    check_walls(past.model(model), policy, state and state.shortfalls)
    given, replan = checked_ranges(model, inputs), checks.flag("replan", replan)
    request = Request(model, None, samples, lives, seed, max_failure_probability)
    binds = checks.flag("half_life_binds", half_life_binds)
    request = dataclasses.replace(request, lives=request.scoring_lives(), half_life_binds=binds)
    warn_of_mixed_units(model)
    share = 0.3 if replan else 1.0
    cases = _Cases(request, policy, past)
    ends = [{key: end} for key in given for end in given[key] if end is not None]
    wanted = [("the model as it is", {}), *(("", end) for end in ends)]
    cases.add(wanted, progress and (lambda fraction: progress(share * fraction)))
    corners = {name: cases.corner(given, *how) for name, how in _CORNERS.items()}
    cases.add(list(corners.items()), None)
    if replan:
        # Risk alone changes the best plan only through a cap.
        names = list(_CORNERS)[: 2 if request.cap is None else 3]
        later = progress and (lambda fraction: progress(share + (1 - share) * fraction))
        cases.plan_again([corners[name] for name in names], later)
    rows = tuple(cases.rows.values())
    verdicts = {row.cap_holds for row in rows}
    if any(None in each for each in given.values()):
        verdicts.add(None)

    def extremes(measure: str) -> tuple[float, float]:
        values = [row.evaluation.mean[measure] for row in rows]
        return min(values), max(values)

    holds = False if False in verdicts else None if None in verdicts else True
    notes = (*_notes(model, given, rows), *cases.notes)
    return RangeStudy(
        rows, extremes("cost"), extremes("failure_probability"), holds, model, request.cap, notes
    )


@dataclass
class _Cases:
    """The rows so far, by the model that is true in each."""

    request: Request
    policy: AnyPolicy
    past: Past
    rows: dict[Model, RangeRow] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def _truth(self, inputs: dict[str, float]) -> Model:
        return nearest_model(self.request.model, inputs)[0]

    def _applied(self, truth: Model) -> AnyPolicy:
        return as_applied(self.request.model, self.policy, truth)

    def _scored(self, cases: list[Any], progress: Progress | None = None) -> list[Tally]:
        return complete(self.past.scored(cases, self.request.scoring_lives(), progress=progress))

    def add(self, wanted: list[tuple[str, dict[str, float]]], progress: Progress | None) -> None:
        model, new = self.request.model, {}
        for name, inputs in wanted:
            truth, near = nearest_model(model, inputs)
            if truth in self.rows or truth in new:
                continue
            new[truth] = name or _listed(near), near
            if inputs and self.past.model(truth) == self.past.model(model):
                self.notes.append(f"The history's own walls take the place of {_listed(near)}.")
            if name and inputs:
                self.notes.append(f"{name.capitalize()}: {_listed(near)}.")
            if near != inputs:
                self.notes.append(
                    f"No model has {_listed(inputs)}, so the row goes part of the way."
                )
        if not new:
            return
        # The model itself comes last, so that its figures are those of `evaluate`.
        truths = [*(truth for truth in new if truth != model), model]
        tallies = self._scored([(each, self._applied(each)) for each in truths], progress)
        for truth, (name, near) in new.items():
            found = evaluation_of(truth, tallies[truths.index(truth)])
            self.rows[truth] = RangeRow(name, near, found, _holds(found, self.request.cap))

    def corner(self, given: Ranges, measure: str, pick: Any) -> dict[str, float]:
        """Each input where, taken alone, it moved the measure furthest."""

        def outcome(inputs: dict[str, float]) -> float:
            return self.rows[self._truth(inputs)].evaluation.mean[measure]

        corner: dict[str, float] = {}
        for key, ends in given.items():
            choices = [{}, *({key: end} for end in ends if end is not None)]
            corner |= pick(choices, key=outcome)
        return corner

    def plan_again(self, corners: list[dict[str, float]], progress: Progress | None) -> None:
        truths = list(dict.fromkeys(map(self._truth, corners)))
        # A search of the same kind as the plan's: its knots, and its table to start from.
        own = self.policy
        plain = isinstance(own, Policy) and not adapts(own) and len(own.times) == 2
        requests = []
        for truth in truths:
            start = None if plain else policy_after(self.past.assessment, self._applied(truth))
            requests.append(self.past.request(self.request, truth, start=start))
        for done, (index, plan) in enumerate(complete_all(map(attempt, requests)), 1):
            truth, changes = truths[index], dict[str, Any](feasible=False)
            if not isinstance(plan, CapError):
                tallies = self._scored([(truth, plan.policy), (truth, self._applied(truth))])
                saved = difference_of(truth, *tallies[::-1])
                gain = {"gain": saved.mean.cost, "gain_stderr": saved.stderr.cost}
                changes = {"policy": self.past.stamped(truth, plan.policy), **gain}
                if not plan.converged and _UNSETTLED not in self.notes:
                    self.notes.append(_UNSETTLED)
            self.rows[truth] = dataclasses.replace(self.rows[truth], **changes)
            if progress:
                progress(done / len(truths))


def _holds(evaluation: Evaluation, cap: float | None) -> bool | None:
    if cap is None:
        return None
    if upper_bound(evaluation) <= cap:
        return True
    risk, stderr = evaluation.mean.failure_probability, evaluation.stderr.failure_probability
    return False if risk - Z_95 * stderr > cap else None


def _listed(inputs: dict[str, float]) -> str:
    return ", ".join(f"{key} = {figure(value, 4)}" for key, value in inputs.items())


def _gains(row: RangeRow) -> bool:
    return (row.gain or 0) > Z_95 * (row.gain_stderr or 0)


def _gain_text(row: RangeRow) -> str:
    if row.gain is None or row.gain_stderr is None:
        return "" if row.feasible else "not meet the cap either"
    amount = interval(abs(row.gain), row.gain_stderr)
    if _gains(row):
        return f"save {amount}"
    return f"meet the cap for {amount} more" if row.cap_holds is False else "save nothing"


def _notes(model: Model, given: Ranges, rows: tuple[RangeRow, ...]) -> list[str]:
    own, notes = dotted(model.to_dict()), []
    for key, (low, high) in given.items():
        for side, end in (("lower", low), ("upper", high)):
            if end is None:
                notes.append(f"{key} has no {side} bound, so the true ranges may be wider.")
        ordered = [value for value in (low, own.get(key), high) if value is not None]
        if ordered != sorted(ordered):
            notes.append(f"The model's own {key}, {figure(own[key], 4)}, lies outside its range.")
    if len(given) > 1:
        notes.append(
            "All at once is far less likely than any one end, above all for inputs that were "
            "fitted together, such as a rate and its exponent."
        )
    if any(key.endswith(("large.slope", "small.slope")) for key in given):
        notes.append("A misread slope is applied to the thresholds' knots, which is approximate.")
    notes += [f"With {row.name}: {row.evaluation.caveat}" for row in rows if row.evaluation.caveat]
    return notes
