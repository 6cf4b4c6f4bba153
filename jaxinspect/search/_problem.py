"""What a search is asked, in the kernels' units, and the two things that it can do about it."""

from dataclasses import dataclass, field

import jax
import numpy as np

from jaxinspect.execution import Job, Study, Tally
from jaxinspect.scoring import COST, RISK, fit_tilt, outcomes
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


@dataclass
class Problem:
    """`dynamics` gains a tilt, and `typical_cost` and `price` follow the best candidate so far."""

    space: Space
    dynamics: Dynamics
    descent: Descent
    seed: int
    cap: float | None = None
    typical_cost: float = 1.0
    price: float = _FIRST_PRICE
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
    _anchor: tuple[Candidate, float] | None = field(default=None, init=False)
    _streams: int = field(default=0, init=False)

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
        self._anchor = (candidate, risk.mean) if risk.mean > 0 else None

    def simulate(self, candidates: list[Candidate], lives: int) -> Study[list[Tally]]:
        """Run the candidates on the same new lives."""
        anchors = [] if self._anchor is None else [self._anchor[0]]
        variants = list(map(self._arguments, [*candidates, *anchors]))
        tallies = yield from outcomes(variants, self._stream(Purpose.RACE), lives, thrifty=True)
        if self.cap is None:
            return tallies
        for candidate, tally in zip(candidates, tallies, strict=False):
            if 2 * tally[RISK].upper - tally[RISK].mean <= self.cap:
                cost = tally[COST].mean + 2 * tally[COST].stderr
                self.safe = min(self.safe, (cost, candidate), key=lambda pair: pair[0])
        if (
            self._anchor is not None
            and (yardstick := tallies.pop()[RISK]).effective_samples > _FEWEST_FAILURES
        ):
            for tally in tallies:
                tally.sums[RISK] = (tally[RISK].over(yardstick) * self._anchor[1]).sums
        return tallies

    def lagrangian(self, tally: Tally) -> Tally:
        """What a descent might make of it: the cost or, under a cap, the augmented Lagrangian."""
        if self.cap is None:
            return tally[COST]
        curvature = self.descent.stiffness(self.price)
        charged = max(self.price + curvature * (tally[RISK].mean / self.cap - 1), 0)
        return self._penalised(tally, (charged**2 - self.price**2) / (2 * curvature), charged)

    def merit(self, tally: Tally) -> Tally:
        """What it is worth as it stands. Risk trades for cost only within a nudge of the cap."""
        if self.cap is None:
            return tally[COST]
        excess = tally[RISK].mean / self.cap - 1
        # A noisy risk cannot be placed as closely as a smooth one.
        nudge = _NUDGE + min(2 * tally[RISK].stderr / self.cap, 10 * _NUDGE)
        nudge *= not self.strict
        steep = 10 * self.descent.stiffness(self.price)
        penalty = self.price * max(excess, -nudge) + steep * max(excess - nudge, 0)
        slope = self.price * (excess > -nudge) + steep * (excess > nudge)
        return self._penalised(tally, penalty, slope)

    def priced(self, tally: Tally) -> Tally:
        """The cost, with the risk at its price. Its scatter is what a descent meets."""
        return tally[COST] if self.cap is None else self._penalised(tally, 0, min(self.price, 1))

    def _penalised(self, tally: Tally, penalty: float, slope: float) -> Tally:
        """The cost plus a penalty, linearised in the risk so that it has a standard error."""
        risk = tally[RISK] * (slope / (self.cap or 1))
        return tally[COST] + risk.shifted(penalty - risk.mean) * self.typical_cost

    def descend(
        self,
        candidates: list[Candidate],
        samples: int,
        rate: float,
        softness: float,
    ) -> Study[tuple[list[Candidate], list[float]]]:
        """Where so many gradient samples take each candidate, and its price of risk there."""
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
                filled = filled._replace(memory=candidate.memory and filled.memory)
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
                cap=self.cap or 1.0,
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
        return list(map(end, candidates, arrivals)), [float(each.price) for each in arrivals]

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
