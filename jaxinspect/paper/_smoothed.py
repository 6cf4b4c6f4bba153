"""The smoothed cost f̂ of (7) to (10), and the estimator that differentiates it.

Given ω, a life's future depends only on its *origin* (which draw its defects came from) and its
*anchor* (the shock that last restarted its calendar). So the sum (9) over decision sequences is a
recursion that carries the probability of each pair through every time that may hold an inspection.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_batching import sequential_vmap

from jaxinspect.gradients import GradientSettings
from jaxinspect.model import Model, can_shift
from jaxinspect.paper._decisions import below_each, decisions_of
from jaxinspect.paper._scenario import (
    Scenario,
    draw_scenarios,
    intervals_before,
    shock_padding,
    unless_overflowed,
    visit_padding,
    visits_of,
)
from jaxinspect.paper._tail import dot, nodes_for
from jaxinspect.simulation import (
    LARGE,
    NONE,
    SMALL,
    Dynamics,
    Thresholds,
    any_in_batch,
    grown,
    rules,
    slots_of,
    thresholds_at,
)
from jaxinspect.support import InputError

# Events and origins are taken this many at a time, and blocks of padding are skipped.
_BLOCK = 8
# The most events × origins × defect slots, with padding, that one scenario may need.
MOST_TERMS = 4_000_000


class _Events(NamedTuple):
    """V_τ in order of time, then padding at the horizon."""

    held: Array
    time: Array
    until: Array  # the next event's time
    shock: Array
    device: Array
    anchor: Array  # whose calendar a regular inspection is on; a shock's own number
    shocks: Array  # so far, this one included
    origin: Array  # of the defects after a repair here


@dataclass(frozen=True)
class Smoothed:
    """∇f̂ on fresh scenarios: the paper's (31)."""

    shocks: int
    visits: int
    shifting: bool
    nodes: int
    lanes: int = 8

    @classmethod
    def of(cls, model: Model) -> "Smoothed":
        shocks, visits = shock_padding(model), visit_padding(model)
        check_size(shocks, visits, slots_of(model), can_shift(model))
        return cls(shocks, visits, can_shift(model), nodes_for(model))

    def __call__(
        self,
        dynamics: Dynamics,
        thresholds: Thresholds,
        words: Array,
        lanes: int,
        settings: GradientSettings,
    ) -> Array:
        # One at a time, each scenario skips all of its own padding and stays in the cache.
        @sequential_vmap
        def block(
            dynamics: Dynamics, thresholds: Thresholds, words: Array, settings: GradientSettings
        ) -> Array:
            def cost(values: Array, scenario: Scenario) -> Array:
                moved = thresholds._replace(values=values)
                return expected_cost(dynamics, moved, scenario, self.shifting, self.nodes, settings)

            scenarios = draw_scenarios(dynamics, words, lanes, self.shocks, self.visits)
            return jax.lax.map(partial(jax.grad(cost), thresholds.values), scenarios)

        return jnp.moveaxis(block(dynamics, thresholds, words, settings), 0, -1)


