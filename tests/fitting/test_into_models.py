import codecs
import math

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
