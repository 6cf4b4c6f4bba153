"""An event log as events, and the windows in which the units were watched."""

from typing import NamedTuple

import numpy as np

from jaxinspect.fitting.shocks._event_rows import (
    END,
    EVEN,
    SHOCK,
    START,
    Layout,
    counts_events,
    doubts_of_unused,
    find_layout,
    read_counts,
    read_kinds,
    unit_of_ends,
)
from jaxinspect.support import InputError, prefixed, shown
from jaxinspect.tables import Columns, Response, Times, lengthen_events, read_times


class Log(NamedTuple):
    """`time`, `window` and `events` are by row. `start`, `end` and `copies` are by window.

    A unit has one window, or several if its watch had gaps. Unless the log is `ordered`, its rows
    are spans of time laid end to end in no known order. `rates` is by row of the table.
    """

    time: np.ndarray
    window: np.ndarray
    events: np.ndarray
    start: np.ndarray
    end: np.ndarray
    copies: np.ndarray
    units: int
    times: Times
    header: str
    rates: Response
    ends_at_event: bool = False
    ordered: bool = True


def read_log(
    columns: Columns,
    start: object,
    end: object,
    end_label: str | None,
    dates: str | None,
    time_unit: str | None,
) -> tuple[Log, list[str]]:
    """The log, and cautions about it."""
    table = columns.table
    wide, layout = lengthen_events(columns), find_layout(columns)
    columns.fill_down(layout.unit)
    # Beside a column of ends, a row with no time is a unit that had no event.
    needed = layout.time if layout.exit is None and not (wide and layout.event is None) else None
    columns.drop_incomplete([needed if layout.exposure is None else layout.exposure, layout.unit])
    ended = end is not None or layout.exit is not None or layout.exposure is not None
    names = 1 if layout.unit is None else len(columns.distinct(layout.unit))
    kind, cautions = read_kinds(columns, layout.event, end_label, ended, names)
    if (start, end) == (None, None) and _is_life_table(columns, layout, kind, dates):
        layout = layout._replace(exposure=layout.time)
        cautions.append("each row is taken as a unit of its own, watched from 0 until its time.")
    if layout.exposure is not None or layout.population is not None:
        if (start, end) != (None, None):
            kind = kind[_within(columns, layout, start, end, dates, time_unit)]
        return _spans(columns, layout, kind, dates, time_unit), cautions
    clock = layout.time
    assert clock is not None
    if layout.unit is None and np.sum(kind == END) > 1 and layout.entry is None:
        layout = layout._replace(unit=unit_of_ends(columns, kind))
    times = read_times(columns, clock, dates, time_unit)
    cautions += doubts_of_unused(columns, layout, times, dates)
    kind[np.isnan(times.values)] = END
    unit = columns.groups(layout.unit)
    count, copies = read_counts(columns, layout.counts, kind, unit)
    if copies.max() > 1:
        cautions.append(
            f"the count on an end row is taken as the number of units that the row stands for, "
            f"which makes {copies.sum():,.0f} units."
        )
    window, starts, ends = _windows(columns, layout, kind, unit, times, dates, ended)
    units, owner = int(copies.sum()), np.zeros(len(starts), int)
    owner[window] = unit
    first, last = _limits(times, start, end)
    if first >= last:
        raise InputError(f"--start ({start}) must be before --end ({end}). Swap or correct them.")
    starts, ends = np.maximum(starts, first), np.minimum(ends, last)
    outside = ((times.values < first) | (times.values > last)) & (count > 0)
    table.leave_out([table.row_numbers[i] for i in np.flatnonzero(outside)], "outside the window")
    count[outside] = 0
    header = table.headers[clock]
    log = Log(
        times.values,
        window,
        count,
        starts,
        ends,
        copies[owner],
        units,
        times,
        header,
        Response(count),
    )
    log = _closed(columns, layout, log, cautions)
    watched = (log.end - log.start) * log.copies
    log = log._replace(rates=_rates(np.bincount(window, count), watched, window))
    if layout.counts is not None:
        log = _centred(log, (kind == SHOCK) & ~outside, cautions)
    kept = log.events > 0
    return log._replace(time=log.time[kept], window=window[kept], events=log.events[kept]), cautions


