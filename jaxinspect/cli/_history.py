"""The option --history, and those for reading its table."""

from pathlib import Path
from typing import Annotated, Any

import jaxinspect as ji
from jaxinspect.cli._inputs import given, read_model
from jaxinspect.cli._options import option
from jaxinspect.cli._table_options import conditions
from jaxinspect.support import InputError

History = Annotated[Path | None, option("TABLE", "Start from these findings.")]
At = Annotated[
    str | None, option("T", "With a history: now, as a time or a date. Default: its last row.")
]
_READING = ("at", "entered", "sheet", "decimal", "encoding", "dates", "where", "ignore")


def model_and_past(arguments: dict[str, Any], systems: bool = False) -> tuple[Any, Any]:
    """From a command's own arguments, by their names."""
    reading = given(**{name: arguments[name] or None for name in _READING})
    if arguments["history"] is None:
        model = read_model(arguments["model"], reading.pop("entered", None), systems=systems)
        if reading:
            raise InputError(
                f"--{next(iter(reading))} is for reading a history. Add --history TABLE."
            )
        return model, None
    model = read_model(arguments["model"], dated_later=True, systems=systems)
    reading["where"] = conditions(reading.get("where"))
    past: Any = ji.assess(model, arguments["history"], seed=arguments["seed"], **reading)
    return past.system if isinstance(model, ji.System) else past.model, past
