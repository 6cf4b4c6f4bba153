"""Particles: growth paths tabulated by age, with the chance of each class of reading.

The sweeps see nothing else of a model, so one kernel serves every law and every device. A particle
is a path of the present cycle, or a pair of an age and a path of a later cycle.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxinspect.model import CEILING, TINY, Fixed, Numbers, holding, is_steady
from jaxinspect.simulation import TIME_ROUNDING, TRAITS, Draws, Dynamics, rules, substream, uniform
from jaxinspect.smoothing._deck import devices_of
from jaxinspect.smoothing._paths import Origin, Paths, draw_paths, lasting_harm
from jaxinspect.smoothing._renewal import FAILURE_BLUR, sharp
from jaxinspect.smoothing._scores import readings_of
from jaxinspect.smoothing._worlds import as_drawn, interpolation, worlds_of

# Candidates that are drawn for each path kept: where it is a few numbers, and where it is a walk.
_CANDIDATES, _WALKING_CANDIDATES = 16, 2
# The most values that one array of candidates may hold.
_MOST_VALUES = 2**23
# Lives that have longer than this left, in horizons, are all alike to a plan.
_LONG_LIFE = 3.0
# A failure's slope is taken over this share of a path's progress. A wider ramp has less noise, but
# counts part of the slope of the failure's moment twice.
_RAMP = 0.008
# The normal scores over which a critical size is summed out, and the sizes at which that is tabled.
_SCORES, _LEVELS = np.linspace(-6, 3, 73, dtype=np.float32), 128


class Sizes(NamedTuple):
    """The sizes of the arrays of particles, which a kernel is compiled for.

    A batch has `first` paths of the present cycle. It has `later` ones for each kind of repair and
    each of the quadrature `nodes` of the draws that last. A path is tabulated at so many `ages`.
    """

    ages: int
    first: int
    later: int
    nodes: int
    batches: int
    # A search would exploit any gap between particles, and any negative weight. So it sums out a
    # random critical size, and takes the nearest node where a forecast takes a cubic through four.
    for_search: bool = False


class Ages(NamedTuple):
    """What each path does at an age if nobody repairs it. Particles are on the last axis."""

    reads: Array  # [device, class]: the chance of each class of reading
    fails: Array  # 1 if it fails before the next age
    moment: Array  # the share of that interval which has passed by then
    down: Array  # 1 if it has failed
    size: Array  # the mean total size of its defects over the interval
    severity: Array  # high where little life is left
    repairs: Array  # [kind]: 1 for the repair that would be done, the full one first


class Batch(NamedTuple):
    """A stratified sample of particles: the later cycles' by age, and then the present cycle's."""

    later: Ages  # the same at every date
    first: Ages  # with a first axis of dates
    weight: Array  # [particle]: sums to 1 over the present cycle, and over each kind of newborn
    node: Array  # [node, particle]: its share in each quadrature node
    births: Array  # [kind of repair, node, path]: the weights of the paths that a repair starts


def draw_batches(
    dynamics: Dynamics,
    sizes: Sizes,
    times: Array,
    spacing: Numbers,
    limits: Array,
    key: Array,
    rarest: Numbers,
) -> Batch:
    """Importance sampling of growth paths, split evenly into batches along a new first axis.

    Args:
        times: [age + 1], at which the present cycle is tabulated.
        spacing: between the ages of later cycles.
        limits: [device, class - 1], between the classes of reading. The regular device is first.
        rarest: failures less likely than this get no special care.
    """
    critical = None
    if sizes.for_search and _can_sum_out_critical(dynamics):
        critical, dynamics = dynamics.failure.critical, _at_the_highest_critical(dynamics)
    state, kinds = dynamics.initial_state, dynamics.renewed
    nodes = dynamics.lasting and worlds_of(dynamics, lasting_harm(dynamics), sizes.nodes)
    first_ages, later_ages = times - times[0], spacing * jnp.arange(sizes.ages + 1)

    def later_paths(number: Array) -> Paths:
        kind, node = jnp.divmod(number, sizes.nodes)
        origin = Origin(kinds, kind, nodes and jax.tree.map(lambda leaf: leaf[node], nodes.each))
        own = substream(key, 3 + number)
        return _drawn(dynamics, origin, later_ages, own, sizes.later, sizes.batches, rarest)

    def joined(leaf: Array) -> Array:
        leaf = jnp.moveaxis(leaf, 0, -2)
        return leaf.reshape(*leaf.shape[:-2], -1)

    later = jax.tree.map(joined, jax.lax.map(later_paths, jnp.arange(len(kinds) * sizes.nodes)))
    origin = None if state else Origin([dynamics.initial], 0, nodes and as_drawn(dynamics))
    own = substream(key, 2)
    first = _drawn(dynamics, origin, first_ages, own, sizes.first, sizes.batches, rarest)

    count = later.weight.shape[-1]
    paths = jax.tree.map(lambda *parts: jnp.concatenate(parts, -1), later, first)
    ages = jnp.where(
        np.arange(count + sizes.first) < count, later_ages[:, None], first_ages[:, None]
    )
    # The kind of cycle that each kind of repair starts.
    repairs = np.eye(1 + len(dynamics.minors), dtype=np.float32)
    starts = np.array(rules.renewal_shares(dynamics, list(repairs))).T
    sets = np.kron(np.kron(starts, np.eye(sizes.nodes)), np.ones(sizes.later, np.float32))

    def by_particle(leaf: Array) -> Array:
        own = jnp.moveaxis(leaf[..., :count], 0, -2)
        return own.reshape(*own.shape[:-2], -1)

    def batch(index: Array) -> Batch:
        own = jax.tree.map(lambda leaf: leaf[..., index, :], paths)
        table = _tabulated(dynamics, own, ages, limits, substream(substream(key, 0), index))
        if critical is not None:
            known = (np.arange(len(own.weight)) >= count) & (state is not None)
            table = _with_critical_summed_out(table, own, critical, known)
        node = jnp.ones_like(own.weight[None])
        if nodes:
            places = nodes.places(own.lasting)
            node = interpolation(jnp.round(places) if sizes.for_search else places, sizes.nodes).T
        weight, node = (
            jnp.concatenate([jnp.tile(each[..., :count], sizes.ages), each[..., count:]], -1)
            for each in (own.weight, node)
        )
        return Batch(
            jax.tree.map(by_particle, table),
            jax.tree.map(lambda leaf: leaf[..., count:], table),
            weight,
            node,
            (sets * own.weight[:count]).reshape(len(repairs), sizes.nodes, count),
        )

    return jax.lax.map(batch, jnp.arange(sizes.batches))


def _drawn(
    dynamics: Dynamics,
    origin: Origin | None,
    ages: Array,
    key: Array,
    each: int,
    batches: int,
    rarest: Numbers,
) -> Paths:
    """By [..., batch, path]. Each batch takes one path from each run of like ones."""
    count, steady = each * batches, is_steady(dynamics)
    room = _MOST_VALUES // (count * dynamics.slots * (len(TRAITS) if steady else len(ages)))
    candidates = count * min(max(room, _WALKING_CANDIDATES), _CANDIDATES if steady else 4)
    if origin is None:
        draws = len(dynamics.initial_state.weight)
        candidates = draws * max(candidates // draws, 1)
    paths = draw_paths(dynamics, origin, ages, key, count, candidates, rarest)
    turns = (uniform(Draws.of(substream(key, 2), each, 1).first) * batches).astype(int)
    order = (jnp.arange(batches)[:, None] + turns) % batches + batches * jnp.arange(each)
    paths = jax.tree.map(lambda leaf: leaf[..., order], paths)
    return paths._replace(weight=paths.weight / paths.weight.sum(-1, keepdims=True))


def _tabulated(dynamics: Dynamics, paths: Paths, ages: Array, limits: Array, key: Array) -> Ages:
    """With a first axis of ages. A path that outlives the table stays as it is at the last."""
    left, born = paths.lifetime - ages, np.arange(len(ages))[:, None] == 0
    # The step has the slope of a ramp, so that a failure's date can be differentiated.
    ramp = sharp(1 - jnp.minimum(paths.progress, 3), _RAMP)
    intact = (left > TIME_ROUNDING) + (ramp - jax.lax.stop_gradient(ramp))
    intact = jnp.where(born, 1, intact) * ~paths.down
    fails = (intact[:-1] - intact[1:]).at[-1].set(0)
    moment = jnp.clip(left[:-1] / jnp.maximum(jnp.diff(ages, axis=0), TIME_ROUNDING), 0, 1)
    total = jnp.minimum(paths.sizes.sum(1), 1e15)
    size = (total[:-1] + total[1:]) / 2
    if dynamics.failure is None:
        severity = jnp.log(size + 0.1)
    else:
        severity = -jnp.log(jnp.clip(left[:-1], 0, _LONG_LIFE) + ages[-1, 0] / len(ages))
    paths, intact = paths._replace(sizes=paths.sizes[:-1]), intact[:-1]
    covers = [
        intact * (1 - sharp(paths.sizes.max(1) - minor.up_to, 2 * FAILURE_BLUR * minor.up_to))
        for minor in dynamics.minors
    ]
    repairs = jnp.stack([each + 0 * intact for each in rules.repair_shares(dynamics, covers)], 1)
    seen = paths._replace(sizes=dynamics.as_seen(paths.sizes, paths.present, paths.excess))
    reads = []
    for place, (device, own) in enumerate(zip(devices_of(dynamics), limits, strict=True)):
        chances = readings_of(dynamics, device, seen, jnp.maximum(own, 0), substream(key, place))
        if device.output == "found":
            classes = (np.arange(chances.shape[1])[:, None] > own).sum(1)
            lumps = jax.nn.one_hot(classes, len(own) + 1, dtype=chances.dtype)
            chances = jnp.einsum("afp,fc->acp", chances, lumps, precision="highest")
        reads.append(chances)
    return Ages(jnp.stack(reads, 1), fails, moment, 1 - intact, size, severity, repairs)


def _can_sum_out_critical(dynamics: Dynamics) -> bool:
    """A hidden failure goes on being read at its own critical size, so that must be drawn."""
    rule = dynamics.failure
    if rule is None or rule.action is None or isinstance(rule.critical, Fixed):
        return False
    return dynamics.shortfalls is None and "critical" not in (dynamics.lasting or ())


def _at_the_highest_critical(dynamics: Dynamics) -> Dynamics:
    """So that paths grow on through every size at which they might fail."""
    top, state = dynamics.failure.critical.at(jnp.asarray(_SCORES[-1])), dynamics.initial_state
    if state is not None:
        critical = jnp.where(
            state.flaws.present, jnp.maximum(top, 1.01 * state.flaws.sizes), CEILING
        )
        limit = dynamics.growth and dynamics.growth.position(critical)
        state = state._replace(flaws=state.flaws._replace(critical=critical, limit=limit))
    failure = dataclasses.replace(dynamics.failure, critical=holding(Fixed, value=top))
    return dynamics._replace(failure=failure, initial_state=state)


def _with_critical_summed_out(table: Ages, paths: Paths, critical: Any, known: Array) -> Ages:
    """Rao-Blackwellisation: a path fails with the chance that its sizes pass the critical ones.

    Where a path is `known` to have served so far, that chance is conditional on it.
    """
    sizes = critical.at(jnp.asarray(_SCORES))
    levels = jnp.linspace(sizes[0], sizes[-1], _LEVELS)
    scores = jnp.interp(levels, sizes, _SCORES)
    holds = jax.scipy.special.log_ndtr(-scores).at[0].set(0).at[-1].set(-30)
    place = jnp.clip((paths.sizes - levels[0]) / (levels[1] - levels[0] + TINY), 0, _LEVELS - 1.001)
    below = place.astype(int)
    logs = (holds[below] + (place - below) * jnp.diff(holds)[below]).sum(1)
    chances = -jnp.expm1(jnp.diff(logs.at[0].multiply(known), axis=0))
    # The moments within an interval are spread evenly, by the golden ratio.
    moment = np.arange(chances.size).reshape(chances.shape) * 0.618034 % 1
    fails = jnp.maximum(chances.at[-1].set(0) * (1 - table.down), table.fails)
    return table._replace(fails=fails, moment=jnp.asarray(moment, fails.dtype))
