"""A policy in words, and what it says of one finding."""

from jaxinspect.rules._cards import (
    at_text,
    date_text,
    score_text,
    span_text,
    threshold_table,
    wait_ages,
    wait_scores,
    wait_table,
)
from jaxinspect.rules._decide import (
    Decision,
    decision_at,
    device_of,
    nothing_read,
    repairing,
    time_within,
    with_repair,
)
from jaxinspect.rules._findings import read_findings
from jaxinspect.rules._rulebook import DEVICE_OF, Rulebook
from jaxinspect.rules._sentences import instructions, oddities, sentences
