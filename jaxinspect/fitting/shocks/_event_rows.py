"""What each row of an event log is: its time, its unit, its kind and its count."""

import re
from typing import NamedTuple

import numpy as np

from jaxinspect.fitting._result import warn
from jaxinspect.support import InputError, shown
from jaxinspect.tables import (
    FLAGS,
    Columns,
    Role,
    Times,
    combined,
    key,
    label,
    read_times,
    roles,
    words,
)

# Months and years differ in length by less than this factor.
EVEN = 1.15

ROLES = (
    *(roles.TIME, roles.UNIT, roles.EVENT, roles.COUNT),
    *(roles.ENTRY, roles.EXIT, roles.EXPOSURE, roles.POPULATION),
)
SHOCK, START, END = range(3)

_ID = Role("--unit", "the units' names", ("id name",))
_STARTS = "start begin installed commissioned entry"
_ENDS = "end censored censor suspended suspension retired running survived 0 false no"
_KINDS = dict.fromkeys(_STARTS.split(), START) | dict.fromkeys(_ENDS.split(), END)
_SPANS = {"duration", "durations", "span", "observed", "watched", "elapsed", "length", "followup"}
_OF_POPULATIONS = {
    "units",
    "risk",
    "number",
    "service",
    "operating",
    "exposed",
    "fleet",
    "examined",
    "sample",
}
_METRE = 1000
_OF_EVENTS = set(roles.COUNT.hints.split()) - {"count", "qty"}
# An entry later than this share of a unit's time would change the rate.
_LATE = 0.1


class Layout(NamedTuple):
    """Each role's column, or None. `time` is None only beside an `exposure`."""

    time: int | None
    unit: int | None
    event: int | None
    counts: int | None
    entry: int | None
    exit: int | None
    exposure: int | None
    population: int | None


def find_layout(columns: Columns) -> Layout:
    named, table = columns.named, columns.table
    if set(map(key, named[roles.TIME])) & set(map(key, named[roles.EXPOSURE] + named[roles.EXIT])):
        named[roles.TIME] = []
    limits = {c for role in (roles.ENTRY, roles.EXIT) for c in columns.candidates(role)}
    exposure = columns.find(roles.EXPOSURE) if _has_exposure(columns) else None
    clocks = [c for c in columns.candidates(roles.TIME) if c not in limits]
    if len(clocks) > 1 and not named[roles.TIME] and exposure is None:
        raise columns.doubt(roles.TIME, clocks)
    time: int | None = None
    if named[roles.TIME]:
        time = columns.require(roles.TIME)
    elif len(clocks) == 1 or (len(table.headers) == 1 and exposure is None):
        time = columns.take(clocks[0] if clocks else 0, roles.TIME)
    count = columns.find(roles.COUNT)
    event = _event_column(columns)
    if time is None and exposure is None:
        # With start and stop times, a row's event comes at its stop.
        stops = named[roles.EXIT] or columns.candidates(roles.EXIT)
        told = event is not None or count is not None
        for header in (h for h in columns.free().values() if _is_span(h) and not stops):
            raise InputError(f"{table.name}: {_span_or_end(header)}")
        time = columns.require(roles.EXIT if stops and told else roles.TIME)
    entry = exit = None
    if exposure is None:
        entry = columns.find(roles.ENTRY)
        taken = named[roles.EXIT] and time == columns.called(named[roles.EXIT][0], "--exit")
        exit = None if taken else columns.find(roles.EXIT)
    unit = columns.find(roles.UNIT)
    if unit is None:
        # An ID that repeats names units; one that does not numbers the events.
        ids = [c for c in columns.candidates(_ID) if len(set(table.columns[c])) < len(table)]
        unit = columns.take(ids[0], roles.UNIT) if ids else None
    clock = "" if time is None else table.headers[time]
    if entry is not None and _is_span(clock) and not named[roles.EXIT]:
        warn([f"{table.name}: {_span_or_end(clock)} The second is taken."])
    population = columns.require(roles.POPULATION) if named[roles.POPULATION] else None
    if population is not None and (count is None or time is None or exposure is not None):
        raise InputError("--population goes with columns of times and counts, and no --exposure.")
    return Layout(time, unit, event, count, entry, exit, exposure, population)


def _is_span(header: str) -> bool:
    return bool(_SPANS.intersection(words(header)))


def _span_or_end(header: str) -> str:
    return (
        f"if {shown(header)} is how long each row was watched, give --exposure {shown(header)}; if "
        f"it is the time at which that watch ended, give --exit {shown(header)}."
    )


def _has_exposure(columns: Columns) -> bool:
    """Beside a column of times, a "gap" or an "interval" only repeats them."""
    if columns.named[roles.EXPOSURE]:
        return True
    spans = columns.candidates(roles.EXPOSURE)
    others = set(columns.candidates(roles.TIME)) - set(spans)
    counted = columns.named[roles.COUNT] or columns.candidates(roles.COUNT)
    if spans and (others or columns.named[roles.TIME]):
        return bool(counted) and "exposure" in words(columns.table.headers[spans[0]])
    return bool(spans)


