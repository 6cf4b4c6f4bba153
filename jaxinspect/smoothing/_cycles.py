"""The recursion: along each path, the chances of being inspected, repaired and retired.

Given a path, readings are independent. So the chance of each pair (score, next date) can be carried
from node to node, which sums over every sequence of readings as the paper's (9) does.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxinspect.model import CEILING, Numbers
from jaxinspect.simulation import LARGE, NONE, Dynamics, Thresholds, once, rules, thresholds_at
from jaxinspect.smoothing._grid import Grid
from jaxinspect.smoothing._scores import Classes, Scoring, shares

# At a softness of 1, a threshold on a size is spread over this share of itself, one on finds over
# so many finds, and a date over so many steps.
_SIZE_BLUR, _COUNT_BLUR, _DATE_BLUR = 0.6, 1.5, 2.0

# Up to so many values, what each node needs is worked out for all nodes at once, which is quicker.
_MOST_PREPARED = 2**22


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
    nodes, (classes, carried, update) = len(regular.readings), regular.scoring
    times = grid.at(births.node + jnp.arange(nodes)[:, None])
    limits = jnp.stack(thresholds_at(thresholds, jnp.minimum(times, 1)), axis=1)[..., None]
    keeps_all = carried is None or regular.counts

    def above(judged: Judged, scores: Classes, limit: Array) -> Array:
        limit = jnp.clip(limit, -1e15, 1e15)
        unit = jnp.maximum(abs(limit), judged.scoring.classes.centres[2:].min(initial=CEILING))
        blur = _COUNT_BLUR if judged.counts else _SIZE_BLUR * jax.lax.stop_gradient(unit)
        return rules.chance_above(scores.centres, limit, scores.widths, softness * blur)

    def actions(judged: Judged, scores: Classes, limit: Array) -> Array:
        """The chances of going on, of a repair and of a stop: (groups, 3, classes)."""
        stop, acts = above(judged, scores, limit[0]), above(judged, scores, limit[:2].min(0))
        acts = jnp.maximum(acts, stop)
        return jnp.stack([1 - acts, acts - stop, stop], axis=1)

    def decide(chances: Array, acts: Array, called: Array | None) -> tuple[Array, Array]:
        """What goes on, by class; and the escalations, repairs and stops."""
        if called is None:
            taken = _product("gaj,gjl->agl", acts[:, 1:], chances)
            return chances * acts[:, 0, :, None], jnp.concatenate([0 * taken[:1], taken])
        escalates = acts[..., None]
        escalations = (chances * escalates).sum(1)
        going = chances * (1 - escalates + escalates * called[0][:, None])
        return going, escalations * called.at[0].set(1)

    def calling(node: Array, limit: Array) -> Array | None:
        if large is None:
            return None
        acts = actions(large, large.scoring.classes, limit)
        return _product("gaj,gjl->agl", acts, large.readings[node, births.hand])

    def acting(scores: Classes, limit: Array) -> Array:
        return (
            actions(regular, scores, limit) if large is None else above(regular, scores, limit[2])
        )

    def dates_from(node: Array, scores: Classes) -> Array:
        """The chance of each date ahead, and last of none: (groups, reach + 1, classes)."""
        now = grid.at(births.node + node)
        ahead = grid.at(births.node[:, None] + node + jnp.arange(1, reach + 1))
        age = births.age + now - times[0]
        by = _due_by(dynamics, thresholds, grid, now, age, scores, ahead, softness)
        return jnp.diff(once(by), axis=1, prepend=0, append=1)

    def book(going: Array, scores: Classes, dates: Array, alike: bool) -> tuple[Array, Array]:
        """The chances by (group, nodes ahead, carried score, path), and of no date at all."""
        if carried is None:
            booked = _product("gwj,gjl->gwl", dates, going)
            return booked[:, :-1, None], booked[:, -1]
        dates, never = dates[:, :-1], _product("gj,gjl->gl", dates[:, -1], going)
        if alike:
            return dates[..., None] * going[:, None], never
        kept = jnp.swapaxes(shares(scores.centres, carried), -1, -2)
        onward = dates[:, :, None] * jnp.expand_dims(kept, -3)
        return _product("gwkj,gjl->gwkl", onward, going), never

    def prepared(node: Array, limit: Array) -> tuple:
        """What a node holds whatever has gone before."""
        readings = regular.readings[node, births.hand]
        return readings, acting(classes, limit), calling(node, limit), dates_from(node, classes)

    def one_node(due: Array, now: tuple) -> tuple[Array, tuple]:
        readings, acts, called, dates = now if ahead_of_time else prepared(*now)
        chances = due[:, 0, :, None] * readings[:, None]
        chances = chances[:, 0] if update is None else _product("krj,gkrl->gjl", update, chances)
        going, taken = decide(chances, acts, called)
        booked, never = book(going, classes, dates, keeps_all)
        later = jnp.pad(due[:, 1:], [(0, 0), (0, 1), (0, 0), (0, 0)]) + booked
        return later, (due[:, 0].sum(1), taken, never)

    # At birth the score is known, and only a history's last finding can call for anything.
    zero, pending = jnp.zeros_like(births.score)[:, None], births.pending[:, None]
    known, lanes = Classes(births.score[:, None], zero), regular.readings.shape[-1]
    acts = acting(known, jnp.where(pending == NONE, CEILING, limits[0]))
    called = calling(jnp.int32(0), limits[0])
    if called is not None:
        assert large is not None
        seen = actions(large, Classes(births.large_score[:, None], zero), limits[0])
        acts = jnp.where(pending == LARGE, 1, acts)
        called = jnp.where(pending == LARGE, jnp.moveaxis(seen, 1, 0), called)
    going, first = decide(jnp.ones((len(zero), 1, lanes), zero.dtype), acts, called)
    first = first.at[0].multiply(pending != LARGE)
    due, first_never = book(going, known, dates_from(jnp.int32(0), known), False)
    steps = jnp.arange(1, nodes), limits[1:]
    ahead_of_time = nodes * len(zero) * len(classes.centres) * max(reach, lanes) <= _MOST_PREPARED
    if ahead_of_time:
        _, (looks, taken, never) = jax.lax.scan(one_node, due, jax.vmap(prepared)(*steps))
    else:
        _, (looks, taken, never) = jax.lax.scan(jax.checkpoint(one_node), due, steps)
    escalations, repairs, stops = jnp.moveaxis(jnp.concatenate([first[None], taken]), 1, 0)
    # A sum of what is still to come, since 1 less what has gone would round a rare miss away.
    to_come = jax.lax.cumsum((repairs + stops)[1:], axis=0, reverse=True)
    serving = jnp.concatenate([to_come, 0 * to_come[:1]]) + first_never + never.sum(0)
    return Cycles(jnp.concatenate([0 * looks[:1], looks]), escalations, repairs, stops, serving)


def _due_by(
    dynamics: Dynamics,
    thresholds: Thresholds,
    grid: Grid,
    now: Array,
    age: Array,
    scores: Classes,
    ahead: Array,
    softness: Numbers,
) -> Array:
    """The chance that the next inspection falls by each of the dates: (groups, dates, classes)."""
    now, ahead, table = now[:, None, None], ahead[..., None], thresholds.wait
    wide = jnp.broadcast_to(scores.centres, (len(now), scores.centres.shape[-1]))[:, None]
    if table is None:
        return rules.on_the_calendar_by(grid.step, now, ahead) + 0 * wide
    low, high = (
        table.at(age[:, None, None], wide + side * jnp.expand_dims(scores.widths, -2) / 2)
        for side in (-1, 1)
    )
    blur = softness * _DATE_BLUR * (grid.spacing if grid.step is None else grid.step)
    scattered = (scores.widths.max() > 0) & (table.values.max() > table.values.min())
    return rules.waited_by(
        dynamics,
        now,
        (low + high) / 2,
        abs(high - low),
        blur,
        table.until,
        ahead,
        grid.spacing,
        scattered,
    )


def _product(formula: str, *arrays: Array) -> Array:
    return jnp.einsum(formula, *arrays, precision="highest")
