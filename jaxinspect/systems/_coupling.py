"""The smoothed cost of a system, from the curves of its kinds of member.

Given the system's draws, members are independent. So a campaign is held unless all go uninspected,
and a group fails as often as the chance that it is failed rises between two dates. With the other
kinds held still, each total is linear in one kind's chances: the slopes are its setting.

Time is in cells: the moment of the start, and then one from each node to the next.
"""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array

from jaxinspect.model import Numbers, namespace
from jaxinspect.simulation import QUICK_TO_COMPILE
from jaxinspect.smoothing import Curves, Grid
from jaxinspect.systems._groups import Groups, as_a_chance
from jaxinspect.systems._members import Structure

# Under this chance, a binomial's tail is summed and not taken from 1.
_SMALL_TAIL = 0.01
_NEARLY_SURE = 1 - 1e-6


def ledger_of(curves: Curves, draws: int) -> Array:
    """A member's curves as one array, with a row for each value of the system's draws."""
    cost, mass, already = (each[..., None] for each in (curves.cost, curves.mass, curves.already))
    by_cell = 0 * cost, curves.regular, 0 * cost, curves.down, already, curves.failures
    row = jnp.concatenate([cost, mass, *by_cell, already, curves.first_failures], -1)
    return jnp.broadcast_to(row, (draws, row.shape[-1]))


def looks_in(cells: int) -> slice:
    return slice(2, 2 + cells)


class Chances(NamedTuple):
    """Of all the members of a kind, by (..., draw, cell), for the last two.

    `firsts` are one member's first failures, before the start and by period. `busy` is the chance
    that any is inspected. `failed[side, j]` is that of j + 1 being failed at a cell's start or end.
    """

    cost: Any
    firsts: Any
    busy: Any
    failed: Any


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Likeness:
    """`count` like members, whose ledgers count `money` as 1. More than `most` failed are alike."""

    count: Numbers
    money: Numbers
    log_choices: Numbers
    most: int = field(metadata={"static": True})

    @classmethod
    def of(cls, counts: np.ndarray, money: Numbers, terms: int, most: int) -> "Likeness":
        """Of many kinds, with so many terms of each binomial."""
        failed, each = np.arange(terms), counts[:, None]
        choices = -scipy.special.betaln(np.maximum(each - failed, 0) + 1, failed + 1) - np.log1p(
            each
        )
        return cls(counts.astype(float), money, np.where(failed > each, -1e30, choices), most)

    def chances(self, ledger: Numbers, cells: int) -> Chances:
        xp = namespace(ledger, self.count)
        mass, columns = ledger[..., 1:2], xp.maximum(ledger[..., 2:], 0)
        looks, down, failures = (columns[..., k * cells : (k + 1) * cells] for k in range(3))
        # An inspection that is certain must come out so, whatever the paths' weights sum to.
        looks = xp.minimum(looks / xp.maximum(mass, 1e-9), _NEARLY_SURE)
        sides = xp.stack([down, down + failures], -3)
        sides *= as_a_chance(sides.max((-3, -1), keepdims=True), mass[..., None, :, :])
        return Chances(
            ledger[..., 0] * self.money * self.count,
            columns[..., 3 * cells :],
            -xp.expm1(self.count * xp.log1p(-looks)),
            self._binomial(xp.clip(sides, 1e-20, _NEARLY_SURE)[..., None, :, :]),
        )

    def _binomial(self, chance: Numbers) -> Numbers:
        xp, counts = namespace(chance), np.arange(len(self.log_choices))[:, None, None]
        if len(counts) == 2:
            return chance
        levels = counts * xp.log(chance) + (self.count - counts) * xp.log1p(-chance)
        terms = xp.exp(self.log_choices[:, None, None] + levels)
        fewer, more = terms[..., : self.most, :, :], terms[..., self.most :, :, :]
        rest = 1 - fewer.sum(-3, keepdims=True)
        tail = xp.where(rest > _SMALL_TAIL, rest, more.sum(-3, keepdims=True))
        return xp.concatenate([fewer[..., 1:, :, :], tail], -3)


class Totals(NamedTuple):
    """`spent` is all but the campaigns' price. `risks` has a row for the system and for each kind.

    They are before the start and by period, and count the system's later failures too.
    """

    spent: Any
    campaigns: Any
    risks: Any

    @property
    def cost(self) -> Any:
        return self.spent + self.campaigns


class Slopes(NamedTuple):
    """Of the campaigns' cost, the groups' cost and their failures, by a kind's `Chances`."""

    campaigns: Any
    cost: Any
    risk: Any


