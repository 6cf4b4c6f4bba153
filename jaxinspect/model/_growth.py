"""Laws by which defects grow in time."""

import math
from collections.abc import Callable
from typing import Any, ClassVar, Protocol

import jax.numpy as jnp
import numpy as np
import scipy

from jaxinspect.model._distribution import (
    Distribution,
    amount,
    keys_in_words,
    median,
    quantity,
    scaled_quantity,
)
from jaxinspect.model._limits import MAX_CURVE_POINTS, MAX_EXPONENT
from jaxinspect.model._numerics import CEILING, TINY, Numbers, bounded_exp, logarithm, namespace
from jaxinspect.model._part import Part, derived, hosted, is_shipped, tag
from jaxinspect.model._record import checked, fields_of, holding
from jaxinspect.support import InputError, checks, figure, per

# What a sampler calls a law's random keys, in their order.
PACE_TRAITS = ("pace", "second_pace", "third_pace")
# An exponent this near 1 is taken to be this far from it, which no float32 result can show.
_LEAST_BEND = 1e-7


class Wear(Protocol):
    """The chance in a random law's growth. Its supplier can tilt it, or knows its density."""

    def gamma(self, shape: Numbers, pace: Numbers, span: Numbers) -> Numbers:
        """A gamma variate for each defect, of mean pace·span."""


class GrowthLaw(Part):
    """Base of the laws. Your own needs its keys, as annotations, and `pace`, `position` and `size`.

    A law maps each size to a position, along which a defect moves at a steady pace of its own from
    the age `delay`. Time to failure is then a division, and growth that blows up in finite time
    needs no special care. Up to three keys may be annotated as a `Distribution`: each defect draws
    those, and only `pace` may use them.
    """

    _TAG, _NOUN = "law", "law"
    _MEMBERS: ClassVar[dict[str, Any]] = {}
    # Whether a defect's draws fix its whole path. If not, the law needs the methods of `GammaLaw`.
    steady: ClassVar[bool] = True
    law: str = tag()
    delay: Any = quantity(default=None, kw_only=True, unit="time")

    def pace(self) -> Numbers:
        """Position gained in a unit of time. Here each random key holds the defects' own values."""
        raise NotImplementedError(f"{type(self).__name__} must define pace(self).")

    def position(self, size: Numbers) -> Numbers:
        """A rising function of the size."""
        return size

    def size(self, position: Numbers) -> Numbers:
        """The inverse of `position`."""
        return position

    def grows(self, size: Numbers) -> Numbers:
        """Whether a defect of this size can grow at all."""
        return True

    def words(self, size: str, time: str) -> str:
        """A sentence for the report, given the names of the units."""
        return f"A defect grows by the {self.law} law, with {keys_in_words(self, {})}."

    @classmethod
    def _plain_key(cls, annotation: str, **options: Any) -> Any:
        if "Distribution" in annotation:
            return quantity(**options)
        return super()._plain_key(annotation, **options)

    def _drawn(self, draw: Callable[[str, Distribution], Numbers]) -> "GrowthLaw":
        traits = reversed(list(zip(_random_keys(self), PACE_TRAITS, strict=False)))
        drawn = {key: draw(trait, getattr(self, key)) for key, trait in traits}
        return holding(type(self), **vars(self) | drawn)

    def _scaled(self, time: Numbers, size: Numbers, reference: Numbers) -> "GrowthLaw":
        drawn = {key: scaled_quantity(getattr(self, key)) for key in _random_keys(self)}
        inner = holding(type(self), **vars(self) | drawn | {"delay": None})
        return holding(_Own, inner=inner, time_unit=time, size_unit=size)


class LinearLaw(GrowthLaw, name="linear"):
    """dC/dt = rate.

    >>> LinearLaw(rate=0.2, delay=5).pace()
    0.2
    """

    rate: Any = quantity(unit="size time")

    def pace(self) -> Numbers:
        return self.rate

    def words(self, size: str, time: str) -> str:
        return f"A defect grows at a steady rate, which is {amount(self.rate, per(size, time))}."

    def _scaled(self, time: Numbers, size: Numbers, reference: Numbers) -> GrowthLaw:
        xp = namespace(time, size)
        return holding(type(self), rate=scaled_quantity(self.rate, xp.log(time) - xp.log(size)))


