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
    mean_and_error,
    reading_options,
    risk_text,
    target_lines,
    when,
)
from jaxinspect.histories._history import History
from jaxinspect.histories._lasting import Proposal
from jaxinspect.histories._layout import Naming
from jaxinspect.histories._moves import log_sum
from jaxinspect.histories._notes import partial_reading
from jaxinspect.histories._posterior import REPLICATES, Posterior, posterior_of, reweighed
from jaxinspect.histories._prognosis import risk_without_shocks
from jaxinspect.histories._reader import HistoryTable
