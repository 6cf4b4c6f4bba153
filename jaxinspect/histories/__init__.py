"""From one component's inspection records to what its defects are now."""

from jaxinspect.histories._assess import (
    assess,
    assessed,
    assessing,
    beyond_any_plan,
    state_to_plan_from,
)
from jaxinspect.histories._assessment import Assessment, mean_and_error, risk_text
from jaxinspect.histories._history import NOTHING, UNSIZED, History
from jaxinspect.histories._notes import partial_reading
from jaxinspect.histories._posterior import posterior_of
from jaxinspect.histories._reader import ENTERED, HistoryTable
from jaxinspect.histories._tracks import size_shown
