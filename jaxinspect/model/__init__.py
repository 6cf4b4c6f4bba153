"""What a component, a system, a device and a policy are, and their files."""

from jaxinspect.model._component import (
    Model,
    beyond_the_paper,
    can_shift,
    check_model,
    devices_used,
    dotted,
    expected_events,
    format_of,
    has_lasting_draws,
    hides_failures,
    is_steady,
    minor_repair_for,
    model_keys,
    planned_inspections,
    populations_of,
    repair_of,
    shows_failures,
    unit_of,
    unlisted,
    usual_interval,
)
from jaxinspect.model._dates import (
    Clock,
    among,
    calendar_date,
    clock_of,
    days_in,
    entered_on,
    heeds_entry,
    is_calendar,
    lacks_entry,
    scheduled,
    snapped,
    tied_to,
    year_of,
)
from jaxinspect.model._detection import (
    DetectionCurve,
    ExponentialCurve,
    LogisticCurve,
    LogNormalCurve,
)
from jaxinspect.model._device import (
    DEVICES,
    NOTHING,
    UNSIZED,
    Device,
    HitMissDevice,
    Inspection,
    Reading,
    SignalDevice,
    SizingDevice,
    gives_chances,
    named_devices,
    scaled_device,
    size_found,
)
from jaxinspect.model._distribution import (
    Distribution,
    Exponential,
    Fixed,
    LogNormal,
    LogScaled,
    Normal,
    Uniform,
    Weibull,
    amount,
    lasting_share,
    median,
    scaled_quantity,
)
from jaxinspect.model._fleet_table import FleetTable
from jaxinspect.model._growth import (
    PACE_TRAITS,
    CurveLaw,
    GammaLaw,
    GrowthLaw,
    LinearLaw,
    ParisLaw,
    PowerLaw,
    Wear,
    drawn_pace,
    pace_quantities,
    scaled_law,
)
from jaxinspect.model._limits import (
    HORIZON_TOLERANCE,
    LAST_MOMENT,
    LEAST_WAIT,
    MAX_DATES,
    MAX_DEFECTS,
    MAX_EVENTS,
    MAX_FILE_BYTES,
    MAX_KNOTS,
    MAX_LIVES,
    READING_ROUNDING,
    TIME_TOLERANCE,
)
from jaxinspect.model._model_edit import edit_model
from jaxinspect.model._model_file import (
    example,
    example_files,
    example_text,
    load_model,
    system_document,
)
from jaxinspect.model._numerics import (
    CEILING,
    MOST_SELECTS,
    TINY,
    Numbers,
    dot,
    exceeds,
    largest,
    least,
    logarithm,
    namespace,
    polynomial,
    quick_log,
    total,
)
from jaxinspect.model._part import is_shipped
from jaxinspect.model._policy import (
    OUTAGE,
    RULES,
    AnyPolicy,
    Policy,
    adapts,
    beyond_thresholds,
    check_gaps,
    check_policy,
    check_thresholds,
    check_walls,
    dates_of,
    never_act,
    remembers,
    rows_of,
)
from jaxinspect.model._policy_file import (
    load_policy,
    policies_document,
    policy_document,
    policy_from_document,
    save_policy,
)
from jaxinspect.model._record import holding
from jaxinspect.model._repairs import ACTION_WORDS, MinorRepair
from jaxinspect.model._sections import (
    Costs,
    Defects,
    Failure,
    Hazard,
    Rules,
    Schedule,
    Shocks,
    Units,
    fewest_of,
    most_of,
    size_of,
)
from jaxinspect.model._stack import stack
from jaxinspect.model._steps import STEP_ACTIONS, AfterFailure, Step, Steps
from jaxinspect.model._system import (
    Entry,
    Group,
    Policies,
    System,
    check_policies,
    common_model,
    group_text,
    members_file,
    members_of,
    members_reading,
    roster_of,
)
from jaxinspect.model._wait import Wait
from jaxinspect.model._walls import Place, Walls
