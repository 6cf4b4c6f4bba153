"""Running policies on fresh lives, and the results in the user's units."""

import warnings
from typing import Any

import numpy as np

from jaxinspect.execution import Progress, Study, Tally, sample_count, together
from jaxinspect.model import AnyPolicy, Model, check_model, check_policy
from jaxinspect.scoring._annual import UNSEEN_LIVES, kernel_edges
from jaxinspect.scoring._outcomes import ANNUAL, COST, FAILED, outcomes
from jaxinspect.scoring._tilting import NEGLIGIBLE, Tilted, fit_tilt
from jaxinspect.simulation import (
    REPLICATES,
    Dynamics,
    Gauged,
    InitialState,
    Outcome,
    Purpose,
    Thresholds,
    check_renewals,
    check_start,
    dynamics_of,
    flawless_profit,
    padded,
    scales_of,
    stream,
    thresholds_of,
)
from jaxinspect.support import seed_number

MEASURES = (
    *("cost", "failure_probability", "life", "large_inspections", "small_inspections", "repairs"),
    *("avoidable_cost", "failure_cost", "inspection_cost", "repair_cost", "profit"),
)
# The rows of a score after the measures: lives that reach a critical size, and a bound on those
# that a sample with none may hide.
BROKEN, UNSEEN = len(MEASURES), len(MEASURES) + 1
# And then, if they were asked for, each period's annual failure probability.
BY_PERIOD = np.s_[UNSEEN + 1 :]
# A scaled cost this high means that sizes have come near their ceiling.
_SATURATED = 1e20
# Policies whose risks are within this factor fail alike enough to share a tilt, and so their lives.
_ALIKE = 3
# The greatest weight that a tilt can give a first cycle, or the draws that last.
_MOST_WEIGHT = 2

Case = tuple[Model, Any]
# One for all cases, or a list with one for each.
States = InitialState | list[InitialState | None] | None


def kernel_arguments(
    model: Model, policy: AnyPolicy, initial_state: InitialState | None = None
) -> tuple[Dynamics, Thresholds]:
    policy = check_policy(check_model(model), policy)
    check_start(model, policy, initial_state)
    dynamics = dynamics_of(model)._replace(initial_state=initial_state)
    check_renewals(dynamics)
    return dynamics, thresholds_of(model, policy)


def tilted_cases(
    cases: list[Case],
    seed: int,
    initial_state: States = None,
    alike: bool = False,
    waits: bool = False,
) -> Study[list[tuple[Tilted, Thresholds]]]:
    """Each case with a tilt towards its failures. The last is run just as it would be alone.

    Cases known to be `alike` take its tilt without pilots of their own. With `waits`, all run in
    the kernels of a policy that has them.
    """
    states = initial_state if isinstance(initial_state, list) else [initial_state] * len(cases)
    variants = [kernel_arguments(*case, state) for case, state in zip(cases, states, strict=True)]
    words = stream(seed_number(seed), Purpose.PILOT)
    piloted = variants[-1 if alike else 0 :]
    own = yield from together(
        [fit_tilt(each, padded(policy, waits), words) for each, policy in piloted]
    )
    last = own[-1]

    def chosen(tilted: Tilted, dynamics: Dynamics) -> Tilted:
        near = last.risk / _ALIKE <= tilted.risk <= last.risk * _ALIKE
        tilt = (last if near else tilted).dynamics.tilt
        if tilt is None and last.dynamics.tilt is not None:
            # A tilt that is never used spares a kernel.
            tilt = last.dynamics.tilt.unused()
        return tilted._replace(dynamics=dynamics._replace(tilt=tilt))

    tilts = [last] * len(cases) if alike else own
    return [
        (chosen(tilted, each[0]), each[1]) for tilted, each in zip(tilts, variants, strict=True)
    ]


def score(
    cases: list[Case],
    lives: int,
    seed: int,
    progress: Progress | None = None,
    *,
    initial_state: States = None,
    alike: bool = False,
    known: Tally | None = None,
    waits: bool = False,
    edges: np.ndarray | None = None,
    half_life: Gauged | None = None,
) -> Study[list[Tally]]:
    """Tallies of `MEASURES`, `BROKEN` and `UNSEEN` in the user's units, on common lives.

    `known` is the last case's tally, if it has been scored before. `waits` is for policies on the
    calendar that belong to an adaptive search, whose kernels they then share. With the `edges` of
    periods, the rows `BY_PERIOD` follow. With `half_life`, that rule sets the waits of those
    scored.
    """
    lives, words = sample_count("lives", lives), stream(seed_number(seed), Purpose.SCORE)
    waits = waits or getattr(cases[-1][1], "wait", None) is not None
    ready = yield from tilted_cases(cases, seed, initial_state, alike, waits)
    ready = ready if known is None else ready[:-1]
    periods = None if edges is None else kernel_edges(cases[-1][0], edges)
    variants = [
        (tilted.dynamics._replace(periods=periods, half_life=half_life), padded(thresholds, waits))
        for tilted, thresholds in ready
    ]
    tallies = yield from outcomes(variants, words, lives, progress)
    if any(tally[COST].mean > _SATURATED for tally in tallies):
        warnings.warn(
            "a policy lets defects grow beyond 1e20 times their first size, where the simulator "
            "holds them, so its cost is a lower bound. Check shocks.rate and shocks.mean_growth.",
            stacklevel=2,
        )
    found = zip(cases, ready, tallies, strict=False)
    scores = [in_units(model, tilted, tally) for (model, _), (tilted, _), tally in found]
    scores = [with_posterior(r[0].dynamics, each) for r, each in zip(ready, scores, strict=True)]
    return scores if known is None else [*scores, known]


def with_posterior(dynamics: Dynamics, tally: Tally) -> Tally:
    """Lives from one replicate of a posterior share its error, so only those are independent."""
    return tally if dynamics.initial_state is None else tally.clustered(REPLICATES)


def in_units(model: Model, tilted: Tilted, tally: Tally) -> Tally:
    scales = scales_of(model)
    flawless = flawless_profit(model, float(tilted.dynamics.now) * model.horizon)
    raw = {name: tally[index] for index, name in enumerate(Outcome._fields)}
    money = {name: raw[name] * scales.money for name in raw if name.endswith("cost")}
    measures = raw | money
    measures["avoidable_cost"] = money["cost"]
    measures["cost"] = money["cost"].shifted(-flawless)
    measures["profit"] = (raw["lost_profit"] * -scales.money).shifted(flawless)
    measures["life"] = raw["life"] * scales.time
    unseen: Any = 0.0
    if model.failure is not None and tally[FAILED].mean <= 0:
        weight = _MOST_WEIGHT ** (1 if tilted.dynamics.lasting is None else 2)
        unseen = UNSEEN_LIVES * weight / tally.counts.sum() if tilted.risk else NEGLIGIBLE
    rows = [*(measures[name].sums for name in MEASURES), tally[FAILED].sums, unseen * tally.counts]
    return Tally(np.vstack([*rows, tally[ANNUAL].sums]), tally.counts)
