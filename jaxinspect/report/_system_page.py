"""A system's plan as one self-contained HTML page."""

import json
from functools import partial
from typing import Any

import numpy as np

from jaxinspect.model import (
    System,
    dotted,
    group_text,
    members_reading,
    policies_document,
    roster_of,
    system_document,
)
from jaxinspect.report import _system_plots
from jaxinspect.report._assumptions import assumptions
from jaxinspect.report._history_section import findings_table, reading_flags
from jaxinspect.report._template import HALF, WIDE, image, render
from jaxinspect.rules import book_of, cards, sentences
from jaxinspect.scoring import period_noun, period_text, shown_figure, worst_risk
from jaxinspect.support import (
    LEAST_RISK,
    Summary,
    csv_bytes,
    figure,
    headed,
    risk_text,
    roughly,
    summary_of,
    with_unit,
)
from jaxinspect.systems import (
    BASELINES,
    SystemPlan,
    campaign_table,
    cap_statements,
    cheaper_baseline,
    evidence_statements,
    evidence_table,
    member_cautions,
    member_remarks,
    member_rules,
    member_table,
    search_statement,
)
from jaxinspect.tables import reading_lines

_SHARED = ".shared.system"
_MOST_NAMED, _MOST_CAMPAIGNS, _MOST_FINDINGS = 8, 200, 400


def system_page(plan: SystemPlan) -> str:
    system, found, past = plan.system, plan.evaluation, plan.assessment
    plan.find_baselines()
    model, rules, convergence = system.model, member_rules(plan), search_statement(plan)
    cautions = [*member_cautions(past), *past.cautions] if past else []
    cautions += filter(None, [found.caveat])
    if not plan.converged or cheaper_baseline(plan):
        cautions.append(convergence)
    return render(
        "system.html",
        title=f"Plan for {model.name or 'the system'}",
        tiles=_tiles(plan),
        cautions=cautions,
        now=[
            f"{', '.join(names)}: {sentences(b.model, b.policy, b.initial_state)[0]}"
            for names, b in rules
            if b.pending not in (None, "continue")
        ],
        campaigns=campaign_table(plan.campaigns, _MOST_CAMPAIGNS),
        lives=f"{found.lives:,}",
        history=past and _history(plan),
        risk=shown_figure(found, "failure_probability"),
        upper=figure(found.failure_probability_upper or 0, 5),
        caps=cap_statements(plan),
        annual=image(partial(_system_plots.annual_risk, plan), HALF),
        shares=image(partial(_system_plots.risk_shares, plan), HALF),
        grouped=bool(system.groups),
        members=member_table(found, len(system.members)),
        figures=[row for row in summary_of(found).rows if "in the worst" not in row[0]],
        alternatives=_alternatives(plan),
        rules=[
            (", ".join(names), [*said, *member_remarks(plan, names[0])], tables)
            for names, book in rules
            for said, tables in [_told(book)]
        ],
        assumptions={"System": _coupling(system)} | assumptions(model),
        overrides=_overrides(system),
        periods=_periods(plan),
        worst=int(np.argmax(found.annual_failure_probability or [0])),
        convergence=convergence,
        **_inputs(plan),
    )


def _tiles(plan: SystemPlan) -> list[tuple[str, str, str]]:
    found, model = plan.evaluation, plan.system.model
    first: tuple[str, str] = "none", "no member is inspected"
    if plan.campaigns:
        next_one, names = plan.campaigns[0], list(plan.campaigns[0].members)
        who = ", ".join(names) if len(names) <= _MOST_NAMED else f"{len(names):,} members"
        when = next_one.date or with_unit(f"at {figure(next_one.time, 5)}", model.units.time)
        first = when, who + ", depending on findings" * bool(next_one.on_findings)
    edges, annual = found.period_edges or (), found.annual_failure_probability or (0.0,)
    target, saving = plan.options.max_annual_failure_probability, plan.baselines["calendar"]
    return [
        ("Next campaign", *first),
        (
            f"Risk in the worst {period_noun(model, edges)}",
            f"{max(annual):.1e}" if max(annual) > LEAST_RISK else worst_risk(found),
            f"against a target of {target:.1e}" if target else "no annual target was set",
        ),
        (
            headed("Spent and lost", model.units.money),
            shown_figure(found, "avoidable_cost"),
            "expected, to the horizon",
        ),
        (
            headed("Saving", model.units.money),
            roughly(saving.saving),
            f"over {BASELINES['calendar']}" + ", which breaks a cap" * (not saving.meets_caps),
        ),
    ]


