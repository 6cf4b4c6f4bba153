"""A fleet's folder: a policy and a record for each component, and the summary table.

A record is written last, so it marks a component as done. Files are named by a hash of the name.
"""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, TypeVar

import jax

from jaxinspect.execution import from_all_processes
from jaxinspect.model import AnyPolicy, policy_document, policy_from_document, save_policy
from jaxinspect.support import InputError, PathLike, checks, csv_bytes, prefixed, write_atomically

FORMAT, _YEARLY = 3, "annual_failure_probability"
T = TypeVar("T")


@dataclass(frozen=True)
class FleetRow:
    """One line of the summary. `row` is as in the table, and `policy_file` is within the folder.

    `status` is "ok", "not converged", "cap not met" (the figures are the safest policy's),
    "bad row" (see `problem`) or, in an unfinished run, "waiting".

    The fields from `action` on are filled where the fleet has histories. `time` is that of the
    component's last row. `action` is "review" where the `reason` says why no plan can be relied on,
    and otherwise as in a `Decision`. `next_inspection` is None if none is due, and
    `risk_until_then` is then by the horizon. `next_date` needs a date of entry into service.

    Under an annual cap, `annual_failure_probability` is that of the worst period. A row is
    `under_review` if the model finds one of its readings implausible.

    For readings of thickness, the fields from `location` on are the governing location's. The plan
    repairs at the next inspection if that is then thinner than `repair_limit`.
    """

    name: str
    row: int
    status: str
    failure_probability: float | None = None
    failure_probability_stderr: float | None = None
    cost: float | None = None
    cost_stderr: float | None = None
    avoidable_cost: float | None = None
    life: float | None = None
    repairs: float | None = None
    policy_file: str = ""
    problem: str = ""
    action: str = ""
    time: float | None = None
    next_inspection: float | None = None
    next_date: str = ""
    risk_until_then: float | None = None
    risk_until_then_stderr: float | None = None
    largest_size: float | None = None
    caution: str = ""
    annual_failure_probability: float | None = None
    reason: str = ""
    overdue: bool = False
    location: str = ""
    thickness: float | None = None
    minimum: float | None = None
    long_term_rate: float | None = None
    short_term_rate: float | None = None
    remaining_life: float | None = None
    repair_limit: float | None = None
    half_life_due: float | None = None
    half_life_date: str = ""
    under_review: bool = False


_COLUMNS = [field.name for field in fields(FleetRow) if field.name != "under_review"]
# The later ones depend on the day of the list, and follow from these at each run.
_STORED = _COLUMNS[: _COLUMNS.index("reason")]


def fingerprint(inputs: Any) -> str:
    return hashlib.sha256(json.dumps(inputs, sort_keys=True).encode()).hexdigest()


class FleetFolder:
    """Of several processes, only the first touches the folder, and it tells the others."""

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        self.summary = self.path / "summary.csv"
        self._writes = jax.process_index() == 0

    def agree(self, work: str, survey: Callable[[], T]) -> T:
        """What `survey` finds in the folder, in every process, once all have the same `work`.

        Left to read for itself, a process could see the first one's new files, or a stale copy of
        a network disk, and would then wait for ever on work that the others do not share.
        """
        if len(set(from_all_processes([work]))) > 1:
            raise InputError(
                "the processes of this fleet were given different models, tables or options. "
                "Make the same call in each."
            )
        found: list[T | InputError] = []
        if self._writes:
            try:
                self._create()
                found.append(survey())
            except InputError as error:
                found.append(error)
        (agreed,) = from_all_processes(found)
        if isinstance(agreed, InputError):
            raise agreed
        return agreed

    def _create(self) -> None:
        try:
            if self.summary.exists() and not (self.path / "records").is_dir():
                raise InputError(f"{self.summary}: was not written by a fleet. Use another folder.")
            for part in ("policies", "records"):
                (self.path / part).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"{self.path}: cannot be used as a folder ({error.strerror}). Give another."
            ) from None

    def policy_file(self, name: str) -> str:
        return f"policies/{self._record(name).name}"

    def has(self, name: str) -> bool:
        return self._record(name).exists()

    def strays(self, names: list[str]) -> int:
        """How many records belong to none of these components."""
        known = {self._record(name) for name in names}
        return sum(path not in known for path in (self.path / "records").glob("*.json"))

    def load(self, name: str, number: int, inputs: str) -> tuple[FleetRow, AnyPolicy | None] | None:
        """The stored result for these inputs, or None if there is none or it is damaged."""
        path = self._record(name)
        try:
            record = json.loads(path.read_bytes())
            version, policy = int(record["format"]), record["policy"]
        except (OSError, ValueError, KeyError, TypeError):
            return None
        with prefixed(f"{path}: "):
            checks.file_format(version, FORMAT)
        try:
            row = FleetRow(**record["summary"] | {"row": number})
            if version < 3:
                # These formats kept only the words of the caution.
                row = replace(row, under_review="implausible" in row.caution)
            policy = policy and policy_from_document(policy)
        except (ValueError, KeyError, TypeError):
            return None
        if record.get("inputs") != inputs:
            return None
        if policy and not (self.path / self.policy_file(name)).exists():
            save_policy(policy, self.path / self.policy_file(name))
        return row, policy

    def policy(self, name: str) -> AnyPolicy:
        """The one behind a finished component's figures, whatever has become of its file."""
        try:
            return policy_from_document(json.loads(self._record(name).read_bytes())["policy"])
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(
                f"{self._record(name)}: is gone or damaged. Run the fleet again."
            ) from None

    def store(self, row: FleetRow, policy: AnyPolicy | None, inputs: str) -> None:
        if not self._writes:
            return
        # The old record goes first, so that a kill cannot leave it beside a new policy.
        self._record(row.name).unlink(missing_ok=True)
        target = self.path / self.policy_file(row.name)
        if policy is None:
            target.unlink(missing_ok=True)
        else:
            save_policy(policy, target)
        document = policy and policy_document(policy)
        summary = {key: getattr(row, key) for key in (*_STORED, "under_review")}
        record = {"format": FORMAT, "inputs": inputs, "summary": summary, "policy": document}
        write_atomically(self._record(row.name), json.dumps(record, allow_nan=False))

    def write_summary(self, rows: list[FleetRow], work_list: bool) -> None:
        columns = _COLUMNS[: _COLUMNS.index(_YEARLY if work_list else "action")]
        columns += [_YEARLY] * any(row.annual_failure_probability is not None for row in rows)
        last = (
            None if any(row.thickness is not None for row in rows) else _COLUMNS.index("location")
        )
        columns += _COLUMNS[len(_STORED) : last] * work_list
        if self._writes:
            cells = ([getattr(row, column) for column in columns] for row in rows)
            write_atomically(self.summary, csv_bytes([columns, *cells]))
        # No process goes on, perhaps to read the summary, before it is there.
        from_all_processes([])

    def _record(self, name: str) -> Path:
        return self.path / "records" / f"{fingerprint(name)[:16]}.json"
