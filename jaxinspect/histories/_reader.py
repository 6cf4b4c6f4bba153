"""A table of findings as the history of one component, or of each component of a fleet."""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxinspect.histories._history import Finding, History, Survey
from jaxinspect.model import (
    ACTION_WORDS,
    DEVICES,
    NOTHING,
    TIME_TOLERANCE,
    UNSIZED,
    Clock,
    Model,
    days_in,
    named_devices,
    scheduled,
    snapped,
    tied_to,
)
from jaxinspect.support import InputError, figure, prefixed, shown, suggestion
from jaxinspect.tables import (
    FLAGS,
    Columns,
    Role,
    TableLike,
    factor,
    is_known,
    label,
    lengthen,
    read_times,
    roles,
    unit_named,
)


def _headed(role: Role, header: str) -> Role:
    """No flag names a history's columns, so the remedy for a doubt is a header."""
    return role._replace(flag=f"the header {header!r}")


_TIME, _DEFECT = _headed(roles.TIME, "time"), _headed(roles.DEFECT, "defect")
_SIZE, _SIGNAL = _headed(roles.SIZE, "size"), _headed(roles.SIGNAL, "signal")
_FOUND, _ACTION = _headed(roles.FOUND, "found"), _headed(roles.ACTION, "action")
_WALL, _NOMINAL = _headed(roles.THICKNESS, "thickness"), _headed(roles.NOMINAL, "nominal")
_DEVICE = _headed(Role("", "the devices", ("device inspection inspectiontype",)), "inspection")
_METHOD = _headed(Role("", "the methods", ("method",)), "method")
_SHOCK = _headed(Role("", "the marks of shocks", ("shock aftershock atshock",)), "shock")
_COMPONENT = _headed(Role("", "the components", (roles.UNIT.names[0], "name tag")), "component")
_ENTERED = _headed(roles.ENTERED, "entered")
_ROLES = (_TIME, _DEFECT, _SIZE, _SIGNAL, _FOUND, _ACTION, _WALL, _NOMINAL, _DEVICE, _SHOCK)
# At one time, a plan's devices come last.
_TURNS = {name: turn for turn, name in enumerate(DEVICES)}
_DEVICE_KINDS = {"found": "is hit/miss", "size": "measures size", "signal": "gives signals"}

# Where a date of entry into service was given, and the date.
Entry = tuple[str, Any]


