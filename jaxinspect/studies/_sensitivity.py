"""How cost and risk respond to each input.

Slopes come from the smoothed cost where that covers the input. Elsewhere whole lives are run again
on common random numbers. Either way the response includes every decision that a change would flip.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxinspect.execution import Progress, Tally, complete
from jaxinspect.histories import Assessment
from jaxinspect.model import AnyPolicy, Model, Policy, check_model, check_policy, remembers
from jaxinspect.scoring import LIVES, MEASURES, Case, Evaluation, evaluation_of, score, warned
from jaxinspect.simulation import Purpose, stream, warn_of_mixed_units
from jaxinspect.studies._past import Past
from jaxinspect.studies._probes import Probe, numeric_keys, probe_of, stretched
from jaxinspect.studies._slopes import slopes_of
from jaxinspect.support import Displayed, Summary, figure, interval
from jaxinspect.tables import TableLike

# A response of e^0.4 across a probe bends enough to bias its slope by about 1%. Then the probe is
# narrowed to a response of e^0.25: an exponent or a rare failure can answer 2% with a factor of 10.
_STEEP, _GENTLE = 0.4, 0.25
# Standard errors that make a response real, and the share of the base under which it counts as 0.
_CLEAR, _FLOOR = 4, 1e-3
# Fewer lives than this ask for a quick answer, and the slopes take long to compile.
_LIVES_FOR_SLOPES = LIVES // 2
# The smoothed cost takes a failure's slope over 3% of its way, which errs by 1% at this elasticity.
_STEEPEST_SLOPE = 16
# With a history: independent assessments, and how many times wider a probe is for their noise.
_ASSESSMENTS, _WIDER = 10, 4
_JUMP = "a jump, not a slope"
_COST, _RISK, _AVOIDABLE = map(MEASURES.index, ("cost", "failure_probability", "avoidable_cost"))


@dataclass(frozen=True)
class Elasticity:
    """The response, in percent, to one percent more of the input `key`.

    `cost` is in percent of the avoidable cost, since the cost itself may be near zero or negative.
    `note` says if something else is varied: for a list of count probabilities `value` is the mean
    count, for a `log_mean` the median, and for a curve's list its last entry.
    """

    key: str
    value: float
    cost: float
    cost_stderr: float
    failure_probability: float
    failure_probability_stderr: float
    note: str = ""


@dataclass(frozen=True)
class Sensitivity(Displayed):
    """`rows` ranked by their effect on cost, around the policy's `evaluation`."""

    rows: tuple[Elasticity, ...]
    evaluation: Evaluation = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        return {"elasticities": [dict(vars(row)) for row in self.rows], **self.evaluation.to_dict()}

    def _summary(self) -> Summary:
        rows = [
            (
                row.key + f" ({row.note})" * bool(row.note),
                figure(row.value, 4),
                _short(row.cost, row.cost_stderr),
                _short(row.failure_probability, row.failure_probability_stderr),
            )
            for row in self.rows
            if row.value
        ]
        avoidable = figure(self.evaluation.mean.avoidable_cost, 4)
        notes = [f"Changes of cost are in percent of the avoidable cost, {avoidable}."]
        if zeros := [row.key for row in self.rows if not row.value]:
            notes.append(f"At 0, so no percentage moves them: {', '.join(zeros)}. Try `ranges`.")
        return Summary(
            "Percent change for 1% more of each input, under the same policy, ± 95% interval",
            header=("input", "value", "cost", "failure probability"),
            rows=rows,
            notes=[*notes, *filter(None, [self.evaluation.caveat])],
        )


def sensitivity(
    model: Model,
    policy: AnyPolicy,
    *,
    lives: int = LIVES,
    seed: int = 0,
    progress: Progress | None = None,
    history: TableLike | Assessment | None = None,
) -> Sensitivity:
    """Elasticities of cost and failure probability by every numeric input, for a fixed policy.

    At the cheapest policy, optimising again would not change the cost's elasticities. The policy's
    knots stretch with the horizon, and a device is taken to be read with its true calibration.
    With a `history`, as for `optimize`, the findings are assessed again under each change.
    """
    policy = check_policy(check_model(model), policy)
    warn_of_mixed_units(model)
    past, model = Past.of(model, history, seed, remembers(policy))
    (base,) = complete(past.scored([(model, policy)], lives))
    evaluation, slopes = evaluation_of(model, base), None
    step = 1 if history is None else _WIDER
    probes = [probe_of(model, policy, key, step) for key in numeric_keys(model)]
    for index, probe in enumerate(probes):
        if probe.low != probe.high and past.model(probe.low) == past.model(probe.high):
            probes[index] = probe._replace(low=model, high=model, note="the records set it")
    if history is None and isinstance(policy, Policy) and lives >= _LIVES_FOR_SLOPES:
        slopes = complete(slopes_of(model, policy, seed, evaluation))
    rows = [_row(p, slopes.along(p), slopes.levels) for p in probes if slopes and slopes.covers(p)]
    if any(abs(row.failure_probability) > _STEEPEST_SLOPE for row in rows):
        rows = []
    rest = [probe for probe in probes if all(probe.key != row.key for row in rows)]
    rows += _by_differences(model, policy, rest, step, past, lives, progress)
    rows.sort(key=lambda row: -abs(row.cost))
    return Sensitivity(tuple(rows), warned(evaluation))


