"""What a history implies about a component's defects, in independent replicates.

Given the shocks and the count, defects are independent, so each has its own particles. Where the
shocks are unknown, each island holds one guess at them, and a replicate's islands compete. Where
they are not, a replicate is one island.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from jaxinspect.histories._history import History
from jaxinspect.histories._likelihood import IMPOSSIBLE
from jaxinspect.histories._moves import log_sum, systematic
from jaxinspect.histories._particles import ParticleFilter, Sample
from jaxinspect.histories._propagation import Leg, random_shocks
from jaxinspect.histories._tracks import Cases, Track, tracks_of
from jaxinspect.model import Model, is_steady
from jaxinspect.simulation import Dynamics, dynamics_of
from jaxinspect.support import InputError

REPLICATES = 16
# Particles times the costs of all findings: a few seconds' work. Then an island's sizes.
_WORK, _PARTICLES = 2_000_000, (256, 32_768)
# What moving jumps costs, against moving traits alone.
_JUMPS_COST = 4
# With unknown shocks: an island's particles for each defect of the component, and its islands.
_FOR_EACH_DEFECT, _ISLANDS = 8, (16, 512)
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

    @property
    def now(self) -> float:
        return float(self.stops[-1])

    @property
    def expected_counts(self) -> np.ndarray:
        return self.shares.ravel() @ self.chances @ self.counts / REPLICATES

    def averaged(self, values: np.ndarray) -> np.ndarray:
        """From a row for each island to one for each replicate."""
        return np.einsum("ri,ri...->r...", self.shares, values.reshape(*self.shares.shape, -1))


def posterior_of(
    model: Model, history: History, now: float, random: np.random.Generator, effort: float = 1.0
) -> Posterior:
    """`now` is in the model's time, and not before the history's end."""
    dynamics = dynamics_of(model, np.float64)
    tracks, cases = tracks_of(model, dynamics, history)
    times = [history.born, *(survey.time for survey in history.current)]
    stops = np.array(times + [now] * (now > times[-1] or len(times) == 1)) / model.horizon
    listed = len(history.current) if history.lists_shocks else 0
    unknown = 0 if dynamics.shocks is None else (stops[-1] - stops[listed]) / dynamics.shocks.gap
    _check_size(history, len(tracks), unknown)
    each, particles = _shape(dynamics, tracks, unknown, effort)
    islands = REPLICATES * each
    population = dynamics.repaired if history.repairs else dynamics.initial
    with np.errstate(over="ignore", under="ignore"):
        filters = [
            ParticleFilter(dynamics, population, stops[0], (islands, particles), random)
            for _ in tracks
        ]
        # The evidence that each island already stood for when it was last chosen.
        spent, shares = np.zeros(islands), np.full(islands, 1 / islands)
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
            shares = _normalised((evidence - spent).reshape(REPLICATES, each)).ravel() / REPLICATES
            if 1 / (shares @ shares) < islands / 2 and index < len(stops) - 2:
                chosen = systematic(shares.reshape(REPLICATES, each), each, random).ravel()
                for smc in filters:
                    smc.follow(chosen)
                spent, shares = evidence[chosen], np.full(islands, 1 / islands)
        chances = _normalised(_case_levels(cases, filters, islands))
        held = shares @ chances @ (cases.counts > 0) > 0.5
        samples = _samples(filters, held, shares)
    there = [(t, smc) for t, smc, likely in zip(tracks, filters, held, strict=True) if likely]
    return Posterior(
        *(dynamics, stops, tracks, samples, cases.counts, chances),
        shares=shares.reshape(REPLICATES, each) * REPLICATES,
        doubts=_doubts(there),
        poor=_is_poor([smc for _, smc in there], shares),
    )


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


def _shape(
    dynamics: Dynamics, tracks: list[Track], shocks: float, effort: float
) -> tuple[int, int]:
    """The islands of a replicate, and the particles of an island."""
    costs = [
        sum(observation.cost for observation in track.observations if observation)
        for track in tracks
    ]
    work = sum(max(cost + shocks, 4) for cost in costs or [0]) * (
        1 if is_steady(dynamics) else _JUMPS_COST
    )
    particles = effort * _WORK / work / REPLICATES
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
