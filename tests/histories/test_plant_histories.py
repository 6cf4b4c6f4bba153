"""Findings before a repair, further devices, minor repairs, and calendars that a history starts."""

import numpy as np
import pytest
from scipy import stats

import jaxinspect as ji

pytestmark = pytest.mark.usefixtures("quick")
GRIND = {"name": "Grind", "up_to": 2.0, "cost": 1.0, "size": 0.5}


@pytest.mark.parametrize(("share", "error"), [(0.7, 0.1), (1.0, 0.03)])
def test_findings_before_a_repair_tell_of_the_rate_that_lasts(wall, share, error):
    """Rates and readings are jointly normal, so the new defect's rate is normal too."""
    model = wall(2, error, critical=5.4).replace({"growth.rate.shared.component": share})
    table = {"time": [5, 5, 8], "defect": ["a", "b", ""], "size": [1.9, 1.86, None]}
    found = ji.assess(model, table | {"action": ["", "", "repair"]}, at=12)
    common, own = 0.05**2 * share, 0.05**2 * (1 - share)
    gain = common / (common + (own + (error / 5) ** 2) / 2)
    mean, spread = 0.3 + gain * (1.88 / 5 - 0.3), np.sqrt(common * (1 - gain))
    # The larger of two normals lies their deviation over √π above their mean.
    assert found.largest_size == pytest.approx(
        4 * (mean + np.sqrt(own / np.pi)), abs=4 * found.stderr["largest_size"] + 1e-3
    )
    assert found.stderr["largest_size"] < 0.01 and not found.cautions
    assert "earlier findings tell of the draws that last" in " ".join(found.remarks)
    if share < 1:
        rates = mean + spread * np.linspace(-8, 8, 801)
        lasts = stats.norm.cdf((5.4 / 12 - rates) / np.sqrt(own)) ** 2
        risk = np.trapezoid(stats.norm.pdf(rates, mean, spread) * (1 - lasts), rates)
        error = found.stderr["failure_probability"]
        assert found.failure_probability == pytest.approx(risk, abs=4 * error) and error < risk / 10


def test_without_shared_draws_a_repair_forgets(wall):
    table = {"time": [5, 8], "size": [1.9, None], "action": ["", "repair"]}
    found = ji.assess(wall(), table, at=12)
    assert found.largest_size == pytest.approx(4 * 0.3, abs=4 * found.stderr["largest_size"])


def test_a_minor_repair_leaves_its_own_defects(wall):
    model, table = wall().replace(minor_repairs=[GRIND]), {"time": [5], "size": [1.6]}
    assert ji.assess(model, table | {"action": ["grind"]}).largest_size == pytest.approx(0.5)
    assert ji.assess(model, table | {"action": ["repair"]}).largest_size == 0
    with pytest.raises(ji.InputError, match=r"row 1.*expected repair, Grind, or nothing"):
        ji.assess(model, table | {"action": ["paint"]})


def test_a_further_device_informs_the_state_but_no_threshold(wall):
    model = wall().replace({"inspection.laser": {"sizing_error": 0.02}})
    table = {"time": [4, 5], "size": [1.3, 1.8], "method": ["", "Laser"]}
    found = ji.assess(model, table, policy=ji.Policy([0, 20], repair=[1.5, 1.5]))
    weights = np.array([1 / 0.05, 4 / 0.1, 5 / 0.02]) ** 2
    rate = weights @ [0.3, 1.3 / 4, 1.8 / 5] / weights.sum()
    assert found.largest_size == pytest.approx(5 * rate, abs=4 * found.stderr["largest_size"])
    assert (found.action, found.next_inspection) == ("continue", 6)
    with pytest.raises(ji.InputError, match=r"'sonar' is not a device.*Write large or laser"):
        ji.assess(model, table | {"method": ["", "sonar"]})
    # A model with no further devices has always taken the column as a remark.
    assert {row.inspection for row in ji.assess(wall(), table).findings} == {"large"}


@pytest.mark.parametrize(("time", "due"), [(7.99, 9.99), (8.3, 10.3), (17.99, None)])
def test_the_calendar_counts_from_the_last_inspection(wall, time, due):
    found = ji.assess(wall(), {"time": [time], "size": [0.3 * time]}, policy=ji.Policy([0, 20]))
    assert found.next_inspection == pytest.approx(due)


def test_a_survey_on_the_day_of_a_turnaround_is_on_it(wall):
    model = wall().replace({"schedule.turnarounds": ["2023-06-01", "2028-06-01"]})
    policy = ji.Policy([0, 20], repair=[1, 1], dates=["2023-06-01", "2028-06-01"])
    for day, action in (("2023-06-01", "repair"), ("2023-06-05", "continue")):
        found = ji.assess(
            model, {"date": [day], "size": [1.5]}, policy=policy, entered="2018-06-01"
        )
        assert (found.action, found.date(found.next_inspection)) == (action, "2028-06-01")


def test_the_last_date_on_which_an_annual_target_holds(wall):
    found = ji.assess(
        wall(critical=5.0), {"time": [4], "size": [1.3]}, max_annual_failure_probability=1e-4
    )
    variance = 1 / (1 / 0.05**2 + 16 / 0.1**2)
    rate = stats.norm(variance * (0.3 / 0.05**2 + 4 * 1.3 / 0.1**2), variance**0.5)
    times = np.linspace(6, 20, 5000)
    annual = 1 - rate.cdf(5 / times) / rate.cdf(5 / (times - 1))
    last = times[annual <= 1e-4].max()
    assert last - 0.15 < found.to_dict()["annual_target_date"] < last + 0.03
    assert "The risk in a year stays under the target of 0.0001 until" in str(found)
