"""The rules of decisions, dates and money, each once. Kernels and the host both apply these."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinspect.model import (
    HORIZON_TOLERANCE,
    LEAST_WAIT,
    TIME_TOLERANCE,
    Numbers,
    exceeds,
    namespace,
)
from jaxinspect.simulation._arrays import TIME_ROUNDING
from jaxinspect.simulation._dynamics import Dynamics, InitialState
from jaxinspect.simulation._failure import CONTINUE, ESCALATE, REPAIR, STOP

# Later than any event.
NOT_DUE = 2.0
# A score that equals a threshold but for rounding does not exceed it.
_SCORE_ROUNDING = 1e-6
# The rounding that a long run of waits can gather, in horizons.
_DRIFT = 1e-5


def action_for(score: Any, large: Any, stop: Any, repair: Any, escalate: Any) -> Any:
    xp, score = namespace(score, stop), score * (1 - _SCORE_ROUNDING)
    after_large = xp.where(score > stop, STOP, xp.where(score > repair, REPAIR, CONTINUE))
    return xp.where(large, after_large, xp.where(score > escalate, ESCALATE, CONTINUE))


def chance_above(score: Numbers, threshold: Numbers, *widths: Numbers) -> Array:
    """The chance that a score passes a threshold, where it is spread over these widths."""
    return exceeds(score * (1 - _SCORE_ROUNDING) - threshold, *widths)


def scores_of(state: InitialState, memory: Numbers) -> Numbers:
    """The small and the large device's after a history, for one memory or for a row of them."""
    xp, readings = namespace(state.readings, memory), state.readings.T[::-1]
    return xp.polyval(
        readings.reshape(*readings.shape, *[1] * xp.ndim(memory)), xp.asarray(memory)[None]
    )


def score_after(reading: Any, previous: Any, memory: Any) -> Any:
    return reading + memory * previous


def regular_time(dynamics: Dynamics, anchor: Numbers, number: Numbers) -> Numbers:
    """When the calendar's inspection of this number, from 1, is due."""
    xp, time = namespace(anchor, number), anchor + number * dynamics.interval
    # From time 0 the count is exact, so rounding cannot put an inspection at the horizon.
    held = xp.where(anchor == 0, number <= dynamics.planned, time < 1 - TIME_TOLERANCE)
    return xp.where(held, xp.minimum(time, 1), NOT_DUE)


def next_number(dynamics: Dynamics, anchor: Any, now: Any) -> Any:
    """The number of the calendar's first inspection after `now`."""
    return namespace(now, anchor).floor((now - anchor + TIME_ROUNDING) / dynamics.interval) + 1


def numbers_after(dynamics: Dynamics, anchor: float, now: float) -> np.ndarray:
    """The numbers of all the calendar's inspections after `now`."""
    numbers = np.arange(next_number(dynamics, anchor, now), dynamics.planned + 1)
    return numbers[regular_time(dynamics, anchor, numbers) <= 1]


def with_interval(dynamics: Dynamics, interval: float) -> Dynamics:
    # Float32 steps and limits must not add an inspection just before the horizon.
    planned = np.ceil((1 - HORIZON_TOLERANCE) / interval) - 1
    return dynamics._replace(interval=interval, planned=planned)


def allowed_interval(interval: Numbers, step: float | None, longest: float | None) -> Numbers:
    """The nearest that a schedule's limits allow, in any unit."""
    if step is None:
        return np.minimum(interval, longest or np.inf)
    most = np.floor((longest or np.inf) / step * (1 + HORIZON_TOLERANCE))
    return step * np.clip(np.floor(interval / step + 0.5), 1, most)


def waited_time(dynamics: Dynamics, now: Any, wait: Any, until: Any) -> Any:
    """When an inspection falls that is planned `now` with this wait."""
    xp, step = namespace(now, wait), dynamics.step
    due = now + xp.maximum(wait, LEAST_WAIT)

    def steps_in(time: Any) -> Any:
        return xp.floor((time + TIME_ROUNDING) / step)

    if step is not None:
        due = step * xp.maximum(steps_in(due + step / 2), steps_in(now) + 1)
    due = xp.where(due > until + _DRIFT, NOT_DUE, due)
    if dynamics.longest is not None:
        latest = now + dynamics.longest
        due = xp.minimum(due, latest if step is None else step * steps_in(latest))
    return xp.where(due < 1 - _DRIFT, due, NOT_DUE)


def on_the_calendar_by(interval: Numbers, now: Array, dates: Array) -> Array:
    """1 if the next multiple of the interval comes by each of the dates, and before the horizon."""
    due = interval * (jnp.floor((now + _DRIFT) / interval) + 1)
    return ((due < dates + _DRIFT) & (due < 1 - HORIZON_TOLERANCE)).astype(dates.dtype)


