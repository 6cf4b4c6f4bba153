"""From a request to a policy that fresh lives have scored, and that meets the cap if one is set."""

import dataclasses
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from jaxinspect.execution import Progress, Study, Tally
from jaxinspect.model import Model, Policy
from jaxinspect.scoring import MEASURES, Evaluation, evaluation_of, score
from jaxinspect.search._adaptive import trimmed
from jaxinspect.search._calibration import calibrate, least_risky, safest
from jaxinspect.search._candidate import Candidate
from jaxinspect.search._cap import CapError, Caps, upper_bound
from jaxinspect.search._guess import ANY_FIND
from jaxinspect.search._listing import just_in_time
from jaxinspect.search._request import Request
from jaxinspect.search._search import Search
from jaxinspect.search._smoothed_problem import Dealt

# Standard errors to spare under the cap: at first, and if fresh lives then disagree.
_CAUTIONS = (2.0, 6.0)
# A search's verdict stands only if meeting the cap made its policy no dearer than this.
_MOST_NUDGE = 1.02
# The standard errors by which a calibrated policy's risk lies under the cap.
_MARGIN = 6
# Where only the width of its interval keeps the lowest risk from the cap, its lives grow so.
_MORE_LIVES = 8
_ROUGH_LIVES = 1024
# Each date of the usual practice is placed on one part in so many of the lives that score it.
_PRACTICE_SHARE = 6
_COST = MEASURES.index("cost")
# A list that fresh lives find over a cap is mended so many times, aiming this much further under.
_MOST_MENDS, _FURTHER = 3, 1.03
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
    lives = request.scoring_lives() if request.caps else min(request.scoring_lives(), _ROUGH_LIVES)
    within = request if request.adapts or request.dated else request.within
    return dataclasses.replace(
        request, adaptive=False, start=start, rough=True, lives=lives, within=within
    )


def solved(request: Request, progress: Progress | None = None) -> Study[Solution]:
    table = yield from request.dealt()
    if not request.adapts or (request.brief and table is not None):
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


