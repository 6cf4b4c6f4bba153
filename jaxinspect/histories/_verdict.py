"""What a policy makes of a history. `decide`, `assess` and the work list all take it from here."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxinspect.histories._following import last_decision
from jaxinspect.histories._history import History
from jaxinspect.histories._judged import (
    anchor_of,
    as_judged,
    check_sized,
    check_walled,
    findings_of,
)
from jaxinspect.histories._locations import minimum_statements, thicknesses_of
from jaxinspect.histories._tracks import size_shown
from jaxinspect.model import DEVICES, AnyPolicy, Model, Policy, Steps, entered_on, snapped
from jaxinspect.rules import (
    Decision,
    Rulebook,
    decision_at,
    nothing_read,
    repair_statement,
    repairing,
    with_repair,
)

_REVIEW = "Under review: the model finds a reading implausible, so its plan cannot be relied on."


class Verdict(NamedTuple):
    """The `decision` on the last survey, with the date that is due, even if it is an old one.

    `passed_over` has the rows at which the policy called for a repair or a stop in vain.
    """

    decision: Decision
    passed_over: tuple[int, ...]


def verdict_of(
    model: Model, policy: AnyPolicy, history: History, under_review: bool = False
) -> Verdict:
    """The decision that stands after a history, by thresholds or by a table of steps.

    A wall under its minimum is repaired whatever the policy says. `under_review`, the component
    does not simply go on, and its date is no later than the half-life date.
    """
    walls = thicknesses_of(model, history)
    decision, passed_over = (
        Verdict(last_decision(model, policy, history), ())
        if isinstance(policy, Steps)
        else _by_thresholds(model, policy, history)
    )
    if walls.below_minimum:
        decision = repairing(decision, minimum_statements(model, walls))
    elif history.planned:
        decision = with_repair(decision, _largest_loss(model, history))
    if under_review:
        decision = replace(decision, under_review=True, remarks=(*decision.remarks, _REVIEW))
    if under_review and decision.action == "continue":
        dates = decision.next_inspection, walls.half_life_due
        due = min(math.inf if each is None else each for each in dates)
        step = decision.next_step if due == decision.next_inspection else None
        decision = replace(
            decision,
            action="review",
            next_inspection=due if due < math.inf else None,
            next_step=step,
        )
    return Verdict(decision, passed_over)


def _by_thresholds(model: Model, policy: Policy, history: History) -> Verdict:
    """The policy's decision at each inspection since the last renewal, in turn."""
    check_walled(policy, history)
    judged = as_judged(model, history, policy.walls and policy.walls.critical_size)
    book = Rulebook(judged_under(model, policy), policy)
    born, anchor = history.born, anchor_of(model, history)
    check_sized(model, history, bool(book.memory))
    due = book.due_after_renewal(born, min(anchor, born))
    scores, decision, called = dict.fromkeys(DEVICES, 0.0), nothing_read(book, born), []
    times = snapped(np.array([each.time for each in judged]), book.listed, history.clock)
    for survey, time in zip(judged, times.tolist(), strict=True):
        decision = decision_at(
            *(book, time, survey.device),
            **findings_of(model, survey),
            previous_score=scores[survey.device],
            age=max(time - born, 0),
            small_score=scores["small"],
            at_shock=survey.at_shock,
            calendar_start=min(anchor, time),
        )
        called += [survey.row] * (decision.action in ("repair", "stop"))
        # The history shows no repair here, so the score is carried on whatever was called for.
        scores[survey.device] = decision.score
        if not decision.date_stands and (decision.action != "escalate" or survey is judged[-1]):
            due = decision.next_inspection
    passed_over = tuple(called[:-1] if decision.action in ("repair", "stop") else called)
    return Verdict(replace(decision, next_inspection=due), passed_over)


def repair_statements(history: History, decision: Decision) -> list[str]:
    """When the repair falls for which a wall is waiting, if it is: by date, if that is known."""
    if decision.repair_due is None:
        return []
    book = decision._book
    dated = replace(book, model=entered_on(book.model, history.clock and history.clock.entered))
    return [repair_statement(dated, decision.repair_due)]


def judged_under(model: Model, policy: AnyPolicy) -> Model:
    """With the critical size for which the policy's thresholds were set."""
    if policy.walls is None or model.failure is None:
        return model
    return model.replace({"failure.critical_size": policy.walls.critical_size})


def _largest_loss(model: Model, history: History) -> float | None:
    """As it was measured, without shortfalls. None if the device measures no size."""
    own = history.planned[-1]
    sizes = [size_shown(model, own, finding) for finding in own.findings]
    return max((size for size in sizes if math.isfinite(size)), default=None)
