"""Searches on the fatigue and wear examples, whose kernels other tests share."""

import math
import pickle

import numpy as np
import optax
import pytest
from random_models import random_model
from toys import drawn, failing

import jaxinspect as ji
from jaxinspect.execution import complete
from jaxinspect.scoring import evaluation_of, score
from jaxinspect.search import check_optimizer
from jaxinspect.studies._half_life import first_gauging


def gap(model, policy, entry):
    """In percent, less two standard errors."""
    best = ji.Policy(**{key: value for key, value in entry["policy"].items() if key != "format"})
    paired = ji.compare(model, policy, best, lives=400_000, seed=99)
    excess = paired.difference.mean.cost - 2 * paired.difference.stderr.cost
    return 100 * excess / paired.second.mean.cost


@pytest.mark.slow
def test_a_count_of_finds_is_spared_the_last_repair(shared, components):
    model = ji.load_model(shared / "cases" / "fatigue.toml")
    plan = ji.optimize(model, lives=2)
    assert plan.converged
    assert gap(model, plan.policy, components["calendar"]["fatigue"]) < 0.25


@pytest.mark.slow
def test_an_adaptive_search_reaches_the_best_known(shared, components):
    model = ji.load_model(shared / "cases" / "wear.toml")
    plan = ji.optimize(model, adaptive=True, lives=20_000)
    assert gap(model, plan.policy, components["adaptive"]["wear"]) < 1
    assert plan.evaluation == ji.evaluate(model, plan.policy, lives=20_000)

    savings = {name: each.difference for name, each in plan.baselines.items()}
    assert set(savings) == {"never", "calendar", "interval", "half_life"}
    assert all(each.mean.cost > 4 * each.stderr.cost for each in savings.values())
    assert savings["interval"].mean.cost <= savings["calendar"].mean.cost
    other, policy = plan.baselines.cases["interval"]
    assert plan.to_dict()["best_fixed_interval"] == other.schedule.interval
    alone = ji.evaluate(other, policy, lives=20_000).mean.cost
    assert plan.baselines["interval"].first.mean.cost == pytest.approx(alone, rel=1e-4)
    assert pickle.loads(pickle.dumps(plan)).to_dict() == plan.to_dict()


def one_look():
    """Nothing fails within 16/3, so one look from 14/3 to then, and one repair, make it safe."""
    growth = {"law": "linear", "rate": drawn("uniform", low=0.5, high=1.5)}
    prices = {"costs.failure": 100, "costs.large_inspection": 1, "costs.repair": 5}
    schedule = {"defects.size": 0, "schedule.interval": 2, "schedule.step": 0.5}
    return failing(growth, 8, changes=prices | schedule)


# One look, and a repair of the rates above 0.8, which would fail by the horizon.
ONE_LOOK_COST = 1 + 5 * 0.7


@pytest.fixture(scope="module")
def one_look_plan():
    """Its cost is all cliffs and plateaus."""
    return ji.optimize(one_look(), adaptive=True)


@pytest.mark.slow
def test_an_adaptive_search_finds_the_date_and_the_repairs_that_are_needed(one_look_plan):
    wait = {"ages": [0, 5], "scores": [0, 8], "values": [[5, 5], [10, 10]]}
    best = ji.evaluate(one_look(), ji.Policy([0, 10], repair=[0, 8], wait=wait))
    assert best.mean.cost == pytest.approx(ONE_LOOK_COST, abs=4 * best.stderr.cost)
    found = one_look_plan.evaluation
    assert found.mean.failure_probability == 0
    assert found.mean.repairs == pytest.approx(0.7, rel=0.02)


@pytest.mark.slow
def test_an_adaptive_search_drops_an_inspection_that_is_not_needed(one_look_plan):
    assert one_look_plan.evaluation.mean.cost == pytest.approx(ONE_LOOK_COST, rel=0.02)


