"""Today's findings in, with any earlier ones; the action, the score and the next date out."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxinspect.histories._assessment import Assessment
from jaxinspect.histories._component import component_of
from jaxinspect.histories._following import step_tolerance
from jaxinspect.histories._history import Finding, History, Survey
from jaxinspect.histories._locations import minimum_statement, place_name
from jaxinspect.histories._posterior import posterior_of
from jaxinspect.histories._reader import HistoryTable
from jaxinspect.histories._surveys import survey_span
from jaxinspect.histories._verdict import judged_under, verdict_of
from jaxinspect.model import (
    DEVICES,
    NOTHING,
    UNSIZED,
    AnyPolicy,
    Model,
    Steps,
    check_gaps,
    check_model,
    check_policy,
)
from jaxinspect.rules import (
    Book,
    Decision,
    Stepbook,
    book_of,
    decision_at,
    decision_of,
    device_of,
    read_findings,
    repairing,
    step_text,
    time_within,
    with_repair,
)
from jaxinspect.support import InputError, checks
from jaxinspect.tables import TableLike


def decide(
    model: Model,
    policy: AnyPolicy,
    time: float | None = None,
    inspection: str | None = None,
    signals: Sequence[float] = (),
    *,
    sizes: Sequence[float] | None = None,
    finds: int | None = None,
    previous_score: float | None = None,
    age: float | None = None,
    small_score: float | None = None,
    at_shock: bool | None = None,
    calendar_start: float | None = None,
    history: TableLike | Assessment | None = None,
    step: int | None = None,
) -> Decision:
    """Apply a policy to one inspection. What it needs and is not given, it asks for.

    Args:
        inspection: "small" or "large"; needed if the schedule uses both.
        signals: one θ for each defect found. One below the device's threshold is not detected.
        sizes: in place of signals, each size measured, in the model's unit. For the locations of a
            history or of the policy's `walls`, each one's loss from its nominal wall, in order.
        finds: how many a hit/miss device made. With none of these three, nothing was found.
        previous_score: for a policy with memory, this device's last `carried_score`; 0 at the
            first inspection since a renewal.
        age: the time since the start or the last renewal, for waits that depend on it.
        small_score: the small device's latest score, if a wait on it starts at a large inspection.
        at_shock: whether a shock brought this inspection, where that decides the next date.
        calendar_start: when the calendar last started. By default a regular inspection restarts it.
        history: the earlier findings, as for `assess`, or their `Assessment`. They give the scores,
            the age and the calendar, or a table's step. With no `time`, the decision is on their
            last survey.
        step: in a table of steps, the place of this inspection. `time` will do where one step
            has that time.

    >>> import jaxinspect as ji
    >>> policy = ji.Policy([0, 40], repair=[2, 4], escalate=[3, 6])
    >>> decision = ji.decide(ji.example(), policy, 12, "large", [90, 5])
    >>> decision.action, decision.not_detected, decision.next_inspection
    ('repair', (5.0,), 18.0)
    """
    policy = check_policy(check_model(model), policy)
    today: dict[str, Any] = {"signals": signals, "sizes": sizes, "finds": finds}
    carried: dict[str, Any] = {"previous_score": previous_score, "age": age}
    carried |= {"small_score": small_score, "calendar_start": calendar_start}
    given = bool(checks.number_list("signals", signals)) or (sizes is not None or finds is not None)
    if isinstance(policy, Steps):
        for name in (k for k, v in (carried | {"at_shock": at_shock}).items() if v is not None):
            flag = f"--{name.replace('_', '-')}"
            raise InputError(f"a table of steps has no use for {name} ({flag}). Leave it out.")
        if step is not None or history is None:
            step, time, inspection = _step_of(Stepbook(model, policy), step, time, inspection)
    elif step is not None:
        raise InputError("step (--step) is for a table of steps, and this is none. Give --time.")
    if time is None and (history is None or given):
        raise InputError("time (--time) is needed. Give the time in service of this inspection.")
    if history is None:
        return _alone(
            model, policy, time, inspection, step, today, carried | {"at_shock": at_shock}
        )
    for name in (name for name, value in carried.items() if value is not None):
        raise InputError(f"the history gives {name} (--{name.replace('_', '-')}). Leave it out.")
    model, record = _read(model, history)
    if time is not None:
        time, span = time_within(model, time), survey_span(model)
        # A step names its survey, which may have missed its date by more than a survey takes.
        span = span if step is None or given else step_tolerance(model)
        record = record.until(time + span)
        if given or all(abs(survey.time - time) > span for survey in record.surveys):
            book = book_of(record.applied_to(model), policy)
            record = _with_survey(book, record, time, inspection, today, at_shock)
    model, record = component_of(model, record)
    check_gaps(model, policy, record.last)
    # Today's finds have no names, so only a gauge's readings can be set beside the earlier ones.
    last = record.surveys[-1].findings if record.surveys else ()
    named = all(each.row or each.defect in record.locations(model) for each in last)
    known = record if named else replace(record, surveys=record.surveys[:-1])
    posterior = posterior_of(model, known, known.last, np.random.default_rng(0), sampled=False)
    decision = verdict_of(
        model, check_policy(model, policy), record, bool(posterior.doubts)
    ).decision
    if step not in (None, decision.step):
        reached = "has made no step" if decision.step is None else f"leads to step {decision.step}"
        raise InputError(f"step is {step}, but the history {reached} by then. Leave --step out.")
    return decision


def _step_of(book: Stepbook, step: Any, time: Any, inspection: Any) -> tuple[int, float, str]:
    """The place, the time and the device of an inspection, from whichever of them are given."""
    steps, tolerance = book.policy.steps, step_tolerance(book.model)
    if not steps:
        raise InputError("this table has no steps, so it has no inspection to decide on.")
    if step is None and time is None:
        raise InputError("step (--step) is needed. Give the number of this inspection's step.")
    places: Sequence[int] = range(len(steps))
    if step is not None:
        places = [checks.whole_number("step", step, 0, len(steps) - 1)]
    times = {place: max(steps[place].time, book.now) for place in places}
    time = times[places[0]] if time is None else time_within(book.model, time)
    device = None if inspection is None else device_of(book, inspection)
    own = [place for place in places if device in (None, steps[place].device)]
    off = min(abs(times[place] - time) for place in own or places)
    nearest = [place for place in own or places if abs(times[place] - time) == off]
    named = ", ".join(step_text(book, place) for place in nearest)
    if off > tolerance or not own:
        raise InputError(
            f"the table has no such inspection at {time:g}, but has one at {named}. Correct "
            "--time, --step or --inspection. After an inspection that the table did not call for, "
            "plan again with --history."
        )
    if len(nearest) > 1:
        raise InputError(
            f"step (--step) is needed: the table has {len(nearest)} steps at that time, which "
            f"differ in what was found before: {named}. Give the one that the last decision "
            "named, or give the earlier findings with --history."
        )
    return nearest[0], time, steps[nearest[0]].device


def _read(model: Model, history: Any) -> tuple[Model, History]:
    if isinstance(history, Assessment):
        own = history._given if model == history.model else model
        return own, replace(history._history, limits=None, changes={})
    table = history if isinstance(history, HistoryTable) else HistoryTable(history)
    return model, table.history(model)


def _alone(
    model: Model,
    policy: AnyPolicy,
    time: Any,
    inspection: Any,
    step: Any,
    today: dict,
    carried: dict,
) -> Decision:
    """With no history, the policy's own `walls` say what each location may lose."""
    book, below = book_of(judged_under(model, policy), policy), []
    check_gaps(model, policy, time_within(model, time))
    device = device_of(book, inspection)

    def decided(findings: dict) -> Decision:
        if isinstance(book, Stepbook):
            return decision_of(book, time, device, step, **findings)
        return decision_at(book, time, device, **findings, **carried)

    if policy.walls is None or getattr(model.inspection, device).output != "size":
        return with_repair(decided(today), read_findings(book, device, **today).largest)
    places, shortfalls = policy.walls.locations, policy.walls.shortfalls()
    losses, others = _by_location([each.name for each in places], today["sizes"], policy.walls)
    for name, nominal, minimum in places:
        if round(nominal - losses[name], 12) < minimum:
            below.append(minimum_statement(model, name, nominal - losses[name], minimum))
    judged = [loss + shortfalls[name] for name, loss in losses.items()]
    judged += [loss + shortfalls[None] for loss in others]
    decision = decided(today | {"sizes": [max(each, 0) for each in judged]})
    if below:
        return repairing(decision, below)
    return with_repair(decision, max([*losses.values(), *others]))


