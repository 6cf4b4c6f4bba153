"""From one component's inspection records to what its defects are now."""

from jaxinspect.histories._assess import (
    assess,
    assessed,
    assessing,
    beyond_any_plan,
    state_to_plan_from,
    state_under,
)
from jaxinspect.histories._assessment import (
    Assessment,
    FindingRow,
    assessment_figures,
    mean_and_error,
    risk_text,
    when,
)
from jaxinspect.histories._history import History
from jaxinspect.histories._notes import partial_reading
from jaxinspect.histories._posterior import posterior_of
from jaxinspect.histories._reader import ENTERED, HistoryTable
