"""What a page opens with: the figures that a decision rests on, and what casts doubt on them."""

import math
import warnings

from jaxinspect.report._period_table import period_name, period_risk
from jaxinspect.rules import Book, Rulebook, date_text, span_text
from jaxinspect.scoring import Comparison, Periods, period_noun, shown_figure
from jaxinspect.simulation import warn_of_mixed_units
from jaxinspect.studies import SAVINGS, Plan, day_in, first_cautions, rivals, saving_text
from jaxinspect.support import Z_95, figure, with_unit

Tile = tuple[str, str, str]
_ORDERS = {"repair": "Repair", "stop": "Retire", "escalate": "Large inspection"}


def tiles(plan: Plan, book: Book, found: Periods, current: Comparison | None) -> list[Tile]:
    """Each is a label, a value and a remark."""
    model, figures = plan.model, plan.evaluation
    parts = "inspections, repairs and failures"
    if model.costs.profit:
        parts = "inspections, repairs, failures and profit forgone"
    cost = with_unit(shown_figure(figures, "avoidable_cost"), model.units.money)
    discounted = ", discounted" * bool(model.costs.discount_rate)
    spent = "To be spent and lost", cost, f"expected: {parts}{discounted}"
    return [_next(plan, book), _risk(plan, book, found), spent, *_saving(plan, current)]


def cautions(plan: Plan, current: Comparison | None) -> list[str]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warn_of_mixed_units(plan.model)
    said = first_cautions(plan)
    said += [f"Check the model: {each.message}" for each in caught if each.category is UserWarning]
    if plan.assessment is not None:
        said += [f"In the history: {caution}" for caution in plan.assessment.cautions]
    said.append(plan.evaluation.caveat)
    if current is not None and current.first.caveat:
        said.append(f"For current practice: {current.first.caveat}")
    if not plan.converged:
        said.append("The search did not converge. The figures hold, but a cheaper plan may exist.")
    return list(filter(None, said))


def _next(plan: Plan, book: Book) -> Tile:
    model, due = book.model, book.first_due

    def moment(time: float) -> str:
        date = day_in(plan, time)
        return f"on {date}" if date else f"at {date_text(model, time)}"

    when = "none due" if due is None else moment(due)
    if plan.assessment and plan.assessment.below_minimum and book.pending != "stop":
        return "Now", _ORDERS["repair"], "a wall is under its minimum"
    if book.pending in _ORDERS and not plan.converged:
        return "Now", "Review", "the search has not converged"
    if book.pending == "stop":
        return "Now", _ORDERS["stop"], moment(book.now)
    if book.pending in _ORDERS:
        return "Now", _ORDERS[book.pending], f"next regular inspection: {when}"
    remarks = [f"as planned {moment(book.now)}"] * bool(book.now)
    remarks += ["and after each shock"] * bool(book.at_shocks)
    if book.first_step is not None:
        remarks.append(f"step {book.first_step} of the table")
    if due is not None and not remarks and isinstance(book, Rulebook):
        more = book.policy.wait is not None or len(book.calendar_ahead) > 1
        remarks = ["then as set out below" * more]
        if book.policy.wait is None and book.listed is None:
            remarks = [f"then every {span_text(model, model.schedule.interval)}" * more]
    return f"{'Next' if book.now else 'First'} inspection", when, "; ".join(remarks[::-1])


def _risk(plan: Plan, book: Book, found: Periods) -> Tile:
    cap, model, figures = plan.options.max_failure_probability, book.model, plan.evaluation
    remarks = [] if cap is None else [f"meets the cap of {figure(cap, 6)}"]
    if (annual := plan.options.max_annual_failure_probability) is not None:
        noun = period_noun(model, tuple(found.edges))
        remarks.append(f"meets the cap of {figure(annual, 6)} a {noun}")
    remarks = remarks or ["no cap was set"]
    if (worst := found.worst) is not None:
        remarks.append(
            f"worst period {period_name(model, found, worst)}: {period_risk(found.annual, worst)}"
        )
    risk = shown_figure(figures, "failure_probability")
    end = day_in(plan, model.horizon) or date_text(model, model.horizon)
    return f"Risk of failure by {end}", risk, "; ".join(remarks)


def _saving(plan: Plan, current: Comparison | None) -> list[Tile]:
    """Over the likeliest alternative. Nobody would never act, so that saving is no headline."""
    name, rival = next(iter(rivals(plan, current).items()))
    saving, stderr = rival.difference.mean.cost, rival.difference.stderr.cost
    if name == SAVINGS["never"] or (current is None and abs(saving) <= Z_95 * stderr):
        return []
    amount = with_unit(saving_text(plan, rival, math.copysign(1, saving)), plan.model.units.money)
    remark, cap = f"over {name}", plan.options.max_failure_probability
    worst = max(rival.first.annual_failure_probability or [0])
    annual = plan.options.max_annual_failure_probability
    if rival.first.mean.failure_probability > (cap or 1) or worst > (annual or 1):
        remark += ", which breaks the cap"
    elif (
        -rival.difference.mean.failure_probability
        > Z_95 * rival.difference.stderr.failure_probability
    ):
        remark += f", whose risk is lower: {shown_figure(rival.first, 'failure_probability')}"
    return [("Saving" if saving >= 0 else "Extra cost", amount, remark)]
