"""Components simple enough to work out by hand, and a way to run them that compiles quickly."""

from functools import partial
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import jaxinspect as ji
from jaxinspect.simulation import (
    dynamics_of,
    flawless_profit,
    scales_of,
    simulate,
    stream,
    thresholds_of,
)

# One defect of size 1, read exactly at time 6 of 10. Only a failure costs anything.
PLAIN = {
    "horizon": 10,
    "defects": {"count": [0, 1], "size": 1},
    "inspection": {"large": {"sizing_error": 0}},
    "schedule": {"interval": 6},
    "costs": {"failure": 1, "large_inspection": 0, "repair": 0},
}
NEVER = ji.Policy([0, 10])
# Most of a test's time goes into optimising kernels that then run on little.
quick_jit = partial(
    jax.jit,
    compiler_options={
        "xla_backend_optimization_level": 0,
        "xla_llvm_disable_expensive_passes": True,
    },
)
_simulate = quick_jit(simulate, static_argnums=3)


def toy(changes=None, **sections):
    return ji.Model.from_dict(PLAIN).replace(sections | (changes or {}))


def failing(growth, critical_size, then="end", changes=None):
    return toy(changes, growth=growth, failure={"critical_size": critical_size, "then": then})


def drawn(distribution, **parameters):
    return {"distribution": distribution, **parameters}


def repair_above(level, **more):
    return ji.Policy([0, 10], repair=[level, level], **more)


def lives(model, policy=NEVER, blocks=1, tilt=None):
    """What each of 8,192 lives a block comes to, in the model's units."""
    scales = scales_of(model)
    arguments = dynamics_of(model)._replace(tilt=tilt), thresholds_of(model, policy)
    found = [_simulate(*arguments, stream(0, block), 8192) for block in range(blocks)]
    each = dict(zip(found[0]._fields, np.concatenate(found, axis=1, dtype=float), strict=True))
    each |= {key: each[key] * scales.money for key in each if key.endswith("cost")}
    each |= {"life": each["life"] * scales.time, "cost": each["cost"] - flawless_profit(model)}
    return SimpleNamespace(**each)


def assert_mean(samples, expected, error=0.0):
    """Within four standard errors, or rounding if the samples are all alike."""
    allowed = 4 * np.hypot(np.std(samples) / len(samples) ** 0.5, error) + 2e-5 * abs(expected)
    assert float(np.mean(samples)) == pytest.approx(expected, abs=float(allowed))


def step(time, limits=(), actions="c", next=None, device="large"):
    """One of a table. Its `actions` are given by their initials."""
    words = [{"c": "continue", "r": "repair", "s": "stop"}[each] for each in actions]
    following = next or [None] * len(words)
    return {"time": time, "limits": limits, "actions": words, "next": following, "device": device}
