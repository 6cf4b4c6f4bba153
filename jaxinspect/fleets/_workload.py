"""A finished fleet's work list, and what all its plans will take in each period."""

import datetime
from typing import Any, NamedTuple

import numpy as np

from jaxinspect.execution import Study, complete_all
from jaxinspect.fleets._fleet import Fleet
from jaxinspect.fleets._folder import FleetFolder, FleetRow
from jaxinspect.fleets._members import Member
from jaxinspect.fleets._risks import LIGHT
from jaxinspect.fleets._work_list import ranked, with_work
from jaxinspect.histories import History, assessing, policy_after
from jaxinspect.model import Model, dotted, unlisted
from jaxinspect.scoring import Periods, Series, period_edges, periods
from jaxinspect.search import Caps
from jaxinspect.support import InputError, figure, shown
from jaxinspect.tables import date_text

# Lives for the whole fleet, and the fewest for a component. Errors add in squares.
_LIVES, _FEWEST_LIVES = 200_000, 4096
_TOTALS = ("large_inspections", "small_inspections", "repairs", "spending")
_YEAR = 365.25


class Workload(NamedTuple):
    """`totals` are over the components that have a policy, by the names of `Periods`' fields.

    `ends` are the periods' ends, as times from now; `labels` may give them as dates.
    """

    model: Model
    rows: list[FleetRow]
    caps: dict[int, Caps]
    ends: np.ndarray
    labels: list[str]
    dated: bool
    totals: dict[str, Series]
    # What the run was given: its options, and the keys in which each row differs from the model.
    options: dict[str, Any]
    inputs: dict[str, dict[str, Any]]


def workload_of(fleet: Fleet, period: float | None) -> Workload:
    if not isinstance(fleet, Fleet) or fleet._members is None:
        raise InputError(f"fleet must be the result of jaxinspect.fleet, but is {shown(fleet)}.")
    model, folder = fleet._members.common.model, FleetFolder(fleet.summary.parent)
    members = {r.row: fleet._members.in_row(r.row) for r in fleet.rows if r.status != "bad row"}
    for member in members.values():
        if (member.model.units.time, member.model.units.money) != (
            model.units.time,
            model.units.money,
        ):
            raise InputError(
                f"{member.place}: has other units of time or money than the model, so the fleet's "
                "figures cannot be added up. Give every row the same."
            )
    planned = [row for row in fleet.rows if row.policy_file]
    pasts = [members[row.row].history or History("") for row in planned]
    horizons = [members[row.row].model.horizon for row in planned]
    starts, ends, labels, dated = _calendar(model, pasts, horizons, period, fleet._members.day)
    lives = max(_LIVES // max(len(planned), 1), _FEWEST_LIVES)
    rows = {row.row: row for row in fleet.rows}
    means, variances = np.zeros((2, len(_TOTALS), len(ends)))
    studies = (
        _ahead(row, members[row.row], folder, np.r_[past.last, start + ends], lives, place)
        for place, (row, past, start) in enumerate(zip(planned, pasts, starts, strict=True))
    )
    for _, (row, found) in complete_all(studies):
        rows[row.row] = row
        means += [getattr(found, name).mean for name in _TOTALS]
        variances += np.square([getattr(found, name).stderr for name in _TOTALS])
    totals = dict(zip(_TOTALS, map(Series, means, np.sqrt(variances)), strict=True))
    caps = {number: member.caps for number, member in members.items()}
    common, usual = fleet._members.common, dotted(model.to_dict())
    names = "adaptive", "knots", "samples", "lives", "seed"
    options = {name: getattr(common, name) for name in names} | fleet._options
    inputs = {rows[number].name: _differences(member, usual) for number, member in members.items()}
    return Workload(
        model, ranked(rows.values()), caps, ends, labels, dated, totals, options, inputs
    )


def _differences(member: Member, usual: dict[str, Any]) -> dict[str, Any]:
    own = dotted(member.model.to_dict())
    found = {key: value for key, value in own.items() if key != "name" and usual.get(key) != value}
    history = member.history
    if history is not None:
        found = ({"entered": history.clock.date(0)} if history.clock else {}) | found
        found["inspections on record"] = len(history.surveys)
    return found


def _calendar(
    model: Model, pasts: list[History], horizons: list[float], period: float | None, today: Any
) -> tuple[list[float], np.ndarray, list[str], bool]:
    """Each component's own time at the fleet's now, and the periods' ends from then.

    With dates, now is the list's day, or that of the latest row. Without, it is each component's
    own last row.
    """
    clocks = [past.clock for past in pasts if past.clock]
    starts, dated = [past.last for past in pasts], bool(pasts) and len(clocks) == len(pasts)
    if dated:
        today = today or max(
            clock.day(past.last) for clock, past in zip(clocks, pasts, strict=True)
        )
        starts = [(today - clock.entered) / clock.days for clock in clocks]
    span = max(np.subtract(horizons, starts), default=model.horizon)
    like = unlisted(model).replace(horizon=max(span, model.horizon / 100))
    width = period or float(period_edges(like)[1])
    ends = width * np.arange(1, len(period_edges(like, width)))
    if not dated:
        return starts, ends, [figure(end, 4) for end in ends], False
    days = clocks[0].days
    if abs(width * days - _YEAR) < 1:
        # Budgets go by calendar years.
        now = datetime.date.fromisoformat(date_text(today))
        lasts = [datetime.date(now.year + k, 12, 31) for k in range(len(ends) + 1)]
        ends = np.array([(last - now).days + 0.5 for last in lasts]) / days
        ends = ends[: np.searchsorted(ends, span) + 1]
    return starts, ends, [date_text(today + end * days) for end in ends], True


def _ahead(
    row: FleetRow, member: Member, folder: FleetFolder, edges: np.ndarray, lives: int, place: int
) -> Study[tuple[FleetRow, Periods]]:
    # Each component has its own random numbers, or the errors of a total would not cancel.
    seed = (member.common.seed + 1 + place) % 2**31
    policy, past, initial_state = folder.policy(row.name), member.history or History(""), None
    if past.has_past or not row.action:
        assessment = yield from assessing(member.model, past, seed, effort=LIGHT)
        initial_state = assessment._initial_state if past.has_past else None
        if not row.action:
            row = yield from with_work(row, assessment, policy, seed)
        policy = policy_after(assessment, policy)
    return row, (
        yield from periods(member.model, policy, edges, lives, seed, initial_state=initial_state)
    )
