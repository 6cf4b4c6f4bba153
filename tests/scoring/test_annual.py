"""The annual failure probability, and the plain plans of the reference cases."""

import json

import numpy as np
import pytest
from scipy import stats
from toys import NEVER, drawn, failing, toy

import jaxinspect as ji
from jaxinspect.model import policy_from_document


@pytest.mark.parametrize("log_mean", [0.3, -2.5])
def test_each_year_is_given_no_failure_before_it(log_mean):
    rate = drawn("lognormal", log_mean=log_mean, log_sd=0.6)
    found = ji.evaluate(failing({"law": "linear", "rate": rate}, 11), NEVER, lives=60_000)
    by = np.append(0, stats.norm.sf((np.log(10 / np.arange(1, 11)) - log_mean) / 0.6))
    truth = np.diff(by) / (1 - by[:-1])
    mean, stderr, upper = (
        np.array(found.to_dict()[f"annual_failure_probability{end}"])
        for end in ("", "_stderr", "_upper")
    )
    assert found.period_edges == tuple(range(11))
    assert (abs(mean - truth) < 4 * stderr)[5:].all() and (stderr < 0.15 * truth)[5:].all()
    # That holds too for the early years, in which no life fails.
    assert (upper + 2 * stderr > truth).all()


def test_a_steady_hazard_gives_every_year_the_same_risk():
    found = ji.evaluate(toy(hazard={"base": 0.2}), NEVER, lives=256, period=4)
    assert found.period_edges == (0, 4, 8, 10)
    expected = -np.expm1(-0.2 * np.array([4, 4, 2]))
    assert found.annual_failure_probability == pytest.approx(expected, rel=1e-4)


def test_a_period_is_a_year_in_the_models_unit():
    model = toy({"horizon": 30, "units.time": "months"}, hazard={"base": 0.2})
    assert ji.evaluate(model, ji.Policy([0, 30]), lives=256).period_edges == (0, 12, 24, 30)
    model, policy = model.replace({"units.time": "flights"}, horizon=900), ji.Policy([0, 900])
    assert ji.evaluate(model, policy, lives=256).annual_failure_probability is None
    with pytest.raises(ji.InputError, match=r"more than 500 periods.*at least 1.8"):
        ji.evaluate(model, policy, period=1)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["turnaround", "fatigue_capped"])
def test_the_reference_plans_are_reproduced(shared, name):
    entry = json.loads((shared / "cases/systems.json").read_text())["plans"][name]
    model = ji.load_model(shared / "cases" / entry["model"])
    found = ji.evaluate(model, policy_from_document(entry["plan"]), lives=1_000_000)
    for key, mean in entry["mean"].items():
        error = np.hypot(entry["stderr"][key], found.stderr[key])
        assert found.mean[key] == pytest.approx(mean, abs=4 * error + 1e-6)
    if "worst_period" in entry:
        assert max(found.annual_failure_probability) == pytest.approx(entry["worst_period"], 0.1)
