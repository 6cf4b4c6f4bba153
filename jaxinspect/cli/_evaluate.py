"""`jaxinspect evaluate`: a policy's cost and risk."""

from typing import Annotated, Any

import jaxinspect as ji
from jaxinspect.cli._history import At, History, model_and_past, reads_history
from jaxinspect.cli._inputs import given, read_policy
from jaxinspect.cli._options import Campaigns, Entered, Lives, ModelPath, PolicyPath, Seed, option
from jaxinspect.cli._output import AsJson, emit, note, progress_bar
from jaxinspect.cli._results import check_campaigns
from jaxinspect.cli._runtime import check_outputs


@reads_history
def evaluate(
    model: ModelPath,
    policy: PolicyPath,
    lives: Lives = None,
    seed: Seed = 0,
    as_json: AsJson = False,
    period: Annotated[
        float | None, option("T", "Give risk for periods this long, in place of a year.")
    ] = None,
    entered: Entered = None,
    history: History = None,
    at: At = None,
    campaigns: Campaigns = None,
    *,
    reading: dict[str, Any],
) -> None:
    """The cost and risk of a policy, or of a system's plan, with 95% intervals."""
    from jaxinspect.histories import state_to_plan_from
    from jaxinspect.rules import instructions
    from jaxinspect.studies import book_after
    from jaxinspect.systems import member_table

    check_outputs([campaigns], [model, policy, history])
    component, past = model_and_past(locals(), systems=True)
    whole, rules = check_campaigns(campaigns, component), read_policy(policy, component)
    options = given(lives=lives, period=period, history=past)
    with progress_bar("Simulating") as progress:
        result: Any = ji.evaluate(component, rules, seed=seed, progress=progress, **options)
    if whole:
        lines = [str(result.campaigns), "", member_table(result).text()]
    else:
        book = book_after(component, rules, past, past and state_to_plan_from(past, False))
        lines = instructions(book.model, book.policy, book.initial_state)
    if campaigns:
        result.campaigns.save(campaigns)
        note(f"Wrote {campaigns}.")
    emit("\n".join([*lines, "", str(result)]), result.to_dict(), as_json, past)
