"""Unless told otherwise, a GPU rounds the factors of a matrix product to three digits."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from toy_tables import PIPE, waiting_table

import jaxinspect as ji
from jaxinspect.execution import _batches
from jaxinspect.execution._kernels import batched

KEY = jax.random.key(0)
TABLE = {"ages": np.arange(12.0), "scores": np.arange(20.0), "values": np.full((12, 20), 2.0)}
SHARED = {"system": 0.3, "component": 0.3}
RATE = {"distribution": "lognormal", "log_mean": -2.0, "log_sd": 0.5, "shared": SHARED}
LASTING = {"growth.rate": RATE, "defects.size": RATE}
GROUP = {"name": "frame", "tolerates": 1, "failure": 1e5}


def products(function, *arguments):
    """For each in the code for a GPU: whether it is in full precision, and its line of text."""
    lowered = jax.jit(function).trace(*arguments).lower(lowering_platforms=("cuda",))
    lines = re.findall(r"stablehlo\.(?:dot|convolution).*", lowered.as_text())
    return [(line.count("HIGHEST") == 2, line) for line in lines]


def assert_full(found):
    assert found
    assert [line for full, line in found if not full] == []


def adaptive(model):
    return ji.Policy([0, model.horizon], repair=[1.0, 1.0], memory=0.5, wait=TABLE)


def test_a_rounded_product_is_noticed():
    for product in (jnp.matmul, jnp.convolve):
        assert [full for full, _ in products(product, np.ones(3), np.ones(3))] == [False]


def test_the_simulator_and_its_gradient_with_a_large_table_of_waits(weld):
    gradient = jax.value_and_grad(lambda policy: ji.expected_cost(weld, policy, KEY, 64))
    assert_full(products(gradient, adaptive(weld)))


def test_the_papers_smoothed_cost(weld, good):
    scenario = jax.tree.map(lambda leaf: leaf[0], ji.sample_scenarios(weld, KEY, 1))
    assert_full(products(jax.grad(lambda p: ji.smoothed_cost(weld, p, scenario)), good))


def test_the_forecast_of_random_wear():
    model = ji.example("wear")
    assert_full(products(jax.grad(lambda p: ji.forecast(model, p, KEY).cost), adaptive(model)))


def test_the_forecast_of_a_table():
    assert_full(products(lambda key: ji.forecast(PIPE, waiting_table(), key).cost, KEY))


def test_the_forecast_of_a_system_with_lasting_draws(crack):
    system = ji.System(crack.replace(LASTING), 2, [GROUP], campaign=10)

    def cost(policy):
        return ji.forecast(system, dict.fromkeys(system.members, policy), KEY).cost

    assert_full(products(jax.grad(cost), adaptive(crack)))


@pytest.mark.slow
def test_every_kernel_of_the_searches(weld, crack, monkeypatch):
    kernels, call = {}, _batches.call

    def watched(signature, device, *arguments, **options):
        kernels[signature] = arguments
        return call(signature, device, *arguments, **options)

    monkeypatch.setattr(_batches, "call", watched)
    ji.optimize(weld, samples=4096, lives=3000)
    ji.optimize(crack, adaptive=True, samples=4096, lives=3000)
    ji.optimize(ji.System(crack.replace(LASTING), 2, [GROUP], 10), samples=4096, lives=3000)
    found = [
        (full, f"{signature.kernel}: {line}")
        for signature, arguments in kernels.items()
        for full, line in products(batched(signature), *arguments)
    ]
    assert_full(found)
