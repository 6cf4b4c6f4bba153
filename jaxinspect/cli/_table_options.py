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
