"""Cycles joined into lives by the renewal equation, and what those lives come to."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxinspect.model import exceeds
from jaxinspect.simulation import (
    RENEW,
    STOP,
    TIME_ROUNDING,
    Dynamics,
    Thresholds,
    by_schedule,
    rules,
)
from jaxinspect.smoothing._cycles import Births, Cycles
from jaxinspect.smoothing._grid import Grid
from jaxinspect.smoothing._scores import shares

# A failure's slope is taken over this share of a path's progress, on either side.
_FAILURE_BLUR = 0.015
_PERIODS_AT_ONCE = 256


class Fates(NamedTuple):
    """What becomes of each group's paths if nothing is done, as in `Paths`: (..., groups, paths).

    `weight` sums to 1 over the groups that share a birth, and `total` is the summed size.
    """

    weight: Array
    lifetime: Array
    down: Array
    progress: Array
    total: Array


class Curves(NamedTuple):
    """In the kernels' units. `cost` is the avoidable cost, and `risk` includes `already` failed.

    `first_failures` is by period, and the rest are by node.
    """

    cost: Array
    risk: Array
    already: Array
    first_failures: Array
    regular: Array
    escalations: Array
    repairs: Array


def lives_of(
    dynamics: Dynamics,
    grid: Grid,
    births: Births,
    firsts: int,
    cycles: Cycles,
    fates: Fates,
    edges: Array,
    thresholds: Thresholds,
) -> Curves:
    """The first so many groups are the first cycle. Each other one starts from a later renewal."""
    nodes, rule = len(cycles.serving), dynamics.failure
    action = None if rule is None else rule.action
    index = births.node + jnp.arange(nodes)[:, None]
    whole = grid.at(index)[..., None]
    times = jnp.minimum(whole, 1)
    starts, ends = times[:-1], times[1:]
    intact = _intact(fates, whole, times)
    fails = intact[:-1] - intact[1:]
    moment = jnp.clip(times[0] + jnp.minimum(fates.lifetime, 2), starts, ends)
    there = intact if action is not None else 1.0
    regular, escalations, repairs, stops = (each * there for each in cycles[:4])
    serving = cycles.serving[:-1]
    failures = serving * fails
    until = (
        ends if action is None else intact[1:] * ends + fails * moment + (1 - intact[:-1]) * starts
    )

    prices = (
        (dynamics.large_price, 0)
        if dynamics.small is None
        else (dynamics.small_price, dynamics.large_price)
    )
    paid = prices[0] * regular + prices[1] * escalations + dynamics.repair_price * repairs
    cost = (paid * rules.discount(dynamics, times) + stops * _ending(dynamics, times)).sum(0)
    if rule is not None:
        each = rule.price * rules.discount(dynamics, moment)
        if action is None:
            each += rule.downtime * rules.discounted_span(dynamics, moment, ends)
            idle = (1 - intact[:-1]) * rules.discounted_span(dynamics, starts, ends)
            cost += rule.downtime * (serving * idle).sum(0)
        cost += (failures * (each + (action == STOP) * _ending(dynamics, moment))).sum(0)
    unharmed, by_hazard = jnp.ones_like(times), jnp.zeros_like(starts)
    if dynamics.hazard is not None:
        size = jnp.minimum(fates.total[:-1] + fates.total[1:], 1e15) / 2
        exposure = (serving * size * rules.discounted_span(dynamics, starts, until)).sum(0)
        cost += dynamics.hazard_cost[2] * exposure
        rises = rules.hazard_between(dynamics, starts, ends, size * (ends - starts))
        unharmed = jnp.exp(-jnp.concatenate([0 * rises[:1], jnp.cumsum(rises, 0)]))
        by_hazard = serving * intact[1:] * unharmed[:-1] * -jnp.expm1(-rises)

    def mean(values: Array) -> Array:
        return (values * fates.weight).sum(-1)

    renewals, late = mean(repairs), None
    if action == RENEW:
        passed = (moment - starts) / jnp.maximum(whole[1:] - whole[:-1], TIME_ROUNDING)
        late = jnp.pad(mean(failures * passed), [(1, 0), (0, 0)])
        renewals += late + jnp.pad(mean(failures * (1 - passed)), [(0, 1), (0, 0)])
    knots = jnp.append(
        births.node[firsts:],
        jax.lax.stop_gradient(jnp.minimum((1 - grid.origin) / grid.spacing, nodes - 1)),
    ).astype(times.dtype)
    onto = shares(index.astype(times.dtype), knots)[..., :-1]
    begun, sound = jax.vmap(partial(_begun, onto, firsts))(
        jnp.stack([renewals, mean(cycles.repairs * intact * unharmed)])
    )
    first = failures * unharmed[:-1]
    already = mean(fates.down)[:firsts].sum()
    regular = mean(regular)
    total = mean(cost) @ begun
    if late is not None:
        # A renewal that is put off to a node would have been in time for its inspection.
        due = by_schedule(
            thresholds,
            lambda: grid.on_the_calendar_by(dynamics.interval, index - 1, index),
            lambda: jnp.zeros_like(late),
        )
        regular += late * due
        total += prices[0] * (late * due * rules.discount(dynamics, times[..., 0])).sum(0) @ begun
    if dynamics.hazard is not None:
        total += rules.background_failure_cost(dynamics, jnp.ones((), times.dtype))

    def by_node(values: Array) -> Array:
        return jnp.zeros(nodes, times.dtype).at[index].add(values * begun, mode="drop")

    age, failing = jnp.clip(fates.lifetime, 1e-9, 2), first.sum(0)

    def in_period(span: Array) -> Array:
        # The first period takes what is due at once, and the last what rounding puts beyond it.
        ends_of = jnp.where(span == edges[jnp.array([0, -1])], jnp.array([-9, 9]), span)[
            :, None, None
        ]
        after = _sharp(age + times[0] - ends_of - TIME_ROUNDING, 2 * _FAILURE_BLUR * age)
        passed = jnp.clip(
            (ends_of - starts[..., 0]) / jnp.maximum(ends - starts, 1e-9)[..., 0], 0, 1
        )
        within = mean(failing * (after[0] - after[1])) + (
            (passed[1] - passed[0]) * mean(by_hazard)
        ).sum(0)
        return within @ sound

    by_period = jax.lax.map(
        in_period, jnp.stack([edges[:-1], edges[1:]], 1), batch_size=_PERIODS_AT_ONCE
    )
    risk = already + mean(first + by_hazard).sum(0) @ sound
    counts = map(by_node, (regular, mean(escalations), mean(repairs)))
    return Curves(total, risk, already, by_period, *counts)


def _intact(fates: Fates, whole: Array, times: Array) -> Array:
    """Whether each path has yet to fail, at each node or at the horizon if that is sooner."""
    # A node past the horizon stands for the horizon.
    shares = jnp.clip((1 - whole[:-1]) / jnp.maximum(whole[1:] - whole[:-1], TIME_ROUNDING), 0, 1)
    progress = jnp.minimum(fates.progress, 3)
    inside = whole <= 1
    last = (inside[:-1] & ~inside[1:]) * (progress[:-1] + shares * jnp.diff(progress, axis=0))
    progress = jnp.where(inside, progress, last.sum(0))
    smooth = exceeds(1 - progress, 2 * _FAILURE_BLUR).at[0].set(1)
    hard = (fates.lifetime > times - times[0] + TIME_ROUNDING).at[0].set(True)
    return (hard + (smooth - jax.lax.stop_gradient(smooth))) * ~fates.down


def _sharp(excess: Array, width: Array) -> Array:
    """1 above 0, and else 0, with the slope of a ramp."""
    smooth = exceeds(excess, jax.lax.stop_gradient(width))
    return (excess > 0) + (smooth - jax.lax.stop_gradient(smooth))


def _ending(dynamics: Dynamics, time: Array) -> Array:
    """What it costs to end a life early: the profit, less the hazard that is spared."""
    cost = rules.lost_profit(dynamics, time)
    if dynamics.hazard is None:
        return cost
    spent = partial(rules.background_failure_cost, dynamics)
    return cost + spent(time) - spent(jnp.ones((), time.dtype))


def _begun(onto: Array, firsts: int, renewals: Array) -> Array:
    """The expected number of cycles that start as each group does."""
    leads = jnp.einsum("ag,ags->gs", renewals, onto, precision="highest")

    def solved(arrivals: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        place, onward = row
        count = arrivals[place] / jnp.maximum(1 - onward[place], 1e-6)
        return arrivals + count * onward, count

    later = leads[firsts:]
    _, counts = jax.lax.scan(solved, leads[:firsts].sum(0), (jnp.arange(len(later)), later))
    return jnp.concatenate([jnp.ones(firsts, counts.dtype), counts])
