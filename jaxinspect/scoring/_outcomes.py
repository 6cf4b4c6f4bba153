"""Tallies of what lives come to."""

from dataclasses import dataclass, field

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinspect.execution import Progress, Study, Tally, breadth, sample
from jaxinspect.simulation import Dynamics, Outcome, Thresholds, simulate

COST, RISK, FAILED, _WEIGHT = map(
    Outcome._fields.index, ("cost", "failure_probability", "failed", "weight")
)


@dataclass(frozen=True)
class Lives:
    """Samples of the fields of `Outcome`, times the weight."""

    lanes: int = field(default_factory=lambda: 128 * breadth())

    def __call__(self, arguments: tuple[Dynamics, Thresholds], words: Array) -> Array:
        outcome = simulate(*arguments, words, self.lanes)
        return jnp.stack(outcome._replace(weight=jnp.ones_like(outcome.weight))) * outcome.weight


def outcomes(
    variants: list[tuple[Dynamics, Thresholds]],
    words: np.ndarray,
    lives: int,
    progress: Progress | None = None,
    thrifty: bool = False,
) -> Study[list[Tally]]:
    """A tally of the fields of `Outcome` for each variant, on common random numbers."""
    tallies = yield from sample(Lives(), variants, words, lives, progress, thrifty)
    return [
        tally if dynamics.tilt is None else tally.over(tally[_WEIGHT].shifted(1e-300))
        for tally, (dynamics, _) in zip(tallies, variants, strict=True)
    ]
