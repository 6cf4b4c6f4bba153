"""All members' findings together: each one's posterior, given its own and the others'."""

import dataclasses
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxinspect.execution import Study
from jaxinspect.histories import (
    REPLICATES,
    Assessment,
    History,
    Posterior,
    assessing,
    posterior_of,
    reweighed,
    risk_without_shocks,
)
from jaxinspect.model import TIME_TOLERANCE, Policies, System
from jaxinspect.systems._draws import Evidence, Witness
from jaxinspect.systems._members import Kind, Past, Structure

# All kinds together get the particles of so many components, but each at least the second number.
_EFFORT, _LEAST_EFFORT = 2.5, 0.05
# The islands alone are cheap, and get so many times more. So many kinds are filtered at once.
_FOR_WITNESSES, _AT_ONCE = 4, 8
# The draws of their states that all kinds keep together, and the fewest for each.
_DRAWS_IN_ALL, _FEWEST_DRAWS = 2**21, 2**11


class Assessed(NamedTuple):
    """By name; `alone` has each member's failure probability on its own findings alone."""

    structure: Structure
    members: dict[str, Assessment]
    alone: dict[str, float]


def assessing_all(
    system: System,
    histories: dict[str, History],
    now: float,
    seed: int,
    policies: Policies | None,
    period: float | None,
) -> Study[Assessed]:
    known = {
        name: each.until(now + TIME_TOLERANCE * system.model.horizon)
        for name, each in histories.items()
    }
    marks = {
        name: (*each.content[:3], each.minors, each.replaced, policies and policies[name])
        for name, each in histories.items()
    }
    new = Structure.of(system, apart=marks)
    kinds, effort = new.kinds, max(min(_EFFORT / len(new.kinds), 1), _LEAST_EFFORT)

    def own(row: int, sampled: bool = True) -> Posterior:
        kind, random = kinds[row], np.random.default_rng([seed, row, sampled])
        share = effort if sampled else min(_FOR_WITNESSES * effort, 1)
        return posterior_of(kind.model, known[kind.names[0]], now, random, share, sampled)

    telling = [row for row, kind in enumerate(kinds) if _tells(kind, known)]
    islands = _side_by_side(partial(own, sampled=False), telling)
    witnesses = {
        row: _witness(kinds[row], each) for row, each in zip(telling, islands, strict=True)
    }
    counts = tuple(len(kinds[row].names) for row in witnesses)
    evidence = Evidence(new.evidence.keys, tuple(witnesses.values()), counts, seed)
    members, alone, pasts = {}, {}, {}
    for row, posterior in enumerate(_side_by_side(own, range(len(kinds)))):
        kind, name, witness = kinds[row], kinds[row].names[0], witnesses.get(row)

        def message(lasting: Any, kind: Kind = kind, witness: Any = witness) -> np.ndarray:
            assert kind.link is not None
            return evidence.log_message(kind.link.widened(), witness, _scores(lasting))

        options = {"policy": policies and policies[name], "period": period, "effort": effort}
        arguments = kind.model, histories[name], seed + row, now
        told = reweighed(posterior, message(posterior.lasting)) if kind.link else posterior
        found = yield from assessing(*arguments, posterior=told, **options)  # type: ignore[arg-type]
        risk = found.failure_probability
        if kind.link and kind.model.shocks is None:
            risk = risk_without_shocks(posterior, np.ones(1), np.random.default_rng(seed)).mean()
        elif kind.link:
            risk = (
                yield from assessing(*arguments, effort=effort, posterior=posterior)
            ).failure_probability
        state = _thinned(
            found._initial_state, max(_DRAWS_IN_ALL // len(kinds), _FEWEST_DRAWS), seed
        )
        past = Past(state, kind.link and message(state.lasting).astype(np.float32), witness)
        for each in kind.names:
            model = system.members[each]
            members[each] = dataclasses.replace(
                found, model=model, _history=known[each], _initial_state=state
            )
            alone[each], pasts[each] = float(risk), past
    return Assessed(Structure.of(system, pasts, evidence, now), members, alone)


def _side_by_side(work: Callable[[int], Posterior], rows: Sequence[int]) -> Iterator[Posterior]:
    """NumPy lets go of the interpreter for most of this work."""
    with ThreadPoolExecutor(min(os.cpu_count() or 1, _AT_ONCE)) as pool:
        for first in range(0, len(rows), _AT_ONCE):
            yield from pool.map(work, rows[first : first + _AT_ONCE])


def _tells(kind: Kind, histories: dict[str, History]) -> bool:
    """To have lasted is evidence too, where a failure would have shown."""
    shows = kind.model.failure is not None and kind.model.failure.then != "hidden"
    return kind.link is not None and (shows or bool(histories[kind.names[0]].surveys))


def _scores(lasting: dict[str, np.ndarray]) -> np.ndarray:
    return np.stack([lasting[key] for key in sorted(lasting)], -1).astype(float)


def _witness(kind: Kind, posterior: Posterior) -> Witness:
    assert kind.link is not None and posterior.lasting is not None
    shares = posterior.shares.ravel() / REPLICATES
    return Witness(kind.link.widened(), _scores(posterior.lasting), shares)


def _thinned(state: Any, most: int, seed: int) -> Any:
    if len(state.weight) <= most:
        return state
    count = 2 ** (most.bit_length() - 1)
    fewer = state.taking(np.random.default_rng(seed).permutation(len(state.weight))[:count])
    return fewer._replace(weight=fewer.weight / fewer.weight.mean())
