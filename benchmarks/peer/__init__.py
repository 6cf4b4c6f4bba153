"""What someone would write without jaxinspect: numba simulators, with CMA-ES or differences.

They are float64, parallel over every core, and share no code with the package. `simulator` is
specialised to the paper's model; `Simulator` takes real components and waits too, but no table of
steps. After editing a file here, delete `__pycache__`: numba's cache does not notice a change in a
function's callees.
"""

from peer.general import Simulator
from peer.inputs import RULES
from peer.paper import simulator
from peer.searches import cma_es, finite_differences, general_cma_es, plain_start

__all__ = [
    "RULES",
    "Simulator",
    "cma_es",
    "finite_differences",
    "general_cma_es",
    "plain_start",
    "simulator",
]
