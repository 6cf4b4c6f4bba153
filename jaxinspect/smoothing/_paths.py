"""Paths: cycles in which nothing is done. They do not depend on the policy.

Many candidates are drawn, some of them tilted towards failure, and ranked by how soon they fail
and with how little warning. The paths are an even sample of them, with far more than its share from
the rare end of either ranking. Weights undo both steps.
"""

import itertools
import math
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinspect.model import CEILING, TINY, Numbers, dot, is_steady, logarithm
from jaxinspect.simulation import (
    TRAITS,
    Draws,
    Dynamics,
    Flaws,
    InitialState,
    Population,
    drawing,
    loadings,
    new_flaws,
    normal,
    once,
    one_of,
    size_at,
    substream,
    uniform,
)
from jaxinspect.smoothing._walk import random_walk, steady_lifetimes
from jaxinspect.smoothing._worlds import World, stacked

# How far a tilted defect's scores move towards failure, and their standard deviation there.
_SHIFTS, _SPREAD = np.array([0, 1.5, 3, 4.5, 6], np.float32), 1.15
# The share of candidates that are tilted, and the most that hold no defect.
_TILTED, _MOST_EMPTY = 0.5, 0.1
# The direction of a shift is that of the steepest way to failure at this distance.
_RADIUS, _TURNS = 3.0, 4
# For each of the two rankings, the shares of the paths that go as these powers of the rarity. The
# first serves common failures, and the second gives each tenfold rarer class as many paths.
_BY_RANK = {0.7: 0.25, 1.0: 0.1}
# A defect gives warning from this share of the critical size, or of its way there.
_WARNED = 0.5
# Times are ranked in so many bins, between these logarithms.
_BINS, _LOG_TIMES = 1024, (-9.0, 5.0)


class Paths(NamedTuple):
    """Paths are on the last axis, and the grid's nodes, from the path's birth, on the first.

    `progress` passes 1 at the failure, which is at the age `lifetime`. `down` is for a past one.
    """

    weight: Array
    lifetime: Array
    down: Array
    progress: Array
    sizes: Array  # (nodes, slots, paths)
    present: Array
    lasting: Array | None  # (keys, paths)
    excess: Array | None


class Origin(NamedTuple):
    """New defects: of the population `which`, in this world if any draws last."""

    populations: list[Population]
    which: Any
    world: World | None


def draw_paths(
    dynamics: Dynamics,
    origin: Origin | None,
    ages: Array,
    words: Array,
    count: int,
    candidates: int,
    rarest: Numbers,
) -> Paths:
    """New defects or, with None, those of the initial state, from now.

    Neighbours are alike. Classes rarer than `rarest` get no special care.
    """
    draws = Draws.of(words, candidates, dynamics.slots)
    lattice = _Lattice(substream(words, 1), candidates)
    if origin is None:
        flaws, weight, lasting = _drawn_before(dynamics.initial_state, candidates)
        choice = _Choice.among(flaws.present, lattice)
        log_ratio = jnp.zeros_like(flaws.sizes)
    else:
        flaws, weight, lasting, choice, log_ratio = _new(dynamics, origin, lattice, ages.dtype)
    down = jnp.zeros(candidates, bool)
    if flaws.critical is not None and origin is None:
        down = (flaws.sizes >= flaws.critical).any(0)
    steady = is_steady(dynamics)
    if steady:
        lifetime = once(steady_lifetimes(dynamics, flaws)).min(0)
    else:
        walk = random_walk(dynamics, flaws, ages, draws, choice.chosen, choice.tilted)
        lifetime, log_ratio, weight = walk.lifetime, log_ratio + walk.log_ratio, weight * walk.score
    weight = weight / jax.lax.stop_gradient(choice.likelihood(log_ratio))
    if dynamics.failure is None:
        sizes = (flaws.sizes if steady else walk.sizes[-1]).sum(0)
        soon = warning = 1 / (2 + sizes)
    elif steady:
        soon, warning = lifetime, _warning_times(dynamics, flaws)
    else:
        soon = jnp.where(lifetime < CEILING, lifetime, 3 - walk.progress[-1])
        early = jnp.clip(
            (_WARNED - walk.progress[:-1]) / (jnp.diff(walk.progress, axis=0) + 1e-9), 0, 1
        )
        warning = lifetime - dot(jnp.diff(ages), early)
    kept, weight = _by_danger(soon, warning, weight, count, rarest, lattice.offset())
    flaws, lifetime, lasting = jax.tree.map(lambda x: x[..., kept], (flaws, lifetime, lasting))
    if steady:
        sizes = jnp.broadcast_to(flaws.sizes, (len(ages), *flaws.sizes.shape))
        if dynamics.growth is not None:
            sizes = size_at(dynamics.growth, flaws, ages[:, None, None])
        progress = ages[:, None] / jnp.clip(lifetime, 1e-9, 1e9)
    else:
        sizes, progress = walk.sizes[..., kept], walk.progress[:, kept]
    if flaws.critical is not None:
        sizes = jnp.minimum(sizes, flaws.critical)
    return Paths(
        weight, lifetime, down[kept], progress, once(sizes), flaws.present, lasting, flaws.excess
    )


