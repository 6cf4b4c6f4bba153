"""From a request to a policy that fresh lives have scored, and that meets any caps.

One loop serves every search and both kinds of cap: search, score, tighten. It scores on lives of
its own, so the user's seed only draws the lives behind the figures of the plan.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxinspect.execution import Progress, Study, Tally
from jaxinspect.model import MAX_LIVES, Model, Policy
from jaxinspect.scoring import Case, Evaluation, as_steps, evaluation_of, score
from jaxinspect.search._allowed import may_work_now
from jaxinspect.search._cap import upper_bound
from jaxinspect.search._request import Request
from jaxinspect.search._search import OWN_SEED, Search

# A mean risk is held under its cap by so many times the distance to its upper bound. That is 3.5
# standard errors, at which about one seed in 500 fails to confirm it on the most lives below.
_MARGIN = 1.75
# If the user's lives do not confirm a cap, the same policy is scored on so many times more.
_MORE_LIVES = (1, 4, 16)
# The most policies that a search offers, and the most once one of them has met the caps.
_MOST_ROUNDS, _ENOUGH_ROUNDS = 6, 4
# Loosening a load that is this near to 1, or within its own interval, would gain next to nothing.
_TIGHT = 0.004
# Loosening ends once it gains less than this share of the cost.
_GAIN = 1e-3
# Without a cap, rivals are paired, and so one part in so many of the usual lives tells them apart.
_RIVALS_SHARE = 3
# One part in so many of the lives shows most caps to bind.
_GLANCE = 16
# Without a cap, a policy that only serves for comparison is scored on no more lives than this.
_ROUGH_LIVES = 1024
# The plain plan beside an adaptive one takes one part in so many of the user's budget.
_PLAIN_SHARE = 8
# An adaptive plan that beats a rough plain one by this share would beat the best plain one too.
_SAFE_LEAD = 0.02


class Solution(NamedTuple):
    """`trail` holds the best policy after so many samples. `calendar` is the plain rival."""

    policy: Policy
    evaluation: Evaluation
    converged: bool
    samples: int
    tally: Tally
    model: Model
    trail: tuple[tuple[int, Policy], ...] = ()
    uncapped: Policy | None = None
    calendar: Policy | None = None


class _Trial(NamedTuple):
    """A policy's avoidable cost on the loop's own lives, and its risks over their caps.

    `loads` include the margin, and `widths` are the distances from the means to the upper bounds.
    The cost is NaN until it has been scored.
    """

    case: Case
    cost: float = np.nan
    loads: np.ndarray = np.zeros(1)
    widths: np.ndarray = np.zeros(1)

    @property
    def meets(self) -> bool:
        return bool(self.loads.max() <= 1)

    @property
    def hopeless(self) -> bool:
        """Whether a mean is as far over its cap as the margin would have it under."""
        return bool((self.loads - 2 * _MARGIN * self.widths).max() > 1)


class _Choice(NamedTuple):
    """`rivals` are those that the best was chosen over."""

    best: _Trial
    search: Search
    rivals: list[_Trial]
    converged: bool
    uncapped: Policy | None = None


def rough(request: Request) -> Request:
    """For a policy on the calendar that only serves for comparison."""
    start = request.first_guess and request.first_guess.replace(memory=None, wait=None)
    # Only a cap needs its score.
    lives = request.scoring_lives() if request.caps else min(request.scoring_lives(), _ROUGH_LIVES)
    within = request if request.adapts or request.dated else request.within
    return replace(request, adaptive=False, start=start, rough=True, lives=lives, within=within)


def solved(request: Request, progress: Progress | None = None) -> Study[Solution]:
    """Raises CapError unless the lives of the user's seed confirm the caps."""
    request.prepare()
    if request.adapts:
        chosen, calendar, samples = yield from _beside_the_plain_plan(request, progress)
    else:
        chosen = yield from _chosen(request, progress)
        calendar, samples = None, chosen.search.samples
    model, policy = chosen.best.case
    if request.adapts and request.among_steps:
        policy = as_steps(model, policy, request.initial_state)
    case = model, policy
    for factor in _MORE_LIVES:
        lives = min(factor * request.scoring_lives(), MAX_LIVES)
        (tally,) = yield from scores_of(request, [case], lives, request.seed)
        found = evaluation_of(model, tally, request.edges)
        if request.caps.load(found) <= 1:
            trail = (*chosen.search.trail[:-1], (samples, policy))
            others = trail, chosen.uncapped, calendar
            return Solution(policy, found, chosen.converged, samples, tally, model, *others)
        if _trial(request, case, tally).hopeless:
            break
    raise request.caps.error(request.model, policy, found)


