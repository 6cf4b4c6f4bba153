"""Run the benchmarks: all of them, or those named. Leave the machine otherwise idle."""

import importlib
import os
import sys

NAMES = ("race", "speed", "scale", "optimizers", "gradients")

if __name__ == "__main__":
    # Threads that BLAS leaves spinning would slow the numba peer.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    chosen, sys.argv[1:] = sys.argv[1:] or NAMES, []
    if unknown := set(chosen) - set(NAMES):
        sys.exit(f"no benchmark is called {unknown.pop()}. Choose from: {', '.join(NAMES)}.")
    for name in chosen:
        benchmark = importlib.import_module(name)
        print(f"\n{benchmark.__doc__.splitlines()[0]}", flush=True)
        benchmark.main()
