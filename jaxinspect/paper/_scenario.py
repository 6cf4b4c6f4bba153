"""ω: all the chance in a life except the signals (items 1 to 6 of the paper)."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxinspect import simulation
from jaxinspect.model import Exponential, Model, holding, planned_inspections
from jaxinspect.simulation import Draws, Dynamics, Population, Thresholds

# The default padding overflows in fewer than this share of scenarios.
OVERFLOW_CHANCE = 1e-10


class Scenario(NamedTuple):
    """One ω, or a batch of them on a leading axis. An empty defect slot holds 0.

    Attributes:
        initial: the defects' sizes at time 0, of shape (slots,). Items 1 and 2.
        repaired: the sizes after a repair, (shocks + visits, slots). Items 3 and 4. A repair
            after k shocks and c whole inspection intervals takes row k + c − 1. That number rises
            from each repair to the next, so no life uses a row twice.
        shock_times: rising, (shocks,). Those from the horizon on are padding. Item 5.
        growth: each defect's δ at each shock, (shocks, slots). Item 6.
        overflowed: whether more shocks fell before the horizon than `shock_times` holds.
    """

    initial: Array
    repaired: Array
    shock_times: Array
    growth: Array
    overflowed: Array


def rounded_up(count: int) -> int:
    """The next of 4, 6, 8, 12, 16, 24, ..., so that similar models share a compilation."""
    power = 1 << max(count - 1, 3).bit_length()
    return 3 * power // 4 if 4 < count <= 3 * power // 4 else power


def shock_padding(model: Model) -> int:
    """Room for the shocks of all but `OVERFLOW_CHANCE` of scenarios."""
    mean = model.shocks.rate * model.horizon
    count = math.ceil(mean)
    while mean > 0:
        # The Poisson tail beyond `count` is below a geometric series from its first term.
        first = math.exp((count + 1) * math.log(mean) - mean - math.lgamma(count + 2))
        if first / (1 - mean / (count + 2)) < OVERFLOW_CHANCE:
            break
        count += 1
    return rounded_up(count)


def visit_padding(model: Model) -> int:
    """Room for the regular inspections of one calendar."""
    return rounded_up(planned_inspections(model))


def draw_scenarios(
    dynamics: Dynamics, words: Array, lanes: int, shocks: int, visits: int
) -> Scenario:
    """Scenarios in the kernels' units, with lanes on the first axis."""
    draws = Draws.of(words, lanes, dynamics.slots)
    dtype = dynamics.interval.dtype

    def numbers(first: int, count: int) -> Array:
        return jnp.broadcast_to(first + jnp.arange(count, dtype=jnp.int32)[:, None], (count, lanes))

    def drawn(number: Array, first: bool = False) -> Array:
        return simulation.new_sizes(dynamics, draws, number, first)

    gaps = jax.vmap(draws.gap)(numbers(0, shocks + 1)).astype(dtype)
    times = dynamics.shocks.gap * jnp.cumsum(gaps, axis=0)
    scenario = Scenario(
        initial=drawn(numbers(0, 1)[0], first=True),
        repaired=jax.vmap(drawn)(numbers(1, shocks + visits)),
        shock_times=jnp.minimum(times[:-1], 2),
        growth=dynamics.shocks.growth * jax.vmap(draws.growth)(numbers(1, shocks)),
        overflowed=times[-1] < 1,
    )
    return jax.tree.map(lambda leaf: jnp.moveaxis(leaf, -1, 0), scenario)


def rescaled(scenario: Scenario, time: Any, size: Any) -> Scenario:
    """The scenario with its times and sizes multiplied."""
    return scenario._replace(
        initial=scenario.initial * size,
        repaired=scenario.repaired * size,
        shock_times=scenario.shock_times * time,
    )


def visits_of(scenario: Scenario) -> int:
    return scenario.repaired.shape[-2] - scenario.shock_times.shape[-1]


def intervals_before(dynamics: Dynamics, time: Array) -> Array:
    """How many whole inspection intervals have passed by a shock's time."""
    return jnp.minimum(jnp.floor(time / dynamics.interval), dynamics.planned).astype(jnp.int32)


def unless_overflowed(dynamics: Dynamics, scenario: Scenario, cost: Array) -> Array:
    """NaN where the padding is too short: as a factor, so that gradients are NaN too."""
    overflowed = scenario.overflowed | (dynamics.planned > visits_of(scenario))
    return cost * jnp.where(overflowed, jnp.nan, 1).astype(cost.dtype)


class _Replay(NamedTuple):
    """`Draws` that give a scenario's own values, to dynamics whose means are all 1."""

    scenario: Scenario
    signals: Draws
    origin: Array  # 0 for the initial defects, or 1 + the row that a repair would take now

    @property
    def first(self) -> Array:
        return self.signals.first

    def gap(self, shocks: Array) -> Array:
        return jnp.diff(self.scenario.shock_times, prepend=0, append=4)[shocks]

    def growth(self, shocks: Array) -> Array:
        return self.scenario.growth[shocks - 1].T

    def fresh(self, repairs: Array) -> tuple[Array, Array]:
        table = jnp.vstack([self.scenario.initial, self.scenario.repaired])
        return jnp.zeros(repairs.shape, table.dtype), table[self.origin].T

    def noise(self, shocks: Array, visits: Array, large: Array) -> Any:
        return self.signals.noise(shocks, visits, large)


def replayed_costs(
    dynamics: Dynamics, thresholds: Thresholds, scenario: Scenario, words: Array, lanes: int
) -> Array:
    """The avoidable costs of simulated lives that share one ω and differ in their signals."""
    slots, one = len(scenario.initial), jnp.ones_like(dynamics.interval)
    given = Population(jnp.ones(slots, one.dtype), holding(Exponential, mean=one))
    dynamics = dynamics._replace(
        initial=given, repaired=given, shocks=simulation.Shocking(one, one)
    )
    signals = Draws.of(words, lanes, slots)

    def replay(origin: Array) -> Any:
        return _Replay(scenario, signals, origin)

    def step(life: simulation.Life) -> simulation.Life:
        intervals = intervals_before(dynamics, life.anchor) + life.number.astype(jnp.int32) - 1
        return simulation.step(dynamics, thresholds, replay(life.shocks + intervals), life)[0]

    life = simulation.start(dynamics, thresholds, replay(jnp.zeros(lanes, jnp.int32)), lanes)
    life = jax.lax.while_loop(simulation.any_running, step, life)
    return unless_overflowed(dynamics, scenario, simulation.outcome_of(dynamics, life).cost)
