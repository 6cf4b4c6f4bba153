"""The options of a system's search, checked."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxinspect.execution import sample_count
from jaxinspect.model import MAX_KNOTS, MAX_LIVES
from jaxinspect.scoring import annual_edges
from jaxinspect.search import Caps, check_optimizer
from jaxinspect.support import checks
from jaxinspect.systems._members import Structure

# The gradient samples that a search of one kind takes by default, about; and the fewest.
_USUAL_SAMPLES, _FEWEST_SAMPLES, _MOST_WORK = 200_000, 1024, 8


@dataclass(frozen=True)
class SystemRequest:
    """The arguments of `optimize` that a system takes."""

    knots: int | None = None
    samples: int | None = None
    lives: int | None = None
    seed: int = 0
    max_failure_probability: float | None = None
    max_annual_failure_probability: float | None = None
    period: float | None = None
    adaptive: bool = False
    optimizer: Any = None
    half_life_binds: bool = True

    def __post_init__(self) -> None:
        checks.seed_number(self.seed)
        checks.flag("adaptive", self.adaptive)
        checks.flag("half_life_binds", self.half_life_binds)
        if self.knots is not None:
            checks.whole_number("knots", self.knots, 1, MAX_KNOTS)
        if self.lives is not None:
            sample_count("lives", self.lives)
        if self.optimizer is not None:
            check_optimizer(self.optimizer)
        _ = self.caps, self.work

    @property
    def caps(self) -> Caps:
        return Caps.checked(self.max_failure_probability, self.max_annual_failure_probability)

    @property
    def work(self) -> float:
        """As a share of the usual."""
        if self.samples is None:
            return 1.0
        samples = checks.whole_number("samples", self.samples, _FEWEST_SAMPLES, MAX_LIVES)
        return min(samples / _USUAL_SAMPLES, _MOST_WORK)

    def edges(self, structure: Structure) -> np.ndarray:
        return annual_edges(structure.system.model, self.period, structure.now)
