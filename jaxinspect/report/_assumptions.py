"""What a model takes for granted, in words and with its own values."""

from typing import Any

import numpy as np

from jaxinspect.histories import Assessment
from jaxinspect.model import Defects, Device, Distribution, Model, devices_used, output_of, size_of
from jaxinspect.rules import span_text
from jaxinspect.simulation import slots_of, smallest_size
from jaxinspect.support import figure, with_unit

_AFTERMATHS = {
    "end": "That ends its life.",
    "replace": "It is then renewed at once, at no further price.",
    "hidden": "The failure stays hidden until a repair, and it cannot fail again before then.",
}


def assumptions(model: Model, assessment: Assessment | None = None) -> dict[str, str]:
    """A paragraph for each topic that the model has."""
    topics = {
        "Defects": _defects(model),
        "Growth": _growth(model),
        "Failure": _failure(model),
        "Inspection": _inspection(model),
        "Repair": _repair(model),
        "Money": _money(model),
    }
    if assessment is not None:
        topics["History"] = _history(model, assessment)
    return {topic: " ".join(filter(None, said)) for topic, said in topics.items()}


def _history(model: Model, assessment: Assessment) -> list[str]:
    shows = model.failure is not None and model.failure.then != "hidden"
    return [
        "The findings are taken as recorded, and update what is assumed above of a new component.",
        "It has not failed, since a failure would have shown." * shows,
        "Past costs are left out.",
        *assessment.remarks,
    ]


def _amount(value: Any, unit: str = "") -> str:
    """A number or a distribution, to follow "is"."""

    def shown(key: str) -> str:
        return with_unit(figure(getattr(value, key), 6), unit)

    if not isinstance(value, Distribution):
        return with_unit(figure(value, 6), unit)
    match value.distribution:
        case "lognormal" if value.mean is None:
            logs = f"{_amount(value.log_mean)} and standard deviation {_amount(value.log_sd)}"
            return f"lognormal, its logarithm having mean {logs}"
        case "exponential":
            return f"exponential with mean {shown('mean')}"
        case "weibull":
            return f"Weibull with shape {_amount(value.shape)} and scale {shown('scale')}"
        case "uniform":
            return f"uniform from {shown('low')} to {shown('high')}"
    return f"{value.distribution} with mean {shown('mean')} and standard deviation {shown('sd')}"


def _per_time(model: Model, unit: str = "") -> str:
    one = span_text(model, 1).removeprefix("1 ")
    # A plural whose singular is not known would read as "per starts".
    return f"{unit} per {'unit of time' if one[-1] == 's' and one[1:] else one}".strip()


def _population(model: Model, defects: Defects) -> str:
    counts = np.flatnonzero(defects.count)
    size = _amount(size_of(defects), model.units.size)
    if counts[-1] == 0:
        return "no defect"
    if len(counts) > 1:
        mean = figure(sum(n * chance for n, chance in enumerate(defects.count)))
        return f"{counts[0]} to {counts[-1]} defects, {mean} on average, whose size is {size}"
    return f"{'one defect' if counts[0] == 1 else f'{counts[0]} defects'}, whose size is {size}"


def _defects(model: Model) -> list[str]:
    return [
        f"A new component has {_population(model, model.defects)}.",
        "Each draws its own values, independently of the others." * (slots_of(model) > 1),
        "No further defect appears in service.",
    ]


def _growth(model: Model) -> list[str]:
    said, growth, shocks = [], model.growth, model.shocks
    if growth is not None:
        said.append(_law(model))
        if growth.delay is not None:
            said.append(f"The age at which it starts is {_amount(growth.delay, model.units.time)}.")
    if shocks is not None and shocks.rate > 0:
        said.append(
            f"Shocks come at random, {_amount(shocks.rate, _per_time(model))} on average. Each "
            f"enlarges every defect by a share that is exponential with mean "
            f"{_amount(100 * shocks.mean_growth)}%."
        )
        said.append("Defects grow only at shocks." * (growth is None))
    return said or ["Defects do not grow."]


