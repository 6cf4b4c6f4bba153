"""A device's probability of detection, from hits and misses."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from jaxinspect.fitting._result import (
    LEVEL,
    Entry,
    Fit,
    Interval,
    bounded,
    counted,
    device_entry,
    device_in,
    of_device,
    p_text,
    span,
    warn,
    write_entry,
)
from jaxinspect.fitting.detection._hit_miss import Curve, asymptote, fit_curve
from jaxinspect.fitting.detection._trials import ROLES, Trials, read_trials
from jaxinspect.model import Model, check_model
from jaxinspect.support import InputError, PathLike, Summary, checks, figure, prefixed
from jaxinspect.tables import Columns, Names, Response, TableLike, account, roles

_LINKS, _SCALES = ("logit", "probit"), ("log", "linear")
_ONLY_LOG = "Only a fit on ln size can go into a model, whose curves are 0 at size 0."
# MIL-HDBK-1823A asks for this many cracks in a hit/miss study.
_HANDBOOK_CRACKS = 60
# A rival curve is named if its deviance is this much lower: it is then 20 times as likely.
_BETTER = 6.0
# Independent looks give a dispersion of up to about this by chance.
_NOTABLE = 1.3


@dataclass(frozen=True)
class DetectionFit(Fit):
    """The chance of a find is the inverse ``link`` of ``intercept`` + ``slope`` · (ln) size.

    ``a50`` and ``a90`` are the sizes found with probability 50% and 90%. ``a90_95`` is where the
    profile deviance of ``a90`` reaches 3.841, as in MIL-HDBK-1823A, and is None if it never does.
    ``plateau`` and ``floor`` are the levels at which the chance flattens, if a test finds that it
    stops short of 1 or of 0.
    """

    a50: float
    a90: float
    a90_95: float | None
    intercept: float
    slope: float
    link: str
    scale: str
    trials: int
    finds: int
    plateau: float | None
    floor: float | None
    dispersion: float
    size_unit: str | None
    intervals: dict[str, Interval]
    columns: dict[str, Any]
    rows_left_out: int
    warnings: tuple[str, ...]
    _curve: Curve = field(repr=False, compare=False)
    _data: Trials = field(repr=False, compare=False)

    def apply(self, model: Model, *, device: str | None = None) -> Model:
        """A copy of the model with this curve in a device. Name it if the model has two."""
        return check_model(model).replace(self._entry(model, device).values)

    def write(self, path: PathLike, *, device: str | None = None) -> dict[str, Any]:
        """Put the curve into a model file, keeping its comments. Returns the values written."""
        return write_entry(self, path, device=device).values

    def _entry(self, model: Model, device: str | None) -> Entry:
        if self.scale != "log":
            raise InputError(f"{_ONLY_LOG} Fit again with --scale log.")
        device, scale = device_in(model, device), self._data.measure.scale(model)
        if self.plateau is not None:
            warn(["the model's curve reaches 1, so it finds more large defects than these data."])
        name, other = ("logistic", "slope") if self.link == "logit" else ("lognormal", "a90")
        scales = {key: 1.0 if key == "slope" else scale for key in ("a50", other)}
        curve = {"curve": name} | {key: getattr(self, key) * by for key, by in scales.items()}
        intervals = {
            f"detection.{key}": bounded(*self.intervals[f"detection.{key}"], by)
            for key, by in scales.items()
        }
        keep = ("sizing_scatter", "sizing_error", "false_calls")
        values = device_entry(model, device, {"detection": curve}, keep)
        return Entry(values, of_device(device, intervals))

    def _summary(self) -> Summary:
        lines = [
            f"{self.link} of the chance of a find = intercept + slope * "
            f"{'ln size' if self.scale == 'log' else 'size'}",
            f"{counted(self.finds, 'find')} in {counted(self.trials, 'trial')}.",
            *self._source_lines(),
        ]
        rows = [
            (name, figure(getattr(self, name), 4), span(self.intervals.get(f"detection.{name}")))
            for name in ("intercept", "slope", "a50", "a90")
        ]
        rows.append(("a90/95", "none" if self.a90_95 is None else f"{self.a90_95:#.4g}", ""))
        notes = [
            "A crack of size a90 is found 9 times in 10. a90/95 is the handbook's bound on it.",
            "There is no sign that large cracks go on being missed."
            if self.plateau is None
            else f"Even large cracks seem to be found only {self.plateau:.0%} of the time.",
            "There is no sign of finds by chance among the smallest."
            if self.floor is None
            else f"Even the smallest seem to be called {self.floor:.0%} of the time.",
            *[_ONLY_LOG] * (self.scale != "log"),
        ]
        return Summary(
            "Probability of detection", lines, ("", "estimate", "95% interval"), rows, notes
        )


def fit_detection(
    table: TableLike,
    *,
    size: str | None = None,
    found: Names = None,
    trials: str | None = None,
    count: str | None = None,
    crack: str | None = None,
    link: str = "logit",
    scale: str = "log",
    size_unit: str | None = None,
    where: Mapping[str, object] | None = None,
    ignore: Names = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> DetectionFit:
    """Fit the chance of a find to size by maximum likelihood, as MIL-HDBK-1823A does.

    `table` is a file, a data frame or a dictionary of columns. `found` holds 1 and 0, yes and no,
    hit and miss, or counts out of `trials`; several columns are several looks at each crack.
    `count` says how many alike each row stands for. `link` is "logit" or "probit", and `scale` is
    "log" or "linear".

    >>> study = {"size": [1, 2, 3, 4, 6], "found": [2, 9, 15, 18, 20], "trials": [20] * 5}
    >>> round(fit_detection(study).a90, 2)
    3.96
    """
    checks.choice("--link", link, _LINKS)
    logarithmic = checks.choice("--scale", scale, _SCALES) == "log"
    named = dict(zip(ROLES, (size, found, trials, count, crack), strict=True))
    options = {"sheet": sheet, "decimal": decimal, "encoding": encoding}
    columns = Columns(table, named, where=where, ignore=ignore, **options)
    data, cautions = _without_blanks(read_trials(columns, size_unit))
    responses = partial(_responses, data, link, logarithmic)
    reading = account(columns, *roles.OF_THE_PAST, responses=responses)
    with prefixed(f"{columns.table.name}: "):
        curve = fit_curve(*data[:3], link, logarithmic)
        curve = curve._replace(dispersion=_dispersion(curve, data))
        a50, a90 = curve.size_found(0.5), curve.size_found(0.9)
        if not 1e-100 < a50 < a90 < 1e100:
            raise InputError(
                "the curve is too flat to tell what size is found half of the time, or it finds "
                "cracks of size 0. Add cracks over a wider range of sizes, or give --scale log."
            )
    intervals = {
        f"detection.{name}": bounded(max(curve.size_bound(p, -1), 0), curve.size_bound(p, 1))
        for name, p in (("a50", 0.5), ("a90", 0.9))
    }
    intervals["detection.slope"] = bounded(curve.slope_bound(-1), curve.slope_bound(1))
    a90_95 = intervals["detection.a90"][1]
    plateau, floor = (_asymptote(curve, top, cautions) for top in (True, False))
    cautions += _cautions(curve, data, a90_95)
    slope = curve.steepness / curve.width
    return DetectionFit(
        a50=a50,
        a90=a90,
        a90_95=a90_95,
        intercept=-slope * (math.log(a50) if logarithmic else a50),
        slope=slope,
        link=link,
        scale=scale,
        trials=int(data.trials.sum()),
        finds=int(data.finds.sum()),
        plateau=plateau,
        floor=floor,
        dispersion=curve.dispersion,
        size_unit=data.measure.name,
        intervals=intervals,
        columns=reading,
        rows_left_out=columns.table.rows_left_out,
        warnings=warn(f"{columns.table.name}: {caution}" for caution in cautions),
        _curve=curve,
        _data=data,
    )


def _without_blanks(data: Trials) -> tuple[Trials, list[str]]:
    """Trials on sound material measure false calls, and are no part of the curve."""
    blank = data.size < 1e-100
    if not blank.any():
        return data, []
    calls, trials = int(data.finds[blank].sum()), int(data.trials[blank].sum())
    caution = (
        f"left out {counted(trials, 'trial')} at size 0, with {counted(calls, 'false call')}. A "
        "model takes their chance at one inspection as a device's false_calls."
    )
    size, finds, tried = (values[~blank] for values in data[:3])
    return data._replace(size=size, finds=finds, trials=tried), [caution]


def _responses(data: Trials, link: str, logarithmic: bool) -> list[Response]:
    size, share, crack = data.rows
    chance = fit_curve(*data[:3], link, logarithmic).chance(np.where(size > 0, size, np.nan))
    return [Response(share - chance, crack)]


def _agreement(curve: Curve, data: Trials) -> float:
    """1 + (looks − 1)·κ, where κ is how much more a crack's looks agree than the curve explains.

    So inspectors who always agree count as one, and no crack counts for less than one.
    """
    looks, chance = data.trials, curve.chance(data.size)
    spread = chance * (1 - chance)
    expected = np.sum(looks * (looks - 1) * spread)
    kappa = 1 - np.sum(data.finds * (looks - data.finds)) / max(expected, 1e-12)
    return float(1 + max(kappa, 0) * expected / np.sum(looks * spread))


def _dispersion(curve: Curve, data: Trials) -> float:
    """Pearson's estimate, where counts scatter more than independent trials would; otherwise 1."""
    from scipy import special

    if data.repeats:
        return _agreement(curve, data)
    chance = curve.chance(data.size)
    variance = data.trials * chance * (1 - chance)
    # Where a miss or a find is all but impossible, one of them would swamp the sum.
    usable = (data.trials > 1) & (variance > 0.2) & (not data.tallies)
    freedom = usable.sum() - 2
    squares = np.sum((data.finds - data.trials * chance)[usable] ** 2 / variance[usable])
    return (
        # Trials that all went one way would still count as one.
        float(min(squares / freedom, data.trials[usable].mean()))
        if freedom > 0 and special.chdtrc(freedom, squares) < LEVEL
        else 1.0
    )


