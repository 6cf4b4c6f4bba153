"""Slopes from simulated lives, for the models that the smoothed cost does not cover."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxinspect.gradients import Branch, Estimator, GradientSettings, branch
from jaxinspect.search._coordinates import Point, Setup, policy_at
from jaxinspect.search._descent import annual_risks
from jaxinspect.search._differences import differences, risks_of
from jaxinspect.simulation import Dynamics, Outcome, outcome_of, simulate, substream

# The density of a nearly exact signal is widened to this relative width.
_LEAST_SPREAD = 0.05
# Scores this near a threshold count as neighbours: a base that keeps the variance down, plus a
# share of the softness.
_WIDTH, _WIDTH_OF_SOFTNESS = 0.06, 0.5
# A step this wide fills the vector units; narrower ones make more steps of a small budget.
_LANES = 32
# One life whose defects ran away must not freeze the optimiser.
_MOST_SLOPE = 1e9


@dataclass(frozen=True)
class Sampled:
    """The estimator serves a policy on the calendar, and differences one with waits.

    They also serve under an annual cap, which the estimator cannot price.
    """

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
        thresholds, pull_back = jax.vjp(lambda at: policy_at(setup, at).values, point)
        thresholds = setup.frame._replace(values=thresholds)
        shaken = point.waits is not None or dynamics.periods is not None
        width = _WIDTH + _WIDTH_OF_SOFTNESS * softness
        settings = GradientSettings(risk_price[0], softness, _LEAST_SPREAD, width)

        def samples(words: Array) -> tuple[Any, Outcome, Array]:
            if shaken:
                slopes, lives = differences(
                    dynamics, setup, point, words, self.lanes, softness, risk_price
                )
                return slopes, outcome_of(dynamics, lives), risks_of(dynamics, lives)
            arguments = dynamics, thresholds, words, self.lanes, settings
            if isinstance(self.estimator, Branch):
                (values, *_), outcome = branch(*arguments)
            else:
                values, outcome = self.estimator(*arguments), simulate(*arguments[:-1])
            return values, outcome, outcome.failure_probability[None]

        def bounded(slope: Array) -> Array:
            return jnp.clip(jnp.nan_to_num(slope / setup.cost), -_MOST_SLOPE, _MOST_SLOPE)

        def add(batch: Array, sums: Any) -> Any:
            slopes, lives, risks = samples(substream(setup.words, index * setup.batches + batch))
            weighted = lives.weight * lives.cost, lives.weight * risks
            found = jax.tree.map(bounded, slopes), *weighted
            return jax.tree.map(lambda sum, each: sum + each.mean(-1) / setup.batches, sums, found)

        risks = jnp.zeros(1 if dynamics.periods is None else 1 + len(dynamics.periods))
        like = point if shaken else thresholds.values, setup.cost, risks
        zeros = jax.tree.map(lambda leaf: 0 * leaf, like)
        slope, cost, risk = jax.lax.fori_loop(0, setup.batches, add, zeros)
        return slope if shaken else pull_back(slope)[0], cost, annual_risks(risk)
