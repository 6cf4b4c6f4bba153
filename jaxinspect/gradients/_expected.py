"""The expected cost as a function that JAX can transform."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxinspect import simulation
from jaxinspect.gradients._arguments import (
    check_pair,
    check_range,
    in_kernel_units,
    key_of,
    soundness,
    words_of,
    working_type,
)
from jaxinspect.gradients._branch import Slopes, branch
from jaxinspect.gradients._density import stepwise
from jaxinspect.gradients._estimator import GradientSettings
from jaxinspect.model import MAX_LIVES, Model, Policy, check_thresholds, check_walls, rows_of
from jaxinspect.simulation import (
    Draws,
    Scales,
    check_renewals,
    dynamics_of,
    flawless_profit,
    substream,
)
from jaxinspect.support import InputError, is_traced, whole_number

# Lives in one block on a CPU, where more would leave the cache, and on an accelerator.
_CPU_LANES, _ACCELERATOR_LANES = 512, 65_536
# The gradient by the shock rate runs lives with at least this many shocks, so that some have one.
_LEAST_SHOCKS = 0.5


def expected_cost(model: Model, policy: Policy, key: Array, lives: int = 4096) -> Array:
    """The mean cost of `lives` simulated lives, as a scalar in the user's money.

    ``jit``, ``vmap``, ``grad`` and ``value_and_grad`` work, in float64 if JAX has it on. One
    life's cost is a step function, so the derivatives are estimates of the expectation's:

    - by the policy's thresholds, memory and waits, the branch estimator of `gradient`;
    - by any key of ``costs`` or ``hazard``, which change no decision, the exact one of these lives;
    - by ``shocks.rate``, the score of the number of shocks.

    Any other input, and a second derivative, raise `InputError`. So do the parts of a policy that
    move the cost in steps: thresholds on a hit/miss device, and waits under ``schedule.step``.
    Traced values cannot be checked: a NaN among them, or a horizon other than the policy's last
    time, gives NaN. Lives are drawn as the model has them, so for rare failures use `evaluate`
    and `gradient`, which settings at those.

    >>> import jax, jaxinspect as ji
    >>> policy = ji.Policy([0, 40], repair=[2, 4], escalate=[3, 6])
    >>> slopes = jax.grad(ji.expected_cost, argnums=1)(ji.example(), policy, jax.random.key(0))
    >>> slopes.stop, bool(slopes.repair[0] > 0)
    (None, True)
    """
    check_thresholds("expected_cost", policy)
    policy = check_pair(model, policy)
    check_range(model)
    check_walls(model, policy)
    if is_traced(lives):
        raise InputError("lives sets the size of arrays. Give it to jit as a static argument.")
    lives = whole_number("lives", lives, 2, MAX_LIVES)
    if not is_traced(model):
        check_renewals(dynamics_of(model))
    return _expected(lives, model, policy, words_of(key))


def in_user_units(slopes: Slopes, scales: Scales) -> Slopes:
    """Slopes that have no axis of lives."""
    units = Slopes(scales.of_rows(len(slopes.values)), 1, scales.time)
    return Slopes._make(
        None if slope is None else slope * (scales.money / unit)
        for slope, unit in zip(slopes, units, strict=True)
    )


def _mean(samples: Callable[[Array, int], Any], words: Array, lives: int) -> Any:
    """The mean over lives, block by block, so that memory does not grow with their number."""
    most = _CPU_LANES if jax.default_backend() == "cpu" else _ACCELERATOR_LANES
    blocks = -(-lives // most)
    lanes, (each, over) = -(-lives // blocks), divmod(lives, blocks)

    def block(index: Array) -> Any:
        counted = jnp.arange(lanes) < each + (index < over)
        values = samples(substream(words, index), lanes)
        return jax.tree.map(lambda leaf: jnp.where(counted, leaf, 0).sum(-1) / float(lives), values)

    return jax.tree.map(lambda leaf: leaf.sum(0), jax.lax.map(block, jnp.arange(blocks)))


@partial(jax.jit, static_argnums=0)
def _cost(lives: int, model: Model, policy: Policy, words: Array) -> Array:
    dynamics, thresholds, scales = in_kernel_units(model, policy)
    outcome = partial(simulation.simulate, dynamics, thresholds)
    cost = _mean(lambda *block: outcome(*block).cost, words, lives)
    return (cost * scales.money - flawless_profit(model)) * soundness(model, policy)


@partial(jax.jit, static_argnums=0)
def _by_policy(lives: int, model: Model, policy: Policy, words: Array) -> dict[str, Array]:
    dynamics, thresholds, scales = in_kernel_units(model, policy)
    samples = partial(branch, dynamics, thresholds, settings=GradientSettings())
    values, memory, waits = in_user_units(_mean(lambda *b: samples(*b)[0], words, lives), scales)
    rows = dict(zip(rows_of(policy), values, strict=True))
    return rows | {"memory": memory, "wait.values": waits}


@partial(jax.jit, static_argnums=(0, 1))
def _by_prices(
    lives: int, keys: tuple[str, ...], model: Model, policy: Policy, words: Array
) -> dict[str, Array]:
    def cost(values: dict[str, Array]) -> Array:
        changed = jax.tree.map_with_path(lambda path, leaf: values.get(key_of(path), leaf), model)
        return _cost(lives, changed, policy, words)

    leaves = _by_key(model)
    return jax.jacfwd(cost)({key: jnp.asarray(leaves[key], working_type()) for key in keys})


@partial(jax.jit, static_argnums=0)
def _by_shock_rate(lives: int, model: Model, policy: Policy, words: Array) -> dict[str, Array]:
    """Lives at a rate ρ have the weight (λ/ρ)^N·exp((ρ − λ)·T); this differentiates it by λ."""
    dynamics, thresholds, scales = in_kernel_units(model, policy)
    rate = model.shocks.rate * scales.time
    used = jnp.maximum(rate, _LEAST_SHOCKS)
    dynamics = dynamics._replace(shocks=dynamics.shocks._replace(gap=1 / used))

    def samples(block: Array, lanes: int) -> Array:
        draws = Draws.of(block, lanes, dynamics.slots)
        born = simulation.start(dynamics, thresholds, draws, lanes)
        life = simulation.finish(dynamics, thresholds, draws, born)
        cost, count = simulation.outcome_of(dynamics, life).cost, life.shocks

        def power(exponent: Array) -> Array:
            return jnp.where(exponent > 0, (rate / used) ** exponent, 1)

        score = count / used * power(count - 1) - life.time * power(count)
        # The other lives' mean is a baseline that adds no bias.
        baseline = (cost.sum() - cost) / (lanes - 1)
        return (cost - baseline) * score * jnp.exp((used - rate) * life.time)

    return {"shocks.rate": _mean(samples, words, lives) * scales.money * scales.time}


def _by_key(tree: Any) -> dict[str, Any]:
    return {key_of(path): leaf for path, leaf in jax.tree.leaves_with_path(tree)}


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _expected(lives: int, model: Model, policy: Policy, words: Array) -> Array:
    return _cost(lives, model, policy, words)


@partial(_expected.defjvp, symbolic_zeros=True)
def _expected_change(lives: int, inputs: tuple, changes: tuple) -> tuple[Array, Array]:
    of_model, of_policy = (
        {
            key_of(path): change
            for path, change in jax.tree.leaves_with_path(tree)
            if not isinstance(change, SymbolicZero)
        }
        for tree in changes[:2]
    )
    _check_slopes(inputs[0], inputs[1], [*of_model], [*of_policy])
    prices = tuple(key for key in of_model if key != "shocks.rate")
    inputs = _first_order(inputs)
    slopes: dict[str, Array] = {}
    if of_policy:
        slopes |= _by_policy(lives, *inputs)
    if prices:
        slopes |= _by_prices(lives, prices, *inputs)
    if "shocks.rate" in of_model:
        slopes |= _by_shock_rate(lives, *inputs)
    cost, sound = _cost(lives, *inputs), soundness(*inputs[:2])
    terms = (jnp.sum(slopes[key] * sound * by) for key, by in (of_model | of_policy).items())
    return cost, sum(terms, jnp.zeros_like(cost))


def _check_slopes(model: Model, policy: Policy, of_model: list[str], of_policy: list[str]) -> None:
    refusal = "expected_cost has no gradient by"
    for key in of_model:
        if key == "hazard.per_size" and model.growth is not None:
            raise InputError(f"{refusal} {key}, which must be 0 beside [growth]. Close over it.")
        if not (key.startswith(("costs.", "hazard.", "shocks.rate")) or key.endswith(".cost")):
            raise InputError(
                f"{refusal} {key}: it changes decisions, which autodiff of a life misses. "
                "Differentiate by the policy, costs.*, hazard.* or shocks.rate, as in "
                "model.replace({'shocks.rate': r}); for other inputs use `sensitivity`."
            )
    for key, cause in stepwise(model, policy).items():
        if key in of_policy:
            raise InputError(
                f"{refusal} {key}: {cause}, so the cost moves in steps. Close over it and "
                "differentiate by the rest, or use `optimize`, which allows for the steps."
            )


@jax.custom_jvp
def _first_order(inputs: Any) -> Any:
    return inputs


@_first_order.defjvp
def _second_order(inputs: tuple, changes: tuple) -> Any:
    raise InputError(
        "expected_cost has no second derivative: autodiff of its gradient would miss the changed "
        "decisions. Take differences of gradients on one key."
    )
