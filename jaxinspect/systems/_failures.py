"""From members' lives to their groups' failures, which may be far rarer than any life shows.

Given the system's draws, members are independent. So every combination of their lives counts, and
the expected number of a group's failures in a cell follows from each member's chance of being
failed. Whether such a failure is the system's first depends on whole lives. For that, combinations
are drawn with a tilt towards a failure, and the later failures in them are taken off.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxinspect.simulation import QUICK_TO_COMPILE, Draws, substream, uniform
from jaxinspect.systems._groups import Groups, as_a_chance
from jaxinspect.systems._lives import BITS, LANES, Spells, unpacked

# The combinations drawn for each draw of the system, and the share of them that are not tilted.
_COMBINATIONS, _PLAIN = 16, 1 / 8
# A tilt makes the mean count of failed members this much more than the group tolerates.
_BEYOND, _TILT_ROUNDS, _MOST_TILT = 0.7, 4, 1e9


class Failures(NamedTuple):
    """Expected numbers, for one draw of the system.

    `counts` is by (group, cell), and `firsts` by cell. `involved` has, for each member, those in
    which it is one of the failed, out of `sampled`.
    """

    counts: Any
    firsts: Any
    involved: Any
    sampled: Any


@dataclass(frozen=True)
class GroupFailures:
    """Spells are by (draw, member). `cells` is how many there are, without the padding."""

    alone, options = True, QUICK_TO_COMPILE

    def __call__(self, groups: Groups, spells: Spells, cells: Array, words: Array) -> Failures:
        def one(each: tuple[Spells, Array]) -> Failures:
            return _failures(groups, each[0], cells, substream(words, each[1]))

        return jax.lax.map(one, (spells, jnp.arange(len(spells.weight))))


def _failures(groups: Groups, spells: Spells, cells: Array, words: Array) -> Failures:
    weight = spells.weight / LANES
    chances = weight * spells.down.any(axis=1)
    chances *= as_a_chance(chances.sum(1), weight.sum(1))[:, None]
    # By (member, side, word, life): failed at a cell's end, and at its start.
    sides = jnp.stack([spells.down, spells.down & ~spells.failing], 1)
    bits = unpacked(sides, chances.dtype)
    failed = (bits * chances[:, None, None]).sum(-1)
    over = groups.chance_over(failed[:, None])
    counts = jnp.maximum(over[:, 0] - over[:, 1], 0)

    ending, wanted = failed[groups.member, 0], (groups.tolerates + _BEYOND)[:, None]
    tilt = jnp.ones_like(counts)
    for _ in range(_TILT_ROUNDS):
        own = tilt[groups.group]
        mean = groups.totals(ending * own / (1 + ending * (own - 1)))
        tilt = jnp.clip(tilt * wanted / (mean + 1e-30), 1, _MOST_TILT)
    log_scale = groups.totals(jnp.log1p(ending * (tilt[groups.group] - 1)))
    # Every cell is aimed at as often, so an early year's small risk is as good as a late one's.
    aims = (
        (counts + 1e-30) / (counts + 1e-30).sum(0) * (jnp.arange(counts.shape[1]) < cells) / cells
    )

    members = len(weight)
    lots = uniform(Draws.of(words, (members + 1) * _COMBINATIONS, 1).first).reshape(members + 1, -1)
    levels = (jnp.arange(_COMBINATIONS) + lots[0]) / _COMBINATIONS / (1 - _PLAIN)
    cell, group = jnp.divmod(
        jnp.minimum(jnp.searchsorted(jnp.cumsum(aims.T), levels), aims.size - 1), len(aims)
    )
    within = (
        jnp.zeros((members, _COMBINATIONS)).at[groups.member].add(groups.group[:, None] == group)
    )
    factor = 1 + within * (levels < 1) * (tilt[group, cell] - 1)
    options = chances[:, None] * (1 + bits[:, 0, cell] * (factor[..., None] - 1))
    running = jnp.cumsum(options, -1)
    whole = running[..., -1] + jnp.maximum(1 - chances.sum(1), 0)[:, None]
    # One past the last life stands for all those that never fail.
    picks = (running < (lots[1:] * whole)[..., None]).sum(-1)
    drawn = jnp.take_along_axis(sides, picks[:, None, None], -1, mode="fill", fill_value=0)
    drawn = unpacked(drawn, chances.dtype)[groups.member]
    at_end, at_start = groups.totals(drawn).swapaxes(0, 1)

    level = jnp.minimum(at_end * jnp.log(tilt)[..., None] - log_scale[..., None], 70)
    likelier = _PLAIN + (1 - _PLAIN) * (aims[..., None] * jnp.exp(level)).sum((0, 1))
    limit = groups.tolerates[:, None, None]
    fails = (at_end > limit) & (at_start <= limit)
    now = fails.sum(0)
    later = now - ((now > 0) & (jnp.cumsum(now, 0) == now))
    weighted = fails / likelier / _COMBINATIONS
    involved = (drawn[:, 0] * weighted[groups.group]).sum((1, 2))
    return Failures(
        counts,
        counts.sum(0) - (later / likelier).mean(-1),
        jnp.zeros(members).at[groups.member].add(involved),
        weighted.sum(),
    )


def padded_cells(count: int) -> int:
    return count + 1 + -(count + 1) % BITS
