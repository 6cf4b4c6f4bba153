"""Other optax steps inside the same search."""

import best
import optax
from common import header, percent, row

import jaxinspect as ji

OPTIMIZERS = {
    "default": None,
    "optax.adam(0.1)": optax.adam(0.1),
    "adaptive_sqg(3)": ji.adaptive_sqg(3.0),
    "sqg(10)": ji.sqg(10.0),
}


def optimizers(options):
    """The default step against the paper's and plain Adam, from a start by hand."""
    start = ji.Policy([0, 40], [12, 5], [2, 4], [3, 6])
    simulate, known = best.simulator("weld"), best.stored()["lines"]["weld"]
    header("Step", "Gap")
    for name, optimizer in OPTIMIZERS.items():
        given = {"start": start, "optimizer": optimizer, "samples": 32_768, "lives": 2}
        plan = ji.optimize(ji.example(), **given | options.budget)
        row(f"`{name}`", percent(best.gap(simulate, plan.policy, known)))
