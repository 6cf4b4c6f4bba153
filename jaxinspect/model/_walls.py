"""The nominal and the minimum wall of each gauged location, as a plan or a history holds them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from jaxinspect.support import InputError, checks, prefixed, shown


class Place(NamedTuple):
    name: str
    nominal: float
    minimum: float


class Walls(NamedTuple):
    """`locations` are in the order of the records. `unmeasured` is what any other may lose.

    Locations may lose unequal amounts, and yet one threshold must serve them all. So each counts
    as having lost its `shortfall` more than it has, and all then fail at one `critical_size`.
    """

    locations: tuple[Place, ...]
    unmeasured: float | None = None

    @property
    def allowances(self) -> dict[str | None, float]:
        """What each may lose of its nominal wall. None stands for the unmeasured ones."""
        own: dict[str | None, float] = {
            name: round(nominal - minimum, 12) for name, nominal, minimum in self.locations
        }
        return own if self.unmeasured is None else own | {None: self.unmeasured}

    @property
    def critical_size(self) -> float:
        return max(self.allowances.values())

    def shortfalls(self, critical_size: float | None = None) -> dict[str | None, float]:
        """How much less each may lose than this, which is by default the most that any may."""
        most = self.critical_size if critical_size is None else critical_size
        return {name: round(most - each, 12) for name, each in self.allowances.items()}

    def to_dict(self) -> dict[str, Any]:
        locations = [each._asdict() for each in self.locations]
        return {"locations": locations, "unmeasured": self.unmeasured}


def checked_walls(name: str, value: Any) -> Walls:
    value = value.to_dict() if isinstance(value, Walls) else value
    rows = value.get("locations") if isinstance(value, Mapping) else None
    if not rows or not isinstance(rows, list) or not all(isinstance(r, Mapping) for r in rows):
        raise InputError(
            f"{name} must list the locations, as in "
            '{"locations": [{"name": "elbow", "nominal": 10, "minimum": 5}]}, but is '
            f"{shown(value)}."
        )
    with prefixed(f"{name}."):
        checks.keys(value, ["locations"], ["unmeasured"])
        places = tuple(_place(f"locations[{index}].", row) for index, row in enumerate(rows))
        if len({place.name for place in places}) < len(places):
            raise InputError("locations holds a name twice. Give each location once.")
        other = value.get("unmeasured")
        return Walls(places, None if other is None else checks.positive("unmeasured", other))


def _place(where: str, row: Mapping[str, Any]) -> Place:
    with prefixed(where):
        checks.keys(row, Place._fields, ())
        nominal, minimum = (checks.number(key, row[key]) for key in Place._fields[1:])
        if minimum >= nominal:
            raise InputError(f"minimum must be under the nominal wall, but is {minimum:g}.")
        return Place(checks.label("name", row["name"]), nominal, minimum)
