"""Dates in their usual spellings, as days on the calendar that spreadsheets use."""

import datetime
import re
import unicodedata
from collections.abc import Iterable

from jaxinspect.support import InputError, shown
from jaxinspect.tables._cells import Cell, as_text

ORDERS = ("dmy", "mdy", "ymd")
_EPOCH = datetime.datetime(1899, 12, 30)
_DAY = datetime.timedelta(days=1)
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    name[:length]: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for length in (3, 4, len(name))
}
_CLOCK = re.compile(
    r"(?:t|,? +)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)? ?"
    r"(?:z|utc|gmt)?(?:([+-])(\d\d):?(\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_DIGITS = re.compile(r"(\d{1,4})([-/.]) ?(\d\d?)\2 ?(\d{1,4})\.?", re.ASCII)


def days(moment: datetime.date) -> float:
    """Days since the spreadsheets' epoch. A moment with a time zone is taken to UTC."""
    if not isinstance(moment, datetime.datetime):
        return float(moment.toordinal() - _EPOCH.toordinal())
    return (moment.replace(tzinfo=None) - _EPOCH) / _DAY - (moment.utcoffset() or 0 * _DAY) / _DAY


def date_text(day: float) -> str:
    return (_EPOCH + day * _DAY).date().isoformat()


def date_readings(cell: Cell) -> dict[str, float]:
    """The day that a cell spells under each order that can explain it. "any" needs no order.

    >>> sorted(date_readings("03/04/2020")), sorted(date_readings("3 April 2020"))
    (['dmy', 'mdy'], ['any'])
    """
    if isinstance(cell, datetime.date):
        return {"any": days(cell)}
    text = unicodedata.normalize("NFKC", as_text(cell))
    if re.match(r"\d{4}-\d\d-\d\d|(19|20)\d{6}$", text):
        try:
            return {"any": days(datetime.datetime.fromisoformat(text))}
        except ValueError:
            pass
    text, fraction = _WEEKDAY.sub("", text.lower()), 0.0
    if clock := _CLOCK.search(text):
        hour, minute = int(clock[1]), int(clock[2])
        second = float((clock[3] or "0").replace(",", "."))
        if hour > (12 if clock[4] else 24) or minute > 59 or second >= 61:
            return {}
        if clock[4]:
            hour = hour % 12 + 12 * (clock[4] == "p")
        if clock[5]:
            minute -= int(f"{clock[5]}1") * (60 * int(clock[6]) + int(clock[7] or 0))
        text, fraction = text[: clock.start()], (3600 * hour + 60 * minute + second) / 86400
    found = {}
    for order, (year, month, day) in _candidates(text).items():
        if len(year) in (2, 4) and len(day) <= 2:
            century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
            try:
                found[order] = days(datetime.date(century + int(year), int(month), int(day)))
            except ValueError:
                continue
    return {order: day + fraction for order, day in found.items()}


def joined_date(year: str, month: str, day: str = "1") -> str:
    """Parts that spell no date stay as they are, for the reader to refuse."""
    number = str(_MONTHS.get(month.rstrip("."), month))
    spelt = re.fullmatch(r"\d{4}-\d\d?-\d\d?", f"{year}-{number}-{day}")
    return f"{year}-{number:0>2}-{day:0>2}" if spelt else f"{year} {month} {day}" * bool(year)


def _candidates(text: str) -> dict[str, tuple[str, str, str]]:
    """Year, month and day, by order."""
    if digits := _DIGITS.fullmatch(text):
        a, _, b, c = digits.groups()
        if len(a) == 4:
            return {"any": (a, b, c)}
        return {"dmy": (c, b, a), "mdy": (c, a, b), "ymd": (a, b, c)}
    if eastern := re.fullmatch(r"(\d{4})[年년] ?(\d\d?)[月월] ?(\d\d?)[日일]", text):
        return {"any": (eastern[1], eastern[2], eastern[3])}
    # A month stands for its first day.
    if month := re.fullmatch(r"((?:19|20)\d\d)[-/](\d\d)", text):
        return {"any": (month[1], month[2], "1")}
    if (month := re.fullmatch(r"([a-z]+)\.?[- ](\d{4})", text)) and month[1] in _MONTHS:
        return {"any": (month[2], str(_MONTHS[month[1]]), "1")}
    parts = re.findall(r"[^\W\d]+|\d+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    months = [str(_MONTHS[part]) for part in parts if part in _MONTHS]
    numbers = [part for part in parts if part.isdigit()]
    if len(parts) != 3 or len(months) != 1 or len(numbers) != 2:
        return {}
    year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
    return {"any": (year, months[0], day)}


def possible_orders(found: Iterable[dict[str, float]], cells: Iterable[Cell]) -> set[str]:
    """The orders that explain every date of a column. None may, if its rows disagree."""
    orders = set(ORDERS)
    for options in found:
        if options and "any" not in options:
            orders &= options.keys()
    # Dates with points, such as 03.04.2020, put the day first wherever they are written.
    dotted = any(re.match(r"\d\d?\. ?\d\d?\.", str(cell)) for cell in cells)
    return {"dmy"} if dotted and "dmy" in orders else orders


def choose_day(cell: Cell, found: dict[str, float], orders: set[str]) -> float:
    """The one day that a cell can mean, given the orders that are still possible."""
    if "any" in found:
        return found["any"]
    if not found:
        raise InputError(
            f"expected a date, but found {shown(as_text(cell))}. Write one such as 2020-03-31."
        )
    if not orders:
        raise InputError(
            f"{shown(cell)} and the other dates of this column share no order of day, month and "
            "year. Write them all one way, such as 2020-03-31."
        )
    options = {order: day for order, day in found.items() if order in orders}
    if not options:
        raise InputError(
            f"{shown(cell)} is not a date in the order {' or '.join(sorted(orders))}. Correct it, "
            "or change --dates."
        )
    if len(set(options.values())) > 1:
        meanings = " or ".join(f"{date_text(day)} (--dates {o})" for o, day in options.items())
        raise InputError(f"{shown(cell)} could be {meanings}. Give the flag that fits.")
    return options.popitem()[1]
