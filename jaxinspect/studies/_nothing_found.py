"""Each period's risk if every inspection before it finds nothing."""

import numpy as np

from jaxinspect.execution import Study
from jaxinspect.model import MAX_DATES, Step, Steps, unlisted
from jaxinspect.rules import Book
from jaxinspect.scoring import Series, periods


def if_nothing_is_found(
    book: Book, edges: np.ndarray, lives: int, seed: int
) -> Study[Series | None]:
    """NaN where too few lives are left to tell. None if that is no course that the plan can take.

    Lives retire at their first find, so those still in service are the ones that have had none.
    """
    model, device = book.model, book.regular
    if model.failure is None or not book.can_miss(device) or book.at_shocks:
        return None
    # Steps that are overdue all fall at the start, where one look stands for them.
    dates = sorted(set(book.quiet_course(MAX_DATES + 1)))
    if not 0 < len(dates) <= MAX_DATES or book.pending in ("stop", "escalate"):
        return None
    plain = {"schedule.regular": "large", "inspection.large": getattr(model.inspection, device)}
    model = unlisted(model).replace(plain | {"schedule.after_shock": "none"})
    steps = tuple(
        Step(date, (0.0,), ("continue", "stop"), (after, None))
        for date, after in zip(dates, [*range(1, len(dates)), None], strict=True)
    )
    quiet = Steps(0, steps, now=book.pending)
    found = yield from periods(model, quiet, edges, lives, seed, initial_state=book.initial_state)
    return Series(*(np.where(found.telling, each, np.nan) for each in found.risk_if_standing))
