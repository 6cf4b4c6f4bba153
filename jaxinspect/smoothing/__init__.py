"""The smoothed cost of a real component: growth is sampled, and readings are summed out."""

from jaxinspect.smoothing._deck import Deck, Scale, Shape, curves_of, deal, deck_of, devices_of
from jaxinspect.smoothing._forecast import (
    Forecast,
    Forecaster,
    annual_of,
    beyond_smoothing,
    forecaster,
    kernel_inputs,
    mean_curves,
    rows_read,
    smoothable,
    smoothed,
    steps_for,
)
from jaxinspect.smoothing._grid import Grid, common_step, grid_of, nodes_for
from jaxinspect.smoothing._paths import lasting_harm
from jaxinspect.smoothing._recursion import XLA_OPTIONS, whole_vectors
from jaxinspect.smoothing._renewal import Curves
from jaxinspect.smoothing._worlds import Common
