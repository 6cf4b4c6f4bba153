"""A table of hits and misses as finds out of trials, at each size."""

import re
from typing import NamedTuple

import numpy as np

from jaxinspect.fitting._result import Measure, size_measure, warn
from jaxinspect.support import InputError, shown
from jaxinspect.tables import FLAGS, Columns, combined, label, roles

ROLES = (roles.SIZE, roles.FOUND, roles.TRIALS, roles.COUNT, roles.CRACK)
# Inspectors saw the same cracks if this share of the rows has a twin under another.
_CROSSED = 0.8
_OUT_OF = re.compile(r"(\d{1,9}) ?(?:/|of|out of) ?(\d{1,9})")


class Trials(NamedTuple):
    """A row for each crack, or each group of cracks of one size.

    Rows are `tallies` if they were formed by outcome, so that none mixes finds and misses. With
    `repeats`, a row's trials are looks at one crack. `rows` has the size, the share of finds and
    the crack of each row of the table.
    """

    size: np.ndarray
    finds: np.ndarray
    trials: np.ndarray
    measure: Measure
    tallies: bool
    repeats: bool
    rows: tuple[np.ndarray, np.ndarray, np.ndarray]


def read_trials(columns: Columns, size_unit: str | None) -> Trials:
    size_column = columns.require(roles.SIZE)
    chosen = [columns.take(column, roles.FOUND) for column in _found_columns(columns)]
    crack_column = columns.find(roles.CRACK)
    columns.fill_down(crack_column)
    columns.drop_incomplete([size_column])
    if len(chosen) == 1:
        _ticks(columns, chosen[0])
    blank = np.all([columns.missing(column) for column in chosen], axis=0)
    header = shown(columns.table.headers[chosen[0]])
    columns.drop(blank, f"with no value for {header}; if those are misses, write 0 there")
    sizes = columns.numbers(size_column)
    columns.refuse(sizes < 0, size_column, "a size of 0 or more", "Correct it.")
    finds, trials, tallies = _counts(columns, chosen)
    named = crack_column is not None and not columns.missing(crack_column).any()
    if named:
        crack = combined(columns.groups(crack_column), sizes)
    else:
        crack = _unnamed(columns, sizes) if trials.max() == 1 else np.arange(len(sizes))
    first = np.unique(crack, return_index=True)[1]
    repeats = len(chosen) > 1 or (len(first) < len(sizes) and trials.max() == 1)
    rows = sizes, finds / np.where(trials > 0, trials, np.nan), crack
    finds, trials = np.bincount(crack, finds), np.bincount(crack, trials)
    kept = trials > 0
    measure = size_measure(columns, size_column, size_unit)
    return Trials(sizes[first][kept], finds[kept], trials[kept], measure, tallies, repeats, rows)


def _unnamed(columns: Columns, sizes: np.ndarray) -> np.ndarray:
    """Each row's crack. Rows are looks at one if a column names it, or the inspectors of it."""
    size, table = combined(sizes), columns.table
    for column, header in columns.free().items():
        labels = columns.codes(column)
        pairs = combined(labels, size)
        if not 1 < labels.max() + 1 <= len(size) * 2 / 3 or columns.missing(column).any():
            continue
        # The second crack of a size that one inspector sees is the second that the others see.
        order = np.argsort(pairs, kind="stable")
        turn = np.empty(len(size), int)
        turn[order] = np.arange(len(size)) - np.searchsorted(pairs[order], pairs[order])
        cracks, role, taken = combined(size, turn), "inspector", "rows of one size that differ in"
        if pairs.max() == labels.max() and not columns.holds_values(column):
            cracks, role, taken = labels, "crack", "rows that agree in"
        elif np.mean(np.bincount(cracks)[cracks] > 1) < _CROSSED:
            continue
        warn(
            [
                f"{table.name}: no header names the cracks, so {taken} {shown(header)} count as "
                f"looks at one crack, which makes {cracks.max() + 1:,} cracks. If each row is a "
                f"crack of its own, give --ignore {shown(header)}."
            ]
        )
        columns.used[header] = role
        return cracks
    return np.arange(len(size))


