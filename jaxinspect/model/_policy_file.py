"""Policy files: one JSON object with a format number and the fields of `Policy`."""

import json
from typing import Any

from jaxinspect.model._limits import MAX_FILE_BYTES
from jaxinspect.model._policy import RULES, Policy, adapts
from jaxinspect.support import InputError, PathLike, checks, prefixed, read_text, write_atomically

FORMAT = 3
_SAMPLE = '{"format": 1, "times": [0, 40], "stop": null, "repair": [2, 4], "escalate": [3, 6]}'


def load_policy(path: PathLike) -> Policy:
    """Read and check a policy file."""
    text = read_text(path, MAX_FILE_BYTES)
    with prefixed(f"{path}: "):
        try:
            values = json.loads(text, object_pairs_hook=_without_repeats)
        except (ValueError, RecursionError) as error:
            raise InputError(f"is not valid JSON: {error}. A policy looks like {_SAMPLE}") from None
        if not isinstance(values, dict):
            raise InputError(f"must hold one JSON object, such as {_SAMPLE}")
        return policy_from_document(values)


def save_policy(policy: Policy, path: PathLike) -> None:
    """Write a policy file, atomically. `load_policy` gives back exactly the same numbers."""
    if not isinstance(policy, Policy):
        raise InputError("save_policy takes a jaxinspect.Policy first and the path second.")
    entries = [f'  "{key}": {json.dumps(value)}' for key, value in policy_document(policy).items()]
    write_atomically(path, "{\n" + ",\n".join(entries) + "\n}\n")


def policy_document(policy: Policy) -> dict[str, Any]:
    """In the oldest format that can hold it."""
    plain = policy.dates is None and policy.outage is None
    return {
        "format": (2 if adapts(policy) else 1) if plain else FORMAT,
        **policy.replace().to_dict(),
    }


def policy_from_document(values: dict[str, Any]) -> Policy:
    checks.file_format(values.get("format", FORMAT), FORMAT)
    checks.keys(values, ("times", *RULES), ("format", "memory", "wait", "outage", "dates"))
    return Policy(**{key: value for key, value in values.items() if key != "format"})


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, value in pairs:
        if key in values:
            raise ValueError(f"the key '{key}' is given twice")
        values[key] = value
    return values
