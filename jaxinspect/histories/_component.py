"""The component that a model and its records describe together. Every verb starts from this."""

from dataclasses import replace
from typing import Any, NamedTuple

from jaxinspect.histories._history import History, Wall
from jaxinspect.model import (
    MAX_DEFECTS,
    TIME_TOLERANCE,
    Model,
    Place,
    Walls,
    median,
    most_of,
    populations_of,
)
from jaxinspect.support import InputError


class Component(NamedTuple):
    """`model` has the records' date of entry, number of locations and greatest allowance.

    `history` has each location's own `limits`.
    """

    model: Model
    history: History


def component_of(model: Model, history: History, now: float | None = None) -> Component:
    """As the records stood at `now`, or at their end. A second call changes nothing."""
    known = history if now is None else history.until(now + TIME_TOLERANCE * model.horizon)
    changes = _counts(model, known)
    limits = known.limits
    applied = limits and model.failure and model.failure.critical_size == limits.critical_size
    if not applied or known.walls != history.walls:
        limits = _limits(model, known)
    if limits is not None:
        changes["failure.critical_size"] = limits.critical_size
    known = replace(known, limits=limits, changes=changes)
    return Component(known.applied_to(model), known)


def _counts(model: Model, history: History) -> dict[str, Any]:
    """Every location that is gauged is there, and is there again after a repair."""
    count = len(history.locations(model))
    if count > MAX_DEFECTS:
        raise InputError(
            f"{history.source}: names {count:,} locations, but the limit for one component is "
            f"{MAX_DEFECTS}. Split it into smaller circuits, and plan them as a fleet."
        )
    own = {"defects": model.defects, "repair": model.repair}
    own |= {f"minor_repairs.{each.name}": each for each in model.minor_repairs or ()}
    return {
        f"{key}.count": (0.0,) * count + (1.0,)
        for key, defects in populations_of(model).items()
        # A repair that leaves no defect, such as a lining, stays so.
        if own[key] and own[key].count and 0 < most_of(defects) < count
    }


def _limits(model: Model, history: History) -> Walls | None:
    """By each location's last row. One with no minimum may lose the model's typical amount."""
    latest: dict[str, Wall | None] = dict.fromkeys(history.locations(model))
    latest |= {wall.defect: wall for wall in history.walls}
    walls = [wall for wall in latest.values() if wall is not None]
    if all(wall.minimum is None for wall in walls):
        return None
    if model.failure is None:
        raise InputError(
            f"{history.source}: gives minimum walls, but the model has no [failure], so a wall "
            "under its minimum would count for nothing. Add that section."
        )
    typical = float(median(model.failure.critical_size))
    places = tuple(
        Place(name, nominal, round(nominal - typical, 12) if minimum is None else minimum)
        for _, name, _, nominal, minimum in walls
    )
    more = len(places) < max(most_of(model.defects), len(latest))
    return Walls(places, typical if more else None)
