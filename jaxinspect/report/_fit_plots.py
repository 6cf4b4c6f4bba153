"""Each fit beside its data."""

from functools import partial
from typing import Any

import numpy as np

from jaxinspect.fitting import (
    Chart,
    DetectionFit,
    GrowthFit,
    LawFit,
    ShockFit,
    SignalFit,
    SizeFit,
    detection_chart,
    growth_chart,
    law_chart,
    shock_chart,
    signal_chart,
    signal_detection_chart,
    size_chart,
)
from jaxinspect.report import _style as style
from jaxinspect.report._figure import save_picture
from jaxinspect.support import InputError, PathLike, shown

_MOST_POINTS, _MOST_DEFECTS = 5000, 200
_DOTS = {"ls": "", "ms": 4, "alpha": 0.7}
_LINES: dict[str, dict[str, Any]] = {
    "points": {"marker": "o", "c": style.BLUE, **_DOTS},
    "below": {"marker": "v", "c": style.ORANGE, **_DOTS},
    "above": {"marker": "^", "c": style.PURPLE, **_DOTS},
    "ticks": {"marker": "|", "c": style.GREY, "ls": "", "alpha": 0.6},
    "shares": {"marker": "o", "c": style.ORANGE, "ls": ""},
    "a50": {"marker": "s", "c": style.BLUE, "ls": ""},
    "a90": {"marker": "o", "c": style.BLUE, "ls": ""},
    "a90/95": {"marker": "D", "c": style.VERMILION, "ls": ""},
    "steps": {"drawstyle": "steps-post", "c": style.BLUE},
    "curve": {"c": style.BLUE},
    "fit": {"c": "black"},
    "bound": {"c": style.VERMILION, "ls": "--"},
}


def signal_fit(
    fit: SignalFit, ax: style.Axes | None = None, *, show: str = "signals"
) -> style.Axes:
    """The readings and their fit; or, with ``show="detection"``, the probability of detection."""
    style.require(fit, SignalFit, "fit_signals")
    if show not in ("signals", "detection"):
        raise InputError(f"show must be 'signals' or 'detection', but is {shown(show)}.")
    chart = signal_chart if show == "signals" else signal_detection_chart
    return _draw(chart(fit), ax, "lower right")


def shock_fit(fit: ShockFit, ax: style.Axes | None = None) -> style.Axes:
    """The running count of events, beside what a constant rate would give."""
    style.require(fit, ShockFit, "fit_shocks")
    return _draw(shock_chart(fit), ax, "upper left")


def growth_fit(fit: GrowthFit | LawFit, ax: style.Axes | None = None) -> style.Axes:
    """Each defect's growth since its first sizing, beside that of the fit."""
    if isinstance(fit, LawFit):
        return _draw(law_chart(fit), ax, "upper left")
    style.require(fit, GrowthFit, "fit_growth")
    return _draw(growth_chart(fit), ax, "upper left")


def detection_fit(fit: DetectionFit, ax: style.Axes | None = None) -> style.Axes:
    """The share of finds in classes of size, beside the curve and its bound."""
    style.require(fit, DetectionFit, "fit_detection")
    return _draw(detection_chart(fit), ax, "lower right")


def size_fit(fit: SizeFit, ax: style.Axes | None = None) -> style.Axes:
    """The share of defects above each size: as found, as the fit would find them, and in all."""
    style.require(fit, SizeFit, "fit_sizes")
    return _draw(size_chart(fit), ax, "upper right")


def _draw(chart: Chart, ax: style.Axes | None, legend: Any) -> style.Axes:
    ax = style.axes_or_new(ax)
    for mark in chart.marks:
        _draw_mark(ax, *mark)
    labels = {"xlabel": style.literal(chart.xlabel), "ylabel": style.literal(chart.ylabel)}
    ax.set(title=chart.title, **labels, **{f"{axis}scale": "log" for axis in chart.logs})
    for axis in chart.logs:
        _plain_log_ticks(getattr(ax, f"{axis}axis"))
    if chart.ylim is not None:
        ax.set_ylim(chart.ylim)
    ax.legend(fontsize="small", loc=legend)
    return ax


def _draw_mark(ax: style.Axes, kind: str, label: Any, x: Any, y: Any) -> None:
    from matplotlib.collections import LineCollection

    if kind == "level":
        ax.axhline(y, color=style.VERMILION, ls="--", lw=1, label=label)
        return
    few = _thinned(len(x), _MOST_DEFECTS if kind == "paths" else _MOST_POINTS)
    if len(few) < len(x) and kind in ("paths", "points", "below", "above"):
        label = f"{label} ({len(few):,} of {len(x):,})"
    if kind == "paths":
        paths = [np.c_[x[i], y[i]][_thinned(len(x[i]), _MOST_POINTS)] for i in few]
        ax.add_collection(LineCollection(paths, colors=style.BLUE, lw=0.8, alpha=0.5, label=label))
        return
    x, y = np.asarray(x)[few], np.asarray(y)[..., few]
    if kind == "band":
        ax.fill_between(x, *y, color=style.GREY, alpha=0.2, lw=0, label=label)
    elif kind == "bars":
        ax.vlines(x, *y, color=style.BLUE, label=label)
    else:
        ax.plot(x, y, label=label, **_LINES[kind])


def save_fit_plot(fit: Any, path: PathLike) -> None:
    if isinstance(fit, SignalFit):
        shows = ["signals"] if fit.threshold is None else ["signals", "detection"]
        save_picture(path, *(partial(signal_fit, fit, show=show) for show in shows))
    else:
        plots: dict[type, Any] = {
            ShockFit: shock_fit,
            DetectionFit: detection_fit,
            SizeFit: size_fit,
        }
        save_picture(path, partial(plots.get(type(fit), growth_fit), fit))


def _thinned(count: int, most: int) -> np.ndarray:
    """Evenly spread indices, with the first and the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def _plain_log_ticks(axis: Any) -> None:
    """Label a short logarithmic axis with 2, 5, 10 rather than with powers."""
    from matplotlib import ticker

    low, high = axis.get_data_interval()
    if high < 8 * low:
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    elif high < 1000 * low:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())
