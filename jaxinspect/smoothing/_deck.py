"""Paths and their readings, dealt into hands; and the lives that some of the hands make."""

import itertools
import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxinspect.model import LAST_MOMENT, Device, Numbers, is_steady
from jaxinspect.simulation import (
    LARGE,
    NONE,
    TIME_ROUNDING,
    TRAITS,
    Draws,
    Dynamics,
    Thresholds,
    once,
    rules,
    substream,
    uniform,
)
from jaxinspect.smoothing._cycles import Births, Judged, cycles_of
from jaxinspect.smoothing._grid import Grid
from jaxinspect.smoothing._paths import Origin, Paths, draw_paths, lasting_harm
from jaxinspect.smoothing._renewal import Curves, Fates, lives_of
from jaxinspect.smoothing._scores import readings_of, scoring_of, size_edges
from jaxinspect.smoothing._worlds import as_drawn, factors_given, worlds_of

# Candidates for each path: where a path is only a few draws, and where it is a whole walk.
_CANDIDATES, _WALKING_CANDIDATES = 16, 2
# The most values that one array of candidates may hold.
_MOST_VALUES = 2**23
# The sets' streams follow the devices'.
_FIRST_SET = 2


class Shape(NamedTuple):
    """The sizes of the recursion's arrays, which a kernel is compiled for.

    A hand is an even sample of `lanes` paths. `classes` are of a size read, and `carried` is the
    number of scores that memory keeps. No wait may be longer than `reach` nodes.
    """

    nodes: int
    hands: int
    lanes: int
    classes: int
    carried: int
    reach: int
    # Whether the first cycle's defects are drawn as a later one's are.
    alike: bool
    # A later cycle's lanes are shared evenly among so many values of the draws that last.
    worlds: int = 1


class Scale(NamedTuple):
    """A device's scores matter up to `top`, and need the finest classes up to `fine`."""

    top: Numbers
    fine: Numbers


class Deck(NamedTuple):
    """Its hands are in sets: for each kind of later cycle, for those from now, and for the first.

    Sets that would be alike are left out. `edges` are those of the readings' classes.
    """

    fates: Fates
    readings: tuple[Array, ...]
    edges: tuple[Array | None, ...]
    scales: tuple[Scale, ...]


def devices_of(dynamics: Dynamics) -> tuple[Device, ...]:
    """The regular one first. Here a model has a small device only if that is the regular one."""
    return (dynamics.large,) if dynamics.small is None else (dynamics.small, dynamics.large)


