"""A text file, a workbook or columns in memory, as rows of cells with the user's row numbers."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any, NamedTuple

from jaxinspect.support import (
    InputError,
    PathLike,
    decode,
    detect_encoding,
    prefixed,
    read_bytes,
    shown,
)
from jaxinspect.tables._cells import Row, as_cell, duration, is_value, key, readings
from jaxinspect.tables._dates import date_readings
from jaxinspect.tables._workbook import Workbook

MAX_ROWS = 1_000_000
MAX_CELLS = 20_000_000
MAX_BYTES = 250_000_000
# The header is looked for among this many rows at the top.
TOP_ROWS = 100


class Grid(NamedTuple):
    """The rows that are not empty. `separator` is "" for cells that were never one text."""

    name: str
    rows: list[Row]
    separator: str = ""
    epoch: int = 0


def too_many_rows() -> InputError:
    return InputError(
        f"has more than the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells. Split the table, "
        "or remove the columns and rows that are not needed."
    )


def read_grid(
    path: PathLike, sheet: str | int | None, encoding: str | None, known: Callable[[str], bool]
) -> Grid:
    data = read_bytes(path, MAX_BYTES)
    with prefixed(f"{path}: "):
        if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            return _workbook(str(path), data, sheet, known)
        if sheet is not None:
            raise InputError("is a text file, which has no sheets. Leave --sheet out.")
        text = decode(data, encoding).replace("\0", "").rstrip("\x1a")
        if len(re.findall(r"[\x01-\x08\x0e-\x19]", text[:4000])) > 3:
            raise InputError("is neither text nor a workbook. Save the table as CSV or xlsx.")
        grid = _delimited(str(path), text)
    if encoding is None and not (guess := detect_encoding(data)).startswith("utf"):
        example = next((c for _, row in grid.rows for c in row if not str(c).isascii()), "")
        warnings.warn(
            f"{path}: is not Unicode, and was read as {guess}, which gives {shown(example)}. "
            "If that is wrong, name the code page with --encoding.",
            stacklevel=2,
        )
    return grid


def columns_grid(columns: Any) -> Grid:
    """From a dictionary of columns, a data frame or a series. The first row of values is row 1."""
    try:
        if hasattr(columns, "to_frame"):
            columns = columns.to_frame(getattr(columns, "name", None) or "value")
        if hasattr(columns, "reset_index"):
            columns = _with_index(columns)
        names = [" ".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in columns]
        values = [list(islice(column, MAX_ROWS + 1)) for _, column in columns.items()]
        rows = enumerate(zip(*values, strict=True), 1)
        cells = [(number, tuple(map(as_cell, row))) for number, row in rows]
    except (AttributeError, OverflowError, TypeError, ValueError):
        raise InputError(
            "table must be the path of a CSV, TSV or xlsx file, a data frame, or a dictionary of "
            f"columns of one length ({MAX_ROWS:,} at most), but is {shown(columns)}."
        ) from None
    return Grid("table", [(0, tuple(names)), *cells])


def _with_index(frame: Any) -> Any:
    """An index that has a name, or holds times, is a column like the others."""
    if any(name is not None and name not in frame for name in frame.index.names):
        return frame.reset_index(allow_duplicates=True)
    if getattr(frame.index.dtype, "kind", "") in ("m", "M") and frame.index.name is None:
        return frame.reset_index(names="time", allow_duplicates=True)
    return frame


def _filled(rows: Iterable[Row]) -> list[Row]:
    kept, cells = [], 0
    for row in rows:
        if row[1].count("") < len(row[1]):
            kept.append(row)
            cells += len(row[1])
            if len(kept) > MAX_ROWS + TOP_ROWS or cells > MAX_CELLS:
                raise too_many_rows()
    return kept


def _delimited(name: str, text: str) -> Grid:
    # Emptied lines keep their place, so that row numbers stay the user's.
    if "```" in text:
        text = re.sub(r"(?m)^```\w*$", "", text)
    if declared := re.match(r'\s*"?sep=(.)"?[,;\t]*(?=\n)', text, re.IGNORECASE):
        separator, text = declared[1], text[declared.end() :]
    elif gap := _gap(text[:200_000]):
        rows = enumerate((_spaced(line, gap) for line in text.split("\n")), 1)
        return Grid(name, _filled(rows), " ")
    else:
        separator = max("\t;,|", key=lambda choice: _regularity(text[:200_000], choice))
    return Grid(name, _filled(_records(text, separator)), separator)


def _spaced(line: str, gap: int) -> tuple[str, ...]:
    """Split at so many spaces or more. Quotes hold a cell together, as does a unit's bracket."""
    inner = r"\S+(?: \S+)*" if gap > 1 else r"\S+(?: [(\[][^)\]]*[)\]])?"
    return tuple(cell.strip('"') for cell in re.findall(rf'"[^"]*"|{inner}', line.lstrip("# ")))


