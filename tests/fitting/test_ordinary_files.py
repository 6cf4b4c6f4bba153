"""Small made-up tables, of kinds that give a wrong answer unless every column is understood.

The values for the files were computed apart, by hand or with SciPy.
"""

# ruff: noqa: E501
# A table reads best on one line.

import datetime
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxinspect as ji
from jaxinspect.model import example_text

FILES = Path(__file__).parents[1] / "tables" / "files"


@pytest.fixture
def fit(run, save):
    """Run `fit` on a file, or on rows separated by "|"; gives the command's result and its JSON."""

    def call(command, table, *more):
        kind, *flags = command.split()
        path = save(table.replace("|", "\n")) if "|" in table else FILES / table
        done = run("fit", kind, path, *flags, *more, "--json")
        done.json = json.loads(done.out) if done.code == 0 else None
        return done

    return call


SIZES = [0.6, 0.8, 1.0, 1.2, 1.5, 1.8, 2.2, 2.7, 3.3, 4.0, 5.0, 6.5]
SIGNALS = [None, None, 12, None, 11, None, 24, 17, 35, 31, 58, 66]


def sheet(header, miss, find="{}"):
    rows = (
        f"{a},{miss if s is None else find.format(s)}" for a, s in zip(SIZES, SIGNALS, strict=True)
    )
    return "|".join([header, *rows])


