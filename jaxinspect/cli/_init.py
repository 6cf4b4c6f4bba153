"""`jaxinspect init`: an example model to edit."""

from pathlib import Path
from typing import Annotated

import typer

from jaxinspect.cli._options import option
from jaxinspect.cli._output import AsJson, emit
from jaxinspect.support import InputError


def init(
    model: Annotated[Path, typer.Argument(metavar="[MODEL]", help="A new file.")] = Path(
        "model.toml"
    ),
    example: Annotated[str, option("NAME", "The kind: weld, fatigue, corrosion or wear.")] = "weld",
    as_json: AsJson = False,
) -> None:
    """Write a commented example model, to edit into your own."""
    from jaxinspect.model import example_text
    from jaxinspect.support import write_atomically

    if model.exists():
        raise InputError(f"{model}: already exists. Give another name, or remove it first.")
    write_atomically(model, example_text(example))
    text = f"Wrote {model}. Edit it, then run: jaxinspect optimize {model}"
    emit(text, {"model": str(model)}, as_json)