class _Lattice:
    """Evenly spread words: each call gives further dimensions of a randomly shifted lattice."""

    def __init__(self, words: Array, count: int) -> None:
        # Without `once`, XLA fuses the hash into every draw, and may never finish compiling.
        shifts = once(uniform(Draws.of(words, len(_primes()), 1).first))
        self._shifts = (shifts * 2.0**32).astype(jnp.uint32)
        self._index, self._used = jnp.arange(count, dtype=jnp.uint32), 0

    def words(self, dimensions: int) -> Array:
        numbers = slice(self._used, self._used + dimensions)
        self._used += dimensions
        strides = (np.sqrt(_primes()[numbers]) % 1 * 2**32).astype(np.uint32)[:, None] | 1
        return self._index * strides + self._shifts[numbers, None]

    def offset(self) -> Array:
        return uniform(self.words(1)[0, 0])


@cache
def _primes() -> np.ndarray:
    """Enough for each trait of the most defects, and a few choices."""
    return np.array([n for n in range(2, 6200) if all(n % k for k in range(2, math.isqrt(n) + 1))])


class _Choice(NamedTuple):
    """Which candidates are tilted, and which one defect of each."""

    tilted: Array
    chosen: Array
    prior: Array

    @classmethod
    def among(cls, present: Array, lattice: _Lattice) -> "_Choice":
        """The slots that are held must come first."""
        (lot, place), count = uniform(lattice.words(2)), present.sum(0)
        tilted = (lot < _TILTED) & (count > 0)
        chosen = tilted & (jnp.arange(len(present))[:, None] == jnp.floor(place * count))
        return cls(tilted, chosen, present / jnp.maximum(count, 1))

    def likelihood(self, log_ratio: Array) -> Array:
        """How much likelier the mixture makes a candidate than the model does."""
        ratios = (self.prior * jnp.exp(jnp.minimum(log_ratio, 60))).sum(0)
        return jnp.where(self.prior[0] > 0, 1 - _TILTED + _TILTED * ratios, 1)


def _drawn_before(state: InitialState, candidates: int) -> tuple[Flaws, Array, Array | None]:
    index = np.arange(candidates) % len(state.weight)
    flaws, _, weight, lasting = jax.tree.map(lambda x: jnp.asarray(x)[..., index], state.members)
    flaws = flaws if flaws.onset is None else flaws._replace(onset=flaws.onset - state.time)
    return flaws, weight, lasting and stacked(lasting)


def _new(
    dynamics: Dynamics, origin: Origin, lattice: _Lattice, dtype: Any
) -> tuple[Flaws, Array, Array | None, _Choice, Array]:
    """The defects, their count's weight, the lasting scores, the choice, and the log ratios.

    Each defect's ratio is for the case that it is the one chosen.
    """
    (populations, which, world), slots = origin, dynamics.slots
    at_least = one_of(which, [each.present for each in populations])
    some = jnp.maximum(at_least[0], 1 - _MOST_EMPTY)
    wanted = jax.lax.stop_gradient(at_least * some / jnp.maximum(at_least[0], TINY))
    present = uniform(lattice.words(1)) < wanted[:, None]
    true, drawn = (
        -jnp.diff(each, prepend=1, append=0)[present.sum(0)] for each in (at_least, wanted)
    )
    choice, direction = _Choice.among(present, lattice), _towards_failure(dynamics, origin)
    shift = jnp.asarray(_SHIFTS)[(uniform(lattice.words(1)[0]) * len(_SHIFTS)).astype(int)]
    levels = jnp.zeros((len(_SHIFTS), *present.shape), dtype)

    def tilted(where: Array, rows: int, along: Array, common: bool = False) -> Array:
        nonlocal levels
        score = once(normal(lattice.words(rows)).astype(dtype))
        score = once(jnp.where(where, shift * along + _SPREAD * score, score))
        apart = (score - _SHIFTS[:, None, None] * along) / _SPREAD
        level = (score**2 - apart**2) / 2 - math.log(_SPREAD)
        levels += level.sum(1, keepdims=True) if common else level
        return score

    def own_score(trait: str) -> Array:
        own = loadings(dynamics, populations[0].key if trait == "size" else trait)[1]
        along = jax.lax.stop_gradient(own) * direction[TRAITS.index(trait)]
        return tilted(choice.chosen, slots, along)

    lasting = by_key = None
    if world is not None:
        along = dot(_harm(dynamics, populations[0], direction), world.spread)[:, None]
        scores = tilted(choice.tilted, len(along), along, common=True)
        lasting = world.centre[:, None] + (world.spread[..., None] * scores).sum(1)
        by_key = dict(zip(sorted(dynamics.lasting), lasting, strict=True))
    draw = drawing(dynamics, populations, which, own_score, by_key, present.shape)
    flaws = new_flaws(dynamics, None, present, jnp.zeros((), dtype), draw)
    flaws = jax.tree.map(lambda leaf: leaf if leaf.dtype == bool else once(leaf), flaws)
    log_ratio = jnp.log(jnp.exp(jnp.clip(levels, -60, 60)).mean(0))
    return flaws, true / jnp.maximum(drawn, 1e-9), lasting, choice, log_ratio


