"""Listed dates, turnarounds, minor repairs and draws that last, against figures by hand."""

import numpy as np
import pytest
from scipy import stats
from toys import assert_mean, drawn, failing, lives, repair_above, toy

import jaxinspect as ji
from jaxinspect.simulation import dynamics_of, listed, rules

STEADY = {"law": "linear", "rate": 1}


def test_a_list_is_inspected_on_every_date_and_no_other():
    model = toy({"costs.large_inspection": 1, "costs.discount_rate": 0.1})
    found = lives(model, ji.Policy([0, 10], dates=[0, 1.3, 4, 9.9, 10]))
    assert_mean(found.cost, np.exp(-0.1 * np.array([1.3, 4, 9.9])).sum())
    assert_mean(lives(model, ji.Policy([0, 10], dates=[])).cost, 0)
    model = model.replace({"schedule.dates": [2, 3], "schedule.interval": None})
    assert_mean(lives(model).large_inspections, 2)


def by_hand(dates, now, wait, until, longest):
    """The rule as the manual words it, for a horizon of 100."""
    ahead = [date for date in (*dates, 100) if date > now]
    due = min(ahead, key=lambda date: (abs(date - now - wait), -date))
    due = 100 if due > until else due
    due = min(due, max([date for date in ahead if date <= now + longest], default=ahead[0]))
    return None if due == 100 else due


def test_a_wait_ends_on_the_nearest_listed_date():
    random = np.random.default_rng(0)
    for _ in range(400):
        dates = np.unique(random.integers(1, 100, random.integers(0, 12)))
        now, wait, until, longest = random.integers([0, 1, 30, 10], [99, 60, 130, 120]).tolist()
        dynamics = dynamics_of(toy({"horizon": 100, "schedule.longest": longest}), np.float64)
        due = rules.waited_time(dynamics, now / 100, wait / 100, until / 100, listed(dates / 100))
        assert (round(100 * due) if due < 1 else None) == by_hand(dates, now, wait, until, longest)


@pytest.mark.parametrize(("outage", "cost"), [(None, 2), (8.5, 2), (3.5, 2 + 2 + 30)])
def test_between_turnarounds_only_the_outage_threshold_repairs(outage, cost):
    """The size is 4 at time 3. Repaired then or not, it is over 2.5 at the turnaround."""
    changes = {"schedule.turnarounds": [6], "costs.repair": 2, "costs.outage": 30}
    policy = repair_above(2.5, dates=[3, 6], outage=outage and [outage] * 2)
    assert_mean(lives(failing(STEADY, 99, changes=changes), policy).cost, cost)


def test_the_least_minor_repair_that_covers_the_true_size_is_done():
    minors = [
        {"name": "weld", "up_to": 2, "cost": 10},
        {"name": "grind", "up_to": 1, "cost": 1, "count": [1, 0]},
    ]
    changes = {"defects.size": drawn("exponential", mean=1), "costs.repair": 100, "repair.size": 3}
    model = toy(changes | {"inspection.large.sizing_error": 5}, minor_repairs=minors)
    found = lives(model, repair_above(-1, dates=[3, 6]), blocks=2)
    grind, weld, full = np.diff([0, 1 - np.exp(-1), 1 - np.exp(-2), 1])
    # Grinding leaves nothing, which is ground again. The others leave a size of 3.
    assert_mean(found.cost, grind * (1 + 1) + weld * (10 + 100) + full * (100 + 100))
    assert_mean(found.repairs, 2)


def test_a_failed_component_gets_the_full_repair():
    minor = {"minor_repairs": [{"name": "patch", "up_to": 50, "cost": 1}], "costs.repair": 100}
    for critical, cost in ((9, 1), (5.5, 100 + 1)):
        model = failing(STEADY, critical, "hidden", minor)
        assert_mean(lives(model, repair_above(0)).cost, cost)


@pytest.mark.parametrize(("system", "component"), [(0, 0), (0.3, 0.4), (0, 1)])
@pytest.mark.parametrize("again", ["after a repair", "beside it"])
def test_a_share_of_the_score_is_common_to_a_components_defects(system, component, again):
    """Both of two sizes are over their median with the chance 1/4 + asin(share)/2π."""
    size = drawn(
        "lognormal", log_mean=0, log_sd=1, shared={"system": system, "component": component}
    )
    both = 0.25 + np.arcsin(system + component) / (2 * np.pi)
    if again == "beside it":
        model = toy(
            {"defects": {"count": [0, 0, 1], "size": size}, "inspection.reading": "largest"}
        )
        assert_mean(lives(model, repair_above(1), blocks=2).repairs, 1 - both)
    else:
        found = lives(toy({"defects.size": size}), repair_above(1, dates=[3, 6]), blocks=2)
        assert_mean(found.repairs, 0.5 + both)


def test_a_repair_section_has_lasting_draws_of_its_own():
    size = drawn("lognormal", log_mean=0, log_sd=1, shared={"component": 1})
    model = toy({"defects.size": size, "repair": {"count": [0, 1], "size": size}})
    found = lives(model, repair_above(1, dates=[2, 4, 6]), blocks=2)
    assert_mean(found.repairs, 0.5 + 0.25 + 0.25)


def test_a_rare_failure_that_hangs_on_a_lasting_draw_is_sampled_well():
    """Renewed at 5, it fails if either of two correlated rates is over 2."""
    rate = drawn("lognormal", log_mean=np.log(2) - 2.25, log_sd=0.5, shared={"component": 0.95})
    model = failing({"law": "linear", "rate": rate}, 11)
    found = ji.evaluate(model, repair_above(-1, dates=[5]), lives=40_000, period=5)
    common = np.linspace(-8, 12, 4001)
    given = stats.norm.sf((4.5 - 0.95**0.5 * common) / 0.05**0.5)
    first, second = np.trapezoid(stats.norm.pdf(common) * [given, given * (1 - given)], common)
    errors = np.array(found.annual_failure_probability_stderr)
    assert (errors < 0.06 * np.array([first, second])).all()
    assert (abs(found.annual_failure_probability - np.array([first, second])) < 4 * errors).all()
