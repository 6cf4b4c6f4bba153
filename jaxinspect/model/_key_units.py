"""The factor from a unit in a header to the one that a key of the model is in."""

import re

from jaxinspect.model._component import Model, unit_of
from jaxinspect.support import InputError, shown
from jaxinspect.tables import factor, unit_named


def key_scale(model: Model, key: str, unit: str) -> float:
    """What turns a number in `unit`, such as "%/year", into the model's unit for the key."""
    found = unit_of(model, key)
    remedy = "Give the values in the model's units, and take the unit out of the header."
    if not found:
        raise InputError(f"{key} cannot be converted from {shown(unit)}. {remedy}")
    above, *below = found.split()
    top, *bottom = re.split(r"\s*(?:/|\bper\b)\s*", re.sub(r"^(\w+)(\^?-1|⁻¹)$", r"/\1", unit))
    # "Shocks per year" is a plain number per year.
    counted = bottom and above == "1" and top.casefold() in ("", "shocks", "events", "failures")
    if len(bottom) not in (0, len(below)):
        raise InputError(f"{key} cannot be in {shown(unit)}. {remedy}")
    scale = 1.0 if counted or not top else _factor(model, top, above, remedy)
    for text, name in zip(bottom, below, strict=False):
        scale /= _factor(model, text, name, remedy)
    return scale


def _factor(model: Model, text: str, name: str, remedy: str) -> float:
    ours, theirs = unit_named(text), unit_named("1" if name == "1" else getattr(model.units, name))
    if ours is None or theirs is None:
        raise InputError(
            f"the model names no unit to convert {shown(text)} to. Set units.{name} in the model, "
            "or take the unit out of the header."
        )
    try:
        return factor(ours, theirs)
    except InputError as error:
        raise InputError(f"{error} {remedy}") from None
