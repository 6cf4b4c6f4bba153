"""What a component is: its sections, and the checks that span several of them."""

import math
import re
from collections.abc import Mapping
from dataclasses import Field, dataclass
from functools import reduce
from itertools import accumulate
from typing import Any, cast

import jax.numpy as jnp
import numpy as np

from jaxinspect.model._dates import (
    among,
    calendar_date,
    check_within,
    clock_of,
    lacks_entry,
    scheduled,
)
from jaxinspect.model._device import DEVICES, Device, Inspection
from jaxinspect.model._distribution import QUANTITY, median
from jaxinspect.model._growth import GrowthLaw, check_own_law
from jaxinspect.model._limits import MAX_EVENTS, TIME_TOLERANCE
from jaxinspect.model._part import is_shipped
from jaxinspect.model._record import Record, checked, fields_of, given, holding, keys_under, section
from jaxinspect.model._repairs import MinorRepair, minor_repair_list
from jaxinspect.model._sections import (
    Costs,
    Defects,
    Failure,
    Hazard,
    Rules,
    Schedule,
    Shocks,
    Units,
    size_of,
)
from jaxinspect.support import Displayed, InputError, Summary, checks, shown, suggestion

# Setting one of these drops the other.
_ALTERNATIVES = {"size": "mean_size", "mean_size": "size"}


@dataclass(frozen=True)
class Model(Record, Displayed):
    """An inspected component: an immutable pytree whose attributes follow the model file.

    A section may be given as a dictionary of its keys. One that is left out is None, but for
    `units` and `rules`. `minor_repairs` is a list of such dictionaries, and `entered` the date of
    entry into service.
    """

    horizon: float = checked(checks.positive, unit="time")
    defects: Defects = section(Defects)
    repair: Any = section(Defects, default=None)
    shocks: Any = section(Shocks, default=None)
    hazard: Any = section(Hazard, default=None)
    inspection: Inspection = section(Inspection, default=None, needed=True)
    schedule: Schedule = section(Schedule, default=None, needed=True)
    costs: Costs = section(Costs, default=None, needed=True)
    units: Units = section(Units, static=True, default=Units())
    name: str = checked(checks.label, static=True, default="")
    growth: Any = section(GrowthLaw, default=None)
    failure: Any = section(Failure, default=None)
    minor_repairs: Any = checked(minor_repair_list, default=None)
    entered: Any = checked(calendar_date, static=True, default=None)
    rules: Rules = section(Rules, static=True, default=Rules())

    def __post_init__(self) -> None:
        super().__post_init__()
        _check_sections(self)
        if not checks.is_traced(self):
            _check_values(self)

    @classmethod
    def from_dict(cls, values: Mapping[str, Any]) -> "Model":
        """Build a model from nested dictionaries with the keys of a model file."""
        return cls._from_keys(values)

    def to_dict(self) -> dict[str, Any]:
        """The nested dictionaries that `from_dict` reads."""
        return self._given()

    def _given(self) -> dict[str, Any]:
        # A model's keys decide its file format, and a fleet knows its stored plans by them.
        return {k: v for k, v in super()._given().items() if k != "rules" or v}

    def replace(self, changes: Mapping[str, Any] | None = None, /, **fields: Any) -> "Model":
        """A checked copy with some values changed, by dotted key or by top-level field.

        None leaves a key out. The order of the keys is of no account: a section is set before its
        own keys, and a new ``[repair]`` starts from the defects as they will be.

        >>> import jaxinspect as ji
        >>> ji.example().replace({"shocks.rate": 0.8}, horizon=25).shocks.rate
        0.8
        """
        values, changes = _by_name(self.to_dict()), {**(changes or {}), **fields}
        if "minor_repairs" in changes and any(str(k).startswith("minor_repairs.") for k in changes):
            # Only the new list tells what their names stand for.
            return self.replace(minor_repairs=changes.pop("minor_repairs")).replace(changes)
        known = model_keys(self)
        for key in sorted(changes, key=lambda k: (str(k).startswith("repair."), str(k).count("."))):
            value = changes[key]
            *path, last = str(key).split(".")
            if key not in known and not (path == ["inspection"] and _is_section(value)):
                near = suggestion(str(key), [*dotted(values), *known])
                if not near.startswith("Did"):
                    near = suggestion(str(key), dotted(values))
                raise InputError(f"{key} is not a known key. {near}")
            wholes = accumulate(path, "{}.{}".format)
            if value is None and not all(_is_section(changes.get(each, {})) for each in wholes):
                # It has gone with its section.
                continue
            if path[:1] == ["repair"]:
                values.setdefault("repair", values.get("defects", {}))
            target = values
            for part in path:
                if not isinstance(inner := given(target.get(part, {})), Mapping):
                    raise InputError(
                        f"{key} cannot be set, because {part} is a single value. Set {part} to a "
                        "whole distribution."
                    )
                target[part] = target = dict(inner)
            target.pop(last, None)
            if value is not None:
                target[last] = given(value)
                if last in _ALTERNATIVES and ".".join([*path, _ALTERNATIVES[last]]) not in changes:
                    target.pop(_ALTERNATIVES[last], None)
        if isinstance(minors := values.get("minor_repairs"), Mapping) and all(
            map(_is_section, minors.values())
        ):
            values["minor_repairs"] = [{"name": name} | each for name, each in minors.items()]
        return self.from_dict(values)

    def _summary(self) -> Summary:
        rows = [
            (key, str(list(value) if isinstance(value, tuple) else value))
            for key, value in dotted(self.to_dict()).items()
            if value != "" and key != "name"
        ]
        return Summary(self.name or "Model", header=("key", "value"), rows=rows)


