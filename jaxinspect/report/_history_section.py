"""What a page says of the history that its plan starts from."""

from functools import partial
from typing import NamedTuple

from jaxinspect.histories import Assessment
from jaxinspect.report._assessment_plot import assessment
from jaxinspect.report._template import WIDE, image
from jaxinspect.support import Summary

_MOST_ROWS = 240


class HistorySection(NamedTuple):
    now: str
    figures: list[tuple[str, str]]
    findings: Summary
    picture: str


def history_section(result: Assessment) -> HistorySection:
    picture = image(partial(assessment, result), (WIDE[0], 3.6))
    return HistorySection(result._when(result.time), result._figures(), _findings(result), picture)


def history_flags(result: Assessment) -> dict[str, object]:
    """The options of `optimize` that start from this assessment."""
    history = result._history
    return {
        "history": "history.csv",
        "entered": history.clock and history.clock.date(0),
        "at": result.time if result.time > history.last else None,
    }


def _findings(result: Assessment) -> Summary:
    """The latest rows, without a column that tells them nothing."""
    table = result._findings()
    rows = table.rows[-_MOST_ROWS:]
    silent = {""} if result._model.inspection.small else {"", "large"}
    kept = [
        place
        for place, name in enumerate(table.header)
        if name in ("time", "finding") or {row[place] for row in rows} - silent
    ]
    earlier = len(table.rows) - len(rows)
    return Summary(
        table.title,
        header=[table.header[place] for place in kept],
        rows=[[row[place] for place in kept] for row in rows],
        notes=[f"{earlier:,} earlier rows were used too, and are not shown."] * bool(earlier),
    )
