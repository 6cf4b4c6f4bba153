"""The annual failure probability: of the first failure in a period, given none before it."""

import math
from typing import NamedTuple

import numpy as np

from jaxinspect.execution import Tally
from jaxinspect.model import HORIZON_TOLERANCE, Model, clock_of, year_of
from jaxinspect.support import InputError, checks, figure, floored, with_unit

MAX_PERIODS = 500
# Edges are padded to a multiple of this, so that nearly equal counts share a kernel.
_EDGES_A_BLOCK = 16
# −ln(0.025): so many failures may be expected where none is seen.
UNSEEN_LIVES = 3.69
# Under this share of components left sound, float32 cannot tell their risk.
_NONE_LEFT = 1e-6


class Annual(NamedTuple):
    """Period k runs from just after ``edges[k]`` up to ``edges[k + 1]``, in the model's time."""

    edges: tuple[float, ...]
    mean: tuple[float, ...]
    stderr: tuple[float, ...]
    upper: tuple[float, ...]

    @property
    def worst(self) -> int:
        """By the upper bound, which is what a cap is on."""
        return int(np.argmax(self.upper))


def annual_edges(model: Model, period: float | None, now: float = 0.0) -> np.ndarray:
    """From `now`, a year apart unless `period` says otherwise. The last period may be short."""
    length = year_of(model) if period is None else checks.positive("period", period)
    check_periods(model, length, now)
    count = max(math.ceil((model.horizon - now) / length * (1 - 10 * HORIZON_TOLERANCE)), 1)
    return np.append(now + length * np.arange(count), model.horizon)


def check_periods(model: Model, length: float, now: float) -> None:
    if (span := model.horizon - now) > length * MAX_PERIODS:
        raise InputError(
            f"a period of {figure(length)} cuts the life into more than {MAX_PERIODS} periods, "
            f"which is the limit. Give one (--period) of at least {figure(span / MAX_PERIODS)}."
        )


def kernel_edges(model: Model, edges: np.ndarray) -> np.ndarray:
    scaled = np.asarray(edges, np.float64) / model.horizon
    return np.pad(scaled, (0, -len(scaled) % _EDGES_A_BLOCK), "edge").astype(np.float32)


def given_none_before(first: Tally) -> Tally:
    """From the chances of a first failure before the start, and in each period."""
    sound = (Tally(first.sums.cumsum(axis=0), first.counts)[:-1] * -1.0).shifted(1.0)
    return first[1:].over(sound.shifted(sound.mean < _NONE_LEFT))


def upper_bounds(annual: Tally) -> np.ndarray:
    """Where few failures or none were seen, it allows for a few of the usual weight."""
    weight = (annual.stderr**2).sum() / max(annual.mean.sum(), 1e-300)
    return np.clip(annual.upper, min(UNSEEN_LIVES * weight, 1), 1)


def annual_of(edges: np.ndarray, annual: Tally, unseen: float) -> Annual:
    """`unseen` bounds the risk that a sample with no failure at all may hide."""
    annual = annual[: len(edges) - 1]
    upper = np.array(list(map(floored, np.minimum(upper_bounds(annual) + unseen, 1))))
    figures = edges, np.clip(annual.mean, 0, 1), annual.stderr, upper
    return Annual._make(tuple(each.tolist()) for each in figures)


def period_text(model: Model, edges: tuple[float, ...], index: int) -> str:
    span, clock = edges[index : index + 2], clock_of(model)
    if clock is not None:
        return " to ".join(map(clock.date, span))
    return with_unit(" to ".join(figure(edge, 4) for edge in span), model.units.time)


def period_noun(model: Model, edges: tuple[float, ...]) -> str:
    """A "year" only if that is what the periods are."""
    known = year_of(model) != 1 or model.units.time.lower().startswith("y")
    return "year" if known and math.isclose(edges[1] - edges[0], year_of(model)) else "period"
