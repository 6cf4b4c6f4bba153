"""The defects in a batch of lives, and how new ones are drawn."""

from collections.abc import Callable
from typing import Any, NamedTuple

from jax import Array

from jaxinspect.model import CEILING, Distribution, Numbers, drawn_pace, namespace

# Gives each new defect's value of a quantity, given the trait's name.
Draw = Callable[[str, Distribution], Numbers]


class Population(NamedTuple):
    """``present[i]`` is the probability of more than i defects; `size` is each one's."""

    present: Numbers
    size: Distribution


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


def new_flaws(dynamics: Any, size: Any, present: Any, time: Any, draw: Draw) -> Flaws:
    """Defects that are new at `time`. It works on the host too."""
    xp, law = namespace(present), dynamics.growth
    flaws = Flaws(xp.where(present, draw("size", size), 0), present)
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


def grown(sizes: Array, growth: Array) -> Array:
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
