"""A member's lives under given draws of its system, by the one simulator.

Time is cut into cells, between all the dates on which a repair can fall. Cell c ends at edge c, and
cell 0 is the moment of the start. A life keeps one bit for each cell, packed in words.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinspect.model import LAST_MOMENT
from jaxinspect.scoring import WEIGHT, outcome_rows
from jaxinspect.simulation import (
    REPLICATES,
    Draws,
    Dynamics,
    Given,
    Life,
    Thresholds,
    any_running,
    first_failures,
    renewing,
    rules,
    start,
    step,
    substream,
    uniform,
)
from jaxinspect.systems._draws import Link

# A job has so many blocks. Each has so many draws of the system, and each draw so many lives.
BLOCKS, DRAWS, LANES = 25, 16, 25
BITS = 32


class Tie(NamedTuple):
    """A member's tie to its system's draws: the `centres` of its scores, by block and draw.

    With a past, it has its states' `log_message`.
    """

    link: Any
    centres: Any
    log_message: Any = None


class Spells(NamedTuple):
    """By (..., life): the weight; and in words, the cells that it ends failed, and fails in."""

    weight: Any
    down: Any
    failing: Any


class Lived(NamedTuple):
    """Weighted means by (block, ..., draw): of `outcome_rows`, first failures and inspections."""

    outcomes: Any
    first_failures: Any
    inspected: Any
    spells: Spells


@dataclass(frozen=True)
class MemberLives:
    alone = True

    def __call__(
        self,
        dynamics: Dynamics,
        thresholds: Thresholds,
        edges: Array,
        tie: Tie | None,
        words: Array,
        first_block: Array,
    ) -> Lived:
        def block(index: Array) -> Lived:
            own = substream(words, index)
            replicate = (first_block + index) % REPLICATES
            given = _given(dynamics, tie, index, replicate, substream(own, 1))
            draws = Draws.of(own, DRAWS * LANES, dynamics.slots)
            life, down, failing, inspected = _watched(dynamics, thresholds, edges, draws, given)
            rows = outcome_rows(dynamics, life)
            weight = rows[WEIGHT]
            seen = _by_draw(unpacked(inspected, weight.dtype))
            # Only departures from the usual are weighted, so a certain inspection has chance 1.
            usual = (seen * _by_draw(weight)).sum(-1) > _by_draw(weight).sum(-1) / 2
            chance = usual + ((seen - usual[..., None]) * _by_draw(weight)).mean(-1)
            outcomes, firsts = (
                _by_draw(x).mean(-1) for x in (rows, first_failures(dynamics, life) * weight)
            )
            spells = (jnp.moveaxis(_by_draw(each), -2, 0) for each in (weight, down, failing))
            return Lived(outcomes, firsts, chance, Spells(*spells))

        return jax.lax.map(block, jnp.arange(BLOCKS))


def _by_draw(values: Array) -> Array:
    return values.reshape(*values.shape[:-1], DRAWS, LANES)


def unpacked(words: Array, dtype: Any) -> Array:
    """From (..., words, lives) to (..., cells, lives)."""
    bits = (words[..., None, :] >> np.arange(BITS, dtype=np.uint32)[:, None]) & 1
    return bits.reshape(*words.shape[:-2], -1, words.shape[-1]).astype(dtype)


def _given(
    dynamics: Dynamics, tie: Tie | None, block: Array, replicate: Array, words: Array
) -> Given:
    """With a past, all members start a block's lives from one `replicate` of their posteriors."""
    if tie is None:
        return Given({}, replicate=replicate)
    link, centres = Link((), None, *tie.link), tie.centres[block]
    if (state := dynamics.initial_state) is None:
        keys = enumerate(sorted(dynamics.lasting))
        return Given({key: (centres[:, k].repeat(LANES), link.own[k]) for k, key in keys})

    def own(values: Array) -> Array:
        return jnp.asarray(values).reshape(-1, REPLICATES)[:, replicate]

    # These weights make the states a sample of the member's posterior, given each system's draw.
    scores = jnp.stack([own(state.lasting[key]) for key in sorted(state.lasting)], -1)
    levels = link.log_ratio(scores, centres[:, None])
    weights = jax.nn.softmax(levels - own(tie.log_message) + jnp.log(own(state.weight) + 1e-37))
    # Half of the lives go by the whole weight, which is small for the many dangerous states.
    wanted = (jax.nn.softmax(levels) + weights) / 2
    marks = (jnp.arange(LANES) + uniform(Draws.of(words, DRAWS, 1).first)[:, None]) / LANES
    chosen = jnp.minimum(jax.vmap(jnp.searchsorted)(jnp.cumsum(wanted, 1), marks), len(scores) - 1)
    taken = jnp.take_along_axis(weights / (wanted + 1e-30), chosen, 1)
    return Given({}, (chosen * REPLICATES + replicate).ravel(), taken.ravel())


def _watched(
    dynamics: Dynamics, thresholds: Thresholds, edges: Array, draws: Draws, given: Given | None
) -> tuple[Life, Array, Array, Array]:
    """The finished lives; and the cells that they end failed, fail in, and end inspected."""
    halves = jnp.append((edges[1:] + edges[:-1]) / 2, 9)
    firsts = BITS * np.arange(len(edges) // BITS)[:, None]

    def below(cell: Array) -> Array:
        count = jnp.clip(cell - firsts, 0, BITS).astype(jnp.uint32)
        return jnp.where(count == BITS, ~jnp.uint32(0), (jnp.uint32(1) << count) - 1)

    def cells(first: Array, last: Array, where: Array) -> Array:
        return jnp.where(where, below(last + 1) & ~below(first), 0)

    def watch(carry: tuple) -> tuple:
        before, edge, down, failing, inspected = carry
        life, finding = step(dynamics, thresholds, draws, before)
        # A time between edges, which only a wait with no step gives, goes to the nearest.
        now = rules.passed(halves, life.time).astype(edge.dtype)
        if finding.broke_at is not None:
            new = life.down & ~(before.down & ~renewing(before))
            cell = jnp.maximum(rules.passed(edges, finding.broke_at - LAST_MOMENT), edge + 1)
            down |= cells(jnp.where(new, cell, edge + 1), jnp.maximum(now, new * cell), life.down)
            failing |= cells(cell, cell, new)
        return life, now, down, failing, inspected | cells(now, now, finding.inspected)

    born = start(dynamics, thresholds, draws, DRAWS * LANES, given=given)
    already = cells(born.renewals, born.renewals, born.down)
    life, _, *marks = jax.lax.while_loop(
        lambda carry: any_running(carry[0]),
        watch,
        (born, born.renewals, already, already, 0 * already),
    )
    return life, *marks  # type: ignore[return-value]
