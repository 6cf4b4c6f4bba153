"""What `assess` returns."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from jaxinspect.histories._curve import Curve, mean_and_error
from jaxinspect.histories._history import History
from jaxinspect.histories._judged import anchor_of, as_judged, reading_of
from jaxinspect.histories._locations import (
    Location,
    Thicknesses,
    location_table,
    minimum_statements,
    place_name,
    shortfall_statements,
    thicknesses_of,
    unmeasured_statements,
)
from jaxinspect.histories._prognosis import QUANTILES
from jaxinspect.histories._tracks import size_shown
from jaxinspect.histories._verdict import Verdict, repair_statements
from jaxinspect.model import NOTHING, Model, hides_failures
from jaxinspect.scoring import period_noun
from jaxinspect.simulation import InitialState, scales_of
from jaxinspect.support import (
    LEAST_RISK,
    Displayed,
    Summary,
    figure,
    floored,
    interval,
    risk_text,
    with_unit,
)
from jaxinspect.tables import reading_lines

_PERIODS_SHOWN, _LOCATIONS_SHOWN = 12, 20
_ORDERS = {
    "continue": "continue in service",
    "escalate": "make a large inspection now",
    "repair": "repair",
    "review": "continue, but the readings are under review",
    "stop": "retire the component",
}


class FindingRow(NamedTuple):
    """`size` is the one measured, or indicated by the `signal`. `defect` may be ""."""

    time: float
    inspection: str
    defect: str
    found: bool
    size: float | None
    signal: float | None


class PeriodRisk(NamedTuple):
    """The chance that the first failure falls in the period, and that there is one by its end."""

    start: float
    end: float
    failure_probability: float
    stderr: float
    cumulative: float
    cumulative_stderr: float


@dataclass(frozen=True, eq=False)
class Assessment(Displayed):
    """A component at `time`, given its findings, and its future if nothing more is done.

    `largest_size` is a mean, and lies in `largest_size_interval` with 95% probability.
    `failure_probability` is by the horizon, and includes that of being `already_failed`, unseen.
    `stderr` has the sampling errors of these. `remaining_life` has the quantiles "2.5%", "50%" and
    "97.5%", each None if it lies too far ahead. `target_date` is the last time that keeps the risk
    under the `target`, or None if it is already above. `annual_target_date` is the same for the
    `annual_target`, over any year up to it. `action` and `next_inspection` are a policy's.
    It is `under_review` if the model finds a reading implausible: the `cautions` say which, and no
    date then falls after the half-life date. `remarks` say what the figures assume. A probability
    of 1e-9 stands for any under that.
    `size_band` has four rows: times, and the largest size's three quantiles at them.
    """

    time: float
    largest_size: float
    largest_size_interval: tuple[float, float]
    failure_probability: float
    already_failed: float
    stderr: dict[str, float]
    remaining_life: dict[str, float | None]
    periods: tuple[PeriodRisk, ...]
    target: float | None
    target_date: float | None
    action: str | None
    next_inspection: float | None
    cautions: tuple[str, ...]
    remarks: tuple[str, ...]
    model: Model = field(repr=False)
    # The model before the records' locations and minimum walls were put into it.
    _given: Model = field(repr=False)
    _history: History = field(repr=False)
    _curve: Curve = field(repr=False)
    _verdict: Verdict | None = field(repr=False)
    size_band: np.ndarray = field(repr=False)
    _initial_state: InitialState = field(repr=False)
    _slots: list[str | None] = field(repr=False)
    annual_target: float | None = None
    annual_target_date: float | None = None
    under_review: bool = False
    _annual_period: float = field(default=1.0, repr=False)

    @property
    def findings(self) -> tuple[FindingRow, ...]:
        """The history as it was read, up to `time`."""
        return tuple(
            FindingRow(
                *(survey.time, survey.device, finding.defect, finding.value != NOTHING),
                size_shown(self.model, survey, finding) if measured else None,
                finding.value if measured and device.output == "signal" else None,
            )
            for survey in self._history.surveys
            for finding in survey.findings
            for device in [getattr(self.model.inspection, survey.device)]
            for measured in [math.isfinite(finding.value)]
        )

    @property
    def repairs(self) -> tuple[float, ...]:
        """The times of the history's repairs."""
        return self._history.repairs

    @cached_property
    def _thicknesses(self) -> Thicknesses:
        return thicknesses_of(self.model, self._history)

    @property
    def locations(self) -> dict[str, Location]:
        """For readings of thickness, by name: the last one, its two rates and the life left."""
        return self._thicknesses.locations

    @property
    def governing(self) -> str | None:
        """The location with the least life left."""
        return self._thicknesses.governing

    @property
    def half_life_due(self) -> float | None:
        """The last reading's time, plus the lesser of half that life and ``schedule.longest``."""
        return self._thicknesses.half_life_due

    @property
    def below_minimum(self) -> tuple[str, ...]:
        """The locations that were last measured under their minimum."""
        return self._thicknesses.below_minimum

    @property
    def replacements(self) -> tuple[tuple[float, str], ...]:
        """The time and the name of each location that was renewed alone."""
        return self._history.replaced

    @property
    def columns(self) -> dict[str, Any] | None:
        """How the table was read: the columns "used" and "left", "units", "layout" and "doubts"."""
        return self._history.columns

    def date(self, time: float) -> str | None:
        """The day of a time in service, if the date of entry is known."""
        return self._history.date(time)

    def to_dict(self) -> dict[str, Any]:
        """What ``jaxinspect assess --json`` prints."""
        document = {f.name: getattr(self, f.name) for f in dataclasses.fields(self) if f.repr}
        document["periods"] = [period._asdict() for period in self.periods]
        document["columns"] = self.columns
        document |= self._thicknesses.to_dict() if self.locations else {}
        if self._verdict is not None:
            told = "score", "repair", "next_step", "repair_due"
            document |= {key: getattr(self._verdict.decision, key) for key in told}
        if self._history.clock:
            keys = ["time", "target_date", "next_inspection"]
            keys += ["annual_target_date"] * (self.annual_target is not None)
            keys += ["half_life_due"] * bool(self.locations)
            moments = {key: document[key] for key in keys}
            document["dates"] = {k: None if t is None else self.date(t) for k, t in moments.items()}
        return document

    def _life(self) -> str:
        soonest, median, latest = self.remaining_life.values()
        unit, reach = self.model.units.time, figure(self._curve.times[-1] - self.time)
        if soonest is None:
            return f"over {with_unit(reach, unit)}, with 97.5% probability"
        middle = f"over {reach}" if median is None else figure(median)
        span = f"97.5% sure of {with_unit(figure(soonest), unit)} or more"
        if latest is not None:
            span = f"95% sure from {figure(soonest)} to {with_unit(figure(latest), unit)}"
        return f"median {with_unit(middle, unit)}; {span}"

    def _advice(self) -> list[str]:
        lines = [*thickness_statements(self), *unmeasured_statements(self.model, self._history)]
        if self._verdict is not None:
            decision, due = self._verdict.decision, self.next_inspection
            who = "What is due" if self.below_minimum else "The policy says"
            kind = f" ({decision.repair})" if decision.repair else ""
            lines.append(f"{who}: {_ORDERS[decision.action]}{kind}.")
            if self.action in ("continue", "repair", "review"):
                late = ", which is past" if due is not None and due < self.time else ""
                moment = "none is due" if due is None else f"{when(self, due)}{late}"
                step = "" if decision.next_step is None else f" (step {decision.next_step})"
                lines.append(f"Next inspection: {moment}{step}.")
            lines += repair_statements(self._history, decision)
        targets = (self.target, self.target_date), (self.annual_target, self.annual_target_date)
        return lines + target_lines(self.model, targets, self._annual_period, partial(when, self))

    def _summary(self) -> Summary:
        figures, advice = assessment_figures(self), self._advice()
        width = max(len(label) for label, _ in figures)
        lines = [*advice, *[""] * bool(advice), "If nothing more is done:"]
        lines += [f"  {label:{width}}  {text}" for label, text in figures]
        if self.locations:
            lines += [
                "",
                *locations_of(self, _LOCATIONS_SHOWN)._replace(title="").text().splitlines()[1:],
            ]
        rows = [
            (when(self, end), risk_text(*risks[:2]), risk_text(*risks[2:]))
            for _, end, *risks in self.periods[:_PERIODS_SHOWN]
        ]
        notes = ["Each ± is a 95% interval for the sampling error alone."]
        if more := len(self.periods) - len(rows):
            notes.append(f"{more} more periods are in the JSON.")
        name = f" of {self.model.name}" if self.model.name else ""
        return Summary(
            f"Assessment{name} at {when(self, self.time)}",
            lines,
            ("period to", "risk in the period", "risk by then") if rows else (),
            rows,
            [
                *notes,
                *reading_lines(self.columns),
                *self.remarks,
                *(f"Caution: {caution}" for caution in self.cautions),
            ],
        )


