"""A table of repeated sizings as each defect's record in time."""

from typing import NamedTuple

import numpy as np

from jaxinspect.fitting._result import Measure
from jaxinspect.fitting.growth._paths import Records
from jaxinspect.fitting.growth._sizings import Layout
from jaxinspect.support import InputError, prefixed
from jaxinspect.tables import Columns, combined, conversion, read_times, roles, unit_named


class Surveys(NamedTuple):
    """The records count in `size_scale` and `time_scale`, so that their values are near 1."""

    records: Records
    size_scale: float
    time_scale: float
    # By reading: its row in the file, and the unit that its defect is on.
    row: np.ndarray
    unit: np.ndarray
    size: Measure
    time: Measure
    # By row of the table.
    when: np.ndarray
    # By reading, its defect's.
    name: list[str]


def read_surveys(
    columns: Columns,
    layout: Layout,
    positive: bool,
    dates: str | None,
    size_unit: str | None,
    time_unit: str | None,
    per: str | None,
) -> Surveys:
    """Dates count in years, unless `per` says otherwise."""
    table, clock = columns.table, columns.require(roles.TIME)
    columns.drop_incomplete([layout.size, clock])
    if positive:
        reason = "of size 0 or less, which the power law cannot use"
        columns.drop(layout.sizes(columns) < 1e-100, reason)
    times = read_times(columns, clock, dates, time_unit)
    per = per or ("year" if times.dated else None)
    with prefixed(f"{table.name}: "):
        time = times.values * conversion(times.unit, per)
    size, defect, unit = layout.sizes(columns), layout.defects(columns), columns.groups(layout.unit)
    layout.doubt_repeats(columns, time)
    layout.refuse_falling(columns, time, size)
    visits = np.unique(combined(defect, time), return_index=True)[1]
    followed = (np.bincount(defect[visits]) > 1)[defect]
    if not followed.any():
        raise InputError(
            f"{table.name}: no defect is sized at two times. Add later sizings of the same "
            "defects, or a row with the size that each started from; or check --defect."
        )
    numbers = np.array(table.row_numbers)
    table.leave_out(numbers[~followed].tolist(), "of defects sized at one time only")
    rows = np.flatnonzero(followed)[np.lexsort((time[followed], defect[followed]))]
    records, size_scale, time_scale = scaled(combined(defect[rows]), time[rows], size[rows])
    return Surveys(
        *(records, size_scale, time_scale, numbers[rows], unit[rows]),
        layout.measure(columns, size_unit),
        Measure("time", unit_named(per or "") or times.unit, table.headers[clock]),
        time,
        [
            " ".join(table.text(row, c) for c in (layout.unit, layout.defect) if c is not None)
            for row in rows
        ],
    )


def scaled(defect: np.ndarray, time: np.ndarray, size: np.ndarray) -> tuple[Records, float, float]:
    """Sorted readings as records from time 0, with the size and the time that count as 1."""
    plain = Records(defect, time, size, False)
    first = plain.first
    time = time - time[first][defect]
    # Defects that all start from one size, such as 0 or a machined notch, were not measured there.
    alone = np.all(time[1:][first[:-1]] > 0)
    anchored = alone and np.ptp(size[first]) == 0 and (first.sum() > 2 or size[0] == 0)
    size_scale, time_scale = float(np.abs(size).mean()) or 1.0, float(time[plain.last].mean())
    return (
        Records(defect, time / time_scale, size / size_scale, bool(anchored)),
        size_scale,
        time_scale,
    )
