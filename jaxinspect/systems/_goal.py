"""What a system's search minimises: the logarithm of the cost, and penalties over any caps."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxinspect.search import Caps
from jaxinspect.systems._coupling import Totals
from jaxinspect.systems._members import Structure

# While the plan can still move, a penalty is quadratic in the logarithm of a risk, and starts this
# far under the cap. It is stiffer over the life than for one period of many.
_ONSET, _STIFFNESS, _PERIOD_STIFFNESS = 0.07, 3.0, 1.0
# At the finish it is linear, and a descent sees no steeper one than this.
_STEEPEST_SEEN = 0.4
# A risk under this share of its cap is too thinly sampled to take a ratio of.
_THIN = 0.1


@dataclass
class Goal:
    """Arrays have a row for the system and one for each kind; and the life, then each period.

    Risks are multiplied by the `correction`, so that meeting a cap here means meeting it on lives.
    """

    caps: np.ndarray
    stiffness: np.ndarray
    correction: np.ndarray
    # Of the finish's penalty. Before that it is 0.
    steepness: float = 0.0

    @classmethod
    def of(cls, structure: Structure, caps: Caps, periods: int) -> "Goal":
        every, kinds = [caps, *(kind.caps for kind in structure.kinds)], structure.kinds
        limits = [[c.lifetime or np.inf, *[c.annual or np.inf] * periods] for c in every]
        # A member's cap trades against that member's part of the cost.
        shares = [1, *(len(kind.names) / len(structure.system.members) for kind in kinds)]
        stiffness = np.outer(shares, [_STIFFNESS, *[_PERIOD_STIFFNESS] * periods])
        return cls(np.array(limits), stiffness, np.ones_like(stiffness))

    @property
    def capped(self) -> bool:
        return bool(np.isfinite(self.caps).any())

    def loads(self, risks: np.ndarray, rows: Any = np.s_[:]) -> np.ndarray:
        return np.maximum(_as_capped(risks) * (self.correction / self.caps)[rows], 1e-30)

    def merit(self, totals: Totals, rows: Any = np.s_[:]) -> Any:
        """`rows` are those that the totals' risks have."""
        cost = np.log(np.maximum(totals.cost, 1e-30))
        if not self.capped:
            return cost
        excess = np.log(self.loads(totals.risks, rows))
        penalty = self.stiffness[rows] / 2 * np.maximum(excess + _ONSET, 0) ** 2
        return cost + (self.steepness * np.maximum(excess, 0) if self.steepness else penalty).sum(
            (-2, -1)
        )

    def prices(self, totals: Totals, rows: Any) -> np.ndarray:
        """In money, of the risks in the form that `Totals` has."""
        excess = np.log(self.loads(totals.risks, rows))
        slope = self.stiffness[rows] * np.maximum(excess + _ONSET, 0)
        slope += min(self.steepness, _STEEPEST_SEEN) * (excess > 0)
        prices = totals.cost * slope / np.maximum(_as_capped(totals.risks), 1e-30)
        return prices[:, :1] + prices * (np.arange(prices.shape[1]) > 0)

    def estimate(self, now: Totals, rough: Totals, trial: Totals, rows: Any, scale: Any) -> Totals:
        """A trial's totals, from `rough` ones of the plan as it is `now`, on the same few paths.

        If only some kinds were tried, `scale` is how many there are for each of those.
        """
        floor = _THIN * np.minimum(self.caps[rows].min(-1, keepdims=True), 1) / now.risks.shape[-1]
        ratio = (trial.risks + floor) / (rough.risks + floor)
        ratio[..., 0, :] = np.minimum(ratio[..., 0, :], 1e6 ** (1 / scale)) ** scale
        change = (trial.spent - rough.spent) * scale / max(now.spent, 1e-30)
        return Totals(
            now.spent * np.where(change < -0.9, 0.1, 1 + change),
            np.maximum(now.campaigns + trial.campaigns - rough.campaigns, 0),
            np.maximum((now.risks + floor) * ratio - floor, 0),
        )

    def aim(self, totals: Totals, bounds: np.ndarray, only_over: bool) -> None:
        """Correct the risks, so that these totals' come to these bounds."""
        floor = _THIN * np.minimum(self.caps, 1)
        risks = _as_capped(totals.risks)
        over = bounds > self.caps
        factors = np.where(
            over, bounds / np.maximum(risks, floor), (bounds + floor) / (risks + floor)
        )
        self.correction = np.where(only_over & ~over, self.correction, factors)


def _as_capped(risks: np.ndarray) -> np.ndarray:
    return np.concatenate([risks.sum(-1, keepdims=True), risks[..., 1:]], -1)
