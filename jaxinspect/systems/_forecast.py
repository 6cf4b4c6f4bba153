"""The smoothed cost of a system's plan, as a function that JAX can transform."""

from collections import defaultdict
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinspect.gradients import arguments
from jaxinspect.model import Policies, System, check_policies, check_thresholds, dates_of
from jaxinspect.simulation import flawless_profit, substream
from jaxinspect.smoothing import (
    Curves,
    Grid,
    Shape,
    annual_of,
    forecaster,
    grid_of,
    kernel_inputs,
    lasting_harm,
    mean_curves,
    nodes_for,
    steps_for,
)
from jaxinspect.studies import check_assessed
from jaxinspect.support import InputError, is_traced
from jaxinspect.systems._assess import SystemAssessment, structure_of
from jaxinspect.systems._coupling import Coupling, ledger_of
from jaxinspect.systems._members import Structure
from jaxinspect.systems._score import possible_dates

# Values of the system's draws.
_DRAWS = 24
_FEWEST_NODES = 48


class SystemForecast(NamedTuple):
    """As a `Forecast`, with the system's probabilities and the members' sums.

    `campaigns` is the chance of one at each of `dates`.
    """

    cost: Array
    failure_probability: Array
    already_failed: Array
    annual_failure_probability: Array
    dates: Array
    inspections: Array
    small_inspections: Array
    repairs: Array
    campaigns: Array


def forecast_system(
    model: System,
    policy: Policies,
    key: Array,
    paths: int = 4096,
    softness: Any = 0.0,
    *,
    history: Any = None,
    period: float | None = None,
    nodes: int | None = None,
) -> SystemForecast:
    policies = check_policies(model, policy)
    for name, each in policies.items():
        check_thresholds(f"members.{name}: a system's forecast", each)
    structure = _structure(model, policies, history, key)
    kinds, own = structure.kinds, [policies[kind.names[0]] for kind in structure.kinds]
    horizon = own[0].times[-1]
    now, step = structure.now / horizon, model.model.schedule.step
    known = not is_traced([(k.model.schedule, k.model.horizon) for k in kinds])
    lists: list[Any] = [
        possible_dates(k.model, p, k.state) if known else dates_of(k.model, p)
        for k, p in zip(kinds, own, strict=True)
    ]
    union = (
        None if any(each is None for each in lists) else np.unique(np.concatenate(lists)) / horizon
    )
    steps = steps_for(union, now, nodes, None if step is None else step / horizon)

    def asked(nodes: int | None) -> list[Any]:
        options = paths, softness
        return [
            forecaster(k.model, p, *options, k.state, period, nodes, steps)
            for k, p in zip(kinds, own, strict=True)
        ]

    if nodes is None:
        nodes = max(kernel.shape.nodes for kernel, *_ in asked(None))
        # A group's failure is dated only by its cell, so the cells must be short.
        if model.groups and nodes < _FEWEST_NODES:
            nodes = nodes_for(now, float(steps.step), _FEWEST_NODES)
    kernels, checked, (edges, *_) = zip(*asked(nodes), strict=True)
    grid = grid_of(jnp.asarray(now, arguments.working_type()), steps.step, nodes, steps.anchor)
    inputs = [_inputs(k.model, p, k.state) for k, p in zip(kinds, checked, strict=True)]
    linked = structure.linked
    harm = linked and structure.by_system_key(_harm(inputs[structure.rows[linked.names[0]]][0]))
    line = structure.evidence.line(harm, _DRAWS)

    # Kinds of one shape take turns in one kernel.
    alike, words = defaultdict(list), arguments.words_of(key)
    for row, (kernel, kind, (dynamics, thresholds, *_)) in enumerate(
        zip(kernels, kinds, inputs, strict=True)
    ):
        given = dynamics._replace(common=line.seen_by(kind.link)), thresholds, substream(words, row)
        leaves, tree = jax.tree.flatten(given)
        alike[kernel.shape._replace(reach=0), tree, tuple(map(jnp.shape, leaves))].append(
            (row, given)
        )
    found = []
    for (shape, *_), members in alike.items():
        reach = max(kernels[row].shape.reach for row, _ in members)
        sizes = shape._replace(reach=reach), kernels[0].blocks, len(line.shares)
        found.append(_curves(*sizes, [given for _, given in members], grid, softness, edges))
    order = np.argsort([row for members in alike.values() for row, _ in members])
    money, sound = (jnp.stack([each[place] for each in inputs]) for place in (2, 3))
    coupling = Coupling.of(structure, money, line.shares, grid, nodes, edges)
    whole = _joined(coupling, found, order, grid)
    profit = sum(len(k.names) * flawless_profit(k.model, structure.now) for k in kinds)
    whole = whole._replace(cost=whole.cost - profit, dates=whole.dates * horizon)
    return jax.tree.map(lambda leaf: leaf * sound.prod(), whole)


