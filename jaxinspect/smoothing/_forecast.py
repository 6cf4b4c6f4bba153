"""The smoothed cost, and the curves behind it, as a function that JAX can transform."""

import dataclasses
import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinspect.gradients import arguments
from jaxinspect.model import (
    CEILING,
    HORIZON_TOLERANCE,
    MAX_EVENTS,
    MAX_LIVES,
    Model,
    Numbers,
    Policy,
    check_gaps,
    dates_of,
    devices_used,
    gives_chances,
    has_lasting_draws,
    is_steady,
    year_of,
)
from jaxinspect.simulation import (
    Dynamics,
    InitialState,
    Scales,
    Thresholds,
    check_renewals,
    check_start,
    dynamics_of,
    flawless_profit,
    substream,
)
from jaxinspect.smoothing._deck import Scale, Shape, curves_of, deal, deck_of, devices_of
from jaxinspect.smoothing._grid import Grid, common_step, grid_of, nodes_for
from jaxinspect.smoothing._recursion import whole_vectors
from jaxinspect.smoothing._renewal import Curves
from jaxinspect.support import InputError, checks, figure, is_traced, whole_number

# Paths in one block, which bounds the memory, and in a hand at the least.
_BLOCK, _LEAST_LANES, _HANDS = 2048, 32, 16
# The fewest nodes where something happens between them; and those of a model with no step.
_FINE, _STEPLESS = 60, 240
# The nodes for a step that is traced, and the most.
_UNKNOWN, MAX_NODES = 120, 512
# Later cycles start from every node, or from about so many where there are twice that.
_MOST_STARTS = 60
# Classes of a size read; and scores that memory keeps, of sizes and of finds.
_CLASSES, _CARRIED, _CARRIED_COUNTS = 48, 16, 64
_RAREST = 1e-10
# The most values of the draws that last, and the fewest lanes for each.
_WORLDS, _LEAST_IN_A_WORLD = 16, 4
# More shocks than this between two nodes cannot be taken to come at once.
_MOST_SHOCKS_A_NODE = 20


class Forecast(NamedTuple):
    """What a policy comes to, in the model's units, as JAX arrays.

    `annual_failure_probability` has, for each period, the chance that the first failure falls in
    it, given none before. `failure_probability` is over the life, and includes that of being
    `already_failed`, unseen. The last three are expected numbers at each of `dates`.
    """

    cost: Array
    failure_probability: Array
    already_failed: Array
    annual_failure_probability: Array
    dates: Array
    inspections: Array
    small_inspections: Array
    repairs: Array


def beyond_smoothing(model: Model, remembers: bool) -> str | None:
    """What the recursion cannot hold, with its key."""
    if model.shocks is not None and model.schedule.after_shock != "none":
        return "inspections at shocks (schedule.after_shock)"
    if remembers and model.schedule.regular == "small":
        return "a memory on two devices (schedule.regular and the policy's memory)"
    for name in devices_used(model):
        if not gives_chances(getattr(model.inspection, name)):
            return f"a device without its own method `below` (inspection.{name})"
    return None


def smoothable(dynamics: Dynamics, model: Model) -> Dynamics:
    """Without a small device that the schedule does not use."""
    return dynamics if model.schedule.regular == "small" else dynamics._replace(small=None)


def smoothed(
    model: Model,
    policy: Policy,
    key: Array,
    paths: int,
    softness: Numbers,
    state: InitialState | None,
    period: float | None,
    nodes: int | None,
) -> Forecast:
    kernel, policy, edges = forecaster(model, policy, paths, softness, state, period, nodes)
    return kernel(model, policy, state, arguments.words_of(key), softness, edges)


