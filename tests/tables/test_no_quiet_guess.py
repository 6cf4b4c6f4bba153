"""Tables that a reader could take wrongly: it is right, it warns, or it stops with a way on.

The values for the files were computed apart, with NumPy or SciPy, or from a clean twin of the table.
"""

# ruff: noqa: E501
# A table reads best on one line.

import json
import shlex
import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import jaxinspect as ji
from jaxinspect.histories import HistoryTable

FILES = Path(__file__).parent / "files" / "unclear"
LINEAR, SINCE = "--law linear", "--entered 2004-06-01"


@pytest.fixture
def call(run, save, monkeypatch):
    """A word with "|" in it is a table, with that for its line ends."""
    monkeypatch.chdir(FILES)

    def command(line):
        words = [save(w.replace("|", "\n")) if "|" in w else w for w in shlex.split(line)]
        done = run(*words, *["--json"] * ("--json" not in words))
        done.json = json.loads(done.out) if done.code == 0 else None
        return done

    return command


# The command, its figure, that figure's value and tolerance, and a part of the warning or None.
RIGHT = [
    ("fit detection repeat_looks.csv", "a90_95", 5.942, 1e-3, "'inspector' count as looks"),
    ("assess pipe.toml unknown_unit.csv", "largest_size", 2.9078, 0.01, None),
    ("assess pipe.toml unit_words.csv", "largest_size", 1.8625, 0.01, None),
    ("assess pipe.toml unit_words_2.csv", "time", 22, 1e-9, None),
    ("assess pipe.toml unit_words_3.csv", "largest_size", 2.2592, 0.01, None),
    ("assess pipe.toml unit_words_4.csv", "largest_size", 2.2582, 0.01, None),
    ("assess pipe.toml unknown_unit_2.csv --time-unit '1/2 year'", "time", 12.5, 1e-9, None),
    ("assess pipe.toml usage_time_2.csv --time-unit '1/7000 year'", "time", 25, 1e-9, None),
    (f"fit growth unit_words_5.csv {LINEAR} --per cycle", "rate_mean", 3.802e-7, 0.03, None),
    (f"fit growth unit_words_6.csv {LINEAR} --per hour", "rate_mean", 3.802e-4, 0.03, None),
    ("fit growth cycles_across.csv --law power", "exponent", 1.599, 0.01, "'CTS 1' is read as the times"),
    ("fit growth cycles_across_2.csv --law power", "exponent", 1.599, 0.01, "'V1'"),
    ("fit shocks two_ends.csv", "rate", 8 / 7450, 1e-9, None),
    ("fit shocks two_ends_2.csv", "rate", 8 / 7450, 1e-9, None),
    (f"fit growth no_names.csv {LINEAR}", "defects", 5, 0, "starts again"),
    (f"fit growth falling.csv {LINEAR}", "rate_mean", 2.7804e-4, 0.03, "negative"),
    (f"fit growth falling_2.csv {LINEAR}", "rate_mean", 0.092125, 0.03, None),
    (f"fit growth cycle_header.csv {LINEAR}", "rate_mean", 3.8417e-5, 0.03, None),
    (f"fit growth spaces.txt {LINEAR}", "rate_mean", 3.8417e-5, 0.03, None),
    (f"fit growth split_date.csv {LINEAR}", "rate_mean", 0.60931, 0.03, None),
    ("assess pipe.toml epoch.xlsx --entered 2000-01-01", "time", 23.685, 1e-4, "1904"),
    ("fit shocks late_entry.csv", "rate", 3 / 3180, 1e-9, None),
    (f"assess pipe.toml one_unit.csv {SINCE}", "largest_size", 2.491, 0.01, None),
    ("assess crack.toml negated.csv", "failure_probability", 0.010944, 0.04, "the opposite of found"),
    (f"assess crack.toml mended.csv {SINCE}", "failure_probability", 0.022692, 0.04, None),
    # Others of the same kinds.
    ("fit shocks 'unit,from,to,1,2|a,0,10,3,8|b,5,15,,|c,0,10,2,'", "rate", 0.1, 1e-9, None),
    ("assess crack.toml 'time,crack free|6,yes|12,yes|18,yes' --found 'crack free'", "failure_probability", 0.010944, 0.04, "opposite"),
    ("fit shocks --end 10 'P1,P2,P3|1,2,|4,7,|9,,'", "rate", 5 / 30, 1e-9, None),
    ("fit shocks --end 10 'pump,trip 1,trip 2|a,1,4|b,,|c,5,'", "rate", 0.1, 1e-9, None),
    ("fit shocks 'hours,not censored|30,1|70,1|100,0|200,0'", "rate", 0.005, 1e-9, "the opposite of"),
    (f"fit growth {LINEAR} 'a (mm),north,south,east|1,0,0,0|3,2,2,2|5,4,4,4'", "rate_mean", 1, 1e-6, "'north'"),
    (f"fit growth {LINEAR} '# crack id  time (h)  depth (mm)|a  0  1,0|a  2  2,0|b  0  1,5|b  2  2,5|c  0  2,0|c  2  3,0'", "rate_mean", 0.5, 1e-6, "only twice"),
    (f"fit growth {LINEAR} 'id,yr,mon,depth|a,2001,Jan,1|a,2005,Jan,2|b,2001,Jul,1|b,2005,Jul,2|c,2001,3,2|c,2005,3,3'", "rate_mean", 0.25, 1e-6, "only twice"),
    (f"fit growth {LINEAR} 'row,years,A,B,C|1,0,1,2,1|2,2,2.1,3.3,1.5|3,4,3,4.4,2.1|4,6,4,5.8,2.5'", "defects", 3, 0, ""),
    (f"fit growth {LINEAR} 'id,years,loss,action|a,2,1,|a,4,2,replaced|a,6,1,|a,8,2,|b,2,1,|b,8,4,'", "rate_mean", 0.5, 1e-6, "only twice"),
    ("assess pipe.toml 'years,wall,nominal (cm)|5,0.9,1|9,0.8,1'", "time", 9, 0, None),
    ("assess pipe.toml 'date,size,entered|2015-04-01,1,01.04.2005'", "time", 9.9986, 1e-4, None),
]  # fmt: skip


