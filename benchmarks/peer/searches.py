"""Searches without gradients. Each yields (lives used, seconds, its answer) after every step.

All work in asinh(threshold / the model's own size), so that no choice of units hinders them.
"""

import math
import time

import cma
import numpy as np

from peer.inputs import NEVER_FAILS, RULES, SMALL, mean_of

FARTHEST = 30.0  # sinh of this is as good as never, and cannot overflow
# How much of a step an entry takes by itself; the rest it shares with the other knots. Left
# independent, the entries that few lives reach drift far off, and the search settles early.
OWN_SHARE = 0.25


def _thresholds(points, size):
    return size * np.sinh(np.clip(points, -FARTHEST, FARTHEST))


def _evolve(simulate, origin, decode, seed, lives, sigma):
    """CMA-ES from `origin`. `decode` turns an array of points into what `simulate` takes."""
    clock, used = time.perf_counter(), 0
    strategy = cma.CMAEvolutionStrategy(origin, sigma, {"seed": seed + 1, "verbose": -9})
    spent, means = time.perf_counter() - clock, []
    while True:
        clock = time.perf_counter()
        points = strategy.ask()
        costs = simulate(decode(np.array(points)), seed << 20 | len(means), lives)
        strategy.tell(points, costs.tolist())
        means.append(strategy.mean.copy())
        used, spent = used + lives * len(points), spent + time.perf_counter() - clock
        # Averaging the late means helps under noise, as it helps jaxinspect.
        yield used, spent, decode(np.mean(means[len(means) * 2 // 3 :], 0, keepdims=True))[0]


def cma_es(simulate, start, seed, lives, sigma):
    """Over the thresholds of the paper's `simulator`, with `lives` for each policy."""

    def decode(points):
        return _thresholds(points, simulate.size).reshape(-1, *start.shape)

    return _evolve(simulate, np.arcsinh(start / simulate.size).ravel(), decode, seed, lives, sigma)


def finite_differences(simulate, start, seed, lives, rate, step=0.15):
    """As `cma_es`, for central differences with Adam, a decaying rate and averaging."""
    point, path, spent = np.arcsinh(start / simulate.size).ravel(), [], 0.0
    first = second = np.zeros_like(point)
    nudges = step * np.concatenate([np.eye(point.size), -np.eye(point.size)])
    while True:
        clock, count = time.perf_counter(), len(path) + 1
        policies = _thresholds(point + nudges, simulate.size).reshape(-1, *start.shape)
        above, below = simulate(policies, seed << 20 | count, lives).reshape(2, -1)
        slope = (above - below) / (2 * step)
        first, second = (first + slope) / 2, 0.99 * second + 0.01 * slope**2
        scaled = first / (1 - 0.5**count) / (np.sqrt(second / (1 - 0.99**count)) + 1e-9)
        point = point - rate / math.sqrt(1 + count / 10) * scaled
        path.append(point)
        spent += time.perf_counter() - clock
        average = _thresholds(np.mean(path[count // 2 :], 0), simulate.size).reshape(start.shape)
        yield count * lives * len(nudges), spent, average


def _score_unit(model, device):
    """A score that calls for attention: one find, a quarter of the critical size, or a defect."""
    if device.hit_miss:
        return 1.0
    if model.then != NEVER_FAILS:
        return mean_of(model.critical_size) / 4
    return mean_of(model.first_size) or mean_of(model.growth.rate) * model.horizon / 4


def plain_start(simulate, knots=2):
    """What an engineer might write for a `Simulator`, without the rules that it has no use for.

    Repair at half the critical size or, with a hit/miss device, at any find.
    """
    model = simulate.model

    def row(device, finds, units):
        return [finds if device.hit_miss else units * _score_unit(model, device)] * knots

    escalates = SMALL in (model.regular, model.after_shock)
    return {
        "times": np.linspace(0, model.horizon, knots).tolist(),
        "stop": row(model.large, 2.5, 8) if model.profit else None,
        "repair": row(model.large, 0.5, 2),
        "escalate": row(model.small, 0.5, 2) if escalates else None,
    }


def _together(count):
    """Turns independent steps along an axis into steps that mostly move it as one."""
    return np.linalg.cholesky(OWN_SHARE * np.eye(count) + (1 - OWN_SHARE))


def general_cma_es(simulate, start, seed, lives, sigma):
    """As `cma_es`, for a `Simulator` and policies as dictionaries. The knots stay."""
    model, along_time = simulate.model, _together(len(start["times"]))
    rules = [rule for rule in RULES if start.get(rule) is not None]
    devices = [model.small if rule == "escalate" else model.large for rule in rules]
    units = np.array([[_score_unit(model, device)] for device in devices])
    rows = np.arcsinh([start[rule] for rule in rules] / units)

    def policy(point):
        moved = rows + point.reshape(rows.shape) @ along_time.T
        return start | dict(zip(rules, _thresholds(moved, units).tolist(), strict=True))

    def decode(points):
        return [policy(point) for point in points]

    return _evolve(simulate, np.zeros(rows.size), decode, seed, lives, sigma)
