"""Slopes of the smoothed cost against differences of the simulator, and JAX's transformations."""

import math

import jax
import numpy as np
import pytest
from toys import drawn, failing, repair_above

import jaxinspect as ji
from jaxinspect.execution import complete
from jaxinspect.model import dotted
from jaxinspect.scoring import score

KEYS = jax.random.split(jax.random.key(1), 12)
PRICES = {
    "costs.failure": 20,
    "costs.repair": 3,
    "costs.large_inspection": 0.3,
    "schedule.interval": 2,
}
CURVE = {"curve": "logistic", "a50": 3, "slope": 3}
RATE = drawn("lognormal", mean=0.9, sd=0.5)


def slopes(model, policy, softness=0.0):
    """Means and standard errors, of the pair (model, policy)."""
    slope = jax.jit(
        jax.grad(lambda pair, key: ji.forecast(*pair, key, 2048, softness, nodes=20).cost)
    )
    runs = [slope((model, policy), key) for key in KEYS]
    mean = jax.tree.map(lambda *each: np.mean(each, 0), *runs)
    assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(mean))
    return mean, jax.tree.map(lambda *each: np.std(each, 0, ddof=1) / len(KEYS) ** 0.5, *runs)


def assert_slope(slope, stderr, cases, span, name):
    low, high = complete(score(cases, 600_000, 0, alike=True))
    change = (high - low)[0] * (1 / span)
    error = math.hypot(stderr, change.stderr)
    assert slope == pytest.approx(change.mean, abs=4 * error + 0.02 * abs(change.mean)), name
    assert error < 0.15 * abs(change.mean), name


def assert_model_slopes(model, policy, keys):
    (mean, by_policy), (error, errors) = slopes(model, policy)
    for key in keys:
        value, slope, stderr = (dotted(each.to_dict())[key] for each in (model, mean, error))
        cases = [(model.replace({key: value * factor}), policy) for factor in (0.96, 1.04)]
        assert_slope(slope, stderr, cases, 0.08 * value, key)
    return by_policy, errors


@pytest.mark.slow
def test_by_a_curve_a_distribution_and_prices():
    device = {
        "inspection.large": {"detection": CURVE, "false_calls": 0.1},
        "costs.discount_rate": 0.1,
    }
    model = failing({"law": "power", "rate": RATE, "exponent": 0.5}, 8, "hidden", PRICES | device)
    keys = ["growth.rate.mean", "growth.exponent", "failure.critical_size", "costs.discount_rate"]
    keys += ["costs.repair", "inspection.large.detection.a50", "inspection.large.detection.slope"]
    assert_model_slopes(model, repair_above(0.5), keys)


@pytest.mark.slow
def test_by_wear_a_gauge_and_its_thresholds_and_waits():
    growth = {"law": "gamma", "rate": 1.0, "variance_rate": 0.6}
    changes = {
        "inspection.large.sizing_error": 1.5,
        "defects.count": [0, 0, 1],
        "schedule.step": 0.5,
    }
    model = failing(growth, 7, "replace", PRICES | changes)
    table = {"ages": [0], "scores": [0, 9], "values": [[3.4, 1.2]]}
    policy = repair_above(9.5, wait=table)
    keys = ["growth.rate", "growth.variance_rate", "inspection.large.sizing_error"]
    mean, error = assert_model_slopes(model, policy, keys)
    cases = [(model, policy.replace(repair=[level] * 2)) for level in (9.2, 9.8)]
    assert_slope(mean.repair.sum(), error.repair.sum(), cases, 0.6, "repair")
    cases = [(model, policy.replace(wait=table | {"values": [[3.4, w]]})) for w in (1.05, 1.35)]
    assert_slope(mean.wait.values[0, 1], error.wait.values[0, 1], cases, 0.3, "wait")


@pytest.mark.slow
def test_by_shocks():
    changes = {"shocks": {"rate": 0.8, "mean_growth": 0.35}, "inspection.large.sizing_scatter": 0.2}
    model = failing(None, 8, "end", PRICES | changes)
    assert_model_slopes(model, repair_above(5), ["shocks.rate", "shocks.mean_growth"])


@pytest.mark.slow
def test_a_soft_slope_adds_up_to_the_step_that_it_blurs():
    """From acting on one find to acting on two, and from a wait of two steps to one of three."""
    changes = {
        "inspection.large": {"detection": CURVE},
        "defects.count": [0, 0, 1],
        "schedule.step": 1,
    }
    model = failing({"law": "linear", "rate": RATE}, 8, "hidden", PRICES | changes)

    def policy(place):
        table = {"ages": [0], "scores": [0], "values": place[1].reshape(1, 1)}
        return ji.Policy([0, 10], repair=place[0] * np.ones(2), wait=table)

    slope = jax.jit(
        jax.vmap(jax.grad(lambda p, key: ji.forecast(model, policy(p), key, 2048, 0.3).cost))
    )
    start, keys = np.array([0.5, 2.0]), jax.random.split(KEYS[0], 60)
    for way in np.eye(2):
        along = slope(start + (np.arange(60)[:, None] + 0.5) / 60 * way, keys) @ way
        cases = [(model, policy(place)) for place in (start, start + way)]
        assert_slope(along.mean(), 0.02 * abs(along.mean()), cases, 1, way)


@pytest.mark.slow
def test_jit_and_vmap_by_a_whole_model():
    models = [
        failing({"law": "linear", "rate": RATE}, 8, changes=PRICES | {"schedule.interval": each})
        for each in (2, 3, 0.1)
    ]
    batched = jax.jit(
        jax.vmap(lambda model: ji.forecast(model, repair_above(4), KEYS[0], 256, nodes=10))
    )
    found = batched(ji.stack(models))
    alone = ji.forecast(models[1], repair_above(4), KEYS[0], 256, nodes=10)
    np.testing.assert_allclose(found.inspections[1], alone.inspections, rtol=1e-4)
    assert (
        found.cost[1] == pytest.approx(float(alone.cost), rel=1e-4)
        and found.cost[0] < found.cost[1]
    )
    assert np.isnan(found.cost[2]), "its interval needs more nodes"
