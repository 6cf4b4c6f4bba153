"""The smoothed cost's derivatives by the laws behind its scenarios."""

from functools import partial

import jax
import numpy as np
import pytest

import jaxinspect as ji

# With no inspection the cost is that of the hazard alone, which has a closed form.
MODEL = ji.example().replace(
    {
        **{"horizon": 4.0, "schedule.interval": 4.0, "schedule.after_shock": "none"},
        **{"schedule.shift": False, "costs.discount_rate": 0.0, "costs.profit": 0.0},
        **{"hazard.base": 0.0, "hazard.ageing": 0.0},
    }
)
POLICY = ji.Policy([0, 4])


def closed_form(model):
    growth = model.shocks.rate * model.shocks.mean_growth
    count = sum(n * chance for n, chance in enumerate(model.defects.count))
    size = count / sum(model.defects.count) * model.defects.mean_size
    return model.costs.failure * model.hazard.per_size * size * jax.numpy.expm1(4 * growth) / growth


@pytest.mark.slow
def test_slopes_by_the_laws_against_a_closed_form():
    scenarios = ji.sample_scenarios(MODEL, jax.random.key(0), 16_384)
    slopes = jax.lax.map(partial(jax.grad(ji.smoothed_cost), MODEL, POLICY), scenarios)
    true = jax.grad(closed_form)(MODEL)
    for pick in (
        lambda m: m.shocks.mean_growth,
        lambda m: m.shocks.rate,
        lambda m: m.defects.mean_size,
        lambda m: m.defects.count[0],
        lambda m: m.costs.failure,
    ):
        found = np.asarray(pick(slopes))
        error = found.std() / np.sqrt(len(found))
        assert abs(found.mean() - pick(true)) < 4 * error < 0.5 * abs(pick(true))
    assert np.isnan(slopes.schedule.interval).all()


@pytest.mark.slow
@pytest.mark.parametrize("key", ["shocks.mean_growth", "repair.mean_size"])
def test_a_slope_through_decisions_is_that_of_scenarios_drawn_again(weld, good, key):
    def cost(value, drawn_at):
        scenarios = ji.sample_scenarios(weld.replace({key: drawn_at}), jax.random.key(1), 4)
        costs = jax.vmap(ji.smoothed_cost, (None, None, 0))
        return costs(weld.replace({key: value}), good, scenarios).mean()

    section, name = key.split(".")
    value = getattr(getattr(weld, section), name)
    low, high = 0.99 * value, 1.01 * value
    difference = float(cost(high, high) - cost(low, low)) / (high - low)
    assert float(jax.grad(cost)(value, value)) == pytest.approx(difference, rel=0.02)


def test_a_slope_by_the_interval_is_refused_by_name():
    scenario = jax.tree.map(lambda x: x[0], ji.sample_scenarios(MODEL, jax.random.key(0), 1))
    with pytest.raises(ji.InputError, match=r"no gradient by schedule\.interval"):
        jax.grad(
            lambda x: ji.smoothed_cost(MODEL.replace({"schedule.interval": x}), POLICY, scenario)
        )(4.0)
