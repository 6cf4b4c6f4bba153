"""Reading whole columns as arrays, and dropping the rows that cannot be used."""

import re
import warnings
from collections.abc import Iterable

import numpy as np

from jaxinspect.support import InputError, shown
from jaxinspect.tables import _grid
from jaxinspect.tables._cells import (
    FLAGS,
    Cell,
    as_text,
    is_fault,
    is_missing,
    is_value,
    label,
    readings,
)
from jaxinspect.tables._dates import date_readings
from jaxinspect.tables._roles import FOUND
from jaxinspect.tables._table import Table

_BELOW = re.compile(r"(?:[<≤＜]=?|below |under |less than )\s*(.+)", re.IGNORECASE)
_ABOVE = re.compile(r"(?:[>≥＞]=?|above |over |more than )\s*(.+)|(.+?) ?\+", re.IGNORECASE)
_BAND = re.compile(r"[(\[]?(.*?[\d.])\s*(?:[-–—~]|to|\.\.+)\s*([-−]?[\d.].*?)[)\]]?")
_MISS = re.compile(
    r"n\.?/?d\.?|ndd|nri|bdl|miss(ed)?|none|no (signal|indication)|not (detected|found|seen)"
    r"|undetected|(<|below) ?(lod|dl|noise|floor|threshold)",
    re.IGNORECASE,
)
_TELLING = {"hit", "miss", "found", "missed", "detected", "not found", "not detected", "undetected"}
# Columns are compared on so many rows.
_SAMPLED = 5000


