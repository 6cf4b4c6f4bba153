"""Adaptive plans at default settings, against those of an earlier release."""

import hashlib
import json
import shutil
import time
from functools import partial
from statistics import fmean

import worker
from common import HERE, SkippedError, duration, factor, header, overall, row
from random_models import random_model

import jaxinspect as ji

EXAMPLES, COMMANDS = ("fatigue", "corrosion", "wear"), ("fatigue", "corrosion")
# Nothing was tuned on these models, nor on the piping unit of this seed.
SEEDS, UNIT, CIRCUITS = range(312, 324), 400, 30
NAMES = (*EXAMPLES, "spool", *(f"random_{seed}" for seed in SEEDS))
LIFETIME, ANNUAL = "max_failure_probability", "max_annual_failure_probability"
# By seed, modulo 12, so that each growth law comes once with one of these and once without.
TWISTS = {1: "history", 3: ANNUAL, 5: LIFETIME, 6: "history", 8: ANNUAL, 10: LIFETIME}
PERIODS = 30
LIVES, CIRCUIT_LIVES, LONG_SEARCH = 1_000_000, 200_000, 200_000
# That of docs/plants.md.
SPOOL = {
    "horizon": 32.0,
    "entered": "2023-05-01",
    "units": {"time": "years", "size": "mm", "money": "k€"},
    "defects": {"count": [0, 0, 1], "size": 0.0},
    "failure": {"critical_size": 6.0, "then": "replace"},
    "inspection": {"reading": "largest", "large": {"sizing_error": 0.2}},
    "costs": {
        "failure": 3000.0,
        "large_inspection": 8.0,
        "repair": 100.0,
        "outage": 250.0,
        "discount_rate": 0.03,
    },
    "growth": {
        "law": "linear",
        "rate": {
            "distribution": "lognormal",
            "mean": 0.18,
            "sd": 0.08,
            "shared": {"component": 0.7},
        },
    },
    "schedule": {"interval": 4.0, "step": 1.0, "turnarounds": [4, 8, 12, 16, 20, 24, 28]},
}


