"""What a component's own findings imply: its defects now, its risk ahead, and what is due."""

import dataclasses
import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np

from jaxinspect.execution import Study, complete
from jaxinspect.histories._assessment import Assessment, assessment_of, within_the_walls
from jaxinspect.histories._component import Component, component_of
from jaxinspect.histories._curve import Curve
from jaxinspect.histories._draws import draw_components
from jaxinspect.histories._following import followed
from jaxinspect.histories._history import History
from jaxinspect.histories._initial_state import initial_state_of, slot_names, with_thin_walls_down
from jaxinspect.histories._judged import check_sized
from jaxinspect.histories._layout import Naming
from jaxinspect.histories._locations import thicknesses_of
from jaxinspect.histories._notes import cautions_of, remarks_of
from jaxinspect.histories._posterior import Posterior, posterior_of
from jaxinspect.histories._prognosis import (
    QUANTILES,
    band_of,
    largest_of,
    quantiles_of,
    risk_without_shocks,
)
from jaxinspect.histories._reader import HistoryTable
from jaxinspect.histories._verdict import verdict_of
from jaxinspect.model import (
    TIME_TOLERANCE,
    AnyPolicy,
    Model,
    check_gaps,
    check_model,
    check_policy,
    is_steady,
    year_of,
)
from jaxinspect.scoring import period_edges, risk_curve
from jaxinspect.simulation import REPLICATES, InitialState, scales_of
from jaxinspect.support import LEAST_RISK, InputError, checks, figure
from jaxinspect.tables import TableLike

# Components times defects behind the largest size, and components behind its band.
_DEFECTS_DRAWN, _BAND_MEMBERS = 2**19, 2048
_LIVES_A_REPLICATE = 8192
# The risk's curve has evenly spaced times, and others that crowd towards now.
_EVEN_TIMES, _NEAR_TIMES, _NEAREST = 32, 24, 1e-3
# A remaining life is followed this many horizons ahead, where that takes no simulation.
_FARTHEST = 10
# Beyond this chance of a hidden failure, the risk of the sound ones is beside the point.
_SURELY_FAILED = 0.99


def assess(
    model: Model,
    history: TableLike,
    *,
    at: Any = None,
    policy: AnyPolicy | None = None,
    target: float | None = None,
    period: float | None = None,
    entered: Any = None,
    seed: int = 0,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    dates: str | None = None,
    where: Mapping[str, object] | None = None,
    ignore: str | Sequence[str] | None = None,
    max_annual_failure_probability: float | None = None,
    **columns: Unpack[Naming],
) -> Assessment:
    """The largest defect, the remaining life and the risk, given what inspections have found.

    For a `System` the history has a column ``component``, and the result is a `SystemAssessment`.

    Args:
        history: a file or a dictionary of columns, with a row for each finding: ``time``, and
            ``found``, ``size`` or ``signal``; optionally ``inspection``, ``defect`` and ``action``.
        at: now, as a time or a date; by default the last row's. Later rows are left out.
        policy: also give the action and the due date that it sets for this history.
        target: also give the last date by which the failure probability stays under this.
        max_annual_failure_probability: also give the last date up to which no year's chance of
            the first failure, given none before, passes this.
        period: the length of the periods for which the risk is listed, and of that "year".
        entered: the date of entry into service, which a history with dates needs.
        columns: where the headers leave doubt, the one for ``time``, ``size``, ``thickness``,
            ``nominal`` (or a number), ``t_min``, ``found``, ``signal``, ``defect``, ``component``,
            ``action``, ``inspection`` or ``shock``; and a ``size_unit`` or ``time_unit``.

    >>> import jaxinspect as ji
    >>> found = {"time": [6, 9, 12, 13], "found": ["no", "no", "yes", "no"]}
    >>> result = ji.assess(ji.example("fatigue"), found)
    >>> result.time, result.largest_size_interval[0] < result.largest_size
    (13.0, True)
    """
    check_model(model)
    table = HistoryTable(
        history,
        sheet=sheet,
        decimal=decimal,
        encoding=encoding,
        dates=dates,
        where=where,
        ignore=ignore,
        **columns,
    )
    record = table.history(model, entered=None if entered is None else ("--entered", entered))
    now = None if at is None else table.moment(model, record, at)
    annual = max_annual_failure_probability
    result = complete(assessing(model, record, seed, now, policy, target, period, annual=annual))
    for caution in result.cautions:
        warnings.warn(caution, stacklevel=2)
    return result


