"""The branch estimator, and the expected cost that JAX can differentiate."""

from jaxinspect.gradients import _arguments as arguments
from jaxinspect.gradients._branch import Branch, Slopes, branch
from jaxinspect.gradients._density import stepwise
from jaxinspect.gradients._estimator import Estimator, GradientSettings, atom_density
from jaxinspect.gradients._expected import expected_cost, in_user_units
