"""Which rows of a table make one survey, and what a repair on one of them renews."""

from collections.abc import Iterable
from typing import NamedTuple

from jaxinspect.histories._history import Wall
from jaxinspect.model import NOTHING, Model, usual_interval, year_of

# A survey may take a month, as a turnaround does, but never this share of the time between two.
_MONTH, _SHARE_OF_INTERVAL = 31 / 365.25, 0.05
# Where the unit of time is no known span, this share of the horizon stands for the month.
_SHARE_OF_HORIZON = 1e-3


class Row(NamedTuple):
    """A finding, a repair or both. `value` is None with no finding, and `place` is in the table.

    `mend` is None, "repair", or "replaced" where the row says so. `minor` names a minor repair.
    """

    time: float
    place: int
    defect: str
    device: str
    value: float | None
    wall: Wall | None
    mend: str | None
    minor: str | None
    at_shock: bool


def survey_span(model: Model) -> float:
    """The longest that one survey is taken to last."""
    dated = year_of(model) != 1 or model.units.time.lower().startswith("y")
    month = _MONTH * year_of(model) if dated else _SHARE_OF_HORIZON * model.horizon
    return min(month, _SHARE_OF_INTERVAL * usual_interval(model))


def in_surveys(model: Model, rows: Iterable[Row]) -> list[Row]:
    """The rows in order, each at the last time of its survey.

    A second look at a defect is another survey, and so is whatever follows a repair of the whole
    or a shock. A wall that is gauged again within one survey keeps its thinner reading.
    """
    span, surveys = survey_span(model), list[list[Row]]()
    for row in sorted(rows, key=lambda row: (row.time, row.place)):
        earlier = [each for each in surveys[-1] if each.time < row.time] if surveys else []
        if not surveys or (earlier and _parted(earlier, row, span)):
            # Rows of one time stay together.
            same = [each for each in surveys[-1] if each.time == row.time] if surveys else []
            if same:
                del surveys[-1][-len(same) :]
            surveys.append(same)
        surveys[-1].append(row)
    return [row._replace(time=rows[-1].time) for rows in surveys for row in _thinnest(rows)]


def _parted(earlier: list[Row], row: Row, span: float) -> bool:
    if row.time - earlier[0].time > span or row.at_shock:
        return True
    for each in earlier:
        again = each.defect == row.defect and row.value is not None
        if each.at_shock or (each.mend and (again or not (each.wall and each.defect))):
            return True
        if again and each.device == row.device and not (each.wall and row.wall):
            return True
    return False


def _thinnest(rows: list[Row]) -> list[Row]:
    thinnest: dict[tuple[str, str], Row] = {}
    for row in sorted((r for r in rows if r.wall), key=lambda row: -(row.value or 0)):
        thinnest.setdefault((row.defect, row.device), row)
    kept = []
    for row in rows:
        if not row.wall or row.time == thinnest[row.defect, row.device].time:
            kept.append(row)
        elif row.mend:
            kept.append(row._replace(value=None, wall=None))
    return kept


def renewals(model: Model, rows: list[Row]) -> tuple[list[float], list[tuple[float, str]]]:
    """The times at which the whole was renewed; and those of single defects, with their names.

    Rows that name defects renew those alone, unless no other that is known is left.
    """
    gauged = {
        row.defect
        for row in rows
        if row.value is not None
        and (row.wall or not getattr(model.inspection, row.device).can_miss)
    }
    # The model may hold more locations than the table names.
    unmeasured = bool(gauged) and not any(model.defects.count[: len(gauged) + 1])
    whole, single, found = list[float](), list[tuple[float, str]](), set[str]()
    by_time: dict[float, list[Row]] = {}
    for row in rows:
        by_time.setdefault(row.time, []).append(row)
    for time, own in by_time.items():
        found |= {row.defect for row in own if row.value not in (None, NOTHING)}
        mends = {row.defect: row.mend for row in own if row.mend}
        left = (found | gauged) - set(mends) or (unmeasured and "repair" not in mends.values())
        if mends and left and "" not in mends:
            single += [(time, name) for name in mends]
            found -= set(mends)
        elif mends:
            whole.append(time)
            found.clear()
    return whole, single
