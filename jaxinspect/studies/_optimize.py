"""The cheapest policy, under a cap on risk if one is given."""

import dataclasses
import warnings
from functools import partial
from typing import Any

import optax

from jaxinspect.execution import Progress, Study, complete
from jaxinspect.histories import (
    Assessment,
    assessed,
    beyond_any_plan,
    check_sound,
    inspect_by,
    just_inspected,
    policy_after,
    state_to_plan_from,
)
from jaxinspect.model import (
    Model,
    Policy,
    Steps,
    check_model,
    check_policy,
    entered_on,
    hides_failures,
    lacks_entry,
    remembers,
)
from jaxinspect.scoring import Break, warned
from jaxinspect.search import CapError, Owed, Request, solved
from jaxinspect.simulation import InitialState, warn_of_mixed_units
from jaxinspect.studies._baselines import known_baselines
from jaxinspect.studies._breaks import breaks_of
from jaxinspect.studies._plan import Plan, plan_of
from jaxinspect.support import InputError, checks
from jaxinspect.tables import TableLike


def optimize(
    model: Model,
    *,
    knots: int | None = None,
    samples: int | None = None,
    lives: int | None = None,
    seed: int = 0,
    max_failure_probability: float | None = None,
    method: str = "branch",
    start: Policy | Steps | None = None,
    bounds: Any = None,
    optimizer: optax.GradientTransformation | None = None,
    progress: Progress | None = None,
    adaptive: bool = False,
    history: TableLike | Assessment | None = None,
    max_annual_failure_probability: float | None = None,
    period: float | None = None,
    half_life_binds: bool = True,
) -> Plan:
    """Find the policy with the lowest expected cost.

    The plan's policy is a `Policy` of thresholds or, with `adaptive`, a table of `Steps`. A
    `Policy` gets its own list of dates if the model has ``schedule.dates`` or
    ``schedule.turnarounds``, and under an annual cap. For a `System` it gives a `SystemPlan`, and
    takes no `method`, `start` or `bounds`.

    Args:
        knots: evenly spaced times at which thresholds are free: 2 (lines) by default, or those
            of `start`; 1 gives constants. Each step of a table has its own limits.
        samples: the search's budget. On lives it is the most gradient samples. For a table it
            counts paths swept: a few sweeps are always made, and more than the usual budget widens
            them up to four times. Thresholds that the sweeps find take no account of it.
        lives: how many fresh lives score the result: usually 100,000, four times that under a
            lifetime cap and eight times under an annual one. If they do not confirm a cap, the
            same policy is scored on 4 and then 16 times as many.
        seed: draws those lives. A component's policy does not depend on it; a system's does.
        max_failure_probability: a cap, which the top of the 95% interval must meet. Raises
            `CapError` if no policy meets it.
        max_annual_failure_probability: a cap of the same kind on each period's chance of the first
            failure, given none before.
        period: the length of those periods, from the plan's start: by default a year, or else one
            unit of time. With it, the plan's evaluation has each period's risk even without a cap.
        method: "branch", or "smoothed" or "single_run" for a search on lives by that gradient.
            With the first, a real component is searched by sweeps of policy iteration, and the
            paper's model on a Markov chain, if they can be.
        start: a rival that the plan is never dearer than, unless it breaks a cap or a rule. A
            search on lives also begins there. An adaptive one implies `adaptive`.
        bounds: (lower, upper), each None, a size, or an array of shape (3, knots).
        optimizer: an optax transformation, with whose steps thresholds are searched on lives. It
            sees coordinates in which 0.1 is about a tenth of a threshold, and the gradient of the
            cost over the avoidable cost. It is also given that ratio as `value`.
        adaptive: let the readings set the dates, in place of the model's calendar. That gives
            `Steps`, or a `Policy` with waits for a model that `forecast` does not cover.
        history: a table of findings, as for `assess`, or its `Assessment`. The plan is then for
            the life that remains: its figures count from the last row, and are discounted to it.
        half_life_binds: from thickness records, the next inspection falls no later than at half
            the remaining life.
        progress: called with the fraction done.

    >>> import jaxinspect as ji
    >>> plan = ji.optimize(ji.example(), samples=20_000, lives=5_000)
    >>> plan.policy.times, plan.evaluation.mean.cost < -3400
    ((0.0, 40.0), True)
    """
    if history is not None and method != "branch":
        raise InputError("a plan from a history needs the method 'branch'. Leave the method out.")
    asked = partial(
        Request,
        knots=knots,
        samples=samples,
        lives=lives,
        seed=seed,
        max_failure_probability=max_failure_probability,
        method=method,
        start=start,
        bounds=bounds,
        optimizer=optimizer,
        adaptive=adaptive,
        max_annual_failure_probability=max_annual_failure_probability,
        period=period,
        half_life_binds=checks.flag("half_life_binds", half_life_binds),
    )
    assessment = None
    if history is None:
        request = asked(model)
    else:
        # The options are checked before the findings are assessed, unless dates need those.
        if not lacks_entry(check_model(model)):
            asked(model)
        # The seed only draws the lives that score a plan, so the posterior does not take it.
        assessment = assessed(model, history, 0)
        start = start and policy_after(assessment, check_policy(assessment.model, start))
        state = state_to_plan_from(assessment, start is not None and remembers(start))
        request = from_history(asked(assessment.model, start=start), assessment, state)
        check_sound(assessment.already_failed * hides_failures(model), request.caps.annual)
        if hopeless := beyond_any_plan(assessment, request.cap):
            warnings.warn(hopeless, stacklevel=2)
    request.check_gaps()
    if start is not None and breaks_of(request.model, start, assessment):
        request = dataclasses.replace(request, start_competes=False)
    warn_of_mixed_units(request.model)
    plan = complete(attempt(request, progress))
    if isinstance(plan, CapError):
        clock = assessment and assessment._history.clock
        dated = entered_on(request.model, clock.entered if clock else None)
        raise request.caps.error(dated, plan.policy, plan.evaluation)
    if assessment and half_life_binds and request.setting is None:
        _check_half_life(breaks_of(request.model, plan.policy, assessment))
    known = complete(known_baselines(request, plan._solution))
    policy = assessment._history.stamped(plan.policy) if assessment else plan.policy
    plan = dataclasses.replace(plan, policy=policy, assessment=assessment, _baselines=known)
    warned(plan.evaluation)
    return plan


def _check_half_life(breaks: tuple[Break, ...]) -> None:
    """A search on lives that chooses its own times has no means to hold the first to a date."""
    for each in breaks:
        if each.rule == "half_life":
            raise InputError(
                f"the plan found on simulated lives breaks a rule. {each.text} Shorten "
                "schedule.longest, plan on the calendar, or give --no-half-life-binds."
            )


def from_history(request: Request, past: Assessment, state: InitialState) -> Request:
    """For lives that start from this state, with the work that the records call for."""
    by = inspect_by(past, request.half_life_binds)
    owed = Owed(by, bool(past.below_minimum), just_inspected(past))
    return dataclasses.replace(request, initial_state=state, owed=owed)


def planning(request: Request, progress: Progress | None = None) -> Study[Plan]:
    return plan_of(request, (yield from solved(request, progress)))


def attempt(request: Request, progress: Progress | None = None) -> Study[Plan | CapError]:
    """For searches side by side, where a cap that one cannot meet must not end the others."""
    try:
        return (yield from planning(request, progress))
    except CapError as error:
        return error
