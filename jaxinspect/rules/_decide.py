"""A policy's rules applied to one inspection. Nothing is compiled."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from jaxinspect.model import (
    DEVICES,
    Model,
    can_shift,
    minor_repair_for,
    usual_interval,
)
from jaxinspect.rules._book import Book
from jaxinspect.rules._cards import at_text, repair_statement, wait_ages, wait_scores
from jaxinspect.rules._findings import read_findings
from jaxinspect.rules._rulebook import ABOVE, ALWAYS, ANY_FIND, NEVER, Rulebook
from jaxinspect.rules._step_cards import band_text, step_text
from jaxinspect.rules._stepbook import Stepbook
from jaxinspect.simulation import rules
from jaxinspect.support import Displayed, InputError, Summary, checks, figure, with_unit

_ORDERS = {
    "continue": "Continue in service.",
    "escalate": "Escalate: make a large inspection now.",
    "repair": "Repair.",
    "review": "Review the readings before it goes on in service.",
    "stop": "Stop: retire the component.",
}
# A score this near its threshold, as a share of itself, does not pass it.
_ROUNDING = 1e-6
_FIRES = {ALWAYS: "whatever the reading", ANY_FIND: "on any find", NEVER: "never, at this time"}


@dataclass(frozen=True)
class Decision(Displayed):
    """The `action`: "continue", "escalate", "repair" or "stop"; or "review" in place of "continue",
    for a history that is `under_review`.

    `score` is the `reading` plus what the policy remembers, and `carried_score` is the next
    inspection's `previous_score`. `rule` is the one that fired or else the nearest, and `margin`
    is the score minus its `threshold`; all three are None if no rule can fire. `next_inspection`
    is None if none is due or, with `date_stands`, if the one already planned stays as it is.
    `not_detected` lists the signals or sizes that were too small to count. Where the model has
    minor repairs, `repair` names the one that the sizes call for, or is "full".

    Under a table, `step` is the one that was read and `next_step` the one that is due, and there is
    no `rule`. `repair_due` is when a wall that continues is repaired even if it loses no more.
    """

    action: str
    reading: float
    detected: int
    rule: str | None
    threshold: float | None
    margin: float | None
    next_inspection: float | None
    score: float
    carried_score: float
    date_stands: bool
    not_detected: tuple[float, ...]
    remarks: tuple[str, ...]
    _book: Book = field(repr=False, compare=False)
    _device: str | None = field(repr=False)
    _time: float = field(repr=False)
    repair: str | None = None
    under_review: bool = False
    step: int | None = None
    next_step: int | None = None
    repair_due: float | None = None

    def to_dict(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if not key.startswith("_")}

    def _summary(self) -> Summary:
        rows = [] if self._device is None else self._reading_rows(self._device)
        due = "as already planned" if self.date_stands else "none is due"
        if self.next_inspection is not None:
            due = at_text(self._book.model, self.next_inspection)
        step = "" if self.next_step is None else f" (step {self.next_step})"
        rows.append(("next inspection", ("now" if self.action == "escalate" else due) + step))
        kind = "Repair in full." if self.repair == "full" else f"Repair: {self.repair}."
        order = _ORDERS[self.action] if self.repair is None else kind
        return Summary(order, rows=rows, notes=self.remarks)

    def _reading_rows(self, device: str) -> list[tuple[str, str]]:
        book, counts = self._book, self._book.counts(device)

        def amount(value: float) -> str:
            return with_unit(figure(value, 4), "" if counts else book.model.units.size)

        source = f"{self.detected} {'detected' if book.can_miss(device) else 'measured'}"
        rows = [("reading", f"{amount(self.reading)}, from {source}")]
        if counts:
            rows = [("finds", str(self.detected))]
        if isinstance(book, Stepbook) and self.step is not None:
            band = band_text(book, device, book.band(self.step, self.reading))
            sized = with_unit(band, book.model.units.size * band[-1].isdigit())
            rows = [("inspection", step_text(book, self.step)), *rows, ("band", sized)]
        if not isinstance(book, Rulebook):
            return rows
        if book.memory:
            rows.append(("score", amount(self.score)))
        if self.rule is None or self.threshold is None or self.margin is None:
            rows.append(("threshold", "none: the policy never acts on this inspection"))
        elif counts and (kind := book.kinds(self.rule, [self._time])[0]) != ABOVE:
            rows.append((self.rule, _FIRES.get(kind, f"on {kind} or more finds")))
        else:
            rows.append((f"{self.rule} threshold", amount(self.threshold)))
            side = "above" if self.margin > _ROUNDING * abs(self.score) else "below"
            rows.append(("margin", f"{amount(abs(self.margin))} {side} it"))
        if book.memory and self.action != "stop":
            rows.append(("score to carry", amount(self.carried_score)))
        return rows


def nothing_read(book: Book, time: float) -> Decision:
    """For a component that has not been inspected since it was new."""
    return Decision(
        "continue", 0.0, 0, None, None, None, None, 0.0, 0.0, False, (), (), book, None, time
    )


def decision_of(
    book: Stepbook, time: float, device: str | None, step: int | None, **findings: Any
) -> Decision:
    """What a table's `step` makes of the findings, which are as for `decision_at`.

    With no step it is what the table orders at its start, beside the findings that it knew.
    """
    decision, action, after = nothing_read(book, time), book.pending, book.first_step
    if device is not None:
        found = read_findings(
            book, device, **{"signals": (), "sizes": None, "finds": None} | findings
        )
        figures: dict[str, Any] = found._asdict() | {"score": found.reading}
        del figures["parts"]
        decision = replace(decision, _device=device, **figures)
    if step is not None:
        _, _, action, after = book.band(step, decision.reading)
    due = time if action == "escalate" else book.time_of(after)
    action = action or "continue"
    return replace(decision, action=action, step=step, next_step=after, next_inspection=due)


def repairing(decision: Decision, reasons: list[str]) -> Decision:
    """A wall under its minimum has failed, and gets a full repair unless it is retired."""
    book, remarks = decision._book, (*reasons, *decision.remarks)
    if decision.action == "stop":
        return replace(decision, remarks=remarks)
    if decision.action != "repair":
        due, step = book.after_failure(decision._time, decision.next_step)
        decision = replace(
            decision, next_inspection=due, next_step=step, date_stands=False, carried_score=0.0
        )
        remarks = (*reasons, "That calls for a repair, whatever the rule says.")
    kind = "full" if book.model.minor_repairs else None
    return replace(decision, action="repair", repair=kind, remarks=remarks)


def with_repair(decision: Decision, largest: float | None) -> Decision:
    """With the repair that the `largest` size measured calls for. The work may show a larger.

    A wall that continues gets the date of any repair for which it is already waiting.
    """
    book, model = decision._book, decision._book.model
    if decision.action == "continue":
        due = book.repair_due(decision.reading, decision.next_inspection, decision.next_step)
        told = () if due is None else (repair_statement(book, due),)
        return replace(decision, repair_due=due, remarks=(*decision.remarks, *told))
    if decision.action != "repair" or not model.minor_repairs:
        return decision
    minors = sorted(model.minor_repairs, key=lambda each: each.up_to)
    ways = [f"{m.name} up to {with_unit(figure(m.up_to, 4), model.units.size)}" for m in minors]
    said = (
        f"The size that the work lays bare decides the repair: {', '.join(ways)}, and a full "
        "repair beyond that."
    )
    kind = None
    if largest is not None:
        kind = minor.name if (minor := minor_repair_for(model, largest)) else "full"
    return replace(decision, repair=kind, remarks=(*decision.remarks, said))


def decision_at(
    book: Rulebook,
    time: float,
    device: str,
    signals: Sequence[float] = (),
    *,
    sizes: Sequence[float] | None = None,
    finds: int | None = None,
    previous_score: float | None,
    age: float | None,
    small_score: float | None,
    at_shock: bool | None,
    calendar_start: float | None,
) -> Decision:
    """The arguments are those of `decide`, with any shortfalls added to the sizes."""
    model, policy, time = book.model, book.policy, time_within(book.model, time)
    if age is not None:
        age = _within("age", age, time, "the time of this inspection")
    found = read_findings(book, device, signals, sizes, finds)
    previous = (
        0.0 if previous_score is None else checks.non_negative("previous_score", previous_score)
    )
    if book.memory and previous_score is None:
        raise _asking(
            "previous_score",
            "the policy remembers earlier findings",
            "the score carried from this device's last inspection, or 0 if there has been none "
            "since the start or the last renewal",
        )
    score = rules.score_after(found.reading, previous, book.memory)
    action, limits = book.action(device, time, score), book.limits(time)
    nearest = min(
        ("stop", "repair") if device == "large" else ("escalate",), key=limits.__getitem__
    )
    rule = nearest if action == "continue" else action
    due, stands, remarks = (time if action == "escalate" else None), False, found.remarks
    if action in ("continue", "repair") and policy.wait is None:
        due, remark = _on_the_calendar(book, time, device, calendar_start, at_shock)
        remarks += remark
    elif action == "repair":
        due = book.due(time, 0, 0)
    elif action == "continue" and not (stands := _leaves_the_date(book, device, at_shock)):
        own = score if device == model.schedule.regular else small_score
        due = _after_the_wait(book, time, age, own)
    acts, limit = not math.isinf(limits[rule]), limits[rule]
    if device == "large" and book.repair_rule(time) == "outage":
        rule, remarks = "outage" if rule == "repair" else rule, (*remarks, _between(book, time))
    return Decision(
        action=action,
        reading=found.reading,
        detected=found.detected,
        rule=rule if acts else None,
        threshold=limit if acts else None,
        margin=score - limit if acts else None,
        next_inspection=due,
        score=score,
        carried_score=0.0 if action == "repair" else score,
        date_stands=stands,
        not_detected=found.not_detected,
        remarks=remarks,
        _book=book,
        _device=device,
        _time=time,
    )


def _between(book: Rulebook, time: float) -> str:
    acts = "no threshold calls for a repair"
    if book.policy.outage is not None:
        acts = "the outage threshold stands for the repair's"
    said, stops = f"This inspection is not on a turnaround, so {acts}.", book.turnarounds
    if stops is None or not len(stops):
        return said
    return f"{said} The nearest is {at_text(book.model, stops[abs(stops - time).argmin()])}."


def _asking(name: str, reason: str, meaning: str) -> InputError:
    return InputError(f"{name} (--{name.replace('_', '-')}) is needed: {reason}. Give {meaning}.")


def time_within(model: Model, time: Any) -> float:
    return _within("time", time, model.horizon, "the model's horizon")


def _within(name: str, value: Any, last: float, meaning: str) -> float:
    value = checks.number(name, value)
    if not 0 <= value <= last:
        origin = "the start of service" + " or the last renewal" * (name == "age")
        raise InputError(
            f"{name} must lie between 0 and {meaning}, {last:g}, but is {value:g}. Count it from "
            f"{origin}, in the model's unit of time."
        )
    return value


def device_of(book: Book, inspection: str | None) -> str:
    if inspection is None and book.two_devices:
        raise _asking("inspection", "the schedule uses two devices", "small or large")
    device = "large" if inspection is None else checks.choice("inspection", inspection, DEVICES)
    if getattr(book.model.inspection, device) is None:
        raise InputError("inspection is 'small', but the model has no small device. Leave it out.")
    return device


def _on_the_calendar(
    book: Rulebook, time: float, device: str, calendar_start: float | None, at_shock: bool | None
) -> tuple[float | None, tuple[str, ...]]:
    anchor, remarks, shifts = 0.0, [], can_shift(book.model) and book.listed is None
    if calendar_start is not None:
        anchor = _within("calendar_start", calendar_start, time, "the time of this inspection")
    elif device in (book.regular, "large") and (book.at_shocks is None or at_shock is False):
        # A history's calendar counts from its last regular inspection, and this is that one.
        on_time = math.isclose(
            time, round(time / usual_interval(book.model)) * usual_interval(book.model)
        )
        calendar_start = anchor = 0.0 if on_time else time
    if shifts and "large" in (device, book.model.schedule.after_shock):
        # This inspection either was on the calendar or has just restarted it.
        anchor = time
    elif shifts and calendar_start is None:
        remarks = ["This takes the calendar from 0. If a shock has restarted it, give its start."]
    return next(iter(book.calendar(time, anchor).tolist()), None), tuple(remarks)


def _leaves_the_date(book: Rulebook, device: str, at_shock: bool | None) -> bool:
    """Only a regular inspection plans the next one, or a large one where the schedule shifts."""
    # A large inspection may have been called by a small one.
    callers = {device, "small"}
    if book.regular not in callers:
        return True
    if book.at_shocks not in callers or (book.shifts and device == "large"):
        return False
    if at_shock is None:
        raise _asking(
            "at_shock",
            "an inspection at a shock leaves the next date as it is, and a regular one plans it",
            "true (--at-shock) or false (--regular)",
        )
    return checks.flag("at_shock", at_shock)


def _after_the_wait(
    book: Rulebook, time: float, age: float | None, score: float | None
) -> float | None:
    if age is None and len(wait_ages(book)) > 1:
        meaning = "the time since the last renewal, or since the start if there has been none"
        raise _asking("age", "the policy's waits depend on it", meaning)
    if score is None and len(wait_scores(book)) > 1:
        meaning = "the score of the latest small inspection, or 0 if none since the last renewal"
        raise _asking("small_score", "the wait depends on the small device's score", meaning)
    return book.due(time, age or 0.0, checks.non_negative("small_score", score or 0.0))
