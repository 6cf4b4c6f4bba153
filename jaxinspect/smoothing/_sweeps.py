"""The two sweeps of policy iteration for a table of steps, on particles.

Given a particle, readings are independent, so they are summed out as in (7) to (9) of Pulkkinen and
Uryas'ev. Both sweeps carry an array by [row, particle]. A row is a step that lies ahead, and the
last row is "no more inspections". Going forward it holds the chance of being due there, and going
back the cost still to come of a particle that is.

The steps of a date are by [device, grade], and grades are the plan's memory. A band's choices are
to continue to each target, to repair and go to each target, and last to stop. Targets are the rows
from the latest date to the earliest, so choices run from the boldest to the most cautious.
"""

from functools import partial, reduce
from itertools import pairwise
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinspect.model import TINY
from jaxinspect.simulation import once
from jaxinspect.smoothing._particles import Ages, Batch

# An unused step is prepared for the belief that is so many standard deviations more severe than
# that of all components in service, by grade. A band can then find it worth going there.
_TILTS = np.array([0, 1.5, -1, 0.75, 2.25, -0.5, 0.4, 1.1, -1.6, 3, -0.25, 1.85], np.float32)
# The weight of that belief in any step's, and of every particle in that belief.
_PREPARED, _FLOOR = 1e-5, 1e-4
# The first columns of `Flows.running`. Three for the moment of a failure follow, and its pieces.
SERVING, SIZE, DOWN, MOMENTS, PIECES = 0, 1, 2, np.s_[3:6], np.s_[6:]
# The numbers in a CPU's vector.
_VECTOR = 16

_product = partial(jnp.matmul, precision="highest")


class Dates(NamedTuple):
    """What the sweeps know of each date, and of the interval that follows it."""

    visit: Any  # whether an inspection may fall on it
    slot: Any  # where its steps lie among the rows
    rows: Any  # [target]: the row of each
    targets: Any  # [row]: the target of each
    share: Any  # the interval's length, in ages of a later cycle; at most 1
    cuts: Any  # [piece + 1]: the shares of the interval at which periods of risk begin
    ends: Any  # 1 if a failure ends its cycle
    renews: Any  # 1 if it also starts a new one
    hazard: Any = None  # by unit of size, the rate at which lives end, times the interval


class Flows(NamedTuple):
    """Expected numbers by date, or their prices."""

    inspections: Any  # [date, device]
    repairs: Any  # [date, kind]
    stops: Any  # [date]
    running: Any  # [date, column], over the interval that follows


class Choices(NamedTuple):
    """A number for each choice of a plan: its chance, or its cost times the chance of facing it."""

    start: Any  # [choice]
    bands: Any  # [date, device, grade, class, choice]
    failure: Any  # [date, target], after a failure in the interval that follows


class Beliefs(NamedTuple):
    steps: Array  # [date, device, grade, particle]
    failures: Array  # [date, node]


