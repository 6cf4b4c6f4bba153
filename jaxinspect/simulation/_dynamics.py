"""A model as the kernels see it: plain arrays, in units that keep float32 accurate.

Time is counted in horizons, size in a typical defect size, and money in a rough life-cycle cost.
"""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxinspect.model import (
    CEILING,
    LAST_MOMENT,
    Defects,
    MinorRepair,
    Model,
    Reading,
    devices_used,
    lasting_share,
    median,
    namespace,
    pace_quantities,
    planned_inspections,
    populations_of,
    repair_of,
    scaled_device,
    scaled_law,
    scaled_quantity,
    scheduled,
    size_of,
    usual_interval,
)
from jaxinspect.simulation._failure import failure_of
from jaxinspect.simulation._flaws import Key, Minor, Population

NONE, SMALL, LARGE = range(3)
DEVICE_CODES = {"none": NONE, "small": SMALL, "large": LARGE}
# The unit of size lies between these shares of the critical size, near where thresholds fall.
_UNIT_RANGE = (1 / 100, 1 / 8)
# A posterior is sampled so many times over, and the scatter between the samples is its error.
REPLICATES = 16
# Later than any event.
NOT_DUE = 2.0
# Lists of times are padded to a multiple of this, so that most share a kernel.
_LIST_BLOCK = 64


class Scales(NamedTuple):
    """The kernels' units, in the user's. A hit/miss device's readings are counts, of unit 1."""

    time: Any
    size: Any
    money: Any
    rules: Any  # of the stop, repair and escalate thresholds: (3, 1)
    score: Any  # of the regular device

    def of_rows(self, count: int) -> Any:
        """The outage threshold, in a fourth row, has the repair's unit."""
        return self.rules[np.array([0, 1, 2, 1])[:count]]


class Shocking(NamedTuple):
    gap: Any
    growth: Any


class InitialState(NamedTuple):
    """Where lives start when the component has a past: each from a draw of its posterior.

    `flaws`, `down` and `lasting` hold the draws on their last axis, with `weight`s of mean 1.
    `readings` is (2, count): the small and the large device's since `born`, the latest first.
    `pending` is the device whose reading at `time` still awaits its action, or NONE.
    `shortfalls` is (slots, 1): how much lower each place's critical size is than the model's, in
    every cycle. A device sees each defect as that much larger. It is None unless there are walls.
    The draws come from `REPLICATES` independent posteriors, which take turns along the last axis.
    """

    time: Any
    born: Any
    anchor: Any
    pending: Any
    readings: Any
    flaws: Any
    down: Any
    weight: Any
    lasting: Any = None
    shortfalls: Any = None

    @property
    def members(self) -> tuple[Any, Any, Any, Any]:
        return self.flaws, self.down, self.weight, self.lasting

    def taking(self, places: Any) -> "InitialState":
        """With these draws alone."""
        flaws, down, weight, lasting = jax.tree.map(lambda leaf: leaf[..., places], self.members)
        return self._replace(flaws=flaws, down=down, weight=weight, lasting=lasting)


class Gauged(NamedTuple):
    """What the half-life rule keeps, with places on the first axis.

    It has each one's `last` reading, `at` which time, when it was `born` and its reading when
    `new`; and the `wait` that follows.
    """

    last: Any
    at: Any
    born: Any
    new: Any
    wait: Any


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
    minors: tuple[Minor, ...] = ()
    turnarounds: Any = None
    outage_price: Any = None
    # By key, the share of a score's variance that lasts through renewals.
    lasting: Any = None
    tilt: Any = None
    initial_state: Any = None
    # The edges of the periods by which first failures are counted, if they are.
    periods: Any = None
    # For the smoothed cost of a system's member: the values of the system's draws.
    common: Any = None
    # Where lives start from, if the half-life rule takes the place of the policy's waits.
    half_life: Gauged | None = None

    @property
    def shortfalls(self) -> Any:
        return None if self.initial_state is None else self.initial_state.shortfalls

    def as_seen(self, sizes: Any, present: Any, excess: Any) -> Any:
        """A gauge's loss counts from the nominal wall, and a policy adds the shortfall to it."""
        if self.shortfalls is None:
            return sizes
        return namespace(sizes).maximum(sizes + (self.shortfalls - excess) * present, 0)

    @property
    def renewed(self) -> list[Population]:
        """What each kind of later cycle starts from. The first is a full repair's."""
        return [self.repaired, *(each.population for each in self.minors if each.population)]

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
    return max(*(len(each.count) for each in populations_of(model).values()), 2) - 1


def listed(times: Any, xp: Any = np) -> Any:
    """Scaled times between a bound before the start and the horizon, in one of a few lengths."""
    spare = _LIST_BLOCK - (len(times) + 2) % _LIST_BLOCK
    inside = xp.where(times < 1 - LAST_MOMENT, times, 1)
    return xp.concatenate([np.array([-1.0]), inside, np.array([1.0, *[NOT_DUE] * spare])])


def lasting_quantities(model: Model) -> dict[str, Any]:
    """The distributions that hold `shared`, by the key of their lasting score."""
    sections = {"defects": model.defects, "repair": model.repair}
    sections |= {f"minor {each.name}": each for each in model.minor_repairs or ()}
    quantities = {key: each.size for key, each in sections.items() if each}
    if model.growth is not None:
        quantities |= pace_quantities(model.growth) | {"delay": model.growth.delay}
    if model.failure is not None:
        quantities["critical"] = model.failure.critical_size
    return {key: each for key, each in quantities.items() if lasting_share(each) is not None}


def dynamics_of(model: Model, dtype: Any = np.float32) -> Dynamics:
    """Scale a model. It may be traced; if it is not, the scaling is done in float64."""
    xp = namespace(model)
    time, size, money, _, _ = scales_of(model)
    hazard, costs, schedule, growth = model.hazard, model.costs, model.schedule, model.growth

    def population(defects: Defects, key: str) -> Population:
        count = xp.asarray(defects.count)
        count = xp.concatenate([count, xp.zeros(slots_of(model) + 1 - len(count))])
        at_least = xp.cumsum(count[::-1])[::-1]
        sizes = scaled_quantity(size_of(defects), -xp.log(size))
        return Population(at_least[1:] / at_least[0], sizes, Key(key))

    def minor(repair: MinorRepair) -> Minor:
        key = repaired if repair.size is None else f"minor {repair.name}"
        own = repair.size is not None or repair.count is not None
        left = population(repair_of(model, repair), key) if own else None
        return Minor(repair.up_to / size, repair.cost / money, left)

    def span(value: Any) -> Any:
        return None if value is None else value / time

    repaired, stops = "repair" if model.repair else "defects", scheduled(model, "turnarounds")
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
        initial=population(model.defects, "defects"),
        repaired=population(repair_of(model), repaired),
        growth=law,
        delay=delay,
        shocks=shocks,
        failure=failure,
        hazard=rates,
        hazard_cost=None if rates is None else rates * (costs.failure / money),
        small=small,
        large=scaled_device(model.inspection.large, size),
        reading=Reading(model.inspection.reading),
        interval=usual_interval(model) / time,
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
        minors=tuple(map(minor, model.minor_repairs or ())),
        turnarounds=None if stops is None else listed(stops / time, xp),
        outage_price=None if costs.outage is None else costs.outage / money,
        lasting={key: lasting_share(v) for key, v in lasting_quantities(model).items()} or None,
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