class Values:
    """A column is known by its index. Dropping rows shortens them all, so read after dropping."""

    table: Table

    def refuse(self, wrong: np.ndarray, column: int, expected: str, remedy: str) -> None:
        """Stop at the first row where `wrong` holds."""
        if wrong.any():
            index = int(wrong.argmax())
            found = shown(self.table.text(index, column))
            raise self.table.error(
                index, column, f"expected {expected}, but found {found}. {remedy}"
            )

    def drop(self, unwanted: np.ndarray, reason: str) -> None:
        """Leave out, and report, some rows. `reason` follows the word "rows"."""
        table = self.table
        if unwanted.all():
            raise InputError(
                f"{table.name}: has only rows {reason}. Check the table and the flags."
            )
        if unwanted.any():
            table.leave_out([table.row_numbers[i] for i in np.flatnonzero(unwanted)], reason)
            table.keep(np.flatnonzero(~unwanted).tolist())

    def drop_incomplete(self, columns: Iterable[int | None]) -> None:
        """Leave out, and report, the rows with no value in one of these columns."""
        for column in columns:
            if column is not None:
                header = shown(self.table.headers[column])
                self.drop(self.missing(column), f"with no value for {header}")

    def fill_down(self, column: int | None) -> None:
        """Where each name stands once, at the head of its rows, give it to the rows below."""
        if column is None:
            return
        cells = list(self.table.columns[column])
        names = [cell for cell in cells if cell != ""]
        if cells[0] != "" and len(set(names)) == len(names) <= len(cells) * 2 / 3:
            for index in range(1, len(cells)):
                cells[index] = cells[index - 1] if cells[index] == "" else cells[index]
            self.table.columns[column] = cells
            warnings.warn(
                f"{self.table.name}: each empty cell of {shown(self.table.headers[column])} takes "
                "the name above it. If that is wrong, name every row.",
                stacklevel=2,
            )

    def repeat(self, column: int) -> None:
        """Write each row out as often as this column says."""
        counts = self.counts(column)
        if not 0 < counts.sum() <= _grid.MAX_ROWS:
            raise InputError(
                f"{self.table.name}: the column {shown(self.table.headers[column])} sums to "
                f"{counts.sum():,.0f}, but must count from 1 to {_grid.MAX_ROWS:,} rows. Check it."
            )
        self.table.keep(np.repeat(np.arange(len(counts)), counts.astype(int)).tolist())

    def distinct(self, column: int) -> set[str]:
        """The column's different cells as labels, without the missing ones."""
        return {label(cell) for cell in set(self.table.columns[column]) if not is_missing(cell)}

    def holds_values(self, column: int) -> bool:
        """Whether most of the column's first cells are numbers or dates."""
        cells = [c for c in self.table.columns[column][: _grid.TOP_ROWS] if not is_missing(c)]
        return 2 * sum(map(is_value, cells)) >= len(cells) > 0

    def missing(self, column: int) -> np.ndarray:
        cells = self.table.columns[column]
        blanks = set(filter(is_missing, set(cells)))
        return np.array([cell in blanks for cell in cells])

    def numbers(self, column: int) -> np.ndarray:
        """NaN where a cell is missing."""
        return np.array([self.table.number(i, column) for i in range(len(self.table))], float)

    def faults(self, column: int) -> np.ndarray:
        cells = self.table.columns[column]
        wrong = set(filter(is_fault, set(cells)))
        return np.array([cell in wrong for cell in cells])

    def counts(self, column: int, optional: np.ndarray | bool = False) -> np.ndarray:
        """Whole numbers. A missing one is 0 in the rows where it is `optional`."""
        values = self.numbers(column)
        values[np.isnan(values) & optional] = 0
        whole = (values >= 0) & (values < 1e12) & (values == np.round(values))
        remedy = f"Correct it, or give --ignore {shown(self.table.headers[column])}."
        self.refuse(~whole, column, "a whole number", remedy)
        return values

    def sizes(self, column: int) -> np.ndarray:
        values = self.numbers(column)
        self.refuse(values < 1e-100, column, "a size above 0", "Correct it, or empty the cell.")
        return values

    def flags(self, column: int) -> np.ndarray:
        """1 for yes, true, hit and the like, 0 for their opposites, and NaN where missing."""
        cells = self.table.columns[column]
        codes = {c: np.nan if is_missing(c) else FLAGS.get(label(c), -1) for c in set(cells)}
        values = np.array([codes[cell] for cell in cells], float)
        self.refuse(values < 0, column, "1 or 0, yes or no, or hit or miss", "Correct it.")
        return values

    def finds(self, column: int) -> np.ndarray:
        """As `flags`, with 1 for a find even where the header asks "missed?"."""
        values = self.flags(column)
        asks = FOUND.rank(self.table.headers[column]) == 1
        return 1 - values if asks and self.answers(column) else values

    def answers(self, column: int) -> bool:
        """Whether its cells are yes and no, whose meaning rests on the header."""
        return self.distinct(column) <= set(FLAGS) - _TELLING

    def rough(self, column: int, rows: int | None = _SAMPLED) -> np.ndarray:
        """Numbers or days, for comparing columns. NaN for whatever else a cell holds."""

        def value(cell: Cell) -> float:
            found = readings(as_text(cell)) or (date_readings(cell) if is_value(cell) else {})
            return float(np.clip(next(iter(found.values()), np.nan), -1e100, 1e100))

        cells = self.table.columns[column][:rows]
        values = {cell: value(cell) for cell in set(cells)}
        return np.array([values[cell] for cell in cells])

    def numbers_rows(self, column: int) -> bool:
        """Whether it only counts the rows off."""
        # Stacking a wide table writes such a column out once for each of its parts.
        rows = np.unique(self.table.row_numbers[:_SAMPLED], return_index=True)[1]
        return len(rows) > 3 and bool(np.all(np.diff(self.rough(column)[rows]) == 1))

    def codes(self, column: int) -> np.ndarray:
        """0, 1, 2, ... for a column's labels, with no word of complaint."""
        cells, known = self.table.columns[column], dict[str, int]()
        codes = {cell: known.setdefault(label(cell), len(known)) for cell in dict.fromkeys(cells)}
        return np.array([codes[cell] for cell in cells])

    def bounds(self, column: int) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most that each cell allows, as in 7, <10, >50 and 10-20.

        Both are NaN where the cell is missing, and −∞ where it says that nothing was found.
        """
        cells = self.table.columns[column]
        parsed = {}
        for cell in dict.fromkeys(cells):
            try:
                parsed[cell] = self._bounds(cell, column)
            except InputError as error:
                raise self.table.error(cells.index(cell), column, error) from None
        low, high = np.array([parsed[cell] for cell in cells], float).T
        self.refuse(low > high, column, "a band with its lower end first", "Correct it.")
        return low, high

    def _bounds(self, cell: Cell, column: int) -> tuple[float | None, float | None]:
        def number(part: Cell) -> float | None:
            return self.table.parse(part, column)

        if isinstance(cell, str) and not cell.replace(".", "").isdigit():
            if _MISS.fullmatch(cell):
                return -np.inf, -np.inf
            if found := _BELOW.fullmatch(cell):
                return -np.inf, number(found[1])
            if found := _ABOVE.fullmatch(cell):
                return number(found[1] or found[2]), np.inf
            if found := _BAND.fullmatch(cell):
                return number(found[1]), number(found[2])
        return (value := number(cell)), value

    def groups(self, column: int | None) -> np.ndarray:
        """0, 1, 2, ... for a column's labels, whatever their case. No column is one group."""
        if column is None:
            return np.zeros(len(self.table), int)
        cells = self.table.columns[column]
        labels: dict[str, tuple[int, str]] = {}
        codes, merged = {}, []
        self.refuse(self.faults(column), column, "a name", "Type it in.")
        for cell in dict.fromkeys(cells):
            codes[cell], first = labels.setdefault(label(cell), (len(labels), as_text(cell)))
            if first != as_text(cell) and not is_value(cell):
                merged.append(f"{shown(first)} and {shown(cell)}")
        if merged:
            warnings.warn(
                f"{self.table.name}: {merged[0]} in {shown(self.table.headers[column])} count as "
                "one name. If they are two, make them differ by more than capitals.",
                stacklevel=2,
            )
        return np.array([codes[cell] for cell in cells])


def combined(*labels: np.ndarray) -> np.ndarray:
    """0, 1, 2, ... for each distinct combination of the arrays' values, in sorted order."""
    codes = np.zeros(len(labels[0]), np.int64)
    for values in labels:
        inner = np.unique(values, return_inverse=True)[1]
        codes = np.unique(codes * len(values) + inner, return_inverse=True)[1]
    return codes
