"""compare, intervals, sensitivity and ranges."""

import math

import numpy as np
import pytest
from scipy.stats import norm

import jaxinspect as ji
from jaxinspect.model import dotted
from jaxinspect.studies import checked_ranges
from jaxinspect.studies._intervals import _models
from jaxinspect.studies._probes import numeric_keys, probe_of

POLICY = ji.Policy([0, 40], stop=[12, 4], repair=[2, 4], escalate=[3, 7])


def test_a_comparison_is_paired(weld, good):
    found = ji.compare(weld, good.replace(stop=None), good, lives=20_000)
    assert found.second == ji.evaluate(weld, good, lives=20_000)
    assert found.difference.mean.cost == pytest.approx(
        found.first.mean.cost - found.second.mean.cost
    )
    assert found.difference.stderr.cost < found.first.stderr.cost / 2
    assert "The second policy is cheaper" in str(found)
    assert "do not tell" in str(ji.compare(weld, good, good, lives=100))


def test_intervals_find_the_best_and_its_ties(weld):
    model = weld.replace({"schedule.after_shock": "none"})
    study = ji.intervals(model, [20, 0.5, 4.5, 4.5001], samples=16_384, lives=20_000)
    assert [row.tied for row in study.rows] == [False, True, True, False]
    assert study.best.excess == 0
    alone = ji.optimize(model.replace({"schedule.interval": 20}), samples=16_384, lives=20_000)
    assert (study.rows[3].policy, study.rows[3].evaluation) == (alone.policy, alone.evaluation)
    assert study.rows[3].excess == pytest.approx(
        alone.evaluation.mean.cost - study.best.evaluation.mean.cost
    )


def test_intervals_under_a_cap(weld):
    model = weld.replace({"schedule.after_shock": "none"})
    options = {"samples": 16_384, "lives": 4000, "max_failure_probability": 0.012}
    study = ji.intervals(model, [4, 30], **options)
    assert [row.feasible for row in study.rows] == [True, False]
    assert 0.011 < study.best.evaluation.mean.failure_probability < 0.012
    with pytest.raises(ji.CapError):
        ji.intervals(model, [25, 30], **options)


@pytest.fixture(scope="module")
def elasticities(weld):
    study = ji.sensitivity(weld, POLICY, lives=60_000)
    return study, {row.key: row for row in study.rows}


def test_every_numeric_input_is_ranked(elasticities):
    study, rows = elasticities
    assert len(rows) == 25
    assert (np.diff([abs(row.cost) for row in study.rows]) <= 0).all()
    mean = study.evaluation.mean
    assert rows["costs.repair"].cost == pytest.approx(
        mean.repair_cost / mean.avoidable_cost, rel=1e-3
    )
    assert rows["costs.repair"].failure_probability == 0


@pytest.mark.parametrize(
    "key", ["shocks.rate", "shocks.mean_growth", "inspection.small.noise", "repair.mean_size"]
)
def test_elasticities_against_independent_differences(weld, elasticities, key):
    row = elasticities[1][key]
    low, high = (
        ji.evaluate(weld.replace({key: row.value * factor}), POLICY, lives=400_000, seed=seed)
        for seed, factor in ((1, 0.9), (2, 1.1))
    )
    # A device's noise acts through changed decisions alone.
    for name, scale in (("cost", "avoidable_cost"), ("failure_probability",) * 2):
        span = 0.2 * elasticities[0].evaluation.mean[scale]
        error = math.hypot(
            high.stderr[name], low.stderr[name], getattr(row, f"{name}_stderr") * span
        )
        assert getattr(row, name) * span == pytest.approx(
            high.mean[name] - low.mean[name], abs=4 * error
        )
    assert (
        max(
            abs(row.cost) / row.cost_stderr,
            abs(row.failure_probability) / row.failure_probability_stderr,
        )
        > 4
    )


