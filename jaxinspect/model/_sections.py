"""The plain sections of a model: defects, failure, schedule, costs and others."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from jaxinspect.model._dates import time_list
from jaxinspect.model._device import DEVICES
from jaxinspect.model._distribution import Exponential, quantity
from jaxinspect.model._limits import MAX_DEFECTS
from jaxinspect.model._numerics import Numbers
from jaxinspect.model._record import Record, checked
from jaxinspect.support import InputError, checks, is_traced


def count_probabilities(name: str, values: Any) -> tuple[float, ...]:
    chances = checks.number_list(name, values)
    if len(chances) > MAX_DEFECTS + 1:
        raise InputError(
            f"{name} allows {len(chances) - 1} defects, but the limit is {MAX_DEFECTS}. "
            "Model a smaller part of the component."
        )
    for index, value in enumerate(chances):
        checks.non_negative(f"{name}[{index}]", value)
    if abs(sum(chances) - 1) > 1e-6:
        raise InputError(
            f"{name} must sum to 1, but sums to {sum(chances):.8g}. It lists the probabilities "
            "of 0, 1, 2, ... defects; adjust them."
        )
    return chances


@dataclass(frozen=True)
class Defects(Record):
    """``count[m]`` is the probability of m defects. By default there is one.

    Their sizes are independent: exponential of `mean_size`, or else `size`, which is a number or
    a distribution such as ``{"distribution": "lognormal", "mean": 1, "sd": 0.5}``.
    """

    count: tuple[float, ...] = checked(
        count_probabilities, default=(0.0, 1.0), unit="1", listed=True
    )
    mean_size: Numbers = checked(checks.positive, default=None, unit="size")
    size: Any = quantity(default=None, unit="size")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.size is None and self.mean_size is None:
            raise InputError("mean_size is missing. Add it, or size: a number or a distribution.")
        if self.size is not None and self.mean_size is not None:
            raise InputError("size stands in place of mean_size, but both are given. Remove one.")


def most_of(defects: Defects) -> int:
    """The largest number of them that has any chance."""
    return max(count for count, chance in enumerate(defects.count) if chance > 0)


def fewest_of(defects: Defects) -> int:
    return min(count for count, chance in enumerate(defects.count) if chance > 0)


def size_of(defects: Defects) -> Any:
    """A new defect's size, as a number or a distribution."""
    if defects.size is None:
        return Exponential(defects.mean_size)
    return defects.size


@dataclass(frozen=True)
class Shocks(Record):
    """Poisson shocks. Each takes every size C to C(1 + δ), δ exponential of ``mean_growth``."""

    rate: float = checked(checks.non_negative, unit="1 time")
    mean_growth: float = checked(checks.non_negative, unit="1")


@dataclass(frozen=True)
class Failure(Record):
    """Failure when any defect reaches `critical_size`; `then` is "end", "replace" or "hidden"."""

    critical_size: Any = quantity(checks.positive, unit="size")
    then: str = checked(partial(checks.choice, choices=("end", "replace", "hidden")), static=True)


@dataclass(frozen=True)
class Hazard(Record):
    """The rate λ(t) = base + ageing·t + per_size·ΣC of failures that cost money and end nothing."""

    base: float = checked(checks.non_negative, default=0.0, unit="1 time")
    ageing: float = checked(checks.non_negative, default=0.0, unit="1 time time")
    per_size: float = checked(checks.non_negative, default=0.0, unit="1 time size")


@dataclass(frozen=True)
class Schedule(Record):
    """When to inspect. With ``shift``, a large inspection at a shock restarts the calendar.

    `step` and `longest` limit the waits of a policy that chooses its own dates. With `dates`,
    regular inspections fall at no other times, and `interval` may be left out. With `turnarounds`,
    the repair threshold acts only at those. Both hold times in service, or calendar dates.
    """

    interval: Numbers = checked(checks.positive, default=None, unit="time")
    regular: str = checked(partial(checks.choice, choices=DEVICES), static=True, default="large")
    after_shock: str = checked(
        partial(checks.choice, choices=("none", *DEVICES)), static=True, default="none"
    )
    shift: bool = checked(checks.flag, static=True, default=False)
    step: Numbers = checked(checks.positive, default=None, unit="time")
    longest: Numbers = checked(checks.positive, default=None, unit="time")
    dates: Any = checked(time_list, static=True, default=None, unit="time", listed=True)
    turnarounds: Any = checked(time_list, static=True, default=None, unit="time", listed=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.interval is None and self.dates is None:
            raise InputError(
                "interval is missing. Add it, or dates: a list of the times at which an inspection "
                "may fall."
            )
        if self.step is None or self.longest is None or is_traced(self):
            return
        if self.longest < self.step:
            raise InputError(
                f"longest must be at least one step, {self.step:g}, but is {self.longest:g}. "
                "Give both in the model's unit of time."
            )


@dataclass(frozen=True)
class Costs(Record):
    """Prices; `profit` and `downtime` are per unit of time. Money at time t counts e^(−rate·t).

    Without a profit the component must serve to the horizon, so a search never retires it.
    `outage` is what a repair between turnarounds costs on top.
    """

    failure: float = checked(checks.non_negative, unit="money")
    profit: Numbers = checked(checks.non_negative, default=None, unit="money time")
    large_inspection: Numbers = checked(
        checks.non_negative, default=None, needed=True, unit="money"
    )
    small_inspection: Numbers = checked(checks.non_negative, default=None, unit="money")
    repair: Numbers = checked(checks.non_negative, default=None, needed=True, unit="money")
    discount_rate: float = checked(checks.non_negative, default=0.0, unit="1 time")
    downtime: Numbers = checked(checks.non_negative, default=None, unit="money time")
    outage: Numbers = checked(checks.non_negative, default=None, unit="money")


@dataclass(frozen=True)
class Rules(Record):
    """What a plan may do. These bind a search; `evaluate` says which of them a policy breaks.

    `blind_repairs` allows a repair after an inspection that found nothing. A reading over
    `repair_above` is repaired at once, or at the next turnaround if there is no outage price.
    After a repair, the next inspection falls within `recheck`.
    """

    blind_repairs: bool = checked(checks.flag, static=True, default=False)
    repair_above: float | None = checked(checks.non_negative, default=None, unit="size")
    recheck: float | None = checked(checks.positive, default=None, unit="time")

    def _given(self) -> dict[str, Any]:
        return {key: value for key, value in super()._given().items() if value is not False}


@dataclass(frozen=True)
class Units(Record):
    """Names of the units, for sentences and axes. Nothing is converted."""

    time: str = checked(checks.label, static=True, default="")
    size: str = checked(checks.label, static=True, default="")
    money: str = checked(checks.label, static=True, default="")
