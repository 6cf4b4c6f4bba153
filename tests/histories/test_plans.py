"""Policies, plans and fleets from a history. One shape of model keeps the kernels few."""

import csv
import json
import re

import pytest
from matplotlib import pyplot

import jaxinspect as ji
from jaxinspect.execution import complete
from jaxinspect.scoring._evaluation import evaluation_of
from jaxinspect.scoring._score import score

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("quick")]
QUICK = {"samples": 4096, "lives": 8000}
FOUND = {"time": [6, 12, 18], "found": ["no", "no", "yes"]}
CLEAN = {"time": [6, 12, 18], "found": ["no"] * 3}


@pytest.fixture(scope="module")
def fatigue():
    return ji.example("fatigue")


def test_a_policy_gives_its_action_and_date_for_the_whole_history(fatigue):
    wait = {"ages": [0], "scores": [0, 1], "values": [[8, 2]]}
    policy = ji.Policy([0, 50], repair=[1.4, 1.4], memory=0.5, wait=wait)

    def verdict(found, **more):
        table = {"time": [6, 12, 18], "found": found} | more
        result = ji.assess(fatigue, table, policy=policy)
        return result.action, result.next_inspection, result.to_dict()["score"]

    assert verdict([0, 1, 0]) == ("continue", 23, 0.5)
    assert verdict([0, 1, 1]) == ("repair", 26, 1.5)
    assert verdict([0, 1, 1], action=["", "repair", ""]) == ("continue", 20, 1)
    assert verdict([0, 1, 1], action=["", "", "repair"]) == ("continue", 26, 0)


@pytest.mark.usefixtures("one_posterior")
@pytest.mark.parametrize(("critical", "most"), [(30.0, 1), (300.0, 1e-4)])
def test_lives_from_the_posterior_fail_as_the_assessment_says(fatigue, critical, most):
    model = fatigue.replace({"failure.critical_size": critical})
    result = ji.assess(model, FOUND) if most == 1 else ji.assess(model.replace(horizon=22), CLEAN)
    model, never = result.model, ji.Policy([0, result.model.horizon])
    (tally,) = complete(score([(model, never)], 50_000, 0, initial_state=result._initial_state))
    lives = evaluation_of(model, tally)
    error = lives.stderr.failure_probability
    assert lives.mean.failure_probability == pytest.approx(
        result.failure_probability, abs=5 * error
    )
    assert 0 < 20 * error < result.failure_probability < most
    assert lives.mean.large_inspections == pytest.approx(5 if most == 1 else 0)


def test_a_plan_starts_from_what_was_found(fatigue):
    found, clean = (ji.optimize(fatigue, history=each, **QUICK) for each in (FOUND, CLEAN))
    assert found.evaluation.mean.repairs >= 1 > clean.evaluation.mean.repairs
    assert found.evaluation.mean.large_inspections == pytest.approx(5)
    with pytest.raises(ji.InputError, match="another model"):
        ji.optimize(fatigue.replace(horizon=40), history=found.assessment)
    with pytest.raises(ji.InputError, match="no life is left"):
        ji.optimize(fatigue, history={"time": [50], "found": [0]})


def test_a_fleet_is_a_work_list_that_resumes(fatigue, tmp_path):
    names = ["late", "<b>early", "cracked", "bad"]
    table = {"name": names, "entered": ["2004-01-01", "2000-01-01", "2004-01-01", "2004-01-01"]}
    history = {"component": [name for name in names for _ in range(3)]}
    history |= {"time": [6, 12, 18] * 3 + [6, 12, 60], "found": [0] * 8 + [1] + [0] * 3}

    def run():
        with pytest.warns(UserWarning, match="row 12, column 'time'"):
            return ji.fleet(fatigue, table, tmp_path, history=history, lives=4000)

    result = run()
    assert [(row.name, row.action, row.next_date) for row in result.rows] == [
        ("cracked", "repair", "2028-01-01"),
        ("<b>early", "continue", "2024-01-01"),
        ("late", "continue", "2028-01-01"),
        ("bad", "", ""),
    ]
    alone, late = ji.optimize(fatigue, history=CLEAN, lives=4000), result.rows[2]
    assert ji.load_policy(tmp_path / late.policy_file) == alone.policy
    assert late.risk_until_then == pytest.approx(alone.assessment.periods[5].cumulative)
    assert result.rows[0].risk_until_then < late.risk_until_then
    with result.summary.open(encoding="utf-8-sig") as file:
        assert next(csv.DictReader(file))["action"] == "repair"
    assert (run().reused, run().rows) == (3, result.rows)

    ji.save_fleet_report(result, tmp_path / "fleet.html")
    page = (tmp_path / "fleet.html").read_text("utf-8")
    assert "&lt;b&gt;early" in page and "<b>early" not in page
    # Each has five inspections left.
    assert re.search(r"in all</td><td>15</td>", page)

    history["found"][0] = 1
    with pytest.warns(UserWarning, match="inputs of 1 of"):
        assert run().reused == 2


def test_an_unknown_component_stops_a_fleet(fatigue, tmp_path):
    history = {"component": ["north", "nort"], "time": [6, 6], "found": [0, 0]}
    with pytest.raises(ji.InputError, match=r"row 2, column 'component': 'nort' is not in the"):
        ji.fleet(fatigue, {"name": ["North"]}, tmp_path / "out", history=history)
    assert not (tmp_path / "out").exists()


def test_the_plot_shows_findings_band_and_critical_size(wall):
    ax = ji.plots.assessment(ji.assess(wall(), {"time": [2, 4], "size": [0.7, 1.3]}))
    lines = {line.get_label(): line for line in ax.lines}
    assert lines["measured"].get_xydata().tolist() == [[2, 0.7], [4, 1.3]]
    assert lines["critical size"].get_ydata()[0] == pytest.approx(8)
    assert lines["if nothing is done"].get_xydata()[-1] == pytest.approx([20, 6.5], rel=0.01)
    pyplot.close("all")


def test_the_commands_json_has_standard_errors(run, save, tmp_path):
    run("init", tmp_path / "detail.toml", "--example", "fatigue")
    done = run("assess", tmp_path / "detail.toml", save("time,found\n6,no\n"), "--json")
    assert {"largest_size", "failure_probability"} <= set(json.loads(done.out)["stderr"])
