"""Errors, checks, text files and display: nothing about components."""

from jaxinspect.support import _checks as checks
from jaxinspect.support._checks import choice, flag, is_traced, seed_number, whole_number
from jaxinspect.support._display import (
    LEAST_RISK,
    Z_90,
    Z_95,
    Displayed,
    Summary,
    figure,
    figure_or_dash,
    floored,
    headed,
    interval,
    per,
    risk_text,
    roughly,
    singular,
    summary_of,
    with_unit,
)
from jaxinspect.support._errors import InputError, prefixed, shown, suggestion
from jaxinspect.support._text import (
    WRITING,
    PathLike,
    csv_bytes,
    decode,
    detect_encoding,
    read_bytes,
    read_text,
    write_atomically,
)
from jaxinspect.support._toml import parse_toml

VERSION = "0.1.0"
