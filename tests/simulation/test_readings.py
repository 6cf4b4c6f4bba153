"""Detection curves, false calls, sizing errors and the largest reading, against closed forms."""

import math

import numpy as np
import pytest
from scipy import integrate, stats
from toys import assert_mean, lives, repair_above, toy

import jaxinspect as ji

LOGISTIC = {"curve": "logistic", "a50": 2, "slope": 3}
CURVES = [
    ({"curve": "exponential", "mean": 2}, stats.expon(scale=2)),
    (LOGISTIC, stats.fisk(3, scale=2)),
    ({"curve": "lognormal", "a50": 2, "a90": 5}, stats.lognorm(math.log(2.5) / 1.2815516, scale=2)),
]
TWO = {"defects.count": [0, 0, 1], "defects.size": 3}


def repairs(device, level, changes=TWO):
    return lives(toy({"inspection.large": device} | changes), repair_above(level), 2).repairs


@pytest.mark.parametrize(("detection", "law"), CURVES)
def test_a_hit_miss_device_counts_independent_finds(detection, law):
    device = {"detection": detection}
    assert_mean(repairs(device, 0), 1 - law.sf(3) ** 2)
    assert_mean(repairs(device, 1), law.cdf(3) ** 2)
    assert not repairs(device, 0, TWO | {"defects.size": 0}).any()


@pytest.mark.parametrize(("detection", "law"), CURVES)
def test_rare_finds_and_rare_misses_survive_float32(detection, law):
    curve, sizes = (
        ji.DetectionCurve(**detection),
        np.float32([law.ppf(1e-9), law.isf(1e-9)]),
    )
    np.testing.assert_allclose(curve.chance(sizes), [1e-9, 1], rtol=1e-3)
    np.testing.assert_allclose(curve.miss(sizes), [1, 1e-9], rtol=1e-3)


def test_a_false_call_is_one_extra_find():
    device, found = {"detection": LOGISTIC, "false_calls": 0.2}, 27 / 35
    assert_mean(repairs(device, 0.5), 1 - 0.8 * (1 - found) ** 2)
    assert_mean(repairs(device, 2.5), 0.2 * found**2)
    assert_mean(repairs(device, 0.5, TWO | {"defects.count": [1, 0, 0]}), 0.2)
    assert not repairs(device, 1, TWO | {"inspection.reading": "largest"}).any()


@pytest.mark.parametrize(("scatter", "error"), [(0.4, 0), (0, 1.5), (0.4, 1.5)])
def test_sizing_errors_and_the_largest_reading(scatter, error):
    def above(score):
        return stats.norm.pdf(score) * stats.norm.sf(4, 3 * math.exp(scatter * score), error)

    one = integrate.quad(above, -8, 8)[0] if error else stats.norm.sf(math.log(4 / 3) / scatter)
    device = {"detection": LOGISTIC, "sizing_scatter": scatter, "sizing_error": error}
    found = repairs(device, 4, TWO | {"inspection.reading": "largest"})
    assert_mean(found, 1 - (1 - 27 / 35 * one) ** 2)


def test_a_gauge_measures_every_defect_and_never_below_zero():
    gauge, sound = {"sizing_error": 1}, {"defects.count": [0.2, 0, 0.8], "defects.size": 0}
    assert_mean(repairs(gauge, 0, sound), 0.8 * 0.75)
    assert_mean(repairs(gauge, 7, TWO | {"defects.size": 4}), stats.norm.cdf(0.5**0.5))
    assert repairs({"sizing_error": 0}, 5.99).all() and not repairs({"sizing_error": 0}, 6).any()
