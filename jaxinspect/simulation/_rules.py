"""The rules of decisions, dates and money, each once. Kernels and the host both apply these."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinspect.model import (
    HORIZON_TOLERANCE,
    LAST_MOMENT,
    LEAST_WAIT,
    READING_ROUNDING,
    TIME_TOLERANCE,
    TINY,
    Model,
    Numbers,
    exceeds,
    namespace,
)
from jaxinspect.simulation._arrays import TIME_ROUNDING
from jaxinspect.simulation._dynamics import NOT_DUE, Dynamics, Gauged, InitialState, dynamics_of
from jaxinspect.simulation._failure import CONTINUE, ESCALATE, REPAIR, STOP

# The half-life rule takes a place to have lost at least this share of what it may.
_LEAST_GROWTH = 0.02
# In a list up to this long, comparing with every entry is quicker than bisecting.
_MOST_COMPARED = 64
# The rounding that a long run of waits can gather, in horizons.
_DRIFT = LAST_MOMENT
# A survey that came a little early must not add one just before the horizon: this share of an
# interval before it.
_TOO_LATE = 0.02


def action_for(score: Any, large: Any, stop: Any, repair: Any, escalate: Any) -> Any:
    xp, score = namespace(score, stop), score * (1 - READING_ROUNDING)
    after_large = xp.where(score > stop, STOP, xp.where(score > repair, REPAIR, CONTINUE))
    return xp.where(large, after_large, xp.where(score > escalate, ESCALATE, CONTINUE))


def chance_above(score: Numbers, threshold: Numbers, *widths: Numbers) -> Array:
    """The chance that a score passes a threshold, where it is spread over these widths."""
    return exceeds(score * (1 - READING_ROUNDING) - threshold, *widths)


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
    held = xp.where(anchor == 0, number <= dynamics.planned, time < _calendars_end(dynamics))
    return xp.where(held, xp.minimum(time, 1), NOT_DUE)


def _calendars_end(dynamics: Dynamics) -> Numbers:
    """Of one that a shock or a history has restarted."""
    early = _TOO_LATE * dynamics.interval
    return 1 - namespace(dynamics.shift, early).where(dynamics.shift, TIME_TOLERANCE, early)


def passed(times: Numbers, time: Numbers) -> Numbers:
    """The place in a list of the first of its times after this one."""
    if namespace(times, time) is np:
        return np.searchsorted(times[:-1], time + TIME_ROUNDING, side="right")
    if len(times) > _MOST_COMPARED:
        return jnp.searchsorted(times[:-1], time + TIME_ROUNDING, "right", method="scan_unrolled")
    column = jnp.asarray(times)[:-1].reshape(-1, *[1] * jnp.ndim(time))
    return (column <= time + TIME_ROUNDING).sum(0, dtype=jnp.int32)


def around(times: Numbers, time: Numbers) -> tuple[Numbers, Numbers]:
    """The last of a list's times up to this one, and the first after it."""
    place = passed(times, time)
    times = namespace(times, time).asarray(times)
    return times[place - 1], times[place]


def listed_time(dates: Numbers, place: Numbers) -> Numbers:
    """When the inspection at this place in a list is due."""
    xp = namespace(dates, place)
    date = xp.asarray(dates)[place]
    return xp.where(date < 1, date, NOT_DUE)


def on_turnaround(dynamics: Dynamics, time: Numbers) -> Numbers:
    return around(dynamics.turnarounds, time + _DRIFT)[0] >= time - _DRIFT


def repair_shares(dynamics: Dynamics, covers: Sequence[Numbers]) -> list[Numbers]:
    """1 for the repair that is done: the full one, and then each minor one.

    `covers` is 1 where a minor repair would serve. The one with the least `up_to` is done.
    """
    shares = []
    for minor, share in zip(dynamics.minors, covers, strict=True):
        for other, covered in zip(dynamics.minors, covers, strict=True):
            share = share if other is minor else share * (1 - covered * (other.up_to < minor.up_to))
        shares.append(share)
    return [1 - sum(shares), *shares]


