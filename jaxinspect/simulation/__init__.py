"""Lives, event by event, and the tilting of rare ones: the only copy of the rules."""

from jaxinspect.simulation import _rules as rules
from jaxinspect.simulation._arrays import (
    QUICK_TO_COMPILE,
    TIME_ROUNDING,
    any_in_batch,
    once,
    select,
)
from jaxinspect.simulation._dynamics import (
    DEVICE_CODES,
    LARGE,
    NONE,
    REPLICATES,
    SMALL,
    Dynamics,
    Gauged,
    InitialState,
    Scales,
    Shocking,
    dynamics_of,
    flawless_profit,
    lasting_quantities,
    listed,
    scales_of,
    slots_of,
)
from jaxinspect.simulation._failure import ACTIONS, CONTINUE, ESCALATE, RENEW, REPAIR, STOP
from jaxinspect.simulation._flaws import (
    Flaws,
    Population,
    drawing,
    grown,
    loadings,
    new_flaws,
    one_of,
    resized,
)
from jaxinspect.simulation._growth import Words, aged, crossing_within, failure_time, size_at
from jaxinspect.simulation._inspection import parts_of
from jaxinspect.simulation._life import any_running, finish, lived, simulate, step
from jaxinspect.simulation._pilot import (
    PilotLives,
    first_tilt,
    may_be_heavy,
    neutral_tilt,
    refitted_tilt,
    tilt_for_hazard,
)
from jaxinspect.simulation._plausibility import (
    check_renewals,
    lifetimes,
    sample_flaws,
    warn_of_mixed_units,
)
from jaxinspect.simulation._random import Draws, Purpose, stream, substream
from jaxinspect.simulation._renewal import Given, new_sizes, renew, renewing, start
from jaxinspect.simulation._rules import discounted_span
from jaxinspect.simulation._state import (
    Finding,
    Life,
    Outcome,
    first_failures,
    outcome_of,
    period_ends,
    risks_by_edge,
)
from jaxinspect.simulation._table import NEVER, check_start
from jaxinspect.simulation._thresholds import (
    Thresholds,
    Waits,
    by_schedule,
    knot_shares,
    padded,
    thresholds_at,
    thresholds_of,
)
from jaxinspect.simulation._tilt import TRAITS
from jaxinspect.simulation._variates import exponential, gamma, normal, uniform
