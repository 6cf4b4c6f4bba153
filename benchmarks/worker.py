"""One measurement in a process of its own. The arguments and the answer are JSON."""

import io
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path

import jax
import numpy as np
from circuits import unit
from common import HERE, built, peak_megabytes, timed, warm

import jaxinspect as ji
from jaxinspect.cli import main
from jaxinspect.model import policy_document

WARM_UP = {"samples": 4096, "lives": 4096}  # enough to compile most kernels
# No search draws on this seed.
SCORING_SEED = 32_000
NUDGE = 1.001


def python(arguments, text=None, **environment):
    """The output of Python, run with this tree's jaxinspect."""
    environment = os.environ | {"PYTHONPATH": str(HERE.parent)} | environment
    command = [sys.executable, *map(str, arguments)]
    options = {"env": environment, "cwd": HERE, "capture_output": True, "encoding": "utf-8"}
    done = subprocess.run(command, input=text, check=False, **options)
    if done.returncode:
        raise RuntimeError(f"{' '.join(command)} failed:\n{done.stderr}")
    return done.stdout


def caches_in(folder):
    """The environment in which kernels are kept in this folder alone."""
    return {"XDG_CACHE_HOME": str(folder), "JAX_COMPILATION_CACHE_DIR": f"{folder}/kernels"}


def measure(job, *arguments, **environment):
    """What a function of this file returns in a new process, with that process's `megabytes`."""
    text, environment["LAUNCHED"] = json.dumps(arguments), str(time.time())
    return json.loads(python([HERE / "worker.py", job.__name__], text, **environment))


def components(size):
    """An illustrative fleet: the example, with rates and prices within a factor of two.

    A smaller fleet is the start of a larger one.
    """
    rates, prices = 2 ** np.random.default_rng(0).uniform(-1, 1, (size, 2)).T
    return {
        "name": [f"weld{number}" for number in range(size)],
        "shocks.rate": (0.5 * rates).tolist(),
        "costs.repair": (900 * prices).tolist(),
    }


def searches(models, options, repeats):
    found = {}
    for name, values in models.items():
        model = built(values)
        ji.optimize(model, **options | WARM_UP)
        seconds, plan = warm(partial(ji.optimize, model, **options), repeats)
        found[name] = {"seconds": seconds, "policy": plan.policy.to_dict()}
    return found


def _plan(model, options):
    """An adaptive plan as its file has it, or None if the cap was not met."""
    try:
        return policy_document(ji.optimize(model, adaptive=True, **options).policy)
    except ji.CapError:
        return None


def adaptive(values, options):
    """A first search on seed 0, and a warm one on seed 1."""
    model = built(values)
    first, plan = timed(partial(_plan, model, options))
    again, other = warm(partial(_plan, model, options | {"seed": 1}))
    return {"first": first, "warm": again, "plans": [plan, other]}


def command(example, flags):
    """`optimize --adaptive` on an example, from the launch of this process."""
    with tempfile.TemporaryDirectory() as folder, redirect_stdout(io.StringIO()):
        path = f"{folder}/model.toml"
        for words in (
            ["init", path, "--example", example],
            ["optimize", path, "--adaptive", *flags],
        ):
            sys.argv[1:] = words
            try:
                main()
            except SystemExit as end:
                if end.code:
                    raise
    return {"seconds": time.time() - float(os.environ["LAUNCHED"])}


def risks(values, options, period):
    """With no cap, and if any find is repaired at every step. Given a period, the worst one's."""
    model = built(values)
    free = ji.optimize(model, adaptive=True, **options).policy
    often = model.replace({"schedule.interval": model.schedule.step or model.horizon / 30})
    any_find = ji.Policy([0, model.horizon], repair=[1e-9, 1e-9])

    def risk(*case):
        found = ji.evaluate(*case, lives=options.get("lives", 400_000), seed=2, **period)
        return max(found.annual_failure_probability) if period else found.mean.failure_probability

    return {"free": risk(model, free), "safest": risk(often, any_find)}


