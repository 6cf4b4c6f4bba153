"""The calendars from which a plain plan's search starts."""

from typing import NamedTuple

import numpy as np

from jaxinspect.model import LAST_MOMENT, LEAST_WAIT, Model, scheduled, usual_interval
from jaxinspect.search._allowed import Owed
from jaxinspect.search._candidate import to_digits
from jaxinspect.simulation import rules

# Fixed intervals are tried at these multiples of the one expected.
_INTERVALS = np.geomspace(0.55, 1.8, 7)
# Even lists have from one date up to this many times as many as the model's calendar.
_DENSEST = 3
# An inspection within this share of a gap from the horizon is of no use.
_TOO_LATE = 0.02


class Calendar(NamedTuple):
    """Times in service at which to inspect, and the model whose calendar that is."""

    times: np.ndarray
    model: Model
    # Whether the policy must list them.
    listed: bool = False


def own_calendar(model: Model, now: float, anchor: float, owed: Owed) -> Calendar:
    """The model's, unless a rule asks for an earlier first date or for shorter gaps.

    `now` and the `anchor` from which the calendar counts are in horizons.
    """
    schedule, horizon = model.schedule, model.horizon
    if (dates := scheduled(model, "dates")) is not None:
        ahead = (dates / horizon > now + LAST_MOMENT) & (dates / horizon < 1 - LAST_MOMENT)
        return Calendar(dates[ahead], model, True)
    times = rules.calendar_times(model, anchor, now)
    first, by = times.min(initial=horizon), owed.inspection or np.inf
    gap, step = min(schedule.interval, model.rules.recheck or np.inf), schedule.step
    if by >= first - LAST_MOMENT * horizon and gap == schedule.interval:
        return Calendar(times, model)
    first = max(min(by, first, now * horizon + gap), (now + LEAST_WAIT) * horizon)
    if step and step * (first // step) > now * horizon:
        first = step * (first // step)
    return Calendar(to_digits(np.arange(first, horizon - _TOO_LATE * gap, gap), 7), model, True)


def at_intervals(model: Model, expected: float) -> list[Model]:
    """With intervals around this one, in horizons. One that divides the horizon saves a visit."""
    counts = np.maximum(np.round(_INTERVALS / expected), 1)
    schedule = model.schedule
    lengths = rules.allowed_interval(model.horizon / counts, schedule.step, schedule.longest)
    return [model.replace({"schedule.interval": each}) for each in np.unique(lengths).tolist()]


def even_lists(model: Model, now: float, most: int, tries: int) -> list[Calendar]:
    """So many evenly spaced lists of up to `most` dates, and the turnarounds alone."""
    start, span = now * model.horizon, (1 - now) * model.horizon
    most = max(min(most, round(_DENSEST * span / usual_interval(model))), 1)
    counts = np.unique(np.round(np.geomspace(1, most, tries)))
    lists = [start + span * np.arange(1, count + 1) / (count + 1) for count in counts]
    if (stops := scheduled(model, "turnarounds")) is not None:
        lists.append(stops[(stops > start) & (stops < model.horizon)])
    return [Calendar(times, model, True) for times in lists]
