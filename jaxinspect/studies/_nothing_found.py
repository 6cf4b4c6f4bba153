"""Each period's risk if every inspection before it finds nothing."""

import numpy as np

from jaxinspect.execution import Study
from jaxinspect.model import MAX_DATES, Policy, unlisted
from jaxinspect.rules import Rulebook
from jaxinspect.scoring import Series, periods
from jaxinspect.simulation import LARGE, NONE

# A threshold that no reading reaches; and the share of the horizon over which one changes.
_NEVER, _MOMENT = 1e30, 2e-6


def if_nothing_is_found(
    book: Rulebook, edges: np.ndarray, lives: int, seed: int
) -> Study[Series | None]:
    """NaN where too few lives are left to tell. None if that is no course that the plan can take.

    Lives retire at their first find, so those still in service are the ones that have had none.
    """
    model, policy, state, device = book.model, book.policy, book.initial_state, book.regular
    if model.failure is None or not book.can_miss(device) or book.at_shocks:
        return None
    dates = book.quiet_dates(MAX_DATES + 1) if policy.wait else book.calendar_ahead.tolist()
    score = book.memory * book.carried[device]
    acts = any(book.action(device, date, score) != "continue" for date in dates)
    if acts or not 0 < len(dates) <= MAX_DATES or book.pending in ("stop", "escalate"):
        return None
    plain = {"schedule.regular": "large", "inspection.large": getattr(model.inspection, device)}
    model = unlisted(model).replace(plain)
    repairs = book.pending == "repair"
    times = [0, *(book.now + model.horizon * _MOMENT * np.array([1, 2])), model.horizon]
    repair = [-1 if repairs else _NEVER] * 2 + [_NEVER] * 2
    quiet = Policy(times, [_NEVER, _NEVER, 0, 0], repair, dates=dates)
    state = state and state._replace(pending=np.int32(LARGE if repairs else NONE))
    found = yield from periods(model, quiet, edges, lives, seed, initial_state=state)
    return Series(*(np.where(found.telling, each, np.nan) for each in found.risk_if_standing))
