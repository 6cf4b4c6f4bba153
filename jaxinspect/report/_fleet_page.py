"""One page for a fleet: its work list, the spread of its risk, and what each period will take."""

import datetime

import numpy as np

from jaxinspect.fleets import (
    Fleet,
    FleetRow,
    Workload,
    as_of_statement,
    due_text,
    table_lines,
    unmeasured_lines,
    workload_of,
)
from jaxinspect.histories import is_below_minimum
from jaxinspect.report import _style as style
from jaxinspect.report._assumptions import assumptions, model_file
from jaxinspect.report._template import HALF, image, render
from jaxinspect.search import Caps
from jaxinspect.support import (
    LEAST_RISK,
    PathLike,
    figure,
    figure_or_dash,
    headed,
    per,
    risk_text,
    with_unit,
    write_atomically,
)

_MOST_ROWS, _MOST_NAMED = 1000, 25
_ORDERS = {"stop": "retire", "escalate": "large inspection"}


def save_fleet_report(fleet: Fleet, path: PathLike, *, period: float | None = None) -> None:
    """Write one HTML file, which needs no network, for the result of `fleet`.

    `period` is the length of those for which inspections and spending are listed.
    """
    workload = workload_of(fleet, period)
    rows, units = workload.rows, workload.model.units
    risks = [row for row in rows if row.failure_probability is not None]
    planned = sum(bool(row.policy_file) for row in rows)
    page = render(
        "fleet.html",
        title=f"Fleet plan: {workload.model.name}" if workload.model.name else "Fleet plan",
        tiles=_tiles(workload, planned),
        cautions=_cautions(workload) + unmeasured_lines(fleet),
        work=_work_list(workload),
        left_out=max(len(rows) - _MOST_ROWS, 0),
        spread=image(lambda ax: _spread(ax, workload, risks), (9.0, _height(risks)))
        if risks
        else "",
        inspections=image(lambda ax: _inspections(ax, workload), HALF) if planned else "",
        spending=image(lambda ax: _spending(ax, workload), HALF) if planned else "",
        periods=_periods(workload),
        dated=workload.dated,
        units=units,
        issued=datetime.date.today().isoformat(),
        as_of=as_of_statement(fleet),
        walls=_walls(workload),
        assumptions=assumptions(workload.model),
        inputs=_inputs(workload),
        options=", ".join(
            f"{k.replace('_', ' ')}: {v}"
            for k, v in workload.options.items()
            if v is not None and v is not False
        ),
        model_file=model_file(workload.model),
        reading=table_lines(fleet, doubts=True),
        summary=fleet.summary.name,
    )
    write_atomically(path, page)


def _risk(value: float | None) -> str:
    return "" if value is None else risk_text(value)


def _cap(value: float | None) -> str:
    return figure(value) if value else ""


def _tiles(workload: Workload, planned: int) -> list[tuple[str, str, str]]:
    rows, totals, money = workload.rows, workload.totals, workload.model.units.money
    acting = [row for row in rows if row.action not in ("", "continue")]
    waiting = [
        r for r in rows if r.action in ("continue", "review") and r.next_inspection is not None
    ]
    late = sum(row.overdue for row in rows)
    waiting = sorted(
        (row for row in waiting if not row.overdue),
        key=lambda row: (row.next_date, (row.next_inspection or 0) - (row.time or 0)),
    )
    end = (
        workload.labels[0]
        if workload.dated
        else with_unit(workload.labels[0], workload.model.units.time)
    )
    return [
        (
            "Need action now",
            f"{len(acting):,}",
            f"of {len(rows):,} components" + f"; overdue: {late:,}" * bool(late),
        ),
        (
            "Next inspection",
            *((due_text(waiting[0]), waiting[0].name) if waiting else ("none", "")),
        ),
        (
            "Spending in the first period",
            with_unit(figure(totals["spending"].mean[0]), money),
            f"{'to' if workload.dated else 'the next'} {end}",
        ),
        (
            "Components expected to fail",
            risk_text(sum(r.failure_probability or 0 for r in rows if r.policy_file)),
            f"of the {planned:,} with a plan, by their horizons",
        ),
    ]


def _cautions(workload: Workload) -> list[str]:
    lines = [f"{row.name}: {row.reason}" for row in workload.rows if is_below_minimum(row)]
    lines += [
        f"{row.name}: {text}" for row in workload.rows if (text := row.problem or row.caution)
    ]
    if unsettled := sum(row.status == "not converged" for row in workload.rows):
        lines.append(
            f"For {unsettled:,} of the components the search did not converge. Their figures hold, "
            "but more samples may find cheaper policies."
        )
    more = len(lines) - _MOST_NAMED
    return lines[:_MOST_NAMED] + [f"{more:,} more are in the summary table."] * (more > 0)


def _work_list(workload: Workload) -> tuple[list[str], list[list[str]]]:
    units, caps = workload.model.units, workload.caps
    due = headed("next due", "" if workload.dated else units.time)
    size = headed("largest defect", units.size)
    columns = {
        "component": lambda row: row.name,
        "action now": lambda row: (
            (_ORDERS.get(row.action, row.action) or row.status) + ", OVERDUE" * row.overdue
        ),
        due: due_text,
        "risk until then": lambda row: _risk(row.risk_until_then),
        size: lambda row: "" if row.largest_size is None else figure(row.largest_size),
        "risk to the horizon": lambda row: _risk(row.failure_probability),
        "cap": lambda row: _cap(caps.get(row.row, Caps()).lifetime),
        "risk in the worst period": lambda row: _risk(row.annual_failure_probability),
        "annual cap": lambda row: _cap(caps.get(row.row, Caps()).annual),
        "reason": lambda row: row.reason,
    }
    if not any(row.reason for row in workload.rows):
        del columns["reason"]
    if not any(each.lifetime for each in caps.values()):
        del columns["cap"]
    if not any(each.annual for each in caps.values()):
        del columns["risk in the worst period"], columns["annual cap"]
    rows = workload.rows[:_MOST_ROWS]
    return list(columns), [[cell(row) for cell in columns.values()] for row in rows]