def repair_price(dynamics: Dynamics, shares: list[Numbers], time: Numbers) -> Numbers:
    prices = dynamics.repair_price, *(each.price for each in dynamics.minors)
    price = sum(each * share for each, share in zip(prices, shares, strict=True))
    if dynamics.outage_price is None:
        return price
    return price + dynamics.outage_price * ~on_turnaround(dynamics, time)


def renewal_shares(dynamics: Dynamics, shares: list[Numbers]) -> list[Numbers]:
    """From the shares of the repairs to those of the populations that they leave."""
    pairs = list(zip(dynamics.minors, shares[1:], strict=True))
    usual = sum((share for minor, share in pairs if not minor.population), shares[0])
    return [usual, *(share for minor, share in pairs if minor.population)]


def next_number(dynamics: Dynamics, anchor: Any, now: Any) -> Any:
    """The number of the calendar's first inspection after `now`."""
    return namespace(now, anchor).floor((now - anchor + TIME_ROUNDING) / dynamics.interval) + 1


def numbers_after(dynamics: Dynamics, anchor: float, now: float) -> np.ndarray:
    """The numbers of all the calendar's inspections after `now`."""
    numbers = np.arange(next_number(dynamics, anchor, now), dynamics.planned + 1)
    return numbers[regular_time(dynamics, anchor, numbers) <= 1]


def calendar_times(model: Model, anchor: float, now: float) -> np.ndarray:
    """Those inspections as times in service. `anchor` and `now` are in horizons."""
    numbers = numbers_after(dynamics_of(model), anchor, now)
    return anchor * model.horizon + model.schedule.interval * numbers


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


def waited_time(dynamics: Dynamics, now: Any, wait: Any, until: Any, dates: Any = None) -> Any:
    """When an inspection falls that is planned `now` with this wait."""
    xp, step = namespace(now, wait, dates), dynamics.step
    due = now + xp.maximum(wait, LEAST_WAIT)
    latest = None if dynamics.longest is None else now + dynamics.longest

    def steps_in(time: Any) -> Any:
        return xp.floor((time + TIME_ROUNDING) / step)

    if dates is not None:
        first, (before, after) = around(dates, now)[1], around(dates, xp.minimum(due, 1))
        due = xp.maximum(xp.where(due + TIME_ROUNDING < (before + after) / 2, before, after), first)
        latest = None if latest is None else xp.maximum(around(dates, latest + _DRIFT)[0], first)
    elif step is not None:
        due = step * xp.maximum(steps_in(due + step / 2), steps_in(now) + 1)
        latest = None if latest is None else step * steps_in(latest)
    due = xp.where(due > until + _DRIFT, NOT_DUE, due)
    due = due if latest is None else xp.minimum(due, latest)
    return xp.where(due < 1 - _DRIFT, due, NOT_DUE)


def on_the_calendar_by(dynamics: Dynamics, listed: Any, now: Array, dates: Array) -> Array:
    """1 if the next of those `listed`, or of the calendar, comes by each of the dates."""
    if listed is not None:
        due = listed_time(listed, passed(listed, now))
        return ((due < dates + _DRIFT) & (due < 1)).astype(dates.dtype)
    anchor = 0 if dynamics.initial_state is None else dynamics.initial_state.anchor
    due = anchor + dynamics.interval * next_number(dynamics, anchor, now + _DRIFT)
    end = jnp.where(anchor == 0, 1 - HORIZON_TOLERANCE, _calendars_end(dynamics))
    return ((due < dates + _DRIFT) & (due < end)).astype(dates.dtype)


