"""What the fits' results share: JSON, the account of columns, and the way into a model."""

import dataclasses
import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from jaxinspect.model import (
    DEVICES,
    Model,
    check_model,
    common_model,
    dotted,
    edit_model,
    has_lasting_draws,
    load_model,
)
from jaxinspect.support import Displayed, InputError, PathLike, checks, figure, prefixed, shown
from jaxinspect.tables import Columns, Unit, factor, reading_lines, unit_named, words

# A test warns when its p-value is below this.
LEVEL = 0.05

# An end that the data do not bound is None.
Interval = tuple[float | None, float | None]


class Entry(NamedTuple):
    """A fit in a model's units: the `values` to set, and 95% `intervals`, by dotted key."""

    values: dict[str, Any]
    intervals: dict[str, Interval]


class Fit(Displayed):
    columns: dict[str, Any]
    rows_left_out: int
    _entry: Callable[..., Entry]

    def to_dict(self) -> dict[str, Any]:
        """What the command prints with ``--json``."""
        names = [field.name for field in dataclasses.fields(self)]  # type: ignore[arg-type]
        return {name: getattr(self, name) for name in names if not name.startswith("_")}

    def _source_lines(self) -> list[str]:
        dropped = f"{counted(self.rows_left_out, 'row')} left out."
        return reading_lines(self.columns) + [dropped] * bool(self.rows_left_out)


class ComponentFit(Fit):
    """A fit of the component itself, as against one of its devices."""

    def apply(self, model: Model) -> Model:
        """A copy of the model with this fit, converted to the model's units."""
        return check_model(model).replace(_keeping_shared(model, self._entry(model).values))

    def write(self, path: PathLike) -> dict[str, Any]:
        """Put the fit into a model file, keeping its comments. Returns the values written."""
        return write_entry(self, path).values


class Measure(NamedTuple):
    """The unit of a table's sizes or times, and the header that they stand under."""

    quantity: str
    unit: Unit | None
    header: str

    @property
    def name(self) -> str | None:
        return self.unit.name if self.unit else None

    def scale(self, model: Model) -> float:
        """What turns one of these into the model's unit. A unit that cannot be is an error."""
        quantity, ours, text = self.quantity, self.unit, getattr(model.units, self.quantity)
        theirs, flag = unit_named(text), f"--{self.quantity}-unit"
        if ours and theirs:
            try:
                scale = factor(ours, theirs)
            except InputError:
                raise InputError(
                    f"nothing is written: the {quantity}s of {shown(self.header)} are in "
                    f"{shown(ours.name)}, which cannot be converted to the model's {shown(text)}. "
                    f"Correct units.{quantity}, convert the table, or name its unit with {flag}."
                ) from None
            if quantity == "size" and scale != 1:
                warn([f"sizes are converted from the table's {ours.name} to the model's {text}."])
            return scale
        if ours:
            how = "per" if quantity == "time" else "in"
            advice = f"If that is wrong, set units.{quantity}."
            warn([f"the fit goes in {how} {ours.name}, as the model names no such unit. {advice}"])
        # A header of one word, such as "depth", hides no unit that went unread.
        elif theirs and (quantity == "time" or len(words(self.header)) > 1):
            advice = f"If they are not, give {flag}."
            warn([f"the table's {quantity}s are taken to be in the model's {text}. {advice}"])
        return 1.0


def size_measure(columns: Columns, column: int, unit: str | None) -> Measure:
    return Measure("size", columns.table.unit(column, unit), columns.table.headers[column])


def _keeping_shared(model: Model, values: dict[str, Any]) -> dict[str, Any]:
    """A fit says how a quantity scatters, and nothing of how much of that lasts."""
    if not has_lasting_draws(model):
        return values
    after = dotted(model.replace(values).to_dict())
    lost = {k: v for k, v in dotted(model.to_dict()).items() if ".shared." in k and k not in after}
    kept = {k: v for k, v in lost.items() if f"{k.partition('.shared.')[0]}.distribution" in after}
    if dropped := sorted({key.partition(".shared.")[0] for key in lost if key not in kept}):
        warn([f"the fit leaves {', '.join(dropped)} no distribution, so its `shared` is dropped."])
    return values | kept


def write_entry(fit: Fit, path: PathLike, **target: str | None) -> Entry:
    """Edit a model file. Six digits are far more than a fit supports, and stay readable."""

    def rounded(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {name: rounded(inner) for name, inner in value.items()}
        return float(f"{value:.6g}") if isinstance(value, float) else value

    model = common_model(load_model(path))
    with prefixed(f"{path}: "):
        values, intervals = fit._entry(model, **target)
    values = _keeping_shared(model, values)
    edit_model(path, rounded(values))
    return Entry(rounded(values), intervals)


def device_in(model: Model, device: str | None) -> str:
    """The device that a fit goes into. A model with only one needs no name."""
    if device is None and model.inspection.small is not None:
        raise InputError("has two devices. Say which the fit is of, with --device small or large.")
    return checks.choice("--device", device or "large", DEVICES)


def device_entry(
    model: Model, device: str, values: dict[str, Any], keep: Iterable[str]
) -> dict[str, Any]:
    """The changes that give a device these values, and remove its others but those to `keep`."""
    present = model.to_dict()["inspection"].get(device, {})
    changes = {name: None for name in present if name not in (*values, *keep)} | values
    if removed := [name for name, value in changes.items() if value is None]:
        warn([f"the fit takes the place of the {device} device's {', '.join(removed)}."])
    return of_device(device, changes)


def of_device(device: str, values: Mapping[str, Any]) -> dict[str, Any]:
    return {f"inspection.{device}.{name}": value for name, value in values.items()}


def shocks_entry(model: Model, name: str, value: float) -> dict[str, Any]:
    """One key of [shocks]. A model without that section needs the other key too."""
    values = {f"shocks.{name}": value}
    if model.shocks is None:
        other, fit = ("mean_growth", "growth") if name == "rate" else ("rate", "shocks")
        values[f"shocks.{other}"] = 0.0
        warn(
            [
                f"the model had no [shocks], so shocks.{other} is set to 0 and shocks grow nothing "
                f"yet. Set it, or run `jaxinspect fit {fit}`."
            ]
        )
    return values


def warn(cautions: Iterable[str]) -> tuple[str, ...]:
    """Raise each caution as a warning at the caller of the fit, and keep them for the result."""
    kept = tuple(cautions)
    for caution in kept:
        warnings.warn(caution, stacklevel=3)
    return kept


def bounded(low: float | None, high: float | None, scale: float = 1.0) -> Interval:
    ends = [None if end is None or math.isinf(end) else float(end * scale) for end in (low, high)]
    return ends[0], ends[1]


def span(bounds: Interval | None) -> str:
    return " to ".join("no bound" if end is None else figure(end, 4) for end in bounds or ())


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def p_text(p_value: float) -> str:
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}"
