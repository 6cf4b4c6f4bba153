"""Surveys as a policy's thresholds see them."""

from collections import defaultdict
from typing import Any

from jaxinspect.histories._history import Finding, History, Survey
from jaxinspect.histories._tracks import size_shown
from jaxinspect.model import NOTHING, UNSIZED, AnyPolicy, Model, Reading, can_shift, fewest_of
from jaxinspect.support import InputError


def as_judged(model: Model, history: History, critical_size: float | None = None) -> list[Survey]:
    """The surveys on which a policy acts, with a size for every location.

    Each location's shortfall from `critical_size` is added, so that one limit serves them all. One
    that a survey left out has gone on at its greater rate since it was last gauged.
    """
    shortfalls = history.limits.shortfalls(critical_size) if history.limits else {}
    names, planned, judged = history.locations(model), history.planned, []
    losses: dict[str, list[tuple[float, float]]] = defaultdict(list)
    for survey in history.current:
        sized = getattr(model.inspection, survey.device).output == "size"
        sizes = {f.defect: f.value for f in survey.findings}
        for name in names if sized else ():
            if NOTHING < sizes.get(name, NOTHING) < UNSIZED:
                losses[name].append((survey.time, sizes[name]))
        if survey not in planned:
            continue
        if sized:
            missing = [name for name in names if name not in sizes]
            sizes |= _carried_on(history, losses, missing, survey.time)
            findings = [
                Finding(name, size if size == NOTHING else max(size + shortfall, 0), survey.row)
                for name, size in sizes.items()
                for shortfall in [shortfalls.get(name, 0.0)]
            ]
            survey = survey._replace(findings=_whole_sum(model, history, survey, findings))
        judged.append(survey)
    return judged


def _carried_on(
    history: History, losses: dict[str, list[tuple[float, float]]], names: list[str], time: float
) -> dict[str, float]:
    """Their losses at this time. One that has shown no rate takes the greatest of the others'."""
    if not names:
        return {}
    rates, lasts = {}, {}
    for name in {*losses, *names}:
        readings = [(history.born_of(name), 0.0), *losses.get(name, ())]
        last, loss = lasts[name] = readings[-1]
        since = [each for each in (readings[0], *readings[-2:]) if each[0] < last]
        rates[name] = max([0.0, *((loss - then) / (last - at) for at, then in since)])
    return {
        name: lasts[name][1] + (rates[name] or max(rates.values())) * max(time - lasts[name][0], 0)
        for name in names
    }


def _whole_sum(
    model: Model, history: History, survey: Survey, findings: list[Finding]
) -> tuple[Finding, ...]:
    """In a sum over a gauge's places, each that was never measured counts as the worst one."""
    if model.inspection.reading != "sum" or getattr(model.inspection, survey.device).can_miss:
        return tuple(findings)
    worst = max(findings, key=lambda finding: finding.value)
    return (*findings, *[worst] * (fewest_of(history.defects(model)) - len(findings)))


def reading_of(model: Model, survey: Survey) -> float:
    """What a policy's thresholds act on. A find that was not sized adds nothing."""
    parts = [size_shown(model, survey, each) for each in survey.findings if each.value != NOTHING]
    counts = getattr(model.inspection, survey.device).output == "found"
    parts = [1.0 if counts else part for part in parts if counts or part != UNSIZED]
    return float(Reading(model.inspection.reading).of(parts))


def findings_of(model: Model, survey: Survey) -> dict[str, Any]:
    """As `decide` takes them: "finds", "signals" or "sizes"."""
    values = [finding.value for finding in survey.findings if finding.value != NOTHING]
    output = getattr(model.inspection, survey.device).output
    if output == "found":
        return {"finds": len(values)}
    return {f"{output}s": [value for value in values if value != UNSIZED]}


def check_walled(policy: AnyPolicy, history: History) -> None:
    if policy.walls and history.planned and not history.limits:
        raise InputError(
            f"{history.source}: has no minimum walls, but the policy's thresholds were set for "
            "them. Add the columns 'nominal' and 't_min', or plan again from this table."
        )


def check_sized(model: Model, history: History, remembers: bool) -> None:
    """A policy cannot act on a find that its device should have measured."""
    for survey in history.planned[0 if remembers else -1 :]:
        output = getattr(model.inspection, survey.device).output
        for finding in survey.findings:
            if finding.value == UNSIZED and output != "found":
                raise InputError(
                    f"{history.source}: row {finding.row}: is a find with no {output}, and a "
                    f"policy needs that to act on. Type it in."
                )


def anchor_of(model: Model, history: History) -> float:
    """When the calendar last started: at the last regular inspection, or one that restarted it."""
    regular, shifts = (model.schedule.regular, "large"), can_shift(model)
    times = [
        survey.time
        for survey in history.surveys
        if (shifts and survey.device == "large" if survey.at_shock else survey.device in regular)
    ]
    return max(times, default=0.0)
