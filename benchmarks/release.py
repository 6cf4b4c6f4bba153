"""This tree against the release, each in processes of its own."""

import compileall
import io
import statistics
import subprocess
import tarfile
import tempfile
from functools import cache, partial
from pathlib import Path

import best
import peer
import worker
from common import (
    HERE,
    SkippedError,
    duration,
    factor,
    header,
    model_files,
    overall,
    percent,
    row,
    timed,
)

import jaxinspect as ji

RELEASE = "d28b219"
COMPARED = 8  # components of a fleet whose policies are scored against the release's
# What a user of the peer would run: one search of half a million lives, from a start by hand.
PEER_SCRIPT = """
import numpy, peer, tomllib, sys
simulate = peer.simulator(tomllib.load(open(sys.argv[1], "rb")))
run = peer.cma_es(simulate, numpy.array([[12.0, 5], [2, 4], [3, 6]]), 0, 500, 0.3)
next(step for step in run if step[0] >= 2**19)
"""


@cache
def roots(scratch, release=RELEASE):
    """The folders that hold the release's package and ours, both with their bytecode."""
    command = ["git", "-C", HERE.parent, "archive", release, "jaxinspect"]
    try:
        archive = subprocess.run(command, check=True, capture_output=True).stdout
    except (OSError, subprocess.CalledProcessError):
        raise SkippedError(f"it needs git, and a clone that holds commit {release}.") from None
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extraction_filter = getattr(tarfile, "data_filter", None)
        files.extractall(scratch / release)
    found = scratch / release, HERE.parent
    for root in found:
        compileall.compile_dir(root / "jaxinspect", quiet=1)
    return found


def _commands(root, model, options):
    """Seconds with an empty cache, then with a full one, and the policy."""
    with tempfile.TemporaryDirectory() as folder:
        policy = Path(folder, "policy.json")
        flags = [f"--{name}={value}" for name, value in options.budget.items()]
        arguments = ["-m", "jaxinspect", "optimize", model, "--out", policy, *flags]
        caches = {"XDG_CACHE_HOME": folder, "JAX_COMPILATION_CACHE_DIR": f"{folder}/kernels"}
        run = partial(worker.python, arguments, root, **caches)
        return timed(run)[0], timed(run, options.repeats + 1)[0], ji.load_policy(policy)


def command(options):
    """`jaxinspect optimize` on the example, from start to exit."""
    model, sides = options.scratch / "weld.toml", roots(options.scratch)
    worker.python(["-m", "jaxinspect", "init", model], sides[0])
    theirs, ours = (_commands(root, model, options) for root in sides)
    gaps = [best.stated_gap("weld", "lines", side[2]) for side in (theirs, ours)]
    header("Cache", "Release", "jaxinspect", "Ratio", "Target", "Release's gap", "Our gap")
    for label, index, target in (("full", 1, 3), ("empty", 0, 1.5)):
        times = theirs[index], ours[index]
        row(label, *map(duration, times), factor(times[0] / times[1]), factor(target), *gaps)
    script, _ = timed(partial(worker.python, ["-c", PEER_SCRIPT, model]), 2)
    helping, _ = timed(partial(worker.python, ["-m", "jaxinspect", "--help"]))
    print(
        f"\nA script with the numba peer and CMA-ES takes {duration(script)} with its cache, and "
        f"`jaxinspect --help` {duration(helping)}."
    )


def search(options):
    """A warm search at default settings."""
    models = dict(list(model_files("paper_*").items())[: options.models])
    theirs, ours = (
        worker.measure(worker.searches, models, options.budget, options.repeats, root=root)
        for root in roots(options.scratch)
    )
    header("Model", "Release", "jaxinspect", "Ratio", "Release's gap", "Our gap")
    ratios = {name: theirs[name]["seconds"] / ours[name]["seconds"] for name in models}
    for name, ratio in ratios.items():
        times = [duration(side[name]["seconds"]) for side in (theirs, ours)]
        gaps = [best.stated_gap(name, "lines", side[name]["policy"]) for side in (theirs, ours)]
        row(f"`{name}`", *times, factor(ratio), *gaps)
    print(f"\nRatio (target 4×): {overall(ratios)}.")


def _fleet_gaps(ours, theirs):
    """Our policies' costs above the release's, for the first components."""
    _, rates, prices = worker.components(len(theirs)).values()
    gaps = []
    for rate, price, policy, other in zip(rates, prices, ours, theirs, strict=False):
        model = ji.example().replace({"shocks.rate": rate, "costs.repair": price})
        gaps.append(best.gap(peer.Simulator(model.to_dict()), policy, other, precision=0.025))
    mean = statistics.mean(gap for gap, _ in gaps)
    return f"{mean:.3f}%, worst {percent(max(gaps))}, of {len(gaps)}"


def fleet(options):
    """`fleet` at default settings, warm, with its files."""
    (released, root), base = roots(options.scratch), options.release_fleet
    theirs = worker.measure(worker.fleet, base, options.budget, COMPARED, root=released)
    titles = "Components", "Release", "jaxinspect", "Ratio", "Peak memory", "Converged"
    header(*titles, "Gap to the release's policies")
    for size in options.fleet:
        ours = worker.measure(worker.fleet, size, options.budget, COMPARED, root=root)
        scaled = theirs["seconds"] * size / base
        row(
            f"{size:,}",
            duration(scaled) + (f", scaled from {base}" if size != base else ""),
            duration(ours["seconds"]),
            factor(scaled / ours["seconds"]),
            f"{ours['megabytes']:.0f} MB",
            f"{ours['converged']:,}",
            _fleet_gaps(ours["policies"], theirs["policies"]),
        )
    print(
        f"\nTarget: 5×, under 1 GB. On {base} components the release peaks at "
        f"{theirs['megabytes']:.0f} MB, and {theirs['converged']} converge."
    )
