"""A calibration sheet as one list of readings: size, the signal's bounds, and crack."""

import re
from typing import NamedTuple

import numpy as np

from jaxinspect.fitting._result import Measure, counted, size_measure
from jaxinspect.support import InputError, shown
from jaxinspect.tables import FLAGS, Columns, combined, key, label, roles, split_header, words

ROLES = (roles.SIZE, roles.SIGNAL, roles.CRACK, roles.CENSORED, roles.FOUND, roles.COUNT)
MISSES = ("blank", "absent", "listed")
SIDES = ("below", "above")

_LOW = {"<", "<=", "≤", "left", "below", "under", "floor", "noise", "nd", "miss", "missed"}
_HIGH = {">", ">=", "≥", "right", "above", "over", "ceiling", "saturated", "saturation", "clipped"}
_EXACT = {"=", "ok", "none", "exact", "observed", "uncensored", "measured", "valid"}
_ENDS = ({"low", "lower", "min", "from"}, {"high", "upper", "max", "to"})


class Limits(NamedTuple):
    """What the user said of the device and the sheet. `floor` and `ceiling` may be infinite."""

    floor: float
    ceiling: float
    threshold: float | None
    misses: str | None
    side: str | None
    logarithmic: bool


class Readings(NamedTuple):
    """Each signal lies from `low` to `high`, which are equal where it is exact."""

    size: np.ndarray
    low: np.ndarray
    high: np.ndarray
    crack: np.ndarray
    row: np.ndarray
    measure: Measure
    signal_headers: tuple[str, ...]


def read_readings(
    columns: Columns, limits: Limits, size_unit: str | None
) -> tuple[Readings, list[str]]:
    """The readings, and cautions about them."""
    table, named = columns.table, columns.named
    # The sizes themselves may be what tells cracks apart.
    if not named[roles.SIZE] and any(roles.SIZE.rank(n) is not None for n in named[roles.CRACK]):
        named[roles.SIZE] = named[roles.CRACK]
    size_column = columns.require(roles.SIZE)
    chosen = [columns.called(name, "--signal") for name in named[roles.SIGNAL]]
    chosen = [columns.take(column, roles.SIGNAL) for column in chosen or _signal_columns(columns)]
    if all(set() < columns.distinct(column) <= set(FLAGS) for column in chosen):
        raise _hit_miss(columns, chosen[0])
    by_size = [columns.called(name, "--crack") for name in named[roles.CRACK]] == [size_column]
    crack_column = size_column if by_size else columns.find(roles.CRACK)
    columns.fill_down(None if by_size else crack_column)
    columns.drop_incomplete([size_column, crack_column])
    # Beside names of cracks, a count could as well be of readings that were averaged.
    grouped = None if crack_column is not None else _count_column(columns)
    if grouped is not None:
        columns.repeat(grouped)
    sizes = columns.sizes(size_column)
    low, high = _bounds(columns, chosen)
    low, high = _censored(columns, low, high, limits)
    low, high, cautions = _with_misses(columns, chosen[0], sizes, low, high, limits)
    # A reading at or past a limit says no more than that it reached the limit.
    under, over = high <= limits.floor, low >= limits.ceiling
    low = np.where(under, -np.inf, np.where(over, limits.ceiling, low))
    high = np.where(under, limits.floor, np.where(over, np.inf, high))
    if limits.logarithmic:
        remedy = "Give the level of the noise as --floor, or use --response linear."
        for column, values in zip(chosen, high, strict=False):
            columns.refuse(values <= 0, column, "a signal above 0", remedy)
        low[low <= 0] = -np.inf
        if re.search(r"(?<![a-z])(db|ln|log)(?![a-z])", table.headers[chosen[0]].lower()):
            cautions.append(
                f"{shown(table.headers[chosen[0]])} is already a logarithm. Convert it to "
                "amplitudes (10^(dB/20) for decibels), or use --response linear."
            )
    present = ~np.isnan(low)
    kept = present.any(axis=0)
    columns.drop(~kept, "with no signal")
    low, high, present, sizes = low[:, kept], high[:, kept], present[:, kept], sizes[kept]
    cracks = np.arange(len(sizes))
    if grouped is None:
        cracks = _cracks(columns, crack_column, sizes, cautions)
    rows = np.nonzero(present)[1]
    return Readings(
        *(sizes[rows], low[present], high[present], cracks[rows], rows),
        size_measure(columns, size_column, size_unit),
        tuple(table.headers[column] for column in chosen),
    ), cautions


