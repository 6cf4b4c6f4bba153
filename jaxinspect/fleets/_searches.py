"""Assessing and planning a fleet's components side by side, in kernels that they share."""

from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from jaxinspect.execution import Study, complete_all
from jaxinspect.fleets._members import Member, Members
from jaxinspect.histories import Assessment, assessing, check_sound, state_to_plan_from
from jaxinspect.model import hides_failures
from jaxinspect.search import CapError, Request
from jaxinspect.studies import Plan, attempt, from_history
from jaxinspect.support import InputError, prefixed

# An assessment holds a few megabytes, so only so many are made ahead of their searches.
_AHEAD = 16

Result = Plan | CapError | InputError


def results(
    members: Members, waiting: list[int]
) -> Iterator[tuple[int, Result, Assessment | None]]:
    """Each component's as it ends, after its index."""
    uneven, shocks = _in_common(members, waiting)

    def planned(ready: Any) -> Study[tuple[Result, Assessment | None]]:
        found: Any = (yield from ready) if isinstance(ready, Generator) else ready
        if isinstance(found, InputError):
            return found, None
        return (yield from attempt(found[0])), found[1]

    studies = (_prepared(members[index], uneven) for index in waiting)
    ready = studies if shocks else _made_ahead(studies)
    for place, (result, assessment) in complete_all(map(planned, ready), large=True):
        yield waiting[place], result, assessment


def _made_ahead(studies: Iterator[Study[Any]]) -> Iterator[Any]:
    """Studies that ask for no jobs, run on the host while the kernels work."""

    def ended(study: Study[Any]) -> Any:
        try:
            next(study)
        except StopIteration as end:
            return end.value
        raise AssertionError("an assessment with no shocks asked for a job")

    pool, ahead = ThreadPoolExecutor(1), deque[Any]()
    try:
        for study in studies:
            ahead.append(pool.submit(ended, study))
            if len(ahead) > _AHEAD:
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _in_common(members: Members, waiting: list[int]) -> tuple[bool, bool]:
    """Whether any has walls, or shocks."""
    uneven, shocks = False, False
    for member in map(members.__getitem__, waiting):
        # One that lacked them would need kernels of its own.
        uneven |= bool(member.history and member.history.walls)
        shocks |= member.model.shocks is not None
    return uneven, shocks


def _prepared(
    member: Member, uneven: bool
) -> Study[tuple[Request, Assessment | None] | InputError]:
    """A component with no rows in the histories is planned as new."""
    try:
        request = member.request()
        history, assessment = member.history, None
        if history is not None:
            assessment = yield from assessing(member.model, history, 0)
            if history.has_past:
                state = state_to_plan_from(assessment, request.adapts)
                with prefixed(f"{member.place}: "):
                    check_sound(
                        assessment.already_failed * hides_failures(member.model),
                        request.caps.annual,
                    )
                if uneven and state.shortfalls is None:
                    none = np.zeros_like(state.flaws.sizes)
                    flaws = state.flaws._replace(excess=none)
                    state = state._replace(shortfalls=none[:, :1], flaws=flaws)
                request = from_history(request, assessment, state)
        with prefixed(f"{member.place}: "):
            request.check_gaps()
    except InputError as error:
        return error
    return request, assessment
