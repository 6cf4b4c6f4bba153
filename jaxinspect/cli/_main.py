"""Gathers the commands, and turns bad input into a message and exit code 2.

Each command has a file, and imports the library only when it runs, so `--help` is quick.
"""

import io
import sys
import warnings
from typing import Annotated, Any

import typer

from jaxinspect.cli._advice import commands
from jaxinspect.cli._assess import assess
from jaxinspect.cli._compare import compare
from jaxinspect.cli._decide import decide
from jaxinspect.cli._evaluate import evaluate
from jaxinspect.cli._fit import fit_app
from jaxinspect.cli._fleet import fleet
from jaxinspect.cli._init import init
from jaxinspect.cli._intervals import intervals
from jaxinspect.cli._optimize import optimize
from jaxinspect.cli._output import note
from jaxinspect.cli._ranges import ranges
from jaxinspect.cli._sensitivity import sensitivity
from jaxinspect.support import VERSION, InputError

# An option takes one value, so the rest of a list arrives as extra arguments.
_TAKES_A_LIST = {"allow_extra_args": True, "ignore_unknown_options": True}

app = typer.Typer(
    help="Find the cheapest thresholds for inspecting, repairing and retiring a component.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command()(init)
app.command()(optimize)
app.command()(evaluate)
app.command()(compare)
app.command(context_settings=_TAKES_A_LIST)(decide)
app.command()(assess)
app.command()(intervals)
app.command()(sensitivity)
app.command()(ranges)
app.command()(fleet)
app.add_typer(fit_app, name="fit")


def _print_version(asked: bool) -> None:
    if asked:
        print(f"jaxinspect {VERSION}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


def _flags_of(words: list[str]) -> set[str]:
    command: Any = typer.main.get_command(app)
    for word in words:
        command = getattr(command, "commands", {}).get(word, command)
    return {flag for parameter in command.params for flag in parameter.opts}


def main(arguments: list[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    said = set()

    def show_warning(message: Warning | str, *_: object, **__: object) -> None:
        text = str(message)
        if text not in said:
            said.add(text)
            note(f"warning: {text}")

    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = show_warning
        try:
            app(arguments, prog_name="jaxinspect")
        except InputError as error:
            words = sys.argv[1:] if arguments is None else arguments
            note("\n".join([f"error: {error}", *commands(str(error), words, _flags_of(words))]))
            sys.exit(2)
