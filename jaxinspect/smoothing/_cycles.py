"""The recursion: along each path, the chances of being inspected, repaired and retired.

Given a path, readings are independent. So the chance of each pair (score, next date) can be carried
from node to node, which sums over every sequence of readings as the paper's (9) does.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinspect.model import CEILING, Numbers
from jaxinspect.simulation import (
    LARGE,
    NONE,
    TIME_ROUNDING,
    Dynamics,
    Thresholds,
    by_schedule,
    once,
    rules,
    thresholds_at,
)
from jaxinspect.smoothing._grid import Grid
from jaxinspect.smoothing._recursion import Memory, forgetful, product, remembering
from jaxinspect.smoothing._scores import Classes, Scoring, shares

# At a softness of 1, a threshold on a size is spread over this share of itself, one on finds over
# so many finds, and a date over so many steps.
_SIZE_BLUR, _COUNT_BLUR, _DATE_BLUR = 0.6, 1.5, 2.0

# Groups are taken a few at a time, if one array of them all would hold more values than this.
_MOST_AT_ONCE = 2**21


class Judged(NamedTuple):
    """A device's chances of each reading, (nodes, hands, classes, paths), and how they score."""

    readings: Array
    scoring: Scoring
    counts: Any


class Cycles(NamedTuple):
    """Chances by (node since birth, group, path), as if no failure ended a cycle.

    `serving` is that of having been neither repaired nor retired, just after the node.
    """

    regular: Array
    escalations: Array
    repairs: Array
    stops: Array
    serving: Array


class Births(NamedTuple):
    """For each group of paths: its `hand`, the node that it starts from, and its state there.

    Where a finding is `pending`, `score` is still to be acted on: it is the regular device's, and
    `large_score` that of a large inspection which it called.
    """

    hand: Array
    node: Array
    age: Array
    score: Array
    pending: Array
    large_score: Array


