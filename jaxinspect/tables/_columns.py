"""Handing a table's columns to their roles."""

import re
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxinspect.support import InputError, shown
from jaxinspect.tables import _roles as roles
from jaxinspect.tables._cells import FLAGS, as_cell, as_text, is_missing, key, label, words
from jaxinspect.tables._dates import joined_date
from jaxinspect.tables._roles import SIZE, Role
from jaxinspect.tables._source import TableLike, read_table
from jaxinspect.tables._units import Unit, is_known, split_header, unit_named
from jaxinspect.tables._values import Values

Names = str | Sequence[str] | None

_DERIVED = {"ln", "log", "increment", "increments"}
_OF_UNITS = {"unit", "units", "uom"}
_MOST_UNITS = 10
_NEGATIONS = {"no", "not", "non", "never", "nothing", "none", "without", "zero"}
_SOUND = {"free", "absent", "clear", "clean", "sound", "intact", "ok", "passed", "acceptable"}
# What may stand beside "count" in the header of a number of rows alike.
_COUNTING = "count qty number no of total found observed bin class row item defect flaw crack pit"
_MOST_OFFERED = 3


class Columns(Values):
    """A table whose columns are handed out, each to one role.

    `named` has every role that the reader may ask for, with the header that the user gave for it,
    or None. Ask with `find` and `require`, drop the rows that cannot be used, read the columns,
    and end with an `account` of them.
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
        self.headers = self.table.headers
        # By the table's header, its role; and by the file's, the word for that.
        self.taken: dict[str, Role] = {}
        self.used: dict[str, str] = {}
        self._ignored = {self.headers[self.called(name, "--ignore")] for name in _listed(ignore)}
        self.chosen_by = [self._select(name, value) for name, value in (where or {}).items()]
        self._unit_columns = {
            h: units for c, h in self.free().items() if (units := self._units_in(c))
        }
        self._ignored |= set(self._unit_columns)
        if self.named.get(roles.TIME) == []:
            self._join_date()

    def _join_date(self) -> None:
        """Columns of years, months and perhaps days make one of dates, if no other has times."""
        free = self.free()
        parts = {roles.DATE_PART.rank(header): column for column, header in free.items()}
        chosen = [parts[rank] for rank in range(3) if rank in parts]
        others = [c for c in free if c not in chosen and roles.TIME.rank(free[c]) == 0]
        if 0 in parts and 1 in parts and not others:
            rows = list(zip(*(self.table.columns[column] for column in chosen), strict=True))
            dates = {row: joined_date(*map(label, row)) for row in set(rows)}
            if any(re.match(r"\d{4}-\d\d-", text) for text in dates.values()):
                self._ignored |= {free[column] for column in chosen}
                self.table.add("date", [dates[row] for row in rows], [free[c] for c in chosen])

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
            if header not in self.taken
            and header not in self._ignored
            and not {key(header), key(split_header(header)[0])} & self._reserved
        }

    def candidates(self, role: Role) -> list[int]:
        """The free columns whose headers fit the role best."""
        ranks = {
            column: rank
            for column, header in self.free().items()
            if (rank := role.rank(header)) is not None
            and (not role.numeric or self.holds_values(column))
            and (not self._negates(column, role) or (self.answers(column) and not role.numeric))
        }
        return [column for column, rank in ranks.items() if rank == min(ranks.values())]

    def likeliest(self, *choices: Role) -> int | None:
        """The column that one of these roles will probably get. It stays free."""
        named = [
            self.called(name, role.flag) for role in choices for name in self.named.get(role, ())
        ]
        return next(iter(named or [c for role in choices for c in self.candidates(role)]), None)

    def _negates(self, column: int, role: Role) -> bool:
        """Whether the header says the opposite of the role's word, as "no crack found" does."""
        header = self.table.headers[column]
        if not (role.neutral or role == roles.EVENT) or role.rank(header) in range(len(role.names)):
            return False
        name = words(header.partition("(")[0])
        known = {*role.hints.split(), *" ".join(role.names).split()}
        before = name[: next((place for place, word in enumerate(name) if word in known), None)]
        # "No. of trips" and "no found" are numbers.
        counted = before[-1:] == ["no"] and self.holds_values(column)
        if (
            re.search(r"(?i)\bno(\.|[ _]of)", header)
            or (counted and len(name) <= 2)
            or role.numeric
        ):
            before = [word for word in before if word != "no"]
        sound = role == roles.FOUND and _SOUND.intersection(name)
        return bool(sound or _NEGATIONS.intersection(before))

    def marked(self, role: Role) -> list[int]:
        """The free columns with a cell that gives the role away."""
        marks = set(role.marks.split())
        return [c for c in self.free() if marks and marks & self.distinct(c)]

    def take(self, column: int, role: Role) -> int:
        header = self.table.headers[column]
        if header in self.taken:
            raise self.unclear(f"the column {shown(header)} is already in use", role.flag)
        self.taken[header], word = role, role.flag.lstrip("-")
        if not role.numeric and self._negates(column, role) and self.answers(column):
            cells, word = self.table.columns[column], f"the opposite of {word}"
            turned = {
                cell: {0: "1", 1: "0"}.get(FLAGS.get(label(cell), -1), "") for cell in set(cells)
            }
            self.table.columns[column] = [turned[cell] for cell in cells]
            warnings.warn(
                f"{self.table.name}: the column {shown(header)} is read as {word}, with its yes "
                "and no exchanged. If that is wrong, take the negation out of the header.",
                stacklevel=2,
            )
        for source in self.table.sources.get(header, [header]):
            self.used.setdefault(source, word)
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
        self.used.setdefault(beside, "units")

    def find(self, role: Role) -> int | None:
        """The column that the user named for the role, or else the only one that fits it."""
        names = self.named.get(role)
        found = [self.called(names[0], role.flag)] if names else self.candidates(role)
        if len(found) > 1:
            raise self.doubt(role, found)
        if found and not names and role == roles.COUNT:
            self._check_count(found[0])
        return self.take(found[0], role) if found else None

    def _check_count(self, column: int) -> None:
        """A count may as well be a meter's reading, or a row's number."""
        header, values = self.table.headers[column], self.rough(column)
        name = {word.removesuffix("s") for word in words(header)}
        events = {word.removesuffix("s") for word in roles.COUNT.hints.split()} - {"count", "qty"}
        if name & events and roles.EVENT in self.named:
            return
        foreign = roles.COUNT.rank(header) != 1 and bool(name - set(_COUNTING.split()))
        # Tallies stand beside their sizes or times in order, and a probe's frequency does not.
        steps = (np.diff(self.rough(c)) for c in range(len(self.table.headers)) if c != column)
        in_order = any(np.all(each >= 0) or np.all(each <= 0) for each in steps)
        foreign |= bool(name & {"weight", "frequency", "freq"}) and not in_order
        unlike = len(values) > 4 and len(np.unique(values)) > 0.9 * len(values)
        text = (
            f"{self.table.name}: the column {shown(header)} may not say how many each row stands "
            f"for. If each row is one, give --ignore {shown(header)}; if it does say so, give "
            f"--count {shown(header)}."
        )
        if (self.numbers_rows(column) and roles.COUNT.rank(header)) or (foreign and unlike):
            raise InputError(text)
        if foreign:
            warnings.warn(text, stacklevel=2)

    def require(self, role: Role) -> int:
        column = self.find(role)
        if column is None:
            raise self.doubt(role)
        return column

    def leave(self, column: int) -> None:
        """Set aside a column that the reader has seen to be harmless."""
        self._ignored.add(self.table.headers[column])

    def unclear(self, problem: str, flag: str) -> InputError:
        listed = ", ".join(map(shown, self.headers[:40]))
        return InputError(
            f"{self.table.name}: {problem}. The columns are {listed}; name one with {flag}."
        )

    def doubt(self, role: Role, rivals: Sequence[int] = ()) -> InputError:
        """It offers the rivals, or else the few columns that no other role could claim."""
        names = " and ".join(shown(self.table.headers[column]) for column in rivals[:6])
        problem = f"{names} could each hold" if rivals else "cannot tell which column holds"
        offered = rivals or [
            column
            for column, header in self.free().items()
            if all(other.rank(header) is None for other in self.named)
            and (self.holds_values(column) or not (role.kinds or role.numeric))
        ]
        error = self.unclear(f"{problem} {role.meaning}", role.flag)
        if not 0 < len(offered) <= _MOST_OFFERED:
            return error
        flags = (f"{role.flag} {shown(self.table.headers[column])}" for column in offered)
        return InputError(f"{error} If it is among these, give {' or '.join(flags)}.")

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
