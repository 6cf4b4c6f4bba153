"""Optax transformations that know nothing of components."""

from jaxinspect.optimizers._averaging import average_iterates
from jaxinspect.optimizers._box import project_box
from jaxinspect.optimizers._sqg import adaptive_sqg, sqg
