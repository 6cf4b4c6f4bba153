"""How lives start, and how a repair or a replacement renews them."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxinspect.model import CEILING, Distribution, Exponential, largest
from jaxinspect.simulation import _rules as rules
from jaxinspect.simulation._arrays import select
from jaxinspect.simulation._dynamics import LARGE, NONE, REPLICATES, Dynamics
from jaxinspect.simulation._failure import CONTINUE, RENEW, REPAIR
from jaxinspect.simulation._flaws import Flaws, drawing, new_flaws, one_of
from jaxinspect.simulation._random import Draws
from jaxinspect.simulation._state import Life, Scores
from jaxinspect.simulation._thresholds import Thresholds, thresholds_at
from jaxinspect.simulation._tilt import TRAITS, Proposal, proposal_for, untilted


class Given(NamedTuple):
    """What a system's draws settle for each life of a member.

    By key, the `lasting` score's mean and spread. With a past, the `replicate` of the posterior
    from which lives start; or the very `places` of their draws, and their `weights`.
    """

    lasting: dict[str, tuple[Any, Any]]
    places: Any = None
    weights: Any = None
    replicate: Any = None


def start(
    dynamics: Dynamics,
    thresholds: Thresholds,
    draws: Draws,
    lanes: int,
    learning: bool = False,
    given: Given | None = None,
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
        failed_at=zero + CEILING,
        exposure_by=None if dynamics.periods is None else zero + 0 * dynamics.periods[:, None],
        lasting=None,
        gauged=jax.tree.map(lambda leaf: leaf + zero, dynamics.half_life),
        importance=None if dynamics.tilt is None else untilted(dynamics.slots, zero, learning),
    )
    if dynamics.shocks is not None:
        life = life._replace(next_shock=life.time + dynamics.shocks.gap * draws.gap(none))
    if thresholds.dates is not None:
        life = life._replace(number=zero + rules.passed(thresholds.dates, dynamics.now))
    if (table := thresholds.table) is not None:
        life = life._replace(action=none + table.now, number=zero + table.first)
    if dynamics.initial_state is not None:
        return _resumed(dynamics, thresholds, draws, life, given)
    proposal = proposal_for(dynamics.tilt, life.importance, ~life.failed)
    if dynamics.lasting is not None:
        keys = enumerate(sorted(dynamics.lasting))
        scores = {key: draws.lasting(number).astype(zero.dtype) for number, key in keys}
        known = dict.fromkeys(scores, (0, 1)) | (given.lasting if given else {})
        own = proposal.lasting(scores, draws.lot(none, 3), {k: known[k][1] for k in scores})
        life = life._replace(lasting={k: known[k][0] + known[k][1] * own[k] for k in scores})
    flaws, importance = _drawn(dynamics, draws, none, life.time, proposal, life.lasting)
    return life._replace(flaws=flaws, importance=importance)


def renew(dynamics: Dynamics, draws: Draws, life: Life) -> Life:
    """Carry out a pending repair or replacement."""
    repairing, zero = life.action == REPAIR, jnp.zeros_like(life.time)
    worst = jnp.where(repairing & ~life.down, largest(life.flaws.sizes), jnp.inf)
    shares = rules.repair_shares(dynamics, [1 * (worst <= m.up_to) for m in dynamics.minors])
    price = rules.repair_price(dynamics, shares, life.time) * rules.discount(dynamics, life.time)
    kind = sum(place * each for place, each in enumerate(rules.renewal_shares(dynamics, shares)))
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
    if (old := life.gauged) is not None:
        fresh = {
            "at": life.time,
            "born": life.time + 0 * old.born,
            "wait": zero + dynamics.interval,
        }
        new = new._replace(gauged=old._replace(last=old.new, **fresh))
    proposal = proposal_for(dynamics.tilt, life.importance, ~life.failed)
    flaws, importance = _drawn(
        dynamics, draws, new.renewals, life.time, proposal, life.lasting, kind
    )
    return select(renewing(life), new._replace(flaws=flaws, importance=importance), life)


def renewing(life: Life) -> Array:
    return (life.action == REPAIR) | (life.action == RENEW)


def new_sizes(dynamics: Dynamics, draws: Draws, renewals: Array, first: bool) -> Array:
    """The sizes of the defects that lives draw after so many renewals."""
    zero = jnp.zeros(renewals.shape, dynamics.interval.dtype)
    return _drawn(dynamics, draws, renewals, zero, Proposal(), None, None if first else 0)[0].sizes


def _drawn(
    dynamics: Dynamics,
    draws: Draws,
    renewals: Array,
    time: Array,
    proposal: Proposal,
    lasting: Any,
    kind: Any = None,
) -> tuple[Flaws, Any]:
    """The defects of a later cycle of this `kind` or, with None, of the first."""
    populations = [dynamics.initial] if kind is None else dynamics.renewed
    uniform, exponentials = draws.fresh(renewals)
    chances = one_of(kind, [each.present[:, None] for each in populations])
    present = proposal.count(chances, uniform, kind is None, lambda n: draws.lot(renewals, n))

    def own_score(trait: str) -> Array:
        return proposal.trait(trait, draws.trait(renewals, TRAITS.index(trait)).astype(time.dtype))

    by_score = drawing(dynamics, populations, kind, own_score, lasting, present.shape)
    plain = dynamics.failure is None and lasting is None and not populations[1:]

    def draw(trait: str, quantity: Distribution) -> Array:
        if plain and trait == "size" and isinstance(quantity, Exponential):
            # No tilt will move it, so it need not pass through a normal score.
            return quantity.mean * exponentials
        return by_score(trait, quantity)

    return new_flaws(dynamics, populations[0].size, present, time, draw), proposal.importance


def _resumed(
    dynamics: Dynamics, thresholds: Thresholds, draws: Draws, life: Life, given: Given | None
) -> Life:
    initial_state, zero = dynamics.initial_state, jnp.zeros_like(life.time)
    # Each lane keeps to one replicate, so that a tally's lanes show the posterior's own error.
    given = given or Given({}, replicate=jnp.arange(len(zero)) % REPLICATES)
    index, count = given.places, len(initial_state.weight) // REPLICATES
    if index is None:
        turn = jnp.minimum(draws.lot(life.renewals, 2) * count, count - 1).astype(jnp.int32)
        index = turn * REPLICATES + given.replicate
    flaws, down, weight, lasting = jax.tree.map(
        lambda leaf: jnp.asarray(leaf)[..., index], initial_state.members
    )
    proposal = proposal_for(dynamics.tilt, life.importance, ~down)
    weight = weight if given.weights is None else given.weights
    proposal.resume(flaws.present, weight, partial(draws.lot, life.renewals))

    scored = partial(rules.scores_of, initial_state)
    memory = zero if thresholds.memory is None else zero + thresholds.memory
    scores, echoes = (Scores(*each) for each in jax.jvp(scored, (memory,), (zero + 1,)))
    large = initial_state.pending == LARGE
    score = jnp.where(large, scores.large, scores.small)
    action = rules.action_for(score, large, *thresholds_at(dynamics, thresholds, life.time))
    action = jnp.where(initial_state.pending == NONE, CONTINUE, action).astype(jnp.int32)
    if thresholds.table is not None:
        action = life.action
    elif thresholds.dates is None:
        number = rules.next_number(dynamics, initial_state.anchor, initial_state.time)
        life = life._replace(number=zero + number)
    return life._replace(
        action=action,
        flaws=flaws,
        born=zero + initial_state.born,
        anchor=zero + initial_state.anchor,
        scores=scores,
        echoes=echoes,
        down=down,
        failed=down,
        failed_at=jnp.where(down, -1, life.failed_at),
        lasting=lasting,
        importance=proposal.importance,
    )
