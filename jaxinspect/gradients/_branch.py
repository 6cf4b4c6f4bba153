"""The branch estimator: run a life, then run it again with one of its choices made otherwise.

The gradient is the sum, over decisions and actions a, of ∂P(a)·(Q(a) − Q(taken)), where Q is the
cost to go. ∂P(a) is made of densities of the score at the thresholds. A wait adds the difference
that a slightly longer or shorter one makes. One term of the sum is drawn in proportion to its
size, and its Q is simulated on the life's own random numbers.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxinspect import simulation
from jaxinspect.gradients._density import density_of
from jaxinspect.gradients._estimator import GradientSettings
from jaxinspect.model import LEAST_WAIT, TINY
from jaxinspect.simulation import (
    CONTINUE,
    ESCALATE,
    REPAIR,
    STOP,
    Draws,
    Dynamics,
    Finding,
    Life,
    Thresholds,
    knot_shares,
    once,
    rules,
    select,
)

# A changed wait moves the cost by a jump, with a chance that goes as the change, so its weight
# goes as the root. This factor gives waits and decisions near a threshold about equal shares.
_WAIT_WEIGHT = 0.25


class Slopes(NamedTuple):
    """Derivatives by a policy's thresholds, memory and waits; None for what it lacks."""

    values: Any
    memory: Any = None
    waits: Any = None


class _Fork(NamedTuple):
    """Another `action` or a `stretch`ed wait before some step, and the term's factors."""

    step: Any
    action: Any
    time: Any
    by_stop: Any = 0.0
    by_repair: Any = 0.0
    by_escalate: Any = 0.0
    by_memory: Any = 0.0
    by_wait: Any = 0.0
    stretch: Any = 0.0
    age: Any = 0.0
    score: Any = 0.0


_Offer = tuple[Array, _Fork]
# The two highest densities at which a life has gone on, since it was last renewed.
_Passes = tuple[Array, Array]


@dataclass(frozen=True)
class Branch:
    lanes: int = 128

    def __call__(
        self,
        dynamics: Dynamics,
        thresholds: Thresholds,
        words: Array,
        lanes: int,
        settings: GradientSettings,
    ) -> Array:
        return branch(dynamics, thresholds, words, lanes, settings)[0].values


def branch(
    dynamics: Dynamics, thresholds: Thresholds, words: Array, lanes: int, settings: GradientSettings
) -> tuple[Slopes, Life]:
    """Gradient samples with lives on the last axis, and the finished lives behind them."""
    draws = Draws.of(words, lanes, dynamics.slots)
    born = simulation.start(dynamics, thresholds, draws, lanes)

    def watch(carry: tuple[Life, Array, _Fork, Array, Array, _Passes]) -> tuple:
        life, count, kept, own, seen, passes = carry
        offers = (
            [] if thresholds.wait is None else _waits(dynamics, thresholds, life, count, settings)
        )
        life, finding = simulation.step(dynamics, thresholds, draws, life)
        actions, passes = _actions(dynamics, thresholds, life, finding, count + 1, passes, settings)
        offers += actions
        # Reservoir sampling: each offer replaces the kept one with its share of all weight so far.
        offers = [(once(weight), fork) for weight, fork in offers]
        point = once(draws.pick(count) * (seen + sum(weight for weight, _ in offers)) - seen)
        for weight, fork in offers:
            kept, own = select((point >= 0) & (weight > 0), (fork, weight), (kept, own))
            point, seen = point - weight, seen + weight
        return life, count + 1, kept, own, seen, passes

    def replay(carry: tuple[Life, Array]) -> tuple[Life, Array]:
        life, count = carry
        here = count == fork.step
        life = life._replace(
            action=jnp.where(here, fork.action, life.action),
            stretch=jnp.where(here, fork.stretch, life.stretch),
        )
        return simulation.step(dynamics, thresholds, draws, life)[0], count + 1

    zero, first = born.exposure, jnp.int32(0)
    idle = _Fork(born.renewals, born.renewals + STOP, *[zero] * (len(_Fork._fields) - 2))
    life, _, fork, own, seen, _ = jax.lax.while_loop(
        lambda carry: simulation.any_running(carry[0]),
        watch,
        (born, first, idle, zero, zero, (zero, zero)),
    )
    # A life that stopped may have a fork that does not.
    other, _ = jax.lax.while_loop(
        lambda carry: simulation.any_in_batch((carry[0].action != STOP) | (carry[1] <= fork.step)),
        replay,
        (born, first),
    )
    change = _cost_change(dynamics, other, life, settings)
    return _slopes(dynamics, thresholds, fork, change * seen / jnp.maximum(own, TINY)), life


def _cost_change(dynamics: Dynamics, other: Life, taken: Life, settings: GradientSettings) -> Array:
    """What each life would cost more under the other choice."""
    baseline: Any = 0
    if dynamics.tilt is not None:
        # Weights have a mean of 1 under either action, so the other lives' mean cost may come off.
        outcome = simulation.outcome_of(dynamics, taken)
        costs = outcome.weight * outcome.cost
        baseline = (costs.sum() - costs) / max(len(costs) - 1, 1)

    def charged(life: Life) -> Array:
        outcome = simulation.outcome_of(dynamics, life)
        cost = outcome.cost - baseline + settings.risk_price * outcome.failure_probability
        if settings.period_prices is not None:
            by_period = simulation.first_failures(dynamics, life)[1:]
            cost += (settings.period_prices[:, None] * by_period).sum(0)
        return outcome.weight * cost

    return charged(other) - charged(taken)


