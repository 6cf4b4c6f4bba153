"""Sizes and risk from a posterior, if nothing more is done. All is in the kernels' units."""

from typing import Any

import numpy as np

from jaxinspect.histories._draws import Components
from jaxinspect.histories._moves import systematic
from jaxinspect.histories._particles import Sample
from jaxinspect.histories._posterior import Posterior
from jaxinspect.histories._propagation import Leg, random_shocks, travel
from jaxinspect.model import TINY, is_steady
from jaxinspect.simulation import Dynamics, Flaws, failure_time, rules, size_at

# The ends and the middle of a 95% interval.
QUANTILES = (0.025, 0.5, 0.975)
_BAND_TIMES, _MOST_SHOCKS_DRAWN = 48, 2000
# Particles of an island on which a random law's chance of crossing is worked out.
_CROSSINGS = 192


def risk_without_shocks(
    posterior: Posterior, times: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """Each replicate's chance of a failure by each time, a hidden one already there included.

    Defects then fail independently, so no component need be simulated, however rare its failure.
    """
    dynamics, now = posterior.dynamics, posterior.now
    lasting = np.zeros((len(posterior.chances), len(posterior.samples), len(times)))
    for index, sample in enumerate(posterior.samples):
        failing = np.clip(_failing(dynamics, sample, now, times, random), 0, 1 - 1e-16)
        lasting[:, index] = np.log1p(-failing)
    background = 0.0
    if dynamics.hazard is not None:
        by_age = rules.hazard_probability(dynamics, np.r_[now, times], 0.0)
        levels = np.log1p(-np.minimum(by_age, 1 - 1e-16))
        background = levels[1:] - levels[0]
    risks = [
        chances @ -np.expm1(posterior.counts @ each + background)
        for chances, each in zip(posterior.chances, lasting, strict=True)
    ]
    return posterior.averaged(np.array(risks))


def _failing(
    dynamics: Dynamics, sample: Sample, now: float, times: np.ndarray, random: np.random.Generator
) -> np.ndarray:
    """One defect's chance of having failed the component, by island and time."""
    law, flaws, weights = dynamics.growth, sample.flaws, sample.weights
    down = (
        np.zeros(weights.shape, bool) if flaws.critical is None else flaws.sizes >= flaws.critical
    )
    already, weights = (weights * down).sum(1, keepdims=True), weights * ~down
    if law is None and dynamics.hazard is not None:
        rates = dynamics.hazard[2] * flaws.sizes
        return already - np.transpose(
            [(weights * np.expm1(rates * (now - t))).sum(1) for t in times]
        )
    if law is None or flaws.critical is None:
        return already + np.zeros(len(times))
    if law.steady:
        cells: Any = np.searchsorted(times, failure_time(flaws))
        sums = [np.bincount(c, w, len(times) + 1) for c, w in zip(cells, weights, strict=True)]
        return already + np.cumsum(sums, axis=1)[:, :-1]
    # Half of the particles that are kept go by weight, and half by their place in the tail.
    order = np.argsort(sample.danger, axis=1)
    ranked = np.take_along_axis(weights, order, 1)
    tail = ranked / (np.cumsum(ranked[:, ::-1], axis=1)[:, ::-1] + TINY)
    wanted = np.mean([each / (each.sum(1, keepdims=True) + TINY) for each in (ranked, tail)], 0)
    chosen = systematic(wanted, _CROSSINGS, random)
    kept = ranked.ravel()[chosen] / (wanted.ravel()[chosen] + TINY)
    kept *= ranked.sum(1, keepdims=True) / (kept.sum(1, keepdims=True) + TINY)
    gap, speed, onset = (
        np.take_along_axis(each, order, 1).ravel()[chosen][..., None]
        for each in (flaws.limit - law.position(flaws.sizes), flaws.speed, flaws.onset)
    )
    crossed = law.chance_of_gain(gap, speed, np.maximum(times - onset, 0))
    return already + np.einsum("ip,ipt->it", kept, crossed)


def quantiles_of(values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    return np.quantile(values, QUANTILES, weights=weight, method="inverted_cdf")


def largest_of(sizes: np.ndarray, flaws: Flaws, starts: np.ndarray) -> np.ndarray:
    """A wall's loss is from the starting wall on record, which is `starts` over the nominal one."""
    if flaws.excess is None:
        return sizes.max(axis=0)
    return np.maximum(sizes + (starts - flaws.excess) * flaws.present, 0).max(axis=0)


def band_of(
    posterior: Posterior,
    components: Components,
    starts: np.ndarray,
    last: float,
    random: np.random.Generator,
) -> np.ndarray:
    """Rows of times, from the last renewal to `last`, and of the largest size's quantiles.

    A defect that has failed stays at its critical size.
    """
    dynamics, flaws, stops = posterior.dynamics, components.flaws, posterior.stops
    sizes, times = [*components.past, flaws.sizes], list(stops[-len(components.past) - 1 :])
    with np.errstate(over="ignore"):
        if is_steady(dynamics):
            times = list(np.linspace(stops[0], stops[-1], _BAND_TIMES))
            sizes = [flaws.sizes] * len(times)
            if (law := dynamics.growth) is not None:
                first = np.minimum(law.size(flaws.position), flaws.sizes)
                new = flaws._replace(sizes=np.where(flaws.speed > 0, first, flaws.sizes))
                sizes = [np.minimum(size_at(law, new, time), flaws.sizes) for time in times]
        span = last - stops[-1]
        if dynamics.shocks is not None:
            span = min(span, _MOST_SHOCKS_DRAWN * dynamics.shocks.gap)
        for end in stops[-1] + np.linspace(0, span, _BAND_TIMES)[1:]:
            shocks = random_shocks(dynamics, times[-1], end, (1, len(components.weight)), random)
            flaws = travel(dynamics, flaws, Leg(times[-1], end, shocks), random).flaws
            sizes.append(flaws.sizes)
            times.append(end)
    largest = (largest_of(each, flaws, starts) for each in sizes)
    return np.vstack([times, np.transpose([quantiles_of(s, components.weight) for s in largest])])