def forecaster(
    model: Model,
    policy: Policy,
    paths: int,
    softness: Numbers = 0.0,
    state: InitialState | None = None,
    period: float | None = None,
    nodes: int | None = None,
    steps: "_Steps | None" = None,
) -> tuple["Forecaster", Policy, np.ndarray]:
    """Checks a request. Gives its kernel, and the policy and the periods' edges for that.

    `steps` are those that it shares with other members of a system.
    """
    policy = arguments.check_pair(model, policy)
    if not is_traced(policy.memory) and not policy.memory:
        policy = dataclasses.replace(policy, memory=None)
    paths, nodes = checked_options(model, policy, state, paths, period, nodes)
    if not is_traced(softness) and not 0 <= checks.number("softness", softness) <= 1:
        raise InputError(f"softness must be from 0 to 1, but is {softness:g}.")
    horizon = policy.times[-1]
    now = 0.0 if state is None else float(state.time)
    check_gaps(model, policy, now * horizon)
    edges = period_edges(model, horizon, now, period)
    steps = steps or _steps(model, policy, state, nodes)
    count = nodes or _nodes(model, policy, steps, now)
    _check_nodes(model, policy, steps, now, count)
    blocks = -(-paths // _BLOCK)
    hands = max(min(paths // blocks // _LEAST_LANES, _HANDS), 1)
    regular = getattr(model.inspection, model.schedule.regular)
    lanes, lasts = -(-paths // (blocks * hands)), has_lasting_draws(model)
    worlds = min(lanes // _LEAST_IN_A_WORLD, _WORLDS) if lasts else 1
    shape = Shape(
        nodes=count,
        hands=hands,
        lanes=worlds * -(-lanes // worlds),
        classes=_CLASSES,
        carried=_CARRIED_COUNTS if regular.output == "found" else _CARRIED,
        reach=_reach(model, policy, steps, now, count),
        alike=model.repair is None and not lasts,
        worlds=worlds,
    )
    listed = dates_of(model, policy) is not None
    return Forecaster(shape, blocks, steps if listed else None), policy, edges


def checked_options(
    model: Model, policy: Any, state: InitialState | None, paths: Any, period: Any, nodes: Any
) -> tuple[int, int | None]:
    """Refuses what no forecast can cover. Gives the numbers of paths and of nodes."""
    arguments.check_range(model)
    check_start(model, policy, state)
    if cause := beyond_smoothing(model, getattr(policy, "memory", None) is not None):
        raise InputError(f"forecast cannot cover {cause}. Use `evaluate` or `expected_cost`.")
    for name, value in (("paths", paths), ("period", period), ("nodes", nodes)):
        if is_traced(value):
            raise InputError(
                f"{name} sets the size of arrays. Give it to jit as a static argument."
            )
    paths = whole_number("paths", paths, _LEAST_LANES, MAX_LIVES)
    if not is_traced(model):
        check_renewals(dynamics_of(model))
    return paths, None if nodes is None else whole_number("nodes", nodes, 2, MAX_NODES)


def is_exact_between_dates(model: Model) -> bool:
    """Steady growth is, but a hazard and a replacement are not."""
    replaces = model.failure is not None and model.failure.then == "replace"
    return is_steady(model) and model.hazard is None and not replaces


class _Steps(NamedTuple):
    """Dates fall on `anchor` plus multiples of `step`, in horizons. With None, anywhere."""

    step: Numbers
    anchor: Numbers = 0.0


class Forecaster(NamedTuple):
    shape: Shape
    blocks: int
    # Those of a list of dates. Others follow from the model's numbers, which may be traced.
    steps: _Steps | None

    def __call__(self, *arguments: Any) -> Forecast:
        return _forecast(*self, *arguments)


def known(value: Any) -> float | None:
    """A number, unless jit or vmap hides it."""
    value = value.to_concrete_value() if is_traced(value) else value
    return None if value is None else float(value)


def _steps(model: Model, policy: Policy, state: InitialState | None, nodes: int | None) -> _Steps:
    horizon, schedule = policy.times[-1], model.schedule
    if (dates := dates_of(model, policy)) is not None:
        return steps_for(dates / horizon, 0.0 if state is None else float(state.time), nodes)
    if policy.wait is None:
        return _Steps(schedule.interval / horizon, 0.0 if state is None else state.anchor)
    if schedule.step is None and schedule.turnarounds is not None:
        raise InputError(
            "forecast cannot cover schedule.turnarounds under waits that may end at any time, and "
            "so hardly ever on one. Give the policy dates, or the model a schedule.step."
        )
    return _Steps(None if schedule.step is None else schedule.step / horizon)


def steps_for(
    dates: np.ndarray | None, now: float, nodes: int | None, step: Numbers = None
) -> _Steps:
    """Those that hold these dates or, if they are not known, those of `step`. In horizons."""
    if dates is None:
        return _Steps(step)
    return _Steps(*common_step(dates, now, nodes or _STEPLESS) or [None])


def _nodes(model: Model, policy: Policy, steps: _Steps, now: float) -> int:
    if (step := steps.step) is None:
        return max(_STEPLESS, min(_shortest_waits(model, policy, now), MAX_NODES))
    if known(step) is None:
        return _UNKNOWN
    return nodes_for(now, known(step) or 0, 1 if is_exact_between_dates(model) else _FINE)


def _shortest_waits(model: Model, policy: Policy, now: float) -> int:
    """How many of the shortest wait fit in the life that is left. 0 if none is known."""
    listed = dates_of(model, policy) is not None
    shortest = None if listed or policy.wait is None else known(policy.wait.values.min())
    return math.ceil(policy.times[-1] * (1 - now) / shortest) if shortest else 0


def _check_nodes(model: Model, policy: Policy, steps: _Steps, now: float, nodes: int) -> None:
    step, horizon, dates = known(steps.step), policy.times[-1], dates_of(model, policy)
    if dates is not None and step is None:
        gap = np.diff(dates[dates > now * horizon]).min(initial=horizon) / horizon
        if gap * nodes < 1 - now:
            raise InputError(
                f"forecast needs {math.ceil((1 - now) / gap):,} nodes to keep the dates apart. "
                f"Give more, up to the limit of {MAX_NODES}, or use `evaluate`."
            )
    key = "schedule.interval" if policy.wait is None else "schedule.step"
    needed = nodes_for(now, step, 1) if step else 0
    if steps.step is None:
        key, needed = "policy's shortest wait", _shortest_waits(model, policy, now)
    if needed > min(nodes, MAX_NODES):
        remedy = (
            "Give more nodes"
            if needed <= MAX_NODES
            else f"Its limit is {MAX_NODES}: use `evaluate`"
        )
        raise InputError(f"forecast needs {needed:,} nodes for this {key}. {remedy}.")
    rate = model.shocks and known(model.shocks.rate)
    if rate and rate * horizon * (1 - now) > _MOST_SHOCKS_A_NODE * nodes:
        raise InputError(
            f"forecast cannot cover more than {_MOST_SHOCKS_A_NODE} shocks between two nodes "
            "(shocks.rate). Give more nodes, or describe so many by a law of [growth]."
        )


def _reach(model: Model, policy: Policy, steps: _Steps, now: float, nodes: int) -> int:
    """How many nodes the longest wait can span."""
    schedule, horizon, step = model.schedule, policy.times[-1], steps.step
    if step is not None and known(step) is None:
        return nodes
    spacing = grid_of(now, known(step), nodes).spacing
    gap = (known(step) or spacing) * horizon
    if (dates := dates_of(model, policy)) is not None:
        gap = np.diff([now * horizon, *dates[dates > now * horizon]]).max(initial=0)
    longest = gap if policy.wait is None else known(schedule.longest)
    if policy.wait is not None and longest is None and not is_traced(policy.wait):
        # Rounding and blur may add two steps.
        longest = float(policy.wait.values.max()) + 2 * gap
    if longest is None:
        return nodes
    return whole_vectors(min(longest / horizon / spacing + 1, nodes))


def period_edges(model: Model, horizon: float, now: float, period: float | None) -> np.ndarray:
    """Their edges, in horizons, from now."""
    length = year_of(model) if period is None else checks.positive("period", period)
    count = math.ceil((1 - now) * horizon / length * (1 - HORIZON_TOLERANCE))
    if count > MAX_EVENTS:
        raise InputError(
            f"a period of {figure(length)} cuts the life into more than {MAX_EVENTS:,} periods, "
            f"which is the limit. Give a `period` of at least {figure(horizon / MAX_EVENTS)}."
        )
    return np.minimum(now + np.arange(count + 1) * length / horizon, 1)


def rows_read(dynamics: Dynamics, place: int, count: int) -> np.ndarray:
    """The rows of thresholds that act on the score of the device at this place of `devices_of`."""
    return np.flatnonzero((np.arange(count) == 2) == (place == 0 and dynamics.small is not None))


def scales_for(dynamics: Dynamics, thresholds: Thresholds) -> tuple[Scale, ...]:
    """For each device, the range of the scores on which anything depends."""
    memory = 0.0 if thresholds.memory is None else thresholds.memory
    most = (dynamics.slots if dynamics.reading == "sum" else 1) / jnp.maximum(1 - memory, 0.1)
    found = []
    for place, device in enumerate(devices_of(dynamics)):
        levels = thresholds.values[rows_read(dynamics, place, len(thresholds.values))].ravel()
        if place == 0 and thresholds.wait is not None:
            levels = jnp.append(levels, thresholds.wait.scores[1:])
        limit = 1e4 * most
        if device.output == "found":
            limit = most + 1 / jnp.maximum(1 - memory, 0.1)
        elif dynamics.failure is not None:
            limit = 2 * most * dynamics.failure.critical.at(jnp.float32(2))
        used = (levels > 0) & (levels < CEILING)
        top = jnp.clip(1.05 * jnp.where(used, levels, 0).max(), 1e-6 * limit, limit)
        top = jnp.where(used.any(), top, 1)
        if device.output == "found":
            top = jnp.maximum(top + 1, 2)
        found.append(Scale(top, jnp.clip(jnp.where(used, levels, top).min(), top / 100, top)))
    return jax.lax.stop_gradient(tuple(found))


def kernel_inputs(
    model: Model, policy: Any, state: InitialState | None
) -> tuple[Dynamics, Thresholds, Scales]:
    dynamics, thresholds, scales = arguments.in_kernel_units(model, policy)
    real = dynamics.interval.dtype
    state = jax.tree.map(lambda x: x.astype(real) if x.dtype.kind == "f" else x, state)
    return smoothable(dynamics, model)._replace(initial_state=state), thresholds, scales


def mean_curves(
    shape: Shape,
    blocks: int,
    dynamics: Dynamics,
    thresholds: Thresholds,
    grid: Grid,
    words: Array,
    softness: Numbers,
    edges: Array,
) -> Curves:
    ranges, hands = scales_for(dynamics, thresholds), jnp.arange(shape.hands)
    stride = 1 if thresholds.wait is None else max(shape.nodes // _MOST_STARTS, 1)
    starts = jnp.arange(0, shape.nodes, stride)

    @jax.checkpoint
    def block(index: Array) -> Curves:
        own = substream(words, index)
        deck = deck_of(dynamics, *deal(dynamics, grid, shape, own, _RAREST), ranges, shape, own)
        laters = (jnp.arange(len(starts)) + index) % shape.hands
        return curves_of(
            dynamics, thresholds, grid, deck, shape, hands, laters, starts, softness, edges
        )

    # A traced step may need more nodes than there are.
    sound = jnp.where(grid.at(shape.nodes) >= 1 - 10 * HORIZON_TOLERANCE, 1, jnp.nan)
    return jax.tree.map(lambda leaf: leaf.mean(0) * sound, jax.lax.map(block, jnp.arange(blocks)))


def annual_of(already: Array, first_failures: Array) -> Array:
    """Interpolation between worlds can take a risk that is nearly 0 below it."""
    before = already + jnp.cumsum(first_failures) - first_failures
    return jnp.clip(first_failures / jnp.maximum(1 - before, 1e-6), 0, 1)


@partial(jax.jit, static_argnums=(0, 1, 2))
def _forecast(
    shape: Shape,
    blocks: int,
    steps: _Steps | None,
    model: Model,
    policy: Policy,
    state: InitialState | None,
    words: Array,
    softness: Numbers,
    edges: Array,
) -> Forecast:
    dynamics, thresholds, scales = kernel_inputs(model, policy, state)
    if steps is None and policy.wait is None:
        steps = _Steps(dynamics.interval, 0.0 if state is None else state.anchor)
    step, anchor = steps or _Steps(dynamics.step)
    grid = grid_of(jnp.asarray(dynamics.now, dynamics.interval.dtype), step, shape.nodes, anchor)
    curves = mean_curves(shape, blocks, dynamics, thresholds, grid, words, softness, edges)
    sound = arguments.soundness(model, policy)
    curves = jax.tree.map(lambda leaf: leaf * sound, curves)
    small, large = (0 * curves.regular, curves.regular)
    if dynamics.small is not None:
        small, large = curves.regular, curves.escalations
    return Forecast(
        cost=curves.cost * scales.money - flawless_profit(model, dynamics.now * scales.time),
        failure_probability=curves.risk,
        already_failed=curves.already,
        annual_failure_probability=annual_of(curves.already, curves.first_failures),
        dates=jnp.minimum(grid.at(jnp.arange(shape.nodes + 1)), 1) * scales.time,
        inspections=large,
        small_inspections=small,
        repairs=curves.repairs,
    )
