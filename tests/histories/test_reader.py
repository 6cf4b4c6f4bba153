import datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxinspect as ji
from jaxinspect.histories import HistoryTable
from jaxinspect.model import NOTHING, UNSIZED, FleetTable

HIT_MISS = {"large": {"detection": {"curve": "exponential", "mean": 2.0}}}


def read(model, source, entered=None, **options):
    return HistoryTable(source, **options).history(
        model, entered=entered and ("--entered", entered)
    )


def findings(history):
    return [(s.time, f.defect, f.value) for s in history.surveys for f in s.findings]


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.permutations([(2, "a", 0.5), (2, "b", 0.7), (4, "a", 1.0), (6, "b", 2.0), (6, "b", 2.0)]))
def test_the_order_of_rows_and_a_repeated_row_change_nothing(wall, rows):
    history = read(
        wall(2), dict(zip(("time", "defect", "size"), zip(*rows, strict=True), strict=True))
    )
    assert sorted(findings(history)) == sorted(set(rows))
    assert [survey.time for survey in history.surveys] == [2, 4, 6]


@pytest.mark.parametrize(
    "text",
    [
        "time,CML,size\n2,A,1.27\n4,A,2.54\n",
        "Age (months);Location;Depth (in)\n24;A;0,05\n48;a;0,1\n",
        "time,CML,nominal,thickness\n2,A,10,8.73\n4,A,10,7.46\n",
        "CML,year 2,year 4\nA,1.27,2.54\n",
        "time,inspection no,defect,size\n2,1,A,1.27\n4,2,A,2.54\n",
    ],
)
def test_one_history_in_several_layouts(wall, save, text):
    (first, name, small), (second, other, large) = findings(read(wall(), save(text)))
    assert (name, other) == ("A", "A")
    assert [first, small, second, large] == pytest.approx([2, 1.27, 4, 2.54])


def test_what_each_device_makes_of_a_cell(build, weld, wall):
    table = {"time": [1, 2, 3, 4], "defect": [1, 2, 3, 4], "signal": ["nd", 5, "<8", 30]}
    assert [f[2] for f in findings(read(weld, table))] == [NOTHING] * 3 + [30]
    sizing = build(inspection={"large": HIT_MISS["large"] | {"sizing_scatter": 0.1}})
    table = {"time": [1, 2, 3], "found": ["no", "yes", "yes"], "size": ["", "", 2]}
    assert [f[2] for f in findings(read(sizing, table))] == [NOTHING, UNSIZED, 2]
    with pytest.warns(UserWarning, match=r"1 row with no finding \(row 2\)"):
        history = read(
            wall(), {"time": [1, 2, 3], "size": [-0.05, "", ""], "action": ["", "", "Repair"]}
        )
    assert (findings(history), history.repairs) == ([(1, "", 0)], (3,))


