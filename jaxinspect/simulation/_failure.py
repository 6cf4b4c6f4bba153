"""What follows when a defect reaches its critical size."""

from dataclasses import dataclass, field

import jax

from jaxinspect.model import Distribution, Failure, Numbers, namespace, scaled_quantity

CONTINUE, ESCALATE, REPAIR, STOP, RENEW = range(5)
ACTIONS = ("continue", "escalate", "repair", "stop")


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Aftermath:
    """`action` is what is done at the moment of failure: STOP, or RENEW at no further price.

    With None nobody notices: it costs `downtime` for each unit of time, and cannot fail again.
    """

    critical: Distribution
    price: Numbers
    downtime: Numbers
    action: int | None = field(metadata={"static": True})


def failure_of(failure: Failure, size: Numbers, price: Numbers, downtime: Numbers) -> Aftermath:
    critical = scaled_quantity(failure.critical_size, -namespace(size).log(size))
    return Aftermath(critical, price, downtime, {"end": STOP, "replace": RENEW}.get(failure.then))
