"""Intervals hold the truth, and no figure claims more than its sample can."""

import json
import re

import jax
import numpy as np
import pytest
from scipy import stats

import jaxinspect as ji

Z = 1.959964


def covered(figures, true):
    """The number of 95% intervals that hold the truth; and that none is needlessly wide."""
    means, errors = np.transpose(figures)
    assert errors.mean() < 1.7 * np.sqrt(np.mean((means - true) ** 2))
    return int((abs(means - true) < Z * errors).sum())


def risk_of(found):
    return found.mean.failure_probability, found.stderr.failure_probability


@pytest.mark.slow
def test_coverage_for_a_component():
    model, never = ji.load_model("one_place.toml"), ji.load_policy("never.json")
    variance, rate = np.log1p(0.25), np.linspace(1e-5, 0.4, 400_000)
    weight = stats.lognorm(np.sqrt(variance), scale=0.1 * np.exp(-variance / 2)).pdf(rate)
    weight *= stats.norm.pdf(1.4, 20 * rate, 0.3) * (20 * rate < 5)
    true = weight[40 * rate > 5].sum() / weight.sum()
    assert true == pytest.approx(6.31e-5, rel=2e-3)
    pasts = [ji.assess(model, "one_place.csv", seed=seed) for seed in range(40)]
    lives = [ji.evaluate(model, never, history=past, seed=seed) for seed, past in enumerate(pasts)]
    # Of 40 true 95% intervals, fewer than 35 hold once in 70 times.
    assert covered(list(map(risk_of, lives)), true) >= 35
    assert sum(each.failure_probability_upper > true for each in lives) >= 37
    own = [(past.failure_probability, past.stderr["failure_probability"]) for past in pasts]
    assert covered(own, true) >= 35


def group_risk(system_share):
    """That two of group.toml's three members fail, by quadrature over the system's draw."""
    common, rest = np.linspace(-7, 9, 641)[:, None], np.linspace(-9, 9, 12_001)
    score = np.sqrt(system_share) * common + np.sqrt(1 - system_share) * rest
    rate, evidence, chances = np.exp(-2.5257 + 0.4 * score), stats.norm.pdf(common[:, 0]), []
    for reading in (0.8, 0.7, None):
        weight = stats.norm.pdf(rest) * (stats.norm.pdf(reading, 10 * rate, 0.2) if reading else 1)
        weight = np.broadcast_to(weight, rate.shape) + 1e-300
        chances.append((weight * (30 * rate > 5)).sum(1) / weight.sum(1))
        evidence = evidence * weight.sum(1)
    a, b, c = chances
    return evidence @ (a * b + a * c + b * c - 2 * a * b * c) / evidence.sum()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The risk and its cost rest on")
@pytest.mark.parametrize("own", [0.0, 0.2])
def test_coverage_for_a_system(own, quick):
    """With few particles, so that the posteriors' own error is most of the whole."""
    system = ji.load_model("group.toml").replace({"growth.rate.shared.component": own})
    true = group_risk(0.6)
    assert true == pytest.approx(2.0e-8, rel=0.03)
    found = [ji.assess(system, "group.csv", seed=seed) for seed in range(20)]
    # Of 20, fewer than 17 hold once in 60 times.
    figures = [(each.failure_probability, each.stderr["failure_probability"]) for each in found]
    assert covered(figures, true) >= 17


def last_time_under(target):
    """For shocks.toml, by convolving the logarithms of the jumps."""
    edges = np.linspace(0, np.log(8), 4001)
    jump = -np.diff(np.exp(-np.expm1(edges) / 0.2))
    beyond, total = [0.0], np.r_[1.0, np.zeros(len(jump) - 1)]
    for count in range(1, 40):
        # Each jump stands at the middle of its cell.
        reached = edges[:-1] + (count - 1) * edges[1] / 2
        beyond.append(beyond[-1] + total @ np.exp(-np.expm1(np.log(8) - reached) / 0.2).clip(0, 1))
        total = np.convolve(total, jump)[: len(jump)]
    times = np.linspace(0.2, 4, 4000)
    risks = stats.poisson.pmf(np.arange(40), 0.5 * times[:, None]) @ beyond
    return np.interp(np.log(target), np.log(risks), times)


