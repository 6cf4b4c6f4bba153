"""The one table reader: from a file or a data frame to its header and its rows of data."""

import os
import warnings
from bisect import bisect
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from jaxinspect.support import InputError, PathLike, prefixed, shown
from jaxinspect.tables import _grid, _layout
from jaxinspect.tables._cells import Row, as_text, is_value, key
from jaxinspect.tables._table import Table

TableLike = PathLike | Mapping[str, Any]

_MARKS = {"point": "point", ".": "point", "comma": "comma", ",": "comma"}


def read_table(
    source: TableLike,
    *,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    expected: Collection[str] | Callable[[str], bool] = (),
    keep_wide_rows: bool = False,
) -> Table:
    """Read a text file, a workbook, a data frame or a dictionary of columns, with a row at least.

    `expected` lists or recognises headers, which tells the header from a title above it and the
    data's sheet from the others. Rows of totals and the like are left out with a warning.
    """
    mark = None if decimal is None else _MARKS.get(str(decimal).lower())
    if decimal is not None and mark is None:
        raise InputError(f"--decimal must be point or comma, but is {shown(decimal)}.")
    keys = set() if callable(expected) else set(map(key, expected))
    known = expected if callable(expected) else lambda name: key(name) in keys
    if not isinstance(source, str | os.PathLike):
        grid = _grid.columns_grid(source)
        with prefixed("table: "):
            _check_count(grid.rows[1:])
        return Table(grid.name, list(map(as_text, grid.rows[0][1])), grid.rows[1:], ",", mark)
    grid = _grid.read_grid(source, sheet, encoding, known)
    with prefixed(f"{grid.name}: "):
        if not grid.rows:
            raise InputError("is empty. Check that it is the right file, and that it was saved.")
        position = _layout.header_position(grid.rows, known)
        header, rows = grid.rows[position], grid.rows[position + 1 :]
        headers = [as_text(cell) for cell in header[1]]
        has_units = _layout.has_units_row(rows)
        number, units = rows.pop(0) if has_units else (0, ())
        others, titles = _layout.other_than_data(grid.rows[:position], header, rows)
        if dropped := set().union(*others.values()):
            rows = [row for row in rows if row[0] not in dropped]
        _check_count(rows)
        too_wide = _too_wide(header, rows) if grid.separator else {}
        if too_wide and not keep_wide_rows:
            raise InputError(next(iter(too_wide.values())))
    if too_wide:
        rows = [(number, cells[: len(headers)]) for number, cells in rows]
    table = Table(grid.name, headers, rows, grid.separator, mark)
    table.too_wide, table.epoch = too_wide, grid.epoch
    table.units = {h: as_text(u) for h, u in zip(headers, units, strict=False)}
    if titles and "block" not in map(key, headers):
        starts = sorted(titles)
        blocks = [titles[starts[bisect(starts, n) - 1]] for n in table.row_numbers]
        table.add("block", blocks, ["block"])
        table.layout = "blocks of rows under titles"
    for row in _layout.named_as_totals(rows):
        warnings.warn(
            f"{grid.name}: row {row} is named like a total, but does not hold the sums or means of "
            "the rows above, so it is kept. Delete it if it is not data.",
            stacklevel=2,
        )
    others["of units"] = [number] if has_units else []
    shape = [is_value(cell) for cell in rows[0][1]]
    others["of values above the header"] = [
        number
        for number, cells in grid.rows[:position]
        if any(shape) and [is_value(cell) for cell in cells] == shape
    ]
    for reason, numbers in others.items():
        table.leave_out(numbers, reason)
    return table


def _check_count(rows: Sequence[Row]) -> None:
    if not rows:
        raise InputError("has no rows below its header. Check that it is the right table.")
    if len(rows) > _grid.MAX_ROWS:
        raise _grid.too_many_rows()


def _too_wide(header: Row, rows: Sequence[Row]) -> dict[int, str]:
    width = len(header[1])
    return {
        number: f"row {number} has {len(cells)} cells, but the header in row {header[0]} has "
        f"{width}. Name every column, and put quotes around a cell that holds the separator, such "
        "as a decimal comma."
        for number, cells in rows
        if len(cells) > width and any(cells[width:])
    }