def _beside_the_plain_plan(
    request: Request, progress: Progress | None
) -> Study[tuple[_Choice, Policy | None, int]]:
    """An adaptive plan; the best plain one, if it is known to meet the caps; and the samples."""
    least, budget = request.least_samples(), request.samples
    fixed = replace(rough(request), samples=budget and max(budget // _PLAIN_SHARE, least))
    # No plain plan under a cap is cheaper than the best without, which is far quicker to find.
    free: Any = {"max_failure_probability": None, "max_annual_failure_probability": None}
    plain = yield from _chosen(replace(fixed, **free), _portion(progress, 0, 0.1))
    rest = replace(request, samples=budget and max(budget - plain.search.samples, least))
    if _works_off_schedule(request, plain.best.case):
        found = yield from _chosen(rest, _portion(progress, 0.1, 1))
        return found, None, plain.search.samples + found.search.samples
    # Any score that the plain plan has took no account of the caps, so it is judged afresh.
    rival = yield from _glanced(request, plain.best.case)
    found = yield from _chosen(rest, _portion(progress, 0.1, 1), rival)
    samples, rival = plain.search.samples + found.search.samples, found.rivals[-1]
    # A rough list of dates is not the best one, and so is no baseline.
    best = None if request.dated or not rival.meets else rival.case[1]
    if budget is None and not (
        found.best.meets and found.best.cost < (1 - _SAFE_LEAD) * rival.cost
    ):
        plain = yield from _chosen(replace(fixed, rough=False), None)
        samples, best = (
            samples + plain.search.samples,
            plain.best.case[1] if plain.best.meets else None,
        )
        found = found._replace(best=_best((yield from _judged(request, [plain.best, found.best]))))
    return found, best, samples


def _works_off_schedule(request: Request, case: Case) -> bool:
    """Thresholds act at once on a history's last reading, where a table must wait for a date."""
    if (setting := request.setting) is None or may_work_now(setting, request.owed):
        return False
    return as_steps(*case, request.initial_state).now == "repair"


def _chosen(
    request: Request, progress: Progress | None, plain: _Trial | None = None
) -> Study[_Choice]:
    """The best of the search's policies, the user's start and the `plain` plan."""
    rivals = [_Trial((request.model, each)) for each in request.rivals()]
    rivals += [plain] if plain else []
    calendar, uncapped = plain and plain.case[1], None
    if request.cap is not None and request.caps.annual is None and not request.rough:
        # The plan says what its cap costs, and a cap that does not bind must change nothing.
        free = replace(request, max_failure_probability=None)
        search = free.search(_portion(progress, 0, 1 / 3), calendar)
        uncapped, progress = (yield from search.first()), _portion(progress, 1 / 3, 1)
        own = yield from _glanced(request, (search.model, uncapped))
        if not own.hopeless:
            *rivals, own = yield from _judged(request, [*rivals, own])
            if own.meets:
                return _Choice(_best([*rivals, own]), search, rivals, search.converged)
    search = request.search(progress, calendar)
    policy = yield from search.first()
    *rivals, own = yield from _judged(request, [*rivals, _Trial((search.model, policy))])
    tried = yield from _tightened(request, search, own)
    converged = search.converged and _best(tried).meets
    if not _best([*rivals, *tried]).meets:
        last_resorts = [_Trial((search.model, each)) for each in (yield from search.safest())]
        tried += yield from _judged(request, last_resorts)
    return _Choice(_best([*rivals, *tried]), search, rivals, converged, uncapped)


def _tightened(request: Request, search: Search, first: _Trial) -> Study[list[_Trial]]:
    """Tell the search its loads, until a policy meets the caps with little to spare."""
    tried = [first]
    while request.caps and len(tried) < (_ENOUGH_ROUNDS if _best(tried).meets else _MOST_ROUNDS):
        *earlier, last = tried
        tight = (last.loads + np.maximum(last.widths, _TIGHT)).max() >= 1
        stalled = any(each.meets and last.cost > (1 - _GAIN) * each.cost for each in earlier)
        if last.meets and (tight or stalled):
            break
        policy = yield from search.again(last.loads)
        if any(each.case == (search.model, policy) for each in tried):
            break
        tried += yield from _judged(request, [_Trial((search.model, policy))])
    return tried


def _best(trials: list[_Trial]) -> _Trial:
    """The cheapest that meets the caps, or else the nearest to them. A tie goes to the last."""
    return min(trials[::-1], key=lambda each: (max(each.loads.max(), 1), each.cost))


def _glanced(request: Request, case: Case) -> Study[_Trial]:
    """With its score on a few lives if those show it to be hopeless, and otherwise unscored."""
    if request.caps:
        few = max(request.scoring_lives() // _GLANCE, 2)
        (tally,) = yield from scores_of(request, [case], few, OWN_SEED)
        if (trial := _trial(request, case, tally)).hopeless:
            return trial
    return _Trial(case)


def _judged(request: Request, trials: list[_Trial]) -> Study[list[_Trial]]:
    """On the loop's own lives. A lone policy with no cap to meet needs none."""
    if request.caps:
        # So many lives are too dear to run twice, and compare costs well enough without pairing.
        lives, new = request.scoring_lives(), [t.case for t in trials if np.isnan(t.cost)]
    else:
        lives = replace(request, lives=None).scoring_lives() // _RIVALS_SHARE
        new = [each.case for each in trials] * (len(trials) > 1)
    tallies = (yield from scores_of(request, new, lives, OWN_SEED)) if new else []
    scored = {id(c): _trial(request, c, tally) for c, tally in zip(new, tallies, strict=True)}
    return [scored.get(id(each.case), each) for each in trials]


def scores_of(
    request: Request, cases: list[Case], lives: int, seed: int, known: Tally | None = None
) -> Study[list[Tally]]:
    """In the kernels that the request's own plan runs in. `known` is the last case's tally."""
    state, waits = request.initial_state, request.among_waits
    if request.among_steps:
        cases = [(model, as_steps(model, policy, state)) for model, policy in cases]
    return score(
        cases, lives, seed, initial_state=state, waits=waits, known=known, edges=request.edges
    )


def _trial(request: Request, case: Case, tally: Tally) -> _Trial:
    found, (lifetime, annual) = evaluation_of(case[0], tally, request.edges), request.caps
    means = np.r_[found.mean.failure_probability, found.annual_failure_probability or ()]
    bounds = np.r_[upper_bound(found), found.annual_failure_probability_upper or ()]
    caps = np.r_[lifetime or np.inf, [annual or np.inf] * (len(means) - 1)]
    widths = (bounds - means) / caps
    return _Trial(case, found.mean.avoidable_cost, means / caps + _MARGIN * widths, widths)


def _portion(progress: Progress | None, start: float, end: float) -> Progress | None:
    return progress and (lambda fraction: progress(start + (end - start) * fraction))