class GammaLaw(LinearLaw, name="gamma"):
    """Over a span dt, an independent gamma gain of mean rate·dt and variance variance_rate·dt."""

    steady: ClassVar[bool] = False
    variance_rate: Numbers = checked(checks.positive)

    def gain(self, pace: Numbers, span: Numbers, wear: Wear) -> Numbers:
        """The position that each defect gains in a span."""
        return wear.gamma(pace**2 / self.variance(pace) * span, pace, span)

    def variance(self, pace: Numbers) -> Numbers:
        """Of the gain in a unit of time."""
        return self.variance_rate

    def chance_of_gain(self, gain: Numbers, pace: Numbers, span: Numbers) -> Numbers:
        """The chance of gaining more than this. It is worked out on the host."""
        shape = np.maximum(pace**2 / self.variance(pace) * span, TINY)
        return scipy.special.gammaincc(shape, gain * shape / np.maximum(pace * span, TINY**2))

    def words(self, size: str, time: str) -> str:
        return (
            "A defect grows by a gamma process, so its past growth says nothing of its next at a "
            f"given rate. The mean rate is {amount(self.rate, per(size, time))}, and the variance "
            f"grows by {amount(self.variance_rate, per('', time))}."
        )

    def _scaled(self, time: Numbers, size: Numbers, reference: Numbers) -> GrowthLaw:
        variance = namespace(self, size).maximum(self.variance_rate * time / size**2, TINY)
        rate = super()._scaled(time, size, reference).rate
        return holding(GammaLaw, rate=rate, variance_rate=variance)


def _exponent(name: str, value: Any) -> float:
    exponent = checks.number(name, value)
    if abs(exponent) > MAX_EXPONENT:
        raise InputError(
            f"{name} must be at most {MAX_EXPONENT} in size, but is {exponent:g}. It is an "
            "exponent, usually from 1 to 5."
        )
    return exponent


def _points(name: str, values: Any) -> tuple[float, ...]:
    points = checks.number_list(name, values)
    if not 2 <= len(points) <= MAX_CURVE_POINTS:
        raise InputError(
            f"{name} must hold from 2 to {MAX_CURVE_POINTS:,} points (the limit), but holds "
            f"{len(points):,}."
        )
    for index in range(1, len(points)):
        if points[index] <= points[index - 1]:
            raise InputError(
                f"{name} must rise, but {name}[{index}] = {points[index]:g} follows "
                f"{points[index - 1]:g}. Sort the points and drop repeats; for a time without "
                "growth use delay."
            )
    return points


class _PowerPath(GrowthLaw):
    """dC/dt ∝ C^(1 − bend). The position is ((C/reference)^bend − 1)/bend."""

    _reference: ClassVar[Numbers] = 1.0

    @derived
    def _bend(self) -> Numbers:
        bend = 1 - self._power
        return namespace(bend).where(abs(bend) < _LEAST_BEND, -_LEAST_BEND, bend)

    def grows(self, size: Numbers) -> Numbers:
        return (size > 0) | (self._bend > 2 * _LEAST_BEND)

    def position(self, size: Numbers) -> Numbers:
        xp = namespace(self, size)
        level = xp.where(size > 0, logarithm(size / self._reference), -CEILING)
        return xp.expm1(xp.minimum(self._bend * level, 60)) / self._bend

    def size(self, position: Numbers) -> Numbers:
        xp, base = namespace(self, position), self._bend * position
        # The series serves exponents near 1, where 1 + base would round.
        near = base * (1 - base * (1 / 2 - base * (1 / 3 - base / 4)))
        level = xp.where(abs(base) < 0.03, near, logarithm(1 + base))
        return xp.minimum(self._reference * bounded_exp(level / self._bend), CEILING)


class PowerLaw(_PowerPath, name="power"):
    """dC/dt = rate·C^exponent. A defect of size 0 grows only if the exponent is below 1."""

    rate: Any = quantity()
    exponent: Numbers = checked(_exponent)

    @derived
    def _power(self) -> Numbers:
        return self.exponent

    def pace(self) -> Numbers:
        return self.rate

    def words(self, size: str, time: str) -> str:
        return (
            f"A defect grows in proportion to its size to the power {amount(self.exponent)}, by a "
            f"factor that is {amount(self.rate)}."
        )

    def _scaled(self, time: Numbers, size: Numbers, reference: Numbers) -> GrowthLaw:
        xp = namespace(time, reference)
        rate = scaled_quantity(self.rate, xp.log(time) + (self.exponent - 1) * xp.log(reference))
        return holding(PowerLaw, rate=rate, _bend=self._bend, _reference=reference / size)


