"""What a table of steps may do: the schedule, the rules and the bounds, as masks on its choices."""

from typing import NamedTuple

import numpy as np

from jaxinspect.model import LAST_MOMENT, READING_ROUNDING, among, scheduled
from jaxinspect.search._candidate import ESCALATE_ROW, REPAIR_ROW, STOP_ROW
from jaxinspect.search._setting import Setting
from jaxinspect.search._space import Space
from jaxinspect.simulation import NONE, SMALL, rules
from jaxinspect.smoothing import Ahead, Choices


class Owed(NamedTuple):
    """What a history asks of the plan's start: an inspection by a time in service; a repair.

    `on_site` says that its last inspection is still under way, so work now needs no other visit.
    """

    inspection: float | None = None
    repair: bool = False
    on_site: bool = False


class Waits:
    """The waits that the schedule and the rules allow. Arrays are by [date, target]."""

    def __init__(self, setting: Setting, ahead: Ahead, owed: Owed) -> None:
        model, dynamics, times = setting.model, setting.dynamics, setting.timeline.times
        never, real = ahead.steps == Ahead.NEVER, ahead.steps >= 0
        date, here = ahead.steps // ahead.each, np.arange(len(ahead.steps))[:, None]
        self.lengths = np.where(never, 1, times[date]) - times[here]
        self.later, self.at_once = never | (real & (date > here)), real & (date == here)
        longest = float(dynamics.longest or 1)
        self.going = self.within(longest)
        self.repaired = self.within(min(longest, (model.rules.recheck or np.inf) / model.horizon))
        self.can_repair = times[:-1] < 1
        if dynamics.turnarounds is not None and dynamics.outage_price is None:
            self.can_repair = rules.on_turnaround(dynamics, times[:-1])
        by = longest if owed.inspection is None else owed.inspection / model.horizon - times[0]
        self.first, self.overdue = self.within(min(by, longest))[0], by <= LAST_MOMENT

    def within(self, length: float | np.ndarray) -> np.ndarray:
        """Where no date is that near, the nearest serves."""
        soonest = np.where(self.later, self.lengths, np.inf).min(1, keepdims=True)
        return self.later & (self.lengths <= np.maximum(length, soonest) + LAST_MOMENT)


def waits_for_turnaround(setting: Setting, space: Space) -> bool:
    """Whether a reading may call for a repair that must wait. A grade then remembers that."""
    return space.must_wait_to_repair and setting.model.rules.repair_above is not None


def allowed_choices(setting: Setting, space: Space, ahead: Ahead, owed: Owed) -> Choices:
    """True for each choice that a table may make. Every band has at least one."""
    model, state, times = setting.model, setting.dynamics.initial_state, setting.timeline.times[:-1]
    waits, (lows, highs) = Waits(setting, ahead, owed), setting.ranges
    grades = ahead.each // len(lows)
    large = (ahead.steps >= 0) & (ahead.steps % ahead.each >= ahead.each - grades)
    owing = large & (ahead.steps % grades == grades - 1) & waits_for_turnaround(setting, space)
    stops = np.append(times[waits.can_repair], np.inf)
    to_stop = (stops[np.searchsorted(stops, times + LAST_MOMENT)] - times)[:, None]
    deferred = owing & waits.going & waits.within(to_stop) & (to_stop < 1)

    def bounded(row: int, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[date, class, 1]: whether a rule may act on these readings, and whether it must."""
        lower, upper = (each[:, None] for each in space.bounds_at(row, times))
        must = high * (1 - READING_ROUNDING) > upper
        return (must | ((low >= lower) & (high > lower)))[..., None], must[..., None]

    def of_large(low: np.ndarray, high: np.ndarray, going: np.ndarray, owes: bool) -> np.ndarray:
        """[date, class, choice]"""
        (may, must), (may_stop, must_stop) = (bounded(r, low, high) for r in (REPAIR_ROW, STOP_ROW))
        if model.costs.profit is None:
            may_stop = must_stop = np.zeros_like(may)
        may, must, can = may | owes, must | owes, waits.can_repair[:, None, None]
        free = (going & ~owing)[:, None]
        put_off = np.where(deferred.any(1)[:, None, None], deferred[:, None], free)
        goes = np.where(must, put_off & ~can, free)
        repairs = (waits.repaired & ~owing)[:, None] & may & can
        return np.concatenate([goes & ~must_stop, repairs & ~must_stop, may_stop], -1)

    bands = np.stack([of_large(lows[-1], highs[-1], waits.going, False)] * grades, 1)[:, None]
    if owing.any():
        bands[:, 0, -1] = of_large(lows[-1], highs[-1], waits.going, True)
    calls = waits.at_once & large & ~owing
    if len(lows) > 1:
        may, must = bounded(ESCALATE_ROW, lows[0], highs[0])
        small = np.zeros_like(bands)
        goes = ((waits.going & ~owing)[:, None] & ~must) | (calls[:, None] & may)
        small[:, 0, ..., : goes.shape[-1]] = goes[:, None]
        bands = np.concatenate([small, bands], 1)

    start, targets = np.zeros_like(bands[0, 0, 0, 0]), owing.shape[1]
    start[:targets] = waits.first & ~owing[0]
    if state is not None:
        at_hand = may_work_now(setting, owed)
        pending = state.pending if owed.on_site else NONE
        if at_hand:
            found = state.readings[1, :1].astype(float)
            start = of_large(found, found, np.tile(waits.first, (len(times), 1)), False)[0, 0]
        if pending == SMALL:
            start[:targets] |= calls[0]
        elif pending == NONE and (at_hand or (waits.overdue and model.schedule.dates is None)):
            start[:targets] &= not waits.overdue
            start[:targets] |= waits.at_once[0] & ~owing[0]
        if owed.repair:
            start[:targets], start[targets:-1] = False, waits.repaired[0] & ~owing[0]
    return Choices(start, bands, waits.going & ~owing)


def may_work_now(setting: Setting, owed: Owed) -> bool:
    """Whether work at the plan's start needs no visit, or the schedule allows one."""
    model, now = setting.model, setting.timeline.times[:1] * setting.model.horizon
    listed, step = scheduled(model, "dates"), model.schedule.step
    if listed is None and step is not None:
        listed = step * np.round(now / step)
    return owed.on_site or listed is None or bool(among(now, listed, model.horizon)[0])