def _event_column(columns: Columns) -> int | None:
    """A column that says "end" is the one, whatever it is called."""
    marked = columns.marked(roles.EVENT)
    if len(marked) == 1 and not columns.named[roles.EVENT]:
        return columns.take(marked[0], roles.EVENT)
    flags = [c for c in columns.candidates(roles.CENSORED) if columns.distinct(c) <= set(FLAGS)]
    if len(flags) == 1 and not columns.named[roles.EVENT]:
        kinds = [c for c in columns.candidates(roles.EVENT) if columns.distinct(c) <= set(FLAGS)]
        if not kinds:
            return columns.take(flags[0], roles.EVENT)
    coded = [c for c in columns.candidates(roles.CENSORED) if len(columns.distinct(c)) == 2]
    column = columns.find(roles.EVENT)
    return columns.take(coded[0], roles.EVENT) if column is None and coded else column


def unit_of_ends(columns: Columns, kind: np.ndarray) -> int:
    """With several end rows, the units' column is the one that gives each name exactly one."""
    fitting = []
    for column in columns.free():
        names = np.array([label(cell) for cell in columns.table.columns[column]])
        if sorted(names[kind == END]) == sorted(set(names)) and "" not in names:
            fitting.append(column)
    if len(fitting) == 1:
        return columns.take(fitting[0], roles.UNIT)
    return columns.require(_ID)


def read_kinds(
    columns: Columns, column: int | None, end_label: str | None, ended: bool, units: int
) -> tuple[np.ndarray, list[str]]:
    """A watch is `ended` if a flag or a column says when."""
    table = columns.table
    if column is None:
        if end_label is not None:
            raise columns.unclear("--end-label needs a column for the kinds of row", "--event")
        return np.full(len(table), SHOCK), []
    cells, header = table.columns[column], table.headers[column]
    columns.refuse(columns.faults(column), column, "a kind of row", "Type it in.")
    labels = {cell: key(label(cell)) for cell in dict.fromkeys(cells)}
    if end_label is not None:
        known = {name: kind for name, kind in _KINDS.items() if kind == START}
        known[key(str(end_label))] = END
        if key(str(end_label)) not in labels.values():
            raise InputError(
                f"{table.name}: no row of {shown(header)} is {shown(end_label)}. Correct "
                "--end-label."
            )
    elif roles.CENSORED.rank(header) is not None and columns.distinct(column) <= set(FLAGS):
        known = {name: END for name in labels.values() if FLAGS.get(name)}
        return np.array([known.get(labels[cell], SHOCK) for cell in cells]), []
    else:
        phrases = {name: re.sub(r"^(start|end)of.+", r"\1", name) for name in labels.values()}
        known = {name: _KINDS[word] for name, word in phrases.items() if word in _KINDS}
        for shock, end in ("yn", "tf", "fs", "fc"):
            known = {end: END} if set(phrases) == {shock, end} else known
    shocks = {name: str(label(cell)) for cell, name in labels.items() if name not in known}
    cautions, codes = [], all(name.lstrip("-").isdecimal() for name in shocks.values())
    if 1 < len(shocks) <= 3 and END not in known.values() and not ended and (codes or units > 1):
        flags = " or ".join(f"--end-label {shown(name)}" for name in sorted(shocks.values()))
        raise InputError(
            f"{table.name}: nothing says which code of {shown(header)} ends a watch with no event. "
            f"Name it: give {flags}; or, if all are events, give the end of the watch with --end."
            + f" If they are numbers of events, give --count {shown(header)}."
            * codes
        )
    if len(shocks) > 1:
        cautions.append(
            f"rows of {len(shocks):,} kinds each count as one shock: "
            f"{', '.join(map(shown, list(shocks.values())[:6]))}. If one kind ends a unit's watch, "
            "name it with --end-label; if they are numbers of events, use --count."
        )
    return np.array([known.get(labels[cell], SHOCK) for cell in cells]), cautions


def counts_events(columns: Columns, column: int) -> bool:
    """Whether the header says that events are what is counted, and not units."""
    return bool(set(words(columns.table.headers[column])) & _OF_EVENTS)


