"""Every public name of the top-level package."""

from jaxinspect.fitting._growth import GrowthFit, fit_growth
from jaxinspect.fitting._shocks import ShockFit, fit_shocks
from jaxinspect.fitting._signals import SignalFit, fit_signals
from jaxinspect.gradients._formulas import sample_scenarios, smoothed_cost
from jaxinspect.model._component import (
    Costs,
    Defects,
    Device,
    Hazard,
    Inspection,
    Model,
    Schedule,
    Shocks,
    Units,
)
from jaxinspect.model._errors import InputError
from jaxinspect.model._model_file import example, load_model
from jaxinspect.model._policy import Policy
from jaxinspect.model._policy_file import load_policy, save_policy
from jaxinspect.optimizers._averaging import average_iterates
from jaxinspect.optimizers._box import project_box
from jaxinspect.optimizers._sqg import adaptive_sqg, sqg
from jaxinspect.report._page import save_report
from jaxinspect.studies._cap import CapError
from jaxinspect.studies._decide import Decision, decide
from jaxinspect.studies._evaluate import Comparison, Evaluation, Figures, compare, evaluate
from jaxinspect.studies._fleet import Fleet, fleet
from jaxinspect.studies._gradient import Gradient, gradient
from jaxinspect.studies._intervals import IntervalStudy, intervals
from jaxinspect.studies._optimize import optimize
from jaxinspect.studies._plan import Plan
from jaxinspect.studies._sensitivity import Sensitivity, sensitivity

__all__ = [
    "CapError",
    "Comparison",
    "Costs",
    "Decision",
    "Defects",
    "Device",
    "Evaluation",
    "Figures",
    "Fleet",
    "Gradient",
    "GrowthFit",
    "Hazard",
    "InputError",
    "Inspection",
    "IntervalStudy",
    "Model",
    "Plan",
    "Policy",
    "Schedule",
    "Sensitivity",
    "ShockFit",
    "Shocks",
    "SignalFit",
    "Units",
    "adaptive_sqg",
    "average_iterates",
    "compare",
    "decide",
    "evaluate",
    "example",
    "fit_growth",
    "fit_shocks",
    "fit_signals",
    "fleet",
    "gradient",
    "intervals",
    "load_model",
    "load_policy",
    "optimize",
    "project_box",
    "sample_scenarios",
    "save_policy",
    "save_report",
    "sensitivity",
    "smoothed_cost",
    "sqg",
]
