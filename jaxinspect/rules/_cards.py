"""A policy's numbers as an inspector reads them: rounded to what can be measured, and in tables."""

import datetime
import math

import numpy as np

from jaxinspect.model import Model, Policy, clock_of, rows_of, snapped, usual_interval, year_of
from jaxinspect.rules._book import Book
from jaxinspect.rules._rulebook import ABOVE, ALWAYS, ANY_FIND, DEVICE_OF, NEVER, Rulebook
from jaxinspect.simulation import InitialState
from jaxinspect.support import Summary, figure, headed, singular, with_unit

# A size is rounded by at most this share of the device's error, and by between these of itself.
_OF_THE_ERROR, _FINEST, _COARSEST = 0.1, 0.001, 0.01
# A longer calendar is shown by the policy's knots.
_MOST_DATES = 30
_MONTHS = (
    *("January", "February", "March", "April", "May", "June", "July", "August", "September"),
    *("October", "November", "December"),
)
_CELLS = {ALWAYS: "always", ANY_FIND: "any find", NEVER: "never"}


def within(value: float, tolerance: float, stated: bool = True) -> str:
    """In the fewest digits that keep a number this close, or in all four of a `stated` one."""
    if stated and math.isclose(float(f"{value:.4g}"), value, rel_tol=1e-9):
        return figure(value, 4)
    close = (n for n in range(2, 12) if abs(float(f"{value:.{n}g}") - value) <= tolerance)
    return figure(value, next(close, 12))


def span_text(model: Model, span: float) -> str:
    unit = model.units.time or f"unit{'s' * (span != 1)} of time"
    return with_unit(within(span, _FINEST * span), singular(unit) if span == 1 else unit)


def date_figure(model: Model, time: float) -> str:
    return within(time, _FINEST * min(usual_interval(model), model.horizon))


def at_text(model: Model, *times: float) -> str:
    return f"{'at' if model.entered is None else 'on'} {date_text(model, *times)}"


def list_text(model: Model, times: list[float]) -> str:
    """As `at_text`, but anniversaries of the entry into service are given by their years."""
    if (clock := clock_of(model)) is None or len(times) < 2:
        return at_text(model, *times)
    entered = datetime.date.fromisoformat(model.entered)
    years = np.round(np.divide(times, year_of(model)))
    if not (
        snapped(np.array(times), years * year_of(model), clock) == years * year_of(model)
    ).all():
        return at_text(model, *times)
    named = listed([str(entered.year + int(year)) for year in years], "and")
    return f"in {named}, on {entered.day} {_MONTHS[entered.month - 1]}"


def date_text(model: Model, *times: float) -> str:
    """One date, or a list of them. They are days if the date of entry into service is known."""
    if (clock := clock_of(model)) is not None:
        return listed([clock.date(time) for time in times], "and")
    dates = listed([date_figure(model, time) for time in times], "and")
    if not model.units.time:
        return f"time{'s' * (len(times) > 1)} {dates}"
    return span_text(model, 1) if times == (1,) else with_unit(dates, model.units.time)


def listed(words: list[str], joint: str) -> str:
    return f"{', '.join(words[:-1])} {joint} {words[-1]}" if len(words) > 1 else words[0]


def score_text(book: Rulebook, device: str, score: float) -> str:
    """A threshold on a device's score, with its unit."""
    if book.counts(device):
        # Downwards, since a score of exactly 2 exceeds 1.9996 but not 2.
        return figure(math.floor(score * 1000 + 1e-6) / 1000, 9)
    rows = *rows_of(book.policy).values(), book.policy.wait and book.policy.wait.scores
    stated = any(score in row for row in rows if row is not None)
    return with_unit(within(score, _tolerance(book, device, score), stated), book.model.units.size)


def _tolerance(book: Book, device: str, size: float) -> float:
    error = _OF_THE_ERROR * getattr(book.model.inspection, device).error_at(size)
    return float(np.clip(error, _FINEST * abs(size), _COARSEST * abs(size)))


def size_figure(book: Book, device: str, size: float, wall: float | None = None) -> str:
    """A limit on a measured size, or what it leaves of a `wall`. Empty if it is infinite."""
    if math.isinf(size):
        return ""
    return within(size if wall is None else wall - size, _tolerance(book, device, size))


def repair_statement(book: Book, due: float) -> str:
    """Why a wall goes on in service that is already past the limit at which it will be repaired."""
    waits = book.turnarounds is not None and book.repair_rule(due) == "repair"
    at = at_text(book.model, due)
    when = f"waits for the turnaround {at}" if waits else f"falls {at} at the latest"
    return f"Even with no further loss a repair is due: it {when}."


