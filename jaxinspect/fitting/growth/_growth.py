"""Growth from repeated sizings of the same defects: the mean growth at a shock, or a law."""

import contextlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from jaxinspect.fitting._result import (
    LEVEL,
    ComponentFit,
    Entry,
    Interval,
    counted,
    p_text,
    shocks_entry,
    span,
    warn,
)
from jaxinspect.fitting.growth._law import fit_law
from jaxinspect.fitting.growth._law_estimate import LAWS, best_law
from jaxinspect.fitting.growth._shock_steps import (
    estimate_log_step,
    halves,
    mean_growth_of,
    mean_log_step,
    steps_of,
    trend_test,
)
from jaxinspect.fitting.growth._sizings import ROLES, Layout, Sizings, find_layout, read_sizings
from jaxinspect.fitting.growth._surveys import read_surveys, scaled
from jaxinspect.model import Model
from jaxinspect.support import InputError, Summary, checks, figure, prefixed
from jaxinspect.tables import Columns, Names, TableLike, account, roles


@dataclass(frozen=True)
class GrowthFit(ComponentFit):
    """The mean growth at one shock, as a fraction of the size, with its 95% ``interval``.

    ``shocks`` sums over the defects, and is the expected number when ``rate`` is given. ``trend``
    is a t statistic, positive when growth per shock speeds up; it is None when too few defects
    were sized three times. If it rejects steady growth, ``better_law`` is the law that fits best.
    """

    mean_growth: float
    interval: tuple[float, float]
    defects: int
    sizings: int
    shocks: float
    rate: float | None
    trend: float | None
    trend_p_value: float | None
    rows_left_out: int
    warnings: tuple[str, ...]
    better_law: str | None
    intervals: dict[str, Interval]
    columns: dict[str, Any]
    _data: Sizings = field(repr=False, compare=False)

    def _entry(self, model: Model) -> Entry:
        return Entry(shocks_entry(model, "mean_growth", self.mean_growth), self.intervals)

    def _summary(self) -> Summary:
        lines = [
            f"{counted(self.sizings, 'sizing')} of {counted(self.defects, 'defect')}, with "
            f"{figure(self.shocks, 4)} shocks in all ({self._data.source}).",
            *self._source_lines(),
        ]
        rows = [("mean growth", figure(self.mean_growth, 4), span(self.interval))]
        notes = ["Too few repeated sizings to test whether growth per shock is steady."]
        if self.trend_p_value is not None:
            verdict = "rejects" if self.trend_p_value < LEVEL else "does not reject"
            notes = [f"A trend test {verdict} steady growth ({p_text(self.trend_p_value)})."]
            if self.trend_p_value < LEVEL:
                early, late = halves(steps_of(self._data))
                notes.append(
                    f"A shock adds {figure(early)} to ln size in the first half of a record and "
                    f"{figure(late)} in the second; the fit has "
                    f"{figure(mean_log_step(self.mean_growth))} throughout."
                )
        if self.better_law:
            notes.append(f"The {self.better_law} law fits better.")
        if self.rate is not None:
            notes.append("The growth holds for this rate only, which the interval takes as exact.")
        return Summary("Growth at a shock", lines, ("", "estimate", "95% interval"), rows, notes)


