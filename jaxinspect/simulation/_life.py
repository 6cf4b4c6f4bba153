"""A batch of lives, event by event. Lives are on the last axis."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_batching import custom_vmap

from jaxinspect.simulation import _rules as rules
from jaxinspect.simulation._dynamics import CEILING, LARGE, NONE, Dynamics
from jaxinspect.simulation._random import Draws
from jaxinspect.simulation._rules import CONTINUE, ESCALATE, REPAIR, STOP
from jaxinspect.simulation._thresholds import Thresholds, thresholds_at


class Life(NamedTuple):
    """A life just after a decision. `action` is still to be carried out, so it can be replaced."""

    action: Array
    sizes: Array
    time: Array
    next_shock: Array
    shocks: Array
    visits: Array  # regular inspections since the last shock
    anchor: Array  # when the calendar last started
    number: Array  # of the calendar's next inspection
    exposure: Array  # ∫ΣC dt
    discounted_exposure: Array
    inspection_cost: Array
    repair_cost: Array
    large_inspections: Array
    small_inspections: Array
    repairs: Array


class Finding(NamedTuple):
    """What an event's inspection saw. Where `inspected` is false the rest means nothing."""

    inspected: Array
    large: Array
    spread: Array
    smallest: Array
    parts: Array
    reading: Array
    thresholds: tuple[Array, Array, Array]


class Outcome(NamedTuple):
    """What a finished life came to. `cost` is the avoidable cost: the sum of the next four."""

    cost: Any
    failure_cost: Any
    lost_profit: Any
    inspection_cost: Any
    repair_cost: Any
    failure_probability: Any
    life: Any
    large_inspections: Any
    small_inspections: Any
    repairs: Any


@custom_vmap
def total(values: Array) -> Array:
    """The sum over defect slots. XLA on CPU vectorises around a product, but not around a sum."""
    ones = jnp.ones(values.shape[:-1], values.dtype)
    return jnp.einsum("...s,...sl->...l", ones, values, precision="highest")


@total.def_vmap
def _total_in_each_batch(size: int, batched: Any, values: Array) -> tuple[Array, bool]:
    # The default rule would transpose the values to share the ones.
    return total(values), True


def start(dynamics: Dynamics, draws: Draws, lanes: int) -> Life:
    none = jnp.zeros(lanes, jnp.int32)
    zero = jnp.zeros(lanes, dynamics.interval.dtype)
    return Life(*[zero] * len(Life._fields))._replace(
        action=none + CONTINUE,
        sizes=rules.new_defects(dynamics.initial, *draws.fresh(none)),
        next_shock=dynamics.shock_gap * draws.gap(none),
        shocks=none,
        visits=none,
        number=zero + 1,
        repairs=none,
    )


def step(
    dynamics: Dynamics, thresholds: Thresholds, draws: Draws, life: Life
) -> tuple[Life, Finding]:
    """Carry out the pending action, go to the next event, inspect and decide.

    An escalation is an event that takes no time. A life that has stopped stays as it is.
    """
    life, device = _advance(dynamics, draws, _repair(dynamics, draws, life))
    inspected, large = device != NONE, device == LARGE
    spread, smallest, price = (
        jnp.where(large, of_large, of_small)
        for of_large, of_small in zip(dynamics.large, dynamics.small, strict=True)
    )
    noise = draws.noise(life.shocks, life.visits, large)
    parts = rules.indicated(life.sizes, spread, smallest, noise)
    reading = total(parts)
    limits = thresholds_at(thresholds, life.time)
    restarts = dynamics.shift & large & (life.visits == 0)
    life = life._replace(
        action=jnp.where(inspected, rules.action_for(reading, large, *limits), life.action),
        anchor=jnp.where(restarts, life.time, life.anchor),
        number=jnp.where(restarts, 1, life.number),
        inspection_cost=life.inspection_cost
        + jnp.where(inspected, price * rules.discount(dynamics, life.time), 0),
        large_inspections=life.large_inspections + large,
        small_inspections=life.small_inspections + (inspected & ~large),
    )
    return life, Finding(inspected, large, spread, smallest, parts, reading, limits)


