"""Searches that choose their dates, and annual caps."""

import itertools
import json

import numpy as np
import pytest
from scipy import stats
from toys import drawn, failing

import jaxinspect as ji
from jaxinspect.model import policy_from_document
from jaxinspect.search import Request
from jaxinspect.search._dates import Dates, candidate_times

RATE = drawn("lognormal", log_mean=-0.7, log_sd=0.35)
DATES = [2, 3, 4, 5, 6, 7, 8, 9]


@pytest.fixture(scope="module")
def hunted():
    """A find ends all growth, so a list's cost and risk are integrals over the rate alone."""
    changes = {
        "inspection.large": {"detection": {"curve": "lognormal", "a50": 2.5, "a90": 4}},
        "repair": {"count": [1, 0], "size": 1},
        "costs": {"failure": 60, "large_inspection": 1, "repair": 2},
        "schedule": {"dates": DATES},
    }
    return failing({"law": "linear", "rate": RATE}, 6, "hidden", changes)


def by_quadrature(dates):
    """The cost and each year's risk, when any find is repaired."""
    scores = np.linspace(-7, 7, 4001)
    rates, weights = np.exp(-0.7 + 0.35 * scores), stats.norm.pdf(scores) * (14 / 4000)
    dates, life = np.array(dates, float)[:, None], 5 / rates
    sizes = np.minimum(1 + rates * dates, 6)
    missed = stats.norm.sf(np.log(sizes / 2.5) / np.log(4 / 2.5) * stats.norm.ppf(0.9))
    fails = weights * np.where(dates < life, missed, 1).prod(0)
    first = np.histogram(life, np.arange(11), weights=fails)[0]
    cost = len(dates) + 2 * weights @ (1 - missed.prod(0)) + 60 * first.sum()
    return cost, first / (1 - np.cumsum(first) + first)


def cheapest(cap):
    lists = (each for count in range(9) for each in itertools.combinations(DATES, count))
    return min(cost for cost, annual in map(by_quadrature, lists) if annual.max() <= cap)


@pytest.mark.slow
@pytest.mark.parametrize("cap", [None, 1e-3])
def test_it_finds_the_best_of_all_lists(hunted, cap):
    plan = ji.optimize(hunted, knots=1, max_annual_failure_probability=cap)
    cost, annual = by_quadrature(plan.policy.dates)
    assert plan.evaluation.mean.cost == pytest.approx(cost, abs=4 * plan.evaluation.stderr.cost)
    # The bound's margin may cost what a cap a tenth lower would.
    assert cost <= 1.005 * cheapest(0.9 * cap if cap else 1) and annual.max() <= (cap or 1)
    if cap:
        assert (
            max(plan.evaluation.annual_failure_probability_upper)
            <= cap
            < by_quadrature([4, 6])[1].max()
        )
        practice = plan.baselines["practice"].first
        assert max(practice.annual_failure_probability) < 1.3 * cap
        assert practice.mean.cost > plan.evaluation.mean.cost * 0.9
        assert plan.baselines["uncapped"].difference.mean.cost < 0
        assert "The cap of 0.001 a period is met" in str(plan)


@pytest.mark.slow
def test_a_cap_that_cannot_be_met_names_its_period_and_the_lowest_risk(hunted):
    with pytest.raises(ji.CapError, match=r"annual failure.* in the period from \d+ to") as caught:
        ji.optimize(hunted, knots=1, max_annual_failure_probability=1e-6)
    # Only a find may be repaired, so no plan is safer than to look on every date.
    lowest, error = by_quadrature(DATES)[1], caught.value
    assert error.period == (lowest.argmax(), lowest.argmax() + 1)
    assert max(error.evaluation.annual_failure_probability) == pytest.approx(lowest.max(), rel=0.05)


@pytest.mark.slow
def test_a_start_that_is_far_over_its_cap_is_brought_under_it(hunted):
    start, cap = ji.Policy([0, 10], repair=[0.5, 0.5], dates=[6]), 1e-3
    assert by_quadrature(start.dates)[1].max() > 10 * cap
    plan = ji.optimize(hunted, knots=1, start=start, max_annual_failure_probability=cap)
    cost, annual = by_quadrature(plan.policy.dates)
    assert annual.max() < cap and cost < 1.3 * cheapest(cap)


@pytest.mark.slow
def test_both_caps_hold_at_once(hunted):
    caps = {"max_failure_probability": 1e-3, "max_annual_failure_probability": 1e-3}
    plan = ji.optimize(hunted, knots=1, **caps)
    annual = by_quadrature(plan.policy.dates)[1]
    assert annual.sum() < 1e-3 and plan.evaluation.failure_probability_upper <= 1e-3


@pytest.mark.slow
def test_an_annual_cap_on_a_model_that_only_lives_can_judge(weld):
    """Inspections at shocks are beyond the smoothed cost."""
    plan = ji.optimize(weld, max_annual_failure_probability=6e-4, samples=60_000, lives=20_000)
    fresh = ji.evaluate(weld, plan.policy, seed=9)
    assert plan.policy.dates is not None and 4e-4 < max(fresh.annual_failure_probability) < 6e-4


@pytest.mark.slow
@pytest.mark.parametrize("name", ["turnaround", "fatigue_capped"])
def test_the_reference_plans_are_beaten(shared, name):
    entry = json.loads((shared / "cases/systems.json").read_text())["plans"][name]
    model, cap = ji.load_model(shared / "cases" / entry["model"]), entry.get("annual_cap")
    plan = ji.optimize(model, adaptive=True, max_annual_failure_probability=cap)
    saved = ji.compare(model, policy_from_document(entry["plan"]), plan.policy, seed=9).difference
    assert saved.mean.cost > 4 * saved.stderr.cost


def test_the_dates_to_choose_from_hold_the_turnarounds_and_keep_the_gaps():
    random, base = np.random.default_rng(0), ji.example("fatigue")
    for horizon, stops, longest, now in random.uniform([1, 1, 0.1, 0], [900, 9, 1.2, 0.8], (50, 4)):
        turnarounds = np.sort(random.uniform(0, horizon, int(stops))).tolist()
        schedule = {
            "interval": horizon / 7,
            "turnarounds": turnarounds,
            "longest": longest * horizon,
        }
        model = base.replace(horizon=horizon, schedule=schedule)
        dates = Dates.of(model, now, candidate_times(model, now))
        assert dates.on_turnaround.sum() == sum(each > now * horizon for each in turnarounds)
        assert 25 <= len(dates.times) <= 210
        chosen = dates.filled(random.random(len(dates.times)) < 0.05)
        assert np.diff([now, *dates.times[chosen], 1]).max() <= longest + 1e-5


def test_lists_of_any_length_share_a_kernel():
    model = ji.example("fatigue").replace(schedule={"dates": list(np.arange(1, 200) / 4)})
    space = Request(model).space
    policies = (ji.Policy([0, 50], repair=[1, 1], dates=each) for each in ([], [7], None))
    none, one, every = (
        space.thresholds(space.allowed(space.candidate(p, 2))).dates for p in policies
    )
    assert none.shape == one.shape == every.shape
    assert [((each > 0) & (each < 1)).sum() for each in (none, one, every)] == [0, 1, 199]