def _by_differences(
    model: Model,
    policy: AnyPolicy,
    wanted: list[Probe],
    step: float,
    past: Past,
    lives: int,
    progress: Progress | None,
) -> list[Elasticity]:
    tallies: dict[Model, Tally] = {}

    def run(probes: list[Probe], progress: Progress | None) -> None:
        ends = dict.fromkeys(end for probe in probes for end in (probe.low, probe.high))
        # The model itself comes last, so that all share the lives that `evaluate` gives it.
        models = [*(end for end in ends if end != model), model]
        cases = [(each, stretched(policy, each)) for each in models]
        tallies.update(zip(models, _scored(cases, past, lives, progress), strict=True))

    def swing(probe: Probe) -> float:
        return _swing(tallies[probe.low], tallies[probe.high], tallies[model])

    probes = {probe.key: probe for probe in wanted}
    run(wanted, progress)
    steep = [probe for probe in wanted if probe.smooth and swing(probe) > _STEEP]
    if finer := [probe_of(model, policy, p.key, step * _GENTLE / swing(p)) for p in steep]:
        run(finer, None)
    for coarse, fine in zip(steep, finer, strict=True):
        jumps = swing(fine) > max(_STEEP, 0.9 * swing(coarse))
        probes[fine.key] = coarse._replace(note=_JUMP) if jumps else fine
    levels = tallies[model][[_AVOIDABLE, _RISK]]
    return [
        _row(p, (tallies[p.high] - tallies[p.low])[[_COST, _RISK]] * (1 / p.span), levels)
        for p in probes.values()
    ]


def _scored(cases: list[Case], past: Past, lives: int, progress: Progress | None) -> list[Tally]:
    """A posterior has an error of its own, so with one, only whole assessments are independent."""
    if past.assessment is None:
        return complete(score(cases, lives, past.seed, progress, alike=True))
    sums, each = [], max(lives // _ASSESSMENTS, 2)
    for number in range(_ASSESSMENTS):
        again = Past(
            past.assessment, int(stream(past.seed, Purpose.SCORE, number)[0]), 1 / _ASSESSMENTS
        )
        found = complete(again.scored(cases, each, alike=True))
        sums.append(np.array([tally.sums.sum(-1) for tally in found]))
        if progress:
            progress((number + 1) / _ASSESSMENTS)
    tallies = (Tally(own, np.full(_ASSESSMENTS, each)) for own in np.stack(sums, axis=-1))
    return [tally.clustered(_ASSESSMENTS) for tally in tallies]


def _row(probe: Probe, slopes: Tally, levels: Tally) -> Elasticity:
    """Each holds the cost and the risk."""
    cost, risk = _ratio(slopes[0], levels[0]), _ratio(slopes[1], levels[1])
    return Elasticity(probe.key, probe.value, *cost, *risk, probe.note)


def _swing(low: Tally, high: Tally, base: Tally) -> float:
    """The larger of the changes in risk and cost, in logarithms, beyond what chance explains."""
    swings = [0.0]
    for row in (_RISK, _AVOIDABLE):
        change = high[row] - low[row]
        if abs(change.mean) > _CLEAR * change.stderr and base[row].mean > 0:
            ends = (max(end[row].mean, _FLOOR * base[row].mean) for end in (low, high))
            swings.append(float(np.ptp(np.log(list(ends)))))
    return max(swings)


def _ratio(top: Tally, bottom: Tally) -> tuple[float, float]:
    """A ratio of means and its standard error, by the delta method."""
    if bottom.mean == 0:
        return 0.0, 0.0
    ratio = top.mean / bottom.mean
    return float(ratio) + 0.0, float((top - bottom * ratio).stderr / bottom.mean)


def _short(mean: float, stderr: float) -> str:
    return interval(mean, stderr) if stderr > 5e-5 else f"{round(mean, 4) + 0.0:g}"
