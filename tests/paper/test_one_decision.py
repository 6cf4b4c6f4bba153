"""The paper's model with one inspection and no shocks, whose answers are single integrals."""

import jax
import numpy as np
import pytest
from scipy import integrate, optimize, stats

import jaxinspect as ji

SPREAD, PRICE, RATE = 0.3, 2.0, 0.5


@pytest.fixture(scope="module")
def model(weld):
    """One defect of mean size 1, read at 6 of 10. A repair draws another."""
    device = {"intercept": 0, "slope": 1, "noise": SPREAD, "threshold": 0}
    defects = {"count": [0, 1], "mean_size": 1}
    return weld.replace(
        {
            "horizon": 10,
            "defects": defects,
            "repair": defects,
            "shocks.rate": 0,
            "hazard": {"base": 0, "ageing": 0, "per_size": RATE},
            "inspection.large": device,
            "schedule": {"interval": 6, "regular": "large", "after_shock": "none"},
            "costs": {"failure": 1, "profit": 0, "repair": PRICE, "large_inspection": 0},
            "costs.small_inspection": 0,
        }
    )


def cost(threshold):
    def change(size):
        repaired = stats.norm.sf(np.log(threshold / size) / SPREAD)
        return np.exp(-size) * repaired * (PRICE + 4 * RATE * (1 - size))

    return 10 * RATE + integrate.quad(change, 0, 40, points=[threshold])[0]


def flat(threshold):
    return ji.Policy([0, 10], repair=[threshold] * 2)


def test_the_simulator_and_the_smoothed_cost(model):
    found = ji.evaluate(model, flat(1.5))
    assert found.mean.cost == pytest.approx(cost(1.5), abs=4 * found.stderr.cost)
    scenarios = ji.sample_scenarios(model, jax.random.key(0), 40_000)
    costs = jax.vmap(ji.smoothed_cost, (None, None, 0))(model, flat(1.5), scenarios)
    assert float(costs.mean()) == pytest.approx(cost(1.5), abs=4 * float(costs.std()) / 200)


@pytest.mark.parametrize(
    "method",
    ["branch", *(pytest.param(m, marks=pytest.mark.slow) for m in ("smoothed", "single_run"))],
)
def test_the_gradient(model, method):
    found = ji.gradient(model, flat(1.0), method=method, samples=100_000)
    slope = (cost(1.001) - cost(0.999)) / 0.002
    assert found.stderr[1].sum() < 0.05 * abs(slope)
    for share, mean, stderr in zip((0.4, 0.6), found.mean[1], found.stderr[1], strict=True):
        assert mean == pytest.approx(share * slope, abs=4 * stderr)


def test_the_optimum(model):
    best = optimize.minimize_scalar(cost, bounds=(0.5, 6)).fun
    policy = ji.optimize(model.replace({"costs.profit": None}), lives=2).policy
    assert cost(policy.at(6)["repair"]) < 1.001 * best