def target_lines(
    model: Model, targets: Any, period: float, when: Callable[[float], str]
) -> list[str]:
    """`targets` has a level and its last date: for the risk so far, and for that in a period."""
    lines, risks = [], ("risk", f"risk in a {period_noun(model, (0.0, period))}")
    for risk, (target, date) in zip(risks, targets, strict=True):
        if target is None:
            continue
        goal = f"the target of {figure(target)}"
        if date is None:
            lines.append(f"The {risk} may already be above {goal}. Act now.")
        else:
            until = "to the horizon" if date >= model.horizon else f"until {when(date)}"
            lines.append(f"The {risk} stays under {goal} {until}, with 95% confidence.")
    return lines


def assessment_of(
    model: Model,
    history: History,
    sizes: np.ndarray,
    quantiles: np.ndarray,
    curve: Curve,
    edges: np.ndarray,
    target: float | None,
    annual: Any,
    verdict: Verdict | None,
    **rest: Any,
) -> Assessment:
    """`sizes` has each replicate's mean of the largest size. `annual` is a target and a period."""
    now, by_edge = float(edges[0]), np.transpose([curve.by(edge) for edge in edges])
    replicates = {
        "largest_size": sizes,
        "failure_probability": by_edge[:, -1],
        "already_failed": by_edge[:, 0],
    }
    figures = {name: mean_and_error(values) for name, values in replicates.items()}
    means = {name: mean for name, (mean, _) in figures.items()}
    means["already_failed"] = floored(means["already_failed"])
    if model.failure is not None or model.hazard is not None:
        means["failure_probability"] = max(means["failure_probability"], LEAST_RISK)
    columns = []
    for mean, error in map(mean_and_error, (np.diff(by_edge), by_edge[:, 1:])):
        columns += [list(map(floored, mean)), error]
    ends = {f"{100 * level:g}%": curve.passes(level) for level in QUANTILES}
    if annual is not None:
        rest |= {"annual_target": annual[0], "_annual_period": annual[1]}
        yearly = curve.annual(annual[1], apart=hides_failures(model))
        rest["annual_target_date"] = yearly.last_under(annual[0], model.horizon)
    return Assessment(
        time=now,
        **means,
        largest_size_interval=(float(quantiles[0]), float(quantiles[-1])),
        stderr={name: error for name, (_, error) in figures.items()},
        remaining_life={name: None if end is None else end - now for name, end in ends.items()},
        periods=tuple(map(PeriodRisk, edges[:-1].tolist(), edges[1:].tolist(), *columns)),
        target=target,
        target_date=None if target is None else curve.last_under(target, model.horizon),
        action=verdict.decision.action if verdict else None,
        next_inspection=verdict.decision.next_inspection if verdict else None,
        model=model,
        _history=history,
        _curve=curve,
        _verdict=verdict,
        **rest,
    )


