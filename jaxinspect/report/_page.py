"""A plan as one self-contained HTML page."""

import json
import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxinspect.execution import complete
from jaxinspect.histories import given_model
from jaxinspect.model import Policy, Steps, adapts, policy_document, year_of
from jaxinspect.report import _headline, _life_plots, _period_plots, _study_plots
from jaxinspect.report._assumptions import assumptions, model_file
from jaxinspect.report._history_section import history_flags, history_section, reading_flags
from jaxinspect.report._period_table import period_table, worst_statement
from jaxinspect.report._steps_plot import STEPS_CAPTION, draw_steps
from jaxinspect.report._system_page import system_page
from jaxinspect.report._template import HALF, WIDE, image, render
from jaxinspect.rules import (
    Book,
    Stepbook,
    cards,
    sentences,
    span_text,
    wait_table,
    whole_table,
)
from jaxinspect.scoring import (
    Comparison,
    Evaluation,
    Periods,
    Traces,
    period_edges,
    periods,
    shown_figure,
    traces,
    worst_risk,
)
from jaxinspect.search import upper_bound
from jaxinspect.studies import (
    SAVINGS,
    IntervalStudy,
    Plan,
    RangeStudy,
    Sensitivity,
    against,
    convergence_statement,
    if_nothing_is_found,
    plan_figures,
    plan_remarks,
    plan_title,
    risk_statement,
    rivals,
    rulebook_of,
    saving_text,
)
from jaxinspect.support import (
    InputError,
    PathLike,
    Summary,
    figure,
    headed,
    shown,
    summary_of,
    write_atomically,
)
from jaxinspect.systems import SystemPlan

_SPENT = "spent and lost"
_LIVES_DRAWN = 6
# Two samples of one model and policy are never this many standard errors apart.
_FOREIGN = 6


class Section(NamedTuple):
    heading: str
    summary: Summary
    picture: str = ""
    remark: str = ""


def save_report(
    plan: Plan | SystemPlan,
    path: PathLike,
    *,
    current: Policy | None = None,
    intervals: IntervalStudy | None = None,
    sensitivity: Sensitivity | None = None,
    current_interval: float | None = None,
    ranges: RangeStudy | None = None,
    period: float | None = None,
) -> None:
    """Write a plan as a page that opens offline and prints.

    `current` adds the saving over today's practice, which inspects at `current_interval` if that
    is not the model's. `intervals`, `sensitivity` and `ranges` each add a section. Risk and
    spending are given for each `period`: by default one unit of time, or a round number of them.
    A plan under an annual cap keeps that cap's periods. A system's plan takes none of these.
    """
    if isinstance(plan, SystemPlan):
        extras = current, intervals, sensitivity, current_interval, ranges, period
        if any(each is not None for each in extras):
            raise InputError(
                "a system's page takes only the plan and the path. Leave the rest out."
            )
        return write_atomically(path, system_page(plan))
    _require("plan", plan, Plan, "optimize")
    if current is None and current_interval is not None:
        raise InputError(
            "current_interval is that of current practice. Give its policy as current."
        )
    policy, options, book = plan.policy, plan.options, rulebook_of(plan)
    model, edges = book.model, _edges(plan, book, period)
    sections, doubts = _studies(plan, ranges, intervals, sensitivity)
    plan.find_baselines()
    versus = None if current is None else against(plan, current, current_interval)
    lives, initial_state = plan.evaluation.lives, book.initial_state
    found = complete(
        periods(model, policy, edges, lives, options.seed, initial_state=initial_state)
    )
    # The worst period is told under the risk, and is too wide for this table.
    (_, spent), *parts = (row for row in plan_figures(plan).rows if "in the worst" not in row[0])
    page = render(
        "plan.html",
        title=plan_title(plan),
        model=model,
        tiles=_headline.tiles(plan, book, found, versus),
        cautions=[*_headline.cautions(plan, versus), *doubts],
        rules=[*sentences(model, book.policy, initial_state), *plan_remarks(plan)],
        cards=cards(book, dated=True),
        whole_table=whole_table(book),
        in_doubt=summary_of(ranges).lines[:2] if ranges else (),
        risk=shown_figure(plan.evaluation, "failure_probability"),
        upper=figure(upper_bound(plan.evaluation), 5),
        cap=risk_statement(plan),
        worst=worst_statement(model, found),
        periods=period_table(model, found, plan.evaluation),
        found=found,
        serves=book.pending != "stop",
        lives=f"{lives:,}",
        figures=[(headed(_SPENT, model.units.money), spent), *parts],
        alternatives=_alternatives(plan, versus),
        pictures=_pictures(plan, book, found),
        studies=sections,
        assumptions=assumptions(model, plan.assessment),
        history=plan.assessment and history_section(plan.assessment),
        convergence=convergence_statement(plan),
        **_inputs(plan, current, current_interval, period),
    )
    write_atomically(path, page)


