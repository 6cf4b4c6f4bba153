"""A table of steps: its file, what it refuses, and what it comes to in the simulator."""

import json
from pathlib import Path

import jax
import numpy as np
import pytest
from toys import assert_mean, drawn, failing, lives, step, toy

import jaxinspect as ji

SAMPLE = Path(__file__).parents[1] / "project/formats/4/steps.json"
TABLE = {"first": 0, "steps": [step(3, [0.5], "cr", [1, None]), step(6)]}
MEASURES = ("cost", "failure_probability", "large_inspections", "repairs")


def first_step(**keys):
    return {"steps": [TABLE["steps"][0] | keys, step(6)]}


def test_format_4_of_tables_opens_whole_and_is_written_alike(tmp_path):
    table = ji.load_policy(SAMPLE)
    assert (table.first, table.now, table.start, table.walls.critical_size) == (
        0,
        "continue",
        4.5,
        5,
    )
    assert table.steps[0].device == "small"
    assert table.steps[1][1:4] == ((1.5, 3.25), ("continue", "repair", "stop"), (2, 2, None))
    ji.save_policy(table, tmp_path / "table.json")
    assert (tmp_path / "table.json").read_text() == SAMPLE.read_text()


@pytest.mark.parametrize(
    "plan",
    [
        ji.Steps(None, []),
        ji.Steps(0, [step(1 / 3, [0.1 + 0.2], "cr")]),
        {"a": ji.Steps(**TABLE), "b": ji.Policy([0, 10], repair=[1, 2])},
    ],
)
def test_a_saved_table_comes_back_the_same(plan, tmp_path):
    ji.save_policy(plan, tmp_path / "plan.json")
    assert ji.load_policy(tmp_path / "plan.json") == plan


