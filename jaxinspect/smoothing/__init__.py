"""Smoothed costs, with the readings summed out: on paths of growth, or on a chain of sizes."""

from jaxinspect.smoothing._chain import Chain, Values, chain_covers, looked_up
from jaxinspect.smoothing._deck import Deck, Scale, Shape, curves_of, deal, deck_of, devices_of
from jaxinspect.smoothing._forecast import (
    Forecast,
    Forecaster,
    annual_of,
    beyond_smoothing,
    forecaster,
    is_exact_between_dates,
    kernel_inputs,
    mean_curves,
    smoothable,
    smoothed,
    steps_for,
)
from jaxinspect.smoothing._grid import Grid, common_step, grid_of, nodes_for
from jaxinspect.smoothing._lumping import lumped
from jaxinspect.smoothing._particles import Batch, Sizes, draw_batches
from jaxinspect.smoothing._paths import lasting_harm
from jaxinspect.smoothing._recursion import XLA_OPTIONS, whole_vectors
from jaxinspect.smoothing._renewal import Curves
from jaxinspect.smoothing._sweeps import Choices, Dates, Flows, backward, forward
from jaxinspect.smoothing._table_forecast import smoothed_table
from jaxinspect.smoothing._timeline import Ahead, Timeline
from jaxinspect.smoothing._worlds import Common