class HistoryTable:
    """Reading refuses what no model could use. The rest waits until a history is asked for."""

    def __init__(self, source: TableLike, *, fleet: bool = False, **reading: Any) -> None:
        order = reading.pop("dates", None)
        known = dict.fromkeys((*_ROLES, _METHOD, _COMPONENT, _ENTERED))
        self._columns = columns = Columns(source, known, **reading)
        self._table, self.name = columns.table, columns.table.name
        # The date of entry is set aside first, or it would pass for the table's column of times.
        entry = columns.find(_ENTERED)
        header = None if entry is None else self._table.headers[entry]
        sized = [len(columns.candidates(role)) for role in (_SIZE, _WALL)]
        # In a long table, numbered defects beside their signals would pass for two specimens.
        if 1 not in sized and not any(map(columns.candidates, (_SIGNAL, _FOUND))):
            lengthen(columns)
        self._entry = None if header is None else self._table.headers.index(header)
        # A column called "name" is of components in a fleet's table, and otherwise of defects.
        self._component = columns.require(_COMPONENT) if fleet else None
        self._defect = columns.find(_DEFECT)
        if not fleet:
            self._component = columns.find(_COMPONENT)
        self._find_columns()
        columns.fill_down(self._component)
        columns.account(roles.FOUND, roles.ACTION)
        self.times = read_times(columns, self._time, order)
        # For dates that stand outside the column of times, which may itself hold none.
        self._dates = self.times._replace(calendar=True, dated=True)
        remedy = "Type it in, or delete the row."
        columns.refuse(np.isnan(self.times.values), self._time, "a time", remedy)
        self._read_cells()
        self._rows = self._by_component(fleet)

    def _find_columns(self) -> None:
        columns = self._columns
        self._time, self._action = columns.require(_TIME), columns.find(_ACTION)
        self._signal, self._nominal = columns.find(_SIGNAL), columns.find(_NOMINAL)
        self._size, self._found = columns.find(_SIZE), columns.find(_FOUND)
        self._wall = columns.find(_WALL) if self._size is None else None
        if self._wall is not None and self._nominal is None:
            raise columns.doubt(_NOMINAL)
        self._shock, self._device = columns.find(_SHOCK), columns.find(_DEVICE)
        self._method = next(iter(columns.candidates(_METHOD)), None)
        # "Inspection" may as well number the surveys.
        if self._device is not None and columns.holds_values(self._device):
            self._device = None
        if {self._size, self._wall, self._signal, self._found, self._action} == {None}:
            raise columns.unclear("has no findings", "the header 'found', 'size' or 'signal'")

    def _read_cells(self) -> None:
        columns, blank = self._columns, np.full(len(self._table), np.nan)
        self._finds = blank if self._found is None else columns.finds(self._found)
        self._shocks = blank if self._shock is None else columns.flags(self._shock)
        self._signals = (blank, blank) if self._signal is None else columns.bounds(self._signal)
        self._sizes = (blank, blank) if self._size is None else columns.bounds(self._size)
        if self._wall is not None and self._nominal is not None:
            wall, nominal = columns.numbers(self._wall), columns.numbers(self._nominal)
            missing = np.isnan(nominal) & ~np.isnan(wall)
            columns.refuse(missing, self._nominal, "the wall when new", "Type it in.")
            units = self._table.unit(self._nominal), self._table.unit(self._wall)
            with prefixed(f"{self.name}: "):
                lost = nominal * (factor(units[0], units[1]) if units[0] and units[1] else 1) - wall
            self._size, self._sizes = self._wall, (lost, lost)
        for column in (self._defect, self._component):
            if column is not None:
                columns.refuse(columns.faults(column), column, "a name", "Type it in.")
        self._spellings: dict[str, str] = {}

    def _by_component(self, fleet: bool) -> dict[str, list[int]]:
        rows = defaultdict(list)
        for index in range(len(self._table)):
            rows[self._text(index, self._component)].append(index)
        if not fleet and len(rows) > 1 and self._component is not None:
            (first, _), (second, indices), *_ = rows.items()
            header = self._table.headers[self._component]
            raise self._table.error(
                indices[0],
                self._component,
                f"{shown(second)} is another component than {shown(first)}. Choose one with "
                f"--where {shown(f'{header}={first}')}, or give the table to `jaxinspect fleet`.",
            )
        return dict(rows)

    def match(self, names: Iterable[str]) -> None:
        """Give the rows to these components, whatever their capitals. Any other is refused."""
        names = list(names)
        exact, loose = set(names), defaultdict(set)
        for name in names:
            loose[label(name)].add(name)
        rows: dict[str, list[int]] = defaultdict(list)
        for name, indices in self._rows.items():
            owners = {name} if name in exact else loose[label(name)]
            if len(owners) != 1 or not name:
                problem = (
                    f"{shown(name)} is not in the table of components. {suggestion(name, names)}"
                )
                problem = problem if name else "is empty. Name the component."
                raise self._table.error(indices[0], self._component or 0, problem)
            rows[next(iter(owners))] += indices
        self._rows = dict(rows)

    def history(
        self, model: Model, name: str | None = None, entered: Entry | None = None
    ) -> History:
        """The rows of one component, or all. `entered` is the date of its entry into service."""
        indices = list(range(len(self._table))) if name is None else self._rows.get(name, [])
        if entered is None and model.entered is not None:
            entered = "the model's entered", model.entered
        times, clock = self._service_times(model, indices, entered)
        unit = None if self._size is None else self._table.unit(self._size)
        scale = self._scale(unit, model, "size")
        findings: dict[tuple[float, str], dict[str, Finding]] = defaultdict(dict)
        shocks, blanks, repairs = set(), [], dict[float, str | None]()
        for index, time in zip(indices, _on_listed(model, times, clock).tolist(), strict=True):
            device, row = self._device_of(model, index), self._table.row_numbers[index]
            value = self._value(model, device, index, scale)
            repaired, minor = self._repair_of(model, index)
            if repaired and repairs.setdefault(time, minor) != minor:
                raise self._table.error(
                    index,
                    self._action or 0,
                    "names another repair than an earlier row of the same time. A repair renews "
                    "the whole component: name the one that was the more thorough.",
                )
            if value is None:
                blanks += [row] * (not repaired)
                continue
            finding = Finding(self._defect_of(index), value, row)
            earlier = findings[time, device].setdefault(finding.defect, finding)
            if earlier.value != value:
                whose = shown(finding.defect) if finding.defect else "the one defect"
                raise InputError(
                    f"{self.name}: row {row}: gives {whose} another finding than row "
                    f"{earlier.row} does at the same time. Keep one, or give each defect its own "
                    "name in a column 'defect'."
                )
            if self._shocks[index] == 1:
                shocks.add(time)
        if blanks and not findings:
            output = getattr(model.inspection, model.schedule.regular).output
            raise InputError(
                f"{self.name}: row {blanks[0]}: has no findings that the model's device gives, nor "
                f"has any other row of this component. Fill in a column {shown(output)}."
            )
        self._table.leave_out(blanks, "with no finding")
        surveys = tuple(
            Survey(time, device, tuple(findings[time, device].values()), time in shocks)
            for time, device in sorted(findings, key=lambda at: (at[0], _TURNS.get(at[1], -1)))
        )
        if shocks and model.shocks is None:
            row = next(survey.row for survey in surveys if survey.at_shock)
            raise InputError(
                f"{self.name}: row {row}: marks a shock, but the model has no [shocks]. Add them, "
                "or remove the column."
            )
        minors = tuple(sorted((time, name) for time, name in repairs.items() if name))
        listed = self._shock is not None
        return History(self.name, surveys, tuple(sorted(repairs)), listed, clock, minors)

    def _repair_of(self, model: Model, index: int) -> tuple[bool, str | None]:
        """Whether the row's action is a repair, and its name if it is a minor one."""
        if self._action is None or self._table.is_missing(index, self._action):
            return False, None
        text = self._text(index, self._action)
        word, minors = label(text), {label(m.name): m.name for m in model.minor_repairs or ()}
        if word in minors or word in ACTION_WORDS["repair"] or FLAGS.get(word) == 1:
            return True, minors.get(word)
        if word in ACTION_WORDS["none"] or FLAGS.get(word) == 0:
            return False, None
        expected = ", ".join(["repair", *minors.values()])
        problem = f"expected {expected}, or nothing, but found {shown(text)}. Correct it."
        raise self._table.error(index, self._action, problem)

    def moment(self, model: Model, history: History, value: Any) -> float:
        """--at in the model's time. A plain number is the time in service, unless it is a year."""
        plain = bool(re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", str(value).strip()))
        if not plain and history.clock is None:
            raise InputError(
                f"--at must be a number, but is {shown(value)}. A date needs --entered."
            )
        if not plain and history.clock is not None:
            day = self._dates.moment("--at", value)
            time = (day - history.clock.entered) / history.clock.days
        else:
            time = self._dates._replace(dated=False).moment("--at", value)
            if self.times.calendar and not self.times.dated and time > model.horizon:
                years = self._scale(self.times.unit, model, "time")
                time = history.last + (time - self.times.values.max()) * years
        if not 0 <= time <= model.horizon:
            raise InputError(
                f"--at must lie between the entry into service and the horizon, "
                f"{figure(model.horizon, 6)}, but is {shown(value)}. Correct it."
            )
        return time

    def _text(self, index: int, column: int | None) -> str:
        return "" if column is None else self._table.text(index, column)

    def _defect_of(self, index: int) -> str:
        name = self._text(index, self._defect)
        if self._defect is None or not self._table.is_missing(index, self._defect):
            return self._spellings.setdefault(label(name), name)
        return ""

    def _service_times(
        self, model: Model, indices: list[int], entered: Any
    ) -> tuple[np.ndarray, Clock | None]:
        times, values = self.times, self.times.values[indices]
        start = self._start(indices, entered)
        if not times.calendar:
            values, clock = values * self._scale(times.unit, model, "time"), start
        elif start is None and indices:
            raise self._table.error(
                indices[0],
                self._time,
                "is a date, but nothing says when the component entered service. Add a column "
                "'entered', or give assess --entered.",
            )
        elif start is None or not times.dated:
            years = self._scale(times.unit, model, "time")
            values, clock = (values - (start or 0)) * years, None
        else:
            values, clock = (values - start) / days_in(model), start
        late = values > model.horizon * (1 + TIME_TOLERANCE)
        for wrong, problem in (
            (values < 0, "before the start of service"),
            (late, f"after the model's horizon, {figure(model.horizon, 6)}"),
        ):
            if wrong.any():
                index = indices[int(wrong.argmax())]
                raise self._table.error(
                    index,
                    self._time,
                    f"{shown(self._text(index, self._time))} is {problem}. Count times from the "
                    "entry into service, in the model's unit, or change the horizon.",
                )
        return np.minimum(values, model.horizon), (
            None if clock is None else Clock(clock, days_in(model))
        )

    def _start(self, indices: list[int], entered: Any) -> float | None:
        """The entry into service: on the scale of a calendar's times, and otherwise a day."""
        scale = self.times if self.times.calendar else self._dates
        starts = set() if entered is None else {scale.moment(*entered)}
        for index in indices if self._entry is not None else ():
            assert self._entry is not None
            if not self._table.is_missing(index, self._entry):
                place = self._table.place(index, self._entry)
                starts.add(scale.moment(place, self._table.columns[self._entry][index]))
                if len(starts) > 1:
                    raise InputError(f"{place}: is a second date of entry into service. Keep one.")
        return starts.pop() if starts else None

    def _scale(self, unit: Any, model: Model, kind: str) -> float:
        """From a header's unit to the model's."""
        wanted = unit_named(getattr(model.units, kind))
        if not unit or not (is_known(unit) or (wanted and wanted.kind == unit.kind)):
            return 1.0
        if wanted is None:
            warnings.warn(
                f"{self.name}: its {kind}s are in {shown(unit.name)} and the model names no unit, "
                f"so they are taken as they stand. Set units.{kind} to have them converted.",
                stacklevel=2,
            )
            return 1.0
        try:
            return factor(unit, wanted)
        except InputError as error:
            raise InputError(
                f"{self.name}: {error} Give the {kind}s in the model's unit."
            ) from None

    def _device_of(self, model: Model, index: int) -> str:
        known = {label(name): name for name in named_devices(model.inspection)}
        for column in (self._method, self._device):
            if column is None or self._table.is_missing(index, column):
                continue
            if (name := label(self._text(index, column))) in known:
                return known[name]
            # Where a model names no further devices, a method is only a remark.
            if column == self._device or model.inspection.others:
                listed = " or ".join(known.values())
                problem = f"{shown(name)} is not a device of the model. Write {listed}."
                raise self._table.error(index, column, problem)
        return model.schedule.regular

    def _value(self, model: Model, name: str, index: int, scale: float) -> float | None:
        """What the row's device made of its defect, or None if the row does not say."""
        device, found = getattr(model.inspection, name), self._finds[index]
        output, error = device.output, self._table.error
        given = {"size": (self._size, self._sizes), "signal": (self._signal, self._signals)}
        for kind, (column, (_, highs)) in given.items():
            unused = output == "found" or np.isnan(given[output][1][1][index])
            if kind != output and column is not None and np.isfinite(highs[index]) and unused:
                raise error(
                    index,
                    column,
                    f"is a {kind}, but the model's {name} device {_DEVICE_KINDS[output]}. Give a "
                    f"column {shown(output)} in its place, or change inspection.{name}.",
                )
        column, (lows, highs) = given.get(output, given["size"])
        low, high = float(lows[index]), float(highs[index])
        gauge = not device.can_miss
        if column is None or np.isnan(high):
            if np.isnan(found):
                return None
            return (0.0 if gauge else NOTHING) if found == 0 else None if gauge else UNSIZED
        faint = output == "signal" and (high < device.threshold or low < high <= device.threshold)
        if low < high and not faint:
            problem = "is a bound or a band. Write the value measured, or nd if nothing was found."
            raise error(index, column, problem)
        if NOTHING < high < 0 and not device.sizing_error:
            raise error(
                index, column, f"gives a {output} under 0, which the device cannot. Mend it."
            )
        value = NOTHING if faint or high <= 0 else high * (scale if output == "size" else 1)
        if not gauge and found == (value == NOTHING):
            raise error(index, column, "contradicts what the row says was found. Correct one.")
        return max(value, 0.0) if gauge else value


def _on_listed(model: Model, times: np.ndarray, clock: Clock | None) -> np.ndarray:
    model = tied_to(model, clock)
    for key in ("dates", "turnarounds") if clock else ():
        times = snapped(times, scheduled(model, key), clock)
    return times
