"""The chance that a group has more failed members than it tolerates, where they are independent."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinspect.model import Numbers, System, members_of, namespace


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Groups:
    """The places of all groups, one group after another. Each has its `member` and its `group`.

    `lasts` has each group's last place, and `depth` is the most failures that one needs.
    """

    member: Numbers
    group: Numbers
    lasts: Numbers
    tolerates: Numbers
    depth: int = field(metadata={"static": True})

    @classmethod
    def of(cls, system: System, rows: dict[str, int]) -> "Groups | None":
        """`rows` says where each member stands in the arrays. Like ones may share a row."""
        if not system.groups:
            return None
        listed = [
            sorted({rows[name] for name in members_of(system, each)}) for each in system.groups
        ]
        sizes, tolerates = list(map(len, listed)), [each.tolerates for each in system.groups]
        arrays = np.concatenate(listed), np.repeat(range(len(sizes)), sizes), np.cumsum(sizes) - 1
        member, group, lasts = (each.astype(np.int32) for each in arrays)
        return cls(member, group, lasts, np.array(tolerates, np.int32), max(tolerates) + 1)

    def totals(self, by_place: Array) -> Array:
        return jax.ops.segment_sum(by_place, self.group, len(self.lasts), indices_are_sorted=True)

    def chance_over(self, failed: Array) -> Array:
        """Each group's, from `failed[row, j]`: the chance that j + 1 of a row's members are.

        The count is Poisson-binomial. Its tail is gathered as a sum, so a rare one is not lost.
        """
        most, rest = failed.shape[1], failed.shape[2:]
        none = jnp.zeros((self.depth, *rest), failed.dtype).at[0].set(1)
        firsts = jnp.diff(self.group, prepend=-1) > 0
        before = np.arange(self.depth) + np.arange(most)[::-1, None]

        def one_more(carry: tuple[Array, Array], place: tuple) -> tuple[tuple[Array, Array], Array]:
            chances, first, tolerates = place
            exactly, over = jnp.where(first, none, carry[0]), jnp.where(first, 0, carry[1])
            padded = jnp.concatenate([jnp.zeros((most, *rest), failed.dtype), exactly])
            # The counts from which one more failure, or two and so on, are too many.
            brink = jax.lax.dynamic_slice_in_dim(padded, tolerates + 1, most)[::-1]
            over += (jnp.cumsum(brink, 0) * chances).sum(0)
            moved = (padded[before] * chances[:, None]).sum(0)
            return (exactly * (1 - chances.sum(0)) + moved, over), over

        places = failed[self.member], firsts, jnp.asarray(self.tolerates)[self.group]
        return jax.lax.scan(one_more, (none, 0 * none[0]), places)[1][self.lasts]


def as_a_chance(total: Numbers, mass: Numbers) -> Numbers:
    """The factor that keeps a weighted `total` under 1, where all weights sum to `mass`.

    Dividing by the mass would bias a rare chance. This does so only as the chance nears 1.
    """
    xp = namespace(total, mass)
    return 1 / xp.maximum(1 + total / xp.maximum(mass, 1e-9) * (mass - 1), 1e-6)
