"""Thickness records by an inspector's arithmetic: rates, remaining lives and the half-life date."""

import math
from collections import defaultdict
from typing import Any, NamedTuple

from jaxinspect.histories._history import History, Wall
from jaxinspect.model import Model, median, most_of
from jaxinspect.simulation import rules
from jaxinspect.support import Summary, figure, figure_or_dash, headed, per, shown, with_unit


class Location(NamedTuple):
    """A place as last gauged, or as new if it was replaced since. What is not known is None.

    The `remaining_life` is None too if no wall is being lost, and negative under the `minimum`.
    """

    time: float
    thickness: float
    nominal: float
    minimum: float | None
    long_term_rate: float | None
    short_term_rate: float | None
    remaining_life: float | None


class Thicknesses(NamedTuple):
    """`half_life_due` is a time in service, and None if nothing limits it."""

    locations: dict[str, Location]
    governing: str | None
    half_life_due: float | None
    below_minimum: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        locations = {name: each._asdict() for name, each in self.locations.items()}
        return self._asdict() | {"locations": locations, "below_minimum": [*self.below_minimum]}


def allowances(model: Model, walls: list[Wall]) -> tuple[float | None, tuple]:
    """The most that any location may lose, and how much less each may, by its last minimum."""
    own: dict[str | None, float] = {
        wall.defect: round(wall.nominal - wall.minimum, 12)
        for wall in walls
        if wall.minimum is not None
    }
    if not own or model.failure is None:
        return None, ()
    if len(own) < max(most_of(model.defects), len({wall.defect for wall in walls})):
        own[None] = float(median(model.failure.critical_size))
    most = max(own.values())
    shortfalls = tuple((name, round(most - each, 12)) for name, each in own.items())
    return most, shortfalls * any(amount for _, amount in shortfalls)


def thicknesses_of(model: Model, history: History) -> Thicknesses:
    walls = defaultdict(list)
    for wall in history.walls:
        walls[wall.defect].append(wall)
    found = {name: _location(model, history, own) for name, own in walls.items()}
    lives = {
        name: math.inf if each.remaining_life is None else each.remaining_life
        for name, each in found.items()
    }
    longest = model.schedule.longest or math.inf
    dues = (found[name].time + min(max(life, 0) / 2, longest) for name, life in lives.items())
    due = min(dues, default=math.inf)
    below = (name for name, each in found.items() if is_below_minimum(each))
    return Thicknesses(
        found,
        min(lives, key=lambda name: (lives[name], _room(found[name])), default=None),
        due if due < math.inf else None,
        tuple(below),
    )


def is_below_minimum(wall: Any) -> bool:
    """Of anything with a `thickness` and a `minimum`, where either may be unknown."""
    return wall.thickness is not None and wall.thickness < (wall.minimum or 0)


def _room(location: Location) -> float:
    return location.thickness - (location.minimum or 0)


def _location(model: Model, history: History, walls: list[Wall]) -> Location:
    born, last = history.born_of(walls[-1].defect), walls[-1]
    minimum = last.minimum
    if minimum is None and model.failure is not None:
        critical = float(median(model.failure.critical_size)) - history.shortfall(last.defect)
        minimum = round(last.nominal - critical, 12)
    since = [wall for wall in walls if wall.time > born or wall.time == born == 0]
    if not since:
        return Location(born, last.nominal, last.nominal, minimum, None, None, None)
    long = (last.nominal - last.thickness) / (last.time - born) if last.time > born else None
    before = next((wall for wall in since[::-1] if wall.time < last.time), None)
    short = before and (before.thickness - last.thickness) / (last.time - before.time)
    life = None
    if minimum is not None and max(long or 0, short or 0) > 0:
        life = float(rules.remaining_life(last.thickness - minimum, long or 0, short or 0))
    elif minimum is not None and last.thickness < minimum:
        life = 0.0
    return Location(last.time, last.thickness, last.nominal, minimum, long, short, life)


def place_name(name: str | None) -> str:
    return name or "the wall"


def minimum_statements(model: Model, found: Thicknesses) -> list[str]:
    """One for each location that was measured under its minimum."""
    return [
        f"{place_name(name)} is under its minimum: {figure(each.thickness, 4)} against "
        f"{with_unit(figure(each.minimum or 0, 4), model.units.size)}."
        for name in found.below_minimum
        for each in [found.locations[name]]
    ]


def location_table(model: Model, found: Thicknesses, most: int) -> Summary:
    """The governing location first, and then those with the least life."""

    def order(name: str) -> tuple[bool, float]:
        life = found.locations[name].remaining_life
        return name != found.governing, math.inf if life is None else life

    size, time = model.units.size, model.units.time
    rows = [
        (
            *(place_name(name), figure_or_dash(each.thickness, 4), figure_or_dash(each.minimum, 4)),
            *(figure_or_dash(each.long_term_rate), figure_or_dash(each.short_term_rate)),
            figure_or_dash(each.remaining_life and max(each.remaining_life, 0)),
        )
        for name in sorted(found.locations, key=order)[:most]
        for each in [found.locations[name]]
    ]
    header = (
        "location",
        headed("thickness", size),
        "minimum",
        headed("long-term rate", per(size, time)),
    )
    more = len(found.locations) - len(rows)
    notes = [f"{more:,} more locations are in the JSON."] * (more > 0)
    return Summary("Locations", (), (*header, "short-term", headed("life left", time)), rows, notes)


def shortfall_statements(model: Model, history: History) -> list[str]:
    """How to apply a policy where locations may lose unequal amounts."""
    added = [
        f"{with_unit(figure(amount, 4), model.units.size)} at {shown(name)}"
        for name, amount in history.shortfalls
        if name is not None and amount
    ]
    return [
        f"Some locations have less wall to lose than others. Before applying a rule to the losses, "
        f"add {', '.join(added)}."
    ] * bool(added)