class _Date:
    """The particles at one date."""

    def __init__(self, batch: Batch, index: Array, date: Dates) -> None:
        first = jax.tree.map(lambda leaf: leaf[jnp.minimum(index, len(leaf) - 1)], batch.first)
        self.ages = Ages(
            *(jnp.concatenate(pair, -1) for pair in zip(batch.later, first, strict=True))
        )
        self.block, later = batch.births.shape[-1], len(batch.later.fails)
        place = np.arange(len(batch.weight))
        self.present, self._date = batch.weight * (place >= later), date
        # None is in service past a failure that ends its cycle, but a slope can put it there.
        fails = self.ages.fails + date.ends * self.ages.down
        # Over a short interval, only that share of a later cycle's particles grows older.
        self.fails = fails * jnp.where(place < later, date.share, 1)
        moves = date.share * (place < later - self.block)
        self._moves = moves * (1 - date.ends * fails)
        self._stays = (1 - moves) * (1 - date.ends * fails * (place >= later))
        self._size = self.ages.size
        if date.hazard is not None:
            exposure = date.hazard * self._size + 1e-12
            self._size *= -jnp.expm1(-exposure) / exposure
            self._moves, self._stays = jnp.exp(-exposure) * jnp.stack([self._moves, self._stays])
        # What a repair of each particle would be, by kind and node.
        self.outcomes = (self.ages.repairs[:, None] * batch.node).reshape(-1, len(place))
        self.births = batch.births.reshape(-1, self.block)
        # A failure's successor is born halfway through the interval, on average.
        older = date.share / 2
        self.successors = jnp.hstack([(1 - older) * batch.births[0], older * batch.births[0]])

    def running(self) -> list[Array]:
        """By column, what a particle in service adds to `Flows.running`."""
        ages, cuts, moment = self.ages, self._date.cuts, self.ages.moment
        # These are the weights of a parabola through the interval's start, middle and end.
        parabola = (
            (1 - moment) * (1 - 2 * moment),
            4 * moment * (1 - moment),
            moment * (2 * moment - 1),
        )
        pieces = ((moment > start) & (moment <= end) for start, end in pairwise(cuts))
        failing = (self.fails * each for each in (*parabola, *pieces))
        return [jnp.ones_like(moment), self._size, ages.down, *failing]

    def older(self, chances: Array) -> Array:
        moved = (chances * self._moves)[:, : -self.block]
        return chances * self._stays + jnp.pad(moved, [(0, 0), (self.block, 0)])

    def younger(self, values: Array) -> Array:
        """The transpose of `older`."""
        moved = jnp.pad(values[:, self.block :], [(0, 0), (0, self.block)])
        return values * self._stays + moved * self._moves


def _inner(first: Array, second: Array) -> Array:
    """The products of each row of one with each row of the other."""
    if len(first) > len(second) > _VECTOR and len(second) % _VECTOR:
        # A CPU pads the right factor to whole vectors, so the odd number of rows goes on the left.
        return once(_product(second, first.T)).T
    return _product(first, second.T)


def _in_service(due: Array) -> Array:
    """The sum over rows. As a product it is several times quicker on a CPU."""
    return _product(jnp.ones(len(due), due.dtype), due)


def _summed(values: Array, weights: Array) -> Array:
    """Over the middle axis. The terms are written out, since XLA does not vectorise the sum."""
    return reduce(jnp.add, (values[:, place] * each for place, each in enumerate(weights)))


def _by_row(date: Dates, by_target: Array) -> Array:
    return by_target[..., date.targets]


def _taken(
    here: _Date, date: Dates, due: Array, joint: Array, chances: Array
) -> tuple[Array, Array, Array, Array]:
    """Sends the particles of some bands, [band, particle], where their `chances` say.

    Gives the rows; each band's chance; and those of each outcome of a repair, and of a stop.
    """
    goes, repairs = _by_row(date, chances[:, :-1].reshape(len(joint), 2, -1)).swapaxes(0, 1)
    outcomes = _product(joint, here.outcomes.T)
    renewed, mass = _product(repairs.T, outcomes), outcomes.sum(1)
    due = (due + _product(goes.T, joint)).at[:, : here.block].add(_product(renewed, here.births))
    return due, mass, renewed.sum(0), (mass * chances[:, -1]).sum()


