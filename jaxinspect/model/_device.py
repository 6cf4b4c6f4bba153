"""What an inspection finds and measures."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import Field, dataclass
from functools import partial
from typing import Any, ClassVar, Protocol, Self

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array

from jaxinspect.model._detection import DetectionCurve, scaled_curve
from jaxinspect.model._distribution import amount, keys_in_words
from jaxinspect.model._numerics import (
    CEILING,
    TINY,
    Numbers,
    bounded_exp,
    largest,
    logarithm,
    namespace,
    normal_below,
    total,
)
from jaxinspect.model._part import Part, derived, hosted, is_shipped, tag
from jaxinspect.model._record import (
    Record,
    checked,
    fields_of,
    holding,
    key_name,
    only_with,
    section,
)
from jaxinspect.support import InputError, checks, figure, is_traced, with_unit

DEVICES = ("small", "large")
_SIGNAL_KEYS = ("intercept", "slope", "noise", "threshold")
_KINDS = ("signal", "sizing", "hit_miss")
_SIZING_KEYS = ("sizing_scatter", "sizing_error")
# A finding is a size, or one of these.
NOTHING, UNSIZED = -math.inf, math.inf
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
_LOG_ROOT_2PI = math.log(2 * math.pi) / 2


class Noise(Protocol):
    """The chance in one inspection, for each defect. Whoever supplies it can tilt it."""

    def finds(self, curve: DetectionCurve | None, size: Numbers) -> Numbers:
        """Whether a defect is there, and is found: by this curve, or always."""

    def normal(self, name: str) -> Numbers:
        """One of two standard normals: "scatter" or "error". A low one should hide a defect."""


def _chance(name: str, value: Any) -> float:
    chance = checks.non_negative(name, value)
    if chance >= 1:
        raise InputError(f"{name} must be a chance below 1, but is {chance:g}. Write 2% as 0.02.")
    return chance


class Device(Part):
    """Base of the devices. Called itself, it gives the kind that its keys describe.

    Your own needs an `output`, `look` and `log_likelihood`. It may use these keys, and add others.

    >>> type(Device(sizing_error=0.2)).__name__
    'SizingDevice'
    """

    _TAG, _NOUN = "kind", "device"
    _MEMBERS: ClassVar[dict[str, Any]] = {}
    # What it reports of a defect: "signal", "size" or, if it is hit/miss, "found".
    output: ClassVar[str]
    intercept: Numbers = checked(checks.number, default=None)
    slope: Numbers = checked(checks.positive, default=None)
    noise: Numbers = checked(checks.positive, default=None)
    threshold: Numbers = checked(checks.non_negative, default=None)
    detection: Any = section(DetectionCurve, default=None)
    sizing_scatter: Numbers = checked(checks.non_negative, default=None, unit="1")
    sizing_error: Numbers = checked(checks.non_negative, default=None, unit="size")
    false_calls: Numbers = checked(_chance, default=None, unit="1")
    # Only a user's class has one: ours are known by their keys.
    kind: str | None = tag()

    @classmethod
    def _chosen(cls, values: tuple, keys: dict[str, Any]) -> Any:
        # `dataclasses.replace` gives every key, and may change the kind.
        if cls is not Device and ("kind" not in keys or not is_shipped(cls)):
            return cls
        if keys.get("kind") not in (None, *_KINDS):
            return cls._MEMBERS[checks.choice("kind", keys["kind"], cls._MEMBERS)]
        given = keys | dict(zip((*_SIGNAL_KEYS, "detection", *_SIZING_KEYS), values, strict=False))
        for kind, own in ((SignalDevice, _SIGNAL_KEYS), (SizingDevice, _SIZING_KEYS)):
            if any(given.get(key) is not None for key in own):
                return kind
        return HitMissDevice

    def __post_init__(self) -> None:
        super().__post_init__()
        present = self._given()
        if not is_shipped(self):
            return
        if self.output == "signal":
            only_with(present, "a device that gives signals", _SIGNAL_KEYS)
        elif not present:
            raise InputError(
                "detection is missing. Give a detection curve, a sizing_error (0 for an exact "
                f"gauge), or {', '.join(_SIGNAL_KEYS)}."
            )
        elif (meant := Device._chosen((), present)) is not type(self):
            raise InputError(f"a device with {', '.join(present)} is a {meant.__name__}. Use that.")
        elif self.false_calls is not None and self.output == "size":
            raise InputError(
                "false_calls is for hit/miss devices, but this one measures size. Remove it, or "
                "remove sizing_scatter and sizing_error."
            )

    def look(self, size: Numbers, noise: Noise) -> Numbers:
        """Each defect's part of the reading: a size, or 1 for a find; 0 if it is missed."""
        raise NotImplementedError(f"{type(self).__name__} must define look(self, size, noise).")

    def log_likelihood(self, finding: float, size: np.ndarray, resolution: float) -> np.ndarray:
        """ln of the density of a size shown, or of the chance of −inf, a miss, or inf, any find.

        `resolution` is the error to assume where there would be none. False calls are left out.
        """
        raise NotImplementedError(f"{type(self).__name__} must define log_likelihood.")

    def below(self, level: Numbers, size: Numbers, resolution: float) -> Numbers:
        """The chance that a defect's part is at most a `level` of 0 or more, for `forecast`.

        A size is taken to scatter by `resolution` at least, as a share of itself.
        """
        raise NotImplementedError(f"{type(self).__name__} must define below.")

    def error_at(self, size: float) -> float:
        """About the standard deviation of a reading."""
        return math.hypot((self.sizing_scatter or 0) * size, self.sizing_error or 0)

    def indicated_size(self, reported: Numbers) -> Numbers:
        """The size that a reported value stands for."""
        return reported

    @derived
    def smallest(self) -> Numbers:
        """No size under this is reported."""
        return 0.0

    @property
    def can_miss(self) -> bool:
        """A gauge cannot: it measures every place."""
        return self.output != "size" or self.detection is not None

    def words(self, unit: str) -> str:
        """For the report, to follow "An inspection"."""
        return f"uses the {self.kind} device, with {keys_in_words(self, {'size': unit})}"

    @classmethod
    def _from_keys(cls, values: Mapping[str, Any]) -> Any:
        # Ours go by their keys, whatever name `dataclasses.asdict` has given them.
        if values.get("kind") not in (None, *_KINDS):
            return super()._from_keys(values)
        checks.keys(values, (), [field.name for field in fields_of(Device)])
        return Device(**{**values, "kind": None})

    def _given(self) -> dict[str, Any]:
        return {k: v for k, v in super()._given().items() if k != "kind" or not is_shipped(self)}

    def _finding_words(self, unit: str) -> str:
        curve = self.detection
        return (
            "measures every defect" if curve is None else f"finds a defect by {curve.words(unit)}"
        )

    def _size_found(self, score: np.ndarray) -> np.ndarray | None:
        curve = self.detection
        return curve and curve._size_found(score)

    def _scaled(self, unit: Numbers) -> "Device":
        error = None if self.sizing_error is None else self.sizing_error / unit
        changed = {"detection": scaled_curve(self.detection, unit), "sizing_error": error}
        return holding(type(self), **vars(self) | changed)


