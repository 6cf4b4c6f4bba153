"""Derivatives of the smoothed cost by the inputs that shape the scenario ω itself."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

from jaxinspect.gradients import arguments
from jaxinspect.model import Model, Numbers
from jaxinspect.paper._scenario import Scenario
from jaxinspect.support import InputError

# The cost jumps when one of these moves an inspection past a shock or past the horizon.
_DATES = ("horizon", "schedule.interval")


def following_laws(model: Model, scenario: Scenario) -> tuple[Scenario, Array]:
    """The same scenario, in the kernels' units, and a factor of 1 for its cost.

    Both carry derivatives. Sizes and jumps are exponential, so each is proportional to its mean:
    the reparameterisation gradient. The numbers of shocks and of defects are whole, so the factor
    has the derivative of their log likelihood: the score-function gradient.
    """

    def moving(mean: Numbers) -> Array:
        safe = jnp.where(mean > 0, mean, 1)
        return (safe / jax.lax.stop_gradient(safe)).astype(scenario.growth.dtype)

    def log_chance(count: tuple[Numbers, ...], sizes: Array) -> Array:
        chances = jnp.asarray(count)
        drawn = chances[(sizes > 0).sum(-1)] / chances.sum()
        return jnp.log(jnp.where(drawn > 0, drawn, 1)).sum()

    expected = model.shocks.rate * jax.lax.stop_gradient(model.horizon)
    level = (scenario.shock_times < 1).sum() * jnp.log(jnp.maximum(expected, 1e-30)) - expected
    level += log_chance(model.defects.count, scenario.initial)
    level += log_chance(model.repair.count, scenario.repaired)
    moved = scenario._replace(
        initial=scenario.initial * moving(model.defects.mean_size),
        repaired=scenario.repaired * moving(model.repair.mean_size),
        growth=scenario.growth * moving(model.shocks.mean_growth),
    )
    return moved, jnp.exp(level - jax.lax.stop_gradient(level))


@jax.custom_jvp
def without_slopes_by_dates(model: Model) -> Model:
    """A derivative by the horizon or the interval is refused. In a whole model's, it is NaN."""
    return model


@partial(without_slopes_by_dates.defjvp, symbolic_zeros=True)
def _refuse_dates(inputs: tuple[Model], changes: tuple[Model]) -> tuple[Model, Model]:
    whole = not any(isinstance(each, SymbolicZero) for each in jax.tree.leaves(changes))

    def checked(path: tuple, change: Any) -> Any:
        key = arguments.key_of(path)
        if isinstance(change, SymbolicZero) or key not in _DATES:
            return change
        if whole:
            return change * jnp.nan
        raise InputError(
            f"smoothed_cost has no gradient by {key}: the cost jumps when an inspection passes a "
            "shock or the horizon. Close over it, and use `intervals` or `sensitivity`."
        )

    return inputs[0], jax.tree.map_with_path(checked, changes[0])