class ParisLaw(_PowerPath, name="paris"):
    """dC/dt = cycles·c·(geometry·stress_range·√(πC))^m (Paris and Erdogan, 1963)."""

    c: Any = quantity(checks.positive)
    m: Numbers = checked(_exponent)
    stress_range: Any = quantity(checks.positive)
    geometry: Numbers = checked(checks.positive, default=None)
    cycles: Numbers = checked(checks.positive, default=None, needed=True, unit="1 time")

    def check(self) -> None:
        checks.positive("m", self.m)

    @derived
    def _power(self) -> Numbers:
        return self.m / 2

    @derived
    def _log_factor(self) -> Numbers:
        """Of the rate at size 1, for a c and a stress range of 1."""
        xp, geometry = namespace(self), 1.0 if self.geometry is None else self.geometry
        return xp.log(self.cycles) + self.m * (xp.log(geometry) + math.log(math.pi) / 2)

    def pace(self) -> Numbers:
        level = self._log_factor + logarithm(self.c) + self.m * logarithm(self.stress_range)
        return namespace(level).where(self.stress_range > 0, bounded_exp(level), 0)

    def words(self, size: str, time: str) -> str:
        return (
            f"A crack grows by Paris' law with no threshold: m is {amount(self.m)}; C is "
            f"{amount(self.c)}; the stress range is {amount(self.stress_range)}; the geometry "
            f"factor is {amount(self.geometry or 1)} at every size; and the cycles are "
            f"{amount(self.cycles, per('', time))}. Each crack keeps its values."
        )

    def _scaled(self, time: Numbers, size: Numbers, reference: Numbers) -> GrowthLaw:
        # All but the stress's spread goes into c, since float32 may hold neither c nor stress^m.
        xp = namespace(self, time, reference)
        log_stress = xp.log(median(self.stress_range))
        level = self._log_factor + self.m * log_stress + (self._power - 1) * xp.log(reference)
        return holding(
            ParisLaw,
            c=scaled_quantity(self.c, level + xp.log(time)),
            m=self.m,
            stress_range=scaled_quantity(self.stress_range, -log_stress),
            _log_factor=0.0,
            _bend=self._bend,
            _reference=reference / size,
        )


class CurveLaw(GrowthLaw, name="curve"):
    """A master curve, followed `speed` times as fast as the clock. The position is its own time.

    ln C is linear between the points, and the end segments extend.
    """

    sizes: Any = checked(_points, unit="size", listed=True)
    times: Any = checked(_points, unit="time", listed=True)
    speed: Any = quantity(default=None, unit="1")

    def check(self) -> None:
        checks.positive("sizes[0]", self.sizes[0])
        if len(self.sizes) != len(self.times):
            raise InputError(
                f"sizes must hold one size for each of the {len(self.times)} times, but holds "
                f"{len(self.sizes)}. Make the two lists equally long."
            )

    @derived
    def _log_sizes(self) -> Numbers:
        xp = namespace(self)
        return xp.log(xp.asarray(self.sizes))

    def pace(self) -> Numbers:
        return 1.0 if self.speed is None else self.speed

    def grows(self, size: Numbers) -> Numbers:
        return size > 0

    def position(self, size: Numbers) -> Numbers:
        return _along(logarithm(size), self._log_sizes, self.times)

    def size(self, position: Numbers) -> Numbers:
        return bounded_exp(_along(position, self.times, self._log_sizes))

    def words(self, size: str, time: str) -> str:
        return (
            f"A defect follows a master curve of {len(self.sizes)} points, extended beyond its "
            f"ends, at a relative speed that is {amount(self.pace())}."
        )

    def _scaled(self, time: Numbers, size: Numbers, reference: Numbers) -> GrowthLaw:
        xp = namespace(self, time, size)
        return holding(
            CurveLaw,
            times=(xp.asarray(self.times) - self.times[0]) / time,
            speed=scaled_quantity(self.pace()),
            _log_sizes=self._log_sizes - xp.log(size),
        )