def forward(batch: Batch, dates: Dates, chances: Choices) -> tuple[Flows, Beliefs, Array]:
    """The forward recursion of a hidden Markov model, under a plan that may choose at random.

    Gives the plan's curves, each step's belief, and the chance of each band: [date, device, grade,
    class]. A belief is a weight on each particle, and sums to about the chance of its step.
    """
    (count, devices, grades, classes, _), kinds = chances.bands.shape, len(batch.births)
    zeros = partial(jnp.zeros, dtype=batch.weight.dtype)

    def visited(due: Array, index: Array, date: Dates, bands: Array) -> tuple[Array, Any]:
        here = _Date(batch, index, date)
        spare = _prepared(here, _in_service(due), batch.weight, grades)
        found = []
        for device in range(devices):
            row = (date.slot * devices + device) * grades
            arrived = jax.lax.dynamic_slice_in_dim(due, row, grades)
            due = jax.lax.dynamic_update_slice_in_dim(due, jnp.zeros_like(arrived), row, 0)
            joint = (arrived[:, None] * here.ages.reads[device]).reshape(grades * classes, -1)
            due, *made = _taken(here, date, due, joint, bands[device].reshape(len(joint), -1))
            found.append((jnp.maximum(arrived, 0) + spare, *made))
        return due, tuple(map(jnp.stack, zip(*found, strict=True)))

    def passed(due: Array, *_: Any) -> tuple[Array, Any]:
        shapes = (grades, due.shape[1]), (grades * classes,), (kinds * len(batch.node),), ()
        return due, tuple(zeros((devices, *shape)) for shape in shapes)

    def one_date(due: Array, now: Any) -> tuple[Array, Any]:
        index, date, bands, failure = now
        due, found = jax.lax.cond(date.visit, visited, passed, due, index, date, bands)
        here, serving = _Date(batch, index, date), _in_service(due)
        failed = _product(batch.node, serving * here.fails)
        born = date.renews * jnp.outer(_by_row(date, failure), _product(failed, here.successors))
        due = here.older(due).at[:, : 2 * here.block].add(born)
        return due, (
            *found,
            jnp.stack([_product(once(each), serving) for each in here.running()]),
            failed,
        )

    date = jax.tree.map(lambda leaf: leaf[0], dates)
    here, nobody = _Date(batch, jnp.int32(0), date), zeros((len(date.rows), len(batch.weight)))
    due, _, repaired, stopped = _taken(here, date, nobody, here.present[None], chances.start[None])
    inputs = jnp.arange(count), dates, chances.bands, chances.failure
    beliefs, mass, repairs, stops, running, failed = jax.lax.scan(one_date, due, inputs)[1]
    repairs = repairs.sum(1).at[0].add(repaired).reshape(count, kinds, -1).sum(-1)
    curves = Flows(mass.sum(-1), repairs, stops.sum(1).at[0].add(stopped), running)
    usual = _PREPARED * _FLOOR * _product(batch.node, here.present)
    failed = jnp.maximum(failed + usual, 0)
    return curves, Beliefs(beliefs, failed), mass.reshape(count, devices, grades, classes)


def _prepared(here: _Date, serving: Array, weight: Array, grades: int) -> Array:
    """[grade, particle]: the belief that a step has even if nothing leads to it."""
    ages = here.ages
    spare = jnp.maximum(serving, 0) + _FLOOR * weight * (1 - ages.down) + TINY
    spare /= spare.sum()
    apart = ages.severity - (spare * ages.severity).sum()
    score = jnp.clip(apart / jnp.sqrt((spare * apart**2).sum() + 1e-6), -4, 4)
    tilted = spare * jnp.exp(np.resize(_TILTS, grades)[:, None] * score)
    return _PREPARED * tilted / tilted.sum(1, keepdims=True)


