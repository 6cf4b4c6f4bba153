"""A piping unit's work list, from the example's tables."""

import datetime
import warnings

import pytest

import jaxinspect as ji
from jaxinspect.fleets import FleetRow
from jaxinspect.fleets._members import Member, Members
from jaxinspect.fleets._work_list import _decided
from jaxinspect.histories import History, HistoryTable, thicknesses_of
from jaxinspect.model import FleetTable, example_files
from jaxinspect.rules import Rulebook, oddities
from jaxinspect.search import Request


@pytest.fixture(scope="module")
def listed(tmp_path_factory):
    """The rows by name. Only the first call searches."""
    folder = tmp_path_factory.mktemp("piping")
    for name, text in example_files("piping").items():
        (folder / name).write_text(text, encoding="utf-8")
    tables = ji.example("piping"), folder / "piping_circuits.csv", folder / "plans"

    def run(**options):
        with warnings.catch_warnings(action="ignore"):
            found = ji.fleet(
                *tables, history=folder / "piping_readings.csv", adaptive=True, **options
            )
        return found, {row.name: row for row in found.rows}

    return run


@pytest.mark.slow
def test_each_row_has_its_reason_and_its_location(listed):
    found, rows = listed()
    assert found.as_of == "2026-03-24" and [*rows][:2] == ["sour water", "reflux"]
    assert rows["sour water"].action == "repair" and "elbow is under" in rows["sour water"].reason
    reflux, diesel = rows["reflux"], rows["diesel"]
    # The half-life date binds the search, which keeps to the schedule's half years.
    assert reflux.action == "review" and reflux.next_inspection == reflux.half_life_due // 0.5 * 0.5
    assert reflux.short_term_rate > 2 * reflux.long_term_rate
    assert diesel.location == "drain" and diesel.minimum < diesel.repair_limit < 5.08
    assert rows["flare"].overdue and "no finding" in rows["flare"].caution


@pytest.mark.slow
def test_a_later_day_needs_no_new_search_and_the_half_life_date_binds(listed, tmp_path):
    _, before = listed()
    found, rows = listed(at="2032-01-01")
    assert found.reused == 8 and found.as_of == "2032-01-01"
    for row in (row for row in rows.values() if row.action == "continue" and row.half_life_date):
        assert row.next_date == min(before[row.name].next_date or "9", row.half_life_date)
        assert row.overdue == (row.next_date < "2032-01-01")
    assert rows["bottoms"].risk_until_then >= before["bottoms"].risk_until_then
    ji.save_fleet_report(found, tmp_path / "list.html")
    page = (tmp_path / "list.html").read_text(encoding="utf-8")
    assert f"Issued on {datetime.date.today()}. The list is as of 2032-01-01." in page
    assert all(part in page for part in ("OVERDUE", 'id="walls"', 'id="assumptions"', "t-min"))


def test_the_half_life_option_changes_the_inputs_of_gauged_components_alone():
    model, table = ji.example("piping"), {"name": ["gauged", "new"]}
    readings = {"component": ["gauged"], "time": [5], "thickness": [7.5], "nominal": [8]}

    def fingerprints(binds):
        common = Request(model, half_life_binds=binds)
        members = Members(
            common, FleetTable(model, table), HistoryTable(readings, table["name"]), None
        )
        return map(members.fingerprint, (0, 1))

    assert list(map(str.__eq__, fingerprints(True), fingerprints(False))) == [False, True]


def test_a_search_that_has_not_converged_orders_no_work():
    model, past = ji.example("piping"), History("")
    member, policy = Member(model, None, past, "", None, None), ji.Policy([0, 40], repair=[3, 3])

    def action(status):
        row = FleetRow("a", 2, status, action="repair", next_inspection=25.0)
        return _decided(row, member, policy, thicknesses_of(model, past), 20)[0]

    assert (action("ok"), action("not converged")) == ("repair", "review")


@pytest.mark.parametrize(
    ("limit", "words"),
    [(-1, "whatever is found"), (9, "never acts"), (None, "never acts"), (3, None)],
)
def test_an_odd_rule_is_explained(limit, words):
    policy = ji.Policy([0, 40], repair=limit and [limit] * 2)
    said = oddities(Rulebook(ji.example("piping"), policy))
    assert words in said[0] if words else not said