def usual_practice(request: Request, own: Policy) -> Study[Policy]:
    """Inspect just before the annual cap would be crossed, and repair any find.

    A gauge always finds something, so with one it repairs at the thresholds of `own`.
    """
    problem, space = request.problem(request.caps), request.space
    like = space.candidate(own.replace(memory=None, wait=None), len(space.times))
    rows, dynamics = like.rows.copy(), problem.dynamics
    for rule, device in zip(
        range(1, space.rules), (dynamics.large, dynamics.small, dynamics.large), strict=False
    ):
        if device is not None and device.can_miss:
            rows[rule] = ANY_FIND * (device.output == "found")
    lives = max(request.scoring_lives() // _PRACTICE_SHARE, 2)
    return space.policy((yield from just_in_time(problem, like._replace(rows=rows), lives)))


def _lead(request: Request, found: Solution | None, other: Solution) -> Study[float]:
    """The share of the cost that `found` saves, less a standard error."""
    if found is None:
        return 0.0
    tallies = [other.tally, found.tally]
    # Which plan is returned must not hang on how few lives were asked for.
    if request.scoring_lives() < (lives := min(found.samples // _JUDGING_SHARE, _JUDGING_LIVES)):
        cases = [(request.model, each.policy) for each in (other, found)]
        tallies = yield from score(cases, lives, request.seed, initial_state=request.initial_state)
    gain = tallies[0][_COST] - tallies[1][_COST]
    whole = tallies[0][MEASURES.index("avoidable_cost")].mean
    return float((gain.mean - gain.stderr) / max(whole, 1e-300))


def _searched(
    request: Request, table: Dealt | None, progress: Progress | None, calendar: Policy | None = None
) -> Study[Solution]:
    cap, space, starts = request.cap, request.space, request.starts()
    if calendar is not None and not starts:
        starts = [space.candidate(calendar, request.shapes()[0])]
    if request.caps.annual is not None:
        search = request.search(request.caps, table, progress)
        yield from search.run(request.shapes(), starts)
        return (yield from _confirmed(request, search))
    free = request.search(Caps(), table, _portion(progress, 0, 1 if cap is None else 1 / 3))
    if cap is not None and _may_retire_at_once(request):
        # Nothing is safer than to retire at once, so a cap beyond that needs no search.
        like = free.moves.starts(request.free_knots(), 1, [])[0]
        yield from _meeting_the_cap(request, free, safest(space, like))
    yield from free.run(request.shapes(), starts)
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

    search = request.search(request.caps, table, _portion(progress, 1 / 3, 1))
    yield from search.run(request.shapes(), [free.best] if request.start else starts)
    if request.dated:
        return (yield from _confirmed(request, search))._replace(uncapped=cheapest.policy)
    capped = yield from _calibrated(request, search)
    if (
        not _near(capped, search)
        and not request.rough
        and search.problem.samples < search.budget / 2
    ):
        # The cheapest policy near the cap was over it by more than a nudge could mend.
        margin = _MARGIN * capped.evaluation.stderr.failure_probability
        again = request.search(Caps(max(cap - margin, cap / 2)), table)
        again.problem.strict, again.problem.samples = True, search.problem.samples
        yield from again.run(request.shapes()[-1:], [capped.candidate, search.best])
        other = yield from _calibrated(request, again)
        best = min(other, capped, key=lambda each: each.evaluation.mean.cost)
        capped, search = best._replace(converged=other.converged, samples=other.samples), again
    return capped._replace(
        converged=capped.converged and _near(capped, search), uncapped=cheapest.policy
    )


def _may_retire_at_once(request: Request) -> bool:
    return not request.adapts and request.model.costs.profit is not None and request.bounds is None


def _confirmed(request: Request, search: Search) -> Study[Solution]:
    """A list has no dial by which to calibrate it, so the search leaves the margins itself."""
    tried: list[Solution] = []
    for mends in range(_MOST_MENDS + 1):
        if tried and search.best.same(tried[-1].candidate):
            break
        found = yield from _scored(request, search, search.best)
        if request.caps.load(found.evaluation) <= 1:
            return found
        tried.append(found)
        bounds, figures = np.zeros(len(search.problem.caps)), found.evaluation
        periods = figures.annual_failure_probability_upper if request.caps.annual else None
        bounds[: 1 + len(periods or ())] = upper_bound(figures), *(periods or ())
        if mends < _MOST_MENDS:
            yield from search.mend(_FURTHER * bounds)
    last = yield from _meeting_the_cap(request, search, safest(request.space, search.best), tried)
    return last._replace(converged=False)


def _calibrated(request: Request, search: Search) -> Study[Solution]:
    lives, found = request.scoring_lives(), search.best
    capped: Any = request.initial_state and (yield from _scored(request, search, found))
    for caution in _CAUTIONS:
        width = 0.0
        if request.initial_state and (risk := capped.evaluation.mean.failure_probability):
            width = upper_bound(capped.evaluation) / risk - 1
        options = lives // 2 + 1, lives, caution, width
        found = yield from calibrate(search.problem, search.best, *options)
        capped = yield from _scored(request, search, found)
        if upper_bound(capped.evaluation) <= (request.cap or 1):
            return capped
    return (yield from _meeting_the_cap(request, search, [found, *safest(request.space, found)]))


def _near(capped: Solution, search: Search) -> bool:
    """Whether meeting the cap cost little more than the margin for the risk's error explains."""
    problem, (mean, stderr) = search.problem, (capped.evaluation.mean, capped.evaluation.stderr)
    margin = _MARGIN * stderr.failure_probability / (problem.cap or 1)
    found = problem.typical_cost * problem.space.scales.money
    return bool(mean.avoidable_cost < found * (_MOST_NUDGE + min(problem.price[0], 1) * margin))


def _meeting_the_cap(
    request: Request, search: Search, candidates: list[Candidate], known: Sequence[Solution] = ()
) -> Study[Solution]:
    """The cheapest of these that meets the cap. If none does, the safest is in the error."""
    caps, tried = request.caps, list(known)
    for candidate in candidates:
        tried.append((yield from _scored(request, search, candidate)))

    def load(solution: Solution) -> float:
        return caps.load(solution.evaluation)

    if min(map(load, tried)) > 1 and not _may_retire_at_once(request):
        found = yield from least_risky(search.problem, search.best, request.scoring_lives())
        tried.append((yield from _scored(request, search, found)))
    lowest = min(tried, key=load)
    risk = lowest.evaluation.mean.failure_probability
    if request.lives is None and risk < (caps.lifetime or 0) < upper_bound(lowest.evaluation):
        closer = dataclasses.replace(request, lives=_MORE_LIVES * request.scoring_lives())
        lowest = yield from _scored(closer, search, lowest.candidate)
    if load(lowest) > 1:
        raise caps.error(request.model, lowest.policy, lowest.evaluation)
    feasible = [lowest, *(each for each in tried if load(each) <= 1)]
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
        edges=request.edges,
    )
    trail = (*((count, space.policy(each)) for count, each in search.trail[:-1]), (samples, policy))
    evaluation = evaluation_of(model, tally, request.edges)
    return Solution(policy, evaluation, bool(search.converged), samples, tally, model, found, trail)


def _portion(progress: Progress | None, start: float, end: float) -> Progress | None:
    return progress and (lambda fraction: progress(start + (end - start) * fraction))
