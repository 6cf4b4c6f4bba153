"""The loop that meets the caps, and the search on lives, judged by their plans' costs and risks."""

import optax
import pytest
from toys import drawn, failing

import jaxinspect as ji

QUICK = {"samples": 16_384, "lives": 2000}


def excess(model, policy, other):
    """In percent, less two standard errors."""
    paired = ji.compare(model, policy, other, lives=300_000, seed=99)
    sure = paired.difference.mean.cost - 2 * paired.difference.stderr.cost
    return 100 * sure / paired.second.mean.avoidable_cost


def test_a_capped_plan_is_the_same_on_every_seed_and_each_confirms_it(weld):
    plans = [ji.optimize(weld, max_failure_probability=0.014, seed=s, **QUICK) for s in range(8)]
    assert len({plan.policy for plan in plans}) == 1
    assert all(plan.evaluation.failure_probability_upper <= 0.014 for plan in plans)


def test_a_cap_that_the_lives_leave_in_doubt_is_confirmed_on_more(weld):
    at_once = ji.Policy([0, 40], [-1, -1], [-1, -1], [-1, -1])
    cap = 1.035 * ji.evaluate(weld, at_once, lives=400_000).mean.failure_probability
    plans = [ji.optimize(weld, max_failure_probability=cap, seed=s, **QUICK) for s in range(4)]
    assert len({plan.policy for plan in plans}) == 1
    assert max(plan.evaluation.lives for plan in plans) in (8000, 32_000)
    for seed, plan in enumerate(plans):
        fresh = ji.evaluate(weld, plan.policy, lives=plan.evaluation.lives, seed=seed)
        assert fresh.failure_probability_upper == plan.evaluation.failure_probability_upper <= cap


def test_a_plan_is_no_dearer_than_its_start(weld, good):
    uphill = optax.scale(1.0)
    assert ji.optimize(weld, start=good, optimizer=uphill, **QUICK).policy == good


def test_a_cheaper_start_does_not_win_if_it_breaks_a_cap_or_a_bound(weld, good):
    capped = ji.optimize(weld, start=good, max_failure_probability=0.014, **QUICK)
    assert ji.evaluate(weld, good).mean.failure_probability > 0.014
    assert ji.evaluate(weld, capped.policy).mean.failure_probability < 0.014
    assert (
        max(good.stop)
        > 5
        >= max(ji.optimize(weld, start=good, bounds=(None, 5), **QUICK).policy.stop)
    )


@pytest.mark.slow
def test_waits_are_found_where_shocks_bring_inspections(weld):
    """The best known plan has no regular inspection at all."""
    plan = ji.optimize(weld, adaptive=True)
    best = ji.Policy([0, 40], [28, -1.2], [0.056, 2.5], [0.29, 5.1], dates=[])
    assert excess(weld, plan.policy, best) < 0.1
    savings = {name: each.difference for name, each in plan.baselines.items()}
    assert savings["calendar"].mean.cost > 4 * savings["calendar"].stderr.cost
    assert savings["interval"].mean.cost < 0.1 * savings["calendar"].mean.cost


@pytest.mark.slow
def test_an_annual_cap_that_binds_is_priced_by_period(weld):
    """Retiring at the first chance meets it too, for 10,400. With no cap the best costs 6,170."""
    plan = ji.optimize(weld, max_annual_failure_probability=5e-4)
    fresh = ji.evaluate(weld, plan.policy, seed=9, lives=400_000)
    assert 4.85e-4 < max(fresh.annual_failure_probability) < 5e-4
    assert fresh.mean.avoidable_cost < 6300


def jolted(changes):
    """A crack that is hard to find, with a cheap repair. Shocks bring inspections."""
    own = {
        "shocks": {"rate": 0.2, "mean_growth": 0.1},
        "inspection.large": {"detection": {"curve": "exponential", "mean": 8}, "sizing_error": 0.2},
        "schedule": {"interval": 2, "after_shock": "large"},
        "costs": {"failure": 100, "large_inspection": 0.1, "repair": 1},
    }
    rate = drawn("lognormal", log_mean=-0.7, log_sd=0.35)
    return failing({"law": "linear", "rate": rate}, 6, changes=own | changes)


@pytest.mark.slow
def test_only_a_find_is_repaired_unless_the_rules_allow_more():
    seeing, blind = (
        ji.optimize(jolted({"rules.blind_repairs": each}), lives=20_000).evaluation
        for each in (False, True)
    )
    assert blind.mean.cost < seeing.mean.cost - 4 * seeing.stderr.cost


@pytest.mark.slow
def test_no_plan_leaves_a_reading_over_the_rules_limit():
    model = jolted({"costs.repair": 1000, "rules.repair_above": 3})
    free = ji.optimize(model.replace({"rules.repair_above": None}), **QUICK)
    assert ji.evaluate(model, free.policy, lives=2000).breaks
    plan = ji.optimize(model, start=free.policy, **QUICK)
    assert not ji.evaluate(model, plan.policy, lives=2000).breaks
