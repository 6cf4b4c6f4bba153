"""How a table was read, and whether a column that is left could have changed the answer."""

import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from jaxinspect.support import InputError, shown
from jaxinspect.tables import _roles as roles
from jaxinspect.tables._cells import FLAGS, is_summary
from jaxinspect.tables._columns import Columns
from jaxinspect.tables._roles import Role, is_label
from jaxinspect.tables._table import Table
from jaxinspect.tables._units import split_header, unheeded
from jaxinspect.tables._values import combined

# A column that bears on nothing is still warned of this often.
_LEVEL = 0.01
_MOST_GROUPS, _MOST_LISTED = 30, 12
# Two columns that are correlated so closely say the same, perhaps in other units.
_SAME = 0.9995
# One more of a series is correlated with the others by this much, and within this factor of them.
_LIKE, _NEAR = 0.5, 4
_NOTHING = {"0", "none", "nil", "no action", "no repair"}


class Response(NamedTuple):
    """By row: what a fit takes to be alike throughout, and whose it is. NaN where it has none."""

    values: np.ndarray
    owners: np.ndarray | None = None


def residuals(x: np.ndarray, y: np.ndarray, owners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By row: the slope of its owner's own line through x and y, and how far it lies off that."""
    known = np.isfinite(x + y)

    def mean(values: np.ndarray) -> np.ndarray:
        return (np.bincount(owners, np.where(known, values, 0)) / np.bincount(owners, known))[
            owners
        ]

    with np.errstate(all="ignore"):
        x, y = x - mean(x), y - mean(y)
        slope = mean(x * y) / mean(x * x)
        return slope, y - slope * x


def account(
    columns: Columns, *harmless: Role, responses: Callable[[], Sequence[Response]] = tuple
) -> dict[str, Any]:
    """The reading of the table, as `reading_of` gives it.

    It stops or warns at each column left that could change the answer, unless that is to be
    ignored or its role is `harmless` to this reader.
    """
    table, doubts, responses = columns.table, [], cache(responses)
    for column, header in columns.free().items():
        if header in columns.chosen_by or not (cells := columns.distinct(column)):
            continue
        values = {str(FLAGS.get(cell, cell)) for cell in cells}
        varies = len(values) > 1 or bool(columns.missing(column).any())
        _refuse_effect(columns, column, values, varies, harmless)
        # One that only pairs the rows may still split them into groups that differ.
        doubt = (
            "" if header in columns.used else _by_meaning(columns, column, values, varies, harmless)
        )
        if doubt := doubt or (_by_effect(columns, column, responses) if varies else ""):
            ignore = f"If it does not matter, give --ignore {shown(header)}."
            doubts.append(f"the column {shown(header)} {doubt} {ignore}")
    for column, header in enumerate(table.headers):
        if header in columns.taken and (strange := unheeded(text := table.unit_text(column))):
            doubts.append(
                f"in the unit {shown(text)}, {shown(strange)} is taken as a remark. If it changes "
                "the unit, convert the column; if not, take it out."
            )
    for doubt in doubts:
        warnings.warn(f"{table.name}: {doubt}", stacklevel=3)
    used = dict.fromkeys(columns.chosen_by, "where") | columns.used
    measured = [header for header, role in columns.taken.items() if role.kinds]
    return reading_of(table, columns.headers, used, measured, doubts)


def reading_of(
    table: Table,
    headers: Sequence[str],
    used: Mapping[str, str],
    measured: Sequence[str],
    doubts: Sequence[str] = (),
) -> dict[str, Any]:
    """The columns "used", each with its role, and those "left"; "units", "layout" and "doubts"."""
    units: dict[str, str | None] = {}
    for header in measured:
        unit = table.unit(table.headers.index(header))
        name = "dates" if header in table.dated else unit.name if unit else None
        units |= dict.fromkeys(table.sources.get(header, [header]), name)
    left = [header for header in headers if header not in used]
    return {
        "used": dict(used),
        "left": left,
        "units": units,
        "layout": table.layout,
        "doubts": list(doubts),
    }


def reading_lines(reading: Mapping[str, Any] | None, doubts: bool = False) -> list[str]:
    """It in sentences. The `doubts` were warned of, so only a page needs them."""

    def listed(names: list[str]) -> str:
        more = len(names) - _MOST_LISTED
        return ", ".join(names[:_MOST_LISTED]) + f" and {more:,} more" * (more > 0)

    if reading is None:
        return []
    used = [h if h == role else f"{h} as {role}" for h, role in reading["used"].items()]
    units = [
        f"{h} {'as' if u == 'dates' else 'in'} {u or 'no stated unit'}"
        for h, u in reading["units"].items()
    ]
    return [
        f"Columns used: {listed(used)}. Left: {listed(reading['left']) or 'none'}.",
        f"Read as {reading['layout']}{f', with {listed(units)}' if units else ''}.",
        *(f"Caution: {doubt}" for doubt in reading["doubts"] if doubts),
    ]


def _refuse_effect(
    columns: Columns, column: int, values: set[str], varies: bool, harmless: Sequence[Role]
) -> None:
    header = columns.table.headers[column]
    for role in roles.WITH_EFFECT:
        neutral = values <= {role.neutral} if role.neutral else not varies
        if role in harmless or role.rank(header) is None or neutral:
            continue
        # A weight in kilograms is no count.
        weighed = role.neutral == "1" and split_header(header)[1]
        if role.numeric and (weighed or not columns.holds_values(column)):
            continue
        usable = role in columns.named and role not in columns.taken.values()
        remedy = f"If so, give {role.flag} {shown(header)}." if usable else role.remedy
        raise InputError(
            f"{columns.table.name}: the column {shown(header)} {role.effect}, it seems, and is "
            f"not used. {remedy} If it does not matter, give --ignore {shown(header)}."
        )


def _by_meaning(
    columns: Columns, column: int, values: set[str], varies: bool, harmless: Sequence[Role]
) -> str:
    """What its header or its cells say that it holds, if that matters."""
    table, header = columns.table, columns.table.headers[column]
    cells = columns.distinct(column)
    said = cells | set(re.findall("[a-z]+", " ".join(cells - _NOTHING)))
    if roles.DATE_PART.rank(header) is not None and table.dated & set(columns.taken):
        return ""
    for role in (*roles.WITH_DOUBT, *roles.WITH_EFFECT):
        # A method is told by a whole cell, and a repair by any word of a remark.
        marked = set(role.marks.split()) & (said if role.neutral else cells)
        headed = role in roles.WITH_DOUBT and role.rank(header) is not None
        headed &= not role.numeric or columns.holds_values(column)
        headed &= role != roles.DATE_PART or roles.TIME in columns.taken.values()
        matters = not values <= _NOTHING if role.neutral else varies
        if (marked or headed) and matters and role not in harmless:
            usable = any(role.flag == other.flag for other in columns.named)
            remedy = f"To use it, give {role.flag} {shown(header)}." if usable else role.remedy
            return f"{role.effect}, it seems, but is not used: all rows count alike. {remedy}"
    if not varies or (roles.ENTRY in harmless and roles.ENTRY.rank(header) is not None):
        return ""
    if rival := _as_rival(columns, column):
        return rival
    if values == {"0", "1"} or values in ({"1"}, {"x"}, {"*"}):
        return "flags some rows, it seems, but is not used: all rows count alike."
    whole = all(cell.isdecimal() and len(cell) < 5 for cell in cells) and not table.unit(column)
    # A named crack is one crack, and a log of events has its own doubts about counts.
    settled = {roles.COUNT, roles.TRIALS, roles.CRACK}.intersection(columns.taken.values())
    tallied = roles.COUNT in columns.named and roles.EVENT not in columns.named and not settled
    known = any(role.rank(header) is not None for role in (roles.DEFECT, roles.UNIT, roles.TIME))
    if whole and tallied and not (known or is_label(header) or columns.numbers_rows(column)):
        return f"holds whole numbers. If they count rows alike, give --count {shown(header)}."
    return ""


def _as_rival(columns: Columns, column: int) -> str:
    """Whether it could fill a role that no flag settled, and would give other values there."""
    table, header = columns.table, columns.table.headers[column]
    for role in dict.fromkeys(columns.taken.values()):
        own = [table.headers.index(h) for h, each in columns.taken.items() if each == role]
        measures = role.kinds or role.neutral or role in (roles.SIGNAL, roles.EVENT)
        if columns.named.get(role) or not measures or is_summary(header) or is_label(header):
            continue
        sources = [s for c in own for s in table.sources.get(table.headers[c], [table.headers[c]])]
        if not sources or columns.holds_values(column) != columns.holds_values(own[0]):
            continue
        if role in (roles.SIZE, roles.THICKNESS, roles.SIGNAL, roles.FOUND) and len(sources) > 1:
            if not _is_like(columns, column, own[0]):
                continue
            if len(own) == 1:
                return f"is like {shown(sources[0])} and the rest, but is not used. Head it alike."
            flags = " ".join(f"{role.flag} {shown(name)}" for name in (*sources, header))
            raise InputError(
                f"{table.name}: the column {shown(header)} is like {shown(sources[0])} and the "
                f"rest, but is not headed as they are. If it is one of them, give {flags}; if "
                f"not, give --ignore {shown(header)}."
            )
        if role.rank(header) is not None and not _says_the_same(columns, column, own[0]):
            return (
                f"could hold {role.meaning} too, but {shown(sources[0])} is used. If it is the "
                f"right one, give {role.flag} {shown(header)}."
            )
    return ""


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    both = ~np.isnan(first + second)
    if both.sum() < 3 or not np.ptp(first[both]) or not np.ptp(second[both]):
        return 0.0
    return float(
        np.corrcoef(*(each[both] / abs(each[both]).max() for each in (first, second)))[0, 1]
    )


def _says_the_same(columns: Columns, column: int, used: int) -> bool:
    if columns.holds_values(used):
        return abs(_correlation(columns.rough(column), columns.rough(used))) > _SAME
    return bool(np.array_equal(columns.codes(column), columns.codes(used)))


def _is_like(columns: Columns, column: int, used: int) -> bool:
    if columns.distinct(used) <= set(FLAGS):
        agree = np.mean(columns.codes(column) == columns.codes(used))
        return columns.distinct(column) <= columns.distinct(used) and max(agree, 1 - agree) > 0.7
    ours, theirs = columns.rough(column), columns.rough(used)
    if columns.numbers_rows(column) or _correlation(ours, theirs) < _LIKE:
        return False
    levels = np.nanmean(abs(ours)), np.nanmean(abs(theirs))
    return max(levels) < _NEAR * min(levels)


def _by_effect(columns: Columns, column: int, responses: Callable[[], Sequence[Response]]) -> str:
    """Whether it splits the rows into groups that differ, by an analysis of variance."""
    found: Sequence[Response] = ()
    # Data that cannot be fitted are for the fit itself to refuse.
    with suppress(InputError):
        found = responses() if len(columns.distinct(column)) <= _MOST_GROUPS else ()
    header = columns.table.headers[column]
    for response in found:
        labels = columns.codes(column)
        if _p_value(labels, *response) < _LEVEL:
            first = columns.table.text(int(columns.missing(column).argmin()), column)
            return (
                "splits the rows into groups that differ, so one fit to them all may suit none. "
                f"Fit each apart, as with --where {shown(f'{header}={first}')}."
            )
    return ""


def _p_value(labels: np.ndarray, values: np.ndarray, owners: np.ndarray | None) -> float:
    from scipy import special

    kept = np.isfinite(values)
    if kept.sum() < 4:
        return 1.0
    owners = np.arange(kept.sum()) if owners is None else combined(owners[kept])
    labels, values = labels[kept], values[kept] / (abs(values[kept]).max() or 1)
    means, spent = np.bincount(owners, values) / np.bincount(owners), 1
    if combined(owners, labels).max() == owners.max():
        # An owner's rows are not independent, so it counts once.
        labels, values = labels[np.unique(owners, return_index=True)[1]], means
    else:
        values, spent = values - means[owners], len(means)
    labels = combined(labels)
    groups, fitted = labels.max() + 1, (np.bincount(labels, values) / np.bincount(labels))[labels]
    within, freedom = np.sum((values - fitted) ** 2), len(values) - spent - groups + 1
    between = np.sum((fitted - values.mean()) ** 2)
    if not 1 < groups <= len(values) / 2 or freedom < 1 or between < 1e-12:
        return 1.0
    return float(
        special.fdtrc(groups - 1, freedom, between * freedom / (groups - 1) / (within + 1e-30))
    )
