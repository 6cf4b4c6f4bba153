"""The estimators by name."""

from jaxinspect.gradients._branch import Branch
from jaxinspect.gradients._estimator import Estimator
from jaxinspect.gradients._single_run import SingleRun
from jaxinspect.gradients._smoothed import Smoothed
from jaxinspect.model._checks import choice
from jaxinspect.model._component import Model

METHODS = ("branch", "smoothed", "single_run")


def estimator_for(model: Model, method: str) -> Estimator:
    choice("method", method, METHODS)
    if method == "smoothed":
        return Smoothed.of(model)
    if method == "single_run":
        return SingleRun.of(model)
    return Branch()
