import numpy as np
import pytest
from scipy import integrate

import jaxinspect as ji
from jaxinspect.fitting.growth._shock_steps import mean_log_step


def sizings(rng, defects=20, error=0.05, units=None):
    """Five sizings a unit of time apart, at a shock rate of 2 and a mean growth of 0.25."""
    unit = np.arange(defects) % (units or defects)
    counts = np.c_[np.zeros(defects, int), rng.poisson(2, (defects, 4))[unit]]
    step = np.repeat(np.arange(counts.size), counts.ravel())
    growth = np.bincount(step, np.log1p(rng.exponential(0.25, len(step))), counts.size)
    log_size = growth.reshape(-1, 5).cumsum(axis=1) + rng.normal(size=(defects, 1))
    return {
        "unit": np.repeat(unit, 5),
        "defect": np.repeat(np.arange(defects), 5),
        "time": np.tile(np.arange(5), defects),
        "size": np.exp(rng.normal(log_size, error)).ravel(),
        "shocks": counts.cumsum(axis=1).ravel(),
    }


def figures(fit):
    return [fit.mean_growth, *fit.interval, fit.trend]


@pytest.mark.parametrize("growth", [1e-9, 0.0019, 0.0021, 0.25, 30.0])
def test_the_mean_log_step(growth):
    exact = integrate.quad(lambda u: np.log1p(growth * u) / growth * np.exp(-u), 0, np.inf)[0]
    assert mean_log_step(growth) / growth == pytest.approx(exact, rel=1e-7)


@pytest.mark.parametrize(
    ("design", "rate"),
    [({}, None), ({"defects": 6, "error": 0}, None), ({}, 2), ({"units": 5}, 2)],
    ids=["counts", "few defects", "rate", "shared shocks"],
)
def test_recovery_coverage_and_false_alarms(quietly, assert_rate, design, rate):
    rng = np.random.default_rng(0)
    fits = [quietly(ji.fit_growth, sizings(rng, **design), rate=rate) for _ in range(500)]
    estimates = np.array([fit.mean_growth for fit in fits])
    assert estimates.mean() == pytest.approx(0.25, abs=3 * estimates.std() / np.sqrt(500))
    assert_rate([fit.interval[0] < 0.25 < fit.interval[1] for fit in fits], 0.95)
    assert_rate([bool(fit.warnings) for fit in fits], 0.05)


@pytest.mark.parametrize(
    ("name", "options", "defects"),
    [
        ("alloya.csv", {"rate": 100}, 21),
        ("VirklerData.csv", {"defect": "V1", "time": "V2", "size": "V3", "rate": 0.05}, 68),
    ],
)
def test_real_cracks_accelerate(shared, name, options, defects):
    with pytest.warns(UserWarning, match="does not fit: growth accelerates"):
        fit = ji.fit_growth(shared / "data" / name, **options)
    assert fit.defects == defects
    assert "first half" in str(fit)


@pytest.mark.parametrize(("power", "word"), [(1.5, "accelerates"), (0.5, "slows")])
def test_a_misfit_warns(power, word):
    data = sizings(np.random.default_rng(1))
    data["size"] *= np.exp(data["time"] ** power)
    with pytest.warns(UserWarning, match=word):
        ji.fit_growth(data, rate=2)


def test_steady_growth_without_scatter_is_no_misfit():
    time = np.tile(np.arange(6), 4)
    fit = ji.fit_growth({"defect": np.repeat(range(4), 6), "shocks": time, "size": 1.1**time})
    assert mean_log_step(fit.mean_growth) == pytest.approx(np.log(1.1))
    assert fit.trend_p_value > 0.9


def test_order_units_and_kinds_of_count_do_not_matter():
    rng = np.random.default_rng(2)
    data = sizings(rng)
    plain = pytest.approx(figures(ji.fit_growth(data)))
    order = rng.permutation(100)
    shuffled = {name: column[order] for name, column in data.items()}
    assert figures(ji.fit_growth(shuffled)) == plain
    assert figures(ji.fit_growth({**data, "size": data["size"] * 1e-20})) == plain
    since = np.diff(data["shocks"].reshape(-1, 5), prepend=0).ravel()[order]
    with pytest.raises(ji.InputError, match="--counts since"):
        ji.fit_growth({**shuffled, "shocks": since})
    assert figures(ji.fit_growth({**shuffled, "shocks": since}, counts="since")) == plain
    del shuffled["shocks"]
    assert figures(ji.fit_growth({**shuffled, "Shocks since last": since})) == plain

    timed = pytest.approx(figures(ji.fit_growth(data, rate=2)))
    assert figures(ji.fit_growth({**data, "time": data["time"] * 1e12}, rate=2e-12)) == timed
    dates = np.datetime64("2020-01-01") + 7 * data["time"]
    assert figures(ji.fit_growth({**data, "time": dates}, rate=2, per="week")) == timed


def test_a_missed_sizing_keeps_its_shocks():
    table = {"defect": "aaabbccd", "shocks": [0, 2, 3, 0, 4, 0, 1, 0]}
    table["size"] = [1, "NA", 3, 1, 2, 1, 1.2, 1]
    with pytest.warns(UserWarning, match=r"left out 1 row .*\(row [28]\)"):
        fit = ji.fit_growth(table, counts="since")
    assert (fit.shocks, fit.defects, fit.rows_left_out) == (10, 3, 2)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"size": [2, 1] * 3}, {}, "do not grow"),
        ({"size": [1] * 6}, {}, "do not grow"),
        ({"defect": "abcdef"}, {}, "no defect is sized twice"),
        ({"defect": "aaaabb"}, {"counts": "total"}, "too few rows"),
        ({"shocks": [0, 0.5] * 3}, {}, "row 2.*whole number"),
        ({"size": [1e-90, 1e90] * 3}, {}, "no useful bound"),
        ({}, {"rate": 1}, "--time"),
        ({}, {"rate": 0}, "--rate must be positive"),
        ({}, {"rate": 1, "shocks": "shocks"}, "not both"),
        ({"date": ["2020-01-01", "2021-01-01"] * 3}, {"rate": 1}, "--per"),
        ({"time": [0, 1] * 3, "unit": "uuuuuu"}, {"rate": 0.01}, "so few shocks"),
    ],
)
def test_sizings_that_cannot_support_a_fit(changes, options, message):
    table = {"defect": "aabbcc", "shocks": [0, 2] * 3, "size": [1, 2, 1, 3, 2, 3]}
    with pytest.raises(ji.InputError, match=message):
        ji.fit_growth({**table, **changes}, **options)