def _law(model: Model) -> str:
    growth, speed = model.growth, _per_time(model, model.units.size)
    match growth.law:
        case "linear":
            return f"A defect grows at a steady rate, which is {_amount(growth.rate, speed)}."
        case "power":
            return (
                f"A defect grows in proportion to its size to the power {_amount(growth.exponent)}"
                f", by a factor that is {_amount(growth.rate)}."
            )
        case "paris":
            return (
                f"A crack grows by Paris' law with no threshold: m is {_amount(growth.m)}; C is "
                f"{_amount(growth.c)}; the stress range is {_amount(growth.stress_range)}; the "
                f"geometry factor is {_amount(growth.geometry or 1)} at every size; and the cycles "
                f"are {_amount(growth.cycles, _per_time(model))}. Each crack keeps its values."
            )
        case "gamma":
            return (
                "A defect grows by a gamma process, so its past growth says nothing of its next at "
                f"a given rate. The mean rate is {_amount(growth.rate, speed)}, and the variance "
                f"grows by {_amount(growth.variance_rate, _per_time(model))}."
            )
    return (
        f"A defect follows a master curve of {len(growth.sizes)} points, extended beyond its ends, "
        f"at a relative speed that is {_amount(1 if growth.speed is None else growth.speed)}."
    )


def _failure(model: Model) -> list[str]:
    said, failure, hazard = [], model.failure, model.hazard
    if failure is not None:
        critical = _amount(failure.critical_size, model.units.size)
        said.append(
            f"The component fails when a defect reaches its critical size, which is {critical}."
        )
        said.append(_AFTERMATHS[failure.then])
    if hazard is not None:
        terms = {"": hazard.base, " × time": hazard.ageing, " × summed size": hazard.per_size}
        rate = " + ".join(_amount(value) + term for term, value in terms.items() if value) or "0"
        said.append(
            f"Failures {'also ' * bool(said)}come at random, at a rate {_per_time(model)} of "
            f"{rate}. Each of these is a cost, and does not end the life."
        )
    return said or ["Nothing in this model can fail."]


def _inspection(model: Model) -> list[str]:
    used = devices_used(model)
    said = [
        f"{f'A {name}' if len(used) > 1 else 'An'} inspection "
        f"{_device(getattr(model.inspection, name), model.units.size)}."
        for name in used
    ]
    return [*said, "Misses and errors are independent from one inspection to the next."]


def _device(device: Device, unit: str) -> str:
    if output_of(device) == "signal":
        return (
            f"reports indicated sizes from {with_unit(figure(smallest_size(device)), unit)}, whose "
            f"logarithms scatter with standard deviation {figure(device.noise / device.slope)}"
        )
    curve, finds = device.detection, "measures every defect"
    if curve is not None:
        units = {"mean": unit, "a50": unit, "a90": unit, "slope": ""}
        values = [
            f"{key} {_amount(value, units[key])}"
            for key in units
            if (value := getattr(curve, key)) is not None
        ]
        finds = (
            f"finds a defect by the {curve.curve} curve of detection with {' and '.join(values)}"
        )
    if output_of(device) == "found":
        false = f", and makes a false call with probability {_amount(device.false_calls or 0)}"
        return f"{finds}. It measures no size{false if device.false_calls else ''}"
    errors = [
        f"a scatter of {_amount(device.sizing_scatter or 0)} in the logarithm"
        * bool(device.sizing_scatter),
        f"an error of standard deviation {_amount(device.sizing_error or 0, unit)}"
        * bool(device.sizing_error),
    ]
    how = f"with {' and '.join(filter(None, errors))}" if any(errors) else "exactly"
    return f"{finds} {how}" if curve is None else f"{finds}, and measures it {how}"


def _repair(model: Model) -> list[str]:
    after = "a fresh draw, as in a new component"
    if model.repair not in (None, model.defects):
        after = _population(model, model.repair)
    return [
        f"A repair removes every defect, found or not, and leaves {after}.",
        "It does not reset the ageing." * bool(model.hazard and model.hazard.ageing),
        "Inspections and repairs take no time.",
    ]


def _money(model: Model) -> list[str]:
    costs, money, both = model.costs, model.units.money, len(devices_used(model)) > 1
    prices = {
        "a small inspection": costs.small_inspection if both else None,
        "a large inspection" if both else "an inspection": costs.large_inspection,
        "a repair": costs.repair,
        "a failure": costs.failure,
    }
    listed = [
        f"{_amount(price, money)} for {name}" for name, price in prices.items() if price is not None
    ]
    said = [f"The prices are {', '.join(listed[:-1])} and {listed[-1]}."]
    if costs.downtime:
        said.append(f"A hidden failure costs {_amount(costs.downtime, _per_time(model, money))}.")
    if costs.profit is None:
        said.append("The component must serve to the horizon.")
    else:
        said.append(f"In service it earns {_amount(costs.profit, _per_time(model, money))}.")
    if not costs.discount_rate:
        return [*said, "Money is not discounted."]
    rate = _amount(100 * costs.discount_rate)
    return [*said, f"Money is discounted continuously, at {rate}% {_per_time(model)}."]