def _slopes(dynamics: Dynamics, thresholds: Thresholds, fork: _Fork, change: Array) -> Slopes:
    factors = [fork.by_stop, fork.by_repair, fork.by_escalate]
    if dynamics.turnarounds is not None:
        stopped = rules.on_turnaround(dynamics, fork.time)
        factors[1:] = fork.by_repair * stopped, fork.by_escalate, fork.by_repair * ~stopped
    by_rule = change * jnp.stack(factors[: len(thresholds.values)])
    slopes = Slopes(by_rule[:, None] * knot_shares(thresholds, fork.time))
    if thresholds.memory is not None:
        slopes = slopes._replace(memory=change * fork.by_memory)
    if thresholds.wait is not None:
        rows, columns = map(jnp.stack, thresholds.wait.shares(fork.age, fork.score))
        slopes = slopes._replace(waits=rows[:, None] * columns * (change * fork.by_wait))
    return slopes


def _actions(
    dynamics: Dynamics,
    thresholds: Thresholds,
    life: Life,
    finding: Finding,
    step: Array,
    passes: _Passes,
    settings: GradientSettings,
) -> tuple[list[_Offer], _Passes]:
    """The actions that a life has just not taken."""
    (stop, repair, escalate), large = finding.thresholds, finding.large
    lower = jnp.where(large, repair, escalate)
    # Stop wins, so a repair threshold at or above it decides nothing.
    in_order = ~large | (repair < stop)
    sizes = dynamics.as_seen(life.flaws.sizes, life.flaws.present, life.flaws.excess)
    density, sampled = density_of(dynamics, thresholds, sizes, finding, settings)
    at_stop = once(jnp.where(large, density(stop), 0))
    at_lower = once(jnp.where(finding.inspected & in_order, density(lower), 0))
    echo = jnp.where(large, life.echoes.large, life.echoes.small)
    # A defect that hardly grows scores near a threshold again and again, yet crosses it once. A
    # central difference counts a life's first two passes within its width, and no more.
    passing = large & (life.action == CONTINUE) & sampled & (dynamics.large.output != "found")
    near, spent = jnp.where(passing, jnp.where(in_order, at_lower, at_stop), 0), passes[1] * passing
    at_lower = jnp.maximum(at_lower - spent, 0)
    at_stop = jnp.maximum(at_stop - spent, 0)
    passes = jnp.maximum(passes[0], near), jnp.clip(near, passes[1], passes[0])
    passes = select(simulation.renewing(life), (jnp.zeros_like(near),) * 2, passes)

    def offer(action: Any, by_stop: Any, by_lower: Any) -> _Offer:
        # Densities count per relative change of a threshold, so that high ones get their share.
        weight = abs(by_stop) * (1 + abs(stop)) + abs(by_lower) * (1 + abs(lower))
        by_repair = jnp.where(large, by_lower, 0)
        by_memory = -(by_stop + by_lower) * echo
        fork = _Fork(step, action, life.time, by_stop, by_repair, by_lower - by_repair, by_memory)
        return jnp.where(life.action == action, 0, weight), fork

    return [
        offer(STOP, -at_stop, jnp.zeros_like(at_stop)),
        offer(jnp.where(large, REPAIR, ESCALATE), jnp.where(in_order, at_stop, 0), -at_lower),
        offer(CONTINUE, jnp.where(in_order, 0, at_stop), at_lower),
    ], passes


def _waits(
    dynamics: Dynamics, thresholds: Thresholds, life: Life, step: Array, settings: GradientSettings
) -> list[_Offer]:
    """A longer and a shorter wait than the one that a life is about to plan."""
    table, renewing = thresholds.wait, simulation.renewing(life)
    plans = renewing | (life.plans & (life.action == CONTINUE))
    age, score, echo = (
        jnp.where(renewing, 0, each)
        for each in (
            life.time - life.born,
            *(s.regular(dynamics) for s in (life.scores, life.echoes)),
        )
    )
    wait, by_memory = map(once, jax.jvp(lambda at: table.at(age, at), (score,), (echo,)))
    reach = jnp.maximum(settings.stretch * jnp.maximum(wait, LEAST_WAIT), settings.least_stretch)
    due = partial(rules.waited_time, dynamics, life.time, until=table.until, dates=thresholds.dates)
    usual = due(wait)

    def offer(stretch: Array) -> _Offer:
        differs = due(wait + stretch) != usual
        factor = 1 / (2 * stretch)
        fork = _Fork(step, life.action, life.time, by_memory=by_memory * factor, by_wait=factor)
        weight = jnp.where(
            plans & differs, _WAIT_WEIGHT * jnp.sqrt(jnp.maximum(wait / reach, 1)), 0
        )
        return weight, fork._replace(stretch=stretch, age=age, score=score)

    return [offer(reach), offer(-reach)]
