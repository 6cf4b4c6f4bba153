"""The smoothed cost against closed forms and the simulator."""

import jax
import numpy as np
import pytest
from forecasts import KEYS, assert_agrees, averaged
from random_models import random_model, random_policy
from scipy import stats
from toys import NEVER, drawn, failing, repair_above, toy

import jaxinspect as ji
from jaxinspect.execution import complete
from jaxinspect.scoring import evaluation_of, score
from jaxinspect.simulation import dynamics_of, listed, rules


@pytest.mark.parametrize(
    "seed",
    [pytest.param(s, marks=[pytest.mark.slow] * (s != 7)) for s in (0, 1, 2, 3, 4, 7, 10, 11)],
)
def test_it_agrees_with_the_simulator_on_random_models(seed):
    model = ji.Model.from_dict(random_model(seed))
    policy = random_policy(model, seed)
    assert_agrees(*averaged(model, policy), ji.evaluate(model, policy, lives=600_000))


@pytest.mark.slow
def test_the_papers_model_on_a_calendar_with_two_devices(weld, good):
    model = weld.replace({"schedule.after_shock": "none", "schedule.regular": "small"})
    model = model.replace({"schedule.interval": 4, "costs.discount_rate": 0.03})
    assert_agrees(*averaged(model, good), ji.evaluate(model, good, lives=400_000))


