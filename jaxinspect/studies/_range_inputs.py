"""Intervals for a model's inputs, typed or from fits, and the cases at their ends."""

import inspect
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from jaxinspect.model import (
    DEVICES,
    AnyPolicy,
    Model,
    Steps,
    devices_used,
    dotted,
    model_keys,
    rows_of,
)
from jaxinspect.rules import DEVICE_OF
from jaxinspect.simulation import check_renewals, dynamics_of
from jaxinspect.studies._probes import stretched
from jaxinspect.support import InputError, checks, prefixed, shown, suggestion

MAX_RANGES = 50
# An end that a fit's data do not bound is None.
Ranges = dict[str, tuple[float | None, float | None]]
# How much of the way to some ends to go, until the result is a model.
_SHARES = np.linspace(1, 0, 21)[:-1]


def checked_ranges(model: Model, inputs: Any) -> Ranges:
    ranges: Ranges = {}
    for key, ends in _entries(model, inputs):
        if key in ranges:
            raise InputError(f"{key} is given two ranges. Keep one.")
        ranges[key] = _checked_ends(key, ends)
    if not 1 <= len(ranges) <= MAX_RANGES:
        raise InputError(f"give ranges for 1 to {MAX_RANGES} inputs, not {len(ranges)}.")
    for key, ends in ranges.items():
        _check_key(model, key)
        for end in ends:
            # Each of a fitted curve's sizes may well reach past the other.
            paired = key.endswith((".a50", ".a90")) and key in dotted(model.to_dict())
            if end is not None and not (paired and end > 0):
                with prefixed(f"with {key} at {end:g}: "):
                    _check_case(model, key, end)
    return ranges


def _entries(model: Model, inputs: Any) -> Iterator[tuple[str, Any]]:
    if hasattr(inputs, "_entry"):
        yield from _of_fit(model, inputs, None).items()
    elif isinstance(inputs, Mapping):
        for key, value in inputs.items():
            fitted = hasattr(value, "_entry")
            yield from _of_fit(model, value, key).items() if fitted else [(str(key), value)]
    elif isinstance(inputs, Sequence) and not isinstance(inputs, str):
        for each in inputs:
            yield from _entries(model, each)
    else:
        raise InputError(
            "inputs must be a dictionary such as {'costs.failure': (1500, 4000)}, a fit, or a list "
            f"of those, but is {shown(inputs)}."
        )


def _of_fit(model: Model, fit: Any, device: str | None) -> Ranges:
    target = {}
    if "device" in inspect.signature(fit._entry).parameters:
        if device is None and "small" in devices_used(model):
            raise InputError("the model has two devices. Name the fit's, as in {'small': fit}.")
        target["device"] = checks.choice("a fit's device", device or "large", DEVICES)
    with warnings.catch_warnings():
        # They speak of what applying the fit changes, and were given then.
        warnings.simplefilter("ignore", UserWarning)
        return fit._entry(model, **target).intervals


def _checked_ends(key: str, ends: Any) -> tuple[float | None, float | None]:
    ends = ends.tolist() if hasattr(ends, "tolist") else ends
    if isinstance(ends, str) or not isinstance(ends, Sequence) or len(ends) != 2:
        raise InputError(f"{key} needs a low and a high end, but has {shown(ends)}.")
    low, high = (None if end is None else checks.number(f"an end of {key}", end) for end in ends)
    if low is not None and high is not None and low > high:
        raise InputError(f"{key} runs from {low:g} down to {high:g}. Give the low end first.")
    return low, high


def _check_key(model: Model, key: str) -> None:
    values = dotted(model.to_dict())
    numbers = [name for name, value in values.items() if isinstance(value, float)]
    if parts := [name for name in numbers if name.startswith(f"{key}.")]:
        raise InputError(f"{key} is not one number. Give a range for {' or '.join(parts)}.")
    if key not in numbers and (key in values or key not in model_keys(model)):
        raise InputError(f"{key} is not a number of this model. {suggestion(key, numbers)}")


def _check_case(model: Model, key: str, end: float) -> None:
    before = dotted(model.to_dict())
    try:
        changed = model.replace({key: end})
    except InputError as error:
        if key in before:
            raise
        advice = "If the range is a fit's, put the fit into the model first."
        raise InputError(f"{error} The model lacks this key. {advice}") from None
    check_renewals(dynamics_of(changed))
    if lost := set(before) - set(dotted(changed.to_dict())):
        raise InputError(f"it would take the place of {min(lost)}. Give the range for that.")


def nearest_model(model: Model, inputs: dict[str, float]) -> tuple[Model, dict[str, float]]:
    """The model at these inputs or, if they contradict each other, as near to them as can be."""
    own = dotted(model.to_dict())
    for share in _SHARES.tolist():
        near = {key: v + (1 - share) * (own.get(key, v) - v) for key, v in inputs.items()}
        with suppress(InputError):
            changed = model.replace(near)
            check_renewals(dynamics_of(changed))
            return changed, near
    raise InputError(f"no model comes near {shown(inputs)}. Narrow these ranges.")


def as_applied(model: Model, policy: AnyPolicy, truth: Model) -> AnyPolicy:
    """The policy in `truth`'s sizes, when its inspectors read signals by `model`'s calibration."""

    def converted(device: str, sizes: Any) -> Any:
        believed, real = (getattr(each.inspection, device) for each in (model, truth))
        if sizes is None or believed is None or believed.output != "signal":
            return sizes
        if (believed.intercept, believed.slope) == (real.intercept, real.slope):
            return sizes
        signals = np.exp(believed.intercept) * np.abs(sizes) ** believed.slope
        return np.sign(sizes) * np.minimum(real.indicated_size(signals), checks.MAX_MAGNITUDE)

    if isinstance(policy, Steps):
        steps = [s._replace(limits=tuple(converted(s.device, s.limits))) for s in policy.steps]
        return stretched(policy.replace(steps=steps), truth)
    changes = {rule: converted(DEVICE_OF[rule], row) for rule, row in rows_of(policy).items()}
    if policy.wait is not None:
        scores = converted(model.schedule.regular, policy.wait.scores)
        changes["wait"] = policy.wait.to_dict() | {"scores": scores}
    return stretched(policy.replace(**changes), truth)
