"""The best policy for every component of a table, in shared batches, resumably."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Unpack

from jaxinspect.execution import Progress, Study, complete, complete_all
from jaxinspect.fleets._folder import FleetFolder, FleetRow, fingerprint
from jaxinspect.fleets._members import Members
from jaxinspect.fleets._searches import results
from jaxinspect.fleets._work_list import action_text, due_text, listed, ranked, with_work
from jaxinspect.histories import (
    Assessment,
    HistoryTable,
    Naming,
    beyond_any_plan,
    unmeasured_statements,
)
from jaxinspect.model import FleetTable, Model, Policy, check_model, lacks_entry, unlisted
from jaxinspect.search import CapError, Request, upper_bound
from jaxinspect.studies import Plan
from jaxinspect.support import (
    Displayed,
    InputError,
    PathLike,
    Summary,
    checks,
    figure,
    floored,
    interval,
    risk_text,
)
from jaxinspect.tables import TableLike, date_text, reading_lines

_ROWS_SHOWN = 20


@dataclass(frozen=True)
class Fleet(Displayed):
    """`rows` as in the `summary` file; `reused` came from an earlier run.

    They are ranked by risk or, where there are histories, by how urgent their work is. That list is
    `as_of` a day, if the components have dates.
    """

    rows: tuple[FleetRow, ...]
    summary: Path
    reused: int
    _members: Any = field(default=None, repr=False, compare=False)
    as_of: str | None = None
    _options: dict[str, Any] = field(default_factory=dict, repr=False, compare=False)

    @property
    def columns(self) -> dict[str, Any]:
        """How the "table" and any "history" were read."""
        return self._members.columns if self._members else {}

    def to_dict(self) -> dict[str, Any]:
        rows = [dict(vars(row)) for row in self.rows]
        return {
            "components": rows,
            "summary": str(self.summary),
            "reused": self.reused,
            "as_of": self.as_of,
            "columns": self.columns,
        }

    def _summary(self) -> Summary:
        def shown(mean: float | None, stderr: float | None, text: Any = interval) -> str:
            return "" if mean is None or stderr is None else text(mean, stderr)

        def cells(row: FleetRow) -> tuple[str, ...]:
            if working:
                risk = shown(row.risk_until_then, row.risk_until_then_stderr, risk_text)
                gauged = (
                    row.location,
                    row.half_life_date
                    or figure(row.half_life_due or 0, 4) * bool(row.half_life_due),
                )
                return action_text(row), due_text(row), risk, *gauged[: 2 * walls]
            risk = shown(row.failure_probability, row.failure_probability_stderr, risk_text)
            return risk, shown(row.cost, row.cost_stderr)

        working = any(row.action for row in self.rows)
        walls = any(row.thickness is not None for row in self.rows)
        rows = [
            (" ".join(row.name.split())[:40], *cells(row), row.status, row.policy_file)
            for row in self.rows[:_ROWS_SHOWN]
        ]
        planned = sum(bool(row.policy_file) for row in self.rows)
        notes = [f"All rows are in {self.summary}."]
        if self.reused:
            notes.append(f"{self.reused:,} were already done, from the same inputs.")
        if doubted := sum(bool(row.caution) for row in self.rows):
            notes.append(f"Read the column 'caution' there: it holds one for {doubted:,}.")
        notes += table_lines(self)
        first, columns = "riskiest", ["failure probability", "cost"]
        if working:
            first, columns = "most urgent", ["action now", "next due", "risk until then"]
            columns += ["governs", "half-life date"] * walls
        urgent = [row for row in self.rows if row.action not in ("", "continue")]
        lines = [f"{row.name}: {row.reason}" for row in urgent[:_ROWS_SHOWN]]
        lines += [as_of_statement(self)] * working + unmeasured_lines(self)
        return Summary(
            f"Policies for {planned:,} of {len(self.rows):,} components, the {first} first",
            lines=lines,
            header=("name", *columns, "status", "policy"),
            rows=rows,
            notes=notes,
        )


def as_of_statement(result: Fleet) -> str:
    at, late = result._options.get("at"), sum(row.overdue for row in result.rows)
    said = "Each line is as of its own last finding"
    if result.as_of:
        said = f"The list is as of {result.as_of}" + ", the day of the latest finding" * (
            at is None
        )
    elif at is not None:
        said = f"The list is as of {at} in service"
    return f"{said}. Overdue: {late:,}." if late else f"{said}."


def unmeasured_lines(result: Fleet) -> list[str]:
    """Which components the model gives more locations than their records name."""
    members = (
        (row.name, result._members.in_row(row.row))
        for row in result.rows
        if row.status != "bad row"
    )
    names = [
        name
        for name, member in (members if result._members else ())
        if member.history and unmeasured_statements(member.model, member.history)
    ]
    more = f" and {len(names) - _ROWS_SHOWN:,} more" * (len(names) > _ROWS_SHOWN)
    return [
        f"The model's defects.count adds locations that nobody has measured to "
        f"{', '.join(names[:_ROWS_SHOWN])}{more}. To go by the records alone, leave that key out."
    ] * bool(names)


def table_lines(result: Fleet, doubts: bool = False) -> list[str]:
    """How its tables were read, in sentences."""
    readings = result.columns.items()
    return [f"The {name}. {' '.join(reading_lines(each, doubts))}" for name, each in readings]


def fleet(
    model: Model,
    table: TableLike,
    out: PathLike,
    *,
    knots: int | None = None,
    samples: int | None = None,
    lives: int | None = None,
    seed: int = 0,
    max_failure_probability: float | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    progress: Progress | None = None,
    adaptive: bool = False,
    history: TableLike | None = None,
    history_sheet: str | int | None = None,
    dates: str | None = None,
    ignore: str | list[str] | None = None,
    max_annual_failure_probability: float | None = None,
    period: float | None = None,
    where: Mapping[str, object] | None = None,
    at: Any = None,
    half_life_binds: bool = True,
    **columns: Unpack[Naming],
) -> Fleet:
    """Optimise each row of a table, and write the policies and ``summary.csv`` into `out`.

    `table` is a file or a dictionary of columns: ``name``, keys such as ``shocks.rate``, and
    optionally ``max_failure_probability``, ``max_annual_failure_probability`` (for each `period`)
    and ``entered``, the date of entry into service. Each component
    gets a policy as near its best as `optimize` gives, though perhaps not the same one:
    a large fleet's searches start from the model's own. A bad row is warned of and the others run.
    Called again, it redoes only what is missing or has changed.

    `history` is one table of findings for them all, as for `assess`, with a column ``component``;
    `ignore`, `where` and `columns` are for reading it, as there. It makes the summary a work list.
    That is as of the day `at`, or else of the latest finding. Unless `half_life_binds` is false,
    the next inspection of a wall falls no later than at half its remaining life.
    """
    period = None if period is None else checks.positive("period", period)
    # Calendar dates wait for each row's date of entry, so the options are checked without them.
    plain = unlisted(model) if lacks_entry(check_model(model)) else model
    common = Request(
        *(plain, knots, samples, lives, seed, max_failure_probability),
        adaptive=adaptive,
        max_annual_failure_probability=max_annual_failure_probability,
        period=max_annual_failure_probability and period,
        half_life_binds=checks.flag("half_life_binds", half_life_binds),
    )
    reading: dict[str, Any] = {"decimal": decimal, "encoding": encoding, "dates": dates}
    components, findings = FleetTable(model, table, sheet=sheet, **reading), None
    if history is not None:
        reading |= {"sheet": history_sheet, "ignore": ignore}
        findings = HistoryTable(history, components.names, where=where, **reading, **columns)
    elif unused := [name for name, value in {**columns, "where": where}.items() if value]:
        raise InputError(
            f"--{unused[0].replace('_', '-')} is for reading a history. Add --history TABLE."
        )
    members, folder = Members(common, components, findings, period, at), FleetFolder(out)

    members.check_day()
    rows, inputs = [], {}
    for index, name in enumerate(components.names):
        rows.append(FleetRow(name, components.table.row_numbers[index], "waiting"))
        try:
            inputs[index] = members.fingerprint(index)
        except InputError as error:
            rows[index] = _refused(rows[index], error)
    work = fingerprint([components.names, inputs])
    stored, changes = folder.agree(work, lambda: _survey(folder, rows, inputs))
    for change in changes:
        warnings.warn(f"{folder.path}: {change}.", stacklevel=2)
    policies = {index: policy for index, (_, policy) in stored.items()}
    rows = [stored[index][0] if index in stored else row for index, row in enumerate(rows)]
    waiting = [index for index in inputs if index not in stored]
    folder.write_summary(ranked(rows), members.lists_work)
    for done, (index, result, assessment) in enumerate(results(members, waiting), 1):
        if isinstance(result, InputError):
            rows[index] = _refused(rows[index], result)
        else:
            policy = result.policy if isinstance(result, Plan) else None
            policy = policies[index] = (
                assessment._history.stamped(policy) if assessment and policy else policy
            )
            rows[index] = _finished(rows[index], result, folder, assessment)
            if assessment is not None:
                rows[index] = complete(with_work(rows[index], assessment, policy, seed))
            folder.store(rows[index], policy, inputs[index])
        if progress:
            progress(done / len(waiting))
    if members.lists_work:
        indices = list(policies)
        lines = (_listed(rows[i], members, i, policies[i]) for i in indices)
        for place, row in complete_all(lines):
            rows[indices[place]] = row
    for row in rows:
        if row.caution:
            warnings.warn(f"{row.name}: {row.caution}", stacklevel=2)
    folder.write_summary(ranked(rows), members.lists_work)
    as_of = None if members.day is None else date_text(members.day)
    options = {"at": at, "half_life_binds": half_life_binds}
    return Fleet(tuple(ranked(rows)), folder.summary, len(stored), members, as_of, options)


def _listed(row: FleetRow, members: Members, index: int, policy: Policy | None) -> Study[FleetRow]:
    member = members[index]
    assert member.history is not None
    return listed(row, member, policy, members.now(member.history), member.common.half_life_binds)


def _refused(row: FleetRow, error: InputError) -> FleetRow:
    warnings.warn(str(error), stacklevel=3)
    return FleetRow(row.name, row.row, "bad row", problem=str(error))


def _finished(
    row: FleetRow, result: Plan | CapError, folder: FleetFolder, assessment: Assessment | None
) -> FleetRow:
    mean, stderr = result.evaluation.mean, result.evaluation.stderr
    yearly = result.evaluation.annual_failure_probability
    if isinstance(result, Plan):
        status, problem = "ok" if result.converged else "not converged", ""
    else:
        reason = assessment and not result.period and beyond_any_plan(assessment, result.cap)
        status, problem = "cap not met", reason or str(result)
    return FleetRow(
        name=row.name,
        row=row.row,
        status=status,
        # Where no life failed, all that is known is a bound.
        failure_probability=floored(mean.failure_probability or upper_bound(result.evaluation)),
        failure_probability_stderr=stderr.failure_probability,
        cost=mean.cost,
        cost_stderr=stderr.cost,
        avoidable_cost=mean.avoidable_cost,
        life=mean.life,
        repairs=mean.repairs,
        policy_file="" if problem else folder.policy_file(row.name),
        problem=problem,
        annual_failure_probability=floored(max(yearly)) if yearly else None,
    )


def _survey(
    folder: FleetFolder, rows: list[FleetRow], inputs: dict[int, str]
) -> tuple[dict[int, tuple[FleetRow, Policy | None]], list[str]]:
    """By index, the rows that are done and their policies; and what has changed since then."""
    loaded = {i: folder.load(rows[i].name, rows[i].row, inputs[i]) for i in inputs}
    changes = []
    if changed := sum(folder.has(rows[i].name) for i in inputs if loaded[i] is None):
        changes.append(
            f"the inputs of {changed:,} of its components have changed; those are done again"
        )
    if strays := folder.strays([row.name for row in rows]):
        changes.append(f"{strays:,} of its components are not in this table; their files are kept")
    return {index: row for index, row in loaded.items() if row is not None}, changes
