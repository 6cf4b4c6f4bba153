"""Whether a cap on the failure probability is met, and the error when it cannot be."""

from jaxinspect.model import Policy
from jaxinspect.scoring import Evaluation
from jaxinspect.support import figure, interval


class CapError(RuntimeError):
    """No policy meets the cap. `policy` is the safest one found, and `evaluation` its figures."""

    def __init__(self, cap: float, policy: Policy, evaluation: Evaluation) -> None:
        super().__init__(cap, policy, evaluation)
        self.cap, self.policy, self.evaluation = cap, policy, evaluation

    def __str__(self) -> str:
        mean, stderr = self.evaluation.mean, self.evaluation.stderr
        lowest = interval(mean.failure_probability, stderr.failure_probability)
        return (
            f"no policy keeps the failure probability under {figure(self.cap, 6)} with 95% "
            f"confidence. The lowest found is {lowest}, with an upper bound of "
            f"{figure(upper_bound(self.evaluation))}, by acting as early as the schedule and any "
            "bounds allow. Raise the cap, or inspect sooner."
        )


def upper_bound(evaluation: Evaluation) -> float:
    """The top of the failure probability's 95% interval."""
    return evaluation.failure_probability_upper or 0.0