class Bench:
    """Runs workers one at a time, and keeps each answer so that a later run can go on from it."""

    def __init__(self, options):
        self.options, self.began = options, time.perf_counter()
        self.trees = {"ours": HERE.parent, "release": options.against.resolve()}
        self.folder = (options.record or options.scratch / "release").resolve()
        self.folder.mkdir(parents=True, exist_ok=True)
        # By kind of figure, and then by the name of its model.
        self.figures, self.faults, self.failed = {}, [], []

    def measure(self, name, side, job, *arguments, empty=True):
        """With a cache of kernels for each name and side, which is emptied for a timed run."""
        digest = hashlib.sha256(json.dumps(arguments).encode()).hexdigest()[:8]
        path = self.folder / f"{name}.{side}.{job.__name__}.{digest}.json"
        if not path.exists():
            cache = self.folder / "kernels" / f"{name}.{side}"
            if empty:
                shutil.rmtree(cache, ignore_errors=True)
            environment = worker.caches_in(cache) | {"PYTHONPATH": str(self.trees[side])}
            found = worker.measure(job, *arguments, **environment)
            path.write_text(json.dumps(found), encoding="utf-8")
        return json.loads(path.read_text(encoding="utf-8"))

    def both(self, name, *work):
        return [self.measure(name, side, *work) for side in ("release", "ours")]

    def each(self, names, work):
        """A row for each, while there is time. One that breaks does not stop the others."""
        for name in names:
            if time.perf_counter() - self.began > 60 * self.options.minutes:
                row(f"`{name}`", "not run: out of time")
                continue
            try:
                row(f"`{name}`", *work(name))
            except RuntimeError as error:
                self.failed.append(f"{name}: {error}")
                row(f"`{name}`", f"failed: {str(error).strip().splitlines()[-1]}")

    def note(self, kind, name, figure):
        self.figures.setdefault(kind, {})[name] = figure
        return figure

    def times(self, kind, name, theirs, ours):
        return f"{duration(theirs)}, {duration(ours)}", factor(self.note(kind, name, theirs / ours))

    def lives(self, usual):
        return self.options.budget.get("lives", usual)

    @property
    def longer(self):
        return self.options.budget | {"samples": 2 * (self.options.samples or LONG_SEARCH // 2)}

    @property
    def names(self):
        return (self.options.only or NAMES)[: self.options.models]


def history_of(model):
    """Two inspections on the calendar that find nothing or, by a gauge, little."""
    times = [model["schedule"]["interval"] * count for count in (1, 2)]
    if "sizing_error" not in model["inspection"]["large"]:
        return {"time": times, "found": [False, False]}
    critical = model["failure"]["critical_size"]
    critical = critical["mean"] if isinstance(critical, dict) else critical
    return {"time": times, "size": [0.1 * critical, 0.2 * critical]}


def case(bench, name):
    """The model as a dictionary, and the options of `optimize`."""
    budget = bench.options.budget
    if name in EXAMPLES:
        return ji.example(name).to_dict(), budget
    if name == "spool":
        return SPOOL, budget | {ANNUAL: 1e-4}
    seed = int(name.removeprefix("random_"))
    model, twist = random_model(seed), TWISTS.get(seed % 12)
    if twist in (None, "history"):
        return model, budget | ({"history": history_of(model)} if twist else {})
    period = {"period": model["horizon"] / PERIODS} if twist == ANNUAL else {}
    risks = bench.measure(name, "release", worker.risks, model, budget, period)
    # Half the risk of the release's plan, unless that is too near the least that can be had.
    cap = max(risks["free"] / 2, (risks["free"] * risks["safest"]) ** 0.5)
    return model, budget | period | {twist: float(f"{cap:.3g}")}


def _asked(options):
    said = {LIFETIME: "{:.3g} a life", ANNUAL: "{:.3g} a period", "history": "a history"}
    return ", ".join(text.format(options[key]) for key, text in said.items() if key in options)


def _percent(change):
    return "{:+.2f}% ± {:.2f}".format(*change)


def _over_best(scores):
    """Our cost over that of the cheapest plan that meets its cap, in percent, with its error."""
    best = min(
        (each for each in scores if each["load"] <= 1), key=lambda s: s["cost"], default=None
    )
    return _ours_over([best]) if best else (0.0, 0.0)


def _ours_over(scores):
    """Over their mean. The mean of the paired errors bounds the error of that."""
    cost, excess, error = (fmean(s[key] for s in scores) for key in ("cost", "excess", "error"))
    return -100 * excess / cost + 0, 100 * error / cost


def _costs(bench, name, model, options, theirs, ours):
    plans = {"ours": ours["plans"][0]} | {f"seed {n}": p for n, p in enumerate(theirs["plans"])}
    if ours["plans"][0] != ours["plans"][1]:
        bench.faults.append(f"`{name}`: our plan changes with the seed.")
    if plans["ours"] is None:
        bench.faults.append(f"`{name}`: we found no plan under the cap.")
        return ["no plan"]
    work = worker.judged, model, options, plans, bench.longer, bench.lives(LIVES)
    scores = bench.measure(name, "ours", *work, empty=False)["scores"]
    own, nudged = scores["ours"], scores.get("nudged")
    released = [scores[key] for key in ("seed 0", "seed 1") if key in scores]
    kind = "capped" if LIFETIME in options or ANNUAL in options else "free"
    for key in (*plans, "longer", "nudged"):
        whose = f"the release's plan on {key}" if key.startswith("seed") else f"our plan ({key})"
        if key not in scores:
            bench.faults.append(f"`{name}`: {whose} was not found under the cap.")
        elif broken := ["its cap"] * (scores[key]["load"] > 1) + scores[key]["breaks"]:
            bench.faults.append(f"`{name}`: {whose} breaks {', '.join(broken)}.")
    known = [each for key, each in scores.items() if key != "nudged"]
    change = nudged and tuple(100 * nudged[key] / own["cost"] for key in ("excess", "error"))
    loads = "; ".join(", ".join(f"{s['load']:.2f}" for s in side) for side in (released, [own]))
    return (
        f"{fmean(each['cost'] for each in released):.5g}" if released else "no plan",
        f"{own['cost']:.5g}",
        _percent(bench.note("release", name, _ours_over(released))) if released else "",
        _percent(bench.note(f"best {kind}", name, _over_best(known))),
        _percent(bench.note(f"nudge {kind}", name, change)) if change else "no plan",
        loads * (kind == "capped"),
    )


def caps(bench):
    header("Model", "Planned with")
    bench.each(bench.names, lambda name: [_asked(case(bench, name)[1])])


def models(bench):
    def cells(name):
        model, options = case(bench, name)
        theirs, ours = bench.both(name, worker.adaptive, model, options)
        bench.note("memory", name, ours["megabytes"])
        return (
            _asked(options),
            *bench.times("first", name, theirs["first"], ours["first"]),
            *bench.times("warm", name, theirs["warm"], ours["warm"]),
            f"{theirs['megabytes']:.0f}, {ours['megabytes']:.0f} MB",
            *(() if bench.options.timed else _costs(bench, name, model, options, theirs, ours)),
        )

    timed = "Model", "Planned with", "First search", "Ratio", "Warm", "Ratio", "Peak memory"
    costs = "Release's cost", "Ours", "Over the release's", "Over the best known"
    header(*timed, *(*costs, "Change with the price", "Risk over cap") * (not bench.options.timed))
    bench.each(bench.names, cells)


def command(bench):
    def cells(name):
        flags = [f"--{key}={value}" for key, value in bench.options.budget.items()]
        theirs, ours = bench.both(f"command_{name}", worker.command, name, flags)
        bench.note("memory", f"{name}, the command", ours["megabytes"])
        times = bench.times("command", name, theirs["seconds"], ours["seconds"])
        return *times, f"{theirs['megabytes']:.0f}, {ours['megabytes']:.0f} MB"

    header("`optimize --adaptive`", "Time, empty cache", "Ratio", "Peak memory")
    bench.each(COMMANDS[: bench.options.models], cells)


def circuits(bench):
    def costs(name, theirs, ours):
        longer = bench.measure(name, "ours", worker.piping, UNIT, size, bench.longer, empty=False)
        plans = {"ours": ours["plans"], "release": theirs["plans"], "longer": longer["plans"]}
        work = worker.judged_circuits, UNIT, size, plans, bench.lives(CIRCUIT_LIVES)
        scores = bench.measure(name, "ours", *work, empty=False)["scores"]
        if lost := size - len(scores):
            bench.faults.append(f"{lost} of the circuits have no plan on one side.")
        over = [_ours_over([each["release"]])[0] for each in scores.values()]
        gaps = [bench.note("circuit", key, _over_best(s.values())) for key, s in scores.items()]
        return (
            f"{fmean(over):+.2f}%, from {min(over):+.2f}% to {max(over):+.2f}%",
            f"{fmean(gap for gap, _ in gaps):+.2f}%, at most {_percent(max(gaps))}",
            sum(gap > 1 for gap, _ in gaps),
        )

    def cells(name):
        theirs, ours = bench.both(name, worker.piping, UNIT, size, bench.options.budget)
        return (
            *bench.times("circuits", name, theirs["seconds"], ours["seconds"]),
            f"{theirs['megabytes']:.0f}, {ours['megabytes']:.0f} MB",
            f"{theirs['converged']}, {ours['converged']}",
            *(() if bench.options.timed else costs(name, theirs, ours)),
        )

    size = bench.options.circuits or CIRCUITS
    judged = "Cost over the release's", "Over the best known", "Over it by 1%"
    timed = "Unit", "Time, empty cache", "Ratio", "Peak memory", "Converged"
    header(*timed, *judged * (not bench.options.timed))
    bench.each([f"{size} circuits"], cells)


def summary(bench):
    def worst(kind, size=float):
        found = bench.figures[kind]
        name = max(found, key=lambda each: size(found[each][0]))
        mean = fmean(size(change) for change, _ in found.values())
        return (
            f"at worst {_percent(found[name])} (`{name}`); {mean:+.2f}%, the mean of {len(found)}"
        )

    def ratios(kind):
        found = bench.figures[kind]
        return overall(found) if len(found) > 1 else factor(*found.values())

    def memory(kind):
        name = max(found := bench.figures[kind], key=found.get)
        return f"{found[name]:.0f} MB (`{name}`)"

    moved = partial(worst, size=abs)
    lines = (
        ("cost over the best known", "best free", worst, "0.5%"),
        ("the same, under a cap", "best capped", worst, "1.5%"),
        ("cost over the release's mean", "release", worst, "0.5%"),
        ("change of cost when a price moves by 0.1%", "nudge free", moved, "0.5%"),
        ("the same, under a cap", "nudge capped", moved, "1%"),
        ("`optimize --adaptive` with an empty cache", "command", ratios, "2×"),
        ("a first search, with compiling", "first", ratios, ""),
        ("a warm search, capped or not", "warm", ratios, "2×"),
        ("circuits with histories", "circuits", ratios, "3×"),
        ("a circuit's cost over its best known", "circuit", worst, "1%"),
        ("peak memory for a component", "memory", memory, "1 GB"),
    )
    header("At default settings", "Measured", "Target")
    for title, kind, text, target in lines:
        row(title, text(kind) if kind in bench.figures else "not measured", target)
    print("".join(f"\n- {fault}" for fault in bench.faults))


PIECES = {piece.__name__: piece for piece in (caps, models, command, circuits)}


def release(options):
    """Adaptive plans against an earlier release's. A pair is the release's figure, then ours."""
    if not options.against:
        raise SkippedError("name a checkout of an earlier release with --against.")
    if not (options.against / "jaxinspect" / "__init__.py").exists():
        raise ValueError(f"{options.against} is no checkout: it has no jaxinspect/__init__.py.")
    for name in options.only or ():
        if name not in NAMES and not name.removeprefix("random_").isdigit():
            raise ValueError(f"no model is called {name}. Give random_SEED, or one of {NAMES[:4]}.")
    bench = Bench(options)
    for name in options.pieces:
        PIECES[name](bench)
    if bench.figures:
        summary(bench)
    if bench.failed:
        raise RuntimeError("\n\n".join(bench.failed))
