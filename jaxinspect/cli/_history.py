"""The option --history, and those for reading its table."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import jaxinspect as ji
from jaxinspect.cli import _table_options as table
from jaxinspect.cli._inputs import given, read_model
from jaxinspect.cli._options import option
from jaxinspect.support import InputError

History = Annotated[Path | None, option("TABLE", "Start from these findings.")]
At = Annotated[
    str | None, option("T", "With a history: now, as a time or a date. Default: its last row.")
]
_OPTIONS = {
    **{"sheet": table.Sheet, "decimal": table.Decimal, "encoding": table.Encoding},
    **{"dates": table.Dates, "where": table.Where, "ignore": table.Ignore},
    **{"time": table.Time, "size": table.Size, "thickness": table.Thickness},
    **{"nominal": table.Nominal, "found": table.Found, "defect": table.Defect},
    **{"size_unit": table.SizeUnit, "time_unit": table.TimeUnit},
    "t_min": Annotated[str | None, table.column("The least wall allowed.", "--t-min")],
    "signal": Annotated[str | None, table.column("The signals.", "--signal")],
    "component": Annotated[str | None, table.column("The components.", "--component", "--unit")],
    "action": Annotated[str | None, table.column("The repairs, or their dates.", "--action")],
    "inspection": Annotated[str | None, table.column("The devices used.", "--inspection")],
    "shock": Annotated[str | None, table.column("The marks of shocks.", "--shock")],
}


def reads_history(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command these options. It gets those that were set as the dictionary `reading`."""

    own = [p for p in inspect.signature(command).parameters.values() if p.name != "reading"]
    # Where the command has a flag of that name for another use, the column's ends in -column.
    names = {name: f"{name}_column" if name in {p.name for p in own} else name for name in _OPTIONS}
    options = {
        alias: _OPTIONS[name]
        if alias == name
        else Annotated[str | None, table.column(f"The history's {name}s.", f"--{name}-column")]
        for name, alias in names.items()
    }

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        reading = {name: arguments.pop(alias) for name, alias in names.items()}
        reading["where"] = table.conditions(reading["where"])
        command(
            **arguments,
            reading={name: value for name, value in reading.items() if value not in (None, {}, [])},
        )

    keyword = functools.partial(
        inspect.Parameter, kind=inspect.Parameter.KEYWORD_ONLY, default=None
    )
    added = [keyword(name, annotation=annotation) for name, annotation in options.items()]
    run.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
    run.__annotations__ = command.__annotations__ | options
    return run


def model_and_past(arguments: dict[str, Any], systems: bool = False) -> tuple[Any, Any]:
    """From a command's own arguments, by their names."""
    reading = given(at=arguments["at"] or None) | arguments["reading"]
    if arguments["history"] is None:
        model = read_model(arguments["model"], arguments["entered"] or None, systems=systems)
        refuse_unused(reading)
        return model, None
    model = read_model(arguments["model"], dated_later=True, systems=systems)
    reading |= given(entered=arguments["entered"] or None)
    past: Any = ji.assess(model, arguments["history"], seed=arguments["seed"], **reading)
    return past.system if isinstance(model, ji.System) else past.model, past


def refuse_unused(reading: dict[str, Any]) -> None:
    if reading:
        flag = next(iter(reading)).replace("_", "-")
        raise InputError(f"--{flag} is for reading a history. Add --history TABLE.")
