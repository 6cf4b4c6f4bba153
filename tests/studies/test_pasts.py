"""Studies of a component with a history, and slopes from the smoothed cost, in closed form."""

import pytest
from scipy.stats import norm

import jaxinspect as ji

# It fails by the horizon if its rate exceeds 1. The gauge errs by 0.4, so at 4 it shows the rate to
# within 0.1, which is as much as the prior knows.
MODEL = ji.Model(
    horizon=10,
    defects={"count": [0, 1], "size": 0},
    growth={"law": "linear", "rate": {"distribution": "normal", "mean": 0.8, "sd": 0.1}},
    failure={"critical_size": 10, "then": "end"},
    inspection={"large": {"sizing_error": 0.4}},
    schedule={"interval": 4},
    costs={"failure": 1000, "large_inspection": 1, "repair": 5},
)
IDLE, FOUND = ji.Policy([0, 10]), {"time": [4], "size": [4.0]}
POSTERIOR_SD = 0.1 / 2**0.5


def distance(prior_mean):
    """From the posterior's mean to a rate of 1, in its standard deviations."""
    return (1 - (prior_mean + 1) / 2) / POSTERIOR_SD


@pytest.mark.slow
def test_ranges_assess_the_findings_under_each_model():
    study = ji.ranges(MODEL, IDLE, {"growth.rate.mean": (0.7, 0.9)}, replan=False, history=FOUND)
    risks = [row.evaluation.mean.failure_probability for row in study.rows]
    assert risks == pytest.approx([norm.sf(distance(each)) for each in (0.8, 0.7, 0.9)], rel=0.06)


@pytest.mark.slow
def test_sensitivity_goes_through_the_posterior():
    study = ji.sensitivity(MODEL, IDLE, history=FOUND)
    row = next(row for row in study.rows if row.key == "growth.rate.mean")
    # A new component's is 19, and one with the posterior held fixed would be 0.
    expected = 0.8 / 2 / POSTERIOR_SD * norm.pdf(distance(0.8)) / norm.sf(distance(0.8))
    assert row.failure_probability_stderr < 0.05 * expected
    assert abs(row.failure_probability - expected) < 4 * row.failure_probability_stderr


@pytest.mark.slow
def test_intervals_count_from_the_history():
    study = ji.intervals(MODEL, [11], history=FOUND, lives=20_000)
    assert study.since == pytest.approx(4)
    # With no further look, the finding calls for a repair now, after which nothing can fail.
    assert study.rows[0].evaluation.mean.cost == pytest.approx(5)


@pytest.mark.slow
def test_slopes_of_the_smoothed_cost_are_taken_where_they_can_be(monkeypatch):
    from jaxinspect.studies import _sensitivity

    asked, differences = [], _sensitivity._by_differences

    def watched(model, policy, probes, *rest):
        asked.extend(probe.key for probe in probes)
        return differences(model, policy, probes, *rest)

    monkeypatch.setattr(_sensitivity, "_by_differences", watched)
    rows = {
        row.key: row for row in ji.sensitivity(MODEL.replace({"growth.rate.sd": 0.2}), IDLE).rows
    }
    assert set(asked) == {"horizon", "schedule.interval", "defects.count"}
    slope = norm.pdf(1) / norm.sf(1)
    for key, expected in {"growth.rate.mean": 4 * slope, "growth.rate.sd": slope}.items():
        row = rows[key]
        assert row.failure_probability_stderr < 0.03 * expected
        assert abs(row.failure_probability - expected) < 4 * row.failure_probability_stderr