def read_counts(
    columns: Columns, column: int | None, kind: np.ndarray, unit: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The events in each row, and how many units each unit's end row stands for."""
    copies = np.ones(unit.max() + 1)
    if column is None:
        return (kind == SHOCK).astype(float), copies
    header = columns.table.headers[column]
    name = set(words(header))
    values = columns.counts(column, optional=kind != SHOCK)
    events = np.where(kind == SHOCK, values, 0)
    rising = len(values) > 3 and all(
        np.all(np.diff(part) > 0) or len(part) == 1 for part in _by_unit(events, unit, kind)
    )
    if name & {"cumulative", "cum", "running"} or (
        rising and events.max() > 3 and events[0] == 1 and not columns.named[roles.COUNT]
    ):
        raise InputError(
            f"{columns.table.name}: the column {shown(header)} looks like a running total. Give "
            f"each row's own number of events and name it with --count, or, if each row is one "
            f"event, give --ignore {shown(header)}."
        )
    ends = kind == END
    of_events = counts_events(columns, column)
    tally = (values == np.bincount(unit, events)[unit]) | of_events
    columns.refuse(
        ends & tally & (values > (0 if of_events else 1)),
        column,
        "on an end row, the number of units that it stands for",
        "This looks like the unit's number of events. Empty the cell; or, if each row holds a "
        "unit's events and its time in service, name that time with --exposure.",
    )
    copies[unit[ends]] = np.fmax(values[ends], 1)
    return events, copies


def _by_unit(values: np.ndarray, unit: np.ndarray, kind: np.ndarray) -> list[np.ndarray]:
    rows = np.flatnonzero(kind == SHOCK)
    rows = rows[np.argsort(unit[rows], kind="stable")]
    return np.split(values[rows], np.flatnonzero(np.diff(unit[rows])) + 1)


def doubts_of_unused(
    columns: Columns, layout: Layout, times: Times, dates: str | None
) -> list[str]:
    """A column with no known name may still count events, name units or tell of the watch."""
    table, cautions = columns.table, []
    falls = np.flatnonzero(np.diff(times.values) < 0)
    if layout.unit is None and len(falls) and np.diff([-1, *falls, len(table) - 1]).min() > 2:
        cautions.append(
            f"all rows count as one unit, though the times start again in row "
            f"{table.row_numbers[falls[0] + 1]}. If another unit starts there, add a column 'unit'."
        )
    for column, header in columns.free().items():
        cells, ignore = columns.distinct(column), f"--ignore {shown(header)}"
        unit = table.unit(column)
        timed = unit and unit.kind in ("time", "cycles") and columns.holds_values(column)
        if layout.counts is not None and layout.exposure is None and timed:
            raise InputError(
                f"{table.name}: the counts stand beside two columns of times. Name the time that "
                f"each row covers with --exposure, or give {ignore}."
            )
        if layout.counts is not None and layout.exposure is None and columns.holds_values(column):
            _doubt_population(columns, layout.counts, column, cautions)
        whole = bool(cells) and all(c.isdecimal() and len(c) < 5 for c in cells) and not unit
        numbering = len(cells) == len(table) and whole and np.ptp([*map(int, cells)]) < len(table)
        if _could_be_entries(columns, layout, column, times, dates):
            cautions.append(
                f"{shown(header)} has one value for each unit, which comes before all of its "
                f"times. If the watch began then, give --entry {shown(header)}; if not, {ignore}."
            )
        elif whole and not numbering and layout.counts is None and not cells <= {"0", "1"}:
            problem = (
                f"each row counts as one event, though {shown(header)} holds whole numbers. If "
                f"they count events, give --count {shown(header)}; if they name units, --unit; "
                f"otherwise {ignore}."
            )
            steps = np.diff(np.unique(times.values))
            if len(steps) > 1 and steps.max() < EVEN * steps.min():
                raise InputError(f"{table.name}: the times are evenly spaced, and {problem}")
            cautions.append(problem)
        elif (
            layout.unit is None
            and (1 < len(cells) <= len(table) / 2 or header == "block")
            and not columns.missing(column).any()
        ):
            cautions.append(
                f"all rows count as one unit, though the values of {shown(header)} repeat. If "
                "that column names units, give it as --unit."
                if header != "block"
                else "all blocks count as one unit. If each is a unit, give --unit block."
            )
    return cautions[:2]


def _doubt_population(columns: Columns, counts: int, column: int, cautions: list[str]) -> None:
    """Beside counts of events, larger numbers may be of the units that could have had one."""
    header, values = columns.table.headers[column], columns.rough(column)
    if columns.numbers_rows(column) or roles.TIME.rank(header) is not None:
        return
    text = (
        f"{shown(header)} may say how much each row's count covers. If it is the number of units, "
        f"give --population {shown(header)}; if the time at risk, give --exposure {shown(header)}; "
        f"if neither, give --ignore {shown(header)}."
    )
    said = any(r.rank(header) is not None for r in (roles.POPULATION, roles.TRIALS, roles.USAGE))
    distance = (unit := columns.table.unit(column)) and unit.kind == "length" and unit.size > _METRE
    larger = np.all(values >= columns.rough(counts)) and np.any(values > 1)
    if larger and (said or distance or _OF_POPULATIONS.intersection(words(header))):
        raise InputError(f"{columns.table.name}: {text}")
    if larger and np.ptp(values) > 0:
        cautions.append(text)


def _could_be_entries(
    columns: Columns, layout: Layout, column: int, times: Times, dates: str | None
) -> bool:
    if layout.unit is None or layout.entry is not None or not columns.holds_values(column):
        return False
    try:
        entry = read_times(columns, column, dates, like=times).values
    except InputError:
        return False
    unit = columns.groups(layout.unit)
    steady = combined(unit, entry).max() == unit.max()
    return bool(steady and np.all(entry <= times.values) and np.any(entry > _LATE * times.values))
