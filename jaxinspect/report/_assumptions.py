"""What a model takes for granted, in words and with its own values."""

import numpy as np

from jaxinspect.histories import Assessment
from jaxinspect.model import (
    DEVICES,
    Defects,
    Model,
    amount,
    devices_used,
    format_of,
    has_lasting_draws,
    named_devices,
    repair_of,
    shows_failures,
    size_of,
)
from jaxinspect.simulation import slots_of
from jaxinspect.support import figure, per

_AFTERMATHS = {
    "end": "That ends its life.",
    "replace": "It is then renewed at once, at no further price.",
    "hidden": "The failure stays hidden until a repair, and it cannot fail again before then.",
}


def model_file(model: Model) -> str:
    import tomlkit

    return tomlkit.dumps({"format": format_of(model)} | model.to_dict())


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
    shows = shows_failures(model)
    shows = shows and not assessment.already_failed
    return [
        "The findings are taken as recorded, and update what is assumed above of a new component.",
        "It has not failed, since a failure would have shown." * shows,
        "Past costs are left out.",
        *assessment.remarks,
    ]


def _population(model: Model, defects: Defects) -> str:
    counts = np.flatnonzero(defects.count)
    size = amount(size_of(defects), model.units.size)
    if counts[-1] == 0:
        return "no defect"
    if len(counts) > 1:
        mean = figure(sum(n * chance for n, chance in enumerate(defects.count)))
        return f"{counts[0]} to {counts[-1]} defects, {mean} on average, whose size is {size}"
    return f"{'one defect' if counts[0] == 1 else f'{counts[0]} defects'}, whose size is {size}"


def _defects(model: Model) -> list[str]:
    shared = " but for the shares that last" * has_lasting_draws(model)
    return [
        f"A new component has {_population(model, model.defects)}.",
        f"Each draws its own values, independently of the others{shared}." * (slots_of(model) > 1),
        "No further defect appears in service.",
    ]


def _growth(model: Model) -> list[str]:
    said, growth, shocks = [], model.growth, model.shocks
    if growth is not None:
        said.append(growth.words(model.units.size, model.units.time))
        if growth.delay is not None:
            said.append(f"The age at which it starts is {amount(growth.delay, model.units.time)}.")
    if shocks is not None and shocks.rate > 0:
        said.append(
            f"Shocks come at random, {amount(shocks.rate, per('', model.units.time))} on average. "
            f"Each enlarges every defect by a share that is exponential with mean "
            f"{amount(100 * shocks.mean_growth)}%."
        )
        said.append("Defects grow only at shocks." * (growth is None))
    return said or ["Defects do not grow."]


def _failure(model: Model) -> list[str]:
    said, failure, hazard = [], model.failure, model.hazard
    if failure is not None:
        critical = amount(failure.critical_size, model.units.size)
        said.append(
            f"The component fails when a defect reaches its critical size, which is {critical}."
        )
        said.append(_AFTERMATHS[failure.then])
    if hazard is not None:
        terms = {"": hazard.base, " × time": hazard.ageing, " × summed size": hazard.per_size}
        rate = " + ".join(amount(value) + term for term, value in terms.items() if value) or "0"
        said.append(
            f"Failures {'also ' * bool(said)}come at random, at a rate {per('', model.units.time)} "
            f"of {rate}. Each of these is a cost, and does not end the life."
        )
    return said or ["Nothing in this model can fail."]


def _inspection(model: Model) -> list[str]:
    used = devices_used(model)
    said = [
        f"{f'A {name}' if len(used) > 1 else 'An'} inspection "
        f"{getattr(model.inspection, name).words(model.units.size)}."
        for name in used
    ]
    said += [
        f"In a history, “{name}” {device.words(model.units.size)}."
        for name, device in named_devices(model.inspection).items()
        if name not in DEVICES
    ]
    return [*said, "Misses and errors are independent from one inspection to the next."]


def _repair(model: Model) -> list[str]:
    after = "a fresh draw, as in a new component"
    if model.repair not in (None, model.defects):
        after = _population(model, model.repair)
    minors = [
        f"While no defect is over {amount(each.up_to, model.units.size)}, “{each.name}” serves, "
        f"and leaves {_population(model, repair_of(model, each))}."
        for each in sorted(model.minor_repairs or (), key=lambda each: each.up_to)
    ]
    stopped = model.schedule.turnarounds is not None
    return [
        f"A repair removes every defect, found or not, and leaves {after}.",
        *minors,
        "It is done only at a turnaround." * (stopped and model.costs.outage is None),
        "It does not reset the ageing." * bool(model.hazard and model.hazard.ageing),
        "Inspections and repairs take no time.",
    ]


def _money(model: Model) -> list[str]:
    costs, money, both = model.costs, model.units.money, len(devices_used(model)) > 1
    prices = {
        "a small inspection": costs.small_inspection if both else None,
        "a large inspection" if both else "an inspection": costs.large_inspection,
        "a repair": costs.repair,
        **{f"“{each.name}”": each.cost for each in model.minor_repairs or ()},
        "an outage, which a repair between turnarounds needs": costs.outage,
        "a failure": costs.failure,
    }
    listed = [
        f"{amount(price, money)} for {name}" for name, price in prices.items() if price is not None
    ]
    said = [f"The prices are {', '.join(listed[:-1])} and {listed[-1]}."]
    if costs.downtime:
        said.append(
            f"A hidden failure costs {amount(costs.downtime, per(money, model.units.time))}."
        )
    if costs.profit is None:
        said.append("The component must serve to the horizon.")
    else:
        said.append(f"In service it earns {amount(costs.profit, per(money, model.units.time))}.")
    if not costs.discount_rate:
        return [*said, "Money is not discounted."]
    rate = amount(100 * costs.discount_rate)
    return [*said, f"Money is discounted continuously, at {rate}% {per('', model.units.time)}."]