def _hit_miss(columns: Columns, column: int) -> InputError:
    return InputError(
        f"{columns.table.name}: the column {shown(columns.table.headers[column])} holds finds and "
        "misses, not signals. Use `jaxinspect fit detection` for such data."
    )


def _count_column(columns: Columns) -> int | None:
    """Only a column that says so: "counts" are often what the signal is measured in."""
    headers = columns.table.headers
    found = [c for c in columns.candidates(roles.COUNT) if key(headers[c]) != "counts"]
    found = [c for c in found if not columns.table.unit_text(c) and "weight" not in key(headers[c])]
    return columns.find(roles.COUNT) if found or columns.named[roles.COUNT] else None


def _signal_columns(columns: Columns) -> list[int]:
    """One column, or repeats that differ by a last letter or number, as Test A and Test B do."""
    names = {c: words(split_header(header)[0]) for c, header in columns.free().items()}
    marks = _ENDS[0] | _ENDS[1]
    # "Reading no." and a bare "Test" number the rows; "Test A" holds readings.
    stems = {
        column: " ".join(name[:-1])
        if name[1:] and (re.fullmatch(r"\d+|.", name[-1]) or name[-1] in marks)
        else " ".join(name)
        for column, name in names.items()
        if not set(name) & set(roles.LABEL_WORDS)
        and not set(name) & set(roles.CENSORED.hints.split() + roles.STATUS.hints.split())
    }
    strong = roles.SIGNAL._replace(names=roles.SIGNAL.names[:1])
    for role in (strong._replace(hints=""), strong, roles.SIGNAL):
        if found := [column for column, stem in stems.items() if role.rank(stem) is not None]:
            break
    else:
        series = [c for c, stem in stems.items() if stem != " ".join(names[c])]
        found = [c for c in series if stems[c] == "test"] or series * (len(series) > 1)
        if not found and (finds := columns.candidates(roles.FOUND)):
            raise _hit_miss(columns, finds[0])
    if len({stems[column] for column in found}) != 1:
        raise columns.doubt(roles.SIGNAL, found)
    return found


