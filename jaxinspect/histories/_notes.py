"""What an assessment assumes, and why it might not be trusted, in words."""

import numpy as np

from jaxinspect.histories._assessment import Curve, mean_and_error
from jaxinspect.histories._history import History
from jaxinspect.histories._particles import LEAST_CHANCE
from jaxinspect.histories._posterior import Doubt, Posterior, passes_unseen
from jaxinspect.histories._verdict import Verdict
from jaxinspect.model import NOTHING, Model, has_lasting_draws
from jaxinspect.support import figure, shown

_DOUBTS_SHOWN = 5
# Standard errors above these shares of the largest size and of the risk make a sample poor.
_ROUGH_SIZE, _ROUGH_RISK = 0.03, 0.15
# The least target that the tail's levels resolve, and the least that simulated shocks do.
_LEAST_TARGET, _LEAST_WITH_SHOCKS = 100 * LEAST_CHANCE, 1e-5


def cautions_of(
    model: Model,
    history: History,
    posterior: Posterior,
    sizes: np.ndarray,
    curve: Curve,
    target: float | None,
) -> tuple[str, ...]:
    """`target` is the least of those given."""
    cautions = [_implausible(model, history, doubt) for doubt in posterior.doubts[:_DOUBTS_SHOWN]]
    if more := len(posterior.doubts) - len(cautions):
        cautions.append(f"the findings of {more} more defects are implausible too.")
    size, size_error = mean_and_error(sizes)
    risk, risk_error = mean_and_error(curve.by(model.horizon))
    rough = risk > _LEAST_TARGET and risk_error > _ROUGH_RISK * risk
    if posterior.poor or rough or size_error > _ROUGH_SIZE * size:
        cautions.append(
            "the sample is too poor to trust: independent runs of the sampler disagree, so the "
            "figures may be off by more than their ±. Check that the model fits these findings, "
            "and compare other seeds."
        )
    least = _LEAST_WITH_SHOCKS if model.shocks and model.failure else _LEAST_TARGET
    if target is not None and target < least:
        cautions.append(
            f"the sample may not show an early risk under {figure(least)}, so the date for a "
            f"target of {figure(target)} may be too late."
        )
    return tuple(f"{history.source}: {caution}" for caution in cautions)


def _implausible(model: Model, history: History, doubt: Doubt) -> str:
    odds = (
        "all but impossible" if doubt.chance < 1e-12 else f"about {figure(doubt.chance, 1)} likely"
    )
    if doubt.row is None:
        return f"the model finds it implausible that the component has lasted to now ({odds})."
    exact = any(
        device.output == "size" and not device.error_at(1.0)
        for device in {getattr(model.inspection, survey.device) for survey in history.current}
    )
    whose = f" for {shown(doubt.defect)}" if doubt.defect else ""
    return (
        f"row {doubt.row}: the model finds this implausible{whose}, given the rows before it "
        f"({odds}). Check the row, its units and that no repair is missing"
        + (", and give the exact gauge a sizing_error for rounding" if exact else "")
        + ". If all is right, the model does not fit this component, and neither do the figures."
    )


def remarks_of(
    model: Model, history: History, whole: History, now: float, verdict: Verdict | None
) -> tuple[str, ...]:
    surveys, remarks = history.current, []
    found = [{f.defect for f in survey.findings if f.value != NOTHING} for survey in surveys]
    names = set().union(*found, (name for time, name in history.replaced if time > history.born))
    chances = history.defects(model).count
    gauges = [not getattr(model.inspection, survey.device).can_miss for survey in surveys]
    if (
        later := len(whole.surveys)
        + len(whole.repairs)
        - len(history.surveys)
        - len(history.repairs)
    ):
        remarks.append(f"Left out: {later} of the inspections and repairs, which come later.")
    if history.repairs:
        earlier = "so only findings since the last count"
        if has_lasting_draws(model):
            earlier = "and earlier findings tell of the draws that last through it"
        remarks.append(f"A repair renews the whole component, {earlier}.")
    if history.critical is not None:
        remarks.append("A failure is a wall at the minimum that the table gives for it.")
    if verdict is not None and len(history.planned) < len(surveys):
        remarks.append("A policy acts only on what the large and the small device find.")
    if "" in names and any(chances[2:]):
        remarks.append(
            "The table names no defects, so all findings count as of one, and the model may hold "
            "others unseen. If they are of several, name them in a column 'defect'."
        )
    if any(gauges) and not chances[len(names)]:
        remarks.append(
            f"The model has more places than the {len(names)} measured. The others are taken to "
            "be there, unmeasured."
        )
    listed = [{finding.defect for finding in survey.findings} for survey in surveys]
    if any(
        not gauge and "" not in rows and set().union(*found[:index]) - rows
        for index, (gauge, rows) in enumerate(zip(gauges, listed, strict=True))
    ):
        remarks.append("A known defect with no row at a later inspection counts as missed there.")
    if model.shocks is not None and model.shocks.rate > 0 and not history.lists_shocks:
        remarks.append("Past shocks count as unknown. A column 'shock' can mark every one of them.")
    unseen = passes_unseen(model, history) or (model.failure and model.failure.then == "hidden")
    if now > history.last and not unseen:
        remarks.append("The component is taken to have served since its last row without failing.")
    if verdict is not None and verdict.passed_over:
        remarks.append(
            f"The policy called for a repair or a stop at row {verdict.passed_over[-1]}, and the "
            "history shows none."
        )
    return tuple(remarks)


def partial_reading(model: Model, history: History) -> tuple[str, ...]:
    """A caution for a policy, which sees only the last inspection's own rows."""
    surveys = history.planned
    if not surveys or getattr(model.inspection, surveys[-1].device).can_miss:
        return ()
    places = {f.defect for s in surveys for f in s.findings if f.value != NOTHING}
    if len(surveys[-1].findings) >= len(places):
        return ()
    return (
        f"{history.source}: row {surveys[-1].row}: the last inspection measured "
        f"{len(surveys[-1].findings)} of the {len(places)} places, and a policy's action now rests "
        "on those alone. If one survey took several days, give all its rows one time.",
    )
