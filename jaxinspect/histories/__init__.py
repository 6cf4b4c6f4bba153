"""From one component's inspection records to what its defects are now."""

from jaxinspect.histories._assess import (
    assess,
    assessed,
    assessing,
    beyond_any_plan,
    checked_target,
    state_to_plan_from,
    state_under,
)
from jaxinspect.histories._assessment import (
    Assessment,
    Curve,
    FindingRow,
    assessment_figures,
    finds_implausible,
    gauged_of,
    locations_of,
    mean_and_error,
    reading_options,
    risk_text,
    rule_remarks,
    target_lines,
    thickness_statements,
    when,
)
from jaxinspect.histories._history import History
from jaxinspect.histories._lasting import Proposal
from jaxinspect.histories._layout import Naming
from jaxinspect.histories._locations import (
    Thicknesses,
    is_below_minimum,
    minimum_statements,
    thicknesses_of,
)
from jaxinspect.histories._moves import log_sum
from jaxinspect.histories._notes import partial_reading
from jaxinspect.histories._posterior import REPLICATES, Posterior, posterior_of, reweighed
from jaxinspect.histories._prognosis import risk_without_shocks
from jaxinspect.histories._reader import HistoryTable
from jaxinspect.histories._verdict import verdict_of