def _bounds(columns: Columns, chosen: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """By column and row. Two columns named as a band's ends are one reading."""
    low, high = np.array([columns.bounds(column) for column in chosen]).transpose(1, 0, 2)
    names = [set(words(columns.table.headers[column])) for column in chosen]
    for first, second in ((0, 1), (1, 0)):
        if len(chosen) == 2 and names[first] & _ENDS[0] and names[second] & _ENDS[1]:
            least, most = low[first], high[second]
            columns.refuse(least > most, chosen[first], "the band's lower end", "Correct it.")
            empty = np.isnan(least) & np.isnan(most)
            least = np.where(np.isnan(least) & ~empty, -np.inf, least)
            return least[None], np.where(np.isnan(most) & ~empty, np.inf, most)[None]
    return low, high


def _censored(
    columns: Columns, low: np.ndarray, high: np.ndarray, limits: Limits
) -> tuple[np.ndarray, np.ndarray]:
    """Open the bounds of the rows that a column marks as censored."""
    signs = [
        c for c in columns.marked(roles.CENSORED) if columns.distinct(c) <= _LOW | _HIGH | _EXACT
    ]
    column = columns.find(roles.CENSORED)
    if column is None and len(signs) == 1:
        column = columns.take(signs[0], roles.CENSORED)
    if column is None:
        # A note such as "saturated" adds nothing where the limits already say so.
        limited = np.any((low < high) | (high <= limits.floor) | (low >= limits.ceiling), axis=0)
        for note in columns.marked(roles.CENSORED):
            if np.all(limited | columns.missing(note)):
                columns.leave(note)
        if limits.side is not None:
            raise columns.unclear("--side needs a column that marks rows", "--censored")
        return low, high
    table, header = columns.table, columns.table.headers[column]
    marks = np.array([label(cell) for cell in table.columns[column]])
    below, above = np.isin(marks, list(_LOW)), np.isin(marks, list(_HIGH))
    flagged = np.isin(marks, [name for name, value in FLAGS.items() if value] + ["censored"])
    plain = np.isin(marks, [*_EXACT, *FLAGS]) | columns.missing(column)
    expected = "1 or 0, or a side such as < or >"
    columns.refuse(~(below | above | flagged | plain), column, expected, "Correct it.")
    name, side = set(words(header)), limits.side
    if side is None and bool(name & _LOW) != bool(name & _HIGH):
        side = "below" if name & _LOW else "above"
    if side is None:
        # The floor and the ceiling may already say which side each marked row is on.
        open_rows = (low == high) & (low > limits.floor) & (low < limits.ceiling)
        if np.any(flagged & open_rows):
            raise InputError(
                f"{table.name}: the column {shown(header)} marks signals as censored, but not on "
                "which side. Give --side above if the true signal is at least the one written, or "
                "--side below if it is at most that."
            )
    below, above = below | flagged & (side == "below"), above | flagged & (side == "above")
    blank = np.isnan(low)
    low, high = np.where(blank & above, limits.ceiling, low), np.where(blank & below, -np.inf, high)
    columns.refuse(np.any(low == np.inf, axis=0), column, "a signal beside it", "Give --ceiling.")
    return np.where(below, -np.inf, low), np.where(above, np.inf, high)


def _with_misses(
    columns: Columns,
    signal_column: int,
    sizes: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    limits: Limits,
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Give each miss the level that its signal stayed under."""
    missed, cautions = high == -np.inf, []
    found_column = columns.find(roles.FOUND)
    if found_column is not None:
        # A miss that has a signal is a reading like any other.
        missed |= (columns.finds(found_column) == 0) & (np.isnan(high) | (high == 0))
    blank = np.isnan(high) & ~missed
    level = limits.floor
    weakest = np.min(high[~blank & ~missed], initial=np.inf)
    if level == -np.inf and limits.threshold is not None and weakest >= limits.threshold:
        level = limits.threshold
    cells = counted(int(blank.sum()), "empty signal cell")
    if limits.misses is None and blank.any() and not blank.all() and found_column is None:
        # Misses lie among the small sizes, and a sheet that writes them out has no need of blanks.
        size = np.broadcast_to(sizes, blank.shape)
        written = missed.any() or np.any((high <= level) | (low == -np.inf))
        if level > -np.inf and not written and np.median(size[blank]) < np.median(size[~blank]):
            missed |= blank
            cautions.append(
                f"the {cells} count as misses, with a signal under {level:g}. If those cracks were "
                "never tested, give --misses listed; to confirm, give --misses blank."
            )
        else:
            cautions.append(
                f"left out {cells}. If an empty cell is a miss, this flatters the device: give "
                "--misses blank and --floor. To confirm that it is not, give --misses listed."
            )
    elif limits.misses == "blank":
        missed |= blank
    if level == -np.inf:
        remedy = "Give the level that a miss stays under as --floor."
        columns.refuse(missed.any(axis=0), signal_column, "a signal, or a floor", remedy)
    return np.where(missed, -np.inf, low), np.where(missed, level, high), cautions


def _cracks(
    columns: Columns, column: int | None, sizes: np.ndarray, cautions: list[str]
) -> np.ndarray:
    """Which rows read the same crack. One name with two sizes is two cracks."""
    by_size = combined(sizes)
    repeats = np.bincount(by_size)
    if column is not None:
        header = columns.table.headers[column]
        cracks = combined(columns.groups(column), sizes)
        named = columns.named[roles.CRACK] or roles.CRACK.rank(header) == 0
        if not named and repeats.min() > 1 and cracks.max() + 1 == len(sizes):
            cautions.append(
                f"every size is in several rows, but {shown(header)} makes each row a separate "
                "crack. If rows repeat a crack, the bounds are too narrow: name the column that "
                "tells cracks apart with --crack."
            )
        return cracks
    if repeats.max() == 1:
        return by_size
    if np.mean(repeats > 1) >= 0.9:
        cautions.append(
            "no column names the cracks and nearly every size repeats, so rows of one size count "
            "as readings of one crack. If they are separate cracks, name a column that tells them "
            "apart with --crack."
        )
        return by_size
    cautions.append(
        "some sizes repeat and no column names the cracks, so each row counts as a separate "
        "crack. If rows repeat a crack, name the column that tells cracks apart with --crack; that "
        "may be the column of sizes."
    )
    return np.arange(len(sizes))
