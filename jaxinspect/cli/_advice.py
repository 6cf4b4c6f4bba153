"""The commands that follow from a refusal's advice."""

import ast
import re
import shlex

_COLUMNS = (
    "size|thickness|nominal|time|defect|crack|unit|component|signal|found|trials|count|event|entry|"
    "exit|exposure|population|censored|shocks|action|inspection|ignore|where|end-label"
)
_TEXT = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_FLAG = re.compile(
    rf"--(?:{_COLUMNS}) (?:{_TEXT})|--(?:nominal 0(?!\.?\d)|decimal (?:point|comma)"
    r"|dates [dmy]{3}|side (?:above|below)|counts (?:total|since))"
)


def advised(message: str) -> list[list[str]]:
    """Each run of flags that the message spells out whole, as a command's arguments."""
    runs = re.finditer(rf"(?:{_FLAG.pattern})(?: (?:{_FLAG.pattern}))*", message)
    return [
        [word for flag in _FLAG.findall(run) for word in _words(flag)]
        for run in dict.fromkeys(run[0] for run in runs)
    ]


def _words(flag: str) -> list[str]:
    name, _, value = flag.partition(" ")
    try:
        return [name, ast.literal_eval(value) if value[0] in "'\"" else value]
    except (SyntaxError, ValueError):
        return [name, value]


def commands(message: str, arguments: list[str], known: set[str]) -> list[str]:
    """Lines to end a refusal with, for a command that has the `known` flags."""
    ways = [way for way in advised(message) if set(way[::2]) <= known]
    ways = [[f"{w}-column" if f"{w}-column" in known else w for w in way] for way in ways]
    lines = [f"  {shlex.join(['jaxinspect', *arguments, *way])}" for way in ways]
    return [f"Then the command is{' one of' * (len(lines) > 1)}:", *lines] if lines else []
