"""The usual practice under an annual cap, which a plan is set beside."""

import numpy as np

from jaxinspect.execution import Study
from jaxinspect.model import LAST_MOMENT, Policy
from jaxinspect.search._candidate import OUTAGE_ROW, REPAIR_ROW
from jaxinspect.search._guess import ANY_FIND
from jaxinspect.search._request import Request

# Each date is placed on one part in so many of the lives that score the result.
_SHARE = 6


def usual_practice(request: Request, own: Policy) -> Study[Policy]:
    """Inspect just before the annual cap would be crossed, and repair any find.

    A gauge always finds something, so with one it repairs at the thresholds of `own`.
    """
    problem, space, dates = request.problem(), request.space, request.space.dates
    assert dates is not None
    like, dynamics = (
        space.candidate(own.replace(memory=None, wait=None), len(space.times)),
        problem.dynamics,
    )
    devices = dynamics.large, dynamics.small, dynamics.large
    for rule, device in zip(range(1, space.rules), devices, strict=False):
        if device is not None and device.can_miss:
            like.rows[rule] = ANY_FIND * (device.output == "found")
    # An inspection between turnarounds is of no use unless it can bring a repair.
    like.rows[OUTAGE_ROW:] = np.minimum(like.rows[OUTAGE_ROW:], like.rows[REPAIR_ROW])
    found = space.allowed(like._replace(dates=np.zeros(len(dates.times), bool)))
    # Where a repair must wait for a turnaround, no other date can help.
    useful = dates.on_turnaround if space.must_wait_to_repair else np.ones(len(dates.times), bool)
    while True:
        yield from problem.tilt_towards(found)
        (result,) = yield from problem.simulate([found], max(request.scoring_lives() // _SHARE, 2))
        for period in np.flatnonzero(result.loads.mean[1:] > 1):
            start, end = dynamics.periods[period : period + 2]
            latest = dates.times[found.dates & (dates.times <= start + LAST_MOMENT)].max(initial=-1)
            free = (
                useful & ~found.dates & (dates.times > latest) & (dates.times < end - LAST_MOMENT)
            )
            if free.any():
                break
        else:
            return space.policy(found)
        options, before = np.flatnonzero(free), free & (dates.times <= start + LAST_MOMENT)
        # Once the period's start is taken, the widest gap within it is halved.
        taken = np.r_[start, dates.times[found.dates], end]
        widest = options[abs(dates.times[options, None] - taken).min(axis=1).argmax()]
        place = np.flatnonzero(before)[-1] if before.any() else widest
        found = found._replace(dates=found.dates | (np.arange(len(free)) == place))
