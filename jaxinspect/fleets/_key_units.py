"""The unit that each key of a model is in, and the factor to it from a unit in a header."""

import re
from fnmatch import fnmatch

from jaxinspect.model import Model
from jaxinspect.support import InputError, shown
from jaxinspect.tables import factor, unit_named

# By key: what it measures, and what it is per. "1" is a plain number.
_DIMENSIONS = {
    "horizon schedule.interval schedule.step schedule.longest growth.delay growth.times": "time",
    "*.mean_size *.size *.critical_size growth.sizes *.sizing_error": "size",
    "*.detection.mean *.detection.a50 *.detection.a90": "size",
    "shocks.rate hazard.base costs.discount_rate growth.cycles": "1 time",
    "hazard.ageing": "1 time time",
    "hazard.per_size": "1 time size",
    "costs.profit costs.downtime": "money time",
    "costs.*": "money",
    "shocks.mean_growth *.count *.sizing_scatter *.false_calls growth.speed": "1",
}
# The parameters of a distribution that are in the unit of its quantity.
_SCALED = re.compile(r"(?<!detection)\.(mean|sd|scale|low|high)$")


def key_scale(model: Model, key: str, unit: str) -> float:
    """What turns a number in `unit`, such as "%/year", into the model's unit for the key."""
    quantity = _SCALED.sub("", key)
    found = [
        d for keys, d in _DIMENSIONS.items() if any(fnmatch(quantity, k) for k in keys.split())
    ]
    if quantity == "growth.rate" and model.growth and model.growth.law != "power":
        found = ["size time"]
    remedy = "Give the values in the model's units, and take the unit out of the header."
    if not found:
        raise InputError(f"{key} cannot be converted from {shown(unit)}. {remedy}")
    above, *below = found[0].split()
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