@pytest.mark.parametrize(("command", "key", "value", "tolerance", "warning"), RIGHT)
def test_the_right_value(call, command, key, value, tolerance, warning):
    done = call(command)
    assert done.code == 0, done.err
    assert done.json[key] == pytest.approx(value, rel=tolerance)
    assert not done.err if warning is None else warning in done.err


FALLING = "'id,years,size|a,0,9|a,4,8|a,8,7.1|b,0,9.5|b,4,8.5|b,8,7.4|c,0,9|c,4,8|c,8,7'"
# The command, the cause, which of the commands offered fits the table, and the figure as above.
ADVISED = [
    (f"fit growth long_as_wide.csv {LINEAR}", "'case' to name", 0, "rate_mean", 0.0086477, 0.03),
    (f"fit growth long_as_wide_2.csv {LINEAR}", "'Resistor' to name", 0, "rate_mean", 4.4555e-4, 0.03),
    ("fit shocks number_inspected.csv --end 10", "'number inspected' may", 0, "rate", 41 / 1541, 1e-9),
    ("fit signals odd_reader.csv --threshold 20", "'Test D2' is like", 0, "a90_95", 3.5676, 1e-3),
    ("fit signals odd_reader_2.csv --threshold 20", "'40' is like", 0, "a90_95", 3.5676, 1e-3),
    ("fit sizes odometer.csv --floor 0", "'odometer count' may", 0, "defects", 20, 0),
    (f"assess crack.toml techniques.csv {SINCE}", "several methods (ACFM, CVI, FMD)", 0, "failure_probability", 0.010067, 0.04),
    ("fit shocks status_codes.csv", "which code of 'status'", 0, "rate", 8 / 7815, 1e-9),
    ("fit shocks entry_duration.csv", "'duration' is how long", 0, "rate", 5 / 5390, 1e-9),
    (f"assess pipe.toml pipe_bore.csv {SINCE}", "'wall (mm)' could each", 0, "largest_size", 2.491, 0.01),
    ("fit shocks 'year,failures,fleet size|2002,4,20|2004,6,30'", "'fleet size' may", 0, "rate", 0.1, 1e-9),
    ("fit shocks 'unit,time,status|a,30,dead|b,70,alive|c,100,dead'", "which code", 0, "rate", 0.01, 1e-9),
    ("fit shocks 'id,time,cens|1,30,2|2,70,1|3,100,2'", "which code", 0, "rate", 0.01, 1e-9),
    ("assess pipe.toml 'time,NPS,pipe size,WT,nominal|10,4,4,8.5,9.5|20,4,4,7.5,9.5'", "'WT' could", 0, "time", 20, 0),
    ("fit shocks 'unit,hours|a,100|b,300'", "no end to its watch", 0, "rate", 0.005, 1e-9),
    ("fit shocks 'entry,time,event|50,30,1|0,70,0|10,100,1'", "counts from the start", 0, "rate", 0.01, 1e-9),
    (f"fit growth {LINEAR} {FALLING}", "'size' fall", 0, "rate_mean", 0.25, 0.01),
    (f"fit growth {LINEAR} 'id,years,depth,length|a,0,1,5|a,2,2,9|b,0,1,4|b,2,2,8|c,0,2,3|c,2,3,7'", "could each", 1, "rate_mean", 2, 1e-6),
    ("fit shocks --start 2020-01-01 --end 2020-04-10 'date|01/02/2020|01/03/2020'", "could be", 0, "rate", 0.02, 1e-9),
    ("assess pipe.toml 'time,size|10,-1.2|20,-2.4'", "negative", 0, "largest_size", 2.5, 0.1),
    ("assess pipe.toml 'time,circuit,size|10,A,1|20,B,2'", "another component", 0, "time", 10, 0),
    ("assess pipe.toml 'Alter,size|10,1|20,2'", "holds the times", 0, "time", 20, 0),
]  # fmt: skip


