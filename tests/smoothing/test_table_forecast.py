"""The smoothed cost of a table of steps, against the simulator."""

import math

import jax
import numpy as np
import pytest
from forecasts import KEYS, assert_agrees, averaged
from toy_tables import PIPE, waiting_table
from toys import step

import jaxinspect as ji

pytestmark = pytest.mark.slow
# Failures are common, so that what follows one counts in the cost.
WORN = PIPE.replace({"costs.failure": 400, "costs.discount_rate": 0.04})
GRIND = {"name": "grind", "up_to": 3.2, "cost": 15, "size": 1.0}
HIDDEN = WORN.replace(
    {
        "failure.then": "hidden",
        "costs.downtime": 60,
        "costs.outage": None,
        "minor_repairs": [GRIND],
    },
    schedule={"interval": 5},
)
OFF_ANY_GRID = ji.Steps(
    0,
    [
        step(9.37, [1.8, 2.6], "ccr", [2, 1, 3]),
        step(14.113, [3], "cr", [2, 3]),
        step(19.71, [3.7], "cr", [3, None]),
        step(24.029, [4.4], "cr"),
    ],
)
TWO_DEVICES = WORN.replace(
    {
        "failure.then": "end",
        "hazard": {"base": 0.002, "ageing": 0.0002},
        "inspection.small": {"sizing_error": 1.0},
        "schedule.regular": "small",
        "costs.small_inspection": 2,
        "costs.profit": 12,
    }
)
ESCALATING = ji.Steps(
    0,
    [
        step(10, [2.5], "cc", [2, 1], "small"),
        step(10, [2.5, 3.5], "crs", [2, 4, None]),
        step(15, [3], "cc", [4, 3], "small"),
        step(15, [3], "cr", [4, None]),
        step(25, [4.5], "cs"),
    ],
)
WELD = ji.example().replace({"schedule.after_shock": "none", "schedule.regular": "small"})
CASES = {
    "hidden failures, minor repairs and odd dates": (HIDDEN, OFF_ANY_GRID),
    "replacements and outages": (WORN, waiting_table()),
    "two devices, a hazard and retirement": (TWO_DEVICES, ESCALATING),
    "shocks and a hazard by size": (WELD, ESCALATING),
}


def assert_forecast(model, table, **options):
    mean, error = averaged(model, table, **options)
    judged = ji.evaluate(model, table, lives=400_000, **options)
    assert_agrees(mean, error, judged)
    annual = np.array(judged.annual_failure_probability)
    noise = np.hypot(error.annual_failure_probability, judged.annual_failure_probability_stderr)
    assert (abs(mean.annual_failure_probability - annual) < 0.05 * annual.max() + 4 * noise).all()
    return mean


@pytest.mark.parametrize("name", CASES)
def test_it_agrees_with_the_simulator(name):
    model, table = CASES[name]
    mean = assert_forecast(model, table)
    visited = mean.dates[mean.inspections + mean.small_inspections > 0]
    assert visited == pytest.approx(sorted({each.time for each in table.steps}), rel=1e-5)


@pytest.mark.usefixtures("one_posterior")
def test_it_starts_from_a_history():
    past = ji.assess(WORN, {"time": [7.3], "size": [1.7]})
    mean = assert_forecast(WORN, waiting_table(start=7.3), history=past)
    assert mean.dates[0] == pytest.approx(7.3)


def test_slopes_by_a_price_and_by_growth_against_differences():
    table = waiting_table()

    def cost(values, key):
        return ji.forecast(WORN.replace(values), table, key, 2048).cost

    values, slope = {"costs.repair": 100.0, "growth.rate.mean": 0.25}, jax.jit(jax.grad(cost))
    runs = [slope(values, key) for key in KEYS]
    for name, value in values.items():
        slopes = np.array([run[name] for run in runs], float)
        low, high = (
            ji.evaluate(WORN.replace({name: value * factor}), table, lives=400_000)
            for factor in (0.94, 1.06)
        )
        change = (high.mean.cost - low.mean.cost) / (0.12 * value)
        # The lives are paired, so this overstates the error of their difference.
        error = math.hypot(slopes.std(ddof=1) / len(runs) ** 0.5, low.stderr.cost / (0.12 * value))
        assert error < 0.05 * change, name
        assert slopes.mean() == pytest.approx(change, abs=4 * error), name
