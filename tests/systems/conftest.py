from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import norm

import jaxinspect as ji

SPREAD, SYSTEM, OWN = 0.5, 0.5, 0.3
LEVELS = {"a": -1.0, "b": -1.3, "c": -1.3, "d": -1.6}


@pytest.fixture(scope="session")
def frame():
    """Cracks of size 1 that fail at 11, at steady lognormal rates which partly share one draw."""
    rate = {"distribution": "lognormal", "log_mean": -1.0, "log_sd": SPREAD}
    model = {
        "horizon": 20,
        "defects": {"count": [0, 1], "size": 1.0},
        "growth": {
            "law": "linear",
            "rate": rate | {"shared": {"system": SYSTEM, "component": OWN}},
        },
        "failure": {"critical_size": 11.0, "then": "hidden"},
        "inspection": {"large": {"detection": {"curve": "logistic", "a50": 5, "slope": 4}}},
        "schedule": {"interval": 5, "step": 1},
        "costs": {"failure": 40, "large_inspection": 2, "repair": 30},
    }
    table = {"name": list(LEVELS), "growth.rate.log_mean": list(LEVELS.values())}
    groups = [
        {"name": "left", "members": ["a", "b", "c"], "tolerates": 1, "failure": 5000},
        {"name": "right", "members": ["c", "d"], "tolerates": 1, "failure": 2000},
    ]
    return ji.System(ji.Model.from_dict(model), table, groups, campaign=10)


@pytest.fixture(scope="session")
def quadrature():
    """Over the shared draw, and over each member's log rate given that."""
    draws, own = np.linspace(-6, 9, 301), np.linspace(-7, 7, 1401)

    def rates(name):
        scores = SYSTEM**0.5 * draws[:, None] + (1 - SYSTEM) ** 0.5 * own
        return np.exp(LEVELS[name] + SPREAD * scores)

    def failed(name, time, shift=0.0):
        centre = LEVELS[name] + shift + SPREAD * SYSTEM**0.5 * draws
        return norm.sf(np.log(10 / time), centre, SPREAD * (1 - SYSTEM) ** 0.5)

    def groups(a, b, c, d):
        """The chances that the left one is failed, the right one, and either."""
        left, right = a * b + a * c + b * c - 2 * a * b * c, c * d
        return np.array([left, right, left + right * (1 - a) * (1 - b)])

    shares, own_shares = (norm.pdf(each) / norm.pdf(each).sum() for each in (draws, own))
    return SimpleNamespace(shares=shares, own=own_shares, rates=rates, failed=failed, groups=groups)