class SignalDevice(Device, name="signal"):
    """The paper's: ln θ = intercept + slope·ln C + N(0, noise²), which is seen if θ ≥ threshold."""

    output: ClassVar[str] = "signal"

    @derived
    def spread(self) -> Numbers:
        """The standard deviation of ln(indicated size)."""
        return self.noise / self.slope

    @derived
    def smallest(self) -> Numbers:
        return self.indicated_size(self.threshold)

    def indicated_size(self, reported: Numbers) -> Numbers:
        xp = jnp if is_traced((self, reported)) else np
        level = xp.log(xp.where(reported == 0, 1.0, reported))
        exponent = xp.minimum((level - self.intercept) / self.slope, 200.0)
        return xp.where(reported == 0, 0.0, xp.exp(exponent))[()]

    def look(self, size: Numbers, noise: Noise) -> Numbers:
        scatter = jnp.exp(jnp.minimum(self.spread * noise.normal("scatter"), 80))
        shown = jnp.minimum(size * scatter, CEILING)
        return jnp.where(shown >= self.smallest, shown, 0)

    def log_likelihood(self, finding: float, size: np.ndarray, resolution: float) -> np.ndarray:
        if 0 < finding < UNSIZED:
            return _log_density(finding, size, float(self.spread), 0.0)
        level = np.log(np.maximum(size, TINY) / max(self.smallest, 2 * TINY)) / self.spread
        return scipy.special.log_ndtr(level if finding == UNSIZED else -level)

    def below(self, level: Numbers, size: Numbers, resolution: float) -> Numbers:
        apart = _log(jnp.maximum(level, self.smallest)) - _log(size)
        return jnp.where(size > 0, normal_below(apart / jnp.maximum(self.spread, resolution)), 1)

    def error_at(self, size: float) -> float:
        return abs(self.spread * size)

    def words(self, unit: str) -> str:
        return (
            f"reports indicated sizes from {with_unit(figure(self.smallest), unit)}, whose "
            f"logarithms scatter with standard deviation {figure(self.spread)}"
        )

    def _size_found(self, score: np.ndarray) -> np.ndarray | None:
        return self.smallest * np.exp(self.spread * score) if self.threshold else None

    def _scaled(self, unit: Numbers) -> Device:
        spread = namespace(self).maximum(self.spread, 1e-12)
        return holding(SignalDevice, spread=spread, smallest=self.smallest / unit)