def assessing(
    model: Model,
    history: History,
    seed: int,
    now: float | None = None,
    policy: AnyPolicy | None = None,
    target: float | None = None,
    period: float | None = None,
    effort: float = 1.0,
    annual: float | None = None,
    posterior: Posterior | None = None,
) -> Study[Assessment]:
    """A `posterior` is given where more than this history bears on it."""
    given, whole = model, history
    model, history = component_of(model, history, now)
    now = max(now or 0, history.last)
    target, annual = (
        checked_target("target", target),
        checked_target("max_annual_failure_probability", annual),
    )
    if policy is not None:
        check_gaps(model, policy := check_policy(model, policy), now)
    edges = period_edges(model, period, now)[: 1 if now == model.horizon else None]
    random = np.random.default_rng(checks.seed_number(seed))
    posterior = posterior or posterior_of(model, history, now, random, effort)
    under_review = bool(posterior.doubts)
    verdict = None if policy is None else verdict_of(model, policy, history, under_review)
    initial_state = initial_state_of(model, history, posterior, random)
    times = _times(model, edges)
    if model.shocks is None:
        risks = risk_without_shocks(posterior, times / model.horizon, random)
    else:
        lives = REPLICATES * int(effort * _LIVES_A_REPLICATE)
        state = with_thin_walls_down(model, history, initial_state)
        risks = yield from risk_curve(model, state, times, lives, seed)
    unit, slots = float(scales_of(model).size), slot_names(history, posterior)
    places = thicknesses_of(model, history).locations
    excess: dict[Any, float] = {name: each.initial - each.nominal for name, each in places.items()}
    starts = np.array([[excess.get(name, 0.0) / unit] for name in slots])
    sizes, interval = _largest(posterior, starts, random, effort)
    curve = Curve(times, np.maximum.accumulate(np.clip(risks, 0, 1), axis=1))
    # Nothing is left to draw long after failure has become all but sure.
    sure = curve.passes(QUANTILES[-1]) if model.failure else None
    last = 1.0 if sure is None else min(max(now + 1.5 * (sure - now), 1.2 * now) / model.horizon, 1)
    components = draw_components(posterior, _BAND_MEMBERS, random, tail=False)
    band = band_of(posterior, components, starts, last, random)
    found = assessment_of(
        model,
        history,
        sizes=sizes * unit,
        quantiles=interval * unit,
        curve=curve,
        edges=edges,
        target=target,
        annual=annual and (annual, period or year_of(model)),
        verdict=verdict,
        cautions=cautions_of(model, history, posterior),
        under_review=under_review,
        _given=given,
        remarks=remarks_of(model, history, whole, now, verdict),
        size_band=band * np.array([[model.horizon], [unit], [unit], [unit]]),
        _initial_state=initial_state,
        _slots=slots,
    )
    return dataclasses.replace(
        found,
        target_date=within_the_walls(found, found.target_date),
        annual_target_date=within_the_walls(found, found.annual_target_date),
    )


def checked_target(name: str, value: Any) -> float | None:
    if value is not None and not LEAST_RISK <= (value := checks.number(name, value)) < 1:
        raise InputError(
            f"{name} must be a probability under 1, and at least {LEAST_RISK:g}, which is the "
            f"lowest risk that is resolved; but it is {figure(value)}. Write 0.1% as 0.001."
        )
    return value


