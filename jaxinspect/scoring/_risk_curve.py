"""The chance of a failure by each time if nothing is done, down to the earliest and rarest."""

from collections.abc import Callable

import numpy as np

from jaxinspect.execution import Study, Tally, sample
from jaxinspect.model import Model, Policy, unlisted
from jaxinspect.scoring._annual import kernel_edges
from jaxinspect.scoring._outcomes import ANNUAL, WEIGHT, Lives
from jaxinspect.scoring._score import tilted_cases
from jaxinspect.simulation import NONE, REPLICATES, InitialState, Purpose, stream
from jaxinspect.support import LEAST_RISK

# Lives that are tilted towards the risk by one time still measure a risk this many times lower.
_REACH = 30


def by_windows(run: Callable[[int], Study[Tally]], last: int) -> Study[np.ndarray]:
    """Each replicate's risk by each time, from runs that end ever earlier.

    A tilt seeks out the likeliest failures, which are the late ones. So the early times come from
    further runs, whose lives retire before those. `run(k)` ends at time k, and gives the first
    failures since the time before, clustered by replicate.
    """
    risks = np.zeros((REPLICATES, last + 1))
    while last:
        firsts = yield from run(last)
        risks[:, : last + 1] = (firsts.sums / firsts.counts).T.cumsum(1)[:, : last + 1]
        risen = risks[:, : last + 1].mean(0) - risks[:, 0].mean()
        if risen[last] <= LEAST_RISK:
            break
        last = int(np.flatnonzero(risen < risen[last] / _REACH)[-1])
    return risks


def retiring(model: Model, state: InitialState, time: float) -> tuple[Model, Policy, InitialState]:
    """A case in which nothing is done, and the life ends at this time."""
    idle = unlisted(model).replace({"schedule.after_shock": "none"})
    always = [-1.0, -1.0]
    policy = Policy((0.0, model.horizon), always, escalate=always, dates=[time])
    return idle, policy, state._replace(pending=np.int32(NONE))


def risk_curve(
    model: Model, state: InitialState, times: np.ndarray, lives: int, seed: int
) -> Study[np.ndarray]:
    """Of shape (replicates, times). The first time is the state's own."""

    def run(last: int) -> Study[Tally]:
        idle, policy, own = retiring(model, state, times[last])
        ((tilted, thresholds),) = yield from tilted_cases([(idle, policy)], seed, own)
        variant = tilted.dynamics._replace(periods=kernel_edges(model, times)), thresholds
        (tally,) = yield from sample(Lives(), [variant], stream(seed, Purpose.SCORE, last), lives)
        return tally[ANNUAL].over(tally[WEIGHT].shifted(1e-300)).clustered(REPLICATES)

    if len(times) == 1:
        return (state.down * state.weight).reshape(-1, REPLICATES).mean(0)[:, None]
    return (yield from by_windows(run, len(times) - 1))
