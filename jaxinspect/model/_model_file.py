"""Model files: TOML, with the keys of `Model`."""

from importlib import resources

from jaxinspect.model._component import Model
from jaxinspect.model._limits import MAX_FILE_BYTES
from jaxinspect.support import PathLike, checks, parse_toml, prefixed, read_text

FORMAT = 3
EXAMPLES = ("weld", "fatigue", "corrosion", "wear")


def load_model(path: PathLike) -> Model:
    """Read and check a model file."""
    text = read_text(path, MAX_FILE_BYTES)
    with prefixed(f"{path}: "):
        return parse_model(text)


def parse_model(text: str) -> Model:
    values = parse_toml(text)
    checks.file_format(values.pop("format", FORMAT), FORMAT)
    return Model.from_dict(values)


def example_text(name: str = "weld") -> str:
    file = f"{checks.choice('example', name, EXAMPLES)}.toml"
    return (resources.files(__package__) / "examples" / file).read_text(encoding="utf-8")


def example(name: str = "weld") -> Model:
    """A model with illustrative values, as ``jaxinspect init --example`` writes it.

    "weld" is the paper's kind, which grows at shocks. "fatigue" is a Paris-law crack under hit/miss
    inspections, "corrosion" a gauged tank floor, and "wear" a liner that wears as a gamma process.

    >>> example("fatigue").growth.law
    'paris'
    """
    return parse_model(example_text(name))
