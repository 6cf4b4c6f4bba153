"""A policy as the kernels see it: its thresholds at each life's own time, and its waits."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinspect.model import (
    CEILING,
    MOST_SELECTS,
    TINY,
    AnyPolicy,
    Model,
    Steps,
    dates_of,
    namespace,
    rows_of,
)
from jaxinspect.simulation._arrays import TIME_ROUNDING
from jaxinspect.simulation._dynamics import Dynamics, listed, scales_of
from jaxinspect.simulation._rules import NOT_DUE, on_turnaround
from jaxinspect.simulation._table import NEVER, Table, table_of

# The most ages and scores that a search or a baseline gives a table.
_USUAL_SHAPE, _FAR = (4, 17), 1e20


class Waits(NamedTuple):
    """`values` of shape (ages, scores), bilinear between the axes' entries and flat beyond."""

    ages: Any
    scores: Any
    values: Any
    until: Any

    def shares(self, age: Any, score: Any) -> tuple[list[Any], list[Any]]:
        """The weight of each row, and of each column."""
        return _hats(self.ages, age), _hats(self.scores, score)

    def at(self, age: Any, score: Any) -> Any:
        rows, columns = self.shares(age, score)
        if len(rows) * len(columns) > MOST_SELECTS**2:
            xp = namespace(age, score)
            exact = {} if xp is np else {"precision": "highest"}
            return xp.einsum(
                "i...,ij...,j...", xp.stack(rows), self.values, xp.stack(columns), **exact
            )
        return sum(
            row * sum(column * self.values[i, j] for j, column in enumerate(columns))
            for i, row in enumerate(rows)
        )


class Thresholds(NamedTuple):
    """`times` from 0 to 1, and `values` of shape (3, knots): stop, repair, escalate.

    A fourth row is the outage's. `dates` is the list, if regular inspections keep to one.
    The values, the memory, the waits and the last date may have a last axis of lives. Where
    `on_calendar` is true, the waits are only padding. A `table` of steps takes the place of all.
    """

    times: Any
    values: Any
    memory: Any = None
    wait: Any = None
    on_calendar: Any = None
    dates: Any = None
    table: Table | None = None


def thresholds_of(model: Model, policy: AnyPolicy, dtype: Any = np.float32) -> Thresholds:
    if isinstance(policy, Steps):
        never = np.full((3, 2), NEVER, dtype)
        return Thresholds(np.array([0, 1], dtype), never, table=table_of(model, policy))
    scales, wait, dates = scales_of(model), policy.wait, dates_of(model, policy)
    xp, given = namespace(policy, scales), rows_of(policy).values()
    times = np.array(policy.times) / policy.times[-1]
    rows = [
        np.full(len(times), NEVER) if row is None else xp.clip(row / unit, -NEVER, NEVER)
        for row, unit in zip(given, scales.of_rows(len(given)), strict=True)
    ]
    dates = None if dates is None else listed(dates / policy.times[-1])
    if wait is not None:
        wait = Waits(
            xp.minimum(np.array(wait.ages) / scales.time, CEILING),
            xp.minimum(np.array(wait.scores) / scales.score, CEILING),
            xp.minimum(wait.values / scales.time, CEILING),
            NOT_DUE if wait.until is None else xp.minimum(wait.until / scales.time, NOT_DUE),
        )
    thresholds = Thresholds(times, xp.stack(rows), policy.memory, wait, dates=dates)
    return jax.tree.map(lambda leaf: xp.asarray(leaf, dtype), thresholds)


