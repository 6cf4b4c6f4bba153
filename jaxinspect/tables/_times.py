"""A column of times, given as numbers, dates or durations, and the unit that they count in."""

import datetime
import re
import warnings
from typing import NamedTuple

import numpy as np

from jaxinspect.support import InputError, checks, prefixed, shown
from jaxinspect.tables import _dates
from jaxinspect.tables._cells import Cell, as_cell, as_text, duration, is_missing, readings, words
from jaxinspect.tables._columns import Columns
from jaxinspect.tables._table import Table
from jaxinspect.tables._units import DAY, YEAR, Unit, factor, is_known, unit_named

# In a column of dates, plain numbers in these ranges are years, and spreadsheets' serial days.
_YEARS = (1000, 3000)
_SERIALS = (10_000, 80_000)
_REAL_YEARS = (1600, 2200)
# In days: the dates that small numbers turn into, and the gap that sets them apart from real ones.
_FIRST_YEARS, _FAR = 3650, 9000


class Times(NamedTuple):
    """`unit` is None when unknown. On a `calendar`, zero is no natural start."""

    values: np.ndarray
    unit: Unit | None
    calendar: bool
    dated: bool
    orders: set[str]

    def moment(self, flag: str, value: object) -> float:
        """A time from a flag, on the same scale as the column."""
        cell = as_cell(value)
        with prefixed(f"{flag}: "):
            if (days := duration(cell)) is not None and self.unit and not self.calendar:
                return days * factor(DAY, self.unit)
            text = as_text(cell)
            number = None if "," in text else readings(text).get("point")
            if number is not None and (not self.dated or _SERIALS[0] < number < _SERIALS[1]):
                return checks.number("the time", number)
            if not self.dated:
                raise InputError(
                    f"must be a number, as the table's times are, but is {shown(value)}. Write one "
                    "such as 1500.5."
                )
            found = _dates.date_readings(cell)
            own = _dates.possible_orders([found], [cell]) & self.orders
            return _dates.choose_day(cell, found, own or self.orders)

    def text(self, value: float) -> str:
        return _dates.date_text(value) if self.dated else f"{value:.7g}"


def day_of(place: str, value: object) -> float:
    """A date that stands alone, as in a flag."""
    return Times(np.zeros(0), DAY, True, True, set(_dates.ORDERS)).moment(place, value)


def settle_dates(table: Table, column: int, order: str | None, serials: bool = True) -> None:
    """Spell out each date that the rest of its column, or else `order`, leaves in no doubt.

    `serials` are moved to the usual epoch, unless `read_times` is to do that.
    """
    cells = table.columns[column]
    found = {cell: _dates.date_readings(cell) for cell in set(cells)}
    orders = _dates.possible_orders(found.values(), found)
    orders = orders & {order} or orders

    def settled(cell: Cell) -> Cell:
        if isinstance(cell, float) and _SERIALS[0] < cell < _SERIALS[1]:
            return cell + table.epoch * serials
        days = {day for each, day in found[cell].items() if each in orders}
        return _dates.date_text(days.pop()) if len(days) == 1 else cell

    table.columns[column] = list(map(settled, cells))


def read_times(
    columns: Columns,
    column: int,
    order: str | None = None,
    unit: str | None = None,
    like: Times | None = None,
) -> Times:
    """A column of numbers, dates or durations, with NaN where a cell is missing.

    Numbers count in `unit`, or else in what their header names. Dates count in days, read in the
    `order` given or proved. With `like`, the values are put on the scale of those other times.
    """
    table = columns.table
    times = _read(columns, column, order, None if unit is None else table.unit(column, unit))
    if times.dated:
        table.dated.add(table.headers[column])
    if like is None or np.isnan(times.values).all():
        return times
    header = shown(columns.table.headers[column])
    with prefixed(f"{columns.table.name}: the column {header} is not like the other times: "):
        if times.dated != like.dated:
            raise InputError("only one holds dates. Write both as dates, or both as numbers.")
        scale = factor(times.unit, like.unit) if times.unit and like.unit else 1.0
    return like._replace(values=times.values * scale)


