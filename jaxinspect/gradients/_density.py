"""The density of a score at a threshold: how fast moving the threshold changes a decision."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinspect.gradients._estimator import GradientSettings, atom_density
from jaxinspect.model import (
    Model,
    Policy,
    SignalDevice,
    devices_used,
    largest,
    logarithm,
    rows_of,
    total,
)
from jaxinspect.simulation import Dynamics, Finding, Thresholds

Density = Callable[[Array], Array]
# Under this spread, the density of a signal is too narrow to sample in closed form.
_EXACT = 0.01


def density_of(
    dynamics: Dynamics,
    thresholds: Thresholds,
    sizes: Array,
    finding: Finding,
    settings: GradientSettings,
) -> tuple[Density, Any]:
    """In closed form if a reading does nothing but decide; else from the scores near a threshold.

    With memory or waits a reading shapes the future too. Both actions must then run on from a
    score at the threshold, and a life whose own score is that near supplies one. The second
    result says where the scores served.
    """

    def nearby(threshold: Array) -> Array:
        width = jnp.maximum(settings.width * abs(threshold), settings.softness)
        return atom_density(finding.score - threshold, width)

    forgetful = thresholds.memory is None and thresholds.wait is None
    if not (forgetful and isinstance(finding.device, SignalDevice)):
        return nearby, True
    exact = finding.device.spread < _EXACT
    closed = _of_signals(sizes, finding, settings, summed=dynamics.reading == "sum")
    return lambda threshold: jnp.where(exact, nearby(threshold), closed(threshold)), exact


def stepwise(model: Model, policy: Policy) -> dict[str, str]:
    """The keys of a policy that move the cost in steps, each with the model's part in that."""
    counting = {
        name: f"inspection.{name} is hit/miss"
        for name in devices_used(model)
        if getattr(model.inspection, name).output == "found"
    }
    rows = zip(rows_of(policy).items(), ("large", "large", "small", "large"), strict=False)
    causes = {
        rule: counting[name] for (rule, row), name in rows if row is not None and name in counting
    }
    listed = policy.dates is not None or model.schedule.dates is not None
    rounded = policy.wait is not None and (listed or model.schedule.step is not None)
    if policy.memory is not None and (causes or (rounded and model.schedule.regular in counting)):
        causes["memory"] = next(iter((causes or counting).values()))
    cause = f"{'the list of dates' if listed else 'schedule.step'} rounds each wait"
    return causes | ({"wait.values": cause} if rounded else {})


def _of_signals(
    sizes: Array, finding: Finding, settings: GradientSettings, summed: bool
) -> Density:
    """Unbiased and bounded: each defect in turn gives the largest signal, given the others'."""
    parts, spread, smallest = finding.parts, finding.device.spread, finding.device.smallest
    top = largest(parts)
    rival = jnp.where(parts == top, largest(jnp.where(parts < top, parts, 0)), top)
    sharpness = 1 / jnp.maximum(spread, settings.least_spread)

    def density(threshold: Array) -> Array:
        needed = threshold - (finding.reading - parts if summed else jnp.zeros_like(parts))
        possible = (sizes > 0) & (needed > jnp.maximum(rival, jnp.maximum(smallest, 1e-20)))
        score = logarithm(needed / jnp.where(possible, sizes, 1)) * sharpness
        each = jnp.where(possible, jnp.exp(-(score**2) / 2) / needed, 0)
        smooth = total(each) * sharpness / np.float32(np.sqrt(2 * np.pi))
        return smooth + jnp.where(
            finding.reading == 0, atom_density(threshold, settings.softness), 0
        )

    return density
