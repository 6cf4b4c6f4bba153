"""What each new defect draws for itself: a number, or one of these distributions."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import scipy

from jaxinspect.model._numerics import (
    CEILING,
    TINY,
    Numbers,
    bounded_exp,
    logarithm,
    namespace,
    normal_tail,
)
from jaxinspect.model._part import Part, derived, hosted, is_shipped, tag
from jaxinspect.model._record import Check, Record, checked, fields_of, holding, only_with, section
from jaxinspect.support import InputError, checks, figure, prefixed, with_unit

# As a key's unit: that of the quantity which is distributed.
QUANTITY = "quantity"
# Beyond these a draw would leave the range of numbers that a model may hold.
_MOST_LOG_MEAN, _MOST_LOG_SD, _LEAST_SHAPE = math.log(checks.MAX_MAGNITUDE), 10, 0.05


@dataclass(frozen=True)
class Shared(Record):
    """The shares of a normal score's variance that are drawn once for a system and a component."""

    system: Numbers = checked(checks.non_negative, default=0.0, unit="1")
    component: Numbers = checked(checks.non_negative, default=0.0, unit="1")

    def __post_init__(self) -> None:
        super().__post_init__()
        if not checks.is_traced(self) and self.system + self.component > 1 + 1e-9:
            raise InputError(
                f"system and component must sum to 1 at most, but sum to "
                f"{self.system + self.component:g}. They are shares of the variance, and the rest "
                "is each defect's own: lower them, and write 60% as 0.6."
            )


class Distribution(Part):
    """Base of the distributions. Your own needs its keys, as annotations, and `at`.

    One form for all of them lets a sampler reach rare defects by moving the normal scores. With
    ``shared={"component": 0.6}``, that share of a score's variance is common to a component's
    defects, and lasts through its renewals.
    """

    _TAG, _NOUN = "distribution", "distribution"
    _MEMBERS: ClassVar[dict[str, Any]] = {}
    distribution: str = tag()
    shared: Any = section(Shared, default=None, kw_only=True)

    def at(self, score: Numbers) -> Numbers:
        """The quantile at Φ(score), for standard normal scores. A value under 0 counts as 0."""
        raise NotImplementedError(f"{type(self).__name__} must define at(self, score).")

    def check(self) -> None:
        if not is_shipped(self):
            values = scaled_quantity(self).at(np.linspace(-5, 5, 11))
            if not (np.diff(values) >= 0).all():
                raise InputError(
                    f"{type(self).__name__}.at must rise with the score, but from -5 to 5 gives "
                    f"{', '.join(map(figure, values))}. Check its formula and its keys."
                )

    def words(self, unit: str) -> str:
        """For the report, to follow "is"."""
        return f"{self.distribution} with {keys_in_words(self, {QUANTITY: unit})}"

    def _median(self) -> Numbers:
        return np.maximum(hosted(self.at, 0.0), 0) if namespace(self) is np else self.at(0.0)

    def _scaled(self, log_factor: Numbers) -> "Distribution":
        units = {field.name: field.metadata["unit"] for field in fields_of(type(self))}
        values = (vars(self) | {"shared": None}).items()
        scaled = {k: _times(v, log_factor) if units[k] == QUANTITY else v for k, v in values}
        return holding(type(self), **scaled)


class Fixed(Distribution):
    """A plain number, as the kernels hold it."""

    value: Numbers = checked(checks.number, unit=QUANTITY)

    def at(self, score: Numbers) -> Numbers:
        return self.value + namespace(score).zeros_like(score)


class Normal(Distribution, name="normal"):
    """The normal distribution. A draw below 0 becomes 0.

    >>> float(Normal(mean=3, sd=2).at(1.0))
    5.0
    """

    mean: Numbers = checked(checks.positive, unit=QUANTITY)
    sd: Numbers = checked(checks.non_negative, unit=QUANTITY)

    def at(self, score: Numbers) -> Numbers:
        return namespace(self, score).maximum(self.mean + self.sd * score, 0)


