"""Plans from the sweeps, judged by their costs, caps and rules. One pipe keeps the kernels few."""

import csv
import math
import warnings

import numpy as np
import optax
import pytest
from scipy import stats
from toy_tables import PIPE, gauged

import jaxinspect as ji

pytestmark = [
    pytest.mark.slow,
    pytest.mark.usefixtures("quick"),
    pytest.mark.filterwarnings("ignore:The risk and its cost rest on"),
]
LIVES = 20_000
FREE = PIPE.replace({"costs.outage": None}, schedule={"interval": 5, "step": 1})
STOPS = {"schedule.turnarounds": [15, 25]}
# The drain has 4 mm left at its latest rate of 0.4, so its half-life date is 10.
READINGS = gauged((4, 9.5, 9.4, ""), (5, 9.2, 9.0, ""))


def planned(model=FREE, **options):
    return ji.optimize(model, **{"adaptive": True, "lives": LIVES} | options)


def breaks(model, policy, **options):
    return [each.rule for each in ji.evaluate(model, policy, lives=2000, **options).breaks]


def saving(model, policy, over):
    """And its standard error."""
    paired = ji.compare(model, over, policy, lives=800_000, seed=99).difference
    return paired.mean.cost, paired.stderr.cost


def repair_times(table):
    return {step.time for step in table.steps if "repair" in step.actions}


@pytest.fixture(scope="module")
def table():
    return planned()


@pytest.fixture(scope="module")
def plain():
    return planned(adaptive=False)


def test_a_table_beats_the_best_thresholds(table, plain):
    assert isinstance(table.policy, ji.Steps) and isinstance(plain.policy, ji.Policy)
    assert table.converged and table.evaluation == ji.evaluate(FREE, table.policy, lives=LIVES)
    saved, error = saving(FREE, table.policy, plain.policy)
    assert saved > 4 * error


def test_a_higher_reading_never_waits_longer_and_the_highest_is_repaired(table):
    steps = table.policy.steps
    for step in steps:
        dues = [math.inf if place is None else steps[place].time for place in step.next]
        caution = [(act == "repair", -due) for act, due in zip(step.actions, dues, strict=True)]
        assert caution == sorted(caution)
        assert step.actions[step.band(FREE.failure.critical_size)] == "repair"
    assert 2 < max(len(step.actions) for step in steps) <= 16


@pytest.mark.parametrize("adaptive", [False, True])
@pytest.mark.parametrize(
    ("rule", "changes"),
    [
        ("repair_above", {"rules.repair_above": 3}),
        ("repair_above", {"rules.repair_above": 3} | STOPS),
        ("recheck", {"rules.recheck": 3}),
        ("turnarounds", STOPS),
    ],
)
def test_a_plan_keeps_a_rule_that_the_free_plan_breaks(table, rule, changes, adaptive):
    model = FREE.replace(changes)
    assert rule in breaks(model, table.policy)
    plan = planned(model, adaptive=adaptive)
    assert breaks(model, plan.policy) == [] and plan.evaluation.mean.repairs > 0.3


def test_a_table_keeps_the_longest_wait(table):
    model = FREE.replace({"schedule.longest": 5})
    assert "longest" in breaks(model, table.policy)
    assert breaks(model, planned(model).policy) == []


def test_an_outage_is_paid_for_only_where_it_is_worth_its_price():
    waiting, model = planned(FREE.replace(STOPS)), FREE.replace(STOPS | {"costs.outage": 200})
    paying = planned(model)
    assert repair_times(waiting.policy) == {15, 25} < repair_times(paying.policy)
    assert breaks(model, paying.policy) == []
    for other in (waiting, planned()):
        saved, error = saving(model, paying.policy, other.policy)
        assert saved > 4 * error


def test_a_hit_or_miss_table_repairs_only_on_a_find_unless_the_rules_allow_more():
    poor = {"inspection.large": {"detection": {"curve": "exponential", "mean": 12}}}
    model = FREE.replace(poor | {"costs.large_inspection": 20})
    seeing, blind = (planned(model.replace({"rules.blind_repairs": on})) for on in (False, True))
    assert breaks(model, seeing.policy) == [] and breaks(model, blind.policy) == ["blind_repairs"]
    assert blind.evaluation.mean.cost < 0.9 * seeing.evaluation.mean.cost


