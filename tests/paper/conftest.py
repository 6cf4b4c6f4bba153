import itertools

import jax
import pytest

import jaxinspect as ji

SCHEDULES = [
    pytest.param(
        {"schedule.regular": regular, "schedule.after_shock": after_shock, "schedule.shift": shift},
        id=f"{regular}-{after_shock}-{'shift' if shift else 'fixed'}",
    )
    for regular, after_shock, shift in itertools.product(
        ("small", "large"), ("none", "small", "large"), (False, True)
    )
]


@pytest.fixture(params=SCHEDULES, scope="module")
def schedule(request):
    """Each combination of the schedule's options, as changes to a model."""
    return request.param


@pytest.fixture(scope="session")
def short():
    """A life of about seven events, with at most two defects."""
    return ji.example().replace(
        {
            "horizon": 10,
            "defects.count": [0.1, 0.5, 0.4],
            "defects.mean_size": 2,
            "repair.count": [0.3, 0.5, 0.2],
            "shocks.rate": 0.4,
            "shocks.mean_growth": 0.6,
            "schedule.interval": 3,
            "costs.profit": 300,
            "costs.large_inspection": 60,
            "costs.repair": 500,
        }
    )


@pytest.fixture(scope="session")
def policy():
    """On `short`, every decision is in doubt under this policy."""
    return ji.Policy([0, 10], stop=[9, 4], repair=[2, 5], escalate=[3, 5])


@pytest.fixture
def float64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def quick_compilation():
    """For tests that compile a large function to run it on little."""
    before = jax.config.read("jax_disable_most_optimizations")
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", before)
