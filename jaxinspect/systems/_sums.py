"""Gathering the lives of a system's members, job by job."""

from typing import Any

import numpy as np

from jaxinspect.execution import Tally
from jaxinspect.simulation import REPLICATES
from jaxinspect.systems._lives import BLOCKS, LANES, Lived
from jaxinspect.systems._members import Structure

# Blocks are merged in turn into so many sums. Each then keeps to one replicate of a posterior.
_MOST_COLUMNS = 62 * REPLICATES


class Sums:
    """Weighted sums over the system's draws, in independent columns.

    A member's are kept by its name, and the system's by tuples, which no name can be.
    """

    def __init__(
        self, structure: Structure, times: np.ndarray, periods: np.ndarray, blocks: int
    ) -> None:
        self._system, self._periods = structure.system, len(periods)
        rate, middles = self._system.model.costs.discount_rate, (times[1:] + times[:-1]) / 2
        self._at_edges = np.exp(-rate * (times - times[0]))
        # A failure that is there already was paid for before the start.
        self._in_cells = np.append(0, np.exp(-rate * (middles - times[0])))
        within = np.append(0, np.searchsorted(periods, middles))
        self._by_period = within == np.arange(len(periods))[:, None]
        self._columns = min(blocks + -blocks % REPLICATES, _MOST_COLUMNS)
        self._has_past = any(kind.past for kind in structure.kinds)
        self._sums: dict[Any, np.ndarray] = {}
        # For each open job, the chances that no member is inspected, and that none has failed.
        self._quiet: dict[int, Any] = {}
        self._sound: dict[int, Any] = {}
        self.inspected: dict[str, Any] = dict.fromkeys(self._system.members, 0)
        self.campaigns: Any = 0
        self.involved: Any = np.zeros(1)
        self.sampled = 0.0

    def _add(self, key: Any, job: int, values: np.ndarray, weights: np.ndarray) -> None:
        """`values` are by (block, ..., draw)."""
        sums = LANES * np.einsum("b...d,bd->...b", values, weights)
        total = self._sums.setdefault(key, np.zeros((*sums.shape[:-1], self._columns)))
        total[..., (job * BLOCKS + np.arange(BLOCKS)) % self._columns] += sums

    def add_member(self, job: int, name: str, lived: Lived, weights: np.ndarray) -> None:
        self._add(name, job, lived.outcomes, weights)
        inspected = lived.inspected[:, : len(self._at_edges)].astype(float)
        self.inspected[name] += np.einsum("bcd,bd->c", inspected, weights)
        self._quiet[job] = self._quiet.get(job, 1) * (1 - inspected)
        if not self._system.groups:
            so_far = lived.first_failures[:, : self._periods].astype(float).cumsum(1)
            self._sound[job] = self._sound.get(job, 1) * (1 - so_far)

    def add_groups(self, job: int, found: Any, weights: np.ndarray) -> None:
        cells = len(self._in_cells)
        counts, firsts, involved, sampled = (
            np.moveaxis(each.reshape(*weights.shape, *each.shape[1:]), 1, -1) for each in found
        )
        prices = np.array([group.failure for group in self._system.groups])
        cost = np.einsum("g,bgcd,c->bd", prices, counts[:, :, :cells], self._in_cells)
        self._add(
            ("first failures",), job, self._by_period @ firsts[:, :cells].astype(float), weights
        )
        self._add(("groups",), job, counts[:, :, :cells].sum(2), weights)
        self._add(("group cost",), job, cost, weights)
        self.involved = self.involved + np.einsum("bmd,bd->m", involved, weights)
        self.sampled += float((sampled * weights).sum())

    def close(self, job: int, weights: np.ndarray) -> None:
        held, none = 1 - self._quiet.pop(job), np.zeros(weights.shape)
        self.campaigns += np.einsum("bcd,bd->c", held, weights)
        self._add(("campaigns",), job, held.sum(1), weights)
        self._add(
            ("campaign cost",), job, (self._system.campaign or 0) * self._at_edges @ held, weights
        )
        self._add(("weight",), job, none + 1, weights)
        self._add(("lives",), job, none + 1, none + 1)
        if not self._system.groups:
            self._add(
                ("first failures",), job, -np.diff(self._sound.pop(job), axis=1, prepend=1), weights
            )
            self._add(("groups",), job, none[:, None][:, :0], weights)
            self._add(("group cost",), job, none, weights)

    def tally(self, key: Any) -> Tally:
        own, weight = (Tally(self._sums[each], self._sums["lives",]) for each in (key, ("weight",)))
        return own.over(weight).clustered(REPLICATES) if self._has_past else own.over(weight)