def waited_by(
    dynamics: Dynamics,
    now: Array,
    wait: Array,
    spread: Array,
    blur: Numbers,
    until: Numbers,
    dates: Array,
    spacing: Numbers,
    scattered: Numbers,
) -> Array:
    """The chance that `waited_time` gives at most each of the dates, which are `spacing` apart.

    The wait is spread evenly over the widths `spread` and `blur`. Without a step, a date is shared
    between the two nearest, and `scattered` says that `now` stands for any time near it.
    """
    step, due = dynamics.step, now + jnp.maximum(wait, LEAST_WAIT)
    latest = None if dynamics.longest is None else now + dynamics.longest
    if step is None:
        spread, last = jnp.maximum(spread, blur), jnp.minimum(until + _DRIFT, 1 - _DRIFT)
        chance = exceeds(dates + spacing / 2 - due, spread, spacing)
        chance = _least(chance, exceeds(last - due, spread, spacing * scattered))
        if latest is None:
            return chance
        inside = exceeds(1 - _DRIFT - latest, spacing * scattered)
        return -_least(-chance, -_least(exceeds(dates + spacing / 2 - latest, spacing), inside))

    def stepped(time: Array) -> Array:
        return step * jnp.floor((time + _DRIFT) / step)

    def by(date: Array) -> Array:
        rounds = exceeds(date + step / 2 - TIME_ROUNDING - due, spread, blur)
        return rounds * (date > stepped(now) + step / 2)

    # Dates up to `until` stand. As that passes a step, the date there is blurred in too.
    reached, near = stepped(jnp.minimum(dates, 1 - 2 * _DRIFT)), step * jnp.round(until / step)
    kept = exceeds(until + _DRIFT - near, jnp.minimum(blur, step))
    at_most = kept * by(near) + (1 - kept) * by(near - step)
    chance = jnp.where(reached > near - step / 2, at_most, by(reached))
    return chance if latest is None else jnp.where(reached > stepped(latest) - step / 2, 1, chance)


def _least(first: Array, second: Array) -> Array:
    """A minimum whose derivative is a plain select."""
    return jnp.where(first < second, first, second)


def discount(dynamics: Dynamics, time: Array) -> Array:
    return jnp.exp(-dynamics.discount_rate * (time - dynamics.now))


def discounted_span(dynamics: Dynamics, start: Any, end: Any) -> Array:
    """∫ e^(−rate·t) dt."""
    return (
        discount(dynamics, start) * (end - start) * _decay(dynamics.discount_rate * (end - start))
    )


def lost_profit(dynamics: Dynamics, end: Array) -> Array:
    """The discounted profit that a life gives up by ending before the horizon."""
    return dynamics.profit * discounted_span(dynamics, end, 1)


def background_failure_cost(dynamics: Dynamics, end: Array) -> Array:
    """The discounted cost, up to `end`, of the hazard that owes nothing to defects."""
    (base, ageing, _), now = dynamics.hazard_cost, dynamics.now
    exponent = dynamics.discount_rate * (end - now)
    small = exponent < 0.02
    near, far = jnp.where(small, exponent, 0), jnp.where(small, 1, exponent)
    series = 1 / 2 - near * (1 / 3 - near * (1 / 8 - near * (1 / 30 - near / 144)))
    ramp = (end - now) ** 2 * jnp.where(small, series, (_decay(far) - jnp.exp(-far)) / far)
    return (base + ageing * now) * discounted_span(dynamics, now, end) + ageing * ramp


def hazard_probability(dynamics: Dynamics, end: Any, exposure: Any) -> Any:
    """1 − exp(−∫λ) up to `end`, where `exposure` is ∫ΣC dt."""
    return -namespace(end, exposure).expm1(-hazard_between(dynamics, dynamics.now, end, exposure))


def hazard_between(dynamics: Dynamics, start: Any, end: Any, exposure: Any) -> Any:
    base, ageing, per_size = dynamics.hazard
    return (end - start) * (base + ageing * (end + start) / 2) + per_size * exposure


def _decay(exponent: Array) -> Array:
    """(1 − e^(−x))/x, which is 1 at 0."""
    # The series keeps the derivative accurate too.
    tiny = exponent < 0.01
    near, safe = jnp.where(tiny, exponent, 0), jnp.where(tiny, 1, exponent)
    series = 1 - near * (1 / 2 - near * (1 / 6 - near * (1 / 24 - near / 120)))
    return jnp.where(tiny, series, -jnp.expm1(-safe) / safe)
