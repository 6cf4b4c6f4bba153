"""The caps on risk, whether they are met, and the error when they cannot be."""

from typing import Any, NamedTuple

import numpy as np

from jaxinspect.model import Model, Policy
from jaxinspect.scoring import Evaluation, period_noun, period_text
from jaxinspect.support import LEAST_RISK, InputError, checks, figure, risk_text, shown


class CapError(RuntimeError):
    """No policy meets the cap. `policy` is the safest one found, and `evaluation` its figures.

    If `cap` is the annual one, `period` has the start and the end of the period that breaks it.
    """

    def __init__(
        self,
        cap: float,
        policy: Policy,
        evaluation: Evaluation,
        period: tuple[float, ...] | None = None,
        where: str = "",
    ) -> None:
        super().__init__(cap, policy, evaluation, period, where)
        self.cap, self.policy, self.evaluation = cap, policy, evaluation
        self.period, self._where = period, where

    def __str__(self) -> str:
        found, what, remedy = self.evaluation, "failure probability", "or inspect sooner"
        mean, stderr = found.mean.failure_probability, found.stderr.failure_probability
        upper = upper_bound(found)
        if (annual := found._annual) and self.period:
            mean, stderr, upper = (each[annual.worst] for each in annual[1:])
            what = f"annual {what}"
        if mean < self.cap:
            remedy = "or narrow that bound with more lives"
        return (
            f"no policy keeps the {what} under {figure(self.cap, 6)} with 95% confidence. The "
            f"lowest found is {risk_text(mean, stderr, upper)}{self._where}, with an upper bound "
            f"of {figure(upper)}. Raise the cap, {remedy}."
        )


class Caps(NamedTuple):
    """On the failure probability over the life, and on that of each period. None for no cap."""

    lifetime: float | None = None
    annual: float | None = None

    @classmethod
    def checked(cls, lifetime: Any, annual: Any) -> "Caps":
        return cls(
            checked_cap("max_failure_probability", lifetime),
            checked_cap("max_annual_failure_probability", annual),
        )

    def __bool__(self) -> bool:
        return self.lifetime is not None or self.annual is not None

    def load(self, evaluation: Evaluation) -> float:
        """The highest upper bound over its cap. They are met if it is at most 1."""
        return max(self._loads(evaluation))

    def _loads(self, evaluation: Evaluation) -> tuple[float, float]:
        worst = max(evaluation.annual_failure_probability_upper or [0])
        return upper_bound(evaluation) / (self.lifetime or np.inf), worst / (self.annual or np.inf)

    def error(
        self, model: Model, policy: Any, evaluation: Evaluation, member: str | None = None
    ) -> CapError:
        lifetime, yearly = self._loads(evaluation)
        whose = "" if member is None else f" for the member {shown(member)}"
        if lifetime >= yearly or not (annual := evaluation._annual):
            return CapError(self.lifetime or 1.0, policy, evaluation, where=whose)
        edges, worst = annual.edges, annual.worst
        where = (
            f"{whose} in the {period_noun(model, edges)} from {period_text(model, edges, worst)}"
        )
        return CapError(self.annual or 1.0, policy, evaluation, edges[worst : worst + 2], where)


def checked_cap(name: str, value: Any) -> float | None:
    if value is None:
        return None
    if not LEAST_RISK <= (cap := checks.number(name, value)) <= 1:
        raise InputError(
            f"{name} must be at most 1, and at least {LEAST_RISK:g}, which is the lowest risk that "
            f"is resolved; but it is {cap:g}. Write 1.4% as 0.014."
        )
    return cap


def upper_bound(evaluation: Evaluation) -> float:
    """The top of the failure probability's 95% interval."""
    return evaluation.failure_probability_upper or 0.0