def check_size(shocks: int, visits: int, slots: int, shifting: bool) -> None:
    """Refuse a sum that would take many seconds, or gigabytes, for a single scenario."""
    anchors = shocks + 1 if shifting else 1
    terms = (shocks + anchors * visits) * (1 + shocks + visits) * (slots + anchors // 64)
    if terms > MOST_TERMS:
        raise InputError(
            f"this model is too large for the exact sum of the smoothed cost: with room for "
            f"{shocks:,} shocks, {visits:,} regular inspections and {slots} defects, a scenario "
            f"has {terms:,} terms, but the limit is {MOST_TERMS:,}. Use method='branch', which "
            "has no such limit, or a shorter horizon."
        )


def expected_cost(
    dynamics: Dynamics,
    thresholds: Thresholds,
    scenario: Scenario,
    shifting: bool,
    nodes: int,
    settings: GradientSettings,
) -> Array:
    """The avoidable cost of one scenario, averaged over all signals, in the kernels' units."""
    dynamics, thresholds = jax.tree.map(jnp.asarray, (dynamics, thresholds))
    anchors = len(scenario.shock_times) + 1 if shifting else 1
    events = _events(dynamics, scenario, anchors)
    sizes = _sizes(dynamics, scenario)
    limits = jnp.stack(thresholds_at(dynamics, thresholds, events.time), axis=1)[..., None]
    below = jax.lax.map(
        lambda block: _block_below(dynamics, sizes, nodes, settings, *block),
        _blocks((events, limits)),
    )
    totals = sizes.sum(axis=1)

    @jax.checkpoint
    def run(state: tuple, block: tuple) -> tuple[tuple, None]:
        def through() -> tuple:
            inputs = (*block, totals[block[0].shocks])
            return jax.lax.scan(partial(_pass, dynamics), state, inputs)[0]

        return _skipping(block[0].held[0], through, lambda: state), None

    mass = jnp.zeros((anchors, sizes.shape[-1]), sizes.dtype).at[0, 0].set(1)
    first = (
        dynamics.hazard_cost[2] * totals[0, 0] * rules.discounted_span(dynamics, 0, events.time[0])
    )
    (mass, cost), _ = jax.lax.scan(run, (mass, first), (*_blocks((events, limits)), below))
    cost += mass.sum() * _ending_cost(dynamics, jnp.ones_like(cost))
    lacks_anchors = dynamics.shift & (dynamics.after_shock != NONE) & (not shifting)
    scenario = scenario._replace(overflowed=scenario.overflowed | lacks_anchors)
    return unless_overflowed(dynamics, scenario, cost)


def _events(dynamics: Dynamics, scenario: Scenario, anchors: int) -> _Events:
    shock_times, visits = scenario.shock_times, visits_of(scenario)
    starts = jnp.append(0, shock_times)[:anchors, None]
    number = jnp.arange(1, visits + 1)
    anchor = jnp.arange(anchors)[:, None]
    due = rules.regular_time(dynamics, starts, number.astype(starts.dtype))
    due = jnp.where((anchor == 0) | (dynamics.shift & (dynamics.after_shock != NONE)), due, 2)

    def listed(regular: Any, shock: Any, padding: Any) -> Array:
        # Regular inspections come first, so that they win a tie as they do in the simulator.
        parts = [jnp.broadcast_to(regular, due.shape), jnp.broadcast_to(shock, shock_times.shape)]
        values = jnp.concatenate([part.ravel() for part in parts])
        return jnp.pad(values, (0, -len(values) % _BLOCK), constant_values=padding)

    time = listed(due, jnp.where(shock_times < 1, shock_times, 2), 2)
    order = jnp.argsort(time, stable=True)
    held, time = time[order] <= 1, jnp.minimum(time[order], 1)
    shock = held & listed(False, True, False)[order]
    intervals = listed(
        intervals_before(dynamics, starts) + number, intervals_before(dynamics, shock_times), 0
    )
    shocks = jnp.cumsum(shock)
    return _Events(
        held=held,
        time=time,
        until=jnp.append(time[1:], 1),
        shock=shock,
        device=jnp.where(shock, dynamics.after_shock, jnp.where(held, dynamics.regular, NONE)),
        anchor=jnp.where(shock, shocks, listed(anchor, 0, 0)[order]),
        shocks=shocks,
        origin=jnp.minimum(shocks + intervals[order], len(scenario.repaired)),
    )


def _sizes(dynamics: Dynamics, scenario: Scenario) -> Array:
    """Sizes after each number of shocks, for each origin: (shocks + 1, slots, origins)."""
    fresh = jnp.vstack([scenario.initial, scenario.repaired]).T
    fresh = jnp.pad(fresh, ((0, 0), (0, -fresh.shape[1] % _BLOCK)))
    times = scenario.shock_times
    first_unborn = jnp.arange(1, len(times) + 1) + intervals_before(dynamics, times)

    def shock(sizes: Array, hit: tuple[Array, Array]) -> tuple[Array, Array]:
        growth, unborn = hit
        born = jnp.arange(sizes.shape[1]) < unborn
        sizes = grown(sizes, jnp.where(born, growth[:, None], 0))
        return sizes, sizes

    _, later = jax.lax.scan(shock, fresh, (scenario.growth, first_unborn))
    return jnp.concatenate([fresh[None], later])


def _block_below(
    dynamics: Dynamics,
    sizes: Array,
    nodes: int,
    settings: GradientSettings,
    events: _Events,
    limits: Array,
) -> Array:
    """P(S ≤ limit) at a block of events: (events, rules, origins)."""
    slots, origins = sizes.shape[1:]
    reach = jnp.where(events.device == NONE, 0, events.origin).max()

    def some(block: tuple[Array, Array]) -> Array:
        first, sizes = block
        return _skipping(
            first < reach,
            lambda: below_each(dynamics, sizes, limits.swapaxes(0, 1), nodes, settings),
            lambda: jnp.ones((3, _BLOCK, _BLOCK), sizes.dtype),
        )

    def every() -> Array:
        blocks = sizes[events.shocks].reshape(_BLOCK, slots, -1, _BLOCK).transpose(2, 1, 0, 3)
        below = jax.lax.map(some, (jnp.arange(0, origins, _BLOCK), blocks))
        return below.transpose(2, 1, 0, 3).reshape(_BLOCK, 3, origins)

    return _skipping(reach > 0, every, lambda: jnp.ones((_BLOCK, 3, origins), sizes.dtype))


def _pass(dynamics: Dynamics, state: tuple, inputs: tuple) -> tuple[tuple, None]:
    """Carry ``mass[anchor, origin]``, the probability of running in that state, over one event."""
    (mass, cost), (event, limits, below, total_size) = state, inputs
    chance = decisions_of(below, limits)
    small = event.device == SMALL
    large = jnp.where(small, chance.escalation, event.device == LARGE)
    no_large = jnp.where(small, chance.no_escalation, event.device == NONE)
    at_anchor = jnp.arange(len(mass))[:, None] == event.anchor
    at_origin = jnp.arange(mass.shape[1]) == event.origin

    inspected = jnp.where(event.shock | at_anchor, mass, 0)
    by_origin = dot(jnp.ones(len(mass), mass.dtype), inspected)
    repaired = dot(inspected, large * chance.repair)
    kept = large * chance.no_action
    after_large = jnp.where(
        dynamics.shift & event.shock,
        at_anchor * (by_origin * kept + at_origin * repaired.sum()),
        inspected * kept + at_origin * repaired[:, None],
    )
    mass = jnp.where(event.shock | at_anchor, mass * no_large, mass) + after_large

    paid = dot(by_origin, small * dynamics.small_price + large * dynamics.large_price)
    paid += dynamics.repair_price * repaired.sum()
    cost += paid * rules.discount(dynamics, event.time)
    cost += dot(by_origin, large * chance.stop) * _ending_cost(dynamics, event.time)
    span = rules.discounted_span(dynamics, event.time, event.until)
    return (mass, cost + dynamics.hazard_cost[2] * span * dot(mass, total_size).sum()), None


def _ending_cost(dynamics: Dynamics, time: Array) -> Array:
    """The part of the avoidable cost that depends only on when the life ends."""
    return rules.background_failure_cost(dynamics, time) + rules.lost_profit(dynamics, time)


def _blocks(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf.reshape(-1, _BLOCK, *leaf.shape[1:]), tree)


def _skipping(needed: Array, work: Callable[[], Any], idle: Callable[[], Any]) -> Any:
    """`work()`, or `idle()` if no member of a batch needs it. Under vmap a plain cond runs both."""
    return jax.lax.cond(any_in_batch(needed), work, idle)