@pytest.mark.parametrize(("command", "cause", "choice", "key", "value", "tolerance"), ADVISED)
def test_a_refusal_ends_with_a_command_that_works(
    call, command, cause, choice, key, value, tolerance
):
    refusal = call(command)
    assert refusal.code == 2 and cause in refusal.err, refusal.err
    offered = [line for line in refusal.err.splitlines() if line.startswith("  jaxinspect ")]
    assert refusal.err.endswith(f"{offered[-1]}\n")
    done = call(offered[choice].removeprefix("  jaxinspect "))
    assert done.code == 0, done.err
    assert done.json[key] == pytest.approx(value, rel=tolerance)


WARNED = [
    (f"fit growth two_groups.csv {LINEAR}", "'soil' splits the rows"),
    (f"fit growth usage_time.csv {LINEAR} --per year", "'flight hours' is time in use"),
    ("assess pipe.toml usage_time_2.csv", "(EFPH)' is time in use"),
    ("fit shocks entry_duration.csv --time duration", "--exposure 'duration'"),
    (f"fit growth hidden_rows.xlsx {LINEAR}", "12 rows are hidden"),
    (f"fit growth split_date.csv {LINEAR} --time YEAR", "'MONTH' is part of a date"),

    ("assess crack.toml 'time,found,remark|6,yes,ground out and rewelded|9,no,'", "'remark' tells of repairs"),
    ("assess crack.toml 'time,found,how|6,no,CVI|9,no,ACFM'", "'how' tells of several methods"),
    ("assess crack.toml 'time,found,by|6,no,A|9,no,B'", "'by' tells of several inspectors"),
    ("assess pipe.toml 'time,depth,max depth|5,1,1.9|9,1.5,2|12,2,3.5'", "'max depth' could hold the sizes too"),
    ("assess pipe.toml 'time (flights),size|5,1'", "'flights' and that cannot be converted"),
    ("assess pipe.toml 'time,size (mm diameter)|5,1'", "'diameter' is taken as a remark"),
    ("assess pipe.toml 'years,months,size|5,6,1|9,1,2|11,8,2'", "'months' could hold the times too"),
    ("fit sizes --floor 0 'depth,frequency|1.2,2|0.6,5|2.2,2|0.9,5|1.6,2'", "'frequency' may not say how many"),
    ("fit shocks --end 9 'time|1|4|8|2|3|7'", "start again in row 5"),
    ("fit shocks --end 9 'year,failures,trucks|1.5,2,40|4,3,55|8,1,70'", "'trucks' may say how much"),
    (f"fit growth {LINEAR} 'hours,drift,oven|0,0.1,80|5,0.5,82|9,0.8,81|12,1.1,80|15,1.3,83'", "not alike"),
]  # fmt: skip


