"""Thickness records by an inspector's arithmetic: rates, remaining lives and the half-life date."""

import math
from collections import defaultdict
from typing import Any, NamedTuple

from jaxinspect.histories._history import History, Wall
from jaxinspect.histories._surveys import survey_span
from jaxinspect.model import Model, fewest_of, median
from jaxinspect.simulation import rules
from jaxinspect.support import Summary, figure, figure_or_dash, headed, per, shown, with_unit

# The standard errors by which readings must put the starting wall over the nominal one.
_CLEARLY = 3
# A rate has jumped if it is so many times the earlier one, and the last reading lies so many
# standard errors under the earlier line. The gauge alone does that to one location in 160 at most.
_JUMP_FACTOR, _JUMP_ERRORS = 2, 2.5


class Location(NamedTuple):
    """A place as last gauged, or as new if it was replaced since. What is not known is None.

    `initial` is the wall from which the long-term rate counts. The `remaining_life` is None too if
    no wall is being lost, and negative under the `minimum`.
    """

    time: float
    thickness: float
    nominal: float
    minimum: float | None
    initial: float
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
    if not (since := history.walls_since_new(last.defect)):
        return Location(born, last.nominal, last.nominal, minimum, last.nominal, None, None, None)
    initial = _initial_wall(model, since, born)
    # One reading says nothing of a rate if it is all that is known of the starting wall.
    told = last.time > since[0].time or initial != last.thickness
    long = (initial - last.thickness) / (last.time - born) if told else None
    before = next((wall for wall in since[::-1] if wall.time < last.time), None)
    short = before and (before.thickness - last.thickness) / (last.time - before.time)
    life = None
    if minimum is not None and max(long or 0, short or 0) > 0:
        life = float(rules.remaining_life(last.thickness - minimum, long or 0, short or 0))
    elif minimum is not None and last.thickness < minimum:
        life = 0.0
    return Location(last.time, last.thickness, last.nominal, minimum, initial, long, short, life)


def has_baseline(model: Model, since: list[Wall], born: float) -> bool:
    """Whether the first of a piece's readings was taken when it was new."""
    return since[0].time - born <= survey_span(model)


def _initial_wall(model: Model, since: list[Wall], born: float) -> float:
    """The nominal wall, unless it was gauged when new or its readings show that it was thicker.

    The line through the first reading and the last is then followed back to its start, unless a
    delay leaves it open when the loss began.
    """
    first, last = since[0], since[-1]
    if has_baseline(model, since, born):
        return first.thickness
    if getattr(model.growth, "delay", None):
        return max(first.thickness, first.nominal)
    back = (first.time - born) / (last.time - first.time) if last.time > first.time else 0.0
    start = first.thickness + back * max(first.thickness - last.thickness, 0)
    device = getattr(model.inspection, model.schedule.regular)
    error = device.error_at(last.nominal - last.thickness) * math.hypot(1 + back, back)
    thicker = first.thickness > last.nominal or start - last.nominal > _CLEARLY * error
    return round(start, 12) if thicker else last.nominal


def jumps_of(model: Model, history: History) -> dict[str, tuple[float, float]]:
    """Where the rate of loss has jumped at the last reading: the rate before it, and that to it."""
    device, jumps = getattr(model.inspection, model.schedule.regular), {}
    for name in dict.fromkeys(wall.defect for wall in history.walls):
        walls = list({wall.time: wall for wall in history.walls_since_new(name)}.values())
        if len(walls) < 3:
            continue
        first, (before, last) = walls[0], walls[-2:]
        span, gap = before.time - first.time, last.time - before.time
        earlier = max(first.thickness - before.thickness, 0) / span
        latest = (before.thickness - last.thickness) / gap
        # The line through two readings, carried on to a third, has the errors of all three.
        spread = math.hypot(gap / span, 1 + gap / span, 1)
        error = spread * device.error_at(last.nominal - last.thickness)
        if latest > _JUMP_FACTOR * earlier and (latest - earlier) * gap > _JUMP_ERRORS * error:
            jumps[name] = earlier, latest
    return jumps


def jump_statements(model: Model, history: History) -> list[str]:
    """One for each location that is to be measured again."""
    unit = per(model.units.size, model.units.time)
    return [
        f"Measure {place_name(name)} again: its rate of loss rose from {figure(earlier, 2)} to "
        f"{with_unit(figure(latest, 2), unit)} at the last reading, by more than the gauge's "
        "error explains."
        for name, (earlier, latest) in jumps_of(model, history).items()
    ]


def place_name(name: str | None) -> str:
    return name or "the wall"


def minimum_statements(model: Model, found: Thicknesses) -> list[str]:
    """One for each location that was measured under its minimum."""
    return [
        minimum_statement(model, name, each.thickness, each.minimum or 0)
        for name in found.below_minimum
        for each in [found.locations[name]]
    ]


def minimum_statement(model: Model, name: str, thickness: float, minimum: float) -> str:
    return (
        f"{place_name(name)} is under its minimum: {figure(thickness, 4)} against "
        f"{with_unit(figure(minimum, 4), model.units.size)}."
    )


def unmeasured_statements(model: Model, history: History) -> list[str]:
    """What the model adds to the locations that the records name."""
    named = len(history.locations(model))
    if not named or (more := fewest_of(history.defects(model)) - named) <= 0:
        return []
    return [
        f"The records name {named} location{'s' * (named > 1)}, and the model's defects.count adds "
        f"{more} that nobody has measured. The figures count {'them' if more > 1 else 'it'} too; "
        "to go by the records alone, leave that key out."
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
        for name, amount in (history.limits.shortfalls() if history.limits else {}).items()
        if name is not None and amount
    ]
    return [
        f"Some locations have less wall to lose than others. Before applying a rule to the losses, "
        f"add {', '.join(added)}. `decide` does that itself."
    ] * bool(added)
