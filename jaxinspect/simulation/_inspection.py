"""One inspection of a batch of lives: each defect's part, and the reading that they make."""

from typing import Any, NamedTuple

import jax
from jax import Array

from jaxinspect.model import DetectionCurve, Device
from jaxinspect.simulation._arrays import select
from jaxinspect.simulation._dynamics import Dynamics
from jaxinspect.simulation._flaws import Flaws
from jaxinspect.simulation._growth import Words
from jaxinspect.simulation._tilt import NOISES, Proposal
from jaxinspect.simulation._variates import normal, uniform

_FIND, _FALSE_CALL = 2, 3


def read(
    dynamics: Dynamics, flaws: Flaws, words: Words, proposal: Proposal, small: Array, large: Array
) -> tuple[Device | None, Array, Array]:
    """Each life's device, if both are of one kind; the defects' parts; and the reading."""

    flaws = flaws._replace(sizes=dynamics.as_seen(flaws.sizes, flaws.present, flaws.excess))

    def with_device(device: Device, used: Array) -> tuple[Array, Array]:
        parts, false_call = device.look(flaws.sizes, _Noise(flaws, words, proposal, used)), None
        if device.false_calls is not None:
            false_call = (uniform(words(_FALSE_CALL)[0]) < device.false_calls).astype(parts.dtype)
        return parts, dynamics.reading.of(parts, false_call)

    device = dynamics.large
    layouts: list[Any] = [jax.tree.structure(each) for each in (dynamics.small, device)]
    if layouts[0] == layouts[1]:
        device = select(large, device, dynamics.small)
    elif dynamics.small is not None:
        parts, reading = select(
            large, with_device(device, large), with_device(dynamics.small, small)
        )
        return None, parts, reading
    return device, *with_device(device, small | large)


def parts_of(device: Device, flaws: Flaws, words: Words) -> Array:
    """As the model has them, with no tilt."""
    return device.look(flaws.sizes, _Noise(flaws, words, Proposal(), flaws.present))


class _Noise(NamedTuple):
    flaws: Flaws
    words: Words
    proposal: Proposal
    used: Array

    def finds(self, curve: DetectionCurve | None, size: Array) -> Array:
        if curve is None:
            return self.flaws.present
        chances = curve.chance(size), curve.miss(size)
        found = self.proposal.finds(uniform(self.words(_FIND)), *chances, self.used)
        return self.flaws.present & found

    def normal(self, name: str) -> Array:
        return self.proposal.noise(name, normal(self.words(NOISES.index(name))), self.used)
