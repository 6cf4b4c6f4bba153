"""Every verb sees each location's own starting wall, minimum and renewals."""

import jax
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import jaxinspect as ji

HEADERS = "time", "CML", "thickness", "nominal", "t_min", "action"
RULE = ji.Policy([0, 40], repair=[3, 3])


def table(*rows):
    return dict(zip(HEADERS, zip(*((*row, "")[:6] for row in rows), strict=True), strict=True))


@pytest.fixture
def pipe():
    return ji.load_model("pipe.toml")


@pytest.mark.parametrize(
    ("command", "least"),
    [
        ("pipe.toml above_nominal.csv", 0.999),
        # Two readings five years apart leave the rate in doubt; see the quadrature below.
        ("pipe.toml above_nominal_2.csv", 0.85),
        ("pipe_system.toml under_minimum.csv", 0.999),
        ("pipe.toml repair_one.csv", 0.999),
        ("pipe_detection.toml replaced_one.csv", 0.999),
        ("pipe_detection.toml above_nominal.csv", 0.999),
        ("pipe.toml rerated.csv --at 20", 0.999),
    ],
)
def test_a_doomed_pipe_is_called_doomed(answer, command, least):
    assert answer(f"assess {command}")["failure_probability"] > least


def sound_until(end, readings, nominal, minimum, baseline):
    """One location's chance of staying over its minimum, by quadrature."""
    variance = np.log1p(0.25)
    rate, cells = np.linspace(1e-4, 0.6, 3000)[:, None], np.linspace(-3, 6, 1801)
    start = nominal + (cells[1:] + cells[:-1]) / 2
    prior = np.diff(stats.norm.cdf(cells, 0, 0.25 * nominal))
    if not baseline:
        start, prior = np.r_[nominal, start[600:]], np.r_[0.5, prior[600:]]
    weight = prior * stats.lognorm(np.sqrt(variance), scale=0.1 * np.exp(-variance / 2)).pdf(rate)
    for time, wall in readings:
        weight = weight * stats.norm.pdf(wall, start - rate * time, 0.1)
    return (weight * (start - rate * end > minimum)).sum() / weight.sum()


@pytest.mark.parametrize(
    "readings",
    [
        [(5, 10.75), (10, 10.0)],
        [(0, 11.0), (10, 10.0)],
        [(0, 9.2), (10, 8.7)],
        [(8, 10.9)],
        [(12, 9.6), (20, 8.8)],
    ],
    ids=["thick", "thick baseline", "thin baseline", "one reading", "thick, and now under nominal"],
)
def test_the_starting_wall_against_quadrature(pipe, readings):
    rows = table(*((time, "a", wall, 10, 7) for time, wall in readings))
    found = ji.assess(pipe.replace({"defects.count": None}), rows)
    true = 1 - sound_until(40, readings, 10, 7, readings[0][0] == 0)
    assert abs(found.failure_probability - true) < 4 * found.stderr["failure_probability"] + 2e-3
    assert 0.01 < true < 0.99 and not found.under_review


def test_rates_and_dates_count_from_the_wall_that_it_had(answer):
    for name, start, end in (("above_nominal", 11, 26.67), ("above_nominal_2", 11.5, 30)):
        found = answer(f"assess pipe.toml {name}.csv --target 0.001")
        elbow = found["locations"]["elbow"]
        assert (elbow["initial"], elbow["long_term_rate"]) == pytest.approx((start, 0.15))
        assert 10 + elbow["remaining_life"] == pytest.approx(end, abs=0.01)
        assert found["largest_size"] == pytest.approx(1.5, abs=0.07)
        assert found["target_date"] < end - 4


def test_the_plot_starts_from_no_loss_and_shows_what_the_wall_may_lose(pipe, quick):
    rows = table((10, "a", 10.1, 10, 7), (15, "a", 9.5, 10, 7), (20, "a", 8.9, 10, 7))
    lining = {"distribution": "weibull", "shape": 2.5, "scale": 9}
    for delay, initial in ((None, 11.3), (lining, 10.1)):
        found = ji.assess(pipe.replace({"defects.count": None, "growth.delay": delay}), rows)
        assert found.locations["a"].initial == pytest.approx(initial)
        lines = {
            line.get_label(): line.get_ydata()
            for line in ji.plots.assessment(found, Figure().subplots()).lines
        }
        assert lines["largest defect, median"][0] < 0.2
        assert lines["critical size"][0] == pytest.approx(initial - 7)


def test_a_rule_sees_a_thick_walls_margin_and_the_simulator_agrees(pipe):
    rows = table((0, "a", 12, 10, 7), (10, "a", 10.5, 10, 7))
    model, exact = pipe.replace({"defects.count": None}), {"inspection.large.sizing_error": 0.005}
    # It is 2 mm under nominal in year 26.7, so the survey of year 30 repairs it in time.
    found = ji.evaluate(model.replace(exact), ji.Policy([0, 40], repair=[2, 2]), history=rows)
    curves = ji.forecast(
        model.replace(exact), ji.Policy([0, 40], repair=[2, 2]), jax.random.key(0), history=rows
    )
    assert found.mean.repairs == pytest.approx(1, abs=0.02)
    assert float(curves.dates[curves.repairs.argmax()]) == pytest.approx(30, abs=0.01)
    assert found.mean.failure_probability < 0.02