def _limits(times: Times, start: object, end: object) -> tuple[float, float]:
    first = -np.inf if start is None else times.moment("--start", start)
    return first, np.inf if end is None else times.moment("--end", end)


def _rates(events: np.ndarray, watched: np.ndarray, owners: np.ndarray) -> Response:
    """By their roots, whose scatter depends less on the rate."""
    return Response(np.sqrt(events / np.where(watched > 0, watched, np.nan))[owners], owners)


def _within(
    columns: Columns,
    layout: Layout,
    start: object,
    end: object,
    dates: str | None,
    unit: str | None,
) -> np.ndarray:
    """Of rows that each cover a period, keep those that are dated within the window."""
    if layout.time is None:
        raise InputError(
            f"{columns.table.name}: each row gives the time that it covers, in "
            f"{shown(columns.table.headers[layout.exposure or 0])}. Leave --start and --end out."
        )
    times = read_times(columns, layout.time, dates, unit if layout.exposure is None else None)
    first, last = _limits(times, start, end)
    outside = (times.values < first) | (times.values > last)
    columns.drop(outside, "outside the window")
    return ~outside


def _unit_times(columns: Columns, layout: Layout, dates: str | None, unit: str | None) -> Times:
    """Each row's number of units times the length of its period."""
    assert layout.time is not None and layout.population is not None
    times, numbers = (
        read_times(columns, layout.time, dates, unit),
        columns.numbers(layout.population),
    )
    columns.refuse(~(numbers >= 0), layout.population, "a number of units", "Correct it.")
    steps = np.diff(np.unique(times.values))
    if not len(steps) or steps.max() > EVEN * steps.min():
        raise InputError(
            f"{columns.table.name}: --population needs periods of one length, and the times do not "
            "show one. Add a column with each row's units times its length, for --exposure."
        )
    return times._replace(values=numbers * steps.mean(), dated=False)


def _is_life_table(columns: Columns, layout: Layout, kind: np.ndarray, dates: str | None) -> bool:
    """Whether each row is a unit, or several alike, whose watch ends with or without an event."""
    if layout.time is None or (layout.entry, layout.exit, layout.exposure) != (None, None, None):
        return False
    if set(kind) != {SHOCK, END} or (read := read_times(columns, layout.time, dates)).calendar:
        return False
    if layout.unit is not None:
        return len(columns.distinct(layout.unit)) == len(kind)
    copies = np.ones(len(kind)) if layout.counts is None else columns.numbers(layout.counts)
    times, free = read.values, columns.free()
    # One unit has no event after its end, so rows with serial numbers are then of several.
    later = bool(free) and times[kind == SHOCK].max() > times[kind == END].max()
    serials = all(len(columns.distinct(column)) == len(kind) for column in free)
    return serials and (later or copies[kind == END].sum() > 1)


def _spans(
    columns: Columns, layout: Layout, kind: np.ndarray, dates: str | None, time_unit: str | None
) -> Log:
    """Rows that each give a length of time, and the events in it or at its end."""
    if (column := layout.exposure) is None:
        times, column = _unit_times(columns, layout, dates, time_unit), layout.time or 0
    else:
        times = read_times(columns, column, None, time_unit)
    wrong = (times.values < 0) | times.dated
    columns.refuse(wrong, column, "a length of time", "Correct it, or give --ignore.")
    events = 1.0 * (kind == SHOCK) if layout.counts is None else columns.counts(layout.counts)
    copies, units = np.ones(len(kind)), int(columns.groups(layout.unit).max()) + 1
    # Beside rows that end quietly, a bare count is of rows alike.
    if layout.counts is not None and END in kind and not counts_events(columns, layout.counts):
        copies, events = events, events * (kind == SHOCK)
    if layout.exposure == layout.time:
        units = int(copies.sum())
    ends, kept = np.cumsum(times.values * copies), events > 0
    time = ends if layout.counts is None else ends - times.values / 2
    return Log(
        time=time[kept],
        window=np.zeros(kept.sum(), int),
        events=events[kept],
        start=np.zeros(1),
        end=ends[-1:],
        copies=np.ones(1),
        units=units,
        times=times._replace(calendar=False),
        header=columns.table.headers[column],
        rates=_rates(events, times.values * copies, np.arange(len(kind))),
        ends_at_event=layout.counts is None and bool(kept.all()),
        ordered=units == 1 and layout.counts is None,
    )


