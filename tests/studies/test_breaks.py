"""Which rules a policy breaks, for tables of steps and for thresholds."""

import json

import pytest
from toys import drawn, failing, step

import jaxinspect as ji
from jaxinspect.histories import inspect_by, last_found
from jaxinspect.studies import breaks_of

GROWTH = {"law": "linear", "rate": drawn("lognormal", mean=0.3, sd=0.15)}
CURVE = {"curve": "exponential", "mean": 1}
FINDS = {"inspection.large": {"detection": CURVE}}
SIZES = {"inspection.large": {"detection": CURVE, "sizing_error": 0.1}}
STOPS = {"schedule.turnarounds": [4, 8]}
ABOVE = {"rules.repair_above": 3}
SMALL = {"inspection.small": {"sizing_error": 1}, "schedule.regular": "small"}
SMALL |= {"costs.small_inspection": 1}
# At its greater rate of 0.5 the wall has 6 left, so the half-life date is 7.
WALL = {"time": [2, 4], "thickness": [9, 8], "nominal": [10, 10], "t_min": [5, 5]}


def model_of(changes, then="hidden"):
    usual = {"inspection.large.sizing_error": 0.1, "schedule.interval": 2}
    return failing(GROWTH, 9, then, usual).replace(changes)


def broken(model, policy, past=None):
    return {rule: round(time, 6) for rule, time, _ in breaks_of(model, policy, past)}


@pytest.mark.parametrize(
    ("changes", "steps", "expected"),
    [
        ({"schedule.step": 2}, [step(4)], {}),
        ({"schedule.step": 2}, [step(3)], {"dates": 3}),
        ({"schedule.dates": [3, 5]}, [step(3, next=[1]), step(4)], {"dates": 4}),
        ({"schedule.step": 2}, [step(4), step(5)], {}),
        (STOPS, [step(3, [2], "cr")], {"turnarounds": 3}),
        (STOPS, [step(4, [2], "cr")], {}),
        (STOPS | {"costs.outage": 1}, [step(3, [2], "cr")], {}),
        ({}, [step(3, [], "r")], {}),
        (FINDS, [step(3, [], "r")], {"blind_repairs": 3}),
        (FINDS | {"rules.blind_repairs": True}, [step(3, [], "r")], {}),
        (FINDS | {"failure": None}, [step(3, [], "r")], {}),
        (FINDS, [step(3, [-1, 0.5], "rcr")], {}),
        (FINDS | STOPS, [step(3, [0.2, 0.8, 1.5], "crcr")], {}),
        ({"schedule.longest": 5}, [step(5)], {}),
        ({"schedule.longest": 5}, [step(6)], {"longest": 5}),
        ({"schedule.longest": 5}, [step(4)], {"longest": 9}),
        ({"schedule.longest": 5}, [step(4, [2], "cr", [1, None]), step(8)], {"longest": 9}),
        ({"schedule.longest": 5}, [step(4, [2], "cs", [1, None]), step(8)], {}),
        (ABOVE, [step(3, [3], "cr")], {}),
        (ABOVE, [step(3, [3.01], "cr")], {"repair_above": 3}),
        (ABOVE | SMALL, [step(3, device="small")], {}),
        (ABOVE | STOPS, [step(3)], {"repair_above": 4}),
        (ABOVE | STOPS, [step(9)], {}),
        (ABOVE | STOPS, [step(3, next=[1]), step(4, [3], "cr")], {"repair_above": 4}),
        (ABOVE | STOPS | SIZES, [step(3, [3], "cc", [None, 1]), step(4, [], "r")], {}),
        (ABOVE | STOPS | SIZES, [step(3, next=[1]), step(4, [], "r")], {"blind_repairs": 4}),
        (
            ABOVE | STOPS | {"costs.outage": 1},
            [step(3, next=[1]), step(4, [], "r")],
            {"repair_above": 3},
        ),
        ({"rules.recheck": 2}, [step(3, [2], "cr", [None, 1]), step(5)], {}),
        ({"rules.recheck": 2}, [step(3, [2], "cr", [None, 1]), step(6)], {"recheck": 5}),
        ({"rules.recheck": 2}, [step(8, [2], "cr")], {}),
    ],
)
def test_a_table_is_judged_by_the_steps_that_it_can_reach(changes, steps, expected):
    assert broken(model_of(changes), ji.Steps(0, steps)) == expected


@pytest.mark.parametrize(
    ("by", "following", "expected"),
    [([1, 5], [0, 1], {"longest": 6}), ([2, 5], [0, 1], {}), ([2], [0], {"longest": 7})],
)
def test_the_longest_wait_holds_after_any_failure(by, following, expected):
    table = ji.Steps(0, [step(5), step(7)], {"by": by, "next": following})
    assert broken(model_of({"schedule.longest": 5}, "replace"), table) == expected
    assert broken(model_of({"schedule.longest": 5}, "end"), table) == {}


