"""The smoothed cost of a real component: growth is sampled, and readings are summed out."""

from jaxinspect.smoothing._deck import Deck, Scale, Shape, curves_of, deal, devices_of
from jaxinspect.smoothing._forecast import Forecast, beyond_smoothing, smoothable, smoothed
from jaxinspect.smoothing._grid import Grid, grid_of, nodes_for
from jaxinspect.smoothing._renewal import Curves
