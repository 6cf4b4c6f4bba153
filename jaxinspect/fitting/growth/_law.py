"""A law of growth in time, from repeated sizings of the same defects."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxinspect.fitting._result import ComponentFit, Entry, Interval, bounded, counted, span, warn
from jaxinspect.fitting.growth._law_bounds import Fitted, jackknifed
from jaxinspect.fitting.growth._law_checks import better_law, check_law, check_shrinking, outliers
from jaxinspect.fitting.growth._law_estimate import FEWEST_DEFECTS, best_law
from jaxinspect.fitting.growth._surveys import Surveys
from jaxinspect.model import Model, dotted
from jaxinspect.support import Summary, figure, prefixed
from jaxinspect.tables import Columns

# Outliers decide the error of sizing if leaving them out changes it by this factor.
_DECIDES, _MOST_NAMED = 1.2, 8
_EQUATIONS = {
    "linear": "d size / d time = rate",
    "power": "d size / d time = rate * size ^ exponent",
    "gamma": "size gains rate * dt on average, with variance variance_rate * dt",
}


@dataclass(frozen=True)
class LawFit(ComponentFit):
    """A law of growth in time. ``growth`` is a model's section, in the table's units.

    The lognormal rates of the defects have ``rate_mean`` and ``rate_sd``, and their logarithms
    ``log_mean`` and ``log_sd``, all without the error of sizing. That is ``sizing_error`` in
    units of size or ``sizing_scatter`` in ln size, and both are None if the data cannot tell it.
    ``checks`` are the tests of the law, in words, and ``better_law`` is one that fits much better.
    """

    law: str
    growth: dict[str, Any]
    rate_mean: float
    rate_sd: float
    log_mean: float
    log_sd: float
    exponent: float | None
    variance_rate: float | None
    sizing_error: float | None
    sizing_scatter: float | None
    defects: int
    sizings: int
    shrinking_steps: int
    size_unit: str | None
    time_unit: str | None
    checks: tuple[str, ...]
    better_law: str | None
    intervals: dict[str, Interval]
    columns: dict[str, Any]
    rows_left_out: int
    warnings: tuple[str, ...]
    _fitted: Fitted = field(repr=False, compare=False)
    _data: Surveys = field(repr=False, compare=False)

    def _entry(self, model: Model) -> Entry:
        data = self._data
        size, time = data.size.scale(model), data.time.scale(model)
        growth, intervals = self._fitted.keys(data.size_scale * size, data.time_scale * time)
        present = model.to_dict().get("growth", {})
        values = {name: None for name in present if name not in (*growth, "delay")} | growth
        if model.shocks and model.shocks.rate * model.shocks.mean_growth > 0:
            warn(
                [
                    "the model's shocks grow defects too. If the sizings already hold that growth, "
                    "it now counts twice: set shocks.mean_growth to 0."
                ]
            )
        if (self.exponent or 0) >= 1 and model.defects.size == 0:
            warn(["under this law a defect of size 0 never grows. Give defects.size a value."])
        return Entry({f"growth.{name}": value for name, value in values.items()}, intervals)

    def _summary(self) -> Summary:
        units = f"Sizes in {self.size_unit or 'their own unit'}; times in "
        lines = [
            _EQUATIONS[self.law],
            f"{counted(self.sizings, 'sizing')} of {counted(self.defects, 'defect')}. {units}"
            f"{self.time_unit + 's' if self.time_unit else 'their own unit'}.",
            *self._source_lines(),
        ]
        rows = [
            (key.replace(".", " "), figure(value, 4), span(self.intervals[f"growth.{key}"]))
            for key, value in dotted(self.growth).items()
            if not isinstance(value, str)
        ]
        for name in ("sizing_error", "sizing_scatter"):
            if getattr(self, name) is not None:
                rows.append((name, figure(getattr(self, name), 4), span(self.intervals.get(name))))
        notes = list(self.checks)
        if self._fitted.varies:
            notes.insert(
                0,
                f"Each defect has its own rate, lognormal with mean {figure(self.rate_mean)} and "
                f"standard deviation {figure(self.rate_sd)}.",
            )
        header = ("", "estimate", "95% interval")
        return Summary(f"Growth by the {self.law} law", lines, header, rows, notes)


def _without(
    data: Surveys, law: str, odd: np.ndarray, whole: Fitted, cautions: list[str]
) -> tuple[Surveys, Fitted]:
    """The data without the `odd` defects, and their fit, if those decide the error of sizing."""
    kept = ~odd[data.records.defect]
    rest = data._replace(records=data.records.only(kept), row=data.row[kept], unit=data.unit[kept])
    fitted = jackknifed(rest, law, None, [])
    errors = sorted(each.full.paths.error for each in (whole, fitted))
    if errors[1] < _DECIDES**2 * errors[0]:
        return data, whole
    firsts = np.flatnonzero(data.records.first)[odd]
    names = [f"{data.name[row] or 'the one'} (row {data.row[row]})" for row in firsts[:_MOST_NAMED]]
    cautions.append(
        f"outliers, which stray far more from the law than the rest: {', '.join(names)}. Check "
        "them. The rates are from all, but the error of sizing and the checks are without them."
    )
    return rest, fitted


def fit_law(
    columns: Columns, data: Surveys, law: str, sizing_error: float | None, account: dict[str, Any]
) -> LawFit:
    records, size, cautions = data.records, data.size_scale, []
    defects = int(records.defect[-1]) + 1
    error = None if sizing_error is None else (sizing_error / size) ** 2
    if error is None and not records.freedom:
        cautions.append(
            "each defect was sized only twice, so errors of sizing cannot be told from growth, and "
            "count as part of its spread. If you know their standard deviation, give "
            "--sizing-error."
        )
    with prefixed(f"{columns.table.name}: "):
        fitted = jackknifed(data, law, error, cautions)
        usual, gauge = data, fitted
        if error is None and law != "gamma" and (odd := outliers(records, fitted.full.paths)).any():
            usual, gauge = _without(data, law, odd, fitted, cautions)
    full = fitted.full
    growth, intervals = fitted.keys(size, data.time_scale)
    paths = gauge.full.paths
    measured = math.sqrt(paths.error) * (1 if paths.relative else size)
    name = "sizing_scatter" if paths.relative else "sizing_error"
    errors = {name: measured} if records.freedom or error is not None else {}
    if errors and error is None:
        low, high = map(math.sqrt, gauge.variance(lambda paths: paths.error))
        intervals[name] = bounded(low, high, 1 if paths.relative else size)
    own = {law: gauge.full} if defects >= FEWEST_DEFECTS else {}
    better = better_law(best_law(usual.records, error, own), law)
    checked = check_law(usual, law, gauge.full, better), check_shrinking(data)
    notes, doubts = (first + second for first, second in zip(*checked, strict=True))
    log_mean, log_variance = full.log_parameters()
    log_mean += (1 - full.paths.exponent) * math.log(size) - math.log(data.time_scale)
    mean = math.exp(min(log_mean + log_variance / 2, 700))
    return LawFit(
        law=law,
        growth=growth,
        rate_mean=mean,
        rate_sd=mean * math.sqrt(math.expm1(min(log_variance, 100))),
        log_mean=log_mean,
        log_sd=math.sqrt(log_variance),
        exponent=growth.get("exponent"),
        variance_rate=growth.get("variance_rate"),
        sizing_error=errors.get("sizing_error"),
        sizing_scatter=errors.get("sizing_scatter"),
        defects=defects,
        sizings=len(records.size),
        shrinking_steps=int(np.sum((np.diff(records.size) < 0) & ~records.first[1:])),
        size_unit=data.size.name,
        time_unit=data.time.name,
        checks=tuple(notes),
        better_law=better,
        intervals=intervals,
        columns=account,
        rows_left_out=columns.table.rows_left_out,
        warnings=warn(f"{columns.table.name}: {caution}" for caution in cautions + doubts),
        _fitted=fitted,
        _data=data,
    )
