"""Minor repairs: cheaper ones that serve while every defect is still small."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from jaxinspect.model._distribution import quantity
from jaxinspect.model._limits import MAX_MINOR_REPAIRS
from jaxinspect.model._numerics import Numbers
from jaxinspect.model._record import Record, checked, key_name
from jaxinspect.model._sections import count_probabilities
from jaxinspect.support import InputError, checks, is_traced, prefixed, shown

# What a history's action may say in any case.
ACTION_WORDS = {
    "repair": {
        "repair",
        "repaired",
        "replace",
        "replaced",
        "replacement",
        "renew",
        "renewed",
        "renewal",
    },
    "none": {"none", "nothing", "continue", "escalate", "escalated", "monitor"},
}


@dataclass(frozen=True)
class MinorRepair(Record):
    """It serves if no defect is larger than `up_to`. `count` and `size` default to a repair's."""

    name: str = checked(key_name, static=True)
    up_to: Numbers = checked(checks.positive, unit="size")
    cost: Numbers = checked(checks.non_negative, unit="money")
    count: Any = checked(count_probabilities, default=None, unit="1", listed=True)
    size: Any = quantity(default=None, unit="size")


def minor_repair_list(name: str, values: Any) -> tuple[MinorRepair, ...] | None:
    if isinstance(values, str) or not isinstance(values, Sequence):
        raise InputError(
            f"{name} must be a list of sections, but is {shown(values)}. Head each with "
            f"[[{name}]], in double brackets."
        )
    if len(values) > MAX_MINOR_REPAIRS:
        raise InputError(
            f"{name} holds {len(values)} repairs, but the limit is {MAX_MINOR_REPAIRS}. Merge some."
        )
    found: list[MinorRepair] = []
    for index, value in enumerate(values):
        if not isinstance(value, Mapping | MinorRepair):
            raise InputError(
                f"{name}[{index}] must have the keys name, up_to and cost, but is {shown(value)}."
            )
        with prefixed(f"{name}[{index}]."):
            found.append(value if isinstance(value, MinorRepair) else MinorRepair._from_keys(value))
            _check_apart(found[-1], found[:-1])
    return tuple(found) or None


def _check_apart(repair: MinorRepair, others: list[MinorRepair]) -> None:
    taken = {other.name.lower() for other in others}.union(*ACTION_WORDS.values())
    if repair.name.lower() in taken:
        raise InputError(
            f"name is {shown(repair.name)}, which a history could not tell from another action. "
            "Give it a name of its own, such as 'grind'."
        )
    for other in () if is_traced([repair, others]) else others:
        if other.up_to == repair.up_to:
            raise InputError(
                f"up_to is that of {shown(other.name)} too, so one of the two would never be "
                "done. Give each its own, or remove one."
            )
