"""Handing a table's columns to their roles, and accounting for those that are left."""

import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from jaxinspect.support import InputError, shown
from jaxinspect.tables._cells import FLAGS, as_cell, as_text, is_missing, key, label, words
from jaxinspect.tables._roles import SIZE, WITH_EFFECT, Role
from jaxinspect.tables._source import TableLike, read_table
from jaxinspect.tables._units import Unit, is_known, split_header, unit_named
from jaxinspect.tables._values import Values

Names = str | Sequence[str] | None

_DERIVED = {"ln", "log", "increment", "increments"}
_OF_UNITS = {"unit", "units", "uom"}
_MOST_UNITS = 10


class Columns(Values):
    """A table whose columns are handed out, each to one role.

    `named` has every role that the reader may ask for, with the header that the user gave for it,
    or None. Ask with `find` and `require`, drop the rows that cannot be used, read the columns,
    and end with `account`.
    """

    def __init__(
        self,
        source: TableLike,
        named: Mapping[Role, Names],
        *,
        where: Mapping[str, object] | None = None,
        ignore: Names = None,
        **reading: Any,
    ) -> None:
        if not isinstance(where, Mapping | None):
            raise InputError(f"where must be like {{'probe': 'A'}}, but is {shown(where)}.")
        self.named = {role: _listed(names) for role, names in named.items()}
        # A column that a flag names is never guessed for another role.
        self._reserved = {key(name) for names in self.named.values() for name in names}
        given = self._reserved | {key(str(name)) for name in where or {}}

        def known(name: str) -> bool:
            return key(name) in given or any(role.rank(name) is not None for role in named)

        self.table = read_table(source, expected=known, **reading)
        self._headers = self.table.headers
        self._taken: set[str] = set()
        self._used: dict[str, str] = {}
        self._ignored = {self._headers[self.called(name, "--ignore")] for name in _listed(ignore)}
        self._chosen_by = [self._select(name, value) for name, value in (where or {}).items()]
        self._unit_columns = {
            h: units for c, h in self.free().items() if (units := self._units_in(c))
        }
        self._ignored |= set(self._unit_columns)

    def called(self, name: str, flag: str) -> int:
        """The column with this header, whatever its case, punctuation and unit."""
        headers = list(enumerate(self.table.headers))
        found = [column for column, header in headers if header == name]
        found = found or [column for column, header in headers if key(header) == key(str(name))]
        found = found or [c for c, h in headers if key(split_header(h)[0]) == key(str(name))]
        if len(found) > 1:
            raise InputError(
                f"{self.table.name}: {len(found)} columns are named {shown(name)}. Give each its "
                "own name."
            )
        if not found:
            raise self.unclear(f"has no column {shown(name)}", flag)
        return found[0]

    def free(self) -> dict[int, str]:
        """The headers of the columns that no role has, and no flag names."""
        return {
            column: header
            for column, header in enumerate(self.table.headers)
            if header not in self._taken | self._ignored
            and not {key(header), key(split_header(header)[0])} & self._reserved
        }

    def candidates(self, role: Role) -> list[int]:
        """The free columns whose headers fit the role best."""
        ranks = {
            column: rank
            for column, header in self.free().items()
            if (rank := role.rank(header)) is not None
            and (not role.numeric or self.holds_values(column))
        }
        return [column for column, rank in ranks.items() if rank == min(ranks.values())]

    def marked(self, role: Role) -> list[int]:
        """The free columns with a cell that gives the role away."""
        marks = set(role.marks.split())
        return [c for c in self.free() if marks and marks & self.distinct(c)]

    def take(self, column: int, role: Role) -> int:
        header = self.table.headers[column]
        if header in self._taken:
            raise self.unclear(f"the column {shown(header)} is already in use", role.flag)
        self._taken.add(header)
        for source in self.table.sources.get(header, [header]):
            self._used.setdefault(source, role.flag.lstrip("-"))
        if role == SIZE and not self.named.get(role) and _DERIVED & set(words(header)):
            raise InputError(
                f"{self.table.name}: the column {shown(header)} seems to hold logarithms or "
                "changes of size. Give the sizes themselves; if these are, name it with --size."
            )
        for beside, units in self._unit_columns.items():
            if not self.table.unit_text(column) and {u.kind for u in units} & set(role.kinds):
                self._measure_by(beside, header)
        return column

    def _units_in(self, column: int) -> set[Unit]:
        """The units that a column lists, if it does. Engines A and D are no years and days."""
        if not _OF_UNITS & set(words(self.table.headers[column].lower())):
            return set()
        texts = {as_text(cell) for cell in set(self.table.columns[column]) if not is_missing(cell)}
        if len(texts) > _MOST_UNITS or any(re.fullmatch(r"[A-Za]|[\d\s.]+", t) for t in texts):
            return set()
        units = [unit_named(text) for text in texts]
        return {unit for unit in units if unit} if all(map(is_known, units)) else set()

    def _measure_by(self, beside: str, header: str) -> None:
        names = sorted(unit.name for unit in self._unit_columns[beside])
        if len(names) > 1:
            raise InputError(
                f"{self.table.name}: by the column {shown(beside)}, {shown(header)} mixes "
                f"{' and '.join(names)}. Convert it to one unit, or choose rows with --where."
            )
        self.table.units[header] = names[0]
        self._used.setdefault(beside, "units")

    def find(self, role: Role) -> int | None:
        """The column that the user named for the role, or else the only one that fits it."""
        names = self.named.get(role)
        found = [self.called(names[0], role.flag)] if names else self.candidates(role)
        if len(found) > 1:
            raise self.doubt(role, found)
        return self.take(found[0], role) if found else None

    def require(self, role: Role) -> int:
        column = self.find(role)
        if column is None:
            raise self.doubt(role)
        return column

    def leave(self, column: int) -> None:
        """Set aside a column that the reader has seen to be harmless."""
        self._ignored.add(self.table.headers[column])

    def account(self, *harmless: Role) -> dict[str, Any]:
        """The columns "used", each with its role, and those "left".

        Stops at a column left that would change what the rows mean, unless it is to be ignored or
        its role is `harmless` to this reader.
        """
        weighty = [role for role in WITH_EFFECT if role not in harmless]
        for column, header in self.free().items():
            if header not in self._chosen_by:
                self._question(column, header, weighty)
        used = dict.fromkeys(self._chosen_by, "where") | self._used
        return {"used": used, "left": [h for h in self._headers if h not in used]}

    def _question(self, column: int, header: str, weighty: list[Role]) -> None:
        cells = self.distinct(column)
        blanks = any(map(is_missing, set(self.table.columns[column])))
        values = {str(FLAGS.get(cell, cell)) for cell in cells}
        start = f"{self.table.name}: the column {shown(header)}"
        ignore = f"If it does not matter, give --ignore {shown(header)}."
        for role in weighty:
            constant = not role.neutral and len(values) + blanks == 1
            if role.rank(header) is None or constant or values <= {role.neutral}:
                continue
            # A weight in kilograms is no count.
            if role.numeric and not self.holds_values(column):
                continue
            if role.neutral == "1" and role.numeric and split_header(header)[1]:
                continue
            raise InputError(
                f"{start} {role.effect}, and cannot be used here as it stands. Choose rows by it "
                f"with --where, or rewrite the table without it. {ignore}"
            )
        said = cells | set(re.findall("[a-z]+", " ".join(cells)))
        effects = [role.effect for role in weighty if said & set(role.marks.split())]
        if values == {"0", "1"} or (blanks and values in ({"1"}, {"x"}, {"*"})) or effects:
            effect = effects[0] if effects else "flags some rows"
            warnings.warn(
                f"{start} {effect}, it seems, but is not used: all rows count alike. Choose rows "
                f"by it with --where. {ignore}",
                stacklevel=2,
            )

    def unclear(self, problem: str, flag: str) -> InputError:
        listed = ", ".join(map(shown, self._headers[:40]))
        return InputError(
            f"{self.table.name}: {problem}. The columns are {listed}; name one with {flag}."
        )

    def doubt(self, role: Role, rivals: Sequence[int] = ()) -> InputError:
        if not rivals:
            return self.unclear(f"cannot tell which column holds {role.meaning}", role.flag)
        names = " and ".join(shown(self.table.headers[column]) for column in rivals[:6])
        return self.unclear(f"{names} could each hold {role.meaning}", role.flag)

    def _select(self, name: str, value: object) -> str:
        column = self.called(name, "--where")
        cells, wanted = self.table.columns[column], label(as_cell(value))
        chosen = {cell for cell in set(cells) if label(cell) == wanted}
        if not chosen:
            found = ", ".join(sorted({shown(as_text(cell)) for cell in cells})[:10])
            raise InputError(
                f"{self.table.name}: no row has {shown(value)} in the column "
                f"{shown(self.table.headers[column])}. Give --where one of its values: {found}."
            )
        self.table.keep([index for index, cell in enumerate(cells) if cell in chosen])
        return self.table.headers[column]


def _listed(names: Any) -> list[str]:
    if names is None:
        return []
    several = isinstance(names, Iterable) and not isinstance(names, str)
    return [str(name) for name in (names if several else [names])]