def gauged_of(result: Assessment) -> tuple[np.ndarray, list[tuple[float, np.ndarray]]]:
    """In the kernels' units and by slot: the births, and each regular inspection's sizes or NaN."""
    model, history, found = result.model, result._history, []
    for survey in (s for s in as_judged(model, history) if s.device == model.schedule.regular):
        sizes = {f.defect: size_shown(model, survey, f) for f in survey.findings}
        parts = np.array([[sizes.get(name, np.nan)] for name in result._slots])  # type: ignore[arg-type]
        parts = np.where(np.isfinite(parts), parts / float(scales_of(model).size), np.nan)
        found.append((survey.time / model.horizon, parts))
    return np.array([[history.born_of(name) / model.horizon] for name in result._slots]), found


def locations_of(result: Assessment, most: int) -> Summary:
    return location_table(result.model, result._thicknesses, most)


def thickness_statements(result: Assessment) -> list[str]:
    """What is under its minimum, or else what governs and when the half-life rule returns."""
    if said := minimum_statements(result.model, result._thicknesses):
        return said
    life = result.governing is not None and result.locations[result.governing].remaining_life
    if life is None or life is False or result.half_life_due is None:
        return []
    return [
        f"At its greater rate, {place_name(result.governing)} governs, with "
        f"{with_unit(figure(life, 2), result.model.units.time)} left. The half-life date is "
        f"{when(result, result.half_life_due)}.",
        *["Under review: the model does not fit these readings, so go by that date."]
        * result.under_review,
    ]


