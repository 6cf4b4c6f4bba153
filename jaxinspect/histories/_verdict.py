"""What a policy makes of a history: `decide` at each inspection since the last renewal."""

from typing import Any, NamedTuple

import numpy as np

from jaxinspect.histories._history import History, Survey
from jaxinspect.histories._initial_state import anchor_of, as_judged, check_sized
from jaxinspect.model import DEVICES, NOTHING, UNSIZED, Model, Policy, snapped
from jaxinspect.rules import Rulebook, decide


class Verdict(NamedTuple):
    """`passed_over` has the rows at which the policy called for a repair or a stop in vain."""

    action: str
    next_inspection: float | None
    score: float
    passed_over: tuple[int, ...]


def verdict_of(model: Model, policy: Policy, history: History) -> Verdict:
    book, born, anchor = Rulebook(model, policy), history.born, anchor_of(model, history)
    check_sized(model, history, bool(book.memory))
    if policy.wait is None:
        due = next(iter(book.calendar(born, min(anchor, born)).tolist()), None)
    else:
        due = book.due(born, 0, 0)
    scores, action, score, called = dict.fromkeys(DEVICES, 0.0), "continue", 0.0, []
    surveys = history.planned
    times = snapped(np.array([each.time for each in surveys]), book.listed, history.clock)
    for survey, time in zip(surveys, times.tolist(), strict=True):
        decision = decide(
            *(model, policy, time, survey.device),
            **_findings(model, as_judged(model, history, survey)),
            previous_score=scores[survey.device],
            age=max(time - born, 0),
            small_score=scores["small"],
            at_shock=survey.at_shock,
            calendar_start=min(anchor, time),
        )
        called += [survey.row] * (decision.action in ("repair", "stop"))
        # The history shows no repair here, so the score is carried on whatever was called for.
        action, score = decision.action, decision.score
        scores[survey.device] = score
        if not decision.date_stands and (action != "escalate" or survey is surveys[-1]):
            due = decision.next_inspection
    earlier = called[:-1] if action in ("repair", "stop") else called
    return Verdict(action, due, score, tuple(earlier))


def _findings(model: Model, survey: Survey) -> dict[str, Any]:
    values = [finding.value for finding in survey.findings if finding.value != NOTHING]
    output = getattr(model.inspection, survey.device).output
    if output == "found":
        return {"finds": len(values)}
    return {f"{output}s": [value for value in values if value != UNSIZED]}
