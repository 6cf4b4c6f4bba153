"""Assessing and planning a fleet's components side by side, in kernels that they share."""

import dataclasses
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

import numpy as np

from jaxinspect.execution import Study, complete_all
from jaxinspect.fleets._members import Member, Members
from jaxinspect.histories import Assessment, assessing, check_sound, state_to_plan_from
from jaxinspect.model import hides_failures
from jaxinspect.search import CapError, Request, Room, room_for
from jaxinspect.simulation import InitialState
from jaxinspect.studies import Plan, attempt
from jaxinspect.support import InputError, prefixed

# From this many components on, what they can share repays its cost.
_MANY = 8
# An assessment holds a few megabytes, so only so many are made ahead of their searches.
_AHEAD = 16
# The share of the usual particles behind a brief search.
_BRIEF_EFFORT = 0.2

Result = Plan | CapError | InputError


def results(
    members: Members, waiting: list[int]
) -> Iterator[tuple[int, Result, Assessment | None]]:
    """Each component's as it ends, after its index."""
    many = bool(waiting) and len(members) >= _MANY
    room, uneven, shocks = _in_common(members, waiting, many and members.common.adapts)

    def planned(ready: Any) -> Study[tuple[Result, Assessment | None]]:
        found: Any = (yield from ready) if isinstance(ready, Generator) else ready
        if isinstance(found, InputError):
            return found, None
        return (yield from attempt(found[0])), found[1]

    studies = (_prepared(members[index], room, uneven) for index in waiting)
    ready, large = studies if shocks else _made_ahead(studies), members.common.layout is not None
    for place, (result, assessment) in complete_all(map(planned, ready), large):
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


def _in_common(
    members: Members, waiting: list[int], one_room: bool
) -> tuple[Room | None, bool, bool]:
    """The room for all their searches, and whether any has walls, or shocks."""
    requests, uneven, shocks = [], False, False
    for member in map(members.__getitem__, waiting):
        # One that lacked them would need kernels of its own.
        uneven |= bool(member.history and member.history.walls)
        shocks |= member.model.shocks is not None
        if one_room:
            # Sizes of array depend on a past through its times alone.
            time = (member.history.last if member.history else 0) / member.model.horizon
            state = InitialState(time, 0.0, time, *[None] * 5) if 0 < time < 1 else None
            with suppress(InputError):
                requests.append(dataclasses.replace(member.request(), initial_state=state))
    return room_for(requests) if one_room else None, uneven, shocks


def _prepared(
    member: Member, room: Room | None, uneven: bool
) -> Study[tuple[Request, Assessment | None] | InputError]:
    """A component with no rows in the histories is planned as new."""
    try:
        request = dataclasses.replace(member.request(), room=room)
        history, assessment = member.history, None
        if history is not None:
            effort = _BRIEF_EFFORT if request.brief else 1.0
            assessment = yield from assessing(member.model, history, request.seed, effort=effort)
            if history.has_past or request.brief:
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
                request = dataclasses.replace(request, initial_state=state)
        with prefixed(f"{member.place}: "):
            request.check_gaps()
    except InputError as error:
        return error
    return request, assessment
