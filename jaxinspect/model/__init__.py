"""What a component, a device and a policy are, and their files."""

from jaxinspect.model._component import (
    KEYS,
    Model,
    beyond_the_paper,
    can_shift,
    check_model,
    devices_used,
    dotted,
    expected_events,
    format_of,
    planned_inspections,
    repair_of,
)
from jaxinspect.model._device import DEVICES, Detection, Device, Inspection, output_of
from jaxinspect.model._distribution import Distribution, median
from jaxinspect.model._growth import Failure, Growth
from jaxinspect.model._limits import (
    HORIZON_TOLERANCE,
    LEAST_WAIT,
    MAX_EVENTS,
    MAX_FILE_BYTES,
    MAX_KNOTS,
    MAX_LIVES,
    TIME_TOLERANCE,
)
from jaxinspect.model._model_edit import edit_model
from jaxinspect.model._model_file import example, example_text, load_model
from jaxinspect.model._policy import RULES, Policy, adapts, check_policy, never_act, rows_of
from jaxinspect.model._policy_file import (
    load_policy,
    policy_document,
    policy_from_document,
    save_policy,
)
from jaxinspect.model._sections import Costs, Defects, Hazard, Schedule, Shocks, Units, size_of
from jaxinspect.model._stack import stack
from jaxinspect.model._wait import Wait
