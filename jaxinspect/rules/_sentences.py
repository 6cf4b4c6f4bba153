"""A policy as instructions, in the language of its model."""

import numpy as np

from jaxinspect.model import AnyPolicy, Model, median
from jaxinspect.rules._book import Book
from jaxinspect.rules._cards import (
    at_text,
    date_text,
    list_text,
    listed,
    repair_statement,
    score_text,
    span_text,
    threshold_table,
    wait_ages,
    wait_scores,
    wait_table,
)
from jaxinspect.rules._rulebook import ABOVE, ALWAYS, ANY_FIND, DEVICE_OF, NEVER, Rulebook, Spell
from jaxinspect.rules._step_cards import next_step_card
from jaxinspect.rules._stepbook import Stepbook, book_of
from jaxinspect.simulation import InitialState, rules, slots_of
from jaxinspect.support import Summary, figure, with_unit

_VERBS = {
    "stop": "retire",
    "repair": "repair",
    "outage": "repair",
    "escalate": "call a large inspection",
}
# What one sentence can hold. More thresholds go in a table, and more dates are left out.
_MOST_POINTS, _MOST_DATES, _MOST_IN_A_ROW = 5, 12, 5
_TIMES_TRIED = 9
_WHEN = {"repair": "at a turnaround", "outage": "between turnarounds"}
_TABLED = "its threshold in the table"


def sentences(
    model: Model, policy: AnyPolicy, initial_state: InitialState | None = None
) -> list[str]:
    """When to inspect, what score to keep and when to act. Rules that cannot fire are left out.

    >>> import jaxinspect as ji
    >>> print(*sentences(ji.example("fatigue"), ji.Policy([0, 50], repair=[0.3, 0.7])), sep="\\n")
    Inspect every 6 years, from 6 years to 48 years.
    After an inspection, repair on any find.
    """
    book = book_of(model, policy, initial_state)
    if book.pending == "stop":
        return _now(book)
    if isinstance(book, Stepbook):
        return [*_now(book), *_repairs(book), _next_step(book)]
    dates = _calendar(book) if book.policy.wait is None else _waits(book)
    return [*_now(book), *dates, *_shocks(book), *_score(book), *_rules(book), *_repairs(book)]


def instructions(
    model: Model, policy: AnyPolicy, initial_state: InitialState | None = None
) -> list[str]:
    """The sentences and the tables that they refer to, as lines of text."""
    lines = sentences(model, policy, initial_state)
    for table in cards(book_of(model, policy, initial_state)):
        lines += ["", *filter(None, table.text().splitlines())]
    return lines


def cards(book: Book, dated: bool = False) -> list[Summary]:
    """The tables to which the sentences refer. `dated` adds any thresholds by inspection."""
    if isinstance(book, Stepbook):
        return next_step_card(book)
    arguments = book.model, book.policy, book.initial_state
    tabled = any(_TABLED in line for line in sentences(*arguments))
    limits = threshold_table(*arguments) if tabled or dated else None
    # Its notes are about interpolating, which the sentences have spared the reader.
    if limits and limits.notes and not tabled:
        limits = None
    return [card for card in (limits, wait_table(book.model, book.policy)) if card]


def oddities(book: Book) -> list[str]:
    """Why thresholds repair whatever is found, or inspect though they cannot act."""
    if not isinstance(book, Rulebook) or book.first_due is None or book.model.failure is None:
        return []
    dates, error = book.dates("repair"), book.model.inspection.large.error_at(0.0)
    times = (
        np.linspace(book.first_due, book.model.horizon, _TIMES_TRIED) if dates is None else dates
    )
    limits = book.thresholds("repair", times)
    if (
        len(times)
        and book.policy.outage is None
        and np.all(limits < (error or 0) * (not book.can_miss("large")))
    ):
        return [
            "This rule repairs whatever is found. It is a renewal at set times, which costs less "
            "here than deciding by the findings; the inspection only marks the time."
        ]
    critical = float(median(book.model.failure.critical_size)) * slots_of(book.model) ** (
        book.model.inspection.reading == "sum"
    )
    beyond = not book.memory and not book.counts("large") and np.all(limits > critical + 3 * error)
    if not book.live_rules or (book.live_rules == ["repair"] and beyond):
        return [
            "This rule all but never acts on an inspection, since a repair would cost more than "
            "the risk that it removes. The inspections are there only for the schedule's sake."
        ]
    return []


