"""The smoothed cost of a given table of steps: one forward sweep for money, and one for risk."""

import math
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinspect.gradients import arguments
from jaxinspect.model import (
    CEILING,
    STEP_ACTIONS,
    Model,
    Policy,
    Steps,
    has_lasting_draws,
    holding,
)
from jaxinspect.simulation import InitialState, flawless_profit, rules, substream
from jaxinspect.smoothing._forecast import (
    Forecast,
    annual_of,
    checked_options,
    is_exact_between_dates,
    kernel_inputs,
    known,
    period_edges,
)
from jaxinspect.smoothing._grid import common_step
from jaxinspect.smoothing._particles import Sizes, draw_batches
from jaxinspect.smoothing._sweeps import Choices, Dates, forward
from jaxinspect.smoothing._timeline import Ahead, Timeline
from jaxinspect.support import InputError

# Paths of the present cycle in one block, which bounds the memory; and how many times fewer the
# later cycles have at each age.
_BLOCK, _FEWER = 2048, 4
# The fewest intervals where something happens within them, and the most that a common step gets.
_FEWEST, _MOST = 60, 240
# Rare failures rise steeply with a draw that lasts, so its nodes must lie close together.
_NODES, _FEWEST_PATHS = 32, 8
_RAREST = 1e-10
# The most numbers that a table's choices may take.
_MOST_CHOICES = 2**26


@dataclass(frozen=True, eq=False)
class _Layout:
    """A table as the sweeps see it. `limits`, [device, class - 1], are in the user's units."""

    line: Timeline
    ahead: Ahead
    limits: np.ndarray
    chances: Choices


