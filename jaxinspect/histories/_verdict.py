"""What a policy makes of a history. `decide`, `assess` and the work list all take it from here."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxinspect.histories._history import History, Survey
from jaxinspect.histories._judged import anchor_of, as_judged, check_sized
from jaxinspect.histories._locations import minimum_statements, thicknesses_of
from jaxinspect.histories._tracks import size_shown
from jaxinspect.model import DEVICES, NOTHING, UNSIZED, Model, Policy, snapped
from jaxinspect.rules import Decision, Rulebook, decision_at, nothing_read, repairing, with_repair
from jaxinspect.support import InputError

_REVIEW = "Under review: the model finds a reading implausible, so its plan cannot be relied on."


class Verdict(NamedTuple):
    """The `decision` on the last survey, with the date that is due, even if it is an old one.

    `passed_over` has the rows at which the policy called for a repair or a stop in vain.
    """

    decision: Decision
    passed_over: tuple[int, ...]


def verdict_of(
    model: Model, policy: Policy, history: History, under_review: bool = False
) -> Verdict:
    """The policy's decision at each inspection since the last renewal, in turn.

    A wall under its minimum is repaired whatever the policy says. `under_review`, the component
    does not simply go on, and its date is no later than the half-life date.
    """
    walls, own = thicknesses_of(model, history), policy.walls
    judged = as_judged(model, history, own and own.critical_size)
    if own and judged and not history.limits:
        raise InputError(
            f"{history.source}: has no minimum walls, but the policy's thresholds were set for "
            "them. Add the columns 'nominal' and 't_min', or plan again from this table."
        )
    book = Rulebook(judged_under(model, policy), policy)
    born, anchor = history.born, anchor_of(model, history)
    check_sized(model, history, bool(book.memory))
    due = book.due_after_renewal(born, min(anchor, born))
    scores, decision, called = dict.fromkeys(DEVICES, 0.0), nothing_read(book, born), []
    times = snapped(np.array([each.time for each in judged]), book.listed, history.clock)
    for survey, time in zip(judged, times.tolist(), strict=True):
        decision = decision_at(
            *(book, time, survey.device),
            **_findings(model, survey),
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
    decision = replace(decision, next_inspection=due)
    if walls.below_minimum:
        decision = repairing(decision, minimum_statements(model, walls))
    elif judged:
        decision = with_repair(decision, _largest_loss(model, history))
    if under_review:
        decision = replace(decision, under_review=True, remarks=(*decision.remarks, _REVIEW))
    if under_review and decision.action == "continue":
        due = min(math.inf if each is None else each for each in (due, walls.half_life_due))
        decision = replace(
            decision, action="review", next_inspection=due if due < math.inf else None
        )
    return Verdict(decision, passed_over)


def judged_under(model: Model, policy: Policy) -> Model:
    """With the critical size for which the policy's thresholds were set."""
    if policy.walls is None or model.failure is None:
        return model
    return model.replace({"failure.critical_size": policy.walls.critical_size})


def _findings(model: Model, survey: Survey) -> dict[str, Any]:
    values = [finding.value for finding in survey.findings if finding.value != NOTHING]
    output = getattr(model.inspection, survey.device).output
    if output == "found":
        return {"finds": len(values)}
    return {f"{output}s": [value for value in values if value != UNSIZED]}


def _largest_loss(model: Model, history: History) -> float | None:
    """As it was measured, without shortfalls. None if the device measures no size."""
    own = history.planned[-1]
    sizes = [size_shown(model, own, finding) for finding in own.findings]
    return max((size for size in sizes if math.isfinite(size)), default=None)