class LogScaled(Distribution):
    """Its logarithm is `_log_scale` plus `_spread` times a standard variate: by default, Gumbel's.

    Sizes are fitted in that form, which stays finite where the keys would not.
    """

    @classmethod
    def _in_logs(cls, log_scale: float, spread: float) -> Self:
        return holding(cls, _log_scale=log_scale, _spread=spread)

    def _standard(self, value: Numbers) -> Numbers:
        with np.errstate(divide="ignore"):
            return (np.log(value) - self._log_scale) / self._spread

    def _log_survival(self, value: Numbers) -> Numbers:
        return -np.exp(np.minimum(self._standard(value), 300))

    def _log_density(self, value: Numbers) -> Numbers:
        return self._standard(value) + self._log_survival(value) - np.log(value * self._spread)

    def _log_expectation(self) -> float:
        return self._log_scale + math.lgamma(1 + self._spread)


class LogNormal(LogScaled, name="lognormal"):
    """Given by its own `mean` and `sd`, or by those of its natural logarithm."""

    mean: Numbers = checked(checks.positive, default=None, unit=QUANTITY)
    sd: Numbers = checked(checks.non_negative, default=None, unit=QUANTITY)
    log_mean: Numbers = checked(checks.number, default=None)
    log_sd: Numbers = checked(checks.non_negative, default=None)

    def __post_init__(self) -> None:
        owner, needed = "the lognormal distribution", ("mean", "sd")
        if self.log_mean is not None or self.log_sd is not None:
            owner, needed = f"{owner} given in logarithms", ("log_mean", "log_sd")
        keys = [key for key in ("mean", "sd", "log_mean", "log_sd") if vars(self)[key] is not None]
        only_with(keys, owner, needed)
        super().__post_init__()

    def check(self) -> None:
        for key, most in (("log_mean", _MOST_LOG_MEAN), ("log_sd", _MOST_LOG_SD)):
            if abs(getattr(self, key) or 0) > most:
                raise InputError(
                    f"{key} must be at most {most:.0f} in size, but is {getattr(self, key):g}. It "
                    "is of the natural logarithm; for the quantity itself give mean and sd."
                )

    @derived
    def _spread(self) -> Numbers:
        xp = namespace(self)
        return (
            self.log_sd
            if self.mean is None
            else xp.sqrt(xp.log1p((self.sd / self.mean) ** 2) + TINY)
        )

    @derived
    def _log_scale(self) -> Numbers:
        xp = namespace(self)
        if self.mean is None:
            return self.log_mean
        return xp.log(self.mean) - xp.log1p((self.sd / self.mean) ** 2) / 2

    def at(self, score: Numbers) -> Numbers:
        return bounded_exp(self._log_scale + self._spread * score)

    def words(self, unit: str) -> str:
        if self.mean is not None:
            return super().words(unit)
        logs = f"{amount(self.log_mean)} and standard deviation {amount(self.log_sd)}"
        return f"lognormal, its logarithm having mean {logs}"

    def _median(self) -> Numbers:
        return namespace(self).exp(self._log_scale)

    def _scaled(self, log_factor: Numbers) -> Distribution:
        return self._in_logs(self._log_scale + log_factor, self._spread)

    def _log_survival(self, value: Numbers) -> Numbers:
        return scipy.special.log_ndtr(-self._standard(value))

    def _log_density(self, value: Numbers) -> Numbers:
        level = -(self._standard(value) ** 2 + math.log(2 * math.pi)) / 2
        return level - np.log(value * self._spread)

    def _log_expectation(self) -> float:
        return self._log_scale + self._spread**2 / 2


class Exponential(LogScaled, name="exponential"):
    """The exponential distribution, which the paper gives to sizes."""

    mean: Numbers = checked(checks.positive, unit=QUANTITY)

    def at(self, score: Numbers) -> Numbers:
        return self.mean * standard_exponential(score)


class Weibull(LogScaled, name="weibull"):
    """A value above x has the chance exp(−(x/scale)^shape)."""

    shape: Numbers = checked(checks.positive)
    scale: Numbers = checked(checks.positive, unit=QUANTITY)

    def check(self) -> None:
        if self.shape < _LEAST_SHAPE:
            raise InputError(
                f"shape must be at least {_LEAST_SHAPE}, but is {self.shape:g}. Check that shape "
                "and scale are not swapped."
            )

    @derived
    def _spread(self) -> Numbers:
        return 1 / self.shape

    def at(self, score: Numbers) -> Numbers:
        return self.scale * bounded_exp(self._spread * logarithm(standard_exponential(score)))

    def words(self, unit: str) -> str:
        return super().words(unit).replace("weibull", "Weibull", 1)

    def _scaled(self, log_factor: Numbers) -> Distribution:
        return holding(Weibull, scale=_times(self.scale, log_factor), _spread=self._spread)


