"""The best policies known, in models/best.json: look for better ones, or score one against them.

A policy replaces the stored one when it is cheaper by three standard errors on common lives of the
numba simulator. No cost is stored: every gap is measured afresh. The "adaptive" policies, with
memory and waits, are only fixed inputs for `check_peer.py` and the part `grid`.
"""

import argparse
import json
import math
from functools import cache

import numpy as np
import peer
from common import MODELS, built, model_files, percent
from random_models import random_paper_model

import jaxinspect as ji

STORE = MODELS / "best.json"
PAPERS = list(model_files("paper_*"))
# The rotor's failures are too rare for the peer's plain sampling.
OTHERS = [name for name in model_files() if name not in (*PAPERS, "rotor")]
# Seeds under 200 are for tuning. These are only ever reported on.
UNSEEN_PAPERS = {f"paper_{seed}": random_paper_model(seed) for seed in range(500, 512)}
# The options of `optimize` for each kind of policy, and the models that have a best one of it.
KINDS = {
    "lines": ({"knots": 2}, ["weld", *PAPERS, *UNSEEN_PAPERS, *OTHERS]),
    "knots": ({"knots": 9}, [*PAPERS, *UNSEEN_PAPERS]),
}
FIRST_LIVES, LEAST_TO_PASS = 4000, 32_000
SURE = 3  # standard errors
SCORING_SEED = 2**42  # beyond any that a peer's search uses


def models():
    return model_files() | UNSEEN_PAPERS | {"weld": ji.example().to_dict()}


@cache
def simulator(name):
    return peer.Simulator(models()[name])


def stored():
    """Policies as dictionaries, by kind and then by model."""
    return json.loads(STORE.read_text(encoding="utf-8"))


def _plain(policy):
    return policy if isinstance(policy, dict) else policy.to_dict()


def gap(simulate, policy, best, near=None, precision=0.015, most=8_000_000):
    """Percent of the avoidable cost above `best`, and its standard error, on common lives.

    The lives double until that error is within `precision` or a twentieth of the gap, the gap is
    surely to one side of `near`, or there would be more than `most`.
    """
    lives, batch, total, variance = 0, FIRST_LIVES, 0.0, 0.0
    while True:
        mean, stderr = simulate.gap(_plain(policy), _plain(best), batch, SCORING_SEED + lives)
        lives += batch
        total, variance = total + batch * mean, variance + (batch * stderr) ** 2
        mean, stderr = total / lives, math.sqrt(variance) / lives
        clear = near is not None and abs(mean - near) > SURE * stderr
        # A small sample may hold none of the rare lives that two policies differ on, so it can
        # condemn a policy but not pass one.
        enough = lives >= LEAST_TO_PASS or (clear and mean > near)
        if 2 * lives > most or (enough and (clear or stderr <= max(precision, abs(mean) / 20))):
            return mean, stderr
        batch = lives


def stated_gap(name, kind, policy):
    return percent(gap(simulator(name), policy, stored()[kind][name]))


def offer(name, kind, policy, most=2_100_000):
    """Print a policy's gap, and store it if it is the better."""
    text = json.dumps(_plain(policy))
    policy = json.loads(text, parse_float=lambda number: float(f"{float(number):.6g}"))
    known, verdict, better = stored()[kind].get(name), "the first", True
    if known:
        mean, stderr = gap(simulator(name), policy, known, 0, 0.003, most)
        verdict, better = percent((mean, stderr)), mean < -SURE * stderr
    print(f"{name}, {kind}: {verdict}{', stored' if better else ''}", flush=True)
    if better:
        policies = stored()
        policies[kind][name] = policy
        _store(policies)


def _store(policies):
    """One policy a line, so that a diff shows which one changed."""
    sections = []
    for kind, entries in policies.items():
        lines = [f'  "{name}": {json.dumps(entries[name])}' for name in sorted(entries)]
        sections.append(f' "{kind}": {{\n' + ",\n".join(lines) + "\n }")
    draft = STORE.with_suffix(".tmp")
    draft.write_text("{\n" + ",\n".join(sections) + "\n}\n", encoding="utf-8")
    draft.replace(STORE)


def _spent(run, lives):
    return next(answer for used, _, answer in run if used >= lives)


def by_peer(name, kind, lives, seed):
    """Short searches from a plain start and from the best known, then a long one from the best."""
    simulate, known = simulator(name), stored()
    knots = KINDS[kind][0].get("knots", 2)
    plain = peer.plain_start(simulate, knots)
    begun = known[kind].get(name) or (known["lines"].get(name) if kind == "knots" else None)
    starts = [plain, begun or plain]
    if kind == "knots" and begun:
        rules = [rule for rule in peer.RULES if begun[rule] is not None]
        spread = {
            rule: np.interp(plain["times"], begun["times"], begun[rule]).tolist() for rule in rules
        }
        starts = [begun | {"times": plain["times"]} | spread]
    found = []
    for number, start in enumerate(starts):
        run = peer.general_cma_es(simulate, start, 3 * seed + number, lives // 2000, 0.5)
        found.append(_spent(run, lives // 4))
    leader = found[np.argmin(simulate(found, SCORING_SEED - 1, lives // 50))]
    run = peer.general_cma_es(simulate, leader, 3 * seed + 2, lives // 500, 0.15)
    return _spent(run, lives // 2)


def by_jaxinspect(name, kind, samples):
    model = built(models()[name])
    return ji.optimize(model, samples=samples, lives=2, **KINDS[kind][0]).policy


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=KINDS, help="lines have 2 knots; knots has 9")
    parser.add_argument("models", nargs="*", help="by default, all that suit the kind")
    parser.add_argument("--by", choices=("peer", "jaxinspect"), default="peer", help="who searches")
    parser.add_argument("--policy", help="a policy file to score, in place of a search")
    parser.add_argument("--lives", type=int, default=8_000_000, help="for the peer's search")
    parser.add_argument("--samples", type=int, help="for jaxinspect's search")
    parser.add_argument("--seed", type=int, default=100, help="for the peer's search")
    options = parser.parse_args()
    suitable = KINDS[options.kind][1]
    if unknown := set(options.models) - set(suitable):
        parser.error(f"no model {unknown.pop()} of this kind. Choose from: {', '.join(suitable)}.")
    if options.policy and len(options.models) != 1:
        parser.error("--policy needs the name of one model.")
    for name in options.models or suitable:
        if options.policy:
            policy = ji.load_policy(options.policy)
        elif options.by == "peer":
            policy = by_peer(name, options.kind, options.lives, options.seed)
        else:
            policy = by_jaxinspect(name, options.kind, options.samples)
        offer(name, options.kind, policy)


if __name__ == "__main__":
    main()
