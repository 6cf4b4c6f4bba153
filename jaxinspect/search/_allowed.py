"""What a plan may do: the schedule and the model's rules, as a mask on the sweeps' choices."""

import numpy as np

from jaxinspect.model import LAST_MOMENT
from jaxinspect.search._setting import Setting
from jaxinspect.simulation import rules
from jaxinspect.smoothing import Ahead, Choices


def allowed_choices(setting: Setting, ahead: Ahead, grades: int) -> Choices:
    model, dynamics, times = setting.model, setting.dynamics, setting.timeline.times[:-1]
    devices, classes = len(setting.limits), setting.limits.shape[1] + 1
    date, never = ahead.steps // ahead.each, ahead.steps == Ahead.NEVER
    real = ahead.steps >= 0
    waits = np.where(never, 1, times[date]) - times[:, None]
    later = never | (real & (date > np.arange(len(times))[:, None]))

    def within(longest):
        soonest = np.where(later, waits, np.inf).min(1, keepdims=True)
        return later & (waits <= np.maximum(longest, soonest) + LAST_MOMENT)

    going = within(float(dynamics.longest or 1))
    can_repair = np.ones(len(times), bool)
    if dynamics.turnarounds is not None and dynamics.outage_price is None:
        can_repair = rules.on_turnaround(dynamics, times)
    bands = np.zeros((len(times), devices, grades, classes, 2 * going.shape[1] + 1), bool)
    targets = going.shape[1]
    bands[..., :targets] = going[:, None, None, None]
    bands[:, -1, ..., targets:-1] = (going & can_repair[:, None])[:, None, None]
    bands[:, -1, ..., -1] = model.costs.profit is not None
    if devices > 1:
        calls = real & ~later & (ahead.steps % ahead.each >= grades)
        bands[:, 0, ..., :targets] |= calls[:, None, None]
    if model.failure is not None and dynamics.large.can_miss and not model.rules.blind_repairs:
        bands[:, -1, :, 0, targets:-1] = False
    start = np.r_[going[0], np.zeros(targets + 1, bool)]
    if dynamics.initial_state is not None:
        start = bands[0, -1, 0, -1]
    return Choices(start, bands, going)
