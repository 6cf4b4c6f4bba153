"""A system's score, forecast and assessment, against quadrature and a simulation of its own."""

import csv
import json

import jax
import numpy as np
import pytest

import jaxinspect as ji
from jaxinspect.model import policy_from_document

pytestmark = pytest.mark.slow
NEVER = ji.Policy([0, 20], dates=[])
LISTS = {"a": [8, 14], "b": [14], "c": [8, 11, 14], "d": []}
PLAN = {name: ji.Policy([0, 20], repair=[0.5, 0.5], dates=dates) for name, dates in LISTS.items()}


def close(found, key, exact, error=0.0, within=0.03):
    noise = np.hypot(found.stderr[key], error)
    assert found.mean[key] == pytest.approx(exact, abs=4 * noise + 1e-9), key
    assert noise <= within * exact, key


@pytest.mark.parametrize("shift", [0.0, -1.6])
def test_with_nothing_done_the_risk_is_that_of_quadrature(frame, quadrature, shift):
    """The second is a system that fails about once in ten million lives."""
    levels = [each.growth.rate.log_mean + shift for each in frame.members.values()]
    system = frame.replace(
        {"system.members": {"name": list("abcd"), "growth.rate.log_mean": levels}}
    )
    found = ji.evaluate(system, dict.fromkeys("abcd", NEVER))

    def by(time):
        return (
            quadrature.groups(*(quadrature.failed(n, time, shift) for n in "abcd"))
            @ quadrature.shares
        )

    left, right, either = by(20)
    own = sum(quadrature.failed(name, 20, shift) @ quadrature.shares for name in "abcd")
    close(found, "failure_probability", either, within=0.1 if shift else 0.01)
    close(found, "cost", 5000 * left + 2000 * right + 40 * own, within=0.1 if shift else 0.01)
    assert found.groups["right"].failures == pytest.approx(
        right, abs=4 * found.groups["right"].stderr
    )
    last, error = found.annual_failure_probability[-1], found.annual_failure_probability_stderr[-1]
    assert last == pytest.approx((either - by(19)[2]) / (1 - by(19)[2]), abs=4 * error)
    assert not found.campaigns and found.mean.campaigns == 0


def test_without_groups_any_member_fails_the_system(frame, quadrature):
    found = ji.evaluate(frame.replace({"system.groups": None}), dict.fromkeys("abcd", NEVER))
    sound = np.prod([1 - quadrature.failed(name, 20) for name in "abcd"], axis=0)
    close(found, "failure_probability", 1 - sound @ quadrature.shares, within=0.01)
    assert sum(found.risk_shares.values()) == pytest.approx(1)


def by_brute_force(frame, lives=400_000):
    """Whole systems, one year at a time."""
    random = np.random.default_rng(0)
    levels = np.array([[each.growth.rate.log_mean] for each in frame.members.values()])
    lasting = 0.5**0.5 * random.normal(size=lives) + 0.3**0.5 * random.normal(size=(4, lives))

    def drawn():
        return np.exp(levels + 0.5 * (lasting + 0.2**0.5 * random.normal(size=(4, lives))))

    def over(failed):
        return np.array([failed[:3].sum(0) > 1, failed[2:].sum(0) > 1])

    size, rate, cost, ever, repairs = np.ones((4, lives)), drawn(), 0.0, False, 0
    for year in range(1, 21):
        before, size = size >= 11, np.minimum(size + rate, 11)
        falls = over(size >= 11) & ~over(before)
        cost, ever = (
            cost + [5000, 2000] @ falls + 40 * ((size >= 11) & ~before).sum(0),
            ever | falls.any(0),
        )
        looks = np.array([[year in dates] for dates in LISTS.values()])
        found = looks & (random.random(size.shape) < 1 / (1 + (5 / size) ** 4))
        cost, repairs = (
            cost + 10 * looks.any() + 2 * looks.sum() + 30 * found.sum(0),
            repairs + found.sum(0),
        )
        size, rate = np.where(found, 1, size), np.where(found, drawn(), rate)
    figures = {"cost": cost, "failure_probability": ever, "repairs": repairs}
    return {key: (each.mean(), each.std() / lives**0.5) for key, each in figures.items()}


