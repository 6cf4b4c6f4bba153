"""What the inspections of one component found, in its model's units."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from jaxinspect.model import DEVICES, Clock, Defects, MinorRepair, Model, repair_of


class Finding(NamedTuple):
    """`value` is a size, a signal, NOTHING or UNSIZED. `defect` is "" if the table names none."""

    defect: str
    value: float
    row: int


class Survey(NamedTuple):
    """One inspection of the whole component, with the device of this name."""

    time: float
    device: str
    findings: tuple[Finding, ...]
    at_shock: bool

    @property
    def row(self) -> int:
        return min(finding.row for finding in self.findings)


@dataclass(frozen=True)
class History:
    """Surveys in order, and the times of repairs. A repair follows the surveys of its time.

    `source` names the table. With `lists_shocks`, every shock up to the last row is among the
    surveys. `minors` has the time and the name of each repair that was a minor one. `columns` says
    how the table was read, and `options` with which flags.
    """

    source: str
    surveys: tuple[Survey, ...] = ()
    repairs: tuple[float, ...] = ()
    lists_shocks: bool = False
    clock: Clock | None = None
    minors: tuple[tuple[float, str], ...] = ()
    columns: dict[str, Any] | None = field(default=None, compare=False)
    options: dict[str, Any] = field(default_factory=dict, compare=False)

    @property
    def content(self) -> list[Any]:
        """What was found, whatever the rows that say so."""
        surveys = tuple(
            (*survey[:2], tuple(finding[:2] for finding in survey.findings), survey.at_shock)
            for survey in self.surveys
        )
        return [surveys, self.repairs, self.lists_shocks, self.clock]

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

    @property
    def planned(self) -> tuple[Survey, ...]:
        """Those of the current surveys on which a policy acts."""
        return tuple(survey for survey in self.current if survey.device in DEVICES)

    @property
    def earlier(self) -> list[tuple["History", float]]:
        """Each cycle that a repair has ended: the history up to that repair, and its time."""
        return [
            (replace(self.until(time), repairs=self.repairs[:index]), time)
            for index, time in enumerate(self.repairs)
        ]

    def minor(self, model: Model) -> MinorRepair | None:
        """The last repair, if that was a minor one."""
        name = dict(self.minors).get(self.born) if self.repairs else None
        return next((each for each in model.minor_repairs or () if each.name == name), None)

    def defects(self, model: Model) -> Defects:
        """What the defects that are there now were drawn from."""
        return repair_of(model, self.minor(model)) if self.repairs else model.defects

    def until(self, time: float) -> "History":
        surveys = tuple(survey for survey in self.surveys if survey.time <= time)
        return replace(self, surveys=surveys, repairs=tuple(t for t in self.repairs if t <= time))

    def repaired(self, time: float, minor: MinorRepair | None) -> "History":
        minors = self.minors if minor is None else (*self.minors, (time, minor.name))
        return replace(self, repairs=(*self.repairs, time), minors=minors)
