"""The draws that a system's members share: their posterior, and samples of it.

A member's lasting score is a·A + b·B, with A the system's draw and B its own. So its findings bear
on A through that score alone, and its own posterior of the score gives their likelihood.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy

from jaxinspect.histories import Proposal, log_sum
from jaxinspect.model import Model, Numbers, System, dot, namespace
from jaxinspect.simulation import REPLICATES, lasting_quantities
from jaxinspect.smoothing import Common

# A posterior holds a few thousand scores, and these are the least bandwidths of a kernel density
# estimate on them: for one key, for two, and for more.
_LEAST_OWN = (0.05, 0.15, 0.3)
_GUESSES, _PILOTS = (16, 64), 4
# Simulated draws are moved towards failure by each of these, in standard deviations, as often.
_SHIFTS = np.array([0, 0, 0, 1.5, 1.5, 3, 3, 4.5])
# The smoothed cost takes values along one line, between these.
_LINE = (-2.8, 5.3)


class Link(NamedTuple):
    """For each of a member's lasting keys, in order: the system's `places`, and a and b."""

    keys: tuple[str, ...]
    places: Any
    common: Numbers
    own: Numbers

    def centres(self, draws: Numbers) -> Numbers:
        """From the system's draws, with keys on the last axis."""
        return draws[..., self.places] * self.common

    def log_ratio(self, scores: Numbers, centres: Numbers) -> Numbers:
        """How much likelier scores are about these centres than before. Keys are last."""
        level = scores**2 - ((scores - centres) / self.own) ** 2
        return (level / 2 - namespace(self.own).log(self.own)).sum(-1)

    def widened(self) -> "Link":
        """The common part is kept whole, so the added spread errs towards a higher risk."""
        least = _LEAST_OWN[min(int((self.common > 0).sum()), 3) - 1]
        return self._replace(own=np.maximum(self.own, least))


def shared_keys(system: System) -> tuple[str, ...]:
    """Those of which any member shares a part with the system."""
    found = {
        key
        for model in system.members.values()
        for key, each in lasting_quantities(model).items()
        if namespace(each.shared.system) is not np or each.shared.system > 0
    }
    return tuple(sorted(found))


def dotted_key(system: System, key: str) -> str:
    """As the user wrote it."""
    model = next(each for each in system.members.values() if key in lasting_quantities(each))
    wanted, leaves = lasting_quantities(model)[key], {"": model}
    while leaves:
        name, record = leaves.popitem()
        if record is wanted:
            return name[1:]
        parts = (
            enumerate(record)
            if isinstance(record, tuple)
            else getattr(record, "__dict__", {}).items()
        )
        leaves |= {f"{name}.{part}": each for part, each in parts}
    return key


def link_of(model: Model, keys: tuple[str, ...]) -> Link | None:
    shares = {key: each.shared for key, each in sorted(lasting_quantities(model).items())}
    if not set(shares) & set(keys):
        return None
    xp = namespace(shares)
    parts = xp.array([s.system / (s.system + s.component + 1e-12) for s in shares.values()])
    places = np.array([keys.index(key) if key in keys else 0 for key in shares])
    # A root has no slope at 0.
    roots = (xp.sqrt(xp.maximum(each, 1e-12)) * (each > 0) for each in (parts, 1 - parts))
    return Link(tuple(shares), places, *roots)


