"""A table of steps on the page, in the plots and in a fleet's work list."""

import dataclasses

import numpy as np
import pytest
from matplotlib.figure import Figure
from toy_tables import PIPE, WALLS, gauged, step, waiting_table

import jaxinspect as ji
from jaxinspect.execution import complete
from jaxinspect.fleets import FleetRow
from jaxinspect.fleets._members import Member
from jaxinspect.fleets._work_list import listed, with_work
from jaxinspect.search import Caps, Request

pytestmark = pytest.mark.usefixtures("quick")
WAITING = waiting_table(start=10, now="continue", first=2, walls=WALLS)
WAITS = "it waits for the turnaround on 2026-06-01."


def assessed(model=PIPE):
    return ji.assess(model, gauged((10, 7.5, 7.6, "")), entered="2011-06-01")


def test_the_picture_has_a_bar_for_each_band_by_date_and_wall():
    walls = {"locations": WALLS["locations"][:1]}
    model, table = PIPE.replace(entered="2010-01-01"), waiting_table(walls=walls)
    for draw in (ji.plots.policy, ji.plots.waits):
        ax = draw(model, table, Figure().subplots())
        assert len(ax.patches) == sum(len(each.actions) for each in table.steps)
        assert (ax.get_xlabel(), ax.get_ylabel()) == ("year", "thinnest wall (mm)")
        (repairs,) = (each for each in ax.containers if each.get_label() == "repair")
        assert (repairs[0].get_center()[0], repairs[0].get_y()) == pytest.approx((2020, 5.5))


def test_a_table_with_no_steps_has_an_empty_picture():
    assert not ji.plots.policy(PIPE, ji.Steps(None, []), Figure().subplots()).patches


def test_a_table_has_the_risk_if_nothing_is_found_of_its_quiet_dates(crack):
    model = crack.replace({"growth.rate.log_mean": -1.0})
    steps = [step(5 * k, [0.5], "continue repair", [k if k < 3 else None, None]) for k in (1, 2, 3)]
    curves = []
    for policy in (ji.Steps(0, steps), ji.Policy([0, 20], repair=[9, 9])):
        ax = ji.plots.risk_by_period(
            model, policy, Figure().subplots(), period=5, nothing_found=True
        )
        curves += [line.get_ydata() for line in ax.lines]
    np.testing.assert_array_equal(*curves)


def test_the_work_list_says_when_the_repair_falls():
    past = assessed()
    member = Member(past.model, Caps(), past._history, "", Request(PIPE, lives=2000), None)
    row = complete(with_work(FleetRow("pipe", 2, "ok"), past, WAITING, 0))
    row = complete(listed(row, member, WAITING, 10.0, False))
    assert (row.action, row.next_date, row.location) == ("continue", "2026-06-01", "drain")
    assert row.thickness < row.repair_limit == 8 and row.reason.endswith(WAITS)


@pytest.mark.slow
def test_the_text_and_the_page_of_a_table(tmp_path):
    model = PIPE.replace({"units.size": "<b>mm"})

    past = assessed(model)
    plan = dataclasses.replace(ji.optimize(model, history=past, lives=4000), policy=WAITING)
    ji.save_report(plan, tmp_path / "plan.html", current=waiting_table(walls=WALLS))
    page = (tmp_path / "plan.html").read_text("utf-8")
    for words in (
        "Now, on 2021-06-01, between turnarounds: continue in service.",
        WAITS,
        "Inspect next on 2026-06-01: step 2 of the table.",
        "8 or more",
    ):
        assert words in str(plan) and words in page
    assert "Before applying a rule" not in str(plan) and "<b>" not in page
    assert "Annex D" in page and "After a failure" in page and "Each bar is a step" in page
