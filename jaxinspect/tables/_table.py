"""Named columns of cells, and numbers from those cells."""

import re
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import zip_longest

from jaxinspect.support import InputError, shown
from jaxinspect.tables._cells import (
    MAX_MAGNITUDE,
    Cell,
    Row,
    as_text,
    is_missing,
    marks_shown,
    not_a_number,
    readings,
)
from jaxinspect.tables._units import Unit, in_use, is_known, split_header, unit_named

# Most cells: digits that no thousands mark could explain.
_SIMPLE = re.compile(r"-?(\d+|(0|\d{4,})\.\d+|\d+\.(\d\d?|\d{4,}))", re.ASCII)
_POINTED = re.compile(r"-?\d+\.\d+", re.ASCII)


class Table:
    """Cells by `index` (0 for the first row of data) and `column` (0 for the first header).

    `row_numbers[index]` is the row as its user sees it. Text cells are stripped, an empty cell is
    "", and a workbook's cells may also be floats, dates and durations.
    """

    def __init__(
        self,
        name: str,
        headers: Sequence[str],
        rows: Sequence[Row],
        separator: str,
        mark: str | None,
    ) -> None:
        self.name = name
        self.row_numbers = [number for number, _ in rows]
        columns = zip_longest(*(cells for _, cells in rows), fillvalue="")
        named = [
            (header or f"column {place}", cells or ("",) * len(rows))
            for place, (header, cells) in enumerate(zip_longest(headers, columns, fillvalue=()), 1)
            if header or cells.count("") < len(cells)
        ]
        self.headers: tuple[str, ...] = tuple(str(header) for header, _ in named)
        self.columns: list[Sequence[Cell]] = [cells for _, cells in named]
        self.rows_left_out = 0
        # By header, from a row of units below it.
        self.units: dict[str, str] = {}
        # By header, from a flag.
        self.stated: dict[str, str] = {}
        # The headers whose cells were read as dates.
        self.dated: set[str] = set()
        self.layout = "a row for each record"
        # The days by which the workbook's serial numbers fall short of the usual ones.
        self.epoch = 0
        # By header, the columns of the file that were stacked to make it.
        self.sources: dict[str, list[str]] = {}
        self._origins: dict[str, list[str]] = {}
        # Rows whose cells cannot be matched to the columns, by number, with what is wrong.
        self.too_wide: dict[int, str] = {}
        # Whether a spreadsheet stored the cells, so that their formats may hide a scale.
        self.typed = not separator
        self._separator, self._mark = separator, mark
        self._marks: dict[int, str | None] = {}

    def __len__(self) -> int:
        return len(self.row_numbers)

    def rows(self) -> Iterator[Row]:
        """Each row's number in the file, and its cells in the order of `headers`."""
        return zip(self.row_numbers, zip(*self.columns, strict=True), strict=True)

    def place(self, index: int, column: int) -> str:
        header = self.headers[column]
        header = self._origins[header][index] if header in self._origins else header
        return f"{self.name}: row {self.row_numbers[index]}, column {shown(header)}"

    def unit_text(self, column: int) -> str:
        """What a flag, the row of units, or else the header, gives as the column's unit."""
        header = self.headers[column]
        below = self.stated.get(header) or self.units.get(header, "").strip("()[] ")
        return below if below not in ("", "-") else split_header(header)[1]

    def unit(self, column: int, stated: object = None) -> Unit | None:
        """A unit that is `stated` by a flag holds for the column from then on."""
        header = self.headers[column]
        if stated is not None:
            self.stated[header] = str(stated)
        unit = unit_named(self.unit_text(column))
        return unit if unit and unit.calendar and header in self.stated else in_use(unit, header)

    def add(self, header: str, cells: Sequence[Cell], sources: Sequence[str] = ()) -> int:
        """A column that is made from the file's `sources`."""
        self.headers, self.sources[header] = (*self.headers, header), list(sources)
        self.columns.append(cells)
        return len(self.columns) - 1

    def error(self, index: int, column: int, problem: object) -> InputError:
        return InputError(f"{self.place(index, column)}: {problem}")

    def is_missing(self, index: int, column: int) -> bool:
        """Whether the cell is empty, or says so with NA or the like."""
        return is_missing(self.columns[column][index])

    def text(self, index: int, column: int) -> str:
        return as_text(self.columns[column][index])

    def number(self, index: int, column: int) -> float | None:
        """The cell's number, or None if it is missing. Anything else is an InputError."""
        try:
            return self.parse(self.columns[column][index], column)
        except InputError as error:
            raise self.error(index, column, error) from None

    def parse(self, cell: Cell, column: int) -> float | None:
        """As `number`, for a part of a cell. The error does not say where it is."""
        if isinstance(cell, float):
            value = cell
        elif not isinstance(cell, str):
            raise InputError(
                f"expected a number, but found the date or time {cell}. Format the cell as a "
                "number, and type it again."
            )
        elif (self._mark != "comma" and _SIMPLE.fullmatch(cell)) or (
            self._marks.get(column, self._mark) == "point" and _POINTED.fullmatch(cell)
        ):
            value = float(cell)
        elif is_missing(cell):
            return None
        else:
            value = self._choose(cell, column)
        if abs(value) > MAX_MAGNITUDE:
            raise InputError(
                f"expected a number no larger than {MAX_MAGNITUDE:g}, but found {shown(cell)}. "
                "Correct it, or use larger units."
            )
        return value

    def _choose(self, text: str, column: int) -> float:
        found = readings(text)
        if not found:
            raise not_a_number(text)
        if self._mark is not None:
            if self._mark not in found:
                raise InputError(
                    f"{shown(text)} has no decimal {self._mark}. Correct it, or change --decimal."
                )
            return found[self._mark]
        if len(set(found.values())) == 1:
            return found.popitem()[1]
        if column not in self._marks:
            self._marks[column] = self._mark_of(column)
        mark = self._marks[column]
        if mark is None:
            raise InputError(
                f"{shown(text)} could be {found['point']:g} or {found['comma']:g}. Give "
                "--decimal point for the first, or --decimal comma for the second."
            )
        return found[mark]

    def _mark_of(self, column: int) -> str | None:
        """The decimal mark that the column proves, or else the rest of the table."""
        marks = marks_shown(self.columns[column])
        texts = [cell for cell in self.columns[column] if isinstance(cell, str)]
        if not marks and not any("," in text for text in texts) and self._separator == ",":
            return "point"
        marks = marks or set().union(*map(marks_shown, self.columns))
        if marks:
            return marks.pop() if len(marks) == 1 else None
        # Points that group thousands come with semicolons, or beside smaller whole numbers.
        mixed = len(texts) < len(self) or any("," in t or t.isdigit() for t in texts)
        if mixed or self._separator == ";":
            return None
        warnings.warn(
            f"{self.name}: the points in column {shown(self.headers[column])} are read as decimal "
            "points. If they group thousands, give --decimal comma.",
            stacklevel=2,
        )
        return "point"

    def leave_out(self, row_numbers: Collection[int], reason: str) -> None:
        """Count and report rows that will not be used."""
        if count := len(row_numbers):
            self.rows_left_out += count
            listed = ", ".join(map(str, sorted(row_numbers)[:5])) + (", ..." if count > 5 else "")
            noun = "row" if count == 1 else "rows"
            warnings.warn(
                f"{self.name}: left out {count:,} {noun} {reason} ({noun} {listed}).", stacklevel=2
            )

    def keep(self, indices: Sequence[int]) -> None:
        self.row_numbers = [self.row_numbers[index] for index in indices]
        self.columns = [[cells[index] for index in indices] for cells in self.columns]
        self._origins = {h: [names[i] for i in indices] for h, names in self._origins.items()}

    def stack(
        self, stacks: Mapping[str, list[int]], header: str, labels: list[str], whole: bool = False
    ) -> None:
        """Make one column of each list of columns, and one more that tells their rows apart.

        An empty cell is a reading that was never taken, and no row at all, unless it stays `whole`.
        """
        self.layout = f"a column for each {split_header(header)[0]}"
        for members in stacks.values():
            # A last letter may be a specimen's label.
            units = {self.unit(c): c for c in members if len(self.unit_text(c)) > 1}
            known = [shown(self.headers[c]) for unit, c in units.items() if is_known(unit)]
            if len(known) > 1:
                raise InputError(
                    f"{self.name}: the columns {known[0]} and {known[1]} are in different units. "
                    "Convert them to one."
                )
        gone = {column for members in stacks.values() for column in members}
        kept = [column for column in range(len(self.headers)) if column not in gone]
        columns = [list(self.columns[column]) * len(labels) for column in kept]
        columns.append([text for text in labels for _ in self.row_numbers])
        self.sources[header] = []
        for name, members in stacks.items():
            self.sources[name] = [self.headers[column] for column in members]
            self._origins[name] = [h for h in self.sources[name] for _ in self.row_numbers]
            self.units[name] = self.units.get(self.sources[name][0], "")
            columns.append([cell for column in members for cell in self.columns[column]])
        self.headers = (*(self.headers[column] for column in kept), header, *stacks)
        self.columns, self.row_numbers, self._marks = [*columns], self.row_numbers * len(labels), {}
        readings = zip(*self.columns[-len(stacks) :], strict=True)
        self.keep([index for index, cells in enumerate(readings) if whole or set(cells) != {""}])
