"""Which column of a history holds what."""

from typing import Any, TypedDict

from jaxinspect.support import InputError, shown
from jaxinspect.tables import (
    Columns,
    Role,
    TableLike,
    account,
    find_sizes,
    label,
    lengthen,
    roles,
    words,
)

_DEVICE = Role("--inspection", "the devices", ("device inspection inspectiontype",))
_SHOCK = Role("--shock", "the marks of shocks", ("shock aftershock atshock",), neutral="0")
_ENTERED = roles.ENTERED._replace(flag="entered")
_NAMED = (
    *(roles.TIME, roles.SIZE, roles.THICKNESS, roles.FOUND, roles.SIGNAL),
    *(roles.DEFECT, roles.COMPONENT, roles.ACTION, _DEVICE, _SHOCK, roles.MINIMUM),
)
_MENDED = {"repair", "repaired", "replaced", "replacement", "renewed", "renewal", "mended"}
_WHEN = {"date", "time", "on", "at", "year", "age", "day", "of", "last"}


class Naming(TypedDict, total=False):
    """The header for each role, and the units that the headers do not give."""

    time: str | None
    size: str | None
    thickness: str | None
    nominal: str | float | None
    t_min: str | None
    found: str | None
    signal: str | None
    defect: str | None
    component: str | None
    action: str | None
    inspection: str | None
    shock: str | None
    size_unit: str | None
    time_unit: str | None


class Layout:
    """Each role's column, or None. `names` are those of a fleet's components."""

    def __init__(self, source: TableLike, names: list[str] | None, **options: Any) -> None:
        known = {*Naming.__annotations__, "sheet", "decimal", "encoding", "where", "ignore"}
        for name in options.keys() - known:
            raise TypeError(f"got an unexpected keyword argument {name!r}")
        nominal, size_unit = options.pop("nominal", None), options.pop("size_unit", None)
        named = {role: options.pop(role.flag[2:].replace("-", "_"), None) for role in _NAMED}
        named |= dict.fromkeys((roles.NOMINAL, roles.METHOD, _ENTERED))
        self.columns = columns = Columns(source, named, **options)
        table = columns.table
        # These are set aside first, or they would pass for the table's column of times.
        aside = columns.find(_ENTERED), self._repair_dates(), self._minimum(nominal)
        headers = [None if column is None else table.headers[column] for column in aside]
        sized = [len(columns.candidates(role)) for role in (roles.SIZE, roles.THICKNESS)]
        others = (columns.likeliest(role) for role in (roles.SIGNAL, roles.FOUND))
        # In a long table, numbered defects beside their signals would pass for two specimens.
        if 1 not in sized and set(others) == {None}:
            lengthen(columns)
        self.entry, self.repaired_on, self.minimum = (
            None if h is None else table.headers.index(h) for h in headers
        )
        # A column called "name" is of components in a fleet's table, and otherwise of defects.
        self.component = None if names is None else self._component(names)
        self.defect = columns.find(roles.DEFECT)
        if names is None:
            self.component = columns.find(roles.COMPONENT)
        self.time, self.action = columns.require(roles.TIME), columns.find(roles.ACTION)
        self.signal, self.sizes = columns.find(roles.SIGNAL), find_sizes(columns, nominal)
        self.size = self.sizes and self.sizes.column
        if self.minimum is not None and self.sizes is not None and self.sizes.nominal is None:
            self.sizes = self.sizes._replace(nominal=columns.require(roles.NOMINAL))
        self.found, self.shock = columns.find(roles.FOUND), columns.find(_SHOCK)
        # "Inspection" may as well number the surveys.
        numbers = all(map(columns.holds_values, columns.candidates(_DEVICE)))
        self.device = None if numbers and not named[_DEVICE] else columns.find(_DEVICE)
        methods = columns.candidates(roles.METHOD)
        self.method = columns.take(methods[0], roles.METHOD) if methods else None
        if {self.size, self.signal, self.found, self.action, self.repaired_on} == {None}:
            raise columns.unclear("has no findings", "--found, --size, --thickness or --signal")
        if self.size is not None:
            table.unit(self.size, size_unit)
        columns.fill_down(self.component)

    def account(self) -> dict[str, Any]:
        return account(self.columns, roles.FOUND, roles.ACTION)

    def _minimum(self, nominal: Any) -> int | None:
        """It needs the wall when new. Without that, "t_min" may as well be a time in minutes."""
        columns, table = self.columns, self.columns.table
        if (column := columns.likeliest(roles.MINIMUM)) is None:
            return None
        timed = (unit := table.unit(column)) and unit.kind == "time"
        walls = {c for role in (roles.SIZE, roles.THICKNESS) for c in columns.candidates(role)}
        if not columns.named[roles.MINIMUM] and walls - set(columns.candidates(roles.NOMINAL)) == {
            column
        }:
            return None
        if nominal in (0, "0") or (nominal is None and not columns.candidates(roles.NOMINAL)):
            if not timed:
                header = shown(table.headers[column])
                raise InputError(
                    f"{table.name}: the column {header} holds minimum walls, which need the wall "
                    "when new. Add a column 'nominal' or, to go by the model's critical size, give "
                    f"--ignore {header}."
                )
            return None
        if timed:
            # A mere remark, in place of the minutes that its header seems to give.
            table.unit(column, "wall")
        return columns.require(roles.MINIMUM)

    def _repair_dates(self) -> int | None:
        """A column that says when repairs were done, and not whether."""
        columns = self.columns
        named = [columns.called(name, "--action") for name in columns.named[roles.ACTION]]
        for column in named or columns.free():
            name = set(words(columns.table.headers[column].partition("(")[0]))
            if not (named or (name & _MENDED and name <= _MENDED | _WHEN)):
                continue
            dates = any(
                "-" in cell or "/" in cell or cell.count(".") > 1
                for cell in columns.distinct(column)
            )
            timed = columns.holds_values(column) and (dates or name & _WHEN)
            if timed and not columns.answers(column):
                columns.named[roles.ACTION] = []
                return columns.take(
                    column, roles.REPAIRS._replace(flag="the times of repairs", kinds=("time",))
                )
        return None

    def _component(self, names: list[str]) -> int:
        """Of several columns that could name components, the one with the fleet's names."""
        columns, known = self.columns, set(map(label, names))
        if not columns.named[roles.COMPONENT]:
            fitting = [c for c, h in columns.free().items() if roles.COMPONENT.rank(h) is not None]
            for column in [c for c in fitting if columns.distinct(c) <= known][:1]:
                return columns.take(column, roles.COMPONENT)
        return columns.require(roles.COMPONENT)
