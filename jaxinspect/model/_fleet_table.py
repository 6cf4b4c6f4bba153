"""A fleet's table: a name in each row, and cells that override the model's keys."""

import difflib
import re
import warnings
from dataclasses import Field
from typing import Any

from jaxinspect.model._component import Model, dotted, model_keys
from jaxinspect.model._distribution import Distribution
from jaxinspect.model._key_units import key_scale
from jaxinspect.support import InputError, prefixed, shown, suggestion
from jaxinspect.tables import (
    Table,
    TableLike,
    duration,
    is_fault,
    read_table,
    reading_of,
    roles,
    settle_dates,
    split_header,
    words,
)
from jaxinspect.tables import key as plain

MAX_COMPONENTS = 100_000
_FLAGS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_CAPS = {"maxfailureprobability", "maximumfailureprobability", "cap", "riskcap"}
_ANNUAL_CAPS = {
    *("maxannualfailureprobability", "maximumannualfailureprobability"),
    *("annualcap", "annualriskcap", "annualtarget"),
}
_LISTS_OF_TIMES = ("schedule.dates", "schedule.turnarounds")


class FleetTable:
    """Reading refuses a bad header. A bad row raises only when its model is asked for."""

    def __init__(
        self,
        model: Model,
        source: TableLike,
        most: int = MAX_COMPONENTS,
        dates: str | None = None,
        **reading: Any,
    ) -> None:
        self._model = model
        self._defaults = dotted(model.to_dict())
        self._keys = known = model_keys(model)
        keys = list(
            dict.fromkeys([*self._defaults, *(k for k in known if _holds_a_value(known[k]))])
        )
        self.table = table = read_table(
            source, expected=lambda name: bool(_key_of(name, keys)), keep_wide_rows=True, **reading
        )
        if len(table) > most:
            raise InputError(
                f"{table.name}: has {len(table):,} components, but the limit is "
                f"{most:,}. Split the table."
            )
        with prefixed(f"{table.name}: "):
            self._columns = _columns(table, keys, list(self._defaults))
            used = {table.headers[column]: key for key, column in self._columns.items()}
            self._caps = [self._columns.pop(key, None) for key in ("cap", "annual cap")]
            self._entered = self._columns.pop("entered", None)
            self._scales = {key: self._scale(key, column) for key, column in self._columns.items()}
        if self._entered is not None:
            settle_dates(table, self._entered, dates)
        self.reading = reading_of(table, table.headers, used, ())
        self.reading["units"] = {
            table.headers[c]: table.unit_text(c)
            for key, c in self._columns.items()
            if self._scales[key] != 1
        }
        self.names = [table.text(index, self._columns["name"]) for index in range(len(table))]
        self._first = {name: index for index, name in reversed(list(enumerate(self.names)))}
        self._warn_of_unknowns()

    def model(self, index: int) -> Model:
        changes = self.changes(index) | {"name": self.names[index]}
        with prefixed(f"{self.table.name}: row {self.table.row_numbers[index]}: "):
            return self._model.replace(changes)

    def changes(self, index: int) -> dict[str, Any]:
        """The row's cells, by key. An empty one keeps the model's value."""
        table, name = self.table, self.names[index]
        if problem := table.too_wide.get(table.row_numbers[index]):
            raise InputError(f"{table.name}: {problem}")
        if not name:
            raise table.error(index, self._columns["name"], "is empty. Name the component.")
        if is_fault(name):
            raise table.error(index, self._columns["name"], f"is {shown(name)}. Type the name in.")
        if self._first[name] != index:
            problem = f"{shown(name)} is also in row {table.row_numbers[self._first[name]]}."
            raise table.error(index, self._columns["name"], f"{problem} Give each its own name.")
        return {
            key: self._value(index, key, column)
            for key, column in self._columns.items()
            if self._is_given(index, key)
        }

    def caps(self, index: int) -> tuple[float | None, float | None]:
        """The row's own, on the failure probability over the life and in a year."""
        return self._cap(index, self._caps[0]), self._cap(index, self._caps[1])

    def _cap(self, index: int, column: int | None) -> float | None:
        table = self.table
        if column is None:
            return None
        if (text := table.text(index, column)).startswith("#"):
            raise table.error(index, column, f"is {shown(text)}. Type the cap in, or empty it.")
        if (cap := table.number(index, column)) is None:
            return None
        if "%" in table.unit_text(column):
            problem = "is in percent, which a workbook may or may not have divided by 100."
            raise table.error(
                index, column, f"{problem} Write fractions, under a header with no %."
            )
        if not 1e-30 <= cap <= 1:
            problem = f"must be above 0 and at most 1, but is {cap:g}. Write 1.4% as 0.014."
            raise table.error(index, column, problem)
        return cap

    def entered(self, index: int) -> tuple[str, Any] | None:
        """The place and the cell of the row's date of entry into service."""
        if self._entered is None or self.table.is_missing(index, self._entered):
            return None
        return self.table.place(index, self._entered), self.table.columns[self._entered][index]

    def _is_given(self, index: int, key: str) -> bool:
        text = self.table.text(index, self._columns[key])
        # A name may be anything, and #N/A is a look-up that failed.
        if key == "name" or text.startswith("#"):
            return True
        return not self.table.is_missing(index, self._columns[key])

    def _warn_of_unknowns(self) -> None:
        unknown = [
            self.table.place(index, column)
            for index in range(len(self.table))
            for key, column in self._columns.items()
            if self.table.text(index, column) and not self._is_given(index, key)
        ]
        if unknown:
            others = f" So do {len(unknown) - 1:,} more such cells." if unknown[1:] else ""
            message = f"{unknown[0]}: is marked as missing, and takes the model's value.{others}"
            warnings.warn(message, stacklevel=2)

    def _scale(self, key: str, column: int) -> float:
        """What turns the column's numbers into the model's units."""
        table = self.table
        header, unit = table.headers[column], table.unit_text(column)
        if (self._is("static", key) and key not in _LISTS_OF_TIMES) or not unit:
            return 1.0
        # The last word of growth.cycles is no unit.
        if plain(unit) == key.rpartition(".")[2]:
            return 1.0
        cells = table.columns[column]
        if "%" in unit and table.typed and any(isinstance(c, float) and 0 < c <= 1 for c in cells):
            raise InputError(
                f"the column {shown(header)} is in percent, and a workbook stores a cell that "
                "shows 10% as 0.1, so its small numbers are unclear. Write fractions, and take the "
                "% out of the header."
            )
        with prefixed(f"the column {shown(header)}: "):
            return key_scale(self._model, key, unit)

    def _value(self, index: int, key: str, column: int) -> Any:
        table, text, scale = self.table, self.table.text(index, column), self._scales[key]
        with prefixed(f"{table.place(index, column)}: "):
            if key in ("schedule.shift", "rules.blind_repairs"):
                return _FLAGS.get(text.lower(), text)
            if key in _LISTS_OF_TIMES and (dates := re.findall(r"\d{4}-\d\d-\d\d", text)):
                if re.sub(r"\d{4}-\d\d-\d\d([ T][0:]+)?|[][\s,;]", "", text):
                    raise InputError(f"is {shown(text)}. Write each date as in 2031-06-01.")
                return dates
            if self._is("static", key) and not is_fault(text) and key not in _LISTS_OF_TIMES:
                return text if key == "name" or key.startswith("units.") else text.lower()
            if self._is("listed", key):
                text = text.strip("[]() ")
                parts = re.split(r",?\s+|;\s*" if re.search(r"[\s;]", text) else ",", text)
                numbers = [table.parse(part, column) for part in parts]
                return [number and number * scale for number in numbers]
            if (days := duration(table.columns[column][index])) is not None:
                return days * key_scale(self._model, key, "days")
            if (number := table.parse(table.columns[column][index], column)) is None:
                raise InputError(f"is {shown(text)}. Type the value in, or empty the cell.")
            return number * scale

    def _is(self, mark: str, key: str) -> bool:
        """A "static" key holds text, and a "listed" one several numbers."""
        return any(field.metadata[mark] for field in self._keys[key])


