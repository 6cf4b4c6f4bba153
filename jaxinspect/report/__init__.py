"""Pictures and the page."""

from jaxinspect.report._assessment_plot import assessment
from jaxinspect.report._figure import picture_format, save_picture
from jaxinspect.report._fit_plots import (
    detection_fit,
    growth_fit,
    save_fit_plot,
    shock_fit,
    signal_fit,
    size_fit,
)
from jaxinspect.report._fleet_page import save_fleet_report
from jaxinspect.report._life_plots import policy, timeline, waits
from jaxinspect.report._page import save_report
from jaxinspect.report._period_plots import failure_probability, hazard, risk_by_period
from jaxinspect.report._study_plots import convergence, costs, intervals, sensitivities
