"""The rate of shocks, from a log of events."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from jaxinspect.fitting._result import (
    LEVEL,
    ComponentFit,
    Entry,
    Interval,
    Measure,
    counted,
    p_text,
    shocks_entry,
    span,
    warn,
)
from jaxinspect.fitting.shocks._event_rows import ROLES
from jaxinspect.fitting.shocks._events import Log, read_log
from jaxinspect.model import Model
from jaxinspect.support import InputError, Summary, figure, prefixed
from jaxinspect.tables import Columns, Names, TableLike, account, conversion, roles, unit_named

# With fewer events, the trend statistic is too far from normal.
_TREND_EVENTS = 4


@dataclass(frozen=True)
class ShockFit(ComponentFit):
    """A constant ``rate`` = ``events`` / ``exposure``, with its exact 95% ``interval``.

    ``time_unit`` is what the rate is per, or None if the table does not say. ``trend`` is
    Laplace's statistic, positive when the rate rises; it is None for fewer than four events.
    """

    rate: float
    interval: tuple[float, float]
    events: int
    exposure: float
    units: int
    time_unit: str | None
    trend: float | None
    trend_p_value: float | None
    rows_left_out: int
    warnings: tuple[str, ...]
    intervals: dict[str, Interval]
    columns: dict[str, Any]
    _log: Log = field(repr=False, compare=False)
    _time: Measure = field(repr=False)

    def _entry(self, model: Model) -> Entry:
        scale = self._time.scale(model)
        bounds = (self.interval[0] / scale, self.interval[1] / scale)
        return Entry(shocks_entry(model, "rate", self.rate / scale), {"shocks.rate": bounds})

    def _summary(self) -> Summary:
        unit = self.time_unit or "time unit"
        log = self._log
        first, last = log.times.text(log.start.min()), log.times.text(log.end.max())
        units, window = f"{unit.removesuffix('s')}s", f", watched between {first} and {last}"
        lines = [
            f"{counted(self.events, 'event')} in {figure(self.exposure, 5)} {units}, over "
            f"{counted(self.units, 'unit')}{window if log.ordered else ''}.",
            *self._source_lines(),
        ]
        rows = [(f"rate per {unit}", figure(self.rate, 4), span(self.interval))]
        why = "Too few events" if log.ordered else "The rows have no order in which"
        notes = [f"{why} to test for a trend."]
        if self.trend_p_value is not None:
            verdict = "rejects" if self.trend_p_value < LEVEL else "does not reject"
            notes = [
                f"Laplace's trend test {verdict} a constant rate ({p_text(self.trend_p_value)})."
            ]
        return Summary("Rate of shocks", lines, ("", "estimate", "95% interval"), rows, notes)


def fit_shocks(
    table: TableLike,
    *,
    time: str | None = None,
    unit: str | None = None,
    event: str | None = None,
    count: str | None = None,
    entry: str | None = None,
    exit: str | None = None,
    exposure: str | None = None,
    population: str | None = None,
    start: object = None,
    end: object = None,
    end_label: str | None = None,
    time_unit: str | None = None,
    per: str | None = None,
    where: Mapping[str, object] | None = None,
    ignore: Names = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    encoding: str | None = None,
) -> ShockFit:
    """Fit a constant rate to the times or dates of events on one or many units.

    `table` is a file, a data frame or a dictionary of columns. `time`, `unit`, `event` and `count`
    name its columns where the headers leave doubt. A unit is watched from `start` to `end` (numbers
    or dates), between its rows whose event is "start" and "end" (or `end_label`), or from its
    `entry` column to its `exit`. Or else an `exposure` column gives the time that each row covers.
    Beside counts by period, a `population` column has the number of units in each.
    `time_unit` is what the table's numbers count, and `per` is the unit wanted for the rate.

    >>> fit_shocks({"years": [1.5, 4.0, 4.5, 8.0]}, end=10).rate
    0.4
    """
    from scipy import special

    named = dict(
        zip(ROLES, (time, unit, event, count, entry, exit, exposure, population), strict=True)
    )
    options = {"sheet": sheet, "decimal": decimal, "encoding": encoding}
    columns = Columns(table, named, where=where, ignore=ignore, **options)
    log, cautions = read_log(columns, start, end, end_label, dates, time_unit)
    spans = [roles.ENTRY] * (roles.EXPOSURE in columns.taken.values())
    reading = account(
        columns, roles.FOUND, roles.ACTION, roles.REPAIRS, *spans, responses=lambda: [log.rates]
    )
    measure = Measure("time", unit_named(str(per or "")) or log.times.unit, log.header)
    name = columns.table.name
    with prefixed(f"{name}: "):
        watched = float(log.copies @ (log.end - log.start)) * conversion(log.times.unit, per)
        if watched < 1e-100:
            raise InputError(
                "the units were watched for no time at all. Give the window with --start and --end."
            )
    events = int(log.events.sum())
    # Garwood's interval. When the last event ends the watch, the exposure itself is gamma.
    lower = special.gammaincinv(events, 0.025) if events else 0.0
    upper = special.gammaincinv(events + (not log.ends_at_event), 0.975)
    interval = (float(lower / watched), float(upper / watched))
    trend = _laplace(log) if log.ordered else None
    p_value = None if trend is None else math.erfc(abs(trend) / math.sqrt(2))
    if trend is not None and p_value is not None and p_value < LEVEL:
        cautions.append(
            f"the rate {'rises' if trend > 0 else 'falls'} with time: Laplace's trend test rejects "
            f"a constant rate ({p_text(p_value)}). The fit is an average; use --start and --end to "
            "fit the period most like the future."
        )
    if not events:
        cautions.append(
            "there are no events, so the rate is 0. Its upper bound is the safer value."
        )
    return ShockFit(
        rate=events / watched,
        interval=interval,
        events=events,
        exposure=watched,
        units=log.units,
        time_unit=measure.name,
        trend=trend,
        trend_p_value=p_value,
        rows_left_out=columns.table.rows_left_out,
        warnings=warn(f"{name}: {caution}" for caution in cautions),
        intervals={"shocks.rate": interval},
        columns=reading,
        _log=log,
        _time=measure,
    )


def _laplace(log: Log) -> float | None:
    """Under a constant rate, each event is uniform over its unit's window."""
    count = log.events.copy()
    if log.ends_at_event:
        count[log.time.argmax()] -= 1
    length = (log.end - log.start)[log.window]
    variance = count @ length**2 / 12
    if count.sum() < _TREND_EVENTS or variance == 0:
        return None
    return float(count @ (log.time - log.start[log.window] - length / 2) / math.sqrt(variance))
