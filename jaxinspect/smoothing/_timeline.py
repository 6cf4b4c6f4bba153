"""The dates on which the sweeps run, and what their curves come to in cost and in risk."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxinspect.model import LAST_MOMENT, namespace
from jaxinspect.simulation import RENEW, STOP, Dynamics, rules
from jaxinspect.smoothing._sweeps import DOWN, MOMENTS, PIECES, SERVING, SIZE, Dates, Flows

# An interval this near the spacing, as a share of it, needs no date within it.
_NEARLY = 1e-3
# Beyond this share of the most slots, fewer would not repay a kernel of their own.
_NEARLY_ALL = 0.6


@dataclass(frozen=True, eq=False)
class Timeline:
    """All is in horizons. `times` run from now to the horizon, which is repeated as padding.

    An inspection may fall where `visit` is true. `edges` are those of the periods of risk.
    """

    times: np.ndarray  # [date + 1]
    visit: np.ndarray  # [date]
    spacing: float
    edges: np.ndarray

    @classmethod
    def of(
        cls, visits: np.ndarray, spacing: float, edges: np.ndarray, block: int = 1, least: int = 0
    ) -> "Timeline":
        """With further dates between the `visits`, so that none is over `spacing` from the next.

        The number of dates is a multiple of `block`, or else `least`. One or more are padding.
        """
        now = edges[0]
        ends = np.r_[now, visits[visits > now + LAST_MOMENT], 1]
        parts = np.ceil(np.diff(ends) / spacing - _NEARLY).clip(1).astype(int)
        times = np.concatenate(
            [start + spacing * np.arange(count) for start, count in zip(ends, parts, strict=False)]
        )
        times = np.append(times, np.ones(1 + max(block - len(times) % block, least - len(times))))
        visit = (abs(times[:-1, None] - visits) <= LAST_MOMENT).any(1) & (times[:-1] < 1)
        return cls(times, visit, spacing, edges)

    @property
    def count(self) -> int:
        return len(self.visit)

    def nearest(self, times: Any, visits: bool = False) -> np.ndarray:
        """The place of the date nearest to each time; or of the nearest of the later `visits`."""
        apart = abs(np.asarray(times)[..., None] - self.times[:-1])
        return (apart + visits * np.r_[1, ~self.visit[1:]]).argmin(-1)

    @cached_property
    def _pieces(self) -> tuple[np.ndarray, np.ndarray]:
        """The times that cut each interval into pieces, and the period of each piece."""
        starts, ends, inner = self.times[:-1], self.times[1:], self.edges[1:-1]
        first = np.searchsorted(inner, starts + LAST_MOMENT)
        # Two at least, so that a history's periods need no kernel of their own.
        most = max(int((np.searchsorted(inner, ends - LAST_MOMENT) - first).max()) + 1, 2)
        periods = np.minimum(first[:, None] + np.arange(most + 1), len(inner) + 1)
        cuts = np.clip(self.edges[periods], starts[:, None], ends[:, None])
        cuts[:, 0], cuts[:, -1] = starts, ends
        return cuts, np.minimum(periods[:, :-1], len(inner))

    def dates(self, dynamics: Dynamics, ahead: "Ahead") -> Dates:
        spans, (cuts, _) = np.diff(self.times), self._pieces
        shares = (cuts - self.times[:-1, None]) / np.maximum(spans, 1e-12)[:, None]
        shares[:, 0], shares[:, -1] = -1, 1
        action = dynamics.failure and dynamics.failure.action
        return Dates(
            ahead.visit,
            ahead.slot,
            ahead.rows,
            np.argsort(ahead.rows).astype(np.int32),
            np.minimum(spans / self.spacing, 1),
            shares,
            np.full(self.count, float(action is not None)),
            np.full(self.count, float(action == RENEW)),
        )

    def prices(self, dynamics: Dynamics) -> Flows:
        """The avoidable cost is the sum of these times a plan's curves."""
        xp, rule = namespace(dynamics), dynamics.failure
        starts, ends = xp.asarray(self.times[:-1]), xp.asarray(self.times[1:])
        worth, span = (
            rules.discount(dynamics, starts),
            rules.discounted_span(dynamics, starts, ends),
        )
        looks = [dynamics.small_price] * (dynamics.small is not None) + [dynamics.large_price]
        kinds = np.eye(1 + len(dynamics.minors))
        repairs = [rules.repair_price(dynamics, list(kind), starts) * worth for kind in kinds]
        running = [0 * worth] * (PIECES.start + self._pieces[1].shape[1])
        if dynamics.hazard is not None:
            spent = (rules.background_failure_cost(dynamics, each) for each in (ends, starts))
            running[SERVING] = next(spent) - next(spent)
            running[SIZE] = dynamics.hazard_cost[2] * span
        if rule is not None:
            moments = starts + np.array([[0], [0.5], [1]]) * (ends - starts)
            each = rule.price * rules.discount(dynamics, moments)
            if rule.action is None:
                each += rule.downtime * rules.discounted_span(dynamics, moments, ends)
                running[DOWN] = rule.downtime * span
            running[MOMENTS] = each + (rule.action == STOP) * rules.lost_profit(dynamics, moments)
        return Flows(
            xp.stack([price * worth for price in looks], 1),
            xp.stack(repairs, 1),
            rules.lost_profit(dynamics, starts),
            xp.stack(running, 1),
        )

    def exposures(self, dynamics: Dynamics) -> Any:
        """[period, date, column]: the failures that a unit of `Flows.running` stands for."""
        (cuts, periods), xp = self._pieces, namespace(dynamics)
        within = np.eye(len(self.edges) - 1)[:, periods]
        columns = [xp.zeros(within.shape[:2])] * PIECES.start
        if dynamics.hazard is not None:
            plain = rules.hazard_between(dynamics, cuts[:, :-1], cuts[:, 1:], 0.0)
            columns[SERVING] = (within * plain).sum(-1)
            columns[SIZE] = dynamics.hazard[2] * (within * np.diff(cuts)).sum(-1)
        return xp.concatenate([xp.stack(columns, -1), within], -1)


