"""One kind of member on its own deck of paths: the ledgers of its policies, and their descents."""

import copy
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinspect.execution import Job, Study
from jaxinspect.model import Numbers, Policy
from jaxinspect.search import Candidate, Descent, Point, Problem, Setup, policy_at
from jaxinspect.simulation import Dynamics, Thresholds
from jaxinspect.smoothing import smoothable
from jaxinspect.systems._adaptive import trimmed
from jaxinspect.systems._coupling import Setting, ledger_of
from jaxinspect.systems._layout import Layout, memory_may_pay, with_memory
from jaxinspect.systems._moves import MemberMoves
from jaxinspect.systems._smoothed import BATCH, MOST_POLICIES, Batched, Smoothed, Table
from jaxinspect.systems._smoothed_problem import SmoothedProblem, dealt, on_the_grid

T = TypeVar("T")
# One batch cannot show that a member's failures have changed by more than these factors.
_CHANGES = (0.2, 3.0)


class Pace(NamedTuple):
    """A descent's steps, the first step's length and the first softness."""

    steps: int
    rate: float
    softness: float


class Pricing(NamedTuple):
    """What a descent is charged, with `prices` for the system's risks and the member's own.

    All kinds descend at once, so the price of failures follows their ratio to `usual`, to the power
    `crowding`, as if the others moved alike.
    """

    setting: Setting
    prices: Numbers
    usual: Numbers
    crowding: Numbers

    def charges(self, ledger: Numbers) -> tuple[Numbers, Numbers]:
        """What the kind would pay alone, and for its part in the failures of others."""
        parts, groups = self.setting.parts(ledger)
        return parts.cost - groups, groups + (self.prices * parts.risks).sum()


@dataclass(frozen=True)
class _Slopes(Smoothed):
    def __call__(
        self,
        dynamics: Dynamics,
        setup: Setup,
        point: Point,
        index: Array,
        softness: Array,
        risk_price: Array,
    ) -> tuple[Point, Array, Array]:
        number, pricing = index + (setup.words[0] % 1024).astype(index.dtype), setup.table.setting

        def objective(at: Point) -> Array:
            curves = self.batch(dynamics, policy_at(setup, at), setup.table, number, softness)
            own, shared = pricing.charges(ledger_of(curves, len(pricing.setting.shares)))
            change = jax.lax.stop_gradient(jnp.clip(shared / pricing.usual, *_CHANGES))
            return (own + shared * change**pricing.crowding) / setup.cost

        cost, slope = jax.value_and_grad(objective)(point)
        return jax.tree.map(jnp.nan_to_num, slope), cost * setup.cost, 0 * setup.price


@dataclass(frozen=True)
class _Ledgers(Batched):
    """Of so many policies, as means over the first so many batches."""

    draws: int = 1

    def __call__(
        self, dynamics: Dynamics, policies: Thresholds, table: Table, count: Array, batches: Array
    ) -> Array:
        def ledger(number: Array) -> Array:
            own = jax.tree.map(lambda leaf: leaf[number // batches], policies)
            return ledger_of(self.batch(dynamics, own, table, number % batches, 0.0), self.draws)

        def add(number: Array, sums: Array) -> Array:
            total = sums[number // batches] + ledger(number) / batches
            return jax.lax.dynamic_update_index_in_dim(sums, total, number // batches, 0)

        periods = 1 if dynamics.periods is None else len(dynamics.periods) - 1
        none = jnp.zeros((MOST_POLICIES, self.draws, 3 * (self.shape.nodes + 3) + periods))
        return jax.lax.fori_loop(0, count * batches, add, none)


class Planner:
    """Lists, and waits without memory, have quicker kernels of their own.

    Work is done inside `visit`. Unless it `keeps` its deck, each visit deals the same one again.
    """

    def __init__(
        self, plain: Problem, layout: Layout, draws: int, knots: int, keeps: bool, adapts: bool
    ) -> None:
        self._plain, self._layout, self._draws, self._keeps = plain, layout, draws, keeps
        self._table: Any = None
        dynamics = smoothable(plain.dynamics, plain.space.model)
        remembers = adapts and memory_may_pay(dynamics)
        self.lists = self._problem(layout._replace(shape=layout.shape._replace(reach=0)))
        self.waits = self._problem(layout)
        self.memories = self._problem(with_memory(layout, dynamics))
        self._known: dict[tuple[int, bytes], np.ndarray] = {}
        self.moves = MemberMoves(self.lists, self.waits, knots, remembers)

    def _problem(self, layout: Layout) -> SmoothedProblem:
        slopes = _Slopes(layout.shape, layout.firsts, layout.laters)
        descent = Descent(slopes, self._plain.descent.optimizer, capped=False, alone=True)
        return SmoothedProblem.of(self._plain, layout, self._table, descent)

    @property
    def samples(self) -> int:
        return self.lists.samples + self.waits.samples + self.memories.samples

    def visit(self, work: Study[T]) -> Study[T]:
        if self._table is None:
            self._table = yield from dealt(self._plain, self._layout)
        found = yield from work
        if not self._keeps:
            self._table, self._known = None, {}
        return found

    def policy(self, candidate: Candidate) -> Policy:
        return self.lists.space.policy(trimmed(candidate))

    def ledgers(self, candidates: list[Candidate], batches: int) -> Study[np.ndarray]:
        """A candidate's ledger is always the same, so that two can be compared closely."""
        keys, groups = [(batches, each.key) for each in candidates], []
        new = {
            key: each for key, each in zip(keys, candidates, strict=True) if key not in self._known
        }
        for problem in (self.lists, self.waits, self.memories):
            own = [key for key, each in new.items() if self._problem_for(each) is problem]
            parts = max(-(-len(own) // MOST_POLICIES), min(len(own), 2))
            groups += [(problem, own[first::parts]) for first in range(parts)]
        found = yield [
            self._job(problem, [new[key] for key in own], batches) for problem, own in groups
        ]
        for (_, own), ledgers in zip(groups, found, strict=True):
            self._known |= zip(own, np.nan_to_num(ledgers[: len(own)], nan=1e9), strict=True)
        return np.array([self._known[key] for key in keys])

    def _problem_for(self, candidate: Candidate) -> SmoothedProblem:
        if candidate.wait is None:
            return self.lists
        return self.memories if candidate.memory else self.waits

    def _job(self, problem: SmoothedProblem, candidates: list[Candidate], batches: int) -> Job:
        layout, places = problem.layout, np.arange(MOST_POLICIES) % len(candidates)
        policies = jax.tree.map(
            lambda *leaves: np.array(leaves, np.float32)[places],
            *map(problem.thresholds, candidates),
        )
        arguments = policies, self._table, *np.array([len(candidates), batches], np.int32)
        kernel = _Ledgers(layout.shape, layout.firsts, layout.laters, self._draws)
        return Job(kernel, (on_the_grid(problem, layout), *arguments))

    def descend(
        self, start: Candidate, ledger: np.ndarray, pricing: Pricing, pace: Pace
    ) -> Study[Candidate]:
        if not self.moves.has_slopes(start):
            return start
        problem, (own, shared) = self._problem_for(start), pricing.charges(ledger)
        view = copy.copy(problem)
        view.typical_cost = max(own + abs(shared), 1e-20)
        view.table = self._table._replace(setting=pricing._replace(usual=max(shared, 1e-20)))
        problem.samples += pace.steps * BATCH
        view.seed += problem.samples
        (end,), _ = yield from view.descend([start], pace.steps * BATCH, *pace[1:])
        return end
