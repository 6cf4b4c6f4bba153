"""From a request, caps included, to its best policy."""

from jaxinspect.search._allowed import Owed
from jaxinspect.search._candidate import (
    ESCALATE_ROW,
    NEARLY_OFF,
    REPAIR_ROW,
    Candidate,
    distinct,
    to_digits,
    with_row,
)
from jaxinspect.search._cap import CapError, Caps, upper_bound
from jaxinspect.search._coordinates import Point, Setup, policy_at
from jaxinspect.search._dates import Dates, candidate_times
from jaxinspect.search._descent import Descent, check_optimizer
from jaxinspect.search._guess import ANY_FIND, guess, size_to_repair, typical_lifetime
from jaxinspect.search._practice import usual_practice
from jaxinspect.search._problem import Problem
from jaxinspect.search._request import Request
from jaxinspect.search._rows import plainer
from jaxinspect.search._solving import Solution, rough, scores_of, solved
from jaxinspect.search._space import Space