def test_a_slip_in_a_name_makes_no_further_location(pipe, quick):
    model = pipe.replace({"defects.count": None})
    with pytest.raises(ji.InputError, match=r"row 2.*'tee\.' is all but 'tee'"):
        ji.assess(model, table((5, "tee", 9.5, 10, 7), (10, "tee.", 9, 10, 7)))
    both = table((5, "+12", 9.5, 10, 7), (5, "-12", 9.4, 10, 7))
    assert set(ji.assess(model, both).locations) == {"+12", "-12"}


def test_a_plan_for_unequal_walls_is_not_scored_on_the_models_own(pipe):
    places = [("header", 10, 10 - pipe.failure.critical_size), ("drain", 5, 4)]
    walls = [dict(zip(("name", "nominal", "minimum"), each, strict=True)) for each in places]
    policy, key = ji.Policy([0, 40], repair=[2, 2], walls={"locations": walls}), jax.random.key(0)
    for verb, more in ((ji.evaluate, ()), (ji.forecast, [key]), (ji.expected_cost, [key])):
        with pytest.raises(ji.InputError, match="not the walls here"):
            verb(pipe, policy, *more)


def test_a_wall_under_its_minimum_is_repaired_and_no_target_holds(answer, run):
    flags = "--max-annual-failure-probability 1e-4 --target 0.5"
    found = answer(f"assess pipe.toml under_minimum.csv {flags} --policy rule.json")
    assert (found["action"], found["next_inspection"]) == ("repair", 25)
    whole = answer(f"assess pipe_system.toml under_minimum.csv {flags}")
    for each in (found, whole):
        assert (each["target_date"], each["annual_target_date"]) == (None, None)
        assert each["already_failed"] > 0.999
    lines = run("assess", "pipe_system.toml", "under_minimum.csv").out.splitlines()
    assert lines[1].strip() == "1: elbow is under its minimum: 8 against 8.5 mm."


def test_a_survey_may_take_days(pipe, answer):
    assert answer("assess pipe.toml two_days.csv --policy rule.json")["action"] == "repair"
    # The second look at the elbow is no short-term rate, and the thinner reading stands.
    rows = [(10, "a", 9, 10, 5), (20, "a", 8, 10, 5), (20.01, "b", 9, 10, 5)]
    found = ji.assess(pipe, table(*rows, (20.02, "a", 8.1, 10, 5)))
    assert found.locations["a"].short_term_rate == pytest.approx(0.1, rel=0.01)
    assert {row.time for row in found.findings} == {10, 20.02}


def test_cracks_found_on_two_days_were_not_missed_on_the_other(crack):
    model = crack.replace({"defects.count": [0, 0, 1], "units.time": "years"})
    rows = {"time": [10, 10], "defect": ["a", "b"], "found": [1, 1]}
    apart = ji.assess(model, rows | {"time": [9.99, 10]})
    assert apart.to_dict() == ji.assess(model, rows).to_dict()


def test_the_repair_of_one_crack_leaves_another(crack):
    model = crack.replace({"defects.count": [0, 0.5, 0.5]})
    rows = {"time": [10, 10], "defect": ["a", "b"], "found": [1, 1]}
    one = ji.assess(model, rows | {"action": ["repair", ""]})
    both = ji.assess(model, rows | {"action": ["repair", "repair"]})
    assert (one.replacements, both.repairs) == (((10, "a"),), (10,))
    assert one.largest_size > 3 and both.largest_size == pytest.approx(1)


def test_a_location_that_the_last_survey_left_out_still_counts(pipe):
    rows = (10, "a", 8, 10, 5), (10, "b", 9.5, 10, 5), (20, "b", 9, 10, 5)
    decision = ji.decide(pipe, RULE, history=table(*rows))
    assert (decision.action, decision.reading) == ("repair", pytest.approx(4))


def test_the_records_say_how_many_locations_there_are(pipe):
    rows = table(*((10, name, 9, 10, 5) for name in "abc"))
    written = ji.assess(pipe.replace({"defects.count": [0, 0, 0, 1]}), rows)
    for model in (pipe, pipe.replace({"defects.count": None})):
        assert ji.assess(model, rows).to_dict() == written.to_dict()
    more = ji.assess(pipe.replace({"defects.count": [0] * 5 + [1]}), rows)
    assert "adds 2 that nobody has measured" in str(more).splitlines()[2]
    assert "nobody" not in str(written) and more.failure_probability > written.failure_probability


