"""Pictures of risk and spending over time."""

from typing import Any

import numpy as np

from jaxinspect.execution import complete
from jaxinspect.model import AnyPolicy, Model, check_model
from jaxinspect.report import _style as style
from jaxinspect.report._style import axis_label
from jaxinspect.rules import book_of
from jaxinspect.scoring import Periods, Series, period_edges, periods
from jaxinspect.studies import if_nothing_is_found
from jaxinspect.support import Z_95, checks, figure

# A cap this many times the risk would flatten the curve, and is left out.
_FAR_CAP = 10
# An axis that ends below this is labelled in powers of ten.
_IN_POWERS = 2e-3


def hazard(
    model: Model,
    policy: AnyPolicy,
    ax: style.Axes | None = None,
    *,
    lives: int = 2000,
    seed: int = 0,
) -> style.Axes:
    """The failure rate of components in service that have not yet failed, with its 95% interval."""
    found, ax = _periods(model, policy, None, lives, seed), style.axes_or_new(ax)
    rate = Series(*(np.where(found.telling, each, np.nan) for each in found.failure_rate))
    _curve(ax, (found.edges[1:] + found.edges[:-1]) / 2, rate)
    unit = model.units.time and f"1/{model.units.time}"
    return _over_time(ax, model, found, axis_label("failure rate", unit))


def failure_probability(
    model: Model,
    policy: AnyPolicy,
    ax: style.Axes | None = None,
    *,
    lives: int = 2000,
    seed: int = 0,
) -> style.Axes:
    """The probability of a failure by each time, with its 95% interval.

    It ends at the figure that `evaluate` gives with the same lives and seed.
    """
    found = _periods(model, policy, None, lives, seed)
    return draw_risk_so_far(style.axes_or_new(ax), model, found)


def risk_by_period(
    model: Model,
    policy: AnyPolicy,
    ax: style.Axes | None = None,
    *,
    period: float | None = None,
    lives: int = 20_000,
    seed: int = 0,
    target: float | None = None,
    nothing_found: bool = False,
) -> style.Axes:
    """The chance of the first failure in each `period`, given none before, against a `target`.

    The worst is marked. `nothing_found` adds the risk if every inspection finds nothing, where the
    device can miss and the policy then does nothing.
    """
    found = _periods(model, policy, period, lives, seed)
    study = if_nothing_is_found(book_of(model, policy), found.edges, lives, seed)
    quiet = complete(study) if nothing_found else None
    target = None if target is None else checks.positive("target", target)
    return draw_risk(style.axes_or_new(ax), model, found, target, quiet)


def draw_risk_so_far(
    ax: style.Axes, model: Model, found: Periods, cap: float | None = None
) -> style.Axes:
    _curve(ax, found.edges, found.risk_by)
    if cap is not None and cap < _FAR_CAP * found.risk_by.mean[-1]:
        ax.axhline(cap, color="black", ls="--", lw=1, label="cap")
    return _over_time(ax, model, found, "probability of a failure so far")


def draw_risk(
    ax: style.Axes,
    model: Model,
    found: Periods,
    target: float | None = None,
    nothing_found: Series | None = None,
) -> style.Axes:
    risk = Series(*(each * found.telling for each in found.annual))
    starts, widths = found.edges[:-1], np.diff(found.edges)
    _bars(ax, found, risk.mean, color=style.BLUE)
    if (worst := found.worst) is not None:
        bar = starts[worst] + widths[worst] / 2, risk.mean[worst], 0.85 * widths[worst]
        ax.bar(*bar, color=style.VERMILION, label="worst period")
    low, high = _ends(risk)
    ax.vlines(starts + widths / 2, low, high, color="black", lw=0.7, label="95% interval")
    if nothing_found is not None:
        look: Any = {"color": style.GREEN, "lw": 1.3, "marker": ".", "ms": 4}
        ax.plot(starts + widths / 2, nothing_found.mean, label="if nothing is found", **look)
    if target is not None:
        ax.axhline(target, color="black", ls="--", lw=1, label="target")
    return _over_time(ax, model, found, "probability of a failure in the period")


def draw_spending(ax: style.Axes, model: Model, found: Periods) -> style.Axes:
    repairs = found.on_repairs.mean
    inspections = np.maximum(found.spending.mean - repairs, 0)
    _bars(ax, found, inspections, color=style.BLUE, label="inspections")
    _bars(ax, found, repairs, bottom=inspections, color=style.ORANGE, label="repairs")
    ax.use_sticky_edges = False
    return _over_time(ax, model, found, axis_label("expected spending", model.units.money))


def _periods(
    model: Model, policy: AnyPolicy, period: float | None, lives: int, seed: int
) -> Periods:
    return complete(periods(model, policy, period_edges(check_model(model), period), lives, seed))


def _ends(series: Series) -> tuple[np.ndarray, np.ndarray]:
    half = Z_95 * series.stderr
    return np.maximum(series.mean - half, 0), series.mean + half


def _curve(ax: style.Axes, times: np.ndarray, series: Series) -> None:
    ax.plot(times, series.mean, color=style.BLUE, label="mean")
    ax.fill_between(times, *_ends(series), color=style.BLUE, alpha=0.25, lw=0, label="95% interval")


def _bars(ax: style.Axes, found: Periods, heights: np.ndarray, **look: Any) -> None:
    widths = np.diff(found.edges)
    ax.bar(found.edges[:-1] + widths / 2, heights, 0.85 * widths, **look)


def _over_time(ax: style.Axes, model: Model, found: Periods, label: str) -> style.Axes:
    ax.set(xlim=found.edges[[0, -1]], xlabel=axis_label("time", model.units.time), ylabel=label)
    ax.set_ylim(bottom=0)
    # An exponent above the axis is easily missed.
    small = ax.get_ylim()[1] < _IN_POWERS
    ax.yaxis.set_major_formatter(lambda y, _: f"{y:.1e}" if small and y else figure(y, 4))
    ax.locator_params(nbins=6, steps=[1, 2, 5, 10])
    style.legend_above(ax)
    return ax
