"""Assessments against closed forms, quadrature and plain weighting written apart from the code."""

import json

import numpy as np
import pytest
from scipy import integrate, special, stats
from toys import failing

import jaxinspect as ji
from jaxinspect.histories import HistoryTable, posterior_of
from jaxinspect.histories._likelihood import Observation
from jaxinspect.simulation import scales_of


def agree(result, name, value, error=0.0, within=0.02):
    """To four standard errors, which must themselves be small enough to mean something."""
    error = np.hypot(result.stderr[name], error)
    assert getattr(result, name) == pytest.approx(value, abs=4 * error + 2e-4 * value), name
    assert error < within * value


def weighted(values, weights):
    weights = weights / weights.sum()
    mean = weights @ values
    return mean, np.sqrt(weights**2 @ (values - mean) ** 2)


@pytest.mark.parametrize("name", ["fatigue", "corrosion"])
def test_the_reference_cases(shared, name):
    cases = shared / "cases"
    result = ji.assess(ji.load_model(cases / f"{name}.toml"), cases / f"{name}_history.csv")
    for key, value in json.loads((cases / "components.json").read_text())["assess"][name].items():
        assert getattr(result, key) == pytest.approx(value, rel=0.02)


def normal_rates(times, readings, error):
    precision = 1 / 0.05**2 + times @ times / error**2
    return (0.3 / 0.05**2 + readings @ times / error**2) / precision, precision**-0.5


def test_thirty_places_by_ten_precise_surveys(wall):
    random, times = np.random.default_rng(1), np.arange(1.0, 11)
    readings = random.normal(0.3, 0.05, (30, 1)) * times + random.normal(0, 0.02, (30, 10))
    means, sd = normal_rates(times, readings, 0.02)
    table = {"time": np.tile(times, 30), "defect": np.repeat(range(30), 10)}
    model = wall(30, 0.02, 20 * (means.max() + sd))
    result = ji.assess(model, table | {"size": readings.ravel()})
    rates = np.linspace(0, 0.6, 60_001)
    below = stats.norm.cdf(rates, means[:, None], sd).prod(axis=0)
    agree(result, "largest_size", 10 * integrate.trapezoid(1 - below, rates), within=0.001)
    agree(result, "failure_probability", 1 - np.interp(means.max() + sd, rates, below), within=0.05)
    ends = 10 * np.interp([0.025, 0.975], below, rates)
    assert result.largest_size_interval == pytest.approx(ends, abs=0.2 * 10 * sd)


def test_a_rare_risk_its_periods_and_the_date_for_a_target(wall, quick):
    times, readings = np.array([2.0, 4]), np.array([0.7, 1.3])
    mean, sd = normal_rates(times, readings, 0.1)
    result = ji.assess(wall(), {"time": times, "size": readings}, target=1e-7)
    agree(result, "failure_probability", stats.norm.sf(8 / 20, mean, sd), within=0.1)
    assert result.failure_probability < 1e-3
    for period in result.periods[-2:]:
        exact = np.diff(stats.norm.sf(8 / np.array([period.start, period.end]), mean, sd))[0]
        assert period.failure_probability == pytest.approx(exact, abs=4 * period.stderr)
    assert result.target_date == pytest.approx(8 / stats.norm.isf(1e-7, mean, sd), rel=0.01)
    lives = 8 / stats.norm.isf([0.025, 0.5, 0.975], mean, sd) - 4
    assert list(result.remaining_life.values()) == pytest.approx(lives, rel=0.005)


def test_lasting_counts_as_evidence_unless_failure_is_hidden(wall, quick):
    model, table = wall(error=0.5, critical=4.0), {"time": [2], "size": [0.7]}
    mean, sd = normal_rates(np.array([2.0]), np.array([0.7]), 0.5)
    hidden = ji.assess(model.replace({"failure.then": "hidden"}), table, at=13)
    rates = np.linspace(0.05, 0.6, 5501)
    # A reading of 0.7 is unaffected by the clipping at 0.
    weights = stats.norm.pdf(rates, mean, sd)
    agree(hidden, "already_failed", stats.norm.sf(4 / 13, mean, sd))
    agree(hidden, "largest_size", np.average(np.minimum(13 * rates, 4), weights=weights))
    seen = ji.assess(model, table, at=13)
    agree(seen, "largest_size", np.average(13 * rates, weights=weights * (13 * rates < 4)))
    assert seen.already_failed == 0


