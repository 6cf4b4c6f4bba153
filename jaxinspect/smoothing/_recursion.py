"""The recursion over nodes, as one scan; and its adjoint, as one scan back.

Arrays are by (node, group, class, path), but for the dates, by (node, nodes ahead, group, class).
The adjoint of a chance is the cost still to come from there, as in dynamic programming. It is
written out because JAX's own would keep a copy of all earlier nodes for each node.
"""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import dynamic_slice_in_dim, dynamic_update_index_in_dim

from jaxinspect.simulation import once

# XLA sums up to this many terms in one pass.
_PART = 32
# The first two halve the time to compile. XLA's library is slow at short sums, and threads only
# cost time where each core has a job.
XLA_OPTIONS = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}


class Memory(NamedTuple):
    """`kept` takes classes to carried scores, and `update` takes those and readings to classes."""

    kept: Array | None
    update: Array


def product(left: Array, right: Array) -> Array:
    left = jnp.broadcast_to(left, (*right.shape[:-2], *left.shape[-2:]))
    return jnp.matmul(left, right, precision="highest")


def _scored(arriving: Array, readings: Array, memory: Memory | None) -> tuple[Array, Array]:
    """From the class of the last score to that of the next; and the chance of the inspection."""
    looks = once(arriving.sum(1))
    if memory is None:
        return looks[:, None] * readings, looks
    carried = arriving if memory.kept is None else product(memory.kept, arriving)
    joint = carried[:, :, None] * readings[:, None]
    return product(memory.update, joint.reshape(len(joint), -1, joint.shape[-1])), looks


def _weighted(window: Array, weights: Array) -> Array:
    """A window is by (group, class, node, path), which keeps each sum's terms close in memory.

    The sum is in parts, since XLA's own way with a long one is far slower.
    """
    weights = once(jnp.moveaxis(weights, 0, -1))[..., None]
    parts = (np.s_[:, :, first : first + _PART] for first in range(0, window.shape[2], _PART))
    return reduce(jnp.add, (once((window[part] * weights[part]).sum(2)) for part in parts))


def _empty(like: Array, nodes: int) -> Array:
    return jnp.zeros((*like.shape[:2], nodes, like.shape[2]), like.dtype)


def _forward(
    born: Array, by: Array, readings: Array, memory: Memory | None
) -> tuple[tuple[Array, Array], tuple]:
    nodes, reach = by.shape[:2]
    # Row i of a node holds the chances of coming to it from the node reach − i before.
    back = np.arange(reach, 0, -1)
    source = np.maximum(np.arange(nodes)[:, None] - back, 0)
    dates = by[source, back - 1] - by[source, np.maximum(back - 2, 0)] * (back > 1)[:, None, None]

    def one_node(chances: Array, now: tuple) -> tuple[Array, tuple]:
        node, dates, readings = now
        arriving = _weighted(dynamic_slice_in_dim(chances, node, reach, 2), dates)
        scored, looks = _scored(arriving, readings, memory)
        scored += born * (node == 0)
        return dynamic_update_index_in_dim(chances, scored, node + reach, 2), (
            arriving,
            scored,
            looks,
        )

    _, (arriving, chances, looks) = jax.lax.scan(
        one_node, _empty(born, reach + nodes), (jnp.arange(nodes), dates, readings)
    )
    return (chances, looks), (by, readings, memory, arriving, chances)


@jax.custom_vjp
def recursion(
    born: Array, by: Array, readings: Array, memory: Memory | None
) -> tuple[Array, Array]:
    """The chance of each class of score at each node; and that of an inspection there.

    `born` are those chances at birth. `by[n, w]` is the chance that a score at node n books the
    next inspection within w + 1 nodes.
    """
    return _forward(born, by, readings, memory)[0]


def _backward(kept: tuple, costs: tuple[Array, Array]) -> tuple:
    by, readings, memory, arriving, chances = kept
    nodes, reach = by.shape[:2]
    # To be due by a node is to be due then rather than at the next, or at all if it is the last.
    later = (np.arange(reach) < reach - 1)[:, None]

    def one_node(carry: tuple, now: tuple) -> tuple[tuple, tuple]:
        (ahead, next_node, _, of_memory), (node, by, chances, *local, direct, by_look) = carry, now
        ahead = dynamic_update_index_in_dim(ahead, next_node, node + 1, 2)
        window = dynamic_slice_in_dim(ahead, node + 1, reach + 1, 2)
        gain = window[:, :, :-1] - window[:, :, 1:] * later
        value = direct + _weighted(gain, by)
        here, of_readings, more = jax.vjp(_scored, *local, memory)[1]((value, by_look))
        carry = ahead, here, value, jax.tree.map(jnp.add, of_memory, more)
        return carry, (once((gain * chances[:, :, None]).sum(-1)), of_readings)

    none = jnp.zeros_like(chances[0])
    (*_, of_born, of_memory), (of_dates, of_readings) = jax.lax.scan(
        one_node,
        (_empty(none, nodes + reach + 1), none, none, jax.tree.map(jnp.zeros_like, memory)),
        (jnp.arange(nodes), by, chances, arriving, readings, *costs),
        reverse=True,
    )
    return of_born, once(jnp.moveaxis(of_dates, -1, 1)), of_readings, of_memory


recursion.defvjp(_forward, _backward)
