"""A device's parameters and its probability of detection, from a calibration sheet."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from jaxinspect.fitting._result import (
    Entry,
    Fit,
    Interval,
    counted,
    device_entry,
    device_in,
    of_device,
    span,
    warn,
    write_entry,
)
from jaxinspect.fitting.detection._censored import Line, fit_line
from jaxinspect.fitting.detection._readings import (
    MISSES,
    ROLES,
    SIDES,
    Limits,
    Readings,
    read_readings,
)
from jaxinspect.fitting.detection._signal_bounds import (
    LARGEST_LOG_SIZE,
    log_size_detected,
    tolerance_bound,
)
from jaxinspect.model import Model, check_model
from jaxinspect.support import Z_90, Z_95, InputError, PathLike, Summary, checks, figure, prefixed
from jaxinspect.tables import Columns, Names, Response, TableLike, account, residuals, roles

_PARAMETERS = ("intercept", "slope", "noise")
# A sheet with no misses is questioned if the fit expects this many. Leaving misses out lowers the
# number that the fit expects, so it is well under 1.
_EXPECTED_MISSES = 0.25
_ONLY_LOG = "Only a log fit can go into a model, whose devices give ln signal against ln size."


@dataclass(frozen=True)
class SignalFit(Fit):
    """The fit of ln signal (or the signal) = intercept + slope·ln size + N(0, noise²).

    ``a50`` and ``a90`` are the sizes detected with probability 50% and 90%, and ``a90_95`` is the
    handbook's one-sided 95% Wald bound on ``a90``. That covers less than 95% with few cracks;
    ``a90_95_small_sample`` corrects it, and is None if the data support no bound. All four are
    None when there is no threshold.
    """

    intercept: float
    slope: float
    noise: float
    stderr: dict[str, float]
    a50: float | None
    a90: float | None
    a90_95: float | None
    a90_95_small_sample: float | None
    threshold: float | None
    response: str
    cracks: int
    readings: int
    below_floor: int
    above_ceiling: int
    rows_left_out: int
    warnings: tuple[str, ...]
    misses_absent: bool
    size_unit: str | None
    intervals: dict[str, Interval]
    columns: dict[str, Any]
    _line: Line = field(repr=False, compare=False)
    _data: Readings = field(repr=False, compare=False)
    _threshold_given: bool = field(repr=False)

    def apply(self, model: Model, *, device: str) -> Model:
        """A copy of the model with this fit as its "small" or "large" device."""
        return check_model(model).replace(self._entry(model, device).values)

    def write(self, path: PathLike, *, device: str) -> dict[str, float]:
        """Put the fit into a model file, keeping its comments. Returns the values written."""
        return write_entry(self, path, device=device).values

    def _entry(self, model: Model, device: str | None) -> Entry:
        if self.response != "log":
            raise InputError(f"{_ONLY_LOG} Fit again with --response log.")
        device = device_in(model, device)
        shift = math.log(self._data.measure.scale(model))
        values = {name: getattr(self, name) for name in _PARAMETERS}
        values["intercept"] -= self.slope * shift
        kept = getattr(getattr(model.inspection, device), "threshold", None)
        if self._threshold_given or (kept is None and self.threshold is not None):
            values["threshold"] = self.threshold
        elif kept is None:
            raise InputError(f"the {device} device needs a threshold. Give --threshold.")
        else:
            warn(
                [
                    f"the model keeps its threshold of {kept:g}. Check that it is in the units of "
                    "these signals, or give --threshold."
                ]
            )
        intervals = of_device(device, _intervals(self._line, self.cracks, shift))
        return Entry(device_entry(model, device, values, keep=["threshold"]), intervals)

    def _summary(self) -> Summary:
        left = "ln signal" if self.response == "log" else "signal"
        lines = [
            f"{left} = intercept + slope * ln size + normal noise",
            f"Sizes from {self._data.measure.header}; signals from "
            f"{', '.join(self._data.signal_headers)}.",
            f"{counted(self.readings, 'reading')} of {counted(self.cracks, 'crack')}: "
            f"{self.below_floor:,} at the floor and {self.above_ceiling:,} at the ceiling.",
            *self._source_lines(),
        ]
        rows = [
            (n, figure(getattr(self, n), 5), figure(self.stderr[n]), span(self.intervals[n]))
            for n in _PARAMETERS
        ]
        notes = ["Give a threshold to get a50, a90 and a90/95."]
        if self.threshold is not None:
            safer = self.a90_95_small_sample
            sizes = {"a50": self.a50, "a90": self.a90, "a90/95": safer}
            rows += [
                (name, "none" if size is None else f"{size:#.4g}", "", "")
                for name, size in sizes.items()
            ]
            notes = [
                f"At the {'threshold' if self._threshold_given else 'floor'} of "
                f"{self.threshold:g}, a crack of size a90 is found 9 times in 10.",
                "a90/95 is the 95% upper bound on a90, corrected for the size of the sample. The "
                f"handbook's Wald bound, which covers less than 95%, is {self.a90_95:#.4g}.",
            ]
        if self.misses_absent:
            notes.append("The fit allows for misses that the table leaves out.")
        if self.readings > self.cracks:
            notes.append(
                "Each crack counts once in the errors and bounds, however often it was read."
            )
        if self.response != "log":
            notes.append(_ONLY_LOG)
        return Summary(
            "Signal against size",
            lines,
            ("", "estimate", "standard error", "95% interval"),
            rows,
            notes,
        )


def fit_signals(
    table: TableLike,
    *,
    size: str | None = None,
    signal: str | Sequence[str] | None = None,
    crack: str | None = None,
    floor: float | None = None,
    ceiling: float | None = None,
    threshold: float | None = None,
    response: str = "log",
    misses: str | None = None,
    censored: str | None = None,
    side: str | None = None,
    found: str | None = None,
    count: str | None = None,
    size_unit: str | None = None,
    where: Mapping[str, object] | None = None,
    ignore: Names = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> SignalFit:
    """Fit signal against size by censored maximum likelihood, as MIL-HDBK-1823A does.

    `table` is a file, a data frame or a dictionary of columns. `size`, `signal`, `crack`, `found`
    and `count` name its columns where the headers leave doubt. A signal is only a bound if it is at
    or past `floor` or `ceiling`, is written as ``<50``, ``>4095`` or ``10-20``, or is marked in a
    `censored` column as cut off on one `side`, "below" or "above". `misses` says whether they are
    "blank" cells, "absent" from the table, or all "listed". `threshold` is the weakest signal that
    counts as a detection, and defaults to the floor. Each of a crack's k readings has weight 1/k,
    so repeats never narrow the bounds.

    >>> sheet = {"size": [1, 2, 3, 4, 6, 8], "signal": ["<10", 17, 31, 36, 66, 75]}
    >>> round(fit_signals(sheet, threshold=20).a50, 2)
    2.2
    """
    logarithmic = checks.choice("--response", response, ("log", "linear")) == "log"
    check = checks.positive if logarithmic else checks.number
    low = -math.inf if floor is None else check("--floor", floor)
    high = math.inf if ceiling is None else check("--ceiling", ceiling)
    level = None if threshold is None else check("--threshold", threshold)
    if low >= high:
        raise InputError(
            f"--floor ({low:g}) must be below --ceiling ({high:g}). Swap or correct them."
        )
    for flag, value, choices in (("--misses", misses, MISSES), ("--side", side, SIDES)):
        if value is not None:
            checks.choice(flag, value, choices)
    named = dict(zip(ROLES, (size, signal, crack, censored, found, count), strict=True))
    options = {"sheet": sheet, "decimal": decimal, "encoding": encoding}
    columns = Columns(table, named, where=where, ignore=ignore, **options)
    limits = Limits(low, high, level, misses, side, logarithmic)
    data, cautions = read_readings(columns, limits, size_unit)
    reading = account(columns, *roles.OF_THE_PAST, responses=partial(_responses, data, logarithmic))
    floors = np.unique(data.high[data.low == -np.inf])
    if level is None and (floor is not None or len(floors) == 1):
        level = low if floor is not None else float(floors[0])
    recorded_from = low if floor is not None else level
    with prefixed(f"{columns.table.name}: "):
        if misses == "absent":
            data = _finds_only(data, recorded_from)
        line = _fit(data, logarithmic, recorded_from if misses == "absent" else None)
        a50, a90, a90_95, safer = _detected_sizes(line, level, logarithmic)
    errors = np.sqrt(np.diag(line.covariance)).tolist()
    cautions += _cautions(data, line, safer or a90_95)
    if misses is None and recorded_from is not None:
        cautions += _absent_misses(data, line, recorded_from, logarithmic)
    cracks = len(np.unique(data.crack))
    return SignalFit(
        *line[:3],
        stderr=dict(zip(_PARAMETERS, errors, strict=True)),
        a50=a50,
        a90=a90,
        a90_95=a90_95,
        a90_95_small_sample=safer,
        threshold=level,
        response=response,
        cracks=cracks,
        readings=len(data.size),
        below_floor=int(np.sum(data.low == -np.inf)),
        above_ceiling=int(np.sum(data.high == np.inf)),
        rows_left_out=columns.table.rows_left_out,
        warnings=warn(f"{columns.table.name}: {text}" for text in cautions),
        misses_absent=misses == "absent",
        size_unit=data.measure.name,
        intervals=_intervals(line, cracks, 0.0),
        columns=reading,
        _line=line,
        _data=data,
        _threshold_given=threshold is not None,
    )


def _finds_only(data: Readings, level: float | None) -> Readings:
    """With the misses left out, a signal that stands at the floor is a find, and exact."""
    if level is None:
        raise InputError("--misses absent needs the weakest signal that was kept. Give --floor.")
    if np.any(data.high < level) or np.sum(data.low == -np.inf) > 1:
        raise InputError(
            f"--misses absent says that no signal is under {level:g}, but the table has some. "
            "Lower --floor, or leave --misses out."
        )
    return data._replace(low=np.maximum(data.low, level))


def _responses(data: Readings, logarithmic: bool) -> list[Response]:
    """How far each row's signals lie off a line, with a bound taken as its value."""
    signal = _response(np.where(np.isfinite(data.high), data.high, data.low), logarithmic)
    off = residuals(np.log(data.size), signal, 0 * data.crack)[1]
    rows = np.unique(data.row, return_index=True)[1]
    return [Response(np.bincount(data.row, off) / np.bincount(data.row), data.crack[rows])]


