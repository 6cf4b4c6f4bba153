"""`jaxinspect ranges`: what the errors of the inputs do."""

from typing import Annotated, Any

import typer

import jaxinspect as ji
from jaxinspect.cli._history import At, History, model_and_past, reads_history
from jaxinspect.cli._inputs import read_policy, read_ranges
from jaxinspect.cli._options import (
    Cap,
    Entered,
    HalfLifeBinds,
    Lives,
    ModelPath,
    PolicyPath,
    Samples,
    Seed,
)
from jaxinspect.cli._output import AsJson, emit, progress_bar


@reads_history
def ranges(
    model: ModelPath,
    policy: PolicyPath,
    inputs: Annotated[
        list[str],
        typer.Argument(
            metavar="KEY=LOW:HIGH...", help="Or files with what `fit --into MODEL --json` printed."
        ),
    ],
    cap: Cap = None,
    replan: Annotated[bool, typer.Option(help="Search for a new plan at the extremes.")] = True,
    seed: Seed = 0,
    samples: Samples = None,
    lives: Lives = None,
    as_json: AsJson = False,
    history: History = None,
    at: At = None,
    entered: Entered = None,
    half_life_binds: HalfLifeBinds = True,
    *,
    reading: dict[str, Any],
) -> None:
    """The range of a plan's cost and risk, given ranges for some inputs."""
    component, past = model_and_past(locals())
    rules, doubts = read_policy(policy, component), read_ranges(inputs)
    with progress_bar("Simulating") as progress:
        study = ji.ranges(
            component,
            rules,
            doubts,
            max_failure_probability=cap,
            replan=replan,
            samples=samples,
            lives=lives,
            seed=seed,
            progress=progress,
            history=past,
            half_life_binds=half_life_binds,
        )
    emit(study, study.to_dict(), as_json, past)
