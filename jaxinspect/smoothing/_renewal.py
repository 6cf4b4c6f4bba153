"""Cycles joined into lives by the renewal equation, and what those lives come to."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxinspect.model import Numbers, exceeds
from jaxinspect.simulation import (
    RENEW,
    STOP,
    TIME_ROUNDING,
    Dynamics,
    Thresholds,
    by_schedule,
    once,
    rules,
)
from jaxinspect.smoothing._cycles import Births, Cycles
from jaxinspect.smoothing._grid import Grid
from jaxinspect.smoothing._scores import shares
from jaxinspect.smoothing._worlds import interpolation

# A failure's slope is taken over this share of a path's progress, on either side.
FAILURE_BLUR = 0.015
_PERIODS_AT_ONCE = 256


class Fates(NamedTuple):
    """What becomes of each group's paths if nothing is done, as in `Paths`: (..., groups, paths).

    `weight` sums to 1 over the groups that share a birth or, for later cycles, in each world. Where
    they matter, it has the `total` and the `largest` size, and the path's place among the worlds.
    """

    weight: Array
    lifetime: Array
    down: Array
    progress: Array
    total: Array | None
    largest: Array | None
    world: Array | None
    # In a system, the factor on a first cycle's weight at each value of the system's draws.
    given: Array | None = None


class Curves(NamedTuple):
    """In the kernels' units. `cost` is the avoidable cost, and `risk` includes `already` failed.

    `first_failures` is by period, and the rest are by node: `down` is the chance of a hidden
    failure just after it, and `failures` that of a new one before the next. `mass` averages 1.
    """

    cost: Array
    risk: Array
    already: Array
    first_failures: Array
    regular: Array
    escalations: Array
    repairs: Array
    down: Array
    failures: Array
    mass: Array


def lives_of(
    dynamics: Dynamics,
    grid: Grid,
    births: Births,
    firsts: int,
    cycles: Cycles,
    fates: Fates,
    edges: Array,
    thresholds: Thresholds,
    worlds: int,
) -> Curves:
    """The first so many groups are the first cycle. The others start from later renewals.

    Those hold the same starts for each kind of cycle, one kind after another.
    """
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
    covers = [
        intact * (1 - sharp(fates.largest - minor.up_to, 2 * FAILURE_BLUR * minor.up_to))
        for minor in dynamics.minors
    ]
    done = rules.repair_shares(dynamics, covers)
    paid = prices[0] * regular + prices[1] * escalations
    paid += rules.repair_price(dynamics, done, times) * repairs
    cost = (paid * rules.discount(dynamics, times) + stops * _ending(dynamics, times)).sum(0)
    if rule is not None:
        each = rule.price * rules.discount(dynamics, moment)
        if action is None:
            each += rule.downtime * rules.discounted_span(dynamics, moment, ends)
            idle = (1 - intact[:-1]) * rules.discounted_span(dynamics, starts, ends)
            cost += rule.downtime * (serving * idle).sum(0)
        cost += (failures * (each + (action == STOP) * _ending(dynamics, moment))).sum(0)
    unharmed, by_hazard = jnp.ones_like(times), jnp.zeros_like(starts)
    if fates.total is not None:
        size = jnp.minimum(fates.total[:-1] + fates.total[1:], 1e15) / 2
        exposure = (serving * size * rules.discounted_span(dynamics, starts, until)).sum(0)
        cost += dynamics.hazard_cost[2] * exposure
        rises = rules.hazard_between(dynamics, starts, ends, size * (ends - starts))
        unharmed = jnp.exp(-jnp.concatenate([0 * rises[:1], jnp.cumsum(rises, 0)]))
        by_hazard = serving * intact[1:] * unharmed[:-1] * -jnp.expm1(-rises)

    kinds = rules.renewal_shares(dynamics, done)
    renewals, late = [repairs * each for each in kinds], None
    if action == RENEW:
        passed = (moment - starts) / jnp.maximum(whole[1:] - whole[:-1], TIME_ROUNDING)
        late = jnp.pad(failures * passed, [(1, 0), (0, 0), (0, 0)])
        renewals[0] += late + jnp.pad(failures * (1 - passed), [(0, 1), (0, 0), (0, 0)])
    knots = jnp.append(
        births.node[firsts:].reshape(len(kinds), -1)[0],
        jax.lax.stop_gradient(jnp.minimum((1 - grid.origin) / grid.spacing, nodes - 1)),
    ).astype(times.dtype)
    onto = shares(index.astype(times.dtype), knots)[..., :-1]
    unfailed = [cycles.repairs * intact * unharmed * each for each in kinds]
    begun, sound = _weights(fates, onto, firsts, worlds, [renewals, unfailed])
    first = failures * unharmed[:-1]
    already = (fates.down * fates.weight)[:firsts].sum()
    if late is not None:
        # A renewal that is put off to a node would have been in time for its inspection.
        due = by_schedule(
            thresholds,
            lambda: grid.on_the_calendar_by(dynamics, thresholds, index - 1, index),
            lambda: jnp.zeros(index.shape, times.dtype),
        )[..., None]
        regular += late * due
        cost += prices[0] * (late * due * rules.discount(dynamics, times)).sum(0)
    total = (cost * begun).sum()
    if dynamics.hazard is not None:
        total += rules.background_failure_cost(dynamics, jnp.ones((), times.dtype))

    def by_node(values: Array) -> Array:
        # For many values of a system's draws at once, a product is far quicker than a sum.
        sums = (
            (values * begun).sum(-1)
            if fates.given is None
            else jnp.einsum("agp,gp->ag", values, begun, precision="highest")
        )
        return jnp.zeros(nodes, times.dtype).at[index].add(sums, mode="drop")

    age, failing = jnp.clip(fates.lifetime, 1e-9, 2), first.sum(0) * sound
    chanced = (by_hazard * sound).sum(-1)

    def in_period(span: Array) -> Array:
        # The first period takes what is due at once, and the last what rounding puts beyond it.
        ends_of = jnp.where(span == edges[jnp.array([0, -1])], jnp.array([-9, 9]), span)[
            :, None, None
        ]
        after = sharp(age + times[0] - ends_of - TIME_ROUNDING, 2 * FAILURE_BLUR * age)
        within = (failing * (after[0] - after[1])).sum()
        if dynamics.hazard is None:
            return within
        passed = jnp.clip(
            (ends_of - starts[..., 0]) / jnp.maximum(ends - starts, 1e-9)[..., 0], 0, 1
        )
        return within + ((passed[1] - passed[0]) * chanced).sum()

    by_period = jax.lax.map(
        in_period, jnp.stack([edges[:-1], edges[1:]], 1), batch_size=_PERIODS_AT_ONCE
    )
    risk = already + failing.sum() + chanced.sum()
    spells = (jnp.pad(x, [(0, 1), (0, 0), (0, 0)]) for x in (serving * (1 - intact[:-1]), failures))
    counts = (by_node(each) for each in (regular, escalations, repairs, *spells))
    return Curves(total, risk, already, by_period, *counts, fates.weight[:firsts].sum())  # type: ignore[call-arg]


def _intact(fates: Fates, whole: Array, times: Array) -> Array:
    """Whether each path has yet to fail, at each node or at the horizon if that is sooner."""
    # A node past the horizon stands for the horizon.
    shares = jnp.clip((1 - whole[:-1]) / jnp.maximum(whole[1:] - whole[:-1], TIME_ROUNDING), 0, 1)
    progress = jnp.minimum(fates.progress, 3)
    inside = whole <= 1
    last = (inside[:-1] & ~inside[1:]) * (progress[:-1] + shares * jnp.diff(progress, axis=0))
    progress = jnp.where(inside, progress, last.sum(0))
    born = jnp.arange(len(times))[:, None, None] == 0
    smooth = jnp.where(born, 1, exceeds(1 - progress, 2 * FAILURE_BLUR))
    hard = (fates.lifetime > times - times[0] + TIME_ROUNDING) | born
    return (hard + (smooth - jax.lax.stop_gradient(smooth))) * ~fates.down


def sharp(excess: Array, width: Numbers) -> Array:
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


def _weights(fates: Fates, onto: Array, firsts: int, worlds: int, renewals: list) -> Array:
    """Each path's weight times the expected number of cycles like it, for each list of renewals.

    A list has, for each kind of cycle that follows, the chances by (node, group, path).
    """
    belongs = fates.weight[..., None]
    if fates.world is None:
        means = jnp.array([[(each * fates.weight).sum(-1) for each in one] for one in renewals])
        means = means[..., None]
    else:
        belongs *= interpolation(fates.world, worlds)
        # One at a time: XLA is slow to stack the chances themselves.
        mean = partial(jnp.einsum, "gpw,agp->agw", once(belongs), precision="highest")
        means = jnp.array([[mean(each) for each in one] for one in renewals])
    leads = jnp.einsum("ekagw,ags->ewgks", means, onto, precision="highest")
    begun = jax.vmap(jax.vmap(partial(_begun, firsts)))(leads)
    return (belongs * begun.swapaxes(1, 2)[:, :, None]).sum(-1)


def _begun(firsts: int, leads: Array) -> Array:
    """The expected number of cycles that start as each group does, in one world.

    `leads` is the chance that a group's cycle leads to one of each (kind, start).
    """
    kinds, starts = leads.shape[1:]
    later, places = leads[firsts:].reshape(kinds, starts, kinds, starts), jnp.arange(starts)

    def solved(arrivals: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        place, onward = row
        counts = _repeated(arrivals[:, place], onward[..., place])
        return arrivals + (counts[:, None, None] * onward).sum(0), counts

    _, counts = jax.lax.scan(solved, leads[:firsts].sum(0), (places, later.swapaxes(0, 1)))
    return jnp.concatenate([jnp.ones(firsts, counts.dtype), counts.T.ravel()])


def _repeated(arrivals: Array, again: Array) -> Array:
    """Solves x = arrivals + x·again, for cycles that lead back to their own start."""
    leaves = jnp.maximum(1 - again[0, 0], 1e-6)
    if len(arrivals) == 1:
        return arrivals / leaves
    through = again[0, 1:] / leaves
    rest = _repeated(arrivals[1:] + arrivals[0] * through, again[1:, 1:] + again[1:, :1] * through)
    return jnp.append((arrivals[0] + (rest * again[1:, 0]).sum()) / leaves, rest)
