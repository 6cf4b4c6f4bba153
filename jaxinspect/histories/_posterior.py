"""What a history implies about a component's defects, in independent replicates.

Given the shocks and the count, defects are independent, so each has its own particles. Where the
shocks are unknown, or draws last through renewals, each island holds one guess at them, and a
replicate's islands compete. Otherwise a replicate is one island.
"""

from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from jaxinspect.histories._history import History
from jaxinspect.histories._lasting import Proposal
from jaxinspect.histories._likelihood import IMPOSSIBLE
from jaxinspect.histories._moves import log_sum, systematic
from jaxinspect.histories._particles import ParticleFilter, Sample
from jaxinspect.histories._propagation import PASSES, Leg, random_shocks
from jaxinspect.histories._tracks import Cases, StartingWall, Track, tracks_of
from jaxinspect.model import Fixed, Model, holding, is_steady
from jaxinspect.simulation import REPLICATES, Dynamics, Population, dynamics_of, scales_of
from jaxinspect.support import InputError

# Particles times the costs of all findings: a few seconds' work. Then an island's sizes.
_WORK, _PARTICLES = 2_000_000, (256, 32_768)
# What moving jumps costs, against moving traits alone.
_JUMPS_COST = 4
# With unknown shocks: an island's particles for each defect of the component, and its islands.
_FOR_EACH_DEFECT, _ISLANDS = 8, (16, 512)
# With lasting draws: an island's particles, a replicate's islands, and those of a pilot run, of
# which there are up to so many.
_IN_A_GUESS, _GUESSES, _PILOT_GUESSES, _MOST_PILOTS = 64, (32, 256), 8, 6
# The factor on the particles of a sample that is drawn again.
_MORE_EFFORT = 4
_MOST_FINDINGS, _MOST_SURVEYS, _MOST_SHOCKS = 5000, 200, 2000
# How often a history that the model did produce may be called implausible.
_FALSE_ALARMS = 1e-3


class Doubt(NamedTuple):
    """A finding that the model makes unlikely, given those before it. No `row`: lasting to now."""

    row: int | None
    defect: str | None
    chance: float


class Posterior(NamedTuple):
    """`shares` weigh the islands of each replicate, and `chances` the cases in each island."""

    dynamics: Dynamics
    stops: np.ndarray  # the last renewal, each survey since, and now
    tracks: list[Track]
    samples: list[Sample]
    counts: np.ndarray  # (cases, tracks)
    chances: np.ndarray  # (islands, cases)
    shares: np.ndarray  # (replicates, islands of one)
    doubts: list[Doubt]
    poor: bool
    lasting: dict[str, np.ndarray] | None  # by key, each island's score
    # For a system's member: the most draws to keep, and the share spread evenly over the islands.
    most_draws: float = np.inf
    even_share: float = 0.0

    @property
    def now(self) -> float:
        return float(self.stops[-1])

    @property
    def expected_counts(self) -> np.ndarray:
        return self.shares.ravel() @ self.chances @ self.counts / REPLICATES

    def averaged(self, values: np.ndarray) -> np.ndarray:
        """From a row for each island to one for each replicate."""
        return np.einsum("ri,ri...->r...", self.shares, values.reshape(*self.shares.shape, -1))


class _Cycle(NamedTuple):
    """From one renewal to the next, or to now. The first `listed` legs have known shocks."""

    history: History
    tracks: list[Track]
    cases: Cases
    stops: np.ndarray
    listed: int
    unknown_shocks: float
    # For each track: its own dynamics, population, time of birth and starting wall.
    origins: list[tuple[Dynamics, Population, float, StartingWall | None]]


class _Run(NamedTuple):
    """The last cycle's filters; every track that may be there, with its own; and the islands."""

    filters: list[ParticleFilter]
    chances: np.ndarray
    held: np.ndarray
    there: list[tuple[Track, ParticleFilter]]
    levels: np.ndarray
    scores: np.ndarray


def posterior_of(
    model: Model,
    history: History,
    now: float,
    random: np.random.Generator,
    effort: float = 1.0,
    sampled: bool = True,
) -> Posterior:
    """`now` is in the model's time, and not before the history's end.

    Unless it is `sampled`, it has only the islands, which take far less time than the defects.
    A poor sample is drawn again with more particles, and then refused. Where findings are
    implausible no sample can be good, and the component is under review in any case.
    """
    for each in (effort, max(_MORE_EFFORT * effort, 1)):
        found = _sampled(model, history, now, random, each, sampled)
        if found.doubts or not found.poor:
            return found
    raise InputError(
        f"{history.source}: independent runs of the sampler disagree on these findings, so no "
        "figure can be given. Give the gauge a sizing_error that covers its rounding, mark the "
        "shocks in a column 'shock', or thin out the surveys."
    )


