import numpy as np
import pytest
from scipy import integrate, special, stats

import jaxinspect as ji
from jaxinspect.fitting.sizes._likelihood import limits_of

LAWS = {
    "exponential": (stats.expon(scale=1.5), {"mean": 1.5}),
    "lognormal": (stats.lognorm(0.5, scale=np.exp(0.3)), {"log_mean": 0.3, "log_sd": 0.5}),
    "weibull": (stats.weibull_min(2.5, scale=1.8), {"scale": 1.8, "shape": 2.5}),
}
CURVE = {"a50": 1.0, "a90": 2.0}


def chance(size):
    return special.ndtr(np.log2(size) * special.ndtri(0.9))


def found(rng, law, count):
    size = law.rvs(count, random_state=rng)
    return size[rng.uniform(size=count) < chance(size)]


def assert_near(fit, truth):
    """Within three standard errors, as the interval gives them."""
    for key, value in truth.items():
        low, high = fit.intervals[f"defects.size.{key}"]
        assert fit.parameters[key] == pytest.approx(value, abs=3 * (high - low) / 3.92)
        assert high - low < 0.25 * max(value, 1)


@pytest.mark.parametrize("name", LAWS)
def test_the_distribution_behind_the_finds_is_recovered(quietly, name):
    law, truth = LAWS[name]
    size = found(np.random.default_rng(0), law, 3000)
    fit = quietly(ji.fit_sizes, {"size": size}, **CURVE)
    assert fit.distribution == name and fit.p_value > 0.01
    assert_near(fit, truth)
    assert [fit.mean, fit.found_share] == pytest.approx([law.mean(), len(size) / 3000], rel=0.06)
    edges = np.array([0, 0.75, 1, 1.5, 2, 3, np.inf])
    bands = ["<0.75", "0.75-1", "1-1.5", "1.5 to 2", "2–3", ">3"]
    table = {"size": bands, "count": np.histogram(size, edges)[0]}
    assert_near(quietly(ji.fit_sizes, table, distribution=name, **CURVE), truth)


def test_a_floor_has_the_exact_answer():
    size = 2 + np.random.default_rng(1).exponential(3, 40)
    fit = ji.fit_sizes({"size": size}, floor=2, distribution="exponential")
    assert [fit.mean, fit.found_share] == pytest.approx([size.mean() - 2, np.exp(-2 / fit.mean)])
    for end in fit.intervals["defects.size.mean"]:
        ratio = fit.mean / end
        assert 80 * (ratio - 1 - np.log(ratio)) == pytest.approx(3.841, abs=1e-3)


@pytest.mark.parametrize("miss", ["ND", "<1"])
def test_listed_misses_are_censored_not_truncated(miss):
    size = LAWS["lognormal"][0].rvs(200, random_state=2)
    table = {"size": [miss if value < 1 else value for value in size]}
    fit = ji.fit_sizes(table, floor=1, distribution="lognormal")
    data = stats.CensoredData.left_censored(np.log(np.maximum(size, 1)), size < 1)
    assert list(fit.parameters.values()) == pytest.approx(stats.norm.fit(data), abs=1e-3)


@pytest.mark.parametrize(
    ("device", "curve"),
    [
        ({"detection": {"curve": "exponential", "mean": 2}}, lambda a: 1 - np.exp(-a / 2)),
        (
            {"detection": {"curve": "logistic", "a50": 2, "slope": 3}},
            lambda a: 1 - 1 / (1 + (a / 2) ** 3),
        ),
        ({"detection": {"curve": "lognormal", **CURVE}}, chance),
        (
            {"intercept": 2, "slope": 1.1, "noise": 0.5, "threshold": 12},
            lambda a: special.ndtr((2 + 1.1 * np.log(a) - np.log(12)) / 0.5),
        ),
        ({"sizing_error": 0.1}, lambda a: 1.0),
    ],
)
def test_the_share_that_each_kind_of_device_finds(device, curve):
    exact = integrate.quad(lambda a: curve(2 * a) * np.exp(-a), 0, np.inf)[0]
    limits = limits_of(ji.Device(**device), 2.0, 0.0)
    share = np.exp(limits.log_found_above("exponential", [0.0], np.zeros(1)))
    assert share == pytest.approx(exact, rel=1e-6)


def test_coverage_and_false_alarms(quietly, assert_rate):
    rng, law = np.random.default_rng(3), LAWS["exponential"][0]
    tables = ({"size": found(rng, law, 100)} for _ in range(100))
    fits = [quietly(ji.fit_sizes, t, distribution="exponential", **CURVE) for t in tables]
    ends = np.array([fit.intervals["defects.size.mean"] for fit in fits])
    assert_rate((ends[:, 0] < 1.5) & (ends[:, 1] > 1.5), 0.95)
    assert_rate([fit.p_value < 0.05 for fit in fits], 0.05)


def test_the_p_value_is_pearsons(quietly):
    size = LAWS["lognormal"][0].rvs(60, random_state=5)
    fit = quietly(ji.fit_sizes, {"size": size}, floor=0, distribution="lognormal")
    shares = stats.norm.cdf(np.log(size), *fit.parameters.values())
    counts = np.histogram(shares, 10, (0, 1))[0]
    assert fit.p_value == pytest.approx(stats.chisquare(counts, ddof=2).pvalue)


def test_doubts_are_put_in_words():
    size = LAWS["weibull"][0].rvs(200, random_state=4)
    with pytest.warns(UserWarning, match="no defect is taken to have been too small"):
        ji.fit_sizes({"size": size})
    with pytest.warns(UserWarning, match="exponential distribution does not fit"):
        ji.fit_sizes({"size": size}, floor=0, distribution="exponential")
    assert ji.fit_sizes({"size": size.round(1) + 0.1}, floor=0).p_value > 0.05


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"floor": 1.5}, "row 1.*under the floor"),
        ({}, {"a50": 1}, "both --a50 and --a90"),
        ({}, {"a50": 2, "a90": 1}, "--a90 must be above"),
        ({}, {"a50": 1e3, "a90": 1.1e3}, "say too little"),
        ({}, {"device": "small"}, "--model"),
        ({"size": [1, 1, 1, 2, 2, 2]}, {}, "too few"),
        ({"size": [0, 2, 3, 4, 5, 6]}, {}, "row 1.*above 0"),
        ({"size": ["ND", 2, 3, 4, 5, 6]}, {}, "row 1.*--floor"),
        ({"defect": "aabbcc", "year": [1, 2] * 3}, {}, "sized more than once"),
    ],
)
def test_sizes_that_cannot_support_a_fit(changes, options, message):
    with pytest.raises(ji.InputError, match=message):
        ji.fit_sizes({"size": [1, 2, 3, 4, 5, 6]} | changes, **options)