class Witness(NamedTuple):
    """The posterior of a member's lasting scores, given its own findings alone: (islands, keys)."""

    link: Link
    scores: np.ndarray
    shares: np.ndarray

    def log_likelihood(self, draws: np.ndarray) -> np.ndarray:
        levels = np.log(self.shares + 1e-300)
        return np.concatenate(
            [
                log_sum(levels + self.link.log_ratio(self.scores, self.link.centres(some)[:, None]))
                for some in np.array_split(draws, -(-len(draws) // 128))
            ]
        )

    def replicate(self, number: int) -> "Witness":
        own = (
            np.split(each, REPLICATES)[number] for each in (self.scores, REPLICATES * self.shares)
        )
        return Witness(self.link, *own)


@dataclass(frozen=True, eq=False)
class Evidence:
    """What is known of the draws. A witness counts for as many members as `counts` says."""

    keys: tuple[str, ...]
    witnesses: tuple[Witness, ...] = ()
    counts: tuple[int, ...] = ()
    seed: int = 0

    def log_density(self, draws: Numbers) -> Numbers:
        pairs = zip(self.witnesses, self.counts, strict=True)
        return sum((n * each.log_likelihood(draws) for each, n in pairs), -(draws**2).sum(-1) / 2)

    @cached_property
    def _posterior(self) -> tuple[Proposal, np.ndarray, np.ndarray]:
        """Its mean and spread, and a weighted sample."""
        random, fit = np.random.default_rng(self.seed), Proposal.prior(len(self.keys))
        for _ in range(_PILOTS if self.witnesses else 1):
            scores, levels = fit.guesses(_GUESSES, random)
            levels = levels + self.log_density(scores.T) + (scores**2).sum(0) / 2
            shares = np.exp(levels - log_sum(levels))
            fit = fit.refitted(scores, shares) if self.witnesses else fit
        return fit, scores.T, shares

    @property
    def poor(self) -> bool:
        return bool(self.witnesses) and 1 / (self._posterior[2] ** 2).sum() < 2 * _GUESSES[0]

    @property
    def moments(self) -> dict[str, tuple[float, float]]:
        """By key, the mean and the standard deviation, which were 0 and 1."""
        if not self.keys:
            return {}
        centre, root = self._posterior[0]
        pairs = zip(centre.tolist(), np.linalg.norm(root, axis=1).tolist(), strict=True)
        return dict(zip(self.keys, pairs, strict=True))

    def log_message(self, link: Link, own: Witness | None, scores: np.ndarray) -> np.ndarray:
        """How much likelier the other members' findings make each of a member's scores."""
        _, draws, shares = self._posterior
        levels = np.log(shares + 1e-300) - (0 if own is None else own.log_likelihood(draws))
        parts = np.array_split(scores, -(-len(scores) // 256))
        return np.concatenate(
            [log_sum(levels + link.log_ratio(each[:, None], link.centres(draws))) for each in parts]
        )

    def _axes(self, harm: Numbers) -> tuple[Numbers, Numbers, Numbers]:
        """The mean; a standard deviation towards failure; and the root of the spread across it."""
        xp, (centre, root) = namespace(harm), self._posterior[0]
        way = dot(harm + 1e-9, root)
        way = way / xp.linalg.norm(way)
        along = dot(root, way)
        return centre, along, root - xp.outer(along, way)

    def sample(
        self, harm: np.ndarray, shape: tuple[int, int], random: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draws in independent blocks, each stratified along the way to failure; and weights."""
        if not self.keys:
            return np.zeros((*shape, 0)), np.ones(shape)
        centre, along, across = self._axes(harm)
        steps = np.linspace(-7, 11, 4001)
        levels = (np.arange(shape[1]) + random.random(shape)) / shape[1]
        moved = np.interp(levels, scipy.special.ndtr(steps[:, None] - _SHIFTS).mean(1), steps)
        aside = random.standard_normal((*shape, len(centre))) @ across.T
        draws = centre + moved[..., None] * along + aside
        drawn = log_sum(-((moved[..., None] - _SHIFTS) ** 2) / 2)
        drawn -= ((aside @ np.linalg.inv(self._posterior[0].root).T) ** 2).sum(-1) / 2
        levels, departures = -(draws**2).sum(-1) / 2 - drawn, np.zeros(shape)
        for witness, count in zip(self.witnesses, self.counts, strict=True):
            whole = witness.log_likelihood(draws.reshape(-1, len(centre))).reshape(shape)
            levels += count * whole
            for number in range(min(REPLICATES, shape[0])):
                blocks = np.s_[number::REPLICATES]
                own = witness.replicate(number).log_likelihood(np.concatenate(draws[blocks]))
                departures[blocks] += count * np.expm1(own.reshape(-1, shape[1]) - whole[blocks])
        weights = np.exp(levels - levels.max())
        # Each block takes its replicate's likelihood to first order, as in the delta method. The
        # replicates then differ by that error too, and their mean has no bias from it.
        for number in range(min(REPLICATES, shape[0]) if self.witnesses else 0):
            blocks = np.s_[number::REPLICATES]
            departures[blocks] -= np.average(departures[blocks], weights=weights[blocks])
        weights *= 1 + departures
        return draws, weights / weights.mean()

    def line(self, harm: Numbers, count: int) -> "Line":
        """So many values, evenly towards failure. Without findings `harm` may be traced."""
        if not self.keys:
            return Line(np.ones(1), None, None)
        (centre, along, across), steps = self._axes(harm), np.linspace(*_LINE, count)
        draws = centre + steps[:, None] * along
        levels = self.log_density(draws) if self.witnesses else -(steps**2) / 2
        shares = np.maximum(np.exp(levels - log_sum(levels)), 1e-12)
        return Line(shares, draws, dot(across, across.T))


class Line(NamedTuple):
    """Across it, each member is taken to draw for itself."""

    shares: Any
    draws: Numbers
    across: Numbers

    def seen_by(self, link: Link | None) -> Common | None:
        if link is None:
            return None
        xp = namespace(link.common, self.across)
        across = self.across[link.places][:, link.places] * xp.outer(link.common, link.common)
        return Common(self.shares, link.centres(self.draws), across + xp.diag(link.own**2))
