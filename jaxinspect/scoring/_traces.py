"""Lives recorded event by event, for pictures."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinspect import simulation
from jaxinspect.execution import Job, Study, complete_all
from jaxinspect.model import AnyPolicy, Model, expected_events
from jaxinspect.scoring._score import kernel_arguments
from jaxinspect.simulation import (
    Draws,
    Dynamics,
    InitialState,
    Life,
    Purpose,
    Thresholds,
    scales_of,
    size_at,
    stream,
)
from jaxinspect.support import seed_number, whole_number

_LANES, _STEPS_A_CALL = 64, 32
# Points between two events: enough for a crack that runs away to look smooth.
_POINTS = 24
_MOST_EVENTS_HELD = 500_000


class Traces(NamedTuple):
    """Arrays of shape (events, lives), in the user's units. After its end, a life repeats it.

    A `path` has a last axis of points, from the event before up to this one.
    """

    time: np.ndarray
    score: np.ndarray
    inspected: np.ndarray
    large: np.ndarray
    found: np.ndarray
    action: np.ndarray
    failed_at: np.ndarray  # when a defect reached its critical size since the event before, or NaN
    path_times: np.ndarray
    path_total: np.ndarray
    path_largest: np.ndarray


def traces(
    model: Model,
    policy: AnyPolicy,
    lives: int,
    seed: int,
    initial_state: InitialState | None = None,
) -> Traces:
    """Up to `lives` lives, as they come and with no weights: fewer where so many would not fit."""
    seed = seed_number(seed)
    arguments = kernel_arguments(model, policy, initial_state and _unweighted(initial_state, seed))
    room = max(int(_MOST_EVENTS_HELD / (expected_events(model) + _STEPS_A_CALL)), 2)
    lives = min(whole_number("lives", lives, 1, 100_000), room)
    firsts = range(0, lives, _LANES)
    streams = [stream(seed, Purpose.PICTURE, first) for first in firsts]
    studies = [
        _block(*arguments, w, lives - first) for w, first in zip(streams, firsts, strict=True)
    ]
    blocks = [block for _, block in sorted(complete_all(studies), key=lambda pair: pair[0])]
    events = np.arange(max(len(block.time) for block in blocks))
    whole = Traces._make(
        np.concatenate([part[np.minimum(events, len(part) - 1)] for part in parts], axis=1)
        for parts in zip(*blocks, strict=True)
    )
    scales = scales_of(model)
    time, size, (large, _, small) = np.float64(scales.time), scales.size, scales.rules[:, 0]
    over = np.vstack([np.zeros((1, lives), bool), whole.action[:-1] == simulation.STOP])
    return whole._replace(
        time=whole.time * time,
        score=whole.score * np.where(whole.large, large, small),
        inspected=whole.inspected & ~over,
        failed_at=np.where(over, np.nan, whole.failed_at * time),
        path_times=np.where(over[..., None], np.nan, whole.path_times * time),
        path_total=whole.path_total * size,
        path_largest=whole.path_largest * size,
    )


def _unweighted(initial_state: InitialState, seed: int) -> InitialState:
    """Its draws hold rare states more often than their due, and a picture must not."""
    weight = np.asarray(initial_state.weight, float)
    kept = np.random.default_rng(seed).choice(len(weight), len(weight), p=weight / weight.sum())
    return initial_state.taking(kept)._replace(weight=np.ones_like(initial_state.weight))


def _block(dynamics: Dynamics, thresholds: Thresholds, words: Any, kept: int) -> Study[Traces]:
    (life,) = yield [Job(_born, (dynamics, thresholds, words))]
    pieces: list[list[np.ndarray]] = []
    while not pieces or (life.action != simulation.STOP).any():
        ((life, piece),) = yield [Job(_recorded, (dynamics, thresholds, words, life))]
        pieces.append([part[:, :kept].copy() for part in piece])
    return Traces(*map(np.concatenate, zip(*pieces, strict=True)))


def _born(dynamics: Dynamics, thresholds: Thresholds, words: Array) -> Life:
    return simulation.start(dynamics, thresholds, Draws.of(words, _LANES, dynamics.slots), _LANES)


def _recorded(dynamics: Dynamics, thresholds: Thresholds, words: Array, life: Life) -> Any:
    draws = Draws.of(words, _LANES, dynamics.slots)

    def step(before: Life, _: None) -> Any:
        life, finding = simulation.step(dynamics, thresholds, draws, before)
        times, sizes = _path(dynamics, simulation.renew(dynamics, draws, before), life)
        failed_at = jnp.full_like(life.time, jnp.nan)
        if dynamics.failure is not None:
            failed_at = jnp.where(finding.breaking.any(axis=0), finding.broke_at, failed_at)
        seen = finding.score, finding.inspected, finding.large, finding.reading > 0
        path = times.T, sizes.sum(axis=1).T, sizes.max(axis=1).T
        return life, (life.time, *seen, life.action, failed_at, *path)

    return jax.lax.scan(step, life, length=_STEPS_A_CALL)


def _path(dynamics: Dynamics, start: Life, end: Life) -> tuple[Array, Array]:
    """Times from one event to the next, and the defects' sizes then: (points, slots, lives)."""
    law, flaws = dynamics.growth, start.flaws
    shares = jnp.linspace(0, 1, _POINTS)[:, None]
    times = start.time + shares * (end.time - start.time)
    if law is None:
        sizes = jnp.broadcast_to(flaws.sizes, (_POINTS, *flaws.sizes.shape))
    elif law.steady:
        sizes = size_at(law, flaws, times[:, None])
    else:
        # The simulator draws a random path only at its events.
        sizes = flaws.sizes + shares[:, None] * (end.flaws.sizes - flaws.sizes)
    if flaws.critical is not None:
        sizes = jnp.minimum(sizes, flaws.critical)
    jump = jnp.where(end.shocks > start.shocks, end.flaws.sizes, sizes[-1])
    return jnp.vstack([times, times[-1:]]), jnp.concatenate([sizes, jump[None]])
