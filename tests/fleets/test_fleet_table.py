import datetime
from pathlib import Path

import openpyxl
import pytest

import jaxinspect as ji
from jaxinspect.model import FleetTable, dotted, example_text

FILES = Path(__file__).parents[1] / "tables" / "files"


def test_units_and_plain_words_in_headers(weld):
    model = FleetTable(weld, FILES / "header_units.csv").model(0)
    assert (model.shocks.mean_growth, model.horizon, model.costs.failure) == (0.1, 30, 150_000)


@pytest.mark.parametrize(
    ("header", "cell", "key", "value"),
    [
        ("horizon (mo)", 240, "horizon", 20),
        ("horizon_days", 3652.5, "horizon", 10),
        ("horizon", datetime.timedelta(days=3652.5), "horizon", 10),
        ("Shock rate (1/month)", 0.1, "shocks.rate", 1.2),
        ("shocks.rate per month", 0.1, "shocks.rate", 1.2),
        ("costs.repair (€)", 5000, "costs.repair", 5),
        ("costs.profit [M€/month]", 1, "costs.profit", 12_000),
        ("costs.discount_rate (%/yr)", 4, "costs.discount_rate", 0.04),
        ("defects.mean_size (in.)", 0.1, "defects.mean_size", 2.54),
        ("hazard.per_size (1/year/cm)", 0.01, "hazard.per_size", 0.001),
        ("defects.size (mils)", 100, "defects.size", 2.54),
        ("schedule.longest", 8, "schedule.longest", 8),
    ],
)
def test_a_column_goes_in_the_models_unit(weld, header, cell, key, value):
    model = FleetTable(weld, {"name": ["a"], header: [cell]}).model(0)
    assert dotted(model.to_dict())[key] == pytest.approx(value)


def test_the_parameters_of_a_distribution(weld):
    rate = {"distribution": "lognormal", "mean": 0.1, "sd": 0.05}
    base = weld.replace(growth={"law": "linear", "rate": rate}, hazard=None)
    table = FleetTable(base, {"name": ["a"], "growth.rate.mean (mils/yr)": [10]})
    assert table.model(0).growth.rate.mean == pytest.approx(0.254)


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("horizon (cycles)", "'cycle' cannot be converted to 'year'"),
        ("costs.repair ($)", "cannot be converted"),
        ("inspection.small.intercept (dB)", "take the unit out"),
        ("horizon (years/mm)", "cannot be in"),
        ("Mean growth (%)", "Did you mean 'shocks.mean_growth'"),
        ("cost of failure", "Did you mean 'costs.failure'"),
        ("interval (months)", "Did you mean 'schedule.interval'"),
    ],
)
def test_a_header_that_is_nearly_right_stops(weld, header, message):
    with pytest.raises(ji.InputError, match=message):
        FleetTable(weld, {"name": ["a"], header: [1]})


def test_a_workbooks_percent_format_is_not_divided_twice(weld, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["name", "shocks.mean_growth (%)"])
    book.active.append(["a", 0.1])
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(ji.InputError, match=r"shows 10% as 0\.1"):
        FleetTable(weld, tmp_path / "t.xlsx")


@pytest.mark.parametrize(
    "source",
    [
        FILES / "formula_as_zero.xlsx",
        FILES / "error_cell.xls",
        {"name": ["a", "b"], "shocks.rate": [0.8, "#N/A"]},
        {"name": ["a", "#REF!"], "shocks.rate": [0.8, 1]},
    ],
)
def test_a_fault_makes_a_bad_row(weld, source):
    table = FleetTable(weld, source)
    assert table.model(0).shocks.rate == 0.8
    with pytest.raises(ji.InputError, match=r"row [23], column"):
        table.model(1)


def test_every_component_keeps_its_row_and_name(weld):
    with pytest.warns(UserWarning, match="unused: 'usage'"):
        assert FleetTable(weld, FILES / "average_usage.csv").names == [*"ABCD"]
    assert FleetTable(weld, FILES / "quoted_names.csv").names == [
        'pipe 12" , north',
        'pipe 12", north',
    ]


def test_an_absurd_date_exits_2(run, save, tmp_path):
    model = save(example_text(), "model.toml")
    done = run("fleet", model, FILES / "huge_dates.xlsx", "--out", tmp_path / "out")
    assert done.code == 2 and "formatted as a date" in done.err