def test_work_waits_for_a_date_that_the_schedule_lists():
    """The wall is nearly gone, and would be repaired at once on any day that allowed it."""
    dates = [4, 8, 12, 14, 16, 20, 24, 28]
    model = FREE.replace(schedule={"dates": dates})
    past = ji.assess(model, {"time": [8, 12], "size": [3.3, 5.0]}, at=13)
    plan = planned(model, history=past).policy
    assert plan.now == "continue" and plan.steps[plan.first].time == 14
    assert {step.time for step in plan.steps} <= set(dates)
    assert breaks(model, plan, history=past) == []
    assert breaks(model, planned(model, adaptive=False, history=past).policy, history=past) == []


@pytest.mark.parametrize("adaptive", [False, True])
def test_the_half_life_date_binds_unless_it_is_lifted(adaptive):
    model = FREE.replace({"schedule.interval": 12, "costs.large_inspection": 40})
    past = ji.assess(model, READINGS)
    bound, lifted = (
        planned(model, adaptive=adaptive, history=past, half_life_binds=each).policy
        for each in (True, False)
    )
    assert breaks(model, bound, history=past) == []
    assert breaks(model, lifted, history=past) == ["half_life"]


ON_LIVES = {"optimizer": optax.adam(0.05), "adaptive": False, "samples": 8192}


def test_a_search_on_lives_moves_its_calendar_to_keep_a_rule():
    model = FREE.replace({"schedule.interval": 12})
    past = ji.assess(model, READINGS)
    assert breaks(model, planned(model, history=past, **ON_LIVES).policy, history=past) == []
    free = planned(model, **ON_LIVES).policy
    model = model.replace({"rules.recheck": 3})
    assert breaks(model, free) == ["recheck"]
    assert breaks(model, planned(model, **ON_LIVES).policy) == []


def test_a_search_on_lives_that_chooses_its_dates_stops_at_a_rule_that_it_cannot_keep():
    model = FREE.replace({"schedule.interval": 12, "costs.large_inspection": 400} | STOPS)
    with pytest.raises(ji.InputError, match=r"set schedule\.longest = 3"):
        planned(model.replace({"rules.recheck": 3}), **ON_LIVES)
    with pytest.raises(ji.InputError, match=r"half-life date.*--no-half-life-binds"):
        planned(model, history=ji.assess(model, READINGS), **ON_LIVES)


@pytest.mark.parametrize("adaptive", [False, True])
@pytest.mark.parametrize(
    "options",
    [{}, {"max_failure_probability": 1e-3}, {"history": READINGS}],
    ids=["free", "capped", "history"],
)
def test_the_seed_only_draws_the_lives_that_score_a_plan(options, adaptive):
    one, other = (planned(seed=seed, adaptive=adaptive, **options) for seed in (0, 31))
    assert one.policy == other.policy and one.evaluation != other.evaluation


@pytest.mark.parametrize(
    ("option", "figure"),
    [
        ("max_failure_probability", "failure_probability"),
        ("max_annual_failure_probability", "annual_failure_probability"),
    ],
)
def test_a_table_meets_its_cap_with_little_to_spare(option, figure):
    model = FREE.replace({"costs.failure": 200})

    def risk(plan):
        fresh = ji.evaluate(model, plan.policy, lives=400_000, seed=9)
        return np.max(getattr(fresh, figure, None) or fresh.mean[figure])

    cap = risk(planned(model)) / 4
    assert 0.7 * cap < risk(planned(model, lives=200_000, **{option: cap})) <= cap


def test_a_hurried_search_is_no_dearer_than_its_start(table):
    hurried, started = (planned(samples=8192, start=each) for each in (None, table.policy))
    assert not hurried.converged and hurried.samples < table.samples
    saved, error = saving(FREE, started.policy, table.policy)
    assert saved >= -2 * error


LATE = """
horizon = 30
units = { time = "years", size = "mm" }
defects = { count = [0, 1], size = 0 }
growth = { law = "linear", rate = { distribution = "lognormal", mean = 0.25, sd = 0.12 } }
failure = { critical_size = 6, then = "replace" }
inspection = { reading = "largest", large = { sizing_error = 0.3 } }
schedule = { dates = [12, 14, 16, 20, 24, 28] }
costs = { failure = 3000, large_inspection = 4, repair = 100 }
"""


