"""Tallies of what lives come to."""

from dataclasses import dataclass, field

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinspect.execution import Progress, Study, Tally, breadth, sample
from jaxinspect.scoring._annual import given_none_before
from jaxinspect.simulation import (
    Dynamics,
    Life,
    Outcome,
    Thresholds,
    first_failures,
    lived,
    outcome_of,
)

COST, RISK, FAILED, WEIGHT = map(
    Outcome._fields.index, ("cost", "failure_probability", "failed", "weight")
)
# The rows after those, if the dynamics have periods.
ANNUAL = np.s_[len(Outcome._fields) :]


@dataclass(frozen=True)
class Lives:
    """Samples of the fields of `Outcome` and of the first failures, times the weight."""

    lanes: int = field(default_factory=lambda: 128 * breadth())

    def __call__(self, arguments: tuple[Dynamics, Thresholds], words: Array) -> Array:
        return outcome_rows(arguments[0], lived(*arguments, words, self.lanes))


def outcome_rows(dynamics: Dynamics, life: Life) -> Array:
    outcome = outcome_of(dynamics, life)
    rows = jnp.stack(outcome._replace(weight=jnp.ones_like(outcome.weight)))
    if dynamics.periods is not None:
        rows = jnp.vstack([rows, first_failures(dynamics, life)])
    return rows * outcome.weight


def outcomes(
    variants: list[tuple[Dynamics, Thresholds]],
    words: np.ndarray,
    lives: int,
    progress: Progress | None = None,
    thrifty: bool = False,
) -> Study[list[Tally]]:
    """A tally of the fields of `Outcome` for each variant, on common random numbers."""
    tallies = yield from sample(Lives(), variants, words, lives, progress, thrifty)
    return [weighed(dynamics, each) for each, (dynamics, _) in zip(tallies, variants, strict=True)]


def weighed(dynamics: Dynamics, tally: Tally) -> Tally:
    tally = tally if dynamics.tilt is None else tally.over(tally[WEIGHT].shifted(1e-300))
    if dynamics.periods is None:
        return tally
    annual = given_none_before(tally[ANNUAL])
    return Tally(np.concatenate([tally.sums[: ANNUAL.start], annual.sums]), tally.counts)
