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
    Assessment,
    History,
    Posterior,
    assessing,
    component_of,
    posterior_of,
    reweighed,
    risk_without_shocks,
)
from jaxinspect.model import Policies, System, shows_failures
from jaxinspect.simulation import REPLICATES
from jaxinspect.support import floored
from jaxinspect.systems._draws import Evidence, Witness, link_of
from jaxinspect.systems._members import Kind, Past, Structure

# All kinds together get the particles of so many components, but each at least the second number.
_EFFORT, _LEAST_EFFORT = 2.5, 0.05
# The islands alone are cheap, and get so many times more. So many kinds are filtered at once.
_FOR_WITNESSES, _AT_ONCE = 4, 8
# The draws of their states that all kinds keep together.
_DRAWS_IN_ALL = 2**21
# The share of those that is spread evenly, so that every draw of the system finds sound states.
_EVEN_SHARE = 0.25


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
    marks = {
        name: (
            *each.content[:3],
            each.minors,
            each.replaced,
            each.walls,
            policies and policies[name],
        )
        for name, each in histories.items()
    }
    new = Structure.of(system, apart=marks)
    components = [component_of(k.model, histories[k.names[0]], now) for k in new.kinds]
    kinds = [
        kind._replace(model=model, link=link_of(model, new.evidence.keys))
        for kind, (model, _) in zip(new.kinds, components, strict=True)
    ]
    effort = max(min(_EFFORT / len(kinds), 1), _LEAST_EFFORT)

    def own(row: int, sampled: bool = True) -> Posterior:
        kind, random = kinds[row], np.random.default_rng([seed, row, sampled])
        share = effort if sampled else min(_FOR_WITNESSES * effort, 1)
        found = posterior_of(*components[row], now, random, share, sampled)
        even = _EVEN_SHARE if kind.link else 0.0
        return found._replace(most_draws=_DRAWS_IN_ALL / len(kinds), even_share=even)

    telling = [row for row, kind in enumerate(kinds) if _tells(kind, components[row].history)]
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
            # The draws of one island share their scores.
            scores, places = np.unique(_scores(lasting), axis=0, return_inverse=True)
            return evidence.log_message(kind.link.widened(), witness, scores)[places.ravel()]

        options = {"policy": policies and policies[name], "period": period, "effort": effort}
        arguments = new.kinds[row].model, histories[name], seed + row, now
        told = reweighed(posterior, message(posterior.lasting)) if kind.link else posterior
        found = yield from assessing(*arguments, posterior=told, **options)  # type: ignore[arg-type]
        risk = found.failure_probability
        if kind.link and kind.model.shocks is None:
            risk = risk_without_shocks(posterior, np.ones(1), np.random.default_rng(seed)).mean()
        elif kind.link:
            risk = (
                yield from assessing(*arguments, effort=effort, posterior=posterior)
            ).failure_probability
        state, history = found._initial_state, found._history
        told_of = kind.link and message(state.lasting).astype(np.float32)
        past = Past(history, state, told_of)
        for each in kind.names:
            given = system.members[each]
            # Like members differ in the rows that hold their findings.
            model, known = component_of(given, histories[each], now)
            members[each] = dataclasses.replace(found, model=model, _given=given, _history=known)
            alone[each], pasts[each] = floored(float(risk)), past
    return Assessed(Structure.of(system, pasts, evidence, now), members, alone)


def _side_by_side(work: Callable[[int], Posterior], rows: Sequence[int]) -> Iterator[Posterior]:
    """NumPy lets go of the interpreter for most of this work."""
    with ThreadPoolExecutor(min(os.cpu_count() or 1, _AT_ONCE)) as pool:
        for first in range(0, len(rows), _AT_ONCE):
            yield from pool.map(work, rows[first : first + _AT_ONCE])


def _tells(kind: Kind, history: History) -> bool:
    """To have lasted is evidence too, where a failure would have shown."""
    return kind.link is not None and (shows_failures(kind.model) or bool(history.surveys))


def _scores(lasting: dict[str, np.ndarray]) -> np.ndarray:
    return np.stack([lasting[key] for key in sorted(lasting)], -1).astype(float)


def _witness(kind: Kind, posterior: Posterior) -> Witness:
    assert kind.link is not None and posterior.lasting is not None
    shares = posterior.shares.ravel() / REPLICATES
    return Witness(kind.link.widened(), _scores(posterior.lasting), shares)