STATUS = (FILES / "status_column.csv").read_text().strip().replace("\n", "|")
BANDS = "0.5,,10|0.8,,10|1,10,20|1.5,14,14|2,10,20|2.5,27,27|3,20,40|4,33,33|6,50,|7,48,48"
GROWTH = {"mean_growth": "0.04466"}
WALL = (FILES / "wall.csv").read_text().strip().replace("\n", "|")
ENTRIES = "A,1000,1200,1|A,1000,1500,0|B,2000,2100,1|B,2000,2350,1|B,2000,2500,0"
HITS = {"a50": "1.629", "a90": "3.270"}
TICKS = (
    (FILES / "hitmiss.csv")
    .read_text()
    .strip()
    .replace("\n", "|")
    .replace(",0", ",")
    .replace(",1", ",x")
)
BY_SPECIMEN = "0,1,2,1.5,0.8,{}|5,1.3,2.3,2.1,0.9,{}"
RIGHT = [
    # Columns that change the meaning.
    ("shocks", "entry_col.csv", {"rate": "0.003000"}, ""),
    ("shocks", "id,Entry age,Exit age,failed|a,10,30,yes|a,30,50,no|b,20,80,no", {"rate": "0.0100"}, ""),
    ("shocks", "unit,start,stop,event|a,0,10,1|a,10,30,0|a,50,60,1|b,5,15,1", {"exposure": "50.0", "events": "3", "units": "2"}, ""),
    ("shocks", "entry,time,status|10,30,1|20,50,0|0,50,1", {"rate": "0.0200"}, ""),
    ("shocks", "unit,entry (years),days,event|a,1,400,1|a,1,730.5,0", {"exposure": "365.25"}, ""),
    ("shocks", "pump,installed,date,removed|a,2020-01-01,2020-03-01,2020-04-10|b,2020-01-01,,2020-04-10", {"rate": "0.00500"}, ""),
    ("shocks --end 400", "count_ignored.csv", {"rate": "0.0600"}, ""),
    ("shocks --end 400", "days,No. of trips|100,4|200,7|300,5|400,8", {"rate": "0.0600"}, ""),
    ("shocks --end 400", "days,weight|100,4|200,7|300,5|400,8", {"rate": "0.0600"}, ""),
    ("shocks --end 400", "days,leaks|90,4|220,7|250,5", {"rate": "0.0075"}, "--count 'leaks'"),
    ("shocks", "grouped_end.csv", {"rate": "0.000400", "units": "50"}, "50 units"),
    ("shocks", "unit,exposure (h),failures|a,1000,2|b,3000,0|c,1000,3", {"rate": "0.00100"}, ""),
    ("shocks --exposure hours", "year,hours,trips|2020,100,2|2021,300,0", {"rate": "0.00500"}, ""),
    ("shocks", "hours between failures|10|40|20|30", {"rate": "0.0400"}, ""),
    ("shocks", "unit,time,is_censored|a,4,0|a,10,1|b,10,1", {"rate": "0.0500"}, ""),
    ("shocks --end 400", "period_counts.csv", {"trend": "0.000"}, ""),
    ("shocks --start 2001 --end 2005", "year,count|2001,9|2002,9|2003,9|2004,9", {"trend": "0.000"}, ""),
    ("shocks --start 2001 --end 2003", "year,count|2001,2|2002,3|2003,2", {"events": "7"}, "one period short"),
    ("signals --threshold 25 --side above", "status_column.csv", {"slope": "1.286", "a90": "2.934"}, ""),
    ("signals --threshold 25", STATUS.replace("censored", "saturated"), {"slope": "1.286"}, ""),
    ("signals --threshold 25", STATUS.replace("censored", "q").replace(",1|", ",>|").replace(",0|", ",|")[:-1] + ">", {"slope": "1.286"}, ""),
    ("signals --threshold 25 --ignore censored", "status_column.csv", {"slope": "0.942"}, ""),
    ("signals --threshold 25", STATUS.replace("censored", "x"), {"slope": "0.942"}, "'x' flags some rows"),
    ("signals", "size,signal,n|1,9,3|2,21,1|4,35,2|8,90,1", {"cracks": "7"}, ""),
    ("shocks", f"unit,t0,time,event|{ENTRIES}", {"rate": "0.003000"}, ""),
    ("shocks", f"unit,ab,time,event|{ENTRIES}", {"rate": "0.000750"}, "--entry 'ab'"),
    ("shocks", "hours,status,n|30,Fail,1|60,Fail,2|100,Censored,47", {"exposure": "4850.0", "events": "3", "units": "50"}, "a unit of its own"),
    ("shocks --exposure hours", "hours,status,n|30,Fail,1|60,Fail,2|100,Censored,47", {"exposure": "4850.0", "events": "3"}, ""),
    ("shocks", "hours,censored|30,0|70,0|100,1|200,1", {"rate": "0.00500"}, "a unit of its own"),
    ("shocks", "unit,hours,state|a,30,F|b,70,F|c,300,S", {"rate": "0.00500"}, "a unit of its own"),
    ("shocks --end 400", "days,cancelled|100,|200,x|300,", {"events": "3"}, "flags some rows"),
    ("signals --threshold 25", "size,signal,q|1,9,left|2,21,exact|3,30,exact|4,30,right|8,90,exact", {"below_floor": "1", "above_ceiling": "1"}, "extrapolation"),
    ("signals", "size,signal,note|1,9,|2,21,|4,30,probe saturated|8,90,", {"cracks": "4"}, "only bounds"),
    ("signals", "size,ln signal|1,2.1|2,3|4,3.5|8,4.5", {"cracks": "4"}, "already a logarithm"),
    ("growth --rate 1", "line,spot,year,depth|1,a,0,1|1,a,5,1.3|2,a,0,2|2,a,5,2.3|1,b,0,1|1,b,5,2|1,c,0,1|1,c,5,3", {"defects": "3"}, "differ only in 'line'"),
    # Misses.
    ("detection --link probit", "hitmiss.csv", HITS, "16 trials are few"),
    ("detection --link probit", TICKS, HITS, "empty cells count as misses"),
    ("signals --response linear", sheet("size,signal", "0").replace("1.2,0|", "").replace("1.8,0|", ""), {"cracks": "10"}, "give --floor 0"),
    ("signals --floor 10", "blank_misses.csv", {"a90": "1.812"}, "--misses listed"),
    ("signals --floor 10 --misses blank", "blank_misses.csv", {"a90": "1.812"}, ""),
    ("signals --floor 10 --misses listed", "blank_misses.csv", {"a90": "1.434"}, "left out 4 rows"),
    ("signals", "blank_misses.csv", {"cracks": "8"}, "--misses blank"),
    *(("signals --floor 10", sheet("size,signal", miss), {"a90": "1.812"}, "") for miss in ("ND", "miss", "0", "<LOD")),
    ("signals --floor 10", sheet("size,signal,hit", ",0", "{},1"), {"a90": "1.812"}, ""),
    ("signals --floor 10", sheet("size,signal,missed", ",yes", "{},no"), {"a90": "1.812"}, ""),
    ("signals --floor 10", "found_only.csv", {"a90": "1.434"}, "misses seem to be absent"),
    ("signals --threshold 10", "found_only.csv", {"a90": "1.434"}, "misses seem to be absent"),
    ("signals --floor 10 --misses absent", "found_only.csv", {"a90": "1.686"}, ""),
    # Layouts.
    ("shocks", "zip_times.xlsx", {"rate": "0.0200"}, ""),
    ("shocks --start 2021-01-01 --end 2022-01-01", "block_report.csv", {"events": "3", "exposure": "365.0"}, "--unit block"),
    ("shocks --end 10 --unit block", "Pump A|time,note|1,x|4,y||Pump B|time,note|2,z", {"rate": "0.150"}, "title of a block"),
    ("shocks --end 10", "unit,time|a,1|,2|,3|b,4|,5", {"rate": "0.250"}, "takes the name above"),
    ("shocks", "vin_code.csv", {"rate": "0.00833"}, ""),
    ("shocks", "tag,days,what|V1,20,X7|V1,90,End|V2,45,X7|V2,80,End|V3,70,End", {"rate": "0.00833"}, ""),
    ("shocks --end 10", "unit,time|a,1|A,2", {"units": "1"}, "count as one name"),
    ("signals --threshold 20", "signal_bands.csv", {"slope": "0.832", "a90": "2.471"}, ""),
    ("signals --threshold 20", f"size,signal min,signal max|{BANDS}", {"slope": "0.832", "a90": "2.471"}, ""),
    ("signals", "cases_columns.csv", {"cracks": "4", "readings": "8"}, ""),
    ("growth", "from_zero.csv", {"mean_growth": "0.3919"}, "3 rows of size 0"),
    ("growth --rate 1", "wide_years.csv", GROWTH, ""),
    ("growth --rate 1", "id,2016,2019,2021|a,1,,1.3|b,2,,2.3|c,1.5,,2.1|d,0.8,,0.9", GROWTH, ""),
    ("growth --rate 1 --per year", "pit,2016-01-01,2020-12-31|a,1,1.3|b,2,2.3|c,1.5,2.1|d,0.8,0.9", GROWTH, ""),
    ("growth --rate 1 --per day", "id,0 h,120 h|a,1,1.3|b,2,2.3|c,1.5,2.1|d,0.8,0.9", GROWTH, ""),
    ("growth --rate 1", "id,year 1,depth 1,year 2,depth 2|a,2016,1,2021,1.3|b,2016,2,2021,2.3|c,2010,1.5,2015,2.1|d,2016,0.8,2021,0.9", GROWTH, ""),
    ("growth --rate 1", "years,A,B,C,D|0,1,2,1.5,0.8|5,1.3,2.3,2.1,0.9", GROWTH, ""),
    ("growth --rate 1", "years,depth A,depth B,depth C,depth D|0,1,2,1.5,0.8|5,1.3,2.3,2.1,0.9", GROWTH, ""),
    ("growth", "shocks,specimen 1,specimen 2,specimen 3,specimen 4|0,1,2,1.5,0.8|5,1.3,2.3,2.1,0.9", GROWTH, ""),
    ("growth", "Crack a|shocks,size|0,1|5,1.3|Crack b|shocks,size|0,2|5,2.3|Crack c|shocks,size|0,1.5|5,2.1|Crack d|shocks,size|0,.8|5,.9", GROWTH, "title of a block"),
    ("growth --rate 1 --per year", "wall.csv", {"mean_growth": "0.1157"}, ""),
    ("growth --rate 1 --per year", WALL.replace("nominal (mm)", "t_nom (cm)").replace(",10", ",1"), {"mean_growth": "0.1157"}, ""),
    ("growth --rate 1 --nominal 10", "TML,WT 2016,WT 2021|a,9,8.7|b,8,7.7|c,8.5,7.9|d,9.2,9.1", GROWTH, ""),
    ("growth --rate 1", "TML,nominal,2016,2021|a,10,9,8.7|b,10,8,7.7|c,10,8.5,7.9|d,10,9.2,9.1", GROWTH, ""),
    ("growth --rate 1 --size depth", "id,depth 2016,length 2016,depth 2021,length 2021|a,1,5,1.3,6|b,2,5,2.3,7|c,1.5,5,2.1,8|d,0.8,5,0.9,9", GROWTH, ""),
    ("growth --rate 1 --per day", "id,Feb 2021,Mar 2021|a,1,1.3|b,2,2.3|c,1.5,2.1", {"shocks": "84.0"}, ""),
    ("growth --rate 1", "years,north,south,east,west,Mean|" + BY_SPECIMEN.format(1.3, 1.65), GROWTH, ""),
    ("growth --rate 1", "years,A,B,C,D,temperature|" + BY_SPECIMEN.format(80, 82), GROWTH, ""),
    ("growth --law linear --sizing-error 0", "length,cycles 1,cycles 2,cycles 3|1,0,0,0|5,1,2,4", {"log_mean": "0.693", "log_sd": "0.693"}, ""),
    ("growth --rate 1", "year,depth|2000,1|2001,1.2|2002,1.5|2003,1.8", {"defects": "1"}, ""),
    ("shocks --start 2021-01 --end 2021-04", "month,trips|2021-01,3|2021-02,2|2021-03,4", {"rate": "0.1000"}, ""),
    ("growth --rate 1", "anomaly_names.csv", {"defects": "3"}, ""),
]  # fmt: skip