def _ticks(columns: Columns, column: int) -> None:
    """A column that has one mark and empty cells ticks off the finds."""
    table, marks, blank = columns.table, columns.distinct(column), columns.missing(column)
    of_finds = roles.FOUND.rank(table.headers[column]) in (0, 2)
    if of_finds and blank.any() and len(marks) == 1 and (marks == {"x"} or FLAGS.get(min(marks))):
        table.columns[column] = np.where(blank, "no", "yes").tolist()
        header = shown(table.headers[column])
        warn([f"{table.name}: {header} marks only finds, so its empty cells count as misses."])


def _found_columns(columns: Columns) -> list[int]:
    """Those named; or else the columns of hits and misses, such as one for each inspector."""
    if names := columns.named[roles.FOUND]:
        return [columns.called(name, "--found") for name in names]
    found = columns.candidates(roles.FOUND)
    found = found or [c for c in columns.free() if set() < columns.distinct(c) <= set(FLAGS)]
    stems = {re.sub(r"[\W_]*(\d+|\b\w)$", "", columns.table.headers[c]) for c in found}
    if len(stems) > 1 and len(found) > 2:
        each = " ".join(f"--found {shown(columns.table.headers[c])}" for c in found)
        raise InputError(f"{columns.doubt(roles.FOUND, found)} If each is one look, give {each}.")
    if len(stems) != 1:
        raise columns.doubt(roles.FOUND, found)
    return found


def _counts(columns: Columns, chosen: list[int]) -> tuple[np.ndarray, np.ndarray, bool]:
    """Each row's finds and trials, and whether the rows are tallies."""
    table, column = columns.table, chosen[0]
    if len(chosen) > 1:
        each = np.array([columns.finds(column) for column in chosen])
        return np.nansum(each, axis=0), np.sum(~np.isnan(each), axis=0).astype(float), False
    cells = columns.distinct(column)
    if any(map(_OUT_OF.fullmatch, cells)):
        pairs = [_OUT_OF.fullmatch(label(cell)) for cell in table.columns[column]]
        finds, trials = np.array([pair.groups() if pair else (1, 0) for pair in pairs], float).T
        columns.refuse(finds > trials, column, "finds out of trials, such as 3/5", "Correct it.")
        return finds, trials, False
    of_misses = roles.FOUND.rank(table.headers[column]) == 1
    misses = [c for c, header in columns.free().items() if roles.FOUND.rank(header) == 1]
    if len(misses) == 1 and not of_misses and columns.holds_values(misses[0]):
        finds = columns.counts(column)
        for redundant in columns.candidates(roles.TRIALS):
            columns.leave(redundant)
        return finds, finds + columns.counts(columns.take(misses[0], roles.FOUND)), False
    is_flag = cells <= set(FLAGS)
    total = None if columns.named[roles.COUNT] else columns.find(roles.TRIALS)
    if total is None:
        weight = columns.find(roles.COUNT) if is_flag else None
        if not is_flag and all(cell.isdecimal() for cell in cells):
            problem = f"{shown(table.headers[column])} counts finds, so it needs the trials too"
            raise columns.unclear(problem, "--trials")
        trials = np.ones(len(table)) if weight is None else columns.counts(weight)
        return columns.finds(column) * trials, trials, weight is not None
    trials = columns.counts(total)
    if is_flag and not cells <= {"0", "1"}:
        return columns.finds(column) * trials, trials, True
    plain = columns.named[roles.TRIALS] or roles.TRIALS.rank(table.headers[total]) != 1
    if is_flag and not plain and trials.max() > 1:
        header = shown(table.headers[total])
        raise InputError(
            f"{table.name}: beside {header}, a 1 could be one find or all. Give --trials {header} "
            f"if it is one, or --count {header} if each row stands for that many alike."
        )
    counts = columns.counts(column)
    columns.refuse(counts > trials, column, "no more than the row's trials", "Correct it.")
    return trials - counts if of_misses else counts, trials, False
