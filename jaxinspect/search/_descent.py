"""One SQG descent from one start, as a single kernel: no transfer between its steps."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import optax
from jax import Array

from jaxinspect.optimizers import average_iterates, project_box
from jaxinspect.search._coordinates import Point, Setup
from jaxinspect.simulation import Dynamics
from jaxinspect.support import InputError

# The step's length and the softness fall to this share by the end.
_FINAL_SHARE = 0.1
# A price of risk this high says that the basin cannot meet the cap.
_MOST_PRICE = 30.0


class Arrival(NamedTuple):
    """Means over the second half of the descent."""

    point: Any
    price: Any


class Slopes(Protocol):
    """Hashable, so that equal ones share a compilation."""

    # Adam's first decay rate, and the slope under which its steps shorten.
    momentum: ClassVar[float]
    least_slope: ClassVar[float]
    # The price of risk moves by its ratio above this, and by amounts below.
    usual_price: ClassVar[float]
    # Slopes are cut so that a step promises at most this share of the cost.
    most_gain: ClassVar[float]

    @property
    def lanes(self) -> int:
        """The samples in one batch."""

    def __call__(
        self,
        dynamics: Dynamics,
        setup: Setup,
        point: Point,
        index: Array,
        softness: Array,
        risk_price: Array,
    ) -> tuple[Point, Array, Array]:
        """At this step, the gradient of the priced cost in typical costs; the cost; the risks.

        `risk_price` has a price for each: the risk over the life, and each period's.
        """


@dataclass(frozen=True)
class Descent:
    """`optimizer` None is the default: Adam's scaling, a decaying rate and iterate averaging."""

    slopes: Slopes
    optimizer: optax.GradientTransformation | None
    capped: bool
    alone: bool = False

    @property
    def lanes(self) -> int:
        return self.slopes.lanes

    @property
    def options(self) -> dict[str, Any]:
        return getattr(self.slopes, "options", {})

    def stiffness(self, price: Any) -> Any:
        """How fast the price of risk rises with the excess over the cap."""
        return 3 * (self.slopes.usual_price + price)

    def __call__(self, dynamics: Dynamics, setup: Setup) -> Arrival:
        optimizer = self.optimizer or optax.adam(
            1.0, self.slopes.momentum, 0.99, self.slopes.least_slope
        )
        box, averaging = (
            project_box(setup.lower, setup.upper),
            average_iterates(setup.steps // 2),
        )

        def step(index: Array, carry: Any) -> Any:
            point, price, excess, state, mean = carry
            decay = _FINAL_SHARE ** (index / setup.steps)
            # An augmented Lagrangian: the second term curves the frontier, which is not convex.
            charged = jnp.maximum(price + self.stiffness(price) * jnp.minimum(excess, 1), 0)
            charged *= self.capped
            slope, cost, risk = self.slopes(
                dynamics,
                setup,
                point,
                index,
                setup.softness * decay,
                charged * setup.cost / setup.cap,
            )
            length = setup.rate * decay if self.optimizer is None else 1
            if self.optimizer is None and math.isfinite(self.slopes.most_gain):
                # Adam would remember one step onto a cliff, and crawl ever after.
                clip = optax.clip_by_global_norm(self.slopes.most_gain / length)
                slope, _ = clip.update(slope, optax.EmptyState())
            updates, state = _stepped(optimizer, slope, state, point, cost / setup.cost)
            updates = jax.tree.map(
                lambda update, pace: jnp.nan_to_num(update * length * pace), updates, setup.pace
            )
            updates, _ = box.update(updates, optax.EmptyState(), point)
            if self.capped:
                excess += (jnp.minimum(risk / setup.cap - 1, 4) - excess) / 2
                push = jnp.clip(setup.agility * excess, -0.5, 0.5)
                price = jnp.clip(
                    price + (price + self.slopes.usual_price / 5) * push, 0, _MOST_PRICE
                )
            _, mean = averaging.update(Arrival(updates, 0 * price), mean, Arrival(point, price))
            return optax.apply_updates(point, updates), price, excess, state, mean

        first = Arrival(setup.point, setup.price)
        carry = (*first, 0 * setup.price, optimizer.init(_seen(setup.point)), averaging.init(first))
        return jax.lax.fori_loop(0, setup.steps, step, carry)[-1].average


def check_optimizer(optimizer: Any) -> None:
    """Try one step on shapes alone, so that an optimiser which cannot serve is refused at once."""

    def step(point: Point) -> Any:
        return _stepped(optimizer, point, optimizer.init(_seen(point)), point, jnp.ones(()))

    try:
        jax.eval_shape(step, Point(jnp.ones((3, 2))))
    except (TypeError, AttributeError) as error:
        if "value_fn" in str(error):
            cause = (
                "its line search must evaluate the cost exactly, and a simulated cost is a noisy "
                "step function. Leave the line search out, as in optax.lbfgs(0.1, linesearch=None)"
            )
        elif "fast" in str(error) or "slow" in str(error):
            cause = (
                "it keeps fast and slow copies of the parameters, as optax.lookahead does, and a "
                "descent has one. Give the inner optimiser: descents average their iterates anyway"
            )
        else:
            cause = f"it needs more than the gradient, the parameters and `value` ({error})"
        raise InputError(f"optimizer cannot serve: {cause}.") from None


def _stepped(optimizer: Any, slope: Point, state: Any, point: Point, cost: Array) -> Any:
    update = optax.with_extra_args_support(optimizer).update
    updates, state = update(_seen(slope), state, _seen(point), value=cost, grad=_seen(slope))
    return updates if isinstance(updates, Point) else Point(updates), state


def _seen(point: Point) -> Any:
    """An optimiser of thresholds alone is given the bare array."""
    return point.values if point.waits is None else point
