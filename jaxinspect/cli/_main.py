"""The entry point: gathers the commands, and turns bad input into a message and exit code 2."""

import io
import sys
import warnings

import typer

from jaxinspect.cli._fit import fit_app
from jaxinspect.cli._output import note
from jaxinspect.model._errors import InputError

app = typer.Typer(
    help="Find the cheapest thresholds for inspecting, repairing and retiring a component.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.add_typer(fit_app, name="fit")


def main(arguments: list[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = lambda message, *_, **__: note(f"warning: {message}")
        try:
            app(arguments, prog_name="jaxinspect")
        except InputError as error:
            note(f"error: {error}")
            sys.exit(2)