def test_a_plan_against_brute_force_and_its_table(frame, tmp_path):
    found = ji.evaluate(frame, PLAN, lives=300_000)
    for key, (mean, error) in by_brute_force(frame).items():
        close(found, key, mean, error)
    assert (found.mean.campaigns, found.mean.large_inspections) == pytest.approx((3, 6))
    assert [(c.time, c.certain, c.on_findings) for c in found.campaigns] == [
        (8, ["a", "c"], []), (11, ["c"], []), (14, ["a", "b", "c"], []),
    ]  # fmt: skip
    found.campaigns.save(tmp_path / "table.csv")
    rows = list(csv.DictReader((tmp_path / "table.csv").read_text("utf-8-sig").splitlines()))
    assert [(row["time"], row["certain"], row["b"]) for row in rows][1:] == [
        ("11", "yes", "0"),
        ("14", "yes", "1"),
    ]


def test_the_forecast_and_its_slope_by_a_price(frame):
    exact, key = by_brute_force(frame), jax.random.key(0)
    curves = ji.forecast(frame, PLAN, key, 16_384)
    assert curves.cost == pytest.approx(exact["cost"][0], rel=0.03)
    # The groups overlap, so it errs high.
    assert 1 < curves.failure_probability / exact["failure_probability"][0] < 1.2
    assert curves.repairs.sum() == pytest.approx(exact["repairs"][0], rel=0.015)
    assert curves.dates[curves.campaigns > 0.99].tolist() == pytest.approx([8, 11, 14])

    def cost(price):
        return ji.forecast(frame.replace({"costs.campaign": price}), PLAN, key, 16_384).cost

    assert jax.grad(cost)(10.0) == pytest.approx(3, rel=1e-3)


def test_findings_on_some_members_bear_on_all(frame, quadrature):
    history = {"component": ["a", "a", "b"], "time": [6, 10, 10], "found": ["no"] * 3}
    seen, likely, failed = {"a": [6, 10], "b": [10], "c": [], "d": []}, {}, {}
    for name, times in seen.items():
        rates = quadrature.rates(name)
        misses = np.prod(
            [1 / (1 + (np.minimum(1 + rates * t, 11) / 5) ** 4) for t in times], axis=0
        )
        likely[name] = (misses + 0 * rates) @ quadrature.own
        failed[name] = (misses * (rates > 0.5)) @ quadrature.own / likely[name]
    shares = quadrature.shares * np.prod(list(likely.values()), axis=0)
    shares /= shares.sum()
    found = ji.assess(frame, history)
    for name, each in found.members.items():
        noise = 4 * each.stderr["failure_probability"] + 0.02 * each.failure_probability
        assert each.failure_probability == pytest.approx(failed[name] @ shares, abs=noise), name
    assert found.on_own_findings["d"] == pytest.approx(failed["d"] @ quadrature.shares, rel=0.05)
    assert found.members["d"].failure_probability < 0.4 * found.on_own_findings["d"]
    exact, error = (
        quadrature.groups(*failed.values())[2] @ shares,
        found.stderr["failure_probability"],
    )
    assert found.failure_probability == pytest.approx(exact, abs=4 * error) and error < 0.03 * exact
    assert found.shared_draws["growth.rate"][0] < -0.3


def test_the_reference_plans(shared):
    for name in ("jacket", "redundant"):
        case = json.loads((shared / "cases/systems.json").read_text())["plans"][name]
        plan = {key: policy_from_document(each) for key, each in case["plan"]["members"].items()}
        found = ji.evaluate(ji.load_model(shared / "cases" / case["model"]), plan)
        for key, mean in case["mean"].items():
            close(found, key, mean, case["stderr"][key])