def test_a_cap_that_no_table_can_meet_gives_the_lowest_risk_and_saves_nothing(run, save):
    """Rates over 0.5 fail before the first date on the list."""
    path, spread = save(LATE, "pipe.toml"), math.log(1 + 0.48**2) ** 0.5
    early = stats.norm.sf(math.log(0.5 / 0.25) / spread + spread / 2)
    with pytest.raises(ji.CapError, match="The lowest found is") as caught:
        planned(ji.load_model(path), max_failure_probability=1e-3)
    lowest = caught.value.evaluation
    error = 4 * lowest.stderr.failure_probability
    assert lowest.mean.failure_probability == pytest.approx(early, abs=error)
    options = "--adaptive", "--max-failure-probability", 1e-3, "--lives", LIVES
    done = run("optimize", path, *options, "--out", path.with_name("plan.json"))
    assert done.code != 0 and "The lowest found is" in done.err
    assert not path.with_name("plan.json").exists()


def test_thresholds_take_knots(plain):
    flat, bent = (planned(adaptive=False, knots=each).policy for each in (1, 7))
    assert np.ptp(flat.repair) == 0 and bent.times == tuple(range(0, 31, 5))
    for better, worse in ((plain.policy, flat), (bent, plain.policy)):
        saved, error = saving(FREE, better, worse)
        assert saved > 4 * error


def test_thresholds_keep_their_bounds(plain):
    bounded = planned(adaptive=False, bounds=(2.5, 3.5)).policy
    assert max(plain.policy.repair) > 3.5 >= max(bounded.repair) >= min(bounded.repair) >= 2.5
    clipped = plain.policy.replace(repair=np.clip(plain.policy.repair, 2.5, 3.5))
    saved, error = saving(FREE, bounded, clipped)
    assert saved >= -2 * error - 0.002 * plain.evaluation.mean.cost


def test_thresholds_take_their_knots_from_a_start_and_improve_on_it(plain):
    start = ji.Policy([0, 12, 30], repair=[1, 1, 1])
    found = planned(adaptive=False, start=start).policy
    saved, error = saving(FREE, found, plain.policy)
    assert found.times == start.times
    assert saved >= -2 * error - 0.005 * plain.evaluation.mean.cost, (found, plain.policy)


def test_a_users_optimiser_makes_the_steps():
    start = ji.Policy([0, 30], repair=[1, 1])
    still, moved = (
        planned(adaptive=False, start=start, optimizer=each, samples=20_000).policy
        for each in (optax.set_to_zero(), optax.adam(0.1))
    )
    saved, error = saving(FREE, moved, start)
    assert still == start and saved > 4 * error


def circuit(shared, name, changes):
    """The model and the assessment of one circuit of the refinery."""
    folder = shared / "cases/refinery"
    with (folder / "ut2027.csv").open(encoding="utf-8-sig") as file:
        rows = [row for row in csv.DictReader(file) if row["Circuit ID"].startswith(name)]
    columns = [key for key in rows[0] if key not in ("Circuit ID", "Component Type", "Inspector")]
    model = ji.load_model(folder / "nht03.toml").replace(changes)
    with warnings.catch_warnings(action="ignore"):
        table = {key: [row[key] for row in rows] for key in columns}
        return model, ji.assess(model, table, entered="2008-04-15")


def test_a_circuit_that_can_last_waits_for_its_turnaround(shared):
    """Shutting down three months early costs 1,606, and waiting costs 687."""
    model, past = circuit(shared, "NHT-03", {})
    plan = ji.optimize(model, adaptive=True, history=past, max_annual_failure_probability=1e-3)
    table, found = plan.policy, plan.evaluation
    assert table.now == "continue" and min(repair_times(table)) == pytest.approx(20, abs=0.01)
    assert found.mean.cost < 687 * 1.015 + 4 * found.stderr.cost
    assert breaks(model, table, history=past) == []


def test_a_circuit_whose_wall_jumped_is_due_by_its_half_life_date(shared):
    own = {"costs.failure": 5000, "costs.repair": 160, "defects.count": [0, 0, 0, 0, 0, 1]}
    model, past = circuit(shared, "NHT-05", own)
    table = planned(model, history=past).policy
    assert table.steps[table.first].time <= past.half_life_due < past.time + 4


def test_a_start_does_not_let_a_plain_plan_pass_for_meeting_the_cap():
    """With failures free, the cheapest plain plan never repairs, and is far over the cap."""
    model, start = FREE.replace({"costs.failure": 0}), ji.Policy([0, FREE.horizon], repair=[4, 4])
    plan = planned(model, start=start, max_failure_probability=0.01)
    assert plan.evaluation.failure_probability_upper <= 0.01