def _gap(text: str) -> int:
    """The spaces that split a row of names as they split the values, if nothing else splits it."""
    lines = [line.strip() for line in text.split("\n")[: 3 * TOP_ROWS] if line.strip()]
    for gap in (2, 1):
        rows = [(line, _spaced(line, gap)) for line in lines]
        # A date or a duration has spaces of its own.
        valued = [
            len(cells)
            for line, cells in rows
            if any(map(is_value, cells)) and not (date_readings(line) or duration(line))
            if not re.search(r"[;|]|\D,|,\D", line) and not readings(line)
        ]
        width, count = max(Counter(valued).items(), key=lambda pair: pair[1], default=(0, 0))
        heads = (line for line, cells in rows if len(cells) == width and not is_value(cells[0]))
        if width > 1 and 2 * count >= len(rows) and not re.search("[,;|\t]", next(heads, ",")):
            return gap
    return 0


def _regularity(text: str, separator: str) -> tuple[bool, float]:
    """Whether the separator splits a row of names as it splits the rest, and how evenly."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        rows = list(islice((row for row in reader if "".join(row).strip()), 3 * TOP_ROWS))
    except csv.Error:
        return False, 0.0
    widths = Counter(len(row) for row in rows if len(row) > 1)
    if not widths:
        return False, 0.0
    named = {len(row) for row in rows if len(row) > 1 and not is_value(row[0].strip())}
    if separator == "," and all(readings(",".join(row)) for row in rows if len(row) > 1):
        return False, -1.0  # One column of numbers with decimal commas.
    whole = sum(not re.search(r"[;\t]", "".join(row)) for row in rows if len(row) > 1)
    return bool(named) and 2 * widths.total() >= len(rows), whole / len(rows)


def _records(text: str, separator: str) -> Iterator[Row]:
    # Spaces after a closing quote are harmless, but a strict reader stops at them.
    if '" ' in text:
        quoted = rf'(?m)((?:^|{re.escape(separator)}) *+"(?:[^"]++|"")*+") *'
        text = re.sub(quoted, r"\1", text)
    lines = (line[0] for line in re.finditer(r".*\n|.+", text))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    number = 0
    try:
        for number, row in enumerate(reader, 1):
            yield number, tuple(map(str.strip, row))
    except csv.Error as error:
        raise InputError(
            f"row {number + 1} cannot be split into cells ({error}). Check that each quotation "
            "mark there is closed."
        ) from None


def _workbook(
    name: str, data: bytes, sheet: str | int | None, known: Callable[[str], bool]
) -> Grid:
    book = Workbook(data)
    if sheet is not None:
        chosen = [title for title in book.titles if title == sheet]
        chosen = chosen or [title for title in book.titles if key(title) == key(str(sheet))]
        chosen = chosen or [t for n, t in enumerate(book.titles, 1) if str(n) == str(sheet)]
    elif len(book.visible) == 1:
        chosen = book.visible
    else:
        tops = {t: _filled(islice(book.rows(t), TOP_ROWS)) for t in book.visible}
        cells = {title: [c for _, row in top for c in row] for title, top in tops.items()}
        chosen = [title for title in tops if len(tops[title]) > 1]
        chosen = [title for title in chosen if any(map(is_value, cells[title]))] or chosen
        chosen = [title for title in chosen if any(known(str(c)) for c in cells[title])] or chosen
    if len(chosen) != 1:
        problem = "has no single sheet of data" if sheet is None else f"has no sheet {sheet!r}"
        raise InputError(
            f"{problem}. Its sheets are {', '.join(map(repr, book.titles))}; choose one with "
            "--sheet."
        )
    title = chosen[0]
    label = name if len(book.titles) == 1 else f"{name}, sheet {title!r}"
    rows, (hidden, epoch) = _filled(book.rows(title)), book.settings(title)
    if unseen := [number for number, _ in rows if number in hidden]:
        warnings.warn(
            f"{label}: {len(unseen):,} rows are hidden or filtered out, from row {unseen[0]} on, "
            "and are read like the others. If they should not count, copy the visible rows to a "
            "new sheet.",
            stacklevel=2,
        )
    return Grid(label, rows, epoch=epoch)
