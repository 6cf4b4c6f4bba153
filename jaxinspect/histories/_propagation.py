"""Defects carried through a span of time on the host, by the simulator's own laws.

Whatever is random on the way, wear or growth at a shock, is made of gamma variates. Each is held as
its logarithm, called a jump, so that a sampler can move it and knows its density.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy

from jaxinspect.model import CEILING, TINY
from jaxinspect.simulation import Dynamics, Flaws, aged, grown, resized

# Beyond this shape a gamma variate is its mean to 0.01%, and its density would round badly.
_MOST_SHAPE = 1e8
# In place of what follows a failure: nothing shows, and the defect grows on.
PASSES = -1


class Leg(NamedTuple):
    """`shocks` holds their times on its first axis, in order, padded with infinity."""

    start: float
    end: float
    shocks: np.ndarray


class Passage(NamedTuple):
    flaws: Flaws
    exposure: Any  # ∫C dt
    jumps: np.ndarray
    log_density: Any  # of the jumps


def random_shocks(
    dynamics: Dynamics, start: float, end: float, shape: tuple, random: np.random.Generator
) -> np.ndarray:
    if dynamics.shocks is None:
        return np.empty((0, *shape))
    counts = random.poisson((end - start) / dynamics.shocks.gap, shape)
    times = random.uniform(start, end, (counts.max(), *shape))
    numbers = np.arange(len(times)).reshape(-1, *[1] * len(shape))
    return np.sort(np.where(numbers < counts, times, np.inf), axis=0)


def travel(
    dynamics: Dynamics, flaws: Flaws, leg: Leg, source: np.ndarray | np.random.Generator
) -> Passage:
    """The defects at the end of the leg. `source` holds the jumps, or draws them."""
    jumps, law = _Jumps(source, flaws.sizes.shape), dynamics.growth
    passes = dynamics.failure is not None and dynamics.failure.action == PASSES
    time: Any = leg.start
    exposure: Any = 0.0
    for shock in (*leg.shocks, None):
        until: Any = leg.end if shock is None else np.minimum(shock, leg.end)
        if dynamics.hazard is not None and dynamics.hazard[2] > 0:
            exposure = exposure + flaws.sizes * (until - time)
        flaws, time = _aged(law, flaws, until, jumps, passes), until
        if shock is not None and dynamics.shocks.growth > 0:
            struck = shock <= leg.end
            growth = jumps.take(1.0, dynamics.shocks.growth) * struck
            free = flaws._replace(critical=None) if passes else flaws
            free = resized(law, free, grown(flaws.sizes, growth), struck, until)
            flaws = free._replace(critical=flaws.critical)
    taken = np.reshape(jumps.taken, (-1, *flaws.sizes.shape))
    return Passage(flaws, exposure, taken, jumps.log_density)


def _aged(law: Any, flaws: Flaws, time: Any, jumps: "_Jumps", passes: bool) -> Flaws:
    if law is None:
        return flaws
    flaws, _ = aged(law, flaws, time, jumps)
    most = CEILING if flaws.critical is None or passes else flaws.critical
    return flaws._replace(sizes=np.minimum(flaws.sizes, most))


class _Jumps:
    def __init__(self, source: np.ndarray | np.random.Generator, size: tuple) -> None:
        self._source, self._size = source, size
        self.taken: list[np.ndarray] = []
        self.log_density: Any = 0.0

    def gamma(self, shape: np.ndarray, pace: np.ndarray, span: np.ndarray) -> np.ndarray:
        shape = np.minimum(shape, _MOST_SHAPE)
        # A jump that has nothing to do still needs a proper density.
        wears, scale = shape > 0, pace * span / np.maximum(shape, TINY)
        return self.take(np.where(wears, shape, 1), np.where(wears, scale, 1)) * wears

    def take(self, shape: Any, scale: Any) -> np.ndarray:
        source, log_scale = self._source, np.log(scale)
        if isinstance(source, np.ndarray):
            jump = source[len(self.taken)]
        elif np.ndim(shape):
            # A variate of a small shape underflows, but its logarithm does not.
            jump = np.log(source.standard_gamma(shape + 1)) + log_scale
            jump -= source.standard_exponential(self._size) / shape
        else:
            jump = np.log(source.standard_gamma(shape, self._size)) + log_scale
        self.taken.append(jump)
        value = np.exp(np.minimum(jump, 60))
        term = shape * (jump - log_scale) - value / scale - scipy.special.gammaln(shape)
        self.log_density = self.log_density + term
        return value