def _read(columns: Columns, column: int, order: str | None, unit: Unit | None) -> Times:
    orders = set(
        _dates.ORDERS if order is None else [checks.choice("--dates", order, _dates.ORDERS)]
    )
    table = columns.table
    cells = table.columns[column]
    name = set(words(table.headers[column]))
    first = next((cell for cell in cells if not is_missing(cell)), 0.0)
    if duration(first) is not None:
        values = np.array([duration(cell) for cell in cells], float)
        wrong = np.isnan(values) & ~columns.missing(column)
        columns.refuse(wrong, column, "a duration like those above", "Correct it.")
        with prefixed("--time-unit: "):
            return Times(values * factor(DAY, unit or DAY), unit or DAY, False, False, orders)
    if _is_date(first, "date" in name):
        found = {c: _dates.date_readings(c) for c in dict.fromkeys(cells) if not is_missing(c)}
        if order is None:
            orders = _dates.possible_orders(found.values(), found)
        days = {}
        for cell, options in found.items():
            try:
                days[cell] = _dates.choose_day(cell, options, orders)
            except InputError as error:
                raise table.error(cells.index(cell), column, error) from None
        values = np.array([days.get(cell, np.nan) for cell in cells])
        remedy = "It looks like a placeholder, or a number formatted as a date. Correct it."
        columns.refuse(_absurd(values), column, "a real date", remedy)
        return Times(values, DAY, True, True, orders)
    values = columns.numbers(column)
    calendar = bool(name & {"date", "datetime", "timestamp"})
    # What stands in brackets after "date" is a format or a zone.
    if unit is None and (not calendar or is_known(table.unit(column))):
        unit = table.unit(column)
    known = values[~np.isnan(values)]

    def within(bounds: tuple[int, int]) -> bool:
        return bool(len(known) and bounds[0] < known.min() and known.max() < bounds[1])

    if name & {"date", "year"} and unit in (None, YEAR) and within(_YEARS):
        return Times(values, YEAR, True, False, orders)
    if calendar and unit in (None, DAY) and within(_SERIALS):
        if table.epoch:
            warnings.warn(
                f"{table.name}: the workbook counts its days from 1904, so the first number of "
                f"{shown(table.headers[column])} is {_dates.date_text(known[0] + table.epoch)}. If "
                "they were copied from another workbook, write them as dates.",
                stacklevel=2,
            )
        return Times(values + table.epoch, DAY, True, True, orders)
    if calendar and unit is None and len(known) and _SERIALS[0] < np.median(known) < _SERIALS[1]:
        wrong = (values <= _SERIALS[0]) | (values >= _SERIALS[1])
        columns.refuse(wrong, column, "a spreadsheet's serial day like the others", "Correct it.")
    return Times(values, unit, calendar, False, orders)


def _absurd(days: np.ndarray) -> np.ndarray:
    """Dates outside any record, and those at a calendar's zero that stand far from the rest."""
    early = (days > -2) & (days < _FIRST_YEARS)
    unix = days == _dates.days(datetime.date(1970, 1, 1))
    rest = days[~early & ~unix & ~np.isnan(days)]
    apart = np.array([np.all(np.abs(rest - zero) > _FAR) for zero in (0, *days[unix][:1])])
    low, high = (_dates.days(datetime.date(year, 1, 1)) for year in _REAL_YEARS)
    return (days < low) | (days > high) | (early & apart[0]) | (unix & apart[-1] & (len(rest) > 0))


def _is_date(cell: Cell, named_date: bool) -> bool:
    text = as_text(cell)
    if readings(text):
        return named_date and bool(re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", text))
    return bool(_dates.date_readings(cell) or re.match(r"\d+[-/.]\d+[-/.]\d", text))


def conversion(unit: Unit | None, per: str | None) -> float:
    """What turns a time in the table's unit into one in the unit that --per names, if any."""
    wanted = None if per is None else unit_named(str(per))
    if wanted is None:
        return 1.0
    if unit is None:
        raise InputError("--per needs to know what the table's times count. Give --time-unit.")
    try:
        return factor(unit, wanted)
    except InputError as error:
        raise InputError(
            f"{error} Correct --per, or give --time-unit with what one of the table's times is, "
            "such as 1000 hours or 1/250 year."
        ) from None