def any_running(life: Life) -> Array:
    # Steps leave stopped lives alone, so a batch may run on until its last life ends.
    return any_in_batch(life.action != STOP)


@custom_vmap
def any_in_batch(flags: Array) -> Array:
    """One answer for a whole vmapped batch, so that a loop or cond on it is not masked."""
    return jnp.any(flags)


@any_in_batch.def_vmap
def _any_across_batches(size: int, batched: Any, flags: Array) -> tuple[Array, bool]:
    return any_in_batch(flags), False


def finish(dynamics: Dynamics, thresholds: Thresholds, draws: Draws, life: Life) -> Outcome:
    """Run every life to its end, however many events that takes."""
    life = jax.lax.while_loop(
        any_running, lambda now: step(dynamics, thresholds, draws, now)[0], life
    )
    return outcome_of(dynamics, life)


def outcome_of(dynamics: Dynamics, life: Life) -> Outcome:
    failure = rules.background_failure_cost(dynamics, life.time)
    failure += jnp.minimum(dynamics.failure[2] * life.discounted_exposure, CEILING)
    lost_profit = rules.lost_profit(dynamics, life.time)
    return Outcome(
        cost=failure + lost_profit + life.inspection_cost + life.repair_cost,
        failure_cost=failure,
        lost_profit=lost_profit,
        inspection_cost=life.inspection_cost,
        repair_cost=life.repair_cost,
        failure_probability=rules.failure_probability(dynamics, life.time, life.exposure),
        life=life.time,
        large_inspections=life.large_inspections,
        small_inspections=life.small_inspections,
        repairs=life.repairs.astype(life.time.dtype),
    )


def _repair(dynamics: Dynamics, draws: Draws, life: Life) -> Life:
    repairing = life.action == REPAIR
    fresh = draws.fresh(life.repairs + 1)
    price = dynamics.repair_price * rules.discount(dynamics, life.time)
    return life._replace(
        sizes=jnp.where(repairing, rules.new_defects(dynamics.repaired, *fresh), life.sizes),
        repair_cost=life.repair_cost + jnp.where(repairing, price, 0),
        repairs=life.repairs + repairing,
    )


def _advance(dynamics: Dynamics, draws: Draws, life: Life) -> tuple[Life, Array]:
    """Move to the next shock, regular inspection or the horizon. Gives the device to use there."""
    escalating = life.action == ESCALATE
    moving = ~escalating & (life.action != STOP)
    due = rules.regular_time(dynamics, life.anchor, life.number)
    regular = moving & (due <= jnp.minimum(life.next_shock, 1))
    shocked = moving & ~regular & (life.next_shock < 1)
    time = jnp.where(moving, jnp.minimum(jnp.minimum(due, life.next_shock), 1), life.time)
    size = total(life.sizes)
    shocks = life.shocks + shocked
    device = jnp.where(regular, dynamics.regular, jnp.where(shocked, dynamics.after_shock, NONE))
    growth = jnp.where(shocked, dynamics.growth * draws.growth(shocks), 0)
    life = life._replace(
        action=jnp.where(regular | shocked, CONTINUE, STOP),
        sizes=rules.grown(life.sizes, growth),
        time=time,
        next_shock=life.next_shock + jnp.where(shocked, dynamics.shock_gap * draws.gap(shocks), 0),
        shocks=shocks,
        visits=jnp.where(shocked, 0, life.visits + regular),
        number=life.number + regular,
        exposure=life.exposure + size * (time - life.time),
        discounted_exposure=life.discounted_exposure
        + size * rules.discounted_span(dynamics, life.time, time),
    )
    return life, jnp.where(escalating, LARGE, device)
