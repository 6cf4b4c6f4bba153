"""The distribution of defects' sizes, allowing for those too small to be found."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from jaxinspect.fitting._profile import profile_bound
from jaxinspect.fitting._result import (
    LEVEL,
    ComponentFit,
    Entry,
    Interval,
    Measure,
    bounded,
    counted,
    p_text,
    size_measure,
    span,
    warn,
)
from jaxinspect.fitting.sizes._likelihood import (
    PARAMETERS,
    Limits,
    Sample,
    in_keys,
    limits_of,
    mean_size,
)
from jaxinspect.model import DEVICES, Device, LogNormalCurve, Model, check_model
from jaxinspect.support import InputError, Summary, checks, figure, prefixed, shown
from jaxinspect.tables import Columns, Names, Response, TableLike, account, combined, roles

_FEWEST = 5
# A fit that has fewer than this share of all defects found rests on no data.
_LEAST_FOUND = 0.01
# The test of fit needs this many defects expected in each of its classes.
_PER_CLASS = 5


@dataclass(frozen=True)
class SizeFit(ComponentFit):
    """The sizes of all defects, found or not: a ``distribution`` with a model's ``parameters``.

    ``found_share`` is the part of them that the inspection finds. ``p_value`` is of a χ² test of
    the fit, and None for too few defects. ``criteria`` has the BIC of each distribution tried.
    """

    distribution: str
    parameters: dict[str, float]
    mean: float
    found_share: float
    defects: int
    p_value: float | None
    criteria: dict[str, float]
    size_unit: str | None
    intervals: dict[str, Interval]
    columns: dict[str, Any]
    rows_left_out: int
    warnings: tuple[str, ...]
    _sample: Sample = field(repr=False, compare=False)
    # Each parameter as it is fitted, between its bounds.
    _fitted: tuple[tuple[float, float, float], ...] = field(repr=False)
    _size: Measure = field(repr=False)
    _allowance: str = field(repr=False)

    def _entry(self, model: Model) -> Entry:
        values, intervals = _keys(self.distribution, self._fitted, self._size.scale(model))
        if self.found_share < 0.9:
            warn(
                [
                    f"defects.count must count the unseen defects too: {1 / self.found_share:.2g} "
                    "times as many as were found. It is left as it was."
                ]
            )
        if self.distribution == "exponential" and model.defects.mean_size is not None:
            key = "defects.mean_size"
            return Entry({key: values["mean"]}, {key: intervals["defects.size.mean"]})
        return Entry({"defects.size": {"distribution": self.distribution, **values}}, intervals)

    def _summary(self) -> Summary:
        lines = [f"{counted(self.defects, 'defect')}. {self._allowance}", *self._source_lines()]
        rows = [
            (name, figure(value, 4), span(self.intervals[f"defects.size.{name}"]))
            for name, value in self.parameters.items()
        ]
        rows += [("mean", figure(self.mean, 4), "")] * ("mean" not in self.parameters)
        notes = [f"The inspection finds {self.found_share:.0%} of all defects."]
        if self.p_value is None:
            notes.append("Too few defects or sizes to test the distribution.")
        else:
            verdict = "rejects" if self.p_value < LEVEL else "does not reject"
            notes.append(f"A χ² test {verdict} the distribution ({p_text(self.p_value)}).")
        if len(self.criteria) > 1:
            scores = ", ".join(f"{name} {score:.1f}" for name, score in self.criteria.items())
            notes.append(f"BIC, where less is better: {scores}.")
        title = f"Sizes of defects: {self.distribution}"
        return Summary(title, lines, ("", "estimate", "95% interval"), rows, notes)


def fit_sizes(
    table: TableLike,
    *,
    size: str | None = None,
    count: str | None = None,
    distribution: str | None = None,
    floor: float | None = None,
    a50: float | None = None,
    a90: float | None = None,
    model: Model | None = None,
    device: str | None = None,
    size_unit: str | None = None,
    where: Mapping[str, object] | None = None,
    ignore: Names = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> SizeFit:
    """Fit a distribution to the sizes of the defects that were found, by maximum likelihood.

    `table` is a file, a data frame or a dictionary of columns, with a row for each defect or for
    `count` alike. A size may be a band or a bound. Say what could be found: nothing under `floor`
    (0 if nothing is missed), or by a lognormal curve through `a50` and `a90`, or by a `model`'s
    `device` (default "large"). `distribution` is "exponential", "lognormal" or "weibull", and
    defaults to the best by BIC.

    >>> found = {"size": [1.1, 1.3, 1.6, 2.2, 2.8, 3.5, 4.5, 7.0]}
    >>> round(fit_sizes(found, floor=1, distribution="exponential").mean, 3)
    2.0
    """
    if distribution is not None:
        checks.choice("--distribution", distribution, PARAMETERS)
    least = 0.0 if floor is None else checks.non_negative("--floor", floor)
    named = {roles.SIZE: size, roles.COUNT: count}
    options = {"sheet": sheet, "decimal": decimal, "encoding": encoding}
    columns = Columns(table, named, where=where, ignore=ignore, **options)
    alone = size is None and len(columns.table.headers) == 1
    size_column = columns.take(0, roles.SIZE) if alone else columns.require(roles.SIZE)
    measure = size_measure(columns, size_column, size_unit)
    limits, allowance = _limits(measure, least, a50, a90, model, device)
    sample = _read(columns, size_column, limits, least)
    reading = account(
        columns,
        *roles.OF_THE_PAST,
        responses=lambda: [Response(np.arcsinh(_relative(columns, size_column)))],
    )
    cautions = []
    if (floor, a50, model) == (None, None, None) and sample.missed is None and sample.low.min() > 0:
        cautions.append(
            "no defect is taken to have been too small to find, which overstates the sizes if some "
            "were. Give --floor, or --a50 and --a90, or --model; --floor 0 confirms it."
        )
    with prefixed(f"{columns.table.name}: "):
        name, best, criteria = _best(sample, distribution)
    deviance = partial(sample.deviance, name)
    fitted = tuple(
        (profile_bound(deviance, best, index, -1), value, profile_bound(deviance, best, index, 1))
        for index, value in enumerate(best)
    )
    parameters, intervals = _keys(name, fitted, 1.0)
    share, p_value = math.exp(sample.log_found(name, best)), _p_value(sample, name, best)
    if p_value is not None and p_value < LEVEL:
        cautions.append(
            f"the {name} distribution does not fit these sizes ({p_text(p_value)}). Check what "
            "could be found, and see the fit beside the data with --plot."
        )
    if share < 0.5:
        cautions.append(
            f"by this fit {1 - share:.0%} of all defects went unseen, so most of the distribution "
            "rests on its assumed shape."
        )
    if not np.isfinite(fitted).all():
        cautions.append("the data leave a parameter unbounded. Add defects, or fit an exponential.")
    return SizeFit(
        distribution=name,
        parameters=parameters,
        mean=mean_size(name, best),
        found_share=share,
        defects=int(sample.number.sum()),
        p_value=p_value,
        criteria=criteria,
        size_unit=measure.name,
        intervals=intervals,
        columns=reading,
        rows_left_out=columns.table.rows_left_out,
        warnings=warn(f"{columns.table.name}: {caution}" for caution in cautions),
        _sample=sample,
        _fitted=fitted,
        _size=measure,
        _allowance=allowance,
    )


def _limits(
    measure: Measure,
    floor: float,
    a50: float | None,
    a90: float | None,
    model: Model | None,
    device: str | None,
) -> tuple[Limits, str]:
    """What could be found, and a sentence that says so."""
    if (a50 is None) != (a90 is None) or (a50 is not None and model is not None):
        raise InputError("give the curve of detection as both --a50 and --a90, or as a --model.")
    if device is not None and model is None:
        raise InputError("--device names a device of a model. Give --model too.")
    under = f" None under {floor:g} is recorded." * (floor > 0)
    if a50 is not None:
        with prefixed("--"):
            curve = Device(detection=LogNormalCurve(a50, a90))
        return limits_of(curve, 1.0, floor), f"Found with a50 {a50:g} and a90 {a90:g}.{under}"
    if model is None:
        return limits_of(None, 1.0, floor), under.strip() or "None is too small to be found."
    name = checks.choice("--device", device or "large", DEVICES)
    if (chosen := getattr(check_model(model).inspection, name)) is None:
        raise InputError(f"the model has no {name} device. Leave --device out.")
    limits = limits_of(chosen, measure.scale(model), floor)
    return limits, f"Found by the model's {name} device.{under}"


def _read(columns: Columns, column: int, limits: Limits, floor: float) -> Sample:
    table, count_column = columns.table, columns.find(roles.COUNT)
    columns.drop_incomplete([column])
    _refuse_repeats(columns)
    low, high = columns.bounds(column)
    count = np.ones(len(table)) if count_column is None else columns.counts(count_column)
    # A table that lists its small defects, even as bounds, leaves none out.
    missed = (high == -np.inf) | ((low <= 0) & (high <= floor) & (low < high))
    if limits.size.max() == 0:
        remedy = "Give the size under which a defect is not found as --floor."
        columns.refuse(missed, column, "a size, or a floor", remedy)
    remedy = "Leave out the rows with no defect, and write ND for one too small to size."
    columns.refuse(~missed & (high < 1e-100), column, "a size above 0", remedy)
    under = ~missed & ((high < floor) | ((high == floor) & (low < high)))
    columns.refuse(under, column, f"no size under the floor of {floor:g}", "Lower --floor.")
    kept = ~missed & (count > 0)
    ends, group = np.unique(np.c_[np.maximum(low, 0), high][kept], axis=0, return_inverse=True)
    if count[kept].sum() < _FEWEST or len(ends) < 3:
        raise InputError(
            f"{table.name}: has too few defects: a fit needs {_FEWEST}, of three sizes at least. "
            "Add rows."
        )
    known = float(count[missed].sum()) if missed.any() else None
    return Sample(ends[:, 0], ends[:, 1], np.bincount(group.ravel(), count[kept]), known, limits)


def _relative(columns: Columns, column: int) -> np.ndarray:
    sizes = columns.rough(column, None)
    return sizes / (np.nanmin(sizes, where=sizes > 0, initial=np.inf))


def _refuse_repeats(columns: Columns) -> None:
    """Later sizings of a defect are not sizes at the start."""
    headers = columns.table.headers
    names = [c for c in columns.candidates(roles.DEFECT) if roles.DEFECT.rank(headers[c]) == 0]
    clocks = columns.candidates(roles.TIME) + columns.candidates(roles.SHOCKS)
    if names and clocks:
        labels = map(columns.groups, [*names, *columns.candidates(roles.UNIT)])
        if combined(*labels).max() + 1 < len(columns.table):
            raise InputError(
                f"{columns.table.name}: the names in {shown(headers[names[0]])} repeat, as if "
                "defects were sized more than once. Choose the first survey with --where, or give "
                f"--ignore {shown(headers[names[0]])}."
            )


def _best(sample: Sample, wanted: str | None) -> tuple[str, list[float], dict[str, float]]:
    fits, criteria = {}, {}
    for name in PARAMETERS if wanted is None else [wanted]:
        p = sample.fit(name)
        if sample.log_found(name, p) > math.log(_LEAST_FOUND) and mean_size(name, p) < 1e100:
            fits[name] = p
            criteria[name] = sample.deviance(name, p) + len(p) * math.log(sample.number.sum())
    if not fits:
        raise InputError(
            f"by the best fit, under {_LEAST_FOUND:.0%} of all defects would be found, so these "
            "sizes say too little about the rest. Check what could be found, and its unit, or try "
            "another --distribution."
        )
    name = min(criteria, key=criteria.__getitem__)
    return name, fits[name], criteria


def _keys(
    name: str, fitted: tuple[tuple[float, float, float], ...], scale: float
) -> tuple[dict[str, float], dict[str, Interval]]:
    values, intervals = {}, {}
    for index, key in enumerate(PARAMETERS[name]):
        low, values[key], high = (in_keys(name, index, value, scale) for value in fitted[index])
        intervals[f"defects.size.{key}"] = bounded(*sorted((low, high)))
    return values, intervals


def _p_value(sample: Sample, name: str, p: list[float]) -> float | None:
    """Pearson's test, in classes that the fit makes equally likely."""
    from scipy import special

    total = sample.number.sum()
    classes = int(min(total / _PER_CLASS, 2 * total**0.4, len(sample.number), 50))
    if classes - 1 - len(p) < 1:
        return None
    low, high = sample.low, sample.high
    if np.all(low == high) and total > 2 * len(low):
        # Rounded sizes stand for everything halfway to their neighbours.
        middles = (low[1:] + low[:-1]) / 2
        low, high = np.append(0, middles), np.append(middles, np.inf)
    start, end = (sample.share_below(name, p, size)[:, None] for size in (low, high))
    edges = np.linspace(0, 1, classes + 1)[1:-1]
    below = sample.number @ np.clip((edges - start) / np.maximum(end - start, 1e-12), 0, 1)
    observed = np.diff(below, prepend=0, append=total)
    squares = np.sum((observed - total / classes) ** 2) / (total / classes)
    return float(special.chdtrc(classes - 1 - len(p), squares))