def waits(*values):
    return {"wait": {"ages": [0], "scores": [0, 4], "values": [values]}}


@pytest.mark.parametrize(
    ("changes", "keys", "expected"),
    [
        ({"schedule.step": 3}, {}, {}),
        ({"schedule.step": 3}, {"dates": [3, 4]}, {"dates": 4}),
        ({"schedule.longest": 1.5}, {}, {"longest": 1.5}),
        ({"schedule.longest": 1.5}, waits(5, 5), {}),
        (STOPS, {"repair": [2, 2]}, {}),
        (STOPS, {"outage": [2, 2]}, {"turnarounds": 2}),
        (FINDS, {"repair": [0.5, 0.5]}, {}),
        (FINDS, {"repair": [0.5, -0.5]}, {"blind_repairs": 6}),
        (FINDS, {"repair": [0.5, -0.1]}, {}),
        (ABOVE, {"repair": [2, 4]}, {"repair_above": 6}),
        (ABOVE, {"stop": [3, 3]}, {}),
        (ABOVE | SMALL, {"repair": [4, 4]}, {}),
        (ABOVE | SMALL, {"repair": [4, 4], "escalate": [1, 1]}, {"repair_above": 2}),
        ({"rules.recheck": 1}, {"repair": [3, 3]}, {"recheck": 3}),
        ({"rules.recheck": 2}, {"repair": [3, 3]} | waits(2, 5), {}),
        ({"rules.recheck": 2}, {"repair": [3, 3]} | waits(3, 1), {"recheck": 5}),
    ],
)
def test_thresholds_are_judged_at_their_inspections(changes, keys, expected):
    assert broken(model_of(changes), ji.Policy([0, 10], **keys)) == expected


@pytest.mark.parametrize(
    ("changes", "at", "now", "steps", "expected"),
    [
        ({}, 4, None, [step(7)], {}),
        ({}, 4, None, [step(8)], {"half_life": 7}),
        ({}, 4, "repair", [step(8)], {}),
        ({}, 8, None, [step(8)], {}),
        ({"schedule.longest": 2}, 5, None, [step(7, [], "s")], {"longest": 6, "half_life": 6}),
        ({"schedule.step": 3}, 4, "repair", [step(9)], {}),
        ({"schedule.step": 3}, 5, "repair", [step(9)], {"start": 5}),
        ({"schedule.step": 3}, 6, "repair", [step(9)], {}),
        ({"schedule.step": 3}, 5, None, [step(5)], {"start": 5}),
        ({"schedule.turnarounds": [6]}, 4, "repair", [step(9)], {"turnarounds": 4}),
        ({"rules.repair_above": 1.5}, 4, None, [step(6, [], "r")], {"repair_above": 4}),
        ({"rules.repair_above": 1.5, "schedule.step": 3}, 5, None, [step(6, [], "r")], {}),
        ({"rules.recheck": 2}, 4, "repair", [step(7)], {"recheck": 6}),
    ],
)
def test_a_start_from_a_history_is_judged(changes, at, now, steps, expected, quick):
    past = ji.assess(model_of(changes | {"defects.size": 0}), WALL, at=at)
    assert broken(past.model, ji.Steps(0, steps, now=now, start=at), past) == expected


def test_a_history_gives_a_search_its_limits(quick):
    past = ji.assess(model_of({"defects.size": 0, "schedule.longest": 5}), WALL, at=5)
    assert (inspect_by(past, True), inspect_by(past, False), last_found(past)) == (7, 9, 2)
    model, found = model_of(FINDS), {"time": [2, 4], "found": ["yes", "no"]}
    past = ji.assess(model, found)
    assert (inspect_by(past, True), last_found(past)) == (None, 0)
    assert broken(model, ji.Steps(None, [], now="repair"), past) == {"blind_repairs": 4}
    assert broken(model, ji.Steps(None, [], now="repair"), ji.assess(model, found, at=2)) == {}
    past = ji.assess(model.replace({"schedule.longest": 3}), found | {"action": ["", "repair"]})
    assert (inspect_by(past, True), last_found(past)) == (7, None)


def test_evaluate_and_compare_score_a_policy_and_say_what_it_breaks(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run("init", "model.toml", "--example", "fatigue")
    ji.save_policy(ji.Steps(0, [step(6, [], "r")]), "plan.json")
    arguments = "model.toml", "plan.json", "--lives", 500
    sentence = "Breaks the rule blind_repairs. It repairs at 6 years, though nothing is found."
    assert sentence in run("evaluate", *arguments).out
    assert f"second: {sentence}" in run("compare", *arguments, "plan.json").out
    found = json.loads(run("evaluate", *arguments, "--json").out)
    assert found["mean"]["repairs"] > 0.9
    assert found["breaks"][0] == {"rule": "blind_repairs", "time": 6, "text": sentence[31:]}
