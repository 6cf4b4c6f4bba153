"""Where a table keeps its sizes: as they are, or as the wall that is left of a nominal one."""

import warnings
from typing import NamedTuple

import numpy as np

from jaxinspect.support import InputError, checks, prefixed, shown
from jaxinspect.tables._cells import words
from jaxinspect.tables._columns import Columns
from jaxinspect.tables._roles import MINIMUM, NOMINAL, SIZE, THICKNESS
from jaxinspect.tables._units import factor

# A typical wall lies between these shares of its nominal one.
_THINNEST, _THICKEST = 0.2, 1.5
# A loss that was rounded is within this share of the nominal wall of the true one.
_ROUNDING = 0.01
_OF_WALLS = {"wall", "thickness", "thk", "wt"}
_OF_LIMITS = {"min", "tmin", "minimum", "required", "req", "retirement"}
_OF_DEFECTS = {"loss", "depth", "wear", "pit", "crack", "flaw", "defect"}


class Sizes(NamedTuple):
    """With a `nominal` wall, as a column or a number, `column` holds the wall that is left."""

    column: int
    walls: bool
    nominal: int | float | None

    @property
    def negated(self) -> bool:
        """Whether the readings are losses, written as negative."""
        return isinstance(self.nominal, float) and not self.nominal

    def values(self, columns: Columns, places: np.ndarray) -> np.ndarray:
        """NaN where missing. Walls give what is lost: of the thickest, if none is nominal."""
        values, table = columns.numbers(self.column), columns.table
        if not self.walls or self.negated:
            return -values if self.walls else values
        columns.refuse(values < 0, self.column, "a thickness of 0 or more", "Correct it.")
        if self.nominal is None:
            return np.nanmax(values) - values
        nominal = self.new_walls(columns, places)
        shares = (values / nominal)[~np.isnan(values)]
        if len(shares) and not _THINNEST < np.median(shares) < _THICKEST:
            raise InputError(
                f"{table.name}: {shown(table.headers[self.column])} is typically "
                f"{np.median(shares):.3g} times the nominal wall, so the two do not share one "
                "unit, or one is no wall. State the unit of each in its header, or give the wall "
                "when new with --nominal."
            )
        return nominal - values

    def new_walls(self, columns: Columns, places: np.ndarray) -> np.ndarray:
        """The nominal wall of each row, in the unit of its reading."""
        if not isinstance(self.nominal, int):
            return np.full(len(places), self.nominal, float)
        nominal = self.beside(columns, self.nominal, places)
        wrong = ~(nominal > 0) & ~columns.missing(self.column)
        columns.refuse(wrong, self.nominal, "the wall when new, above 0", "Type it in.")
        return nominal

    def beside(self, columns: Columns, column: int, places: np.ndarray) -> np.ndarray:
        """Another wall of each row, which a report often gives once for each place."""
        table, values = columns.table, columns.numbers(column)
        known = np.full(places.max() + 1, np.nan)
        np.fmax.at(known, places, values)
        # Columns that are subtracted share a unit that only one of them states.
        for own, other in ((self.column, column), (column, self.column)):
            if table.unit(own) is None and table.unit(other) is not None:
                table.unit(own, table.unit_text(other))
        ours, theirs = table.unit(column), table.unit(self.column)
        with prefixed(f"{table.name}: the column {shown(table.headers[column])}: "):
            scale = factor(ours, theirs) if ours and theirs else 1.0
        return np.where(np.isnan(values), known[places], values) * scale


def find_sizes(
    columns: Columns, nominal: float | str | None, changes: bool = False
) -> Sizes | None:
    """Where only `changes` of size matter, walls need no nominal one."""
    named, headers = columns.named, columns.table.headers
    new = columns.candidates(NOMINAL)
    walls = {c: THICKNESS.rank(h) or 0 for c, h in columns.free().items() if _is_wall(h)}
    # A least wall allowed is no reading, unless nothing else is.
    walls = {c: walls[c] for c in walls if MINIMUM.rank(headers[c]) is None} or walls
    walls = {c: rank for c, rank in walls.items() if c not in new and _has_digits(columns, c)}
    if named[THICKNESS]:
        size = columns.require(THICKNESS)
    elif walls and not named[SIZE] and not columns.candidates(SIZE):
        if len(best := [c for c in walls if walls[c] == min(walls.values())]) > 1:
            raise columns.doubt(THICKNESS, best)
        size = columns.take(best[0], THICKNESS)
    elif (found := columns.find(SIZE)) is None:
        return None
    else:
        size = found
    wall: int | float | None = None
    of_walls = bool(named[THICKNESS]) or _is_wall(headers[size]) or nominal is not None
    if isinstance(nominal, str) and not nominal.replace(".", "", 1).isdecimal():
        wall = columns.take(columns.called(nominal, "--nominal"), NOMINAL)
    elif nominal is not None:
        wall = checks.non_negative(
            "--nominal", float(nominal) if isinstance(nominal, str) else nominal
        )
    elif of_walls and (wall := columns.find(NOMINAL)) is None and not changes:
        raise InputError(
            f"{columns.table.name}: the column {shown(headers[size])} holds the wall that is left, "
            "and a defect is what has been lost. Give the wall when new with --nominal, as a "
            "number or a column."
        )
    elif not of_walls and not named[SIZE]:
        _doubt_walls(columns, size, [c for c in new if c != size])
    return Sizes(size, of_walls, wall)


def _has_digits(columns: Columns, column: int) -> bool:
    """Walls with a unit in each cell are still walls, and their cells get the error."""
    return columns.holds_values(column) or any(c[0].isdigit() for c in columns.distinct(column))


def _is_wall(header: str) -> bool:
    return THICKNESS.rank(header) is not None and SIZE.rank(header) is None


def _doubt_walls(columns: Columns, size: int, new: list[int]) -> None:
    """Beside readings of a wall, a "size" may be the pipe's."""
    table, sizes = columns.table, columns.rough(size)
    free = columns.free()
    for column in sorted(free, key=lambda column: not _OF_WALLS.intersection(words(free[column]))):
        header = free[column]
        if column in new or not columns.holds_values(column) or columns.numbers_rows(column):
            continue
        walls, name = columns.rough(column), set(words(header))
        nominal = columns.rough(new[0]) if new else np.full(len(walls), np.nan)
        near = np.mean((walls > 2 * _THINNEST * nominal) & (walls <= 1.1 * nominal)) > 0.8
        worn = len(columns.distinct(column)) > 1 or np.any(walls < nominal)
        unclaimed = all(role.rank(header) is None for role in columns.named)
        if name & _OF_LIMITS or not worn or not (name & _OF_WALLS or (near and unclaimed)):
            continue
        spread = np.nanmax(
            abs((nominal if new else np.nanmedian(walls + sizes)) - walls - sizes), initial=0
        )
        if spread <= _ROUNDING * np.nanmax(walls):
            columns.leave(column)
            continue
        own = shown(table.headers[size])
        text = (
            f"{table.name}: {own} and {shown(header)} could each hold the findings, and they "
            f"disagree. If the second is the wall that is left, give --thickness {shown(header)}; "
            f"if the first is the defects' size, give --size {own}."
        )
        steady = len(columns.distinct(size)) < len(columns.distinct(column))
        bare = not _OF_DEFECTS.intersection(words(table.headers[size]))
        if bare + bool(new) + steady > 1:
            raise InputError(text)
        warnings.warn(text, stacklevel=2)
        columns.leave(column)
