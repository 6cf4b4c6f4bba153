"""Pictures of a system: its risk in each period, and the members that carry it."""

import numpy as np

from jaxinspect.report import _style as style
from jaxinspect.support import Z_95
from jaxinspect.systems import SystemAssessment, SystemPlan

_MOST_MEMBERS = 16


def annual_risk(plan: SystemPlan, ax: style.Axes) -> None:
    found = plan.evaluation
    edges, mean = np.array(found.period_edges), np.array(found.annual_failure_probability)
    middles, half = (
        (edges[1:] + edges[:-1]) / 2,
        Z_95 * np.array(found.annual_failure_probability_stderr),
    )
    ax.bar(middles, mean, 0.85 * np.diff(edges), color=style.BLUE)
    ax.vlines(
        middles,
        np.maximum(mean - half, 0),
        mean + half,
        color="black",
        lw=0.7,
        label="95% interval",
    )
    if (target := plan.options.max_annual_failure_probability) is not None:
        ax.axhline(target, color="black", ls="--", lw=1, label="target")
    if times := [each.time for each in plan.campaigns if each.probability == 1]:
        ax.plot(
            times, [0] * len(times), "^", color=style.ORANGE, clip_on=False, label="sure campaign"
        )
    since = f"time since {plan.system.model.entered}" if plan.system.model.entered else "time"
    ax.set(xlim=edges[[0, -1]], xlabel=style.axis_label(since, found.units.time))
    ax.set(ylabel="probability of the system's failure", ylim=(0, None))
    ax.yaxis.set_major_formatter(lambda y, _: f"{y:.1e}" if y else "0")
    style.legend_above(ax)


def risk_shares(plan: SystemPlan, ax: style.Axes) -> None:
    shares = plan.evaluation.risk_shares
    names = sorted(shares, key=lambda name: -shares[name])[:_MOST_MEMBERS]
    ax.barh(range(len(names)), [100 * shares[name] for name in names], color=style.VERMILION)
    _by_member(ax, names, "share of the system's failures (%)")


def evidence(result: SystemAssessment, ax: style.Axes) -> style.Axes:
    risks = {name: each.failure_probability for name, each in result.members.items()}
    names = sorted(risks, key=lambda name: -risks[name])[:_MOST_MEMBERS]
    places, alone = range(len(names)), [result.on_own_findings[name] for name in names]
    if result.shared_draws:
        ax.plot(alone, places, "o", mfc="white", color=style.GREY, label="own findings")
    ax.plot([risks[name] for name in names], places, "o", color=style.BLUE, label="all findings")
    if min(risks[name] for name in names) > 0:
        ax.set_xscale("log")
    _by_member(ax, names, "failure probability by the horizon, if nothing more is done")
    style.legend_above(ax)
    return ax


def _by_member(ax: style.Axes, names: list[str], label: str) -> None:
    ax.set_yticks(range(len(names)), [style.literal(name[:24]) for name in names])
    ax.set(xlabel=label, ylim=(len(names) - 0.5, -0.5))