def backward(
    batch: Batch,
    dates: Dates,
    prices: Flows,
    beliefs: Beliefs,
    chances: Choices,
    bias: Choices,
    follows: Array | None,
) -> tuple[Choices, Array]:
    """Backward induction: from the horizon, each band takes its cheapest choice under its belief.

    Args:
        bias: added to the costs before a choice is made. It holds what earlier batches found, and
            bars what a plan may not do.
        follows: whether the plan keeps to its `chances`, and is only evaluated. None for a plan
            that never does, whose bands then look up the one row that they take.

    Gives the cost of every choice times the chance of facing it, and that chance for each band.
    """
    count, devices, grades, classes, _ = bias.bands.shape
    targets, nodes = dates.rows.shape[1], len(batch.node)

    def chosen(costs: Array, biased: Array, given: Array) -> Array:
        best = jax.nn.one_hot((costs + biased).argmin(-1), costs.shape[-1], dtype=costs.dtype)
        return best if follows is None else jnp.where(follows, given, best)

    def costs_of(here: _Date, date: Dates, price: Flows, values: Array, joint: Array) -> Any:
        """Of each band's choices, and of each target after each repair; and the bands' chances."""
        renewed = _product(values[:, : here.block], here.births.T)[date.rows]
        renewed += jnp.repeat(price.repairs, nodes)
        outcomes = _product(joint, here.outcomes.T)
        mass = outcomes.sum(1, keepdims=True)
        going = _inner(joint, values)[:, date.rows]
        return jnp.hstack([going, _product(outcomes, renewed.T), mass * price.stops]), renewed, mass

    def going_on(goes: Array, reads: Array, values: Array) -> Array:
        """[grade, particle]: the cost to come in the bands that continue, as `goes` has them."""
        if follows is not None:
            return _summed(_product(goes.swapaxes(1, 2), reads), values)
        rows, chances = goes.argmax(-1).T, goes.sum(-1).T[..., None]
        terms = zip(rows, chances, reads, strict=True)
        return reduce(jnp.add, (values[row] * chance * read for row, chance, read in terms))

    def visited(values: Array, index: Array, date: Dates, price: Flows, *own: Any) -> Any:
        here = _Date(batch, index, date)
        found: list[Any] = []
        # A small inspection may lead to a large one on the same date, so that is valued first.
        for device in reversed(range(devices)):
            belief, biased, given = jax.tree.map(lambda leaf, d=device: leaf[d], own)
            reads = here.ages.reads[device]
            joint = (belief[:, None] * reads).reshape(grades * classes, -1)
            costs, renewed, mass = costs_of(here, date, price, values, joint)
            taken = chosen(costs, biased.reshape(costs.shape), given.reshape(costs.shape))
            acts = _product(taken[:, targets:-1], renewed) + taken[:, -1:] * price.stops
            goes = _by_row(date, taken[:, :targets]).reshape(grades, classes, -1)
            acting = _product(acts.reshape(grades, classes, -1).swapaxes(1, 2), reads)
            value = going_on(goes, reads, values) + _summed(acting, here.outcomes)
            value = once(value + price.inspections[device])
            row = (date.slot * devices + device) * grades
            values = jax.lax.dynamic_update_slice_in_dim(values, value, row, 0)
            found.insert(0, (costs.reshape(grades, classes, -1), mass.reshape(grades, classes)))
        return values, tuple(map(jnp.stack, zip(*found, strict=True)))

    def passed(values: Array, *_: Any) -> Any:
        return values, (jnp.zeros_like(bias.bands[0]), jnp.zeros_like(bias.bands[0, ..., 0]))

    def one_date(values: Array, now: Any) -> Any:
        index, date, price, (belief, failed), (biased, given), after_failure = now
        here = _Date(batch, index, date)
        successor = _product(values[:, : 2 * here.block], here.successors.T)[date.rows]
        failure = _product(successor, failed)
        renewal = _product(_product(chosen(failure, *after_failure), successor), batch.node)
        running = sum(map(jnp.multiply, price.running, here.running()))
        values = here.younger(values) + once(running + date.renews * here.fails * renewal)
        arguments = values, index, date, price, belief, biased, given
        values, found = jax.lax.cond(date.visit, visited, passed, *arguments)
        return values, (*found, failure)

    plan = (bias.bands, chances.bands), (bias.failure, chances.failure)
    inputs = jnp.arange(count), dates, prices, beliefs, *plan
    nothing = jnp.zeros((targets, len(batch.weight)), batch.weight.dtype)
    values, (bands, mass, failure) = jax.lax.scan(one_date, nothing, inputs, reverse=True)
    date, price = jax.tree.map(lambda leaf: leaf[0], (dates, prices))
    here = _Date(batch, jnp.int32(0), date)
    start = costs_of(here, date, price, values, here.present[None])[0][0]
    return Choices(start, bands, failure), mass
