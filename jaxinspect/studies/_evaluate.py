"""What a policy costs and risks, and how two policies differ."""

from dataclasses import replace

import numpy as np

from jaxinspect.execution import Progress, Study, complete
from jaxinspect.histories import Assessment, assessed, policy_after, state_to_plan_from
from jaxinspect.model import Model, Policy, check_gaps, check_model, check_policy, dates_of, year_of
from jaxinspect.scoring import (
    LIVES,
    MAX_PERIODS,
    Comparison,
    Evaluation,
    annual_edges,
    comparison_of,
    evaluation_of,
    score,
    warned,
)
from jaxinspect.simulation import InitialState, warn_of_mixed_units
from jaxinspect.support import InputError, prefixed
from jaxinspect.tables import TableLike


def evaluate(
    model: Model,
    policy: Policy,
    *,
    lives: int = LIVES,
    seed: int = 0,
    progress: Progress | None = None,
    period: float | None = None,
    history: TableLike | Assessment | None = None,
) -> Evaluation:
    """Simulate lives under a policy. `progress` is called with the fraction done.

    Where failures are rare they are sampled on purpose, and weighted so that the means hold. The
    annual failure probability is for each `period`: by default a year, or else one unit of time,
    if that makes no more than 500 periods. With a `history`, the figures count from its time.
    A `System` takes a dictionary of its members' policies.

    >>> import jaxinspect as ji
    >>> result = ji.evaluate(ji.example(), ji.Policy([0, 40], repair=[2, 4]), lives=1000)
    >>> result.mean.life, result.stderr.cost > 0
    (40.0, True)
    """
    warn_of_mixed_units(check_model(model))
    model, now, state, (policy,) = _start(model, history, seed, policy)
    check_gaps(model, check_policy(model, policy), now)
    counted = period is not None or model.horizon - now <= MAX_PERIODS * year_of(model)
    edges = annual_edges(model, period, now) if counted else None
    (tally,) = complete(
        score([(model, policy)], lives, seed, progress, initial_state=state, edges=edges)
    )
    return warned(evaluation_of(model, tally, edges))


def compare(
    model: Model,
    first: Policy,
    second: Policy,
    *,
    lives: int = LIVES,
    seed: int = 0,
    progress: Progress | None = None,
    first_interval: float | None = None,
    history: TableLike | Assessment | None = None,
) -> Comparison:
    """Run two policies on the same lives, which measures their difference far more closely.

    With `first_interval`, the first inspects at that interval in place of the model's. With a
    `history`, the figures count from its time.
    """
    warn_of_mixed_units(check_model(model))
    model, _, state, (first, second) = _start(model, history, seed, first, second)
    study = comparing(model, first, second, lives, seed, first_interval, progress, state)
    result = complete(study)
    warned(result.first)
    warned(result.second)
    return result


def _start(
    model: Model, history: TableLike | Assessment | None, seed: int, *policies: Policy
) -> tuple[Model, float, InitialState | None, list[Policy]]:
    """The model, the time and the state from which lives start, and the policies from then on."""
    if history is None:
        return model, 0.0, None, list(policies)
    past = assessed(model, history, seed)
    remembers = any(getattr(check_policy(past.model, each), "memory", None) for each in policies)
    state = state_to_plan_from(past, remembers)
    return past.model, past.time, state, [policy_after(past, each) for each in policies]


def comparing(
    model: Model,
    first: Policy,
    second: Policy,
    lives: int,
    seed: int,
    first_interval: float | None,
    progress: Progress | None = None,
    initial_state: InitialState | None = None,
    edges: np.ndarray | None = None,
) -> Study[Comparison]:
    other = at_interval(model, first, first_interval)
    cases = [(other, first), (model, second)]
    for policy in (first, second):
        now = float(initial_state.time) * model.horizon if initial_state else 0.0
        check_gaps(model, check_policy(model, policy), now)
    tallies = yield from score(
        cases, lives, seed, progress, initial_state=initial_state, edges=edges
    )
    own = None if other is model else other.schedule.interval
    return replace(comparison_of(model, tallies[0], tallies[1], edges), first_interval=own)


def at_interval(model: Model, policy: Policy, every: float | None) -> Model:
    """The model in which a policy runs that may have an inspection interval of its own."""
    if every is None:
        return model
    if check_policy(model, policy).wait is not None:
        raise InputError(
            "the policy to compare has a table of waits, which sets its dates, so an interval "
            "would do nothing. Leave the interval out."
        )
    if dates_of(model, policy) is not None:
        raise InputError(
            "the policy to compare keeps to a list of dates, so an interval would do nothing. "
            "Leave the interval out, and give that policy its own dates."
        )
    with prefixed("the interval to compare with: "):
        return model.replace({"schedule.interval": every})
