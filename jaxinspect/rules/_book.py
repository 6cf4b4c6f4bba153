"""What every kind of policy tells an inspector, on the host and in the user's units."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxinspect.model import DEVICES, Model, scheduled
from jaxinspect.simulation import (
    DEVICE_CODES,
    TIME_ROUNDING,
    Dynamics,
    InitialState,
    dynamics_of,
    rules,
    scales_of,
    slots_of,
)


@dataclass(frozen=True, eq=False)
class Book(ABC):
    """A policy beside its model: for a new component, or from the `initial_state` of a history."""

    model: Model
    policy: Any
    initial_state: InitialState | None = None

    @property
    @abstractmethod
    def pending(self) -> str | None:
        """What a history calls for at the start. None if there is nothing to act on."""

    @property
    @abstractmethod
    def first_due(self) -> float | None:
        """The time of the next regular inspection."""

    @property
    @abstractmethod
    def live_rules(self) -> list[str]:
        """Those of "escalate", "stop", "repair" and "outage" that can fire."""

    @abstractmethod
    def quiet_course(self, most: int) -> list[float]:
        """Up to `most` regular inspections, if none finds anything. Empty if one would act."""

    @abstractmethod
    def repair_limit(self, time: float) -> float:
        """The score over which the next inspection, made at `time`, repairs. It may be infinite."""

    @abstractmethod
    def repair_due(self, reading: float, due: float | None, step: int | None) -> float | None:
        """When the repair falls if a gauge gives this reading at every inspection from `due` on.

        `step` is the place of that inspection in a table. None if no repair follows.
        """

    @abstractmethod
    def after_failure(self, time: float, step: int | None) -> tuple[float | None, int | None]:
        """The time and the step of the next inspection, where `step` was to be next."""

    @property
    def first_step(self) -> int | None:
        return None

    @property
    def memory(self) -> float:
        return 0.0

    @cached_property
    def _dynamics(self) -> Dynamics:
        return dynamics_of(self.model, np.float64)

    @cached_property
    def turnarounds(self) -> np.ndarray | None:
        """Those that are still to come."""
        stops = scheduled(self.model, "turnarounds")
        return (
            None
            if stops is None
            else self._after(stops[stops < self.model.horizon], self._exact_now)
        )

    def _after(self, times: np.ndarray, time: float) -> np.ndarray:
        return times[times > time + TIME_ROUNDING * self.model.horizon]

    def repair_rule(self, time: float) -> str:
        """The rule that can call for a repair then."""
        if self.turnarounds is None or rules.on_turnaround(
            self._dynamics, time / self.model.horizon
        ):
            return "repair"
        return "outage"

    @property
    def regular(self) -> str:
        return self.model.schedule.regular

    @property
    def at_shocks(self) -> str | None:
        """The device that inspects after a shock, if any shock is followed by one."""
        shocks, device = self.model.shocks, self.model.schedule.after_shock
        return None if shocks is None or shocks.rate == 0 or device == "none" else device

    @property
    def two_devices(self) -> bool:
        return "small" in (self.regular, self.at_shocks)

    def counts(self, device: str) -> bool:
        return getattr(self.model.inspection, device).output == "found"

    def can_miss(self, device: str) -> bool:
        return getattr(self.model.inspection, device).can_miss

    @property
    def gauges(self) -> bool:
        """Whether every regular inspection measures the loss, so that a reading is seen again."""
        return not (self.can_miss("large") or self.can_miss(self.regular))

    def reading_name(self, device: str) -> str:
        if self.counts(device):
            return "the number of finds"
        if slots_of(self.model) == 1:
            return "the size"
        return "the summed size" if self.model.inspection.reading == "sum" else "the largest size"

    def score_name(self, device: str) -> str:
        return "the score" if self.memory else self.reading_name(device)

    def _past(self, name: str) -> float:
        """A time of the initial state, as a round number if float32 allows that."""
        scaled = 0.0 if self.initial_state is None else float(getattr(self.initial_state, name))
        time = scaled * self.model.horizon
        # Six digits can be hours off, which would move a date.
        return short if math.isclose(short := float(f"{time:.6g}"), time, rel_tol=2e-7) else time

    @property
    def _exact_now(self) -> float:
        """Six digits may fall just short of a listed date that is now."""
        state = self.initial_state
        return 0.0 if state is None else float(state.time) * self.model.horizon

    @property
    def now(self) -> float:
        return self._past("time")

    @cached_property
    def scores(self) -> dict[str, float]:
        """Each device's score now, before any pending action."""
        return self.scores_with(self.memory)

    def scores_with(self, memory: float) -> dict[str, float]:
        """The same under another memory. With none, they are the last readings."""
        if self.initial_state is None:
            return dict.fromkeys(DEVICES, 0.0)
        units = scales_of(self.model).rules[[2, 0], 0]
        scores = rules.scores_of(self.initial_state, memory) * units
        return dict(zip(DEVICES, scores.tolist(), strict=True))

    @property
    def pending_device(self) -> str | None:
        code = self.initial_state and int(self.initial_state.pending)
        return next((name for name in DEVICES if DEVICE_CODES[name] == code), None)

    def most(self, device: str) -> float:
        """No score is higher."""
        model, keys = self.model, getattr(self.model.inspection, device)
        part, critical = math.inf, model.failure and model.failure.critical_size
        if self.counts(device):
            part = 1.0
        elif not keys.error_at(1.0) and isinstance(critical, float):
            part = critical
        reading = float(self._dynamics.reading.of([part] * slots_of(model), bool(keys.false_calls)))
        return max(reading / (1 - self.memory), self.scores[device]) if self.memory < 1 else np.inf
