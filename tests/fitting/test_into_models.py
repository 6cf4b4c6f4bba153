import codecs
import math

import jax
import numpy as np
import pytest

import jaxinspect as ji
from jaxinspect.model._model_edit import edit_model
from jaxinspect.model._model_file import example_text

TEXT = example_text()
SHEET = {"size": [1, 2, 3, 4, 6, 8], "signal": [9, 17, 31, 36, 66, 75]}
FORMS = {
    "utf-8": str.encode,
    "mark and crlf": lambda text: codecs.BOM_UTF8 + text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "mixed ends": lambda text: text.replace("\n", "\r\n", 9).encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-le"),
    "cp1252": lambda text: text.encode("cp1252"),
    "stray byte": lambda text: text.encode() + b"# caf\xe9\n",
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_an_edit_changes_only_the_value(save, form):
    path = save(form(TEXT), "model.toml")
    assert ji.load_model(path) == ji.example()
    edit_model(path, {"shocks.rate": 0.7})
    assert path.read_bytes() == form(TEXT.replace("rate = 0.5 ", "rate = 0.7 "))


@pytest.mark.parametrize(
    "line",
    [
        "shocks = {rate = 0.5, mean_growth = 0.25} # ours",
        "shocks.rate = 0.5\nshocks.mean_growth = 0.25",
    ],
)
def test_other_toml_layouts(save, line):
    text = f"{line}\n{TEXT[: TEXT.index('[shocks]')]}{TEXT[TEXT.index('[hazard]') :]}"
    path = save(text, "model.toml")
    edit_model(path, {"shocks.rate": 0.7})
    assert path.read_bytes() == text.replace("rate = 0.5", "rate = 0.7").encode()


def test_a_guessed_code_page_is_reported(save):
    text = TEXT.replace("€", "").replace(ji.example().name, "Сварной шов насоса")
    with pytest.warns(UserWarning, match="read as cp1251"):
        assert ji.load_model(save(text.encode("cp1251"))).name == "Сварной шов насоса"
    with pytest.warns(UserWarning, match="save it as UTF-8"):
        ji.load_model(save(TEXT.replace("Nozzle weld", "맣뗬롓").encode("cp949")))


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_policy_files_in_any_encoding(save, form):
    text = '{"format": 1, "times": [0, 40],\n"stop": null, "repair": [2, 4], "escalate": [3, 6]}\n'
    expected = ji.load_policy(save(text, "plain.json")).to_dict()
    content = form(text).removesuffix(b"# caf\xe9\n")
    assert ji.load_policy(save(content, "policy.json")).to_dict() == expected


@pytest.mark.parametrize("changes", [{"shocks.rate": -1}, {"shocks.rate": 1e9}, {"rat": 1}])
def test_a_bad_value_leaves_the_file_alone(save, changes):
    path = save(TEXT, "model.toml")
    with pytest.raises(ji.InputError, match=r"model\.toml: "):
        edit_model(path, changes)
    assert path.read_bytes() == TEXT.encode()


def test_a_device_goes_into_a_model_and_a_file(save):
    fit = ji.fit_signals(SHEET, threshold=20)
    device = fit.apply(ji.example(), device="large").inspection.large
    assert device == ji.Device(fit.intercept, fit.slope, fit.noise, 20)
    path = save(TEXT, "model.toml")
    written = fit.write(path, device="large")
    assert ji.load_model(path) == ji.example().replace(written)
    assert written["inspection.large.slope"] == pytest.approx(fit.slope, rel=1e-5)
    with pytest.warns(UserWarning, match="keeps its threshold of 12"):
        ji.fit_signals(SHEET).apply(ji.example(), device="small")
    with pytest.raises(ji.InputError, match="Only a log fit"):
        ji.fit_signals(SHEET, response="linear").write(path, device="small")


def test_sizes_are_converted_to_the_models_unit():
    fit = ji.fit_signals({"Depth (in)": SHEET["size"], "signal": SHEET["signal"]}, threshold=20)
    with pytest.warns(UserWarning, match="inches to the model's mm"):
        device = fit.apply(ji.example(), device="small").inspection.small
    assert math.exp(device.intercept + device.slope * math.log(25.4 * fit.a50)) == pytest.approx(20)


def test_a_rate_is_converted_to_the_models_unit():
    in_days = ji.fit_shocks({"days": [100, 500]}, end=730.5)
    assert in_days.apply(ji.example()).shocks.rate == pytest.approx(1)
    with pytest.warns(UserWarning, match="per day"):
        assert in_days.apply(ji.example().replace({"units.time": ""})).shocks.rate == in_days.rate
    with pytest.warns(UserWarning, match="taken to be in the model's years"):
        assert ji.fit_shocks({"time": [1, 3]}, end=5).apply(ji.example()).shocks.rate == 0.4


COUNTS = {"size (in)": [1, 2, 3, 4, 6], "found": [2, 9, 15, 18, 20], "trials": [20] * 5}
SURVEYS = {"defect": "aaabbbccc", "years": [0, 1, 2] * 3, "mm": [1, 2, 3.1, 1.1, 3, 5, 2, 5.1, 8]}
SPARE = """# Our pipe.
horizon = 30.0  # years
units = { time = "years", size = "mm" }

[defects]
count = [0, 1]
size = 1.0  # from the drawing

[inspection.large]  # by eye
sizing_error = 0.1

[inspection.large.detection]
curve = "exponential"  # a guess
mean = 8.0  # mm

[schedule]
interval = 4.0

[costs]
failure = 1e4
large_inspection = 5.0
repair = 100.0
"""
PARIS = """
[growth]  # from the handbook
law = "paris"
c = 1e-12  # in air
m = 3.0
stress_range.distribution = "normal"
stress_range.mean = 70.0
stress_range.sd = 10.0
cycles = 1e6
delay = 2.0  # the coating
"""


def comments(text):
    return {line.partition("#")[2].strip() for line in text.splitlines() if "#" in line}


def written(quietly, save, fit, text, **device):
    path = save(text, "model.toml")
    values = quietly(fit.write, path, **device)
    after = path.read_bytes().decode()
    assert all(comment in after for comment in comments(text))
    assert after.count("\r\n") in (0, after.count("\n"))
    model = ji.load_model(path)
    assert model == ji.load_model(save(text, "old.toml")).replace(values)
    applied = quietly(fit.apply, ji.load_model(save(text, "old.toml")), **device)
    assert jax.tree.leaves(model) == pytest.approx(jax.tree.leaves(applied), rel=1e-5)
    return model, after


@pytest.mark.parametrize("text", [TEXT, TEXT.replace("\n", "\r\n"), SPARE], ids=range(3))
@pytest.mark.parametrize(("link", "curve"), [("logit", "logistic"), ("probit", "lognormal")])
def test_a_curve_takes_the_place_of_a_devices_keys(quietly, save, text, link, curve):
    fit = ji.fit_detection(COUNTS, link=link)
    model, after = written(quietly, save, fit, text, device="large")
    device = model.inspection.large
    assert (device.intercept, device.sizing_error) == (None, 0.1 if text is SPARE else None)
    assert (device.detection.curve, device.detection.a50) == (
        curve,
        pytest.approx(25.4 * fit.a50, rel=1e-5),
    )
    other = device.detection.a90 or device.detection.a50 * 9 ** (1 / device.detection.slope)
    assert other == pytest.approx(25.4 * fit.a90, rel=1e-5)
    assert text is SPARE or ("format = 2" in after and "detection = { curve = " in after)


def test_only_a_curve_that_a_model_can_hold_is_written(quietly, weld):
    with pytest.raises(ji.InputError, match="--scale log"):
        quietly(ji.fit_detection, COUNTS, scale="linear").apply(weld, device="large")
    with pytest.raises(ji.InputError, match="two devices"):
        ji.fit_detection(COUNTS).apply(weld)


def test_signals_take_the_place_of_a_curve_or_make_a_device(quietly, save):
    fit = ji.fit_signals(SHEET, threshold=20)
    for device in ("large", "small"):
        model, _ = written(quietly, save, fit, SPARE, device=device)
        assert getattr(model.inspection, device).threshold == 20


@pytest.mark.parametrize("text", [SPARE, SPARE + PARIS, TEXT.replace("2e-4", "0")], ids=range(3))
def test_a_law_takes_the_place_of_another(quietly, save, text):
    fit = quietly(ji.fit_growth, SURVEYS, law="linear")
    model, after = written(quietly, save, fit, text)
    assert (model.growth.law, model.growth.c) == ("linear", None)
    assert model.growth.delay == (2 if "paris" in text else None)
    assert 'rate = { distribution = "lognormal", ' in after and "\n\n[growth]" in after


def test_a_law_beside_shocks_and_a_hazard(quietly, weld):
    fit = quietly(ji.fit_growth, SURVEYS, law="linear")
    with pytest.raises(ji.InputError, match=r"hazard\.per_size must be 0"):
        quietly(fit.apply, weld)
    with pytest.warns(UserWarning, match="counts twice"):
        fit.apply(weld.replace(hazard=None))


def test_sizes_take_the_place_of_mean_size(quietly, save):
    table = {"size (cm)": [0.11, 0.12, 0.14, 0.15, 0.19, 0.23, 0.26, 0.4]}
    fit = ji.fit_sizes(table, floor=0, distribution="lognormal")
    model, after = written(quietly, save, fit, TEXT)
    assert model.defects.size.log_mean == pytest.approx(fit.parameters["log_mean"] + math.log(10))
    assert "} # mm; sizes are exponential\n" in after and "format = 2" in after
    fit = ji.fit_sizes(table, floor=0, distribution="exponential")
    model, after = written(quietly, save, fit, TEXT)
    assert model.defects.mean_size == 2 and "format = 1" in after
    assert written(quietly, save, fit, SPARE)[0].defects.size.mean == 2


def test_shocks_go_into_a_model_that_had_none(quietly, save):
    model, _ = written(quietly, save, ji.fit_shocks({"years": [1, 3]}, end=5), SPARE)
    assert model.shocks == ji.Shocks(0.4, 0)


def test_a_fit_keeps_the_shares_that_last():
    model = ji.example("fatigue").replace({"defects.size.shared.component": 0.4})
    sizes = {"size (mm)": np.random.default_rng(0).exponential(0.7, 200)}
    fitted = ji.fit_sizes(sizes, floor=0).apply(model)
    assert fitted.defects.size != model.defects.size and fitted.defects.size.shared.component == 0.4
