"""`jaxinspect evaluate`: a policy's cost and risk."""

from typing import Annotated

import jaxinspect as ji
from jaxinspect.cli._inputs import given, read_model, read_policy
from jaxinspect.cli._options import Entered, Lives, ModelPath, PolicyPath, Seed, option
from jaxinspect.cli._output import AsJson, emit, progress_bar
from jaxinspect.support import prefixed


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
) -> None:
    """A policy's cost and risk, with 95% intervals."""
    from jaxinspect.model import check_gaps
    from jaxinspect.rules import instructions

    component = read_model(model, entered)
    rules = read_policy(policy, component)
    with prefixed(f"{model if rules.dates is None else policy}: "):
        check_gaps(component, rules)
    options = given(lives=lives, period=period)
    with progress_bar("Simulating") as progress:
        result = ji.evaluate(component, rules, seed=seed, progress=progress, **options)
    emit("\n".join([*instructions(component, rules), "", str(result)]), result.to_dict(), as_json)