def assessed(model: Model, history: TableLike | Assessment, seed: int) -> Assessment:
    """For a plan. Whoever needs options for reading the table assesses it first."""
    if not isinstance(history, Assessment):
        return assess(model, history, seed=seed)
    own = component_of(model, history._history)
    if (own.model, own.history.limits) == (history.model, history._history.limits):
        return history
    raise InputError(
        "history is an assessment under another model. Assess the table with this one, or give "
        "the table itself."
    )


def state_to_plan_from(assessment: Assessment, remembers: bool) -> InitialState:
    model, history = assessment.model, assessment._history
    if assessment.time >= model.horizon * (1 - TIME_TOLERANCE):
        raise InputError(
            f"{history.source}: reaches the horizon, so no life is left to plan. Lengthen the "
            "model's horizon."
        )
    check_sized(model, history, remembers)
    return assessment._initial_state


def policy_after(assessment: Assessment | None, policy: Any) -> Any:
    """The policy for lives that start from an assessment: a table is `followed` up to then."""
    if assessment is None:
        return policy
    return followed(assessment.model, policy, assessment._history, assessment.time)


def component_under(assessment: Assessment, model: Model) -> Component:
    """The same records beside another model, to which they have not been applied."""
    return component_of(model, dataclasses.replace(assessment._history, limits=None))


def check_sound(hidden_failure: float, annual: float | None) -> None:
    """An annual cap is on components that have not failed, so some must be left."""
    if annual is not None and hidden_failure > _SURELY_FAILED:
        raise InputError(
            "the findings show a hidden failure, and the annual failure probability is that of a "
            "first one, so an annual cap would hold whatever was done. Record the repair in the "
            "history, and plan from there."
        )


def state_under(assessment: Assessment, model: Model, seed: int, effort: float) -> InitialState:
    """The state that the same findings imply if another model is true."""
    (model, history), random = component_under(assessment, model), np.random.default_rng(seed)
    if assessment.time >= model.horizon * (1 - TIME_TOLERANCE):
        raise InputError(
            f"{history.source}: reaches a horizon of {figure(model.horizon)}, so no life is left. "
            "Give a longer one."
        )
    posterior = posterior_of(model, history, assessment.time, random, effort)
    return initial_state_of(model, history, posterior, random)


def beyond_any_plan(assessment: Assessment, cap: float | None) -> str:
    """Why no policy can meet the cap, where the past is the reason."""
    # A wall under its minimum has not failed if it is repaired at once.
    if cap is None or assessment.already_failed <= cap or not assessment._initial_state.down.any():
        return ""
    return (
        f"The chance that the component has already failed unseen, "
        f"{figure(assessment.already_failed)}, is itself above the cap, and no plan can undo it. "
        "Inspect it again, or repair it, and add that to its history."
    )


def _times(model: Model, edges: np.ndarray) -> np.ndarray:
    now, span = edges[0], edges[-1] - edges[0]
    fine = 8 if is_steady(model) and model.failure is not None else 1
    shares = np.r_[
        np.linspace(0, 1, fine * _EVEN_TIMES + 1)[1:-1],
        np.geomspace(_NEAREST, 1, fine * _NEAR_TIMES, endpoint=False),
    ]
    beyond = np.geomspace(1, _FARTHEST, fine * _NEAR_TIMES if model.shocks is None else 1)[1:]
    return np.unique(np.r_[edges, now + span * shares, model.horizon * beyond])


def _largest(
    posterior: Posterior, starts: np.ndarray, random: np.random.Generator, effort: float
) -> tuple[Any, Any]:
    """Each replicate's mean of the largest size, and its quantiles over them all."""
    stages = 1 + (len(posterior.samples[0].past) if posterior.samples else 0)
    members = effort * _DEFECTS_DRAWN / posterior.dynamics.slots / math.sqrt(stages)
    components = draw_components(posterior, max(int(members), _BAND_MEMBERS), random, tail=False)
    largest = largest_of(components.flaws.sizes, components.flaws, starts)
    means = (largest * components.weight).reshape(-1, REPLICATES).mean(axis=0)
    return means, quantiles_of(largest, components.weight)
