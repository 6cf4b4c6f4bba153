"""Slopes of the smoothed cost and risk along an input's probe, from one gradient for them all."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinspect.execution import Job, Study, Tally
from jaxinspect.model import Model, Policy
from jaxinspect.scoring import Evaluation
from jaxinspect.simulation import Purpose, flawless_profit, slots_of, stream
from jaxinspect.smoothing import XLA_OPTIONS, Forecaster, forecaster
from jaxinspect.studies._probes import Probe
from jaxinspect.support import InputError

# Independent forecasts, whose scatter gives the standard errors, and the paths in each.
_FORECASTS, _PATHS = 24, 512
# Beyond so many nodes times reach, differences of the simulator are much the quicker.
_MOST_WORK = 2**14
# The slopes are trusted if the smoothed cost and risk are within these shares of the simulator's,
# and so many standard errors.
_AGREEMENT, _DOUBT = np.array([0.01, 0.05]), 4


@dataclass(frozen=True)
class _Gradients:
    """The cost and the risk, and their derivatives by each of the model's numbers."""

    kernel: Forecaster
    alone, options = True, XLA_OPTIONS

    def __call__(self, model: Model, policy: Policy, words: Array, edges: Array) -> Any:
        def figures(model: Model) -> Array:
            return jnp.stack(self.kernel(model, policy, None, words, 0.0, edges)[:2])

        values, pull_back = jax.vjp(figures, model)
        slopes = jax.lax.map(lambda row: jax.tree.leaves(pull_back(row)), jnp.eye(2))
        return values, jnp.concatenate([each.reshape(2, -1) for each in slopes], axis=1)


@dataclass(frozen=True)
class Slopes:
    """`levels` are the avoidable cost and the risk, and `gradients` by (those two, number)."""

    levels: Tally
    gradients: Tally

    def along(self, probe: Probe) -> Tally:
        change = (_numbers(probe.high) - _numbers(probe.low)) / probe.span
        # A number that the probe leaves alone may have no derivative.
        moved = np.flatnonzero(change)
        return Tally(change[moved] @ self.gradients.sums[:, moved], self.gradients.counts)

    def covers(self, probe: Probe) -> bool:
        """The grid does not follow dates, and no path holds a count that has no chance yet."""
        apart = probe.key.startswith(("horizon", "schedule.")) or probe.key.endswith(".count")
        return not apart and bool(np.isfinite(self.along(probe).sums).all())


def slopes_of(model: Model, policy: Policy, seed: int, known: Evaluation) -> Study[Slopes | None]:
    """None where the smoothed cost does not cover the model, or differs from what is `known`."""
    # Of several defects, only one has its readings summed out, and then differences are quieter.
    if model.failure is None or slots_of(model) > 1:
        return None
    try:
        kernel, policy, edges = forecaster(model, policy, _PATHS, period=model.horizon)
    except InputError:
        return None
    if kernel.shape.nodes * kernel.shape.reach > _MOST_WORK:
        return None
    streams = (stream(seed, Purpose.DESCENT, number) for number in range(_FORECASTS))
    found = yield [Job(_Gradients(kernel), (model, policy, words, edges)) for words in streams]
    levels, gradients = (
        Tally(np.stack(each, axis=-1).astype(float), np.ones(_FORECASTS))
        for each in zip(*found, strict=True)
    )
    levels = levels.shifted([flawless_profit(model), 0])
    mean, stderr = (
        np.array([each.avoidable_cost, each.failure_probability])
        for each in (known.mean, known.stderr)
    )
    allowed = _AGREEMENT * mean + _DOUBT * np.hypot(stderr, levels.stderr)
    return Slopes(levels, gradients) if (abs(levels.mean - mean) <= allowed).all() else None


def _numbers(model: Model) -> np.ndarray:
    return np.concatenate(jax.tree.leaves(model), axis=None, dtype=float)
