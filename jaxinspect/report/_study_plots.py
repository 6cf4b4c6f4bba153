"""Pictures of results: convergence, the cost split, the interval curve and the sensitivities."""

import numpy as np

from jaxinspect.report import _style as style
from jaxinspect.report._style import axis_label
from jaxinspect.scoring import Evaluation, measured
from jaxinspect.studies import IntervalStudy, Plan, Sensitivity
from jaxinspect.support import Z_95, figure


def convergence(plan: Plan, ax: style.Axes | None = None) -> style.Axes:
    """The cost of the best policy so far, above the final one's, with paired 95% intervals.

    It is in percent of the avoidable cost.
    """
    style.require(plan, Plan, "optimize")
    ax = style.axes_or_new(ax)
    percent = 100 / (plan.evaluation.mean.avoidable_cost or 1)
    samples, excess, stderr = np.transpose(
        [(s.samples, s.excess, s.excess_stderr) for s in plan.history]
    )
    ax.errorbar(
        samples, excess * percent, Z_95 * stderr * percent, fmt="o-", color=style.BLUE, capsize=3
    )
    ax.axhline(0, color=style.GREY, lw=0.8)
    ax.set_yscale("symlog", linthresh=0.1)
    ax.margins(y=0.08)
    ax.update_datalim([(samples[0], 0.1)])
    ax.autoscale_view()
    ax.yaxis.set_major_formatter(lambda value, _: f"{value:g}%")
    ax.xaxis.set_major_formatter(lambda value, _: f"{value / 1000:g}k")
    ax.set(xlabel="gradient samples", ylabel="above the final cost")
    return ax


def costs(evaluation: Evaluation, ax: style.Axes | None = None) -> style.Axes:
    """The avoidable cost, split into failures, repairs, inspections and profit lost by retiring."""
    style.require(evaluation, Evaluation, "evaluate")
    ax = style.axes_or_new(ax)
    parts = {
        "failures": "failure_cost",
        "repairs": "repair_cost",
        "inspections": "inspection_cost",
        "profit forgone": "lost_profit",
    }
    if evaluation.mean.cost == evaluation.mean.avoidable_cost:
        del parts["profit forgone"]
    values, errors = np.transpose([measured(evaluation, key) for key in parts.values()])
    bars = ax.barh(list(parts), values, xerr=Z_95 * errors, color=style.BLUE, height=0.6)
    ax.bar_label(bars, [figure(value) for value in values], padding=4)
    ax.set(xlabel=axis_label("expected cost over the life", evaluation.units.money))
    ax.margins(x=0.15)
    ax.yaxis.set_inverted(True)
    return ax


def intervals(study: IntervalStudy, ax: style.Axes | None = None) -> style.Axes:
    """The cost at each inspection interval, with 95% intervals."""
    style.require(study, IntervalStudy, "intervals")
    ax = style.axes_or_new(ax)
    feasible = [row for row in study.rows if row.feasible]
    costs = [row.evaluation.mean.cost for row in feasible]
    places = [row.interval for row in feasible]
    errors = Z_95 * np.array([row.evaluation.stderr.cost for row in feasible])
    ax.plot(places, costs, color=style.BLUE)
    ax.vlines(places, costs - errors, costs + errors, color=style.BLUE)
    groups = [
        ("best", [study.best], "*", style.VERMILION, 14),
        (
            "tied with the best",
            [r for r in feasible if r.tied and r is not study.best],
            "D",
            style.ORANGE,
            7,
        ),
        ("dearer", [row for row in feasible if not row.tied], "o", style.BLUE, 6),
    ]
    for label, rows, marker, colour, size in groups:
        if rows:
            points = [row.interval for row in rows], [row.evaluation.mean.cost for row in rows]
            ax.plot(*points, marker, color=colour, ms=size, label=label, zorder=3)
    for index, row in enumerate(row for row in study.rows if not row.feasible):
        ax.axvline(row.interval, color=style.GREY, ls=":", label=None if index else "cap not met")
    ax.set(xlabel=axis_label("inspection interval", study.model.units.time))
    ax.set(ylabel=axis_label("expected cost", study.model.units.money))
    style.legend_above(ax)
    return ax


def sensitivities(study: Sensitivity, ax: style.Axes | None = None, *, top: int = 12) -> style.Axes:
    """The `top` elasticities of cost and of failure probability, with 95% intervals."""
    style.require(study, Sensitivity, "sensitivity")
    ax = style.axes_or_new(ax)
    rows = sorted(study.rows, key=lambda r: -max(abs(r.cost), abs(r.failure_probability)))[:top]
    places = np.arange(len(rows))
    for shift, name, label, colour in (
        (-0.2, "cost", "cost (% of the avoidable)", style.BLUE),
        (0.2, "failure_probability", "failure probability", style.ORANGE),
    ):
        values = [getattr(row, name) for row in rows]
        errors = [Z_95 * getattr(row, f"{name}_stderr") for row in rows]
        ax.barh(places + shift, values, 0.4, xerr=errors, color=colour, label=label)
    ax.set_yticks(
        places,
        [f"{row.key} ({row.note})" if row.note else row.key for row in rows],
        fontsize="small",
    )
    ax.yaxis.set_inverted(True)
    ax.axvline(0, color=style.GREY, lw=0.8)
    ax.set(xlabel="percent change for 1% more of the input")
    style.legend_above(ax)
    return ax
