"""The probabilities of the decisions after an inspection, given the defects' sizes."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxinspect.gradients import GradientSettings
from jaxinspect.paper._tail import reading_below
from jaxinspect.simulation import Dynamics


class Decisions(NamedTuple):
    """The probabilities of the sets (2) to (6), in that order.

    The first two follow a small inspection and sum to 1; so do the last three, after a large one.
    """

    no_escalation: Array
    escalation: Array
    no_action: Array
    repair: Array
    stop: Array


def below_each(
    dynamics: Dynamics, sizes: Array, limits: Array, nodes: int, settings: GradientSettings
) -> Array:
    """P(S ≤ limit) for stop, repair and escalate, on the first axis, each by its own device."""
    shape = (3, *[1] * (limits.ndim - 1))
    gauges = (dynamics.large, dynamics.large, dynamics.small)
    spread = jnp.stack([jnp.maximum(gauge.spread, settings.least_spread) for gauge in gauges])
    smallest = jnp.stack([gauge.smallest for gauge in gauges])
    return reading_below(
        sizes, spread.reshape(shape), smallest.reshape(shape), limits, nodes, settings.softness
    )


def decisions_of(below: Any, limits: Any) -> Decisions:
    """The five probabilities from P(S ≤ limit) for stop, repair and escalate."""
    # Stop wins, so a repair threshold at or above it decides nothing.
    in_order = (limits[1] < limits[0]) & (below[1] <= below[0])
    no_action = jnp.where(in_order, below[1], below[0])
    return Decisions(below[2], 1 - below[2], no_action, below[0] - no_action, 1 - below[0])
