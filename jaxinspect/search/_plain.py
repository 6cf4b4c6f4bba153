"""A plain plan as the sweeps see it, and the step of policy iteration that improves its thresholds.

Such a plan is a table with one step a date, whose bands share their next step. Thresholds tie the
dates together, so the backward sweep only evaluates the plan. Each row of thresholds is then fitted
to the costs of the bands' choices.
"""

from typing import Any

import jax
import numpy as np

from jaxinspect.search._allowed import Owed, may_work_now
from jaxinspect.search._bands import CLOSED
from jaxinspect.search._candidate import (
    ESCALATE_ROW,
    OFF,
    OUTAGE_ROW,
    REPAIR_ROW,
    STOP_ROW,
    with_row,
)
from jaxinspect.search._knots import Classes, Line, rounded
from jaxinspect.search._setting import Setting
from jaxinspect.search._space import Space
from jaxinspect.simulation import LARGE, SMALL, rules
from jaxinspect.smoothing import Ahead, Choices

# The share of the cost that a plainer row of thresholds may add.
_SLACK = 5e-5
# Work on a date that the schedule does not allow counts as so many times the whole cost.
_OUT_OF_TURN = 100


class Layout:
    """What all plain plans of one request share. Thresholds are by [rule, knot]."""

    def __init__(self, setting: Setting, space: Space, knots: int, owed: Owed) -> None:
        dynamics, state = setting.dynamics, setting.dynamics.initial_state
        self.setting, self.times = setting, setting.timeline.times[:-1]
        self.knots = space.times[:knots] / space.times[-1]
        order = ESCALATE_ROW, REPAIR_ROW, OUTAGE_ROW, STOP_ROW
        self.free = [rule for rule in order if rule < space.rules and rule not in space.idle_rules]
        self.bounds = np.full((2, space.rules, knots), OFF)
        for rule in self.free:
            self.bounds[:, rule] = space.bounds_at(rule, self.knots)
        self.classes = [Classes(*each) for each in zip(*setting.ranges, strict=True)]
        self.large = len(self.classes) - 1
        self.on_turnaround = self.times < np.inf
        if dynamics.turnarounds is not None:
            self.on_turnaround = rules.on_turnaround(dynamics, self.times)
        # The device of a history's last reading, if that still awaits its action, and the reading.
        self.pending: tuple[int, Classes] | None = None
        self.must_wait = not (owed.repair or may_work_now(setting, owed))
        if state is not None and (
            state.pending == LARGE or (state.pending == SMALL and self.large)
        ):
            large = int(state.pending == LARGE)
            reading = np.full(1, float(state.readings[large, 0]))
            self.pending = self.large * large, Classes(reading, reading)

    def rounded(self, rows: np.ndarray) -> np.ndarray:
        return rounded(rows, self.setting.scales.of_rows(len(rows))).clip(*self.bounds)

    def shares(self, rows: np.ndarray, device: int, classes: Classes) -> np.ndarray:
        """[date, class, action]: going on; repairing, or calling a large inspection; stopping."""
        levels = [np.interp(self.times, self.knots, row) for row in rows] + [OFF]
        if device < self.large:
            acts = classes.above(levels[ESCALATE_ROW])
            return np.stack([1 - acts, acts, 0 * acts], -1)
        stops = classes.above(levels[STOP_ROW])
        repair = np.where(self.on_turnaround, levels[REPAIR_ROW], levels[OUTAGE_ROW])
        acts = np.maximum(classes.above(repair), stops)
        return np.stack([1 - acts, acts - stops, stops], -1)


class Listed:
    """Inspections on the `chosen` dates of the timeline."""

    def __init__(self, layout: Layout, chosen: np.ndarray) -> None:
        line, devices = layout.setting.timeline, layout.large + 1
        self.layout, self.chosen = layout, chosen
        # A small inspection that has just been made may call for a large one at the start.
        ahead = Ahead.of(line.times, np.r_[devices > 1, chosen[1:]], 2, devices)
        self.dates = line.dates(layout.setting.dynamics, ahead)
        date, device = np.divmod(np.where(ahead.steps < 0, -devices, ahead.steps), devices)
        here = np.arange(line.count)[:, None]
        later = np.where((date > here) & (device == 0), date, np.inf)
        later[:, 0] = line.count
        self._next = np.eye(later.shape[1])[later.argmin(1)]
        none, stop = 0 * self._next, np.ones((line.count, 1))
        calls = (date == here) & (device == 1)
        going, stopping = np.hstack([self._next, none, 0 * stop]), np.hstack([none, none, stop])
        acting = np.hstack([calls, none, 0 * stop]), np.hstack([none, self._next, 0 * stop])
        # By device, [date, action, choice]: 1 for the choice that each action is.
        self._choices = [np.stack([going, each, stopping], 1) for each in acting[-devices:]]

    def chances(self, rows: np.ndarray) -> Choices:
        layout, start = self.layout, self._choices[0][0, 0]
        bands = [
            layout.shares(rows, *each) @ self._choices[each[0]]
            for each in enumerate(layout.classes)
        ]
        if layout.pending:
            start = layout.shares(rows, *layout.pending)[0, 0] @ self._choices[layout.pending[0]][0]
        return jax.tree.map(np.float32, Choices(start, np.stack(bands, 1)[:, :, None], self._next))

    def barred(self) -> Choices:
        """`CLOSED` for each choice that no thresholds within the bounds would make."""
        lowest, highest = self.layout.bounds
        extremes = lowest, highest, with_row(lowest, STOP_ROW, highest[STOP_ROW])
        return jax.tree.map(lambda *own: (sum(own) == 0) * CLOSED, *map(self.chances, extremes))

    def improved(self, rows: np.ndarray, costs: Choices, cost: float, reach: float) -> np.ndarray:
        """Coordinate descent: each rule in turn is fitted to these costs of the choices."""
        layout, setting = self.layout, self.layout.setting
        if layout.must_wait:
            # Thresholds act on that reading at once, so they must lie above it until a date comes.
            acts = np.arange(len(costs.start)) >= self._next.shape[1]
            costs = costs._replace(start=costs.start + _OUT_OF_TURN * cost * acts)
        for rule in layout.free:
            device = 0 if rule == ESCALATE_ROW else layout.large
            stopped = layout.on_turnaround
            acts = {REPAIR_ROW: stopped, OUTAGE_ROW: ~stopped}.get(rule, stopped | True)
            on = np.flatnonzero(self.chosen & acts)
            curves = self._curves(
                rows, rule, device, layout.classes[device], costs.bands[:, device, 0], on
            )
            if layout.pending and layout.pending[0] == device and acts[0]:
                curves += self._curves(rows, rule, *layout.pending, costs.start[None, None], [0])
                on = np.append(on, 0)
            unit = float(setting.scales.of_rows(OUTAGE_ROW + 1)[rule, 0])
            counts = bool(setting.counts_finds[device])
            row = Line(layout.knots, layout.bounds[0, rule], layout.bounds[1, rule], unit, counts)
            rows = with_row(
                rows, rule, row.fitted(layout.times[on], curves, rows[rule], _SLACK * cost, reach)
            )
        return rows

    def _curves(
        self, rows: np.ndarray, rule: int, device: int, classes: Classes, costs: np.ndarray, on: Any
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """For the dates `on`: levels of this rule, and what each adds to never acting."""
        always, never = (
            self.layout.shares(with_row(rows, rule, level), device, classes)
            for level in (-OFF, OFF)
        )
        gains = (((always - never) @ self._choices[device]) * costs).sum(-1)
        levels, totals = classes.curve(gains[on])
        return [(levels, each) for each in totals]
