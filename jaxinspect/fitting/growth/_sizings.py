"""A table of repeated sizings: which defect, how large, and when or after how many shocks."""

import warnings
from typing import NamedTuple

import numpy as np

from jaxinspect.fitting._result import Measure, size_measure
from jaxinspect.support import InputError, checks, prefixed, shown
from jaxinspect.tables import (
    Columns,
    combined,
    conversion,
    factor,
    label,
    lengthen,
    read_times,
    roles,
    words,
)

ROLES = (roles.DEFECT, roles.SIZE, roles.SHOCKS, roles.TIME, roles.UNIT, roles.THICKNESS)
_SINCE = {"last", "previous", "between", "added", "delta"}
_TOTAL = {"total", "cumulative", "cum"}


class Sizings(NamedTuple):
    """In order of defect, then of `shocks`: the number so far, from the `source` described."""

    defect: np.ndarray
    unit: np.ndarray
    shocks: np.ndarray
    log_size: np.ndarray
    source: str


class Layout(NamedTuple):
    """Columns. With a `nominal` wall, as a column or a number, `size` is the wall that is left."""

    size: int
    defect: int | None
    unit: int | None
    nominal: int | float | None

    def sizes(self, columns: Columns) -> np.ndarray:
        """NaN where missing. A wall gives what has been lost of it."""
        values, table = columns.numbers(self.size), columns.table
        if self.nominal is None:
            return values
        columns.refuse(values < 0, self.size, "a thickness of 0 or more", "Correct it.")
        if isinstance(self.nominal, float):
            return self.nominal - values
        nominal = columns.numbers(self.nominal)
        # A report often gives the nominal wall once for each location.
        names = self.defects(columns)
        known = np.full(names.max() + 1, np.nan)
        np.fmax.at(known, names, nominal)
        nominal = np.where(np.isnan(nominal), known[names], nominal)
        columns.refuse(~(nominal > 0), self.nominal, "a thickness above 0", "Correct it.")
        ours, theirs = table.unit(self.nominal), table.unit(self.size)
        with prefixed(f"{table.name}: the nominal wall: "):
            return nominal * (factor(ours, theirs) if ours and theirs else 1) - values

    def defects(self, columns: Columns) -> np.ndarray:
        return combined(columns.groups(self.unit), columns.groups(self.defect))

    def doubt_repeats(self, columns: Columns, when: np.ndarray) -> None:
        """Two sizings at one time may be of two defects, which another column tells apart."""
        visit = combined(self.defects(columns), when)
        for column, header in columns.free().items() if visit.max() + 1 < len(visit) else ():
            labels = np.unique(
                list(map(label, columns.table.columns[column])), return_inverse=True
            )[1]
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


def find_layout(columns: Columns, nominal: float | str | None) -> Layout:
    """Restacks a wide table, and leaves out the rows that name no defect."""
    lengthen(columns)
    named, headers = columns.named, columns.table.headers
    new = columns.candidates(roles.NOMINAL)
    walls = [c for c in columns.free() if _is_wall(headers[c]) and c not in new]
    if named[roles.THICKNESS] or named[roles.SIZE]:
        size = columns.require(roles.THICKNESS if named[roles.THICKNESS] else roles.SIZE)
    elif walls and not columns.candidates(roles.SIZE):
        if len(walls) > 1:
            raise columns.doubt(roles.THICKNESS, walls)
        size = columns.take(walls[0], roles.THICKNESS)
    else:
        size = columns.require(roles.SIZE)
    wall: int | float | None = None
    if isinstance(nominal, str) and not nominal.replace(".", "", 1).isdecimal():
        wall = columns.take(columns.called(nominal, "--nominal"), roles.NOMINAL)
    elif nominal is not None:
        wall = checks.positive("--nominal", float(nominal) if isinstance(nominal, str) else nominal)
    elif named[roles.THICKNESS] or _is_wall(headers[size]):
        wall = columns.find(roles.NOMINAL)
        if wall is None:
            raise InputError(
                f"{columns.table.name}: the column {shown(headers[size])} holds the wall that is "
                "left, and a defect is what has been lost. Give the wall when new with --nominal, "
                "as a number or a column."
            )
    defect, unit = columns.find(roles.DEFECT), columns.find(roles.UNIT)
    # Beside the sizes alone, times that never repeat are those of one defect.
    alone = len(columns.free()) == 1 and len(columns.distinct(*columns.free())) == len(
        columns.table
    )
    if defect is None and unit is None and not alone:
        raise columns.doubt(roles.DEFECT)
    for column in (defect, unit):
        columns.fill_down(column)
    columns.drop_incomplete([defect, unit])
    return Layout(size, defect, unit, wall)


def _is_wall(header: str) -> bool:
    return roles.THICKNESS.rank(header) is not None and roles.SIZE.rank(header) is None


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
    if layout.nominal is None:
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
    return Sizings(owner, units, shocks[rows], log_size[kept], source)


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
