"""Distributions, growth laws and the outcomes of a failure, against closed forms."""

import math

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats
from toys import assert_mean, drawn, failing, lives, repair_above, toy

import jaxinspect as ji
from jaxinspect.model import scaled_quantity

LINEAR = {"law": "linear", "rate": 1, "delay": 0}
PRICED = {"costs.failure": 7, "costs.repair": 3, "costs.discount_rate": 0.1}


def power(rate, exponent):
    return {"law": "power", "rate": rate, "exponent": exponent, "delay": 1}


def time_to_grow(start, end, exponent):
    return integrate.quad(lambda level: math.exp((1 - exponent) * level), *np.log([start, end]))[0]


def assert_size_at_6(model, size):
    assert lives(model, repair_above(size * 0.999)).repairs.all()
    assert not lives(model, repair_above(size * 1.001)).repairs.any()


@pytest.mark.parametrize("xp", [np, jnp])
@pytest.mark.parametrize(
    ("given", "law"),
    [
        (drawn("normal", mean=3.3, sd=2), stats.norm(3.3, 2)),
        (drawn("lognormal", mean=3, sd=4), stats.lognorm(math.log(25 / 9) ** 0.5, scale=1.8)),
        (drawn("lognormal", log_mean=-2, log_sd=0.5), stats.lognorm(0.5, scale=math.exp(-2))),
        (drawn("exponential", mean=3), stats.expon(scale=3)),
        (drawn("weibull", shape=2.5, scale=3), stats.weibull_min(2.5, scale=3)),
        (drawn("uniform", low=2, high=5), stats.uniform(2, 3)),
    ],
)
def test_distributions_hold_far_into_both_tails(given, law, xp):
    scores = np.linspace(-7, 7, 29)
    tail = stats.norm.sf(abs(scores))
    expected = np.maximum(np.where(scores < 0, law.ppf(tail), law.isf(tail)), 0)
    found = scaled_quantity(ji.Distribution(**given), math.log(10)).at(xp.asarray(scores))
    np.testing.assert_allclose(found, 10 * expected, rtol=2e-4, atol=1e-30)


def test_linear_growth_starts_after_its_delay():
    model = failing({"law": "linear", "rate": 0.8, "delay": 1.5}, 7)
    assert_mean(lives(model).life, 1.5 + 6 / 0.8)
    assert_size_at_6(model, 1 + 4.5 * 0.8)


@settings(max_examples=15, derandomize=True, deadline=None, database=None)
@given(
    exponent=st.floats(-1, 4) | st.sampled_from([1, 1 + 1e-6, 0.999]),
    start=st.floats(1e-4, 1e3),
    ratio=st.floats(1.5, 300),
)
def test_the_power_law(exponent, start, ratio):
    def model(taking, end, critical):
        rate = time_to_grow(start, end, exponent) / taking
        return failing(power(rate, exponent), critical, changes={"defects.size": start})

    assert_mean(lives(model(7, start * ratio, start * ratio)).life, 8)
    assert_size_at_6(model(5, start * 1.4, start * ratio), start * 1.4)


def test_growth_that_blows_up_in_finite_time():
    # dC/dt = C³/4 from 1 is infinite two units of time after the delay.
    assert_mean(lives(failing(power(0.25, 3), 1e4)).life, 3)
    unbounded = lives(toy({"costs.repair": 1}, growth=power(0.25, 3)), repair_above(1e9))
    assert_mean(unbounded.cost, 1)


@pytest.mark.parametrize(("c", "m", "unit"), [(1e-16, 3.5, 1), (1e-16, 2, 1), (1e-37, 4, 1e6)])
def test_the_paris_law_with_a_tiny_constant(c, m, unit):
    stress = stats.norm(70 * unit, 10 * unit)
    at_median = c * (0.7 * stress.mean() * math.pi**0.5) ** m
    cycles = time_to_grow(1, 20, m / 2) / at_median / 13
    growth = {
        "law": "paris",
        "c": drawn("lognormal", log_mean=math.log(c), log_sd=0.5),
        "m": m,
        "stress_range": drawn("normal", mean=stress.mean(), sd=stress.std()),
        "geometry": 0.7,
        "cycles": cycles,
    }
    scores = np.linspace(-6, 6, 241)
    chances = stats.norm.cdf((math.log(10 / 13) + m * np.log(1 + scores / 7)) / 0.5)
    expected = np.average(chances, weights=stats.norm.pdf(scores))
    assert_mean(lives(failing(growth, 20), blocks=4).failed, expected)


@pytest.mark.parametrize(
    ("start", "critical", "along"), [(2, 8, 3), (8**0.5, 32**0.5, 1.5), (1, 16, 6)]
)
def test_a_master_curve_between_and_beyond_its_points(start, critical, along):
    curve = {"law": "curve", "times": [5, 6, 8], "sizes": [2, 4, 8], "speed": 0.8}
    model = failing(curve, critical, changes={"defects.size": start})
    assert_mean(lives(model).life, along / 0.8)
    if start == 1:
        assert_size_at_6(model, 8 * 2**0.4)