def _now(book: Book) -> list[str]:
    if book.pending is None:
        return []
    order = _VERBS.get(book.pending, "continue in service")
    between = ", between turnarounds" * (book.repair_rule(book.now) == "outage")
    said, device = [f"Now, {at_text(book.model, book.now)}{between}: {order}."], book.pending_device
    if book.pending == "continue" and device is not None:
        due = book.repair_due(book.scores_with(0.0)[device], book.first_due, book.first_step)
        said += [] if due is None else [repair_statement(book, due)]
    return said


def _next_step(book: Stepbook) -> str:
    if book.first_step is None or book.first_due is None:
        return "No regular inspection is due."
    device = book.policy.steps[book.first_step].device
    inspect = f"Make a {device} inspection" if book.two_devices else "Inspect"
    when = f"{'next' if book.now else 'first'} {at_text(book.model, book.first_due)}"
    return f"{inspect} {'now' if book.due_now else when}: step {book.first_step} of the table."


def _inspect(book: Rulebook) -> str:
    return f"Make a {book.regular} inspection" if book.two_devices else "Inspect"


def _calendar(book: Rulebook) -> list[str]:
    model, dates = book.model, book.calendar_ahead.tolist()
    if not dates:
        return ["No regular inspection falls before the horizon."]
    if len(dates) == 1 or book.listed is not None:
        return [f"{_inspect(book)} {list_text(model, dates)}."]
    every = f"{_inspect(book)} every {span_text(model, model.schedule.interval)}"
    last = "" if book.shifts else f" to {date_text(model, dates[-1])}"
    return [f"{every}, from {date_text(model, dates[0])}{last}."]


def _waits(book: Rulebook) -> list[str]:
    model, device, first = book.model, book.regular, book.first_due
    said = ["No regular inspection is due."]
    if first is not None:
        said = [f"{_inspect(book)} {'next' if book.now else 'first'} {at_text(model, first)}."]
    elif book.due(book.now, 0, 0) is None and not book.at_shocks:
        return said
    by = ["the age"] * (len(wait_ages(book)) > 1)
    if len(wait_scores(book)) > 1:
        by.append(book.score_name(device) + f" at the last {device} inspection" * book.two_devices)
    replaced, wait = bool(model.failure) and model.failure.then == "replace", book.wait(0, 0)
    # A wait that starts on a step can be given as it will fall. A shock or a failure is off it.
    if not (replaced or book.at_shocks):
        wait = book.as_it_falls(wait) or wait
    how_long = f"as the table gives for {listed(by, 'and')}" if by else span_text(model, wait)
    renewal = "repair" + " or failure" * replaced
    said.append(
        f"After each {'regular ' * bool(book.at_shocks)}inspection and each {renewal}, wait "
        f"{how_long}." + f" Age counts from the start, or the last {renewal}." * ("the age" in by)
    )
    quiet = _quiet_dates(book) if by else []
    if len(quiet) > 1:
        dates = date_text(model, *quiet[:_MOST_DATES]) + ", and so on" * (len(quiet) > _MOST_DATES)
        return [*said, *_limits(book), f"While nothing is found, that gives {dates}."]
    return [*said, *_limits(book)]


def _limits(book: Rulebook) -> list[str]:
    model, schedule, until = book.model, book.model.schedule, book.policy.wait.until
    limits = []
    step = schedule.step if book.listed is None else _step_of(book)
    if step is not None:
        since = f" from {model.entered}" * bool(model.entered)
        multiple = f"multiple of {span_text(model, step)}{since}"
        limits.append(f"move it to the nearest {multiple} that is still ahead")
    elif book.listed is not None:
        dates = date_text(model, *book.calendar_ahead.tolist())
        limits.append(f"move it to the nearest that is still ahead of {dates}")
    if book.listed is not None:
        limits.append(f"drop it if {date_text(model, model.horizon)}, the horizon, is nearer")
    if until is not None and until < model.horizon:
        limits.append(f"drop it if it falls after {date_text(model, until)}")
    said = [f"Having found the date, {'; '.join(limits)}."] if limits else []
    if schedule.longest is not None and (longest := book.as_it_falls(model.horizon)):
        said.append(f"In any case, wait no longer than {span_text(model, longest)}.")
    return said


