"""The paper's formulas hold for the paper's model and policies, and refuse any other."""

from jaxinspect.model import (
    Model,
    Policy,
    beyond_the_paper,
    beyond_thresholds,
    check_model,
    check_thresholds,
)
from jaxinspect.support import InputError


def check_paper(what: str, model: Model, policy: Policy | None = None) -> Model:
    check_thresholds(what, policy)
    key = beyond_the_paper(check_model(model)) or (policy and beyond_thresholds(policy))
    if key:
        raise InputError(
            f"{what} holds only for the model and policies of the paper, and these differ from "
            f"those at the key {key}. Use the method 'branch', or `expected_cost`."
        )
    return model
