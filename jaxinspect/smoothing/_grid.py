"""The dates on which the recursion runs."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxinspect.model import HORIZON_TOLERANCE, Numbers, namespace
from jaxinspect.simulation import TIME_ROUNDING, rules


class Grid(NamedTuple):
    """Node k is at origin + k·spacing, but none is before now. All is in horizons."""

    origin: Numbers
    spacing: Numbers
    now: Numbers

    def at(self, nodes: Numbers) -> Array:
        return jnp.maximum(self.origin + nodes * self.spacing, self.now)

    def on_the_calendar_by(self, interval: Numbers, node: Array, ahead: Array) -> Array:
        """1 if the first date after a node comes by the node `ahead`. Dates go to the nearest."""
        ends = (self.origin + (each + 0.5) * self.spacing for each in (node, ahead))
        return rules.on_the_calendar_by(interval, *ends)


def grid_of(now: Numbers, step: Numbers, nodes: int) -> Grid:
    """The finest that holds each step and reaches the horizon. Too few nodes fall short."""
    if step is None:
        return Grid(now, (1 - now) / nodes, now)
    xp = namespace(now, step)
    # One node is spare where the first falls before now.
    room = (nodes - (now > 0)) * step / (1 - now) * (1 + HORIZON_TOLERANCE)
    spacing = step / xp.maximum(xp.floor(room), 1)
    return Grid(spacing * xp.floor((now + TIME_ROUNDING) / spacing), spacing, now)


def nodes_for(now: float, step: float, least: float) -> int:
    """The fewest nodes, from `least` on, that split each step into equal parts."""
    steps = (1 - now) / step * (1 - HORIZON_TOLERANCE / 2)
    return math.ceil(steps * math.ceil(least / steps)) + (now > 0)