class Uniform(Distribution, name="uniform"):
    """Every value from `low` to `high` is equally likely."""

    low: Numbers = checked(checks.non_negative, unit=QUANTITY)
    high: Numbers = checked(checks.positive, unit=QUANTITY)

    def check(self) -> None:
        if self.high <= self.low:
            raise InputError(
                f"high must be above low, {self.low:g}, but is {self.high:g}. Swap them, or give "
                "one number in place of the distribution."
            )

    def at(self, score: Numbers) -> Numbers:
        return self.low + (self.high - self.low) * normal_tail(-score)

    def words(self, unit: str) -> str:
        return f"{self.distribution} from {amount(self.low, unit)} to {amount(self.high, unit)}"


class _Own(Distribution):
    """A user's distribution, worked out in the user's unit and then converted."""

    inner: Any
    factor: Numbers

    def at(self, score: Numbers) -> Numbers:
        values = hosted(self.inner.at, score) * self.factor
        return namespace(values).clip(values, 0, CEILING)


def quantity(check: Check = checks.non_negative, **options: Any) -> Any:
    """A field for a number, which passes through `check`, or a distribution."""

    def either(name: str, value: Any) -> Any:
        if isinstance(value, Mapping):
            with prefixed(f"{name}."):
                return Distribution._from_keys(value)
        return value if isinstance(value, Distribution) else check(name, value)

    return checked(either, kind=Distribution, **options)


def median(value: Distribution | Numbers) -> Numbers:
    return value._median() if isinstance(value, Distribution) else value


def scaled_quantity(value: Distribution | Numbers, log_factor: Numbers = 0.0) -> Distribution:
    """A number or a distribution, times e^log_factor, which may itself be out of range."""
    if not isinstance(value, Distribution):
        return holding(Fixed, value=_times(value, log_factor))
    if is_shipped(value):
        return value._scaled(log_factor)
    return holding(_Own, inner=value, factor=namespace(log_factor).exp(log_factor))


def amount(value: Distribution | Numbers, unit: str = "") -> str:
    """A number or a distribution in words, to follow "is"."""
    if isinstance(value, tuple):
        return f"a list of {len(value)} numbers"
    if isinstance(value, str | bool):
        return str(value)
    if not isinstance(value, Distribution):
        return with_unit(figure(value, 6), unit)
    if not (share := lasting_share(value)):
        return value.words(unit)
    return (
        f"{value.words(unit)} ({figure(100 * share)}% of the variance of its normal score is "
        "common to the component's defects, and lasts through renewals)"
    )


def lasting_share(value: Distribution | Numbers) -> Numbers:
    """For a component on its own, a system's share lasts just as its own does. None without any."""
    shared = getattr(value, "shared", None)
    return shared and shared.system + shared.component


def keys_in_words(part: Part, units: Mapping[str, str]) -> str:
    """A member's own keys with their values. `units` names those that their fields have."""
    return " and ".join(
        f"{'standard deviation' if field.name == 'sd' else field.name} "
        + amount(value, units.get(field.metadata["unit"], ""))
        for field in fields_of(type(part))
        if not field.kw_only and (value := getattr(part, field.name)) is not None
    )


def standard_exponential(score: Numbers) -> Numbers:
    """The standard exponential with this score's rank, accurate in both tails."""
    xp, tail = namespace(score), normal_tail(abs(score))
    chance = xp.maximum(xp.where(score > 0, tail, 1 - tail), TINY)
    return xp.where(score < -3, tail * (1 + tail / 2), -logarithm(chance))


def _times(number: Numbers, log_factor: Numbers) -> Numbers:
    xp = namespace(number, log_factor)
    return xp.where(
        number > 0, bounded_exp(xp.log(xp.where(number > 0, number, 1.0)) + log_factor), 0.0
    )