def _walls(workload: Workload) -> tuple[list[str], list[list[str]]]:
    """Each component's governing location, in the order of the work list."""
    size, time = workload.model.units.size, workload.model.units.time
    columns = {
        "component": lambda row: row.name,
        "location": lambda row: row.location,
        headed("thickness", size): lambda row: figure_or_dash(row.thickness, 4),
        "minimum": lambda row: figure_or_dash(row.minimum, 4),
        "repair under": lambda row: figure_or_dash(row.repair_limit),
        headed("long-term rate", per(size, time)): lambda row: figure_or_dash(
            row.long_term_rate, 2
        ),
        "short-term": lambda row: figure_or_dash(row.short_term_rate, 2),
        headed("life left", time): lambda row: figure_or_dash(
            row.remaining_life and max(row.remaining_life, 0), 2
        ),
        "half-life date": lambda row: row.half_life_date or figure_or_dash(row.half_life_due, 4),
        "our date": lambda row: row.next_date or figure_or_dash(row.next_inspection, 4),
    }
    rows = [row for row in workload.rows[:_MOST_ROWS] if row.thickness is not None]
    return list(columns), [[cell(row) for cell in columns.values()] for row in rows]


def _inputs(workload: Workload) -> tuple[list[str], list[list[str]]]:
    own = dict(list(workload.inputs.items())[:_MOST_ROWS])
    keys = list(dict.fromkeys(key for each in own.values() for key in each))
    rows = [[name, *(str(each.get(key, "")) for key in keys)] for name, each in own.items()]
    return ["component", *keys], sorted(rows) if keys else []


def _periods(workload: Workload) -> tuple[list[str], list[list[str]]]:
    units, totals = workload.model.units, workload.totals
    names = {
        "large_inspections": "large inspections",
        "small_inspections": "small inspections",
        "repairs": "repairs",
        "spending": headed("spending", units.money),
    }
    if not totals["small_inspections"].mean.any():
        del names["small_inspections"]
        names["large_inspections"] = "inspections"
    columns = [
        [figure(value, 2 if value < 1 else 3) for value in (*mean, mean.sum())]
        for mean in (totals[key].mean for key in names)
    ]
    until = (
        "period to" if workload.dated or not units.time else f"period to ({units.time} from now)"
    )
    rows = map(list, zip([*workload.labels, "in all"], *columns, strict=True))
    return [until, *names.values()], list(rows)


def _height(rows: list[FleetRow]) -> float:
    return 1.2 + 0.19 * len(rows) if len(rows) <= _MOST_NAMED else 3.2


def _spread(ax: style.Axes, workload: Workload, rows: list[FleetRow]) -> None:
    """Components from the riskiest down: by name if they are few."""
    rows = sorted(rows, key=lambda row: -(row.failure_probability or 0))
    places, few = np.arange(1, len(rows) + 1), len(rows) <= _MOST_NAMED
    for label, marker, colour, values in (
        ("to the horizon", "o", style.BLUE, [row.failure_probability for row in rows]),
        ("until next due", "s", style.ORANGE, [row.risk_until_then for row in rows]),
        ("cap", "|", style.VERMILION, [workload.caps[row.row].lifetime for row in rows]),
    ):
        known = np.array(values, float)
        if not np.isnan(known).all():
            size = (6 if few else 2) * (2 if label == "cap" else 1)
            ax.plot(
                known.clip(LEAST_RISK), places, marker, color=colour, ms=size, mew=1.5, label=label
            )
    if few:
        names = [style.literal(" ".join(row.name.split())[:30]) for row in rows]
        ax.set_yticks(places, names, fontfamily=style.fonts())
    else:
        ax.set_ylabel("components, the riskiest first")
    ax.set(xscale="log", xlabel="failure probability", ylim=(len(rows) + 0.7, 0.3))
    style.legend_above(ax)


def _bars(ax: style.Axes, workload: Workload, *layers: tuple[str, str, np.ndarray]) -> None:
    from matplotlib.ticker import FuncFormatter, MaxNLocator

    labels, below = workload.labels, np.zeros(len(workload.labels))
    yearly = workload.dated and len({label[:4] for label in labels}) == len(labels)
    for label, colour, heights in layers:
        if heights.any():
            ax.bar(range(len(labels)), heights, bottom=below, color=colour, label=label)
            below = below + heights

    def name(place: float, _: int) -> str:
        return labels[int(place)][: 4 if yearly else None] if 0 <= place < len(labels) else ""

    ax.xaxis.set_major_locator(MaxNLocator(3 if workload.dated and not yearly else 6, integer=True))
    ax.xaxis.set_major_formatter(FuncFormatter(name))
    ahead = style.axis_label("end of the period, from now", workload.model.units.time)
    ax.set_xlabel("end of the period" if workload.dated else ahead)


def _inspections(ax: style.Axes, workload: Workload) -> None:
    large, small = (workload.totals[f"{name}_inspections"].mean for name in ("large", "small"))
    _bars(ax, workload, ("large", style.BLUE, large), ("small", style.ORANGE, small))
    ax.set_ylabel("inspections")
    if small.any():
        style.legend_above(ax)


def _spending(ax: style.Axes, workload: Workload) -> None:
    _bars(ax, workload, ("spending", style.BLUE, workload.totals["spending"].mean))
    ax.set_ylabel(style.axis_label("spending", workload.model.units.money))
