"""Lagrange multipliers on the caps, which the sweeps see as higher prices of failure."""

import numpy as np

from jaxinspect.model import TINY
from jaxinspect.search._cap import Caps
from jaxinspect.search._setting import Setting
from jaxinspect.simulation import rules
from jaxinspect.smoothing import Flows

# A multiplier moves by ratios above the price of a failure plus this share of the cost, spread
# over the risk that the caps allow.
_USUAL_SHARE = 0.02
# The range of the logarithm by which one sweep can change it.
_PUSHES = (-0.6, 1.5)
# The share of a load's logarithm by which its multiplier moves, and how much less one falls while
# a hard table is over another cap.
_RATE, _RELUCTANCE = 0.45, 0.3
# Loads are aimed this far under 1, so that plans end on the safe side.
_AIM = 0.015
# A multiplier leads the mean of those behind the plan by at most this factor on the step.
_MOST_LEAD = 4.0
# A period's risk under this share of its cap is too thinly sampled to take a ratio of.
_THIN = 0.3
# The share of a cap that the simulator's error is expected to take: the life's, and a period's.
_MARGINS = 0.04, 0.15
# Every period has at least this share of the periods' mean multiplier, or a plan would move its
# risk into those that had none.
_COMMON_SHARE = 0.6
# Each further time that the simulator finds a cap broken, all are aimed lower by up to this factor.
_MOST_CAUTION = 1.15
# So many times the usual multiplier make risk all that counts.
_OVERWHELMING = 1e4


class Multipliers:
    """One for the risk over the life, and one for each period. They follow by dual ascent.

    A load is a risk over its cap, times a factor that carries the particles' figure over to the
    simulator's upper bound.
    """

    def __init__(self, setting: Setting, caps: Caps) -> None:
        self.setting, periods = setting, len(setting.exposures) - 1
        self.caps = np.array([caps.lifetime or np.inf, *[caps.annual or np.inf] * periods])
        self.factors = 1 + np.repeat(_MARGINS, [1, periods])
        self.values, self._felt, self._weight = np.zeros(1 + periods), np.zeros(1 + periods), 1.0
        self._misses = 0
        self._spread = self.caps * np.repeat([1, periods], [1, periods])
        starts = np.r_[0, setting.timeline.nearest(setting.timeline.edges[:-1])]
        worth = rules.discount(setting.dynamics, setting.timeline.times[starts])
        self._failure = worth * setting.model.costs.failure / setting.scales.money

    def loads(self, risks: np.ndarray) -> np.ndarray:
        return risks * self.factors / self.caps

    def rank(self, risks: np.ndarray, cost: float) -> tuple[float, float]:
        """The cheapest plan that meets the caps is first; failing that, the nearest to them."""
        return max(self.loads(risks).max(), 1), cost

    def prices(self) -> Flows:
        own = self.setting.prices
        return own._replace(
            running=own.running + np.tensordot(self.values, self.setting.exposures, 1)
        )

    def averaged(self, weight: float) -> None:
        """A sweep has joined an average of sweeps, which now has this weight."""
        self._felt, self._weight = self._felt + (self.values - self._felt) / weight, weight

    def follow(self, risks: np.ndarray, cost: float, push: float = 0.0) -> None:
        """Move by a share of each load's logarithm, and `push` further where a load is over 1.

        A plan answers to the mean multipliers of the sweeps behind it. So they move from there, and
        further than the mean should, or they would wind up while the plan lags.
        """
        usual = self._usual(cost)
        over = np.clip(np.log(self.loads(risks) + TINY) + _AIM, *_PUSHES)
        # One period's slack says little while another is over, or the two would take turns.
        change = _RATE * over + np.where(
            over > 0, push, -over * _RELUCTANCE * (push > 0) * (over.max() > 0)
        )
        step = (self._felt + usual) * np.expm1(change) * min(self._weight, _MOST_LEAD)
        self.values = np.clip(self._felt + step, 0, _OVERWHELMING * usual)
        self.values[1:] = np.maximum(self.values[1:], _COMMON_SHARE * self.values[1:].mean())

    def overwhelm(self, cost: float) -> None:
        self.values = _OVERWHELMING * self._usual(cost) * np.isfinite(self.caps)

    def correct(self, risks: np.ndarray, loads: np.ndarray) -> None:
        """So that a plan with these risks on the particles has the loads that the simulator saw."""
        loads, own = np.resize(loads, len(risks)), self.loads(risks)
        thin = _THIN * (np.arange(len(risks)) > 0) + TINY
        ratios = np.where(loads > 1, loads / (own + TINY), (loads + thin) / (own + thin))
        if loads.max() > 1:
            # Risk that is pressed out of one period comes back in another, unless all give way.
            ratios = np.maximum(ratios, 1) * min(loads.max(), _MOST_CAUTION) ** self._misses
            self._misses += 1
        self.factors = self.factors * np.where(np.isfinite(self.caps), ratios.clip(0.2, 30), 1)

    def _usual(self, cost: float) -> np.ndarray:
        # Where failures are cheap the first plans cost nothing, but a cap will take repairs.
        work = self.setting.dynamics.large_price + self.setting.dynamics.repair_price
        return self._failure + _USUAL_SHARE * max(cost, float(work)) / self._spread
