"""A table of repeated sizings: which defect, how large, and when or after how many shocks."""

import warnings
from typing import NamedTuple

import numpy as np

from jaxinspect.fitting._result import Measure, size_measure, warn
from jaxinspect.model import ACTION_WORDS
from jaxinspect.support import InputError, prefixed, shown
from jaxinspect.tables import (
    Columns,
    Response,
    Sizes,
    combined,
    conversion,
    find_sizes,
    label,
    lengthen,
    naming,
    read_times,
    residuals,
    roles,
    words,
)

ROLES = (roles.DEFECT, roles.SIZE, roles.SHOCKS, roles.TIME, roles.UNIT, roles.THICKNESS)
_SINCE = {"last", "previous", "between", "added", "delta"}
_TOTAL = {"total", "cumulative", "cum"}
# Errors of sizing do not make this share of the readings fall, or lie under 0.
_FALLING = 0.9


class Sizings(NamedTuple):
    """In order of defect, then of `shocks`: the number so far, from the `source` described."""

    defect: np.ndarray
    unit: np.ndarray
    shocks: np.ndarray
    log_size: np.ndarray
    source: str
    # By row of the table.
    when: np.ndarray


class Layout(NamedTuple):
    """Columns."""

    readings: Sizes
    defect: int | None
    unit: int | None
    # It counts the renewals before each row.
    cycle: int | None = None

    @property
    def size(self) -> int:
        return self.readings.column

    def sizes(self, columns: Columns) -> np.ndarray:
        """NaN where missing. A wall gives what has been lost of it."""
        return self.readings.values(columns, self.defects(columns))

    def responses(self, columns: Columns, when: np.ndarray) -> list[Response]:
        """Each defect's rate, by its logarithm if all grow, and each sizing's error."""
        defect = self.defects(columns)
        rate, error = residuals(when, self.sizes(columns), defect)
        return [
            Response(rate if np.any(rate <= 0) else np.log(rate), defect),
            Response(error, defect),
        ]

    def refuse_falling(self, columns: Columns, when: np.ndarray, sizes: np.ndarray) -> None:
        if self.readings.walls:
            return
        rate = residuals(when, sizes, self.defects(columns))[0]
        if np.sum(rate < 0) > _FALLING * np.sum(np.isfinite(rate)):
            header = shown(columns.table.headers[self.size])
            raise InputError(
                f"{columns.table.name}: the readings of {header} fall, and do not grow as a "
                f"defect does. If they are what is left, as of a wall, give --thickness {header}."
            )

    def defects(self, columns: Columns) -> np.ndarray:
        return combined(*map(columns.groups, (self.unit, self.defect, self.cycle)))

    def doubt_repeats(self, columns: Columns, when: np.ndarray) -> None:
        """Two sizings at one time may be of two defects, which another column tells apart."""
        visit = combined(self.defects(columns), when)
        for column, header in columns.free().items() if visit.max() + 1 < len(visit) else ():
            labels = columns.codes(column)
            if 2 * labels.max() < len(visit) == combined(visit, labels).max() + 1:
                warnings.warn(
                    f"{columns.table.name}: rows that differ only in {shown(header)} count as "
                    "repeated sizings of one defect. If they are of several, name that column with "
                    f"--unit or --defect; to confirm, give --ignore {shown(header)}.",
                    stacklevel=2,
                )
                return

    def measure(self, columns: Columns, size_unit: str | None) -> Measure:
        return size_measure(columns, self.size, size_unit)


def find_layout(
    columns: Columns, nominal: float | str | None, dates: str | None, changes: bool
) -> Layout:
    """Restacks a wide table, and leaves out the rows that name no defect.

    Some laws need only the `changes` of a size.
    """
    lengthen(columns)
    table, readings = columns.table, find_sizes(columns, nominal, changes)
    defect, unit = columns.find(roles.DEFECT), columns.find(roles.UNIT)
    clock = columns.likeliest(roles.TIME, roles.SHOCKS)
    if defect is None and unit is None and clock is not None:
        _refuse_unnamed(columns, clock, readings)
    if readings is None:
        raise columns.doubt(roles.SIZE)
    if defect is None and unit is None:
        defect = _by_restarts(columns, clock, readings.column)
    for column in (defect, unit):
        columns.fill_down(column)
    columns.drop_incomplete([defect, unit])
    values = columns.rough(readings.column)
    if np.sum(values < 0) > _FALLING * np.sum(abs(values) > 0) and not readings.nominal:
        header = shown(table.headers[readings.column])
        warn([f"{table.name}: the readings of {header} are negative, and are taken as losses."])
        readings = readings._replace(walls=True, nominal=0.0)
    return _with_renewals(columns, Layout(readings, defect, unit), clock, dates)


