"""The single-run estimator (36): one life's cost times the score of its decisions.

    ξ = Υ · Σ ∇P(decision) / P(decision)

P is the exact probability given the sizes, and each decision is drawn from it. That is the law
that signals would give, and it keeps quadrature error out of the ratio.
"""

from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

from jaxinspect import simulation
from jaxinspect.gradients import GradientSettings
from jaxinspect.model import Model
from jaxinspect.paper._decisions import decisions_of
from jaxinspect.paper._tail import nodes_for, reading_below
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
    discounted_span,
    knot_shares,
)


@dataclass(frozen=True)
class SingleRun:
    """Without `baseline`, Υ is the life's plain cost, as printed.

    With it, each score is weighed by the cost still to come, less that of a twin: a life that
    meets the same shocks and decides by its own signals. Neither the past nor the twin depends on
    the decision, so the mean is unchanged.
    """

    nodes: int
    baseline: bool = True
    lanes: int = 64

    @classmethod
    def of(cls, model: Model, baseline: bool = True) -> "SingleRun":
        return cls(nodes_for(model), baseline)

    def __call__(
        self,
        dynamics: Dynamics,
        thresholds: Thresholds,
        words: Array,
        lanes: int,
        settings: GradientSettings,
    ) -> Array:
        draws = Draws.of(words, lanes, dynamics.slots)

        def step(carry: tuple) -> tuple:
            life, twin, score, settled, count = carry
            life, finding = simulation.step(dynamics, thresholds, draws, life)
            action, by_rule = _decide(
                life.flaws.sizes, finding, draws.pick(count), self.nodes, settings
            )
            life = life._replace(action=jnp.where(finding.inspected, action, life.action))
            by_knot = by_rule[:, None] * knot_shares(thresholds, life.time)
            if self.baseline:
                twin = _catch_up(dynamics, thresholds, draws, twin, life.time)
                settled += by_knot * (_spent(dynamics, life) - _spent(dynamics, twin))
            return life, twin, score + by_knot, settled, count + 1

        life = simulation.start(dynamics, thresholds, draws, lanes)
        zero = jnp.zeros((*thresholds.values.shape, lanes), life.time.dtype)
        life, twin, score, settled, _ = jax.lax.while_loop(
            lambda carry: simulation.any_running(carry[0]),
            step,
            (life, life, zero, zero, jnp.int32(0)),
        )
        cost = simulation.outcome_of(dynamics, life).cost
        if self.baseline:
            twin = simulation.finish(dynamics, thresholds, draws, twin)
            return (cost - simulation.outcome_of(dynamics, twin).cost) * score - settled
        return (cost - dynamics.profit * discounted_span(dynamics, 0, 1)) * score


def _decide(
    sizes: Array, finding: Finding, uniform: Array, nodes: int, settings: GradientSettings
) -> tuple[Array, Array]:
    """Draw an action, and give the derivative of its log probability by the three thresholds."""
    stop, repair, escalate = finding.thresholds
    limits = jnp.stack([stop, jnp.where(finding.large, repair, escalate)])
    spread = jnp.maximum(finding.device.spread, settings.least_spread)
    below_at = partial(
        reading_below,
        sizes,
        spread,
        finding.device.smallest,
        nodes=nodes,
        softness=settings.softness,
    )
    below, density = jax.jvp(below_at, (limits,), (jnp.ones_like(limits),))
    # The second limit serves as repair after a large inspection, and escalate after a small one.
    below, density = (jnp.concatenate([pair, pair[1:]]) for pair in (below, density))

    chance = decisions_of(below, finding.thresholds)
    after_large = jnp.where(
        uniform < chance.no_action, CONTINUE, jnp.where(uniform < below[0], REPAIR, STOP)
    )
    after_small = jnp.where(uniform < chance.no_escalation, CONTINUE, ESCALATE)
    action = jnp.where(finding.large, after_large, after_small)

    def log_chance(below: Array) -> Array:
        chance = decisions_of(below, finding.thresholds)
        idle = jnp.where(finding.large, chance.no_action, chance.no_escalation)
        taken = jnp.where(action == ESCALATE, chance.escalation, idle)
        taken = jnp.where(action == REPAIR, chance.repair, taken)
        return jnp.log(jnp.where(action == STOP, chance.stop, taken)).sum()

    return action, jnp.where(finding.inspected, jax.grad(log_chance)(below) * density, 0)


def _spent(dynamics: Dynamics, life: Life) -> Array:
    outcome = simulation.outcome_of(dynamics, life)
    return outcome.failure_cost + outcome.inspection_cost + outcome.repair_cost


def _catch_up(
    dynamics: Dynamics, thresholds: Thresholds, draws: Draws, twin: Life, time: Array
) -> Life:
    """Run each twin on to its first event from `time` on."""

    def behind(twin: Life) -> Array:
        return (twin.time < time) & (twin.action != STOP)

    def step(twin: Life) -> Life:
        moved = simulation.step(dynamics, thresholds, draws, twin)[0]
        return jax.tree.map(partial(jnp.where, behind(twin)), moved, twin)

    return jax.lax.while_loop(lambda twin: behind(twin).any(), step, twin)
