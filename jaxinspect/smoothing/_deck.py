"""Paths and their readings, dealt into hands; and the lives that some of the hands make."""

import itertools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxinspect.model import Device, Numbers, is_steady
from jaxinspect.simulation import (
    LARGE,
    NONE,
    TRAITS,
    Draws,
    Dynamics,
    Population,
    Thresholds,
    once,
    rules,
    substream,
    uniform,
)
from jaxinspect.smoothing._cycles import Births, Judged, cycles_of
from jaxinspect.smoothing._grid import Grid
from jaxinspect.smoothing._paths import Paths, draw_paths
from jaxinspect.smoothing._renewal import Curves, Fates, lives_of
from jaxinspect.smoothing._scores import readings_of, scoring_of, size_edges

# Candidates for each path: where a path is only a few draws, and where it is a whole walk.
_CANDIDATES, _WALKING_CANDIDATES = 16, 2
# The most values that one array of candidates may hold.
_MOST_VALUES = 2**23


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


class Scale(NamedTuple):
    """A device's scores matter up to `top`, and need the finest classes up to `fine`."""

    top: Numbers
    fine: Numbers


class Deck(NamedTuple):
    """Its hands are in sets: for later cycles, for the first, and for one that starts now.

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
    dynamics: Dynamics,
    grid: Grid,
    scales: tuple[Scale, ...],
    shape: Shape,
    words: Array,
    rarest: Numbers,
) -> Deck:
    count, nodes = shape.hands * shape.lanes, jnp.arange(shape.nodes + 1)
    steady = is_steady(dynamics)
    room = _MOST_VALUES // (count * dynamics.slots * (len(TRAITS) if steady else shape.nodes))
    candidates = count * min(max(room, _WALKING_CANDIDATES), _CANDIDATES if steady else 4)
    later, from_now = nodes * grid.spacing, grid.at(nodes) - grid.now

    def drawn(population: Population | None, ages: Array, number: Any, many: int) -> Paths:
        return draw_paths(dynamics, population, ages, substream(words, number), count, many, rarest)

    if (state := dynamics.initial_state) is None:
        sets = [drawn(dynamics.repaired, later, 0, candidates)]
        sets += [] if shape.alike else [drawn(dynamics.initial, later, 1, candidates)]
    else:
        both = jax.lax.map(
            lambda each: drawn(dynamics.repaired, each[0], each[1], candidates),
            (jnp.stack([later, from_now]), jnp.array([0, 2])),
        )
        sets = [jax.tree.map(lambda leaf, i=i: leaf[i], both) for i in range(2)]
        many = len(state.weight) * max(candidates // len(state.weight), 1)
        sets.insert(1, drawn(None, from_now, 1, many))
    # Each hand takes one path at random from each run of neighbours in the ranking.
    turns = once(uniform(Draws.of(substream(words, 3), shape.lanes, 1).first)) * shape.hands
    hands = (
        jnp.arange(shape.hands)[:, None] * _stride(shape.hands) + turns.astype(int)
    ) % shape.hands
    order = (hands + shape.hands * jnp.arange(shape.lanes)).ravel()
    paths = jax.tree.map(lambda *each: jnp.concatenate([x[..., order] for x in each], -1), *sets)

    def in_hands(leaf: Array) -> Array:
        return leaf.reshape(*leaf.shape[:-1], -1, shape.lanes)

    weight, *rest = map(in_hands, (*paths[:4], paths.sizes.sum(1)))
    edges = tuple(
        None if device.output == "found" else size_edges(*scale, shape.classes)
        for device, scale in zip(devices_of(dynamics), scales, strict=True)
    )
    readings = tuple(
        in_hands(readings_of(dynamics, device, paths, each, substream(words, 4 + place))).swapaxes(
            1, 2
        )
        for place, (device, each) in enumerate(zip(devices_of(dynamics), edges, strict=True))
    )
    return Deck(Fates(weight / weight.sum(-1, keepdims=True), *rest), readings, edges, scales)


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

    Those rise from 0. A renewal between two of them is shared between the two.
    """
    state, count = dynamics.initial_state, len(firsts)
    hands = jnp.concatenate([firsts + shape.hands * (state is not None or not shape.alike), laters])
    first = jnp.arange(len(hands)) < count
    zero = jnp.zeros(len(hands), deck.fates.weight.dtype)
    node = jnp.concatenate([0 * firsts, starts])
    births = Births(hands, node, zero, zero, jnp.full(len(hands), NONE), zero)
    if state is not None:
        small, large = rules.scores_of(
            state, 0.0 if thresholds.memory is None else thresholds.memory
        )
        births = Births(
            hand=hands + 2 * shape.hands * (~first & (node == 0)),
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
    return lives_of(dynamics, grid, births, count, cycles, fates, periods, thresholds)
