from contextlib import nullcontext

import numpy as np
import pytest
from scipy import optimize, stats

import jaxinspect as ji

TRUE = {"intercept": 2.0, "slope": 1.1, "noise": 0.5}
LIMITS = {"floor": 4, "ceiling": 50, "threshold": 12}
A90 = np.exp((np.log(12) - 2.0 + stats.norm.ppf(0.9) * 0.5) / 1.1)


def sheet(rng, cracks):
    size = np.exp(rng.uniform(-1, 2, cracks))
    return {"size": size, "signal": np.exp(rng.normal(2.0 + 1.1 * np.log(size), 0.5))}


def figures(fit):
    return [fit.intercept, fit.slope, fit.noise, *fit.stderr.values(), fit.a50, fit.a90, fit.a90_95]


HANDBOOK = {"floor": 50, "threshold": 200, "response": "linear"}
BERENS = {"size": "depth mm", "signal": "VtgCts", "floor": 250, "ceiling": 4095}


@pytest.mark.parametrize(
    ("name", "options", "printed"),
    [
        *(
            (f"mh1823_example{number}.{kind}", {**HANDBOOK, "ceiling": ceiling}, printed)
            for kind in ("csv", "xlsx")
            for number, ceiling, printed in (
                (1, 1375, "-975.28 540.41 154.24 8.80 12.69 13.68"),
                (2, 1300, "-1113.5 594.47 153.58 9.112 12.69 13.60"),
            )
        ),
        (
            "mh1823_example1.csv",
            {**HANDBOOK, "ceiling": 1375, "response": "log"},
            "3.039 1.0799 0.4890 8.102 14.475",
        ),
        ("Berens1989_ahat_Data.csv", BERENS, "8.3542 1.4390 0.4628 0.1397 0.2109"),
        (
            "Berens1989_ahat_Data.csv",
            {**BERENS, "where": {"probe": "a"}},
            "8.8319 1.7842 0.4025 0.1564 0.2088",
        ),
    ],
)
def test_published_figures(shared, quietly, name, options, printed):
    fit = quietly(ji.fit_signals, shared / "data" / name, **options)
    found = [fit.intercept, fit.slope, fit.noise, fit.a50, fit.a90, fit.a90_95]
    for value, text in zip(found, printed.split(), strict=False):
        assert f"{value:.{len(text.split('.')[1])}f}" == text


def test_agrees_with_a_general_optimiser_and_numerical_information():
    data = sheet(np.random.default_rng(0), 80)
    fit = ji.fit_signals(data, **LIMITS)
    y = np.log(data["signal"])

    def loss(p):
        law = stats.norm(p[0] + p[1] * np.log(data["size"]), p[2])
        inner = np.where(y >= np.log(50), law.logsf(np.log(50)), law.logpdf(y))
        return -np.where(y <= np.log(4), law.logcdf(np.log(4)), inner).sum()

    best = optimize.minimize(loss, [2, 1, 0.5], method="Nelder-Mead", tol=1e-7).x
    steps = 1e-4 * np.eye(3)
    information = [
        [
            (loss(best + a + b) - loss(best + a - b) - loss(best - a + b) + loss(best - a - b))
            / 4e-8
            for a in steps
        ]
        for b in steps
    ]
    errors = np.sqrt(np.diag(np.linalg.inv(information)))
    assert figures(fit)[:6] == pytest.approx([*best, *errors], rel=1e-5)


def test_recovers_known_parameters_with_intervals_that_cover(assert_rate):
    rng = np.random.default_rng(1)
    fits = [ji.fit_signals(sheet(rng, 300), **LIMITS) for _ in range(400)]
    for name, value in TRUE.items():
        assert_rate([abs(getattr(f, name) - value) < 1.96 * f.stderr[name] for f in fits], 0.95)
    assert_rate([fit.a90_95 > A90 for fit in fits], 0.95)


def test_the_corrected_bound_covers_with_few_cracks(quietly, assert_rate):
    rng = np.random.default_rng(2)
    fits = [quietly(ji.fit_signals, sheet(rng, 30), **LIMITS) for _ in range(800)]
    assert_rate([fit.a90_95_small_sample > A90 for fit in fits], 0.95)


