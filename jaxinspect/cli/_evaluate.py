"""`jaxinspect evaluate`: a policy's cost and risk."""

import jaxinspect as ji
from jaxinspect.cli._inputs import given, read_model, read_policy
from jaxinspect.cli._options import Lives, ModelPath, PolicyPath, Seed
from jaxinspect.cli._output import AsJson, emit, progress_bar


def evaluate(
    model: ModelPath,
    policy: PolicyPath,
    lives: Lives = None,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """A policy's cost and risk, with 95% intervals."""
    from jaxinspect.rules import instructions

    component = read_model(model)
    rules = read_policy(policy, component)
    with progress_bar("Simulating") as progress:
        result = ji.evaluate(component, rules, seed=seed, progress=progress, **given(lives=lives))
    emit("\n".join([*instructions(component, rules), "", str(result)]), result.to_dict(), as_json)
