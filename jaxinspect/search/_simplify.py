"""Making a policy plainer and rounder, where that costs next to nothing."""

import numpy as np

from jaxinspect.execution import Study
from jaxinspect.search._candidate import Candidate
from jaxinspect.search._problem import Problem
from jaxinspect.search._rows import plainer
from jaxinspect.simulation import rules

# Each stage's share of the lives, and the standard errors held against a plainer policy: the
# early stages only drop sure losers.
_STAGES = ((1 / 4, -2), (2, -1.5), (8, 0.5))
# The share of the cost that a plainer policy may lose: less than a search can resolve.
_SLACK = 5e-5
# No policy has more parts to lose.
_MOST_CUTS = 12
# No inspector measures more closely.
_DIGITS = 3
# More than float32's rounding of a threshold, and less than any gauge could read.
_HAIR = 1e-5


def simplified(problem: Problem, best: Candidate, lives: int) -> Study[Candidate]:
    """Every change is judged against the policy as it came, so that losses cannot add up."""
    space, plain, slack = problem.space, best, _SLACK * problem.typical_cost

    def harmless(candidates: list[Candidate]) -> Study[list[Candidate]]:
        for share, doubt in _STAGES:
            if not candidates:
                break
            results = yield from problem.simulate([best, *candidates], max(int(share * lives), 128))
            own, *others = map(problem.merit, results)
            losses = [other - own for other in others]
            candidates = [
                each
                for each, loss in zip(candidates, losses, strict=True)
                if loss.mean + doubt * loss.stderr <= slack
            ]
            # Only the first is wanted, so the dearest stage runs it and two in reserve.
            candidates = candidates[: 3 if share > 1 else None]
        return candidates

    for _ in range(_MOST_CUTS):
        forms = map(space.allowed, _plainer(plain))
        if not (candidates := (yield from harmless([e for e in forms if not e.same(plain)]))):
            break
        plain = candidates[0]
    rounded = space.rounded(plain, _DIGITS)
    # A line through 0 or a count of finds must still cross between the same inspections.
    delicate = (plain.rows < 0).any() or problem.dynamics.large.output == "found"
    # Nor may it cross just at one, where the last bit of a sum would decide.
    sides = [rounded._replace(rows=rounded.rows + shift) for shift in (-_HAIR, _HAIR)]
    return plain if delicate and len((yield from harmless(sides))) < len(sides) else rounded


def _plainer(best: Candidate) -> list[Candidate]:
    """With a rule that acts never or always; or with no last date, or waits that ignore an axis."""
    found = [best._replace(rows=rows) for rows in plainer(best.rows)]
    if (wait := best.wait) is not None:
        flat = (
            np.broadcast_to(v, wait.values.shape) for v in (wait.values[:1], wait.values[:, :1])
        )
        waits = [*(wait._replace(values=each) for each in flat), wait._replace(until=rules.NOT_DUE)]
        found += [best._replace(wait=each) for each in waits]
    return found
