"""What the inspections of one component found, in its model's units."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from jaxinspect.tables import date_text


class Finding(NamedTuple):
    """`value` is a size, a signal, NOTHING or UNSIZED. `defect` is "" if the table names none."""

    defect: str
    value: float
    row: int


class Survey(NamedTuple):
    """One inspection of the whole component, with the "small" or the "large" device."""

    time: float
    device: str
    findings: tuple[Finding, ...]
    at_shock: bool

    @property
    def row(self) -> int:
        return min(finding.row for finding in self.findings)


class Clock(NamedTuple):
    """The day of entry into service, and the days in the model's unit of time."""

    entered: float
    days: float

    def day(self, time: float) -> float:
        return self.entered + time * self.days

    def date(self, time: float) -> str:
        # A sum of float32 waits may fall a hair short of midnight.
        return date_text(self.day(time) + 0.01)


@dataclass(frozen=True)
class History:
    """Surveys in order, and the times of repairs. A repair follows the surveys of its time.

    `source` names the table. With `lists_shocks`, every shock up to the last row is among the
    surveys.
    """

    source: str
    surveys: tuple[Survey, ...] = ()
    repairs: tuple[float, ...] = ()
    lists_shocks: bool = False
    clock: Clock | None = None

    @property
    def last(self) -> float:
        return max([0.0, *self.repairs, *(survey.time for survey in self.surveys)])

    @property
    def born(self) -> float:
        """The start of service, or the last repair."""
        return max(self.repairs, default=0.0)

    @property
    def current(self) -> tuple[Survey, ...]:
        """The surveys of the defects that are there now."""
        return tuple(s for s in self.surveys if not self.repairs or s.time > self.born)

    def until(self, time: float) -> "History":
        surveys = tuple(survey for survey in self.surveys if survey.time <= time)
        return replace(self, surveys=surveys, repairs=tuple(t for t in self.repairs if t <= time))

    def repaired(self, time: float) -> "History":
        return replace(self, repairs=(*self.repairs, time))
