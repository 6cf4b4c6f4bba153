"""A fleet's work list: the action now, the next due date, and the risk until then."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any

from jaxinspect.execution import Study
from jaxinspect.fleets._folder import FleetRow
from jaxinspect.fleets._members import Member
from jaxinspect.histories import (
    Assessment,
    History,
    Thicknesses,
    assessing,
    finds_implausible,
    is_below_minimum,
    mean_and_error,
    minimum_statements,
    partial_reading,
    thicknesses_of,
    verdict_of,
)
from jaxinspect.model import TIME_TOLERANCE, Policy, usual_interval
from jaxinspect.rules import Rulebook, oddities
from jaxinspect.support import figure, with_unit

# The share of an assessment's usual work that is enough for one figure of a list.
LIGHT = 0.1
_URGENCY = ("review", "stop", "repair", "escalate", "continue", "")
_REASONS = {
    "continue": "The last findings are within the plan's limits.",
    "repair": "The last findings pass the plan's limit for a repair.",
    "stop": "The last findings pass the plan's limit for retiring.",
    "escalate": "The last findings call for a large inspection.",
}
_NONE_DUE = "The plan needs no further inspection."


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
        next_date=_date(history, due),
        risk_until_then=risk,
        risk_until_then_stderr=error,
    )


def listed(
    row: FleetRow, member: Member, policy: Policy | None, now: float, half_life_binds: bool
) -> Study[FleetRow]:
    """A planned row as it stands at `now`, with its reason and its governing location."""
    model, history = member.model, member.history
    assert history is not None
    walls = thicknesses_of(model, history)
    action, due, reasons = _decided(row, member, policy, walls, now)
    halved = walls.half_life_due
    if (
        action == "continue"
        and halved is not None
        and halved < min(due or math.inf, model.horizon) - _day(member)
    ):
        due = halved if half_life_binds else due
        reasons.append(
            "The half-life date is the earlier, and binds."
            if half_life_binds
            else "Ours is later than the half-life date."
        )
    start = due if action in ("continue", "review") else history.last
    overdue = start is not None and start < now - _day(member) / 2
    cautions = [row.caution]
    if not history.surveys and now - history.born > usual_interval(model):
        served = with_unit(figure(now - history.born), model.units.time)
        cautions.append(f"has served {served} with no finding on record, and is planned as new.")
        row = dataclasses.replace(row, largest_size=None)
    if (action, due) != (row.action, row.next_inspection) or (overdue and action == "continue"):
        row = yield from _with_risk(
            row, member, action, max(model.horizon if due is None else due, now)
        )
    return dataclasses.replace(
        row,
        action=action,
        next_inspection=due,
        next_date=_date(history, due),
        reason=" ".join(reasons),
        overdue=overdue,
        caution=" ".join(filter(None, cautions)),
        **_governing(member, policy, walls, due, action),
    )


def _decided(
    row: FleetRow, member: Member, policy: Policy | None, walls: Thicknesses, now: float
) -> tuple[str, float | None, list[str]]:
    """The action, the due date and the reasons."""
    model, ordered = member.model, row.action in _REASONS and row.action != "continue"
    if walls.below_minimum:
        planned = row.action in ("repair", "stop") and row.status == "ok"
        due = row.next_inspection if planned else None
        return row.action if planned else "repair", due, minimum_statements(model, walls)
    if policy is None:
        doubt = "No policy meets the cap."
    elif finds_implausible(row.caution):
        doubt = "The model finds a reading implausible, so its plan cannot be relied on."
    elif ordered and row.status == "not converged":
        doubt = "The search did not converge, so it orders no work. Give it more samples."
    elif now > model.horizon:
        return "review", None, ["It has served beyond the model's horizon."]
    else:
        reason = _REASONS[row.action] if row.next_inspection is not None or ordered else _NONE_DUE
        reason = (
            "No finding is on record."
            if not member.history or not member.history.surveys
            else reason
        )
        return row.action, row.next_inspection, [reason, *oddities(Rulebook(model, policy))]
    if walls.half_life_due is not None:
        return "review", walls.half_life_due, [doubt, "It is due on the half-life date."]
    return (
        "review",
        None if ordered else row.next_inspection,
        [doubt, *[f"The plan would {row.action} now."] * ordered],
    )


def _with_risk(row: FleetRow, member: Member, action: str, until: float) -> Study[FleetRow]:
    """Up to another date than the plan's, if nothing is done meanwhile."""
    risk = error = None
    if action == "continue" and member.history is not None:
        found = yield from assessing(member.model, member.history, member.common.seed, effort=LIGHT)
        risk, error = mean_and_error(found._curve.by(until))
    return dataclasses.replace(row, risk_until_then=risk, risk_until_then_stderr=error)


def _governing(
    member: Member, policy: Policy | None, walls: Thicknesses, due: float | None, action: str
) -> dict[str, Any]:
    if walls.governing is None or member.history is None:
        return {}
    model, history, own = member.model, member.history, walls.locations[walls.governing]
    limit = None
    if policy and due is not None and action != "review" and model.inspection.reading == "largest":
        book = Rulebook(model, policy)
        carried = (
            verdict_of(model, policy, history).score if book.memory and action != "repair" else 0
        )
        loss = (
            book.limits(due)["repair"] - book.memory * carried - history.shortfall(walls.governing)
        )
        # Whatever the plan says, the list repairs a wall that is under its minimum.
        limit = min(max(own.nominal - loss, own.minimum or 0), own.nominal)
    figures = ("thickness", "minimum", "long_term_rate", "short_term_rate", "remaining_life")
    return {name: getattr(own, name) for name in figures} | {
        "location": walls.governing,
        "repair_limit": limit,
        "half_life_due": walls.half_life_due,
        "half_life_date": _date(history, walls.half_life_due),
    }


def _date(history: History, time: float | None) -> str:
    return history.clock.date(time) if history.clock and time is not None else ""


def _day(member: Member) -> float:
    """Or, with no dates, next to nothing."""
    clock = member.history and member.history.clock
    return 1 / clock.days if clock else TIME_TOLERANCE * member.model.horizon


def ranked(rows: Iterable[FleetRow]) -> list[FleetRow]:
    """Walls under their minimum, and other work now; then by date, or by the wait; then by risk."""
    rows = list(rows)
    dated = all(row.next_date for row in rows if row.next_inspection is not None)

    def urgency(row: FleetRow) -> tuple:
        due: object = "~" if dated else math.inf
        if row.action in ("continue", "review") and row.next_inspection is not None:
            due = row.next_date if dated else round(row.next_inspection - (row.time or 0), 9)
        risk = row.risk_until_then if row.action == "continue" else row.failure_probability
        return (
            not is_below_minimum(row),
            _URGENCY.index(row.action),
            due,
            risk is None,
            -(risk or 0),
        )

    return sorted(rows, key=urgency)


def due_text(row: FleetRow) -> str:
    if row.action in ("", "stop") or (row.action == "review" and row.next_inspection is None):
        return ""
    if row.action == "escalate" or row.next_inspection is None:
        return "now" if row.action == "escalate" else "none" * (row.risk_until_then is not None)
    wait = figure(row.next_inspection - (row.time or 0), 4)
    return row.next_date or f"in {wait}, at {figure(row.next_inspection, 4)}"


def action_text(row: FleetRow) -> str:
    return row.action + ", overdue" * row.overdue
