"""Timing and scoring that the benchmarks share."""

import time

import jaxinspect as ji

TARGET = 0.1  # percent of the avoidable cost


def timed(work, repeats=1):
    """The least seconds of some runs, and the last result."""
    seconds = []
    for _ in range(repeats):
        clock = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - clock)
    return min(seconds), result


def gap(model, policy, best, near=TARGET):
    """In percent, paired, on more lives for as long as it is too close to `near` to call."""
    for lives in (20_000, 100_000, 500_000):
        paired = ji.compare(model, policy, best, lives=lives, seed=2**40)
        percent = 100 / paired.second.mean.avoidable_cost
        mean, stderr = (
            paired.difference.mean.cost * percent,
            paired.difference.stderr.cost * percent,
        )
        if abs(mean - near) > 3 * stderr:
            break
    return mean


def best_known(model, knots):
    """The better of two long searches."""
    plans = [ji.optimize(model, knots=knots, samples=4_000_000, seed=100 + seed) for seed in (0, 1)]
    return min((plan.policy for plan in plans), key=lambda p: gap(model, p, plans[0].policy, 0))
