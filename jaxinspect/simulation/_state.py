"""What a batch of lives holds between events, and what finished lives came to."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxinspect.model import CEILING, LAST_MOMENT
from jaxinspect.simulation import _rules as rules
from jaxinspect.simulation._dynamics import SMALL, Dynamics
from jaxinspect.simulation._flaws import Flaws
from jaxinspect.simulation._tilt import weight_of


class Scores(NamedTuple):
    small: Any
    large: Any

    def regular(self, dynamics: Dynamics) -> Array:
        return jnp.where(dynamics.regular == SMALL, self.small, self.large)


class Life(NamedTuple):
    """A life just after a decision. `action` is still to be carried out, so it can be replaced.

    What a model or a policy has no use for stays as it starts, and XLA drops it.
    """

    action: Array
    flaws: Flaws
    time: Array
    born: Array  # the last renewal
    renewals: Array
    spans: Array  # of growth since the last renewal
    next_shock: Array
    shocks: Array
    visits: Array  # regular inspections since the last shock or, with no shocks, the last renewal
    anchor: Array  # when the calendar last started
    number: Array  # of the calendar's next inspection, or its place among dates or steps
    due: Array  # the next inspection under a table of waits
    plans: Array  # whether that is still to be planned
    stretch: Array  # added to the next wait; only a gradient's fork has one
    scores: Scores
    echoes: Scores  # the scores' derivatives by the memory
    down: Array  # failed, and not yet renewed
    failed: Array  # at a critical size, ever
    failed_at: Array  # first, or -1 if that was before the start
    exposure: Array  # ∫ΣC dt
    exposure_by: Any  # the same up to each edge of the periods, if they and a hazard need it
    discounted_exposure: Array
    failure_cost: Array  # of failures at a critical size
    inspection_cost: Array
    repair_cost: Array
    large_inspections: Array
    small_inspections: Array
    repairs: Array
    importance: Any
    lasting: Any  # by key, the normal scores that outlast renewals
    gauged: Any  # for the half-life rule


class Finding(NamedTuple):
    """What happened at an event. Where `inspected` is false the fields after it mean nothing."""

    breaking: Any  # which defects failed the component, if the model has a critical size
    broke_at: Any  # and when
    inspected: Array
    large: Array
    device: Any  # each life's, if both devices are of one kind; else None
    parts: Array
    reading: Array
    score: Array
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
    failed: Any  # at a critical size
    weight: Any  # how much this life counts, where rare ones are sampled on purpose


def outcome_of(dynamics: Dynamics, life: Life) -> Outcome:
    failure, failed = life.failure_cost, life.failed.astype(life.time.dtype)
    risk = failed
    if dynamics.hazard is not None:
        failure += rules.background_failure_cost(dynamics, life.time)
        failure += jnp.minimum(dynamics.hazard_cost[2] * life.discounted_exposure, CEILING)
        risk = jnp.maximum(risk, rules.hazard_probability(dynamics, life.time, life.exposure))
    lost_profit = rules.lost_profit(dynamics, life.time)
    return Outcome(
        cost=failure + lost_profit + life.inspection_cost + life.repair_cost,
        failure_cost=failure,
        lost_profit=lost_profit,
        inspection_cost=life.inspection_cost,
        repair_cost=life.repair_cost,
        failure_probability=risk,
        life=life.time,
        large_inspections=life.large_inspections,
        small_inspections=life.small_inspections,
        repairs=life.repairs,
        failed=failed,
        weight=jnp.ones_like(failed) if life.importance is None else weight_of(life.importance),
    )


def risks_by_edge(dynamics: Dynamics, life: Life) -> Array:
    """A finished life's chance of a failure by each edge of the periods: (edges, lives).

    At the first edge it is that of a hidden one already there.
    """
    edges = dynamics.periods[:, None]
    risk = (life.failed_at <= period_ends(edges)).astype(edges.dtype)
    if dynamics.hazard is None:
        return risk
    by_hazard = rules.hazard_probability(dynamics, jnp.minimum(edges, life.time), life.exposure_by)
    return jnp.maximum(risk, by_hazard.at[0].set(0))


def period_ends(edges: Array) -> Array:
    """A period includes its end, and the first what happens at the very start."""
    return (edges + LAST_MOMENT).at[0].set(-0.5)


def first_failures(dynamics: Dynamics, life: Life) -> Array:
    return jnp.diff(risks_by_edge(dynamics, life), axis=0, prepend=0)