def _holds_a_value(fields: list[Field]) -> bool:
    """A section does not, but a quantity that may be a distribution does."""
    return fields[0].metadata["kind"] in (None, Distribution) and fields[0].name != "minor_repairs"


def _key_of(header: str, keys: list[str]) -> str | None:
    """The key with the header's words, in any order: "Failure cost" is costs.failure."""

    def bag(name: str) -> list[str]:
        return sorted(word.removesuffix("s") for word in words(name))

    for name in (header, split_header(header)[0]):
        for same in (plain,) if "." in name else (plain, bag):
            if len(found := [key for key in keys if same(key) == same(name)]) == 1:
                return found[0]
    return None


def _other_use(header: str) -> str | None:
    """What a column holds that is no key of the model, and is not to be left unused."""
    if plain(split_header(header)[0]) in _CAPS:
        return "cap"
    if plain(split_header(header)[0]) in _ANNUAL_CAPS:
        return "annual cap"
    rank, name = roles.ENTERED.rank(header), words(header)
    # "Installed" and "installation date" are dates, and "installed power" is not.
    dated = rank == 0 or (rank is not None and (len(name) == 1 or "date" in name))
    return "entered" if dated else None


def _columns(table: Table, keys: list[str], present: list[str]) -> dict[str, int]:
    """A header near one of the keys `present` in the model is an error, not a column to skip."""
    spellings = {plain(key): key for key in present}
    found: dict[str, int] = {}
    unused = []
    for column, header in enumerate(table.headers):
        key, name = _key_of(header, keys) or _other_use(header), split_header(header)[0]
        parts = {word.removesuffix("s") for word in words(name)}
        near = [
            key
            for key in present
            if parts
            and not key.startswith("units.")
            and key != "name"
            and (
                plain(key.rpartition(".")[2]) == plain(name)
                or (len(parts) > 1 and parts <= {word.removesuffix("s") for word in words(key)})
                or {word.removesuffix("s") for word in words(key)} <= parts
            )
        ] or [spellings[s] for s in difflib.get_close_matches(plain(name), spellings, 1, 0.75)]
        # Tables from before dates of entry were read may hold several columns that look like one.
        if key == "entered" and key in found and roles.ENTERED.rank(header):
            unused.append(header)
            continue
        if key in found:
            raise InputError(f"has two columns for {key}. Remove one.")
        if key is not None:
            found[key] = column
        elif near or re.search(r"[a-z]\.[a-z]", name, re.IGNORECASE):
            hint = f"Did you mean {' or '.join(map(repr, near[:3]))}?"
            raise InputError(
                f"the column {shown(header)} is not a key of the model. "
                f"{hint if near else suggestion(name, present)}"
            )
        else:
            unused.append(header)
    names = [header for header in unused if roles.COMPONENT.rank(header) is not None]
    if "name" not in found and len(names) == 1:
        found["name"] = table.headers.index(names[0])
        unused.remove(names[0])
    if "name" not in found:
        raise InputError(
            f"has no column 'name'; its columns are {', '.join(map(shown, table.headers))}. Add "
            "one, with a name for each component."
        )
    if unused:
        listed = ", ".join(map(shown, unused))
        warnings.warn(f"{table.name}: not keys of the model, so unused: {listed}.", stacklevel=2)
    return found
