"""`jaxinspect fit`: a model's parameters from tables."""

from pathlib import Path
from typing import Annotated, Any

import typer

from jaxinspect.cli._options import option
from jaxinspect.cli._output import AsJson, emit, note
from jaxinspect.cli._table_options import (
    Dates,
    Decimal,
    Defect,
    Encoding,
    Found,
    Ignore,
    Nominal,
    Sheet,
    Size,
    SizeUnit,
    Thickness,
    Time,
    TimeUnit,
    Where,
    column,
    conditions,
)
from jaxinspect.support import InputError

fit_app = typer.Typer(help="Fit a model's parameters to your tables.", no_args_is_help=True)

_OF_DEVICES = ("fit_signals", "fit_detection")


TablePath = Annotated[Path, typer.Argument(metavar="TABLE", help="A CSV, TSV or xlsx file.")]
Into = Annotated[Path | None, option("MODEL", "Write the fit into this model file; comments stay.")]
Plot = Annotated[
    Path | None, option("FILE", "Draw the fit beside the data, as .png, .svg or .pdf.")
]
Unit = Annotated[str | None, column("The names of the units, such as engines.", "--unit")]
Count = Annotated[str | None, column("The number of defects that a row stands for.", "--count")]
Crack = Annotated[str | None, column("The names that tell cracks apart.", "--crack")]
Device = Annotated[str | None, option("small|large", "The device that --into replaces.")]
Per = Annotated[str | None, option("UNIT", "The rate's unit of time, such as year.")]


@fit_app.command()
def signals(
    table: TablePath,
    size: Size = None,
    signal: Annotated[
        list[str] | None, column("The signals. Repeat it for repeated readings.", "--signal")
    ] = None,
    crack: Crack = None,
    floor: Annotated[float | None, option("X", "The weakest signal recorded.")] = None,
    ceiling: Annotated[float | None, option("X", "The saturated signal.")] = None,
    threshold: Annotated[
        float | None, option("X", "The weakest detection. Default: the floor.")
    ] = None,
    response: Annotated[str, option("log|linear", "Only a log fit can go into a model.")] = "log",
    misses: Annotated[
        str | None,
        option(
            "blank|absent|listed",
            "Whether misses are empty cells, are left out of the table, or are all written.",
        ),
    ] = None,
    censored: Annotated[
        str | None, column("The marks of signals that are only bounds.", "--censored")
    ] = None,
    side: Annotated[
        str | None, option("below|above", "Where a marked signal's true value lies.")
    ] = None,
    found: Found = None,
    count: Count = None,
    size_unit: SizeUnit = None,
    into: Into = None,
    device: Device = None,
    plot: Plot = None,
    as_json: AsJson = False,
    where: Where = None,
    ignore: Ignore = None,
    sheet: Sheet = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
) -> None:
    """A device's intercept, slope, noise and a90/95, from a calibration sheet."""
    _run("fit_signals", **locals())


@fit_app.command()
def detection(
    table: TablePath,
    size: Size = None,
    found: Annotated[
        list[str] | None, column("The finds. Repeat it for several looks at a crack.", "--found")
    ] = None,
    trials: Annotated[str | None, column("What the finds are counted out of.", "--trials")] = None,
    count: Count = None,
    crack: Crack = None,
    link: Annotated[str, option("logit|probit", "The shape of the curve.")] = "logit",
    scale: Annotated[
        str, option("log|linear", "Of size. Only a log fit can go into a model.")
    ] = "log",
    size_unit: SizeUnit = None,
    into: Into = None,
    device: Device = None,
    plot: Plot = None,
    as_json: AsJson = False,
    where: Where = None,
    ignore: Ignore = None,
    sheet: Sheet = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
) -> None:
    """A device's curve of detection and a90/95, from hits and misses."""
    _run("fit_detection", **locals())


@fit_app.command()
def sizes(
    table: TablePath,
    size: Size = None,
    count: Count = None,
    distribution: Annotated[
        str | None, option("NAME", "exponential, lognormal or weibull. Default: the best.")
    ] = None,
    floor: Annotated[
        float | None, option("X", "The smallest size recorded; 0 if none is missed.")
    ] = None,
    a50: Annotated[float | None, option("X", "The size found half the time.")] = None,
    a90: Annotated[float | None, option("X", "The size found 9 times in 10.")] = None,
    model: Annotated[
        Path | None,
        option("MODEL", "The model whose device found them. Default: that of --into.", "--model"),
    ] = None,
    device: Annotated[
        str | None, option("small|large", "Which device found them. Default: large.")
    ] = None,
    size_unit: SizeUnit = None,
    into: Into = None,
    plot: Plot = None,
    as_json: AsJson = False,
    where: Where = None,
    ignore: Ignore = None,
    sheet: Sheet = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
) -> None:
    """The distribution of initial sizes, allowing for defects too small to be found."""
    options = dict(locals())
    from jaxinspect.model import common_model, load_model

    if into and not model and (device or (floor, a50, a90) == (None, None, None)):
        model = into
        note(
            f"The defects are taken to have been found by the {device or 'large'} device of {into}."
            " If the table misses none, give --floor 0."
        )
    options["model"] = model and common_model(load_model(model))
    _run("fit_sizes", **options)


