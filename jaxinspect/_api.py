"""Every public name of the top-level package."""

from jaxinspect.fitting._growth import GrowthFit, fit_growth
from jaxinspect.fitting._shocks import ShockFit, fit_shocks
from jaxinspect.fitting._signals import SignalFit, fit_signals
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

__all__ = [
    "Costs",
    "Defects",
    "Device",
    "GrowthFit",
    "Hazard",
    "InputError",
    "Inspection",
    "Model",
    "Policy",
    "Schedule",
    "ShockFit",
    "Shocks",
    "SignalFit",
    "Units",
    "example",
    "fit_growth",
    "fit_shocks",
    "fit_signals",
    "load_model",
    "load_policy",
    "save_policy",
]
