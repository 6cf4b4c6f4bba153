"""A model as the kernels see it: plain arrays, in units that keep float32 accurate.

Time is counted in horizons, size in a typical defect size, and money in a rough life-cycle cost.
"""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxinspect.model import (
    CEILING,
    Defects,
    Model,
    Reading,
    devices_used,
    median,
    namespace,
    planned_inspections,
    repair_of,
    scaled_device,
    scaled_law,
    scaled_quantity,
    size_of,
)
from jaxinspect.simulation._failure import failure_of
from jaxinspect.simulation._flaws import Population

NONE, SMALL, LARGE = range(3)
DEVICE_CODES = {"none": NONE, "small": SMALL, "large": LARGE}
# The unit of size lies between these shares of the critical size, near where thresholds fall.
_UNIT_RANGE = (1 / 100, 1 / 8)


class Scales(NamedTuple):
    """The kernels' units, in the user's. A hit/miss device's readings are counts, of unit 1."""

    time: Any
    size: Any
    money: Any
    rules: Any  # of the stop, repair and escalate thresholds: (3, 1)
    score: Any  # of the regular device


class Shocking(NamedTuple):
    gap: Any
    growth: Any


class InitialState(NamedTuple):
    """Where lives start when the component has a past: each from a draw of its posterior.

    `flaws` and `down` hold the draws on their last axis, with `weight`s whose mean is 1.
    `readings` is (2, count): the small and the large device's since `born`, the latest first.
    `pending` is the device whose reading at `time` still awaits its action, or NONE.
    """

    time: Any
    born: Any
    anchor: Any
    pending: Any
    readings: Any
    flaws: Any
    down: Any
    weight: Any


class Dynamics(NamedTuple):
    """Numbers are leaves. What a model lacks is None, and its kernels do without it."""

    initial: Population
    repaired: Population
    growth: Any
    delay: Any
    shocks: Any
    failure: Any
    hazard: Any  # base, ageing and per_size
    hazard_cost: Any  # the same three, times the price of a failure
    small: Any
    large: Any
    reading: Reading
    interval: Any
    planned: Any
    step: Any
    longest: Any
    regular: Any
    after_shock: Any
    shift: Any
    profit: Any
    small_price: Any
    large_price: Any
    repair_price: Any
    discount_rate: Any
    tilt: Any = None
    initial_state: Any = None

    @property
    def slots(self) -> int:
        return len(self.initial.present)

    @property
    def now(self) -> Any:
        """When lives start. Costs and risk count from then, and money is discounted to then."""
        return 0 if self.initial_state is None else self.initial_state.time


def scales_of(model: Model) -> Scales:
    xp = namespace(model)
    time, costs, hazard = model.horizon, model.costs, model.hazard
    size = _unit_of_size(model, xp)
    money = _or_zero(costs.profit) * time
    money += costs.large_inspection + _or_zero(costs.small_inspection) + costs.repair
    if hazard is not None:
        rate = hazard.base + hazard.ageing * time + hazard.per_size * size
        money += costs.failure * time * rate
    money = xp.where(money > 0, money, xp.where(costs.failure > 0, costs.failure, 1.0))[()]
    small, large = (
        1.0 if device is not None and device.output == "found" else size
        for device in (model.inspection.small, model.inspection.large)
    )
    score = small if model.schedule.regular == "small" else large
    return Scales(time, size, money, xp.asarray([[large], [large], [small]]), score)


def _unit_of_size(model: Model, xp: Any) -> Any:
    first, later = (
        median(each.size) if each.mean_size is None else each.mean_size
        for each in (model.defects, repair_of(model))
    )
    size = xp.where((first > 0) & (later > 0), xp.sqrt(first) * xp.sqrt(later), first + later)
    if model.failure is None:
        return xp.where(size > 0, size, 1.0)[()]
    low, high = (share * median(model.failure.critical_size) for share in _UNIT_RANGE)
    return xp.where(size > 0, xp.clip(size, low, high), high)[()]


def _or_zero(value: Any) -> Any:
    return 0.0 if value is None else value


def slots_of(model: Model) -> int:
    """The most defects that the component can hold."""
    return max(len(model.defects.count), len(repair_of(model).count), 2) - 1


def dynamics_of(model: Model, dtype: Any = np.float32) -> Dynamics:
    """Scale a model. It may be traced; if it is not, the scaling is done in float64."""
    xp = namespace(model)
    time, size, money, _, _ = scales_of(model)
    hazard, costs, schedule, growth = model.hazard, model.costs, model.schedule, model.growth

    def population(defects: Defects) -> Population:
        count = xp.asarray(defects.count)
        count = xp.concatenate([count, xp.zeros(slots_of(model) + 1 - len(count))])
        at_least = xp.cumsum(count[::-1])[::-1]
        return Population(
            at_least[1:] / at_least[0], scaled_quantity(size_of(defects), -xp.log(size))
        )

    def span(value: Any) -> Any:
        return None if value is None else value / time

    rates = law = delay = shocks = failure = small = None
    if hazard is not None:
        rates = time * xp.asarray([hazard.base, hazard.ageing * time, hazard.per_size * size])
    if model.failure is not None:
        downtime = _or_zero(costs.downtime) * time / money
        failure = failure_of(model.failure, size, costs.failure / money, downtime)
    if growth is not None:
        reference = size if failure is None else median(model.failure.critical_size)
        law = scaled_law(growth, time, size, reference)
        delay = None if growth.delay is None else scaled_quantity(growth.delay, -xp.log(time))
    if model.shocks is not None:
        shocks = Shocking(1 / xp.maximum(model.shocks.rate * time, 1e-15), model.shocks.mean_growth)
    # The paper's formulas speak of the small device even where the schedule has no use for it.
    if "small" in devices_used(model) or (model.inspection.small and growth is None):
        small = scaled_device(model.inspection.small, size)
    reals = Dynamics(
        initial=population(model.defects),
        repaired=population(repair_of(model)),
        growth=law,
        delay=delay,
        shocks=shocks,
        failure=failure,
        hazard=rates,
        hazard_cost=None if rates is None else rates * (costs.failure / money),
        small=small,
        large=scaled_device(model.inspection.large, size),
        reading=Reading(model.inspection.reading),
        interval=schedule.interval / time,
        planned=planned_inspections(model),
        step=span(schedule.step),
        longest=span(schedule.longest),
        regular=None,
        after_shock=None,
        shift=None,
        profit=_or_zero(costs.profit) * time / money,
        small_price=_or_zero(costs.small_inspection) / money,
        large_price=costs.large_inspection / money,
        repair_price=costs.repair / money,
        discount_rate=costs.discount_rate * time,
    )

    def real(value: Any) -> Any:
        return xp.asarray(xp.minimum(value, CEILING), dtype)

    return jax.tree.map(real, reals)._replace(
        regular=np.int32(DEVICE_CODES[schedule.regular]),
        after_shock=np.int32(DEVICE_CODES[schedule.after_shock]),
        shift=np.bool_(schedule.shift),
    )


def flawless_profit(model: Model, now: Any = 0.0) -> Any:
    """What a component earns if it serves from `now` to the horizon: avoidable cost minus cost."""
    xp, span = namespace(model), model.horizon - now
    exponent = model.costs.discount_rate * span
    safe = xp.where(exponent > 1e-4, exponent, 1.0)
    share = xp.where(exponent > 1e-4, -xp.expm1(-safe) / safe, 1 - exponent / 2 + exponent**2 / 6)
    return _or_zero(model.costs.profit) * span * share