def _with_renewals(
    columns: Columns, layout: Layout, clock: int | None, dates: str | None
) -> Layout:
    """After the row's sizing, "replaced" renews its defect, and "repair" its unit."""
    column, renewing = columns.likeliest(roles.ACTION), ACTION_WORDS["repair"]
    if (
        column is None
        or clock is None
        or not set() < columns.distinct(column) - ACTION_WORDS["none"] <= renewing
    ):
        return layout
    table, times = columns.table, read_times(columns, clock, dates).values
    units, defects = columns.groups(layout.unit), layout.defects(columns)
    cycles = np.zeros(len(times), int)
    for row, word in enumerate(map(label, table.columns[columns.take(column, roles.ACTION)])):
        if word in renewing:
            owner = defects if "replace" in word else units
            cycles += (owner == owner[row]) & (times > times[row])
    cycle = columns.take(table.add("renewals", list(map(str, cycles))), roles.DEFECT)
    return layout._replace(cycle=cycle)


def _refuse_unnamed(columns: Columns, clock: int, readings: Sizes | None) -> None:
    """Stop if a column with no known header tells the defects apart."""
    free = {column: header for column, header in columns.free().items() if column != clock}
    names = naming(columns, clock, free)[:1]
    if not names:
        return
    flag = f"--defect {shown(free[names[0]])}"
    others = [c for c in free if c not in names and columns.holds_values(c) and not readings]
    # Sizes are seldom whole numbers.
    sizes = [c for c in others if np.any(columns.rough(c) % 1 > 0)] or others
    ways = [f"{flag} --size {shown(free[column])}" for column in sizes[:3]] or [flag]
    raise InputError(
        f"{columns.table.name}: each row seems to be one sizing, and the column "
        f"{shown(free[names[0]])} to name its defect, but the headers do not say so. If it does, "
        f"give {' or '.join(ways)}."
    )


def _by_restarts(columns: Columns, clock: int | None, size: int) -> int | None:
    """With no names, a new defect starts wherever the clock does. None if there is only one."""
    table = columns.table
    if clock is None:
        raise columns.doubt(roles.DEFECT)
    times, alone = columns.rough(clock, None), len(columns.distinct(clock)) == len(table)
    steps = np.diff(times)
    runs = np.cumsum(np.r_[0, steps * np.sign(np.sum(np.sign(np.nan_to_num(steps)))) < 0])
    changes = np.diff(columns.rough(size, None)[np.argsort(times)])
    one_way = np.all(changes >= 0) or np.all(changes <= 0)
    if runs[-1] and np.bincount(runs).min() > 1 and np.all(steps != 0) and not (alone and one_way):
        warn(
            [
                f"{table.name}: no column names the defects, so a new one is taken to start "
                f"wherever {shown(table.headers[clock])} starts again, which makes "
                f"{runs[-1] + 1:,}. If that is wrong, add a column 'defect'."
            ]
        )
        table.layout = "a run of rows for each defect"
        return columns.take(table.add("defect", list(map(str, runs))), roles.DEFECT)
    if not alone or len(columns.free()) > 1:
        raise columns.doubt(roles.DEFECT)
    return None


