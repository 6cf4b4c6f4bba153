"""A system's plan on fresh lives: each member's figures, its campaigns and its groups' failures."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxinspect.execution import Job, Progress, Study, Tally, sample_count, together
from jaxinspect.model import LAST_MOMENT, AnyPolicy, Model, Policies, Steps, dates_of, members_of
from jaxinspect.scoring import (
    LIVES,
    Tilted,
    fit_tilt,
    in_units,
    kernel_arguments,
    kernel_edges,
    weighed,
)
from jaxinspect.simulation import (
    InitialState,
    Purpose,
    Thresholds,
    dynamics_of,
    first_tilt,
    padded,
    rules,
    stream,
)
from jaxinspect.support import InputError, seed_number
from jaxinspect.systems._failures import GroupFailures, padded_cells
from jaxinspect.systems._groups import Groups
from jaxinspect.systems._lives import BLOCKS, DRAWS, LANES, MemberLives, Tie
from jaxinspect.systems._members import Kind, Structure
from jaxinspect.systems._sums import Sums

_JOB = BLOCKS * DRAWS * LANES
# By default all members together have at most so many lives: more members average more out.
_LIVES_IN_ALL = 4_000_000
# So many jobs are asked for at once, which bounds the memory.
_WAVE = 64
# A failure is discounted from the middle of its cell, so there are at least so many. Waits with no
# step get the second number, and the third is the limit.
_FEWEST_CELLS, _STEPLESS_CELLS, MAX_CELLS = 24, 480, 1500


class Scored(NamedTuple):
    """Tallies share their columns. `members` has those of `score`, in the user's units.

    `first_failures` is before the start and then by period. `groups` has each one's expected
    failures, and `campaigns` the chance of one at each of `times`, which `inspected` has for each
    member. `involved` is the share of the groups' failures in which a member is among the failed.
    """

    members: dict[str, Tally]
    first_failures: Tally
    groups: Tally
    group_cost: Tally
    campaign_count: Tally
    campaign_cost: Tally
    times: np.ndarray
    campaigns: np.ndarray
    inspected: np.ndarray
    involved: dict[str, float]
    on_dates: bool


def lives_for(structure: Structure, lives: int | None, capped: bool = False) -> int:
    """In whole jobs."""
    if lives is None:
        usual = min(LIVES, _LIVES_IN_ALL // len(structure.system.members)) * (2 if capped else 1)
        return max(usual // _JOB, 1) * _JOB
    return -(-sample_count("lives", lives) // _JOB) * _JOB


def possible_dates(
    model: Model, policy: AnyPolicy, state: InitialState | None
) -> np.ndarray | None:
    """The times at which it may inspect. None if those may be any."""
    if isinstance(policy, Steps):
        return np.unique([step.time for step in policy.steps])
    if (dates := dates_of(model, policy)) is not None:
        return dates
    if policy.wait is not None:
        step = model.schedule.step
        return step and step * np.arange(1, model.horizon / step * (1 - LAST_MOMENT))
    anchor, now = (0.0, 0.0) if state is None else (float(state.anchor), float(state.time))
    numbers = rules.numbers_after(dynamics_of(model, np.float64), anchor, now)
    return anchor * model.horizon + numbers * model.schedule.interval


def scored(
    structure: Structure,
    policies: Policies,
    lives: int,
    seed: int,
    periods: np.ndarray,
    progress: Progress | None = None,
) -> Study[Scored]:
    """`lives` are for each member, and `periods` are edges in the model's time."""
    system, rows, model = structure.system, structure.rows, structure.system.model
    names, kinds = list(system.members), structure.kinds
    cases = {(rows[name], policies[name]): name for name in names}
    dates = [possible_dates(kinds[row].model, policy, kinds[row].state) for row, policy in cases]
    times = _cell_edges(dates, periods)
    edges = np.pad(times / model.horizon, (0, padded_cells(len(times)) - len(times)), "constant")
    edges[len(times) :] = 3
    waits = any(getattr(policy, "wait", None) for _, policy in cases)
    studies = [_ready(kinds[row], policy, waits, periods, seed) for row, policy in cases]
    ready = dict(zip(cases, (yield from together(studies)), strict=True))
    harm, jobs = (yield from structure.harm()), lives // _JOB
    random = np.random.default_rng(stream(seed_number(seed), Purpose.SCORE))
    draws, weights = structure.evidence.sample(harm, (jobs * BLOCKS, DRAWS), random)
    grouped = list(dict.fromkeys(n for each in system.groups for n in members_of(system, each)))
    places = {name: place for place, name in enumerate(grouped)}
    groups, sums = Groups.of(system, places), Sums(structure, times, periods, jobs * BLOCKS)

    def asked(job: int) -> Iterator[Job]:
        ties = [_tie(kind, draws[job * BLOCKS :][:BLOCKS]) for kind in kinds]
        for index, name in enumerate(names):
            tilted, thresholds = ready[rows[name], policies[name]]
            words = stream(seed, Purpose.SCORE, job, index)
            arguments = tilted.dynamics, thresholds, edges, ties[rows[name]], words
            yield Job(MemberLives(), (*arguments, np.int32(job * BLOCKS)))

    together_in_a_wave = max(_WAVE // len(names), 1)
    for first in range(0, jobs, together_in_a_wave):
        wave = range(first, min(first + together_in_a_wave, jobs))
        waiting, spells = itertools.chain.from_iterable(map(asked, wave)), []
        owners = iter(itertools.product(wave, names))
        while some := list(itertools.islice(waiting, _WAVE)):
            for lived, (job, name) in zip((yield some), owners, strict=False):
                sums.add_member(job, name, lived, weights[job * BLOCKS :][:BLOCKS])
                if name in places:
                    spells.append((job, places[name], lived.spells))
        if groups is not None:
            joined = yield [
                Job(GroupFailures(), (groups, part, len(times), stream(seed, Purpose.RACE, job, k)))
                for job in wave
                for k, part in enumerate(_by_draw([s for s in spells if s[0] == job]))
            ]
            for job, parts in zip(wave, np.split(np.arange(len(joined)), len(wave)), strict=True):
                found = jax.tree.map(lambda *x: np.concatenate(x), *(joined[k] for k in parts))
                sums.add_groups(job, found, weights[job * BLOCKS :][:BLOCKS])
        for job in wave:
            sums.close(job, weights[job * BLOCKS :][:BLOCKS])
        if progress:
            progress(wave.stop / jobs)

    def own(name: str) -> Tally:
        tilted, _ = ready[rows[name], policies[name]]
        tally = weighed(tilted.dynamics, sums.tally(name))
        return in_units(structure.kind_of(name).model, tilted, tally)

    involved = sums.involved / max(sums.sampled, 1e-300)
    return Scored(
        {name: own(name) for name in names},
        first_failures=sums.tally(("first failures",)),
        groups=sums.tally(("groups",)),
        group_cost=sums.tally(("group cost",)),
        campaign_count=sums.tally(("campaigns",)),
        campaign_cost=sums.tally(("campaign cost",)),
        times=times,
        campaigns=sums.campaigns / weights.sum(),
        inspected=np.array([sums.inspected[name] for name in names]) / weights.sum(),
        involved=dict(zip(grouped, np.resize(involved, len(grouped)).tolist(), strict=True)),
        on_dates=all(each is not None for each in dates),
    )


def _cell_edges(dates: list[np.ndarray | None], periods: np.ndarray) -> np.ndarray:
    now, horizon = periods[[0, -1]]
    times = np.concatenate([periods, *(each for each in dates if each is not None)])
    times = np.unique(times[times >= now])
    times = times[np.diff(times, prepend=-horizon) > LAST_MOMENT / 2 * horizon]
    least = _STEPLESS_CELLS if any(each is None for each in dates) else _FEWEST_CELLS
    parts = np.ceil(np.diff(times) / (horizon - now) * least - 1e-6).astype(int)
    if parts.sum() > MAX_CELLS:
        raise InputError(
            f"the members may be inspected on {len(times):,} different dates, counting the ends of "
            f"periods, but a system's limit is {MAX_CELLS:,}. Give a longer schedule.step, or "
            "lists of dates."
        )
    spans = zip(times, times[1:], parts, strict=False)
    return np.concatenate([*(np.linspace(a, b, n, endpoint=False) for a, b, n in spans), [horizon]])


def _ready(
    kind: Kind, policy: AnyPolicy, waits: bool, periods: np.ndarray, seed: int
) -> Study[tuple[Tilted, Thresholds]]:
    dynamics, thresholds = kernel_arguments(kind.model, policy, kind.state)
    thresholds = padded(thresholds, waits)
    tilted = yield from fit_tilt(dynamics, thresholds, stream(seed, Purpose.PILOT))
    own = tilted.dynamics._replace(periods=kernel_edges(kind.model, periods))
    if dynamics.failure is not None and (own.tilt is None or not own.tilt.first):
        # A tilt that is never used spares a kernel.
        own = own._replace(tilt=first_tilt(dynamics, 1.0).unused())
    return tilted._replace(dynamics=own), thresholds


def _tie(kind: Kind, draws: np.ndarray) -> Tie | None:
    if (link := kind.link) is None:
        return None
    message = kind.past.log_message if kind.past else None
    return Tie((link.common, link.own), link.centres(draws), message)


def _by_draw(spells: list[tuple]) -> list[Any]:
    """One job's, by (draw, member), in as many parts as keep every core busy."""
    ordered = [each for *_, each in sorted(spells, key=lambda each: each[1])]
    whole = jax.tree.map(lambda *leaves: np.stack(leaves, 2), *ordered)
    whole = jax.tree.map(lambda leaf: leaf.reshape(8, -1, *leaf.shape[2:]), whole)
    return [jax.tree.map(lambda leaf, part=part: leaf[part], whole) for part in range(8)]
