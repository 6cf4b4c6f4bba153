"""One description of an object, shown as text in a terminal and as HTML in a notebook."""

import math
from collections.abc import Sequence
from html import escape
from typing import NamedTuple

# The standard normal scores that 97.5% and 90% fall below.
Z_95, Z_90 = 1.959964, 1.2815515655446004
# No model of this kind can vouch for a risk under this, so none is ever shown.
LEAST_RISK = 1e-9
# Only an English plural is known to lose its "s".
_PLURALS = ("years", "months", "weeks", "days", "hours", "cycles", "flights")


class Summary(NamedTuple):
    """A title, sentences, a table and closing notes. All of it is plain text."""

    title: str
    lines: Sequence[str] = ()
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    notes: Sequence[str] = ()

    def text(self) -> str:
        table = [self.header, *self.rows] if self.header else self.rows
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        aligned = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
        blocks = [
            [f"  {line}".rstrip() for line in block] for block in (self.lines, aligned, self.notes)
        ]
        return "\n".join([self.title, "\n\n".join("\n".join(block) for block in blocks if block)])

    def html(self) -> str:
        def row(cells: Sequence[str], tag: str) -> str:
            inner = "".join(f'<{tag} style="text-align:left">{escape(c)}</{tag}>' for c in cells)
            return f"<tr>{inner}</tr>" if cells else ""

        def paragraphs(lines: Sequence[str]) -> str:
            return "".join(f"<p>{escape(line)}</p>" for line in lines)

        table = row(self.header, "th") + "".join(row(cells, "td") for cells in self.rows)
        return (
            f"<div><strong>{escape(self.title)}</strong>{paragraphs(self.lines)}"
            f"{f'<table>{table}</table>' if table else ''}{paragraphs(self.notes)}</div>"
        )


class Displayed:
    """Gives `print` and notebooks the object's summary."""

    def _summary(self) -> Summary:
        raise NotImplementedError

    def __str__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()


def figure(value: float, digits: int = 3) -> str:
    """A number to some significant digits, without an exponent at everyday magnitudes.

    >>> figure(20000.4), figure(0.29104), figure(6.6016e-07)
    ('20,000', '0.291', '6.6e-07')
    """
    if 10**digits <= abs(float(f"{value:.{digits}g}")) < 1e12:
        return f"{value:,.0f}"
    return f"{value + 0.0:,.{digits}g}"


def figure_or_dash(value: float | None, digits: int = 3) -> str:
    return "–" if value is None else figure(value, digits)


def interval(mean: float, stderr: float) -> str:
    """A mean and the half-width of its 95% interval, to the digits that the interval supports.

    >>> interval(-3664.93, 1.1), interval(6.6016e-05, 2.5e-08)
    ('-3,664.9 ± 2.2', '6.6016e-05 ± 4.9e-08')
    """
    half = Z_95 * stderr
    if half <= 1e-7 * abs(mean):
        return figure(mean, 6)
    place = math.floor(math.log10(half)) - 1
    if 1e-4 <= max(abs(mean), half) < 1e12:
        decimals = max(-place, 0)
        return f"{round(mean, decimals) + 0.0:,.{decimals}f} ± {half:,.{decimals}f}"
    digits = math.floor(math.log10(max(abs(mean), half))) - place
    return f"{mean:.{digits}e} ± {half:.1e}"


def risk_text(mean: float, stderr: float | None = None, upper: float | None = None) -> str:
    """A probability, with its 95% interval if it has one; or a bound, if it is too small to know.

    >>> risk_text(0.0123, 0.001), risk_text(2.4e-16, 1e-16), risk_text(0, 0, upper=3.69e-5)
    ('0.0123 ± 0.0020', 'under 1e-09', 'under 3.7e-05')
    """
    if abs(mean) > LEAST_RISK:
        return figure(mean, 2) if stderr is None else interval(mean, stderr)
    bound = max(upper or 0, Z_95 * (stderr or 0), LEAST_RISK)
    digit = 10.0 ** (math.floor(math.log10(bound)) - 1)
    return f"under {figure(math.ceil(bound / digit - 1e-6) * digit, 2)}"


def floored(risk: float) -> float:
    """For a file or a field: `LEAST_RISK` stands for any risk under it that is not 0."""
    return max(risk, LEAST_RISK) if risk > 0 else risk


def roughly(amount: float) -> str:
    """A difference from a plan that was searched for. No error of the lives covers the search's.

    >>> roughly(92.14), roughly(1288.3)
    ('about 92', 'about 1,300')
    """
    return f"about {figure(float(f'{amount:.2g}'), 2)}"


def with_unit(text: str, unit: str) -> str:
    return f"{text} {unit}".rstrip()


def headed(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def singular(unit: str) -> str:
    return unit[:-1] if unit in _PLURALS else unit


def per(unit: str, time: str) -> str:
    """As in "mm per year". A plural whose singular is not known would read as "per starts"."""
    one = singular(time)
    return (
        f"{unit} per {'unit of time' if not one or (one[-1] == 's' and one[1:]) else one}".strip()
    )


def summary_of(result: Displayed) -> Summary:
    return result._summary()