def fit_growth(
    table: TableLike,
    *,
    law: str | None = None,
    defect: str | None = None,
    size: str | None = None,
    shocks: str | None = None,
    counts: str | None = None,
    time: str | None = None,
    rate: float | None = None,
    unit: str | None = None,
    thickness: str | None = None,
    nominal: float | str | None = None,
    sizing_error: float | None = None,
    size_unit: str | None = None,
    time_unit: str | None = None,
    per: str | None = None,
    where: Mapping[str, object] | None = None,
    ignore: Names = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    encoding: str | None = None,
) -> Any:
    """Fit growth to repeated sizings: the mean growth at a shock, or a `law` in time.

    `table` is a file, a data frame or a dictionary of columns, with a row for each sizing or a
    column for each survey or specimen. Walls that are left (`thickness`) need their `nominal`,
    but for the linear and gamma laws.

    With a `law`, "linear", "power" or "gamma", the result is a `LawFit`. `sizing_error` is the
    standard deviation of a sizing, where it is known.

    Without one it is a `GrowthFit`. The table then has either a `shocks` column, whose `counts`
    are a running "total" or those "since" the last sizing, or a `time` column, with the `rate` of
    shocks in the table's unit of time or `per` another. Defects of one `unit` share their shocks.

    >>> sizings = {"defect": [*"aabbcc"], "shocks": [0, 4] * 3, "size": [1, 2, 2, 5, 1, 1.8]}
    >>> round(fit_growth(sizings).mean_growth, 3)
    0.217
    """
    if law is not None:
        checks.choice("--law", law, LAWS)
        if (rate, shocks, counts) != (None, None, None):
            raise InputError(
                "a --law is of growth in time. Leave --rate, --shocks and --counts out."
            )
    if sizing_error is not None:
        sizing_error = checks.non_negative("--sizing-error", sizing_error)
        if law is None:
            raise InputError("--sizing-error is for a --law. Give one, or leave it out.")
    if rate is not None:
        rate = checks.positive("--rate", rate)
        if shocks is not None or counts is not None:
            raise InputError(
                "give either --rate or a column of --shocks and its --counts, not both."
            )
    if counts is not None:
        checks.choice("--counts", counts, ("total", "since"))
    named = dict(zip(ROLES, (defect, size, shocks, time, unit, thickness), strict=True))
    options = {"sheet": sheet, "decimal": decimal, "encoding": encoding}
    columns = Columns(table, named, where=where, ignore=ignore, **options)
    layout = find_layout(columns, nominal, dates, changes=law in ("linear", "gamma"))
    if law is not None or rate is not None:
        # A bare "count" could be of defects, and is still asked about.
        for column in columns.candidates(roles.SHOCKS):
            if roles.SHOCKS.rank(columns.table.headers[column]) != 1:
                columns.leave(column)
    if law is not None:
        surveys = read_surveys(columns, layout, law == "power", dates, size_unit, time_unit, per)
        responses = partial(layout.responses, columns, surveys.when)
        reading = account(columns, roles.ENTRY, responses=responses)
        return fit_law(columns, surveys, law, sizing_error, reading)
    if rate is None and shocks is None and not columns.candidates(roles.SHOCKS):
        raise _no_shocks(columns, layout, dates)
    data = read_sizings(columns, layout, counts, rate, dates, time_unit, per)
    reading = account(columns, roles.ENTRY, responses=partial(layout.responses, columns, data.when))
    steps = steps_of(data)
    with prefixed(f"{columns.table.name}: "):
        mean, lower, upper = map(mean_growth_of, estimate_log_step(steps, rate is not None))
    trend, p_value = trend_test(steps, rate is not None)
    cautions, better = [], None
    if trend is not None and p_value is not None and p_value < LEVEL:
        records = scaled(data.defect, data.shocks, np.exp(data.log_size))[0]
        better = next(iter(best_law(records, None, {})), None)
        rival = f" The {better} law fits better: give --law {better}." if better else ""
        cautions.append(
            f"{columns.table.name}: the model does not fit: growth "
            f"{'accelerates' if trend > 0 else 'slows'} ({p_text(p_value)}), but the model grows a "
            f"defect by the same fraction at every shock. It "
            f"{'understates' if trend > 0 else 'overstates'} late growth. See the fit beside the "
            f"data with --plot.{rival}"
        )
    return GrowthFit(
        mean_growth=mean,
        interval=(lower, upper),
        defects=int(data.defect.max()) + 1,
        sizings=len(data.defect),
        shocks=float(steps.shocks.sum()),
        rate=rate,
        trend=trend,
        trend_p_value=p_value,
        rows_left_out=columns.table.rows_left_out,
        warnings=warn(cautions),
        better_law=better,
        intervals={"shocks.mean_growth": (lower, upper)},
        columns=reading,
        _data=data,
    )


def _no_shocks(columns: Columns, layout: Layout, dates: str | None) -> InputError:
    """Say what the table needs, and which law would suit it."""
    best = ""
    with contextlib.suppress(InputError):
        records = read_surveys(columns, layout, False, dates, None, None, None).records
        best = next(iter(best_law(records, None, {})), "")
    problem = (
        f"needs a --law of growth in time ({f'{best} fits best' if best else ', '.join(LAWS)}), or "
        "times and a --rate of shocks, or a column that counts shocks"
    )
    return columns.unclear(problem, roles.SHOCKS.flag)
