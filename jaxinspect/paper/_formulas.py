"""The paper's costs and probabilities as JAX functions of models and policies, in users' units.

Equation numbers are those of Pulkkinen and Uryas'ev, IIASA CP-91-013 (1991).
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinspect.gradients import GradientSettings, arguments
from jaxinspect.model import MAX_EVENTS, Device, Model, Policy, can_shift, planned_inspections
from jaxinspect.paper import _scenario, _smoothed
from jaxinspect.paper._decisions import Decisions, below_each, decisions_of
from jaxinspect.paper._model_slopes import following_laws, without_slopes_by_dates
from jaxinspect.paper._scenario import Scenario
from jaxinspect.paper._scope import check_paper
from jaxinspect.paper._single_run import SingleRun
from jaxinspect.paper._tail import DEFAULT_NODES, FEWEST_NODES, MOST_NODES, reading_below
from jaxinspect.simulation import (
    Dynamics,
    Scales,
    Thresholds,
    discounted_span,
    dynamics_of,
    scales_of,
    slots_of,
    substream,
    thresholds_at,
    thresholds_of,
)
from jaxinspect.support import InputError, flag, is_traced, shown, whole_number

# The most numbers that one call may hold at once.
_MOST_VALUES = 200_000_000

_draw_scenarios = jax.jit(_scenario.draw_scenarios, static_argnums=(2, 3, 4))
_expected_cost = jax.jit(_smoothed.expected_cost, static_argnums=(3, 4))
_replayed_costs = jax.jit(_scenario.replayed_costs, static_argnums=4)
_below_each = jax.jit(below_each, static_argnums=3)
_reading_below = jax.jit(reading_below, static_argnums=4)


def sample_scenarios(
    model: Model, key: Array, count: int, *, max_shocks: int | None = None
) -> Scenario:
    """Draw `count` scenarios ω, items 1 to 6 of the paper, as one pytree with a leading axis.

    There is room for `max_shocks` shocks: by default, enough for all but one scenario in 10¹⁰.
    A scenario with more is kept, is marked ``overflowed``, and has a cost of NaN.

    >>> import jax, jaxinspect as ji
    >>> ji.sample_scenarios(ji.example(), jax.random.key(0), 256).initial.shape
    (256, 4)
    """
    dynamics, scales = _untraced(model, "sample_scenarios"), scales_of(model)
    if max_shocks is None:
        max_shocks = _scenario.shock_padding(model)
    shocks = whole_number("max_shocks", max_shocks, 1, 2 * MAX_EVENTS)
    visits = _scenario.visit_padding(model)
    most = max(_MOST_VALUES // ((2 * shocks + visits) * slots_of(model)), 1)
    count = whole_number("count", count, 1, most)
    scenarios = _draw_scenarios(dynamics, arguments.words_of(key), count, shocks, visits)
    scenarios = _as_real(scenarios)
    return _scenario.rescaled(scenarios, float(scales.time), float(scales.size))


def smoothed_cost(
    model: Model, policy: Policy, scenario: Scenario, *, nodes: int = DEFAULT_NODES
) -> Array:
    """f̂(x, ω) of (7) to (10): the cost of one scenario, averaged over all signals.

        f̂ = Σ Υ(Θ)·P(Θ | ω), over every sequence Θ of decisions

    The sum is exact, and its probabilities are those of `paper.reading_tail` with these `nodes`.
    It works under jit, vmap and grad, by the policy and by the model; the gradient by the policy
    is (15). That by a law of defects or shocks is unbiased over scenarios drawn from the model.
    The horizon and the interval have none. A scenario that overflowed its padding gives NaN.

    >>> import jax, jaxinspect as ji
    >>> model = ji.example()
    >>> policy = ji.Policy([0, 40], repair=[2, 4], escalate=[3, 6])
    >>> scenarios = ji.sample_scenarios(model, jax.random.key(0), 8)
    >>> jax.vmap(ji.smoothed_cost, in_axes=(None, None, 0))(model, policy, scenarios).shape
    (8,)
    """
    model = without_slopes_by_dates(model) if is_traced(model) else model
    dynamics, thresholds, scales = _scaled(model, policy)
    scenario, shifting = _scaled_scenario(model, scenario, scales), can_shift(model)
    score: Any = 1.0
    if is_traced(model):
        scenario, score = following_laws(model, scenario)
    shocks, slots = scenario.growth.shape
    _smoothed.check_size(shocks, _scenario.visits_of(scenario), slots, shifting)
    cost = _expected_cost(
        dynamics, thresholds, scenario, shifting, _nodes(nodes), GradientSettings()
    )
    return _plain(cost * score, dynamics, scales)


def simulated_costs(
    model: Model, policy: Policy, scenario: Scenario, key: Array, lives: int
) -> Array:
    """f̃(x, ω): the costs of `lives` simulated lives that share ω and draw their own signals.

    Each is a step function of the policy, and their mean tends to `smoothed_cost`.
    """
    dynamics, thresholds, scales = _scaled(model, policy)
    scenario = _scaled_scenario(model, scenario, scales)
    lives = whole_number("lives", lives, 1, _MOST_VALUES // (20 + len(scenario.initial)))
    costs = _replayed_costs(dynamics, thresholds, scenario, arguments.words_of(key), lives)
    return _plain(costs, dynamics, scales)


def reading_tail(
    device: Device, sizes: Any, threshold: Any, *, nodes: int = DEFAULT_NODES
) -> Array:
    """P(S > threshold) for one inspection of defects of these sizes, over every detected subset.

    It is exact for one defect. For more it convolves on a lattice of `nodes` points, whose error
    falls with the square of `nodes` or faster. The result has the shape of `threshold`.

    >>> import jaxinspect as ji
    >>> round(float(reading_tail(ji.example().inspection.small, [1.5, 2.5], 5.0)), 3)
    0.263
    """
    device = arguments.check_device(device)
    sizes = arguments.defect_sizes(sizes, empty_slots=True)
    threshold = arguments.real_array("threshold", threshold)
    unit = jax.lax.stop_gradient(jnp.where(sizes.max() > 0, sizes.max(), 1))
    spread, smallest = device.spread, device.smallest
    scaled = (jnp.clip(value / unit, -1e30, 1e30) for value in (smallest, threshold))
    return 1 - _reading_below(sizes / unit, spread, *scaled, _nodes(nodes))


def decision_probabilities(
    model: Model, policy: Policy, time: Any, sizes: Any, *, nodes: int = DEFAULT_NODES
) -> Decisions:
    """The probabilities (12) of the sets (2) to (6), at a time and for defects of these sizes."""
    dynamics, thresholds, scales = _scaled(model, policy)
    time = arguments.scalar("time", time) / scales.time
    if not is_traced(time) and not 0 <= time <= 1 + 1e-6:
        raise InputError(
            f"time must be from 0 to the horizon, {model.horizon:g}, but is {time * scales.time:g}."
        )
    sizes = arguments.defect_sizes(sizes, empty_slots=True) / scales.size
    limits = jnp.stack(thresholds_at(dynamics, thresholds, time))
    return decisions_of(
        _below_each(dynamics, sizes, limits, _nodes(nodes), GradientSettings()), limits
    )


def single_run_gradients(
    model: Model, policy: Policy, key: Array, runs: int, *, baseline: bool = True
) -> Array:
    """Independent samples of the quasi-gradient (36), of shape (runs, 3, knots).

        ξ = Υ · Σ ∇P(Θ_z | past, ω) / P(Θ_z | past, ω)

    Rows are stop, repair and escalate. ``baseline=False`` gives the formula as printed. The
    baseline, which ``gradient(method="single_run")`` uses, keeps the mean and cuts the variance.
    """
    _untraced(model, "single_run_gradients")
    dynamics, thresholds, scales = _scaled(model, policy)
    runs = whole_number("runs", runs, 1, _MOST_VALUES // thresholds.values.size)
    estimator = SingleRun.of(model, flag("baseline", baseline))
    samples = _runs(estimator, runs, dynamics, thresholds, arguments.words_of(key))
    return samples * float(scales.money / scales.size)


@partial(jax.jit, static_argnums=(0, 1))
def _runs(
    estimator: SingleRun, runs: int, dynamics: Dynamics, thresholds: Thresholds, words: Array
) -> Array:
    lanes = min(runs, estimator.lanes)
    blocks = jax.lax.map(
        lambda block: estimator(
            dynamics, thresholds, substream(words, block), lanes, GradientSettings()
        ),
        jnp.arange(-(-runs // lanes)),
    )
    return jnp.moveaxis(blocks, -1, 1).reshape(-1, *thresholds.values.shape)[:runs]


def _untraced(model: Model, function: str) -> Dynamics:
    if is_traced(check_paper(function, model)):
        raise InputError(
            f"{function} sizes its arrays from the model, so the model must not be traced by "
            "JAX. Close over it instead of passing it through jit, grad or vmap."
        )
    return dynamics_of(model, arguments.working_type())


def _scaled(model: Model, policy: Policy) -> tuple[Dynamics, Thresholds, Scales]:
    policy = arguments.check_pair(model, policy)
    check_paper("this formula", model, policy)
    dtype, scales = arguments.working_type(), scales_of(model)
    return dynamics_of(model, dtype), thresholds_of(model, policy, dtype), scales


def _scaled_scenario(model: Model, scenario: Any, scales: Scales) -> Scenario:
    if not isinstance(scenario, Scenario):
        raise InputError(
            f"scenario must be a jaxinspect.paper.Scenario, but is {shown(scenario)}. "
            "Draw some with sample_scenarios."
        )
    scenario = _as_real(scenario)
    if scenario.initial.ndim == 2:
        raise InputError(
            f"scenario must be a single one, but is a batch of {len(scenario.initial)}. Map over "
            "it, as in jax.vmap(smoothed_cost, in_axes=(None, None, 0))."
        )
    initial, repaired, times, growth, overflowed = (leaf.shape for leaf in scenario)
    fitting = len(initial) == len(times) == 1 and growth == (*times, *initial) and not overflowed
    if not fitting or repaired[1:] != initial or repaired[0] <= times[0] or 0 in growth:
        raise InputError(
            "a scenario's arrays must have the shapes (slots,), (shocks + visits, slots), "
            f"(shocks,), (shocks, slots) and (), none empty, but have {initial}, {repaired}, "
            f"{times}, {growth} and {overflowed}."
        )
    if not is_traced(scenario.shock_times):
        listed = np.append(0, scenario.shock_times)
        if not (listed[1:] >= listed[:-1]).all():
            raise InputError("a scenario's shock_times must rise from 0. Sort them.")
    visits = _scenario.visits_of(scenario)
    if not is_traced(model) and planned_inspections(model) > visits:
        raise InputError(
            f"the scenario has room for {visits} regular inspections, but the model plans "
            f"{planned_inspections(model)}. Draw it from the model with the shortest interval."
        )
    scenario = _scenario.rescaled(scenario, 1 / scales.time, 1 / scales.size)
    return _as_real(scenario._replace(shock_times=jnp.minimum(scenario.shock_times, 2)))


def _as_real(scenario: Scenario) -> Scenario:
    initial, repaired, times, growth = (
        jnp.asarray(leaf, arguments.working_type()) for leaf in scenario[:-1]
    )
    return Scenario(initial, repaired, times, growth, jnp.asarray(scenario.overflowed, bool))


def _nodes(nodes: Any) -> int:
    return whole_number("nodes", nodes, FEWEST_NODES, MOST_NODES)


def _plain(avoidable: Array, dynamics: Dynamics, scales: Scales) -> Array:
    return (avoidable - dynamics.profit * discounted_span(dynamics, 0, 1)) * scales.money
