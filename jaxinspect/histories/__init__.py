"""From one component's inspection records to what its defects are now."""

from jaxinspect.histories._assess import (
    assess,
    assessed,
    assessing,
    beyond_any_plan,
    check_sound,
    checked_target,
    component_under,
    policy_after,
    state_to_plan_from,
    state_under,
)
from jaxinspect.histories._assessment import (
    Assessment,
    FindingRow,
    assessment_figures,
    gauged_of,
    given_model,
    inspect_by,
    last_found,
    locations_of,
    reading_options,
    rule_remarks,
    target_lines,
    thickness_statements,
    wall_cautions,
    when,
    within_the_walls,
)
from jaxinspect.histories._component import component_of
from jaxinspect.histories._curve import Curve, mean_and_error
from jaxinspect.histories._decide import decide
from jaxinspect.histories._following import followed
from jaxinspect.histories._history import History
from jaxinspect.histories._lasting import Proposal
from jaxinspect.histories._layout import Naming
from jaxinspect.histories._locations import (
    Thicknesses,
    is_below_minimum,
    minimum_statements,
    thicknesses_of,
    unmeasured_statements,
)
from jaxinspect.histories._moves import log_sum
from jaxinspect.histories._posterior import Posterior, posterior_of, reweighed
from jaxinspect.histories._prognosis import risk_without_shocks
from jaxinspect.histories._reader import HistoryTable
from jaxinspect.histories._verdict import repair_statements, verdict_of
