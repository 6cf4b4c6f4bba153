"""Lists of times, which may be calendar dates; and the clock that ties the two together."""

import datetime
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from jaxinspect.model._limits import HORIZON_TOLERANCE, MAX_DATES
from jaxinspect.support import InputError, checks, figure, is_traced, shown
from jaxinspect.tables import date_text, days, unit_named

# Times in service, or days in the form 2031-06-01.
Times = tuple[float, ...] | tuple[str, ...]
# A year of 365.25 days misses an anniversary by less than this many days.
_YEAR, _SAME_DAY = 365.25, 1.0
# A sum of float32 waits may fall so many days short of midnight.
_HAIR = 0.01


class Clock(NamedTuple):
    """The day of entry into service, and the days in the model's unit of time.

    With `anniversaries`, whole years fall on the day and month of entry.
    """

    entered: float
    days: float
    anniversaries: bool = False

    def day(self, time: float) -> float:
        return self.entered + time * self.days

    def date(self, time: float) -> str:
        day, years = date_text(self.day(time) + _HAIR), round(time * self.days / _YEAR)
        if self.anniversaries and abs(time * self.days - years * _YEAR) < _HAIR:
            entered = datetime.date.fromisoformat(date_text(self.entered))
            # 29 February has none in most years.
            with suppress(ValueError):
                return entered.replace(year=entered.year + years).isoformat()
        return day


def calendar_date(name: str, value: Any) -> str:
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    with suppress(TypeError, ValueError):
        return datetime.date.fromisoformat(value).isoformat()
    raise InputError(f"{name} must be a date such as 2031-06-01, but is {shown(value)}. Mend it.")


def time_list(name: str, values: Any) -> Times:
    values = values.tolist() if hasattr(values, "tolist") else values
    if isinstance(values, str) or not isinstance(values, Sequence):
        raise InputError(
            f"{name} must be a list of times in square brackets, but is {shown(values)}."
        )
    if len(values) > MAX_DATES:
        raise InputError(
            f"{name} holds {len(values):,} times, but the limit is {MAX_DATES:,}. For so many, "
            "use schedule.interval or schedule.step."
        )
    dated = [isinstance(value, str | datetime.date) for value in values]
    if any(dated) and not all(dated):
        raise InputError(
            f"{name} mixes numbers with dates or text. Give all as times in service, such as 15, "
            "or all as dates, such as 2031-06-01."
        )
    check = calendar_date if any(dated) else checks.non_negative
    times: Any = tuple(check(f"{name}[{index}]", value) for index, value in enumerate(values))
    for index, (earlier, later) in enumerate(pairwise(times), 1):
        if later <= earlier:
            raise InputError(
                f"{name} must rise, but {name}[{index}] = {_text(later)} follows "
                f"{_text(earlier)}. Sort the list, and drop repeats."
            )
    return times


def _text(time: float | str) -> str:
    return time if isinstance(time, str) else f"{time:g}"


def is_calendar(times: Times | None) -> bool:
    return times is not None and any(isinstance(time, str) for time in times[:1])


def days_in(model: Any) -> float:
    """The days in the model's unit of time."""
    unit = unit_named(model.units.time)
    if unit is None or unit.kind != "time":
        has = f"is {shown(model.units.time)}" if unit else "is not given"
        raise InputError(
            f'dates need a model whose units.time is a span such as "years", but it {has}. Set '
            "it, or give times since the entry into service in place of dates."
        )
    return unit.size


def year_of(model: Any) -> float:
    """A year in the model's unit of time; or 1, if that is no span that we know."""
    unit, year = unit_named(model.units.time), unit_named("year")
    return year.size / unit.size if unit and year and unit.kind == year.kind else 1.0


def clock_of(model: Any) -> Clock | None:
    return None if model.entered is None else Clock(_day(model.entered), days_in(model), True)


def _day(date: Any) -> float:
    return days(datetime.date.fromisoformat(date))


def lacks_entry(model: Any) -> bool:
    """Whether its schedule holds calendar dates that nothing ties to its service."""
    lists = model.schedule.dates, model.schedule.turnarounds
    return model.entered is None and any(map(is_calendar, lists))


def heeds_entry(model: Any) -> bool:
    return model.entered is not None or lacks_entry(model)


def entered_on(model: Any, day: float | None) -> Any:
    """The model with this day of entry into service, if one is known."""
    return model if day is None else model.replace(entered=date_text(day))


def tied_to(model: Any, clock: Clock | None) -> Any:
    """With a history's date of entry, if the model has a use for one."""
    return entered_on(model, clock and clock.entered) if heeds_entry(model) else model


def snapped(times: np.ndarray, listed: np.ndarray | None, clock: Clock | None) -> np.ndarray:
    """A dated inspection is on a listed time if it is on the same day."""
    if clock is None or listed is None or not len(listed):
        return times
    near = listed[abs(times[:, None] - listed).argmin(axis=1)]
    return np.where(abs(near - times) * clock.days < _SAME_DAY, near, times)


def in_service(model: Any, key: str, times: Times | None) -> np.ndarray | None:
    """As times in service. A plant's calendar may outlast a component, and the rest is dropped."""
    if times is None or not is_calendar(times):
        return None if times is None else np.array(times, float)
    if (clock := clock_of(model)) is None:
        raise InputError(
            f"{key} holds calendar dates, but nothing says when the component entered service. "
            "Add a line such as entered = 2004-06-01 at the top of the model, or give --entered."
        )
    found = (np.array(list(map(_day, times))) - clock.entered) / clock.days
    if is_traced((model.horizon, model.schedule.step)):
        return found
    if (step := model.schedule.step) is not None:
        near = step * np.round(found / step)
        found = np.where(abs(found - near) * clock.days < _SAME_DAY, near, found)
    kept = found[(found >= 0) & (found <= model.horizon)]
    if not len(kept):
        raise InputError(
            f"{key} holds no date between the entry into service, {model.entered}, and the "
            f"horizon, {clock.date(model.horizon)}. Correct the dates, or the date of entry."
        )
    return kept


def scheduled(model: Any, key: str) -> np.ndarray | None:
    """The schedule's "dates" or its "turnarounds"."""
    return in_service(model, f"schedule.{key}", getattr(model.schedule, key))


def check_within(model: Any, key: str, times: Times | None) -> None:
    last = times[-1] if times else 0.0
    if isinstance(last, float) and last > model.horizon * (1 + HORIZON_TOLERANCE):
        raise InputError(
            f"{key} runs to {figure(last, 6)}, which is past the horizon, "
            f"{figure(model.horizon, 6)}. Count times from the entry into service, and drop those "
            "after the horizon; or write calendar dates in full, as in 2031-06-01."
        )


def among(times: np.ndarray, listed: np.ndarray, horizon: float) -> np.ndarray:
    """Whether each time is one of those listed."""
    return (abs(times[:, None] - listed) <= HORIZON_TOLERANCE * horizon).any(axis=1)
