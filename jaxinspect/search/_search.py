"""What the loop that meets the caps asks of any search."""

from typing import Any, Protocol

import numpy as np

from jaxinspect.execution import Study
from jaxinspect.model import Model

# Searches and their own lives draw on this seed, so a plan does not depend on the user's. It is one
# that nobody would type, so the lives that score a plan are not those that chose it.
OWN_SEED = 0x4F1BBCDCBFA53E0A


class Search(Protocol):
    """A search for one request. It need not be exact about risk, since the loop corrects it."""

    @property
    def samples(self) -> int:
        """The work done so far."""

    @property
    def converged(self) -> bool:
        """Whether more work had stopped gaining."""

    @property
    def trail(self) -> list[tuple[int, Any]]:
        """The best policy after so many samples."""

    @property
    def model(self) -> Model:
        """That of the policy last returned: the request's, or with the interval chosen."""

    def first(self) -> Study[Any]:
        """The cheapest policy that it believes to meet the request's caps."""

    def again(self, loads: np.ndarray) -> Study[Any]:
        """Go on from the policy last returned, aiming for loads of at most 1.

        A load is the simulator's bound on one of that policy's risks, over its cap: first for the
        life, and then for each period of the request's edges. It is 0 where there is no cap.
        """

    def safest(self) -> Study[list[Any]]:
        """Last resorts, whatever they cost."""