def _fit(data: Readings, logarithmic: bool, cut: float | None) -> Line:
    known = np.isfinite(data.low) & np.isfinite(data.high)
    x = np.log(data.size)
    if not known.any():
        raise InputError(
            "every signal is censored, at the floor or the ceiling. Check --floor and --ceiling, "
            "or add cracks whose signals fall between them."
        )
    if np.ptp(x[known]) < 1e-9:
        raise InputError(
            f"every uncensored signal is from one size, {data.size[known][0]:g}, which gives no "
            "slope. Add cracks of other sizes."
        )
    if (cracks := len(np.unique(data.crack[known]))) < 3:
        raise InputError(
            f"too few cracks have an uncensored signal: {cracks}, where a fit needs 3 at least. "
            "Add rows."
        )
    bounds = (data.low, data.high, -np.inf if cut is None else cut)
    low, high, least = (_response(values, logarithmic) for values in bounds)
    line = fit_line(x, low, high, 1 / np.bincount(data.crack)[data.crack], least)
    if line.slope <= 1e-9 * line.noise:
        raise InputError(
            f"the signal does not rise with size: the slope is {line.slope:.3g}, and must be above "
            "0. Check --size and --signal."
        )
    return line


def _response(signal: Any, logarithmic: bool) -> Any:
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(signal, 0)) if logarithmic else signal