def _by_location(
    names: list[str], sizes: Any, walls: Any = None
) -> tuple[dict[str, float], tuple[float, ...]]:
    """Each location's loss; and any further ones, where the `walls` allow for such."""
    sizes = () if sizes is None else checks.number_list("sizes", sizes)
    further = walls is not None and walls.unmeasured is not None
    if len(sizes) < len(names) or (len(sizes) > len(names) and not further):
        raise InputError(
            f"sizes (--sizes) must hold the loss at each location, in this order: "
            f"{', '.join(map(place_name, names))}; but it holds {len(sizes)}. For a survey of "
            "other locations, add its rows to the records and give only --history."
        )
    return dict(zip(names, sizes, strict=False)), sizes[len(names) :]


def _with_survey(
    book: Book, history: History, time: float, inspection: Any, today: dict, at_shock: Any
) -> History:
    """It takes the place of any survey of that time. Its findings have the row 0."""
    name, names = device_of(book, inspection), history.locations(book.model)
    device, latest = getattr(book.model.inspection, name), {w.defect: w for w in history.walls}
    whole, history = history, history.before(time, survey_span(book.model))
    # The small inspection that called for this large one is not replaced by it.
    own = whole.surveys[len(history.surveys) :]
    calls = (s._replace(time=min(s.time, time)) for s in own if (s.device, name) == DEVICES)
    history = replace(history, surveys=(*history.surveys, *calls))
    walls = history.walls
    if names and device.output == "size":
        values = _by_location(names, today["sizes"])[0]
        walls += tuple(
            wall._replace(time=time, thickness=round(wall.nominal - values[place], 12))
            for place, wall in latest.items()
        )
    else:
        found = read_findings(book, name, **today)
        reported = [UNSIZED] * found.detected if device.output == "found" else found.parts
        if device.output == "signal":
            reported = [np.exp(device.intercept) * size**device.slope for size in reported]
        values = {f"#{index}": float(value) for index, value in enumerate(reported)}
    findings = tuple(Finding(*each, 0) for each in (values or {"": NOTHING}).items())
    survey = Survey(
        time, name, findings, at_shock is not None and checks.flag("at_shock", at_shock)
    )
    return replace(history, surveys=(*history.surveys, survey), walls=walls)
