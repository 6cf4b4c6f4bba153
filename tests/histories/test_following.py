"""A table of steps, followed through the records since its start."""

import pytest
from toy_tables import PIPE, WALLS, gauged, step, waiting_table

import jaxinspect as ji
from jaxinspect.histories import policy_after

pytestmark = pytest.mark.usefixtures("quick")
TABLE = waiting_table()
TWO = PIPE.replace(
    {
        "inspection.small": {"sizing_error": 0.6},
        "costs.small_inspection": 1,
        "schedule.regular": "small",
    }
)


def records(*rows):
    """Each row is a time, a loss or None, and perhaps an action."""
    times, sizes, actions = zip(*((*row, "")[:3] for row in rows), strict=True)
    return {"time": times, "size": sizes, "action": actions}


def standing(table, history, model=PIPE, **options):
    past = ji.assess(model, history, policy=table, **options)
    found = policy_after(past, table)
    assert policy_after(past, found) == found and found.start == past.time
    assert past.to_dict()["next_step"] == found.first
    return found.now, found.first


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([(4, 0.8)], ("continue", 0)),
        ([(10, 1.5)], ("continue", 1)),
        ([(9.8, 2.5)], ("continue", 2)),
        ([(4, 1.0), (10.2, 2.5), (15, 3.7)], ("repair", 4)),
        ([(10, 2.5), (15, 3.7, "repair")], ("continue", 4)),
        ([(10, 4.8), (10.5, None, "repair"), (20, 2)], ("continue", None)),
    ],
)
def test_the_table_stands_where_the_records_leave_it(rows, expected):
    assert standing(TABLE, records(*rows)) == expected


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (
            [(10, 2.5), (13, 3.2)],
            r"row 2: .* at 13 years .* due: 15 years \(step 2\), give or take",
        ),
        ([(10, 2.5, "repair")], "did not call for the repair at 10 years"),
        ([(10, 4.8), (11, 5.2)], "row 2: .* called for a repair, and none is on record"),
        ([(10, 1.5), (15, 2.2), (25, 3.7)], "row 3: .* calls for no more"),
    ],
)
def test_records_that_leave_the_table_stop_every_verb(rows, message):
    history, message = records(*rows), f"{message}.*plan again with --history"
    past = ji.assess(PIPE, history)
    for verb in (
        lambda: ji.decide(PIPE, TABLE, history=history),
        lambda: ji.assess(PIPE, history, policy=TABLE),
        lambda: ji.evaluate(PIPE, TABLE, history=past),
        lambda: ji.compare(PIPE, ji.Policy([0, 30]), TABLE, history=past),
    ):
        with pytest.raises(ji.InputError, match=message):
            verb()


def test_records_up_to_the_start_are_known_to_the_table():
    table = waiting_table(start=12, now="repair", first=3)
    known = [(3, 0.9), (7, 2.2, "repair"), (12, 2.0)]
    assert standing(table, records(*known)) == ("repair", 3)
    assert standing(table, records(*known[:2], (12, 2.0, "repair"))) == ("continue", 3)
    # The reader joins a repair of the next week to the survey, which moves that past the start.
    assert standing(table, records(*known, (12.02, None, "repair"))) == ("continue", 3)


def test_an_overdue_step_stays_due():
    past = ji.assess(PIPE, records((10, 1.5)), policy=TABLE, at=17)
    assert "Next inspection: 15 years, which is past (step 1)." in str(past)
    assert policy_after(past, TABLE).first == 1


def test_todays_findings_are_the_step_that_is_due():
    history = records((10, 2.5))
    for where in ({"time": 15.1}, {"step": 2}):
        decision = ji.decide(PIPE, TABLE, sizes=[3.7], history=history, **where)
        assert (decision.action, decision.step, decision.next_step) == ("repair", 2, 4)
    assert ji.decide(PIPE, TABLE, step=0, history=records((10.2, 2.5))).next_step == 2
    with pytest.raises(ji.InputError, match="step is 1, but the history leads to step 2"):
        ji.decide(PIPE, TABLE, step=1, sizes=[3.7], history=history)


def test_a_step_at_the_start_is_made_by_todays_findings():
    table = waiting_table(start=10, now="continue")
    assert ji.decide(PIPE, table, 10, sizes=[2.5], history=records((4, 1))).next_step == 2
    doubtful = ji.decide(PIPE, table, history=records((4, 1), (10, 2.5)))
    assert doubtful.next_step == 0 and "counts as known to the plan" in doubtful.remarks[0]


def test_a_large_inspection_follows_the_small_one_that_called_it():
    small = step(6, [2], "continue continue", [None, 1], device="small")
    table = ji.Steps(0, [small, step(6, [3], "continue repair", [None, None])])
    history = {"time": [6], "inspection": ["small"], "size": [3.5]}
    assert ji.decide(TWO, table, history=history).action == "escalate"
    assert standing(table, history, TWO) == ("continue", 1)
    for own in (table, table.replace(start=6, now="continue", first=1)):
        assert ji.decide(TWO, own, 6.01, "large", sizes=[3.4], history=history).action == "repair"
        both = {"time": [6, 6.01], "inspection": ["small", "large"], "size": [3.5, 3.4]}
        assert standing(own, both, TWO) == ("repair", None)


@pytest.mark.filterwarnings("ignore:.*implausible")
def test_a_wall_under_its_minimum_is_a_failure_whatever_the_table_says():
    table, first = waiting_table(walls=WALLS), (10, 8.5, 9.2, "")
    assert standing(table, gauged(first, (15, 7.5, 4.9, ""))) == ("repair", 4)
    assert standing(table, gauged(first, (15, 7.5, 4.9, "repair"))) == ("continue", 4)


def test_a_location_that_is_renewed_alone_leaves_the_table():
    history = gauged((10, 8.5, 9.2, "")) | {"action": ["", "replaced"]}
    with pytest.raises(ji.InputError, match="drain was renewed alone at 10 years"):
        ji.decide(PIPE, waiting_table(walls=WALLS), history=history)


def test_an_assessment_dates_the_repair_for_which_a_wall_waits():
    history, table = gauged((10, 7.5, 7.6, "")), waiting_table(walls=WALLS)
    said = str(ji.assess(PIPE, history, policy=table, entered="2011-06-01"))
    assert "Next inspection: 2026-06-01 (step 2)." in said
    assert "it waits for the turnaround on 2026-06-01." in said


def test_lives_from_a_history_take_the_table_up_where_it_stands():
    past = ji.assess(PIPE, records((10, 2.5), (15, 3.7)))
    found = ji.evaluate(PIPE, TABLE, history=past, lives=2000)
    rest = ji.Steps(0, TABLE.steps[4:], now="repair")
    assert found.mean.repairs >= 1 and found.mean.large_inspections == pytest.approx(1, abs=0.05)
    assert found.mean.cost == pytest.approx(
        ji.evaluate(PIPE, rest, history=past, lives=2000).mean.cost, rel=0.01
    )


def test_the_history_dates_a_calendar_of_turnarounds():
    model = PIPE.replace({"schedule.turnarounds": ["2026-06-01", "2036-06-01"]})
    past = ji.assess(model, records((10, 3.5)), entered="2011-06-01")
    found = ji.evaluate(model, TABLE, history=past, lives=2000)
    assert found.mean == ji.evaluate(PIPE, TABLE, history=records((10, 3.5)), lives=2000).mean
