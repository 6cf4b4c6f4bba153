"""What an assessment assumes, and why it might not be trusted, in words."""

from jaxinspect.histories._history import History
from jaxinspect.histories._posterior import Doubt, Posterior, passes_unseen
from jaxinspect.histories._verdict import Verdict
from jaxinspect.model import NOTHING, Model, has_lasting_draws, hides_failures
from jaxinspect.support import figure, shown

_DOUBTS_SHOWN = 5


def cautions_of(model: Model, history: History, posterior: Posterior) -> tuple[str, ...]:
    cautions = [_implausible(model, history, doubt) for doubt in posterior.doubts[:_DOUBTS_SHOWN]]
    if more := len(posterior.doubts) - len(cautions):
        cautions.append(f"the findings of {more} more defects are implausible too.")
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
    if alone := dict.fromkeys(name for time, name in history.replaced if time > history.born):
        remarks.append(
            f"Renewed alone: {', '.join(alone)}. For a repair of the whole, leave the name out of "
            "its row, or mark every row."
        )
    if history.walls:
        remarks.append(
            "A wall may have started thicker than nominal, as far as its readings allow."
        )
    if history.limits is not None:
        remarks.append("A failure is a wall at the minimum that the table gives for it.")
    if verdict is not None and len(history.planned) < len(surveys):
        remarks.append("A policy acts only on what the large and the small device find.")
    if "" in names and any(chances[2:]):
        remarks.append(
            "The table names no defects, so all findings count as of one, and the model may hold "
            "others unseen. If they are of several, name them in a column 'defect'."
        )
    places = set(history.locations(model))
    last = {finding.defect for survey in history.planned[-1:] for finding in survey.findings}
    if verdict is not None and last & places and places - last:
        remarks.append(
            f"The last survey left out {', '.join(sorted(places - last))}. The policy takes each "
            "to have gone on at its greater rate."
        )
    listed = [{finding.defect for finding in survey.findings} for survey in surveys]
    if any(
        not gauge and "" not in rows and set().union(*found[:index]) - rows - places
        for index, (gauge, rows) in enumerate(zip(gauges, listed, strict=True))
    ):
        remarks.append("A known defect with no row at a later inspection counts as missed there.")
    if model.shocks is not None and model.shocks.rate > 0 and not history.lists_shocks:
        remarks.append("Past shocks count as unknown. A column 'shock' can mark every one of them.")
    unseen = passes_unseen(model, history) or hides_failures(model)
    if now > history.last and not unseen:
        remarks.append("The component is taken to have served since its last row without failing.")
    if verdict is not None and verdict.passed_over:
        remarks.append(
            f"The policy called for a repair or a stop at row {verdict.passed_over[-1]}, and the "
            "history shows none."
        )
    return tuple(remarks)
