"""Sampling what is rare on purpose, with weights that undo it.

A cycle runs from one renewal to the next. Some cycles are tilted: they hold a defect for certain,
their shocks may come faster, and one of their defects draws from distributions shifted towards
failure. A cycle's weight is 1/(1 − share + share·L), where L is how much likelier the tilt makes
what happened. So weights stay bounded, whether or not the tilt fits. The draws that last through
renewals are tilted in the same way, once in a life.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxinspect.model import PACE_TRAITS, TINY, logarithm, total
from jaxinspect.simulation._arrays import once, select

# What each new defect draws for itself. A trait's place here is its random numbers' address.
TRAITS = ("size", *PACE_TRAITS[:2], "delay", "critical", *PACE_TRAITS[2:])
# Standard normals at each inspection.
NOISES = ("scatter", "error")
# Each multiplies a mean: of the chance of a find, of growth in time and at shocks, of shocks.
FACTORS = ("finds", "wear", "growth", "shocks")
CHANNELS = (*TRAITS, *(f"{trait}_square" for trait in TRAITS), *NOISES, *FACTORS)
# A log ratio beyond this gives a weight of nothing, and must not overflow.
_MOST_EVIDENCE = 70.0
# The share of components whose lasting draws are tilted.
_LASTING_SHARE = 0.5


class Tilt(NamedTuple):
    """The `first` and `later` cycles' chances of being tilted, and each of `CHANNELS`' means.

    `lasting` has, by key, the mean and the spread of a tilted component's lasting score.
    """

    first: Any
    later: Any
    means: Any
    lasting: Any = None

    def unused(self) -> "Tilt":
        """Plain sampling, in the kernel of a tilt."""
        return self._replace(first=self.first * 0, later=self.later * 0)


class Importance(NamedTuple):
    """A life's account of the tilt. Ratios are logarithms, of the current cycle."""

    weight: Array  # of the cycles that have closed
    share: Array
    tilted: Array
    chosen: Array  # the slot that is tilted
    prior: Array  # each slot's chance of being chosen, over the chance of any defect
    own_ratio: Array
    common_ratio: Array
    # Each channel's sums and counts for each slot, when a tilt is being fitted; else None.
    evidence: Any


def untilted(slots: int, zero: Array, learning: bool) -> Importance:
    each = jnp.broadcast_to(zero, (slots, *zero.shape))
    evidence = dict.fromkeys(CHANNELS, (each, each)) if learning else None
    return Importance(zero + 1, zero, zero > 0, each > 0, each, each, zero, evidence)


def weight_of(importance: Importance) -> Array:
    level = jnp.minimum(importance.own_ratio + importance.common_ratio, _MOST_EVIDENCE)
    ratio = jnp.minimum(total(importance.prior * jnp.exp(level)), 1e36)
    return importance.weight / (1 - importance.share + importance.share * ratio)


class Proposal:
    """Draws as the model has them. Laws and devices pass their variates through this."""

    importance: Any = None

    def count(self, present: Array, uniform: Array, first: bool, lots: Any) -> Array:
        """Open a cycle, and say which slots hold a defect."""
        return uniform < present

    def lasting(self, scores: dict[str, Array], lot: Array, free: Any) -> dict[str, Array]:
        """By key, `free` is the spread that a system's draws leave, and scores are in its unit."""
        return scores

    def resume(self, held: Array, weight: Array, lots: Any) -> None:
        """Open a first cycle whose defects are given. Only a tilt can carry their weight."""

    def trait(self, name: str, score: Array) -> Array:
        return score

    def noise(self, name: str, score: Array, where: Array) -> Array:
        return score

    def finds(self, uniform: Array, chance: Array, miss: Array, where: Array) -> Array:
        return uniform < chance

    def scaled(self, name: str, variate: Array, shape: Any) -> Array:
        """A standard gamma variate of this shape. Shape 0 stands for no draw."""
        return variate

    def hastened(self, time: Array, next_shock: Array) -> Array:
        """When the next shock falls."""
        return next_shock

    def waited(self, next_shock: Array, span: Array, gap: Array, shocked: Array) -> Array:
        """Let a span of time pass. Gives `next_shock` as it then stands, at the usual pace."""
        return next_shock

    def end(self, failed: Array) -> None:
        """Tilt no further in these lives: they have nothing rare left to show."""