def _is_section(value: Any) -> bool:
    return isinstance(value, Mapping | Record)


def _by_name(values: Mapping[str, Any]) -> dict[str, Any]:
    """With the minor repairs under their names, as dotted keys have them."""
    if not isinstance(minors := values.get("minor_repairs"), list):
        return dict(values)
    named = {each["name"]: {k: v for k, v in each.items() if k != "name"} for each in minors}
    return {**values, "minor_repairs": named}


def model_keys(model: Model) -> dict[str, list[Field]]:
    """Every dotted key that can be set in this model, with the fields that may stand behind it."""
    named: dict[str, Any] = {
        f"inspection.{each.name}": Device for each in model.inspection.others or ()
    }
    named |= {f"minor_repairs.{each.name}": MinorRepair for each in model.minor_repairs or ()}
    keys = dict(keys_under(Model))
    for prefix, kind in named.items():
        keys[prefix] = keys["inspection.large"]
        keys |= {f"{prefix}.{key}": each for key, each in keys_under(kind).items() if key != "name"}
    return keys


def unit_of(model: Model, key: str) -> str | None:
    """What a key measures and then what it is per, as in "size time". None if that varies."""
    *path, last = key.split(".")
    owner: Any = reduce(lambda record, name: getattr(record, name, None), path, cast(Any, model))
    own = [f for f in fields_of(type(owner)) if f.name == last] if isinstance(owner, Record) else []
    units = {field.metadata["unit"] for field in own or model_keys(model)[key]}
    unit = units.pop() if len(units) == 1 else None
    return unit_of(model, ".".join(path)) if unit == QUANTITY else unit


