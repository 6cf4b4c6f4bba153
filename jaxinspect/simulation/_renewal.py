"""How lives start, and how a repair or a replacement renews them."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxinspect.model import Distribution, Exponential, Fixed
from jaxinspect.simulation import _rules as rules
from jaxinspect.simulation._arrays import once, select
from jaxinspect.simulation._dynamics import LARGE, NONE, Dynamics
from jaxinspect.simulation._failure import CONTINUE, RENEW, REPAIR
from jaxinspect.simulation._flaws import Flaws, new_flaws
from jaxinspect.simulation._random import Draws
from jaxinspect.simulation._state import Life, Scores
from jaxinspect.simulation._thresholds import Thresholds, thresholds_at
from jaxinspect.simulation._tilt import TRAITS, Proposal, proposal_for, untilted


def start(
    dynamics: Dynamics, thresholds: Thresholds, draws: Draws, lanes: int, learning: bool = False
) -> Life:
    """New lives. If they are `learning`, they gather the evidence to which a tilt is fitted."""
    # Zeros that vmap sees as batched spare it from tracing a loop again for each field it finds so.
    none = (jnp.broadcast_to(draws.first, lanes) & 0).astype(jnp.int32)
    zero = none.astype(dynamics.interval.dtype)
    life = Life._make([zero] * len(Life._fields))._replace(
        action=none + CONTINUE,
        time=zero + dynamics.now,
        renewals=none,
        spans=none,
        shocks=none,
        visits=none,
        number=zero + 1,
        plans=none == 0,
        scores=Scores(zero, zero),
        echoes=Scores(zero, zero),
        down=none > 0,
        failed=none > 0,
        importance=None if dynamics.tilt is None else untilted(dynamics.slots, zero, learning),
    )
    if dynamics.shocks is not None:
        life = life._replace(next_shock=life.time + dynamics.shocks.gap * draws.gap(none))
    if dynamics.initial_state is not None:
        return _resumed(dynamics, thresholds, draws, life)
    proposal = proposal_for(dynamics.tilt, life.importance, ~life.failed)
    flaws, importance = _drawn(dynamics, draws, none, life.time, proposal, first=True)
    return life._replace(flaws=flaws, importance=importance)


def renew(dynamics: Dynamics, draws: Draws, life: Life) -> Life:
    """Carry out a pending repair or replacement."""
    repairing, zero = life.action == REPAIR, jnp.zeros_like(life.time)
    price = dynamics.repair_price * rules.discount(dynamics, life.time)
    new = life._replace(
        born=life.time,
        renewals=life.renewals + 1,
        spans=jnp.zeros_like(life.spans),
        # Without shocks to align them, two policies' lives are most alike at the same age.
        visits=jnp.zeros_like(life.visits) if dynamics.shocks is None else life.visits,
        plans=zero == 0,
        scores=Scores(zero, zero),
        echoes=Scores(zero, zero),
        down=zero > 0,
        repair_cost=life.repair_cost + jnp.where(repairing, price, 0),
        repairs=life.repairs + repairing,
    )
    proposal = proposal_for(dynamics.tilt, life.importance, ~life.failed)
    flaws, importance = _drawn(dynamics, draws, new.renewals, life.time, proposal, first=False)
    return select(renewing(life), new._replace(flaws=flaws, importance=importance), life)


def renewing(life: Life) -> Array:
    return (life.action == REPAIR) | (life.action == RENEW)


def new_sizes(dynamics: Dynamics, draws: Draws, renewals: Array, first: bool) -> Array:
    """The sizes of the defects that lives draw after so many renewals."""
    zero = jnp.zeros(renewals.shape, dynamics.interval.dtype)
    return _drawn(dynamics, draws, renewals, zero, Proposal(), first)[0].sizes


def _drawn(
    dynamics: Dynamics, draws: Draws, renewals: Array, time: Array, proposal: Proposal, first: bool
) -> tuple[Flaws, Any]:
    population = dynamics.initial if first else dynamics.repaired
    uniform, exponentials = draws.fresh(renewals)
    present = proposal.count(population.present, uniform, first, lambda n: draws.lot(renewals, n))

    def draw(trait: str, quantity: Distribution) -> Array:
        if isinstance(quantity, Fixed):
            return jnp.broadcast_to(quantity.value, present.shape)
        if trait == "size" and isinstance(quantity, Exponential) and dynamics.failure is None:
            # No tilt will move it, so it need not pass through a normal score.
            return quantity.mean * exponentials
        score = draws.trait(renewals, TRAITS.index(trait))
        return once(quantity.at(proposal.trait(trait, score.astype(time.dtype))))

    return new_flaws(dynamics, population.size, present, time, draw), proposal.importance


def _resumed(dynamics: Dynamics, thresholds: Thresholds, draws: Draws, life: Life) -> Life:
    initial_state, zero = dynamics.initial_state, jnp.zeros_like(life.time)
    count = len(initial_state.weight)
    index = jnp.minimum(draws.lot(life.renewals, 2) * count, count - 1).astype(jnp.int32)
    flaws, down, weight = jax.tree.map(
        lambda leaf: jnp.asarray(leaf)[..., index],
        (initial_state.flaws, initial_state.down, initial_state.weight),
    )
    proposal = proposal_for(dynamics.tilt, life.importance, ~down)
    proposal.resume(flaws.present, weight, partial(draws.lot, life.renewals))

    scored = partial(rules.scores_of, initial_state)
    memory = zero if thresholds.memory is None else zero + thresholds.memory
    scores, echoes = (Scores(*each) for each in jax.jvp(scored, (memory,), (zero + 1,)))
    large = initial_state.pending == LARGE
    score = jnp.where(large, scores.large, scores.small)
    action = rules.action_for(score, large, *thresholds_at(thresholds, life.time))
    return life._replace(
        action=jnp.where(initial_state.pending == NONE, CONTINUE, action).astype(jnp.int32),
        flaws=flaws,
        born=zero + initial_state.born,
        anchor=zero + initial_state.anchor,
        number=zero + rules.next_number(dynamics, initial_state.anchor, initial_state.time),
        scores=scores,
        echoes=echoes,
        down=down,
        failed=down,
        importance=proposal.importance,
    )