def within_the_walls(result: Assessment, date: float | None) -> float | None:
    """A target's date, unless the inspector's own arithmetic says that it cannot stand."""
    if date is None or result.below_minimum:
        return None
    due = result.half_life_due if result.under_review else None
    return date if due is None else min(date, due)


def inspect_by(result: Assessment, half_life_binds: bool) -> float | None:
    """The time in service by which the next inspection must fall, if nothing is renewed now.

    It is the earlier of the half-life date, if that binds, and ``schedule.longest`` after the last
    inspection or renewal. It may be past, or beyond the horizon. None if neither limits it.
    """
    model, history = result.model, result._history
    longest, since = model.schedule.longest, max(history.born, anchor_of(model, history))
    limits = longest and since + longest, result.half_life_due if half_life_binds else None
    return min((limit for limit in limits if limit is not None), default=None)


def last_found(result: Assessment) -> float | None:
    """The latest large reading since the last renewal, as a policy sees it; None without one.

    It is a count of finds, or a size in the model's unit with the locations' shortfalls added.
    """
    large = [each for each in as_judged(result.model, result._history) if each.device == "large"]
    return reading_of(result.model, large[-1]) if large else None


def wall_cautions(result: Assessment) -> list[str]:
    """What must be read before any figure."""
    urgent = thickness_statements(result) if result.below_minimum or result.under_review else []
    return [*urgent, *unmeasured_statements(result.model, result._history)]


def given_model(result: Assessment) -> Model:
    return result._given


def rule_remarks(result: Assessment | None) -> list[str]:
    """What whoever applies a plan's rule must know of its locations."""
    return shortfall_statements(result.model, result._history) if result else []


def reading_options(result: Assessment) -> dict[str, Any]:
    return result._history.options


def when(result: Assessment, time: float) -> str:
    return result.date(time) or with_unit(figure(time, 4), result.model.units.time)


def assessment_figures(result: Assessment) -> list[tuple[str, str]]:
    size, (low, high) = result.model.units.size, map(figure, result.largest_size_interval)
    mean = with_unit(interval(result.largest_size, result.stderr["largest_size"]), size)
    risk = risk_text(result.failure_probability, result.stderr["failure_probability"])
    rows = [
        (
            "largest defect",
            f"{mean} on average; 95% sure from {low} to {with_unit(high, size)}",
        ),
        ("remaining life", result._life()),
        ("failure probability", f"{risk} by {when(result, result.model.horizon)}, the horizon"),
    ]
    already = risk_text(result.already_failed, result.stderr["already_failed"])
    if hides_failures(result.model):
        rows.append(("  already failed, unseen", already))
    elif result.locations and result.already_failed > LEAST_RISK:
        rows.append(("  already under a minimum", already))
    return rows
