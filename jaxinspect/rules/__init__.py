"""A policy in words, and what it says of one finding."""

from jaxinspect.rules._book import Book
from jaxinspect.rules._cards import (
    at_text,
    date_text,
    repair_statement,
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
    decision_of,
    device_of,
    nothing_read,
    repairing,
    time_within,
    with_repair,
)
from jaxinspect.rules._findings import read_findings
from jaxinspect.rules._rulebook import DEVICE_OF, Rulebook
from jaxinspect.rules._sentences import cards, instructions, oddities, sentences
from jaxinspect.rules._step_cards import step_text, wall_scales, whole_table
from jaxinspect.rules._stepbook import Band, Stepbook, book_of