def _step_of(book: Rulebook) -> float | None:
    """That of a list which holds every multiple of it from now to the horizon."""
    dates, horizon = book.calendar_ahead, book.model.horizon
    if len(dates) < 3:
        return None
    step = float(f"{dates[1] - dates[0]:.7g}")
    multiples = step * np.arange(np.floor(book.now / step + 1e-5) + 1, horizon / step - 1e-4)
    return step if len(multiples) == len(dates) and np.allclose(multiples, dates) else None


def _quiet_dates(book: Rulebook) -> list[float]:
    """None where shocks could move them, or a rule could act without a find."""
    shaken = book.shifts or (book.memory * book.carried[book.regular] and book.at_shocks)
    return book.quiet_course(_MOST_DATES + 1) if book.can_miss(book.regular) and not shaken else []


def _shocks(book: Rulebook) -> list[str]:
    if book.at_shocks is None:
        return []
    kind = f"a {book.at_shocks}" if book.two_devices else "an"
    said = f"Make {kind} inspection after each shock."
    if book.shifts and (book.at_shocks == "large" or "escalate" in book.live_rules):
        which = "A large inspection at a shock" if book.two_devices else "That"
        said += f" {which} restarts the {'calendar' if book.policy.wait is None else 'wait'}."
    return [said]


def _score(book: Rulebook) -> list[str]:
    if not book.memory:
        return []
    devices = ["small", "large"] if book.two_devices else ["large"]
    reading = listed(list(dict.fromkeys(map(book.reading_name, devices))), "or")
    if book.model.inspection.reading == "largest":
        reading = reading.replace("the number of finds", "1 for any find")
    carried = "" if book.memory == 1 else f"{figure(book.memory, 6)} times "
    said = (
        f"Keep a score{' for each device' * book.two_devices}: {reading}, plus {carried}the score "
        f"from {'its' if book.two_devices else 'the'} previous inspection."
    )
    if not any(book.carried.values()):
        return [f"{said} It starts at 0, and returns to 0 at each renewal."]
    scores = [
        with_unit(figure(book.carried[name], 4), "" if book.counts(name) else book.model.units.size)
        + f" for the {name} device" * book.two_devices
        for name in devices
    ]
    return [f"{said} It stands at {listed(scores, 'and')}, and returns to 0 at each renewal."]


def _rules(book: Rulebook) -> list[str]:
    said, live = [], book.live_rules
    for rule in live:
        opening = f"After {f'a {DEVICE_OF[rule]}' if book.two_devices else 'an'} inspection"
        if rule == "repair" and "stop" in live:
            opening = "Otherwise"
        if book.turnarounds is not None and rule in _WHEN:
            opening = _WHEN[rule].capitalize()
            opening = f"Otherwise, {_WHEN[rule]}" if "stop" in live else opening
        said.append(f"{opening}, {_rule(book, rule)}.{_in_a_row(book, rule)}")
    offered = {"escalate": book.two_devices, "stop": book.model.costs.profit, "repair": True}
    if "repair" in live and "outage" not in live and _may_look_between(book):
        said.append("Between turnarounds, never repair.")
    live = live + ["repair"] * ("outage" in live)
    unused = [_VERBS[rule] for rule in offered if offered[rule] and rule not in live]
    never = "After that, never" if _VERBS.get(book.pending or "") in unused else "Never"
    return [*said, f"{never} {listed(unused, 'or')}."] if unused else said


def _may_look_between(book: Rulebook) -> bool:
    dates = book.dates("outage")
    return book.turnarounds is not None and (dates is None or len(dates) > 0)


