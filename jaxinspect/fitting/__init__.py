"""Columns into model parameters."""

from jaxinspect.fitting._charts import (
    Chart,
    detection_chart,
    growth_chart,
    law_chart,
    shock_chart,
    signal_chart,
    signal_detection_chart,
    size_chart,
)
from jaxinspect.fitting._result import write_entry
from jaxinspect.fitting.detection._detection import DetectionFit, fit_detection
from jaxinspect.fitting.detection._signals import SignalFit, fit_signals
from jaxinspect.fitting.growth._growth import GrowthFit, fit_growth
from jaxinspect.fitting.growth._law import LawFit
from jaxinspect.fitting.shocks._shocks import ShockFit, fit_shocks
from jaxinspect.fitting.sizes._sizes import SizeFit, fit_sizes