def cycles_of(
    dynamics: Dynamics,
    thresholds: Thresholds,
    grid: Grid,
    births: Births,
    regular: Judged,
    large: Judged | None,
    reach: int,
    softness: Numbers,
) -> Cycles:
    """`large` is the device that the regular one may call. No wait is over `reach` nodes."""
    nodes, _, classes, lanes = regular.readings.shape
    size = nodes * max(classes, len(regular.scoring.classes.centres)) * max(reach, lanes)
    groups, most = len(births.node), max(_MOST_AT_ONCE // size, 1)

    def some(births: Births) -> Cycles:
        return _cycles(dynamics, thresholds, grid, births, regular, large, reach, softness)

    if groups <= most:
        return some(births)
    parts = -(-groups // most)
    chosen = (np.arange(parts * -(-groups // parts)) % groups).reshape(parts, -1)
    found = jax.lax.map(jax.checkpoint(some), jax.tree.map(lambda leaf: leaf[chosen], births))
    return Cycles(*(each.swapaxes(0, 1).reshape(nodes, -1, lanes)[:, :groups] for each in found))


def _cycles(
    dynamics: Dynamics,
    thresholds: Thresholds,
    grid: Grid,
    births: Births,
    regular: Judged,
    large: Judged | None,
    reach: int,
    softness: Numbers,
) -> Cycles:
    """Birth counts as an inspection whose score is known. Only a history's calls for anything."""
    nodes, (classes, carried, update) = len(regular.readings), regular.scoring
    since = np.arange(nodes)[:, None, None]
    index, pending = births.node[:, None] + since, births.pending[:, None]
    unread = (since == 0) & (pending == NONE)
    stop, repair, escalate = (
        jnp.where(unread, 1e15, jnp.clip(each, -1e15, 1e15))
        for each in thresholds_at(dynamics, thresholds, jnp.minimum(grid.at(index), 1))
    )

    def scores_of(judged: Judged, known: Numbers, score: Array) -> Classes:
        centres, widths = judged.scoring.classes
        return Classes(jnp.where(known, score[:, None], centres), jnp.where(known, 0, widths))

    def above(judged: Judged, scores: Classes, limit: Array) -> Array:
        unit = jnp.maximum(abs(limit), judged.scoring.classes.centres[2:].min(initial=CEILING))
        blur = _COUNT_BLUR if judged.counts else _SIZE_BLUR * jax.lax.stop_gradient(unit)
        return once(rules.chance_above(scores.centres, limit, scores.widths, softness * blur))

    def actions(judged: Judged, scores: Classes) -> tuple[Array, Array, Array]:
        """The chances of going on, of a repair and of a stop."""
        stops, repairs = above(judged, scores, stop), above(judged, scores, repair)
        acts = jnp.where(repairs > stops, repairs, stops)
        return 1 - acts, acts - stops, stops

    scores = scores_of(regular, since == 0, births.score)
    readings = regular.readings[:, births.hand]
    if large is None:
        going, *taken = actions(regular, scores)
    else:
        known = (since == 0) & (pending == LARGE)
        escalates = jnp.where(known, 1, above(regular, scores, escalate))
        called = actions(large, scores_of(large, known, births.large_score))
        spared, *taken = (_over(large.readings[:, births.hand], each) for each in called)
        going, calling = jnp.ones_like(escalates), _over(readings, escalates)
        readings *= 1 - escalates[..., None] * (1 - spared[:, :, None])

    if thresholds.wait is None and carried is None:
        # Neither the dates nor the decisions depend on earlier readings, so a product serves.
        held = grid.on_the_calendar_by(dynamics, thresholds, index - 1, index) * (since > 0)
        serving = _running_product(jnp.where(held + (since == 0) > 0, _over(readings, going), 1))
        looks = held * jnp.concatenate([serving[:1], serving[:-1]]) + (since == 0)
    else:
        age = births.age[:, None] + grid.at(index) - grid.at(index[0])
        booked = _booked_by(dynamics, thresholds, grid, index, age, scores, softness)
        by, never = booked(np.arange(reach + 1)), (1 - booked(np.array([reach]))[..., 0]) * going
        if carried is None or update is None:
            looks = forgetful(by, once(readings * going[..., None]))
            never = looks * _over(readings, never)
        else:
            born = shares(births.score, classes.centres)[..., None] * jnp.ones(readings.shape[-1])
            kept = None if regular.counts else shares(classes.centres, carried).T
            memory = Memory(kept, update.reshape(-1, len(classes.centres)).T)
            readings, looks = remembering(born, by, going, readings, memory)
            never = _over(readings, never)
    if large is None:
        # With memory, the chances of the scores already hold that of the inspection.
        calls = looks if carried is None else 1
        (repairs, stops), escalations = (calls * _over(readings, each) for each in taken), 0 * looks
    else:
        calls = looks * calling
        (repairs, stops), escalations = (calls * each for each in taken), calls * ~known
    if thresholds.wait is not None or carried is not None:
        # A sum of what is still to come, since 1 less what has gone would round a rare miss away.
        serving = _to_come(repairs + stops) + never.sum(0)
    return Cycles(looks * (since > 0), escalations, repairs, stops, serving)


def _running_product(values: Array) -> Array:
    """Along the first axis. As a scan, it and its derivative are quick to compile."""
    return jax.lax.scan(
        lambda so_far, each: (so_far * each,) * 2, jnp.ones_like(values[0]), values
    )[1]


def _to_come(values: Array) -> Array:
    later = jnp.triu(jnp.ones((len(values),) * 2, values.dtype), 1)
    return product(later, values.reshape(len(values), -1)).reshape(values.shape)


def _booked_by(
    dynamics: Dynamics,
    thresholds: Thresholds,
    grid: Grid,
    index: Array,
    age: Array,
    scores: Classes,
    softness: Numbers,
) -> Callable[[np.ndarray], Array]:
    """The chance that the next inspection falls within so many nodes, on a new last axis."""
    table, here = thresholds.wait, index[..., None]

    def wait_at(side: float) -> Array:
        rows, columns = table.shares(age, scores.centres + side * scores.widths)
        by_score: Any = sum(row * each for row, each in zip(rows, table.values, strict=True))
        wait: Any = sum(by_score[..., j, None] * each for j, each in enumerate(columns))
        return once(wait)[..., None]

    if table is not None:
        low, high = wait_at(-0.5), wait_at(0.5)
        # How waits scatter within a class matters too little to be worth its slope.
        wait, spread = once((low + high) / 2), once(jax.lax.stop_gradient(abs(high - low)))
        gap = grid.spacing if dynamics.step is None else dynamics.step
        if (dates := thresholds.dates) is not None:
            gap = (1 - grid.now) / jnp.sum((dates > grid.now + TIME_ROUNDING) & (dates <= 1))
        scattered = (scores.widths.max(-1)[..., None, None] > 0) & (jnp.ptp(table.values) > 0)

    def by(nodes: np.ndarray) -> Array:
        chance = by_schedule(
            thresholds,
            lambda: grid.on_the_calendar_by(dynamics, thresholds, here, here + nodes),
            lambda: rules.waited_by(
                *(dynamics, thresholds.dates, grid.at(here), wait, spread),
                *(softness * _DATE_BLUR * gap, table.until, grid.at(here + nodes)),
                *(grid.spacing, scattered),
            ),
        )
        return jnp.broadcast_to(chance * (nodes > 0), (*scores.centres.shape, len(nodes)))

    return by


def _over(chances: Array, values: Array) -> Array:
    """The mean over classes."""
    return once((chances * values[..., None]).sum(-2))
