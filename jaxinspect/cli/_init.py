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
    example: Annotated[
        str, option("NAME", "The kind: weld, fatigue, corrosion, wear, jacket or piping.")
    ] = "weld",
    as_json: AsJson = False,
) -> None:
    """Write a commented example model, to edit into your own."""
    from jaxinspect.model import example_files
    from jaxinspect.support import write_atomically

    (_, text), *tables = example_files(example).items()
    files = {model.parent / name: content for name, content in tables}
    if model in files:
        raise InputError(f"{model}: is the name of one of this example's tables. Give another.")
    for path in filter(Path.exists, (model, *files)):
        remedy = "another name" if path == model else "a model in another folder"
        raise InputError(f"{path}: already exists. Give {remedy}, or remove it first.")
    for path, content in (files | {model: text}).items():
        write_atomically(path, content)
    written, others = ", ".join(map(str, (model, *files))), list(map(str, files))
    command = f"optimize {model}"
    if example == "piping":
        command = f"fleet {model} {others[0]} --history {others[1]} --adaptive --out plans"
        command += " --report list.html"
    said = f"Wrote {written}. Edit {'them' if files else 'it'}, then run: jaxinspect {command}"
    emit(said, {"model": str(model)} | ({"tables": others} if files else {}), as_json)
