"""The cheapest thresholds for inspecting, repairing and retiring a component with hidden defects.

The public interface is what ``__all__`` lists here, in ``paper`` and in ``plots``. All else is
private.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING
from typing import Any as _Any

if _TYPE_CHECKING:
    from jaxinspect._api import *  # noqa: F403

__version__ = "0.1.0"


def __getattr__(name: str) -> _Any:
    # Loading on first use keeps JAX out of `jaxinspect --help`.
    if name in ("paper", "plots"):
        return _import_module(f"jaxinspect.{name}")
    if name == "__all__" or not name.startswith("_"):
        api = _import_module("jaxinspect._api")
        if name == "__all__" or name in api.__all__:
            return getattr(api, name)
    raise AttributeError(f"module 'jaxinspect' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__getattr__("__all__"), "paper", "plots", "__version__"]
