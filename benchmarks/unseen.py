"""Adaptive searches of models drawn at random, on which nothing was tuned, against a release."""

import tempfile
import time

import best
import numpy as np
import worker
from common import duration, factor, header, overall, row
from release import roots

RELEASE = "80e8ae5"
# The seed of a piping unit on which nothing was tuned.
UNIT = 400


def _run(root, model, options):
    with tempfile.TemporaryDirectory() as folder:
        caches = {"XDG_CACHE_HOME": folder, "JAX_COMPILATION_CACHE_DIR": f"{folder}/kernels"}
        arguments = model, options.budget, folder, time.time()
        return worker.measure(worker.adaptive, *arguments, root=root, **caches)


def unseen(options):
    """`optimize --adaptive` at default settings: the command with an empty cache, and warm."""
    titles = "Model", "Release's command", "Ours", "Release's search", "Ours", "Our memory"
    header(*titles, "Release's gap", "Our gap")
    ratios = {"command": {}, "search": {}}
    for name in list(best.UNSEEN)[: options.models]:
        model = best.UNSEEN[name]
        sides = [_run(root, model, options) for root in roots(options.scratch, RELEASE)]
        if options.offer:
            for side in sides:
                best.offer(name, "adaptive", side["policy"], say=False)
        gaps = [best.stated_gap(name, "adaptive", side["policy"]) for side in sides]
        for kind, found in ratios.items():
            found[name] = sides[0][kind] / sides[1][kind]
        times = [duration(side[kind]) for kind in ratios for side in sides]
        row(f"`{name}`", *times, f"{sides[1]['command_megabytes']:.0f} MB", *gaps)
    for (kind, found), target in zip(ratios.items(), (3, 5), strict=True):
        print(f"\nThe {kind} (target {factor(target)}): {overall(found)}.")


def piping(options):
    """`fleet --adaptive` with histories at default settings, with an empty cache."""

    def run(root, size):
        with tempfile.TemporaryDirectory() as folder:
            arguments, cache = (UNIT, size, options.budget, base), f"{folder}/kernels"
            return worker.measure(
                worker.piping, *arguments, root=root, JAX_COMPILATION_CACHE_DIR=cache
            )

    (released, root), base = roots(options.scratch, RELEASE), min(options.fleet)
    theirs = run(released, base)
    header("Circuits", "Time", "For each", "Peak memory", "Converged", "Cost over the release's")

    def line(name, size, found):
        above = 100 * (np.divide(found["costs"], theirs["costs"]) - 1)
        costs = f"{above.mean():+.1f}%, from {above.min():+.1f}% to {above.max():+.1f}%"
        times = duration(found["seconds"]), duration(found["seconds"] / size)
        row(f"{size:,}, {name}", *times, f"{found['megabytes']:.0f} MB", found["converged"], costs)

    line("the release", base, theirs)
    for size in options.fleet:
        line("ours", size, run(root, size))
