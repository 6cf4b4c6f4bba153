"""Run the benchmarks, and print a Markdown table for each. Leave the machine otherwise idle."""

import argparse
import importlib
import math
import os
import platform
import sys
import tempfile
import time
import traceback
from pathlib import Path

# Each part's module and function. The fleet takes longest, so it comes last.
USUAL = {
    "command": "defaults.command",
    "search": "defaults.search",
    "lines": "race.lines",
    "knots": "race.knots",
    "release": "release.release",
    "rare": "rare.rare",
    "pomdp": "pomdp.pomdp",
    "long": "scale.long_lives",
    "fleet": "defaults.fleet",
}
BY_NAME = {
    "learned": "systems.learned",
    "twelve": "systems.twelve",
    "members": "systems.members",
    "forecast": "forecasts.accuracy",
    "grid": "forecasts.grids",
    "speed": "speed.speed",
    "scale": "scale.tenfold",
    "optimizers": "optimizers.optimizers",
    "gpu": "scale.gpu",
}
PARTS = USUAL | BY_NAME
PIECES = "models", "command", "circuits"


def positive(kind):
    def number(text):
        if not kind(text) > 0:
            raise argparse.ArgumentTypeError(f"must be above 0, but is {text}")
        return kind(text)

    return number


def parsed():
    parser = argparse.ArgumentParser(description=__doc__)
    add, count = parser.add_argument, {"type": positive(int), "metavar": "N"}
    add("parts", nargs="*", help=f"by default {', '.join(USUAL)}; also {', '.join(BY_NAME)}")
    add("--repeats", **count, default=1, help="take the least time of so many runs (1)")
    add("--seeds", **count, help="of the peers in a race (3)")
    add("--patience", type=positive(float), default=1, help="multiplies every cap on time (1)")
    add("--models", **count, help="use only the first so many in each part")
    add("--fleet", **count, nargs="+", default=[60, 1000], help="sizes of our fleets (60 1000)")
    add("--members", **count, nargs="+", default=[100, 1000], help="sizes of systems (100 1000)")
    add("--shocks", **count, nargs="+", default=[100, 1000, 10_000], help="in the long lives")
    add("--samples", **count, help="as `samples` and `lives`, in place of the defaults: a dry run")
    cases = Path(__file__).resolve().parents[2] / "shared" / "cases"
    add("--cases", type=Path, default=cases, help="the reference cases (../shared/cases)")
    add("--platform", help="for gpu: a JAX platform, in place of the one that JAX chooses")
    add = parser.add_argument_group("for release").add_argument
    add("--against", type=Path, metavar="DIR", help="a checkout of an earlier release")
    pieces = {"nargs": "+", "choices": ("caps", *PIECES), "default": PIECES}
    add("--pieces", **pieces, help="in the order to run; caps only derives the models' caps")
    add("--only", nargs="+", metavar="MODEL", help="such as fatigue, spool or random_315")
    add("--circuits", **count, help="in the piping unit (30)")
    add("--timed", action="store_true", help="leave out the costs, which need no idle machine")
    add("--record", type=Path, metavar="DIR", help="keep measurements here, and reuse those kept")
    add("--minutes", type=positive(float), default=math.inf, help="begin no row after so long")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"no part is called {unknown.pop()}. Choose from: {', '.join(PARTS)}.")
    options.budget = dict.fromkeys(("samples", "lives"), options.samples) if options.samples else {}
    return options


def run(name, options):
    """Whether the part ran or was skipped. One that breaks does not stop the others."""
    from common import SkippedError

    clock = time.perf_counter()
    try:
        module, function = PARTS[name].split(".")
        part = getattr(importlib.import_module(module), function)
        print(f"\n## {name}\n\n{part.__doc__}", flush=True)
        part(options)
    except SkippedError as reason:
        print(f"\nSkipped: {reason}")
    except Exception:
        traceback.print_exc()
        return False
    print(f"\n({name} took {time.perf_counter() - clock:.0f} s.)", flush=True)
    return True


def main():
    options = parsed()
    with tempfile.TemporaryDirectory() as folder:
        options.scratch = Path(folder).resolve()
        # The peers run on the CPU, and threads that BLAS leaves spinning would slow them.
        os.environ.update(JAX_PLATFORMS="cpu", OPENBLAS_NUM_THREADS="1")
        # The parts that time compilation have caches of their own.
        os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", f"{folder}/kernels")
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
        sys.path.insert(1, str(Path(__file__).resolve().parents[1]))
        import jax

        print(
            f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, "
            f"jax {jax.__version__}. A ratio is the other side's time over ours."
        )
        if options.budget:
            print(f"**A dry run: {options.samples:,} samples stand in for the default settings.**")
        passed = [run(name, options) for name in options.parts or USUAL]
    sys.exit(not all(passed))


if __name__ == "__main__":
    main()
