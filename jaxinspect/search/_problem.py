"""What a search is asked, in the kernels' units, and the two things that it can do about it."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxinspect.execution import Job, Study, Tally
from jaxinspect.model import CEILING
from jaxinspect.scoring import ANNUAL, COST, RISK, fit_tilt, outcomes
from jaxinspect.search._candidate import OFF, Candidate, units_of
from jaxinspect.search._coordinates import MEMORY_UNIT, Point, Setup
from jaxinspect.search._descent import Arrival, Descent
from jaxinspect.search._space import Space
from jaxinspect.simulation import Dynamics, Purpose, Thresholds, padded, rules, stream

# Longer descents take larger samples, not more steps.
_USUAL_STEPS, _MOST_STEPS, _MOST_HASTE = 96, 128, 1.8
# Many knots or waits, each tested by few lives, need shorter steps.
_MANY_NUMBERS = 0.55
# Waits must adapt to a rule on finds before it is judged, or it slips to acting on the first.
_COUNTS_PACE = 0.4
# Beyond this share of the horizon a wait moves by time and not by ratio, or it would pass the end.
_LONG_WAIT = 0.2
# Noise alone holds a useless memory about this far above its bound of 0.
_FAINT = 0.13
# The relative change of risk that the last line search can be trusted to make, and the most that
# is forgiven a risk for its noise.
_NUDGE, _MOST_DOUBT = 0.015, 0.15
# First prices of risk: 1% more over the life is worth 0.3% of the cost, and far less in one period.
_FIRST_PRICE, _FIRST_PERIOD_PRICE = 0.3, 0.005
# A load under this is too thinly sampled to take a ratio of, so it is added to both sides of one.
_THIN = 0.25
# Beyond a nudge, an excess costs so many times the stiffness: more than any policy could save.
_STEEP = 10
# The relative step of a price which noise may cause, and the range of its gain on the excess.
_PRICE_STEP, _AGILITY = 0.1, (0.3, 3)


class Result(NamedTuple):
    """A candidate's cost, and its risks over their caps: for the life, and then by period."""

    cost: Tally
    loads: Tally

    @property
    def excess(self) -> np.ndarray:
        """A logarithm above the cap, so that one period far over it does not hide the others."""
        loads = self.loads.mean
        return np.minimum(loads - 1, np.log(np.maximum(loads, 1)))