def _repairs(book: Book) -> list[str]:
    """When the turnarounds fall, and which repair is done."""
    model, said = book.model, list[str]()
    if not {"repair", "outage"} & {*book.live_rules, book.pending}:
        return said
    if book.turnarounds is not None and len(book.turnarounds):
        said.append(f"The turnarounds are {list_text(model, book.turnarounds.tolist())}.")
    if minors := sorted(model.minor_repairs or (), key=lambda each: each.up_to):
        kinds = [
            f"“{each.name}” up to {with_unit(figure(each.up_to, 6), model.units.size)}"
            for each in minors
        ]
        said.append(
            f"By the largest defect's true size, a repair is {', '.join(kinds)}, and the full one "
            "beyond that or after a failure."
        )
    return said


def _rule(book: Rulebook, rule: str) -> str:
    spells, verb, model = book.spells(rule), _VERBS[rule], book.model
    lines = [_corners(book, rule, spell) for spell in spells]
    if sum(max(len(corners), 1) for corners in lines) > _MOST_POINTS:
        return f"{verb} when {book.score_name(DEVICE_OF[rule])} passes {_TABLED}"
    dated, clauses = book.dates(rule) is not None, []
    for spell, corners in zip(spells, lines, strict=True):
        start, end = date_text(model, spell.start), date_text(model, spell.end)
        when = f"from {start} to {end}"
        if spell.start == spell.end:
            when = at_text(model, spell.start)
        elif spell is spells[0]:
            when = f"{'up to' if dated else 'before'} {end}"
        elif spell is spells[-1]:
            falling = np.diff(book.thresholds(rule, [spell.start, spell.end]))[0] < 0
            when = f"{'after' if falling and not dated else 'from'} {start}"
        clause = _clause(book, rule, spell.kind, corners)
        if spell.kind != NEVER:
            clauses.append(clause if len(spells) == 1 or len(corners) > 1 else f"{clause} {when}")
    return "; then ".join(clauses) + (
        "; at other times, never" if len(clauses) < len(spells) else ""
    )


def _corners(book: Rulebook, rule: str, spell: Spell) -> list[float]:
    """The times between which the threshold is straight."""
    if spell.kind != ABOVE:
        return []
    knots = [time for time in book.policy.times if spell.start < time < spell.end]
    times, dates = sorted({spell.start, *knots, spell.end}), book.dates(rule)
    if dates is not None:
        times = min(dates[(spell.start <= dates) & (dates <= spell.end)].tolist(), times, key=len)
    sizes = {score_text(book, DEVICE_OF[rule], limit) for limit in book.thresholds(rule, times)}
    return times[:1] if len(sizes) == 1 else times


def _clause(book: Rulebook, rule: str, kind: int, corners: list[float]) -> str:
    verb, device = _VERBS[rule], DEVICE_OF[rule]
    if kind == ALWAYS:
        return f"always {verb}"
    if kind != ABOVE:
        return f"{verb} on {'any find' if kind == ANY_FIND else f'{kind} or more finds'}"
    # A spell that starts where its threshold crosses 0 must not show the rounding.
    limits = book.thresholds(rule, corners)
    limits[limits < 1e-9 * np.abs(getattr(book.policy, rule)).min()] = 0
    sizes = [score_text(book, device, limit) for limit in limits]
    when = f"{verb} when {book.score_name(device)} exceeds"
    if len(sizes) == 1:
        return f"{when} {sizes[0]}"
    points = [
        f"{size} {at_text(book.model, time) if time else 'at the start'}"
        for size, time in zip(sizes, corners, strict=True)
    ]
    if len(points) > 2:
        return f"{when} {listed(points, 'and')}, in straight lines between"
    return f"{when} {points[0]}, {'rising' if limits[1] > limits[0] else 'falling'} to {points[1]}"


def _in_a_row(book: Rulebook, rule: str) -> str:
    """What a threshold on a score of finds comes to."""
    if not (book.memory and book.counts(DEVICE_OF[rule])):
        return ""
    row, score = getattr(book.policy, rule), 0.0
    for finds in range(1, _MOST_IN_A_ROW + 1):
        score = rules.score_after(1.0, score, book.memory)
        if row.min() >= 1 and score > row.max() + 1e-5:
            return f" A lone find is not enough; finds at {finds} inspections in a row are."
    return ""
