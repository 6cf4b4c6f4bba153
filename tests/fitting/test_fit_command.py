import json
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxinspect as ji
from jaxinspect.model import dotted
from jaxinspect.model._model_file import example_text
from jaxinspect.report._fit_plots import growth_fit, shock_fit, signal_fit

SHEET = "Size $_$ (mm);Signal\n1;<10\n2;17,5\n3;31\n4;36\n5;NA\n6;66\n8;75\n12;>100\n"
LOG = "date,event\n2020-01-01,start\n2020-03-04,trip\n2021-05-24,trip\n2024-01-01,end\n"
SIZINGS = "defect,shocks,size\na,0,1\na,4,2\nb,0,2\nb,4,5\nc,0,1\nc,4,1.8\n"


@pytest.mark.parametrize(
    ("command", "table", "flags", "key", "name", "kind"),
    [
        (
            "signals",
            SHEET,
            ["--threshold", 20, "--device", "small"],
            "slope",
            "inspection.small.slope",
            "png",
        ),
        ("shocks", LOG, ["--per", "year"], "rate", "shocks.rate", "svg"),
        ("growth", SIZINGS, [], "mean_growth", "shocks.mean_growth", "pdf"),
    ],
    ids=["signals", "shocks", "growth"],
)
def test_each_command_prints_draws_and_writes(run, save, command, table, flags, key, name, kind):
    model = save(example_text(), "model.toml")
    plot = model.with_name(f"fit.{kind}")
    done = run("fit", command, save(table), *flags, "--into", model, "--plot", plot, "--json")
    assert done.code == 0, done.err
    document = json.loads(done.out)
    assert document["written"][name] == pytest.approx(document[key], rel=1e-5)
    assert ji.load_model(model) == ji.example().replace(document["written"])
    assert kind.encode() in plot.read_bytes()[:200].lower()
    assert "estimate" in run("fit", command, save(table)).out


def test_warnings_go_to_standard_error(run, save):
    done = run("fit", "signals", save(SHEET), "--json")
    assert {"intercept", "slope", "noise", "a50", "a90", "a90_95"} <= json.loads(done.out).keys()
    assert "warning: " in done.err and "left out 1 row with no signal (row 6)" in done.err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--size", "depth"], "name one with --size"),
        (["--response", "cubic"], "--response must be"),
        (["--where", "probe"], "COLUMN=VALUE"),
        (["--device", "small"], "--into and --device"),
        (["--plot", "fit.doc"], ".png, .svg or .pdf"),
        (["--into", "absent.toml", "--device", "small"], "cannot be read"),
    ],
)
def test_bad_input_exits_2(run, save, flags, message):
    done = run("fit", "signals", save(SHEET), *flags)
    assert (done.code, done.out) == (2, "")
    assert message in done.err


def test_plots_show_the_fitted_figures(save):
    def lines(plot, fit, **options):
        ax = Figure().add_subplot()
        assert plot(fit, ax, **options) is ax
        return {line.get_label(): line.get_data() for line in ax.lines}

    signals = ji.fit_signals(save(SHEET.replace("5;NA\n", "")), threshold=20)
    drawn = lines(signal_fit, signals)
    assert list(drawn["at or below the floor"][1]) == [10]
    assert np.interp(20, *drawn["fit"][::-1]) == pytest.approx(signals.a50, rel=1e-3)
    drawn = lines(signal_fit, signals, show="detection")
    assert np.interp(0.9, *drawn["Wald bound"][::-1]) == pytest.approx(signals.a90_95, rel=1e-3)
    assert f"a90/95 = {signals.a90_95_small_sample:#.4g}" in drawn
    assert f"a90/95 {signals.a90_95_small_sample:#.4g}" in " ".join(str(signals).split())
    drawn = lines(shock_fit, ji.fit_shocks(save(LOG), per="year"))
    assert drawn["events"][1][-1] == 2 == pytest.approx(drawn["constant rate"][1][-1])
    drawn = lines(growth_fit, ji.fit_growth(save(SIZINGS)))
    assert drawn["fit"][1][-1] == pytest.approx((2 * 2.5 * 1.8) ** (1 / 3))
    with pytest.raises(ji.InputError, match="fit_growth"):
        growth_fit(signals)