@dataclass
class Problem:
    """`dynamics` gains a tilt, and `typical_cost` and `price` follow the best candidate so far.

    `cap` is on the risk over the life, and `annual` on each of the dynamics' periods. `price` and
    `correction` have an entry for the first and then for each period. A descent multiplies its
    risks by the correction, which brings them to the bounds that a full score would give.
    """

    space: Space
    dynamics: Dynamics
    descent: Descent
    seed: int
    cap: float | None = None
    annual: float | None = None
    typical_cost: float = 1.0
    # Whether the slopes allow for a tilt.
    tilts: bool = True
    # Whether it is part of an adaptive search, whose kernels a calendar then shares.
    among_waits: bool = False
    # Of one life's risk, relative to the mean.
    risk_scatter: float = field(default=1.0, init=False)
    samples: int = field(default=0, init=False)
    price: np.ndarray = field(init=False)
    correction: np.ndarray = field(init=False)
    _anchor: tuple[Candidate, np.ndarray] | None = field(default=None, init=False)
    _streams: int = field(default=0, init=False)

    def __post_init__(self) -> None:
        periods = 0 if self.dynamics.periods is None else len(self.dynamics.periods) - 1
        self.price = np.array([_FIRST_PRICE * bool(self.cap), *[_FIRST_PERIOD_PRICE] * periods])
        self.correction = np.ones(1 + periods)

    @property
    def capped(self) -> bool:
        return self.cap is not None or self.annual is not None

    @property
    def caps(self) -> np.ndarray:
        """A cap of infinity never binds, so one kernel serves with any of them."""
        return np.array([self.cap or CEILING, *[self.annual or CEILING] * (len(self.price) - 1)])

    def tilt_towards(self, candidate: Candidate, guessed: bool = False) -> Study[None]:
        """Tilt the lives towards this candidate's failures, unless it has none to go by."""
        if self.tilts:
            words, old = self._stream(Purpose.PILOT), self.dynamics.tilt
            found = yield from fit_tilt(*self._arguments(candidate), words, guessed)
            if found.risk or old is None:
                # A change from a tilt to none would cost new kernels.
                tilt = found.dynamics.tilt or (old and old.unused())
                self.dynamics = self.dynamics._replace(tilt=tilt)

    def anchor_at(self, candidate: Candidate, lives: int, loads: Any = None) -> Study[None]:
        """Make a candidate the control variate: few lives show other risks as ratios to its own.

        Its `loads` are measured here, unless a better score has given them.
        """
        self._anchor = None
        ((_, own),) = yield from self.simulate([candidate], lives)
        self.risk_scatter = own.stderr[0] * np.sqrt(lives) / (own.mean[0] or 1)
        if loads is not None:
            self.correction = (loads + _THIN) / (own.mean + _THIN)
        self._anchor = candidate, own.mean * self.correction if loads is None else loads

    def simulate(self, candidates: list[Candidate], lives: int) -> Study[list[Result]]:
        """Run the candidates on the same new lives."""
        anchors = [] if self._anchor is None else [self._anchor[0]]
        variants = list(map(self._arguments, [*candidates, *anchors]))
        tallies = yield from outcomes(variants, self._stream(Purpose.RACE), lives, thrifty=True)
        rows = np.r_[RISK, ANNUAL.start + np.arange(len(self.caps) - 1)]
        loads = [each[rows] * (1 / self.caps) for each in tallies]
        if self._anchor is not None:
            *loads, control = (each.shifted(_THIN) for each in loads)
            level = self._anchor[1] + _THIN
            loads = [(each.over(control) * level).shifted(-_THIN) for each in loads]
        return [Result(tally[COST], own) for tally, own in zip(tallies, loads, strict=False)]

    def lagrangian(self, result: Result) -> Tally:
        """What a descent might make of it: the cost or, under a cap, the augmented Lagrangian."""
        price, curvature = self.price, self.descent.stiffness(self.price)
        charged = np.maximum(price + curvature * result.excess, 0)
        return self._penalised(result, (charged**2 - price**2) / (2 * curvature), charged)

    def merit(self, result: Result) -> Tally:
        """An exact penalty: what it is worth as it stands, or after a nudge towards the cap."""
        excess, price = result.excess, self.price
        nudge = _NUDGE + np.minimum(2 * result.loads.stderr, _MOST_DOUBT)
        steep = _STEEP * self.descent.stiffness(price)
        penalty = price * np.maximum(excess, -nudge) + steep * np.maximum(excess - nudge, 0)
        return self._penalised(
            result, penalty, price * (excess > -nudge) + steep * (excess > nudge)
        )

    def priced(self, result: Result) -> Tally:
        """The cost, with the risks at their prices. Its scatter is what a descent meets."""
        return self._penalised(result, 0 * self.price, np.minimum(self.price, 1))

    def _penalised(self, result: Result, penalties: np.ndarray, slopes: np.ndarray) -> Tally:
        """Linearised in the loads, so that it has a standard error."""
        cost, loads = result
        charge = Tally(slopes / np.maximum(loads.mean, 1) @ loads.sums, loads.counts)
        return (
            cost + charge.shifted(penalties.sum() - charge.mean) * self.typical_cost
            if self.capped
            else cost
        )

    def descend(
        self,
        candidates: list[Candidate],
        samples: int,
        rate: float,
        softness: float,
    ) -> Study[tuple[list[Candidate], list[np.ndarray]]]:
        """Where so many gradient samples take each candidate, and its prices of risk there."""
        batches = max(samples // self.descent.lanes, min(samples, 1))
        each = max(-(-batches // _MOST_STEPS), 1)
        steps, knots = batches // each, candidates[0].rows.shape[1]
        self.samples += len(candidates) * steps * each * self.descent.lanes
        # Short descents need longer steps.
        rate *= np.clip(np.sqrt(_USUAL_STEPS / max(steps, 1)), 1, _MOST_HASTE)
        rate *= _MANY_NUMBERS if knots > 2 or candidates[0].wait is not None else 1
        # The quieter each step's measure of the risk, the faster its price may move.
        noise = self.risk_scatter / np.sqrt(each * self.descent.lanes)
        agility = np.clip(_PRICE_STEP / max(noise, 1e-9), *_AGILITY)
        # Spare knots are padding, so that constants and lines need no kernel of their own.
        padding = np.eye(knots, len(self.space.times))
        basis = padding.T @ self.space.basis(knots)

        def job(candidate: Candidate) -> Job:
            unit, span = units_of(candidate.rows), _span(candidate)

            def point(at: Candidate) -> Point:
                values = np.arcsinh(at.rows / unit) @ padding
                if at.wait is None:
                    return Point(values)
                until = np.clip(at.wait.until, 0, 1 + span) / span
                return Point(values, at.memory / MEMORY_UNIT, np.log(at.wait.values), until)

            def edge(value: float) -> Point:
                filled = jax.tree.map(lambda leaf: np.full(np.shape(leaf), value), candidate)
                # A policy with no memory gains one only by a mutation.
                filled = filled._replace(memory=candidate.memory and filled.memory, dates=None)
                return point(self.space.allowed(filled))

            setup = Setup(
                frame=self.space.thresholds(candidate),
                point=point(candidate),
                lower=edge(-OFF),
                upper=edge(OFF),
                pace=self._pace(candidate, point(candidate)),
                unit=unit,
                span=span,
                basis=basis,
                words=self._stream(Purpose.DESCENT),
                steps=steps,
                batches=each,
                rate=rate,
                softness=softness,
                cost=self.typical_cost,
                cap=self.caps / self.correction,
                agility=agility,
                price=self.price,
            )
            return self._descending(candidate, setup)

        def end(start: Candidate, arrival: Arrival) -> Candidate:
            rows, memory, waits, until = jax.tree.map(np.float64, arrival.point)
            moved = start._replace(rows=units_of(start.rows) * np.sinh(rows[:, :knots]))
            if start.wait is not None:
                waits = waits[tuple(map(slice, start.wait.values.shape))]
                wait = start.wait._replace(values=np.exp(waits), until=until * _span(start))
                memory *= MEMORY_UNIT
                moved = moved._replace(memory=memory * (memory > _FAINT), wait=wait)
            return self.space.allowed(moved)

        arrivals = yield list(map(job, candidates))
        return list(map(end, candidates, arrivals)), [each.price.astype(float) for each in arrivals]

    def _pace(self, candidate: Candidate, point: Point) -> Point:
        if candidate.wait is None:
            return Point(np.ones_like(point.values))
        rules = _COUNTS_PACE if self.dynamics.large.output == "found" else 1.0
        waits = 1 / np.hypot(1, candidate.wait.values / _LONG_WAIT)
        return Point(np.full_like(point.values, rules), rules, waits, 1.0)

    def _descending(self, candidate: Candidate, setup: Setup) -> Job:
        return Job(self.descent, (self._dynamics(candidate), setup))

    def _dynamics(self, candidate: Candidate) -> Dynamics:
        interval = candidate.interval
        return self.dynamics if interval is None else rules.with_interval(self.dynamics, interval)

    def _arguments(self, candidate: Candidate) -> tuple[Dynamics, Thresholds]:
        return self._dynamics(candidate), padded(self.space.thresholds(candidate), self.among_waits)

    def _stream(self, purpose: Purpose) -> np.ndarray:
        self._streams += 1
        return stream(self.seed, purpose, self._streams)


def _span(candidate: Candidate) -> float:
    """The unit in which the last date moves: a typical wait."""
    return 1.0 if candidate.wait is None else min(np.median(candidate.wait.values), _LONG_WAIT)
