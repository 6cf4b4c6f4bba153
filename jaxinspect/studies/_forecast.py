"""The smoothed cost of a component, new or with a history."""

from jax import Array

from jaxinspect.histories import Assessment, assess, given_model, policy_after, state_to_plan_from
from jaxinspect.model import Model, Policy, Steps, check_model, dotted
from jaxinspect.smoothing import Forecast, smoothed, smoothed_table
from jaxinspect.studies._past import bears_on_findings
from jaxinspect.support import InputError, is_traced
from jaxinspect.tables import TableLike


def forecast(
    model: Model,
    policy: Policy | Steps,
    key: Array,
    paths: int = 4096,
    softness: float | Array = 0.0,
    *,
    history: TableLike | Assessment | None = None,
    period: float | None = None,
    nodes: int | None = None,
) -> Forecast:
    """The smoothed cost: `paths` of growth are sampled, and every reading on them is summed out.

    It carries f̂ of Pulkkinen and Uryas'ev, (7) to (9), over to real components. ``jit``, ``vmap``
    and ``grad`` work on it, by the policy and by the model's numbers. A `System` takes a dictionary
    of its members' policies, and gives a `SystemForecast`.

    Args:
        softness: from 0 to 1. It blurs thresholds and dates, so that counts of finds and dates on
            a step have slopes too. At 0 the figures are those of `evaluate`. A table of steps is
            never blurred, and has slopes by the model's numbers alone, with its horizon held.
        history: a table of findings, or its `Assessment`; under ``jit``, the latter. The figures
            then count from its time, and only the model's costs may differ from those assessed.
        period: the length of the periods of risk. By default a year, or else one unit of time.
        nodes: the number of steps in the grid of dates. Under ``jit`` a traced ``schedule.step``
            or ``.interval`` gets 120, and gives NaN if that is too few.

    >>> import jax, jaxinspect as ji
    >>> policy = ji.Policy([0, 50], repair=[0.5, 0.5])
    >>> curves = ji.forecast(ji.example("fatigue"), policy, jax.random.key(0))
    >>> round(float(curves.inspections.sum())), curves.annual_failure_probability.shape
    (8, (50,))
    """
    check_model(model)
    state = None
    if history is not None:
        if not isinstance(history, Assessment):
            if is_traced((model, policy, key)):
                raise InputError("under jit, grad or vmap, history must be the result of `assess`.")
            history = assess(model, history)
        check_assessed(model, history)
        model = history._history.applied_to(model)
        state = state_to_plan_from(history, getattr(policy, "memory", None) is not None)
        policy = policy_after(history, policy)
    if isinstance(policy, Steps):
        return smoothed_table(model, policy, key, paths, state, period, nodes)
    return smoothed(model, policy, key, paths, softness, state, period, nodes)


def check_assessed(model: Model, assessment: Assessment) -> None:
    """The posterior rests on every key but the prices. The model may have its records applied."""

    def differing(assessed: Model) -> list[str]:
        ours, theirs = dotted(model.to_dict()), dotted(assessed.to_dict())
        keys = filter(bears_on_findings, ours | theirs)
        return [k for k in keys if is_traced(ours.get(k)) or ours.get(k) != theirs.get(k)]

    if (keys := differing(given_model(assessment))) and differing(assessment.model):
        raise InputError(
            f"{keys[0]} differs from that of the history's assessment, or is traced. The posterior "
            "depends on it: assess the table with this model, and close over the key."
        )
