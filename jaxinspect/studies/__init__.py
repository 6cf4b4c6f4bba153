"""Questions about one component, and their answers."""

from jaxinspect.studies._baselines import SAVINGS
from jaxinspect.studies._breaks import breaks_of
from jaxinspect.studies._evaluate import at_interval, compare, evaluate
from jaxinspect.studies._forecast import check_assessed, forecast
from jaxinspect.studies._gradient import Gradient, gradient
from jaxinspect.studies._intervals import IntervalStudy, intervals
from jaxinspect.studies._nothing_found import if_nothing_is_found
from jaxinspect.studies._optimize import attempt, from_history, optimize
from jaxinspect.studies._plan import (
    Options,
    Plan,
    against,
    book_after,
    convergence_statement,
    day_in,
    first_cautions,
    plan_figures,
    plan_remarks,
    plan_summary,
    plan_title,
    risk_statement,
    rivals,
    rulebook_of,
    saving_text,
)
from jaxinspect.studies._range_inputs import checked_ranges
from jaxinspect.studies._ranges import RangeStudy, ranges
from jaxinspect.studies._sensitivity import Sensitivity, sensitivity