def test_the_corrected_bound_is_the_exact_tolerance_limit_without_censoring():
    data = sheet(np.random.default_rng(3), 20)
    at = np.log(ji.fit_signals(data, threshold=12).a90_95_small_sample)
    x, y = np.log(data["size"]), np.log(data["signal"])
    line = np.polyfit(x, y, 1)
    s = np.sqrt(np.sum((y - np.polyval(line, x)) ** 2) / 18)
    d = np.sqrt(1 / 20 + (at - x.mean()) ** 2 / (20 * x.var()))
    factor = d * stats.nct.ppf(0.95, 18, stats.norm.ppf(0.9) / d)
    assert np.polyval(line, at) - factor * s == pytest.approx(np.log(12))


def test_repeats_in_columns_or_rows_leave_the_bounds_alone():
    rng = np.random.default_rng(4)
    data = sheet(rng, 40)
    once = pytest.approx(figures(ji.fit_signals(data, **LIMITS)))
    wide = {"Size": data["size"], "Signal 1": data["signal"], "Signal 2": data["signal"]}
    assert figures(ji.fit_signals(wide, **LIMITS)) == once
    rows = rng.permutation(np.repeat(np.arange(40), rng.integers(2, 6, 40)))
    long = {name: column[rows] for name, column in data.items()}
    assert figures(ji.fit_signals({"CRACKID": rows, **long}, **LIMITS)) == once
    assert figures(ji.fit_signals(long, crack="size", **LIMITS)) == once
    with pytest.warns(UserWarning, match="count as readings of one crack"):
        assert figures(ji.fit_signals(long, **LIMITS)) == once
    with pytest.warns(UserWarning, match="makes each row a separate crack"):
        ji.fit_signals({"ID": range(len(rows)), **long}, **LIMITS)


def test_bounds_in_cells_equal_the_flags():
    data = sheet(np.random.default_rng(5), 60)
    cells = ["< 4" if s <= 4 else "≥50,0" if s >= 50 else s for s in data["signal"]]
    marked = ji.fit_signals({**data, "signal": cells}, threshold=12)
    assert figures(marked) == pytest.approx(figures(ji.fit_signals(data, **LIMITS)))
    assert min(marked.below_floor, marked.above_ceiling) > 0
    with pytest.warns(UserWarning, match="give --ceiling 50"):
        ji.fit_signals({**data, "signal": np.minimum(data["signal"], 50)})


@pytest.mark.parametrize("response", ["log", "linear"])
@pytest.mark.parametrize(("length", "gain"), [(1e-12, 1e15), (1e9, 1e-20)])
def test_units_do_not_matter(response, length, gain):
    data = sheet(np.random.default_rng(6), 50)
    plain = ji.fit_signals(data, response=response, **LIMITS)
    scaled = ji.fit_signals(
        {"size": data["size"] * length, "signal": data["signal"] * gain},
        response=response,
        **{name: gain * value for name, value in LIMITS.items()},
    )
    for name in ("a50", "a90", "a90_95", "a90_95_small_sample"):
        assert getattr(scaled, name) / length == pytest.approx(getattr(plain, name), rel=1e-7)


def test_missing_cells_are_counted():
    data = sheet(np.random.default_rng(7), 30)
    gaps = {"size": [*data["size"], "NA", 3], "signal": [*data["signal"], 9, None]}
    with pytest.warns(UserWarning, match=r"left out 1 row with no .*\(row 3[12]\)"):
        fit = ji.fit_signals(gaps, misses="listed", **LIMITS)
    assert fit.rows_left_out == 2
    assert figures(fit) == figures(ji.fit_signals(data, **LIMITS))


