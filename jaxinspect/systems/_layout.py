"""The grid, the classes of reading and the sizes of array on which a search smooths the cost.

A step takes time in proportion to the nodes, times those that a wait may span, times the scores
that memory keeps.
"""

import math
from typing import NamedTuple

import numpy as np

from jaxinspect.model import is_steady
from jaxinspect.search import (
    Dates,
    Space,
    size_to_repair,
    typical_lifetime,
)
from jaxinspect.simulation import Dynamics
from jaxinspect.smoothing import (
    Grid,
    Scale,
    Shape,
    beyond_smoothing,
    common_step,
    devices_of,
    grid_of,
    nodes_for,
    smoothable,
    whole_vectors,
)

# Paths in a hand, and classes of a size read: each fills a vector unit.
LANES, _CLASSES = 32, 16
# A deck's hands. Where nodes are few it can afford twice as many, and needs them for a random walk.
_HANDS, _FEW_NODES = 96, 32
# A batch's later cycles; twice as many if a life holds more cycles than this, and on a calendar,
# where they can then start from most of its dates.
LATERS, _MANY_CYCLES = 4, 2.5
# A batch's hands of first cycles. One period's risk rests on a few of the paths, and needs more.
FIRSTS, _FIRSTS_FOR_PERIODS = 2, 4
# Values of the draws that last, and the paths of a later cycle in each.
_WORLDS, _IN_A_WORLD = 8, 6
# Each world has few paths in a hand. With the usual hands, one seed in four lost 1% of the cost.
_HANDS_FOR_WORLDS = 288
# Scores that memory keeps, of sizes and of finds.
_CARRIED, _CARRIED_COUNTS = 5, 16
# The most nodes; and the most nodes times reach, in a survey.
_MOST_NODES, _SURVEY_WORK = 256, 2560
# A survey takes every step up to so many.
_SURVEY_STEPS = 64
# Between two nodes, shocks are taken to come at once.
_FEWEST_NODES, _NODES_AN_INTERVAL, _SHOCKS_A_NODE = 24, 3, 2
# A gauge that errs by less than this share of the size to repair gains nothing from a memory.
_PRECISE = 0.12


class Layout(NamedTuple):
    """`step` is the schedule's, unless it is so fine that the grid does without it.

    A batch has so many `firsts`, and `laters`: cycles from later dates. The time that those have
    left is spread evenly, and raised to the power `bunching`.
    """

    shape: Shape
    grid: Grid
    scales: tuple[Scale, ...]
    step: float | None
    firsts: int
    laters: int
    bunching: float


def survey_layout(space: Space, dynamics: Dynamics, adapts: bool) -> Layout | None:
    """None if the smoothed cost cannot serve. A calendar's has no reach: it books no waits."""
    model = space.model
    if beyond_smoothing(model, remembers=False):
        return None
    # The paper's own kind of model has a chain, or else many basins that lives tell apart.
    if model.failure is None:
        return None
    dynamics, now = smoothable(dynamics, model), float(dynamics.now)
    interval, fewest = min(float(dynamics.interval), 1), _fewest_nodes(dynamics)
    usual = min(interval, dynamics.longest or 1) if adapts else interval
    fine = max(_NODES_AN_INTERVAL * (1 - now) / usual, fewest)
    # Steady growth is exact between nodes, but a hazard and a replacement are not.
    exact = is_steady(model) and model.hazard is None and model.failure.then != "replace"
    assert space.dates is not None
    nodes, grid, step = _listed_grid(space.dates, fewest if exact or adapts else fine)
    longest = max(_SURVEY_WORK / nodes * grid.spacing, interval, 3 * (space.step or 0))
    reach = _reach(dynamics, grid, nodes, longest) if adapts else 0
    if nodes > _MOST_NODES:
        return None
    repair = _repair_size(dynamics)
    parts = (1 + dynamics.slots) / 2 if dynamics.reading == "sum" else 1
    top = 1.05 * parts * float(dynamics.failure.critical.at(np.ones(())))
    scales = tuple(
        Scale(2.0 + 2 * parts, 1.0)
        if device.output == "found"
        else Scale(top, float(np.clip(repair, top / 30, top)))
        for device in devices_of(dynamics)
    )
    hands = _HANDS * (1 + (nodes <= _FEW_NODES and not is_steady(model)))
    shape = Shape(nodes, hands, LANES, _CLASSES, 0, reach, model.repair is None)
    if dynamics.lasting is not None:
        lanes = _WORLDS * _IN_A_WORLD
        shape = shape._replace(hands=_HANDS_FOR_WORLDS, lanes=lanes, alike=False, worlds=_WORLDS)
    # What a renewal is worth changes evenly with its date, but for the last cycles.
    cycles = 1 / typical_lifetime(dynamics)
    laters = LATERS * (1 + (cycles > _MANY_CYCLES or not adapts))
    firsts = FIRSTS if dynamics.periods is None else _FIRSTS_FOR_PERIODS
    return Layout(shape, grid, scales, step, firsts, laters, 1 + min(math.log(cycles), 2) / 2)


def memory_may_pay(dynamics: Dynamics) -> bool:
    repair, device = _repair_size(dynamics), dynamics.large
    precise = not device.can_miss and device.error_at(repair) < _PRECISE * repair
    return dynamics.small is None and not precise


def with_memory(layout: Layout, dynamics: Dynamics) -> Layout:
    carried = _CARRIED_COUNTS if dynamics.large.output == "found" else _CARRIED
    return layout._replace(shape=layout.shape._replace(carried=carried))


def _listed_grid(dates: Dates, wanted: float) -> tuple[int, Grid, float]:
    """It holds each date if that takes few nodes, and else keeps them apart."""
    now, span = dates.now, 1 - dates.now
    apart = min(span / np.diff([now, *dates.times, 1])[1:-1].min(initial=span), _MOST_NODES)
    most = min(max(2 * apart, 2 * wanted, _SURVEY_STEPS), _MOST_NODES)
    unit, anchor = common_step(dates.times, now, int(most)) or (None, now)
    nodes = (
        math.ceil(max(apart, wanted, _SURVEY_STEPS))
        if unit is None
        else nodes_for(now, unit, wanted)
    )
    nodes = 16 * math.ceil(nodes / 16) if now else nodes
    grid = grid_of(np.float64(now), unit, nodes, anchor)
    return nodes, grid, float(grid.spacing)


def _reach(dynamics: Dynamics, grid: Grid, nodes: int, longest: float) -> int:
    """Rounding and blur may add two steps."""
    if dynamics.longest is not None:
        longest = min(longest, max(dynamics.longest, dynamics.interval))
    return whole_vectors(min(longest / grid.spacing + 2, nodes))


def _fewest_nodes(dynamics: Dynamics) -> int:
    shocks = 0 if dynamics.shocks is None else (1 - dynamics.now) / float(dynamics.shocks.gap)
    return max(math.ceil(shocks / _SHOCKS_A_NODE), _FEWEST_NODES)


def _repair_size(dynamics: Dynamics) -> float:
    """The lowest of a first guess's thresholds."""
    return 0.8 * size_to_repair(dynamics, min(float(dynamics.interval), 1))
