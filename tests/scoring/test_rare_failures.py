"""Failures that plain sampling would never see, against closed forms."""

import math

import numpy as np
import pytest
from scipy import integrate, stats
from toys import NEVER, assert_mean, drawn, failing, lives, repair_above

import jaxinspect as ji
from jaxinspect.simulation._pilot import _tilt


def assert_risk(result, expected, within):
    mean, stderr = result.mean.failure_probability, result.stderr.failure_probability
    assert mean == pytest.approx(expected, abs=4 * stderr + 1e-3 * expected)
    assert stderr < within * expected
    assert not result.caveat


def cracked(log_mean, log_sd=0.5, changes=None):
    """It fails within the horizon if its rate is above 1."""
    growth = {"law": "linear", "rate": drawn("lognormal", log_mean=log_mean, log_sd=log_sd)}
    device = {"inspection.large": {"detection": {"curve": "exponential", "mean": 3}}}
    return failing(growth, 11, "replace", device | {"costs.repair": 1} | (changes or {}))


def found_or_failed(log_mean):
    """A model whose repairs leave a large defect, its risk, and the chance of a repair."""
    rate = stats.lognorm(0.5, scale=math.exp(log_mean))

    def missed(low):
        def density(level):
            return stats.norm.pdf(level, log_mean, 0.5) * math.exp(-(1 + 6 * math.exp(level)) / 3)

        return integrate.quad(density, low, math.log(10 / 6), epsabs=0)[0]

    found = rate.cdf(10 / 6) - missed(log_mean - 5)
    risk = rate.sf(10 / 6) + missed(0) + found * rate.sf(1)
    return cracked(log_mean, changes={"repair.size": 7}), risk, found


@pytest.mark.parametrize("log_mean", [-1.9, -2.4, -3])
def test_risks_from_1e_4_to_1e_9_before_and_after_a_repair(log_mean):
    model, risk, repairs = found_or_failed(log_mean)
    result = ji.evaluate(model, repair_above(0.5))
    assert_risk(result, risk, 0.025)
    assert result.mean.repairs == pytest.approx(repairs, abs=4 * result.stderr.repairs)


def test_a_risk_spread_over_many_renewals():
    model = cracked(math.log(20) - 3, changes={"schedule.interval": 0.5})
    assert_risk(ji.evaluate(model, repair_above(-1)), 20 * stats.norm.sf(6), 0.03)


def test_a_risk_made_of_one_miss_in_a_billion():
    model = cracked(math.log(1.2), 0, {"inspection.large.detection.mean": 0.4})
    assert_risk(ji.evaluate(model, repair_above(0.5)), math.exp(-8.2 / 0.4), 0.02)


def test_a_rare_defect_that_is_sure_to_fail():
    model = cracked(0.2, 0, {"defects.count": [1 - 1e-8, 1e-8]})
    assert_risk(ji.evaluate(model, NEVER), 1e-8, 0.02)


def test_a_failure_that_cannot_happen_is_said_to_be_unseen():
    result = ji.evaluate(cracked(-0.01, 0), NEVER, lives=2000)
    assert result.mean.failure_probability == 0 < result.failure_probability_upper
    assert "No defect reached" in result.caveat


def test_weights_undo_a_tilt_of_every_kind():
    growth = {"law": "gamma", "rate": drawn("uniform", low=0.2, high=1), "variance_rate": 0.5}
    device = {"detection": {"curve": "exponential", "mean": 2}, "sizing_error": 1}
    changes = {"defects.count": [0.3, 0.3, 0.4], "shocks": {"rate": 0.15, "mean_growth": 0.3}}
    changes |= {"inspection.large": device, "schedule.interval": 4}
    case = failing(growth, 9, "replace", changes), repair_above(3), 3
    means = {"rate": 0.5, "rate_square": 4, "error": -0.7, "finds": 0.5}
    tilt = _tilt(0.5, 0.4, **means, wear=1.4, growth=2, shocks=2)
    plain, tilted = lives(*case, _tilt(0, 0)), lives(*case, tilt)
    assert tilted.failed.mean() > 2 * plain.failed.mean()
    assert_mean(tilted.weight, 1)
    for key in ("failed", "cost", "repairs"):
        expected = getattr(plain, key)
        assert_mean(tilted.weight * getattr(tilted, key), expected.mean(), stats.sem(expected))


def test_the_upper_bound_holds_over_many_seeds():
    model, risk, _ = found_or_failed(-2.4)
    results = [ji.evaluate(model, repair_above(0.5), lives=300, seed=seed) for seed in range(100)]
    bounds = np.array([result.failure_probability_upper for result in results])
    # At 2.5% a seed, more than 7 would fall short in one run of 270.
    assert (bounds < risk).sum() <= 7
    assert np.median(bounds) < 2 * risk


def test_a_weld_that_hardly_ever_has_a_defect(weld, good):
    def risk(chance):
        changes = {"defects.count": [1 - chance, chance], "hazard.base": 1e-9, "hazard.ageing": 0}
        return ji.evaluate(weld.replace(changes), good.replace(stop=None))

    assert_risk(risk(2e-6), 4e-8 + 2e-6 * risk(1).mean.failure_probability, 0.01)


def test_the_reference_disk(components, shared):
    entry, model = components["rare"]["disk"], ji.load_model(shared / "cases" / "disk.toml")
    never = ji.Policy([0, 20_000])
    for seed in range(3):
        result = ji.evaluate(model, never.replace(repair=[0.5, 0.5]), seed=seed)
        assert_risk(result, entry["failure_probability"], 0.02)
        assert result.mean.repairs == pytest.approx(entry["repairs"], abs=4 * result.stderr.repairs)
    assert_risk(ji.evaluate(model, never), entry["failure_probability_if_never_inspected"], 0.02)
