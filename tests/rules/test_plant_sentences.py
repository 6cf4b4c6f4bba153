"""A rule on dates and turnarounds, in words and at one inspection."""

import pytest

import jaxinspect as ji
from jaxinspect.rules import instructions, sentences

PLANT = {"schedule.turnarounds": [10, 20, 30, 40], "costs.outage": 300, "schedule.longest": None}
RULE = ji.Policy([0, 45], repair=[110, 110], outage=[170, 170], dates=[10, 20, 25, 30])
WAIT = {"ages": [0], "scores": [0, 100], "values": [[12, 4]]}


@pytest.fixture(scope="module")
def floor():
    return ji.example("corrosion").replace(PLANT)


def test_a_rule_on_dates_reads_as_dates(floor):
    assert sentences(floor.replace(entered="2021-04-01"), RULE) == [
        "Inspect in 2031, 2041, 2046 and 2051, on 1 April.",
        "At a turnaround, repair when the largest size exceeds 110 mils.",
        "Between turnarounds, repair when the largest size exceeds 170 mils.",
        "The turnarounds are in 2031, 2041, 2051 and 2061, on 1 April.",
    ]
    assert sentences(floor, RULE)[0] == "Inspect at 10, 20, 25 and 30 years."
    odd = RULE.replace(dates=[10, 12.5])
    assert sentences(floor.replace(entered="2021-04-01"), odd)[0] == (
        "Inspect on 2031-04-01 and 2033-09-30."
    )


def test_a_threshold_that_no_date_meets_is_left_out(floor):
    said = " ".join(sentences(floor, RULE.replace(dates=[10, 20])))
    assert "At a turnaround" in said and "Between" not in said
    said = " ".join(sentences(floor, RULE.replace(outage=None)))
    assert "Between turnarounds, never repair." in said
    assert sentences(floor, RULE.replace(dates=[])) == [
        "No regular inspection falls before the horizon.",
        "Never repair.",
    ]


def test_waits_on_a_list_and_minor_repairs_are_explained(floor):
    model = floor.replace(minor_repairs=[{"name": "patch", "up_to": 140, "cost": 20}])
    said = " ".join(instructions(model, RULE.replace(wait=WAIT)))
    assert "Inspect first at 10 years." in said
    assert "the nearest that is still ahead of 10, 20, 25 and 30 years" in said
    assert "a repair is “patch” up to 140 mils, and the full one beyond that" in said


@pytest.mark.parametrize(
    ("time", "size", "action", "rule", "due"),
    [
        (20, 120, "repair", "repair", 25),
        (25, 120, "continue", "outage", 30),
        (25, 175, "repair", "outage", 30),
        (30, 100, "continue", "repair", None),
    ],
)
def test_decide_knows_whether_the_plant_is_stopped(floor, time, size, action, rule, due):
    found = ji.decide(floor, RULE, time, sizes=[size])
    assert (found.action, found.rule, found.next_inspection) == (action, rule, due)
    assert found.margin == size - RULE.at(time)[rule]
    assert ("not on a turnaround" in str(found)) == (rule == "outage")


def test_decide_moves_a_wait_to_the_list(floor):
    policy = RULE.replace(wait=WAIT)
    due = [ji.decide(floor, policy, 20, sizes=[size]).next_inspection for size in (0, 100)]
    assert due == [30, 25]


@pytest.mark.parametrize(
    ("entered", "day"), [("2023-05-01", "2028-05-01"), ("2020-02-29", "2025-02-28")]
)
def test_whole_years_fall_on_the_anniversary(floor, entered, day):
    model = floor.replace(entered=entered)
    assert day in sentences(model, ji.Policy([0, model.horizon], repair=[3, 3], dates=[5]))[0]
