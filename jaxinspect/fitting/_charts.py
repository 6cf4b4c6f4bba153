"""Each fit beside its data, as plain arrays that anything could draw."""

import math
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import scipy

from jaxinspect.fitting.detection._detection import DetectionFit
from jaxinspect.fitting.detection._signal_bounds import log_size_detected
from jaxinspect.fitting.detection._signals import SignalFit
from jaxinspect.fitting.growth._growth import GrowthFit
from jaxinspect.fitting.growth._law import LawFit
from jaxinspect.fitting.growth._shock_steps import mean_log_step
from jaxinspect.fitting.shocks._shocks import ShockFit
from jaxinspect.fitting.sizes._likelihood import log_survival
from jaxinspect.fitting.sizes._sizes import SizeFit
from jaxinspect.model import GrowthLaw
from jaxinspect.support import Z_95, InputError, headed

# Simulated defects behind the band of a law.
_DRAWS = 20_000


class Mark(NamedTuple):
    """`kind` says how to draw it. A "band" or "bars" has two rows of y, and "paths" has lists."""

    kind: str
    label: str | None
    x: Any
    y: Any


class Chart(NamedTuple):
    """`logs` names the axes that are logarithmic."""

    title: str
    xlabel: str
    ylabel: str
    marks: list[Mark]
    logs: str = ""
    ylim: tuple[float, float] | None = None


def signal_chart(fit: SignalFit) -> Chart:
    size, low, high = fit._data.size, fit._data.low, fit._data.high
    kinds = (
        ("bars", "band", (low < high) & np.isfinite(high - low), np.array([low, high])),
        ("points", "reading", low == high, low),
        ("below", "at or below the floor", low == -np.inf, high),
        ("above", "at or above the ceiling", high == np.inf, low),
    )
    marks = [Mark(kind, label, size[on], y[..., on]) for kind, label, on, y in kinds if on.any()]
    sizes, logs = np.geomspace(size.min(), size.max(), 50), fit.response == "log"
    lines = fit.intercept + fit.slope * np.log(sizes) + Z_95 * fit.noise * np.c_[[-1, 0, 1]]
    lines = np.exp(lines) if logs else lines
    marks += [
        Mark("fit", "fit", sizes, lines[1]),
        Mark("band", "95% of signals", sizes, lines[::2]),
    ]
    if fit.threshold is not None:
        marks.append(Mark("level", "threshold", None, fit.threshold))
    return Chart("Signal against size", fit._data.measure.header, "signal", marks, "x" + "y" * logs)


def signal_detection_chart(fit: SignalFit) -> Chart:
    if fit.threshold is None:
        raise InputError("a probability of detection needs a threshold. Give one to fit_signals.")
    level = math.log(fit.threshold) if fit.response == "log" else fit.threshold
    z = np.linspace(-3, 3, 121)
    best, bound = np.exp(np.clip(log_size_detected(fit._line, level, z), -600, 600))
    chance = scipy.special.ndtr(z)
    marks = [Mark("curve", "fit", best, chance), Mark("bound", "Wald bound", bound, chance)]
    return _of_detection(fit, fit.a90_95_small_sample, marks, "x", (0, 1.02))


