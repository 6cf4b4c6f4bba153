"""The cheapest thresholds for inspecting, repairing and retiring a component with hidden defects.

The public interface is what ``__all__`` lists here, in ``paper`` and in ``plots``. All else is
private.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING
from typing import Any as _Any

if _TYPE_CHECKING:
    from jaxinspect.fitting import *
    from jaxinspect.fleets import *
    from jaxinspect.gradients import expected_cost
    from jaxinspect.histories import *
    from jaxinspect.model import *
    from jaxinspect.optimizers import *
    from jaxinspect.paper import sample_scenarios, smoothed_cost
    from jaxinspect.report import save_fleet_report, save_report
    from jaxinspect.rules import *
    from jaxinspect.scoring import *
    from jaxinspect.search import *
    from jaxinspect.smoothing import Forecast
    from jaxinspect.studies import *
    from jaxinspect.support import InputError
    from jaxinspect.systems import (
        Campaigns,
        SystemAssessment,
        SystemEvaluation,
        SystemForecast,
        SystemPlan,
    )

__all__ = [
    "Assessment",
    "Campaigns",
    "CapError",
    "Comparison",
    "Costs",
    "CurveLaw",
    "Decision",
    "Defects",
    "DetectionCurve",
    "DetectionFit",
    "Device",
    "Distribution",
    "Evaluation",
    "Exponential",
    "ExponentialCurve",
    "Figures",
    "Fleet",
    "Forecast",
    "GammaLaw",
    "Gradient",
    "GrowthFit",
    "GrowthLaw",
    "Hazard",
    "HitMissDevice",
    "InputError",
    "Inspection",
    "IntervalStudy",
    "LawFit",
    "LinearLaw",
    "LogNormal",
    "LogNormalCurve",
    "LogisticCurve",
    "Model",
    "Normal",
    "ParisLaw",
    "Plan",
    "Policy",
    "PowerLaw",
    "RangeStudy",
    "Rules",
    "Schedule",
    "Sensitivity",
    "ShockFit",
    "Shocks",
    "SignalDevice",
    "SignalFit",
    "SizeFit",
    "SizingDevice",
    "Steps",
    "System",
    "SystemAssessment",
    "SystemEvaluation",
    "SystemForecast",
    "SystemPlan",
    "Uniform",
    "Units",
    "Weibull",
    "adaptive_sqg",
    "assess",
    "average_iterates",
    "compare",
    "decide",
    "evaluate",
    "example",
    "expected_cost",
    "fit_detection",
    "fit_growth",
    "fit_shocks",
    "fit_signals",
    "fit_sizes",
    "fleet",
    "forecast",
    "gradient",
    "intervals",
    "load_model",
    "load_policy",
    "optimize",
    "project_box",
    "ranges",
    "sample_scenarios",
    "save_fleet_report",
    "save_policy",
    "save_report",
    "sensitivity",
    "smoothed_cost",
    "sqg",
    "stack",
]
# Where public names are looked for: the rooms that are quickest to import come first.
_ROOMS = (
    *(
        "support",
        "model",
        "rules",
        "optimizers",
        "gradients",
        "paper",
        "smoothing",
        "scoring",
        "search",
    ),
    *("histories", "studies", "fleets", "systems", "fitting", "report"),
)
# These take one component or a system.
_VERBS = ("assess", "evaluate", "forecast", "optimize")


def __getattr__(name: str) -> _Any:
    # Loading on first use keeps JAX out of `jaxinspect --help`, and SciPy out of a search.
    if name in ("paper", "plots"):
        return _import_module(f"jaxinspect.{name}")
    if name == "__version__":
        return _import_module("jaxinspect.support").VERSION
    if name not in __all__:
        raise AttributeError(f"module 'jaxinspect' has no attribute {name!r}")
    rooms = (
        _import_module(f"jaxinspect.{r}") for r in (("systems",) if name in _VERBS else _ROOMS)
    )
    return next(getattr(room, name) for room in rooms if hasattr(room, name))


def __dir__() -> list[str]:
    return [*__all__, "paper", "plots", "__version__"]