class Coupling(NamedTuple):
    """`likes` has a first axis of kinds, and `shares` one of the system's draws.

    Prices are by cell, and discounted. `periods[cell]` has the cell's share in each period.
    """

    likes: Likeness
    shares: Numbers
    groups: Groups | None
    campaign_prices: Numbers
    group_prices: Numbers
    periods: Numbers

    @classmethod
    def of(
        cls, structure: Structure, money: Any, shares: Any, grid: Grid, nodes: int, edges: Any
    ) -> "Coupling":
        """`edges` are the periods', in horizons. The system's numbers may be traced."""
        system, counts = structure.system, np.array([len(kind.names) for kind in structure.kinds])
        xp, groups = (
            namespace(jax.tree.leaves(system), money, grid),
            Groups.of(system, structure.rows),
        )
        most = min(counts.max(), 1 if groups is None else groups.depth)
        terms = 1 + min(counts.max(), most + 4 + 3 * math.isqrt(most))
        times = xp.clip(grid.origin + np.arange(nodes + 2) * grid.spacing, grid.now, 1)
        rate = system.model.costs.discount_rate * system.model.horizon

        def discounted(times: Numbers) -> Numbers:
            return xp.append(0, xp.exp(-rate * (times - grid.now)))

        passed = (edges - times[:-1, None]) / xp.maximum(xp.diff(times), 1e-9)[:, None]
        within = xp.diff(xp.clip(passed, 0, 1), axis=1)
        prices = xp.array([group.failure for group in system.groups])[:, None]
        return cls(
            Likeness.of(counts, money, terms, int(most)),
            shares,
            groups,
            (0 if system.campaign is None else system.campaign) * discounted(times[:-1]),
            prices * discounted((times[1:] + times[:-1]) / 2),
            xp.vstack([np.eye(len(edges))[0], xp.pad(within, [(0, 0), (1, 0)])]),
        )

    def regrouped(self, structure: Structure, rows: np.ndarray) -> "Coupling":
        """For other kinds, each a part of that in one of these rows."""
        counts, old = np.array([len(kind.names) for kind in structure.kinds]), self.likes
        likes = Likeness.of(counts, old.money[rows], old.log_choices.shape[1], old.most)
        return self._replace(likes=likes, groups=Groups.of(structure.system, structure.rows))

    @property
    def cells(self) -> int:
        return len(self.periods)

    def chances(self, ledgers: Array) -> Chances:
        return jax.vmap(lambda like, own: like.chances(own, self.cells))(self.likes, ledgers)

    def mean(self, values: Numbers) -> Numbers:
        """Over the draws, on the last axis but one."""
        return (values * self.shares[:, None]).sum(-2)

    def campaigns(self, busy: Array) -> Array:
        """The chance of one, by cell."""
        return self.mean(-jnp.expm1(jnp.log1p(-jnp.minimum(busy, _NEARLY_SURE)).sum(0)))

    def over(self, failed: Array) -> Array:
        """The chance of being failed, by (group, side, draw, cell)."""
        if self.groups is None:
            return 0 * failed[:0, :, 0]
        return self.groups.chance_over(failed.swapaxes(1, 2))

    def failures(self, failed: Array) -> tuple[Array, Array]:
        """The groups' cost, and their expected failures by cell."""
        counts = self.mean(jnp.diff(self.over(failed), axis=1)[:, 0])
        return (counts * self.group_prices).sum(), counts.sum(0)

    def totals(self, chances: Chances) -> Totals:
        (cost, counts), own = self.failures(chances.failed), self.mean(chances.firsts)
        whole = (counts[:, None] * self.periods).sum(0)
        if self.groups is None:
            whole = (self.likes.count[:, None] * own).sum(0)
        return Totals(
            cost + (chances.cost * self.shares).sum(),
            (self.campaigns(chances.busy) * self.campaign_prices).sum(),
            jnp.vstack([whole, own]),
        )


@dataclass(frozen=True)
class Joining:
    """The totals, the chance of a campaign by cell and, if wanted, each kind's slopes."""

    sloped: bool = False
    alone, options = True, QUICK_TO_COMPILE

    def __call__(self, coupling: Coupling, ledgers: Array) -> Any:
        chances = coupling.chances(ledgers)
        if not self.sloped:
            return coupling.totals(chances), coupling.campaigns(chances.busy)
        quiet = jnp.log1p(-jnp.minimum(chances.busy, _NEARLY_SURE))
        alone = jnp.exp(quiet.sum(0) - quiet) * coupling.shares[:, None]
        # A cell's failures hang on that cell's chances alone, so one slope serves all cells.
        (_, counts), back = jax.vjp(coupling.failures, chances.failed)
        (both,) = jax.vmap(lambda pick: back((1 - pick, pick + 0 * counts)))(jnp.arange(2.0))
        return Slopes(alone * coupling.campaign_prices, *both)


class Setting(NamedTuple):
    """All that one kind needs to know of the others. `series` says that there are no groups."""

    like: Likeness
    shares: Numbers
    periods: Numbers
    series: Numbers
    slopes: Slopes

    @classmethod
    def of(cls, coupling: Coupling, slopes: Slopes, row: int) -> "Setting":
        like, own = jax.tree.map(lambda leaf: leaf[row], (coupling.likes, slopes))
        return cls(like, coupling.shares, coupling.periods, float(coupling.groups is None), own)

    def parts(self, ledger: Numbers) -> tuple[Totals, Numbers]:
        """What the kind adds to the totals, with its own risks second; and the groups' part."""
        xp, chances = namespace(ledger), self.like.chances(ledger, len(self.periods))
        cost, counts = ((chances.failed * each).sum((-4, -3, -2)) for each in self.slopes[1:])
        own = (chances.firsts * self.shares[:, None]).sum(-2)
        whole = (counts[..., None] * self.periods).sum(-2) + self.series * self.like.count * own
        spent = (chances.cost * self.shares).sum(-1) + cost.sum(-1)
        campaigns = (chances.busy * self.slopes.campaigns).sum((-2, -1))
        return Totals(spent, campaigns, xp.stack([whole, own], -2)), cost.sum(-1)
