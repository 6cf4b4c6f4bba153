"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer


def option(metavar: str, meaning: str, *flags: str) -> Any:
    """Its flag is its argument's name, unless another is given."""
    return typer.Option(*flags, metavar=metavar, help=meaning)


ModelPath = Annotated[Path, typer.Argument(metavar="MODEL", help="A model file.")]
PolicyPath = Annotated[Path, typer.Argument(metavar="POLICY", help="A policy file.")]
PolicyOrBest = Annotated[
    Path | None,
    typer.Argument(metavar="[POLICY]", help="A policy file. Default: the cheapest policy."),
]
Seed = Annotated[int, option("N", "Draws the lives behind the figures.")]
Lives = Annotated[int | None, option("N", "Lives for the figures: 100,000, or more under a cap.")]
Knots = Annotated[
    int | None, option("K", "Times at which thresholds are free: 1 constant, 2 a line.")
]
Samples = Annotated[int | None, option("N", "A search's budget. The default suits most.")]
Cap = Annotated[
    float | None,
    option("P", "A cap on risk over the life, such as 0.014.", "--max-failure-probability"),
]
AnnualCap = Annotated[
    float | None,
    option("P", "A cap on each year's risk, such as 1e-4.", "--max-annual-failure-probability"),
]
Adaptive = Annotated[
    bool, typer.Option("--adaptive", help="Let each reading set the next date: a table of steps.")
]
Plot = Annotated[Path | None, option("FILE", "Draw it, as .png, .svg or .pdf.")]
Entered = Annotated[
    str | None, option("DATE", "The date of entry into service, for calendar dates.")
]
Campaigns = Annotated[Path | None, option("CSV", "For a system: save its table of campaigns.")]
HalfLifeBinds = Annotated[
    bool, typer.Option(help="From thickness records, inspect by the half-life date.")
]
