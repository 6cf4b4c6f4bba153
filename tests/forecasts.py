"""A forecast with its standard errors, and how near to the simulator it must be."""

import math

import jax
import numpy as np
import pytest

import jaxinspect as ji

KEYS = jax.random.split(jax.random.key(0), 8)


def averaged(model, policy, paths=4096, keys=KEYS, **options):
    """Each figure's mean over independent keys, and its standard error."""
    runs = [ji.forecast(model, policy, key, paths, **options) for key in keys]
    figures = [np.array(each, float) for each in zip(*runs, strict=True)]
    errors = (each.std(0, ddof=1) / len(keys) ** 0.5 for each in figures)
    return ji.Forecast(*(each.mean(0) for each in figures)), ji.Forecast(*errors)


def assert_agrees(mean, error, judged):
    """The cost within 0.5% and a standard error, and the counts within 1.5%."""
    whole = judged.mean.avoidable_cost
    noise = math.hypot(error.cost, judged.stderr.cost)
    assert noise < 0.004 * whole
    allowed = max(0.005 * whole + noise, 4 * noise)
    assert mean.cost == pytest.approx(judged.mean.cost, abs=allowed)
    noise = math.hypot(error.failure_probability, judged.stderr.failure_probability)
    risk = judged.mean.failure_probability
    assert mean.failure_probability == pytest.approx(risk, abs=0.02 * risk + 4 * noise)
    for ours, name in zip(
        mean[-3:], ("large_inspections", "small_inspections", "repairs"), strict=True
    ):
        assert ours.sum() == pytest.approx(
            judged.mean[name], rel=0.015, abs=4 * judged.stderr[name]
        )
