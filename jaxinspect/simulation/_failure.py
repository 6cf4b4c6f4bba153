"""What follows when a defect reaches its critical size."""

from dataclasses import dataclass
from typing import Any

import jax

from jaxinspect.model import Failure, namespace, scaled_quantity

CONTINUE, ESCALATE, REPAIR, STOP, RENEW = range(5)
ACTIONS = ("continue", "escalate", "repair", "stop")


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Ends:
    """The life ends."""

    critical: Any
    price: Any
    downtime: Any
    # What is done at the moment of failure; None if nobody notices.
    action = STOP  # type: int | None


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Replaced(Ends):
    """The component is renewed at once, at no further price."""

    action = RENEW


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Hidden(Ends):
    """It stays in service, costs `downtime` for each unit of time, and cannot fail again."""

    action = None


def failure_of(failure: Failure, size: Any, price: Any, downtime: Any) -> Ends:
    rule = {"end": Ends, "replace": Replaced, "hidden": Hidden}[failure.then]
    return rule(scaled_quantity(failure.critical_size, -namespace(size).log(size)), price, downtime)
