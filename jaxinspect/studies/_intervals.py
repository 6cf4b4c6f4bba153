"""The best thresholds for each candidate inspection interval, compared on the same lives."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from jaxinspect.execution import Progress, complete, complete_all, together
from jaxinspect.histories import Assessment
from jaxinspect.model import MAX_EVENTS, Model, Policy, check_model, policy_document
from jaxinspect.scoring import Evaluation, difference_of, score, shown_figure, warned
from jaxinspect.search import CapError, Request
from jaxinspect.simulation import rules, warn_of_mixed_units
from jaxinspect.studies._optimize import attempt
from jaxinspect.studies._past import Past
from jaxinspect.studies._plan import Plan
from jaxinspect.support import (
    Z_95,
    Displayed,
    InputError,
    Summary,
    checks,
    figure,
    prefixed,
    roughly,
    with_unit,
)
from jaxinspect.tables import TableLike

MAX_CANDIDATES = 100
_DEFAULT_FACTORS = (1 / 3, 1 / 2, 3 / 4, 1, 3 / 2, 2, 3)


@dataclass(frozen=True)
class IntervalRow:
    """`excess` is the cost above the best interval's, paired; `tied` if its interval holds 0.

    Where the cap cannot be met, `feasible` is false and `policy` is the safest one.
    """

    interval: float
    policy: Policy
    evaluation: Evaluation
    feasible: bool
    converged: bool
    excess: float
    excess_stderr: float
    tied: bool


@dataclass(frozen=True)
class IntervalStudy(Displayed):
    """`rows` from the shortest interval to the longest, and the `best` of them.

    Figures count from the time `since`, which is a history's last.
    """

    model: Model = field(repr=False)
    rows: tuple[IntervalRow, ...]
    best: IntervalRow
    since: float = 0.0

    def to_dict(self) -> dict[str, Any]:
        rows = [
            {key: value for key, value in vars(row).items() if key != "evaluation"}
            | {"policy": policy_document(row.policy), **row.evaluation.to_dict()}
            for row in self.rows
        ]
        return {"best": self.best.interval, "intervals": rows}

    def _summary(self) -> Summary:
        def verdict(row: IntervalRow) -> str:
            if not row.feasible:
                return "cannot meet the cap"
            word = "best" if row is self.best else "tied with the best" if row.tied else ""
            doubts = ["not converged"] * (not row.converged)
            doubts += ["outside the schedule's limits"] * _barred(self.model, row.interval)
            doubts += ["few failures seen"] * row.evaluation._few_failures
            return f"{word} ({'; '.join(doubts)})".strip() if doubts else word

        rows = [
            (
                figure(row.interval, 5),
                shown_figure(row.evaluation, "cost"),
                roughly(row.excess) if row.excess else "0",
                shown_figure(row.evaluation, "failure_probability"),
                verdict(row),
            )
            for row in self.rows
        ]
        best = with_unit(figure(self.best.interval, 5), self.model.units.time)
        return Summary(
            f"The cheapest of these inspection intervals is {best}",
            [f"Each has its own best thresholds; {self.best.evaluation.lives:,} lives, ± 95%."],
            ("interval", "cost", "above the best", "failure probability", ""),
            rows,
            self._edge(),
        )

    def _edge(self) -> list[str]:
        model, best = self.model, self.best.interval
        if len(self.rows) == 1 or self.rows[0].interval < best < self.rows[-1].interval:
            return []
        longest = self.best is self.rows[-1]
        if longest and best >= model.horizon:
            return ["At that interval no regular inspection falls before the horizon."]
        if math.isclose(best, _allowed(model, model.horizon if longest else 0)):
            return [f"It is the {'longest' if longest else 'shortest'} that the schedule allows."]
        return ["It is at the edge of the candidates: try some beyond it."]


def intervals(
    model: Model,
    candidates: Sequence[float] | None = None,
    *,
    knots: int | None = None,
    samples: int | None = None,
    lives: int | None = None,
    seed: int = 0,
    max_failure_probability: float | None = None,
    progress: Progress | None = None,
    history: TableLike | Assessment | None = None,
    half_life_binds: bool = True,
) -> IntervalStudy:
    """Optimise the thresholds for each interval: by default, a third to three times the model's.

    The defaults keep to `schedule.step` and `.longest`; a given one that does not draws a warning.
    The options are those of `optimize`. Raises `CapError` if no interval can meet the cap.
    """
    # The seed only draws the lives that score a plan, so the posterior does not take it.
    past, model = Past.of(check_model(model), history, 0, False)
    state, given, model = past.state(model), model, past.model(model)
    models = _models(model, candidates)
    warn_of_mixed_units(model)
    cap = max_failure_probability
    lives = Request(models[0], knots, samples, lives, seed, cap).scoring_lives()
    binds = checks.flag("half_life_binds", half_life_binds)
    common = Request(models[0], knots, samples, lives, seed, cap, half_life_binds=binds)
    requests = [
        past.request(common, given.replace({"schedule.interval": each}), keeps_calendar=True)
        for each in (own.schedule.interval for own in models)
    ]
    found: dict[int, Plan | CapError] = {}
    for index, result in complete_all(map(attempt, requests)):
        found[index] = result
        if progress:
            progress(len(found) / len(models))
    results = [found[index] for index in range(len(models))]
    errors = [result for result in results if isinstance(result, CapError)]
    if len(errors) == len(results):
        raise min(errors, key=lambda error: error.evaluation.mean.failure_probability)
    cases = [(each, result.policy) for each, result in zip(models, results, strict=True)]
    # Risks differ by orders of magnitude, so each case aims at its own failures, as its search did.
    scores = [score([case], lives, seed, initial_state=state) for case in cases]
    tallies = [each for (each,) in complete(together(scores))]
    feasible = [index for index, result in found.items() if isinstance(result, Plan)]
    best = min(sorted(feasible), key=lambda index: results[index].evaluation.mean.cost)
    rows = []
    for each, result, tally in zip(models, results, tallies, strict=True):
        change = difference_of(model, tally, tallies[best])
        row = IntervalRow(
            interval=each.schedule.interval,
            policy=past.stamped(given, result.policy),
            evaluation=result.evaluation,
            feasible=isinstance(result, Plan),
            converged=isinstance(result, Plan) and result.converged,
            excess=change.mean.cost,
            excess_stderr=change.stderr.cost,
            tied=isinstance(result, Plan) and change.mean.cost <= Z_95 * change.stderr.cost,
        )
        rows.append(row)
    warned(rows[best].evaluation)
    return IntervalStudy(model, tuple(rows), rows[best], past.now)


def _models(model: Model, candidates: Sequence[float] | None) -> list[Model]:
    if model.schedule.dates is not None:
        raise InputError(
            "schedule.dates sets the times of inspections, so an interval would do nothing. "
            "`optimize` chooses among those dates; to compare intervals, leave them out."
        )
    if candidates is None:
        near = sorted(_allowed(model, model.schedule.interval * f) for f in _DEFAULT_FACTORS)
        # All from the horizon up are the same: no inspection.
        candidates = [
            value for value in near if model.horizon / MAX_EVENTS <= value < model.horizon
        ]
        candidates += [value for value in near if value >= model.horizon][:1]
    values = sorted(set(checks.number_list("candidates", candidates)))
    if not 1 <= len(values) <= MAX_CANDIDATES:
        raise InputError(f"give from 1 to {MAX_CANDIDATES} candidate intervals, not {len(values)}.")
    models = []
    for value in values:
        with prefixed(f"candidate interval {value:g}: "):
            models.append(model.replace({"schedule.interval": value}))
    if barred := [f"{value:g}" for value in values if _barred(model, value)]:
        warnings.warn(
            f"schedule.step or schedule.longest does not allow an interval of {', '.join(barred)}. "
            "It is compared all the same.",
            stacklevel=3,
        )
    return models


def _allowed(model: Model, value: float) -> float:
    allowed = rules.allowed_interval(value, model.schedule.step, model.schedule.longest)
    return float(f"{allowed:.12g}" if model.schedule.step else allowed)


def _barred(model: Model, value: float) -> bool:
    return not math.isclose(value, _allowed(model, value), rel_tol=1e-6)
