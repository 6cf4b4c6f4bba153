"""Risk, inspections and spending in each period, on the lives behind a policy's figures."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinspect import simulation
from jaxinspect.execution import Study, Tally, sample, sample_count
from jaxinspect.model import CEILING, LAST_MOMENT, TINY, AnyPolicy, Model
from jaxinspect.scoring._annual import check_periods, given_none_before, kernel_edges, upper_bounds
from jaxinspect.scoring._outcomes import Lives
from jaxinspect.scoring._score import tilted_cases, with_posterior
from jaxinspect.simulation import (
    Draws,
    Dynamics,
    InitialState,
    Life,
    Purpose,
    Thresholds,
    outcome_of,
    rules,
    scales_of,
    stream,
)
from jaxinspect.support import checks

# Targets are set by the year: a horizon of this many years, or else units, is cut into those.
_IN_UNITS = (4, 100)
_A_YEAR = {"month": 12.0, "week": 52.0, "day": 365.0}
_USUAL_PERIODS = 40
# Where fewer components than this remain, the risk among them is too rough to rank.
_FEW_LEFT = 0.02
# While this share remains, the risk among those left is near enough the risk among all.
_MOST_LEFT = 0.97


class Series(NamedTuple):
    """A mean and its standard error for each period. A risk has its `upper` 95% bound too."""

    mean: np.ndarray
    stderr: np.ndarray
    upper: Any = None


class Periods(NamedTuple):
    """Period k runs from just after ``edges[k]`` up to and including ``edges[k + 1]``."""

    edges: np.ndarray
    risk_by: Series  # of a failure by each edge; at the first, of a hidden one already there
    risk: Series  # of the first failure falling in the period
    standing: Series  # the chance of being in service at its start, with no failure so far
    risk_if_standing: Series
    annual: Series  # of the first failure falling in the period, given none before
    failure_rate: Series  # of first failures, per unit of time in service without one
    large_inspections: Series
    small_inspections: Series
    repairs: Series
    spending: Series  # on inspections and repairs, at the model's prices
    on_repairs: Series  # the repairs' part of that
    discounted_spending: Series

    @property
    def telling(self) -> np.ndarray:
        """The periods that enough components reach for their own risk to be known."""
        return self.standing.mean >= _FEW_LEFT * self.standing.mean[0]

    @property
    def thins(self) -> bool:
        """Whether so many fail or retire that a late period would seem safe for that reason."""
        return bool(self.standing.mean.min() < _MOST_LEFT)

    @property
    def worst(self) -> int | None:
        """None if no failure was seen."""
        known = self.annual.mean * self.telling
        return int(known.argmax()) if known.any() else None


def period_edges(model: Model, period: float | None = None, now: float = 0.0) -> np.ndarray:
    """`now`, the multiples of `period` that follow it, and the horizon."""
    horizon = model.horizon
    period = _usual_period(model) if period is None else checks.positive("period", period)
    check_periods(model, period, now)
    multiples = period * np.arange(math.floor(now / period), math.ceil(horizon / period))
    margin = LAST_MOMENT * horizon
    return np.r_[
        now, multiples[(multiples > now + margin) & (multiples < horizon - margin)], horizon
    ]


def _usual_period(model: Model) -> float:
    """A year or one unit of time where that suits the horizon, and otherwise a round number."""
    horizon, unit = model.horizon, model.units.time.lower().removesuffix("s")
    for period in (_A_YEAR.get(unit, 1.0), 1.0):
        if _IN_UNITS[0] <= horizon / period <= _IN_UNITS[1]:
            return period
    least = horizon / _USUAL_PERIODS
    decade = 10.0 ** math.floor(math.log10(least))
    return next(decade * digit for digit in (1, 2, 5, 10) if decade * digit >= least * (1 - 1e-9))


def periods(
    model: Model,
    policy: AnyPolicy,
    edges: Sequence[float] | np.ndarray,
    lives: int,
    seed: int,
    *,
    initial_state: InitialState | None = None,
) -> Study[Periods]:
    """With the lives, seed and initial state of a `score`, the periods add up to its figures.

    `edges` rise from the lives' start, in the model's time. They may run past the horizon.
    """
    lives, words = sample_count("lives", lives), stream(checks.seed_number(seed), Purpose.SCORE)
    ((tilted, thresholds),) = yield from tilted_cases([(model, policy)], seed, initial_state)
    edges, scales, costs = np.asarray(edges, float), scales_of(model), model.costs
    arguments = tilted.dynamics._replace(periods=kernel_edges(model, edges)), thresholds
    (tally,) = yield from sample(_ByPeriod(), [arguments], words, lives)
    tally = tally[:-1, : len(edges)].over(tally[-1, 0].shifted(1e-300))
    tally = with_posterior(tilted.dynamics, tally)
    risk, standing, at_risk, large, small, repairs, paid, spent = (
        tally[row, 1:] for row in range(len(tally.sums))
    )
    spending = large * costs.large_inspection + paid * scales.money
    return Periods(
        edges=edges,
        risk_by=_series(Tally(tally.sums[0].cumsum(axis=0), tally.counts)),
        risk=_series(risk),
        standing=_series(standing),
        risk_if_standing=_ratio(risk, standing),
        annual=_series(given_none_before(tally[0])),
        failure_rate=_ratio(risk, at_risk * scales.time),
        large_inspections=_series(large),
        small_inspections=_series(small),
        repairs=_series(repairs),
        spending=_series(spending + small * (costs.small_inspection or 0.0)),
        on_repairs=_series(paid * scales.money),
        discounted_spending=_series(spent * scales.money),
    )


def _series(tally: Tally) -> Series:
    return Series(np.maximum(tally.mean, 0), tally.stderr, upper_bounds(tally))


def _ratio(top: Tally, bottom: Tally) -> Series:
    """It is 0 where nothing is left to divide by."""
    return _series(top.over(bottom.shifted(np.where(bottom.mean > 0, 0.0, 1.0))))


@dataclass(frozen=True)
class _ByPeriod:
    """Weighted samples of shape (quantities, edges): what came since the edge before.

    The last quantity is the weight itself.
    """

    lanes: int = field(default_factory=lambda: Lives().lanes)

    def __call__(self, arguments: tuple[Dynamics, Thresholds], words: Array) -> Array:
        dynamics, thresholds = arguments
        edges, draws = dynamics.periods[:, None], Draws.of(words, self.lanes, dynamics.slots)
        ends = simulation.period_ends(edges)
        starts = jnp.vstack([ends[:1], ends[:-1]])

        def watch(carry: tuple[Life, Array]) -> Any:
            before, work = carry
            life, _ = simulation.step(dynamics, thresholds, draws, before)

            def booked(name: str, time: Array) -> Array:
                gain = getattr(life, name) - getattr(before, name)
                return jnp.where((starts < time) & (time <= ends), gain, 0)

            # A step begins with the repair that the one before it decided on.
            repairing = booked("repair_cost", before.time)
            done = [
                booked("large_inspections", life.time),
                booked("small_inspections", life.time),
                booked("repairs", before.time),
                repairing / jnp.maximum(rules.discount(dynamics, before.time), TINY),
                booked("inspection_cost", life.time) + repairing,
            ]
            return life, work + jnp.stack(done)

        born = simulation.start(dynamics, thresholds, draws, self.lanes)
        zero = jnp.zeros((len(edges), self.lanes), born.time.dtype)
        life, work = jax.lax.while_loop(
            lambda carry: simulation.any_running(carry[0]), watch, (born, jnp.stack([zero] * 5))
        )
        served = jnp.minimum(edges, life.time)
        risk_by = simulation.risks_by_edge(dynamics, life)
        by_hazard = simulation.risks_by_edge(dynamics, life._replace(failed_at=born.time + CEILING))
        standing = (life.time > ends) * (1 - risk_by)
        intact = jnp.minimum(served, life.failed_at)
        at_risk = (intact - _previous(intact)) * (1 - (by_hazard + _previous(by_hazard)) / 2)
        rows = [risk_by - _previous(risk_by), _previous(standing), at_risk, *work, zero + 1]
        return jnp.stack(rows) * outcome_of(dynamics, life).weight


def _previous(values: Array) -> Array:
    return jnp.vstack([jnp.zeros_like(values[:1]), values[:-1]])
