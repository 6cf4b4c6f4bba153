"""Whole components drawn from a posterior, the dangerous ones on purpose, with weights."""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxinspect.histories._moves import pick, systematic
from jaxinspect.histories._particles import LEAST_CHANCE
from jaxinspect.histories._posterior import Posterior
from jaxinspect.model import TINY
from jaxinspect.simulation import REPLICATES, Dynamics, Flaws, new_flaws


class Components(NamedTuple):
    """Arrays of shape (slots, members), the held slots first. Replicates take turns as members.

    `past` holds the sizes at each earlier stop, unless the defects' traits fix them.
    """

    flaws: Flaws
    past: tuple[np.ndarray, ...]
    weight: np.ndarray
    lasting: dict[str, np.ndarray] | None


def draw_components(
    posterior: Posterior, members: int, random: np.random.Generator, tail: bool
) -> Components:
    """With `tail`, each tenfold rarer degree of danger gets about as many members."""
    each, slots = members // REPLICATES, posterior.dynamics.slots
    urges = _urges(posterior) if tail else [np.zeros(1)] * len(posterior.samples)
    proposals = [s.weights * (1 + urge) for s, urge in zip(posterior.samples, urges, strict=True)]
    # A defect that is seldom there must be put there on purpose too.
    extra = np.reshape([each.sum(1) - 1 for each in proposals], (-1, len(posterior.chances)))
    wanted = posterior.chances * (1 + (posterior.counts @ extra).T)
    # So must a guess at the lasting draws under which failure is near.
    boosts = wanted.sum(axis=1) if posterior.lasting else np.ones(len(wanted))
    urged = posterior.shares * boosts.reshape(REPLICATES, -1)
    # A defensive mixture: these members are plain draws from every island alike.
    even = int(each * posterior.even_share) if tail else 0
    plain = np.arange(each * REPLICATES) >= (each - even) * REPLICATES
    parts = systematic(urged, each - even, random), systematic(np.ones_like(urged), even, random)
    islands = np.hstack(parts).T.ravel()
    wanted /= wanted.sum(axis=1, keepdims=True)

    def picked(usual: np.ndarray, urgent: np.ndarray, who: Any = ...) -> np.ndarray:
        rows, levels = islands[who], _spread(each, random)[who]
        places = pick(urgent, rows, levels)
        return np.where(plain[who], pick(usual, rows, levels), places) if even else places

    chosen = picked(posterior.chances, wanted)
    weight = posterior.chances.ravel()[chosen] / wanted.ravel()[chosen] / boosts[islands]
    counts = posterior.counts[chosen % wanted.shape[1]]
    flaws = _empty(posterior.dynamics, (slots, len(islands)))
    if any(track.wall for track in posterior.tracks):
        flaws = flaws._replace(excess=np.zeros_like(flaws.sizes))
    stages = len(posterior.samples[0].past) if posterior.samples else 0
    past, filled = tuple(np.zeros((stages, slots, len(islands)))), np.zeros(len(islands), int)
    for sample, proposal, count in zip(posterior.samples, proposals, counts.T, strict=True):
        # Even levels, on particles in order, leave little of the sample to chance.
        order = np.argsort(sample.danger if tail else sample.flaws.sizes, axis=1)
        order += order.shape[1] * np.arange(len(order))[:, None]
        ranked, totals = (sample.weights.ravel()[order], proposal.ravel()[order]), proposal.sum(1)
        for copy in range(count.max()):
            who = np.flatnonzero(count > copy)
            flat = order.ravel()[picked(*ranked, who)]
            weight[who] *= (
                sample.weights.ravel()[flat] / proposal.ravel()[flat] * totals[islands[who]]
            )
            sources = jax.tree.leaves((sample.flaws, sample.past))
            for target, source in zip(jax.tree.leaves((flaws, past)), sources, strict=True):
                target[filled[who], who] = source.ravel()[flat]
            filled[who] += 1
    if even:
        # Each weight is the posterior's density over that of the mixture of the two proposals.
        weight *= urged.sum(1)[islands // urged.shape[1]]
        evenly = posterior.shares.ravel()[islands] * urged.shape[1]
        weight = weight * evenly / ((each - even) * evenly + even * weight + TINY)
    by_replicate = weight.reshape(each, REPLICATES)
    lasting = jax.tree.map(lambda scores: scores[islands], posterior.lasting)
    return Components(flaws, past, (by_replicate / by_replicate.mean(axis=0)).ravel(), lasting)


def _spread(each: int, random: np.random.Generator) -> np.ndarray:
    """For each replicate, one uniform from each of so many equal cells, in a random order."""
    cells = random.permuted(np.tile(np.arange(each)[:, None], REPLICATES), axis=0)
    return ((cells + random.random(cells.shape)) / each).ravel()


def _urges(posterior: Posterior) -> list[np.ndarray]:
    """For each particle, 1 over the chance of a defect as dangerous. They sum to 1 on average."""
    samples, shares = posterior.samples, posterior.shares.reshape(-1, 1) / REPLICATES
    if posterior.dynamics.failure is None or not samples:
        return [np.zeros(1)] * len(samples)
    masses = [
        s.weights * shares * n for s, n in zip(samples, posterior.expected_counts, strict=True)
    ]
    mass, danger = (np.concatenate(each, axis=1) for each in (masses, [s.danger for s in samples]))
    rank = np.unique(-danger, return_inverse=True)[1].reshape(danger.shape)
    urge = 1 / (np.cumsum(np.bincount(rank.ravel(), mass.ravel()))[rank] + LEAST_CHANCE)
    urge /= max((urge * mass).sum(), 1.0)
    return np.split(urge, np.cumsum([each.shape[1] for each in masses])[:-1], axis=1)


def _empty(dynamics: Dynamics, shape: tuple[int, int]) -> Flaws:
    size, nowhere, scores = (
        dynamics.initial.size,
        np.zeros(shape, bool),
        np.zeros(shape[0])[:, None],
    )
    with np.errstate(over="ignore"):
        flaws = new_flaws(dynamics, size, nowhere, 0.0, lambda _, quantity: quantity.at(scores))
    return jax.tree.map(lambda leaf: np.array(np.broadcast_to(leaf, shape)), flaws)
