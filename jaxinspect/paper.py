"""The formulas of Pulkkinen and Uryas'ev, IIASA CP-91-013 (1991), as JAX functions.

`jaxinspect.sample_scenarios` and `jaxinspect.smoothed_cost` complete the set. docs/paper.md maps
each equation to its function.
"""

from jaxinspect.gradients._decisions import Decisions
from jaxinspect.gradients._divergence import divergence_form
from jaxinspect.gradients._formulas import (
    decision_probabilities,
    reading_tail,
    simulated_costs,
    single_run_gradients,
)
from jaxinspect.gradients._lemmas import (
    lemma_3_1,
    lemma_3_2,
    sample_lemmas,
    signal_density,
    signal_divergence,
    z,
    z1,
)
from jaxinspect.gradients._regions import Terms
from jaxinspect.gradients._scenario import Scenario

__all__ = [
    "Decisions",
    "Scenario",
    "Terms",
    "decision_probabilities",
    "divergence_form",
    "lemma_3_1",
    "lemma_3_2",
    "reading_tail",
    "sample_lemmas",
    "signal_density",
    "signal_divergence",
    "simulated_costs",
    "single_run_gradients",
    "z",
    "z1",
]
