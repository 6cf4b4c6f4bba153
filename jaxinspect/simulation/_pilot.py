"""Fitting a tilt to a policy, so that a sample holds many of the failures that it lets through.

After each pilot run the tilt moves to the weighted mean of what the guilty defects drew: the
cross-entropy method of Rubinstein (1997).
"""

from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinspect.model import PACE_TRAITS, drawn_pace, total
from jaxinspect.simulation._arrays import QUICK_TO_COMPILE
from jaxinspect.simulation._dynamics import Dynamics
from jaxinspect.simulation._failure import STOP
from jaxinspect.simulation._flaws import loadings
from jaxinspect.simulation._life import any_running, step
from jaxinspect.simulation._plausibility import sample_flaws
from jaxinspect.simulation._random import Draws
from jaxinspect.simulation._renewal import start
from jaxinspect.simulation._state import Life
from jaxinspect.simulation._thresholds import Thresholds
from jaxinspect.simulation._tilt import CHANNELS, FACTORS, NOISES, TRAITS, Tilt, weight_of

# A defect or a shock that a life meets less often than this is drawn on purpose.
_RARE = 0.05
# Under this logarithm of a size's mean square over its squared mean, plain lives always suffice.
_HEAVY = 3.0
# Half of the first cycles stay as the model has them, so no weight of theirs exceeds 2.
_MOST_SHARE = 0.5
# Later cycles are taken to hold this share of the failures at least, since a pilot that seldom
# tilts them would not find out.
_LEAST_LATER = 0.3
# A guilty defect is still found at times, for the gradient's sake.
_LEAST_FINDS = 0.1


def _tilt(first: float, later: float, **means: float) -> Tilt:
    plain = [float(name in FACTORS or name.endswith("square")) for name in CHANNELS]
    values = [means.get(name, usual) for name, usual in zip(CHANNELS, plain, strict=True)]
    return Tilt(np.float32(first), np.float32(later), np.array(values, np.float32))


def neutral_tilt(dynamics: Dynamics) -> Tilt | None:
    """The states from which a component with a past starts have weights of their own."""
    return None if dynamics.initial_state is None else _tilt(0, 0)


def _shocks(dynamics: Dynamics) -> float:
    return 0.0 if dynamics.shocks is None else 1 / float(dynamics.shocks.gap)


def may_be_heavy(dynamics: Dynamics) -> bool:
    """Whether shocks can multiply sizes so far that a few lives carry the mean of a hazard."""
    if dynamics.shocks is None or dynamics.hazard is None or not dynamics.hazard[2] > 0:
        return False
    return 2 * _shocks(dynamics) * float(dynamics.shocks.growth) ** 2 > _HEAVY


def tilt_for_hazard(dynamics: Dynamics, heavy: bool = False) -> Tilt | None:
    """A hazard is smooth in the sizes, so only rare defects, rare shocks and heavy tails need help.

    A `heavy` tail is drawn from the size-biased law, under which every life adds about as much.
    """
    shocks, chances = _shocks(dynamics), (dynamics.initial.present[0], dynamics.repaired.present[0])
    rare_shocks = 1e-14 < shocks < _RARE and dynamics.shocks.growth > 0
    matters = dynamics.hazard is not None and dynamics.hazard[2] > 0
    if not matters or not (rare_shocks or heavy or any(0 < chance < _RARE for chance in chances)):
        return neutral_tilt(dynamics)
    most_cycles = 2 + shocks + float(dynamics.planned)
    if heavy and not rare_shocks:
        growth = float(dynamics.shocks.growth)
        biased = {"shocks": 1 + growth, "growth": (1 + 2 * growth) / (1 + growth)}
        return _tilt(_MOST_SHARE, 1 / most_cycles, **biased)
    return _tilt(_MOST_SHARE, 1 / most_cycles, shocks=1 / shocks if rare_shocks else 1)


def first_tilt(dynamics: Dynamics, level: float) -> Tilt:
    """Every draw made worse by about `level` standard deviations."""
    means = {"finds": 0.3 / level, **dict.fromkeys(NOISES, (1 - level) / 2)}
    for trait in TRAITS:
        shift = _harmful_sign(dynamics, trait) * level * loadings(dynamics, trait)[1]
        means |= {trait: shift, f"{trait}_square": shift**2 + 1.5**2}

    def factor(draws: float) -> float:
        return float(np.exp(level / 2 / np.sqrt(max(draws, 1))))

    if shocks := _shocks(dynamics):
        means |= {"growth": factor(shocks), "shocks": factor(shocks) / min(shocks, 1)}
    if dynamics.growth is not None and not dynamics.growth.steady:
        # What counts is the shape that accrues before a repair is due, not over the whole horizon.
        flaws = sample_flaws(dynamics, dynamics.initial)
        reach, variance = (
            np.minimum(flaws.limit, flaws.speed),
            dynamics.growth.variance(flaws.speed),
        )
        means["wear"] = factor(np.max(np.median(flaws.speed * reach, 1)) / np.median(variance))
    tilt = _tilt(_MOST_SHARE, 1 / (2 + np.sqrt(dynamics.planned + shocks)), **means)
    if dynamics.lasting is None or dynamics.initial_state is not None:
        return tilt
    lasting = {
        key: np.array([_harmful_sign(dynamics, key) * level * loadings(dynamics, key)[0], 1.5])
        for key in dynamics.lasting
    }
    return tilt._replace(lasting=lasting)


