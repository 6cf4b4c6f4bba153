"""A table of findings as the history of one component, or of each component of a fleet."""

import math
import re
import warnings
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxinspect.histories._history import Finding, History, Survey, Wall
from jaxinspect.histories._layout import Layout
from jaxinspect.histories._surveys import Row, in_surveys, renewals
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
from jaxinspect.support import InputError, figure, shown, suggestion
from jaxinspect.tables import (
    FLAGS,
    TableLike,
    combined,
    factor,
    is_garbled,
    is_known,
    label,
    read_times,
    settle_dates,
    unit_named,
    words,
)

# At one time, a plan's devices come last.
_TURNS = {name: turn for turn, name in enumerate(DEVICES)}
# No error of sizing takes a reading so many standard deviations under 0.
_MOST_UNDER = 6
# One nominal wall may be rounded in two ways, as 8.18 and 8.2 are.
_NOMINAL_ROUNDING = 0.01
_DEVICE_KINDS = {"found": "is hit/miss", "size": "measures size", "signal": "gives signals"}

# Where a date of entry into service was given, and the date.
Entry = tuple[str, Any]


class HistoryTable:
    """Reading refuses what no model could use. The rest waits until a history is asked for."""

    def __init__(
        self, source: TableLike, names: Iterable[str] | None = None, **options: Any
    ) -> None:
        """The rows are of the components with these `names`, or else of one."""
        self._options = {name: value for name, value in options.items() if value is not None}
        order, time_unit = options.pop("dates", None), options.pop("time_unit", None)
        names = None if names is None else list(names)
        self._at = at = Layout(source, names, **options)
        self._table, self.name = at.columns.table, at.columns.table.name
        self.times = read_times(at.columns, at.time, order, time_unit)
        # For dates that stand outside the column of times, which may itself hold none.
        self._dates = self.times._replace(calendar=True, dated=True)
        remedy = "Type it in, or delete the row."
        at.columns.refuse(np.isnan(self.times.values), at.time, "a time", remedy)
        self._read_cells(order)
        self.reading, self._rows = at.account(), self._by_component(names is not None)
        if names is not None:
            self._match(names)

    def _read_cells(self, order: str | None) -> None:
        at, columns, blank = self._at, self._at.columns, np.full(len(self._table), np.nan)
        for column in (at.defect, at.component):
            if column is not None:
                columns.refuse(columns.faults(column), column, "a name", "Type it in.")
        self._finds = blank if at.found is None else columns.finds(at.found)
        self._shocks = blank if at.shock is None else columns.flags(at.shock)
        self._signals = (blank, blank) if at.signal is None else columns.bounds(at.signal)
        names = (columns.codes(c) for c in (at.component, at.defect) if c is not None)
        places = combined(np.zeros(len(blank)), *names)
        if at.sizes is not None and at.sizes.walls:
            self._sizes = (at.sizes.values(columns, places),) * 2
        else:
            self._sizes = (blank, blank) if at.size is None else columns.bounds(at.size)
        self._nominal = self._minimum = blank
        if at.sizes is not None and at.sizes.nominal is not None and not at.sizes.negated:
            self._nominal = at.sizes.new_walls(columns, places)
        if at.sizes is not None and at.minimum is not None:
            self._minimum = at.sizes.beside(columns, at.minimum, places)
            wrong = (self._minimum < 0) | (self._minimum >= self._nominal)
            columns.refuse(wrong, at.minimum, "a wall under the nominal one", "Correct it.")
            if combined(places, np.nan_to_num(self._minimum)).max() > places.max():
                header = shown(self._table.headers[at.minimum])
                warnings.warn(
                    f"{self.name}: {header} changes in time, and each value is taken as the "
                    f"least wall allowed from then on. If it is a reading, give "
                    f"--thickness {header}.",
                    stacklevel=2,
                )
        for column in (at.entry, at.repaired_on):
            if column is not None:
                settle_dates(self._table, column, order, serials=column == at.entry)
        self._repaired_on = blank
        if at.repaired_on is not None:
            self._repaired_on = read_times(columns, at.repaired_on, order, like=self.times).values
        self._spellings: dict[str, str] = {}

    def _by_component(self, fleet: bool) -> dict[str, list[int]]:
        rows = defaultdict(list)
        for index in range(len(self._table)):
            rows[self._text(index, self._at.component)].append(index)
        if not fleet and len(rows) > 1 and self._at.component is not None:
            (first, _), (second, indices), *_ = rows.items()
            header = self._table.headers[self._at.component]
            raise self._table.error(
                indices[0],
                self._at.component,
                f"{shown(second)} is another component than {shown(first)}. Choose one with "
                f"--where {shown(f'{header}={first}')}, or give the table to `jaxinspect fleet`.",
            )
        return dict(rows)

    def _match(self, names: list[str]) -> None:
        """Give the rows to these components, whatever their capitals. Any other is refused."""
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
                raise self._table.error(indices[0], self._at.component or 0, problem)
            rows[next(iter(owners))] += indices
        self._rows = dict(rows)

    def history(
        self, model: Model, name: str | None = None, entered: Entry | None = None
    ) -> History:
        """The rows of one component, or all. `entered` is the date of its entry into service."""
        indices = list(range(len(self._table))) if name is None else self._rows.get(name, [])
        if entered is None and model.entered is not None:
            entered = "the model's entered", model.entered
        times, clock = self._service_times(
            model, indices, entered, self.times.values, self._at.time
        )
        unit = None if self._at.size is None else self._table.unit(self._at.size)
        scale = self._scale(unit, model, "size")
        rows = [
            self._row(model, index, time, scale)
            for index, time in zip(indices, _on_listed(model, times, clock).tolist(), strict=True)
        ]
        blanks = [
            self._table.row_numbers[row.place]
            for row in rows
            if row.value is None and not row.mend and np.isnan(self._repaired_on[row.place])
        ]
        rows = [row for row in rows if row.value is not None or row.mend]
        if mended := [index for index in indices if not np.isnan(self._repaired_on[index])]:
            found = self._repaired_on, self._at.repaired_on or 0
            dates = self._service_times(model, indices, entered, *found, mended)[0]
            for index, time in zip(mended, _on_listed(model, dates, clock).tolist(), strict=True):
                name, mend = self._defect_of(index), self._mend_of(index)
                rows.append(Row(time, index, name, "", None, None, mend, None, False))
                if time > times.max():
                    self._doubt(
                        f"row {self._table.row_numbers[index]}: its repair is dated after the last "
                        "finding, and is taken as done. If it is only planned, empty the cell."
                    )
        rows = in_surveys(model, rows)
        findings, shocks = self._findings(rows), {r.time for r in rows if r.at_shock}
        self._check_methods(model, indices)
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
        repairs, replaced = renewals(model, rows)
        walls = tuple(row.wall._replace(time=row.time) for row in rows if row.wall)
        history = History(
            *(self.name, surveys, tuple(repairs), self._at.shock is not None, clock),
            *(self._minors(rows), self.reading, self._options, walls, tuple(replaced)),
        )
        self._check_names(rows)
        self._check_nominals(history, rows)
        return history

    def _row(self, model: Model, index: int, time: float, scale: float) -> Row:
        device = self._device_of(model, index)
        value = self._value(model, device, index, scale)
        repaired, minor = self._repair_of(model, index)
        gauged = value not in (None, NOTHING) and self._is_wall(index)
        return Row(
            *(time, index, self._defect_of(index), device, value),
            wall=self._wall(index, time, scale) if gauged else None,
            mend=self._mend_of(index) if repaired else None,
            minor=minor,
            at_shock=value is not None and bool(self._shocks[index] == 1),
        )

    def _findings(self, rows: list[Row]) -> dict[tuple[float, str], dict[str, Finding]]:
        """By time and device, and then by defect."""
        findings: dict[tuple[float, str], dict[str, Finding]] = defaultdict(dict)
        for time, index, defect, device, value, *_ in sorted(rows, key=lambda row: row.place):
            if value is None:
                continue
            row = self._table.row_numbers[index]
            earlier = findings[time, device].setdefault(defect, Finding(defect, value, row))
            if earlier.value != value:
                raise InputError(
                    f"{self.name}: row {row}: gives {shown(defect) if defect else 'the one defect'}"
                    f" another finding than row {earlier.row} does at the same time. Keep one, or "
                    "give each defect its own name in a column 'defect'."
                )
        return findings

    def _minors(self, rows: list[Row]) -> tuple[tuple[float, str], ...]:
        kinds: dict[float, str | None] = {}
        # A row with no device stands for a cell of the repairs' dates, which names no kind.
        for row in (row for row in rows if row.mend and row.device):
            if kinds.setdefault(row.time, row.minor) != row.minor:
                raise self._table.error(
                    row.place,
                    self._at.action or 0,
                    "names another repair than an earlier row of the same time. The repairs of one "
                    "time are of one kind: name the one that was the more thorough.",
                )
        return tuple((time, name) for time, name in kinds.items() if name)

    def _check_names(self, rows: list[Row]) -> None:
        """A slip in a name would make a further location, and cut a real one's record in two."""
        times, first = defaultdict(set), dict[tuple[str, ...], str]()
        for row in rows:
            times[row.defect].add(row.time)
        for row in (row for row in rows if row.defect):
            other = first.setdefault(tuple(words(row.defect)) or (row.defect,), row.defect)
            if other != row.defect and times[other].isdisjoint(times[row.defect]):
                raise self._table.error(
                    row.place,
                    self._at.defect or 0,
                    f"{shown(row.defect)} is all but {shown(other)}, and no survey has both. If "
                    "they are one, spell them alike; if not, let a letter or a digit differ.",
                )

    def _check_nominals(self, history: History, rows: list[Row]) -> None:
        """Losses from two nominal walls cannot be compared."""
        latest: dict[str, Wall] = {}
        for row, wall in zip((row for row in rows if row.wall), history.walls, strict=True):
            before, latest[wall.defect] = latest.get(wall.defect, wall), wall
            if math.isclose(before.nominal, wall.nominal, rel_tol=_NOMINAL_ROUNDING):
                continue
            own = (time for time, name in history.replaced if name == wall.defect)
            if not any(before.time <= time < wall.time for time in (*history.repairs, *own)):
                raise InputError(
                    f"{self.name}: row {self._table.row_numbers[row.place]}: the nominal wall "
                    f"changes from {before.nominal:g} to {wall.nominal:g}, with no renewal before "
                    "it. If the piece is new, add a row with its date and the action 'replaced'; "
                    "otherwise give all its rows one nominal wall."
                )

    def _is_wall(self, index: int) -> bool:
        return bool(np.isfinite(self._sizes[1][index] + self._nominal[index]))

    def _wall(self, index: int, time: float, scale: float) -> Wall:
        nominal, lost, minimum = self._nominal[index], self._sizes[1][index], self._minimum[index]
        values = [float(f"{each * scale:.12g}") for each in (nominal - lost, nominal, minimum)]
        return Wall(
            time,
            self._defect_of(index),
            values[0],
            values[1],
            None if np.isnan(minimum) else values[2],
        )

    def _mend_of(self, index: int) -> str:
        """A row may say "replaced" in its cell, or in the header over a yes or a date."""
        column, text = self._at.action, label(self._text(index, self._at.action))
        if column is None or self._table.is_missing(index, column):
            column, text = self._at.repaired_on or 0, "yes"
        said = label(self._table.headers[column]) if text in FLAGS else text
        return "replaced" if "replace" in said else "repair"

    def _doubt(self, text: str) -> None:
        """A warning that the page repeats."""
        warnings.warn(f"{self.name}: {text}", stacklevel=2)
        self.reading["doubts"] += [text] * (text not in self.reading["doubts"])

    def _check_methods(self, model: Model, indices: list[int]) -> None:
        if (column := self._at.method) is None:
            return
        rows = (index for index in indices if not self._table.is_missing(index, column))
        methods = {label(text := self._text(index, column)): text for index in rows}
        if len(methods) > 1 and set(methods) - set(map(label, named_devices(model.inspection))):
            header, listed = shown(self._table.headers[column]), sorted(methods.values())[:6]
            raise InputError(
                f"{self.name}: the column {header} names several methods ({', '.join(listed)}), "
                f"and each would get the credit of the model's {model.schedule.regular} device. "
                "Give each its own [inspection.NAME] in the model; or, if they are alike, give "
                f"--ignore {header}."
            )

    def _repair_of(self, model: Model, index: int) -> tuple[bool, str | None]:
        """Whether the row's action is a repair, and its name if it is a minor one."""
        if self._at.action is None or self._table.is_missing(index, self._at.action):
            return False, None
        text = self._text(index, self._at.action)
        word, minors = label(text), {label(m.name): m.name for m in model.minor_repairs or ()}
        if word in minors or word in ACTION_WORDS["repair"] or FLAGS.get(word) == 1:
            return True, minors.get(word)
        if word in ACTION_WORDS["none"] or FLAGS.get(word) == 0:
            return False, None
        expected = ", ".join(["repair", *minors.values()])
        problem = f"expected {expected}, or nothing, but found {shown(text)}. Correct it."
        raise self._table.error(index, self._at.action, problem)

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
        name = self._text(index, self._at.defect)
        if self._at.defect is None or not self._table.is_missing(index, self._at.defect):
            return self._spellings.setdefault(label(name), name)
        return ""

    def _service_times(
        self,
        model: Model,
        own: list[int],
        entered: Any,
        values: np.ndarray,
        column: int,
        indices: list[int] | None = None,
    ) -> tuple[np.ndarray, Clock | None]:
        """Of a column's `values`, in a component's `own` rows or in these few of them."""
        indices = indices or own
        times, values, start = self.times, values[indices], self._start(own, entered)
        if not times.calendar:
            values, clock = values * self._scale(times.unit, model, "time"), start
        elif start is None and indices:
            raise self._table.error(
                indices[0],
                self._at.time,
                "is a date, but nothing says when the component entered service. Add a column "
                "'entered', or give --entered.",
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
                    column,
                    f"{shown(self._text(index, column))} is {problem}. Count times from the "
                    "entry into service, in the model's unit, or change the horizon.",
                )
        return np.minimum(values, model.horizon), (
            None if clock is None else Clock(clock, days_in(model))
        )

    def _start(self, indices: list[int], entered: Any) -> float | None:
        """The entry into service: on the scale of a calendar's times, and otherwise a day."""
        scale = self.times if self.times.calendar else self._dates
        starts = set() if entered is None else {scale.moment(*entered)}
        for index in indices if self._at.entry is not None else ():
            assert self._at.entry is not None
            if not self._table.is_missing(index, self._at.entry):
                place = self._table.place(index, self._at.entry)
                starts.add(scale.moment(place, self._table.columns[self._at.entry][index]))
                if len(starts) > 1:
                    raise InputError(f"{place}: is a second date of entry into service. Keep one.")
        return starts.pop() if starts else None

    def _scale(self, unit: Any, model: Model, kind: str) -> float:
        """From a header's unit to the model's."""
        wanted, flag = unit_named(getattr(model.units, kind)), f"--{kind}-unit"
        if unit is None:
            return 1.0
        word = not is_known(unit) and not is_garbled(unit) and unit.size == 1
        if wanted is None or (word and wanted.kind != unit.kind):
            why = (
                "the model names no unit"
                if wanted is None
                else f"that cannot be converted to {shown(wanted.name)}"
            )
            remedy = (
                f"Set units.{kind} to have them converted."
                if wanted is None
                else f"Name their unit with {flag}."
            )
            self._doubt(
                f"its {kind}s are in {shown(unit.name)} and {why}, so they are taken as they "
                f"stand. {remedy}"
            )
            return 1.0
        try:
            return factor(unit, wanted, self._doubt)
        except InputError as error:
            raise InputError(
                f"{self.name}: {error} Give the {kind}s in the model's unit, or say what one of "
                f"them is with {flag}, as a multiple or a fraction of one {wanted.name}."
            ) from None

    def _device_of(self, model: Model, index: int) -> str:
        known = {label(name): name for name in named_devices(model.inspection)}
        for column in (self._at.method, self._at.device):
            if column is None or self._table.is_missing(index, column):
                continue
            if (name := label(self._text(index, column))) in known:
                return known[name]
            # Where a model names no further devices, a method is only a remark.
            if column == self._at.device or model.inspection.others:
                listed = " or ".join(known.values())
                problem = f"{shown(name)} is not a device of the model. Write {listed}."
                raise self._table.error(index, column, problem)
        return model.schedule.regular

    def _value(self, model: Model, name: str, index: int, scale: float) -> float | None:
        """What the row's device made of its defect, or None if the row does not say."""
        device, found = getattr(model.inspection, name), self._finds[index]
        output, error = device.output, self._table.error
        given = {"size": (self._at.size, self._sizes), "signal": (self._at.signal, self._signals)}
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
        walls = self._at.sizes is not None and self._at.sizes.walls
        # A wall may well be thicker than its nominal one, and is measured all the same.
        if walls and self._is_wall(index) and (high > 0 or gauge or found != 0):
            if found == 0 and not gauge:
                raise error(index, column, "contradicts what the row says was found. Correct one.")
            return high * scale
        if NOTHING < high * scale < -_MOST_UNDER * (device.sizing_error or 0):
            header = shown(self._table.headers[column])
            turn = f" If losses are written as negative, give --thickness {header} --nominal 0."
            problem = f"gives a {output} under 0, which the device cannot. Mend it."
            raise error(index, column, problem + turn * (output == "size" and not walls))
        value = NOTHING if faint or high <= 0 else high * (scale if output == "size" else 1)
        if not gauge and found == (value == NOTHING):
            raise error(index, column, "contradicts what the row says was found. Correct one.")
        return max(value, 0.0) if gauge else value


def _on_listed(model: Model, times: np.ndarray, clock: Clock | None) -> np.ndarray:
    model = tied_to(model, clock)
    for key in ("dates", "turnarounds") if clock else ():
        times = snapped(times, scheduled(model, key), clock)
    return times
