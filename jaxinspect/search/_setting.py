"""What the sweeps are given for one component: its dates, its classes of reading, its particles."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxinspect.execution import Job, Study
from jaxinspect.model import LAST_MOMENT, TINY, Model, among, is_steady, scheduled, usual_interval
from jaxinspect.search._candidate import to_digits
from jaxinspect.simulation import (
    QUICK_TO_COMPILE,
    Dynamics,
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
)
import os
def K(name, default): return type(default)(os.environ.get(name, default))

# Each sweep runs on so many batches side by side, one for each core of a small machine.
SIDE_BY_SIDE = 2
_DATES_BLOCK = 8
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
    alone: ClassVar[bool] = True
    options: ClassVar[dict[str, Any]] = XLA_OPTIONS

    def __call__(
        self, batch: Batch, dates: Dates, chances: Choices, improves: Any, prices: Flows, *rest: Any
    ) -> Any:
        flows, beliefs, reached = forward(batch, dates, chances)
        nothing = jax.tree.map(jnp.zeros_like, (chances, reached))
        costs = jax.lax.cond(
            improves, lambda: backward(batch, dates, prices, beliefs, *rest), lambda: nothing
        )
        return flows, reached, *costs


@dataclass(eq=False)
class Setting:
    model: Model
    dynamics: Dynamics
    timeline: Timeline
    limits: np.ndarray
    sizes: Sizes
    rarest: float
    batches: list[Batch] = field(default_factory=list)

    @cached_property
    def scales(self) -> Scales:
        return scales_of(self.model)

    @cached_property
    def prices(self) -> Flows:
        return self.timeline.prices(self.dynamics)

    @cached_property
    def exposures(self) -> np.ndarray:
        return self.timeline.exposures(self.dynamics)

    def cost(self, flows: Flows) -> float:
        return float(sum(np.vdot(a, b) for a, b in zip(flows, self.prices, strict=True)))

    def risks(self, flows: Flows) -> np.ndarray:
        by_period = np.maximum(np.tensordot(self.exposures, flows.running, 2), 0)
        return np.r_[by_period.sum(), by_period]

    def drawn(self, count: int) -> Study[None]:
        """Have at least so many batches."""
        line, sizes = self.timeline, self.sizes
        times = np.pad(line.times, (0, sizes.ages), "edge")[: sizes.ages + 1]
        numbers = range(len(self.batches) // sizes.batches, -(-count // sizes.batches))
        given = self.dynamics, times, line.spacing, self.limits
        if numbers:
            for each in (yield [Job(_Drawing(sizes), (*given, stream(K("SEED",1), n), self.rarest)) for n in numbers]):
                self.batches += [jax.tree.map(lambda x, k=k: x[k], each) for k in range(sizes.batches)]

    def swept(self, numbers: Any, *arguments: Any) -> Study[Any]:
        """The means over these batches."""
        jobs = [Job(_Sweeping(), (self.batches[n % len(self.batches)], *arguments)) for n in numbers]
        found = yield jobs
        return jax.tree.map(lambda *each: sum(each) / len(each), *found)


def _lifetimes(dynamics: Dynamics) -> np.ndarray:
    if dynamics.failure is None:
        return np.ones(1)
    return np.concatenate([lifetimes(dynamics, sample_flaws(dynamics, each)) for each in (dynamics.initial, *dynamics.renewed)])


def visits_of(model: Model, dynamics: Dynamics) -> tuple[np.ndarray, float]:
    now, horizon = float(dynamics.now), model.horizon
    stops = scheduled(model, "turnarounds")
    stops = np.zeros(0) if stops is None else stops
    span = horizon * (1 - now)
    life = np.quantile(_lifetimes(dynamics), 0.05) * horizon
    wait = min(usual_interval(model), model.schedule.longest or np.inf)
    widest = max(min(span / K("FEW", 48), life / K("INLIFE", 16), wait / 3), span / 200)
    if (listed := scheduled(model, "dates")) is not None:
        gaps = np.diff(listed[listed > now * horizon], prepend=now * horizon)
        return listed / horizon, min(np.median(gaps) if len(gaps) else span, span / 30) / horizon
    step = model.schedule.step
    if step is not None:
        unit = step * max(widest // step, 1)
    else:
        units = np.outer(10.0 ** (math.floor(math.log10(widest)) + np.arange(2)), (1, 1.25, 2, 2.5, 4, 5)).ravel()
        unit = units[abs(np.log(units / widest)).argmin()]
    times = unit * np.arange(1, math.ceil(horizon / unit))
    apart = abs(times[:, None] - stops).min(axis=1, initial=np.inf) > unit / 3
    return np.unique(np.r_[times[apart], stops]) / horizon, unit / horizon


def limits_of(model: Model, dynamics: Dynamics) -> np.ndarray:
    devices, scales = devices_of(dynamics), scales_of(model)
    finds = (dynamics.slots + (dynamics.large.false_calls is not None)) if dynamics.reading == "sum" else 1
    count = K("C", 32) - 1 if any(each.output != "found" for each in devices) else min(finds, 5)
    rows = []
    for device in devices:
        if device.output == "found":
            rows.append(0.5 + np.arange(count))
            continue
        shares = np.linspace(0, 1, count + 1)[not device.can_miss:][:count]
        if dynamics.failure is None:
            edges = np.sinh(shares * np.arcsinh(100.0 * dynamics.slots))
        else:
            top = float(dynamics.failure.critical.at(np.float32(1))) * (dynamics.slots**0.7 if dynamics.reading == "sum" else 1)
            bend = K("BEND", 1.5) if type(dynamics.growth).__name__ not in ("LinearLaw", "GammaLaw") else 0.1
            edges = top * np.sinh(shares * bend) / np.sinh(bend)
        rows.append(to_digits(edges * scales.size, 3) / scales.size)
    return np.array(rows)


def setting_of(model: Model, dynamics: Dynamics, edges: Any, caps: Any) -> Setting:
    now = float(dynamics.now)
    visits, spacing = visits_of(model, dynamics)
    visits = visits[(visits > now + LAST_MOMENT) & (visits < 1 - LAST_MOMENT)]
    edges = np.array([now, 1]) if edges is None else edges / model.horizon
    line = Timeline.of(visits, spacing, edges, _DATES_BLOCK)
    real = int((line.times < 1).sum())
    oldest = _lifetimes(dynamics).max() * (1.2 if is_steady(dynamics) else 2) / spacing
    ages = int(min(real + 1, oldest + 3))
    limits = limits_of(model, dynamics)
    hits = limits.shape[1] < 8
    nodes = K("NODES", 8) if dynamics.lasting else 1
    sets = nodes * len(dynamics.renewed)
    later = max(K("N2", 4096 if hits else 6144) // ages // sets, 8)
    sizes = Sizes(ages, K("N1", 2048 if hits else 1024), later, nodes, K("B", 4))
    worth = 1.0
    if dynamics.failure is not None:
        worth = float(dynamics.large_price + dynamics.repair_price / 100) / max(float(dynamics.failure.price), TINY)
    rarest = np.clip(min(worth, *(c or 1 for c in caps)) * _RAREST_SHARE, 1e-12, 1e-2)
    return Setting(model, dynamics, line, limits, sizes, float(rarest))
