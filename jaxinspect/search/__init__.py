"""From a request, caps included, to its best policy."""

from jaxinspect.search._adaptive import trimmed
from jaxinspect.search._cap import CapError, Caps, checked_cap, upper_bound
from jaxinspect.search._descent import check_optimizer
from jaxinspect.search._request import Request
from jaxinspect.search._solving import Solution, hint_for, rough, solved, usual_practice
