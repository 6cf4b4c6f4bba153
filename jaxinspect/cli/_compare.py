"""`jaxinspect compare`: two policies on the same lives."""

from pathlib import Path
from typing import Annotated, Any

import typer

import jaxinspect as ji
from jaxinspect.cli._history import At, History, model_and_past, reads_history
from jaxinspect.cli._inputs import given, policy_or_best, read_policy
from jaxinspect.cli._options import Entered, Lives, ModelPath, Seed, option
from jaxinspect.cli._output import AsJson, emit, progress_bar


@reads_history
def compare(
    model: ModelPath,
    first: Annotated[Path, typer.Argument(metavar="FIRST", help="A policy file.")],
    second: Annotated[
        Path | None, typer.Argument(metavar="[SECOND]", help="Default: the cheapest policy.")
    ] = None,
    lives: Lives = None,
    seed: Seed = 0,
    as_json: AsJson = False,
    interval: Annotated[
        float | None, option("T", "FIRST's inspection interval, if it has its own.", "--interval")
    ] = None,
    entered: Entered = None,
    history: History = None,
    at: At = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Your policy against the optimum, or another, on the same lives."""
    from jaxinspect.studies import at_interval

    component, past = model_and_past(locals())
    yours = read_policy(first, component)
    at_interval(component, yours, interval)
    other, options = (
        policy_or_best(second, component, seed, past),
        given(lives=lives, first_interval=interval, history=past),
    )
    with progress_bar("Simulating") as progress:
        result = ji.compare(component, yours, other, seed=seed, progress=progress, **options)
    emit(result, result.to_dict(), as_json, past)