def test_gamma_wear_read_exactly_teaches_its_rate(build, quick):
    rate = {"distribution": "lognormal", "log_mean": 0.0, "log_sd": 0.4}
    model = build(
        growth={"law": "gamma", "rate": rate, "variance_rate": 0.3},
        failure={"critical_size": 19.0, "then": "hidden"},
        inspection={"large": {"sizing_error": 0.0}},
    )
    sizes = np.array([1.1, 2.9, 3.6, 5.8, 7.0, 8.1])
    result = ji.assess(model, {"time": np.arange(2, 13, 2), "size": sizes})
    rates = np.linspace(0.2, 3, 2000)[:, None]
    gains = stats.gamma.pdf(np.diff(sizes, prepend=0), 2 * rates**2 / 0.3, scale=0.3 / rates)
    weights, rates = gains.prod(axis=1) * stats.lognorm.pdf(rates[:, 0], 0.4), rates[:, 0]
    risk = special.gammaincc(8 * rates**2 / 0.3, (19 - 8.1) * rates / 0.3)
    agree(result, "largest_size", 8.1)
    agree(result, "failure_probability", np.average(risk, weights=weights), within=0.05)


def test_false_calls_and_defects_never_found(build, quick):
    sizes = np.linspace(0, 30, 30_001)
    prior, finding = stats.expon.pdf(sizes) * 0.001, 1 - np.exp(-sizes / 2)
    device = {"detection": {"curve": "exponential", "mean": 2.0}, "false_calls": 0.2}
    sections = {"inspection": {"large": device}, "hazard": {"base": 0.01}}
    table = {"time": [2, 4, 6], "found": [0, 1, 0]}

    lone = ji.assess(build(defects={"count": [0.7, 0.3], "mean_size": 1.0}, **sections), table)
    shows = finding + 0.2 * (1 - finding)
    weights = 0.3 * prior * shows * (1 - shows) ** 2
    agree(lone, "largest_size", weights @ sizes / (weights.sum() + 0.7 * 0.2 * 0.8**2))
    agree(lone, "failure_probability", 1 - np.exp(-0.01 * 14))

    count, random = [0.3, 0.3, 0.2, 0.2], np.random.default_rng(0)
    model = build(defects={"count": count, "mean_size": 1.0}, **sections)
    held = random.exponential(1, (3, 10**6)) * (np.c_[:3] < random.choice(4, 10**6, p=count))
    missed = np.exp(-held / 2)
    one_find = 0.2 + 0.8 * (1 / missed - 1).sum(axis=0)
    largest = weighted(held.max(axis=0), missed.prod(axis=0) ** 3 * one_find)
    agree(ji.assess(model, table | {"defect": ["", "A", ""]}), "largest_size", *largest)


def test_the_papers_model_with_signals_and_unknown_shocks(weld, quick):
    table = {"time": [6, 12, 12], "defect": ["A", "A", "B"], "signal": [30.0, 70.0, 15.0]}
    # Plain weighting needs a rough device.
    result = ji.assess(weld.replace({"inspection.large.noise": 0.7}), table)
    random, lives = np.random.default_rng(0), 300_000
    sizes = random.exponential(1, (4, lives))
    sizes *= np.c_[:4] < (count := random.choice(5, lives, p=weld.defects.count))
    weights, exposure, time, seen = count * (count - 1.0), np.zeros(lives), np.zeros(lives), {}
    for end in (6, 12, 40):
        while len(going := np.flatnonzero(time < end)):
            until = np.minimum(time[going] + random.exponential(2, len(going)), end)
            exposure[going] += sizes[:, going].sum(axis=0) * (until - time[going])
            time[going] = until
            sizes[:, going] *= 1 + random.exponential(0.25, (4, len(going))) * (until < end)
        seen[end] = sizes.copy(), exposure.copy()
    for end, signals in ((6, [30]), (12, [70, 15])):
        levels = 3 + 1.3 * np.log(seen[end][0] + 1e-300)
        weights *= stats.norm.pdf(np.c_[np.log(signals)], levels[: len(signals)], 0.7).prod(axis=0)
        weights *= stats.norm.cdf(np.log(8), levels[len(signals) :], 0.7).prod(axis=0)
    weights *= np.exp(-2e-4 * seen[12][1])
    ahead = 1e-4 * 28 + 1e-5 * (40**2 - 12**2) / 2 + 2e-4 * (exposure - seen[12][1])
    agree(result, "largest_size", *weighted(seen[12][0].max(axis=0), weights))
    agree(result, "failure_probability", *weighted(-np.expm1(-ahead), weights))