def _edges(plan: Plan, book: Book, period: float | None) -> np.ndarray:
    if plan.options.max_annual_failure_probability is None:
        return period_edges(plan.model, plan.options.period if period is None else period, book.now)
    length = plan.options.period or year_of(plan.model)
    if period is not None and not math.isclose(period, length):
        raise InputError(
            f"period is {period:g}, but the plan's annual cap is on periods of {length:g}, and the "
            "page shows those. Leave it out."
        )
    return np.array(plan.evaluation.period_edges)


def _require(name: str, value: Any, kind: type, maker: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{name} must be the result of jaxinspect.{maker}, but is {shown(value)}.")


def _studies(
    plan: Plan,
    ranges: RangeStudy | None,
    intervals: IntervalStudy | None,
    sensitivity: Sensitivity | None,
) -> tuple[list[Section], list[str]]:
    """Their sections, and what of them a reader must be told at the top."""
    sections, doubts, strangers = [], [], []
    net = "Costs here are net of profit. " * bool(plan.model.costs.profit)
    if ranges is not None:
        _require("ranges", ranges, RangeStudy, "ranges")
        sections.append(
            Section("If the inputs are off", summary_of(ranges)._replace(title=""), remark=net)
        )
        strangers += sections[-1:] * _foreign(plan, ranges.rows[0].evaluation)
        cap = plan.options.max_failure_probability
        if cap is not None and max(upper_bound(row.evaluation) for row in ranges.rows) > cap:
            holds = "does not hold" if ranges.cap_holds is False else "is not shown to hold"
            doubts.append(f"The cap {holds} over the whole of the inputs' ranges.")
    if intervals is not None:
        _require("intervals", intervals, IntervalStudy, "intervals")
        picture = image(partial(_study_plots.intervals, intervals))
        tabled = isinstance(plan.policy, Steps)
        adapting = plan.options.adaptive or bool(adapts(plan.policy))
        fixed = "These are fixed calendars, which no finding moves." * adapting
        sections.append(Section("Inspection interval", summary_of(intervals), picture, net + fixed))
        strangers += sections[-1:] * (
            intervals.model != plan.model
            or not math.isclose(
                intervals.since, plan.assessment.time if plan.assessment else 0, rel_tol=1e-5
            )
        )
        own = [row for row in intervals.rows if row.interval == plan.model.schedule.interval]
        on_calendar = not tabled and plan.policy.wait is None and plan.policy.dates is None
        if on_calendar and own and not own[0].tied:
            every = span_text(plan.model, intervals.best.interval)
            doubts.append(f"Inspecting every {every} would cost less: see “Inspection interval”.")
    if sensitivity is not None:
        _require("sensitivity", sensitivity, Sensitivity, "sensitivity")
        picture = image(partial(_study_plots.sensitivities, sensitivity), (WIDE[0], 4.0))
        sections.append(Section("Sensitivity", summary_of(sensitivity), picture))
        strangers += sections[-1:] * _foreign(plan, sensitivity.evaluation)
    for section in strangers:
        doubts.append(f"The section “{section.heading}” is about another model, policy or start.")
    return sections, doubts


def _foreign(plan: Plan, other: Evaluation) -> bool:
    own = plan.evaluation
    error = math.hypot(own.stderr.cost, other.stderr.cost, 1e-6 * own.mean.avoidable_cost)
    return abs(own.mean.cost - other.mean.cost) > _FOREIGN * error


def _alternatives(plan: Plan, current: Comparison | None) -> Summary:
    others, money = rivals(plan, current), plan.model.units.money
    if plan.assessment is not None:
        # The assessment has given the risk of doing nothing, from a sample of its own.
        del others[SAVINGS["never"]]
    if "uncapped" in plan.baselines:
        others["the cheapest plan without the cap"] = plan.baselines["uncapped"]
    yearly = plan.options.max_annual_failure_probability is not None
    sides = [("this plan", plan.evaluation, "")]
    sides += [(name, c.first, saving_text(plan, c)) for name, c in others.items()]
    rows = [
        (
            name,
            shown_figure(own, "avoidable_cost"),
            saving,
            shown_figure(own, "failure_probability"),
            *([worst_risk(own)] if yearly else []),
        )
        for name, own, saving in sides
    ]
    risks = ["failure probability", "in the worst period"][: 1 + yearly]
    header = headed(_SPENT, money), headed("this plan saves", money)
    return Summary("Alternatives", header=("", *header, *risks), rows=rows)


def _pictures(plan: Plan, book: Book, found: Periods) -> dict[str, Any]:
    model, policy, options = book.model, plan.policy, plan.options
    quiet = complete(if_nothing_is_found(book, found.edges, plan.evaluation.lives, options.seed))
    target = options.max_annual_failure_probability
    recorded = traces(model, policy, _life_plots.LIVES_RECORDED, options.seed, book.initial_state)
    rules = _rule_pictures(book, recorded)
    return {
        "risk": image(lambda ax: _period_plots.draw_risk(ax, model, found, target, quiet), HALF),
        "quiet": quiet is not None,
        "so_far": image(
            lambda ax: _period_plots.draw_risk_so_far(
                ax, model, found, options.max_failure_probability
            ),
            HALF,
        ),
        "spending": image(lambda ax: _period_plots.draw_spending(ax, model, found), HALF),
        "timeline": image(lambda ax: _life_plots.draw_timeline(ax, book, recorded, _LIVES_DRAWN)),
        "rules": [(image(draw, HALF if rules[1:] else WIDE), caption) for draw, caption in rules],
        "convergence": image(partial(_study_plots.convergence, plan), (WIDE[0], 2.4)),
    }


def _rule_pictures(book: Any, recorded: Traces) -> list[tuple[Any, str]]:
    """Each is a drawing and its caption."""
    if isinstance(book, Stepbook):
        devices = sorted({book.policy.steps[place].device for place in book.places}, reverse=True)
        return [(partial(draw_steps, book=book, device=each), STEPS_CAPTION) for each in devices]
    model, policy = book.model, book.policy
    # Where a rule is "on any find" there are no regions to draw.
    devices = [
        device
        for device, rules in (("small", {"escalate"}), ("large", {"repair", "stop", "outage"}))
        if rules & {*book.live_rules} and (book.memory or not book.counts(device))
    ]
    rules = [
        (
            partial(_life_plots.draw_regions, book=book, device=device, recorded=recorded, lives=5),
            "Where each rule acts, with the inspections of five simulated lives.",
        )
        for device in devices
    ]
    if wait_table(model, policy) is not None:
        rules.append(
            (partial(_life_plots.waits, model, policy), "The wait until the next inspection.")
        )
    return rules


def _inputs(
    plan: Plan, current: Policy | None, every: float | None, period: float | None
) -> dict[str, Any]:
    options = plan.options
    files = {"start": options.start, "current": current}
    flags = {
        **(history_flags(plan.assessment) if plan.assessment else {}),
        "adaptive": "" if options.adaptive else None,
        "no-half-life-binds": None if options.half_life_binds else "",
        "max-failure-probability": options.max_failure_probability,
        "max-annual-failure-probability": options.max_annual_failure_probability,
        "knots": options.knots,
        "seed": options.seed,
        "samples": options.samples,
        "lives": options.lives,
        "method": None if options.method == "branch" else options.method,
        "start": options.start and "start.json",
        "compare": current and "current.json",
        "compare-interval": every,
        "period": period or options.period,
        "report": "plan.html",
    }
    given = [f"--{flag} {value}".strip() for flag, value in flags.items() if value is not None]
    extras = {
        "bounds": options.bounds is not None and repr(options.bounds),
        "optimizer": options.optimizer and "the caller's own optax transformation",
    }
    return {
        "command": " ".join(
            ["jaxinspect optimize model.toml", *given, *reading_flags(plan.assessment)]
        ),
        "extras": {name: value for name, value in extras.items() if value},
        "model_file": model_file(given_model(plan.assessment) if plan.assessment else plan.model),
        "policy_file": json.dumps(policy_document(plan.policy)),
        "files": {name: json.dumps(policy_document(each)) for name, each in files.items() if each},
    }
