import json
import math

import jax
import numpy as np
import pytest
from scipy import stats

import jaxinspect as ji
from jaxinspect.fitting.growth._paths import Records, curved, straight
from jaxinspect.model import dotted

LOG_MEAN, LOG_SD = math.log(0.1), 0.3


def surveys(rng, law, defects=20, times=(0, 2, 4, 6, 8, 10), error=0.05):
    """The power law has the exponent 1.5, and the gamma law the variance rate 0.004."""
    time, rate = np.array(times, float), rng.lognormal(LOG_MEAN, LOG_SD, (defects, 1))
    start = rng.uniform(0.3, 0.6, (defects, 1))
    size = start + rate * time
    if law == "power":
        size = (start**-0.5 - 0.5 * rate * time) ** -2
    elif law == "gamma":
        steps = rng.gamma(rate**2 * np.diff(time, prepend=0) / 0.004, 0.004 / rate)
        size = start + steps.cumsum(axis=1)
    return {
        "defect": np.repeat(np.arange(defects), len(time)),
        "time": np.tile(time, defects),
        "size": rng.normal(size, error).ravel(),
    }


def truth(law, error=0.05):
    mean = math.exp(LOG_MEAN + LOG_SD**2 / 2)
    rate = {"log_mean": LOG_MEAN, "log_sd": LOG_SD}
    rate |= {"mean": mean, "sd": mean * math.sqrt(math.expm1(LOG_SD**2))}
    growth = dotted({"growth": {"rate": rate, "exponent": 1.5, "variance_rate": 0.004}})
    return growth | {"sizing_error": error}


@pytest.mark.parametrize(
    ("law", "error"), [("linear", 0.05), ("linear", 0.3), ("power", 0.02), ("gamma", 0.02)]
)
def test_each_law_is_recovered_apart_from_the_error(quietly, law, error):
    table = surveys(np.random.default_rng(0), law, 1500, error=error)
    fit = quietly(ji.fit_growth, table, law=law)
    found = dotted({"growth": fit.growth}) | {"sizing_error": fit.sizing_error}
    assert len(fit.intervals) == (3 if law == "linear" else 4)
    for key, (low, high) in fit.intervals.items():
        assert found[key] == pytest.approx(truth(law, error)[key], abs=3 * (high - low) / 4.1), key
        # A gamma step varies twenty times as much as a sizing, and all but hides its error.
        hidden = (law, key) == ("gamma", "sizing_error")
        assert high - low < (2 if hidden else 0.3) * abs(found[key])
    moments = [truth(law)[f"growth.rate.{name}"] for name in ("mean", "sd")]
    assert [fit.rate_mean, fit.rate_sd] == pytest.approx(moments, rel=0.1)
    assert fit.better_law is None


@pytest.mark.parametrize(
    ("law", "error", "tables"), [("linear", 0.2, 60), ("power", 0.02, 25), ("gamma", 0.01, 25)]
)
def test_coverage(quietly, monkeypatch, law, error, tables):
    monkeypatch.setattr("jaxinspect.fitting.growth._law.best_law", lambda *_: {})
    rng, true = np.random.default_rng(1), truth(law, error)
    fits = [
        quietly(ji.fit_growth, surveys(rng, law, 12, error=error), law=law) for _ in range(tables)
    ]
    ends = [(key, bounds) for fit in fits for key, bounds in fit.intervals.items()]
    covered = [low <= true[key] <= (high or np.inf) for key, (low, high) in ends]
    assert np.mean(covered) == pytest.approx(0.95, abs=3 * math.sqrt(0.95 * 0.05 / len(covered)))


def test_errors_of_sizing_stay_out_of_a_small_spread(quietly):
    rng = np.random.default_rng(12)
    size = np.outer(rng.lognormal(0, 0.1, 2000), [0, 1]) + rng.normal(5, 0.07, (2000, 2))
    table = {"defect": np.repeat(range(2000), 2), "time": [0, 1] * 2000, "size": size.ravel()}
    fit = quietly(ji.fit_growth, table, law="linear", sizing_error=0.07)
    # Left in, they would make it 0.14.
    assert fit.growth["rate"]["log_sd"] == pytest.approx(0.1, abs=3 * 0.0032)


def test_a_spread_of_0_is_not_given_quietly():
    table = {"defect": "aabbcc", "time": [0, 1] * 3, "size": [1, 2, 2, 3.1, 3, 3.9]}
    with pytest.warns(UserWarning, match="spread is put at 0"):
        fit = ji.fit_growth(table, law="linear", sizing_error=0.1)
    assert fit.rate_sd == 0 < max(ends[1] for key, ends in fit.intervals.items() if "sd" in key)


