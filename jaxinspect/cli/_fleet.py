"""`jaxinspect fleet`: a policy for each row of a table."""

from pathlib import Path
from typing import Annotated, Any

import typer

import jaxinspect as ji
from jaxinspect.cli._history import reads_history
from jaxinspect.cli._inputs import given, read_model
from jaxinspect.cli._options import (
    Adaptive,
    AnnualCap,
    Cap,
    HalfLifeBinds,
    Knots,
    Lives,
    ModelPath,
    Samples,
    Seed,
    option,
)
from jaxinspect.cli._output import AsJson, emit, note, progress_bar
from jaxinspect.cli._runtime import check_outputs
from jaxinspect.support import checks


@reads_history
def fleet(
    model: ModelPath,
    table: Annotated[
        Path, typer.Argument(metavar="TABLE", help="A name column, and keys such as shocks.rate.")
    ],
    out: Annotated[Path, option("FOLDER", "For the policies and the summary.")],
    cap: Cap = None,
    knots: Knots = None,
    seed: Seed = 0,
    samples: Samples = None,
    lives: Lives = None,
    as_json: AsJson = False,
    adaptive: Adaptive = False,
    history: Annotated[
        Path | None, option("TABLE", "Findings, by component. Makes a work list.")
    ] = None,
    report: Annotated[Path | None, option("FILE", "Write one HTML page for the fleet.")] = None,
    period: Annotated[
        float | None, option("T", "The length of the page's periods, and an annual cap's.")
    ] = None,
    history_sheet: Annotated[str | None, option("NAME", "The histories' sheet.")] = None,
    annual_cap: AnnualCap = None,
    at: Annotated[
        str | None, option("DATE", "The day of the work list. Default: the latest finding's.")
    ] = None,
    half_life_binds: HalfLifeBinds = True,
    *,
    reading: dict[str, Any],
) -> None:
    """A policy for each row of a table. Run it again to resume."""
    options = given(knots=knots, samples=samples, lives=lives, max_failure_probability=cap)
    options |= given(history=history, history_sheet=history_sheet) | reading
    options |= given(max_annual_failure_probability=annual_cap, period=period)
    options |= given(at=at, half_life_binds=half_life_binds)
    if period is not None:
        checks.positive("--period", period)
    # The folder itself refuses an --out that cannot be one, with a better message.
    summary = out / "summary.csv" if not out.is_file() else None
    check_outputs([summary, report], [model, table, history], out)
    component = read_model(model, dated_later=True)
    with progress_bar("Searching") as progress:
        result = ji.fleet(
            component, table, out, seed=seed, adaptive=adaptive, progress=progress, **options
        )
    emit(result, result.to_dict(), as_json)
    if report is not None:
        ji.save_fleet_report(result, report, period=period)
        note(f"Wrote {report}.")
    statuses = {row.status for row in result.rows}
    raise typer.Exit(2 if "bad row" in statuses else int("cap not met" in statuses))
