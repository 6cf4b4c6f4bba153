"""What every gradient method must do."""

from functools import cache

import jax
import numpy as np
import pytest

import jaxinspect as ji
from jaxinspect import paper
from jaxinspect.paper._methods import METHODS

pytestmark = pytest.mark.slow

# Enough for a standard error of a few percent of the gradient on `short`.
SAMPLES = {"branch": 40_000, "smoothed": 640, "single_run": 10_000}


@pytest.fixture(params=METHODS)
def method(request):
    return request.param


@cache
def finite_differences(model, policy):
    """Central differences on common random numbers, and their standard errors."""
    rows, step = np.array(jax.tree.leaves(policy)), 0.2
    found = []
    for move in step * np.eye(rows.size).reshape(-1, *rows.shape):
        high, low = (ji.Policy(policy.times, *moved) for moved in (rows + move, rows - move))
        difference = ji.compare(model, high, low, lives=100_000).difference
        found.append((difference.mean.cost, difference.stderr.cost))
    return np.transpose(found).reshape(2, *rows.shape) / (2 * step)


def assert_agrees(mean, stderr, expected, expected_error):
    # The suite makes over 200 such comparisons.
    allowed = 4.5 * np.hypot(stderr, expected_error) + 0.01 * np.abs(expected)
    assert (abs(mean - expected) <= allowed).all(), (mean, expected, allowed)
    assert (allowed < 0.6 * np.abs(expected)).any(), "too noisy to tell a wrong answer"


def test_the_reference_gradient_of_short(case, method):
    model, policy, entry = case("short", "gradient")
    found = ji.gradient(model, policy, method=method, samples=5 * SAMPLES[method])
    assert_agrees(found.mean, found.stderr, entry["mean"], entry["stderr"])
    assert (4 * found.stderr < np.abs(entry["mean"])).all()


def test_finite_differences_under_every_schedule(short, policy, schedule, method):
    # Half of the schedules are discounted, steeply enough that ignoring it would show.
    model = short.replace({**schedule, "costs.discount_rate": 0.08 * schedule["schedule.shift"]})
    found = ji.gradient(model, policy, method=method, samples=SAMPLES[method])
    assert_agrees(found.mean, found.stderr, *finite_differences(model, policy))


def test_a_rule_that_decides_nothing_has_no_slope(short, method):
    overruled = ji.Policy([0, 10], stop=[4, 3], repair=[5, 6])
    found = ji.gradient(short, overruled, method=method, samples=128)
    assert found.mean[0].all()
    np.testing.assert_allclose(found.mean[1:], 0, atol=1e-12)


def test_a_seed_fixes_the_result(short, policy, method):
    first, again, other = (
        ji.gradient(short, policy, method=method, samples=64, seed=seed).mean for seed in (3, 3, 4)
    )
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_a_threshold_through_zero_is_refused_if_shocks_bring_inspections(short, policy, method):
    with pytest.raises(ji.InputError, match="escalate threshold crosses zero"):
        ji.gradient(short, policy.replace(escalate=[2, -2]), method=method, samples=64)


def test_on_fixed_dates_it_brings_a_warning_of_jumps(short, policy, method):
    model = short.replace({"shocks.rate": 0})
    with pytest.warns(UserWarning, match="escalate threshold crosses zero"):
        ji.gradient(model, policy.replace(escalate=[2, -2]), method=method, samples=64)


def test_the_baseline_keeps_the_mean_of_36_and_cuts_its_variance(short, policy):
    model, runs = short.replace({"costs.discount_rate": 0.1}), 64_000
    printed = np.array(
        paper.single_run_gradients(model, policy, jax.random.key(0), runs, baseline=False)
    )
    assert printed.shape == (runs, 3, 2)
    mean, stderr = printed.mean(axis=0), printed.std(axis=0) / runs**0.5
    assert_agrees(mean, stderr, *finite_differences(model, policy))
    improved = ji.gradient(model, policy, method="single_run", samples=10_000)
    assert np.sum(improved.stderr**2) * improved.samples < np.sum(stderr**2) * runs / 2
