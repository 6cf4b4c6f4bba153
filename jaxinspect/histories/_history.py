"""What the inspections of one component found, in its model's units."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

from jaxinspect.model import (
    DEVICES,
    Clock,
    Defects,
    MinorRepair,
    Model,
    Policy,
    Steps,
    Walls,
    repair_of,
    tied_to,
)
from jaxinspect.support import prefixed

P = TypeVar("P", Policy, Steps)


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


class Wall(NamedTuple):
    """A reading of thickness. `minimum` is None if the table gives none."""

    time: float
    defect: str
    thickness: float
    nominal: float
    minimum: float | None


@dataclass(frozen=True)
class History:
    """Surveys in order, and the times of repairs. A repair follows the surveys of its time.

    `source` names the table. With `lists_shocks`, every shock up to the last row is among the
    surveys. `minors` has the time and the name of each repair that was a minor one. `columns` says
    how the table was read, and `options` with which flags.

    `replaced` has the time and the name of each location that was renewed alone. `component_of`
    fills in the `limits`, if the table has minimum walls, and the `changes` to the model's keys.
    """

    source: str
    surveys: tuple[Survey, ...] = ()
    repairs: tuple[float, ...] = ()
    lists_shocks: bool = False
    clock: Clock | None = None
    minors: tuple[tuple[float, str], ...] = ()
    columns: dict[str, Any] | None = field(default=None, compare=False)
    options: dict[str, Any] = field(default_factory=dict, compare=False)
    walls: tuple[Wall, ...] = ()
    replaced: tuple[tuple[float, str], ...] = ()
    limits: Walls | None = None
    changes: dict[str, Any] = field(default_factory=dict, compare=False)

    def applied_to(self, model: Model) -> Model:
        """For a model that differs only in its prices from the one given to `component_of`."""
        model = tied_to(model, self.clock)
        with prefixed(f"{self.source}: with its locations and minimum walls: "):
            return model.replace(self.changes) if self.changes else model

    def date(self, time: float) -> str | None:
        """The day of a time in service. Whole years fall on anniversaries, as in a plan's text."""
        return self.clock and self.clock._replace(anniversaries=True).date(time)

    def shortfall(self, defect: str | None) -> float:
        known = self.limits.shortfalls() if self.limits else {}
        return known.get(defect, known.get(None, 0.0))

    def stamped(self, policy: P) -> P:
        """A policy that was found for this component, with the walls that its thresholds need."""
        return policy.replace(walls=self.limits)

    def locations(self, model: Model) -> list[str]:
        """The places that are gauged, as against defects that are found, in the table's order."""
        walls, rows = {wall.defect for wall in self.walls}, dict[str, int]()
        for survey in self.surveys:
            gauge = not getattr(model.inspection, survey.device).can_miss
            for name, _, row in survey.findings:
                if gauge or name in walls:
                    rows[name] = min(row, rows.get(name, row))
        return sorted(rows, key=rows.__getitem__)

    def walls_since_new(self, defect: str | None) -> list[Wall]:
        born = self.born_of(defect)
        own = (wall for wall in self.walls if wall.defect == defect)
        return [wall for wall in own if wall.time > born or wall.time == born == 0]

    def born_of(self, defect: str | None) -> float:
        return max([self.born, *(time for time, name in self.replaced if name == defect)])

    @property
    def content(self) -> list[Any]:
        """What was found, whatever the rows that say so."""
        surveys = tuple(
            (*survey[:2], tuple(finding[:2] for finding in survey.findings), survey.at_shock)
            for survey in self.surveys
        )
        located = [self.replaced, self.walls] if self.replaced or self.walls else []
        return [surveys, self.repairs, self.lists_shocks, self.clock, *located]

    @property
    def last(self) -> float:
        times = [survey.time for survey in self.surveys] + [time for time, _ in self.replaced]
        return max([0.0, *self.repairs, *times])

    @property
    def born(self) -> float:
        """The start of service, or the last repair."""
        return max(self.repairs, default=0.0)

    @property
    def current(self) -> tuple[Survey, ...]:
        """The surveys of the defects that are there now."""
        surveys = tuple(s for s in self.surveys if not self.repairs or s.time > self.born)
        if not self.replaced:
            return surveys
        gone = {name: time for time, name in self.replaced}
        return _with_findings(surveys, lambda time, defect: time > gone.get(defect, -1))

    @property
    def has_past(self) -> bool:
        return bool(self.surveys or self.repairs or self.replaced)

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
        ] + [(self._until_replaced(*each), each[0]) for each in self.replaced]

    def _until_replaced(self, end: float, name: str) -> "History":
        """The life of one location alone."""
        before = self.until(math.nextafter(end, 0))
        born, own = before.born_of(name), self.until(end).surveys
        surveys = _with_findings(own, lambda _, defect: defect == name)
        walls = tuple(wall for wall in self.until(end).walls if wall.defect == name)
        repairs = (born,) * bool(born)
        return replace(before, surveys=surveys, repairs=repairs, replaced=(), walls=walls)

    def minor(self, model: Model, defect: str | None = None) -> MinorRepair | None:
        """The last repair of the whole or of this defect, if that was a minor one."""
        born = self.born_of(defect)
        name = dict(self.minors).get(born) if self.repairs or born else None
        return next((each for each in model.minor_repairs or () if each.name == name), None)

    def defects(self, model: Model) -> Defects:
        """What the defects that are there now were drawn from."""
        return repair_of(model, self.minor(model)) if self.repairs else model.defects

    def until(self, time: float) -> "History":
        timed: dict[str, Any] = {
            name: tuple(each for each in getattr(self, name) if each[0] <= time)
            for name in ("surveys", "walls", "replaced")
        }
        return replace(self, repairs=tuple(t for t in self.repairs if t <= time), **timed)

    def before(self, time: float, span: float) -> "History":
        """What led up to a survey at this time, which may have taken `span`."""
        known = self.until(time)
        own = [survey.time for survey in known.surveys if survey.time >= time - span]
        return known.until(math.nextafter(min([time, *own]), -1))

    def repaired(self, time: float, minor: MinorRepair | None) -> "History":
        minors = self.minors if minor is None else (*self.minors, (time, minor.name))
        return replace(self, repairs=(*self.repairs, time), minors=minors)


def _with_findings(
    surveys: Iterable[Survey], kept: Callable[[float, str], bool]
) -> tuple[Survey, ...]:
    """Those that still hold any."""
    fewer = (
        s._replace(findings=tuple(f for f in s.findings if kept(s.time, f.defect))) for s in surveys
    )
    return tuple(survey for survey in fewer if survey.findings)
