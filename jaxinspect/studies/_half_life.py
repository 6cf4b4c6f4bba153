"""The common rule of returning at half the remaining life, with the thresholds that suit it."""

import itertools

import numpy as np

from jaxinspect.execution import Study
from jaxinspect.model import LEAST_WAIT, Model, Policy, Wait, devices_used, median, size_of
from jaxinspect.scoring import evaluation_of, score
from jaxinspect.search import Request, upper_bound

# Growth so far, as shares of the room to the critical size. Between these, interpolation errs by
# under 2% of a wait.
_GROWN = np.concatenate([np.geomspace(0.02, 0.5, 13), [0.62, 0.75, 0.88, 0.999]])
# Repair thresholds to try, as shares of the critical size; then factors on the best and on its end.
_LEVELS, _FINER, _RISES = np.linspace(0.2, 0.9, 8), (0.88, 1, 1.12), (1, 1.2, 1.5)
# A small inspection calls for a large one at this share of the repair threshold.
_ESCALATE = 0.8
# The thresholds are chosen on this share of the lives, but never so few that luck would choose.
_LIVES_SHARE, _FEWEST_LIVES = 1 / 6, 1024


def half_life_waits(model: Model) -> Wait | None:
    """Half of (critical size − reading)/rate, where the rate is the growth so far over the age.

    It is linear in age, so three rows hold it; `schedule.longest` caps it as it does any wait.
    With nothing measured yet, it is the model's interval. None if no size or limit is known.
    """
    device = getattr(model.inspection, model.schedule.regular)
    if model.failure is None or device.output == "found":
        return None
    new, critical = median(size_of(model.defects)), median(model.failure.critical_size)
    ages = np.array([0, LEAST_WAIT / 2, 1]) * model.horizon
    values = np.outer(ages, (1 - _GROWN) / _GROWN / 2)
    values[0] = model.schedule.interval
    return Wait(ages, new + (critical - new) * _GROWN, values)


def half_life_policy(request: Request, own: Policy) -> Study[Policy | None]:
    """The cheapest of a grid of thresholds that meets the cap. It retires as `own` does."""
    model, wait, cap = request.model, half_life_waits(request.model), request.cap
    if wait is None or model.inspection.large.output == "found":
        return None
    critical = median(model.failure.critical_size)
    lives = max(int(_LIVES_SHARE * request.scoring_lives()), _FEWEST_LIVES)

    def policy(level: float, rise: float) -> Policy:
        repair = critical * level * np.array([1, rise])
        escalate = _ESCALATE * repair if "small" in devices_used(model) else None
        stop = None if own.stop is None else own.stop[[0, -1]]
        return Policy((0, model.horizon), stop, repair, escalate, wait=wait)

    def best(grid: list[tuple[float, float]]) -> Study[tuple[float, float]]:
        cases = [*((model, policy(*each)) for each in grid), (model, own)]
        tallies = yield from score(
            cases, lives, request.seed, initial_state=request.initial_state, alike=True
        )
        found = [evaluation_of(model, tally) for tally in tallies[:-1]]
        ranks = [(max(upper_bound(each), cap or 1), each.mean.cost) for each in found]
        return grid[ranks.index(min(ranks))]

    level, _ = yield from best([(level, 1) for level in _LEVELS])
    return policy(*(yield from best(list(itertools.product(np.multiply(level, _FINER), _RISES)))))
