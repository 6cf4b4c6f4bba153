"""Time to a gap, against CMA-ES and finite differences on the numba simulators.

Each side climbs a doubling ladder: jaxinspect of `samples`, from its own starts, and the peers of
time. Our plan does not depend on the seed, so our time is that of the first rung that reaches the
gap, warm. A peer's is the median on the first rung where four seeds in five reach it (with fewer
than five seeds, all of them). On each model the peers are credited with their best method, start
and setting, and with a half rung below. The general numba simulator scores both.
"""

import bisect
import math
import statistics
import warnings
from functools import partial
from typing import NamedTuple

import best
import numpy as np
import peer
from common import (
    OutOfTimeError,
    built,
    deadline,
    duration,
    factor,
    header,
    overall,
    percent,
    row,
    warm,
)

import jaxinspect as ji

FIRST_SAMPLES, SCORING_LIVES, FIRST_SECONDS = 1024, 1024, 2**-6
OUR_PATIENCE = 4  # times the peers' longest: only a number for both sides gives a ratio
# Rows stop, repair and escalate, at 0 and at the horizon, in mean sizes of a new defect: two
# starts that an engineer might write.
STARTS = {"sloping": [[12, 5], [2, 4], [3, 6]], "constant": [[8, 8], [2, 2], [2, 2]]}
# For each number of knots, (lives for each policy, step length): the leaders of a wider grid.
PEERS = {
    "CMA-ES": (
        peer.cma_es,
        {2: [(250, 0.3), (500, 0.3), (1000, 0.3)], 9: [(1000, 0.3), (2000, 0.2)]},
    ),
    "differences": (
        peer.finite_differences,
        {2: [(125, 0.3), (250, 0.2)], 9: [(125, 0.15), (500, 0.2)]},
    ),
}


class Race(NamedTuple):
    kind: str  # of policy, as in `best.KINDS`
    gap: float  # percent
    lead: float  # Peers get up to this many times our time,
    patience: float  # but no more than these seconds.
    seeds: int


class Finish(NamedTuple):
    """With no `gap`, it was not reached, and the seconds are a lower bound."""

    seconds: float
    gap: tuple | None = None
    how: str = ""


def rung(attempt, score, race):
    """`attempt` gives (seconds, policy) for a seed. Seeds are tried only while they could pass."""
    needed, seconds, gaps = math.ceil(0.8 * race.seeds), [], []
    for seed in range(race.seeds):
        spent, policy = attempt(seed)
        seconds.append(spent)
        gaps.append(score(policy))
        if sum(gap > race.gap for gap, _ in gaps) > race.seeds - needed:
            return Finish(statistics.median(seconds))
    return Finish(statistics.median(seconds), sorted(gaps)[needed - 1])


def our_finish(model, score, race):
    limit, plans = OUR_PATIENCE * race.patience, []
    options = best.KINDS[race.kind][0] | {"lives": SCORING_LIVES}

    # The plan's own figures are not used, so it does not matter how few lives they rest on.
    warnings.filterwarnings("ignore", "The risk and its cost rest on")

    def attempt(samples, _):
        seconds, plan = warm(
            lambda: ji.optimize(model, samples=samples, progress=deadline(limit), **options)
        )
        plans.append(plan)
        return seconds, plan.policy

    samples, finish = FIRST_SAMPLES, Finish(0.0)
    while 2 * finish.seconds <= limit:
        try:
            finish = rung(partial(attempt, samples), score, race._replace(seeds=1))
        except OutOfTimeError:
            break
        # A search that stopped by itself, far short of its budget, would not use a larger one.
        if finish.gap or (plans[-1].converged and 8 * plans[-1].samples < samples):
            return finish._replace(how=f"{samples:,} samples")
        samples *= 2
    return finish._replace(how=f"{max(samples // 2, FIRST_SAMPLES):,} samples")