LASTING = {"growth.c.shared.component": 0.7}
WAIT = {"ages": [0, 20], "scores": [0, 1], "values": [[11, 3], [6, 2]], "until": 46}
ON_DATES = ji.Policy([0, 50], repair=[0.5, 0.5], dates=[8, 15, 20, 26, 30, 36, 40, 45])
PLANTS = {
    "irregular dates": ({}, ON_DATES.replace(dates=[7.31, 15.2, 21.77, 30, 38.4, 44.1])),
    "turnarounds and waits": (
        {"schedule.turnarounds": [15, 30, 45], "costs.outage": 40, "schedule.longest": None},
        ON_DATES.replace(repair=[0.5, 0.5], outage=[1.2, 1.2], memory=0.6, wait=WAIT),
    ),
    "minor repairs and lasting draws": (
        LASTING | {"minor_repairs": [{"name": "grind", "up_to": 3, "cost": 5, "size": 0.6}]},
        ON_DATES,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PLANTS)
def test_it_agrees_with_the_simulator_in_a_plant(name):
    changes, policy = PLANTS[name]
    model = ji.example("fatigue").replace({"schedule.longest": None} | changes)
    mean, error = averaged(model, policy, paths=12_288)
    judged = ji.evaluate(model, policy, lives=1_000_000)
    assert_agrees(mean, error, judged)
    annual = np.array(judged.annual_failure_probability)
    noise = np.hypot(error.annual_failure_probability, judged.annual_failure_probability_stderr)
    assert (abs(mean.annual_failure_probability - annual) < 0.05 * annual.max() + 4 * noise).all()


@pytest.mark.slow
def test_from_a_history_the_calendar_restarts_and_lasting_draws_carry_on(one_posterior):
    model, policy = ji.example("fatigue").replace(LASTING), ji.Policy([0, 50], repair=[0.5, 0.5])
    table = {"time": [6, 11.9, 17.9], "found": [0, 1, 0], "action": ["", "repair", ""]}
    state = ji.assess(model, table)
    (tally,) = complete(score([(model, policy)], 600_000, 0, initial_state=state._initial_state))
    keys = jax.random.split(jax.random.key(0), 16)
    mean, error = averaged(model, policy, keys=keys, history=state)
    assert_agrees(mean, error, evaluation_of(model, tally))
    assert mean.dates[mean.inspections > 0] == pytest.approx(17.9 + 6 * np.arange(1, 6))


def test_misses_are_summed_out_exactly():
    """One path, which fails at 9.5 unless it is found at 3, 6 or 9."""
    device = {"inspection.large": {"detection": {"curve": "exponential", "mean": 1.3}}}
    changes = {"costs.repair": 0.1, "schedule.interval": 3, "repair.count": [1, 0]}
    model = failing({"law": "linear", "rate": 1}, 10.5, changes=device | changes)
    found = ji.forecast(model, repair_above(0.5), KEYS[0], 64)
    missed = np.exp(-np.cumsum([0, 4, 7, 10]) / 1.3)
    np.testing.assert_allclose(found.dates, [0, 3, 6, 9, 10], rtol=1e-6)
    np.testing.assert_allclose(found.repairs[1:4], -np.diff(missed), rtol=1e-4)
    assert missed[-1] < 1e-7
    np.testing.assert_allclose(found.annual_failure_probability, [0] * 9 + [missed[-1]], rtol=1e-4)


@pytest.mark.parametrize("score", [2.0, 5.2])
def test_rare_failures_fall_in_the_right_years(score):
    rate = drawn("lognormal", log_mean=-0.5 * score, log_sd=0.5)
    mean, error = averaged(failing({"law": "linear", "rate": rate}, 11), NEVER)
    lasting = stats.norm.logcdf(score + 2 * np.log(10 / np.arange(1, 11)))
    assert error.failure_probability < 0.02 * stats.norm.sf(score)
    assert mean.failure_probability == pytest.approx(
        stats.norm.sf(score), abs=4 * error.failure_probability
    )
    expected = -np.expm1(np.diff(lasting))[-2:]
    assert (
        abs(mean.annual_failure_probability[-2:] - expected)
        < 4 * error.annual_failure_probability[-2:]
    ).all()


@pytest.mark.slow
def test_a_rare_failure_by_gamma_wear():
    model = failing({"law": "gamma", "rate": 0.3, "variance_rate": 0.1}, 12.5)
    # The estimates are skewed, so a few of them can understate their own scatter.
    mean, error = averaged(model, NEVER, keys=jax.random.split(jax.random.key(0), 24))
    exact = stats.gamma.sf(11.5, 9, scale=1 / 3)
    assert exact < 1e-7 and error.failure_probability < 0.1 * exact
    assert mean.failure_probability == pytest.approx(exact, abs=4 * error.failure_probability)


@pytest.mark.slow
@pytest.mark.parametrize("last", [60, 150])
def test_it_starts_from_a_history(one_posterior, last):
    """Between two steps, and with a last reading that either is or is not to be repaired."""
    model = ji.example("corrosion").replace({"defects.count": [0, 1], "schedule.step": 1.0})
    state = ji.assess(model, {"time": [12, 21.3], "size": [last / 3, last]})
    table = {"ages": [0, 20], "scores": [0, 120], "values": [[12, 2], [9, 3]], "until": 42}
    policy = ji.Policy([0, 45], repair=[120, 150], wait=table)
    (tally,) = complete(score([(model, policy)], 600_000, 0, initial_state=state._initial_state))
    # The risk scatters by 14% from key to key, too much for eight to show its error.
    keys = jax.random.split(jax.random.key(0), 32)
    mean, error = averaged(model, policy, keys=keys, history=state)
    assert_agrees(mean, error, evaluation_of(model, tally))
    assert (mean.dates[0], mean.repairs[0]) == pytest.approx((21.3, float(last > 100)), abs=1e-4)


@pytest.mark.parametrize("on", [None, [2, 3, 5, 8, 9, 11]])
@pytest.mark.parametrize(("step", "longest"), [(0.5, None), (1.0, 3.0), (0.7, 2.5)])
def test_the_chance_of_a_date_is_the_rule_for_dates(step, longest, on):
    model = failing(
        {"law": "linear", "rate": 1},
        8,
        changes={"schedule.step": step, "schedule.longest": longest},
    )
    dynamics, random = dynamics_of(model, np.float64), np.random.default_rng(0)
    now, wait, until = random.uniform(0, [[1], [0.5], [1.3]], (3, 500))
    dates = np.arange(1, 10 / step + 2)[:, None] * dynamics.step
    on = on and listed(np.array(on) * dynamics.step)
    chance = rules.waited_by(dynamics, on, now, wait, 0.0, 0.0, until, dates, dynamics.step, False)
    due = rules.waited_time(dynamics, now, wait, until, on)
    np.testing.assert_array_equal(chance, due < dates + 1e-9)


@pytest.mark.parametrize(
    ("changes", "policy", "options", "message"),
    [
        ({}, {}, {}, r"inspections at shocks \(schedule.after_shock\)"),
        (
            {"schedule.after_shock": "none", "schedule.regular": "small"},
            {"memory": 0.5},
            {},
            "memory on two devices",
        ),
        (
            {"schedule.after_shock": "none", "schedule.interval": 0.01},
            {},
            {},
            "4,000 nodes for this schedule.interval",
        ),
        ({"schedule.after_shock": "none"}, {}, {"softness": 2}, "softness must be from 0 to 1"),
        ({"schedule.after_shock": "none"}, {}, {"period": 1e-4}, "more than 100,000 periods"),
        ({"schedule.after_shock": "none"}, {}, {"paths": 3}, "paths must be a whole number"),
    ],
)
def test_what_it_cannot_cover_is_refused_by_name(weld, good, changes, policy, options, message):
    with pytest.raises(ji.InputError, match=message):
        ji.forecast(weld.replace(changes), good.replace(**policy), KEYS[0], **options)


@pytest.mark.slow
def test_the_reference_disk(components, shared):
    entry = components["rare"]["disk"]
    policy = ji.Policy(entry["policy"]["times"], repair=entry["policy"]["repair"])
    mean, error = averaged(ji.load_model(shared / "cases/disk.toml"), policy)
    assert error.failure_probability < 0.05 * entry["failure_probability"]
    assert mean.failure_probability == pytest.approx(
        entry["failure_probability"], abs=4 * error.failure_probability
    )
    assert mean.annual_failure_probability.sum() == pytest.approx(
        mean.failure_probability, rel=1e-3
    )


def test_a_hazard_in_float64():
    model = toy({"hazard": {"base": 0.01, "ageing": 0.002, "per_size": 0.03}, "costs.profit": 0.5})
    with jax.enable_x64(True):
        found = ji.forecast(model, ji.Policy([0, 10], stop=[0.5, 0.5]), KEYS[0], 64)
    failures = np.diff(0.04 * np.arange(7) + 0.001 * np.arange(7) ** 2)
    assert found.cost.dtype == np.float64
    assert float(found.cost) == pytest.approx(failures.sum() - 0.5 * 6)
    assert float(found.failure_probability) == pytest.approx(-np.expm1(-failures.sum()))
    np.testing.assert_allclose(
        found.annual_failure_probability, [*-np.expm1(-failures), 0, 0, 0, 0], rtol=1e-4, atol=1e-12
    )


@pytest.mark.slow
def test_waits_with_no_step_get_the_nodes_that_they_need():
    model = ji.example("corrosion").replace({"schedule.step": None, "horizon": 10})

    def inspections(wait, **options):
        policy = ji.Policy([0, 10], wait={"ages": [0], "scores": [0], "values": [[wait]]})
        return ji.forecast(model, policy, KEYS[0], 32, **options).inspections.sum()

    assert inspections(10 / 300) == pytest.approx(299, abs=1)
    with pytest.raises(ji.InputError, match=r"300 nodes for this policy's shortest wait\. Give"):
        inspections(10 / 300, nodes=240)
    with pytest.raises(ji.InputError, match=r"1,000 nodes.*use `evaluate`"):
        inspections(0.01)
