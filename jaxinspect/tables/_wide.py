"""Tables with a column for each survey or each specimen, turned into a row for each reading."""

import re
import warnings
from collections import defaultdict
from collections.abc import Collection, Iterable

import numpy as np

from jaxinspect.support import shown
from jaxinspect.tables._cells import is_summary, key, words
from jaxinspect.tables._columns import Columns
from jaxinspect.tables._dates import date_readings
from jaxinspect.tables._roles import (
    DEFECT,
    ENTRY,
    EVENT,
    EXIT,
    NOMINAL,
    SHOCKS,
    SIZE,
    THICKNESS,
    TIME,
    UNIT,
    WITH_EFFECT,
)
from jaxinspect.tables._units import is_known, split_header, unit_named
from jaxinspect.tables._values import combined

_DATES = (
    r"\d{1,4}[-/. ]\w+[-/. ]\d{2,4}(?: 00:00:00)?|[A-Za-z]{3,9} \d\d?, \d{4}",
    r"\d{4}[-/]\d\d|[A-Za-z]{3,9}[- ]\d{4}",
)
_LABELLED = re.compile(r"\d|(\b|_)\w\w?\b")
# Specimens' largest sizes are within this factor of one another.
_ALIKE = 8
_EVENT = re.compile("event|shock|failure|fail|trip|fault|transient|incident|repair|replacement")
_NUMBER = r"\d+(?:[.,]\d+)*"


def lengthen(columns: Columns) -> None:
    """Restack a wide table of sizes in place. A long one stays as it is."""
    # A flag may name a whole series, as --size depth does beside "depth 2016" and "length 2016".
    plain = {key(text) for h in columns.table.headers for text in (h, split_header(h)[0])}
    if any(
        key(name) in plain for role in (SIZE, THICKNESS) for name in columns.named.get(role, ())
    ):
        return
    numeric = {c: header for c, header in columns.free().items() if columns.holds_values(c)}
    series = _series(numeric)
    dated = [stem for stem in series if TIME.rank(stem) is not None or SHOCKS.rank(stem) == 0]
    clock = {c for role in (TIME, SHOCKS) for c in columns.candidates(role)}
    clock -= {c for members in series.values() for c in members.values()}
    rows_named = any(
        columns.named.get(r) or set(columns.candidates(r)) - set(numeric) for r in (DEFECT, UNIT)
    )
    if clock or columns.named.get(TIME) or columns.named.get(SHOCKS):
        if not rows_named:
            others = {c: h for c, h in numeric.items() if c not in clock}
            _by_specimen(columns, others, min(clock, default=columns.likeliest(TIME, SHOCKS) or 0))
    elif len(series) <= 1 and not rows_named and _times_to_sizes(columns, series, numeric):
        return
    elif series:
        _by_survey(columns, series, paired=bool(dated) and len(series) > 1)


def _series(headers: dict[int, str]) -> dict[str, dict[str, int]]:
    """Columns that differ only by a date or a number: by the rest of the header, then by that."""
    found: dict[str, dict[str, int]] = defaultdict(dict)
    spellings: dict[str, str] = {}
    for column, header in headers.items():
        dates = [date for d in _DATES if (date := re.search(d, header)) and date_readings(date[0])]
        if token := dates[0] if dates else re.search(_NUMBER, header):
            rest = re.sub(r"\(\s*\)|\[\s*\]", "", header.replace(token[0], " ", 1))
            rest = " ".join(rest.replace("_", " ").split()).strip(" =@-")
            stem = key(split_header(rest)[0] or rest).removesuffix("s")
            found[spellings.setdefault(stem, rest)][token[0]] = column
    return {stem: members for stem, members in found.items() if len(members) > 1}