def test_the_steps_give_generalised_least_squares():
    rng = np.random.default_rng(2)
    time = np.append(0, np.sort(rng.uniform(0, 1, 6)))
    size = time + rng.normal(0, 0.1, 7)
    paths = straight(Records(np.zeros(7, int), time, size, False), 0.01, 0.03)
    inverse = np.linalg.inv(0.01 * np.eye(7) + 0.03 * np.minimum.outer(time, time))
    design = np.c_[np.ones(7), time]
    covariance = np.linalg.inv(design.T @ inverse @ design)
    rate = (covariance @ design.T @ inverse @ size)[1]
    assert [*paths.rate, *paths.variance] == pytest.approx([rate, covariance[1, 1]])


@pytest.mark.parametrize("anchored", [False, True])
def test_the_power_law_with_exponent_0_is_the_linear_law(anchored):
    records = Records(*surveys(np.random.default_rng(3), "linear", 5).values(), anchored)
    one, other = straight(records, None), curved(records, 0.0, False, None)
    assert np.hstack(other[:5]) == pytest.approx(np.hstack(one[:5]), rel=1e-4, abs=1e-5)


@pytest.mark.parametrize(
    ("true", "law", "words"),
    [
        ("power", "linear", "speeds up"),
        ("gamma", "linear", "wanders"),
        ("power", "gamma", "speeds up"),
    ],
)
def test_a_wrong_law_is_named(quietly, true, law, words):
    table = surveys(np.random.default_rng(4), true, 40, error=0.01)
    fit = quietly(ji.fit_growth, table, law=law)
    assert fit.better_law == true and f"--law {true}" in fit.warnings[-1]
    assert words in " ".join(fit.checks)


def test_wandering_stays_in_the_spread_of_the_rates(quietly):
    table = surveys(np.random.default_rng(5), "gamma", 1000, error=0.02)
    fit = quietly(ji.fit_growth, table, law="linear")
    spread = math.hypot(truth("gamma")["growth.rate.sd"], math.sqrt(0.004 / 10))
    assert [fit.rate_sd, fit.sizing_error] == pytest.approx([spread, 0.02], rel=0.2)
    size = table["size"].reshape(-1, 6)
    assert fit.log_sd == pytest.approx(np.log(size[:, -1] - size[:, 0]).std(), rel=0.03)


def test_without_a_law_the_better_one_is_named():
    table = surveys(np.random.default_rng(6), "linear", error=0.01)
    with pytest.warns(UserWarning, match="growth slows.*give --law linear"):
        assert ji.fit_growth(table, rate=1).better_law == "linear"
    with pytest.raises(ji.InputError, match="linear fits best"):
        ji.fit_growth(table)


def test_two_surveys_need_the_error_to_be_told(quietly):
    table = surveys(np.random.default_rng(7), "linear", 4000, (0, 10), 0.3)
    spread = truth("linear")["growth.rate.sd"]
    with pytest.warns(UserWarning, match="--sizing-error"):
        fit = ji.fit_growth(table, law="linear")
    assert fit.sizing_error is None and fit.shrinking_steps > 50
    assert fit.rate_sd == pytest.approx(math.hypot(spread, 0.03 * math.sqrt(2)), rel=0.04)
    told = ji.fit_growth(table, law="linear", sizing_error=0.3)
    assert told.rate_sd == pytest.approx(spread, rel=0.1)
    repeated = surveys(np.random.default_rng(7), "linear", 2000, (0, 0, 10, 10), 0.3)
    fit = quietly(ji.fit_growth, repeated, law="linear")
    assert [fit.rate_sd, fit.sizing_error] == pytest.approx([spread, 0.3], rel=0.1)


def test_one_rate_for_all(quietly):
    rng = np.random.default_rng(8)
    wear = {"defect": ["a"] * 600, "time": range(600), "size": rng.gamma(2, 0.5, 600).cumsum()}
    fit = quietly(ji.fit_growth, wear, law="gamma")
    assert "understates the risk" in fit.warnings[0]
    for key, value in {"growth.rate": 1, "growth.variance_rate": 0.5}.items():
        assert fit.intervals[key][0] < value < fit.intervals[key][1] < 1.6 * value
    size = np.c_[np.zeros(600), rng.gamma(8, 0.5, 600)].ravel()
    pairs = {"defect": np.repeat(range(600), 2), "time": [0, 4] * 600, "size": size}
    fit = quietly(ji.fit_growth, pairs, law="gamma")
    assert [fit.growth["rate"], fit.variance_rate] == pytest.approx(
        [size.mean() / 2, size[1::2].var(ddof=1) / 4]
    )
    crack = quietly(ji.fit_growth, surveys(rng, "power", 1, range(12), 1e-4), law="power")
    assert crack.exponent == pytest.approx(1.5, abs=0.01)


