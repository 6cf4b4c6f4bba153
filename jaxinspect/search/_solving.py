"""From a request to a policy that fresh lives have scored, and that meets the cap if one is set."""

import dataclasses
from contextlib import suppress
from typing import NamedTuple

from jaxinspect.execution import Progress, Study, Tally
from jaxinspect.model import Model, Policy
from jaxinspect.scoring import MEASURES, Evaluation, evaluation_of, score
from jaxinspect.search._adaptive import trimmed
from jaxinspect.search._calibration import calibrate, safest
from jaxinspect.search._candidate import Candidate
from jaxinspect.search._cap import CapError, upper_bound
from jaxinspect.search._request import Request
from jaxinspect.search._search import Search
from jaxinspect.search._smoothed_problem import Dealt

# Standard errors to spare under the cap: at first, and if fresh lives then disagree.
_CAUTIONS = (2.0, 6.0)
# A search's verdict stands only if meeting the cap made its policy no dearer than this.
_MOST_NUDGE = 1.02
# The standard errors by which a calibrated policy's risk lies under the cap.
_MARGIN = 6
_ROUGH_LIVES = 1024
# The calendar's search takes one part in so many of an adaptive one's budget.
_CALENDAR_SHARE = 8
# An adaptive plan that beats a rough one on the calendar by this share would beat the best too.
_SAFE_LEAD = 0.02
# The two are compared on at least a life for so many samples of the search, up to this number.
_JUDGING_SHARE, _JUDGING_LIVES = 8, 32_768


class Solution(NamedTuple):
    """`trail` holds the best policy after so many samples. `calendar` is the plain rival."""

    policy: Policy
    evaluation: Evaluation
    converged: bool
    samples: int
    tally: Tally
    model: Model
    candidate: Candidate
    trail: tuple[tuple[int, Policy], ...] = ()
    uncapped: Policy | None = None
    calendar: Policy | None = None


def rough(request: Request) -> Request:
    """For a policy on the calendar that only serves for comparison."""
    start = request.start and request.start.replace(memory=None, wait=None)
    # Only a cap needs its score.
    lives = request.scoring_lives() if request.cap else min(request.scoring_lives(), _ROUGH_LIVES)
    within = request if request.adapts else request.within
    return dataclasses.replace(
        request, adaptive=False, start=start, rough=True, hint=None, lives=lives, within=within
    )


