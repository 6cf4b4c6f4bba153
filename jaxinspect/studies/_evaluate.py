"""What a policy costs and risks, and how two policies differ."""

from dataclasses import replace

import numpy as np

from jaxinspect.execution import Progress, Study, complete
from jaxinspect.histories import Assessment, assessed, policy_after, state_to_plan_from
from jaxinspect.model import (
    AnyPolicy,
    Model,
    Steps,
    check_model,
    check_policy,
    dates_of,
    remembers,
    year_of,
)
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
from jaxinspect.studies._breaks import breaks_of
from jaxinspect.support import InputError, prefixed
from jaxinspect.tables import TableLike


def evaluate(
    model: Model,
    policy: AnyPolicy,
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
    Any policy is scored, and the result's `breaks` are the rules that it does not keep.
    A `System` takes a dictionary of its members' policies.

    >>> import jaxinspect as ji
    >>> result = ji.evaluate(ji.example(), ji.Policy([0, 40], repair=[2, 4]), lives=1000)
    >>> result.mean.life, result.stderr.cost > 0
    (40.0, True)
    """
    model, past, state = _start(model, history, seed, policy)
    policy, now = policy_after(past, check_policy(model, policy)), past.time if past else 0.0
    counted = period is not None or model.horizon - now <= MAX_PERIODS * year_of(model)
    edges = annual_edges(model, period, now) if counted else None
    (tally,) = complete(
        score([(model, policy)], lives, seed, progress, initial_state=state, edges=edges)
    )
    found = evaluation_of(model, tally, edges)
    return warned(replace(found, breaks=breaks_of(model, policy, past)))


def compare(
    model: Model,
    first: AnyPolicy,
    second: AnyPolicy,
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
    model, past, state = _start(model, history, seed, first, second)
    first, second = policy_after(past, first), policy_after(past, second)
    study = comparing(model, first, second, lives, seed, first_interval, progress, state)
    result = complete(study)
    own = at_interval(model, first, first_interval)
    return replace(
        result,
        first=warned(replace(result.first, breaks=breaks_of(own, first, past))),
        second=warned(replace(result.second, breaks=breaks_of(model, second, past))),
    )


def _start(
    model: Model, history: TableLike | Assessment | None, seed: int, *policies: AnyPolicy
) -> tuple[Model, Assessment | None, InitialState | None]:
    past = None if history is None else assessed(check_model(model), history, seed)
    # A schedule of calendar dates may need the history's date of entry.
    warn_of_mixed_units(past.model if past else check_model(model))
    if past is None:
        return model, None, None
    memory = any(remembers(check_policy(past.model, each)) for each in policies)
    return past.model, past, state_to_plan_from(past, memory)


def comparing(
    model: Model,
    first: AnyPolicy,
    second: AnyPolicy,
    lives: int,
    seed: int,
    first_interval: float | None,
    progress: Progress | None = None,
    initial_state: InitialState | None = None,
    edges: np.ndarray | None = None,
) -> Study[Comparison]:
    other = at_interval(model, first, first_interval)
    cases = [(other, first), (model, second)]
    tallies = yield from score(
        cases, lives, seed, progress, initial_state=initial_state, edges=edges
    )
    own = None if other is model else other.schedule.interval
    return replace(comparison_of(model, tallies[0], tallies[1], edges), first_interval=own)


def at_interval(model: Model, policy: AnyPolicy, every: float | None) -> Model:
    """The model in which a policy runs that may have an inspection interval of its own."""
    if every is None:
        return model
    if isinstance(policy, Steps) or check_policy(model, policy).wait is not None:
        raise InputError(
            "the policy to compare has a table of waits or of steps, which sets its dates, so an "
            "interval would do nothing. Leave the interval out."
        )
    if dates_of(model, policy) is not None:
        raise InputError(
            "the policy to compare keeps to a list of dates, so an interval would do nothing. "
            "Leave the interval out, and give that policy its own dates."
        )
    with prefixed("the interval to compare with: "):
        return model.replace({"schedule.interval": every})
