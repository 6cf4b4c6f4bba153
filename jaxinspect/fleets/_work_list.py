"""A fleet's work list: the action now, the next due date, and the risk until then."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any

from jaxinspect.execution import Study
from jaxinspect.fleets._folder import FleetRow
from jaxinspect.fleets._members import Member
from jaxinspect.fleets._risks import LIGHT, with_delay, with_risk_until
from jaxinspect.histories import (
    Assessment,
    History,
    Thicknesses,
    assessing,
    followed,
    is_below_minimum,
    minimum_statements,
    repair_statements,
    thicknesses_of,
    unmeasured_statements,
    verdict_of,
)
from jaxinspect.model import TIME_TOLERANCE, AnyPolicy, usual_interval
from jaxinspect.rules import book_of, oddities
from jaxinspect.support import Z_95, figure, with_unit

_URGENCY = ("review", "stop", "repair", "escalate", "continue", "")
_REASONS = {
    "continue": "The last findings are within the plan's limits.",
    "repair": "The last findings pass the plan's limit for a repair.",
    "stop": "The last findings pass the plan's limit for retiring.",
    "escalate": "The last findings call for a large inspection.",
}
_WORK = {"stop", "repair", "escalate"}
_NONE_DUE = "The plan needs no further inspection."


def with_work(
    row: FleetRow, assessment: Assessment, policy: AnyPolicy | None, seed: int
) -> Study[FleetRow]:
    """With no policy the cap was not met, and nothing can be said to be due."""
    model, history, now = assessment.model, assessment._history, assessment.time
    row = dataclasses.replace(
        row,
        time=now,
        largest_size=assessment.largest_size,
        caution=" ".join(assessment.cautions),
        under_review=assessment.under_review,
    )
    if policy is None:
        return dataclasses.replace(row, action="review")
    decision = verdict_of(model, policy, history, assessment.under_review).decision
    due = decision.next_inspection
    row = dataclasses.replace(
        row, action=decision.action, next_inspection=due, next_date=_date(history, due)
    )
    return (yield from with_risk_until(row, assessment, seed, now))


def listed(
    row: FleetRow, member: Member, policy: AnyPolicy | None, now: float, half_life_binds: bool
) -> Study[FleetRow]:
    """A planned row as it stands at `now`, with its reason and its governing location."""
    model, history = member.model, member.history
    assert history is not None
    walls = thicknesses_of(model, history)
    action, due, reasons = _decided(row, member, policy, walls, now)
    reasons += unmeasured_statements(model, history)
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
    # A plan's figures count on the work that it orders, even where the list holds that back.
    start = history.last if {action, row.action} & _WORK else due
    overdue = start is not None and start < now - _day(member) / 2
    cautions = [row.caution]
    if not history.surveys and now - history.born > usual_interval(model):
        served = with_unit(figure(now - history.born), model.units.time)
        cautions.append(f"has served {served} with no finding on record, and is planned as new.")
        row = dataclasses.replace(row, largest_size=None)
    moved = (action, due) != (row.action, row.next_inspection)
    row = dataclasses.replace(row, action=action, next_inspection=due, overdue=overdue)
    if moved or overdue:
        past = yield from assessing(model, history, member.common.seed, effort=LIGHT)
        row = yield from with_risk_until(
            row, past, member.common.seed, now if overdue else past.time
        )
    if overdue and policy is not None:
        row = yield from with_delay(row, member, past, policy, now)
        if _breaks_a_cap(row, member):
            row = dataclasses.replace(row, status="cap not met")
            reasons.append("The delay breaks its cap.")
    if row.under_review and action == "review" and not overdue:
        # The model has failed these readings, so its risk is no reason to wait.
        row = dataclasses.replace(row, risk_until_then=None, risk_until_then_stderr=None)
    return dataclasses.replace(
        row,
        next_date=_date(history, due),
        reason=" ".join(reasons),
        caution=" ".join(filter(None, cautions)),
        **_governing(member, policy, walls, due, action),
    )


def _breaks_a_cap(row: FleetRow, member: Member) -> bool:
    least = (row.failure_probability or 0) - Z_95 * (row.failure_probability_stderr or 0)
    lifetime, annual = (cap or 1 for cap in member.caps)
    return least > lifetime or (row.annual_failure_probability or 0) > annual


def _decided(
    row: FleetRow, member: Member, policy: AnyPolicy | None, walls: Thicknesses, now: float
) -> tuple[str, float | None, list[str]]:
    """The action, the due date and the reasons. They are the policy's own, if it can be trusted."""
    model, action, due = member.model, row.action, row.next_inspection
    if walls.below_minimum:
        return "repair" if policy is None else action, due, minimum_statements(model, walls)
    if policy is None:
        doubt = "No policy meets the cap."
    elif action in _WORK and row.status == "not converged":
        doubt = "The search did not converge, so it orders no work. Give it more samples."
    elif now > model.horizon:
        return "review", None, ["It has served beyond the model's horizon."]
    elif row.under_review:
        reasons = ["The model finds a reading implausible, so its plan cannot be relied on."]
        if action in _WORK:
            return action, due, [_REASONS[action], *reasons]
        if due is not None and due == walls.half_life_due:
            reasons.append("It is due on the half-life date.")
        return "review", due, reasons
    else:
        reason = _REASONS[action] if due is not None or action in _WORK else _NONE_DUE
        reasons = ["No finding is on record."]
        if (history := member.history) and history.surveys:
            waiting = repair_statements(history, verdict_of(model, policy, history).decision)
            reasons = waiting or [reason]
        return action, due, [*reasons, *oddities(book_of(model, policy))]
    if walls.half_life_due is not None:
        return "review", walls.half_life_due, [doubt, "It is due on the half-life date."]
    return "review", None, [doubt, *[f"The plan would {action} now."] * (action in _WORK)]


def _governing(
    member: Member, policy: AnyPolicy | None, walls: Thicknesses, due: float | None, action: str
) -> dict[str, Any]:
    if walls.governing is None or member.history is None:
        return {}
    model, history, own = member.model, member.history, walls.locations[walls.governing]
    limit = None
    if policy and due is not None and action != "review" and model.inspection.reading == "largest":
        book = book_of(model, followed(model, policy, history, history.last))
        carried = (
            verdict_of(model, policy, history).decision.score
            if book.memory and action != "repair"
            else 0
        )
        loss = book.repair_limit(due) - book.memory * carried - history.shortfall(walls.governing)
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
    return (time is not None and history.date(time)) or ""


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
