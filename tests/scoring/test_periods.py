import numpy as np
import pytest
from scipy.stats import norm

import jaxinspect as ji
from jaxinspect.execution import complete
from jaxinspect.scoring import period_edges, periods

LIVES = 20_000


def by_period(model, policy, period=None):
    return complete(periods(model, policy, period_edges(model, period), LIVES, 3))


@pytest.mark.parametrize("name", ["weld", "crack"])
def test_the_periods_add_up_to_the_figures(name, good, request):
    model = request.getfixturevalue(name)
    policy = good if name == "weld" else ji.Policy([0, 20], repair=[0.5, 0.5])
    found, whole = by_period(model, policy), ji.evaluate(model, policy, lives=LIVES, seed=3)
    for key in ("large_inspections", "small_inspections", "repairs"):
        assert getattr(found, key).mean.sum() == pytest.approx(whole.mean[key], rel=1e-5)
    spent = whole.mean.inspection_cost + whole.mean.repair_cost
    assert found.discounted_spending.mean.sum() == pytest.approx(spent, rel=1e-5)
    assert found.risk.mean.sum() == pytest.approx(whole.mean.failure_probability, rel=1e-5)
    assert found.risk_by.stderr[-1] == pytest.approx(whole.stderr.failure_probability, rel=1e-3)


def test_rare_failures_fall_in_the_right_periods(crack):
    found = by_period(crack, ji.Policy([0, 20]))
    exact = norm.sf((np.log(10 / found.edges[1:]) + 2) / 0.5)
    mean, stderr = (each[12:] for each in found.risk[:2])
    assert (abs(mean - np.diff(exact)[11:]) < 4 * stderr).all() and (stderr < 0.2 * mean).all()


def test_work_is_booked_in_the_period_that_it_ends(crack):
    found = by_period(crack, ji.Policy([0, 20], repair=[-1, -1]))
    due = np.isin(found.edges[1:], [5, 10, 15])
    np.testing.assert_allclose(found.spending.mean, 32 * due, rtol=1e-5)
    discounted = 32 * due * np.exp(-0.03 * found.edges[1:])
    np.testing.assert_allclose(found.discounted_spending.mean, discounted, rtol=1e-5)


def test_the_risk_of_those_left_allows_for_failures_and_retirements(weld):
    model = weld.replace({"hazard.base": 0.05, "hazard.ageing": 0, "hazard.per_size": 0})
    found = by_period(
        model.replace({"shocks.rate": 0}), ji.Policy([0, 40], [-1, -1], None, [-1, -1])
    )
    served = found.edges[1:] <= model.schedule.interval
    assert found.telling.tolist() == served.tolist()
    np.testing.assert_allclose(found.risk_if_standing.mean, -np.expm1(-0.05) * served, atol=1e-6)
    np.testing.assert_allclose(found.failure_rate.mean, 0.05 * served, atol=2e-5)


def test_edges(weld):
    assert period_edges(weld, 15, now=7.5).tolist() == [7.5, 15, 30, 40]
    assert period_edges(weld.replace(horizon=20_000))[:3].tolist() == [0, 500, 1000]
    assert len(period_edges(weld.replace(horizon=0.3), 0.1)) == 4
    assert period_edges(ji.example("wear")).tolist() == [0, 52, 104, 156, 208, 260]
    with pytest.raises(ji.InputError, match="more than 500 periods"):
        period_edges(weld, 0.01)
