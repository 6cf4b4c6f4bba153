"""The gradient of the expected cost by a policy's thresholds."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinspect.execution import complete, sample, sample_count
from jaxinspect.gradients import (
    Branch,
    Estimator,
    GradientSettings,
    Slopes,
    branch,
    in_user_units,
    stepwise,
)
from jaxinspect.model import (
    OUTAGE,
    RULES,
    Model,
    Policy,
    adapts,
    beyond_the_paper,
    check_model,
    check_policy,
    check_thresholds,
    devices_used,
    rows_of,
)
from jaxinspect.paper import estimator_for
from jaxinspect.scoring import tilted_cases
from jaxinspect.simulation import Purpose, Thresholds, scales_of, stream
from jaxinspect.support import Displayed, InputError, Summary, figure, interval, seed_number


@dataclass(frozen=True, eq=False)
class Gradient(Displayed):
    """`mean` and `stderr` of shape (3, knots), in money per size: rows stop, repair, escalate.

    A policy with an outage threshold has a fourth row.
    For a policy that has them, `memory` and `wait` are pairs (mean, stderr): of numbers, and of
    tables in money per unit of time. Otherwise they are None.
    """

    mean: np.ndarray
    stderr: np.ndarray
    method: str
    samples: int
    _times: tuple[float, ...] = field(repr=False)
    memory: tuple[float, float] | None = None
    wait: tuple[np.ndarray, np.ndarray] | None = None

    def _summary(self) -> Summary:
        rows = [
            (figure(time, 4), *map(interval, means, errors))
            for time, means, errors in zip(self._times, self.mean.T, self.stderr.T, strict=True)
        ]
        title = f"Gradient of the cost from {self.samples:,} {self.method} samples, ± 95% interval"
        notes = [] if self.memory is None else [f"memory: {interval(*self.memory)}"]
        for index, row in enumerate(zip(*self.wait, strict=True) if self.wait else ()):
            notes.append(f"wait.values[{index}]: {', '.join(map(interval, *row))}")
        return Summary(
            title, header=("time", *(*RULES, OUTAGE)[: len(self.mean)]), rows=rows, notes=notes
        )


def gradient(
    model: Model, policy: Policy, *, method: str = "branch", samples: int = 10_000, seed: int = 0
) -> Gradient:
    """Estimate the gradient by "branch", "smoothed" or "single_run". A rule of None has 0.

    On the paper's model all three are unbiased. A threshold that passes through 0 is refused if
    inspections can fall at any time. Only "branch" serves other models and policies, where it
    gives the slope over a few percent of a threshold or a wait. A hit/miss device or
    ``schedule.step`` makes the cost a step function of the policy, which this warns of.

    >>> import jaxinspect as ji
    >>> policy = ji.Policy([0, 40], stop=[12, 5], repair=[2, 4], escalate=[3, 6])
    >>> ji.gradient(ji.example(), policy).mean.shape
    (3, 2)
    """
    check_thresholds("gradient", policy)
    policy = check_policy(check_model(model), policy)
    samples, words = sample_count("samples", samples), stream(seed_number(seed), Purpose.GRADIENT)
    sampler = _Slopes(estimator_for(model, method, policy))
    _check_jumps(model, policy)
    ((tilted, thresholds),) = complete(tilted_cases([(model, policy)], seed))
    dynamics = tilted.dynamics if method == "branch" else tilted.dynamics._replace(tilt=None)
    (tally,) = complete(sample(sampler, [(dynamics, thresholds)], words, samples))
    _require_finite(tally.sums, method)
    mean, stderr = (
        in_user_units(_unpacked(flat, thresholds), scales_of(model))
        for flat in (tally.mean, tally.stderr)
    )
    _warn_of_unseen(model, policy, stderr.values)
    memory = None if mean.memory is None else (float(mean.memory), float(stderr.memory))
    wait = None if mean.waits is None else (mean.waits, stderr.waits)
    return Gradient(mean.values, stderr.values, method, samples, policy.times, memory, wait)


def _check_jumps(model: Model, policy: Policy) -> None:
    if steps := stepwise(model, policy):
        warnings.warn(
            f"{' and '.join(dict.fromkeys(steps.values()))}, so the cost moves in steps with "
            f"{', '.join(steps)}. This is its slope over a few percent either way, which is 0 "
            "between steps. `optimize` allows for them; to measure one, `compare` two policies.",
            stacklevel=3,
        )
    for rule, row in rows_of(policy).items():
        if row is None or not np.min(row) < 0 <= np.max(row):
            continue
        if _inspects_at_any_time(model, policy):
            raise InputError(
                f"the {rule} threshold crosses zero, and inspections can fall at any time. Those "
                "that detect nothing then give the cost a slope that no gradient here includes. "
                "Keep the threshold on one side of zero, or `compare` two nearby policies."
            )
        warnings.warn(
            f"the {rule} threshold crosses zero. The cost jumps where the crossing passes an "
            "inspection, and this is its slope between the jumps. `optimize` allows for them; to "
            "measure one, `compare` two policies.",
            stacklevel=3,
        )


def _inspects_at_any_time(model: Model, policy: Policy) -> bool:
    at_shocks = model.shocks and model.shocks.rate > 0 and model.schedule.after_shock != "none"
    free_waits = policy.wait is not None and "wait.values" not in stepwise(model, policy)
    return bool(at_shocks or free_waits)


def _warn_of_unseen(model: Model, policy: Policy, stderr: np.ndarray) -> None:
    """Beyond the paper a slope may rest on the scores near a threshold, and none may come near."""
    if not (beyond_the_paper(model) or adapts(policy)):
        return
    for (rule, row), errors in zip(rows_of(policy).items(), stderr, strict=True):
        used = row is not None and (rule != "escalate" or "small" in devices_used(model))
        if used and np.min(row) >= 0 and not errors.any() and rule not in stepwise(model, policy):
            warnings.warn(
                f"no sampled decision hung on the {rule} threshold, so its slope of 0 ± 0 is no "
                "measurement. Use more samples, or `compare` two policies.",
                stacklevel=3,
            )


def _unpacked(flat: np.ndarray, like: Thresholds) -> Slopes:
    values, rest = np.split(flat, [like.values.size])
    return Slopes(
        values.reshape(like.values.shape),
        None if like.memory is None else rest[0],
        like.wait and rest[-like.wait.values.size :].reshape(like.wait.values.shape),
    )


def _require_finite(values: np.ndarray, method: str) -> None:
    if not np.isfinite(values).all():
        raise InputError(
            f"the {method} gradient is not finite here: a scenario overflowed its padding, or "
            "defects grow without bound. Try another seed or method, and check "
            "shocks.rate and shocks.mean_growth."
        )


@dataclass(frozen=True)
class _Slopes:
    estimator: Estimator

    @property
    def lanes(self) -> int:
        return self.estimator.lanes

    def __call__(self, arguments: Any, words: Array) -> Array:
        """The samples of every slope, one row each."""
        given: Any = (*arguments, words, self.lanes, GradientSettings())
        parts = (
            branch(*given)[0] if isinstance(self.estimator, Branch) else [self.estimator(*given)]
        )
        return jnp.vstack([part.reshape(-1, self.lanes) for part in parts if part is not None])
