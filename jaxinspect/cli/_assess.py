"""`jaxinspect assess`: what a component's own findings imply."""

from pathlib import Path
from typing import Annotated, Any

import typer

import jaxinspect as ji
from jaxinspect.cli._history import reads_history
from jaxinspect.cli._inputs import given, read_model, read_policy
from jaxinspect.cli._options import Entered, ModelPath, Plot, Seed, option
from jaxinspect.cli._output import AsJson, emit
from jaxinspect.cli._results import check_plot


@reads_history
def assess(
    model: ModelPath,
    history: Annotated[
        Path,
        typer.Argument(metavar="HISTORY", help="A row a finding: time, and found, size or signal."),
    ],
    at: Annotated[
        str | None, option("T", "Now, as a time or a date. Default: the last row.")
    ] = None,
    policy: Annotated[
        Path | None, option("POLICY", "Give its action and due date.", "--policy")
    ] = None,
    target: Annotated[
        float | None, option("P", "Give the last date with the risk under this.")
    ] = None,
    period: Annotated[
        float | None, option("T", "List the risk for periods of this length.")
    ] = None,
    entered: Entered = None,
    plot: Plot = None,
    seed: Seed = 0,
    as_json: AsJson = False,
    annual: Annotated[
        float | None,
        option(
            "P",
            "Give the last date with each year's risk under this.",
            "--max-annual-failure-probability",
        ),
    ] = None,
    *,
    reading: dict[str, Any],
) -> None:
    """From findings to the largest defect, remaining life and risk, of a component or a system."""
    from jaxinspect import report

    check_plot(plot, model, history, policy)
    component = read_model(model, dated_later=True, systems=True)
    options = given(at=at, target=target, period=period, entered=entered)
    options |= given(max_annual_failure_probability=annual)
    rules = None if policy is None else read_policy(policy, component)
    result = ji.assess(component, history, policy=rules, seed=seed, **options, **reading)
    emit(result, result.to_dict(), as_json)
    if plot is not None:
        report.save_picture(plot, lambda ax: report.assessment(result, ax))
