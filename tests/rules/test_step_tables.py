"""A table of steps, read to a person: `decide`, and the plan's text."""

import json

import numpy as np
import pytest
from toy_tables import PIPE, WALLS, step, waiting_table

import jaxinspect as ji
from jaxinspect.report._assumptions import model_file
from jaxinspect.rules import book_of, instructions, sentences, whole_table
from jaxinspect.simulation import ACTIONS, scales_of, thresholds_of

FATIGUE = ji.example("fatigue")
TWO = ji.example().replace({"schedule.after_shock": "none", "schedule.regular": "small"})
CALLING = ji.Steps(
    0,
    [
        step(6, [2], "continue continue", [2, 1], device="small"),
        step(6, [3, 9], "continue repair stop", [2, 2, None]),
        step(12, [], "continue", [None], device="small"),
    ],
)


def cells(lines):
    return [[cell.strip() for cell in line.split("  ") if cell.strip()] for line in lines]


def random_table(random, model, limits):
    """Three steps at each of four times, with any bands, actions and later steps."""
    steps = []
    for place in range(12):
        edges = sorted(set(limits(random.integers(0, 6)).tolist()))
        actions = random.choice(["continue", "repair", "stop"], len(edges) + 1).tolist()
        later = [*range(3 * (place // 3 + 1), 12), None]
        after = [None if a == "stop" else later[random.integers(len(later))] for a in actions]
        steps.append(step(model.horizon * (1 + place // 3) / 5, edges, " ".join(actions), after))
    return ji.Steps(0, steps)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("counts", [False, True])
def test_decide_agrees_with_the_simulators_kernel(seed, counts):
    random = np.random.default_rng(seed)
    model = FATIGUE.replace({"inspection.reading": "sum"}) if counts else PIPE
    grid = np.arange(-1, 8) / 2 if counts else np.arange(-1, 60) / 10
    table = random_table(random, model, lambda count: random.choice(grid, count))
    kernel, unit = thresholds_of(model, table).table, scales_of(model).rules[1, 0]
    # Every limit is tried exactly, since that is where rounding could part the two.
    cases = [
        (place, reading)
        for place, each in enumerate(table.steps)
        for reading in (range(5) if counts else [*each.limits, *random.uniform(0, 6, 5)])
        if reading >= 0
    ]
    places, readings = np.transpose(cases)
    actions, after = kernel.outcome(places.astype(int), (readings / unit).astype(np.float32))
    for (place, reading), action, following in zip(cases, actions, after, strict=True):
        found = {"finds": reading} if counts else {"sizes": [reading, 0.0]}
        decision = ji.decide(model, table, step=place, **found)
        assert (decision.action, decision.step) == (ACTIONS[action], place)
        if following >= len(table.steps):
            assert decision.next_step is None and decision.next_inspection is None
        else:
            assert decision.next_step == following
            assert decision.next_inspection == table.steps[following].time


def test_a_time_will_do_where_one_step_has_it():
    table = waiting_table()
    assert ji.decide(PIPE, table, 10.2, sizes=[1]).step == 0
    with pytest.raises(ji.InputError, match=r"2 steps .*15 years \(step 1\), 15 years \(step 2\)"):
        ji.decide(PIPE, table, 15, sizes=[1])
    with pytest.raises(ji.InputError, match=r"no such inspection at 11, .* 10 years \(step 0\)"):
        ji.decide(PIPE, table, 11, sizes=[1])
    with pytest.raises(ji.InputError, match="no such inspection at 10"):
        ji.decide(PIPE, table, 10, sizes=[1], step=1)


@pytest.mark.parametrize(
    ("policy", "arguments", "message"),
    [
        (waiting_table(), {}, r"step \(--step\) is needed"),
        (waiting_table(), {"step": 9}, "step must"),
        (waiting_table(), {"step": 0, "age": 3}, "no use for age"),
        (ji.Steps(None, []), {"time": 3}, "has no steps"),
        (ji.Policy([0, 30]), {"step": 0, "time": 3}, "is for a table of steps"),
    ],
)
def test_what_does_not_belong_is_refused(policy, arguments, message):
    with pytest.raises(ji.InputError, match=message):
        ji.decide(PIPE, policy, sizes=[1], **arguments)


def test_the_command_names_the_next_step_and_its_date(run, tmp_path):
    model, plan = tmp_path / "pipe.toml", tmp_path / "plan.json"
    model.write_text(model_file(PIPE.replace(entered="2010-06-01")))
    ji.save_policy(waiting_table(), plan)
    said = run("decide", model, plan, "--step", 0, "--sizes", 2.5).out
    assert cells(said.splitlines()) == [
        ["Continue in service."],
        ["inspection", "2020-06-01 (step 0)"],
        ["reading", "2.5 mm, from 1 measured"],
        ["band", "over 2 to 4.5 mm"],
        ["next inspection", "on 2025-06-01 (step 2)"],
    ]
    found = json.loads(run("decide", model, plan, "--time", 10, "--sizes", 4, "--json").out)
    assert (found["step"], found["next_step"], found["repair_due"]) == (0, 2, 15)


def test_a_small_inspection_calls_a_large_one():
    called = ji.decide(TWO, CALLING, 6, "small", sizes=[2.5])
    assert (called.action, called.next_step, called.next_inspection) == ("escalate", 1, 6)
    assert ji.decide(TWO, CALLING, step=1, signals=[90]).reading > 0
    assert ji.decide(TWO, CALLING, step=1, sizes=[10]).action == "stop"
    with pytest.raises(ji.InputError, match=r"\(step 0, small\), 6 years \(step 1, large\)"):
        ji.decide(TWO, CALLING, 6)
    assert cells(instructions(TWO, CALLING)[-1:]) == [
        ["over 2", "call a large inspection", "6 years (step 1, large)"]
    ]


def test_walls_add_their_shortfalls_and_one_under_its_minimum_is_repaired():
    table = waiting_table(walls=WALLS)
    assert ji.decide(PIPE, table, step=0, sizes=[1.5, 0.5]).next_step == 1
    assert ji.decide(PIPE, table, step=0, sizes=[0.5, 1.5]).next_step == 2
    thin = ji.decide(PIPE, table, step=1, sizes=[0, 5.5])
    assert (thin.action, thin.next_step) == ("repair", 4)
    assert "drain is under its minimum" in thin.remarks[0]


def test_a_repair_names_its_kind():
    model = PIPE.replace(minor_repairs=[{"name": "weld", "up_to": 5, "cost": 20}])
    kinds = [ji.decide(model, waiting_table(), step=0, sizes=[s]).repair for s in (1, 4.8, 5.5)]
    assert kinds == [None, "weld", "full"]


def test_a_wall_that_waits_is_told_when_its_repair_falls():
    said = "Even with no further loss a repair is due: it waits for the turnaround at 15 years."
    for policy in (waiting_table(), ji.Policy([0, 30], repair=[3, 3], dates=[10, 15])):
        model = PIPE.replace({"schedule.turnarounds": [15, 25]})
        waits = ji.decide(model, policy, 10, sizes=[3.5])
        assert (waits.action, waits.repair_due, waits.remarks[-1]) == ("continue", 15, said)
        assert ji.decide(model, policy, 10, sizes=[2.5]).repair_due is None


def test_the_text_gives_the_next_inspection_in_dates_and_walls():
    lines = instructions(PIPE.replace(entered="2010-06-01"), waiting_table(walls=WALLS))
    assert lines[1] == "Inspect first on 2020-06-01: step 0 of the table."
    assert cells(lines[4:9]) == [
        ["wall, minimum 4 (mm)", "wall, minimum 5 (mm)", "action", "next inspection"],
        ["8 or more", "9 or more", "continue", "2025-06-01 (step 1)"],
        ["under 8 to 7", "under 9 to 8", "continue", "2025-06-01 (step 2)"],
        [
            "under 7 to 5.5",
            "under 8 to 6.5",
            "continue; repair by 2025-06-01",
            "2025-06-01 (step 2)",
        ],
        ["under 5.5", "under 6.5", "repair, between turnarounds", "2030-06-01 (step 3)"],
    ]


def test_many_minimums_are_told_by_the_wall_over_them():
    places = [{"name": str(n), "nominal": 10, "minimum": 4 + n / 4} for n in range(5)]
    lines = instructions(PIPE, waiting_table(walls={"locations": places}))
    assert [row[0] for row in cells(lines[4:6])] == [
        "least wall over its minimum (mm)",
        "4 or more",
    ]


def test_a_hit_miss_device_is_told_in_finds():
    table = ji.Steps(0, [step(9, [-1, 0.5], "stop continue repair", [None] * 3)])
    assert cells(instructions(FATIGUE, table)[3:]) == [
        ["finding", "action", "next inspection"],
        ["nothing found", "continue", "none"],
        ["any find", "repair", "none"],
    ]
    many = FATIGUE.replace({"inspection.reading": "sum", "defects.count": [0] * 6 + [1]})
    table = ji.Steps(0, [step(9, [0.5, 1.5, 3], "continue " * 3 + "repair", [None] * 4)])
    found = [row[0] for row in cells(instructions(many, table)[4:])]
    assert found == ["nothing found", "1 find", "2 to 3 finds", "4 or more finds"]


def test_the_start_of_a_table_from_a_history_is_an_order():
    assert sentences(PIPE, waiting_table(start=10, now="continue"))[::2] == [
        "Now, at 10 years, between turnarounds: continue in service.",
        "Inspect now: step 0 of the table.",
    ]
    assert sentences(PIPE, waiting_table(start=15, now="stop", first=None)) == [
        "Now, at 15 years: retire."
    ]


def test_the_whole_table_holds_what_can_still_come():
    steps, failures = whole_table(book_of(PIPE, waiting_table(start=12, first=2)))
    assert [row[0] for row in steps.rows if row[0]] == ["15 years (step 2)", "25 years (step 4)"]
    assert failures.rows == [("by 20 years", "25 years (step 4)"), ("later", "none")]