def _scores(model, past, options, plans, lives):
    """Each plan's avoidable cost, its paired excess over ours, and its risk over any cap."""
    # An earlier release, which also runs this file, may lack these.
    from jaxinspect.execution import complete
    from jaxinspect.histories import policy_after, state_to_plan_from
    from jaxinspect.model import check_policy, policy_from_document, remembers
    from jaxinspect.scoring import annual_edges, difference_of, evaluation_of, score
    from jaxinspect.studies._breaks import breaks_of

    model = past.model if past else model
    policies = {
        name: policy_after(past, check_policy(model, policy_from_document(plan)))
        for name, plan in plans.items()
        if plan
    }
    state = past and state_to_plan_from(past, any(map(remembers, policies.values())))
    lifetime, annual = (options.get(f"max_{kind}failure_probability") for kind in ("", "annual_"))
    edges = annual and annual_edges(model, options.get("period"), past.time if past else 0.0)
    cases = [(model, policy) for policy in policies.values()]
    found = complete(score(cases, lives, SCORING_SEED, initial_state=state, edges=edges))
    tallies, scores = dict(zip(policies, found, strict=True)), {}
    for name, tally in tallies.items():
        own = evaluation_of(model, tally, edges)
        change = difference_of(model, tally, tallies["ours"])
        load = own.mean.failure_probability / lifetime if lifetime else 0.0
        scores[name] = {
            "cost": own.mean.avoidable_cost,
            "excess": change.mean.cost,
            "error": change.stderr.cost,
            "load": max(load, max(own.annual_failure_probability) / annual if annual else 0.0),
            "breaks": sorted({each.rule for each in breaks_of(model, policies[name], past)}),
        }
    return scores


def judged(values, options, plans, longer, lives):
    """These plans, a longer search's and that for a dearer repair, on the same fresh lives."""
    model = built(values)
    dearer = model.replace({"costs.repair": NUDGE * model.costs.repair})
    plans |= {"longer": _plan(model, options | longer), "nudged": _plan(dearer, options)}
    history = options.get("history")
    past = history and ji.assess(model, history, seed=SCORING_SEED)
    return {"scores": _scores(model, past, options, plans, lives)}


def fleet(size, options):
    """With its files, after two components to warm up."""
    with tempfile.TemporaryDirectory() as folder:
        run = partial(ji.fleet, ji.example(), **options)
        run(components(2), Path(folder, "first"))
        seconds, found = timed(partial(run, components(size), Path(folder, "all")))
    converged = sum(each.status == "ok" for each in found.rows)
    return {"seconds": seconds, "converged": converged}


def piping(seed, size, options):
    """Adaptive plans from readings, compilation included."""
    model, circuits, readings = unit(seed, size)
    # Not every release can keep its search within the half-life date.
    options = options | {"history": readings, "adaptive": True, "half_life_binds": False}
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        start = time.perf_counter()
        rows = ji.fleet(model, circuits, folder, **options).rows
        seconds = time.perf_counter() - start
        plans = {
            each.name: policy_document(ji.load_policy(Path(folder, each.policy_file)))
            for each in rows
            if each.policy_file
        }
    converged = sum(each.status == "ok" for each in rows)
    return {"seconds": seconds, "converged": converged, "plans": plans}


def judged_circuits(seed, size, sides, lives):
    """Each circuit's plans on the same fresh lives. `sides` has plans by side, then by circuit."""
    (model, circuits, readings), scores = unit(seed, size), {}
    for values in zip(*circuits.values(), strict=True):
        changes = dict(zip(circuits, values, strict=True))
        name, entered = changes.pop("name"), changes.pop("entered")
        if all(name in plans for plans in sides.values()):
            own = {"where": {"component": name}, "entered": entered, "seed": SCORING_SEED}
            past = ji.assess(model.replace(changes), readings, **own)
            plans = {side: plans[name] for side, plans in sides.items()}
            scores[name] = _scores(past.model, past, {}, plans, lives)
    return {"scores": scores}


def lives(model, policy, count, slopes=False):
    """Under a given policy: `evaluate`, and with `slopes` as many samples of `gradient`."""
    model, policy = built(model), ji.Policy(**policy)

    def work(count):
        ji.evaluate(model, policy, lives=count)
        if slopes:
            ji.gradient(model, policy, samples=count)

    work(WARM_UP["lives"])
    return {"seconds": warm(partial(work, count))[0]}


def devices():
    return {"kinds": [device.device_kind for device in jax.devices()], "on": jax.default_backend()}


if __name__ == "__main__":
    answer = globals()[sys.argv[1]](*json.load(sys.stdin))
    print(json.dumps(answer | {"megabytes": peak_megabytes()}))
