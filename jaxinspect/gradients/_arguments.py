"""Checks of the arguments of the functions that JAX can transform. Traced values pass unchecked."""

from typing import Any

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinspect.model import (
    HORIZON_TOLERANCE,
    Device,
    Model,
    Policy,
    check_model,
    check_policy,
    rows_of,
)
from jaxinspect.simulation import Scales, dynamics_of, scales_of, thresholds_of
from jaxinspect.support import InputError, is_traced, shown


def working_type() -> Any:
    """float64 where JAX has it enabled, and otherwise float32."""
    return jnp.result_type(float)


def real_array(name: str, value: Any) -> Array:
    try:
        array = jnp.asarray(value, working_type())
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numeric, but is {shown(value)}.") from None
    if not is_traced(array) and np.isnan(array).any():
        raise InputError(f"{name} must be numeric, but holds NaN. Fill in its value.")
    return array


def scalar(name: str, value: Any) -> Array:
    array = real_array(name, value)
    if array.ndim:
        raise InputError(
            f"{name} must be one number, but has shape {array.shape}. Use jax.vmap for several."
        )
    return array


def vector(name: str, values: Any) -> Array:
    array = real_array(name, values)
    if array.ndim != 1 or not array.size:
        raise InputError(
            f"{name} must list one number or more, but has shape {array.shape}. "
            "Use jax.vmap for a batch."
        )
    return array


def defect_sizes(sizes: Any, *, empty_slots: bool) -> Array:
    array = vector("sizes", sizes)
    if not is_traced(array):
        values = np.asarray(array)
        if not (np.isfinite(values) & (values >= 0 if empty_slots else values > 0)).all():
            allowed = "positive, or 0 for no defect" if empty_slots else "positive"
            raise InputError(f"sizes must be finite and {allowed}, but are {shown(sizes)}.")
    return array


def key_of(path: tuple) -> str:
    """The dotted key of a leaf of a model or a policy."""
    names = [getattr(part, "name", None) for part in path]
    if names[0] == "minor_repairs" or names[:2] == ["inspection", "others"]:
        place = names.index(None)
        names[place] = str(path[place].idx)
    return ".".join(filter(None, names))


def check_pair(model: Model, policy: Any) -> Any:
    """One model and one policy for it, neither of them a batch."""
    _check_shapes("model", check_model(model), {})
    if isinstance(policy, Policy):
        shapes: dict[str, tuple] = dict.fromkeys(rows_of(policy), (len(policy.times),))
        if policy.wait is not None:
            shapes["wait.values"] = len(policy.wait.ages), len(policy.wait.scores)
        _check_shapes("policy", policy, shapes)
    return check_policy(model, policy)


def _check_shapes(name: str, record: Any, shapes: dict[str, tuple]) -> None:
    for path, leaf in jax.tree.leaves_with_path(record):
        shape = shapes.get(key := key_of(path), ())
        try:
            chex.assert_shape(leaf, shape)
        except AssertionError:
            raise InputError(
                f"{name} must be a single one, whose {key} has shape {shape}, but that is "
                f"{jnp.shape(leaf)}. Map over a batch with jax.vmap."
            ) from None


def check_range(model: Model) -> None:
    """A number too small for the working type would quietly become 0."""
    limits = jnp.finfo(working_type())
    for path, leaf in jax.tree.leaves_with_path(model):
        if (
            isinstance(leaf, float)
            and leaf
            and not float(limits.tiny) <= abs(leaf) <= float(limits.max)
        ):
            raise InputError(
                f"{key_of(path)} is {leaf:g}, which float32 cannot hold. Use other units, or call "
                "this inside `with jax.enable_x64(True)`."
            )


def check_device(device: Any) -> Device:
    if not isinstance(device, Device):
        raise InputError(
            f"device must be a jaxinspect.Device, but is {shown(device)}. "
            "Give model.inspection.small or model.inspection.large."
        )
    if device.output != "signal":
        raise InputError(
            "device must give signals, as the paper's does, but has no intercept. Give one with "
            "intercept, slope, noise and threshold."
        )
    return device


def check_key(key: Any) -> Array:
    if isinstance(key, jax.Array | np.ndarray):
        typed = jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key)
        if key.shape == () if typed else (key.shape, key.dtype) == ((2,), np.uint32):
            return jnp.asarray(key)
    raise InputError(
        f"key must be one JAX random key, but is {shown(key)}. Make one with jax.random.key(0)."
    )


def words_of(key: Any) -> Array:
    """The simulator's stream for a JAX key."""
    return jax.random.bits(check_key(key), (2,), jnp.uint32)


def in_kernel_units(model: Model, policy: Policy) -> tuple[Any, Any, Scales]:
    model, policy = jax.tree.map(lambda leaf: jnp.asarray(leaf, working_type()), (model, policy))
    real = working_type()
    return dynamics_of(model, real), thresholds_of(model, policy, real), scales_of(model)


@jax.jit
def soundness(model: Model, policy: Policy) -> Array:
    """1, or NaN for traced inputs that would have been refused, and give a plausible number."""
    spans = abs(policy.times[-1] - model.horizon) <= HORIZON_TOLERANCE * model.horizon
    gaps = jnp.stack([jnp.isnan(leaf).any() for leaf in jax.tree.leaves((model, policy))])
    return jnp.where(spans & ~gaps.any(), 1, jnp.nan)
