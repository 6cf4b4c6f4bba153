"""What `optimize` may add to a plan: current practice, further studies and the page."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jaxinspect as ji
from jaxinspect.support import InputError

if TYPE_CHECKING:
    from jaxinspect import Model, Plan, Policy


@dataclass(frozen=True)
class Extras:
    report: Path | None
    period: float | None
    current: "Policy | None"
    current_interval: float | None
    intervals: bool
    sensitivity: bool
    ranges: list[dict[str, Any]]
    baselines: bool

    def check(self, model: "Model", annual: bool) -> None:
        """Refuse before the search what could not be done after it."""
        from jaxinspect.scoring import period_edges
        from jaxinspect.studies import at_interval, checked_ranges

        if self.current is not None:
            at_interval(model, self.current, self.current_interval)
        elif self.current_interval is not None:
            raise InputError(
                "--compare-interval is the interval of current practice. Give its thresholds too, "
                "with --compare POLICY."
            )
        self._check_page()
        if self.intervals and (annual or model.schedule.dates is not None):
            raise InputError(
                "--intervals compares fixed calendars, and this plan chooses its own dates. Leave "
                "it out: the savings include that over the model's calendar."
            )
        if self.ranges and annual:
            raise InputError(
                "--range judges a cap over the life, and cannot judge an annual one. Leave it out, "
                "and `evaluate` the plan under each changed model."
            )
        period_edges(model, self.period)
        if self.ranges:
            checked_ranges(model, self.ranges)

    def _check_page(self) -> None:
        if self.report is not None and not self.baselines:
            raise InputError(
                "the page sets the plan beside its baselines. Leave --no-baselines out."
            )

    def results(
        self, plan: "Plan", progress: Callable[[float], None]
    ) -> tuple[str, dict[str, Any]]:
        """The text to print and the JSON document. Writes the page, if one is asked for."""
        from jaxinspect.studies import against, plan_summary

        versus = against(plan, self.current, self.current_interval) if self.current else None
        document = plan.to_dict(self.baselines)
        text = plan_summary(plan, versus).text()
        if versus:
            document["comparison"] = versus.to_dict()
        progress(0.3)
        studies = self._studies(plan)
        progress(0.7)
        if self.report:
            ji.save_report(
                plan,
                self.report,
                current=self.current,
                current_interval=self.current_interval,
                period=self.period,
                **studies,
            )
        document |= {name: study.to_dict() for name, study in studies.items()}
        return "\n\n".join([text, *map(str, studies.values())]), document

    def _studies(self, plan: "Plan") -> dict[str, Any]:
        """Each runs on the plan's own lives, so that they share its figures."""
        model, options = plan.model, plan.options
        same: dict[str, Any] = {"lives": plan.evaluation.lives, "seed": options.seed}
        same["history"] = plan.assessment
        search: Any = same | {
            "samples": options.samples,
            "half_life_binds": options.half_life_binds,
            "max_failure_probability": options.max_failure_probability,
        }
        studies: dict[str, Any] = {}
        if self.ranges:
            studies["ranges"] = ji.ranges(model, plan.policy, self.ranges, **search)
        if self.intervals:
            try:
                studies["intervals"] = ji.intervals(model, knots=options.knots, **search)
            except ji.CapError:
                message = "no fixed interval meets the cap, so the interval study is left out."
                warnings.warn(message, stacklevel=1)
        if self.sensitivity:
            studies["sensitivity"] = ji.sensitivity(model, plan.policy, **same)
        return studies


class SystemExtras(Extras):
    """A system has the baselines and the page."""

    def check(self, model: "Model", annual: bool) -> None:
        self._check_page()

    def results(self, plan: Any, progress: Callable[[float], None]) -> tuple[str, dict[str, Any]]:
        document = plan.to_dict(self.baselines)
        progress(0.8)
        if self.report:
            ji.save_report(plan, self.report)
        return str(plan), document


def refuse_for_systems(arguments: dict[str, Any]) -> None:
    for name in ("compare", "compare_interval", "intervals", "sensitivity", "range", "start"):
        if arguments[name]:
            raise InputError(
                f"--{name.replace('_', '-')} is for one component, and this model is a system. "
                "Leave it out; `evaluate` scores any plan of a system."
            )