def _intervals(line: Line, cracks: int, shift: float) -> dict[str, Interval]:
    """For sizes whose logarithms are larger by `shift`. Without censoring they are exact."""
    from scipy import special

    freedom = max(cracks - 2, 1)
    reach = special.stdtrit(freedom, 0.975) * math.sqrt(cracks / freedom)
    intervals = {}
    for name, mix in (("intercept", np.array([1, -shift, 0])), ("slope", np.array([0, 1, 0]))):
        value, half = mix @ line[:3], reach * math.sqrt(mix @ line.covariance @ mix)
        intervals[name] = (float(value - half), float(value + half))
    # The sample without censoring that would give the noise the same error.
    worth = line.noise**2 / (2 * line.covariance[2, 2])
    squares = special.chdtri(max(worth - 2, 1), [0.025, 0.975])
    low, high = line.noise * np.sqrt(max(worth, 3) / squares)
    return intervals | {"noise": (float(low), float(high))}


def _absent_misses(data: Readings, line: Line, level: float, logarithmic: bool) -> list[str]:
    from scipy import special

    mean = line.intercept + line.slope * np.log(data.size)
    expected = special.ndtr((_response(level, logarithmic) - mean) / line.noise).sum()
    if data.low.min() < level or expected < _EXPECTED_MISSES:
        return []
    return [
        f"misses seem to be absent: no signal is under {level:g}, though the fit expects some. "
        "Leaving them out flatters the device. If the table has only finds, give --misses absent; "
        "if it is complete, --misses listed."
    ]


def _detected_sizes(line: Line, level: float | None, logarithmic: bool) -> list[float | None]:
    if level is None:
        return [None] * 4
    height = math.log(level) if logarithmic else level
    x, bound = log_size_detected(line, height, np.array([0, Z_90]))
    logs = np.array([*x, bound[1]])
    if not np.all(np.abs(logs) < LARGEST_LOG_SIZE):
        raise InputError(
            f"the slope of {line.slope:.3g} is too flat to tell what size reaches a signal of "
            f"{level:g}. Check --threshold, or add cracks over a wider range of sizes."
        )
    safer = tolerance_bound(line, height)
    return [*np.exp(logs).tolist(), None if safer is None else math.exp(safer)]


def _cautions(data: Readings, line: Line, bound: float | None) -> Iterator[str]:
    if line.slope < Z_95 * math.sqrt(line.covariance[1, 1]):
        yield "the slope is within its error of 0, so the bounds mean little. Test more sizes."
    exact = data.low == data.high
    values, counts = np.unique(data.low[exact], return_counts=True)
    for bounds, end, flag in ((data.low, 0, "floor"), (data.high, -1, "ceiling")) * bool(
        exact.any()
    ):
        piled = counts[end] >= max(3, 2 * np.median(counts) + 1, 0.03 * exact.sum())
        # Misses are often written as 0.
        piled |= flag == "floor" and values[end] == 0
        if piled and np.isfinite(bounds).all():
            yield (
                f"{counts[end]:,} signals are exactly {values[end]:g}, which looks like the "
                f"device's {flag}. If it is, give --{flag} {values[end]:g}."
            )
    if bound is not None and not data.size.min() <= bound <= data.size.max():
        yield "a90/95 lies outside the sizes tested, so it is an extrapolation."
