"""Columns into model parameters."""

from jaxinspect.fitting._result import write_entry
from jaxinspect.fitting.detection._detection import DetectionFit, fit_detection
from jaxinspect.fitting.detection._signal_bounds import log_size_detected
from jaxinspect.fitting.detection._signals import SignalFit, fit_signals
from jaxinspect.fitting.growth._growth import GrowthFit, fit_growth
from jaxinspect.fitting.growth._law import LawFit
from jaxinspect.fitting.growth._shock_steps import mean_log_step
from jaxinspect.fitting.shocks._shocks import ShockFit, fit_shocks
from jaxinspect.fitting.sizes._likelihood import log_survival
from jaxinspect.fitting.sizes._sizes import SizeFit, fit_sizes