class TiltedProposal(Proposal):
    """Tilted draws, and the account of them. It lasts for one step of a batch of lives."""

    def __init__(self, tilt: Tilt, importance: Importance, live: Array) -> None:
        self._tilt, self.importance, self._live = tilt, importance, live

    def count(self, present: Array, uniform: Array, first: bool, lots: Any) -> Array:
        share = self._tilt.first if first else self._tilt.later
        share = jnp.where(self._live & (present[0] > 0), share, 0)
        held = jnp.where(lots(0) < share, uniform * present[0], uniform) < present
        self._open(held, present[0], share, weight_of(self.importance), lots)
        return held

    def lasting(self, scores: dict[str, Array], lot: Array, free: Any) -> dict[str, Array]:
        if self._tilt.lasting is None:
            return scores
        share, moved = _LASTING_SHARE * (self._tilt.first > 0), {}
        level: Any = 0
        for key, (mean, spread) in self._tilt.lasting.items():
            mean, spread = mean * free[key], 1 + (spread - 1) * free[key] ** 2
            moved[key] = once(jnp.where(lot < share, mean + spread * scores[key], scores[key]))
            level += _log_ratio(moved[key], mean, spread)
        ratio = jnp.exp(jnp.minimum(level, _MOST_EVIDENCE))
        self.importance = self.importance._replace(weight=1 / (1 - share + share * ratio))
        return moved

    def resume(self, held: Array, weight: Array, lots: Any) -> None:
        share = jnp.where(self._live & held.any(axis=0), self._tilt.first, 0)
        self._open(held, 1, share, weight, lots)

    def _open(self, held: Array, chance: Any, share: Array, weight: Array, lots: Any) -> None:
        """The slots that are held must come first."""
        tilted, count = lots(0) < share, total(held.astype(share.dtype))
        slot = jnp.arange(len(held), dtype=share.dtype)[:, None]
        self.importance = untilted(len(held), 0 * share, bool(self.importance.evidence))._replace(
            weight=weight,
            share=share,
            tilted=tilted,
            chosen=tilted & (slot == jnp.floor(lots(1) * count)),
            prior=held / jnp.maximum(count * chance, TINY),
        )

    def trait(self, name: str, score: Array) -> Array:
        mean = self._mean(name)
        spread = jnp.sqrt(self._mean(f"{name}_square") - mean**2)
        score = jnp.where(self.importance.chosen, mean + spread * score, score)
        self._note(name, True, _log_ratio(score, mean, spread), score, 1)
        self._note(f"{name}_square", True, 0, score**2, 1)
        return score

    def noise(self, name: str, score: Array, where: Array) -> Array:
        mean = self._mean(name)
        score = once(score)
        score += jnp.where(self._chosen, mean, 0)
        self._note(name, where, mean * (score - mean / 2), score, 1)
        return score

    def finds(self, uniform: Array, chance: Array, miss: Array, where: Array) -> Array:
        factor, uniform, chance = self._mean("finds"), once(uniform), once(chance)
        found = uniform < chance * jnp.where(self._chosen, factor, 1)
        odds = jnp.where(found, factor, factor + (1 - factor) / jnp.maximum(miss, TINY))
        self._note("finds", where, logarithm(odds), found, chance)
        return found

    def scaled(self, name: str, variate: Array, shape: Any) -> Array:
        factor = self._mean(name)
        variate *= jnp.where(self._chosen, factor, 1)
        ratio = variate * (1 - 1 / factor) - shape * jnp.log(factor)
        self._note(name, shape > 0, ratio, variate, shape)
        return variate

    def hastened(self, time: Array, next_shock: Array) -> Array:
        return time + jnp.maximum(next_shock - time, 0) / self._pace

    def waited(self, next_shock: Array, span: Array, gap: Array, shocked: Array) -> Array:
        factor = self._mean("shocks")
        ratio = jnp.where(self._live, shocked * jnp.log(factor) - (factor - 1) * span / gap, 0)
        self.importance = self.importance._replace(
            common_ratio=self.importance.common_ratio + ratio
        )
        self._note("shocks", True, 0, shocked, span / gap)
        return next_shock - (self._pace - 1) * span

    def end(self, failed: Array) -> None:
        self._live = ~failed

    @property
    def _pace(self) -> Array:
        return jnp.where(self.importance.tilted & self._live, self._mean("shocks"), 1)

    @property
    def _chosen(self) -> Array:
        return self.importance.chosen & self._live

    def _mean(self, name: str) -> Array:
        return self._tilt.means[CHANNELS.index(name)]

    def _note(self, name: str, where: Any, ratio: Any, value: Any, count: Any) -> None:
        importance, where = self.importance, where & self._live
        if importance.evidence is not None:
            sums, counts = importance.evidence[name]
            more = select(where, (sums + value, counts + count), (sums, counts))
            importance = importance._replace(evidence=importance.evidence | {name: more})
        self.importance = importance._replace(
            own_ratio=importance.own_ratio + jnp.where(where, ratio, 0)
        )


def _log_ratio(score: Array, mean: Array, spread: Array) -> Array:
    """Of a tilted normal's density to the standard one's."""
    return (score**2 - ((score - mean) / spread) ** 2) / 2 - jnp.log(spread)


def proposal_for(tilt: Tilt | None, importance: Any, live: Array) -> Proposal:
    return Proposal() if tilt is None else TiltedProposal(tilt, importance, live)