def read_sizings(
    columns: Columns,
    layout: Layout,
    counts: str | None,
    rate: float | None,
    dates: str | None,
    time_unit: str | None,
    per: str | None,
) -> Sizings:
    table = columns.table
    if rate is None:
        count_column: int | None = columns.require(roles.SHOCKS)
        time_column = columns.find(roles.TIME)
    else:
        count_column, time_column = None, columns.require(roles.TIME)
    since = count_column is not None and _since_last(table.headers[count_column], counts)
    # A row with no size still adds its shocks to the next step, unless counts are running totals.
    if not since:
        columns.drop_incomplete([layout.size, count_column if rate is None else time_column])
    unit, defect = columns.groups(layout.unit), layout.defects(columns)
    if count_column is None:
        assert time_column is not None and rate is not None
        times = read_times(columns, time_column, dates, time_unit)
        with prefixed(f"{table.name}: "):
            if times.dated and not per:
                raise InputError("has dates, so say what --rate is per, as in --per year.")
            shocks = (times.values - times.values.min()) * rate * conversion(times.unit, per)
        name = per or (times.unit.name if times.unit else "unit of the times")
        source = f"expected at {rate:g} per {name}"
    else:
        order = np.argsort(defect, kind="stable")
        settled = counts is not None or bool(_TOTAL & set(words(table.headers[count_column])))
        if time_column is not None and (since or not settled):
            blank = columns.missing(time_column)
            if since:
                columns.refuse(blank, time_column, "a time", "It puts the counts in order.")
            if not blank.any():
                order = np.lexsort((read_times(columns, time_column, dates).values, defect))
        shocks = _counted(columns, count_column, defect, order, since, settled)
        source = "counted since each last sizing" if since else "counted as running totals"
    if rate is not None or time_column is None:
        layout.doubt_repeats(columns, shocks)
    sizes = layout.sizes(columns)
    layout.refuse_falling(columns, shocks, sizes)
    if not layout.readings.walls:
        columns.refuse(sizes < 0, layout.size, "a size of 0 or more", "Correct it.")
    # Sizings of a defect with no shock between them measure one size: take their mean.
    sized = sizes > 1e-100
    visit = np.full(len(sizes), -1)
    visit[sized] = combined(defect[sized], shocks[sized])
    first = np.flatnonzero(sized)[np.unique(visit[sized], return_index=True)[1]]
    repeated = np.bincount(defect[first], minlength=defect.max() + 1) > 1
    if not repeated.any():
        raise InputError(
            f"{table.name}: no defect is sized twice, above 0, with shocks in between. Add later "
            "sizings of the same defects, check --defect, or for growth from 0 give --law linear."
        )
    for unused, reason in (
        (np.isnan(sizes), f"with no value for {shown(table.headers[layout.size])}"),
        (
            sizes <= 1e-100,
            "of size 0, from which no shock can grow a defect",
        ),
        (sized & ~repeated[defect], "of defects not sized both before and after a shock"),
    ):
        table.leave_out([table.row_numbers[i] for i in np.flatnonzero(unused)], reason)
    log_size = np.bincount(visit[sized], np.log(sizes[sized])) / np.bincount(visit[sized])
    kept = repeated[defect[first]]
    rows = first[kept]
    owner = combined(defect[rows])
    units = owner if layout.unit is None else combined(unit[rows])
    return Sizings(owner, units, shocks[rows], log_size[kept], source, shocks)


def _since_last(header: str, counts: str | None) -> bool:
    name = set(words(header))
    return counts == "since" if counts else bool(name & _SINCE) and not name & _TOTAL


def _counted(
    columns: Columns, column: int, defect: np.ndarray, order: np.ndarray, since: bool, settled: bool
) -> np.ndarray:
    """Each row's running total of shocks. `order` sorts the rows by defect, then by time."""
    values = columns.numbers(column)
    opens = np.zeros(len(values), bool)
    opens[order] = np.diff(defect[order], prepend=-1) != 0
    if since:
        values[opens] = 0
    whole = (values >= 0) & (values == np.round(values))
    remedy = "Correct it; for times or cycles, give --time and --rate instead."
    columns.refuse(~whole, column, "a whole number of shocks", remedy)
    if since:
        running = np.cumsum(values[order])
        values[order] = running - running[opens[order]][defect[order]]
    elif not settled:
        change = np.diff(values[order])[~opens[order][1:]]
        # Running totals go one way, down the file or up it; counts of a period do not.
        if (np.any(change < 0) and np.any(change > 0)) or np.sum(change == 0) > 0.75 * len(
            change
        ) > 0:
            raise InputError(
                f"{columns.table.name}: the column {shown(columns.table.headers[column])} does not "
                "rise like a running total. Give --counts total if it is one, or --counts since "
                "if it counts the shocks since the defect's last sizing."
            )
    return values