def waited_by(
    dynamics: Dynamics,
    listed: Any,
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

    The wait is spread evenly over the widths `spread` and `blur`. Without a step or a list, a date
    is shared between the two nearest, and `scattered` says that `now` stands for any time near it.
    """
    step, due = dynamics.step, now + jnp.maximum(wait, LEAST_WAIT)
    latest = None if dynamics.longest is None else now + dynamics.longest
    if step is None and listed is None:
        spread, last = jnp.maximum(spread, blur), jnp.minimum(until + _DRIFT, 1 - _DRIFT)
        chance = exceeds(dates + spacing / 2 - due, spread, spacing)
        chance = _least(chance, exceeds(last - due, spread, spacing * scattered))
        if latest is None:
            return chance
        inside = exceeds(1 - _DRIFT - latest, spacing * scattered)
        return -_least(-chance, -_least(exceeds(dates + spacing / 2 - latest, spacing), inside))

    def beside(time: Array) -> tuple[Array, Array]:
        if listed is not None:
            return around(listed, time + _DRIFT)
        before = step * jnp.floor((time + _DRIFT) / step)
        return before, before + step

    def by(date: Array, following: Array) -> Array:
        rounds = exceeds((date + following) / 2 - TIME_ROUNDING - due, spread, blur)
        return rounds * (date > now + _DRIFT)

    # Dates up to `until` stand. As that passes one, the date there is blurred in too.
    reached, (before, after) = beside(jnp.minimum(dates, 1 - 3 * _DRIFT)), beside(until)
    near = jax.lax.stop_gradient(jnp.where(until < (before + after) / 2, before, after))
    kept = exceeds(until + _DRIFT - near, jnp.minimum(blur, after - before))
    at_most = kept * by(*beside(near)) + (1 - kept) * by(*beside(near - 3 * _DRIFT))
    chance = jnp.where(reached[0] > near - _DRIFT, at_most, by(*reached))
    if latest is None:
        return chance
    return jnp.where(reached[0] > jnp.maximum(beside(latest)[0] - _DRIFT, now + _DRIFT), 1, chance)


def _least(first: Array, second: Array) -> Array:
    """A minimum whose derivative is a plain product, which XLA vectorises."""
    less = (first < second).astype(first.dtype)
    return less * first + (1 - less) * second


def discount(dynamics: Dynamics, time: Numbers) -> Numbers:
    exponent = -dynamics.discount_rate * (time - dynamics.now)
    return namespace(exponent).exp(exponent)


def discounted_span(dynamics: Dynamics, start: Any, end: Any) -> Array:
    """∫ e^(−rate·t) dt."""
    return (
        discount(dynamics, start) * (end - start) * _decay(dynamics.discount_rate * (end - start))
    )


def lost_profit(dynamics: Dynamics, end: Numbers) -> Numbers:
    """The discounted profit that a life gives up by ending before the horizon."""
    return dynamics.profit * discounted_span(dynamics, end, 1)


def background_failure_cost(dynamics: Dynamics, end: Numbers) -> Numbers:
    """The discounted cost, up to `end`, of the hazard that owes nothing to defects."""
    (base, ageing, _), now = dynamics.hazard_cost, dynamics.now
    exponent = dynamics.discount_rate * (end - now)
    xp, small = namespace(exponent), exponent < 0.02
    near, far = xp.where(small, exponent, 0), xp.where(small, 1, exponent)
    series = 1 / 2 - near * (1 / 3 - near * (1 / 8 - near * (1 / 30 - near / 144)))
    ramp = (end - now) ** 2 * xp.where(small, series, (_decay(far) - xp.exp(-far)) / far)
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
    xp, tiny = namespace(exponent), exponent < 0.01
    near, safe = xp.where(tiny, exponent, 0), xp.where(tiny, 1, exponent)
    series = 1 - near * (1 / 2 - near * (1 / 6 - near * (1 / 24 - near / 120)))
    return xp.where(tiny, series, -xp.expm1(-safe) / safe)


def remaining_life(room: Numbers, long_term_rate: Numbers, short_term_rate: Numbers) -> Numbers:
    return room / namespace(room, long_term_rate).maximum(long_term_rate, short_term_rate)


def gauged_again(dynamics: Dynamics, before: Gauged, parts: Any, time: Any) -> Gauged:
    """The half-life rule: return at half of the least remaining life. A miss reads as 0."""
    xp, critical = namespace(parts), dynamics.failure.critical.at(0 * time)
    age, span = (xp.maximum(time - each, TINY) for each in (before.born, before.at))
    grown = xp.maximum(parts - before.new, _LEAST_GROWTH * (critical - before.new))
    compared = (before.at > before.born) & (before.last > 0)
    short = xp.where(compared, (parts - before.last) / span, 0)
    life = remaining_life(xp.maximum(critical - parts, 0), grown / age, short).min(0)
    return before._replace(last=parts, at=time, wait=life / 2)
