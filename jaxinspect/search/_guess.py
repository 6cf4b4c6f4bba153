"""A first guess at thresholds, from the model's economics and physics."""

import numpy as np

from jaxinspect.search._candidate import LEAST_UNIT, OFF
from jaxinspect.search._rows import line
from jaxinspect.simulation import Dynamics, lifetimes, sample_flaws

# A defect counts as fast if it outgrows this share of them.
_FAST = 0.95
# Between "any find" and "two finds".
ANY_FIND = 0.5
# A repair between turnarounds waits for a defect this much larger.
_RELUCTANCE = 1.3


def guess(dynamics: Dynamics, knots: int) -> np.ndarray:
    ends = _by_hazard(dynamics) if dynamics.failure is None else _by_growth(dynamics)
    if dynamics.large.output == "found":
        ends[:2] = [[4 * ANY_FIND, ANY_FIND], [ANY_FIND, ANY_FIND]]
    if dynamics.small and dynamics.small.output == "found":
        ends[2] = ANY_FIND
    if dynamics.outage_price is not None:
        ends = np.vstack([ends, _RELUCTANCE * ends[1]])
    return line(np.clip(ends, -OFF, OFF), np.linspace(0, 1, knots))


def size_to_repair(dynamics: Dynamics, span: float) -> float:
    """The size from which a fast defect would just fail within this span of time."""
    population = dynamics.initial if dynamics.initial.present[0] > 0 else dynamics.repaired
    flaws, law, shocks = sample_flaws(dynamics, population), dynamics.growth, dynamics.shocks
    if not flaws.present.any():
        return 1.0
    size = critical = float(np.median(flaws.critical[flaws.present]))
    if law is not None:
        moved = np.quantile(flaws.speed[flaws.present], _FAST) * span
        if not law.steady:
            moved += 2 * np.sqrt(law.variance(moved / span) * span)
        size = float(law.size(law.position(np.float64(critical)) - moved))
    if shocks is not None:
        count = span / float(shocks.gap)
        size *= (1 + float(shocks.growth)) ** -min(count + 2 * np.sqrt(count), 1000)
    return float(np.clip(size, min(1, critical / 5), 0.8 * critical))


def typical_lifetime(dynamics: Dynamics) -> float:
    """An age, up to the horizon, by which most components would have failed."""
    if dynamics.failure is None or dynamics.growth is None:
        return 1.0
    lasts = lifetimes(dynamics, sample_flaws(dynamics, dynamics.initial))
    return float(np.clip(1.5 * np.median(lasts), 0.01, 1))


def _by_hazard(dynamics: Dynamics) -> np.ndarray:
    """Stop near where failures eat the profit; repair near where that pays before the horizon."""
    costs = np.zeros(3) if dynamics.hazard_cost is None else dynamics.hazard_cost.astype(float)
    base, ageing, per_size = costs + np.array([0, 0, 1e-60])
    stop = float(dynamics.profit) / per_size
    margin = stop - (base + ageing) / per_size
    repair = max(float(dynamics.repair_price) / per_size, LEAST_UNIT)
    return np.array(
        [[2 * stop, max(margin, -stop) / 2], [repair, 6 * repair], [repair, 8 * repair]]
    )


def _by_growth(dynamics: Dynamics) -> np.ndarray:
    """Repair what might not last to the next inspection; near the end, retire in its place."""
    repair = size_to_repair(dynamics, min(float(dynamics.interval), 1))
    return repair * np.array([[6, 1], [0.8, 1.2], [0.6, 0.9]])
