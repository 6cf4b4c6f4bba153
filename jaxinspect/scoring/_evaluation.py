"""Scores as results: the figures of one policy, and of two side by side."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jaxinspect.execution import Tally
from jaxinspect.model import Model, Units
from jaxinspect.scoring._annual import Annual, annual_of, period_noun, period_text
from jaxinspect.scoring._score import BROKEN, BY_PERIOD, MEASURES, UNSEEN
from jaxinspect.scoring._tilting import NEGLIGIBLE
from jaxinspect.support import (
    LEAST_RISK,
    Z_95,
    Displayed,
    Summary,
    figure,
    floored,
    headed,
    interval,
    risk_text,
    with_unit,
)

LIVES = 100_000
_RISK = MEASURES.index("failure_probability")
# With fewer lives behind it than this, a mean is too skewed for its ± to be trusted.
_FEW = 30
# Whoever asks for fewer lives than this expects rough figures, and is told only in print.
_SERIOUS_LIVES = 1000
# A difference of costs under this share of them is rounding.
_ROUNDING = 1e-6
# One component breaks fewer rules than this, but a system's members may break thousands.
_BREAKS_SHOWN = 12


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


class Break(NamedTuple):
    """The name of a `rule`, the earliest `time` at which a policy can break it, and how."""

    rule: str
    time: float
    text: str


@dataclass(frozen=True)
class Evaluation(Displayed):
    """The `mean` of each measure over simulated `lives`, and its `stderr`.

    `failure_probability_upper` is the top of a 95% interval that allows for skew. `caveat` says so
    if few lives carry the risk, and is otherwise empty. A difference has neither. From a history,
    errors include that of the posterior's sample.

    `annual_failure_probability` has, for each period between two `period_edges`, the chance that
    the first failure falls in it, given none before. It is None unless periods were counted.

    From `evaluate` and `compare`, `breaks` has a ``rule``, a ``time`` and a ``text`` for each rule
    on what a plan may do that the policy breaks. Elsewhere it is None.
    """

    mean: Figures
    stderr: Figures
    lives: int
    units: Units = field(repr=False)
    failure_probability_upper: float | None = None
    caveat: str = ""
    _annual: Annual | None = field(default=None, repr=False, compare=False)
    # Which period is the worst, and its risk, in words.
    _worst: tuple[str, str] | None = field(default=None, repr=False, compare=False)
    # Whether too few lives failed for the ± to be trusted.
    _few_failures: bool = field(default=False, repr=False, compare=False)
    breaks: tuple[Break, ...] | None = field(default=None, compare=False)

    @property
    def period_edges(self) -> tuple[float, ...] | None:
        return self._annual and self._annual.edges

    @property
    def annual_failure_probability(self) -> tuple[float, ...] | None:
        return self._annual and self._annual.mean

    @property
    def annual_failure_probability_stderr(self) -> tuple[float, ...] | None:
        return self._annual and self._annual.stderr

    @property
    def annual_failure_probability_upper(self) -> tuple[float, ...] | None:
        """The tops of 95% intervals, which an annual cap is on."""
        return self._annual and self._annual.upper

    def to_dict(self) -> dict[str, Any]:
        document = {"mean": dict(self.mean), "stderr": dict(self.stderr), "lives": self.lives}
        if self.breaks is not None:
            document["breaks"] = [each._asdict() for each in self.breaks]
        if self.failure_probability_upper is None:
            return document
        bound = {"failure_probability_upper": self.failure_probability_upper, "caveat": self.caveat}
        name = "annual_failure_probability"
        annual = ("period_edges", name, f"{name}_stderr", f"{name}_upper") if self._annual else ()
        lists = {key: list(getattr(self, key)) for key in annual}
        for key in annual[1::2]:
            lists[key] = list(map(floored, lists[key]))
        mean = dict(self.mean) | {"failure_probability": floored(self.mean.failure_probability)}
        return document | {"mean": mean} | bound | lists

    def _summary(self) -> Summary:
        rows = [(label, shown_figure(self, key)) for key, label in labels(self.units, self).items()]
        if self._worst is not None:
            rows.insert([label for label, _ in rows].index("failure probability") + 1, self._worst)
        title = f"Expected over {self.lives:,} simulated lives, ± 95% interval"
        return Summary(title, rows=rows, notes=self._notes)

    @property
    def _notes(self) -> list[str]:
        said = [f"Breaks the rule {rule}. {text}" for rule, _, text in self.breaks or ()]
        if (more := len(said) - _BREAKS_SHOWN) > 0:
            said[_BREAKS_SHOWN:] = [f"{more:,} more breaks are in the JSON."]
        return [*filter(None, [self.caveat]), *said]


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
        notes = [f"{name}: {note}" for name, each in self._sides.items() for note in each._notes]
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


def comparison_of(
    model: Model, first: Tally, second: Tally, edges: np.ndarray | None = None
) -> Comparison:
    each = evaluation_of(model, first, edges), evaluation_of(model, second, edges)
    return Comparison(*each, difference_of(model, first, second))


def evaluation_of(model: Model, tally: Tally, edges: np.ndarray | None = None) -> Evaluation:
    """`edges` are those of the periods by which it was scored, if any."""
    unseen = float(tally[UNSEEN].mean)
    upper = floored(min(float(tally[_RISK].upper) + unseen, 1.0))
    bound = (
        f"Rely on the failure probability's upper 95% bound, {figure(upper)}, or use more lives."
    )
    behind = tally[_RISK if model.failure is None else BROKEN].effective_samples
    caveat, negligible = "", 0 < unseen <= 2 * NEGLIGIBLE
    if negligible:
        caveat = "No defect reached its critical size, even in lives drawn far towards failure."
    elif unseen:
        caveat = f"No life reached a critical size, though some can. {bound}"
    elif 0 < behind < _FEW and tally[_RISK].stderr > 0 and upper > LEAST_RISK:
        caveat = f"The risk and its cost rest on about {max(behind, 1):.0f} of the lives. {bound}"
    annual = None if edges is None else annual_of(edges, tally[BY_PERIOD], unseen)
    lives, worst = int(tally.counts.sum()), annual and _worst(model, annual)
    few = bool(caveat) and not negligible
    return Evaluation(*_figures(tally), lives, model.units, upper, caveat, annual, worst, few)


def _worst(model: Model, annual: Annual) -> tuple[str, str] | None:
    index = int(np.argmax(annual.mean))
    if not annual.mean[index]:
        return None
    risk = risk_text(annual.mean[index], annual.stderr[index], annual.upper[index])
    when = period_text(model, annual.edges, index)
    return f"  in the worst {period_noun(model, annual.edges)}", f"{risk}, from {when}"


def difference_of(model: Model, first: Tally, second: Tally) -> Evaluation:
    change = first[: len(MEASURES)] - second[: len(MEASURES)]
    return Evaluation(*_figures(change), int(first.counts.sum()), model.units)


def warned(evaluation: Evaluation) -> Evaluation:
    if evaluation._few_failures and evaluation.lives >= _SERIOUS_LIVES:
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
    if key == "failure_probability":
        return risk_text(*measured(evaluation, key), evaluation.failure_probability_upper)
    return interval(*measured(evaluation, key))


def worst_risk(evaluation: Evaluation) -> str:
    """That of the worst period, without its interval."""
    mean, upper = evaluation.annual_failure_probability, evaluation.annual_failure_probability_upper
    return risk_text(max(mean or [0]), upper=max(upper or [0]))
