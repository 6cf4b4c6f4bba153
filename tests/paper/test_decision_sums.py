"""f̂ and its gradient against (9) and (15), written out sequence by sequence from the lemmas.

The sum here shares no code with the recursion: it has its own calendar, costs and thresholds, and
takes its probabilities from Z and Z₁ rather than from the lattice.
"""

import itertools
import math
from functools import cache, partial

import jax
import numpy as np
import pytest
from scipy import integrate, stats

import jaxinspect as ji
from jaxinspect import paper
from jaxinspect.gradients._estimator import GradientSettings
from jaxinspect.paper import _formulas

pytestmark = pytest.mark.usefixtures("float64", "quick_compilation")

# Two shocks share an interval, a restarted calendar passes a later shock, and one draw is empty.
SCENARIO = paper.Scenario(
    initial=np.array([1.2, 2.1]),
    repaired=np.array([[1.9, 0.7], [2.6, 0], [0.9, 1.5], [0, 0], [1.1, 2.4], [3.0, 0.4], [2, 1]]),
    shock_times=np.array([1.3, 2.2, 6.9, np.inf]),
    growth=np.array([[0.5, 0.2], [0.1, 0.7], [0.9, 0.4], [5.0, 5.0]]),
    overflowed=np.array(False),
)
# Repair rises above stop, and escalate starts below 0.
POLICY = ji.Policy([0, 4, 10], stop=[7, 5, 3], repair=[3.5, 2.5, 4], escalate=[-1.9, 3.5, 2.5])


@cache
def side(device, sizes, threshold, above):
    """P(S > threshold) or P(S ≤ threshold), and its slope, summed over the detected subsets."""
    unit = math.exp(device.intercept / device.slope)
    probability, lemma = (paper.z1, paper.lemma_3_2) if above else (paper.z, paper.lemma_3_1)
    sizes = np.array([size for size in sizes if size > 0])
    centres = device.intercept + device.slope * np.log(sizes)
    seen = stats.norm.sf(math.log(device.threshold), centres, device.noise)
    total = np.zeros(2)
    for subset in itertools.product((False, True), repeat=len(sizes)):
        weight, detected = np.where(subset, seen, 1 - seen).prod(), sizes[list(subset)]
        if len(detected):
            arguments = (device, detected, unit * threshold)
            total += weight * np.array([probability(*arguments), unit * lemma(*arguments).total])
        else:
            total[0] += weight * ((threshold < 0) == above)
    return total


def outcomes(model, kind, time, sizes):
    """Each decision after an inspection, with its probability and that probability's gradient."""
    shares = np.array([np.interp(time, POLICY.times, row) for row in np.eye(3)])
    limits = list(POLICY.at(time).values())

    def of(rule, above):
        value, slope = side(getattr(model.inspection, kind), tuple(sizes), limits[rule], above)
        return np.append(value, slope * np.outer(np.eye(3)[rule], shares))

    if kind == "small":
        return {"continue": of(2, False), "escalate": of(2, True)}
    if limits[1] >= limits[0]:
        return {"continue": of(0, False), "stop": of(0, True)}
    return {"continue": of(1, False), "repair": of(0, False) - of(1, False), "stop": of(0, True)}


def sequences(model):
    """Every sequence of decisions, as its cost Υ, its probability (10) and its score (14)."""
    costs, hazard, plan = model.costs, model.hazard, model.schedule

    def running(start, end, sizes):
        def rate(t):
            failure = costs.failure * (
                hazard.base + hazard.ageing * t + hazard.per_size * sum(sizes)
            )
            return (failure - costs.profit) * math.exp(-costs.discount_rate * t)

        return integrate.quad(rate, start, end)[0]

    def onward(now, sizes, shocks, due, cost, chance, score):
        time = min(due, SCENARIO.shock_times[shocks], model.horizon)
        cost += running(now, time, sizes)
        if time == model.horizon:
            yield cost, chance, score
        elif time == due:
            due += plan.interval
            yield from inspect(plan.regular, False, time, sizes, shocks, due, cost, chance, score)
        else:
            state = (time, sizes * (1 + SCENARIO.growth[shocks]), shocks + 1, due)
            if plan.after_shock == "none":
                yield from onward(*state, cost, chance, score)
            else:
                yield from inspect(plan.after_shock, True, *state, cost, chance, score)

    def inspect(kind, shocked, time, sizes, shocks, due, cost, chance, score):
        worth = math.exp(-costs.discount_rate * time)
        cost += getattr(costs, f"{kind}_inspection") * worth
        if kind == "large" and shocked and plan.shift:
            due = time + plan.interval
        for action, (p, *slope) in outcomes(model, kind, time, sizes).items():
            if p < 1e-14:
                continue
            path = (chance * p, score + np.array(slope) / p)
            if action == "stop":
                yield cost, *path
            elif action == "escalate":
                yield from inspect("large", shocked, time, sizes, shocks, due, cost, *path)
            elif action == "repair":
                fresh = SCENARIO.repaired[shocks + int(time // plan.interval) - 1]
                yield from onward(time, fresh, shocks, due, cost + costs.repair * worth, *path)
            else:
                yield from onward(time, sizes, shocks, due, cost, *path)

    return map(np.array, zip(*onward(0, SCENARIO.initial, 0, plan.interval, 0, 1, 0), strict=True))


@pytest.mark.parametrize("rate", [0, 0.07])
def test_cost_is_the_sum_9_and_its_gradient_is_15(short, schedule, rate):
    model = short.replace({**schedule, "costs.discount_rate": rate})
    costs, chances, scores = sequences(model)
    assert chances.sum() == pytest.approx(1, abs=1e-7)

    value, slope = jax.value_and_grad(ji.smoothed_cost, 1)(model, POLICY, SCENARIO, nodes=512)
    assert value.dtype == np.float64
    assert value == pytest.approx(costs @ chances, abs=1e-3)
    expected = (costs * chances) @ scores
    assert abs(expected).max() > 10
    np.testing.assert_allclose(np.ravel(jax.tree.leaves(slope)), expected, atol=1e-3)


def test_a_search_feels_the_atom_of_readings_at_zero(short, monkeypatch):
    def value_and_slope(level):
        policy = POLICY.replace(escalate=[level] * 3)
        value, slope = jax.value_and_grad(ji.smoothed_cost, 1)(short, policy, SCENARIO, nodes=512)
        return float(value), float(slope.escalate.sum())

    (low, plain_slope), (high, _) = value_and_slope(-0.1), value_and_slope(0.1)
    assert plain_slope == 0 and abs(high - low) > 1

    monkeypatch.setattr(
        _formulas, "GradientSettings", partial(GradientSettings, softness=np.float32(0.05))
    )
    # The soft cost climbs the same jump, along the slope that it reports.
    assert [value_and_slope(level)[0] for level in (-0.1, 0.1)] == pytest.approx([low, high])
    (before, _), (_, slope), (after, _) = map(value_and_slope, (-0.021, -0.02, -0.019))
    assert abs(slope) > 1 and slope == pytest.approx((after - before) / 0.002, rel=1e-3)


@pytest.mark.parametrize("time", [0.5, 4, 9.5])
def test_decision_probabilities_are_those_of_the_sets_2_to_6(short, time):
    sizes = [1.2, 2.1]
    small, large = (outcomes(short, kind, time, sizes) for kind in ("small", "large"))
    found = [small["continue"], small["escalate"], large["continue"]]
    found += [large.get("repair", [0]), large["stop"]]
    chances = paper.decision_probabilities(short, POLICY, time, sizes, nodes=512)
    np.testing.assert_allclose(chances, [each[0] for each in found], atol=1e-7)
