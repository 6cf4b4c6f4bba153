"""Ten times the events, defects, lives or fleet; and a fleet against a loop of single runs."""

import multiprocessing
import resource
import tempfile
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from common import timed

import jaxinspect as ji

POLICY = ji.Policy([0, 40], [19.5, 0.9], [0.3, 3.5], [0.5, 6.6])
BUDGET = {"samples": 16_384, "lives": 4096}


def with_events(factor):
    changes = {"shocks.rate": factor / 2, "shocks.mean_growth": 0.25 / factor}
    return ji.example().replace(changes | {"schedule.interval": 6 / factor})


def with_defects(factor):
    slots = 4 * factor
    defects = ji.Defects([1 / (slots + 1)] * (slots + 1), 1 / factor)
    return ji.example().replace(defects=defects, repair=defects)


def table(size):
    """Illustrative components: the example, with rates and prices within a factor of two."""
    random = np.random.default_rng(0)
    return {
        "name": [f"weld {number}" for number in range(size)],
        "shocks.rate": (0.5 * 2 ** random.uniform(-1, 1, size)).tolist(),
        "costs.repair": (900 * 2 ** random.uniform(-1, 1, size)).tolist(),
    }


def fleet(size):
    with tempfile.TemporaryDirectory() as folder:
        ji.fleet(ji.example(), table(size), folder, **BUDGET)


def loop(size):
    _, rates, prices = table(size).values()
    for rate, price in zip(rates, prices, strict=True):
        ji.optimize(ji.example().replace({"shocks.rate": rate, "costs.repair": price}), **BUDGET)


def both_kernels(model):
    """Under a policy that never retires: a search might, and so cut the larger work short."""
    policy = POLICY.replace(stop=None)
    ji.evaluate(model, policy, lives=32_768)
    ji.gradient(model, policy, samples=32_768)


WORK = {
    "events": lambda factor: both_kernels(with_events(factor)),
    "defects": lambda factor: both_kernels(with_defects(factor)),
    "lives": lambda factor: ji.evaluate(ji.example(), POLICY, lives=2_000_000 * factor),
    "fleet": lambda factor: fleet(100 * factor),
    "loop": lambda factor: loop(100 * factor),
}


def measure(name, factor):
    """Warm seconds, and the process's peak memory in MB."""
    if name in ("events", "defects"):
        seconds, _ = timed(lambda: WORK[name](factor), 3)
    else:
        fleet(1)
        seconds, _ = timed(lambda: WORK[name](factor))
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def in_new_process(name, factor):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, name, factor).result()


def main():
    for name in ("events", "defects", "lives", "fleet"):
        (short, little), (long, much) = in_new_process(name, 1), in_new_process(name, 10)
        print(
            f"ten times the {name}: {long / short:.1f} times as long; {little:.0f} to {much:.0f} MB"
        )
    looped, _ = in_new_process("loop", 10)
    print(
        f"1,000 components: fleet {long:.0f} s, loop {looped:.0f} s, {looped / long:.2f} times ours"
    )