def _history(plan: SystemPlan) -> dict[str, Any]:
    past = plan.assessment
    assert past is not None
    rows = [
        (name, *row)
        for name, each in past.members.items()
        for row in findings_table(each, whole=True).rows
    ]
    more = [f"{len(rows) - _MOST_FINDINGS:,} more rows were used too."] * (
        len(rows) > _MOST_FINDINGS
    )
    header = ["member", "time", "inspection", "defect", "finding"]
    kept = [
        p for p in range(len(header)) if p not in (2, 3) or {row[p] for row in rows} - {"", "large"}
    ]
    return {
        "now": past.when(past.time),
        "statements": evidence_statements(past),
        "members": evidence_table(past, len(past.members)),
        "picture": image(partial(_system_plots.evidence, past), WIDE),
        "findings": Summary(
            "",
            (),
            [header[p] for p in kept],
            [[row[p] for p in kept] for row in rows[:_MOST_FINDINGS]],
            more + reading_lines(past.columns, doubts=True),
        ),
    }


def _told(book: Any) -> tuple[list[str], list[Summary]]:
    arguments = book.model, book.policy, book.initial_state
    return sentences(*arguments), cards(book_of(*arguments))


def _alternatives(plan: SystemPlan) -> Summary:
    money = plan.system.model.units.money
    sides = [("this plan", plan.evaluation, "")] + [
        (
            BASELINES[name] + ", which breaks a cap" * (not each.meets_caps),
            each.evaluation,
            roughly(each.saving),
        )
        for name, each in plan.baselines.items()
    ]
    rows = [
        (
            name,
            shown_figure(own, "avoidable_cost"),
            saving,
            figure(own.mean.campaigns),
            risk_text(own.mean.failure_probability, upper=own.failure_probability_upper),
            worst_risk(own),
        )
        for name, own, saving in sides
    ]
    header = "", headed("spent and lost", money), headed("this plan saves", money), "campaigns"
    return Summary("", header=(*header, "failure probability", "in the worst period"), rows=rows)


def _coupling(system: System) -> str:
    said = [
        f"It has {len(system.members):,} members.",
        *(group_text(system, g) for g in system.groups),
    ]
    said.append(f"The system fails when any {'group' if system.groups else 'member'} does.")
    if system.campaign is not None:
        price = with_unit(figure(system.campaign, 6), system.model.units.money)
        said.append(
            f"A campaign costs {price}, once for each time at which any member is inspected."
        )
    said += [
        f"Of the variance of the normal score of {key.removesuffix(_SHARED)}, {share:.0%} is "
        "common to all members."
        for key, share in dotted(system.model.to_dict()).items()
        if key.endswith(_SHARED) and share
    ]
    said.append(
        "Members are independent but for the draws that they share, and a failed one adds no load "
        "to the others. Each follows its rule on its own findings: plan again after a campaign."
    )
    unlike = any(entry.changes for entry in roster_of(system))
    return " ".join(
        [
            *said,
            *members_reading(system),
            *["What follows holds unless the table of members says otherwise."] * unlike,
        ]
    )


def _overrides(system: System) -> list[list[Any]]:
    """The table of members, with its header."""
    caps = "max_failure_probability", "max_annual_failure_probability"
    own = [
        {"name": name, **dict(changes), **{k: v for k, v in zip(caps, limits, strict=True) if v}}
        for name, changes, limits in roster_of(system)
    ]
    keys = list(dict.fromkeys(key for each in own for key in each))
    return [keys, *([_cell(each.get(key, "")) for key in keys] for each in own)]


def _cell(value: Any) -> str:
    return json.dumps(value) if isinstance(value, tuple | bool) else str(value)


def _periods(plan: SystemPlan) -> Summary:
    found, model = plan.evaluation, plan.system.model
    columns = found.annual_failure_probability or (), found.annual_failure_probability_upper or ()
    rows = [
        (
            period_text(model, found.period_edges or (), index),
            f"{mean:.2e}" if mean > LEAST_RISK else risk_text(mean, upper=upper),
            f"{max(upper, LEAST_RISK):.2e}",
        )
        for index, (mean, upper) in enumerate(zip(*columns, strict=True))
    ]
    return Summary(
        "", header=("period", "first failure, given none before", "upper 95% bound"), rows=rows
    )


def _inputs(plan: SystemPlan) -> dict[str, Any]:
    import tomlkit

    options, past = vars(plan.options).copy(), plan.assessment
    options |= {"adaptive": "" if options["adaptive"] else None, "report": "plan.html"}
    if past is not None:
        options |= {"history": "history.csv", "at": past.time}
    flags = [
        f"--{key.replace('_', '-')} {value}".strip()
        for key, value in options.items()
        if value is not None
    ]
    flags += reading_flags(next(iter(past.members.values())) if past else None)
    return {
        "command": " ".join(["jaxinspect optimize model.toml", *flags]),
        "model_file": tomlkit.dumps(system_document(plan.system, "members.csv")),
        "members_file": csv_bytes(_overrides(plan.system), guarded=False).decode("utf-8-sig"),
        "plan_file": json.dumps(policies_document(plan.policy)),
    }
