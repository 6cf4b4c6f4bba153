"""What policies come to on fresh lives: figures with their errors, by life and by period."""

from jaxinspect.scoring._annual import (
    MAX_PERIODS,
    annual_edges,
    kernel_edges,
    period_noun,
    period_text,
    upper_bounds,
)
from jaxinspect.scoring._evaluation import (
    LIVES,
    Comparison,
    Evaluation,
    Figures,
    comparison_of,
    difference_of,
    evaluation_of,
    measured,
    shown_figure,
    warned,
)
from jaxinspect.scoring._outcomes import ANNUAL, COST, RISK, outcomes
from jaxinspect.scoring._periods import Periods, Series, period_edges, periods
from jaxinspect.scoring._score import MEASURES, Case, score, tilted_cases
from jaxinspect.scoring._tilting import fit_tilt, prepare_scoring
from jaxinspect.scoring._traces import Traces, traces
