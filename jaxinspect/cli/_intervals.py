"""`jaxinspect intervals`: the best inspection interval."""

from typing import Annotated, Any

import typer

import jaxinspect as ji
from jaxinspect.cli._history import At, History, model_and_past, reads_history
from jaxinspect.cli._inputs import given
from jaxinspect.cli._options import (
    Cap,
    Entered,
    HalfLifeBinds,
    Knots,
    Lives,
    ModelPath,
    Plot,
    Samples,
    Seed,
)
from jaxinspect.cli._output import AsJson, emit, progress_bar
from jaxinspect.cli._results import check_plot, draw, reporting_cap


@reads_history
def intervals(
    model: ModelPath,
    candidates: Annotated[
        list[float] | None,
        typer.Argument(
            metavar="[INTERVAL]...", help="Default: a third to three times the model's."
        ),
    ] = None,
    cap: Cap = None,
    knots: Knots = None,
    seed: Seed = 0,
    samples: Samples = None,
    lives: Lives = None,
    plot: Plot = None,
    as_json: AsJson = False,
    history: History = None,
    at: At = None,
    entered: Entered = None,
    half_life_binds: HalfLifeBinds = True,
    *,
    reading: dict[str, Any],
) -> None:
    """The best thresholds for each inspection interval, and the best interval."""
    check_plot(plot, model, history)
    options = given(knots=knots, samples=samples, lives=lives, max_failure_probability=cap)
    options["half_life_binds"] = half_life_binds
    component, past = model_and_past(locals() | {"seed": 0})
    with reporting_cap(as_json), progress_bar("Searching") as progress:
        study = ji.intervals(
            component, candidates or None, seed=seed, progress=progress, history=past, **options
        )
    draw(plot, "intervals", study)
    emit(study, study.to_dict(), as_json, past)
