"""The defects in a batch of lives, and how new ones are drawn."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxinspect.model import CEILING, Distribution, Fixed, Numbers, drawn_pace, namespace
from jaxinspect.simulation._arrays import once

# Gives each new defect's value of a quantity, given the trait's name.
Draw = Callable[[str, Distribution], Numbers]


@jax.tree_util.register_static
class Key(str):
    """Names the draw that lasts for a key of the model: a trait, or a section of defects."""


class Population(NamedTuple):
    """``present[i]`` is the probability of more than i defects; `size` is each one's."""

    present: Numbers
    size: Distribution
    key: Key = Key("defects")


class Minor(NamedTuple):
    """A minor repair. Without a `population` of its own, it leaves a full repair's."""

    up_to: Numbers
    price: Numbers
    population: Population | None


class Flaws(NamedTuple):
    """Arrays of shape (slots, lives); None for what a model lacks. An empty slot has size 0."""

    sizes: Any
    present: Any
    critical: Any = None
    # From `onset` on, a growth law moves `position` at `speed`, until `limit`: the critical size's.
    position: Any = None
    speed: Any = None
    onset: Any = None
    limit: Any = None
    # How much thicker than nominal a wall was when new. It may lose that much more.
    excess: Any = None


def one_of(which: Numbers, options: Sequence[Numbers]) -> Numbers:
    chosen = options[0]
    for index, option in enumerate(options[1:], 1):
        chosen = namespace(which, option).where(which == index, option, chosen)
    return chosen


def loadings(dynamics: Any, key: str) -> tuple[Numbers, Numbers]:
    """What the lasting score and a defect's own are multiplied by, to make the whole."""
    share = (dynamics.lasting or {}).get(key)
    if share is None:
        return 0.0, 1.0
    xp = namespace(share)
    return xp.sqrt(xp.maximum(share, 1e-12)), xp.sqrt(xp.maximum(1 - share, 1e-12))


def drawing(
    dynamics: Any,
    populations: Sequence[Population],
    which: Numbers,
    own_score: Callable[[str], Array],
    lasting: Any,
    shape: tuple[int, ...],
) -> Draw:
    """For the defects of the population `which`, in components with these `lasting` scores.

    `own_score` is asked once for each trait that varies.
    """

    def draw(trait: str, quantity: Distribution) -> Array:
        own = cache(partial(own_score, trait))

        def value(key: str, quantity: Distribution) -> Array:
            if isinstance(quantity, Fixed):
                return jnp.broadcast_to(quantity.value, shape)
            if key not in (lasting or ()):
                return once(quantity.at(own()))
            common, rest = loadings(dynamics, key)
            return once(quantity.at(common * lasting[key] + rest * own()))

        if trait == "critical" and dynamics.shortfalls is not None and len(shape) > 1:
            return value(trait, quantity) - dynamics.shortfalls
        if trait != "size":
            return value(trait, quantity)
        return one_of(which, [value(each.key, each.size) for each in populations])

    return draw


def new_flaws(dynamics: Any, size: Any, present: Any, time: Any, draw: Draw) -> Flaws:
    """Defects that are new at `time`. It works on the host too."""
    xp, law = namespace(present), dynamics.growth
    flaws = Flaws(xp.where(present, draw("size", size), 0), present)
    if dynamics.shortfalls is not None:
        # A wall that is yet to be fitted is taken at its nominal thickness, which is the safe side.
        flaws = flaws._replace(excess=xp.zeros_like(flaws.sizes))
    if dynamics.failure is not None:
        critical = xp.where(present, draw("critical", dynamics.failure.critical), CEILING)
        flaws = flaws._replace(sizes=xp.minimum(flaws.sizes, critical), critical=critical)
    if law is None:
        return flaws
    delay = xp.zeros_like(flaws.sizes) if dynamics.delay is None else draw("delay", dynamics.delay)
    return flaws._replace(
        position=law.position(flaws.sizes),
        speed=xp.where(present & law.grows(flaws.sizes), drawn_pace(law, draw), 0),
        onset=time + delay,
        limit=None if flaws.critical is None else law.position(flaws.critical),
    )


def grown(sizes: Numbers, growth: Numbers) -> Numbers:
    """Sizes after a shock."""
    return namespace(sizes, growth).minimum(sizes * (1 + growth), CEILING)


def resized(law: Any, flaws: Flaws, sizes: Array, where: Array, time: Array) -> Flaws:
    """Defects that jump to these sizes at `time`, and grow on from there."""
    xp = namespace(sizes)
    if flaws.critical is not None:
        sizes = xp.minimum(sizes, flaws.critical)
    if law is None:
        return flaws._replace(sizes=sizes)
    return flaws._replace(
        sizes=sizes,
        position=xp.where(where, law.position(sizes), flaws.position),
        onset=xp.where(where, xp.maximum(flaws.onset, time), flaws.onset),
    )