@pytest.mark.parametrize("variance", [0.02, 2, 40])
def test_gamma_wear_crosses_when_it_should(variance):
    def survival(span):
        return stats.gamma.cdf(15, 4 * span / variance, scale=variance / 2)

    model = failing({"law": "gamma", "rate": 2, "variance_rate": variance, "delay": 1}, 16)
    found = lives(model, blocks=2)
    assert_mean(found.life, 1 + integrate.quad(survival, 0, 9, points=[7.5])[0])
    for time in (4, 8.4, 9.5):
        assert_mean(found.life > time, survival(time - 1), 1e-4)


def test_each_defect_draws_each_trait_for_itself():
    growth = {"law": "linear", "rate": drawn("exponential", mean=0.5)}
    growth["delay"] = drawn("uniform", low=0, high=6)
    sizes = {"defects.count": [0.2, 0.3, 0.5], "defects.size": drawn("uniform", low=0, high=3)}
    found = lives(failing(growth, drawn("uniform", low=3, high=6), changes=sizes), blocks=4)
    # The way to go is triangular on (0, 6), and the time to go is uniform on (4, 10).
    one, _ = integrate.dblquad(
        lambda way, time: math.exp(-2 * way / time) * (3 - abs(way - 3)) / 9 / 6, 4, 10, 0, 6
    )
    assert_mean(found.failed, 0.3 * one + 0.5 * (1 - (1 - one) ** 2))


def test_a_failure_that_ends_the_life():
    found = lives(failing(LINEAR, 4, "end", PRICED | {"costs.profit": 1}))
    assert_mean(found.cost, 7 * math.exp(-0.3) - 10 * (1 - math.exp(-0.3)))
    assert (found.failure_probability == 1).all() and not found.large_inspections.any()


def test_a_replacement_is_free_and_draws_as_a_repair_does():
    changes = PRICED | {"repair.size": 2, "growth.delay": 0.5}
    found = lives(failing(LINEAR, 4, "replace", changes))
    assert_mean(found.cost, sum(7 * math.exp(-0.1 * time) for time in (3.5, 6, 8.5)))
    assert_mean(found.life, 10)
    assert (found.failure_probability == 1).all() and not found.repairs.any()


def test_a_hidden_failure_costs_downtime_until_it_is_repaired():
    def down(start, end):
        return (7 + 20) * math.exp(-0.1 * start) - 20 * math.exp(-0.1 * end)

    model = failing(LINEAR, 4, "hidden", PRICED | {"costs.downtime": 2})
    repaired = down(3, 6) + 3 * math.exp(-0.6) + down(9, 10)
    assert_mean(lives(model, repair_above(3.99)).cost, repaired)
    # It grows no further and fails no more, and a reading must exceed its threshold.
    assert_mean(lives(model, repair_above(4)).cost, down(3, 10))


def test_shocks_and_growth_act_together():
    # Exponential growth commutes with shocks, each of which multiplies by 1 + δ.
    changes = {"shocks": {"rate": 0.2, "mean_growth": 0.5}, "hazard": {"base": 0.03}}
    found = lives(failing(power(0.18, 1) | {"delay": 5}, 5, changes=changes), blocks=4)
    random = np.random.default_rng(0)
    shocks = np.arange(20) < random.poisson(2, (200_000, 1))
    jumps = (1 + shocks * random.exponential(0.5, shocks.shape)).prod(axis=1)
    failed = np.mean(jumps * math.exp(0.9) >= 5)
    assert_mean(found.failed, failed, 0.0011)
    assert_mean(found.failure_probability, 1 - (1 - failed) * math.exp(-0.3), 0.0011)


@pytest.mark.parametrize(("then", "inspections"), [("end", math.exp(-0.6)), ("hidden", 2)])
def test_a_fatal_shock_is_inspected_only_if_the_failure_is_hidden(then, inspections):
    changes = {"schedule.after_shock": "large", "shocks": {"rate": 0.1, "mean_growth": 1}}
    found = lives(toy(changes | PRICED, failure={"critical_size": 1.00001, "then": then}))
    assert_mean(found.large_inspections, inspections)
    assert_mean(found.cost, 7 * 0.5 * (1 - math.exp(-2)))


@pytest.mark.parametrize(
    ("group", "name"),
    [("calendar", name) for name in ("fatigue", "corrosion", "wear")]
    + [("adaptive", name) for name in ("fatigue", "fatigue_minor", "corrosion", "wear")],
)
def test_reference_components(components, shared, group, name):
    entry = components[group][name]
    policy = ji.Policy(**{key: value for key, value in entry["policy"].items() if key != "format"})
    found = lives(ji.load_model(shared / "cases" / entry["model"]), policy, blocks=4)
    for key, expected in entry["mean"].items():
        assert_mean(getattr(found, key), expected, entry["stderr"][key])
