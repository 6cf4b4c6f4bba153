"""`jaxinspect optimize`: the cheapest policy."""

import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

import jaxinspect as ji
from jaxinspect.cli._history import At, History, model_and_past, reads_history
from jaxinspect.cli._inputs import read_policy, read_ranges
from jaxinspect.cli._options import (
    Adaptive,
    AnnualCap,
    Campaigns,
    Cap,
    Entered,
    HalfLifeBinds,
    Knots,
    Lives,
    Samples,
    Seed,
    option,
)
from jaxinspect.cli._output import AsJson, emit, note, progress_bar
from jaxinspect.cli._plan_extras import Extras, SystemExtras, refuse_for_systems
from jaxinspect.cli._results import check_campaigns, reporting_cap
from jaxinspect.cli._runtime import check_outputs


@reads_history
def optimize(
    model: Annotated[
        Path | None, typer.Argument(metavar="[MODEL]", help="A model file. Default: the example.")
    ] = None,
    out: Annotated[Path | None, option("POLICY", "Save the policy.")] = None,
    report: Annotated[Path | None, option("HTML", "Write the plan as a page.")] = None,
    compare: Annotated[Path | None, option("POLICY", "Current practice, to compare with.")] = None,
    cap: Cap = None,
    knots: Knots = None,
    seed: Seed = 0,
    samples: Samples = None,
    lives: Lives = None,
    method: Annotated[
        str, option("NAME", "The gradient: branch, smoothed or single_run.")
    ] = "branch",
    start: Annotated[Path | None, option("POLICY", "A plan to match or beat.")] = None,
    adaptive: Adaptive = False,
    compare_interval: Annotated[
        float | None, option("T", "Current practice's inspection interval, if it has its own.")
    ] = None,
    intervals: Annotated[
        bool, typer.Option("--intervals", help="Add the study of inspection intervals.")
    ] = False,
    sensitivity: Annotated[
        bool, typer.Option("--sensitivity", help="Add how cost and risk respond to each input.")
    ] = False,
    ranges: Annotated[
        list[str] | None,
        option("KEY=LOW:HIGH", "Add what an input's error does. Repeatable.", "--range"),
    ] = None,
    period: Annotated[
        float | None, option("T", "Give risk for periods this long, in place of a year.")
    ] = None,
    history: History = None,
    as_json: AsJson = False,
    at: At = None,
    entered: Entered = None,
    baselines: Annotated[
        bool, typer.Option(help="Search for simpler plans too, and give the savings over them.")
    ] = True,
    annual_cap: AnnualCap = None,
    campaigns: Campaigns = None,
    half_life_binds: HalfLifeBinds = True,
    *,
    reading: dict[str, Any],
) -> None:
    """Find the policy with the lowest expected cost, for a component or a system."""
    check_outputs([out, report, campaigns], [model, compare, history, *map(Path, ranges or ())])
    check_outputs([report], [start])
    # The seed only draws the lives that score a plan, so the posterior does not take it.
    component, assessment = model_and_past(locals() | {"seed": 0}, systems=True)
    whole = check_campaigns(campaigns, component, out, report)
    if whole:
        refuse_for_systems(locals() | {"range": ranges})
    current, first = (read_policy(path, component) if path else None for path in (compare, start))
    doubts = read_ranges(ranges or [])
    extras = (SystemExtras if whole else Extras)(
        report, period, current, compare_interval, intervals, sensitivity, doubts, baselines
    )
    extras.check(component, annual_cap is not None)
    with reporting_cap(as_json), progress_bar("Searching") as progress:
        plan: Any = ji.optimize(
            component,
            knots=knots,
            samples=samples,
            lives=lives,
            seed=seed,
            max_failure_probability=cap,
            max_annual_failure_probability=annual_cap,
            period=period if annual_cap or whole or not report else None,
            method=method,
            start=first,
            adaptive=adaptive,
            history=assessment,
            half_life_binds=half_life_binds,
            progress=lambda fraction: progress(0.7 * fraction),
        )
        if out:
            ji.save_policy(plan.policy, out)
        if campaigns:
            plan.campaigns.save(campaigns)
        text, document = extras.results(plan, lambda fraction: progress(0.7 + 0.3 * fraction))
    for path in filter(None, (out, campaigns, report)):
        note(f"Wrote {path}.")
    if not plan.converged:
        warnings.warn("the search did not converge. Give it more --samples.", stacklevel=1)
    emit(text, document, as_json, assessment)
