"""Model files: TOML, with the keys of `Model`."""

from importlib import resources
from pathlib import Path
from typing import Any

from jaxinspect.model._component import Model, format_of
from jaxinspect.model._limits import MAX_FILE_BYTES
from jaxinspect.model._system import System
from jaxinspect.support import InputError, PathLike, checks, parse_toml, prefixed, read_text, shown

FORMAT, _SYSTEM_FORMAT = 4, 3
EXAMPLES = ("weld", "fatigue", "corrosion", "wear", "jacket", "piping")
_FOLDER = Path(str(resources.files(__package__) / "examples"))


def load_model(path: PathLike) -> Any:
    """Read and check a model file. It gives a `Model` or, if it has ``[system]``, a `System`."""
    text = read_text(path, MAX_FILE_BYTES)
    with prefixed(f"{path}: "):
        model, system, campaign = _parts(text)
        if system is None:
            return model
        checks.keys({f"system.{key}": 0 for key in system}, ["system.members"], ["system.groups"])
        members = system["members"]
        members = Path(path).parent / members if isinstance(members, str) else members
        return System(model, members, system.get("groups", ()), campaign)


def system_document(system: System, table: str) -> dict[str, Any]:
    """What its file holds, if its members are in this table."""
    values: dict[str, Any] = {"format": max(_SYSTEM_FORMAT, format_of(system.model))}
    values |= system.model.to_dict()
    values["costs"] |= {} if system.campaign is None else {"campaign": system.campaign}
    groups = [
        {key: value for key, value in vars(g).items() if value is not None} for g in system.groups
    ]
    return values | {"system": {"members": table} | ({"groups": groups} if groups else {})}


def parse_model(text: str) -> Model:
    """Of a system, the model that its members share."""
    return _parts(text)[0]


def _parts(text: str) -> tuple[Model, Any, Any]:
    values = parse_toml(text)
    checks.file_format(values.pop("format", FORMAT), FORMAT)
    system, costs = values.pop("system", None), values.get("costs")
    campaign = costs.pop("campaign", None) if isinstance(costs, dict) else None
    if system is None and campaign is not None:
        raise InputError(
            "costs.campaign is shared among the members of a system, but [system] is missing. Add "
            "it or, for one component, add the price to costs.large_inspection."
        )
    if not isinstance(system, dict | None):
        raise InputError(f"system must be a section, [system], but is {shown(system)}.")
    return Model.from_dict(values), system, campaign


def example_files(name: str) -> dict[str, str]:
    """The text of each, by its name. The model comes first."""
    files = sorted(_FOLDER.glob(f"{checks.choice('example', name, EXAMPLES)}[._]*"))
    files.sort(key=lambda file: file.suffix != ".toml")
    return {file.name: file.read_text(encoding="utf-8") for file in files}


def example_text(name: str = "weld") -> str:
    return next(iter(example_files(name).values()))


def example(name: str = "weld") -> Any:
    """A model with illustrative values, as ``jaxinspect init --example`` writes it.

    "weld" is the paper's kind, which grows at shocks. "fatigue" is a Paris-law crack under hit/miss
    inspections, "corrosion" a gauged tank floor, and "wear" a liner that wears as a gamma process.
    "jacket" is a `System` of welded joints, and "piping" a circuit of a fleet.

    >>> example("fatigue").growth.law
    'paris'
    """
    return load_model(_FOLDER / next(iter(example_files(name))))