class SizingDevice(Device, name="sizing"):
    """Finds by `detection`, or always. It measures max(0, C·exp(scatter·Z) + error·Z′)."""

    output: ClassVar[str] = "size"

    def look(self, size: Numbers, noise: Noise) -> Numbers:
        shown = size
        if self.sizing_scatter is not None:
            shown *= bounded_exp(self.sizing_scatter * noise.normal("scatter"))
        if self.sizing_error is not None:
            shown += self.sizing_error * noise.normal("error")
        return jnp.where(noise.finds(self.detection, size), jnp.clip(shown, 0, CEILING), 0)

    def log_likelihood(self, finding: float, size: np.ndarray, resolution: float) -> np.ndarray:
        curve, scatter, error = self.detection, self.sizing_scatter or 0, self.sizing_error or 0
        found = 0.0 if curve is None else np.log(curve.chance(size))
        if 0 < finding < UNSIZED:
            return found + _log_density(finding, size, scatter, error or resolution * (not scatter))
        # A find whose reading comes out at 0 or under counts as none.
        level = size / (error or resolution)
        if finding == UNSIZED:
            return found + scipy.special.log_ndtr(level)
        reads = found + scipy.special.log_ndtr(-level)
        return reads if curve is None else np.logaddexp(np.log(curve.miss(size)), reads)

    def below(self, level: Numbers, size: Numbers, resolution: float) -> Numbers:
        scatter, error = self.sizing_scatter, self.sizing_error
        size = jnp.minimum(size, 1e15)
        if scatter is None:
            width = jnp.sqrt(error**2 + (resolution * size) ** 2 + 1e-18)
            reads = normal_below((level - size + 2e-8) / width)
        else:
            # Quadrature is over the narrower noise, across which the other's chance is smooth.
            scatter, reads = jnp.maximum(scatter, resolution), 0.0
            rule = (
                [(0.0, 1.0)]
                if error is None
                else zip(_NODES, _WEIGHTS / _WEIGHTS.sum(), strict=True)
            )
            error = jnp.maximum(0.0 if error is None else error, 1e-9)
            for node, weight in rule:
                by_scatter = (_log(level - error * float(node)) - _log(size)) / scatter
                by_error = (level - size * jnp.exp(scatter * float(node)) + 2e-8) / error
                reads += float(weight) * normal_below(
                    jnp.where(scatter * size > error, by_scatter, by_error)
                )
        curve = self.detection
        return reads if curve is None else curve.miss(size) + curve.chance(size) * reads

    def words(self, unit: str) -> str:
        errors = []
        if self.sizing_scatter:
            errors.append(f"a scatter of {amount(self.sizing_scatter)} in the logarithm")
        if self.sizing_error:
            errors.append(f"an error of standard deviation {amount(self.sizing_error, unit)}")
        how = f"with {' and '.join(errors)}" if errors else "exactly"
        return f"{self._finding_words(unit)}{', and measures it' * self.can_miss} {how}"