def _by_survey(columns: Columns, series: dict[str, dict[str, int]], paired: bool) -> None:
    """`paired` columns, such as "date 1" and "depth 1", carry their own times."""
    tokens = list(series[max(series, key=lambda stem: len(series[stem]))])
    series = {stem: members for stem, members in series.items() if set(members) == set(tokens)}
    stacks = {stem: [members[token] for token in tokens] for stem, members in series.items()}
    if paired:
        columns.table.stack(stacks, "survey", tokens)
        return
    name, renamed = "", {}
    for stem, members in stacks.items():
        for word in words(stem):
            unit = unit_named(word)
            if word in ("shock", "shocks"):
                name = "shocks"
            elif word != "a" and unit and unit.kind in ("time", "cycles"):
                name = f"time ({unit.name})"
            else:
                continue
            stem = re.sub(rf"(?i)\b{word}\b", "", stem).strip()
        if SIZE.rank(stem) is None and THICKNESS.rank(stem) is None and len(stacks) == 1:
            unit_text = split_header(stem)[1]
            stem = _size_or_wall(columns, [stem], unit_text * is_known(unit_named(unit_text)))
        renamed[stem] = members
    if not name and tokens == [str(number) for number in range(1, len(tokens) + 1)]:
        return  # These number the surveys, and do not date them.
    columns.table.stack(renamed, name or ("date" if _are_dates(tokens) else "time"), tokens)


def _size_or_wall(columns: Columns, headers: list[str], unit: str) -> str:
    """Readings that stand beside a nominal wall are walls."""
    nominal = [
        c for c in columns.candidates(NOMINAL) if SIZE.rank(columns.table.headers[c]) is None
    ]
    walls = all(THICKNESS.rank(header) is not None for header in headers)
    unnamed = all(SIZE.rank(header) is None for header in headers)
    return ("thickness" if walls or (nominal and unnamed) else "size") + f" ({unit})" * bool(unit)


def _times_to_sizes(
    columns: Columns, series: dict[str, dict[str, int]], numeric: dict[int, str]
) -> bool:
    """A column of sizes, and one for each specimen with the times at which it reached them."""
    stem, members = next(iter(series.items()), ("", {}))
    sizes = set(columns.candidates(SIZE)) - set(members.values())
    said = TIME.rank(stem) is not None or DEFECT.rank(stem) is not None
    if not said:
        if (SIZE.rank(stem), THICKNESS.rank(stem)) != (None, None) or _are_dates(members):
            return False
        members = {h: c for c, h in _specimens(columns, numeric).items() if c not in sizes}
    if len(sizes) != 1 or len(members) < 2:
        return False
    size = sizes.pop()
    order = np.argsort(columns.numbers(size))
    if any(np.any(np.diff(columns.numbers(column)[order]) < 0) for column in members.values()):
        return False
    if not said:
        warnings.warn(
            f"{columns.table.name}: each column such as {shown(next(iter(members)))} is read as "
            f"the times at which a specimen reached the sizes of {shown(numeric.get(size))}. To "
            "confirm that, head them as in 'cycles 1' and 'cycles 2'.",
            stacklevel=2,
        )
    unit = split_header(stem)[1]
    name = stem if TIME.rank(stem) is not None else "time" + f" ({unit})" * bool(unit)
    columns.table.stack({name: list(members.values())}, "defect", list(members))
    return True


def _are_dates(tokens: Collection[str]) -> bool:
    return bool(tokens) and all(date_readings(t) or re.fullmatch(r"(19|20)\d\d", t) for t in tokens)


def naming(columns: Columns, clock: int, among: Iterable[int]) -> list[int]:
    """The columns that could name whose record a row belongs to: each name has several times."""
    times, found = columns.codes(clock), []
    steps = np.diff(columns.rough(clock))
    one_run = np.all(steps > 0) or np.all(steps < 0)
    for column in among:
        names, values = columns.codes(column), columns.rough(column)
        if not 1 < names.max() + 1 <= len(names) / 2 or columns.missing(column).any():
            continue
        # In a single run of times, whole numbers that only rise are coarse readings.
        rising = one_run and abs(np.diff(values).sum()) == abs(np.diff(values)).sum()
        whole = np.all(np.isnan(values) | (values == np.round(values)))
        if whole and not rising and combined(names, times).max() + 1 == len(names):
            found.append(column)
    # A name's rows stand together, or else it comes once in each survey.
    together = [c for c in found if np.all(np.diff(columns.codes(c)) >= 0)]
    return together or [c for c in found if np.bincount(columns.codes(c)).min() > 1]


