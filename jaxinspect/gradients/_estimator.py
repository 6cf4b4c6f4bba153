"""The one signature of the gradient estimators."""

from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinspect.model import TINY
from jaxinspect.simulation import Dynamics, Thresholds


class GradientSettings(NamedTuple):
    """What is differentiated. The defaults give the plain cost's gradient; a search widens them.

    Each default width errs by about its square: far less than any sample can show.
    """

    # The objective is cost + risk_price·(failure probability). Only `branch` prices risk.
    risk_price: Any = np.float32(0)
    # The width over which a search spreads the atom of readings at 0, in scaled size.
    softness: Any = np.float32(0)
    # The density of a nearly exact signal is widened to this, which bounds the variance.
    least_spread: Any = np.float32(0.01)
    # Where a score has no density in closed form, those within this share of a threshold count.
    width: Any = np.float32(0.03)
    # A wait is tried longer and shorter by this share of it, and by at least so many horizons.
    stretch: Any = np.float32(0.02)
    least_stretch: Any = np.float32(0)
    # If given, the objective adds these times the chances of a first failure in each period.
    period_prices: Any = None


class Estimator(Protocol):
    """Hashable, so that equal estimators share one compilation."""

    @property
    def lanes(self) -> int:
        """How many samples suit one call."""

    def __call__(
        self,
        dynamics: Dynamics,
        thresholds: Thresholds,
        words: Array,
        lanes: int,
        settings: GradientSettings,
    ) -> Array:
        """Independent samples of the gradient by ``thresholds.values``: (3, knots, lanes)."""


def atom_density(distance: Array, width: Array) -> Array:
    """The density that stands in for a single value: a triangle, or none if it has no width."""
    safe = jnp.maximum(width, TINY)
    return jnp.where(width > 0, jnp.maximum(1 - jnp.abs(distance) / safe, 0) / safe, 0)
