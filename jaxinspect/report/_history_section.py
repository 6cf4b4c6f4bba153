"""What a page says of the history that its plan starts from."""

import shlex
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

from jaxinspect.histories import (
    Assessment,
    FindingRow,
    assessment_figures,
    locations_of,
    reading_options,
    thickness_statements,
    when,
)
from jaxinspect.report._assessment_plot import assessment
from jaxinspect.report._template import WIDE, image
from jaxinspect.support import Summary, figure, with_unit
from jaxinspect.tables import reading_lines

_MOST_ROWS = 240


class HistorySection(NamedTuple):
    now: str
    figures: list[tuple[str, str]]
    findings: Summary
    picture: str
    locations: Summary


def history_section(result: Assessment) -> HistorySection:
    picture = image(partial(assessment, result), (WIDE[0], 3.6))
    return HistorySection(
        when(result, result.time),
        assessment_figures(result),
        findings_table(result),
        picture,
        locations_of(result, _MOST_ROWS)._replace(lines=thickness_statements(result)),
    )


def history_flags(result: Assessment) -> dict[str, object]:
    """The options of `optimize` that start from this assessment."""
    times = [row.time for row in result.findings] + [time for time, _ in result.replacements]
    last = max([0.0, *result.repairs, *times])
    return {
        "history": "history.csv",
        "entered": result.date(0),
        "at": (result.date(result.time) or result.time) if result.time > last else None,
    }


def reading_flags(result: Assessment | None) -> list[str]:
    """The flags with which its table was read."""
    flags = []
    for name, value in reading_options(result).items() if result else ():
        values = [f"{k}={v}" for k, v in value.items()] if isinstance(value, Mapping) else value
        for each in values if isinstance(values, list | tuple) else [values]:
            flags.append(f"--{name.replace('_', '-')} {shlex.quote(str(each))}")
    return flags


def findings_table(result: Assessment, whole: bool = False) -> Summary:
    """The latest rows. Unless it is wanted `whole`, without a column that tells them nothing."""

    def said(row: FindingRow) -> str:
        if row.size is None:
            return "found" if row.found else "nothing found"
        if row.signal is not None:
            return f"signal {figure(row.signal, 4)}"
        return with_unit(figure(row.size, 4), result.model.units.size)

    lines = [(row.time, row.inspection, row.defect, said(row)) for row in result.findings]
    lines += [(time, "", "", "repaired") for time in result.repairs]
    lines += [(time, "", name, "replaced") for time, name in result.replacements]
    latest = sorted(lines, key=lambda line: line[0])[-_MOST_ROWS:]
    rows = [(when(result, time), *rest) for time, *rest in latest]
    header = ("time", "inspection", "defect", "finding")
    silent = {""} if result.model.inspection.small else {"", "large"}
    kept = [
        p for p in range(len(header)) if whole or p in (0, 3) or {row[p] for row in rows} - silent
    ]
    earlier = len(lines) - len(rows)
    return Summary(
        "History",
        header=[header[place] for place in kept],
        rows=[[row[place] for place in kept] for row in rows],
        notes=[f"{earlier:,} earlier rows were used too, and are not shown."] * bool(earlier)
        + reading_lines(result.columns, doubts=True),
    )