def threshold_table(
    model: Model, policy: Policy, initial_state: InitialState | None = None
) -> Summary | None:
    """The rules that can fire, at each inspection or else at each knot. None if none changes."""
    book = Rulebook(model, policy, initial_state)
    live = book.live_rules
    calendars = [book.dates(rule) for rule in live]
    known = [dates for dates in calendars if dates is not None and len(dates) <= _MOST_DATES]
    dated = len(known) == len(live)
    times = [book.now, *(time for time in policy.times if time > book.now)]
    if dated:
        times = sorted({time for dates in known for time in dates.tolist()})

    def column(rule: str) -> list[str]:
        kinds, limits = book.kinds(rule, times), book.thresholds(rule, times)
        # Between knots a reader must interpolate, which takes the numbers themselves.
        cells = [
            score_text(book, DEVICE_OF[rule], limit)
            if kind == ABOVE or not dated
            else _CELLS.get(kind, f"{kind} or more finds")
            for kind, limit in zip(kinds, limits, strict=True)
        ]
        others = {"repair", "outage"} - {rule} if dated and rule in ("repair", "outage") else ()
        return [
            "–" if book.repair_rule(t) in others else c for t, c in zip(times, cells, strict=True)
        ]

    columns = [column(rule) for rule in live]
    if all(len(set(cells) - {"–"}) == 1 for cells in columns):
        return None
    notes = [] if dated else ["Between two times, follow the straight line."]
    if not dated and any(book.thresholds(rule, times).min() < 0 for rule in live):
        notes.append("Under 0, act whatever the reading.")
    names = {"stop": "retire", "outage": "repair between turnarounds"}
    names |= {} if book.turnarounds is None else {"repair": "repair at a turnaround"}
    moments = [(date_figure if model.entered is None else date_text)(model, t) for t in times]
    return Summary(
        "Thresholds" + " at each inspection" * dated,
        header=(
            "date" if model.entered else headed("time", model.units.time),
            *(names.get(rule, rule) for rule in live),
        ),
        rows=list(zip(moments, *columns, strict=True)),
        notes=notes,
    )


def wait_scores(book: Rulebook) -> list[float]:
    """The scores that head the table of waits: none beyond those that a wait can follow."""
    device, wait = book.regular, book.policy.wait
    if np.ptp(wait.values, axis=1).max() == 0:
        return [0.0]
    # Past a threshold the life ends, or is renewed with a score of 0.
    repair, outage = book.policy.repair, book.policy.outage
    if book.turnarounds is not None:
        repair = None if repair is None or outage is None else np.maximum(repair, outage)
    acting = [row.max() for row in (book.policy.stop, repair) if row is not None]
    top = max(min([book.most(device), *(acting if device == "large" else ())]), 0)
    if book.counts(device) and not book.memory:
        return list(range(int(min(top, math.ceil(wait.scores[-1]))) + 1))
    return list(wait.scores[: np.searchsorted(wait.scores, top) + 1])


def wait_ages(book: Rulebook) -> list[float]:
    ages, scores = book.policy.wait.ages, wait_scores(book)
    waits = np.array([[book.wait(age, score) for score in scores] for age in ages])
    return [0.0] if np.allclose(waits, waits[0], rtol=1e-9, atol=0) else list(ages)


def wait_table(model: Model, policy: Policy) -> Summary | None:
    """The waits as they fall under the schedule's limits. None if there is only one."""
    if policy.wait is None:
        return None
    book, device = Rulebook(model, policy), model.schedule.regular
    ages, scores = wait_ages(book), wait_scores(book)
    if len(ages) == len(scores) == 1:
        return None
    whole = book.counts(device) and not book.memory
    between = len(ages) > 1 or not whole

    def cell(age: float, score: float) -> str:
        wait = book.wait(age, score)
        falls = book.as_it_falls(wait)
        asked = within(wait, _FINEST * wait)
        kept = "no more" if falls is None else within(falls, _FINEST * falls)
        return kept if kept == asked or not between else f"{kept} ({asked})"

    def heading(score: float) -> str:
        more = " or more" * (score == scores[-1] >= policy.wait.scores[-1])
        if whole:
            return f"{score:g}{more} found" if score else "nothing found"
        name, less = book.score_name(device).split()[-1], " or less" * (score == scores[0] > 0)
        return f"{name} {score_text(book, device, score)}{less}{more}"

    names = [date_figure(model, age) + " or more" * (age == ages[-1]) for age in ages]
    names[0] += " or less" * (ages[0] > 0)
    rows = [
        (name if len(ages) > 1 else "any", *(cell(age, score) for score in scores))
        for name, age in zip(names, ages, strict=True)
    ]
    notes = ["Between entries, follow the straight line."] * between
    if any("(" in text for row in rows for text in row):
        notes = [
            "Between entries, follow the straight line through the figures in brackets, where "
            "given, and then apply the limits on dates."
        ]
    headings = map(heading, scores) if len(scores) > 1 else ["wait"]
    return Summary(
        headed("Wait until the next inspection", model.units.time),
        header=(headed("age", model.units.time), *headings),
        rows=rows,
        notes=notes,
    )
