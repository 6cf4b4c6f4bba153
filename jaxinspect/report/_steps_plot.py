"""A table of steps as a picture, by date and reading."""

import datetime
import math
from itertools import groupby
from typing import Any

import numpy as np

from jaxinspect.model import year_of
from jaxinspect.report import _style as style
from jaxinspect.rules import Band, Stepbook, wall_scales
from jaxinspect.simulation import scales_of

STEPS_CAPTION = (
    "The whole table. Each bar is a step, cut into the bands of its reading, and a darker band "
    "comes back sooner. Steps that share a date stand side by side."
)
# Hatches repeat what the colours say, for print and for colour-blind readers.
_LOOKS = {
    "no more inspections": ("#ececec", ""),
    "large inspection": (style.GREEN, "..."),
    "repair": (style.ORANGE, "////"),
    "retire": (style.PURPLE, "xxx"),
}
_NAMES = {"continue": "no more inspections", "escalate": "large inspection", "stop": "retire"}
# The steps of a date fill this share of the least gap between dates, and at most that of the axis.
_OF_THE_GAP, _OF_THE_AXIS = 0.8, 0.04
# The axis runs this many times as far as the highest limit, so that the last band shows.
_HEADROOM = 1.2


def draw_steps(ax: style.Axes, book: Stepbook, device: str) -> style.Axes:
    """A bar for each step of this device that can be reached. Walls stand for readings if known."""
    from matplotlib import cm, colors

    model, steps = book.model, book.policy.steps
    places = [place for place in book.places if steps[place].device == device]
    origin, unit = _calendar(book)
    name, wall = next(iter(wall_scales(book, 1).items()), (book.reading_name(device), None))
    bottom, top = _extent(book, device, places)
    dates = sorted({book.time_of(place) or 0.0 for place in places})
    span = model.horizon - book.now
    room = min([_OF_THE_AXIS * span, *_OF_THE_GAP * np.diff(dates)])
    # By kind of band: each one's middle, height, width and bottom. Those that wait are under "".
    bars: dict[str, list[list[float]]] = {kind: [] for kind in ("", *_LOOKS)}
    waits = []
    for date, (_, together) in zip(dates, groupby(places, book.time_of), strict=True):
        width = room / len(alike := list(together))
        for index, place in enumerate(alike):
            for band in book.bands(place):
                ends = np.clip(_ends(book, device, band), bottom, top)
                low, high = ends if wall is None else wall - ends
                middle = origin + (date - room / 2 + (index + 0.5) * width) / unit
                kind = _NAMES.get(band.action, band.action)
                if band.action == "continue" and (after := book.time_of(band.next)) is not None:
                    kind = ""
                    waits.append(after - date)
                bars[kind].append([middle, high - low, width / unit, low])
    edge: Any = {"edgecolor": "white", "linewidth": 0.4}
    if waits:
        shades = colors.LinearSegmentedColormap.from_list(
            "waits", ["#08306b", style.BLUE, "#c4e0f2"]
        )
        scale = cm.ScalarMappable(colors.Normalize(0, max(waits)), shades)
        ax.bar(*np.transpose(bars[""]), color=scale.to_rgba(np.array(waits)), **edge)
        label = style.axis_label("wait", model.units.time)
        ax.figure.colorbar(scale, ax=ax, label=label, pad=0.02).outline.set_visible(False)
    for kind, (colour, hatch) in _LOOKS.items():
        if bars[kind]:
            ax.bar(*np.transpose(bars[kind]), color=colour, hatch=hatch, label=kind, **edge)
    if book.turnarounds is not None and len(book.turnarounds):
        times, look = origin + book.turnarounds / unit, ax.get_xaxis_transform()
        marks: Any = {"color": "black", "ms": 5, "clip_on": False, "label": "turnaround"}
        ax.plot(times, np.ones_like(times), "v", transform=look, **marks)
    ax.set_xlim(origin + (book.now - room) / unit, origin + model.horizon / unit)
    ax.set_xlabel("year" if origin else style.axis_label("time", model.units.time))
    ax.locator_params("x", nbins=8, steps=[1, 2, 5, 10], integer=bool(origin))
    ax.set_ylim((bottom, top) if wall is None else (wall - top, wall - bottom))
    size = "" if book.counts(device) else model.units.size
    ax.set_ylabel(style.axis_label(name.removeprefix("the "), size))
    ax.locator_params("y", integer=book.counts(device))
    style.legend_above(ax, title=f"after a {device} inspection" if book.two_devices else None)
    return ax


def _calendar(book: Stepbook) -> tuple[float, float]:
    """The axis at the entry into service, and the time in one of its units: years, if dated."""
    if book.model.entered is None:
        return 0.0, 1.0
    day = datetime.date.fromisoformat(book.model.entered)
    return day.year + (day.timetuple().tm_yday - 1) / 365.25, year_of(book.model)


def _extent(book: Stepbook, device: str, places: list[int]) -> tuple[float, float]:
    """The lowest and the highest reading that are drawn."""
    limits = [band.low for place in places for band in book.bands(place) if band.low >= 0]
    if book.counts(device):
        return -0.5, math.floor(max(limits, default=0)) + 1.5
    top = _HEADROOM * (max(limits, default=0) or float(scales_of(book.model).size))
    # Under a limit of 0 lies "nothing found", which needs some height to be seen.
    return -0.05 * top * book.can_miss(device), top


def _ends(book: Stepbook, device: str, band: Band) -> np.ndarray:
    """A number of finds stands in the middle of its own stretch of the axis."""
    ends = np.array([band.low, band.high])
    return np.floor(ends) + 0.5 if book.counts(device) else ends
