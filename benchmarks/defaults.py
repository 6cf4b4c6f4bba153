"""Time, memory and gaps at default settings, each in a process of its own."""

import tempfile
from functools import partial

import best
import worker
from common import duration, header, row, timed

import jaxinspect as ji

# What a user of the peer would run: one search of half a million lives, from a start by hand.
PEER_SCRIPT = """
import numpy, peer, tomllib, sys
simulate = peer.simulator(tomllib.load(open(sys.argv[1], "rb")))
run = peer.cma_es(simulate, numpy.array([[12.0, 5], [2, 4], [3, 6]]), 0, 500, 0.3)
next(step for step in run if step[0] >= 2**19)
"""


def command(options):
    """`jaxinspect optimize` on the example, from start to exit."""
    model, policy = options.scratch / "weld.toml", options.scratch / "policy.json"
    worker.python(["-m", "jaxinspect", "init", model])
    flags = [f"--{name}={value}" for name, value in options.budget.items()]
    arguments = ["-m", "jaxinspect", "optimize", model, "--out", policy, *flags]
    with tempfile.TemporaryDirectory() as folder:
        run = partial(worker.python, arguments, **worker.caches_in(folder))
        empty, full = timed(run)[0], timed(run, options.repeats + 1)[0]
    script, _ = timed(partial(worker.python, ["-c", PEER_SCRIPT, model]), 2)
    helping, _ = timed(partial(worker.python, ["-m", "jaxinspect", "--help"]))
    header("Cache full", "Empty", "Gap", "A script with CMA-ES and numba, cached", "`--help`")
    gap = best.stated_gap("weld", "lines", ji.load_policy(policy))
    row(duration(full), duration(empty), gap, duration(script), duration(helping))


def search(options):
    """A warm search of the paper's model, with the score of its plan."""
    models = dict(list(best.UNSEEN_PAPERS.items())[: options.models])
    sides = {
        kind: worker.measure(worker.searches, models, settings, options.repeats)
        for kind in ("lines", "knots")
        for settings in [options.budget | best.KINDS[kind][0]]
    }
    header("Model", "6 parameters", "Gap", "27 parameters", "Gap")
    for name in models:
        cells = []
        for kind, side in sides.items():
            seconds, policy = side[name]["seconds"], side[name]["policy"]
            cells += [duration(seconds), best.stated_gap(name, kind, policy)]
        row(f"`{name}`", *cells)


def fleet(options):
    """`fleet` on the paper's model, warm, with its files."""
    header("Components", "Time", "For each", "Peak memory", "Converged")
    for size in options.fleet:
        found = worker.measure(worker.fleet, size, options.budget)
        times = duration(found["seconds"]), duration(found["seconds"] / size)
        row(f"{size:,}", *times, f"{found['megabytes']:.0f} MB", f"{found['converged']:,}")
