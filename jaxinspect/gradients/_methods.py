"""The estimators by name."""

from jaxinspect.gradients._branch import Branch
from jaxinspect.gradients._estimator import Estimator
from jaxinspect.model._checks import choice
from jaxinspect.model._component import Model

METHODS = ("branch",)


def estimator_for(model: Model, method: str) -> Estimator:
    choice("method", method, METHODS)
    return Branch()