@pytest.mark.slow
@pytest.mark.parametrize(("target", "date"), [(1e-5, 1.84), (1e-6, 1.05)])
def test_an_early_target_under_shocks_is_never_late(target, date):
    model, true = ji.load_model("shocks.toml"), last_time_under(target)
    assert true == pytest.approx(date, abs=0.01)
    dates = [ji.assess(model, "shocks.csv", target=target, seed=s).target_date for s in range(20)]
    assert sum(each > true for each in dates) <= 1 and min(dates) > 0.8 * true
    rows = {"component": [1], "time": [0], "size": [1.0]}
    assert 0.7 * true < ji.assess(ji.System(model, 1), rows, target=target).target_date < true


@pytest.mark.slow
def test_a_heavy_tail_is_in_the_interval():
    model, never = ji.load_model("heavy_tail.toml"), ji.load_policy("never.json")
    true = 1000 * 1e-8 * np.expm1(0.35 * 40) / 0.35
    found = [ji.evaluate(model, never, seed=seed) for seed in range(20)]
    assert covered([(each.mean.cost, each.stderr.cost) for each in found], true) >= 17
    assert found[0].stderr.cost < 0.01 * true


@pytest.mark.slow
@pytest.mark.parametrize("rate", [0.02, 0.08])
def test_a_systems_forecast_with_one_date(rate):
    frame = {"name": "frame", "tolerates": 1, "failure": 1e5}
    model = ji.example("fatigue").replace({"costs.discount_rate": rate})
    system = ji.System(model, members=4, groups=[frame], campaign=20)
    plan = dict.fromkeys(system.members, ji.Policy([0, 50], repair=[0.5, 0.5], dates=[25]))
    true = ji.evaluate(system, plan, lives=400_000)
    costs = [float(ji.forecast(system, plan, jax.random.key(key)).cost) for key in range(8)]
    error = np.hypot(true.stderr.cost, np.std(costs, ddof=1) / np.sqrt(8))
    assert abs(np.mean(costs) - true.mean.cost) < 4 * error < 0.08 * true.mean.cost


def test_no_risk_under_a_billionth_is_shown(run, here):
    (here / "sound.csv").write_text("time,size\n20,0.2\n35,0.3\n")
    for command in ("assess one_place.toml", "evaluate one_place.toml never.json --history"):
        line = *command.split(), "sound.csv"
        text = run(*line).out
        assert re.search(r"failure probability +under 1e-09", text)
        assert not re.search(r"e-(1\d|[2-9]\d)|too rare", text)
        found = json.loads(run(*line, "--json").out)
        assert found.get("failure_probability_upper", found.get("failure_probability")) == 1e-9
    for line in (
        "assess one_place.toml sound.csv --target 1e-10",
        "optimize one_place.toml --max-failure-probability 1e-10",
    ):
        assert "at least 1e-09" in run(*line.split()).err


def test_a_saving_over_a_searched_plan_has_no_interval(weld):
    plan = ji.optimize(weld, samples=20_000, lives=5000)
    savings = plan.to_dict()["savings"]
    assert (savings["never"]["searched"], savings["constant"]["searched"]) == (False, True)
    assert re.search(r"over never acting: \S+ ± ", str(plan))
    assert re.search(r"constant thresholds: about [^±]+$", str(plan), re.M)


def test_an_annual_cap_cannot_be_met_by_having_failed_already():
    model = ji.example("wear").replace({"failure.critical_size": 60.0})
    worn = {"time": [model.horizon / 8], "size": [60.0]}
    past = ji.assess(model, worn, max_annual_failure_probability=0.01)
    assert past.already_failed == pytest.approx(1) and past.annual_target_date is None
    with pytest.raises(ji.InputError, match="Record the repair"):
        ji.optimize(model, history=past, max_annual_failure_probability=0.01)