class HitMissDevice(Device, name="hit_miss"):
    """Finds by `detection`, and counts its finds. `false_calls` is the chance of one too many."""

    output: ClassVar[str] = "found"

    def look(self, size: Numbers, noise: Noise) -> Numbers:
        return noise.finds(self.detection, size).astype(size.dtype)

    def log_likelihood(self, finding: float, size: np.ndarray, resolution: float) -> np.ndarray:
        if self.detection is None:
            return np.full(size.shape, 0.0 if finding == UNSIZED else -np.inf)
        return np.log((self.detection.chance if finding == UNSIZED else self.detection.miss)(size))

    def below(self, level: Numbers, size: Numbers, resolution: float) -> Numbers:
        missed = jnp.zeros_like(size) if self.detection is None else self.detection.miss(size)
        return jnp.where(level < 1, missed, 1)

    def words(self, unit: str) -> str:
        false = f", and makes a false call with probability {amount(self.false_calls or 0)}"
        return f"{self._finding_words(unit)}. It measures no size{false * bool(self.false_calls)}"


class _Own(Device):
    """A user's device, worked out in the user's unit."""

    inner: Any = None
    unit: Numbers = None
    output = property(lambda self: self.inner.output)
    can_miss = property(lambda self: self.inner.can_miss)

    def look(self, size: Numbers, noise: Noise) -> Numbers:
        parts = self.inner.look(size * self.unit, noise) / (
            1 if self.output == "found" else self.unit
        )
        return jnp.where(noise.finds(None, size), jnp.clip(parts, 0, CEILING), 0)

    def log_likelihood(self, finding: float, size: np.ndarray, resolution: float) -> np.ndarray:
        unit = float(self.unit)
        level = hosted(self.inner.log_likelihood, finding * unit, size * unit, resolution * unit)
        return level + math.log(unit) * (0 < finding < UNSIZED)

    def below(self, level: Numbers, size: Numbers, resolution: float) -> Numbers:
        level *= 1 if self.output == "found" else self.unit
        return self.inner.below(level, size * self.unit, resolution)

    def error_at(self, size: float) -> float:
        return self.inner.error_at(size * float(self.unit)) / float(self.unit)


def scaled_device(device: Device, unit: Numbers) -> Device:
    """For sizes in this unit."""
    if is_shipped(device):
        return device._scaled(unit)
    inner = holding(
        type(device), **vars(device) | {"detection": scaled_curve(device.detection, 1.0)}
    )
    return holding(_Own, inner=inner, unit=unit, false_calls=device.false_calls)


def gives_chances(device: Device) -> bool:
    """Whether it has a `below` that was written for its `look`."""
    return "below" in next(
        vars(k) for k in type(device).__mro__ if {"look", "below"} & set(vars(k))
    )


def _log(size: Numbers) -> Array:
    return logarithm(jnp.maximum(size, 1e-15))


def size_found(device: Device, score: np.ndarray) -> np.ndarray | None:
    """The size that is found with the chance Φ(score). None if every size is."""
    return device._size_found(score)


