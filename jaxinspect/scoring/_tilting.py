"""Pilot runs, tilted ever harder until some lives fail, and then towards those failures."""

from typing import NamedTuple

import numpy as np

from jaxinspect.execution import Study, prepare, sample
from jaxinspect.scoring._outcomes import Lives
from jaxinspect.simulation import (
    Dynamics,
    Outcome,
    PilotLives,
    Thresholds,
    first_tilt,
    may_be_heavy,
    neutral_tilt,
    refitted_tilt,
    stream,
    tilt_for_hazard,
)

# Risk under this is not looked for.
NEGLIGIBLE = 1e-20
# Failures as common as this need no help, and weights would only add noise to the other costs.
_COMMON = 0.15
# How far the pilots are tilted, in standard deviations, until one sees a failure.
_LEVELS = (1.0, 2.5, 4.5, 7.0, 11.0)
_PILOT_LIVES, _MOST_PILOTS = 6144, 14
# Effective failures from which a fit can be trusted: in one pilot, and in all of them together.
_ENOUGH, _POOLED = 60, 150
# A cost whose standard deviation is so many times its mean rests on a few lives.
_SKEWED = 3


class Tilted(NamedTuple):
    """`dynamics` with its tilt, and the pilot's chance of reaching a critical size."""

    dynamics: Dynamics
    risk: float


def fit_tilt(
    dynamics: Dynamics, thresholds: Thresholds, words: np.ndarray, guessed: bool = False
) -> Study[Tilted]:
    """Starts from the tilt that the dynamics already have, if any.

    A `guessed` policy may fail twice as often as the best, so it is given a tilt more readily.
    """
    if dynamics.failure is None:
        heavy = may_be_heavy(dynamics) and (yield from _is_heavy(dynamics, thresholds, words))
        return Tilted(dynamics._replace(tilt=tilt_for_hazard(dynamics, heavy)), 0.0)
    levels, risk, pooled, witnesses = iter(_LEVELS), 0.0, np.zeros(()), 0.0
    tilt = dynamics.tilt or first_tilt(dynamics, next(levels))
    for pilot in range(_MOST_PILOTS):
        variant = dynamics._replace(tilt=tilt, periods=None), thresholds
        lives = stream(int(words[0]) << 32 | int(words[1]), pilot)
        (tally,) = yield from sample(PilotLives(), [variant], lives, _PILOT_LIVES)
        seen = float(tally[0].mean)
        if not seen > NEGLIGIBLE:
            level = next(levels, None)
            if level is None:
                break
            tilt = first_tilt(dynamics, level)
            continue
        risk, effective_samples = seen, tally[0].effective_samples
        if effective_samples > _ENOUGH and risk > _COMMON * (2 if guessed else 1):
            return Tilted(dynamics._replace(tilt=neutral_tilt(dynamics)), risk)
        # Every pilot estimates the same failures, so where they are scarce all pilots count.
        _, in_first, renewals, squares, *evidence = tally.mean
        pooled = pooled + np.array([in_first, *evidence]) / risk * effective_samples
        witnesses += effective_samples
        tilt = refitted_tilt(tilt, pooled / witnesses, witnesses, squares / max(renewals, 1e-9))
        if (effective_samples > _ENOUGH or witnesses > _POOLED) and (pilot or dynamics.tilt):
            break
    return Tilted(dynamics._replace(tilt=tilt if risk else tilt_for_hazard(dynamics)), risk)


def _is_heavy(dynamics: Dynamics, thresholds: Thresholds, words: np.ndarray) -> Study[bool]:
    """A policy that repairs in time cuts the tail off, and a tilt would then only add noise."""
    plain = dynamics._replace(tilt=neutral_tilt(dynamics))
    (tally,) = yield from sample(Lives(), [(plain, thresholds)], words, _PILOT_LIVES)
    cost = tally[Outcome._fields.index("failure_cost")]
    return bool(cost.stderr * np.sqrt(_PILOT_LIVES) > _SKEWED * cost.mean)


def prepare_scoring(dynamics: Dynamics, thresholds: Thresholds) -> None:
    """Have the kernels that score such a policy compiled meanwhile, on the guess of a tilt."""
    if dynamics.failure is not None:
        tilted = dynamics._replace(tilt=first_tilt(dynamics, _LEVELS[0]))
        for sampler, periods in ((PilotLives(), None), (Lives(), dynamics.periods)):
            variant = tilted._replace(periods=periods), thresholds
            prepare(next(sample(sampler, [variant], stream(0), 2))[0])
