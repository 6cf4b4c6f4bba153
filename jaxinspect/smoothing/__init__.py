"""The smoothed cost of a real component: growth is sampled, and readings are summed out."""

from jaxinspect.smoothing._forecast import Forecast, smoothed
