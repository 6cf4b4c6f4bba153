"""What several commands do with a result: draw it, or report a cap that was not met."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import typer

import jaxinspect as ji
from jaxinspect.cli._output import emit, note
from jaxinspect.cli._runtime import check_outputs
from jaxinspect.support import InputError


@contextmanager
def reporting_cap(as_json: bool) -> Iterator[None]:
    try:
        yield
    except ji.CapError as error:
        note(f"error: {error}")
        lowest = error.evaluation
        cap: dict[str, Any] = {"max_failure_probability": error.cap}
        if error.period is not None:
            cap = {"max_annual_failure_probability": error.cap, "period": error.period}
        document = {"feasible": False, **cap, **lowest.to_dict()}
        emit(f"The safest policy does not meet the cap.\n{lowest}", document, as_json)
        raise typer.Exit(1) from None


def check_campaigns(path: Path | None, model: Any, *others: Path | None) -> bool:
    """Whether the model is a system. No output may then overwrite its table of members."""
    from jaxinspect.model import members_file

    if isinstance(model, ji.System):
        check_outputs([path, *others], [members_file(model)])
    if path is not None and not isinstance(model, ji.System):
        raise InputError("--campaigns is for a model with [system]. Leave it out.")
    return isinstance(model, ji.System)


def check_plot(path: Path | None, *inputs: Path | None) -> None:
    if path is not None:
        from jaxinspect.report import picture_format

        picture_format(path)
        check_outputs([path], list(inputs))


def draw(path: Path | None, plot: str, result: Any) -> None:
    if path is not None:
        from jaxinspect import plots
        from jaxinspect.report import save_picture

        save_picture(path, lambda ax: getattr(plots, plot)(result, ax))
        note(f"Wrote {path}.")
