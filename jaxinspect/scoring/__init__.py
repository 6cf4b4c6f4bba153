"""What policies come to on fresh lives: figures with their errors, by life and by period."""

from jaxinspect.scoring._annual import (
    MAX_PERIODS,
    annual_edges,
    given_none_before,
    kernel_edges,
    period_noun,
    period_text,
    upper_bounds,
)
from jaxinspect.scoring._as_steps import as_steps
from jaxinspect.scoring._evaluation import (
    LIVES,
    Break,
    Comparison,
    Evaluation,
    Figures,
    comparison_of,
    difference_of,
    evaluation_of,
    labels,
    measured,
    shown_figure,
    warned,
    worst_risk,
)
from jaxinspect.scoring._outcomes import ANNUAL, COST, RISK, WEIGHT, outcome_rows, outcomes, weighed
from jaxinspect.scoring._periods import Periods, Series, period_edges, periods
from jaxinspect.scoring._risk_curve import by_windows, retiring, risk_curve
from jaxinspect.scoring._score import (
    BY_PERIOD,
    MEASURES,
    UNSEEN,
    Case,
    in_units,
    kernel_arguments,
    score,
    tilted_cases,
)
from jaxinspect.scoring._tilting import Tilted, fit_tilt, prepare_scoring
from jaxinspect.scoring._traces import Traces, traces
