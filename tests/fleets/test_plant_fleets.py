"""Annual caps and a plant's calendar in a fleet."""

import csv
import json
from pathlib import Path

import pytest

import jaxinspect as ji
from jaxinspect.fleets._folder import FleetFolder, FleetRow
from jaxinspect.model import FleetTable
from jaxinspect.search import Caps

FORMATS = Path(__file__).parents[1] / "project/formats"
STOPS = ["2030-04-01", "2035-04-01", "2040-04-01", "2045-04-01", "2050-04-01"]


def test_a_row_has_its_own_annual_cap_lists_and_named_keys(save):
    model = ji.load_model(FORMATS / "3/model.toml")
    text = (
        "name,Annual cap,cap,schedule.turnarounds,minor_repairs.grind.cost,"
        "schedule.dates (months)\n"
        "a,1e-4,,2028-03-01; 2036-03-01,9,24 96 192\n"
        "b,,0.01,4 8,,\n"
        "c,3,,1 March 2030,,\n"
    )
    table = FleetTable(model, save(text))
    assert [table.caps(row) for row in (0, 1)] == [Caps(None, 1e-4), Caps(0.01, None)]
    first = table.model(0)
    assert first.schedule.turnarounds == ("2028-03-01", "2036-03-01")
    assert (first.schedule.dates, first.minor_repairs[0].cost) == ((2, 8, 16), 9)
    assert table.model(1).schedule.turnarounds == (4, 8)
    for read in (table.caps, table.model):
        with pytest.raises(ji.InputError, match="row 4"):
            read(2)


def test_format_2_of_a_record_opens():
    record = json.loads(next((FORMATS / "2/fleet/records").iterdir()).read_text())
    row, _ = FleetFolder(FORMATS / "2/fleet").load("north", 1, record["inputs"])
    assert record["summary"].items() <= vars(row).items() and row.annual_failure_probability > 0
    assert row == FleetRow(**record["summary"])


@pytest.mark.slow
def test_one_calendar_serves_components_of_any_age(tmp_path):
    schedule = {"dates": [f"{year}-04-01" for year in range(2026, 2062)], "turnarounds": STOPS}
    model = ji.example("fatigue").replace({"costs.outage": 50}, schedule=schedule)
    table = {
        "name": ["old", "young", "undated"],
        "entered": ["2005-09-15", "2011-02-01", None],
        "max_annual_failure_probability": [2e-4, None, None],
    }
    # Both caps bind: with none, the worst year has a risk of about 6e-4.
    found = {"component": ["old", "young"], "date": ["2025-03-28"] * 2, "found": ["no"] * 2}
    options = {"history": found, "samples": 40_000, "lives": 30_000}
    with pytest.warns(UserWarning, match="row 3.*nothing says when the component entered"):
        result = ji.fleet(model, table, tmp_path, max_annual_failure_probability=5e-4, **options)
    rows = {row.name: row for row in result.rows}
    assert rows["undated"].status == "bad row"
    for name, cap in (("old", 2e-4), ("young", 5e-4)):
        assert rows[name].next_date in schedule["dates"]
        assert cap / 5 < rows[name].annual_failure_probability < cap
    with result.summary.open(encoding="utf-8-sig") as file:
        assert csv.DictReader(file).fieldnames[20] == "annual_failure_probability"
    ji.save_fleet_report(result, tmp_path / "fleet.html")
    assert "annual cap" in (tmp_path / "fleet.html").read_text("utf-8")
