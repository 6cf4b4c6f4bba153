"""The recursion and its written-out adjoint, against a plain loop that JAX differentiates."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxinspect.model import exceeds
from jaxinspect.smoothing._recursion import Memory, forgetful, remembering

NODES, GROUPS, CLASSES, PATHS = 5, 2, 3, 2


def plainly(born, by, going, readings, memory):
    dates, chances, looks = jnp.diff(by) * going[..., None], [born], [0 * born[:, 0]]
    for node in range(1, NODES):
        sources = range(max(node - dates.shape[-1], 0), node)
        arriving = sum(dates[s, ..., node - s - 1, None] * chances[s] for s in sources)
        if memory is None:
            looks.append(arriving.sum(1))
            chances.append(looks[-1][:, None] * readings[node])
        else:
            carried = jnp.einsum("ki,gip->gkp", memory.kept, arriving)
            update = memory.update.reshape(CLASSES, -1, CLASSES)
            looks.append(carried.sum(1))
            chances.append(jnp.einsum("jkr,gkp,grp->gjp", update, carried, readings[node]))
    return jnp.stack(chances), jnp.stack(looks)


def without_memory(born, by, going, readings, _):
    looks = forgetful(by, readings.at[0].set(born) * going[..., None])
    return (looks[:, :, None] * readings).at[0].set(born), looks.at[0].set(0)


@pytest.mark.parametrize(("reach", "carried"), [(2, 0), (35, 0), (35, 2)])
def test_the_adjoint_is_the_plain_loops(reach, carried):
    random = np.random.default_rng(reach).random
    memory = Memory(random((carried, CLASSES)), random((CLASSES, carried * CLASSES)))
    arguments = (
        random((GROUPS, CLASSES, PATHS)),
        random((NODES, GROUPS, CLASSES, reach + 1)),
        random((NODES, GROUPS, CLASSES)),
        random((NODES, GROUPS, CLASSES, PATHS)),
        memory if carried else None,
    )
    prices = random((NODES, GROUPS, CLASSES, PATHS)), random((NODES, GROUPS, PATHS))
    recursion = remembering if carried else without_memory

    def both(function):
        def cost(*arguments):
            return sum(map(jnp.vdot, function(*arguments), prices))

        return jax.tree.leaves(jax.jit(jax.value_and_grad(cost, range(5)))(*arguments))

    for ours, theirs in zip(both(recursion), both(plainly), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-4, atol=1e-4)


def test_a_ramps_slopes_are_its_differences():
    point = np.random.default_rng(0).uniform([[-1], [0.1], [0.1]], 1, (3, 500))
    with jax.enable_x64(True):
        slopes = jax.grad(lambda at: exceeds(*at).sum())(point)
        for row, step in enumerate(1e-6 * np.eye(3)[..., None]):
            change = exceeds(*point + step) - exceeds(*point - step)
            np.testing.assert_allclose(slopes[row], change / 2e-6, atol=1e-4)