@fit_app.command()
def shocks(
    table: TablePath,
    time: Time = None,
    unit: Unit = None,
    event: Annotated[
        str | None, column("What each row is: start, end or a shock.", "--event")
    ] = None,
    count: Annotated[str | None, column("The number of events in each row.", "--count")] = None,
    entry: Annotated[str | None, column("When each unit's watch began.", "--entry")] = None,
    exit: Annotated[str | None, column("When each unit's watch ended.", "--exit")] = None,
    exposure: Annotated[str | None, column("The time that each row covers.", "--exposure")] = None,
    population: Annotated[
        str | None, column("The number of units in each row's period.", "--population")
    ] = None,
    start: Annotated[str | None, option("TIME", "When the watch began.")] = None,
    end: Annotated[str | None, option("TIME", "When the watch ended.")] = None,
    end_label: Annotated[str | None, option("TEXT", "The event that ends a unit's watch.")] = None,
    time_unit: TimeUnit = None,
    per: Per = None,
    into: Into = None,
    plot: Plot = None,
    as_json: AsJson = False,
    where: Where = None,
    ignore: Ignore = None,
    sheet: Sheet = None,
    decimal: Decimal = None,
    dates: Dates = None,
    encoding: Encoding = None,
) -> None:
    """The rate of shocks, from a log of event times or dates."""
    _run("fit_shocks", **locals())


@fit_app.command()
def growth(
    table: TablePath,
    law: Annotated[
        str | None,
        option("linear|power|gamma", "A law of growth in time. Default: growth by shocks."),
    ] = None,
    defect: Defect = None,
    size: Size = None,
    shocks: Annotated[str | None, column("The counts of shocks.", "--shocks")] = None,
    time: Time = None,
    unit: Unit = None,
    thickness: Thickness = None,
    nominal: Nominal = None,
    counts: Annotated[
        str | None, option("total|since", "Running totals, or shocks since the last sizing.")
    ] = None,
    rate: Annotated[
        float | None, option("X", "The rate of shocks, where they were not counted.")
    ] = None,
    sizing_error: Annotated[
        float | None, option("X", "The standard deviation of a sizing, where it is known.")
    ] = None,
    size_unit: SizeUnit = None,
    time_unit: TimeUnit = None,
    per: Per = None,
    into: Into = None,
    plot: Plot = None,
    as_json: AsJson = False,
    where: Where = None,
    ignore: Ignore = None,
    sheet: Sheet = None,
    decimal: Decimal = None,
    dates: Dates = None,
    encoding: Encoding = None,
) -> None:
    """A law of growth, or the mean growth at a shock, from repeated sizings of the same defects."""
    _run("fit_growth", **locals())


def _run(
    function: str,
    *,
    table: Path,
    where: list[str] | None,
    plot: Path | None,
    into: Path | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Each flag is a keyword of the fit. The model is edited last, so a failure leaves it alone."""
    from jaxinspect import fitting

    target = {"device": options.pop("device")} if function in _OF_DEVICES else {}
    if into is None and target.get("device"):
        raise InputError("--into and --device go together, as in --into model.toml --device small.")
    fit = getattr(fitting, function)(table, where=conditions(where), **options)
    document = fit.to_dict()
    if plot is not None:
        from jaxinspect.report import save_fit_plot

        save_fit_plot(fit, plot)
        note(f"Wrote {plot}.")
    if into is not None:
        written = fitting.write_entry(fit, into, **target)
        document |= {"written": written.values, "written_intervals": written.intervals}
        note(f"Wrote into {into}: {_listed(written.values)}.")
    emit(fit, document, as_json)


def _listed(values: dict[str, Any]) -> str:
    def text(value: Any) -> str:
        if isinstance(value, dict):
            return f"{{{_listed(value)}}}"
        return f"{value:g}" if isinstance(value, float) else value

    return ", ".join(
        f"{name} = {text(value)}" for name, value in values.items() if value is not None
    )
