"""Scores as results: the figures of one policy, and of two side by side."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from jaxinspect.execution import Tally
from jaxinspect.model import Model, Units
from jaxinspect.scoring._score import BROKEN, MEASURES, UNSEEN
from jaxinspect.scoring._tilting import NEGLIGIBLE
from jaxinspect.support import Z_95, Displayed, Summary, figure, headed, interval, with_unit

LIVES = 100_000
_RISK = MEASURES.index("failure_probability")
# With fewer lives behind it than this, a mean is too skewed for its ± to be trusted.
_FEW = 30
# Whoever asks for fewer lives than this expects rough figures, and is told only in print.
_SERIOUS_LIVES = 1000
# A difference of costs under this share of them is rounding.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Figures(Mapping[str, float]):
    """One number for each measure of a life, by attribute or by key. Money is discounted.

    cost = failure_cost + inspection_cost + repair_cost − profit. `avoidable_cost` adds the profit
    that a flawless component would earn. `life` is the time in service.
    """

    cost: float
    failure_probability: float
    life: float
    large_inspections: float
    small_inspections: float
    repairs: float
    avoidable_cost: float
    failure_cost: float
    inspection_cost: float
    repair_cost: float
    profit: float

    def __getitem__(self, key: str) -> float:
        return vars(self)[key]

    def __iter__(self) -> Iterator[str]:
        return iter(vars(self))

    def __len__(self) -> int:
        return len(vars(self))


@dataclass(frozen=True)
class Evaluation(Displayed):
    """The `mean` of each measure over simulated `lives`, and its `stderr`.

    `failure_probability_upper` is the top of a 95% interval that allows for skew. `caveat` says so
    if few lives carry the risk, and is otherwise empty. A difference has neither.
    """

    mean: Figures
    stderr: Figures
    lives: int
    units: Units = field(repr=False)
    failure_probability_upper: float | None = None
    caveat: str = ""

    def to_dict(self) -> dict[str, Any]:
        document = {"mean": dict(self.mean), "stderr": dict(self.stderr), "lives": self.lives}
        if self.failure_probability_upper is None:
            return document
        bound = {"failure_probability_upper": self.failure_probability_upper, "caveat": self.caveat}
        return document | bound

    def _summary(self) -> Summary:
        rows = [(label, shown_figure(self, key)) for key, label in labels(self.units, self).items()]
        title = f"Expected over {self.lives:,} simulated lives, ± 95% interval"
        return Summary(title, rows=rows, notes=[self.caveat] if self.caveat else ())


@dataclass(frozen=True)
class Comparison(Displayed):
    """Two policies on the same lives. `difference` is `first` minus `second`, paired.

    `first_interval` is the first one's inspection interval, if it has its own.
    """

    first: Evaluation
    second: Evaluation
    difference: Evaluation
    first_interval: float | None = None

    @property
    def _sides(self) -> dict[str, Evaluation]:
        return {"first": self.first, "second": self.second, "difference": self.difference}

    def to_dict(self) -> dict[str, Any]:
        own = {} if self.first_interval is None else {"first_interval": self.first_interval}
        return {name: evaluation.to_dict() for name, evaluation in self._sides.items()} | own

    def _summary(self) -> Summary:
        rows = [
            (label, *(shown_figure(each, key) for each in self._sides.values()))
            for key, label in labels(self.first.units, self.first, self.second).items()
        ]
        mean, stderr = self.difference.mean.cost, self.difference.stderr.cost
        amount = with_unit(interval(abs(mean), stderr), self.first.units.money)
        verdict = f"The {'second' if mean > 0 else 'first'} policy is cheaper by {amount}."
        notes = [f"{name}: {e.caveat}" for name, e in self._sides.items() if e.caveat]
        if self.first_interval is not None:
            every = with_unit(figure(self.first_interval, 6), self.first.units.time)
            notes.insert(0, f"The first has an inspection interval of its own: {every}.")
        return Summary(
            f"Two policies on the same {self.first.lives:,} lives, ± 95% interval",
            [verdict if abs(mean) > Z_95 * stderr else "These lives do not tell the costs apart."],
            ("", "first", "second", "difference"),
            rows,
            notes,
        )


def comparison_of(model: Model, first: Tally, second: Tally) -> Comparison:
    each = evaluation_of(model, first), evaluation_of(model, second)
    return Comparison(*each, difference_of(model, first, second))


def evaluation_of(model: Model, tally: Tally) -> Evaluation:
    unseen = float(tally[UNSEEN].mean)
    upper = min(tally[_RISK].upper + unseen, 1.0)
    bound = (
        f"Rely on the failure probability's upper 95% bound, {figure(upper)}, or use more lives."
    )
    behind = tally[_RISK if model.failure is None else BROKEN].effective_samples
    caveat = ""
    if 0 < unseen <= 2 * NEGLIGIBLE:
        caveat = "No defect reached its critical size, even in lives drawn far towards failure."
    elif unseen:
        caveat = f"No life reached a critical size, though some can. {bound}"
    elif 0 < behind < _FEW and tally[_RISK].stderr > 0:
        caveat = f"The risk and its cost rest on about {max(behind, 1):.0f} of the lives. {bound}"
    return Evaluation(*_figures(tally), int(tally.counts.sum()), model.units, upper, caveat)


def difference_of(model: Model, first: Tally, second: Tally) -> Evaluation:
    return Evaluation(*_figures(first - second), int(first.counts.sum()), model.units)


def warned(evaluation: Evaluation) -> Evaluation:
    if "Rely on" in evaluation.caveat and evaluation.lives >= _SERIOUS_LIVES:
        warnings.warn(evaluation.caveat, stacklevel=3)
    return evaluation


def _figures(tally: Tally) -> tuple[Figures, Figures]:
    measures = tally[: len(MEASURES)]
    return Figures(*(measures.mean + 0.0).tolist()), Figures(*measures.stderr.tolist())


def labels(units: Units, *shown: Evaluation) -> dict[str, str]:
    """The measures to show, without a profit or small inspections that none of `shown` has."""
    every = {
        "avoidable_cost": headed("spent and lost", units.money),
        "inspection_cost": "  inspections",
        "repair_cost": "  repairs",
        "failure_cost": "  failures",
        "lost_profit": "  profit forgone",
        "cost": headed("cost, net of profit", units.money),
        "failure_probability": "failure probability",
        "life": headed("time in service", units.time),
        "large_inspections": "large inspections",
        "small_inspections": "small inspections",
        "repairs": "repairs made",
    }
    if all(each.mean.cost == each.mean.avoidable_cost for each in shown):
        every["avoidable_cost"] = headed("cost", units.money)
        del every["lost_profit"], every["cost"]
    if not any(each.mean.small_inspections for each in shown):
        every["large_inspections"] = "inspections made"
        del every["small_inspections"]
    return every


def measured(evaluation: Evaluation, key: str) -> tuple[float, float]:
    """The mean and the standard error of a measure, or of the "lost_profit"."""
    mean, stderr = evaluation.mean, evaluation.stderr
    if key == "cost" and abs(mean.cost) < _ROUNDING * abs(mean.avoidable_cost):
        return 0.0, stderr.cost
    if key != "lost_profit":
        return mean[key], stderr[key]
    parts = mean.failure_cost, mean.repair_cost, mean.inspection_cost
    lost = mean.avoidable_cost - sum(parts)
    return (lost if abs(lost) > _ROUNDING * sum(map(abs, parts)) else 0.0), stderr.profit


def shown_figure(evaluation: Evaluation, key: str) -> str:
    return interval(*measured(evaluation, key))
