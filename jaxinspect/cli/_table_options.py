"""The options of every command that reads a table."""

from typing import Annotated, Any

import typer

from jaxinspect.support import InputError, shown


def reading(flag: str, metavar: str, meaning: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=meaning, rich_help_panel="Reading the table")


Sheet = Annotated[str | None, reading("--sheet", "NAME", "A workbook's sheet, by name or number.")]
Decimal = Annotated[
    str | None,
    reading(
        "--decimal", "point|comma", "The decimal mark, where a number such as 1,234 leaves it open."
    ),
]
Encoding = Annotated[
    str | None,
    reading(
        "--encoding", "NAME", "The code page of a text file that is not Unicode, such as cp1250."
    ),
]
Dates = Annotated[
    str | None,
    reading(
        "--dates",
        "dmy|mdy|ymd",
        "The order of day, month and year, where 03/04/2020 leaves it open.",
    ),
]
Where = Annotated[
    list[str] | None,
    reading("--where", "COLUMN=VALUE", "Use only the rows with this value. May be repeated."),
]
Ignore = Annotated[
    list[str] | None,
    reading("--ignore", "COLUMN", "Leave this column out, whatever it means. May be repeated."),
]


def column(meaning: str, *flags: str) -> Any:
    panel = "Columns, where their names leave doubt"
    return typer.Option(*flags, metavar="COLUMN", help=meaning, rich_help_panel=panel)


Size = Annotated[str | None, column("The sizes.", "--size")]
Time = Annotated[str | None, column("The times or dates.", "--time")]
Found = Annotated[str | None, column("The finds and misses.", "--found")]
Defect = Annotated[str | None, column("The names of the defects.", "--defect")]
Thickness = Annotated[
    str | None, column("The wall that is left, in place of sizes.", "--thickness")
]
Nominal = Annotated[
    str | None, reading("--nominal", "X|COLUMN", "The wall when new, in the unit of the others.")
]
TimeUnit = Annotated[
    str | None, reading("--time-unit", "UNIT", "What the table's times count, such as hours.")
]
SizeUnit = Annotated[
    str | None, reading("--size-unit", "UNIT", "What the table's sizes are in, such as mm.")
]


def conditions(where: list[str] | None) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in where or ():
        column, equals, value = text.partition("=")
        if not equals or column in found:
            raise InputError(
                f"--where takes COLUMN=VALUE, once for each column, but got {shown(text)}."
            )
        found[column] = value
    return found
