"""A table of steps as the simulator's kernels see it, and what it says of a reading."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinspect.model import (
    CEILING,
    LAST_MOMENT,
    READING_ROUNDING,
    AnyPolicy,
    Model,
    Steps,
    check_walls,
)
from jaxinspect.simulation._dynamics import LARGE, NOT_DUE, SMALL, InitialState, scales_of
from jaxinspect.simulation._failure import ACTIONS
from jaxinspect.support import InputError, is_traced

# Above any reading.
NEVER = 1e4 * CEILING
# Tables are padded to at least so many steps, bands and times of failure, and beyond that to a
# power of two, so that nearly all share one kernel.
_STEPS, _BANDS, _FAILURES = 512, 16, 256


class Table(NamedTuple):
    """In the kernels' units. The last step is never due, and stands for "no more inspections"."""

    first: Any
    now: Any  # the action at the start
    times: Any  # [step]
    devices: Any  # [step]
    limits: Any  # [step, band]: the top of each band
    actions: Any  # [step, band]
    next: Any  # [step, band]
    by: Any  # [failure]
    after_failure: Any  # [failure]

    def outcome(self, step: Array, reading: Array) -> tuple[Array, Array]:
        """The action and the next step of each life."""
        over = reading[:, None] * (1 - READING_ROUNDING) > jnp.asarray(self.limits)[step]
        band = over.sum(1, dtype=jnp.int32)
        return jnp.asarray(self.actions)[step, band], jnp.asarray(self.next)[step, band]

    def step_after_failure(self, time: Array) -> Array:
        place = jnp.searchsorted(self.by[:-1], time, method="scan_unrolled")
        return jnp.asarray(self.after_failure)[place]


def check_start(model: Model, policy: AnyPolicy, state: InitialState | None) -> None:
    """A plan that was made from a history holds only for lives that start from it."""
    check_walls(model, policy, state and state.shortfalls)
    if not isinstance(policy, Steps) or not policy.start or is_traced(model.horizon):
        return
    if policy.start / model.horizon > (0 if state is None else state.time) + LAST_MOMENT:
        raise InputError(
            f"this table of steps starts at {policy.start:g}, from the findings up to then. Give "
            "those with --history, and that time or a later one with --at."
        )


def table_of(model: Model, plan: Steps) -> Table:
    scales, failures = scales_of(model), plan.after_failure or ((), ())
    count = _room(len(plan.steps) + 1, _STEPS)
    bands = _room(max((len(step.actions) for step in plan.steps), default=1), _BANDS)

    def places(given: Any) -> list[int]:
        return [count - 1 if place is None else place for place in given]

    times, devices = np.full(count, NOT_DUE, np.float32), np.full(count, LARGE, np.int32)
    limits = np.full((count, bands), NEVER, np.float32)
    actions, following = np.zeros((2, count, bands), np.int32)
    for place, step in enumerate(plan.steps):
        small = step.device == "small"
        times[place], devices[place] = step.time / scales.time, SMALL if small else LARGE
        unit = scales.rules[2 if small else 1, 0]
        limits[place, : len(step.limits)] = np.clip(np.array(step.limits) / unit, -NEVER, NEVER)
        actions[place, : len(step.actions)] = list(map(ACTIONS.index, step.actions))
        following[place, : len(step.next)] = places(step.next)
    spare = _room(len(failures[0]) + 1, _FAILURES) - len(failures[0])
    return Table(
        np.int32(places([plan.first])[0]),
        np.int32(ACTIONS.index(plan.now or "continue")),
        *(times, devices, limits, actions, following),
        np.append(np.array(failures[0]) / scales.time, [NOT_DUE] * spare).astype(np.float32),
        np.array(places([*failures[1], *[None] * spare]), np.int32),
    )


def _room(needed: int, least: int) -> int:
    return max(least, 1 << (needed - 1).bit_length())