def _along(x: Numbers, xs: Numbers, ys: Numbers) -> Numbers:
    """Linear between the points, and on beyond the ends."""
    xp = namespace(x, xs, ys)
    xs, ys = xp.asarray(xs), xp.asarray(ys)
    options = {"method": "scan_unrolled"} if xp is jnp else {}
    index = xp.searchsorted(xs[1:-1], x, **options) if len(xs) > 2 else 0
    slopes = xp.diff(ys) / xp.maximum(xp.diff(xs), TINY)
    return ys[index] + slopes[index] * (x - xs[index])


class _Own(GrowthLaw):
    """A user's law, worked out in the user's units. Positions stay in those."""

    inner: Any
    time_unit: Numbers
    size_unit: Numbers
    steady = property(lambda self: self.inner.steady)

    def pace(self) -> Numbers:
        return hosted(self.inner.pace) * self.time_unit

    def position(self, size: Numbers) -> Numbers:
        return hosted(self.inner.position, size * self.size_unit)

    def size(self, position: Numbers) -> Numbers:
        # Past the moment at which a defect runs away, a formula may give NaN.
        return namespace(position).fmin(hosted(self.inner.size, position) / self.size_unit, CEILING)

    def grows(self, size: Numbers) -> Numbers:
        return hosted(self.inner.grows, size * self.size_unit)

    def gain(self, pace: Numbers, span: Numbers, wear: Wear) -> Numbers:
        return hosted(self.inner.gain, *self._timed(pace, span), wear)

    def variance(self, pace: Numbers) -> Numbers:
        return hosted(self.inner.variance, pace / self.time_unit) * self.time_unit

    def chance_of_gain(self, gain: Numbers, pace: Numbers, span: Numbers) -> Numbers:
        return hosted(self.inner.chance_of_gain, gain, *self._timed(pace, span))

    def _timed(self, pace: Numbers, span: Numbers) -> tuple[Numbers, Numbers]:
        return pace / self.time_unit, span * self.time_unit

    def _drawn(self, draw: Callable[[str, Distribution], Numbers]) -> GrowthLaw:
        return holding(_Own, **vars(self) | {"inner": self.inner._drawn(draw)})


def scaled_law(law: GrowthLaw, time: Numbers, size: Numbers, reference: Numbers) -> GrowthLaw:
    """In units of `time` and `size`, without its delay. It is most precise near `reference`."""
    return (type(law) if is_shipped(law) else GrowthLaw)._scaled(law, time, size, reference)


def drawn_pace(law: GrowthLaw, draw: Callable[[str, Distribution], Numbers]) -> Numbers:
    """Each defect's pace under a scaled law. `draw` gives their values of one of `PACE_TRAITS`."""
    return law._drawn(draw).pace()


def pace_quantities(law: GrowthLaw) -> dict[str, Any]:
    """The values of its random keys, by their traits."""
    return dict(zip(PACE_TRAITS, (getattr(law, key) for key in _random_keys(law)), strict=False))


def _random_keys(law: GrowthLaw) -> list[str]:
    fields = (f for f in fields_of(type(law)) if f.metadata["kind"] and f.name != "delay")
    return [field.name for field in fields if getattr(law, field.name) is not None]


def check_own_law(law: GrowthLaw, sizes: list[float]) -> None:
    """A slip in a user's formula must not give a plausible plan. `sizes` are typical ones."""
    name, top = type(law).__name__, max(sizes) or 1.0
    if len(keys := _random_keys(law)) > len(PACE_TRAITS):
        raise InputError(
            f"growth: {name} has {len(keys)} keys that may be distributions, but the limit is "
            f"{len(PACE_TRAITS)}. Annotate the others as float."
        )
    points = np.geomspace(min(size for size in [*sizes, top / 2] if size > 0), top, 8)
    positions = hosted(law.position, points)
    back = hosted(law.size, positions)
    if not ((np.diff(positions) > 0).all() and np.allclose(back, points, rtol=1e-4, atol=0)):
        raise InputError(
            f"growth: {name}.position must rise with the size, and {name}.size must undo it, but "
            f"from {figure(points[0])} to {figure(top)} they do not. Check both formulas."
        )
