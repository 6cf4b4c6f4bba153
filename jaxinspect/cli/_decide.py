"""`jaxinspect decide`: today's action."""

from pathlib import Path
from types import SimpleNamespace
from typing import Annotated, Any

import typer

import jaxinspect as ji
from jaxinspect.cli._history import reads_history, refuse_unused
from jaxinspect.cli._inputs import read_policy, with_entry
from jaxinspect.cli._options import Entered, ModelPath, PolicyPath, option
from jaxinspect.cli._output import AsJson, emit
from jaxinspect.support import InputError, prefixed, shown


@reads_history
def decide(
    context: typer.Context,
    model: ModelPath,
    policy: PolicyPath,
    time: Annotated[
        float | None, option("T", "Time since the start of service. Default: the history's last.")
    ] = None,
    inspection: Annotated[
        str | None, option("small|large", "The device used, if the schedule has two.")
    ] = None,
    signals: Annotated[
        list[str] | None, option("θ ...", "One signal for each defect found.")
    ] = None,
    sizes: Annotated[
        list[str] | None, option("SIZE ...", "Each size measured, in the model's unit.")
    ] = None,
    finds: Annotated[int | None, option("N", "How many finds a hit/miss device made.")] = None,
    previous_score: Annotated[
        float | None, option("S", "The score carried from this device's last inspection.")
    ] = None,
    age: Annotated[float | None, option("T", "Time since the start or the last renewal.")] = None,
    small_score: Annotated[
        float | None, option("S", "The small device's latest score, at a large inspection.")
    ] = None,
    at_shock: Annotated[
        bool | None, typer.Option("--at-shock/--regular", help="What brought this inspection.")
    ] = None,
    calendar_start: Annotated[
        float | None, option("T", "When the calendar last started, if not now.")
    ] = None,
    step: Annotated[
        int | None, option("N", "This inspection's step, if the plan is a table of steps.")
    ] = None,
    as_json: AsJson = False,
    entered: Entered = None,
    history: Annotated[Path | None, option("TABLE", "The earlier findings.")] = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Today's findings in; the action, the score to carry and the next date out."""
    from jaxinspect.histories import HistoryTable
    from jaxinspect.model import check_model

    if history is None:
        refuse_unused(reading)
    table: Any = history and HistoryTable(history, **reading)

    component = ji.load_model(model)
    with prefixed(f"{model}: "):
        component = with_entry(check_model(component), entered)
    if unknown := [word for word in context.args if word.startswith("--")]:
        raise InputError(f"{unknown[0]} is not a known option. `decide --help` lists them.")
    if sizes is None:
        signals = [*(signals or []), *context.args]
    result = ji.decide(
        component,
        read_policy(policy, component),
        time,
        inspection,
        _numbers("--signals", signals or []),
        sizes=None if sizes is None else _numbers("--sizes", [*sizes, *context.args]),
        finds=finds,
        previous_score=previous_score,
        age=age,
        small_score=small_score,
        at_shock=at_shock,
        calendar_start=calendar_start,
        history=table,
        step=step,
    )
    emit(result, result.to_dict(), as_json, table and SimpleNamespace(columns=table.reading))


def _numbers(flag: str, words: list[str]) -> list[float]:
    try:
        return [float(word) for word in words]
    except ValueError:
        raise InputError(
            f"{flag} must be numbers with a decimal point and spaces between them, such as "
            f"{flag} 31.5 12, but is {shown(' '.join(words))}."
        ) from None
