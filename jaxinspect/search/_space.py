"""The policies among which a search chooses, and their passage to and from the user's units."""

from dataclasses import dataclass
from functools import cached_property

import jax
import numpy as np

from jaxinspect.model import LEAST_WAIT, Model, Policy, Wait, devices_used, rows_of
from jaxinspect.search._candidate import (
    ESCALATE_ROW,
    NEARLY_OFF,
    OFF,
    STOP_ROW,
    Candidate,
    to_digits,
)
from jaxinspect.simulation import Scales, Thresholds, rules, scales_of, thresholds_of

# Enough that rounding changes no decision which matters.
_ALL_DIGITS = 5


@dataclass(frozen=True, eq=False)
class Space:
    """`times` and `bounds`, of shape (3, knots), are in the user's units.

    `reach` is the longest wait that the search can judge, in horizons.
    """

    model: Model
    times: np.ndarray
    bounds: tuple[np.ndarray, np.ndarray] | None = None
    reach: float | None = None

    @cached_property
    def scales(self) -> Scales:
        return scales_of(self.model)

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
        step, longest = self.model.schedule.step, self.model.schedule.longest
        low = max(LEAST_WAIT, (step or 0) / 10 / self.scales.time)
        return low, max(min(1.3 * (longest or np.inf) / self.scales.time, self.reach or 1.5), low)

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
        rows[self.idle_rules] = OFF
        if self.bounds is not None:
            rows = np.clip(rows, *(bound / self.scales.rules for bound in self.bounds))
        return Candidate(
            np.clip(rows, -OFF, OFF),
            None if memory is None else np.clip(memory, 0.0, 1.0),
            wait and wait._replace(values=np.clip(wait.values, *self.wait_range)),
            candidate.interval,
        )

    def thresholds(self, candidate: Candidate) -> Thresholds:
        rows, memory, wait, _ = candidate
        whole = Thresholds(
            self.times / self.times[-1], rows @ self.basis(rows.shape[1]), memory, wait
        )
        return jax.tree.map(lambda leaf: np.asarray(leaf, np.float32), whole)

    def rounded(
        self, candidate: Candidate, digits: int, wait_digits: int | None = None
    ) -> Candidate:
        """To so many significant digits in the user's units."""
        rows, memory, wait, interval = candidate
        time, units = self.scales.time, self.scales.rules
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
        return self.allowed(Candidate(rows, memory, wait, interval))

    def policy(self, candidate: Candidate) -> Policy:
        scaled, memory, wait, _ = candidate
        scaled, scales = scaled @ self.basis(scaled.shape[1]), self.scales
        rows = to_digits(scaled * scales.rules, _ALL_DIGITS)
        if self.bounds is not None:
            rows = np.clip(rows, *self.bounds)
        never = scaled.min(axis=1) > NEARLY_OFF
        stop, repair, escalate = (
            None if off else row.clip(-1e39, 1e39) for off, row in zip(never, rows, strict=True)
        )
        if wait is not None:
            units = scales.time, scales.score, scales.time, scales.time
            ages, scores, values, until = map(to_digits, map(np.multiply, wait, units), [6] * 4)
            wait = Wait(ages, scores, values, None if wait.until >= 1 else until)
        return Policy(
            self.times, stop, repair, escalate, round(memory, 5) if memory else None, wait
        )

    def candidate(self, policy: Policy, knots: int) -> Candidate:
        times = self.times[:knots]
        rows = [
            np.full(knots, np.inf) if row is None else np.interp(times, policy.times, row)
            for row in rows_of(policy)
        ]
        memory, wait = thresholds_of(policy, self.scales, np.float64)[2:4]
        return self.allowed(Candidate(np.array(rows) / self.scales.rules, memory, wait))