def padded(
    thresholds: Thresholds, among_waits: bool = False, shape: tuple[int, int] = _USUAL_SHAPE
) -> Thresholds:
    """The same policy in a usual shape, so that all small tables of waits share one kernel.

    So does a policy on the calendar that runs `among_waits`. One with dates has an outage row.
    """
    if thresholds.dates is not None and len(thresholds.values) == 3:
        values = np.pad(thresholds.values, [(0, 1), (0, 0)], constant_values=NEVER)
        thresholds = thresholds._replace(values=values)
    if thresholds.table is not None or (thresholds.wait is None and not among_waits):
        return thresholds
    one = np.ones(1, np.float32)
    wait = thresholds.wait or Waits(one, one, one[None], one[0])
    more = [(0, max(a - b, 0)) for a, b in zip(shape, wait.values.shape, strict=True)]
    # So far out that no weight, and so no slope, falls on them.
    ages, scores = (
        np.append(axis, axis[-1] + _FAR * np.arange(1, by + 1, dtype=np.float32))
        for axis, (_, by) in zip(wait, more, strict=False)
    )
    wait = Waits(ages, scores, np.pad(wait.values, more, "edge"), wait.until)
    memory = np.float32(0) if thresholds.memory is None else thresholds.memory
    on_calendar = np.bool_(thresholds.wait is None)
    return thresholds._replace(memory=memory, wait=wait, on_calendar=on_calendar)


def by_schedule(
    thresholds: Thresholds, calendar: Callable[[], Array], waits: Callable[[], Array]
) -> Array:
    """Whichever of the two applies to the policy."""
    if thresholds.wait is None:
        return calendar()
    if thresholds.on_calendar is None:
        return waits()
    # A select on one flag keeps XLA from vectorising the derivative.
    flag = jnp.asarray(thresholds.on_calendar, thresholds.times.dtype)
    return flag * calendar() + (1 - flag) * waits()


def locate(times: Array, time: Array) -> tuple[Array, Array]:
    """The segment that holds each time, and the fraction of it that has passed."""
    segments = len(times) - 1
    if segments <= MOST_SELECTS:
        passed = [(time >= times[k]).astype(jnp.int32) for k in range(1, segments)]
        segment = sum(passed, jnp.zeros(time.shape, jnp.int32))
    else:
        segment = jnp.searchsorted(times[1:-1], time, side="right", method="scan_unrolled")
    start, end = _entry(times[:-1], segment), _entry(times[1:], segment)
    fraction = (time - start) / jnp.maximum(end - start, TIME_ROUNDING)
    # An inspection planned at a knot must see that knot's value, however steep its neighbours.
    fraction = jnp.where(time - start < TIME_ROUNDING, 0, fraction)
    return segment, jnp.where(end - time < TIME_ROUNDING, 1, fraction)


def knot_shares(thresholds: Thresholds, time: Array) -> Array:
    """Each knot's weight in a threshold at each time: (knots, lanes)."""
    segment, fraction = locate(thresholds.times, time)
    knot = jnp.arange(len(thresholds.times))[:, None]
    return (knot == segment) * (1 - fraction) + (knot == segment + 1) * fraction


def thresholds_at(
    dynamics: Dynamics, thresholds: Thresholds, time: Array
) -> tuple[Array, Array, Array]:
    """The stop, repair and escalate thresholds at each time. The outage's may stand for repair."""
    segment, fraction = locate(thresholds.times, time)

    def interpolate(row: Array) -> Array:
        before = (1 - fraction) * _entry(row[:-1], segment)
        after = fraction * _entry(row[1:], segment)
        value = before + after
        # Rounding must not turn a threshold of exactly 0 into "act whatever the reading".
        return jnp.where((value < 0) & (value > -1e-6 * jnp.abs(before - after)), 0, value)

    stop, repair, escalate, *outage = map(interpolate, thresholds.values)
    if dynamics.turnarounds is not None:
        repair = jnp.where(on_turnaround(dynamics, time), repair, outage[0] if outage else NEVER)
    return stop, repair, escalate


def _entry(table: Array, index: Array) -> Array:
    if len(table) > MOST_SELECTS:
        table = jnp.asarray(table)
        return table[index] if table.ndim == 1 else jnp.take_along_axis(table, index[None], 0)[0]
    entry = table[0]
    for k in range(1, len(table)):
        entry = jnp.where(index >= k, table[k], entry)
    return entry


def _hats(axis: Any, value: Any) -> list[Any]:
    xp = namespace(axis, value)
    ramps = [
        xp.clip((value - axis[k - 1]) / xp.maximum(axis[k] - axis[k - 1], TINY), 0, 1)
        for k in range(1, len(axis))
    ]
    ramps = [xp.ones_like(value), *ramps, 0]
    return [ramps[k] - ramps[k + 1] for k in range(len(axis))]
