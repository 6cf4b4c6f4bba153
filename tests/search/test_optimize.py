import pickle

import numpy as np
import optax
import pytest

import jaxinspect as ji

QUICK = {"samples": 16_384, "lives": 2000}


def gap(model, policy, best):
    """In percent, less two standard errors."""
    paired = ji.compare(model, policy, best, lives=300_000, seed=99)
    excess = paired.difference.mean.cost - 2 * paired.difference.stderr.cost
    return 100 * excess / paired.second.mean.avoidable_cost


@pytest.fixture(scope="module")
def plan(weld):
    return ji.optimize(weld)


def test_the_default_search_converges_on_the_best(weld, good, plan):
    assert plan.converged
    assert gap(weld, plan.policy, good) < 0.03
    assert plan.evaluation == ji.evaluate(weld, plan.policy)


def test_printing_a_plan_runs_nothing(weld, monkeypatch):
    plan = ji.optimize(weld, max_failure_probability=0.016, **QUICK)
    monkeypatch.setattr("jaxinspect.execution._batches.run", None)
    for text in (str(plan), plan._repr_html_()):
        assert "The cap costs" in text and "find_baselines()" in text and "Saving" not in text
    assert list(plan.to_dict(baselines=False)["savings"]) == ["uncapped"]
    assert plan.options.max_failure_probability == 0.016


def test_history_and_baselines(plan):
    first, *_, last = plan.history
    assert (first.samples, last.samples, last.policy) == (0, plan.samples, plan.policy)
    assert first.excess > 4 * first.excess_stderr
    constant = plan.baselines["constant"].difference
    assert (
        4 * constant.stderr.cost < constant.mean.cost < plan.baselines["never"].difference.mean.cost
    )
    assert "Saving over the best constant thresholds" in str(plan)
    assert pickle.loads(pickle.dumps(plan)).policy == plan.policy


@pytest.mark.parametrize(
    ("name", "allowed"), [("short", 0.1), ("ageing", 0.25), ("bolt_hole", 0.25)]
)
@pytest.mark.slow
def test_reference_optima(case, name, allowed):
    model, best, _ = case(name)
    assert gap(model, ji.optimize(model, lives=2).policy, best) < allowed


@pytest.mark.slow
def test_more_knots_save_more(weld, good):
    plan = ji.optimize(weld, knots=9, samples=50_000, lives=2000)
    assert plan.policy.times == tuple(range(0, 41, 5))
    assert gap(weld, plan.policy, good) < -0.2


@pytest.mark.slow
def test_more_knots_where_lines_of_several_kinds_are_nearly_as_good(weld):
    # Cheap inspections make several kinds of line tie, so one is still a rival at nine knots.
    model = weld.replace({"costs.large_inspection": 20, "costs.repair": 200})
    lines, bent = (ji.optimize(model, knots=knots, lives=2000) for knots in (2, 9))
    assert gap(model, bent.policy, lines.policy) < 0.05


def test_a_search_leaves_the_plateau_of_never_stopping(weld, good):
    start = good.replace(stop=None)
    assert gap(weld, start, good) > 1
    assert gap(weld, ji.optimize(weld, start=start, lives=2).policy, good) < 0.05


def test_a_small_budget_is_kept_and_owned_up_to(weld, good):
    plan = ji.optimize(weld, **QUICK)
    assert (plan.samples, plan.converged, plan.evaluation.lives) == (16_384, False, 2000)
    assert gap(weld, plan.policy, good) < 0.1


def test_the_seed_only_scores_and_new_numbers_compile_nothing(weld, compilations):
    first = ji.optimize(weld, seed=3, **QUICK)
    compilations.clear()
    again, other = ji.optimize(weld, seed=3, **QUICK), ji.optimize(weld, seed=4, **QUICK)
    assert (again.policy, again.evaluation) == (first.policy, first.evaluation)
    assert other.policy == first.policy and other.evaluation != first.evaluation
    changes = {
        "horizon": 25,
        "shocks.rate": 2,
        "costs.discount_rate": 0.03,
        "schedule.shift": False,
    }
    ji.optimize(weld.replace(changes), samples=70_000, lives=12_345)
    assert not compilations


def test_bounds_and_constants(weld):
    policy = ji.optimize(weld, bounds=(1, [[10], [3], [2.5]]), samples=131_072, lives=2).policy
    rows = np.array([policy.stop, policy.repair, policy.escalate])
    assert (rows >= 1).all() and (rows <= [[10], [3], [2.5]]).all()
    # The best policy without bounds, cut down to the box, is a rival within it.
    assert gap(weld, policy, ji.Policy([0, 40], [10, 1], [1, 3], [1, 2.5])) < 0
    assert np.ptp(ji.optimize(weld, knots=1, **QUICK).policy.repair) == 0


@pytest.mark.slow
def test_the_users_optimiser_makes_the_steps(weld, good):
    start = ji.Policy([0, 40], [12, 5], [2, 4], [3, 6])
    still = ji.optimize(weld, start=start, optimizer=optax.set_to_zero(), **QUICK)
    assert still.policy == start
    # This one needs the cost as well as the gradient.
    plateau = optax.chain(optax.adam(0.2), optax.contrib.reduce_on_plateau(patience=30))
    plan = ji.optimize(weld, start=start, optimizer=plateau, **QUICK)
    assert gap(weld, plan.policy, good) < 0.5
    assert pickle.loads(pickle.dumps(plan)).policy == plan.policy


def test_a_component_best_retired_at_once(weld):
    plan = ji.optimize(weld.replace({"costs.profit": 5}), samples=400_000, lives=2000)
    assert "always retire" in str(plan)
    assert plan.evaluation.mean.large_inspections == 1