def test_a_plan_keeps_its_walls_and_is_refused_under_others(pipe):
    past = ji.assess(pipe, "drain.csv")
    ji.save_policy(past._history.stamped(ji.Policy([0, 40], repair=[4, 4])), "plan.json")
    plan = ji.load_policy("plan.json")
    decision = ji.decide(pipe, plan, 22, sizes=[2.2, 2.3])
    assert (decision.action, decision.next_inspection) == ("repair", 27)
    with pytest.raises(ji.InputError, match="in this order: elbow, drain; but it holds 1"):
        ji.decide(pipe, plan, 22, sizes=[2.2])
    # With the elbow's minimum raised, the plan still repairs at 1 mm from any minimum.
    raised = table((17, "elbow", 8.3, 10, 7.5), (17, "drain", 4.2, 5, 2.8))
    assert ji.assess(pipe, raised, policy=plan).action == "repair"
    with pytest.raises(ji.InputError, match="plan again"):
        ji.evaluate(pipe, plan, history=raised)


def test_decide_names_the_repair(pipe, crack):
    minor = {"minor_repairs": [{"name": "sleeve", "up_to": 3.5, "cost": 20}]}
    model = pipe.replace(minor)
    kinds = [ji.decide(model, RULE, 20, sizes=[size, 1]).repair for size in (2, 3.2, 4)]
    assert kinds == [None, "sleeve", "full"]
    assert str(ji.decide(model, RULE, 20, sizes=[3.2, 1])).startswith("Repair: sleeve.")
    # The drain passes the limit by its shortfall, and its own loss is small.
    assert ji.decide(model, RULE, history="drain.csv").repair == "sleeve"
    blind = ji.decide(crack.replace(minor), ji.Policy([0, 20], repair=[0.5] * 2), 10, finds=1)
    assert blind.repair is None and "sleeve up to 3.5" in str(blind)


@pytest.mark.slow
def test_a_saved_plan_repairs_the_drain(answer):
    answer("optimize pipe.toml --history drain.csv --knots 1 --out plan.json --no-baselines")
    for found in (
        answer("decide pipe.toml plan.json --time 22 --sizes 2.2 2.3"),
        answer("decide pipe.toml plan.json --history drain.csv --time 22 --sizes 2.2 2.3"),
        answer("decide pipe.toml plan.json --history drain_later.csv"),
        answer("assess pipe.toml drain_later.csv --policy plan.json"),
    ):
        assert (found["action"], found["next_inspection"]) == ("repair", 27)


@pytest.mark.slow
def test_every_study_agrees_with_evaluate(pipe, answer, quick):
    # The model's own critical size is far from what the records allow, and it has one location.
    model = pipe.replace({"failure.critical_size": 9.0, "defects.count": None})
    rule, given = ji.Policy([0, 40], repair=[4, 4]), {"history": "drain.csv", "lives": 50_000}
    own = ji.evaluate(model, rule, **given)
    study = ji.ranges(model, rule, {"growth.rate.sd": (0.05, 0.0501)}, replan=False, **given)
    best = ji.intervals(model, [5], knots=1, **given).best
    pairs = [(row.evaluation, own) for row in study.rows]
    slopes = ji.sensitivity(model, rule, **given | {"lives": 20_000})
    assert not any(row.cost for row in slopes.rows if row.key == "failure.critical_size")
    pairs += [(slopes.evaluation, own)]
    pairs += [(ji.compare(model, rule, RULE, **given).first, own)]
    pairs += [(best.evaluation, ji.evaluate(model, best.policy, **given))]
    whole = ji.evaluate(ji.System(model, {"name": ["x"]}), {"x": rule}, history=drain_of("x"))
    for found, true in [*pairs, (whole, own)]:
        for key in ("cost", "failure_probability"):
            error = np.hypot(found.stderr[key], true.stderr[key])
            assert abs(found.mean[key] - true.mean[key]) < 4 * error < 0.3 * true.mean[key]
    past = ji.assess(model, "drain.csv")
    costs = [ji.forecast(model, rule, jax.random.key(k), history=past).cost for k in range(24)]
    error = np.hypot(np.std(costs, ddof=1) / np.sqrt(len(costs)), own.stderr.cost)
    assert abs(np.mean(costs) - own.mean.cost) < 4 * error < 0.1 * own.mean.cost
    compared = answer("compare pipe.toml rule.json never.json --history drain.csv --lives 5000")
    assert compared["second"]["mean"]["failure_probability"] > 0.9


def drain_of(name):
    rows = np.genfromtxt("drain.csv", delimiter=",", names=True, dtype=None, encoding="utf-8")
    return {key: rows[key].tolist() for key in rows.dtype.names} | {"component": [name] * len(rows)}


@pytest.mark.slow
def test_a_systems_plan_and_page_have_the_walls(answer, here):
    answer("optimize pipe_system.toml --history under_minimum.csv --out plan.json --report p.html")
    assert ji.load_policy("plan.json")["1"].walls.critical_size == 1.5
    assert "1: elbow is under its minimum" in (here / "p.html").read_text("utf-8")