def _log_density(reading: float, sizes: np.ndarray, scatter: float, error: float) -> np.ndarray:
    """Of C·exp(scatter·Z) + error·Z′."""

    def by_error(size: np.ndarray) -> np.ndarray:
        return -(((reading - size) / error) ** 2) / 2 - (math.log(error) + _LOG_ROOT_2PI)

    def by_scatter(part: float, size: np.ndarray) -> np.ndarray:
        if part <= 0:
            return np.full(size.shape, -np.inf)
        level = np.log(size / part) / scatter
        return -(level**2) / 2 - (math.log(scatter * part) + _LOG_ROOT_2PI)

    if not scatter or not error:
        return by_scatter(reading, sizes) if scatter else by_error(sizes)
    # Quadrature is over the narrower noise, across which the other's density is smooth.
    wide, terms = scatter * sizes > error, np.empty((len(_NODES), *sizes.shape))
    large, small = sizes[wide], sizes[~wide]
    for term, node in zip(terms, _NODES, strict=True):
        term[wide] = by_scatter(reading - error * node, large)
        term[~wide] = by_error(small * math.exp(scatter * node))
    top = terms.max(axis=0)
    return top + np.log(np.tensordot(_WEIGHTS / _WEIGHTS.sum(), np.exp(terms - top), 1))


@jax.tree_util.register_static
class Reading(str):
    """How parts make a reading: by their "sum", or their "largest". A kernel has only one."""

    def of(self, parts: Any, extra: Numbers = None) -> Numbers:
        """`parts` is a list, or has defects on its first axis. `extra` is one part more."""
        xp = namespace(parts)
        if xp is np:
            whole = (np.sum if self == "sum" else partial(np.max, initial=0.0))(parts, axis=0)
        else:
            whole = (total if self == "sum" else largest)(parts)
        return whole if extra is None else (xp.add if self == "sum" else xp.maximum)(whole, extra)


@dataclass(frozen=True)
class _Named(Record):
    name: str = checked(key_name, static=True)
    device: Any = section(Device)


def _further(name: str, devices: Any) -> tuple[_Named, ...] | None:
    if not isinstance(devices, Mapping):
        return tuple(_Named(**e) if isinstance(e, Mapping) else e for e in devices) or None
    found: list[_Named] = []
    for key, device in devices.items():
        if str(key).lower() in (*DEVICES, "reading", *(each.name.lower() for each in found)):
            raise InputError(f"{key} is too like the name of another key here. Rename it.")
        found.append(_Named(key, section(Device).metadata["check"](key_name(key, key), device)))
    return tuple(found) or None


@dataclass(frozen=True)
class Inspection(Record):
    """The cheap device, if any, and the thorough one. `reading` is "sum" or "largest".

    `others` maps names to further devices, which only a history uses. Each is an attribute too.
    """

    small: Any = section(Device, default=None)
    large: Any = section(Device, default=None, needed=True)
    reading: str = checked(
        partial(checks.choice, choices=("sum", "largest")), static=True, default="sum"
    )
    others: Any = checked(_further, default=None, kw_only=True)

    def __getattr__(self, name: str) -> Any:
        for each in vars(self).get("others") or ():
            if each.name == name:
                return each.device
        raise AttributeError(f"inspection has no device {name!r}")

    @classmethod
    def _keys(cls) -> dict[str, list[Field]]:
        return {key: fields for key, fields in super()._keys().items() if key != "others"}

    @classmethod
    def _from_keys(cls, values: Mapping[str, Any]) -> Self:
        # Without the large device, another section is likelier a misspelling of it.
        others = {
            key: value
            for key, value in values.items()
            if key not in cls._keys() and isinstance(value, Mapping | Device) and "large" in values
        }
        own = {key: value for key, value in values.items() if key not in others}
        # As `dataclasses.asdict` gives them.
        listed = own.pop("others") if isinstance(own.get("others", 0), tuple | None) else None
        return dataclasses.replace(super()._from_keys(own), others=others or listed)

    def _given(self) -> dict[str, Any]:
        # Stored fleet records know a model by its keys, and format 1 had no reading.
        own = {k: v for k, v in super()._given().items() if v != "sum" and k != "others"}
        return own | {each.name: each.device._given() for each in self.others or ()}


def named_devices(inspection: Inspection) -> dict[str, Device]:
    own = {name: getattr(inspection, name) for name in DEVICES if getattr(inspection, name)}
    return own | {each.name: each.device for each in inspection.others or ()}
