"""Results go to standard output; progress and warnings go to standard error."""

import json
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from jaxinspect.cli._interrupts import last_acts
from jaxinspect.support import WRITING

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of text.")]


def emit(text: object, document: Mapping[str, Any], as_json: bool, past: Any = None) -> None:
    """With how the table was read, if the result starts from an assessment of the `past`."""
    if past is not None:
        from jaxinspect.tables import reading_lines

        document = {**document, "columns": past.columns}
        text = f"{text}\n\nThe history. {' '.join(reading_lines(past.columns))}"
    print(json.dumps(document, allow_nan=False) if as_json else _printable(text))


def note(message: object) -> None:
    print(_printable(message), file=sys.stderr)


def _printable(text: object) -> str:
    """Users' labels must not carry escape codes to the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in str(text))


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None]]:
    """A callback that takes the fraction done. It draws only on a terminal."""
    from rich.console import Console
    from rich.progress import Progress

    hidden = not sys.stderr.isatty()
    bar = Progress(console=Console(stderr=True), transient=True, disable=hidden)
    task = bar.add_task(title, total=1.0)
    try:
        # Starting hides the cursor, and stopping shows it. Ctrl-C must not come between the lines.
        with WRITING:
            last_acts.append(bar.stop)
            bar.start()
        yield lambda fraction: bar.update(task, completed=fraction)
    finally:
        with WRITING:
            bar.stop()
            last_acts.remove(bar.stop)