@dataclass(frozen=True, eq=False)
class Ahead:
    """The steps that each date can lead to. A step's number is (date, device, grade), flattened.

    The sweeps hold the steps of only so many dates at once, each date in a `slot`.
    """

    visit: np.ndarray  # [date]
    slot: np.ndarray  # [date]
    rows: np.ndarray  # [date, target]: the sweeps' row
    steps: np.ndarray  # [date, target]: the step's number; or NEVER, or EMPTY
    each: int  # the steps of one date

    NEVER, EMPTY = -1, -2

    @classmethod
    def within(
        cls, line: Timeline, most: int, each: int, reach: float, kept: np.ndarray | None = None
    ) -> "Ahead":
        """With a slot for every visit within `reach` of another, but no more than `most`."""
        visits = line.times[:-1][line.visit]
        near = np.searchsorted(visits, visits + reach + LAST_MOMENT) - np.arange(len(visits))
        # One is spare for a date that a history adds, and a few more where that makes the `most`,
        # so that like components share a kernel.
        slots = near[2:].max(initial=2) + 1
        slots = most if slots > _NEARLY_ALL * most else slots
        return cls.of(line.times, line.visit, slots, each, reach, kept)

    @classmethod
    def of(
        cls,
        times: np.ndarray,
        visit: np.ndarray,
        slots: int,
        each: int,
        reach: float = math.inf,
        kept: np.ndarray | None = None,
    ) -> "Ahead":
        """Dates beyond `reach` give up their slots first, the furthest of them foremost, and those
        to be `kept` last.

        Otherwise the date goes that leaves the narrowest gap for its distance, so that a long
        wait is chosen to about the same share of itself as a short one.
        """
        held = np.full((len(visit) + 1, slots), -1)
        slot = np.zeros(len(visit), np.int32)
        for date in reversed(range(len(visit))):
            held[date] = own = held[date + 1]
            if not visit[date]:
                continue
            order = np.argsort(own)
            waits = times[own[order]] - times[date]
            if own.min() < 0 or waits[-1] > reach + LAST_MOMENT:
                slot[date] = order[0 if own.min() < 0 else -1]
            else:
                gaps = (np.r_[waits[1:], math.inf] - np.r_[0, waits[:-1]]) / waits
                gaps = np.minimum(gaps, 2) + (0 if kept is None else 3 * kept[own[order]])
                # The next date always stays, and of equal gaps the furthest goes.
                slot[date] = order[::-1][np.argmin(gaps[:0:-1])]
            held[date, slot[date]] = date
        order = np.argsort(-held[:-1], axis=1)
        dates = np.take_along_axis(held[:-1], order, 1)[..., None]
        steps = np.where(dates < 0, cls.EMPTY, dates * each + np.arange(each))
        rows = order[..., None] * each + np.arange(each)
        rows, steps = (
            np.insert(own.reshape(len(visit), -1), 0, never, 1).astype(np.int32)
            for own, never in ((rows, slots * each), (steps, cls.NEVER))
        )
        return cls(visit, slot, rows, steps, each)
