"""The periods of a life, in words and as a table."""

import numpy as np

from jaxinspect.model import Model, clock_of
from jaxinspect.scoring import Evaluation, Periods, Series, shown_figure
from jaxinspect.support import LEAST_RISK, Z_95, Summary, figure, headed, risk_text, with_unit

# A figure whose 95% interval is wider than this share of it rests on a few lives.
_ROUGH = 0.5
# Retirement is worth a column where the risk among those left is so many times higher.
_RETIRING = 1.03


def period_name(model: Model, found: Periods, index: int) -> str:
    return with_unit(_span(model, found, index), "" if model.entered else model.units.time)


def period_risk(risk: Series, index: int) -> str:
    """As targets are written, such as 3.1e-04, with its 95% interval in percent of it."""
    mean = risk.mean[index]
    share = Z_95 * risk.stderr[index] / max(mean, LEAST_RISK)
    if mean <= LEAST_RISK or share > _ROUGH:
        return risk_text(0.0, upper=risk.upper[index])
    text = f"{mean:.{1 if share > 0.1 else 2}e}"
    return text if share < 5e-4 else f"{text} ± {100 * share:.{int(share < 0.01)}f}%"


def worst_statement(model: Model, found: Periods) -> str:
    risk, worst = found.annual, found.worst
    if worst is None:
        return "No simulated life failed in any period."
    whose = ", given none before" * found.thins
    said = (
        f"The worst period is {period_name(model, found, worst)}, with a failure probability of "
        f"{period_risk(risk, worst)}{whose}."
    )
    margin = Z_95 * np.hypot(risk.stderr, risk.stderr[worst])
    tied = (
        int((found.telling & (risk.mean > 0) & (risk.mean[worst] - risk.mean <= margin)).sum()) - 1
    )
    if Z_95 * risk.stderr[worst] > _ROUGH * risk.mean[worst]:
        return f"{said} That rests on a few lives: use more, or longer periods."
    if tied > 0:
        return f"{said} These lives do not tell it from {tied} other{'s' * (tied > 1)}."
    return said


def period_table(model: Model, found: Periods, whole: Evaluation) -> Summary:
    """The last row holds the figures of the `whole` life, which the others add up to."""
    count, money = len(found.edges) - 1, model.units.money

    def means(series: Series, total: str | None = None) -> list[str]:
        cells = [figure(value) if value else "–" for value in series.mean]
        return [*cells, shown_figure(whole, total) if total else figure(series.mean.sum())]

    def risks(series: Series, known: np.ndarray) -> list[str]:
        return [period_risk(series, k) if known[k] else "–" for k in range(count)]

    columns = {
        headed("period", "" if model.entered else model.units.time): [
            *(_span(model, found, k) for k in range(count)),
            "all",
        ],
        "first failure": [
            *risks(found.risk, found.standing.mean > 0),
            shown_figure(whole, "failure_probability"),
        ],
    }
    notes = ["A period includes its end. Counts and spending are means over the lives."]
    if found.thins:
        columns["given none before"] = [*risks(found.annual, found.telling), ""]
    if (found.risk_if_standing.mean > _RETIRING * found.annual.mean)[found.telling].any():
        columns["and still in service"] = [*risks(found.risk_if_standing, found.telling), ""]
    if whole.mean.small_inspections:
        columns["small inspections"] = means(found.small_inspections, "small_inspections")
    inspections = "large inspections" if whole.mean.small_inspections else "inspections"
    columns[inspections] = means(found.large_inspections, "large_inspections")
    columns["repairs"] = means(found.repairs, "repairs")
    if model.costs.discount_rate:
        notes.append("Spending is on inspections and repairs, and here is not discounted.")
    columns[headed("spending", money)] = means(found.spending)
    if found.risk_by.mean[0]:
        notes.append("The total also holds the chance that it has already failed, unseen.")
    notes.append("Where few lives failed or none did, a period has only its upper 95% bound.")
    rows = list(zip(*columns.values(), strict=True))
    return Summary("Period by period", header=tuple(columns), rows=rows, notes=notes)


def _span(model: Model, found: Periods, index: int) -> str:
    clock, edges = clock_of(model), found.edges[index : index + 2]
    return " to ".join(clock.date(edge) if clock else figure(edge, 6) for edge in edges)
