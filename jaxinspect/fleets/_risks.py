"""A row's risks on the day of the list. Work that is overdue then has not been done."""

import dataclasses

import numpy as np

from jaxinspect.execution import Study
from jaxinspect.fleets._folder import FleetRow
from jaxinspect.fleets._members import Member
from jaxinspect.histories import Assessment, assessing, mean_and_error, policy_after
from jaxinspect.model import TIME_TOLERANCE, AnyPolicy, hides_failures, minor_repair_for, year_of
from jaxinspect.scoring import evaluation_of, score
from jaxinspect.support import LEAST_RISK

# The share of an assessment's usual work, and the lives, that are enough for one figure of a list.
LIGHT, _LIVES = 0.1, 20_000
# Beyond this chance of a failure by the day of the list, what follows adds nothing worth a run.
_ALL_BUT_SURE = 0.999


def with_risk_until(row: FleetRow, past: Assessment, seed: int, now: float) -> Study[FleetRow]:
    """Up to its next inspection, and at least up to `now`, which is when its action is taken."""
    model, history, due = past.model, past._history, row.next_inspection
    until = max(model.horizon if due is None else due, now)
    risks = past._curve.by(now if row.action in ("stop", "escalate") else until)
    if row.action == "repair":
        repaired = history.repaired(now, minor_repair_for(model, past.largest_size))
        risks = past._curve.by(now) * (now > past.time)
        if until > now:
            ahead = yield from assessing(model, repaired, seed, effort=LIGHT)
            risks = risks + (1 - risks) * ahead._curve.by(until)
    risk, error = mean_and_error(risks)
    return dataclasses.replace(
        row, risk_until_then=max(risk, LEAST_RISK), risk_until_then_stderr=error
    )


def with_delay(
    row: FleetRow, member: Member, past: Assessment, policy: AnyPolicy, now: float
) -> Study[FleetRow]:
    """The risks to the horizon, if nothing has been done up to `now` and the plan resumes then."""
    model, seed = member.model, member.common.seed
    risk, error = mean_and_error(past._curve.by(now))
    if risk < _ALL_BUT_SURE and now < model.horizon * (1 - TIME_TOLERANCE):
        today = yield from assessing(model, past._history, seed, now, effort=LIGHT)
        state, lives = today._initial_state, member.common.lives or _LIVES
        resumed = policy_after(today, policy)
        (tally,) = yield from score([(model, resumed)], lives, seed, initial_state=state)
        rest = evaluation_of(model, tally)
        # Lives that start from a failure which has passed unseen already count it.
        if state.down.any() or (today.already_failed and row.action not in ("repair", "stop")):
            risk = error = 0.0
        later, doubt = rest.mean.failure_probability, rest.stderr.failure_probability
        risk, error = risk + (1 - risk) * later, float(np.hypot(error * (1 - later), doubt))
    annual = row.annual_failure_probability
    if annual is not None:
        yearly = past._curve.annual(member.period or year_of(model), hides_failures(model))
        annual = max(annual, float(yearly.by(now).mean()))
    return dataclasses.replace(
        row,
        failure_probability=max(risk, LEAST_RISK),
        failure_probability_stderr=error,
        annual_failure_probability=annual,
    )