def _harmful_sign(dynamics: Dynamics, trait: str) -> int:
    """Whether a high score or a low one brings failure nearer."""
    if trait not in PACE_TRAITS or dynamics.growth is None:
        return -1 if trait in ("delay", "critical") else 1
    scores = np.array([-1.0, 1.0])
    paces = drawn_pace(dynamics.growth, lambda name, each: each.at(scores * (name == trait)))
    return -1 if np.ravel(paces)[-1] < np.ravel(paces)[0] else 1


def refitted_tilt(old: Tilt, found: np.ndarray, effective_samples: float, cycles: float) -> Tilt:
    """From the means over failures: of falling in a first cycle, and of the evidence."""
    in_first, rest = found[0], found[1:]
    sums, counts = rest[: 2 * len(CHANNELS)].reshape(2, -1)
    fit = np.where(counts > 0, sums / np.where(counts > 0, counts, 1), _tilt(0, 0).means)
    # The old tilt counts as one failure, which steadies a fit to a few.
    trust = np.where(counts > 0, effective_samples / (effective_samples + 1), 1)
    means, before, now = (
        dict(zip(CHANNELS, each, strict=True))
        for each in (trust * fit + (1 - trust) * old.means, old.means, fit)
    )
    for trait in TRAITS:
        square = f"{trait}_square"
        variances = [each[square] - each[trait] ** 2 for each in (now, before)]
        # A tilt narrower than the model would give far draws large weights.
        variance = np.average(variances, weights=[effective_samples, 3])
        means[square] = means[trait] ** 2 + np.clip(variance, 1, 9)
    means["finds"] = np.clip(means["finds"], _LEAST_FINDS, 1)
    means |= {name: max(means[name], 1) for name in FACTORS if name != "finds"}
    # Each share is in proportion to its failures, and the later one is spread over its cycles.
    share, cycles = np.clip(in_first, 0.1, 0.97), max(cycles, 1)
    later = 0.8 * max(1 - share, _LEAST_LATER) / cycles
    tilt = _tilt(_MOST_SHARE * share, min(later, _MOST_SHARE), **means)
    if old.lasting is None:
        return tilt
    lasting, moments = {}, rest[2 * len(CHANNELS) :].reshape(-1, 2)
    for (key, (was, spread)), (mean, square) in zip(
        sorted(old.lasting.items()), moments, strict=True
    ):
        variance = np.average([square - mean**2, spread**2], weights=[effective_samples, 3])
        centre = np.average([mean, was], weights=[effective_samples, 1])
        lasting[key] = np.array([centre, np.sqrt(np.clip(variance, 1, 9))])
    return tilt._replace(lasting=lasting)


@dataclass(frozen=True)
class PilotLives:
    """Weighted: first failures, those in a first cycle, renewals, their square, the evidence."""

    lanes: int = 128
    # Pilots are short, so these save far more time in compiling than they cost in running.
    options: ClassVar[dict[str, Any]] = QUICK_TO_COMPILE

    def __call__(self, arguments: tuple[Dynamics, Thresholds], words: Array) -> Array:
        dynamics, thresholds = arguments
        draws = Draws.of(words, self.lanes, dynamics.slots)

        def watch(carry: tuple[Life, Array, Array]) -> Any:
            before, guilty, first = carry
            life, finding = step(dynamics, thresholds, draws, before)
            now = life.failed & ~before.failed
            # The evidence stands still from the first failure on, but a renewal would clear it.
            life = life._replace(action=jnp.where(life.failed, STOP, life.action))
            return life, guilty | (finding.breaking & now), first | (now & (life.renewals == 0))

        born = start(dynamics, thresholds, draws, self.lanes, learning=True)
        life, guilty, first = jax.lax.while_loop(
            lambda carry: any_running(carry[0]),
            watch,
            (born, jnp.zeros_like(born.flaws.present), born.failed),
        )
        blame = guilty / jnp.maximum(total(guilty.astype(born.time.dtype)), 1)
        evidence = [life.importance.evidence[name][part] for part in (0, 1) for name in CHANNELS]
        counts = jnp.stack([life.failed & ~born.failed, first, life.renewals, life.renewals**2])
        keys = sorted(dynamics.tilt.lasting or ())
        lasting = [counts[0] * life.lasting[key] ** power for key in keys for power in (1, 2)]
        rows = jnp.vstack([counts, (jnp.stack(evidence) * blame).sum(1), *lasting])
        return rows * weight_of(life.importance)