@pytest.mark.parametrize(
    ("size", "signal", "options", "message"),
    [
        ([1, 2, 3, 4], [5, 7, 8, 12], {"floor": 20}, "every signal is censored"),
        ([2, 2, 2, 2], [5, 7, 8, 12], {}, "one size"),
        ([1, 2], [5, 7], {}, "too few"),
        ([1, 2, 3, 4], [12, 8, 7, 5], {}, "does not rise"),
        ([1, 2, 3, 4], [2, 4, 6, 8], {}, "exactly on a line"),
        ([1, 2, 0, 4], [5, 7, 8, 12], {}, "row 3, column 'size': expected a size above 0"),
        ([1, 2, 3, 4], [5, -7, 8, 12], {}, "row 2, column 'signal': .*--floor"),
        ([1, 2, 3, 4], [5, 7, 8, 12], {"floor": 9, "ceiling": 6}, "must be below"),
        ([1, 2, 3, 4], [5, 7, 8, 12], {"threshold": float("nan")}, "--threshold"),
        (
            [1, 2, 3, 4],
            [5, 7, 8, 12],
            {"signal": "volts"},
            "'size', 'signal'; name one with --signal",
        ),
        ([1, 2, 3, 4], [5, 7, 8, 12], {"signal": ["signal"] * 2}, "already in use"),
        ([1, 2, 3, 4], [5, 7, 8, 12], {"where": {"size": 9}}, "no row has 9"),
    ],
)
def test_data_that_cannot_support_a_fit(size, signal, options, message):
    with pytest.raises(ji.InputError, match=message):
        ji.fit_signals({"size": size, "signal": signal}, **options)


def test_rival_columns_are_never_guessed():
    column = [1, 2, 3]
    with pytest.raises(ji.InputError, match=r"'depth' and 'length' could each .* --size"):
        ji.fit_signals({"depth": column, "length": column, "signal": column})
    with pytest.raises(ji.InputError, match=r"could each .* --signal"):
        ji.fit_signals({"size": column, "signal small": column, "signal large": column})


def test_wild_sheets_give_an_error_or_finite_figures(quietly):
    rng = np.random.default_rng(8)
    fitted = 0
    for _ in range(300):
        rows = rng.integers(3, 12)
        size = np.exp(rng.normal(0, 10 ** rng.uniform(-4, 1), rows))
        signal = size * np.exp(rng.normal(0, 10 ** rng.uniform(-8, 1), rows))
        floor = np.quantile(signal, rng.uniform(0, 0.6))
        try:
            fit = quietly(ji.fit_signals, {"size": size, "signal": signal}, floor=floor)
        except ji.InputError:
            continue
        fitted += 1
        assert np.isfinite(figures(fit)).all()
        assert fit.a50 <= fit.a90 <= fit.a90_95
    assert fitted > 100


@pytest.mark.parametrize("last", [4, 5])
@pytest.mark.parametrize("header", ["Test", "test number", "Reading no."])
def test_a_column_that_numbers_the_rows_is_no_signal(header, last):
    table = {"size": [1, 2, 3, 4], header: [1, 2, 3, last]}
    with pytest.raises(ji.InputError, match="name one with --signal"):
        ji.fit_signals({**table, "volts": [5, 9, 16, 19]})
    # With a gap, and no word for a number in its header, it could as well hold counts.
    doubted = (header, last) == ("Test", 5)
    with pytest.warns(UserWarning, match="'Test' holds whole") if doubted else nullcontext():
        fit = ji.fit_signals({**table, "Amplitude mV": [5, 9, 16, 19]})
    assert "signals from Amplitude mV" in str(fit)


def test_decibels_warn_in_a_log_fit():
    with pytest.warns(UserWarning, match="already a logarithm"):
        ji.fit_signals({"size": [1, 2, 3, 4], "signal_dB": [5, 9, 16, 19]})


def test_a_reading_at_a_limit_is_only_a_bound():
    size, between = [1, 2, 3, 4, 6, 8], [17, 31, 36, 66]
    at = ji.fit_signals({"size": size, "signal": [10, *between, 70]}, floor=10, ceiling=70)
    past = ji.fit_signals({"size": size, "signal": ["<10", *between, ">70"]})
    assert (at.below_floor, at.above_ceiling, at.slope) == (1, 1, past.slope)
