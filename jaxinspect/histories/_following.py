"""A table of steps, followed through the records that have come since its start."""

from dataclasses import replace
from typing import NoReturn

from jaxinspect.histories._history import History, Survey
from jaxinspect.histories._judged import as_judged, check_sized, check_walled, findings_of
from jaxinspect.histories._locations import minimum_statements, thicknesses_of
from jaxinspect.histories._surveys import survey_span
from jaxinspect.model import DEVICES, LAST_MOMENT, AnyPolicy, Model, Steps, entered_on
from jaxinspect.rules import (
    Decision,
    Stepbook,
    at_text,
    decision_of,
    repairing,
    span_text,
    step_text,
)
from jaxinspect.support import InputError

# An inspection may miss its step by as long as this many surveys take. That is a quarter of a
# year in most models, which covers a turnaround that slips but not the next date on a yearly grid.
_SURVEYS_OFF = 3


def step_tolerance(model: Model) -> float:
    """How long before or after its step's time an inspection may fall."""
    return _SURVEYS_OFF * survey_span(model)


def followed(model: Model, policy: AnyPolicy, history: History, now: float) -> AnyPolicy:
    """A table as it stands at `now`, after the history; any other policy as it is.

    Its `now` is the action that is still to be done, and its `first` the step that is due.
    """
    if not isinstance(policy, Steps):
        return policy
    last = last_decision(model, policy, history)
    if thicknesses_of(model, history).below_minimum:
        last = repairing(last, [])
    action = "continue" if last.action == "escalate" else last.action
    return policy.replace(start=max(now, policy.start or 0.0), now=action, first=last.next_step)


def last_decision(model: Model, table: Steps, history: History) -> Decision:
    """The decision that stands after the last record, whether or not a wall is under its minimum.

    Raises `InputError` at the first record that the table did not call for.
    """
    check_walled(table, history)
    book = Stepbook(entered_on(model, history.clock and history.clock.entered), table)
    start = _start(book, history)
    surveys = sorted(history.surveys, key=lambda each: (each.time, each.device != "small"))
    new = [s for s in surveys if s.device in DEVICES and _is_new(book, history, s, start)]
    known = replace(history.until(start), surveys=tuple(s for s in surveys if s not in new))
    decision = _at_the_start(book, known, start, bool(new))
    for time, name in (each for each in history.replaced if each[0] > start):
        problem = f"{name} was renewed alone {at_text(book.model, time)}"
        _refuse(history, f"{problem}, but the plan's repairs renew the whole component")
    # A repair that the table orders at its start is often written beside the last findings.
    since = start - step_tolerance(model) * (decision.action == "repair")
    # A repair follows the surveys of its time.
    records = [*((s.time, s) for s in new), *((t, None) for t in history.repairs if t > since)]
    for time, survey in sorted(records, key=lambda record: record[0]):
        past = history.until(time)
        past = replace(past, repairs=tuple(t for t in past.repairs if t < time))
        if survey is not None:
            earlier = tuple(surveys[: surveys.index(survey) + 1])
            decision = _inspected(book, decision, replace(past, surveys=earlier), survey)
            continue
        if (walls := thicknesses_of(model, past)).below_minimum:
            decision = repairing(decision, minimum_statements(model, walls))
        if decision.action != "repair":
            _refuse(history, f"the plan did not call for the repair {at_text(book.model, time)}")
        ahead = table.replace(now=None, first=decision.next_step)
        decision = decision_of(replace(book, policy=ahead), time, None, None)
    return decision


def _start(book: Stepbook, history: History) -> float:
    """The records up to this time came before the table.

    One that was made for a new component starts after all that is too early to be its first step.
    """
    start = book.policy.start
    if start is None:
        first = book.model.horizon * 2 if book.first_due is None else book.first_due
        start = history.until(first - step_tolerance(book.model)).last
    return start + LAST_MOMENT * book.model.horizon


def _is_new(book: Stepbook, history: History, survey: Survey, start: float) -> bool:
    """Whether a survey has come since the table was made. Today's, with the row 0, always has."""
    if not survey.row or survey.time > start + survey_span(book.model):
        return True
    # Rows that follow within days join a survey, which then takes their time. The repair or the
    # large inspection that a table orders at its start may so move the survey that it started from.
    repaired = book.pending == "repair" and survey.time in history.repairs
    first = book.first_step
    called = book.due_now and first is not None and book.policy.steps[first].device != survey.device
    return survey.time > start and not (repaired or (called and survey.device == "small"))


def _at_the_start(book: Stepbook, known: History, start: float, superseded: bool) -> Decision:
    """The table's own order, beside the last findings that came before it."""
    model, table = book.model, book.policy
    judged = as_judged(model, known, table.walls and table.walls.critical_size)
    if not judged or superseded:
        return decision_of(book, start, None, None)
    check_sized(model, known, False)
    last = judged[-1]
    decision, remarks = decision_of(book, start, last.device, None, **findings_of(model, last)), []
    if table.start is None and last.time > 0:
        remarks.append(
            "The table was made for a new component, and takes no account of findings before its "
            "first step. To use them, plan again with --history."
        )
    elif book.due_now and last.time >= book.now - LAST_MOMENT * model.horizon:
        remarks.append(
            f"The inspection {at_text(model, last.time)} counts as known to the plan. If it was "
            f"step {book.first_step} itself, give its findings to `decide`."
        )
    return replace(decision, remarks=(*decision.remarks, *remarks))


def _inspected(book: Stepbook, before: Decision, past: History, survey: Survey) -> Decision:
    """The decision on a survey, with which `past` ends, if it is the one that was due."""
    model, table, place = book.model, book.policy, before.next_step
    row = f"row {survey.row}: " * bool(survey.row)
    said = (
        f"{row}the {f'{survey.device} ' * book.two_devices}inspection {at_text(model, survey.time)}"
    )
    if before.action in ("repair", "stop"):
        order = "a repair, and none is on record" if before.action == "repair" else "retirement"
        _refuse(past, f"{said} comes after the plan called for {order}")
    if place is None or (due := book.time_of(place)) is None:
        _refuse(past, f"{said} is not in the plan, which calls for no more")
    tolerance = step_tolerance(model)
    if abs(survey.time - due) > tolerance or survey.device != table.steps[place].device:
        _refuse(
            past,
            f"{said} is not the one that was due: {step_text(book, place)}, give or take "
            f"{span_text(model, float(f'{tolerance:.2g}'))}",
        )
    check_sized(model, past, False)
    judged = as_judged(model, past, table.walls and table.walls.critical_size)[-1]
    return decision_of(book, survey.time, survey.device, place, **findings_of(model, judged))


def _refuse(history: History, problem: str) -> NoReturn:
    raise InputError(
        f"{history.source}: {problem}. The table of steps does not say what follows: plan again "
        "with --history."
    )