@pytest.mark.parametrize(("command", "table", "values", "warning"), RIGHT)
def test_the_right_value(fit, command, table, values, warning):
    done = fit(command, table)
    assert done.code == 0, done.err
    digits = {name: len(text.partition(".")[2]) for name, text in values.items()}
    assert {name: f"{done.json[name]:.{digits[name]}f}" for name in values} == values
    assert warning in done.err if warning else not done.err


SIZINGS = "a,0,1,{}|a,4,2,{}|b,0,2,{}|b,4,5,{}|c,0,1,{}|c,4,1.8,{}"
STOPS = [
    ("signals --threshold 25", "status_column.csv", "'censored'.*--side above"),
    ("signals --threshold 25", STATUS.replace("censored", "status"), "'status'.*--ignore"),
    ("signals --signal hit", "hitmiss.csv", "fit detection"),
    ("signals", "hitmiss.csv", "fit detection"),
    ("signals --signal x --response linear", "size,x|1,no|2,yes|3,no|4,yes", "fit detection"),
    ("signals", sheet("size,signal", "ND"), "row 2.*--floor"),
    ("signals --misses absent --floor 15", "found_only.csv", "the table has some"),
    ("signals", "size,signal|1,20-10|2,14|3,25", "row 2.*lower end first"),
    ("signals", "size,signal,weight|1,9,0.5|2,21,1|4,35,2", "'weight'.*--ignore"),
    ("shocks --end 400", "days,leaks|100,4|200,7|300,5|400,8", "--count 'leaks'"),
    ("shocks --end 400", "days,cumulative failures|100,4|200,7|300,9", "running total"),
    ("shocks --end 3", "years,failures,fleet size|1,4,20|2,7,30", "'fleet size'.*--ignore"),
    ("shocks --end 500", "year,operating hours,trips|2020,100,2|2021,300,0", "--exposure"),
    ("shocks", "unit,days,event,failures|a,100,end,3|b,80,end,0", "row 2.*--exposure"),
    ("shocks", "unit,start,stop,event|a,0,10,1|a,5,30,0", "row 3.*earlier rows"),
    ("shocks --end 9", "unit,time|a,1|#REF!,2", "row 3.*#REF!"),
    *(
        ("shocks", f"date|2020-01-01|2020-05-01|{date}", "row 4.*real date")
        for date in ("1900-01-05", "9999-12-31", "1970-01-01", "0001-01-01")
    ),
    ("shocks", "date|43894|43975|0", "row 4.*serial day"),
    ("growth", "defect,shocks,size,repaired|" + SIZINGS.format(*"000100"), "'repaired'.*--ignore"),
    ("growth", "defect,shocks,size,censored|" + SIZINGS.format(*"000100"), "'censored'.*--ignore"),
    ("growth", "defect,shocks,size,n|" + SIZINGS.format(*"113322"), "'n'.*--ignore"),
    ("growth --rate 1", "cml,year,thickness|a,2010,9|a,2015,8", "--nominal"),
    ("growth --rate 1", "defect,depth 1,depth 2|a,1,2|b,2,3|c,1,3", "name one with"),
    ("growth --rate 1", "time,depth,length|0,1,5|1,2,6|2,3,8", "name one with"),
    (
        "growth --rate 1",
        "id,depth 2010 (mm),depth 2015 (mm),depth 2020 (in)|a,1,2,0.1",
        "different units",
    ),
    ("growth --rate 1", "id,2010,2015|,mm,in|a,1,0.1|b,2,0.2", "different units"),
    ("growth --rate 1", "id,year,wear increment|a,1,1|a,2,1.2", "changes of size"),
    ("signals", "ln size,signal|0.1,9|0.7,21|1.4,35", "logarithms"),
    ("signals", "size,units,signal|1,mm,9|2,mm,21|0.16,in,35", "mixes inches and mm"),
    ("growth --rate 1", "id,2016,2021|a,1,x|b,2,2.3|c,1,2", "row 2, column '2021'"),
]


