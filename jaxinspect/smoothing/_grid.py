"""The dates on which the recursion runs."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinspect.model import HORIZON_TOLERANCE, Numbers, namespace
from jaxinspect.simulation import TIME_ROUNDING, Dynamics, Thresholds, rules

# A date this near a node, in horizons, is as good as on it: about a day in a plant's life.
_NEAR = 1e-4


class Grid(NamedTuple):
    """Node k is at origin + k·spacing, but none is before now. All is in horizons."""

    origin: Numbers
    spacing: Numbers
    now: Numbers

    def at(self, nodes: Numbers) -> Array:
        return jnp.maximum(self.origin + nodes * self.spacing, self.now)

    def on_the_calendar_by(
        self, dynamics: Dynamics, thresholds: Thresholds, node: Array, ahead: Array
    ) -> Array:
        """1 if the first date after a node comes by the node `ahead`. Dates go to the nearest."""
        ends = (self.origin + (each + 0.5) * self.spacing for each in (node, ahead))
        now, later = (jnp.maximum(each, self.now) for each in ends)
        return rules.on_the_calendar_by(dynamics, thresholds.dates, now, later)


def grid_of(now: Numbers, step: Numbers, nodes: int, anchor: Numbers = 0.0) -> Grid:
    """The finest that holds each step from `anchor`, and reaches the horizon if nodes suffice."""
    if step is None:
        return Grid(now, (1 - now) / nodes, now)
    xp = namespace(now, step)
    # One node is spare where the first falls before now.
    room = (nodes - (now > 0)) * step / (1 - now) * (1 + HORIZON_TOLERANCE)
    spacing = step / xp.maximum(xp.floor(room), 1)
    return Grid(anchor + spacing * xp.floor((now - anchor + TIME_ROUNDING) / spacing), spacing, now)


def common_step(dates: np.ndarray, now: float, most: int) -> tuple[float, float] | None:
    """The longest step that holds these dates in at most so many nodes, and its anchor."""
    ahead = dates[dates > now + TIME_ROUNDING]
    if not len(ahead):
        return 1 - now, now
    # Only a history's grid can start before now.
    anchor = float(ahead[0]) if now else 0.0
    offsets = ahead - anchor
    shortest = np.diff(np.unique([0, *offsets])).min(
        initial=ahead[0] - now if len(ahead) == 1 else 1
    )
    for parts in range(1, int(most * shortest / (1 - now) * 1.01) + 1):
        counts = np.round(offsets / shortest * parts)
        step = offsets[-1] / counts[-1] if counts[-1] else shortest
        if abs(offsets - counts * step).max() < _NEAR and nodes_for(now, step, 1) <= most:
            return float(step), anchor
    return None


def nodes_for(now: float, step: float, least: float) -> int:
    """The fewest nodes, from `least` on, that split each step into equal parts."""
    steps = (1 - now) / step * (1 - HORIZON_TOLERANCE / 2)
    return math.ceil(steps * math.ceil(least / steps)) + (now > 0)
