"""How time and memory grow with the work, and what an accelerator gains."""

import best
import worker
from common import (
    OutOfTimeError,
    SkippedError,
    deadline,
    duration,
    factor,
    header,
    model_files,
    row,
    warm,
)

import jaxinspect as ji

# It never retires: a policy that did would cut the larger work short.
POLICY = {"times": [0, 40], "repair": [0.3, 3.5], "escalate": [0.5, 6.6]}
LONGEST_SEARCH = 60  # seconds


def with_shocks(count):
    """The example with more shocks, each as much smaller and as much cheaper to inspect."""
    model = ji.example()
    times = count / (model.shocks.rate * model.horizon)
    return model.replace(
        {
            "shocks.rate": model.shocks.rate * times,
            "shocks.mean_growth": model.shocks.mean_growth / times,
            "costs.small_inspection": model.costs.small_inspection / times,
        }
    )


def with_defects(most):
    defects = ji.Defects([1 / (most + 1)] * (most + 1), 4 / most)
    return ji.example().replace(defects=defects, repair=defects)


def long_lives(options):
    """A warm search at default settings, against the number of shocks in a life."""
    limit = LONGEST_SEARCH * options.patience
    ji.optimize(ji.example(), **worker.WARM_UP)
    header("Shocks", "Time", "For each 1,000 shocks", "Samples", "Converged", "Mean life of 40")
    for count in options.shocks:
        model = with_shocks(count)
        try:
            seconds, plan = warm(
                lambda model=model: ji.optimize(model, progress=deadline(limit), **options.budget)
            )
        except OutOfTimeError:
            row(f"{count:,}", f"at least {duration(limit)}", "", "", "cut off", "")
            continue
        times = duration(seconds), duration(1000 * seconds / count)
        figures = f"{plan.samples:,}", "yes" if plan.converged else "no"
        row(f"{count:,}", *times, *figures, f"{plan.evaluation.mean.life:.1f}")


def tenfold(options):
    """Ten times the work under one policy: time and peak memory."""
    count = options.budget.get("lives", 32_768)
    works = {
        "shocks, from 20": lambda n: (with_shocks(20 * n).to_dict(), POLICY, count, True),
        "defects, from 4": lambda n: (with_defects(4 * n).to_dict(), POLICY, count, True),
        f"lives, from {64 * count:,}": lambda n: (ji.example().to_dict(), POLICY, 64 * count * n),
    }
    header("Ten times the", "Time", "Peak memory")
    for label, work in works.items():
        less, more = (worker.measure(worker.lives, *work(times)) for times in (1, 10))
        memory = f"{less['megabytes']:.0f} to {more['megabytes']:.0f} MB"
        row(label, factor(more["seconds"] / less["seconds"]), memory)


def gpu(options):
    """The same warm work on the CPU and on every accelerator that JAX sees."""
    # An empty list of platforms lets JAX choose.
    places = {"JAX_PLATFORMS": "cpu"}, {"JAX_PLATFORMS": options.platform or ""}
    found = worker.measure(worker.devices, **places[1])
    if found["on"] == "cpu" and not options.platform:
        raise SkippedError("JAX sees no accelerator. Install one's build, such as 'jax[cuda12]'.")
    weld, wear, budget = ji.example().to_dict(), model_files()["wear"], options.budget
    count, size = 256 * budget.get("lives", 65_536), options.fleet[0]
    adaptive = budget | {"adaptive": True}
    works = {
        f"`evaluate`, {count:,} lives": (worker.lives, weld, POLICY, count),
        "`optimize`": (worker.searches, {"weld": weld}, budget, options.repeats),
        "`optimize`, adaptive": (worker.searches, {"wear": wear}, adaptive, options.repeats),
        f"`fleet` of {size}": (worker.fleet, size, budget),
    }
    there = f"{len(found['kinds'])} × {found['kinds'][0]}"
    header("Work", "CPU", there, "Ratio", "Gaps")
    for label, work in works.items():
        sides, gaps = [worker.measure(*work, **place) for place in places], ""
        if work[0] is worker.searches:
            sides = [side[next(iter(work[1]))] for side in sides]
        # The numba simulator, which measures gaps, does not follow a table of steps.
        if label == "`optimize`":
            gaps = " and ".join(best.stated_gap("weld", "lines", side["policy"]) for side in sides)
        seconds = [side["seconds"] for side in sides]
        row(label, *map(duration, seconds), factor(seconds[0] / seconds[1]), gaps)