@pytest.mark.parametrize(("command", "table", "message"), STOPS)
def test_a_stop_names_the_cause(fit, command, table, message):
    done = fit(command, table)
    assert done.code == 2
    assert re.search(message, done.err), done.err


def test_every_fit_accounts_for_its_columns(fit, run):
    done = fit("shocks --end 9 --where site=x", "Pump ID,Age,site,note|a,1,x,|b,2,x,hm|c,3,y,")
    used = {"site": "where", "Age": "time", "Pump ID": "unit"}
    rest = {"units": {"Age": None}, "layout": "a row for each record", "doubts": []}
    assert done.json["columns"] == {"used": used, "left": ["note"], **rest}
    used = fit("growth --rate 1", "wide_years.csv").json["columns"]["used"]
    assert used == {"depth 2016": "size", "depth 2021": "size", "defect": "defect"}
    printed = run("fit", "signals", FILES / "cases_columns.csv").out
    assert "case 2 as signal, specimen as crack. Left: none." in printed


def model_in(save, **units):
    text = example_text()
    for old, name in (("years", "time"), ("mm", "size")):
        text = text.replace(f'{name} = "{old}"', f'{name} = "{units.get(name, old)}"')
    return save(text, "model.toml")


@pytest.mark.parametrize(
    ("command", "table", "units", "key", "value"),
    [
        ("signals --threshold 20 --device large", "depth_mm.csv", {"size": "in."}, "inspection.large.intercept", 5.667),
        ("shocks --time kilohours", "kilohours.csv", {}, "shocks.rate", 5.26),
        ("shocks --end 6", "time,unit|1,months|2,months|5,months", {}, "shocks.rate", 6),
        ("shocks --end 6", "age (mo)|1|2|5", {}, "shocks.rate", 6),
        ("shocks --end 6", "t (yrs.)|1|2|5", {"time": "mo"}, "shocks.rate", 0.5 / 12),
        ("shocks --end 6", "megacycles|1|2|5", {"time": "1000 cycles"}, "shocks.rate", 5e-4),
        ("shocks --end 6", "time (flights)|1|2|5", {"time": "Flight"}, "shocks.rate", 0.5),
        ("shocks --end 6", "time,x|kh,|1,a|2,b|5,c", {"time": "h"}, "shocks.rate", 5e-4),
    ],
)  # fmt: skip
def test_units_are_converted(fit, save, command, table, units, key, value):
    done = fit(command, table, "--into", model_in(save, **units))
    assert done.json["written"][key] == pytest.approx(value, rel=2e-4)
    low, high = done.json["written_intervals"][key]
    assert low < value < high


