"""The common rule of returning at half the remaining life, with the thresholds that suit it."""

import itertools
from typing import Any

import numpy as np

from jaxinspect.execution import Study, Tally
from jaxinspect.histories import Assessment, gauged_of
from jaxinspect.model import Model, Policy, Wait, devices_used, median, size_of
from jaxinspect.scoring import evaluation_of, score
from jaxinspect.search import Request, Solution, upper_bound
from jaxinspect.simulation import Gauged, dynamics_of, rules, scales_of, slots_of

# Repair thresholds to try, as shares of the critical size; then factors on the best and on its end.
_LEVELS, _FINER, _RISES = np.linspace(0.2, 0.9, 8), (0.88, 1, 1.12), (1, 1.2, 1.5)
# A small inspection calls for a large one at this share of the repair threshold.
_ESCALATE = 0.8
# The thresholds are chosen on this share of the lives, but never so few that luck would choose.
_LIVES_SHARE, _FEWEST_LIVES = 1 / 6, 1024


def half_life(request: Request, own: Solution, past: Assessment | None) -> Study[Tally | None]:
    """With the cheapest of a grid of limits on the largest size that meets the cap.

    It retires as the plain rival of `own` does. None if no size or no critical size is known.
    """
    model, state, cap = request.model, request.initial_state, request.cap
    devices = model.inspection.large, getattr(model.inspection, model.schedule.regular)
    if model.failure is None or any(device.output == "found" for device in devices):
        return None
    start, critical = first_gauging(model, past), median(model.failure.critical_size)
    # Under a sum, one deep location hides among shallow ones.
    if model.inspection.reading == "sum":
        model = model.replace({"inspection.reading": "largest"})
        state = state and state._replace(readings=np.minimum(state.readings, start.last.max()))
    lives = max(int(_LIVES_SHARE * request.scoring_lives()), _FEWEST_LIVES)

    def scored(grid: list[tuple[float, float]], lives: int) -> Study[list[Tally]]:
        cases = [*((model, policy(*each)) for each in grid), (request.model, own.policy)]
        options: dict[str, Any] = {
            "known": own.tally,
            "edges": request.edges,
            "half_life": start,
            "alike": True,
        }
        states = [*[state] * len(grid), request.initial_state]
        return (yield from score(cases, lives, request.seed, initial_state=states, **options))[:-1]

    def policy(level: float, rise: float) -> Policy:
        repair, stop = (
            critical * level * np.array([1, rise]),
            own.calendar.stop if own.calendar else None,
        )
        escalate = _ESCALATE * repair if "small" in devices_used(model) else None
        wait = Wait([0], [0], [[model.schedule.interval]])
        return Policy(
            (0, model.horizon), None if stop is None else stop[[0, -1]], repair, escalate, wait=wait
        )

    def best(grid: list[tuple[float, float]]) -> Study[tuple[float, float]]:
        found = [
            evaluation_of(model, each, request.edges) for each in (yield from scored(grid, lives))
        ]
        ranks = [(max(upper_bound(each), cap or 1), each.mean.cost) for each in found]
        return grid[ranks.index(min(ranks))]

    level, _ = yield from best([(level, 1) for level in _LEVELS])
    chosen = yield from best(list(itertools.product(np.multiply(level, _FINER), _RISES)))
    return (yield from scored([chosen], own.evaluation.lives))[0]


def first_gauging(model: Model, past: Assessment | None) -> Gauged:
    """What the rule has to go by at the start. With nothing measured, it waits the interval."""
    scales, zero = scales_of(model), np.zeros((slots_of(model), 1))
    dynamics = dynamics_of(model, np.float64)._replace(initial_state=past and past._initial_state)
    new = dynamics.as_seen(zero + median(size_of(model.defects)) / scales.size, 1, 0)
    born, readings = (zero, []) if past is None else gauged_of(past)
    found = Gauged(new, born.min(), born, new, dynamics.interval)
    for time, parts in readings:
        found = rules.gauged_again(
            dynamics, found, np.where(np.isnan(parts), found.last, parts), time
        )
    wait = max(found.at + found.wait - dynamics.now, 0)
    return Gauged._make(np.asarray(each, np.float32) for each in found._replace(wait=wait))
