"""The table of campaigns by members: who is inspected when, for certain or on findings."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jaxinspect.model import Model, System, clock_of
from jaxinspect.support import (
    Displayed,
    PathLike,
    Summary,
    csv_bytes,
    figure,
    headed,
    write_atomically,
)
from jaxinspect.systems._score import Scored

# From this chance on an inspection is certain. A campaign under the second is left out.
_CERTAIN, _SELDOM = 1 - 1e-6, 1e-4
# A wider table is turned into lists of names, and a list is cut at so many.
_MOST_COLUMNS, _MOST_NAMES, _MOST_ROWS = 16, 12, 40


class Campaign(NamedTuple):
    """`members` has the chance that each is inspected then, without those that never are.

    A chance of 1 is certain, and a lower one depends on findings. `date` needs a date of entry.
    """

    time: float
    date: str | None
    probability: float
    members: dict[str, float]

    @property
    def certain(self) -> list[str]:
        return [name for name, chance in self.members.items() if chance == 1]

    @property
    def on_findings(self) -> list[str]:
        return [name for name, chance in self.members.items() if chance < 1]


@dataclass(frozen=True)
class Campaigns(Displayed, Sequence[Campaign]):
    """The times at which any member may be inspected, the next first."""

    _rows: tuple[Campaign, ...]
    _names: tuple[str, ...] = field(repr=False)
    _model: Model = field(repr=False)
    _on_dates: bool = field(repr=False)

    def __getitem__(self, index: Any) -> Any:
        return self._rows[index]

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[Campaign]:
        return iter(self._rows)

    def to_list(self) -> list[dict[str, Any]]:
        return [
            each._asdict() | {"certain": each.certain, "on_findings": each.on_findings}
            for each in self
        ]

    def save(self, path: PathLike) -> None:
        """As CSV: a row for each campaign, and a column of chances for each member."""
        header = ["time", "date", "certain", "probability", *self._names]
        rows = [
            [
                time,
                date,
                "yes" if chance == 1 else "no",
                chance,
                *(own.get(n, 0.0) for n in self._names),
            ]
            for time, date, chance, own in self
        ]
        write_atomically(path, csv_bytes([header, *rows]))

    def _summary(self) -> Summary:
        return campaign_table(self, _MOST_ROWS, _MOST_NAMES)


def _chance(value: float | None) -> str:
    if not value or value == 1:
        return "yes" if value else "–"
    return "<1%" if value < 0.01 else ">99%" if value > 0.99 else f"{value:.0%}"


def _listed(names: list[str], most: int | None) -> str:
    more = len(names[most:]) if most else 0
    return ", ".join(names[:most]) + f" and {more:,} more" * bool(more) or "–"


def campaigns_of(system: System, found: Scored) -> Campaigns:
    names, clock, rows = tuple(system.members), clock_of(system.model), []
    held, inspected = (np.where(x > _CERTAIN, 1, x) for x in (found.campaigns, found.inspected))
    for cell in np.flatnonzero(held > _SELDOM):
        time, own = float(f"{found.times[cell]:.10g}"), inspected[:, cell]
        members = {names[place]: float(own[place]) for place in np.flatnonzero(own > 0)}
        rows.append(Campaign(time, clock and clock.date(time), float(held[cell]), members))
    return Campaigns(tuple(rows), names, system.model, found.on_dates)


def campaign_table(
    result: Campaigns, most: int | None = None, listed: int | None = None
) -> Summary:
    """With at `most` so many rows, and so many names `listed` in a cell."""
    shown, notes = result[:most], []
    if not shown:
        return Summary("Campaigns", ["No member is inspected."])
    header = ["date" if shown[0].date else headed("time", result._model.units.time), "held"]
    rows = [[each.date or figure(each.time, 5), _chance(each.probability)] for each in shown]
    if len(result._names) <= _MOST_COLUMNS:
        header += result._names
        cells = [[_chance(each.members.get(name)) for name in result._names] for each in shown]
    else:
        header += ["inspected for certain", "depending on findings"]
        cells = [
            [
                _listed(each.certain, listed),
                _listed([f"{n} ({_chance(each.members[n])})" for n in each.on_findings], listed),
            ]
            for each in shown
        ]
    if any(each.on_findings for each in result):
        notes.append("“yes” is certain. A percentage is a chance, which depends on findings.")
    if not result._on_dates:
        notes.append("Waits that may end at any time are shown at the nearest of these.")
    if len(result) > len(shown):
        notes.append(f"{len(result) - len(shown):,} more are in the JSON and the CSV.")
    return Summary(
        "Campaigns", (), header, [a + b for a, b in zip(rows, cells, strict=True)], notes
    )