def lasting_harm(dynamics: Dynamics) -> Array:
    """How fast each lasting score leads a repaired component towards failure."""
    direction = _towards_failure(dynamics, Origin([dynamics.repaired], 0, None))
    return _harm(dynamics, dynamics.repaired, direction)


def _harm(dynamics: Dynamics, population: Population, direction: Array) -> Array:
    along = dict(zip(TRAITS, direction, strict=True))
    along[population.key] = along["size"]
    harm = [loadings(dynamics, key)[0] * along.get(key, 0) for key in sorted(dynamics.lasting)]
    return jax.lax.stop_gradient(jnp.stack(harm))


def _towards_failure(dynamics: Dynamics, origin: Origin) -> Array:
    """A unit vector over `TRAITS`, as in the first-order reliability method."""
    dynamics, populations = jax.lax.stop_gradient((dynamics, origin.populations))
    probes = np.kron([1, -1], np.eye(len(TRAITS))).astype(np.float32)

    def turn(_: int, direction: Array) -> Array:
        scores = _RADIUS * direction[:, None] + probes
        present = jnp.ones(scores.shape[1], bool)
        by_trait = dict(zip(TRAITS, scores, strict=True)).__getitem__
        draw = drawing(dynamics, populations, origin.which, by_trait, None, present.shape)
        flaws = new_flaws(dynamics, None, present, 0.0, draw)
        danger = flaws.sizes if flaws.critical is None else flaws.sizes / flaws.critical
        if flaws.limit is not None:
            danger = 1 / jnp.clip(steady_lifetimes(dynamics, flaws), 1e-3, 1e9)
        ahead, behind = jnp.split(once(logarithm(once(danger))), 2)
        pull = direction + (ahead - behind) / (jnp.linalg.norm(ahead - behind) + 1e-9)
        return pull / (jnp.linalg.norm(pull) + 1e-9)

    return jax.lax.fori_loop(0, _TURNS, turn, jnp.zeros(len(TRAITS), dynamics.interval.dtype))


def _warning_times(dynamics: Dynamics, flaws: Flaws) -> Array:
    """From when the first defect to fail is plainly there, until it fails."""
    dynamics, flaws = jax.lax.stop_gradient((dynamics, flaws))
    reach = once(steady_lifetimes(dynamics, flaws))
    if dynamics.growth is None:
        return reach.min(0)
    plain = dynamics.growth.position(
        _WARNED * dynamics.failure.critical.at(jnp.zeros((), reach.dtype))
    )
    times = (flaws.limit - plain) / jnp.maximum(flaws.speed, 1e-9)
    return jnp.where(reach == reach.min(0), times, CEILING).min(0)


def _by_danger(
    soon: Array, warning: Array, weight: Array, count: int, rarest: Numbers, offset: Array
) -> tuple[Array, Array]:
    """The candidates that are kept, and their weights."""
    share = weight / weight.sum()
    soon, warning, chance = jax.lax.stop_gradient((soon, warning, share))
    fails = soon < 1
    ranks = [_rank(soon, chance), _rank(jnp.where(fails, warning, CEILING), chance)]
    pace: Numbers = 1 - 2 * sum(_BY_RANK.values())
    for rank, (power, part) in itertools.product(ranks, _BY_RANK.items()):
        urge = (rank + rarest) ** -power
        pace += part * urge / dot(chance, urge)
    # Neighbours in this order fail at about one time, and after about as long a warning.
    slices = math.isqrt(count)
    place = jnp.floor(slices * _rank(soon, chance * pace))
    within = jnp.where(fails, ranks[1] ** 0.25, jnp.minimum(soon, 1e3) / 1e3)
    order = jnp.argsort(place + 0.99 * within)
    running = jnp.cumsum((chance * pace)[order])
    places = jnp.searchsorted(running, (jnp.arange(count) + offset) / count * running[-1])
    kept = order[jnp.minimum(places, len(order) - 1)]
    return kept, share[kept] / jnp.maximum(chance[kept], 1e-18) / pace[kept] / count


def _rank(times: Array, chance: Array) -> Array:
    """The chance of about so short a time, or a shorter one."""
    level = (logarithm(times) - _LOG_TIMES[0]) / (_LOG_TIMES[1] - _LOG_TIMES[0])
    bins = (jnp.clip(level, 0, 1) * (_BINS - 1)).astype(int)
    return jnp.cumsum(jnp.zeros(_BINS, chance.dtype).at[bins].add(chance))[bins]