def _structure(system: System, policies: Policies, history: Any, key: Array) -> Structure:
    """Like members are of one kind if they have the very same policy, or equal ones."""
    marks = {name: id(each) if is_traced(each) else each for name, each in policies.items()}
    if history is None:
        return Structure.of(system, apart=marks)
    if not isinstance(history, SystemAssessment):
        if is_traced((system, policies, key)):
            raise InputError("under jit, grad or vmap, history must be the result of `assess`.")
        _, history = structure_of(system, history, 0, remembers=False)
    if list(system.members) != list(history.members):
        raise InputError(
            "history is the assessment of other members. Assess the table with this system."
        )
    for name, each in system.members.items():
        check_assessed(each, history.members[name])
    known, _ = structure_of(
        history.system, history, 0, any(p.memory is not None for p in policies.values())
    )
    pasts = {name: kind.past for kind in known.kinds for name in kind.names if kind.past}
    system = system.replace({"entered": history.system.model.entered})
    return Structure.of(system, pasts, known.evidence, known.now, marks)


_harm = jax.jit(lasting_harm)


@jax.jit
def _inputs(model: Any, policy: Any, state: Any) -> tuple[Any, Any, Array, Array]:
    dynamics, thresholds, scales = kernel_inputs(model, policy, state)
    return dynamics, thresholds, scales.money, arguments.soundness(model, policy)


@partial(jax.jit, static_argnums=(0, 1, 2))
def _curves(
    shape: Shape, blocks: int, draws: int, members: list, grid: Grid, softness: Any, edges: Array
) -> tuple[Array, Array]:
    """The ledgers; and the large inspections, the small ones and the repairs."""

    def one(member: tuple) -> tuple[Array, Array]:
        dynamics, thresholds, words = member
        own: Curves = mean_curves(shape, blocks, dynamics, thresholds, grid, words, softness, edges)
        looks = (
            (own.regular, 0 * own.regular)
            if dynamics.small is None
            else (own.escalations, own.regular)
        )
        counts = jnp.stack(
            [jnp.broadcast_to(x, (draws, shape.nodes + 1)) for x in (*looks, own.repairs)]
        )
        return ledger_of(own, draws), counts

    return jax.lax.map(one, jax.tree.map(lambda *leaves: jnp.stack(leaves), *members))


@jax.jit
def _joined(coupling: Coupling, found: list, order: Array, grid: Grid) -> SystemForecast:
    ledgers, counts = (jnp.concatenate(each)[order] for each in zip(*found, strict=True))
    chances, many = coupling.chances(ledgers), coupling.likes.count[:, None, None]
    if coupling.groups is None:
        so_far = jnp.minimum(jnp.cumsum(chances.firsts, -1), 1 - 1e-6)
        failed = -jnp.expm1((many * jnp.log1p(-so_far)).sum(0))
        firsts = coupling.mean(jnp.diff(failed, prepend=0))
    else:
        # A group that has failed and been mended is taken to be like one that never failed.
        start, end = coupling.over(chances.failed).swapaxes(0, 1)
        hazard = jnp.clip((end - start) / jnp.maximum(1 - start, 1e-6), 0, 1 - 1e-6)
        failed = -jnp.expm1(jnp.cumsum(jnp.log1p(-hazard).sum(0), -1))
        firsts = (coupling.mean(jnp.diff(failed, prepend=0))[:, None] * coupling.periods).sum(0)
    large, small, repairs = (many * coupling.mean(counts)).sum(0)
    return SystemForecast(
        coupling.totals(chances).cost,
        firsts.sum(),
        firsts[0],
        annual_of(firsts[0], firsts[1:]),
        jnp.minimum(grid.at(jnp.arange(coupling.cells - 1)), 1),
        *(large, small, repairs),
        coupling.campaigns(chances.busy)[1:],
    )
