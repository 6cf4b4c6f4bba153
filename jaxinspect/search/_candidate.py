"""A policy as a search holds it, in the kernels' units."""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxinspect.model import CEILING

# While searching, a row this high stands for "never".
OFF = CEILING
# Descents and mutations move such a row, so anything above this is still "never".
NEARLY_OFF = OFF / 1e3
# Sizes below this fraction of a typical defect's are as good as 0.
LEAST_UNIT = 0.3
STOP_ROW, REPAIR_ROW, ESCALATE_ROW, OUTAGE_ROW = range(4)


class Candidate(NamedTuple):
    """`rows` is (rules, knots). One or two knots for a policy of more give a constant or a line.

    `interval` replaces the model's, when that is being chosen too. `dates` marks those chosen.
    """

    rows: np.ndarray
    memory: Any = None
    wait: Any = None
    interval: Any = None
    dates: Any = None

    @property
    def key(self) -> bytes:
        return np.concatenate(jax.tree.leaves(self), axis=None).tobytes()

    def same(self, other: "Candidate") -> bool:
        ours, theirs = jax.tree.leaves(self), jax.tree.leaves(other)
        return len(ours) == len(theirs) and all(map(np.array_equal, ours, theirs))


def distinct(candidates: list[Candidate]) -> list[Candidate]:
    return list({each.key: each for each in candidates}.values())


def with_row(rows: np.ndarray, rule: int, row: Any) -> np.ndarray:
    return np.where(np.arange(len(rows))[:, None] == rule, row, rows)


def units_of(rows: np.ndarray) -> np.ndarray:
    """For each rule, the size below which its steps are absolute and not relative."""
    return np.maximum(0.1 * np.median(np.abs(rows), axis=-1, keepdims=True), LEAST_UNIT)


def averaged(candidates: list[Candidate], unit: np.ndarray) -> Candidate:
    """The mean in the coordinates in which descents move."""
    first = candidates[0]
    rows = unit * np.sinh(np.mean([np.arcsinh(each.rows / unit) for each in candidates], axis=0))
    if first.wait is not None:
        logs = np.mean([np.log(each.wait.values) for each in candidates], axis=0)
        until = np.mean([each.wait.until for each in candidates])
        first = first._replace(wait=first.wait._replace(values=np.exp(logs), until=until))
    if first.memory is not None:
        first = first._replace(memory=np.mean([each.memory for each in candidates]))
    return first._replace(rows=rows)


def to_digits(values: Any, digits: int) -> np.ndarray:
    """Rounded to so many significant digits."""
    values = np.asarray(values, float)
    return np.reshape([float(f"{value:.{digits}g}") for value in values.flat], values.shape)