def dotted(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Flatten nested dictionaries to keys such as ``shocks.rate``."""
    flat: dict[str, Any] = {}
    for key, value in _by_name(values).items():
        if isinstance(value, Mapping):
            flat.update(dotted(value, f"{prefix}{key}."))
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def check_model(model: Any) -> Model:
    if hasattr(model, "groups") and hasattr(model, "campaign"):
        raise InputError(
            "this takes one component, but the model is a system. A system has `optimize`, "
            "`evaluate`, `assess` and `forecast`; for the rest, use a model without [system]."
        )
    if not isinstance(model, Model):
        raise InputError(
            f"model must be a jaxinspect.Model, but is {shown(model)}. Read one with load_model."
        )
    return model


def repair_of(model: Model, minor: MinorRepair | None = None) -> Defects:
    """The defects after a renewal, or after this minor repair."""
    full = model.repair or model.defects
    if minor is None:
        return full
    sizes = {} if minor.size is None else {"size": minor.size, "mean_size": None}
    return holding(Defects, **vars(full) | sizes | {"count": minor.count or full.count})


def populations_of(model: Model) -> dict[str, Defects]:
    """The defects at the start and after each kind of repair, by their section's key."""
    minors = {f"minor_repairs.{m.name}": repair_of(model, m) for m in model.minor_repairs or ()}
    return {"defects": model.defects, "repair": repair_of(model), **minors}


def has_lasting_draws(model: Model) -> bool:
    return any(".shared." in key for key in dotted(model.to_dict()))


def unlisted(model: Model) -> Model:
    """Without the schedule's dates and turnarounds."""
    lists = dict.fromkeys(("schedule.dates", "schedule.turnarounds", "costs.outage"))
    return model.replace(lists | {"schedule.interval": usual_interval(model)})


def usual_interval(model: Model) -> Any:
    """The calendar's or, without one, the mean time between the schedule's dates."""
    interval = model.schedule.interval
    return model.horizon / (len(model.schedule.dates) + 1) if interval is None else interval


def is_steady(model: Any) -> bool:
    """Whether a defect's traits fix its whole path, under a model or its `Dynamics`."""
    return model.shocks is None and (model.growth is None or model.growth.steady)


def hides_failures(model: Model) -> bool:
    return model.failure is not None and model.failure.then == "hidden"


def shows_failures(model: Model) -> bool:
    return model.failure is not None and not hides_failures(model)


def minor_repair_for(model: Model, size: float) -> MinorRepair | None:
    """The least that serves for a defect of this size. None if it takes a full repair."""
    covering = (each for each in model.minor_repairs or () if size <= each.up_to)
    return min(covering, key=lambda each: each.up_to, default=None)


def devices_used(model: Model) -> tuple[str, ...]:
    """The large device always counts, since a small inspection may call for it."""
    used = (model.schedule.regular, model.schedule.after_shock, "large")
    return tuple(name for name in DEVICES if name in used)


def can_shift(model: Model) -> bool:
    """Whether an inspection at a shock can restart the calendar."""
    schedule = model.schedule
    return schedule.shift and schedule.after_shock != "none" and model.shocks is not None


def expected_events(model: Model) -> float:
    rate = model.shocks.rate if model.shocks else 0
    return model.horizon * (rate + 1 / usual_interval(model))


def format_of(model: Model) -> int:
    """The oldest file format that can hold the model."""
    keys = dotted(model.to_dict())
    if model.rules != Rules():
        return 4
    if model.inspection.others or any(map(_FORMAT_3.search, keys)):
        return 3
    return 1 if beyond_the_paper(model) is None else 2


_FORMAT_3 = re.compile(r"^(minor_repairs|entered)|\.shared\.|\.(dates|turnarounds|outage)$")


def beyond_the_paper(model: Model) -> str | None:
    """A key that the paper's model lacks, or one of its keys that is left out."""
    present = list(dotted(model.to_dict()))
    differing = [key for key in present if key not in _PAPER_KEYS]
    differing.sort(key=lambda key: not key.startswith(("growth", "failure")))
    return next(iter(differing + [key for key in _PAPER_KEYS if key not in present]), None)


_PAPER_KEYS = (
    *("horizon", "name", "units.time", "units.size", "units.money"),
    *(f"{name}.{key}" for name in ("defects", "repair") for key in ("count", "mean_size")),
    *("shocks.rate", "shocks.mean_growth", "hazard.base", "hazard.ageing", "hazard.per_size"),
    *(
        f"inspection.{name}.{key}"
        for name in DEVICES
        for key in ("intercept", "slope", "noise", "threshold")
    ),
    *(f"schedule.{key}" for key in ("interval", "regular", "after_shock", "shift")),
    *(f"costs.{key}" for key in ("failure", "profit", "repair", "discount_rate")),
    *("costs.large_inspection", "costs.small_inspection"),
)


def planned_inspections(model: Model) -> Any:
    """How many regular inspections the calendar holds. None falls at the horizon."""
    if checks.is_traced(model):
        # A traced model may be float32, which cannot resolve the usual tolerance.
        ratio = model.horizon / jnp.asarray(usual_interval(model))
        tolerance = max(TIME_TOLERANCE, 4 * float(jnp.finfo(ratio.dtype).eps))
        return jnp.maximum(jnp.ceil(ratio * (1 - tolerance)) - 1, 0)
    span = model.horizon * (1 - TIME_TOLERANCE)
    return max(math.ceil(span / usual_interval(model)) - 1, 0)


def _check_sections(model: Model) -> None:
    if "small" in devices_used(model):
        for key, value in (
            ("inspection.small", model.inspection.small),
            ("costs.small_inspection", model.costs.small_inspection),
        ):
            if value is None:
                raise InputError(
                    f"{key} is missing, but the schedule holds small inspections. Add it, or "
                    "schedule only large ones."
                )
    if model.costs.outage is not None and model.schedule.turnarounds is None:
        raise InputError(
            "costs.outage is paid for a repair between turnarounds, but schedule.turnarounds is "
            "missing. List the times at which the plant is stopped, or add the price to "
            "costs.repair."
        )
    if model.rules.repair_above is not None and model.inspection.large.output == "found":
        raise InputError(
            "rules.repair_above is a size, but inspection.large measures none. Remove the rule, or "
            "give that device a sizing_error."
        )


def _check_lists(model: Model) -> None:
    schedule, clock = model.schedule, clock_of(model)
    for key in ("dates", "turnarounds"):
        check_within(model, f"schedule.{key}", getattr(schedule, key))
    if lacks_entry(model):
        return
    dates, stops = scheduled(model, "dates"), scheduled(model, "turnarounds")
    if stops is None or schedule.step is None:
        return
    steps = schedule.step * np.round(stops / schedule.step)
    reached = among(stops, np.append(steps, [] if dates is None else dates), model.horizon)
    for time in stops[~reached][:1]:
        day = f" ({clock.date(time)})" if clock else ""
        raise InputError(
            f"schedule.turnarounds holds {time:g}{day}, which is no multiple of schedule.step, "
            f"{schedule.step:g}, so no inspection could fall on it. Move it to one, or list the "
            "times at which inspections may fall as schedule.dates."
        )


def _check_values(model: Model) -> None:
    _check_lists(model)
    if expected_events(model) > MAX_EVENTS:
        raise InputError(
            f"a life would hold about {expected_events(model):,.0f} events (shocks and "
            f"inspections), but the limit is {MAX_EVENTS:,}. Check that horizon, "
            "shocks.rate and schedule.interval use one unit of time, or merge small shocks."
        )
    for key in ("step", "longest"):
        if (getattr(model.schedule, key) or math.inf) * MAX_EVENTS < model.horizon:
            raise InputError(
                f"schedule.{key} fits into the horizon more than {MAX_EVENTS:,} times, which is "
                f"the limit. Give it in the unit of the horizon, or leave it out."
            )
    if (model.rules.recheck or math.inf) < (model.schedule.step or 0):
        raise InputError(
            f"rules.recheck must be at least one schedule.step, {model.schedule.step:g}, but is "
            f"{model.rules.recheck:g}. Give both in the model's unit of time."
        )
    if model.growth and model.hazard and model.hazard.per_size > 0:
        raise InputError(
            "hazard.per_size must be 0 beside [growth]. Remove it, and give failure.critical_size "
            "a distribution, which does that job."
        )
    if model.costs.downtime and not hides_failures(model):
        raise InputError(
            "costs.downtime is paid only while a failure is hidden, but failure.then is not "
            '"hidden". Remove it, or add its cost to costs.failure.'
        )
    if model.growth and not is_shipped(model.growth):
        sizes = [median(size_of(each)) for each in (model.defects, repair_of(model))]
        check_own_law(
            model.growth, sizes + ([median(model.failure.critical_size)] if model.failure else [])
        )
    for name, defects in populations_of(model).items():
        if model.failure and defects.count[0] < 1:
            size, critical = median(size_of(defects)), median(model.failure.critical_size)
            if size >= critical:
                raise InputError(
                    f"failure.critical_size is typically {critical:g}, which most new defects "
                    f"already reach: those of [{name}] are typically {size:g}. Give both in one "
                    "unit of size."
                )