def test_a_band_holds_its_upper_limit_and_a_failure_its_own_time():
    table = ji.load_policy(SAMPLE)
    assert [table.steps[1].band(each) for each in (0, 1.5, 1.5001, 3.25, 9)] == [0, 0, 1, 1, 2]
    assert [table.after_failure.step_after(each) for each in (6, 6.1, 12, 13)] == [0, 2, 2, None]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format": 5}, "format"),
        ({"frist": 0}, "frist is not a known key"),
        ({"first": 2}, "first must be"),
        ({"first": 0.5}, "first must be"),
        ({"steps": []}, "first names a step, but steps is empty"),
        ({"steps": "none"}, "steps must be a list"),
        ({"steps": [step(1)] * 10_001}, "the limit is 10,000"),
        ({"steps": [3]}, r"steps\[0\] must have the keys time"),
        ({"steps": [{"time": 3}]}, r"steps\[0\].limits is missing"),
        (first_step(when=3), r"steps\[0\].when is not a known key"),
        (first_step(time=-1), r"steps\[0\].time must"),
        (first_step(limits=0.5), r"steps\[0\].limits must be a list"),
        (first_step(limits=["a"]), r"steps\[0\].limits"),
        (first_step(limits=[2, 2]), "limits must rise"),
        (first_step(limits=list(range(256))), "the limit is 255"),
        (first_step(actions=["repair"]), "actions must hold 2 entries"),
        (first_step(actions=["continue", "weld"]), r"actions\[1\]"),
        (first_step(next=[1]), "next must hold 2 entries"),
        (first_step(next=[1, 2]), r"next\[1\] must be"),
        (first_step(next=[0, 1]), r"next\[0\] is step 0, at 3, which is not later"),
        (first_step(time=6), "which is not later"),
        (first_step(actions=["stop", "stop"]), r"next\[0\] names a step, but its band stops"),
        (first_step(device="drone"), r"steps\[0\].device"),
        (first_step(device="small"), "a small inspection can only continue"),
        ({"after_failure": [1]}, "after_failure must have the keys by, next"),
        ({"after_failure": {"by": [2, 1], "next": [0, 0]}}, "after_failure.by must rise"),
        ({"after_failure": {"by": [2], "next": []}}, "after_failure.next must hold 1"),
        ({"after_failure": {"by": [4], "next": [0]}}, "before the failures that it follows"),
        ({"now": "wait"}, "now must be"),
        ({"now": "stop"}, "no inspection can follow"),
        ({"start": -1}, "start must"),
        ({"walls": []}, "walls must list the locations"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(changes, message, save):
    with pytest.raises(ji.InputError, match=f"plan.json: .*{message}"):
        ji.load_policy(save(json.dumps(TABLE | changes), "plan.json"))


@pytest.mark.parametrize(
    ("keys", "changes", "message"),
    [
        ({"horizon": 6}, {}, r"steps\[1\].time is 6, which is not before the model's horizon"),
        ({}, first_step(device="small", actions=["continue"] * 2), "uses the small device"),
        ({}, {"start": 2}, "starts at 2, from the findings up to then"),
        ({}, {"walls": json.loads(SAMPLE.read_text())["walls"]}, "not the walls here"),
        (
            {"shocks": {"rate": 1, "mean_growth": 1}, "schedule.after_shock": "large"},
            {},
            "no rule for an inspection at a shock",
        ),
    ],
)
def test_a_table_that_the_model_cannot_follow_is_refused(keys, changes, message):
    with pytest.raises(ji.InputError, match=message):
        ji.evaluate(toy(keys, hazard={}), ji.Steps(**TABLE | changes))


@pytest.mark.parametrize(
    "call",
    [
        ji.gradient,
        lambda model, table: ji.expected_cost(model, table, jax.random.key(0)),
        lambda model, table: ji.gradient(model, table, method="smoothed"),
    ],
)
def test_what_needs_thresholds_says_what_to_call(call, weld):
    model = weld.replace({"schedule.after_shock": "none"})
    with pytest.raises(ji.InputError, match=r"needs a Policy of thresholds.*`evaluate`"):
        call(model, ji.Steps(**TABLE))


def test_a_table_comes_to_what_is_worked_out_by_hand():
    """Each new defect has size 1 and a rate r that is uniform up to 2, and fails at size 7."""
    model = failing(
        {"law": "linear", "rate": drawn("uniform", low=0, high=2)},
        7,
        "replace",
        {
            "horizon": 6,
            "inspection.small": {"sizing_error": 0},
            "schedule.regular": "small",
            "costs": {"failure": 100, "large_inspection": 3, "small_inspection": 1, "repair": 10},
        },
    )
    table = ji.Steps(
        first=0,
        steps=[
            step(4, [3], "cc", [None, 1], "small"),
            step(4, [5], "cr"),
            step(5, [], "s"),
        ],
        after_failure={"by": [3.5], "next": [2]},
    )
    found = lives(model, table, blocks=2)
    # With r over 1.5 it fails before 4, and with r over 12/7 by 3.5, which leads to the last step.
    # With r from 1 to 1.5 it is repaired, and from 0.5 to 1 only looked at. None fails twice.
    early = (2 - 12 / 7) / 2
    assert_mean(found.small_inspections, 0.75)
    assert_mean(found.large_inspections, 0.5 + early)
    assert_mean(found.repairs, 0.25)
    assert_mean(found.life, 6 - early)
    assert_mean(found.cost, 0.75 + 3 * (0.5 + early) + 10 * 0.25 + 100 * 0.25)


@pytest.mark.parametrize(
    "name", ["fatigue", "corrosion", "turnaround", "plant_capped", "redundant"]
)
def test_the_reference_figures_are_reproduced(name, shared, save):
    case = json.loads((shared / "cases/steps.json").read_text())[name]
    model = ji.load_model(shared / "cases" / case["model"])
    found = ji.evaluate(model, ji.load_policy(save(json.dumps(case["plan"]), "plan.json")))
    for key in MEASURES:
        error = np.hypot(found.stderr[key], case["stderr"][key])
        assert found.mean[key] == pytest.approx(case["mean"][key], abs=4 * error), key
    assert found.stderr.cost < 0.03 * found.mean.cost
    if cap := case.get("annual_cap"):
        errors = np.array(found.annual_failure_probability_stderr)
        assert (found.annual_failure_probability - 4 * errors < cap).all()
