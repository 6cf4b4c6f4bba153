"""A table of steps as a planner reads it: in dates, in finds, and in wall thickness."""

import math
from itertools import groupby

from jaxinspect.rules._book import Book
from jaxinspect.rules._cards import date_text, size_figure
from jaxinspect.rules._stepbook import Band, Stepbook
from jaxinspect.simulation import slots_of
from jaxinspect.support import Summary, figure, headed

_ACTIONS = {"stop": "retire", "escalate": "call a large inspection"}
# With more minimum walls than this, a column for each would not fit a terminal.
_MOST_MINIMUMS = 3
# A reading this share over a limit is clear of the rounding that a limit allows for.
_JUST_OVER = 1e-5


def wall_scales(book: Book, most: int = _MOST_MINIMUMS) -> dict[str, float]:
    """By name, up to `most` measures of wall: each is its value here less the reading.

    With the shortfalls, the largest reading is the critical size less the least wall that any
    location has over its minimum. Empty for thresholds, and where a reading is no one wall's.
    """
    walls, inspection = book.policy.walls, book.model.inspection
    gauged = {getattr(inspection, name).output for name in ("large", book.regular)} == {"size"}
    if not isinstance(book, Stepbook) or walls is None or not gauged:
        return {}
    if inspection.reading == "sum" and slots_of(book.model) > 1:
        return {}
    minimums = sorted({place.minimum for place in walls.locations})
    if len(minimums) > most:
        return {"least wall over its minimum": walls.critical_size}
    if len(minimums) == 1:
        return {"thinnest wall": minimums[0] + walls.critical_size}
    return {f"wall, minimum {figure(m, 4)}": m + walls.critical_size for m in minimums}


def band_text(book: Stepbook, device: str, band: Band, wall: float | None = None) -> str:
    """A band's readings, without a unit; or the walls that give them, on one of `wall_scales`."""
    low, high = band.low, band.high
    if book.counts(device):
        return _finds_text(math.floor(max(low, -1)) + 1, high, book.most(device))
    if low < 0 and high == math.inf:
        return "any"
    first, last = (size_figure(book, device, end, wall) for end in (low, high))
    if wall is not None:
        return f"{last} or more" if low < 0 else f"under {first}" + f" to {last}" * (last != "")
    if book.can_miss(device):
        least = float(getattr(book.model.inspection, device).smallest)
        if low < 0:
            return "nothing found" + f", or up to {last}" * (high >= least and high > 0)
        if low < least or low == 0:
            return f"a find up to {last}" if last else "any find"
    return f"up to {last}" if low < 0 else f"over {first}" + f" to {last}" * (last != "")


def _finds_text(fewest: int, high: float, most: float) -> str:
    if high >= most:
        return {0: "any", 1: "any find"}.get(fewest, f"{fewest} or more finds")
    if (last := math.floor(high)) == 0:
        return "nothing found"
    count = {last: "", 0: "up to "}.get(fewest, f"{fewest} to ")
    return f"{count}{last} find{'s' * (last > 1)}"


def step_text(book: Stepbook, place: int | None) -> str:
    """A step's date and number, as in "2031-04-15 (step 7)"."""
    if (time := book.time_of(place)) is None or place is None:
        return "none"
    device = f", {book.policy.steps[place].device}" * book.two_devices
    return f"{date_text(book.model, time)} (step {place}{device})"


def _action_text(book: Stepbook, place: int, band: Band) -> str:
    if band.action == "repair" and book.repair_rule(book.time_of(place) or 0) == "outage":
        return "repair, between turnarounds"
    if band.action == "continue":
        due = book.repair_due(max(band.low * (1 + _JUST_OVER), 0), None, band.next)
        return "continue" if due is None else f"continue; repair by {date_text(book.model, due)}"
    return _ACTIONS.get(band.action, band.action)


def _band_rows(book: Stepbook, place: int) -> list[tuple[str, ...]]:
    device = book.policy.steps[place].device
    return [
        (
            *(band_text(book, device, band, wall) for wall in wall_scales(book).values() or [None]),
            _action_text(book, place, band),
            step_text(book, band.next),
        )
        for whole in book.bands(place)
        for band in _pieces(book, whole)
    ]


def _pieces(book: Stepbook, band: Band) -> list[Band]:
    """A band that continues is cut where its walls pass the repair limit of its next step."""
    limit = book.limit_of(band.next)
    if book.gauges and band.action == "continue" and max(band.low, 0) < limit < band.high:
        return [band._replace(high=limit), band._replace(low=limit)]
    return [band]


def _card(book: Stepbook, title: str, places: list[int], numbered: bool) -> Summary:
    devices = sorted({book.policy.steps[place].device for place in places})
    sized = [book.reading_name(name) for name in devices if not book.counts(name)]
    names = list(wall_scales(book)) or [name.removeprefix("the ") for name in sized[:1]]
    readings = [headed(name, book.model.units.size) for name in names] or ["finding"]
    rows = [
        (*[step_text(book, place) * (index == 0)] * numbered, *row)
        for place in places
        for index, row in enumerate(_band_rows(book, place))
    ]
    apart = "Find each location's row by its own minimum. The lowest of those rows holds."
    notes = [apart] * (len(readings) > 1 and len(rows) > 1)
    notes += ["Repair a wall that is under its minimum, whatever its row."] * bool(
        book.policy.walls
    )
    header = *["inspection"] * numbered, *readings, "action", "next inspection"
    return Summary(title, header=header, rows=rows, notes=notes)


def next_step_card(book: Stepbook) -> list[Summary]:
    """What each band of the next inspection brings, if one is due."""
    if book.first_step is None:
        return []
    return [_card(book, "What that inspection brings", [book.first_step], numbered=False)]


def whole_table(book: Book) -> list[Summary]:
    """Every step that can be reached, and the step that follows a failure at each time."""
    if not isinstance(book, Stepbook) or not book.places:
        return []
    cards = [_card(book, "Every step", book.places, numbered=True)]
    failures = zip(*book.policy.after_failure or ((), ()), strict=True)
    ahead = [(by, place) for by, place in failures if by > book.now]
    rows = [
        (f"by {date_text(book.model, max(by for by, _ in alike))}", step_text(book, place))
        for place, alike in groupby(ahead, key=lambda pair: pair[1])
    ]
    if rows:
        rows = [*rows[: -1 if ahead[-1][1] is None else None], ("later", "none")]
        header, note = (
            ("failure", "first inspection of the new one"),
            "Take the first row that fits.",
        )
        cards.append(Summary("After a failure", header=header, rows=rows, notes=[note]))
    return cards