def _asymptote(curve: Curve, top: bool, cautions: list[str]) -> float | None:
    level, p_value = asymptote(curve, top)
    # The two tests share the level.
    if p_value >= LEVEL / 2:
        return None
    cautions.append(
        f"the chance of a find seems to reach a plateau at {level:.0%}, below 1 ({p_text(p_value)})"
        ". The fitted curve goes to 1, so a90 may not exist. Look for a cause of misses other than "
        "size, such as access."
        if top
        else f"the chance of a find seems to have a floor at {level:.0%}, above 0 "
        f"({p_text(p_value)}). False calls may be counted as finds, which flattens the curve."
    )
    return level


def _cautions(curve: Curve, data: Trials, bound: float | None) -> list[str]:
    cautions = []
    if curve.dispersion > _NOTABLE:
        cautions.append(
            f"the counts vary {curve.dispersion:.1f} times as much as independent trials would, as "
            "when cracks of one size differ or inspectors agree. "
            "The intervals are widened for that."
        )
    if bound is None:
        cautions.append(
            "the data put no upper bound on a90. Add trials, above all of large cracks."
        )
    elif bound > data.size.max():
        cautions.append("a90/95 lies beyond the sizes tested, so it is an extrapolation.")
    if data.trials.sum() < _HANDBOOK_CRACKS:
        cautions.append(
            f"{counted(int(data.trials.sum()), 'trial')} are few: the handbook asks for "
            f"{_HANDBOOK_CRACKS} cracks at least."
        )
    rivals = {}
    for link, scale in product(_LINKS, _SCALES):
        try:
            rival = fit_curve(*data[:3], link, scale == "log")
        except InputError:
            continue
        rivals[f"--link {link} --scale {scale}"] = rival.deviance(rival.z)
    best = min(rivals, key=rivals.__getitem__)
    if rivals[best] < curve.deviance(curve.z) - _BETTER * curve.dispersion:
        cautions.append(f"the curve of {best} fits these data much better.")
    return cautions