@pytest.mark.parametrize(("command", "warning"), WARNED)
def test_a_warning_names_the_cause(call, command, warning):
    done = call(command)
    assert done.code == 0 and warning in done.err, done.err


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("assess pipe.toml unknown_unit_2.csv", "'1000 flights' cannot be converted"),
        ("assess pipe.toml 'time,size (Zehntel mm)|5,3'", "not all of its words"),
        ("assess pipe.toml 'time,wall,nominal|5,0.35,9.5'", "do not share one unit"),
        ("assess pipe.toml 'time,size,UT,nominal|5,4,8.8,9.5|9,4,8.1,9.5'", "'UT' could each"),
        ("assess crack.toml 'time,nothing found|6,x|9,x'", "has no findings"),
    ],
)
def test_a_stop_names_the_cause(call, command, cause):
    done = call(command)
    assert done.code == 2 and cause in done.err, done.err


@pytest.mark.parametrize(
    ("header", "found"),
    [
        *((h, False) for h in ("no crack found", "not found", "Nothing detected?", "no_hit")),
        *((h, True) for h in ("found (yes/no)", "found or not", "crack found", "hit / no hit")),
    ],
)
@pytest.mark.filterwarnings("ignore:.*the opposite of found")
def test_a_header_that_negates_is_not_taken_for_what_it_negates(crack, header, found):
    (survey,) = HistoryTable({"time": [6], header: ["yes"]}).history(crack).surveys
    assert (survey.findings[0].value > 0) == found


