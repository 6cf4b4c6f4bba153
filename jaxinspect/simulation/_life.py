"""A batch of lives, event by event. Lives are on the last axis."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxinspect.model import MAX_EVENTS, largest, least, total
from jaxinspect.simulation import _rules as rules
from jaxinspect.simulation._arrays import TIME_ROUNDING, any_in_batch, once, select
from jaxinspect.simulation._dynamics import LARGE, NONE, Dynamics
from jaxinspect.simulation._failure import CONTINUE, ESCALATE, RENEW, STOP
from jaxinspect.simulation._flaws import grown, resized
from jaxinspect.simulation._growth import advance
from jaxinspect.simulation._inspection import read
from jaxinspect.simulation._random import Draws
from jaxinspect.simulation._renewal import renew, start
from jaxinspect.simulation._state import Finding, Life, Outcome, Scores, outcome_of
from jaxinspect.simulation._thresholds import Thresholds, by_schedule, thresholds_at
from jaxinspect.simulation._tilt import Proposal, proposal_for

# A traced model escapes the check on endless renewal, so its lives end here, at a cost of NaN.
_MOST_RENEWALS = 10 * MAX_EVENTS


def step(
    dynamics: Dynamics, thresholds: Thresholds, draws: Draws, life: Life
) -> tuple[Life, Finding]:
    """Carry out the pending action, go to the next event, inspect and decide.

    An escalation is an event that takes no time. A life that has stopped stays as it is.
    """
    before = life
    if thresholds.table is not None and dynamics.failure and dynamics.failure.action == RENEW:
        after = thresholds.table.step_after_failure(life.time)
        life = life._replace(number=jnp.where(life.action == RENEW, after, life.number))
    life = _plan(dynamics, thresholds, renew(dynamics, draws, life))
    proposal = proposal_for(dynamics.tilt, life.importance, ~life.failed)
    life, device, broke = _advance(dynamics, thresholds, draws, proposal, life)
    proposal.end(life.failed)
    life, seen = _inspect(dynamics, thresholds, draws, proposal, life, device)
    life = life._replace(importance=proposal.importance)
    return jax.tree.map(_typed_like, life, before), Finding(*broke, *seen)


def any_running(life: Life) -> Array:
    # Steps leave stopped lives alone, so a batch may run on until its last life ends.
    return any_in_batch(life.action != STOP)


def finish(dynamics: Dynamics, thresholds: Thresholds, draws: Draws, life: Life) -> Life:
    """Run every life to its end, however many events that takes."""
    return jax.lax.while_loop(
        any_running, lambda now: step(dynamics, thresholds, draws, now)[0], life
    )


def lived(dynamics: Dynamics, thresholds: Thresholds, words: Array, lanes: int) -> Life:
    draws = Draws.of(words, lanes, dynamics.slots)
    return finish(dynamics, thresholds, draws, start(dynamics, thresholds, draws, lanes))


def simulate(dynamics: Dynamics, thresholds: Thresholds, words: Array, lanes: int) -> Outcome:
    return outcome_of(dynamics, lived(dynamics, thresholds, words, lanes))


def _typed_like(new: Array, old: Array) -> Array:
    return new if new.dtype == old.dtype and not new.weak_type else new.astype(old.dtype)


def _plan(dynamics: Dynamics, thresholds: Thresholds, life: Life) -> Life:
    table = thresholds.wait
    if table is None:
        return life
    # An escalation may yet bring a repair, so the plan waits for it.
    planning = life.plans & (life.action != ESCALATE)
    wait = table.at(life.time - life.born, life.scores.regular(dynamics)) + life.stretch
    wait = wait if life.gauged is None else life.gauged.wait
    due = once(rules.waited_time(dynamics, life.time, once(wait), table.until, thresholds.dates))
    return life._replace(
        due=jnp.where(planning, due, life.due),
        plans=life.plans & ~planning,
        stretch=jnp.where(planning, 0, life.stretch),
    )


def _calendar(dynamics: Dynamics, thresholds: Thresholds, life: Life) -> Array:
    if (table := thresholds.table) is not None:
        # A step that is overdue when a plan starts falls at once.
        return jnp.maximum(jnp.asarray(table.times)[life.number.astype(jnp.int32)], life.time)
    if thresholds.dates is None:
        return rules.regular_time(dynamics, life.anchor, life.number)
    return rules.listed_time(thresholds.dates, life.number.astype(jnp.int32))


def _advance(
    dynamics: Dynamics, thresholds: Thresholds, draws: Draws, proposal: Proposal, life: Life
) -> tuple[Life, Array, tuple[Any, Any]]:
    """Move to the next shock, inspection, failure or the horizon. Gives the device to use there."""
    before, rule, shocks = life, dynamics.failure, dynamics.shocks
    escalating = life.action == ESCALATE
    moving = ~escalating & (life.action != STOP)
    due = by_schedule(thresholds, lambda: _calendar(dynamics, thresholds, life), lambda: life.due)
    shock = rules.NOT_DUE if shocks is None else proposal.hastened(life.time, life.next_shock)
    regular = moving & (due <= jnp.minimum(shock, 1))
    shocked = moving & ~regular & (shock < 1)
    time = once(jnp.where(moving, jnp.minimum(jnp.minimum(due, shock), 1), life.time))
    life, reach = _grow(dynamics, draws, proposal, life, time)
    breaking: Any = None
    broke_at: Any = None
    if rule is not None:
        broke_at, intact = once(least(reach)), moving & ~life.down
        broke = intact & (broke_at <= time + TIME_ROUNDING)
        breaking, broke_at = reach <= broke_at, jnp.clip(broke_at, life.time, time)
        if rule.action is not None:
            time = jnp.where(broke, broke_at, time)
            regular, shocked = regular & ~broke, shocked & ~broke
    life = life._replace(
        action=jnp.where(regular | shocked, CONTINUE, STOP),
        time=time,
        visits=life.visits + regular,
        plans=life.plans | regular,
    )
    if (table := thresholds.table) is None:
        life, device = life._replace(number=life.number + regular), dynamics.regular
    else:
        device = jnp.asarray(table.devices)[life.number.astype(jnp.int32)]
    device = jnp.where(regular, device, NONE)
    if shocks is not None:
        life = _shock(dynamics, draws, proposal, life, shocked, time - before.time)
        device = jnp.where(shocked, dynamics.after_shock, device)
    if rule is not None:
        if shocks is not None:
            jolted = life.flaws.sizes >= life.flaws.critical
            breaking = jnp.where(broke, breaking, jolted)
            broke |= intact & shocked & largest(jolted)
        life, breaking = _fail(dynamics, life, before.time, broke, broke_at), breaking & broke
        if rule.action is not None:
            device = jnp.where(broke, NONE, device)
    if dynamics.hazard is not None:
        size = total(before.flaws.sizes)
        life = life._replace(
            exposure=life.exposure + size * (time - before.time),
            discounted_exposure=life.discounted_exposure
            + size * rules.discounted_span(dynamics, before.time, time),
        )
        if dynamics.periods is not None:
            served = jnp.clip(dynamics.periods[:, None], before.time, time) - before.time
            life = life._replace(exposure_by=life.exposure_by + size * served)
    return life, jnp.where(escalating, LARGE, device), (breaking, broke_at)


def _grow(
    dynamics: Dynamics, draws: Draws, proposal: Proposal, life: Life, time: Array
) -> tuple[Life, Any]:
    """Growth in time up to `time`, and when each defect reaches its critical size."""
    flaws = life.flaws
    reach: Any = rules.NOT_DUE
    if dynamics.growth is not None:
        words = draws.wear(life.renewals, life.spans)
        flaws, reach = advance(dynamics.growth, flaws, time, words, proposal)
    if dynamics.failure is not None:
        reach = jnp.where(life.flaws.sizes >= flaws.critical, life.time, reach)
        flaws = flaws._replace(sizes=jnp.minimum(flaws.sizes, flaws.critical))
    return life._replace(flaws=flaws, spans=life.spans + (time > life.time)), reach


def _shock(
    dynamics: Dynamics, draws: Draws, proposal: Proposal, life: Life, shocked: Array, span: Array
) -> Life:
    gap, mean_growth = dynamics.shocks
    shocks = life.shocks + shocked
    jump = proposal.scaled("growth", draws.growth(shocks), shocked.astype(span.dtype))
    sizes = grown(life.flaws.sizes, jnp.where(shocked, mean_growth * jump, 0))
    waiting = proposal.waited(life.next_shock, span, gap, shocked)
    return life._replace(
        flaws=resized(dynamics.growth, life.flaws, sizes, shocked, life.time),
        next_shock=jnp.where(shocked, life.time + gap * draws.gap(shocks), waiting),
        shocks=shocks,
        visits=jnp.where(shocked, 0, life.visits),
    )


def _fail(dynamics: Dynamics, life: Life, since: Array, broke: Array, broke_at: Array) -> Life:
    rule = dynamics.failure
    cost = jnp.where(broke, rule.price * rules.discount(dynamics, broke_at), 0)
    if rule.action is None:
        idle = rules.discounted_span(dynamics, jnp.where(life.down, since, broke_at), life.time)
        down = life.down | broke
        life, cost = life._replace(down=down), cost + jnp.where(down, rule.downtime * idle, 0)
    else:
        life = life._replace(action=jnp.where(broke, rule.action, life.action))
    if rule.action == RENEW:
        endless = life.renewals > _MOST_RENEWALS
        life = life._replace(action=jnp.where(endless, STOP, life.action))
        cost = jnp.where(endless, jnp.nan, cost)
    return life._replace(
        failed=life.failed | broke,
        failed_at=jnp.where(broke & ~life.failed, broke_at, life.failed_at),
        failure_cost=life.failure_cost + cost,
    )


def _inspect(
    dynamics: Dynamics,
    thresholds: Thresholds,
    draws: Draws,
    proposal: Proposal,
    life: Life,
    code: Array,
) -> tuple[Life, tuple]:
    inspected, large = code != NONE, code == LARGE
    small = inspected & ~large
    words = draws.noise(
        life.renewals if dynamics.shocks is None else life.shocks, life.visits, large
    )

    device, parts, reading = read(dynamics, life.flaws, words, proposal, small, large)
    reading = once(reading)
    score, used = reading, Scores(small, large)
    if thresholds.memory is not None:
        previous = jnp.where(large, life.scores.large, life.scores.small)
        score = rules.score_after(reading, previous, thresholds.memory)
        echoes = (previous + thresholds.memory * echo for echo in life.echoes)
        life = life._replace(echoes=Scores(*map(jnp.where, used, echoes, life.echoes)))
    if life.gauged is not None:
        gauged = rules.gauged_again(dynamics, life.gauged, parts, life.time)
        life = life._replace(gauged=select(code == dynamics.regular, gauged, life.gauged))
    limits = tuple(map(once, thresholds_at(dynamics, thresholds, life.time)))
    action = rules.action_for(score, large, *limits)
    if thresholds.table is not None:
        action, after = thresholds.table.outcome(life.number.astype(jnp.int32), reading)
        life = life._replace(number=jnp.where(inspected, after, life.number))
    elif dynamics.shocks is not None:
        restarts = dynamics.shift & large & (life.visits == 0) & (life.shocks > 0)
        life = life._replace(plans=life.plans | restarts)
        if thresholds.dates is None:
            anchor, number = select(restarts, (life.time, 1), (life.anchor, life.number))
            life = life._replace(anchor=anchor, number=number)
    price = jnp.where(large, dynamics.large_price, dynamics.small_price)
    life = life._replace(
        action=jnp.where(inspected, action, life.action),
        scores=Scores(*map(jnp.where, used, (score, score), life.scores)),
        inspection_cost=life.inspection_cost
        + jnp.where(inspected, price * rules.discount(dynamics, life.time), 0),
        large_inspections=life.large_inspections + large,
        small_inspections=life.small_inspections + small,
    )
    return life, (inspected, large, device, parts, reading, score, limits)