def test_heavy_libraries_load_only_when_used():
    code = (
        "import sys, jaxinspect.cli._fit\n"
        "print({'jax', 'numpy', 'scipy', 'matplotlib'} & set(sys.modules))\n"
        "from jaxinspect.fitting import fit_signals\n"
        "print({'scipy.special', 'matplotlib', 'python_calamine', 'tomlkit'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["set()", "set()"]


TRIALS = "size,found,trials\n1,2,20\n2,9,20\n3,15,20\n4,18,20\n6,20,20\n"
SURVEYS = (
    "pit,2010,2012,2015,2020\na,1,1.4,2,3.1\nb,2,2.2,2.4,3\nc,1,1.7,2.9,5.2\nd,1,1.3,2.1,2.8\n"
)
FOUND = "depth\n" + "\n".join(map(str, [0.6, 0.8, 0.9, 1.1, 1.2, 1.5, 1.9, 2.3, 2.6, 4.0]))


@pytest.mark.parametrize(
    ("command", "table", "flags"),
    [
        ("detection", TRIALS, ["--device", "small"]),
        ("growth", SURVEYS, ["--law", "power"]),
        ("sizes", FOUND, ["--distribution", "weibull"]),
    ],
    ids=["detection", "growth", "sizes"],
)
def test_each_written_number_has_an_interval_under_its_key(run, save, command, table, flags):
    model = save(example_text().replace("2e-4", "0"), "model.toml")
    plot = model.with_name("fit.svg")
    done = run("fit", command, save(table), *flags, "--into", model, "--plot", plot, "--json")
    assert done.code == 0, done.err
    document, values = json.loads(done.out), dotted(ji.load_model(model).to_dict())
    numbers = {key for key, value in dotted(document["written"]).items() if type(value) is float}
    assert document["written_intervals"].keys() == numbers
    for key, (low, high) in document["written_intervals"].items():
        assert low < values[key] < high
    assert b"<svg" in plot.read_bytes()


def test_sizes_allow_for_the_device_of_the_model_written_into(run, save):
    model = save(example_text(), "model.toml")
    done = run("fit", "sizes", save(FOUND), "--into", model, "--json")
    assert "found by the large device" in done.err
    assert json.loads(done.out)["mean"] == ji.fit_sizes(save(FOUND), model=ji.example()).mean
    whole = run("fit", "sizes", save(FOUND), "--into", model, "--floor", 0, "--json")
    assert json.loads(whole.out)["found_share"] == 1 > json.loads(done.out)["found_share"]


def test_plots_of_detection_sizes_and_laws(save, quietly):
    def lines(plot, fit):
        return {line.get_label(): line.get_data() for line in plot(fit, Figure().gca()).lines}

    fit = ji.fit_detection(save(TRIALS))
    drawn = lines(ji.plots.detection_fit, fit)
    assert list(drawn["share found"][1]) == [0.1, 0.45, 0.75, 0.9, 1]
    assert np.interp(0.9, *drawn["fit"][::-1]) == pytest.approx(fit.a90, rel=1e-3)
    assert np.interp(0.9, *drawn["95% bound"][::-1]) == pytest.approx(fit.a90_95)
    fit = ji.fit_sizes(save(FOUND), floor=0.5, distribution="exponential")
    drawn = lines(ji.plots.size_fit, fit)
    for label, shift in (("fit, of all defects", 0), ("fit, of those found", 0.5)):
        assert np.interp(fit.mean + shift, *drawn[label]) == pytest.approx(np.exp(-1), rel=1e-3)
    fit = quietly(ji.fit_growth, save(SURVEYS), law="power")
    power = 1 - fit.exponent
    median = (1 + power * np.exp(fit.log_mean) * 10) ** (1 / power)
    assert lines(growth_fit, fit)["fit: the median"][1][-1] == pytest.approx(median, rel=0.02)
