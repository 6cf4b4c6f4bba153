"""Pictures, in matplotlib. Each function takes optional axes, draws on them and returns them."""

from jaxinspect.report._fit_plots import growth_fit, shock_fit, signal_fit
from jaxinspect.report._life_plots import failure_probability, hazard, policy
from jaxinspect.report._study_plots import convergence, costs, intervals, sensitivities

__all__ = [
    "convergence",
    "costs",
    "failure_probability",
    "growth_fit",
    "hazard",
    "intervals",
    "policy",
    "sensitivities",
    "shock_fit",
    "signal_fit",
]
