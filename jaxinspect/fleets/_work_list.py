"""A fleet's work list: the action now, the next due date, and the risk until then."""

import dataclasses
import math
from collections.abc import Iterable

from jaxinspect.execution import Study
from jaxinspect.fleets._folder import FleetRow
from jaxinspect.histories import Assessment, assessing, mean_and_error, partial_reading
from jaxinspect.model import Policy
from jaxinspect.rules import Rulebook
from jaxinspect.support import figure

# The share of an assessment's usual work that is enough for one figure of a list.
LIGHT = 0.1
_URGENCY = ("review", "stop", "repair", "escalate", "continue", "")


def with_work(
    row: FleetRow, assessment: Assessment, policy: Policy | None, seed: int
) -> Study[FleetRow]:
    """With no policy the cap was not met, and nothing can be said to be due."""
    model, history, now = assessment.model, assessment._history, assessment.time
    caution = " ".join(assessment.cautions + partial_reading(model, history))
    row = dataclasses.replace(row, time=now, largest_size=assessment.largest_size, caution=caution)
    if policy is None:
        return dataclasses.replace(row, action="review")
    book = Rulebook(model, policy, assessment._initial_state)
    action, ahead = book.pending or "continue", assessment
    due = now if action == "escalate" else book.first_due
    if action == "repair":
        covering = [m for m in model.minor_repairs or () if m.up_to >= assessment.largest_size]
        repaired = history.repaired(now, min(covering, key=lambda m: m.up_to, default=None))
        ahead = yield from assessing(model, repaired, seed, effort=LIGHT)
    until = now if action == "stop" else model.horizon if due is None else due
    risk, error = mean_and_error(ahead._curve.by(until))
    return dataclasses.replace(
        row,
        action=action,
        next_inspection=due,
        next_date=history.clock.date(due) if history.clock and due is not None else "",
        risk_until_then=risk,
        risk_until_then_stderr=error,
    )


def ranked(rows: Iterable[FleetRow]) -> list[FleetRow]:
    """Work that is due now, the gravest first; then by date, or by the wait; then by risk."""
    rows = list(rows)
    dated = all(row.next_date for row in rows if row.next_inspection is not None)

    def urgency(row: FleetRow) -> tuple:
        due: object = "~" if dated else math.inf
        if row.action == "continue" and row.next_inspection is not None:
            due = row.next_date if dated else round(row.next_inspection - (row.time or 0), 9)
        risk = row.risk_until_then if row.action == "continue" else row.failure_probability
        return _URGENCY.index(row.action), due, risk is None, -(risk or 0)

    return sorted(rows, key=urgency)


def due_text(row: FleetRow) -> str:
    if row.action in ("", "review", "stop"):
        return ""
    if row.action == "escalate" or row.next_inspection is None:
        return "now" if row.action == "escalate" else "none"
    wait = figure(row.next_inspection - (row.time or 0), 4)
    return row.next_date or f"in {wait}, at {figure(row.next_inspection, 4)}"
