"""Readings beside the critical size, at which the size of a failed defect comes to rest."""

import numpy as np
import pytest
from scipy import stats

import jaxinspect as ji

RATE = {"distribution": "lognormal", "log_mean": 1.8, "log_sd": 0.3}
# Each with the size that it would reach at time 10.
LINEAR = {"law": "linear", "rate": RATE}, stats.lognorm(0.3, scale=10 * np.exp(1.8))
GAMMA = {"law": "gamma", "rate": 6.0, "variance_rate": 18.0}, stats.gamma(20, scale=3)
POWER = {"law": "power", "rate": RATE, "exponent": 0.1}
LAWS = pytest.mark.parametrize("law", [LINEAR[0], GAMMA[0], POWER], ids=lambda law: law["law"])
KNOWN = pytest.mark.parametrize(("law", "free"), [LINEAR, GAMMA], ids=["linear", "gamma"])


@pytest.fixture
def read(build):
    def assessed(law, size, error=0.0, critical=60.0, then="hidden", **columns):
        model = build(
            defects={"count": [0, 1], "size": float(law is POWER)},
            growth=law,
            failure={"critical_size": critical, "then": then},
            inspection={"large": {"sizing_error": error}},
        )
        return ji.assess(model, {"time": [10]} | (columns or {"size": [size]}))

    return assessed


@LAWS
@pytest.mark.parametrize(("size", "failed"), [(59.9, 0), (59.999, 0), (60, 1)])
def test_an_exact_gauge_tells_whether_it_has_failed(read, quick, law, size, failed):
    assert read(law, size).already_failed == pytest.approx(failed, abs=1e-12)


def test_a_reading_beyond_where_growth_stops_is_a_failure_and_a_doubt(read, quick):
    with pytest.warns(UserWarning, match="implausible"):
        assert read(LINEAR[0], 61).already_failed == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize(("left", "failed"), [(40.02, 0), (40, 1), (39.98, 1)])
def test_a_wall_is_on_the_side_of_its_minimum_where_it_was_read(read, quick, left, failed):
    result = read(LINEAR[0], None, then="end", thickness=[left], nominal=[100], t_min=[40])
    assert result.already_failed == pytest.approx(failed, abs=1e-12)


@pytest.mark.parametrize("then", ["end", "replace"])
@pytest.mark.parametrize("size", [59.9, 60])
def test_a_failure_that_would_have_shown_has_not_happened(read, quick, then, size):
    result = read(LINEAR[0], size, then=then)
    assert result.already_failed == 0
    assert result.failure_probability == pytest.approx(1)


def agrees(result, failed, sound):
    error = result.stderr["already_failed"]
    assert result.already_failed == pytest.approx(failed / (failed + sound), abs=4 * error + 1e-9)
    assert error < 0.05


@KNOWN
@pytest.mark.parametrize(("size", "error"), [(59.7, 0.1), (59.9, 0.03), (59.9, 0.01)])
def test_nearly_exact_gauges_against_quadrature(read, quick, law, free, size, error):
    sizes = np.linspace(size - 8 * error, 60, 4001)
    sound = np.trapezoid(stats.norm.pdf(size, sizes, error) * free.pdf(sizes), sizes)
    agrees(read(law, size, error), stats.norm.pdf(size, 60, error) * free.sf(60), sound)


@KNOWN
@pytest.mark.parametrize(
    ("size", "sd"),
    [(59.8, 5), (59.8, 0.2), (59.8, 0.05), (59.8, 0.01), (59.99, 0.002), (59.9, 0.025)],
)
def test_an_exact_reading_may_be_a_critical_size_that_scatters(read, law, free, size, sd):
    result = read(law, size, critical={"distribution": "normal", "mean": 60.0, "sd": sd})
    critical = stats.norm(60, sd)
    agrees(result, critical.pdf(size) * free.sf(size), free.pdf(size) * critical.sf(size))
