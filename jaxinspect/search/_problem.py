"""What a search is asked, in the kernels' units, and the two things that it can do about it."""

from dataclasses import dataclass, field

import jax
import numpy as np

from jaxinspect.execution import Job, Study, Tally
from jaxinspect.model import CEILING, TINY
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
# The relative change of risk that a last adjustment can be trusted to make.
_NUDGE = 0.015
# A first price of risk: 1% more of it is worth 0.3% of the cost.
_FIRST_PRICE = 0.3
# With fewer failing lives than this, a ratio of risks is too wild to use.
_FEWEST_FAILURES = 20
# The relative step of that price which noise may cause, and the range of its gain on the excess.
_PRICE_STEP, _AGILITY = 0.1, (0.3, 3)
# The first price of one period's risk. What its excess over the cap counts for in a race, in shares
# of the cost: while a descent might yet mend it, and as it stands.
_FIRST_PERIOD_PRICE, _MILD, _STEEP = 0.005, 0.15, 2.0
# A period's risk under this share of its cap is too thinly sampled to take a ratio of.
_THIN = 0.25
# A cap is aimed under by so many standard errors of the score: the one over the life, and a
# period's, whose errors are wider and so dearer to allow for.
_MARGIN, _PERIOD_MARGIN = 5, 4


@dataclass
class Problem:
    """`dynamics` gains a tilt, and `typical_cost` and `price` follow the best candidate so far.

    `cap` is on the risk over the life, and `annual` on each of the dynamics' periods. `price` and
    `correction` have an entry for the first and then for each period. Risks are multiplied by the
    correction, so that meeting a cap here means meeting it on fresh lives.
    """

    space: Space
    dynamics: Dynamics
    descent: Descent
    seed: int
    cap: float | None = None
    annual: float | None = None
    typical_cost: float = 1.0
    # Whether a policy must meet the cap as it stands, since no small change would make it.
    strict: bool = False
    # Whether the slopes allow for a tilt.
    tilts: bool = True
    # Whether it is part of an adaptive search, whose kernels a calendar then shares.
    among_waits: bool = False
    # Of one life's risk, relative to the mean.
    risk_scatter: float = field(default=1.0, init=False)
    samples: int = field(default=0, init=False)
    # The cheapest candidate seen to be clearly under the cap, after its cost.
    safe: tuple[float, Candidate | None] = field(default=(np.inf, None), init=False)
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

    def risks(self, tally: Tally) -> Tally:
        return tally[_risk_rows(tally)]

    def follow(self, candidate: Candidate) -> Study[None]:
        """Get ready to measure a policy that may fail in other ways than the last."""
        yield from self.tilt_towards(candidate)

    def expected_bounds(self, candidate: Candidate, scored_on: int) -> Study[np.ndarray]:
        """Its risks, raised by the margins that a score on so many lives will need."""
        share = 4 if self.annual is None else 2
        yield from self.tilt_towards(candidate)
        (tally,) = yield from self.uncorrected([candidate], scored_on // share + 2)
        risks = self.risks(tally)
        # The weight of one failure in the score, and so the error of a risk that is at its cap.
        weights = risks.stderr**2 / np.maximum(risks.mean, TINY) / share
        levels = np.r_[risks.mean[0], self.caps[1:]]
        margins = np.r_[_MARGIN, [_PERIOD_MARGIN] * (len(levels) - 1)]
        return risks.mean * (1 + np.minimum(margins * np.sqrt(weights / (levels + TINY)), 1))

    def aim(
        self, candidate: Candidate, bounds: np.ndarray, lives: int, only_over: bool = False
    ) -> Study[None]:
        """Correct the risks, so that this candidate's come to these bounds.

        `only_over` raises those whose bounds are over their caps, and leaves the rest.
        """
        self._anchor = None
        (tally,) = yield from self.simulate([candidate], lives)
        risks, floor = self.risks(tally).mean, self.floors
        factors = (bounds + floor) / np.maximum(risks + floor, TINY)
        factors = np.where((risks + floor > 0) & (bounds + floor > 0), factors, 1)
        if only_over:
            whole = bounds / np.maximum(risks, floor + TINY)
            factors = np.where((bounds > self.caps) & (risks > 0), np.maximum(whole, 1), 1)
        self.correction = self.correction * factors
        if self.space.dates is not None:
            self._anchor = candidate, risks * factors

    @property
    def floors(self) -> np.ndarray:
        """Added to both sides of a ratio of risks."""
        return _THIN * self.caps * (np.arange(len(self.price)) > 0) * (self.annual is not None)

    def tilt_towards(self, candidate: Candidate, guessed: bool = False) -> Study[None]:
        """Tilt the lives towards this candidate's failures, unless it has none to go by."""
        if self.tilts:
            words, old = self._stream(Purpose.PILOT), self.dynamics.tilt
            found = yield from fit_tilt(*self._arguments(candidate), words, guessed)
            if found.risk or old is None:
                # A change from a tilt to none would cost new kernels.
                tilt = found.dynamics.tilt or (old and old.unused())
                self.dynamics = self.dynamics._replace(tilt=tilt)

    def anchor_at(self, candidate: Candidate, lives: int) -> Study[None]:
        """Measure one risk closely. Later ones are ratios to it, which few lives can show."""
        self._anchor = None
        (tally,) = yield from self.simulate([candidate], lives)
        risk = tally[RISK]
        self.risk_scatter = risk.stderr * np.sqrt(lives) / (risk.mean or self.cap or 1)
        self._anchor = (candidate, self.risks(tally).mean) if risk.mean > 0 else None

    def anchored_at(self, candidate: Candidate) -> bool:
        return self._anchor is not None and self._anchor[0].same(candidate)

    def simulate(self, candidates: list[Candidate], lives: int) -> Study[list[Tally]]:
        """Run the candidates on the same new lives."""
        anchors = [] if self._anchor is None else [self._anchor[0]]
        tallies = yield from self.uncorrected([*candidates, *anchors], lives)
        if not self.capped:
            return tallies
        for tally in tallies:
            tally.sums[_risk_rows(tally)] *= self.correction[:, None]
        for candidate, tally in zip(candidates, tallies, strict=False):
            if self.cap is not None and 2 * tally[RISK].upper - tally[RISK].mean <= self.cap:
                cost = tally[COST].mean + 2 * tally[COST].stderr
                self.safe = min(self.safe, (cost, candidate), key=lambda pair: pair[0])
        if self._anchor is None:
            return tallies
        yardstick, (level, *levels), floors = tallies.pop(), self._anchor[1], self.floors[1:]
        factors = (levels + floors) / np.maximum(yardstick[ANNUAL].mean + floors, TINY)
        by_ratio = self.cap is not None and yardstick[RISK].effective_samples > _FEWEST_FAILURES
        for tally in tallies:
            tally.sums[ANNUAL] *= factors[:, None]
            if by_ratio:
                tally.sums[RISK] = (tally[RISK].over(yardstick[RISK]) * level).sums
        return tallies

    def uncorrected(self, candidates: list[Candidate], lives: int) -> Study[list[Tally]]:
        variants = list(map(self._arguments, candidates))
        return (yield from outcomes(variants, self._stream(Purpose.RACE), lives, thrifty=True))

    def lagrangian(self, tally: Tally) -> Tally:
        """What a descent might make of it: the cost or, under a cap, the augmented Lagrangian."""
        cost, price = self._within_periods(tally, _MILD), self.price[0]
        if self.cap is None:
            return cost
        curvature = self.descent.stiffness(price)
        charged = max(price + curvature * (tally[RISK].mean / self.cap - 1), 0)
        return cost + self._penalty(tally, (charged**2 - price**2) / (2 * curvature), charged)

    def merit(self, tally: Tally) -> Tally:
        """What it is worth as it stands. Risk trades for cost only within a nudge of the cap."""
        cost, price = self._within_periods(tally, _STEEP), self.price[0]
        if self.cap is None:
            return cost
        excess = tally[RISK].mean / self.cap - 1
        # A noisy risk cannot be placed as closely as a smooth one.
        nudge = _NUDGE + min(2 * tally[RISK].stderr / self.cap, 10 * _NUDGE)
        nudge *= not self.strict
        steep = 10 * self.descent.stiffness(price)
        penalty = price * max(excess, -nudge) + steep * max(excess - nudge, 0)
        slope = price * (excess > -nudge) + steep * (excess > nudge)
        return cost + self._penalty(tally, penalty, slope)

    def priced(self, tally: Tally) -> Tally:
        """The cost, with the risk at its price. Its scatter is what a descent meets."""
        return tally[COST] + self._penalty(tally, 0, min(self.price[0], 1))

    def _within_periods(self, tally: Tally, weight: float) -> Tally:
        """The cost, plus so many typical costs for each logarithm by which a period is over."""
        if self.annual is None:
            return tally[COST]
        loads = tally[ANNUAL] * (1 / self.annual)
        over = np.maximum(loads.mean, 1)
        excess = Tally(((over > 1) / over) @ loads.sums, loads.counts)
        excess = excess.shifted(np.log(over).sum() - excess.mean)
        return tally[COST] + excess * (weight * self.typical_cost)

    def _penalty(self, tally: Tally, penalty: float, slope: float) -> Tally:
        """Linearised in the risk, so that it has a standard error."""
        risk = tally[RISK] * (slope / (self.cap or 1))
        return risk.shifted(penalty - risk.mean) * self.typical_cost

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


def _risk_rows(tally: Tally) -> np.ndarray:
    return np.r_[RISK, ANNUAL.start : len(tally.sums)]


def _span(candidate: Candidate) -> float:
    """The unit in which the last date moves: a typical wait."""
    return 1.0 if candidate.wait is None else min(np.median(candidate.wait.values), _LONG_WAIT)
