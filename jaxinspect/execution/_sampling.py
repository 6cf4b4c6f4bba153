"""Means with standard errors over any number of samples, in bounded memory."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinspect.execution._batches import Job, Study, capacity
from jaxinspect.execution._tally import Tally
from jaxinspect.model import MAX_LIVES
from jaxinspect.simulation import substream
from jaxinspect.support import whole_number

# Few enough that float32 sums stay accurate, and that a call can be interrupted.
_MOST_BLOCKS_A_JOB = 64
_GROUPS = 4096

Progress = Callable[[float], None]


class Sampler(Protocol):
    """Gives `lanes` independent samples, on the last axis. Hashable."""

    @property
    def lanes(self) -> int: ...

    def __call__(self, arguments: Any, words: Array) -> Array: ...


def sample_count(name: str, value: Any) -> int:
    return whole_number(name, value, 2, MAX_LIVES)


def sample(
    sampler: Sampler,
    variants: list[Any],
    words: np.ndarray,
    count: int,
    progress: Progress | None = None,
    thrifty: bool = False,
) -> Study[list[Tally]]:
    """Tally `count` samples for each variant of the arguments, on common random numbers.

    `thrifty` makes fewer jobs, but then a tally's rounding depends on how many variants there are.
    """
    lanes = sampler.lanes
    blocks = -(-count // lanes)
    # Whole batches for every device, and equal work in each job.
    unit = max(capacity() // (len(variants) if thrifty else 1), 1)
    parts = min(unit * -(-blocks // (unit * _MOST_BLOCKS_A_JOB)), blocks)
    columns = min(parts, max(_GROUPS // lanes, 1))
    wave = unit * 4 * max(jax.device_count(), 2)
    sums: Any = None
    counts = np.zeros((columns, lanes))
    for first in range(0, parts, wave):
        chosen = range(first, min(first + wave, parts))
        spans = [(part * blocks // parts, (part + 1) * blocks // parts) for part in chosen]
        sizes = [min(end * lanes, count) - start * lanes for start, end in spans]
        results = yield [
            Job(_Summed(sampler), (arguments, words, np.uint32(start), np.int32(size)))
            for (start, _), size in zip(spans, sizes, strict=True)
            for arguments in variants
        ]
        stacked = np.reshape(results, (len(chosen), len(variants), *results[0].shape))
        if sums is None:
            sums = np.zeros((*stacked.shape[1:-1], columns, lanes))
        for part, size, result in zip(chosen, sizes, stacked, strict=True):
            sums[..., part % columns, :] += result
            counts[part % columns] += size // lanes + (np.arange(lanes) < size % lanes)
        if progress:
            progress(chosen.stop / parts)
    return [Tally(each.reshape(*each.shape[:-2], -1), counts.ravel()) for each in sums]


@dataclass(frozen=True)
class _Summed:
    """Each lane's sum over consecutive blocks of a stream, `size` samples in all."""

    sampler: Sampler

    @property
    def options(self) -> dict[str, Any]:
        return getattr(self.sampler, "options", {})

    def __call__(self, arguments: Any, words: Array, first: Array, size: Array) -> Array:
        lanes = self.sampler.lanes

        def add(block: Array, sums: Array) -> Array:
            values = self.sampler(arguments, substream(words, first + block.astype(jnp.uint32)))
            return sums + jnp.where(block * lanes + jnp.arange(lanes) < size, values, 0)

        like = jax.eval_shape(self.sampler, arguments, words)
        return jax.lax.fori_loop(0, -(-size // lanes), add, jnp.zeros(like.shape, like.dtype))