def solved(request: Request, progress: Progress | None = None) -> Study[Solution]:
    table = yield from request.dealt()
    if not request.adapts:
        return (yield from _searched(request, table, progress))
    least = request.least_samples()
    share = None if request.samples is None else max(request.samples // _CALENDAR_SHARE, least)
    fixed = dataclasses.replace(rough(request), samples=share, lives=request.scoring_lives())
    try:
        calendar = yield from _searched(fixed, table, _portion(progress, 0, 0.1))
    except CapError:
        return (yield from _searched(request, table, _portion(progress, 0.1, 1)))
    left = None if request.samples is None else max(request.samples - calendar.samples, least)
    rest, found = dataclasses.replace(request, samples=left), None
    with suppress(CapError):
        found = yield from _searched(rest, table, _portion(progress, 0.1, 1), calendar.policy)
    spent = calendar.samples + (found.samples if found else 0)
    lead = yield from _lead(request, found, calendar)
    if left is None and lead <= _SAFE_LEAD:
        calendar = yield from _searched(dataclasses.replace(fixed, rough=False), table, None)
        spent += calendar.samples
        lead = yield from _lead(request, found, calendar)
    better = found if found and lead > 0 else calendar
    return better._replace(samples=spent, calendar=calendar.policy)


def hint_for(request: Request) -> Study[Candidate | None]:
    """Lines from which searches of like models can start. A set budget is not spent on them."""
    if request.adapts or request.samples is not None or request.layout is not None:
        return None
    search = request.search(None, None)
    yield from search.run(request.shapes()[:1], [])
    return search.best


def _lead(request: Request, found: Solution | None, other: Solution) -> Study[float]:
    """The share of the cost that `found` saves, less a standard error."""
    if found is None:
        return 0.0
    tallies = [other.tally, found.tally]
    # Which plan is returned must not hang on how few lives were asked for.
    if request.scoring_lives() < (lives := min(found.samples // _JUDGING_SHARE, _JUDGING_LIVES)):
        cases = [(request.model, each.policy) for each in (other, found)]
        tallies = yield from score(cases, lives, request.seed, initial_state=request.initial_state)
    gain = (tallies[0] - tallies[1])[MEASURES.index("cost")]
    whole = tallies[0][MEASURES.index("avoidable_cost")].mean
    return float((gain.mean - gain.stderr) / max(whole, 1e-300))


def _searched(
    request: Request, table: Dealt | None, progress: Progress | None, calendar: Policy | None = None
) -> Study[Solution]:
    cap, space, starts = request.cap, request.space, request.starts()
    if calendar is not None and not starts:
        starts = [space.candidate(calendar, request.shapes()[0])]
    free = request.search(None, table, _portion(progress, 0, 1 if cap is None else 1 / 3))
    if cap is not None and not request.adapts and request.model.costs.profit is not None:
        # Nothing is safer than to retire at once, so a cap beyond that needs no search.
        like = free.moves.starts(request.free_knots(), 1, [])[0]
        yield from _meeting_the_cap(request, free, safest(space, like))
    yield from free.run(request.shapes(), starts, request.hint)
    if cap is None:
        return (yield from _scored(request, free, free.best))
    # A few lives show most caps to bind.
    glance = dataclasses.replace(request, lives=max(request.scoring_lives() // 16, 2))
    cheapest = yield from _scored(glance, free, free.best)
    risk, error = (
        each.failure_probability for each in (cheapest.evaluation.mean, cheapest.evaluation.stderr)
    )
    if risk - 4 * error <= cap:
        cheapest = yield from _scored(request, free, free.best)
        if upper_bound(cheapest.evaluation) <= cap:
            return cheapest

    search = request.search(cap, table, _portion(progress, 1 / 3, 1))
    hint = None if table is None else free.best
    yield from search.run(request.shapes(), [free.best] if request.start else starts, hint)
    capped = yield from _calibrated(request, search)
    if (
        not _near(capped, search)
        and not request.rough
        and search.problem.samples < search.budget / 2
    ):
        # The cheapest policy near the cap was over it by more than a nudge could mend.
        margin = _MARGIN * capped.evaluation.stderr.failure_probability
        again = request.search(max(cap - margin, cap / 2), table)
        again.problem.strict, again.problem.samples = True, search.problem.samples
        yield from again.run(request.shapes()[-1:], [capped.candidate, search.best])
        other = yield from _calibrated(request, again)
        best = min(other, capped, key=lambda each: each.evaluation.mean.cost)
        capped, search = best._replace(converged=other.converged, samples=other.samples), again
    return capped._replace(
        converged=capped.converged and _near(capped, search), uncapped=cheapest.policy
    )


def _calibrated(request: Request, search: Search) -> Study[Solution]:
    lives = request.scoring_lives()
    for caution in _CAUTIONS:
        found = yield from calibrate(search.problem, search.best, lives // 2 + 1, lives, caution)
        capped = yield from _scored(request, search, found)
        if upper_bound(capped.evaluation) <= (request.cap or 1):
            return capped
    return (yield from _meeting_the_cap(request, search, [found, *safest(request.space, found)]))


def _near(capped: Solution, search: Search) -> bool:
    """Whether meeting the cap cost little more than the margin for the risk's error explains."""
    problem, (mean, stderr) = search.problem, (capped.evaluation.mean, capped.evaluation.stderr)
    margin = _MARGIN * stderr.failure_probability / (problem.cap or 1)
    found = problem.typical_cost * problem.space.scales.money
    return bool(mean.avoidable_cost < found * (_MOST_NUDGE + min(problem.price, 1) * margin))


def _meeting_the_cap(
    request: Request, search: Search, candidates: list[Candidate]
) -> Study[Solution]:
    """The cheapest of these that meets the cap. If none does, the safest is in the error."""
    cap, tried = request.cap or 1.0, []
    for candidate in candidates:
        tried.append((yield from _scored(request, search, candidate)))
    feasible = [each for each in tried if upper_bound(each.evaluation) <= cap]
    if not feasible:
        lowest = min(tried, key=lambda each: upper_bound(each.evaluation))
        raise CapError(cap, lowest.policy, lowest.evaluation)
    return min(feasible, key=lambda each: each.evaluation.mean.cost)


def _scored(request: Request, search: Search, found: Candidate) -> Study[Solution]:
    model, space, samples = request.model, request.space, search.problem.samples
    if found.interval is not None:
        length = float(f"{found.interval * model.horizon:.7g}")
        # Rounding down would add an inspection just before the horizon.
        whole = model.horizon / round(1 / found.interval)
        model = model.replace(
            {"schedule.interval": whole if abs(whole / length - 1) < 1e-5 else length}
        )
    policy, lives = space.policy(trimmed(found)), request.scoring_lives()
    (tally,) = yield from score(
        [(model, policy)],
        lives,
        request.seed,
        initial_state=request.initial_state,
        waits=search.problem.among_waits,
    )
    trail = (*((count, space.policy(each)) for count, each in search.trail[:-1]), (samples, policy))
    evaluation = evaluation_of(model, tally)
    return Solution(policy, evaluation, search.converged, samples, tally, model, found, trail)


def _portion(progress: Progress | None, start: float, end: float) -> Progress | None:
    return progress and (lambda fraction: progress(start + (end - start) * fraction))
