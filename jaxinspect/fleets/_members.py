"""Each row of a fleet as what its search needs: a model, caps and a history."""

import dataclasses
import re
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

from jaxinspect.fleets._folder import fingerprint
from jaxinspect.histories import History, HistoryTable, component_of
from jaxinspect.model import (
    TIME_TOLERANCE,
    Clock,
    FleetTable,
    Model,
    days_in,
    dotted,
    entered_on,
    heeds_entry,
)
from jaxinspect.search import Caps, Request
from jaxinspect.support import InputError, checks, prefixed
from jaxinspect.tables import day_of


class Member(NamedTuple):
    """`place` names its row, and `common` holds the fleet's options."""

    model: Model
    caps: Caps
    history: History | None
    place: str
    common: Request
    period: float | None

    def request(self) -> Request:
        with prefixed(f"{self.place}: "):
            return dataclasses.replace(
                self.common,
                model=self.model,
                max_failure_probability=self.caps.lifetime,
                max_annual_failure_probability=self.caps.annual,
                period=self.period if self.caps.annual else None,
            )


class Members:
    """Members are made when they are asked for. A bad row raises then."""

    def __init__(
        self,
        common: Request,
        table: FleetTable,
        findings: HistoryTable | None,
        period: float | None,
        at: Any = None,
    ) -> None:
        """`at` is the day of the list, or one time in service for all."""
        text = str(at).strip()
        plain = re.fullmatch(r"[-+]?\d{0,7}\.?\d*(e[-+]?\d+)?", text) and text.strip(" .+-")
        self._at, self._period = at, period
        self._time = checks.non_negative("--at", float(at)) if plain else None
        self._year_like = bool(re.fullmatch(r"(19|20|21)\d\d", text))
        self._day = None if at is None or self._time is not None else day_of("--at", at)
        self.common, self._table, self._findings = common, table, findings
        self._histories: dict[int, History] = {}
        self._indices = {number: index for index, number in enumerate(table.table.row_numbers)}
        self.columns = {"table": table.reading} | (
            {"history": findings.reading} if findings else {}
        )

    def check_day(self) -> None:
        """A number is a time in service, so one that can only be a year, or may be, is refused."""
        if self._time is None:
            return
        horizons, dated = [self.common.model.horizon], self.common.model.entered is not None
        for index in range(len(self)):
            with suppress(InputError):
                member = self[index]
                horizons.append(member.model.horizon)
                dated |= bool(member.history and member.history.clock)
        if self._time > max(horizons) or (dated and self._year_like):
            year = self._at if self._year_like else 2026
            raise InputError(
                f"--at {self._at} is no date, and as a time in service it "
                + ("is past every horizon" if self._time > max(horizons) else "looks like a year")
                + f". Give the day in full, such as --at {year}-01-01, or a time in service with "
                "a decimal point."
            )

    @property
    def lists_work(self) -> bool:
        return self._findings is not None or self._at is not None

    @cached_property
    def day(self) -> float | None:
        """That of the list: as given, or else the latest finding's among the rows read so far."""
        days = (h.clock.day(h.last) for h in self._histories.values() if h.clock and h.has_past)
        return self._day or (max(days, default=None) if self._time is None else None)

    def now(self, history: History) -> float:
        """A component's time in service on the day of the list."""
        if self.day is None or history.clock is None:
            return history.last if self._time is None else self._time
        return (self.day - history.clock.entered) / history.clock.days

    def _history(self, model: Model, index: int, place: str) -> History:
        """Without what came after the day that was given."""
        name, entered = self._table.names[index], self._table.entered(index)
        if self._findings is not None:
            history = self._findings.history(model, name, entered)
        else:
            entry = entered or (model.entered and ("entered", model.entered))
            history = History(place, clock=Clock(day_of(*entry), days_in(model)) if entry else None)
        if self._day is not None and history.clock is None:
            raise InputError(
                f"{place}: --at is a date, but nothing says when this component entered service. "
                "Add a column 'entered'."
            )
        if self._at is None:
            return history
        return history.until(self.now(history) + TIME_TOLERANCE * model.horizon)

    def __len__(self) -> int:
        return len(self._table.names)

    def __getitem__(self, index: int) -> Member:
        table, model = self._table, self._table.model(index)
        caps = Caps(*(a or b for a, b in zip(table.caps(index), self.common.caps, strict=True)))
        place = f"{table.table.name}: row {table.table.row_numbers[index]}"
        if self.lists_work and index not in self._histories:
            self._histories[index] = self._history(model, index, place)
        history, entered = self._histories.get(index), table.entered(index)
        with prefixed(f"{place}: "):
            if history is not None:
                model, history = component_of(model, history)
            elif entered is not None and heeds_entry(model):
                model = entered_on(model, day_of("entered", entered[1]))
        return Member(model, caps, history, place, self.common, self._period)

    def in_row(self, number: int) -> Member:
        return self[self._indices[number]]

    def fingerprint(self, index: int) -> str:
        """What is not used adds nothing, so that folders from before it existed still resume."""
        member, common = self[index], self.common
        options = common.knots, common.samples, common.lives, common.seed, member.caps.lifetime
        inputs: list[Any] = [
            dotted(member.model.to_dict()),
            [None if option is None else f"{option:.20g}" for option in options],
        ]
        if common.adaptive:
            inputs.append("adaptive")
        if member.caps.annual is not None:
            inputs.append([member.caps.annual, member.period])
        if (history := member.history) is not None:
            inputs.append(history.content)
            inputs += history.minors
            inputs += ["half-life binds"] * bool(common.half_life_binds and history.walls)
        return fingerprint(inputs)