@pytest.mark.parametrize(
    ("command", "table", "units"),
    [
        ("signals --threshold 20 --device large", "depth_mm.csv", {"size": "% of wall"}),
        ("signals --threshold 20 --device large", "depth_mm.csv", {"size": "cubits"}),
        ("signals --threshold 20 --device large", "depth (%),signal|1,9|2,21|4,35|8,90", {}),
        ("signals --threshold 20 --device large", "depth %wt,signal|1,9|2,21|4,35|8,90", {}),
        (
            "signals --threshold 20 --device large",
            "depth,UoM,signal|1,%,9|2,%,21|4,%,35|8,%,90",
            {},
        ),
        ("shocks --end 6", "time in shifts|1|2|5", {}),
        ("shocks --end 6", "cycles|1|2|5", {}),
        ("shocks --end 6", "time (shifts)|1|2|5", {}),
    ],
)
def test_a_unit_that_cannot_be_converted_writes_nothing(fit, save, command, table, units):
    model = model_in(save, **units)
    before = model.read_bytes()
    done = fit(command, table, "--into", model)
    assert (done.code, model.read_bytes()) == (2, before)
    assert "nothing is written" in done.err


@pytest.mark.parametrize(
    "column",
    [
        [datetime.timedelta(hours=hours) for hours in (12, 48, 120)],
        np.array([12, 48, 120], "timedelta64[h]"),
        np.array([12, 48, 120], "timedelta64[h]").astype("timedelta64[ns]"),
        pd.Series(pd.to_timedelta([12, 48, 120], unit="h")),
        ["0 days 12:00:00", "2 days", "5 days 00:00:00"],
    ],
)
def test_durations(column):
    fit = ji.fit_shocks({"age": column}, end=np.timedelta64(1, "W"), per="week")
    assert (fit.rate, *fit._log.time) == pytest.approx((3, 0.5, 2, 5))
    assert ji.fit_shocks({"age": column}, end=240, time_unit="hours").rate == 3 / 240


def test_frames_and_series():
    frame = pd.read_csv(FILES / "wide_years.csv").convert_dtypes()
    for table in (frame, frame.set_index("defect"), dict(frame.items())):
        assert ji.fit_growth(table, rate=1).mean_growth == pytest.approx(0.04466, abs=1e-5)
    dates = pd.to_datetime(["2020-02-01", None, "2020-03-01"]).tz_localize("UTC")
    window = {"start": pd.Timestamp("2020-01-01"), "end": np.datetime64("2020-04-10")}
    with pytest.warns(UserWarning, match="left out 1 row"):
        assert ji.fit_shocks(pd.Series(dates), **window).rate == 0.02
    counts = pd.Series([1, 1], dates.dropna(), name="events")
    assert ji.fit_shocks(counts, **window).rate == 0.02