def _sampled(
    model: Model,
    history: History,
    now: float,
    random: np.random.Generator,
    effort: float,
    sampled: bool,
) -> Posterior:
    dynamics = dynamics_of(model, np.float64)
    if passes_unseen(model, history):
        dynamics = dynamics._replace(failure=replace(dynamics.failure, action=PASSES))
    keys = sorted(dynamics.lasting or ())
    # Earlier cycles bear on the present only through the draws that last.
    ends = [*(history.earlier if keys else ()), (history, now)]
    cycles = [_cycle(model, dynamics, *end) for end in ends]
    each, particles = _shape(dynamics, cycles, effort)
    proposal = Proposal.prior(len(keys))
    with np.errstate(over="ignore", under="ignore"):
        for _ in range(_MOST_PILOTS if keys else 0):
            pilot = _filtered(dynamics, cycles, proposal, _PILOT_GUESSES, particles, random)
            before, proposal = proposal, proposal.refitted(pilot.scores, _normalised(pilot.levels))
            if before.is_near(proposal):
                break
        run = _filtered(dynamics, cycles, proposal, each, particles, random)
        shares = _by_replicate(run.levels)
        samples = _samples(run.filters, run.held, shares) if sampled else []
    return Posterior(
        *(dynamics, cycles[-1].stops, cycles[-1].tracks, samples, cycles[-1].cases.counts),
        chances=run.chances,
        shares=shares.reshape(REPLICATES, each) * REPLICATES,
        doubts=_doubts(run.there),
        poor=_is_poor([smc for _, smc in run.there], shares),
        lasting=dict(zip(keys, run.scores, strict=True)) or None,
    )


def passes_unseen(model: Model, history: History) -> bool:
    """A wall can be under its minimum and hold, so that it has served says nothing of that."""
    critical = model.failure and model.failure.critical_size
    beyond = (wall.nominal - wall.thickness >= critical for wall in history.walls)
    return history.limits is not None or (isinstance(critical, float) and any(beyond))


def reweighed(posterior: Posterior, levels: np.ndarray) -> Posterior:
    """With further evidence on the lasting draws: its log likelihood in each island."""
    shares = _by_replicate(np.log(posterior.shares.ravel() + 1e-300) + levels)
    return posterior._replace(shares=shares.reshape(REPLICATES, -1) * REPLICATES)


def _cycle(model: Model, dynamics: Dynamics, history: History, end: float) -> _Cycle:
    tracks, cases = tracks_of(model, history)
    times = [history.born, *(survey.time for survey in history.current)]
    stops = np.array(times + [end] * (end > times[-1] or len(times) == 1)) / model.horizon
    listed = len(history.current) if history.lists_shocks else 0
    unknown = 0 if dynamics.shocks is None else (stops[-1] - stops[listed]) / dynamics.shocks.gap
    _check_size(history, len(tracks), unknown)
    names = {track.name for track in tracks}
    # A defect with no name may be at any location that has none, so it gets the thinnest.
    free = [None, *(wall.defect for wall in history.walls if wall.defect not in names)]

    def origin(track: Track) -> tuple[Dynamics, Population, float, StartingWall | None]:
        born, own = history.born_of(track.name), dynamics
        shortfall = max(map(history.shortfall, free if track.name is None else [track.name]))
        if shortfall:
            critical = dynamics.failure.critical.at(0.0) - shortfall / float(scales_of(model).size)
            failure = replace(dynamics.failure, critical=holding(Fixed, value=critical))
            own = dynamics._replace(failure=failure)
        population = dynamics.repaired if history.repairs or born else dynamics.initial
        if (minor := history.minor(model, track.name)) is not None:
            population = dynamics.minors[model.minor_repairs.index(minor)].population or population
        return own, population, born / model.horizon, track.wall

    return _Cycle(history, tracks, cases, stops, listed, unknown, list(map(origin, tracks)))


def _filtered(
    dynamics: Dynamics,
    cycles: list[_Cycle],
    proposal: Proposal,
    each: int,
    particles: int,
    random: np.random.Generator,
) -> _Run:
    """Through all the findings, with so many islands in each replicate."""
    islands, keys, there = REPLICATES * each, sorted(dynamics.lasting or ()), []
    scores, level = np.zeros((0, islands)), np.zeros(islands)
    if keys:
        scores, level = proposal.guesses((REPLICATES, each), random)
    for history, tracks, cases, stops, listed, unknown, origins in cycles:
        lasting = dict(zip(keys, scores, strict=True))
        filters = [ParticleFilter(*each, (islands, particles), random, lasting) for each in origins]
        # The evidence that each island already stood for when it was last chosen.
        spent, shares = -level, _by_replicate(level)
        for index, (start, end) in enumerate(pairwise(stops)):
            if index < listed:
                struck = history.current[index].at_shock and end > start
                shocks = np.full((int(struck), islands, 1), end)
            else:
                shocks = random_shocks(dynamics, start, end, (islands, 1), random)
            for smc, track in zip(filters, tracks, strict=True):
                smc.observe(Leg(start, end, shocks), (*track.observations, None)[index], shares)
            evidence = log_sum(_case_levels(cases, filters, islands))
            if evidence.max() < IMPOSSIBLE / 2:
                raise _impossible(history, index, tracks, filters)
            level = evidence - spent
            shares = _by_replicate(level)
            # Guesses at the lasting draws alone are never thinned, which would lose their tail.
            if unknown and 1 / (shares @ shares) < islands / 2 and index < len(stops) - 2:
                chosen = systematic(shares.reshape(REPLICATES, each), each, random).ravel()
                for smc in filters:
                    smc.follow(chosen)
                spent, shares = evidence[chosen], np.full(islands, 1 / islands)
                scores = scores[:, chosen]
        chances = _normalised(_case_levels(cases, filters, islands))
        held = shares @ chances @ (cases.counts > 0) > 0.5
        there += [(t, smc) for t, smc, likely in zip(tracks, filters, held, strict=True) if likely]
    return _Run(filters, chances, held, there, level, scores)