def detection_chart(fit: DetectionFit) -> Chart:
    data, curve = fit._data, fit._curve
    marks = [
        Mark("ticks", None, data.size[chosen], np.full(chosen.sum(), height))
        for chosen, height in ((data.finds > 0, 1.0), (data.finds < data.trials, 0.0))
    ]
    sizes, group = np.unique(data.size, return_inverse=True)
    trials = np.bincount(group, data.trials)
    classes = min(max(fit.trials // 10, 3), 12)
    group = ((np.cumsum(trials) - trials / 2) / fit.trials * classes).astype(int)[group]
    totals = np.bincount(group, data.trials)
    middles, shares = (
        np.bincount(group, values)[totals > 0] / totals[totals > 0]
        for values in (data.size * data.trials, data.finds)
    )
    last = max(sizes[-1], min(fit.a90_95 or fit.a90, 10 * sizes[-1]) * 1.1)
    grid = (np.geomspace if fit.scale == "log" else np.linspace)(sizes[0], last, 200)
    chances = np.array([0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.85, 0.9, 0.95, 0.98])
    bound = np.array([curve.size_bound(chance, 1) for chance in chances])
    inside = (bound > 0) & (bound <= last)
    marks += [
        Mark("shares", "share found", middles, shares),
        Mark("curve", "fit", grid, curve.chance(grid)),
        Mark("bound", "95% bound", bound[inside], chances[inside]),
    ]
    return _of_detection(fit, fit.a90_95, marks, "x" * (fit.scale == "log"), (-0.03, 1.03))


def _of_detection(
    fit: SignalFit | DetectionFit,
    bound: float | None,
    marks: list[Mark],
    logs: str,
    ylim: tuple[float, float],
) -> Chart:
    for name, size, chance in (
        ("a50", fit.a50, 0.5),
        ("a90", fit.a90, 0.9),
        ("a90/95", bound, 0.9),
    ):
        if size is not None:
            marks.append(Mark(name, f"{name} = {size:#.4g}", [size], [chance]))
    header = fit._data.measure.header
    return Chart("Probability of detection", header, "probability", marks, logs, ylim)


def shock_chart(fit: ShockFit) -> Chart:
    log = fit._log
    edges = np.concatenate([log.start, log.end])
    order = np.argsort(edges, kind="stable")
    grid, watched = edges[order], np.cumsum(np.append(log.copies, -log.copies)[order])[:-1]
    exposure = np.append(0, np.cumsum(watched * np.diff(grid)))
    exposure *= fit.exposure / exposure[-1]
    order = np.argsort(log.time)
    times = np.concatenate([grid[:1], log.time[order], grid[-1:]])
    if log.times.dated:
        epoch = np.datetime64("1899-12-30")
        grid, times = (epoch + (86400 * days).astype("timedelta64[s]") for days in (grid, times))
    marks = [
        Mark("steps", "events", times, np.cumsum(np.r_[0, log.events[order], 0])),
        Mark("fit", "constant rate", grid, fit.rate * exposure),
        Mark("band", "its 95% interval", grid, np.outer(fit.interval, exposure)),
    ]
    return Chart("Shocks over time", log.header, "events so far", marks)


def growth_chart(fit: GrowthFit) -> Chart:
    data = fit._data
    first = np.searchsorted(data.defect, data.defect)
    since, grown = data.shocks - data.shocks[first], np.exp(data.log_size - data.log_size[first])
    shocks = np.linspace(0, since.max(), 50)
    steps = [mean_log_step(growth) for growth in (fit.mean_growth, *fit.interval)]
    lines = np.exp(np.minimum(np.outer(steps, shocks), 500))
    marks = [
        _paths(data.defect, since, grown),
        Mark("fit", "fit", shocks, lines[0]),
        Mark("band", "its 95% interval", shocks, lines[1:]),
    ]
    xlabel = f"{'shocks' if fit.rate is None else 'expected shocks'} since the first sizing"
    return Chart("Growth of each defect", xlabel, "size / first size", marks, "y")


def law_chart(fit: LawFit) -> Chart:
    """Each record is drawn as the law would have it from one start, so all share one band."""
    data, law = fit._data, GrowthLaw(**fit.growth)
    records, random = data.records, np.random.default_rng(0)
    time, size = records.time * data.time_scale, records.size * data.size_scale
    start, position = float(np.median(size[records.first])), law.position(size)

    def grown(gain: np.ndarray) -> np.ndarray:
        return law.size(law.position(start) + gain)

    drawn = grown(position - position[records.first][records.defect])
    times = np.linspace(0, time.max(), 60)
    paces = random.lognormal(fit.log_mean, fit.log_sd, (_DRAWS, 1))
    gains = paces * times[1:]
    if not law.steady:
        wear = SimpleNamespace(
            gamma=lambda shape, pace, span: random.gamma(shape, pace * span / shape)
        )
        gains = law.gain(paces, times[1:], wear)
    lines = grown(np.c_[np.zeros(3), np.quantile(gains, [0.025, 0.5, 0.975], axis=0)])
    least, most = drawn.min(), min(drawn.max(), 3 * np.quantile(drawn, 0.99) - 2 * drawn.min())
    return Chart(
        f"Growth by the {fit.law} law",
        headed("time since the first sizing", fit.time_unit or ""),
        headed(f"size, from a start at {start:.3g}", fit.size_unit or ""),
        [
            _paths(records.defect, time, drawn),
            Mark("fit", "fit: the median", times, lines[1]),
            Mark("band", "95% of true sizes", times, lines[::2]),
        ],
        ylim=(least - 0.03 * (most - least), most + 0.1 * (most - least)),
    )


def _paths(defect: np.ndarray, x: np.ndarray, y: np.ndarray) -> Mark:
    starts = np.flatnonzero(np.diff(defect)) + 1
    return Mark("paths", "defects", np.split(x, starts), np.split(y, starts))


def size_chart(fit: SizeFit) -> Chart:
    sample, best = fit._sample, [value for _, value, _ in fit._fitted]
    above = np.cumsum(sample.number[::-1])[::-1] / fit.defects
    sizes, name = np.linspace(0, 1.1 * sample.low.max(), 200), fit.distribution
    marks = [
        Mark("points", "found", sample.low[sample.low > 0], above[sample.low > 0]),
        Mark("fit", "fit, of those found", sizes, 1 - sample.share_below(name, best, sizes)),
        Mark("bound", "fit, of all defects", sizes, np.exp(log_survival(name, best, sizes))),
    ]
    ylabel, ylim = "share at least this large", (above[-1] / 5, 1.2)
    return Chart(f"Sizes of defects: {name}", fit._size.header, ylabel, marks, "y", ylim)
