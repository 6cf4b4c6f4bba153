"""What the sweeps are given for one component: its dates, its classes of reading, its particles."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxinspect.execution import Job, Study
from jaxinspect.model import LAST_MOMENT, LEAST_WAIT, TINY, Model, is_steady
from jaxinspect.search._candidate import to_digits
from jaxinspect.search._dates import candidate_times
from jaxinspect.search._search import OWN_SEED
from jaxinspect.simulation import (
    Dynamics,
    Purpose,
    Scales,
    lifetimes,
    sample_flaws,
    scales_of,
    stream,
)
from jaxinspect.smoothing import (
    XLA_OPTIONS,
    Batch,
    Choices,
    Dates,
    Flows,
    Sizes,
    Timeline,
    backward,
    devices_of,
    draw_batches,
    forward,
    is_exact_between_dates,
)

# The sweeps' time and memory grow with the dates, so a schedule with more is searched on lives.
MOST_DATES = 256
# Dates and ages come in blocks of so many, so that like components share their kernels.
_BLOCK = 16
# A fleet's circuits differ in age, and one kernel serves them all with at least so many dates.
_DATES_FROM_GAUGING = 48
# A table chooses among so many dates in a short life, so that rounding a wait to them costs a few
# tenths of a percent at most.
_IN_A_SHORT_LIFE = 20
# The share of components whose lives count as short.
_SHORT = 0.05
# Where growth is random on the way, or a hazard or a replacement acts between dates, the life is
# cut into at least so many intervals, and a typical cycle into so many.
_FEWEST_INTERVALS, _IN_A_LIFE = 24, 3
# Paths are tabulated to so many times the longest of some hundred lives: if steady, and if not.
_AGE_MARGINS = 1.2, 2.0
# Classes of a size read, for a table and for thresholds alone; and the most finds told apart.
_CLASSES, _FINE_CLASSES, _MOST_FINDS = 32, 64, 5
# Classes are this many times wider at the critical size than at 0, where growth quickens.
_WIDENING = 2.4
# Without a critical size, classes reach so many times a new defect's size.
_FAR = 100.0
# Particles of the present cycle and of later ones in a batch, for sizes read and for finds.
# Half as many later ones save a quarter of the time, but some plans then cost 1% more.
_PARTICLES, _PARTICLES_FOR_FINDS = (1024, 6144), (1024, 3072)
# The same after a gauged past, which leaves less to sample and less time for later cycles.
_PARTICLES_FROM_GAUGING = 512, 2048
# The quadrature nodes of the draws that last, and the fewest paths that each may have.
_NODES, _FEWEST_PATHS = 8, 8
# The batches of one draw. Each is spread over the others' gaps.
_DRAWN_TOGETHER = 4
# Batches are held in lots of two draws, and in so many bytes unless one lot needs more.
_HELD_TOGETHER, _MOST_BYTES = 2 * _DRAWN_TOGETHER, 280 * 2**20
# Paths get special care down to this share of the risk that matters.
_RAREST_SHARE = 1 / 30


@dataclass(frozen=True)
class _Drawing:
    sizes: Sizes
    alone: ClassVar[bool] = True
    options: ClassVar[dict[str, Any]] = XLA_OPTIONS

    def __call__(self, dynamics: Dynamics, *arguments: Any) -> Batch:
        return draw_batches(dynamics, self.sizes, *arguments)


@dataclass(frozen=True)
class _Sweeping:
    """Forward under the plan and, if it `improves`, back."""

    alone: ClassVar[bool] = True
    options: ClassVar[dict[str, Any]] = XLA_OPTIONS

    def __call__(
        self, batch: Batch, dates: Dates, chances: Choices, improves: Any, prices: Flows, *rest: Any
    ) -> tuple[Flows, Any, Choices, Any]:
        flows, beliefs, reached = forward(batch, dates, chances)
        costs, mass = jax.lax.cond(
            improves,
            lambda: backward(batch, dates, prices, beliefs, chances, *rest),
            lambda: jax.tree.map(jnp.zeros_like, (chances, reached)),
        )
        return flows, reached, costs, mass


@dataclass(eq=False)
class Setting:
    """In the kernels' units. `limits` lie between the classes of reading: [device, class - 1].

    Particles are drawn when first wanted, from a fixed seed, and kept for the searches that follow.
    """

    model: Model
    dynamics: Dynamics
    timeline: Timeline
    limits: np.ndarray
    sizes: Sizes
    rarest: float
    _batches: dict[int, Batch] = field(default_factory=dict)

    @cached_property
    def scales(self) -> Scales:
        return scales_of(self.model)

    @cached_property
    def prices(self) -> Flows:
        return self.timeline.prices(self.dynamics)

    @cached_property
    def exposures(self) -> np.ndarray:
        """[risk, date, column]: for the risk over the life, and then for each period's."""
        by_period = self.timeline.exposures(self.dynamics)
        return np.concatenate([by_period.sum(0, keepdims=True), by_period])

    @cached_property
    def counts_finds(self) -> np.ndarray:
        """For each device, the regular one first, whether it measures no size."""
        return np.array([device.output == "found" for device in devices_of(self.dynamics)])

    @cached_property
    def classes(self) -> np.ndarray:
        """For each device, how many of the classes its readings can fall in."""
        most = self.limits.shape[1]
        return 1 + np.where(self.counts_finds, min(_most_finds(self.dynamics), most), most)

    @cached_property
    def ranges(self) -> tuple[np.ndarray, np.ndarray]:
        """[device, class]: the lowest and the highest reading of each class."""
        lows = np.pad(self.limits, [(0, 0), (1, 0)])
        highs = np.hstack([self.limits, 2 * self.limits[:, -1:]])
        counts = np.arange(lows.shape[1])
        return tuple(np.where(self.counts_finds[:, None], counts, each) for each in (lows, highs))  # type: ignore[return-value]

    def cost(self, flows: Flows) -> float:
        return float(sum(np.vdot(*pair) for pair in zip(flows, self.prices, strict=True)))

    def risks(self, flows: Flows) -> np.ndarray:
        """Expected failures, which stand in for chances until the simulator corrects them."""
        return np.maximum(np.tensordot(self.exposures, flows.running, 2), 0)

    @property
    def room(self) -> int:
        """How many batches to hold at once. Nearly all of one is its chances of readings."""
        size = 4 * self.sizes.ages * self.sizes.first * (self.limits.size + len(self.limits))
        return _HELD_TOGETHER * max(_MOST_BYTES // (_HELD_TOGETHER * size), 1)

    def forget(self) -> None:
        """Free the batches. They come out the same if they are drawn again."""
        self._batches.clear()

    def drawn(self, batches: Iterable[int]) -> Study[None]:
        """Have these batches."""
        line, sizes = self.timeline, self.sizes
        firsts = sorted({each - each % sizes.batches for each in set(batches) - set(self._batches)})
        if not firsts:
            return
        times = np.pad(line.times, (0, sizes.ages), "edge")[: sizes.ages + 1]
        given = self.dynamics, times, line.spacing, self.limits
        keys = [stream(OWN_SEED + first, Purpose.DESCENT) for first in firsts]
        found = yield [Job(_Drawing(sizes), (*given, key, self.rarest)) for key in keys]
        for first, several in zip(firsts, found, strict=True):
            for place in range(sizes.batches):
                self._batches[first + place] = jax.tree.map(lambda x, k=place: x[k], several)

    def swept(
        self,
        batches: Sequence[int],
        dates: Dates,
        chances: Choices,
        prices: Flows,
        bias: Choices,
        follows: bool | None = None,
        improves: bool = True,
    ) -> Study[tuple[Flows, Any, Choices, Any]]:
        """Means over these batches of what the two sweeps give, but for the beliefs."""
        yield from self.drawn(batches)
        given = dates, chances, improves, prices, bias, follows
        found = yield [Job(_Sweeping(), (self._batches[each], *given)) for each in batches]
        return jax.tree.map(lambda *each: sum(each) / len(each), *found)

    def flows(
        self, batches: Sequence[int], dates: Dates, chances: Choices, follows: bool | None = None
    ) -> Study[Flows]:
        """The forward sweep alone, which is a third of the work. `follows` chooses the kernel."""
        given = batches, dates, chances, self.prices, chances, follows
        return (yield from self.swept(*given, improves=False))[0]


def table_times(
    model: Model, dynamics: Dynamics, inspect_by: float | None, adapts: bool
) -> np.ndarray:
    """The times in service among which a table chooses. Some may be past."""
    now, schedule = float(dynamics.now), model.schedule
    span = model.horizon * (1 - now)
    short = np.quantile(_lifetimes(dynamics), _SHORT) * model.horizon
    widest = max(short / _IN_A_SHORT_LIFE, span / MOST_DATES * 1.25)
    times = candidate_times(model, now, widest if adapts else np.inf)
    if inspect_by is None or schedule.dates is not None:
        return times
    # The last day that a rule allows is worth having, unless the schedule's step has an earlier.
    earlier = (times > (now + LAST_MOMENT) * model.horizon) & (times <= inspect_by)
    return times if schedule.step and earlier.any() else np.append(times, inspect_by)


def setting_of(
    model: Model,
    dynamics: Dynamics,
    visits: np.ndarray,
    edges: np.ndarray | None,
    least_cap: float,
    fine: bool,
) -> Setting | None:
    """None if it would take too many dates.

    Args:
        visits: the times in service at which an inspection may fall.
        edges: those of the periods whose risks are capped.
        least_cap: the lowest cap on risk, or 1.
        fine: whether it serves thresholds alone, which can afford more classes.
    """
    now, lasts = float(dynamics.now), _lifetimes(dynamics)
    visits = np.unique(visits) / model.horizon
    visits = visits[(visits > now + LAST_MOMENT) & (visits < 1 - LAST_MOMENT)]
    gaps = np.diff(np.r_[now, visits, 1])
    # The first and the last gap are often cut short, and most others are alike.
    spacing = float(np.median(gaps[1:-1]) if len(gaps) > 2 else gaps.max())
    if not is_exact_between_dates(model):
        widest = min((1 - now) / _FEWEST_INTERVALS, max(np.median(lasts) / _IN_A_LIFE, LEAST_WAIT))
        spacing /= math.ceil(spacing / widest - 0.01)
    periods = np.r_[now, [] if edges is None else edges[1:-1] / model.horizon, 1]
    least = _DATES_FROM_GAUGING if is_well_known(dynamics) else 0
    line = Timeline.of(np.append(visits, now), spacing, periods, _BLOCK, least)
    if line.count > MOST_DATES + _BLOCK:
        return None
    oldest = lasts.max() * _AGE_MARGINS[not is_steady(model)] / spacing + 3
    ages = int(min(line.count, _BLOCK * math.ceil(oldest / _BLOCK)))
    limits = _limits(model, dynamics, _FINE_CLASSES if fine else _CLASSES)
    first, later = _PARTICLES if limits.shape[1] > _MOST_FINDS else _PARTICLES_FOR_FINDS
    if is_well_known(dynamics) and least_cap == 1:
        first, later = _PARTICLES_FROM_GAUGING
    # Each period's risk rests on the few paths that fail in it.
    first *= 1 if edges is None else 2
    nodes = _NODES if dynamics.lasting else 1
    later = max(later // ages // (nodes * len(dynamics.renewed)), _FEWEST_PATHS)
    # A failure much rarer than this costs next to nothing beside one inspection.
    worth = float(dynamics.large_price + dynamics.repair_price / 100)
    worth /= max(model.costs.failure / float(scales_of(model).money), TINY)
    rarest = float(np.clip(min(worth, least_cap) * _RAREST_SHARE, 1e-12, 1e-2))
    sizes = Sizes(ages, first, later, nodes, _DRAWN_TOGETHER, for_search=True)
    return Setting(model, dynamics, line, limits, sizes, rarest)


def is_well_known(dynamics: Dynamics) -> bool:
    """Whether the component has a past, and a gauge that measures every defect."""
    return dynamics.initial_state is not None and not any(d.can_miss for d in devices_of(dynamics))


def _lifetimes(dynamics: Dynamics) -> np.ndarray:
    """Of some hundred new components, by steady growth alone, and at most two horizons."""
    if dynamics.failure is None:
        return np.full(1, 2.0)
    populations = dynamics.initial, *dynamics.renewed
    found = [lifetimes(dynamics, sample_flaws(dynamics, each)) for each in populations]
    return np.minimum(np.concatenate(found), 2)


def _most_finds(dynamics: Dynamics) -> int:
    false_calls = any(device.false_calls is not None for device in devices_of(dynamics))
    return min(dynamics.slots + false_calls, _MOST_FINDS) if dynamics.reading == "sum" else 1


def _limits(model: Model, dynamics: Dynamics, classes: int) -> np.ndarray:
    """In three digits of the user's unit. A device that can miss has a class for nothing found."""
    devices, unit, law = devices_of(dynamics), float(scales_of(model).size), dynamics.growth
    summed = dynamics.slots if dynamics.reading == "sum" else 1
    count = (
        _most_finds(dynamics)
        if all(device.output == "found" for device in devices)
        else classes - 1
    )
    top, widening = _FAR * summed, _FAR
    if dynamics.failure is not None:
        # Defects seldom grow alike, so a sum of many stays well under that many critical sizes.
        top = float(dynamics.failure.critical.at(np.float32(1))) * summed**0.7
        even = (
            law is not None
            and np.ptp(np.diff(law.position(top * np.array([0.1, 0.5, 0.9])))) < 1e-3 * top
        )
        widening = 1.01 if even and not dynamics.shocks else _WIDENING
    bend, rows = np.arccosh(widening), []
    for device in devices:
        shares = np.linspace(0, 1, count + (not device.can_miss))[-count:]
        sizes = to_digits(unit * top * np.sinh(shares * bend) / np.sinh(bend), 3) / unit
        rows.append(0.5 + np.arange(count) if device.output == "found" else sizes)
    if above := model.rules.repair_above:
        rows[-1][1 + abs(rows[-1][1:] - above / unit).argmin()] = above / unit
    return np.sort(rows)
