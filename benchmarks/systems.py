"""Whole systems: against learned policies, against longer searches, and as they grow."""

import importlib.util
import json
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from common import SkippedError, duration, factor, header, peak_megabytes, row, timed, warm
from random_models import random_system
from scipy.stats import gmean

import jaxinspect as ji
from jaxinspect.model import policy_document

# The search was tuned on none of these.
UNSEEN = range(300, 303)
EPISODES = 100_000


def learned(options):
    """IMP-MARL's k-out-of-n cases, by its own rules, over the best learned policy's cost."""
    scorer = options.cases.parent / "tools" / "imp_marl.py"
    if not scorer.exists():
        raise SkippedError(f"{scorer} is missing.")
    spec = importlib.util.spec_from_file_location("imp_marl", scorer)
    spec.loader.exec_module(rules := importlib.util.module_from_spec(spec))
    base = ji.load_model(options.cases / "redundant.toml")
    cases = json.loads((options.cases / "systems.json").read_text())["imp_marl"][: options.models]
    header("Campaigns", "Members", "Our cost", "Best learned", "Ratio")
    for kind in ("plain", "campaigns"):
        ratios, shared = [], kind == "campaigns"
        for case in cases:
            count, tolerates = case["members"], case["tolerates"]
            group = {"name": "frame", "tolerates": tolerates, "failure": 1e4}
            changes = {"system.members": count, "system.groups": [group]}
            changes |= {"costs.campaign": 5, "costs.large_inspection": 0.2} if shared else {}
            search = partial(ji.optimize, base.replace(changes), adaptive=True, **options.budget)
            policies = list(map(policy_document, search().policy.values()))
            cost, error = rules.cost(policies, tolerates, shared, max(EPISODES // count, 2000))
            ratios.append(cost / case[kind]["learned"])
            figures = f"{cost:.2f} ± {error:.2f}", case[kind]["learned"], f"{ratios[-1]:.3f}"
            row("yes" if shared else "no", count, *figures)
        row("", "geometric mean", "", "", f"{gmean(ratios):.3f}")


def twelve(options):
    """Warm adaptive searches of 12 unlike members, over that of the first member alone."""
    header("System", "One member", "Twelve", "Ratio", "Saving over lists", "Over another seed")
    ratios = []
    for seed in UNSEEN[: options.models]:
        system, search = (
            random_system(seed, 12),
            partial(ji.optimize, adaptive=True, **options.budget),
        )
        one, _ = warm(partial(search, next(iter(system.members.values()))))
        other, listed = search(system, seed=1), search(system, adaptive=False)
        seconds, plan = timed(partial(search, system))
        own, *others = (
            ji.evaluate(system, p.policy, seed=2).mean.avoidable_cost for p in (plan, listed, other)
        )
        ratios.append(seconds / one)
        gaps = f"{1 - own / others[0]:.1%}", f"{own / others[1] - 1:+.1%}"
        row(seed, duration(one), duration(seconds), factor(ratios[-1]), *gaps)
    print(f"\nGeometric mean: {factor(gmean(ratios))}.")


def _planned(count, budget):
    system = random_system(UNSEEN[0], count)
    seconds, _ = timed(partial(ji.optimize, system, **budget))
    return seconds, peak_megabytes()


def members(options):
    """A plain search and its score, each in a new process, compilation included."""
    header("Unlike members", "Time", "For each", "Peak memory")
    for count in options.members:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            seconds, memory = pool.submit(_planned, count, options.budget).result()
        row(f"{count:,}", duration(seconds), duration(seconds / count), f"{memory:,.0f} MB")
