"""The dates on which the recursion runs."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxinspect.model import HORIZON_TOLERANCE, Numbers, namespace
from jaxinspect.simulation import TIME_ROUNDING


class Grid(NamedTuple):
    """Node k is at origin + k·spacing, but none is before now. All is in horizons.

    Inspections fall on multiples of `step`, if there is one, and that is a multiple of `spacing`.
    """

    origin: Numbers
    spacing: Numbers
    now: Numbers
    step: Numbers

    def at(self, nodes: Numbers) -> Array:
        return jnp.maximum(self.origin + nodes * self.spacing, self.now)


def grid_of(now: Numbers, step: Numbers, nodes: int) -> Grid:
    """The finest that reaches the horizon. With too few nodes for the step, it falls short."""
    if step is None:
        return Grid(now, (1 - now) / nodes, now, None)
    xp = namespace(now, step)
    # One node is spare where the first falls before now.
    room = (nodes - (now > 0)) * step / (1 - now) * (1 + HORIZON_TOLERANCE)
    spacing = step / xp.maximum(xp.floor(room), 1)
    return Grid(spacing * xp.floor((now + TIME_ROUNDING) / spacing), spacing, now, step)


def nodes_for(now: float, step: float, least: int) -> int:
    """The fewest nodes, from `least` on, that split each step into equal parts."""
    steps = (1 - now) / step * (1 - HORIZON_TOLERANCE / 2)
    return math.ceil(steps * math.ceil(least / steps)) + (now > 0)
