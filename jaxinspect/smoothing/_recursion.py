"""The recursion over nodes, as one scan: for scores that forget, and for those that remember.

Arrays are by (node, group, class, path). `by[..., w]` is the chance that a score books the next
inspection within w nodes. The adjoint of a chance is the cost still to come from there, as in
dynamic programming. It is written out, as one scan back, because JAX's own would keep a copy of all
other nodes for each node.
"""

import math
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import dynamic_slice_in_dim, dynamic_update_index_in_dim

from jaxinspect.simulation import QUICK_TO_COMPILE, once

# XLA sums up to this many terms in one pass.
_PART = 32
# XLA's library is slow at short sums, and threads only cost time where each core has a job.
XLA_OPTIONS = QUICK_TO_COMPILE | {
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}


class Memory(NamedTuple):
    """`kept` takes classes to carried scores, and `update` takes those and readings to classes."""

    kept: Array | None
    update: Array


def whole_vectors(reach: float) -> int:
    """At least this reach, so that its dates fill vector units and like shapes are few."""
    return 8 * math.ceil((reach + 1) / 8) - 1


def product(left: Array, right: Array) -> Array:
    left = jnp.broadcast_to(left, (*right.shape[:-2], *left.shape[-2:]))
    return jnp.matmul(left, right, precision="highest")


def forgetful(by: Array, readings: Array) -> Array:
    """The chance of an inspection at each node, birth included, from the readings that go on.

    The next date hangs on one reading alone, so that is summed out first.
    """
    return _looks(product(by.swapaxes(2, 3), readings))


@jax.custom_vjp
def _looks(onward: Array) -> Array:
    def one_node(due: Array, onward: Array) -> tuple[Array, Array]:
        later = jnp.pad(due[:, 1:], [(0, 0), (0, 1), (0, 0)])
        return later + due[:, :1] * (onward[:, 1:] - onward[:, :-1]), due[:, 0]

    return jax.lax.scan(one_node, jnp.zeros_like(onward[0, :, 1:]).at[:, 0].set(1), onward)[1]


def _looks_back(kept: tuple[Array, Array], costs: Array) -> tuple[Array]:
    onward, looks = kept

    def one_node(ahead: Array, now: tuple) -> tuple[Array, Array]:
        onward, looks, cost = now
        # To be due by a node is to be due then rather than at the next.
        gain = once(ahead[:, :-1] - ahead[:, 1:])
        parts = (np.s_[:, first : first + _PART] for first in range(0, gain.shape[1], _PART))
        value = reduce(jnp.add, (once((gain[part] * onward[part]).sum(1)) for part in parts), cost)
        ahead = jnp.pad(ahead[:, 1:-2], [(0, 0), (2, 1), (0, 0)]).at[:, 1].set(value)
        return ahead, looks[:, None] * gain

    none = jnp.pad(jnp.zeros_like(onward[0]), [(0, 0), (0, 1), (0, 0)])
    return (jax.lax.scan(one_node, none, (onward, looks, costs), reverse=True)[1],)


_looks.defvjp(lambda onward: (looks := _looks(onward), (onward, looks)), _looks_back)


def _scored(arriving: Array, readings: Array, memory: Memory) -> tuple[Array, Array]:
    """From the class of the last score to that of the next; and the chance of the inspection."""
    carried = arriving if memory.kept is None else product(memory.kept, arriving)
    joint = carried[:, :, None] * readings[:, None]
    scored = product(memory.update, joint.reshape(len(joint), -1, joint.shape[-1]))
    return scored, once(carried.sum(1))


def _weighted(window: Array, weights: Array) -> Array:
    """A window is by (group, class, node, path), which keeps each sum's terms close in memory.

    The sum is in parts, since XLA's own way with a long one is far slower.
    """
    weights = weights[..., None]
    parts = (np.s_[:, :, first : first + _PART] for first in range(0, window.shape[2], _PART))
    return reduce(jnp.add, (once((window[part] * weights[part]).sum(2)) for part in parts))


def _empty(like: Array, nodes: int) -> Array:
    return jnp.zeros((*like.shape[:2], nodes, like.shape[2]), like.dtype)


def _forward(
    born: Array, dates: Array, readings: Array, memory: Memory
) -> tuple[tuple[Array, Array], tuple]:
    nodes, reach = len(dates), dates.shape[-1]
    # Entry i of a node holds the chances of coming to it from the node reach − i before.
    back = np.arange(reach, 0, -1)
    coming = dates[np.maximum(np.arange(nodes)[:, None] - back, 0), :, :, back - 1]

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
        one_node,
        _empty(born, reach + nodes),
        (jnp.arange(nodes), jnp.moveaxis(coming, 1, -1), readings),
    )
    return (chances, looks), (dates, readings, memory, arriving, chances)


def remembering(
    born: Array, by: Array, going: Array, readings: Array, memory: Memory
) -> tuple[Array, Array]:
    """The chance of each class of score at each node; and that of an inspection there.

    `born` are those chances at birth, and `going` is each class's of being neither repaired nor
    retired.
    """
    # A product, since XLA does not vectorise a difference along the last axis.
    steps = np.diff(np.eye(by.shape[-1], dtype=by.dtype))
    dates = jnp.matmul(by, steps, precision="highest")
    return _chances(born, once(dates * going[..., None]), readings, memory)


@jax.custom_vjp
def _chances(born: Array, dates: Array, readings: Array, memory: Memory) -> tuple[Array, Array]:
    return _forward(born, dates, readings, memory)[0]


def _backward(kept: tuple, costs: tuple[Array, Array]) -> tuple:
    dates, readings, memory, arriving, chances = kept
    nodes, reach = len(dates), dates.shape[-1]

    def one_node(carry: tuple, now: tuple) -> tuple[tuple, tuple]:
        (ahead, next_node, _, of_memory), (node, dates, chances, *local, direct, by_look) = (
            carry,
            now,
        )
        ahead = dynamic_update_index_in_dim(ahead, next_node, node + 1, 2)
        window = dynamic_slice_in_dim(ahead, node + 1, reach, 2)
        value = direct + _weighted(window, dates)
        here, of_readings, more = jax.vjp(_scored, *local, memory)[1]((value, by_look))
        carry = ahead, here, value, jax.tree.map(jnp.add, of_memory, more)
        return carry, (once((window * chances[:, :, None]).sum(-1)), of_readings)

    none = jnp.zeros_like(chances[0])
    (*_, of_born, of_memory), (of_dates, of_readings) = jax.lax.scan(
        one_node,
        (_empty(none, nodes + reach), none, none, jax.tree.map(jnp.zeros_like, memory)),
        (jnp.arange(nodes), dates, chances, arriving, readings, *costs),
        reverse=True,
    )
    return of_born, of_dates, of_readings, of_memory


_chances.defvjp(_forward, _backward)
