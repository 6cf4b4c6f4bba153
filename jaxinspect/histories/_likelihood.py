"""How likely a finding is, given the defect's size. Sizes are in the kernels' units."""

import math
from typing import NamedTuple

import numpy as np

from jaxinspect.model import NOTHING, UNSIZED, Device

# The logarithm of a chance of 0. It is finite so that it can be tempered.
IMPOSSIBLE = -1e12


class Observation(NamedTuple):
    """What a `device` made of one defect: a size, NOTHING or UNSIZED.

    An exact gauge is given the error `least_error`. `false_calls` is the chance that a find is
    reported for the defect whatever its size.
    """

    device: Device
    value: float
    row: int
    least_error: float
    false_calls: float = 0.0

    @property
    def measured(self) -> bool:
        return 0 < self.value < UNSIZED

    @property
    def noise(self) -> float:
        """About the standard deviation of the reading."""
        return self.device.error_at(self.value) or self.least_error

    @property
    def cost(self) -> float:
        """The work of bringing it in, where a find or a miss counts 1."""
        if not self.measured:
            return 1
        both = self.device.sizing_scatter and self.device.sizing_error
        return 8 if not self.device.error_at(self.value) else 5 if both else 2

    @property
    def log_likelihood_of_none(self) -> float:
        """If there is no defect."""
        chance = 1 - self.false_calls if self.value == NOTHING else self.false_calls
        return math.log(chance) if chance else -math.inf

    def log_likelihood(self, sizes: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            level = self.device.log_likelihood(self.value, sizes, self.least_error)
            if self.false_calls:
                level = level + math.log1p(-self.false_calls)
                if self.value != NOTHING:
                    level = np.logaddexp(level, math.log(self.false_calls))
            return np.fmax(level, IMPOSSIBLE)