def deal(
    dynamics: Dynamics, grid: Grid, shape: Shape, words: Array, rarest: Numbers
) -> tuple[Fates, Paths]:
    """The fates are in hands. The paths are in the same order, along one axis."""
    count, nodes = shape.hands * shape.lanes, jnp.arange(shape.nodes + 1)
    steady, state, kinds = is_steady(dynamics), dynamics.initial_state, dynamics.renewed
    room = _MOST_VALUES // (count * dynamics.slots * (len(TRAITS) if steady else shape.nodes))
    each = min(max(room, _WALKING_CANDIDATES), _CANDIDATES if steady else 4)
    later, from_now = nodes * grid.spacing, grid.at(nodes) - grid.now
    worlds = dynamics.lasting and worlds_of(dynamics, lasting_harm(dynamics), shape.worlds)

    def dealt(origin: Origin | None, ages: Array, number: Any, lanes: int) -> Paths:
        """By (..., hand, lane). Each hand takes one path from each run of neighbours."""
        own, many = substream(words, _FIRST_SET + number), each * shape.hands * lanes
        if origin is None:
            many = len(state.weight) * max(many // len(state.weight), 1)
        paths = draw_paths(dynamics, origin, ages, own, shape.hands * lanes, many, rarest)
        turns = once(uniform(Draws.of(substream(own, 2), lanes, 1).first)) * shape.hands
        hands = jnp.arange(shape.hands)[:, None] * _stride(shape.hands) + turns.astype(int)
        order = hands % shape.hands + shape.hands * jnp.arange(lanes)
        paths = jax.tree.map(lambda leaf: leaf[..., order], paths)
        return paths._replace(weight=paths.weight / paths.weight.sum(-1, keepdims=True))

    # One loop draws all the sets that it can, so that they are compiled once.
    beside = state is None and not shape.alike and not worlds
    populations = [*kinds, dynamics.initial] if beside else kinds

    def renewed(number: Array) -> Paths:
        place, world = jnp.divmod(number, shape.worlds)
        ages = jnp.where(place < len(populations), later, from_now)
        own = worlds and jax.tree.map(lambda leaf: leaf[world], worlds.each)
        origin = Origin(populations, place % len(populations), own)
        return dealt(origin, ages, 1 + number, shape.lanes // shape.worlds)

    def by_set(leaf: Array) -> Array:
        leaf = leaf.reshape(-1, shape.worlds, *leaf.shape[1:])
        return jnp.moveaxis(leaf, (0, 1), (-4, -2)).reshape(*leaf.shape[2:-2], -1)

    sets = len(populations) * (1 if state is None else 2)
    paths = jax.tree.map(by_set, jax.lax.map(renewed, jnp.arange(sets * shape.worlds)))
    if state is not None or worlds:
        origin = Origin([dynamics.initial], 0, as_drawn(dynamics)) if state is None else None
        first = dealt(origin, from_now, 0, shape.lanes)
        paths = jax.tree.map(
            lambda a, b: jnp.concatenate([a, b.reshape(*a.shape[:-1], -1)], -1), paths, first
        )

    fates = Fates(
        paths.weight,
        paths.lifetime,
        paths.down,
        paths.progress,
        total=None if dynamics.hazard is None else paths.sizes.sum(1),
        largest=paths.sizes.max(1) if dynamics.minors else None,
        world=worlds and worlds.places(paths.lasting),
        given=dynamics.common and factors_given(dynamics, worlds.axis, paths.lasting),
    )
    return jax.tree.map(partial(_in_hands, shape), fates), paths


def _in_hands(shape: Shape, leaf: Array) -> Array:
    return leaf.reshape(*leaf.shape[:-1], -1, shape.lanes)


def deck_of(
    dynamics: Dynamics,
    fates: Fates,
    paths: Paths,
    scales: tuple[Scale, ...],
    shape: Shape,
    words: Array,
) -> Deck:
    """With the chance of each class of reading, for these scales."""
    edges = tuple(
        None if device.output == "found" else size_edges(*scale, shape.classes)
        for device, scale in zip(devices_of(dynamics), scales, strict=True)
    )
    paths = paths._replace(sizes=dynamics.as_seen(paths.sizes, paths.present, paths.excess))
    chances = (
        readings_of(dynamics, device, paths, each, substream(words, place))
        for place, (device, each) in enumerate(zip(devices_of(dynamics), edges, strict=True))
    )
    return Deck(
        fates, tuple(_in_hands(shape, each).swapaxes(1, 2) for each in chances), edges, scales
    )


def _stride(hands: int) -> int:
    """Far from any simple fraction of their number, so that neighbouring hands are unlike."""
    return next(n for n in itertools.count(round(0.382 * hands)) if math.gcd(n, hands) == 1)


def curves_of(
    dynamics: Dynamics,
    thresholds: Thresholds,
    grid: Grid,
    deck: Deck,
    shape: Shape,
    firsts: Array,
    laters: Array,
    starts: Array,
    softness: Numbers,
    periods: Array,
) -> Curves:
    """Lives from the hands `firsts`, and from `laters`, one for each of the nodes `starts`.

    Those rise from 0. A renewal between two of them is shared between the two. A member's
    curves have a first axis of the values of its system's draws, if it shares any.
    """
    state, count, kinds = dynamics.initial_state, len(firsts), len(dynamics.renewed)
    own = 0 if shape.alike and state is None else deck.fates.weight.shape[0] - shape.hands
    laters = (laters + shape.hands * jnp.arange(kinds)[:, None]).ravel()
    hands, starts = jnp.concatenate([firsts + own, laters]), jnp.tile(starts, kinds)
    dynamics, thresholds = _on_the_nodes(dynamics, thresholds, grid)
    first = jnp.arange(len(hands)) < count
    zero = jnp.zeros(len(hands), deck.fates.weight.dtype)
    node = jnp.concatenate([0 * firsts, starts])
    births = Births(hands, node, zero, zero, jnp.full(len(hands), NONE), zero)
    if state is not None:
        small, large = rules.scores_of(
            state, 0.0 if thresholds.memory is None else thresholds.memory
        )
        births = Births(
            hand=hands + kinds * shape.hands * (~first & (node == 0)),
            node=node,
            age=first * (state.time - state.born),
            score=first * (large if dynamics.small is None else small),
            pending=jnp.where(
                first & ((dynamics.small is not None) | (state.pending == LARGE)),
                state.pending,
                NONE,
            ),
            large_score=first * large,
        )
    judged = [
        Judged(
            readings,
            scoring_of(edges, readings.shape[2], thresholds.memory, scale.top, shape.carried),
            edges is None,
        )
        for readings, edges, scale in zip(*deck[1:], strict=True)
    ]
    large_device = judged[1] if judged[1:] else None
    cycles = cycles_of(
        dynamics, thresholds, grid, births, judged[0], large_device, shape.reach, softness
    )
    fates = jax.tree.map(lambda leaf: leaf[..., births.hand, :], deck.fates)
    fates = fates._replace(weight=fates.weight / jnp.where(first, count, 1)[:, None])

    def lives(weight: Array) -> Curves:
        own = fates._replace(weight=weight)
        return lives_of(
            dynamics, grid, births, count, cycles, own, periods, thresholds, shape.worlds
        )

    if fates.given is None:
        return lives(fates.weight)
    return jax.vmap(lives)(fates.weight * jnp.where(first[:, None], fates.given, 1))


def _on_the_nodes(
    dynamics: Dynamics, thresholds: Thresholds, grid: Grid
) -> tuple[Dynamics, Thresholds]:
    """Each listed date at its nearest node after now, and with it a turnaround that falls on it."""
    if (dates := thresholds.dates) is None:
        return dynamics, thresholds

    def moved(times: Array) -> Array:
        # The last node before the horizon.
        last = jnp.ceil((1 - 3 * LAST_MOMENT - grid.origin) / grid.spacing) - 1
        near = grid.at(jnp.clip(jnp.round((times - grid.origin) / grid.spacing), 1, last))
        return jnp.where((times > grid.now + TIME_ROUNDING) & (times < 1), near, times)

    if (stops := dynamics.turnarounds) is not None:
        used = rules.around(dates, stops + LAST_MOMENT)[0] >= stops - LAST_MOMENT
        stops = jax.lax.cummax(jnp.where(used, moved(stops), stops))
    return dynamics._replace(turnarounds=stops), thresholds._replace(dates=moved(dates))