def test_dates_count_from_the_entry_into_service(wall, quick):
    table = {"date": [datetime.date(2014, 1, 1), "2018-01-01"], "size": [1.2, 2.4]}
    result = ji.assess(wall(), table, entered="2010-01-01", at="2022-01-01", target=0.01)
    same = ji.assess(wall(), {"time": [4, 8], "size": [1.2, 2.4]}, at=12, target=0.01)
    assert (result.time, result.largest_size) == (12, same.largest_size)
    assert result.to_dict()["dates"] == {
        "time": "2022-01-01",
        "target_date": "2030-01-01",
        "next_inspection": None,
    }
    column = read(wall(), table | {"entered": ["2010-01-01", ""]})
    assert [survey.time for survey in column.surveys] == [4, 8]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,size\n2,1\n21,2\n", "row 3, column 'time': '21' is after the model's horizon"),
        ("time,size\n-2,1\n", "row 2, column 'time': '-2' is before the start"),
        ("time,size\n2,1\n,2\n", "row 3, column 'time': expected a time"),
        ("time,size\n2,1\n2,1.5\n", "row 3: gives the one defect another finding than row 2"),
        ("time,size,inspection\n2,1,small\n", "row 2, column 'inspection': 'small' is not a dev"),
        ("time,size,action\n2,1,paint\n", "row 2, column 'action': expected repair"),
        ("time,size\n2,>3\n", "row 2, column 'size': is a bound"),
        ("time,signal\n2,3\n", "row 2, column 'signal': is a signal, but"),
        ("time,size,shock\n2,1,yes\n", "row 2: marks a shock"),
        ("time,wall,nominal\n2,7,8\n4,9,10\n", "row 3: the nominal wall changes from 8 to 10"),
        (
            "time,loss,minimum thickness\n2,1,3\n",
            "holds minimum walls, which need the wall when new",
        ),
        ("time,defect,size\n2,a,1\n4,,1\n", "row 3: names no defect"),
        ("time,component,size\n2,a,1\n4,b,1\n", "row 3, column 'component': 'b' is another"),
        ("date,size\n2020-01-01,1\n", "row 2, column 'date': is a date, but nothing says"),
        ("time,remark\n2,fine\n", "has no findings"),
        ("time,found\n2,yes\n", "has no findings that"),
        ("time (km),size\n2,1\n", "cannot be converted"),
    ],
)
def test_bad_tables_are_refused_by_row(wall, save, text, message):
    with pytest.raises(ji.InputError, match=f"table.csv: .*{message}"):
        ji.assess(wall(), save(text))


def test_a_size_for_a_hit_miss_device_is_refused(build, save):
    with pytest.raises(ji.InputError, match=r"row 3, column 'size': is a size, but .* hit/miss"):
        ji.assess(build(inspection=HIT_MISS), save("time,found,size\n2,no,\n4,yes,1.5\n"))


@pytest.mark.parametrize(
    "option", [{"at": 21}, {"at": "soon"}, {"target": 1.5}, {"period": 1e-6}, {"seed": -1}]
)
def test_bad_options_are_refused_by_name(wall, option):
    with pytest.raises(ji.InputError, match=next(iter(option))):
        ji.assess(wall(), {"time": [2], "size": [1]}, **option)


def test_a_find_where_the_model_has_no_defect_is_refused(build):
    model = build(defects={"count": [1], "size": 1.0}, inspection=HIT_MISS)
    with pytest.raises(ji.InputError, match=r"row 1: this find makes .* allows 0"):
        ji.assess(model, {"time": [2], "found": [1]})


def test_a_fleet_reads_its_dates_of_entry_by_column_and_finds_its_names(wall):
    circuits = FleetTable(
        wall(), {"circuit": ["P1", "P2"], "entered": ["01/04/2005", "25/04/2005"]}
    )
    assert [circuits.entered(index)[1] for index in (0, 1)] == ["2005-04-01", "2005-04-25"]
    rows = {"unit": ["crude"] * 2, "asset tag": ["P1", "P2"], "time": [2, 3], "size": [1, 2]}
    table = HistoryTable(rows, circuits.names)
    assert findings(table.history(wall(), "P2")) == [(3, "", 2)]
    assert table.reading["used"]["asset tag"] == "component"


def test_flags_name_the_columns(wall):
    table = {"Monat": [24, 48], "Stelle": ["A", "A"], "Rest": [0.9, 0.8], "neu": ["ja", ""]}
    names = {
        "time": "Monat",
        "defect": "Stelle",
        "thickness": "Rest",
        "nominal": 1,
        "ignore": "neu",
    }
    history = read(wall(), table, time_unit="months", size_unit="cm", **names)
    assert findings(history) == [(2, "A", pytest.approx(1)), (4, "A", pytest.approx(2))]
    with pytest.raises(TypeError, match="'depth'"):
        ji.assess(wall(), table, depth="Rest")


def test_more_cracks_than_the_model_allows_are_refused(crack):
    table = {"time": [2, 2], "defect": ["a", "b"], "found": [1, 1]}
    with pytest.raises(ji.InputError, match="row 2: 'b' makes 2 defects, but the model allows 1"):
        ji.assess(crack, table)
