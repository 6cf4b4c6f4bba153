"""A plain plan written as a table of steps, so that it runs in the kernels of an adaptive one."""

from typing import Any

import numpy as np

from jaxinspect.model import LAST_MOMENT, Model, Steps, adapts, among, dates_of, scheduled
from jaxinspect.simulation import (
    ACTIONS,
    LARGE,
    NONE,
    TIME_ROUNDING,
    InitialState,
    rules,
    scales_of,
)


def as_steps(model: Model, policy: Any, state: InitialState | None) -> Any:
    """A policy with memory or waits, or one that is a table already, stays as it is."""
    if adapts(policy):
        return policy
    small, stops = model.schedule.regular == "small", scheduled(model, "turnarounds")
    now, anchor = (0.0, 0.0) if state is None else (float(state.time), float(state.anchor))
    if (dates := dates_of(model, policy)) is None:
        dates = rules.calendar_times(model, anchor, now)
    ahead = (dates / model.horizon > now + TIME_ROUNDING) & (
        dates / model.horizon < 1 - LAST_MOMENT
    )
    # Float32 holds no more digits of the start.
    times = [float(f"{time:.7g}") for time in (now * model.horizon, *dates[ahead])]

    def limits_at(time: float) -> list[float]:
        """Of stop, repair and escalate."""
        levels = policy.at(time)
        if stops is not None and not among(np.array([time]), stops, model.horizon)[0]:
            levels["repair"] = levels.get("outage")
        return [np.inf if levels[k] is None else levels[k] for k in ("stop", "repair", "escalate")]

    def action_at(time: float, reading: float, large: bool) -> str:
        return ACTIONS[int(rules.action_for(np.float64(reading), large, *limits_at(time)))]

    def place(date: int, large: bool = False) -> int | None:
        return None if date == len(times) else date * (1 + small) + (small and large) - 1

    def step(date: int, large: bool) -> dict[str, Any]:
        levels = limits_at(times[date])
        limits = sorted(
            {each for each in (levels[:2] if large else levels[2:]) if 0 <= each < np.inf}
        )
        actions = [action_at(times[date], each, large) for each in [*limits, 2 * max([1, *limits])]]
        after = {"escalate": place(date, True), "stop": None}
        return {
            "time": times[date],
            "limits": limits,
            "actions": [each.replace("escalate", "continue") for each in actions],
            "next": [after.get(each, place(date + 1)) for each in actions],
            "device": "large" if large else "small",
        }

    # Only a small inspection that has just been made can call for a step at the start.
    steps = [
        step(date, large) for date in range(len(times)) for large in (False, True)[not small :]
    ][1:]
    failure = {"by": times[1:], "next": list(map(place, range(1, len(times))))}
    renews = model.failure is not None and model.failure.then == "replace"
    plan = Steps(place(1), steps, failure if renews else None, walls=policy.walls)  # type: ignore[arg-type]
    if state is None:
        return plan
    large, units = bool(state.pending == LARGE), scales_of(model).rules[:, 0]
    reading = state.readings[int(large), 0] * units[1 if large else 2]
    action = "continue" if state.pending == NONE else action_at(times[0], reading, large)
    first = {"escalate": place(0, True), "stop": None}.get(action, plan.first)
    return plan.replace(first=first, now=action.replace("escalate", "continue"), start=times[0])