@pytest.mark.filterwarnings("ignore:.*from 1904")
def test_serial_days_from_1904_are_shifted_once_in_every_column(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "mac.xlsx"
    book.epoch = openpyxl.utils.datetime.CALENDAR_MAC_1904
    book.active.append(["date", "loss", "repair date", "entered"])
    book.active.append([38_000, 1, 38_100, 35_000])
    book.active.append([41_000, 1, None, 35_000])
    book.save(path)
    history = HistoryTable(path).history(ji.load_model(FILES / "pipe.toml"))
    assert history.repairs == pytest.approx([3100 / 365.25])
    assert history.last == pytest.approx(6000 / 365.25)


def test_the_reading_is_shown(call, run):
    shown = call(f"assess pipe.toml one_unit.csv {SINCE} --ignore CML --where CML=tee").json
    assert shown["columns"] == {
        "used": {"CML": "where", "date": "time", "wall": "thickness", "nominal (in)": "nominal"},
        "left": [],
        "units": {"date": "dates", "wall": "inches", "nominal (in)": "inches"},
        "layout": "a row for each record",
        "doubts": [],
    }
    text = run("fit", "shocks", "two_ends_2.csv").out
    assert "P1 as time" in text and "Read as a column for each unit" in text


def _tables(random):
    """Each reader, with the figure that it gives and a table that it reads without a word."""
    size, defect = np.round(np.geomspace(0.5, 8, 24), 2), np.repeat(list("abcdef"), 4)
    years = np.tile([1.0, 4, 8, 13], 6)
    depth = np.round(
        years * np.repeat(random.uniform(0.1, 0.2, 6), 4) + random.normal(1, 0.02, 24), 3
    )
    signal = np.round(10 * size * random.lognormal(0, 0.2, 24), 1)
    wall, history = ji.load_model(FILES / "pipe.toml"), {"time": years[:8], "CML": defect[:8]}

    def findings(table):
        found = HistoryTable(table).history(wall)
        return [(s.time, sorted(f.value for f in s.findings)) for s in found.surveys], found.repairs

    times = np.round(np.sort(random.uniform(0, 50, 24)), 1)
    counts = random.integers(1, 9, 24)
    return [
        (lambda t: ji.fit_signals(t).slope, {"size": size, "signal": signal}),
        (lambda t: ji.fit_sizes(t, floor=0, distribution="exponential").mean, {"size": size, "count": counts}),
        (lambda t: ji.fit_growth(t, law="linear").rate_mean, {"pit": defect, "years": years, "depth": depth}),
        (lambda t: ji.fit_shocks(t, end=50).rate, {"unit": np.resize(["a", "b"], 24), "time": times, "count": counts}),
        (lambda t: ji.fit_detection(t).a50, {"size": size, "found": random.binomial(20, size / (size + 2)), "trials": [20] * 24}),
        (findings, history | {"wall": 9.5 - depth[:8], "nominal": [9.5] * 8}),
        (findings, history | {"loss": depth[:8], "action": ["", "repair", *[""] * 6]}),
    ]  # fmt: skip


def _outcome(read, table):
    """The result and what was said on the way, or None for a refusal."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            return read(table), {str(each.message) for each in said}
        except ji.InputError:
            return None


@pytest.mark.parametrize("seed", range(4))
def test_renaming_adding_or_reordering_columns_never_changes_a_result_silently(seed):
    random = np.random.default_rng(seed)
    names = "x7 size depth length date age year month cycle id no number odometer_count wall ref"
    names = [*names.split(), "pipe size", "no crack found", "repair cost", "max depth", "B2"]
    changed = 0
    for read, table in _tables(random):
        result, said = _outcome(read, table)
        rows = len(next(iter(table.values())))
        order = random.permutation(list(table)).tolist()
        assert _outcome(read, {name: table[name] for name in order})[0] == result
        others = [{"zq" if k == name else k: v for k, v in table.items()} for name in table]
        cells = np.arange(rows) + 1, random.uniform(1, 9, rows).round(2), [0.75] * rows
        cells += random.choice(["yes", "no"], rows), random.choice(list("PQ"), rows)
        for name in random.choice([name for name in names if name not in table], 8).tolist():
            others.append({name: cells[random.integers(len(cells))], **table})
        for other in others:
            found = _outcome(read, other)
            changed += found is None or found[0] != result
            assert found is None or found[0] == result or found[1] - said, list(other)
    assert changed > 10


def test_a_file_that_is_open_in_excel_says_so(save, monkeypatch):
    path, mark = save("time\n1\n2\n", "log.csv"), save("owner", "~$log.csv")
    with pytest.warns(UserWarning, match="open in Excel.*Only what was saved"):
        ji.fit_shocks(path, end=4)
    with pytest.raises(ji.InputError, match="mark that Excel leaves"):
        ji.fit_shocks(mark)

    def locked(*_, **__):
        raise PermissionError(13, "Permission denied")

    policy = ji.Policy([0, 1], repair=[1, 1])
    monkeypatch.setattr(Path, "open", locked)
    for act in (lambda: ji.fit_shocks(path), lambda: ji.save_policy(policy, path)):
        with pytest.raises(ji.InputError, match="It is open in Excel"):
            act()
