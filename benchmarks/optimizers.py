"""The default step against the paper's and plain Adam, each inside the same search."""

import numpy as np
import optax
from common import best_known, gap

import jaxinspect as ji

OPTIMIZERS = {
    "default": None,
    "optax.adam(0.1)": optax.adam(0.1),
    "adaptive_sqg(3)": ji.adaptive_sqg(3.0),
    "sqg(10)": ji.sqg(10.0),
}


def main():
    model = ji.example()
    best, start = best_known(model, 2), ji.Policy([0, 40], [12, 5], [2, 4], [3, 6])
    for name, optimizer in OPTIMIZERS.items():
        options = {"start": start, "optimizer": optimizer, "samples": 32_768, "lives": 2}
        plans = [ji.optimize(model, seed=seed, **options) for seed in range(5)]
        gaps = [gap(model, plan.policy, best, near=0) for plan in plans]
        print(f"{name:18} median gap {np.median(gaps):.2f}%, worst {max(gaps):.2f}%")
