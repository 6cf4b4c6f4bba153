"""Every public name of the top-level package."""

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
    "Hazard",
    "InputError",
    "Inspection",
    "Model",
    "Policy",
    "Schedule",
    "Shocks",
    "Units",
    "example",
    "load_model",
    "load_policy",
    "save_policy",
]
