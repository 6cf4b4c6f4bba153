"""The dates among which a search chooses, and lists of them as masks. All is in horizons."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxinspect.model import LAST_MOMENT, Model, among, scheduled, usual_interval

# Without a list or a coarse step, there are at least so many dates to choose from, and so many in
# the model's interval; and never more than the last number.
_FEWEST, _IN_AN_INTERVAL, _MOST = 30, 3, 200
# A step that gives up to so many dates is taken as it is.
_MOST_STEPS = 64
_ROUND = (1, 2, 2.5, 5)


@dataclass(frozen=True, eq=False)
class Dates:
    """`times` all lie ahead of `now`. No gap between those chosen may be over `longest`."""

    times: np.ndarray
    on_turnaround: np.ndarray
    now: float
    longest: float

    @classmethod
    def of(cls, model: Model, now: float, times: np.ndarray) -> "Dates":
        """From times in the model's unit."""
        times, stops = np.unique(times) / model.horizon, scheduled(model, "turnarounds")
        times = times[(times > now + LAST_MOMENT / 10) & (times < 1 - LAST_MOMENT)]
        stopped = among(times, np.zeros(0) if stops is None else stops / model.horizon, 1)
        return cls(times, stopped, now, (model.schedule.longest or np.inf) / model.horizon)

    @cached_property
    def step(self) -> float:
        """A typical gap."""
        return float(np.median(np.diff([self.now, *self.times, 1])))

    def nearest(self, times: Any, allowed: np.ndarray | None = None) -> np.ndarray:
        """The list nearest to these times, of the `allowed` dates. The two ends mean no date."""
        places = np.arange(len(self.times)) if allowed is None else np.flatnonzero(allowed)
        options = np.r_[self.now - self.step, self.times[places], 1 + self.step]
        chosen = np.zeros(len(self.times) + 2, bool)
        found = np.searchsorted((options[1:] + options[:-1]) / 2, times)
        chosen[np.r_[0, places + 1, -1][found]] = True
        return chosen[1:-1]

    def filled(self, chosen: np.ndarray) -> np.ndarray:
        """With a date added, as late as may be, in each gap that is too long."""
        while self.longest < 1:
            ends = np.r_[self.now, self.times[chosen], 1]
            starts = ends[:-1][np.diff(ends) > self.longest + LAST_MOMENT]
            places = np.searchsorted(self.times, starts + self.longest + LAST_MOMENT) - 1
            # Where none is within reach, the next one.
            places = np.maximum(places, np.searchsorted(self.times, starts, side="right"))
            places = places[places < len(chosen)]
            if chosen[places].all():
                break
            chosen = chosen | np.isin(np.arange(len(chosen)), places)
        return chosen


def candidate_times(model: Model, now: float, finest: float = np.inf) -> np.ndarray:
    """The schedule's dates; or else its turnarounds among its steps, or among round numbers.

    A search that can afford more of those gives the `finest` gap that it has a use for.
    """
    if (listed := scheduled(model, "dates")) is not None:
        return listed
    stops, span = scheduled(model, "turnarounds"), model.horizon * (1 - now)
    stops = np.zeros(0) if stops is None else stops
    unit = _unit(model, span, stops, finest)
    times = unit * np.arange(1, math.ceil(model.horizon / unit))
    apart = abs(times[:, None] - stops).min(axis=1, initial=np.inf) > unit / 3
    return np.r_[times[apart], stops]


def _unit(model: Model, span: float, stops: np.ndarray, finest: float) -> float:
    step, longest = model.schedule.step, model.schedule.longest or np.inf
    if step is not None and span <= step * _MOST_STEPS:
        return step
    widest = min(span / _FEWEST, min(usual_interval(model), longest) / _IN_AN_INTERVAL)
    widest = min(max(widest, span / _MOST * _ROUND[1]), finest)
    if step is not None:
        units = step * np.arange(1, max(widest // step, 1) + 1)[::-1]
    else:
        decades = 10.0 ** (math.floor(math.log10(widest)) - np.arange(2))
        units = np.sort(np.outer(decades, _ROUND), axis=None)[::-1]
        units = units[units <= widest * (1 + 1e-9)]
    # One that holds the turnarounds keeps the smoothed cost's grid coarse.
    fitting = (
        u for u in units if span <= u * _MOST and np.allclose(stops / u, np.round(stops / u))
    )
    return float(next(fitting, units[0]))