@pytest.mark.slow
def test_the_best_rule_on_finds_in_closed_form():
    """A crack fails at 9.5, at a price of 1. Repairing its first find beats a dear sure repair."""
    device = {"inspection.large": {"detection": {"curve": "exponential", "mean": 6}}}
    changes = {
        "costs.repair": 0.1,
        "schedule.interval": 3,
        "repair.count": [1, 0],
        "defects.count": [0.8, 0.2],
    }
    plan = ji.optimize(failing({"law": "linear", "rate": 1}, 10.5, changes=device | changes))
    missed, error = math.exp(-(4 + 7 + 10) / 6), 4 * plan.evaluation.stderr.cost
    assert plan.evaluation.mean.cost == pytest.approx(
        0.2 * (missed + 0.1 * (1 - missed)), abs=error
    )


@pytest.fixture(scope="module")
def capped_look():
    """With failures free, a risk of 0.1 spares the repair of the rates from 0.8 to 0.9."""
    model = one_look().replace({"costs.failure": 0})
    return ji.optimize(model, adaptive=True, max_failure_probability=0.1).evaluation


@pytest.mark.slow
def test_an_adaptive_plan_spends_the_risk_that_its_cap_allows(capped_look):
    assert 0.08 < capped_look.failure_probability_upper <= 0.1
    assert capped_look.mean.cost < ONE_LOOK_COST


@pytest.mark.slow
@pytest.mark.xfail(
    strict=True,
    reason="It is 5.2% over: at one price of risk all rates are equally worth sparing, so the "
    "multiplier swings between none and all, and a limit moves only by whole classes.",
)
def test_an_adaptive_plan_meets_a_cap_in_closed_form(capped_look):
    assert capped_look.mean.cost == pytest.approx(ONE_LOOK_COST - 5 * 0.1, rel=0.02)


def test_half_the_remaining_life():
    """At a steady 0.25 a year towards 4, the rule returns at 5, 10.5, 13.25 and 14.625 years."""
    exact = {"growth.rate": 0.25, "inspection.large.sizing_error": 0, "schedule.step": None}
    model = ji.example("piping").replace(exact | {"horizon": 15, "costs.discount_rate": 0.1})
    policy = ji.Policy([0, 15], wait={"ages": [0], "scores": [0], "values": [[1]]})
    (tally,) = complete(score([(model, policy)], 64, 0, half_life=first_gauging(model, None)))
    spent = 4 * np.exp(-0.1 * np.array([5, 10.5, 13.25, 14.625])).sum()
    assert evaluation_of(model, tally).mean.inspection_cost == pytest.approx(spent, rel=1e-4)


def test_the_half_life_baseline_starts_from_the_half_life_date():
    walls = {"time": [10, 15, 20], "thickness": [7.2, 6.8, 6.1], "nominal": [8] * 3}
    past = ji.assess(ji.example("piping"), walls)
    assert past.half_life_due == pytest.approx(20 + 2.1 / 0.14 / 2)
    assert 40 * first_gauging(past.model, past).wait == pytest.approx(7.5, rel=1e-5)


def test_optimisers_get_what_they_need_or_are_refused():
    for optimizer in (
        optax.polyak_sgd(),
        optax.chain(optax.sgd(1), optax.contrib.reduce_on_plateau()),
    ):
        check_optimizer(optimizer)
    with pytest.raises(ji.InputError, match="line search"):
        ji.optimize(ji.example(), optimizer=optax.lbfgs())
    with pytest.raises(ji.InputError, match="fast and slow"):
        ji.optimize(ji.example(), optimizer=optax.lookahead(optax.sgd(1), 5, 0.5))


@pytest.mark.slow
def test_a_stop_just_above_the_repair_limit_is_priced_rightly():
    # A search that takes the stop for "never" ends at a policy that is 2.7% dearer.
    model = ji.Model.from_dict(random_model(7))
    known = ji.Policy([0, 115], stop=[6.29, 2.05], repair=[2.06, 2.83])
    paired = ji.compare(model, ji.optimize(model, lives=2).policy, known)
    excess = paired.difference.mean.cost - 2 * paired.difference.stderr.cost
    assert excess < 0.004 * paired.second.mean.avoidable_cost