def _windows(
    columns: Columns,
    layout: Layout,
    kind: np.ndarray,
    unit: np.ndarray,
    times: Times,
    dates: str | None,
    ended: bool,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's window, and each window's start and end: infinite where the table is silent."""
    assert layout.time is not None
    time, clock = times.values, layout.time

    def by_row(column: int | None) -> np.ndarray:
        if column is None:
            return np.full(len(time), np.nan)
        return read_times(columns, column, dates, like=times).values

    def by_unit(which: int, word: str, column: int | None, values: np.ndarray) -> np.ndarray:
        rows = np.flatnonzero((kind == which) & ~np.isnan(time))
        extra = np.isin(np.arange(len(kind)), rows)
        extra[rows[np.unique(unit[rows], return_index=True)[1]]] = False
        remedy = "Remove one, or name the column of units with --unit."
        columns.refuse(extra, clock, f"one {word} row for each unit, and no second", remedy)
        values = values.copy()
        values[rows] = np.where(np.isnan(values[rows]), time[rows], values[rows])
        limits = np.full(unit.max() + 1, np.nan)
        np.fmin.at(limits, unit, values)
        if column is not None:
            remedy = (
                "Name the column of units with --unit, or, if it is not about the watch, give "
                f"--ignore {shown(columns.table.headers[column])}."
            )
            columns.refuse(values > limits[unit], column, f"one {word} for each unit", remedy)
        return np.where(np.isnan(limits), np.inf if which == END else -np.inf, limits)

    entry, exit = by_row(layout.entry), by_row(layout.exit)
    varies = len(np.unique(np.c_[unit, np.nan_to_num(entry)], axis=0)) > unit.max() + 1
    stops = layout.exit is None and (layout.event, layout.counts) != (None, None)
    # Counts with an entry, and no end rows, are periods, even if each unit has only one.
    periods = layout.counts is not None and not np.any(kind == END)
    lives = not ended and END in kind and len(unit) == unit.max() + 1
    if stops and (varies or periods or lives) and not np.isnan(entry).any():
        return _spells(columns, layout, unit, entry, time)
    starts = by_unit(START, "start", layout.entry, entry)
    ends = by_unit(END, "end", layout.exit, exit)
    outside = (time < starts[unit]) | (time > ends[unit])
    columns.refuse(outside, clock, "a time between its unit's start and end", "Correct it.")
    return unit, starts, ends


def _spells(
    columns: Columns, layout: Layout, unit: np.ndarray, entry: np.ndarray, stop: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row is watched from its entry to its stop. Rows that follow on are one window."""
    assert layout.entry is not None
    header = shown(columns.table.headers[layout.time or 0])
    remedy = f"Correct it; or, if {header} counts from the start, give --exposure {header}."
    columns.refuse(entry > stop, layout.entry, "a start before the row's end", remedy)
    order = np.lexsort((stop, entry, unit))
    same = np.diff(unit[order]) == 0
    gap = entry[order][1:] - stop[order][:-1]
    if layout.unit is not None:
        overlap = np.zeros(len(unit), bool)
        overlap[order[1:]] = same & (gap < 0)
        remedy = f"Correct it, or give --ignore {shown(columns.table.headers[layout.entry])}."
        columns.refuse(overlap, layout.entry, "a start after its unit's earlier rows", remedy)
    opens = np.append(True, ~same | (gap != 0))
    window = np.empty(len(unit), int)
    window[order] = np.cumsum(opens) - 1
    return window, entry[order][opens], stop[order][np.append(opens[1:], True)]


def _closed(columns: Columns, layout: Layout, log: Log, cautions: list[str]) -> Log:
    """Give a start and an end to the windows that lack them."""
    assert layout.time is not None
    table, time, count, starts, ends = columns.table, log.time, log.events, log.start, log.end

    def need_one_unit(limits: np.ndarray, word: str) -> None:
        if len(limits) > 1 and layout.unit is not None:
            index, clock = int(np.isinf(limits)[log.window].argmax()), shown(log.header)
            kinds = (
                ""
                if layout.event is None
                else ", or name the kind of row that is one with --end-label"
            )
            spans = len(limits) == len(table) or layout.counts is not None
            raise table.error(
                index,
                layout.unit,
                f"{shown(table.text(index, layout.unit))} has no {word} to its watch. If all "
                f"units share one, give --{word}. If not, add a row for each with '{word}' in a "
                f"column named event{kinds}."
                + f" If each row gives the time that it covers, give --exposure {clock}."
                * spans,
            )
        with prefixed(f"{table.name}: "):
            if count.sum() < 2:
                raise InputError(f"has too few events to tell the watch's {word}. Give --{word}.")
            if layout.counts is not None:
                raise InputError(
                    f"counts of events do not tell the watch's {word}. Give --{word}, or name the "
                    "time that each row covers with --exposure."
                )

    if np.isinf(starts).any() and log.times.calendar:
        need_one_unit(starts, "start")
        opening = np.where(count > 0, time, np.inf).argmin()
        starts[0], count[opening] = time[opening], 0
        cautions.append(
            "no start is given, so the first event starts the watch and is not counted. Give "
            "--start if you know it."
        )
    elif np.isinf(starts).any():
        unknown = np.isinf(starts)
        remedy = "Give the start of the watch with --start."
        columns.refuse(unknown[log.window] & (time < 0), layout.time, "a time from 0 on", remedy)
        if layout.entry is not None:
            cautions.append(
                f"{unknown.sum():,} of the units have no start, and are watched from 0."
            )
        starts[unknown] = 0.0
        if count.sum() > 5 and np.nanmin(time) > np.nanmax(time) / 2:
            cautions.append(
                f"the watch is taken to start at 0, long before the first event. {remedy}"
            )
    ends_at_event = bool(np.isinf(ends).any())
    if ends_at_event:
        need_one_unit(ends, "end")
        ends[0] = time[count > 0].max()
        cautions.append(
            "no end is given, so the last event ends the watch, which overstates the rate if "
            "quiet time followed. Give --end if you know it."
        )
    return log._replace(end=np.maximum(ends, starts), ends_at_event=ends_at_event)


def _centred(log: Log, counted: np.ndarray, cautions: list[str]) -> Log:
    """Counts of periods are dated at one end of the period. Move them to its middle."""
    rows = np.flatnonzero(counted)
    if np.all(log.events[rows] == 1):
        return log
    marks, back = np.unique(np.c_[log.window[rows], log.time[rows]], axis=0, return_inverse=True)
    window, time = marks[:, 0].astype(int), marks[:, 1]
    first, last = (np.diff(window, **{side: -1}) != 0 for side in ("prepend", "append"))
    before = np.where(first, log.start[window], np.roll(time, 1))
    after = np.where(last, log.end[window], np.roll(time, -1))
    # A period may be dated by its last day, a little before the watch ends.
    slack = 0.2 * np.median(after - before) / 2
    opening, closing = (
        np.all((time - before)[first] <= slack),
        np.all((after - time)[last] <= slack),
    )
    if opening and closing:
        cautions.append(
            "counts stand at both the start and the end of the watch. If each is of a period, such "
            "as a year, the watch is one period short: widen --start or --end."
        )
    if opening == closing:
        return log
    moved = log.time.copy()
    moved[rows] = ((time + (after if opening else before)) / 2)[back.ravel()]
    return log._replace(time=moved)
