"""The policies among which a search chooses, and their passage to and from the user's units."""

from dataclasses import dataclass
from functools import cached_property

import jax
import numpy as np

from jaxinspect.model import (
    LAST_MOMENT,
    LEAST_WAIT,
    Model,
    Policy,
    Wait,
    dates_of,
    devices_used,
    usual_interval,
)
from jaxinspect.search._candidate import (
    ESCALATE_ROW,
    NEARLY_OFF,
    OFF,
    STOP_ROW,
    Candidate,
    to_digits,
)
from jaxinspect.search._dates import Dates
from jaxinspect.simulation import Scales, Thresholds, listed, rules, scales_of, thresholds_of

# Enough that rounding changes no decision which matters.
_ALL_DIGITS = 5


@dataclass(frozen=True, eq=False)
class Space:
    """`times` and `bounds`, of shape (3, knots) or (3, 1), are in the user's units.

    `reach` is the longest wait that the search can judge, in horizons. With `dates`, a policy keeps
    to a list of those.
    """

    model: Model
    times: np.ndarray
    bounds: tuple[np.ndarray, np.ndarray] | None = None
    reach: float | None = None
    dates: Dates | None = None

    @cached_property
    def scales(self) -> Scales:
        return scales_of(self.model)

    @property
    def rules(self) -> int:
        """There is an outage threshold only where a repair between turnarounds has a price."""
        return 3 + (self.model.costs.outage is not None)

    @property
    def must_wait_to_repair(self) -> bool:
        return self.model.schedule.turnarounds is not None and self.model.costs.outage is None

    @cached_property
    def step(self) -> float | None:
        """The time between the dates on which a wait can end."""
        step = self.model.schedule.step
        return (
            self.dates.step if self.dates else step and float(np.float32(step / self.scales.time))
        )

    @cached_property
    def _units(self) -> np.ndarray:
        return self.scales.of_rows(self.rules)

    @cached_property
    def _box(self) -> list[np.ndarray] | None:
        """The outage threshold has the repair's bounds."""
        rows = [0, 1, 2, 1][: self.rules]
        return None if self.bounds is None else [each[rows] for each in self.bounds]

    @cached_property
    def idle_rules(self) -> list[int]:
        """Those that stay off: stop without a profit, and escalate without small inspections."""
        idle = {
            STOP_ROW: self.model.costs.profit is None,
            ESCALATE_ROW: "small" not in devices_used(self.model),
        }
        return [rule for rule in idle if idle[rule]]

    @cached_property
    def wait_range(self) -> tuple[float, float]:
        """Beyond these a wait makes no difference, or only to how steeply the table slopes."""
        low, longest = max(LEAST_WAIT, (self.step or 0) / 10), self.model.schedule.longest
        return low, max(min(1.3 * (longest or np.inf) / self.scales.time, self.reach or 1.5), low)

    def bounds_at(self, rule: int, times: np.ndarray) -> list[np.ndarray]:
        """The lowest and the highest that a rule's threshold may be, in the kernels' units."""
        knots, box = (
            self.times / self.times[-1],
            self._box or np.full((2, 4, 1), [[[-OFF]], [[OFF]]]),
        )
        ends = (np.clip(each[rule] / self._units[rule], -OFF, OFF) for each in box)
        return [np.interp(times, knots, np.resize(each, len(knots))) for each in ends]

    def basis(self, knots: int) -> np.ndarray:
        fractions = self.times / self.times[-1]
        if knots == len(fractions):
            return np.eye(knots)
        return np.array([1 - fractions, fractions] if knots == 2 else [np.ones_like(fractions)])

    def widened(self, candidate: Candidate, knots: int) -> Candidate:
        """The same policy at every knot, if it has fewer than `knots`."""
        own = candidate.rows.shape[1]
        return (
            candidate._replace(rows=candidate.rows @ self.basis(own)) if own < knots else candidate
        )

    def allowed(self, candidate: Candidate) -> Candidate:
        rows, memory, wait = np.clip(candidate.rows, -OFF, OFF), candidate.memory, candidate.wait
        if self._box is not None:
            rows = np.clip(rows, *(bound / self._units for bound in self._box))
        rows[self.idle_rules], dates = OFF, candidate.dates
        if self.dates is not None:
            dates = self.dates.filled(
                np.ones(len(self.dates.times), bool) if dates is None else dates
            )
        return Candidate(
            np.clip(rows, -OFF, OFF),
            None if memory is None else np.clip(memory, 0.0, 1.0),
            wait and wait._replace(values=np.clip(wait.values, *self.wait_range)),
            candidate.interval,
            dates,
        )

    def safest(self, knots: int) -> list[Candidate]:
        """On every date, act whatever the reading, or on anything found.

        Risk only accrues in service, so where a component may retire, nothing is safer than the
        first. Where it may not, a repair can do harm.
        """
        levels = [-1.0, 0.0] if STOP_ROW in self.idle_rules else [-1.0]
        return [self.allowed(Candidate(np.full((self.rules, knots), each))) for each in levels]

    def thresholds(self, candidate: Candidate) -> Thresholds:
        rows, memory, wait, _, chosen = candidate
        dates = None
        if self.dates is not None:
            # As long as the list of all, so that one kernel takes any of them.
            times, every = self.dates.times, listed(self.dates.times)
            dates = every if chosen is None else listed(times[chosen])
            dates = np.pad(dates, (0, len(every) - len(dates)), "edge")
        values = rows @ self.basis(rows.shape[1])
        whole = Thresholds(self.times / self.times[-1], values, memory, wait, dates=dates)
        return jax.tree.map(lambda leaf: np.asarray(leaf, np.float32), whole)

    def rounded(
        self, candidate: Candidate, digits: int, wait_digits: int | None = None
    ) -> Candidate:
        """To so many significant digits in the user's units."""
        rows, memory, wait = candidate[:3]
        time, units = self.scales.time, self._units
        if wait is not None:
            values, step = wait.values * time, self.model.schedule.step
            if step is not None and wait.ages[0] == wait.scores[0] == 0 and values.size > 1:
                # Every life starts with this wait, and rounding must not tip it to another date.
                values[0, 0] = rules.allowed_interval(values[0, 0], step, None)
            values = to_digits(values, wait_digits or digits) / time
            until = (
                wait.until if wait.until >= 1 else to_digits(wait.until * time, digits + 1) / time
            )
            wait = wait._replace(values=values, until=until)
        memory = None if memory is None else np.round(memory, digits)
        rows = to_digits(rows * units, digits) / units
        return self.allowed(candidate._replace(rows=rows, memory=memory, wait=wait))

    def policy(self, candidate: Candidate) -> Policy:
        scaled, memory, wait, _, chosen = candidate
        scaled, scales = scaled @ self.basis(scaled.shape[1]), self.scales
        rows = to_digits(scaled * self._units, _ALL_DIGITS)
        if self._box is not None:
            rows = np.clip(rows, *self._box)
        never = scaled.min(axis=1) > NEARLY_OFF
        stop, repair, escalate, *others = (
            None if off else row.clip(-1e39, 1e39) for off, row in zip(never, rows, strict=True)
        )
        if wait is not None:
            units = scales.time, scales.score, scales.time, scales.time
            ages, scores, values, until = map(to_digits, map(np.multiply, wait, units), [6] * 4)
            # An axis along which no wait changes needs only its first entry.
            down, across = (None if np.ptp(values, axis).any() else 1 for axis in (0, 1))
            table = ages[:down], scores[:across], values[:down, :across]
            wait = Wait(*table, None if wait.until >= 1 else until)
        dates = self.dates and to_digits(self.dates.times[chosen] * scales.time, 10)
        memory = round(memory, 5) if memory else None
        outage = next(iter(others), None)
        return Policy(self.times, stop, repair, escalate, memory, wait, outage, dates)

    def candidate(self, policy: Policy, knots: int) -> Candidate:
        times = self.times[:knots]
        rows = [
            np.full(knots, np.inf) if row is None else np.interp(times, policy.times, row)
            for row in (policy.stop, policy.repair, policy.escalate, policy.outage)[: self.rules]
        ]
        memory, wait = thresholds_of(self.model, policy, np.float64)[2:4]
        own = dates_of(self.model, policy)
        if own is None and wait is None:
            interval = usual_interval(self.model)
            own = np.arange(interval, self.times[-1] * (1 - LAST_MOMENT), interval)
        dates = None if own is None or not self.dates else self.dates.nearest(own / self.times[-1])
        return self.allowed(Candidate(np.array(rows) / self._units, memory, wait, dates=dates))