def test_an_interval_that_divides_the_horizon_shows_no_jump(weld):
    model = weld.replace({"shocks.rate": 0, "schedule.interval": 10})
    rows = {row.key: row for row in ji.sensitivity(model, ji.Policy([0, 40]), lives=200).rows}
    assert rows["schedule.interval"].cost == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize(
    ("limits", "expected"),
    [
        ({"schedule.step": 1}, [2, 3, 5, 6, 9, 12, 18]),
        ({"schedule.step": 2, "schedule.longest": 11}, [2, 4, 6, 10]),
        ({"schedule.longest": 7.5}, [2, 3, 4.5, 6, 7.5]),
        ({"horizon": 8}, [2, 3, 4.5, 6, 9]),
    ],
)
def test_default_intervals_keep_to_the_schedule(weld, limits, expected):
    assert [each.schedule.interval for each in _models(weld.replace(limits), None)] == expected


def test_an_interval_that_the_schedule_bars_draws_a_warning():
    with pytest.warns(UserWarning, match=r"does not allow an interval of 2\.2, 16\."):
        _models(ji.example("corrosion"), [2.2, 15, 16])


# Never repaired, it fails if its rate exceeds 1, which is 4.5 standard deviations out.
RARE = ji.Model(
    horizon=10,
    defects={"count": [0, 1], "size": 0},
    growth={
        "law": "linear",
        "rate": {"distribution": "lognormal", "log_mean": -0.45, "log_sd": 0.1},
    },
    failure={"critical_size": 10, "then": "end"},
    inspection={"large": {"sizing_error": 1}},
    schedule={"interval": 4},
    costs={"failure": 1e6, "large_inspection": 1, "repair": 5},
)
IDLE = ji.Policy([0, 10])


@pytest.mark.slow
def test_elasticities_of_a_rare_failure_against_the_closed_form():
    study = ji.sensitivity(RARE, IDLE, lives=200_000)
    rows, slope = {row.key: row for row in study.rows}, norm.pdf(4.5) / norm.sf(4.5)
    expected = {
        "growth.rate.log_mean": slope / 0.1,
        "growth.rate.log_sd": slope * 4.5,
        "failure.critical_size": -slope / 0.1,
        "horizon": slope / 0.1,
        "defects.count": 1,
    }
    # A step of 2% would be 15% too steep.
    for key, elasticity in expected.items():
        row = rows[key]
        assert row.failure_probability_stderr < 0.03 * abs(elasticity)
        assert abs(row.failure_probability - elasticity) < 4 * row.failure_probability_stderr
    assert "At 0, so no percentage moves them: defects.size" in str(study)


EDGY = {
    "growth": {"law": "curve", "sizes": [1, 5, 30], "times": [0, 20, 30], "speed": 1.0},
    "defects.size": {"distribution": "uniform", "low": 0.999, "high": 1.0},
    "inspection.large.detection": {"curve": "lognormal", "a50": 2, "a90": 2.001},
    "inspection.large.false_calls": 0.999,
    "schedule.longest": 1,
}


@pytest.mark.parametrize(
    "model",
    [*map(ji.example, ("fatigue", "corrosion", "wear")), ji.example("fatigue").replace(EDGY)],
)
def test_every_input_that_counts_has_a_probe(model):
    wait = {"ages": [0], "scores": [0], "values": [[5]]}
    policy, own = ji.Policy([0, model.horizon], wait=wait), dotted(model.to_dict())
    for key in numeric_keys(model):
        probe = probe_of(model, policy, key)
        low, high = (dotted(end.to_dict()) for end in (probe.low, probe.high))
        moved = {name for name in own if low[name] != high[name]}
        assert moved == ({key} if own[key] and key != "schedule.interval" else set())
        if moved and isinstance(own[key], float):
            assert (high[key] - low[key]) / own[key] == pytest.approx(probe.span)


def test_a_horizon_on_the_step_gains_no_inspection():
    policy = ji.Policy([0, 50], wait={"ages": [0], "scores": [0], "values": [[5]]})
    probe = probe_of(ji.example("fatigue").replace({"schedule.step": 5}), policy, "horizon")
    assert (probe.low.horizon, probe.high.horizon) == (49, 50)