class Entrant:
    """A peer's runs, one for each seed. They need no budget, so each rung carries on the last."""

    def __init__(self, begin, as_policy=dict):
        self.begin, self.as_policy, self.runs = begin, as_policy, {}

    def attempt(self, seconds, seed):
        if seed not in self.runs:
            self.runs[seed] = self.begin(seed), []
        run, steps = self.runs[seed]
        while not steps or steps[-1][0] < seconds:
            steps.append(next(run)[1:])
        spent, answer = steps[bisect.bisect_left(steps, seconds, key=lambda step: step[0])]
        return spent, self.as_policy(answer)


def peers_finish(entrants, score, race, limit):
    def first_past(seconds):
        for how, entrant in entrants.items():
            finish = rung(partial(entrant.attempt, seconds), score, race)
            if finish.gap:
                return finish._replace(how=how)
        return None

    seconds = FIRST_SECONDS
    while not (finish := first_past(min(seconds, limit))):
        if seconds >= limit:
            return Finish(limit)
        seconds *= 2
    return first_past(min(seconds / math.sqrt(2), limit)) or finish


def paper_entrants(model, knots):
    simulate, times = peer.simulator(model), np.linspace(0, model["horizon"], knots)

    def as_policy(rows):
        return {"times": times, **dict(zip(peer.RULES, rows, strict=True))}

    entrants = {}
    for label, ends in STARTS.items():
        start = simulate.size * np.array([np.linspace(*each, knots) for each in ends])
        simulate(start[None], 0, 16)
        for name, (method, settings) in PEERS.items():
            for lives, step in settings[knots]:
                begin = partial(_begin, method, simulate, start, (lives, step))
                entrants[f"{name}, {label}, {lives} lives"] = Entrant(begin, as_policy)
    return entrants


def _begin(method, simulate, start, setting, seed):
    return method(simulate, start, seed, *setting)


def _cells(finish):
    if finish.gap:
        return f"{duration(finish.seconds)} ({finish.how})", percent(finish.gap)
    how = f" ({finish.how})" if finish.how else ""
    return f"at least {duration(finish.seconds)}{how}", "not reached"


def run(race, courses, entrants_for, options):
    """`courses` are a model and its best policy, by name."""
    race = race._replace(
        seeds=options.seeds or race.seeds, patience=options.patience * race.patience
    )
    header("Model", "jaxinspect", "Gap", "Best peer", "Gap", "Ratio")
    ratios, capped, missed = {}, 0, []
    for name, (model, known) in list(courses.items())[: options.models]:
        judge = partial(best.gap, peer.Simulator(model), best=known)
        score = partial(judge, near=race.gap, precision=race.gap / 4)
        ours = our_finish(built(model), score, race)
        enough = race.lead * ours.seconds * options.patience if ours.gap else math.inf
        theirs = peers_finish(entrants_for(model), score, race, min(enough, race.patience))
        if ours.gap:
            ratios[name], capped = theirs.seconds / ours.seconds, capped + (not theirs.gap)
            verdict = ("" if theirs.gap else "at least ") + factor(ratios[name])
        else:
            verdict = "lost" if theirs.gap else "unknown"
            missed.append(f"`{name}`")
        row(f"`{name}`", *_cells(ours), *_cells(theirs), verdict)
    print(f"\nThe peers' seeds: {race.seeds}.")
    if missed:
        print(f"**jaxinspect did not reach the gap on {', '.join(missed)}**, left out below.")
    if ratios:
        print(f"Ratio: {'at least ' if capped else ''}{overall(ratios)}.")


def _on_the_papers_models(race, options):
    known, knots = best.stored()[race.kind], best.KINDS[race.kind][0]["knots"]
    courses = {name: (model, known[name]) for name, model in best.UNSEEN_PAPERS.items()}
    run(race, courses, partial(paper_entrants, knots=knots), options)


def lines(options):
    """Time to a gap of 0.1% with 6 parameters."""
    _on_the_papers_models(Race("lines", gap=0.1, lead=100, patience=3, seeds=3), options)


def knots(options):
    """Time to a gap of 0.1% with 27 parameters."""
    _on_the_papers_models(Race("knots", gap=0.1, lead=200, patience=6, seeds=3), options)