@pytest.mark.parametrize(
    "changes",
    [
        {"costs.failure": 0},
        {"hazard.per_size": 0, "hazard.ageing": 0},
        {"defects.count": [1, 0, 0, 0, 0]},
        {"schedule.interval": 50, "schedule.after_shock": "none"},
        {f"costs.{key}": 0 for key in vars(ji.example().costs) if key != "outage"},
    ],
)
def test_a_component_best_never_touched(weld, changes):
    plan = ji.optimize(weld.replace(changes), samples=200_000, lives=2000)
    assert plan.policy == ji.Policy([0, 40])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"knots": 257}, "knots must be a whole number from 1 to 256"),
        ({"samples": 10}, "samples must be"),
        ({"lives": 1}, "lives must be"),
        ({"seed": -1}, "seed must be"),
        ({"method": "brnch"}, "Did you mean 'branch'"),
        ({"bounds": (3, 1)}, "lower must not exceed upper"),
        ({"bounds": 5}, r"bounds must be \(lower, upper\)"),
        ({"optimizer": "adam"}, "optax transformation"),
        ({"start": ji.Policy([0, 30])}, "start: times must run from 0 to the model's horizon"),
        ({"max_failure_probability": 1.4}, "Write 1.4% as 0.014"),
    ],
)
def test_bad_options(weld, options, message):
    with pytest.raises(ji.InputError, match=message):
        ji.optimize(weld, **options)


@pytest.mark.slow
def test_a_cap_is_met_near_the_best_known_cost(weld):
    plan = ji.optimize(weld, max_failure_probability=0.014)
    mean, stderr = plan.evaluation.mean, plan.evaluation.stderr
    assert 0.0139 < mean.failure_probability + 1.96 * stderr.failure_probability <= 0.014
    assert (
        gap(weld, plan.policy, ji.Policy([0, 40], [8.81, -0.41], [-0.23, 4.35], [0.32, 4.9])) < 0.3
    )
    assert plan.converged


@pytest.mark.slow
def test_a_cap_holds_where_defects_are_rare(weld):
    rare = {"defects.count": [0.999998, 0.000002, 0, 0, 0], "hazard.base": 1e-9, "hazard.ageing": 0}
    model = weld.replace(rare)
    plan = ji.optimize(model, max_failure_probability=5e-8, samples=65_536, lives=20_000)
    # Nearly all risk is the base's, or that of a component which has its one defect for certain.
    flawed = ji.evaluate(
        model.replace({"defects.count": [0, 1, 0, 0, 0]}), plan.policy, lives=20_000
    )
    sound = ji.evaluate(
        model.replace({"defects.count": [1, 0, 0, 0, 0]}), plan.policy, lives=20_000
    )
    risk = sound.mean.failure_probability + 2e-6 * flawed.mean.failure_probability
    assert risk < 5e-8
    assert plan.evaluation.mean.failure_probability == pytest.approx(risk, rel=0.02)


def test_a_loose_cap_changes_nothing(weld):
    capped = ji.optimize(weld, max_failure_probability=0.1, **QUICK)
    assert capped.policy == ji.optimize(weld, **QUICK).policy
    assert "The cap costs nothing" in str(capped)


def test_an_impossible_cap_gives_the_lowest_risk(weld):
    with pytest.raises(ji.CapError, match="The lowest found is") as caught:
        ji.optimize(weld, max_failure_probability=1e-4, **QUICK)
    lowest = caught.value.evaluation
    # The first chance to retire is the first shock, or the first regular inspection.
    assert lowest.mean.life == pytest.approx(2 * (1 - np.exp(-3)), abs=4 * lowest.stderr.life)


@pytest.mark.parametrize("lower", [None, 0, [[-5], [0.5], [0.5]]])
def test_bounds_wake_no_rule_that_the_model_lacks(lower):
    pipe = ji.example("corrosion")
    plan = ji.optimize(pipe, bounds=(lower, 150), **QUICK)
    assert plan.policy.stop is None and max(plan.policy.repair) <= 150
    assert plan.evaluation.mean.life > 0.9 * pipe.horizon


@pytest.fixture(scope="module")
def harmed():
    """A repair draws a new rate, so it may swap a slow defect for a fast one."""
    return ji.Model.from_dict(
        {
            "horizon": 30,
            "defects": {"count": [0, 1], "size": 0},
            "growth": {
                "law": "linear",
                "rate": {"distribution": "lognormal", "mean": 0.2, "sd": 0.1},
            },
            "failure": {"critical_size": 5, "then": "end"},
            "inspection": {"large": {"sizing_error": 0.2}},
            "schedule": {"interval": 5},
            "costs": {"failure": 1000, "large_inspection": 1, "repair": 20},
        }
    )


@pytest.mark.slow
def test_a_cap_that_always_repairing_would_break_is_met(harmed):
    assert ji.evaluate(harmed, ji.Policy([0, 30], repair=[-1, -1])).mean.failure_probability > 7e-4
    plan = ji.optimize(harmed, knots=1, max_failure_probability=3.6e-4)
    assert plan.evaluation.failure_probability_upper <= 3.6e-4
    assert 1.6 < plan.policy.repair[0] < 2.2


def test_the_lowest_risk_is_searched_for_where_repairs_do_harm(harmed):
    with pytest.raises(ji.CapError) as caught:
        ji.optimize(harmed, knots=1, max_failure_probability=1e-4, samples=16_384, lives=50_000)
    lowest = caught.value.evaluation
    assert lowest.mean.failure_probability < 3.5e-4 + 4 * lowest.stderr.failure_probability < 5e-4