def _by_replicate(levels: np.ndarray) -> np.ndarray:
    """The islands' shares, from their log weights. Each replicate has the same in all."""
    return _normalised(levels.reshape(REPLICATES, -1)).ravel() / REPLICATES


def _samples(filters: list[ParticleFilter], held: np.ndarray, shares: np.ndarray) -> list[Sample]:
    first = max(np.flatnonzero(held), key=lambda index: filters[index].peril(), default=None)
    worst = None if first is None else filters[first].sample(shares, None)
    return [
        worst if worst and index == first else smc.sample(shares, worst)
        for index, smc in enumerate(filters)
    ]


def _check_size(history: History, tracks: int, shocks: float) -> None:
    surveys = len(history.current)
    for count, most, what, remedy in (
        (surveys, _MOST_SURVEYS, "inspections", "Give each survey one time, or thin them out"),
        (surveys * tracks, _MOST_FINDINGS, "inspections times defects", "Thin out the surveys"),
        (shocks, _MOST_SHOCKS, "expected shocks", "Describe so many by a law of [growth]"),
    ):
        if count > most:
            raise InputError(
                f"{history.source}: spans {count:,.0f} {what} since the last renewal, but the "
                f"limit is {most:,}. {remedy}."
            )


def _shape(dynamics: Dynamics, cycles: list[_Cycle], effort: float) -> tuple[int, int]:
    """The islands of a replicate, and the particles of an island."""
    tracks = [track for cycle in cycles for track in cycle.tracks]
    shocks = max(cycle.unknown_shocks for cycle in cycles)
    costs = [
        sum(observation.cost for observation in track.observations if observation)
        for track in tracks
    ]
    work = sum(max(cost + shocks, 4) for cost in costs or [0]) * (
        1 if is_steady(dynamics) else _JUMPS_COST
    )
    particles = effort * _WORK / work / REPLICATES
    if dynamics.lasting is not None:
        return int(np.clip(particles / _IN_A_GUESS, *_GUESSES)), _IN_A_GUESS
    if not shocks:
        return 1, int(np.clip(particles, _PARTICLES[0], _PARTICLES[1] * max(effort, 1)))
    inner = int(np.clip(_FOR_EACH_DEFECT * len(tracks), 16, 64)) * (2 if dynamics.failure else 1)
    return int(np.clip(particles / inner, _ISLANDS[0], _ISLANDS[1] * max(effort, 1))), inner


def _case_levels(cases: Cases, filters: list[ParticleFilter], islands: int) -> np.ndarray:
    evidence = np.reshape([smc.log_evidence for smc in filters], (-1, islands))
    return cases.log_priors + (cases.counts @ evidence).T


def _normalised(levels: np.ndarray) -> np.ndarray:
    weights = np.exp(levels - levels.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)


def _impossible(
    history: History, index: int, tracks: list[Track], filters: list[ParticleFilter]
) -> Any:
    worst = int(np.argmin([smc.log_evidence.max() for smc in filters]))
    observation = (*tracks[worst].observations, None)[index]
    rows = [survey.row for survey in history.current]
    row = observation.row if observation else rows[index] if index < len(rows) else None
    return InputError(
        f"{history.source}: "
        + (
            f"row {row}: the model cannot give this finding"
            if row
            else "the model cannot last so long"
        )
        + ": every defect tried had failed by then, or could not have been seen so. Check that the "
        "table and the model use the same units, and that no repair is missing."
    )


def _doubts(there: list[tuple[Track, ParticleFilter]]) -> list[Doubt]:
    """Each defect's first unlikely finding: later ones may only follow from it."""
    findings, doubts = sum(len(smc.chances) for _, smc in there), []
    for track, smc in there:
        for observation, chance in zip((*track.observations, None), smc.chances, strict=False):
            # A reading's chance is overstated, by about ten times where it matters.
            if chance * findings < _FALSE_ALARMS * (
                10 if observation and observation.measured else 1
            ):
                doubts.append(Doubt(observation and observation.row, track.name, chance))
                break
    return sorted(doubts, key=lambda doubt: doubt.chance)


def _is_poor(filters: list[ParticleFilter], shares: np.ndarray) -> bool:
    """Replicates that have found the same posterior agree on how likely the findings were."""
    if any(smc.hurried for smc in filters):
        return True
    if len(shares) > REPLICATES:
        return bool(1 / (shares @ shares) < 2 * REPLICATES)
    return any(np.std(smc.log_evidence) > 1.5 for smc in filters)