def _specimens(columns: Columns, headers: dict[int, str]) -> dict[int, str]:
    """Without those that have another role, sum the others up or number the rows."""
    return {
        column: header
        for column, header in headers.items()
        if all(role.rank(header) is None for role in (NOMINAL, *WITH_EFFECT))
        and not is_summary(header)
        and not (columns.numbers_rows(column) and not _LABELLED.search(header.partition("(")[0]))
    }


def _by_specimen(columns: Columns, headers: dict[int, str], clock: int) -> None:
    headers = _specimens(columns, headers)
    # Beside specimens with a number or a letter, "temperature" is none.
    labelled = {c: h for c, h in headers.items() if _LABELLED.search(h.partition("(")[0])}
    headers = labelled if 2 * len(labelled) > len(headers) else headers
    stems = {" ".join(words(header.partition("(")[0])[:-1]) for header in headers.values()}
    sized = [h for h in headers.values() if (SIZE.rank(h), THICKNESS.rank(h)) != (None, None)]
    # "depth" beside "length" is two measures of one defect, and "depth A" beside "depth B" is not.
    if len(headers) < 2 or (any(len(h) > 1 for h in sized) and (len(stems) > 1 or stems == {""})):
        return
    named = {c for role in (DEFECT, UNIT) for c in columns.candidates(role)}
    units = {columns.table.unit_text(column) for column in headers}
    if named - set(headers) or (len(units) > 1 and any(len(unit) > 1 for unit in units)):
        return
    if naming(columns, clock, headers):
        return
    levels = [np.nanmax(abs(columns.rough(column)), initial=0) for column in headers]
    flat = any(len(columns.distinct(column)) == 1 < len(columns.table) for column in headers)
    if headers != labelled and (flat or max(levels) > _ALIKE * min(levels)):
        warnings.warn(
            f"{columns.table.name}: {' and '.join(map(shown, list(headers.values())[:6]))} are "
            "read as a specimen each, though their values are not alike. Leave out any that is "
            "none with --ignore, or name the one column of sizes with --size.",
            stacklevel=2,
        )
    name = _size_or_wall(columns, list(headers.values()), units.pop() if len(units) == 1 else "")
    columns.table.stack({name: list(headers)}, "defect", list(headers.values()))


def lengthen_events(columns: Columns) -> bool:
    """Restack a log with a column for each event of a unit, or for each unit. True if it was."""
    if any(
        names for role, names in columns.named.items() if role not in (UNIT, EVENT, ENTRY, EXIT)
    ):
        return False
    table, limits = columns.table, {c for role in (ENTRY, EXIT) for c in columns.candidates(role)}
    timed = {
        column: header
        for column, header in columns.free().items()
        if column not in limits and (columns.holds_values(column) or columns.missing(column).all())
    }
    stem, members = max(_series(timed).items(), key=lambda each: len(each[1]), default=("", {}))
    kinds, text = columns.marked(EVENT), split_header(stem)[1]
    name = "time" + f" ({text})" * is_known(unit_named(text))
    if any(c not in members.values() for c in columns.candidates(TIME) if c not in limits):
        return False
    if kinds and not limits and len(timed) > 1:
        table.stack({name: list(timed)}, "unit", list(timed.values()))
        return True
    if not members or _are_dates(members):
        return False
    members = dict(sorted(members.items(), key=lambda each: each[0].zfill(9)))
    times = np.array([columns.rough(column) for column in members.values()])
    numbered = list(members) == [str(number + 1) for number in range(len(members))]
    by_event = TIME.rank(stem) is not None or any(map(_EVENT.fullmatch, words(stem)))
    by_event |= not stem and bool(limits)
    if by_event and numbered and not np.any(np.diff(times, axis=0) < 0):
        if not (columns.named[UNIT] or columns.candidates(UNIT)):
            names = [c for c in columns.free() if c not in {*timed, *limits}]
            table.add(
                "unit", list(map(str, table.row_numbers)), [table.headers[c] for c in names[:1]]
            )
            for column in names[:1]:
                columns.leave(column)
        table.stack({name: list(members.values())}, "occurrence", list(members), whole=True)
        columns.leave(table.headers.index("occurrence"))
        return True
    if not by_event and len(members) == len(table.headers) and not np.any(np.diff(times) <= 0):
        table.stack({name: list(timed)}, "unit", list(timed.values()), whole=True)
        return True
    return False
