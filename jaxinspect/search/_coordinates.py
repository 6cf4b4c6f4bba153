"""The coordinates in which a descent moves, and all that its kernel is told."""

from typing import Any, NamedTuple

import jax.numpy as jnp

from jaxinspect.simulation import Thresholds

# Memory runs from 0 to 1, so its steps are shorter than those of a logarithm.
MEMORY_UNIT = 0.4


class Point(NamedTuple):
    """A step of 0.1 changes a large threshold or a wait by a tenth. None for what is absent."""

    values: Any
    memory: Any = None
    waits: Any = None
    until: Any = None


class Setup(NamedTuple):
    """Where and how to descend. The thresholds are ``(unit·sinh(point.values)) @ basis``.

    A step is a relative change of a large threshold, yet can carry one through zero. Waits move by
    their logarithms, and the last date in units of `span`. `frame` holds the rest of the policy.
    """

    frame: Thresholds
    point: Point
    lower: Point
    upper: Point
    pace: Point  # a factor on each coordinate's steps
    unit: Any
    span: Any
    basis: Any
    words: Any
    steps: Any
    batches: Any  # of samples in each step
    rate: Any  # the first step's length
    softness: Any  # at first
    cost: Any  # a typical cost, by which gradients are divided
    cap: Any  # on the risk over the life, and then on each period's
    agility: Any  # how fast the price follows the excess
    price: Any  # of each risk's relative excess over its cap, in typical costs
    table: Any = None  # of paths, for a descent on the smoothed cost


def policy_at(setup: Setup, point: Point) -> Thresholds:
    """A point with a last axis of lives gives each life a policy of its own."""
    unit = setup.unit.reshape(-1, *[1] * (point.values.ndim - 1))
    rows = unit * jnp.sinh(point.values)
    values = jnp.einsum("rk...,kn->rn...", rows, setup.basis, precision="highest")
    if point.waits is None:
        return setup.frame._replace(values=values)
    wait = setup.frame.wait._replace(values=jnp.exp(point.waits), until=point.until * setup.span)
    memory = jnp.clip(point.memory, 0, setup.upper.memory) * MEMORY_UNIT
    return setup.frame._replace(values=values, memory=memory, wait=wait)