@pytest.mark.parametrize("law", ["linear", "power", "gamma"])
def test_units_and_order_do_not_matter(quietly, weld, law):
    rng = np.random.default_rng(9)
    table = surveys(rng, law, 8, error=0.02)
    order = rng.permutation(48)
    other = {
        "defect": table["defect"][order],
        "date": np.datetime64("2001-01-01") + (table["time"][order] * 8766).astype("m8[h]"),
        "depth (µm)": table["size"][order] * 1000,
    }
    model = weld.replace(hazard=None, shocks=None)
    plain, scaled = (
        quietly(quietly(ji.fit_growth, t, law=law)._entry, model) for t in (table, other)
    )
    numbers = [jax.tree.leaves(model.replace(entry.values)) for entry in (plain, scaled)]
    assert numbers[1] == pytest.approx(numbers[0], rel=1e-3)
    for key, ends in plain.intervals.items():
        assert scaled.intervals[key] == pytest.approx(ends, rel=1e-2)


def test_a_repair_and_rates_of_two_kinds_are_noticed(quietly):
    table = surveys(np.random.default_rng(10), "linear", 40, error=0.005)
    table["size"] *= np.repeat([1, 20], 120)
    assert "do not look lognormal" in quietly(ji.fit_growth, table, law="linear").warnings[0]
    table = surveys(np.random.default_rng(10), "linear", error=0.01)
    table["size"][11] = 0
    assert "in row 12 a defect shrinks" in str(quietly(ji.fit_growth, table, law="linear").warnings)


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({"size": [2, 1] * 3}, {}, "do not grow"),
        ({"time": [1] * 6}, {}, "no defect is sized at two times"),
        ({"defect": "aaaabb"}, {}, "too few rows"),
        ({}, {"law": "power"}, "three times"),
        ({}, {"law": "paris"}, "--law must be"),
        ({}, {"rate": 1}, "Leave --rate"),
        ({"size": [1, 2] * 3}, {"law": "gamma"}, "no scatter"),
        ({}, {"law": None, "sizing_error": 0.1}, "is for a --law"),
    ],
)
def test_surveys_that_cannot_support_a_law(changes, options, message):
    table = {"defect": "aabbcc", "time": [0, 2] * 3, "size": [1, 2, 1, 3, 2, 3]}
    with pytest.raises(ji.InputError, match=message):
        ji.fit_growth(table | changes, **{"law": "linear"} | options)


def test_wild_tables_give_an_error_or_finite_figures(quietly):
    rng, fitted = np.random.default_rng(11), 0
    for law in ("linear", "power", "gamma") * 10:
        table = surveys(
            rng, "linear", rng.integers(1, 6), range(rng.integers(2, 7)), 10 ** rng.uniform(-9, 0)
        )
        table["size"] = np.abs(table["size"]) ** rng.uniform(0.1, 8)
        try:
            fit = quietly(ji.fit_growth, table, law=law)
        except ji.InputError:
            continue
        fitted += 1
        json.dumps(fit.to_dict(), allow_nan=False)
    assert fitted > 10


VIRKLER = {"defect": "V1", "time": "V2", "size": "V3"}


@pytest.mark.parametrize(
    ("name", "options", "start", "critical", "horizon", "failed"),
    [
        ("alloya.csv", {"law": "power"}, 0.9, 1.6, 0.12, (12, 21)),
        ("VirklerData.csv", {"law": "power", **VIRKLER}, 9, 25, 190, (39, 68)),
        ("VirklerData.csv", {"law": "power", **VIRKLER}, 9, 25, 210, (63, 68)),
        ("gaaslaser.csv", {"law": "linear"}, 0, 10, 4000, (3, 15)),
    ],
)
def test_a_written_law_predicts_the_failures_counted(
    shared, quietly, save, name, options, start, critical, horizon, failed
):
    path = save(
        f"horizon = {horizon}\n"
        f"defects = {{ count = [0, 1], size = {start} }}\n"
        f'failure = {{ critical_size = {critical}, then = "end" }}\n'
        f"inspection.large.sizing_error = 0\nschedule.interval = {horizon / 2}\n"
        "costs = { failure = 1, large_inspection = 0, repair = 0 }\n",
        "model.toml",
    )
    quietly(quietly(ji.fit_growth, shared / "data" / name, **options).write, path)
    never = ji.Policy([0, horizon], stop=None, repair=None, escalate=None)
    chance = ji.evaluate(ji.load_model(path), never, lives=8192).mean.failure_probability
    count, total = failed
    assert count == pytest.approx(total * chance, abs=2 * stats.binom.std(total, chance))


def test_one_outlier_is_named_and_does_not_decide_the_error_of_sizing(quietly):
    random, years = np.random.default_rng(0), np.tile([5.0, 10, 15, 20], 60)
    loss = years * np.repeat(random.lognormal(-2.5, 0.5, 60), 4) + random.normal(0, 0.1, 240)
    loss[7] += 2.5
    table = {"CML": np.repeat([f"L{n}" for n in range(60)], 4), "years": years, "loss": loss}
    fit = quietly(ji.fit_growth, table, law="linear")
    assert fit.sizing_error == pytest.approx(0.1, abs=3 * 0.1 / np.sqrt(2 * 118))
    assert any("outliers" in text and "L1 (row 5)" in text for text in fit.warnings)
