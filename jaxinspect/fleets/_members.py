"""Each row of a fleet as what its search needs: a model, caps and a history."""

import dataclasses
from typing import Any, NamedTuple

from jaxinspect.fleets._folder import fingerprint
from jaxinspect.histories import History, HistoryTable
from jaxinspect.model import FleetTable, Model, dotted, entered_on, heeds_entry, tied_to
from jaxinspect.search import Caps, Request
from jaxinspect.support import prefixed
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
    ) -> None:
        self._period = period
        self.common, self._table, self._findings = common, table, findings
        self._histories: dict[int, History] = {}
        self._indices = {number: index for index, number in enumerate(table.table.row_numbers)}
        self.columns = {"table": table.reading} | (
            {"history": findings.reading} if findings else {}
        )

    @property
    def have_histories(self) -> bool:
        return self._findings is not None

    def __len__(self) -> int:
        return len(self._table.names)

    def __getitem__(self, index: int) -> Member:
        table, model = self._table, self._table.model(index)
        caps = Caps(*(a or b for a, b in zip(table.caps(index), self.common.caps, strict=True)))
        if self._findings is not None and index not in self._histories:
            name, entered = table.names[index], table.entered(index)
            self._histories[index] = self._findings.history(model, name, entered)
        place = f"{table.table.name}: row {table.table.row_numbers[index]}"
        history, entered = self._histories.get(index), table.entered(index)
        with prefixed(f"{place}: "):
            if history is not None:
                model = tied_to(model, history.clock)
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
        return fingerprint(inputs)