def smoothed_table(
    model: Model,
    plan: Steps,
    key: Array,
    paths: int,
    state: InitialState | None,
    period: float | None,
    nodes: int | None,
) -> Forecast:
    arguments.check_pair(model, plan)
    paths, nodes = checked_options(model, plan, state, paths, period, nodes)
    if (horizon := known(model.horizon)) is None:
        raise InputError(
            "a table of steps is laid out on dates up to the horizon, which jit or vmap hides. "
            "Close over the model, and pass in only the numbers that you change with `replace`."
        )
    now = 0.0 if state is None else float(state.time)
    edges = tuple(period_edges(model, horizon, now, period))
    devices = 1 + (model.schedule.regular == "small")
    fewest = nodes or (1 if is_exact_between_dates(model) else _FEWEST)
    layout = _layout_of(plan, horizon, edges, devices, fewest)
    blocks, lasting = -(-paths // _BLOCK), _NODES if has_lasting_draws(model) else 1
    first = -(-paths // blocks)
    sizes = Sizes(
        layout.line.count, first, max(first // _FEWER // lasting, _FEWEST_PATHS), lasting, 1
    )
    model = holding(Model, **vars(model) | {"horizon": horizon})
    return _forecast(layout, sizes, blocks, model, state, layout.chances, arguments.words_of(key))


@lru_cache(maxsize=16)
def _layout_of(plan: Steps, horizon: float, edges: tuple, devices: int, fewest: int) -> _Layout:
    now, after = edges[0], plan.after_failure
    # In order of time, so that a step's callers all come before it. "small" sorts after "large".
    order = sorted(enumerate(plan.steps), key=lambda own: (own[1].time, own[1].device == "large"))
    used, steps = {plan.first, *(after.next if after else ())}, {}
    for place, step in order:
        if place in used:
            steps[place] = step
            used.update(step.next)
    times = np.maximum([step.time / horizon for step in steps.values()], now)
    spacing, _ = common_step(np.unique(times), now, _MOST) or ((1 - now) / _MOST, now)
    spacing /= max(math.ceil(spacing * fewest / (1 - now) - 0.01), 1)
    line = Timeline.of(np.unique(times), spacing, np.array(edges))
    dates = dict(zip(steps, line.nearest(times).tolist(), strict=True))

    # A step's grade is its place among those of its date and device.
    where: dict[Any, Any] = {}
    counts = np.zeros((line.count, devices), int)
    for place, step in steps.items():
        own = dates[place], (devices - 1) * (step.device == "large")
        where[place] = (*own, counts[own])
        counts[own] += 1
    grades = max(int(counts.max()), 1)
    middles = (line.times[:-1] + line.times[1:]) / 2 * horizon
    successors = [after.step_after(time) if after else None for time in middles]
    leads = [(0, plan.first), *enumerate(successors)]
    leads += [(dates[place], each) for place, step in steps.items() for each in step.next]
    visits = np.cumsum(line.visit)
    slots = 1 + max(
        (visits[dates[to]] - visits[since] for since, to in leads if to is not None), default=0
    )
    ahead = Ahead.of(line.times, line.visit, slots, devices * grades, 0.0)
    targets = ahead.steps.shape[1]

    def target(date: int, place: int | None) -> int:
        if place is None:
            return 0
        number = np.ravel_multi_index(where[place], (line.count, devices, grades))
        return int(np.argmax(ahead.steps[date] == number))

    rows = [
        sorted(
            {
                limit
                for place, step in steps.items()
                if where[place][1] == device
                for limit in step.limits
                if limit >= 0
            }
        )
        for device in range(devices)
    ]
    classes = max(*map(len, rows), 1) + 1
    if line.count * devices * grades * classes * 2 * targets > _MOST_CHOICES:
        raise InputError("this table has too many dates and limits for forecast. Use `evaluate`.")
    limits = np.array(
        [np.pad(row, (0, classes - 1 - len(row)), constant_values=CEILING) for row in rows]
    )
    picks = np.zeros((line.count, devices, grades, classes), int)
    for place, step in steps.items():
        date, device, _ = where[place]
        if any(to is not None and where[to][:2] <= (date, device) for to in step.next):
            raise InputError(
                f"steps[{place}] and one that follows it fall at the same moment, since both are "
                "overdue or too close for forecast to tell apart. Use `evaluate`."
            )
        choices = [
            STEP_ACTIONS.index(action) * targets + target(date, to)
            for action, to in zip(step.actions, step.next, strict=True)
        ]
        picks[where[place]] = np.array(choices)[
            np.searchsorted(step.limits, np.append(limits[device], np.inf))
        ]
    start = STEP_ACTIONS.index(plan.now or "continue") * targets + target(0, plan.first)
    failure = [
        target(date, None if to is None or dates[to] <= date else to)
        for date, to in enumerate(successors)
    ]
    choice, one = np.eye(2 * targets + 1, dtype=np.float32), np.eye(targets, dtype=np.float32)
    return _Layout(line, ahead, limits, Choices(choice[start], choice[picks], one[failure]))


@partial(jax.jit, static_argnums=(0, 1, 2))
def _forecast(
    layout: _Layout,
    sizes: Sizes,
    blocks: int,
    model: Model,
    state: InitialState | None,
    chances: Choices,
    key: Array,
) -> Forecast:
    dynamics, _, scales = kernel_inputs(model, Policy((0, 1)), state)
    line, real = layout.line, dynamics.interval.dtype

    def typed(tree: Any) -> Any:
        return jax.tree.map(lambda x: jnp.asarray(x, real if x.dtype.kind == "f" else None), tree)

    dates: Dates = typed(line.dates(dynamics, layout.ahead))
    limits = jnp.minimum(
        layout.limits / scales.rules[np.array([2, 1])[-len(layout.limits) :]], 1e15
    )
    # A first failure is one that ends the life, whatever the model does next.
    unfailed = dates._replace(ends=dates.ends * 0 + 1, renews=dates.renews * 0)
    spared: Any = 1.0
    if dynamics.hazard is not None:
        unfailed = unfailed._replace(hazard=dynamics.hazard[2] * typed(np.diff(line.times)))
        dates = dates._replace(hazard=0 * unfailed.hazard)
        middles = typed((line.times[:-1] + line.times[1:]) / 2)
        spared = jnp.exp(-rules.hazard_between(dynamics, line.times[0], middles, 0.0))[:, None]

    @jax.checkpoint
    def block(index: Array) -> Any:
        given = typed(line.times), line.spacing, limits.astype(real), substream(key, index), _RAREST
        batch = jax.tree.map(lambda leaf: leaf[0], draw_batches(dynamics, sizes, *given))
        down = jnp.pad(batch.first.down[0], (len(batch.later.down), 0))
        sound = batch._replace(weight=batch.weight * (1 - down))
        both = jax.tree.map(
            lambda *pair: jnp.stack(pair), (batch.weight, dates), (sound.weight, unfailed)
        )
        flows = jax.lax.map(
            lambda own: forward(batch._replace(weight=own[0]), own[1], typed(chances))[0], both
        )
        return (
            jax.tree.map(lambda leaf: leaf[0], flows),
            flows.running[1],
            (batch.weight * down).sum(),
        )

    found = jax.lax.map(block, jnp.arange(blocks))
    flows, running, already = jax.tree.map(lambda leaf: leaf.mean(0), found)
    cost = sum((a * b).sum() for a, b in zip(flows, line.prices(dynamics), strict=True))
    first_failures = (line.exposures(dynamics) * running * spared).sum((1, 2))
    return Forecast(
        cost=cost * scales.money - flawless_profit(model, dynamics.now * scales.time),
        failure_probability=already + first_failures.sum(),
        already_failed=already,
        annual_failure_probability=annual_of(already, first_failures),
        dates=typed(line.times[:-1]) * scales.time,
        inspections=flows.inspections[:, -1],
        small_inspections=flows.inspections[:, :-1].sum(1),
        repairs=flows.repairs.sum(1),
    )
