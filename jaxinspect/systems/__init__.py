"""Components that are planned together: groups, campaigns and shared evidence."""

from jaxinspect.systems._assess import (
    SystemAssessment,
    evidence_statements,
    evidence_table,
    member_cautions,
)
from jaxinspect.systems._baselines import BASELINES
from jaxinspect.systems._campaigns import Campaigns, campaign_table
from jaxinspect.systems._evaluation import SystemEvaluation, member_table
from jaxinspect.systems._forecast import SystemForecast
from jaxinspect.systems._plan import (
    SystemPlan,
    cap_statements,
    cheaper_baseline,
    member_remarks,
    member_rules,
    search_statement,
)
from jaxinspect.systems._verbs import assess, evaluate, forecast, optimize
