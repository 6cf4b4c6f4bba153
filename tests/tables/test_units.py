# ruff: noqa: E501

import pytest

from jaxinspect import InputError
from jaxinspect.tables import factor, split_header, unit_named


@pytest.mark.parametrize(
    ("header", "unit", "size"),
    [
        *((h, "mm", 25.4) for h in ("Depth (in.)", "length.inch", "Depth_in", 'a ["]', "depth in inches")),
        *((h, "mm", 0.0254) for h in ("loss (mils)", "depth (0.001 in)", "size_thou")),
        *((h, "mm", 0.001) for h in ("Depth [µm]", "depth (μm)", "depth (micrometres)")),
        *((h, "h", 1000) for h in ("kilohours", "hours (x1000)", "Time (10³ h)", "age_kh", "t (1,000 hrs)")),
        *((h, "cycles", 1e6) for h in ("Mcycles", "N (10^6 cycles)", "millions of cycles", "cycles x1e6")),
        *((h, "months", 12) for h in ("AgeYears", "Time (in yrs)", "t (a)", "years in service")),
        *((h, "fraction", 0.01) for h in ("loss %", "depth (% wt)", "depth_pct")),
        *((h, "mm", 0.1) for h in ("a (tenths of mm)", "size_tenths_mm", "a (mm/10)", "depth_0.1mm", "a (mm) (x0.1)")),
        *((h, "in", 1 / 16) for h in ("a (1/16 in)", "depth_1_16_in", "a (16ths of an inch)", "a (sixteenths, in)")),
        *((h, "cycles", 1e6) for h in ("Mio. cycles", "cycles (in millions)", "t (1000 kcycles)")),
        *((h, "years", 0.5) for h in ("time_half_years", "t (half-years)", "t (½ yr)")),
        ("depth (m of wall)", "mm", 1000),
        ("age_mo", "years", 1 / 12),
        ("Depth (max) (cm)", "m", 0.01),
        ("cost (k€)", "EUR", 1000),
        ("cost (M$)", "kUSD", 1000),
        ("time (1000 flights)", "flights", 1000),
    ],
)  # fmt: skip
def test_a_header_gives_its_unit(header, unit, size):
    assert factor(unit_named(split_header(header)[1]), unit_named(unit)) == pytest.approx(size)


@pytest.mark.parametrize("header", ["Test D", "min depth", "size", "d", "signal 1", "in service"])
def test_a_word_or_a_label_is_no_unit(header):
    assert split_header(header) == (header, "")


@pytest.mark.parametrize(
    ("ours", "theirs"), [("mm/year", "mm"), ("mm2", "mm"), ("cycles", "h"), ("€", "$"), ("%", "mm")]
)
def test_different_kinds_do_not_convert(ours, theirs):
    with pytest.raises(InputError, match="cannot be converted"):
        factor(unit_named(ours), unit_named(theirs))


@pytest.mark.parametrize(
    "text", ["Zehntel mm", "mm x 100", "25 µm steps", "years ago", "1.000 h", "hours/100", "yrs + months"]
)  # fmt: skip
def test_a_unit_is_understood_whole_or_not_at_all(text):
    for other in ("mm", "years"):
        with pytest.raises(InputError, match="not all of its words are understood"):
            factor(unit_named(text), unit_named(other))


def test_hours_of_use_are_not_calendar_time():
    with pytest.warns(UserWarning, match="'flight hours' is time in use"):
        factor(unit_named("flight hours"), unit_named("years"))
    assert factor(unit_named("flight hours"), unit_named("kh")) == pytest.approx(1e-3)
    assert factor(unit_named("EFPH"), unit_named("EFPY")) == pytest.approx(1 / 8766)
