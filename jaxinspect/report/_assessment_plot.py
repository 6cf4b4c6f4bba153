"""A component's findings, and the band of sizes through and beyond them."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxinspect.histories import NOTHING, UNSIZED, Assessment, size_shown
from jaxinspect.report import _style as style
from jaxinspect.simulation import dynamics_of, scales_of
from jaxinspect.support import Z_95

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# With no critical size, a band that ends this many times higher than it is now gets a log scale.
_STEEP = 20


def assessment(result: Assessment, ax: "Axes | None" = None) -> "Axes":
    """The findings, the largest defect's median and 95% band, and the critical size."""
    style.require(result, Assessment, "assess")
    ax, model, history = style.axes_or_new(ax), result._model, result._history
    times, low, median, high = result._band
    ax.fill_between(times, low, high, color=style.BLUE, alpha=0.2, linewidth=0, label="95% band")
    past = times <= result.time * (1 + 1e-9)
    ahead = np.arange(len(times)) >= past.sum() - 1
    ax.plot(times[past], median[past], color=style.BLUE, label="largest defect, median")
    ax.plot(times[ahead], median[ahead], "--", color=style.BLUE, label="if nothing is done")
    top = max(_findings(ax, result), high.max())
    if model.failure is not None:
        quantity = dynamics_of(model, np.float64).failure.critical
        least, usual, most = quantity.at(np.array([-Z_95, 0, Z_95])) * scales_of(model).size
        ax.axhline(usual, color=style.VERMILION, label="critical size")
        ax.axhspan(least, most, color=style.VERMILION, alpha=0.12, linewidth=0)
        top = max(top, most)
    for index, time in enumerate(history.repairs):
        ax.axvline(time, color=style.PURPLE, linestyle="-.", label=None if index else "repair")
    ax.axvline(result.time, color=style.GREY, linewidth=0.8)
    ax.annotate(
        "now", (result.time, 1), xycoords=("data", "axes fraction"), ha="center", va="bottom"
    )
    if result.target_date is not None and result.target_date < model.horizon:
        ax.axvline(result.target_date, color=style.ORANGE, linestyle=":", label="target reached")
    if model.failure is None and top > _STEEP * high[past][-1] > 0:
        ax.set_yscale("log")
    else:
        ax.set_ylim(0, 1.05 * top or 1)
    since = f"time since {history.clock.date(0)}" if history.clock else "time"
    ax.set_xlim(0, times[-1] or model.horizon)
    ax.set_xlabel(style.axis_label(since, model.units.time))
    ax.set_ylabel(style.axis_label("size", model.units.size))
    ax.legend(
        loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=3, fontsize="small", frameon=False
    )
    return ax


def _findings(ax: "Axes", result: Assessment) -> float:
    """Those with no size stand on the time axis. Gives the largest size drawn."""
    model, sized = result._model, []
    marks: dict[float, list[float]] = {UNSIZED: [], NOTHING: []}
    for survey in result._history.surveys:
        sizes = [size_shown(model, survey, finding) for finding in survey.findings]
        sized += [(survey.time, size) for size in sizes if size not in marks]
        if UNSIZED in sizes or set(sizes) == {NOTHING}:
            marks[max(sizes)].append(survey.time)
    if sized:
        ax.plot(
            *zip(*sized, strict=True),
            "o",
            color="black",
            markersize=3.5,
            label="measured",
            clip_on=False,
        )
    for kind, marker, face, name in (
        (UNSIZED, "^", "black", "found"),
        (NOTHING, "o", "white", "nothing found"),
    ):
        if times := marks[kind]:
            place: dict[str, Any] = {
                "transform": ax.get_xaxis_transform(),
                "clip_on": False,
                "zorder": 4,
            }
            ax.plot(times, [0] * len(times), marker, color="black", mfc=face, label=name, **place)
    return max((size for _, size in sized), default=0.0)
