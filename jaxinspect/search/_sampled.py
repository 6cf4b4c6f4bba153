"""Stochastic quasi-gradients from simulated lives, in the coordinates of a descent."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxinspect.gradients import Branch, Estimator, GradientSettings, Slopes, branch
from jaxinspect.search._coordinates import Point, Setup, policy_at
from jaxinspect.simulation import Dynamics, Thresholds, first_failures, lived, outcome_of, substream

# The density of a nearly exact signal is widened to this relative width.
_LEAST_SPREAD = 0.05
# Scores this near a threshold count as neighbours: a base that keeps the variance down, plus a
# share of the softness.
_WIDTH, _WIDTH_OF_SOFTNESS = 0.06, 0.5
# A wait is stretched by a share of the same form. A narrower one would rarely change the cost.
_STRETCH, _STRETCH_OF_SOFTNESS = 0.15, 0.5
# Float32 cannot tell the risk of a smaller share of the components.
_FEWEST_SOUND = 1e-6
# A step this wide fills the vector units; narrower ones make more steps of a small budget.
_LANES = 32
# One life whose defects ran away must not freeze the optimiser.
_MOST_SLOPE = 1e9


@dataclass(frozen=True)
class Sampled:
    """Only the branch estimator prices risk, and has slopes for a memory and waits."""

    estimator: Estimator
    breadth: int = 1
    momentum: ClassVar[float] = 0.0
    least_slope: ClassVar[float] = 1e-12
    usual_price: ClassVar[float] = 1.0
    most_gain: ClassVar[float] = math.inf

    @property
    def lanes(self) -> int:
        return math.gcd(self.estimator.lanes, _LANES) * self.breadth

    def __call__(
        self,
        dynamics: Dynamics,
        setup: Setup,
        point: Point,
        index: Array,
        softness: Array,
        risk_price: Array,
    ) -> tuple[Point, Array, Array]:
        def moved(at: Point) -> Slopes:
            policy = policy_at(setup, at)
            return Slopes(policy.values, policy.memory, policy.wait and policy.wait.values)

        (like, pull_back), thresholds = jax.vjp(moved, point), policy_at(setup, point)
        settings = GradientSettings(
            risk_price=risk_price[0],
            softness=softness,
            least_spread=_LEAST_SPREAD,
            width=_WIDTH + _WIDTH_OF_SOFTNESS * softness,
            stretch=_STRETCH + _STRETCH_OF_SOFTNESS * softness,
            least_stretch=_least_stretch(dynamics, thresholds),
            period_prices=None if dynamics.periods is None else risk_price[1:],
        )

        def bounded(slope: Array) -> Array:
            return jnp.clip(jnp.nan_to_num(slope / setup.cost), -_MOST_SLOPE, _MOST_SLOPE)

        def add(batch: Array, sums: Any) -> Any:
            key = substream(setup.words, index * setup.batches + batch)
            arguments = dynamics, thresholds, key, self.lanes, settings
            if isinstance(self.estimator, Branch):
                slopes, lives = branch(*arguments)
            else:
                slopes, lives = Slopes(self.estimator(*arguments)), lived(*arguments[:-1])
            outcome = outcome_of(dynamics, lives)
            risks = outcome.failure_probability[None]
            if dynamics.periods is not None:
                risks = jnp.vstack([risks, first_failures(dynamics, lives)])
            found = (
                jax.tree.map(bounded, slopes),
                outcome.weight * outcome.cost,
                outcome.weight * risks,
            )
            return jax.tree.map(lambda sum, each: sum + each.mean(-1) / setup.batches, sums, found)

        risks = jnp.zeros(1 if dynamics.periods is None else 1 + len(dynamics.periods))
        zeros = jax.tree.map(lambda leaf: 0 * leaf, (like, setup.cost, risks))
        slope, cost, risks = jax.lax.fori_loop(0, setup.batches, add, zeros)
        # A period's risk is that of a first failure, among the components that are still sound.
        sound = jnp.maximum(1 - jnp.cumsum(risks[1:])[:-1], _FEWEST_SOUND)
        return pull_back(slope)[0], cost, jnp.append(risks[:1], risks[2:] / sound)


def _least_stretch(dynamics: Dynamics, thresholds: Thresholds) -> Any:
    """Where waits are rounded, half a gap between dates, so that a stretch often changes one."""
    if thresholds.dates is not None:
        return (
            (1 - dynamics.now)
            / (jnp.sum((thresholds.dates > dynamics.now) & (thresholds.dates < 1)) + 1)
            / 2
        )
    return 0.0 if dynamics.step is None else dynamics.step / 2