def test_ranges_of_a_rare_failure_against_the_closed_form():
    doubts = {"growth.rate.log_mean": (-0.5, -0.4), "failure.critical_size": (9.5, 11)}

    def study(cap, inputs=doubts):
        return ji.ranges(
            RARE, IDLE, inputs, max_failure_probability=cap, replan=False, lives=20_000
        )

    found = study(1e-4)
    for row in found.rows:
        log_mean = row.inputs.get("growth.rate.log_mean", -0.45)
        risk = norm.sf(
            (math.log(row.inputs.get("failure.critical_size", 10) / 10) - log_mean) / 0.1
        )
        mean, stderr = row.evaluation.mean, row.evaluation.stderr
        assert abs(mean.failure_probability - risk) < 4 * stderr.failure_probability < 0.2 * risk
    extremes = norm.sf([5 + 10 * math.log(1.1), 4 + 10 * math.log(0.95)])
    assert found.failure_probability == pytest.approx(extremes, rel=0.1)
    # Each input alone keeps the cap, and both together break it.
    assert [row.name for row in found.rows if not row.cap_holds] == ["all at their dearest"]
    assert (found.cap_holds, study(1e-3).cap_holds) == (False, True)
    assert study(1e-3, {"failure.critical_size": (None, 11)}).cap_holds is None
    assert found.rows[0].evaluation == ji.evaluate(RARE, IDLE, lives=20_000)


def test_planning_again_gains_where_the_inputs_have_moved(weld, good):
    study = ji.ranges(weld, good, {"costs.repair": (900, 6000)}, samples=16_384, lives=20_000)
    same, dear = study.rows
    assert abs(same.gain) < 0.01 * same.evaluation.mean.avoidable_cost
    again = ji.compare(weld.replace(dear.inputs), good, dear.policy, lives=20_000).difference
    assert dear.gain == pytest.approx(again.mean.cost) and dear.gain > 10 * dear.gain_stderr
    assert "would save most with costs.repair = 6,000" in str(study)


def test_a_wrong_calibration_misreads_sizes(weld):
    """Signals twice as strong as believed act as thresholds of half the signal would."""
    model, key = weld.replace({"inspection.large.threshold": 0}), "inspection.large.intercept"
    study = ji.ranges(model, POLICY, {key: (3, 3 + math.log(2))}, replan=False, lives=2000)
    lower = {rule: getattr(POLICY, rule) / 2 ** (1 / 1.3) for rule in ("stop", "repair")}
    misread = ji.evaluate(model, POLICY.replace(**lower), lives=2000).mean
    assert study.rows[1].evaluation.mean.life == pytest.approx(misread.life, rel=1e-3)
    assert misread.life < 0.9 * study.rows[0].evaluation.mean.life


def test_ranges_take_a_fit(weld):
    sizes = np.linspace(1, 8, 12)
    signals = np.exp(3 + 1.3 * np.log(sizes) + 0.2 * np.cos(5 * sizes))
    fit = ji.fit_signals({"size": sizes, "signal": signals})
    with pytest.raises(ji.InputError, match="two devices"):
        checked_ranges(weld, fit)
    found = checked_ranges(weld, [{"large": fit}, {"costs.repair": [1, 2]}])
    assert found["inspection.large.slope"] == pytest.approx(fit.intervals["slope"])


@pytest.mark.parametrize(
    ("name", "inputs", "message"),
    [
        ("weld", {}, "give ranges for 1 to"),
        ("weld", "shocks.rate", "must be a dictionary"),
        ("weld", {"shock.rate": (1, 2)}, "Did you mean 'shocks.rate'"),
        ("weld", {"shocks.rate": (2, 1)}, "low end first"),
        ("weld", {"shocks.rate": 2}, "a low and a high end"),
        ("weld", {"shocks.rate": (-1, 1)}, "with shocks.rate at -1"),
        ("weld", {"shocks.rate": (0, math.nan)}, "NaN"),
        ("weld", {"defects.count": (0, 1)}, "not a number of this model"),
        ("weld", {"defects.size": (1, 2)}, "take the place of defects.mean_size"),
        ("weld", [{"horizon": (1, 2)}] * 2, "two ranges"),
        ("corrosion", {"growth.rate": (3, 6)}, "growth.rate.mean or growth.rate.sd"),
        ("corrosion", {"growth.rate.log_mean": (1, 2)}, "put the fit into the model first"),
        ("corrosion", {"inspection.large.detection.a50": (1, 2)}, "The model lacks this key"),
    ],
)
def test_bad_ranges(name, inputs, message):
    with pytest.raises(ji.InputError, match=message):
        checked_ranges(ji.example(name), inputs)
