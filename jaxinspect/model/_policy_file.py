"""Policy files: one JSON object with a format number and the fields of `Policy` or `Steps`."""

import json
from collections.abc import Mapping
from typing import Any

from jaxinspect.model._limits import MAX_FILE_BYTES
from jaxinspect.model._policy import RULES, AnyPolicy, Policy, adapts, is_system_plan
from jaxinspect.model._steps import Steps
from jaxinspect.support import InputError, PathLike, checks, prefixed, read_text, write_atomically

FORMAT, PLAN_FORMAT = 4, 1
# A plan holds many policies.
_MAX_BYTES = 8 * MAX_FILE_BYTES
_SAMPLE = '{"format": 1, "times": [0, 40], "stop": null, "repair": [2, 4], "escalate": [3, 6]}'


def load_policy(path: PathLike) -> Any:
    """Read and check a policy file. A system's plan gives a dictionary of policies, by member."""
    text = read_text(path, _MAX_BYTES)
    with prefixed(f"{path}: "):
        try:
            values = json.loads(text, object_pairs_hook=_without_repeats)
        except (ValueError, RecursionError) as error:
            raise InputError(f"is not valid JSON: {error}. A policy looks like {_SAMPLE}") from None
        if not isinstance(values, dict):
            raise InputError(f"must hold one JSON object, such as {_SAMPLE}")
        return _policies(values) if "members" in values else policy_from_document(values)


def _policies(values: dict[str, Any]) -> dict[str, AnyPolicy]:
    checks.file_format(values.get("format", PLAN_FORMAT), PLAN_FORMAT)
    checks.keys(values, ["members"], ["format"])
    members, found = values["members"], {}
    if not isinstance(members, dict) or not all(isinstance(v, dict) for v in members.values()):
        raise InputError(f'members must hold a policy for each name, as in {{"U1": {_SAMPLE}}}')
    for name, document in members.items():
        with prefixed(f"members.{name}: "):
            found[name] = policy_from_document(document)
    return found


def save_policy(policy: AnyPolicy | Mapping[str, AnyPolicy], path: PathLike) -> None:
    """Write a policy or a system's plan, atomically. `load_policy` gives back the same numbers."""

    def text(key: str, value: Any) -> str:
        if key != "steps" or not value:
            return json.dumps(value)
        return "[\n" + ",\n".join(f"    {json.dumps(step)}" for step in value) + "\n  ]"

    def lines(document: dict[str, Any], indent: str) -> str:
        pairs = (f"{indent}{json.dumps(key)}: {text(key, v)}" for key, v in document.items())
        return ",\n".join(pairs)

    if isinstance(policy, AnyPolicy):
        body = lines(policy_document(policy), "  ")
    elif is_system_plan(policy):
        members = lines(policies_document(policy)["members"], "    ")
        body = f'  "format": {PLAN_FORMAT},\n  "members": {{\n{members}\n  }}'
    else:
        raise InputError(
            "save_policy takes a jaxinspect.Policy or Steps first and the path second."
        )
    write_atomically(path, f"{{\n{body}\n}}\n")


def policies_document(policies: Mapping[str, AnyPolicy]) -> dict[str, Any]:
    members = {str(name): policy_document(policy) for name, policy in policies.items()}
    return {"format": PLAN_FORMAT, "members": members}


def policy_document(policy: AnyPolicy) -> dict[str, Any]:
    """In the oldest format that can hold it."""
    if isinstance(policy, Steps):
        return {"format": FORMAT, **policy.to_dict()}
    plain = policy.dates is None and policy.outage is None
    version = (2 if adapts(policy) else 1) if plain else 3
    return {"format": FORMAT if policy.walls else version, **policy.replace().to_dict()}


def policy_from_document(values: dict[str, Any]) -> Any:
    checks.file_format(values.get("format", FORMAT), FORMAT)
    fields = {key: value for key, value in values.items() if key != "format"}
    if "steps" in fields or "first" in fields:
        checks.keys(fields, ("first", "steps"), ("after_failure", "now", "start", "walls"))
        return Steps(**fields)
    checks.keys(fields, ("times", *RULES), ("memory", "wait", "outage", "dates", "walls"))
    return Policy(**fields)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, value in pairs:
        if key in values:
            raise ValueError(f"the key '{key}' is given twice")
        values[key] = value
    return values
