"""A component's findings, and the band of sizes through and beyond them."""

from typing import Any

import numpy as np

from jaxinspect.histories import Assessment
from jaxinspect.model import scaled_quantity
from jaxinspect.report import _style as style
from jaxinspect.report._system_plots import evidence
from jaxinspect.support import Z_95
from jaxinspect.systems import SystemAssessment

# With no critical size, a band that ends this many times higher than it is now gets a log scale.
_STEEP = 20


def assessment(result: Assessment | SystemAssessment, ax: style.Axes | None = None) -> style.Axes:
    """The findings, the largest defect's median and 95% band, and the critical size.

    For a system, each member's risk with and without the others' findings.
    """
    if isinstance(result, SystemAssessment):
        return evidence(result, style.axes_or_new(ax))
    style.require(result, Assessment, "assess")
    ax, model = style.axes_or_new(ax), result.model
    times, low, median, high = result.size_band
    ax.fill_between(times, low, high, color=style.BLUE, alpha=0.2, linewidth=0, label="95% band")
    past = times <= result.time * (1 + 1e-9)
    ahead = np.arange(len(times)) >= past.sum() - 1
    ax.plot(times[past], median[past], color=style.BLUE, label="largest defect, median")
    ax.plot(times[ahead], median[ahead], "--", color=style.BLUE, label="if nothing is done")
    top = max(_findings(ax, result), high.max())
    if model.failure is not None:
        critical = scaled_quantity(model.failure.critical_size)
        levels = critical.at(np.array([-Z_95, 0, Z_95]))
        if walls := [each for each in result.locations.values() if each.minimum is not None]:
            # The band follows the location that has lost most, so the line is what that may lose.
            worn = max(walls, key=lambda each: each.initial - each.thickness)
            levels = levels - levels[1] + worn.initial - worn.minimum
        least, usual, most = levels
        ax.axhline(usual, color=style.VERMILION, label="critical size")
        ax.axhspan(least, most, color=style.VERMILION, alpha=0.12, linewidth=0)
        top = max(top, most)
    for index, time in enumerate(result.repairs):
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
    since = f"time since {result.date(0)}" if result.date(0) else "time"
    ax.set_xlim(0, times[-1] or model.horizon)
    ax.set_xlabel(style.axis_label(since, model.units.time))
    ax.set_ylabel(style.axis_label("size", model.units.size))
    ax.legend(
        loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=3, fontsize="small", frameon=False
    )
    return ax


def _findings(ax: style.Axes, result: Assessment) -> float:
    """Those with no size stand on the time axis. Gives the largest size drawn."""
    rows = result.findings
    # The band is of the loss from the wall that each location had, and records are from nominal.
    excess = {name: each.initial - each.nominal for name, each in result.locations.items()}
    sized = [
        (row.time, max(row.size + excess.get(row.defect, 0), 0))
        for row in rows
        if row.size is not None
    ]
    unsized = {row.time for row in rows if row.found and row.size is None}
    clean = {(row.time, row.inspection) for row in rows}
    clean -= {(row.time, row.inspection) for row in rows if row.found}
    if sized:
        ax.plot(
            *zip(*sized, strict=True),
            "o",
            color="black",
            markersize=3.5,
            label="measured",
            clip_on=False,
        )
    for times, marker, face, name in (
        (sorted(unsized), "^", "black", "found"),
        (sorted(time for time, _ in clean), "o", "white", "nothing found"),
    ):
        if times:
            place: dict[str, Any] = {
                "transform": ax.get_xaxis_transform(),
                "clip_on": False,
                "zorder": 4,
            }
            ax.plot(times, [0] * len(times), marker, color="black", mfc=face, label=name, **place)
    return max((size for _, size in sized), default=0.0)
