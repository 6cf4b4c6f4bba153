"""`decide`, `assess` and the work list agree, and overdue work has not been done."""

import json
import warnings

import numpy as np
import pytest

import jaxinspect as ji
from jaxinspect.execution import complete
from jaxinspect.fleets import FleetRow
from jaxinspect.fleets._folder import FleetFolder
from jaxinspect.fleets._members import Member
from jaxinspect.fleets._work_list import listed, with_work
from jaxinspect.search import Caps, Request

HEADERS = "time", "CML", "thickness", "nominal", "t_min", "action"


def random_case(seed):
    """Thick and thin walls, surveys of several days, gaps, renewals, and any kind of policy."""
    random, rows = np.random.default_rng(seed), []
    times = np.cumsum(random.uniform(3, 8, random.integers(1, 4))).round(2)
    for name in "abc"[: random.integers(1, 4)]:
        nominal, rate = random.choice([6, 8, 10]), random.uniform(0.05, 0.16)
        minimum, start, born = nominal - random.uniform(1.5, 5), nominal * random.uniform(1, 1.1), 0
        for time in times:
            wall = round(start - rate * (time - born) + random.normal(0, 0.1), 2)
            if time == times[-1]:
                rows.append((time, name, wall - 1.2 * (seed % 6 == 5), nominal, minimum, ""))
            elif time == times[0] or random.random() < 0.8:
                new = name != "a" and random.random() < 0.2
                day = time - random.uniform(0, 0.01)
                rows.append((day, name, wall, nominal, minimum, "replaced" * new))
                born = time if new else born
    most = max(row[3] - row[4] for row in rows)
    wait = {"ages": [0, 20], "scores": [0, most], "values": random.uniform(1, 9, (2, 2))}
    extra = [{}, {"wait": wait}, {"wait": wait, "memory": 0.3}, {"dates": [9, 17, 26, 33]}]
    policy = ji.Policy([0, 40], repair=most * random.uniform(0.6, 1.3, 2), **extra[seed % 4])
    return rows, policy


def table(rows):
    return dict(zip(HEADERS, zip(*rows, strict=True), strict=True))


def test_the_same_findings_give_the_same_action_and_date(quick):
    model, seen = ji.load_model("pipe.toml").replace({"defects.count": None}), set()
    for seed in range(24):
        rows, policy = random_case(seed)
        with warnings.catch_warnings(action="ignore"):
            past = ji.assess(model, table(rows), policy=policy)
        policy, now = past._history.stamped(policy), past.time
        row = complete(with_work(FleetRow("x", 2, "ok"), past, policy, 0))
        member = Member(past.model, Caps(), past._history, "", Request(model), None)
        others = [complete(listed(row, member, policy, now, False))]
        others += [ji.decide(model, policy, history=table(rows))]
        losses = {name: new - wall for time, name, wall, new, *_ in rows if time == now}
        sizes = [losses[place.name] for place in policy.walls.locations]
        others += [ji.decide(model, policy, now, sizes=sizes, history=table(rows))]
        if not policy.memory and not past.under_review:
            others += [ji.decide(model, policy, now, sizes=sizes, age=now)]
        for other in others:
            assert other.action == past.action, seed
            assert other.next_inspection == pytest.approx(past.next_inspection), seed
        seen |= {past.action, *["under"] * bool(past.below_minimum)}
    assert seen == {"continue", "repair", "review", "under"}


def test_a_history_gives_decide_the_score_and_the_age(run, here):
    model, wait = ji.example("fatigue"), {"ages": [0, 20], "scores": [0, 1]}
    wait["values"] = [[9, 1], [4, 1]]
    policy = ji.Policy([0, 50], repair=[1.5, 1.5], memory=0.8, wait=wait)
    earlier = {"time": [6, 12, 15], "found": ["no", "no", "yes"]}
    for finds in (0, 1):
        by_hand = ji.decide(model, policy, 16, finds=finds, previous_score=1, age=16)
        assert ji.decide(model, policy, 16, finds=finds, history=earlier) == by_hand
    with pytest.raises(ji.InputError, match="the history gives age"):
        ji.decide(model, policy, 16, age=3, history=earlier)
    (here / "odd.csv").write_text("when,loss\n10,3.2\n")
    line = "decide pipe.toml rule.json --history odd.csv --time-column when --json"
    assert json.loads(run(*line.split()).out)["action"] == "repair"


def test_a_plans_dates_need_not_cover_the_past(quick):
    model = ji.load_model("pipe.toml").replace({"defects.count": None, "schedule.longest": 10})
    rows = table([(time, "a", 10 - time / 10, 10, 5, "") for time in (5, 10, 18)])
    policy = ji.Policy([0, 40], repair=[4, 4], dates=[25, 33])
    assert ji.assess(model, rows, policy=policy).next_inspection == 25
    assert ji.decide(model, policy, history=rows).next_inspection == 25
    with pytest.raises(ji.InputError, match="no inspection from 18 to 33"):
        ji.decide(model, policy.replace(dates=[33]), history=rows)
    with pytest.raises(ji.InputError, match="no inspection from 18 to 33"):
        ji.assess(model, rows, policy=policy.replace(dates=[33]))


def test_review_is_a_field_and_old_records_gain_it(here):
    folder, row = FleetFolder(here / "plans"), FleetRow("x", 2, "ok", caution="Reworded.")
    folder.agree("", lambda: None)
    folder.store(FleetRow(**vars(row) | {"under_review": True}), None, "inputs")
    assert folder.load("x", 2, "inputs")[0].under_review
    (path,) = (here / "plans/records").iterdir()
    old = json.loads(path.read_text()) | {"format": 2}
    del old["summary"]["under_review"]
    for caution, reviewed in (("", False), ("row 3: the model finds this implausible", True)):
        path.write_text(json.dumps(old | {"summary": old["summary"] | {"caution": caution}}))
        assert folder.load("x", 2, "inputs")[0].under_review == reviewed


@pytest.mark.slow
def test_overdue_work_has_not_been_done(answer, run):
    line = "fleet pipe.toml fleet.csv --history overdue.csv --out plans --at"
    (on_time,) = answer(f"{line} 2020-01-01")["components"]
    assert on_time["risk_until_then"] < 1e-5 and on_time["failure_probability"] < 0.05
    (late,) = answer(f"{line} 2026-01-01")["components"]
    assert (late["action"], late["overdue"]) == ("repair", True)
    assert min(late["risk_until_then"], late["failure_probability"]) > 0.999
    # The wall is gone in about November 2022, so by then either outcome is likely.
    (between,) = answer(f"{line} 2022-11-01")["components"]
    true = answer("assess pipe.toml overdue.csv --entered 2005-01-01 --at 2022-11-01")
    assert 0.2 < true["already_failed"] < 0.8
    for key in ("risk_until_then", "failure_probability"):
        assert between[key] == pytest.approx(true["already_failed"], abs=0.02)
    capped = run(*f"{line} 2026-01-01 --max-failure-probability 0.01".split())
    assert capped.code == 1 and "The delay breaks its cap" in capped.out
