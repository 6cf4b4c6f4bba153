"""One cell as people type it: blanks, names, and numbers with either decimal mark."""

import datetime
import numbers
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

from jaxinspect.support import InputError, shown

Cell = str | float | datetime.date | datetime.timedelta
# The number that the user sees beside a row, and its cells.
Row = tuple[int, tuple[Cell, ...]]

MAX_MAGNITUDE = 1e100
_MISSING = frozenset(
    ["", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "nat", "null", "-", "--", "–", "—", "."]
)
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([, '’])\d{3}(\1\d{3})*(\.\d*)?", re.ASCII)
_FAULT = re.compile(r"#[A-Z][A-Z/0_]+[!?]|Err:\d{3}|#{3,}|=.* \(not calculated\)", re.DOTALL)
_DURATION = re.compile(r"(\d+) days?(?:,? (\d\d?):(\d\d):(\d\d(?:\.\d+)?))?")
FLAGS = {
    **dict.fromkeys(["1", "yes", "y", "true", "t", "hit", "h", "found", "detected", "+", "✓"], 1),
    **dict.fromkeys(["0", "no", "n", "false", "f", "miss", "m", "missed", "nd", "✗"], 0),
    **dict.fromkeys(["not found", "not detected", "undetected"], 0),
}
_SUMMARIES = {"mean", "average", "avg", "median", "sd", "std", "stdev", "min", "max", "total"}
_SWAP_MARKS = str.maketrans(".,", ",.")


def as_cell(value: Any) -> Cell:
    if isinstance(value, str):
        return value.strip()
    # NumPy counts its durations among the integers.
    if getattr(getattr(value, "dtype", None), "kind", "") in ("m", "M"):
        value = value.astype(f"{value.dtype.kind}8[us]").item()
    if isinstance(value, float | numbers.Real) and not isinstance(value, bool):
        return float(value) if value == value else ""
    if isinstance(value, datetime.date | datetime.timedelta):
        return value if value == value else ""
    return "" if value is None else str(value)


def is_missing(cell: Cell) -> bool:
    return isinstance(cell, str) and cell.lower() in _MISSING


def is_fault(cell: Cell) -> bool:
    """Whether the cell is a spreadsheet's error, or a formula with no result."""
    return isinstance(cell, str) and bool(_FAULT.fullmatch(cell))


def duration(cell: Cell) -> float | None:
    """The days in a timedelta, or in the text that Python and pandas write for one."""
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds() / 86400
    if isinstance(cell, str) and (found := _DURATION.fullmatch(cell)):
        days, hours, minutes, seconds = (float(part or 0) for part in found.groups())
        return days + hours / 24 + minutes / 1440 + seconds / 86400
    return None


def as_text(cell: Cell) -> str:
    """The cell as a label. A workbook's 12.0 is the 12 that its user sees."""
    if isinstance(cell, float):
        return f"{cell:.0f}" if cell.is_integer() and abs(cell) < 1e16 else repr(cell)
    return unicodedata.normalize("NFC", " ".join(str(cell).split()))


def label(cell: Cell) -> str:
    """The cell as a name to compare: without its case, or the ".0" of a whole number."""
    text = as_text(cell).casefold()
    return text[:-2] if text.endswith(".0") and readings(text) else text


def words(name: str) -> list[str]:
    """A name's words, whatever its case and punctuation.

    >>> words(" CrackID"), words("Depth_mm"), words("signal2")
    (['crack', 'id'], ['depth', 'mm'], ['signal', '2'])
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W\d_]+|\d+", spaced.casefold())


def key(name: str) -> str:
    """What is left of a name when case, spaces and punctuation do not count."""
    return "".join(words(name)) or name.strip()


def is_summary(header: str) -> bool:
    """Whether it heads a figure that sums other columns up."""
    return set() < set(words(header.partition("(")[0])) <= _SUMMARIES


def readings(text: str) -> dict[str, float]:
    """The number that the text spells under each decimal mark that can explain it.

    >>> readings("1,5"), readings("1,234"), readings("many")
    ({'comma': 1.5}, {'point': 1234.0, 'comma': 1.234}, {})
    """
    if not text.isascii():
        # NFKC alone would turn 10³ into 103.
        if any(unicodedata.category(character) == "No" for character in text):
            return {}
        text = unicodedata.normalize("NFKC", text).replace("−", "-")
    found = {}
    for mark, spelling in (("point", text), ("comma", text.translate(_SWAP_MARKS))):
        if _PLAIN.fullmatch(spelling):
            found[mark] = float(spelling)
        elif grouped := _GROUPED.fullmatch(spelling):
            found[mark] = float(spelling.replace(grouped[1], ""))
    return found


def marks_shown(cells: Iterable[Cell]) -> set[str]:
    """The decimal marks that these cells prove to be in use."""
    # Only a cell's shape matters, and a million cells have few shapes.
    digits = str.maketrans("23456789", "11111111")
    shapes = {cell.translate(digits) for cell in cells if isinstance(cell, str)}
    options = (readings(shape.lstrip("<>=≤≥ ")) for shape in shapes)
    return {mark for found in options if len(found) == 1 for mark in found}


def not_a_number(cell: Cell) -> InputError:
    if is_fault(cell):
        return InputError(
            f"expected a number, but found {shown(cell)}. Open the workbook, mend or recalculate "
            "the formula and save it, or type the value in."
        )
    return InputError(
        f"expected a number, but found {shown(as_text(cell))}. Write one such as 2.5 or 1e-4, "
        "without units or remarks, or empty the cell."
    )


def is_value(cell: Cell) -> bool:
    """Whether the cell looks like a number or a date, and so not like a column's name."""
    if not isinstance(cell, str):
        return True
    dated = re.match(r"\d{1,4}[-/. ]\w+[-/. ]\d\d|[A-Za-z]{3,9}\.? \d\d?, \d{4}|\d{4}[年년]", cell)
    return bool(readings(cell.lstrip("<>=≤≥ ")) or dated or _DURATION.fullmatch(cell))