def test_a_repair_starts_afresh_from_the_repaired_defects(wall, quick):
    model = wall().replace({"repair.size": 1.0})
    table = {"time": [2, 5, 7], "size": [3.0, 7.0, 1.7], "action": ["", "repair", ""]}
    mean, _ = normal_rates(np.array([2.0]), np.array([0.7]), 0.1)
    agree(ji.assess(model, table), "largest_size", 1 + 2 * mean)
    assert ji.assess(model, table, at=5).largest_size == pytest.approx(1)


@pytest.mark.parametrize(("scatter", "error"), [(0.3, 0.05), (0.05, 0.3), (0.2, 0.2)])
def test_the_density_of_a_reading_with_both_errors(scatter, error):
    sizes, z = np.array([0.6, 1.0, 1.5]), np.linspace(-8, 8, 4001)[:, None]
    exact = stats.norm.pdf(1.1, sizes * np.exp(scatter * z), error) * stats.norm.pdf(z)
    found = Observation(
        ji.Device(sizing_scatter=scatter, sizing_error=error), 1.1, 2, 0.0
    ).log_likelihood(sizes)
    assert np.exp(found) == pytest.approx(exact.sum(axis=0) * 0.004, rel=0.02)


def test_an_implausible_row_is_named(wall, quick):
    table = {"time": [2, 4, 6, 8], "size": [0.6, 1.2, 3.1, 2.4]}
    with pytest.warns(UserWarning, match="row 3: the model finds this implausible"):
        assert ji.assess(wall(), table).cautions


def test_a_history_that_cannot_be_is_refused(wall, quick):
    with pytest.raises(ji.InputError, match="row 2: the model cannot give"):
        ji.assess(
            wall(critical=1.0).replace({"growth.rate": 0.3}), {"time": [2, 4], "size": [1, 1]}
        )


def test_a_sample_that_could_not_follow_the_findings_is_refused(wall, quick, monkeypatch):
    monkeypatch.setattr("jaxinspect.histories._particles._MOST_DEGREES", 1)
    with pytest.raises(ji.InputError, match="no figure can be given"):
        ji.assess(wall(error=1e-5), {"time": [2], "size": [0.6]})


def test_marked_shocks_are_all_the_shocks(weld, quick):
    model = weld.replace({"defects.count": [0, 1], "defects.size": 1.0, "hazard.per_size": 0.0})
    model = model.replace({"inspection.small.threshold": 1e9})
    table = {"time": [1, 4, 9], "inspection": ["small"] * 3, "signal": ["nd"] * 3}
    history = HistoryTable(table | {"shock": [1, 0, 1]}).history(model)
    posterior = posterior_of(model, history, 9.0, np.random.default_rng(0))
    (sample,) = posterior.samples
    means = (sample.weights * sample.flaws.sizes).sum(axis=1) * scales_of(model).size
    assert means.mean() == pytest.approx(1.25**2, abs=means.std(ddof=1))


def test_a_paris_crack_that_was_missed_and_then_found():
    """With m = 2 a crack grows by the factor exp(π·c·t), so the posterior is one integral."""
    growth = ji.ParisLaw(ji.LogNormal(log_mean=-3, log_sd=0.4), 2, 1, cycles=1)
    device = {"inspection.large": {"detection": {"curve": "exponential", "mean": 3}}}
    result = ji.assess(failing(growth, 8, changes=device), {"time": [2, 4], "found": ["no", "yes"]})
    z = np.linspace(-6, 6, 24_001)
    early, late, last = np.exp(np.pi * np.exp(-3 + 0.4 * z) * np.c_[[2, 4, 10]])
    weights = stats.norm.pdf(z) * np.exp(-early / 3) * -np.expm1(-late / 3) * (late < 8)
    agree(result, "largest_size", np.average(late, weights=weights))
    agree(result, "failure_probability", np.average(last >= 8, weights=weights))
    assert [(row.time, row.found, row.size) for row in result.findings] == [
        (2, False, None),
        (4, True, None),
    ]
