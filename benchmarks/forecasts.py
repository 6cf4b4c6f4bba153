"""The smoothed cost against the simulator."""

import math
from functools import partial

import best
import jax
import numpy as np
from common import built, duration, header, model_files, row, timed
from random_models import random_model, random_policy

import jaxinspect as ji

# No constant of `forecast` was chosen on these.
SEEDS = range(12, 24)
KEYS, LIVES = 16, 4_000_000


def _error(model, policy, judged, **options):
    """Percent of the avoidable cost: the mean error, its standard error, and one call's scatter."""
    calls = [
        partial(ji.forecast, model, policy, jax.random.key(key), **options) for key in range(KEYS)
    ]
    seconds, runs = zip(*map(timed, calls), strict=True)
    percent = 100 / judged.mean.avoidable_cost
    errors = percent * (np.array([run.cost for run in runs], float) - judged.mean.cost)
    scatter = errors.std(ddof=1)
    stderr = math.hypot(scatter / KEYS**0.5, percent * judged.stderr.cost)
    risk = np.mean([run.failure_probability for run in runs]) / judged.mean.failure_probability
    cells = f"{errors.mean():+.2f}% ± {stderr:.2f}", f"{scatter:.2f}%", f"{risk:.3f}"
    return *cells, duration(min(seconds))


def accuracy(options):
    """`forecast` at its defaults, on random models."""
    columns = "Error of the cost", "Scatter of one call", "Risk over the simulator's", "Warm call"
    header("Seed", "Model", *columns)
    for seed in SEEDS[: options.models]:
        model = built(random_model(seed))
        policy = random_policy(model, seed)
        words = ["shocks" if model.shocks else model.growth.law, model.inspection.large.kind]
        words += [model.failure.then, "calendar" if policy.wait is None else "waits"]
        words += ["memory"] * bool(policy.memory) + ["no step"] * (not model.schedule.step)
        row(seed, ", ".join(words), *_error(model, policy, ji.evaluate(model, policy, lives=LIVES)))


def grids(_):
    """The error of the grid, on a gamma process whose dates have no step."""
    model = built(model_files()["wear"])
    policy = ji.Policy(**best.stored()["adaptive"]["wear"])
    judged = ji.evaluate(model, policy, lives=LIVES)
    print(f"\nA life has {judged.mean.large_inspections:.1f} inspections.")
    header(
        "Nodes",
        "Error of the cost",
        "Scatter of one call",
        "Risk over the simulator's",
        "Warm call",
    )
    for nodes in (30, 60, 120, 240):
        row(nodes, *_error(model, policy, judged, nodes=nodes))
