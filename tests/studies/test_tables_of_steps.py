"""Studies of a table of steps, checked against the thresholds that it spells out."""

import jax
import numpy as np
import pytest
from toys import step

import jaxinspect as ji
from jaxinspect.fleets._folder import FleetFolder, FleetRow
from jaxinspect.studies._range_inputs import as_applied

THRESHOLDS = ji.Policy([0, 20], repair=[0.5, 0.5], dates=[6, 12, 18])
TABLE = ji.Steps(0, [step(6 * k, [0.5], "cr", [k if k < 3 else None] * 2) for k in (1, 2, 3)])
LIVES = 2000


def test_a_table_and_its_thresholds_compare_as_equal(crack):
    found = ji.compare(crack, TABLE, THRESHOLDS, lives=LIVES)
    assert found.first.mean.repairs > 0
    assert abs(found.difference.mean.cost) < 1e-4 * found.first.mean.cost
    with pytest.raises(ji.InputError, match="of steps, which sets its dates"):
        ji.compare(crack, TABLE, THRESHOLDS, first_interval=3)


def test_ranges_drop_the_steps_past_a_shorter_horizon(crack):
    inputs = {"horizon": (15, 22), "costs.repair": (20, 50)}
    costs = [
        [row.evaluation.mean.cost for row in study.rows]
        for policy in (TABLE, THRESHOLDS)
        for study in [ji.ranges(crack, policy, inputs, replan=False, lives=LIVES)]
    ]
    assert costs[0] == pytest.approx(costs[1], rel=1e-3)


def test_a_tables_limits_are_misread_as_thresholds_are(weld):
    truth = weld.replace({"inspection.large.intercept": weld.inspection.large.intercept + 1})
    table = as_applied(weld, ji.Steps(0, [step(5, [2], "cr"), step(9)]), truth)
    expected = as_applied(weld, ji.Policy([0, 40], repair=[2, 2]), truth).repair[0]
    assert [each.limits for each in table.steps] == [(expected,), ()] and expected < 2


def test_a_table_is_as_sensitive_as_its_thresholds(crack):
    model = crack.replace({"rules.recheck": 9})
    table, thresholds = (
        {row.key: row for row in ji.sensitivity(model, policy, lives=LIVES).rows}
        for policy in (TABLE, THRESHOLDS)
    )
    assert table["schedule.step"].note == "not used by this policy" and "rules.recheck" not in table
    for key, row in thresholds.items():
        assert table[key].cost == pytest.approx(row.cost, abs=1e-2), key


def test_a_system_scores_tables_beside_thresholds(crack):
    group = {"name": "both", "tolerates": 1, "failure": 500}
    system = ji.System(crack.replace({"rules.recheck": 3}), 2, [group], campaign=10)
    mixed, plain = (
        ji.evaluate(system, {"1": first, "2": THRESHOLDS}, lives=LIVES)
        for first in (TABLE, THRESHOLDS)
    )
    assert np.allclose([*mixed.mean.values()], [*plain.mean.values()], rtol=1e-3)
    assert [(each.time, each.certain) for each in mixed.campaigns][2] == (18, ["1", "2"])
    assert [each.text[:2] for each in mixed.breaks] == ["1:", "2:"]
    assert mixed.members["1"].breaks[0][:2] == ("recheck", 9)
    with pytest.raises(ji.InputError, match=r"members.1: a system's forecast needs a Policy"):
        ji.forecast(system, {"1": TABLE, "2": THRESHOLDS}, jax.random.key(0))
    with pytest.raises(ji.InputError, match=r"members.1: stop retires a member of a group"):
        ji.evaluate(system, {"1": ji.Steps(0, [step(6, [], "s")]), "2": TABLE})
    with pytest.raises(ji.InputError, match="this is a system's plan"):
        ji.evaluate(crack, {"1": TABLE})


def test_a_systems_tables_are_followed_through_its_history(crack, quick):
    system, plan = ji.System(crack, 2, campaign=10), {"1": TABLE, "2": TABLE}
    found = {"component": ["1", "2"], "time": [6, 6], "found": ["yes", "no"]}
    past = ji.assess(system, found, policy=plan)
    due = [(each.action, each.next_inspection) for each in past.members.values()]
    assert due == [("repair", 12), ("continue", 12)]
    table, thresholds = (
        ji.evaluate(system, each, history=past, lives=LIVES)
        for each in (plan, dict.fromkeys(plan, THRESHOLDS))
    )
    assert table.mean.cost == pytest.approx(thresholds.mean.cost, rel=1e-3)
    assert table.members["1"].mean.repairs > 1 and table.breaks == ()


def test_a_fleets_folder_keeps_a_table(tmp_path):
    folder, row = FleetFolder(tmp_path), FleetRow("a", 2, "ok")
    folder.agree("", list)
    folder.store(row, TABLE, "inputs")
    (tmp_path / folder.policy_file("a")).unlink()
    assert folder.load("a", 2, "inputs") == (row, TABLE) and folder.policy("a") == TABLE
    assert ji.load_policy(tmp_path / folder.policy_file("a")) == TABLE
