"""A history and its posterior as the state from which the simulator starts lives."""

import math

import jax
import numpy as np

from jaxinspect.histories._draws import draw_components
from jaxinspect.histories._history import History
from jaxinspect.histories._judged import anchor_of, as_judged, reading_of
from jaxinspect.histories._posterior import Posterior, passes_unseen
from jaxinspect.model import CEILING, DEVICES, Model, shows_failures
from jaxinspect.simulation import DEVICE_CODES, NONE, InitialState, scales_of

# Every job carries the draws. Their number depends only on the model, so kernels are reused.
_DEFECTS_DRAWN, _MEMBERS = 2**17, (2**11, 2**15)
_READINGS_A_BLOCK = 32
# Far enough from 1 for float32.
_BRINK = 1.0001


def initial_state_of(
    model: Model, history: History, posterior: Posterior, random: np.random.Generator
) -> InitialState:
    most = min(_DEFECTS_DRAWN / posterior.dynamics.slots, posterior.most_draws)
    members = 2 ** int(math.log2(most))
    flaws, _, weight, lasting = draw_components(
        posterior, int(np.clip(members, *_MEMBERS)), random, tail=True
    )
    surveys = as_judged(model, history)
    pending = surveys and surveys[-1].time == history.current[-1].time
    readings = np.zeros((2, _READINGS_A_BLOCK * (len(surveys) // _READINGS_A_BLOCK + 1)))
    for row, device, unit in zip(readings, DEVICES, scales_of(model).rules[[2, 0], 0], strict=True):
        own = [reading_of(model, survey) for survey in surveys[::-1] if survey.device == device]
        row[: len(own)] = np.divide(own, unit)
    anchor = anchor_of(model, history)
    down = np.zeros(len(weight), bool)
    if flaws.critical is not None:
        if passes_unseen(model, history) and shows_failures(model):
            # A wall that is under its minimum and still serves fails at once, unless it is renewed.
            law, critical = (
                posterior.dynamics.growth,
                np.maximum(flaws.critical, flaws.sizes * _BRINK),
            )
            flaws = flaws._replace(critical=critical, limit=law and law.position(critical))
        down = (flaws.sizes >= flaws.critical).any(axis=0)
    initial_state = InitialState(
        time=posterior.now,
        born=history.born / model.horizon,
        anchor=anchor / model.horizon,
        pending=np.int32(DEVICE_CODES[surveys[-1].device] if pending else NONE),
        readings=readings,
        flaws=flaws,
        down=down,
        weight=weight,
        lasting=lasting,
        shortfalls=_shortfalls(model, history, posterior),
    )

    def narrowed(leaf: np.ndarray) -> np.ndarray:
        real = np.asarray(leaf).dtype.kind == "f"
        return np.clip(leaf, -CEILING, CEILING).astype(np.float32) if real else leaf

    return jax.tree.map(narrowed, initial_state)


def with_thin_walls_down(model: Model, history: History, state: InitialState) -> InitialState:
    """For an assessment, in which a wall under its minimum has failed before the start."""
    if not passes_unseen(model, history):
        return state
    # The square allows for rounding to float32.
    return state._replace(down=(state.flaws.sizes * _BRINK**2 >= state.flaws.critical).any(axis=0))


def slot_names(history: History, posterior: Posterior) -> list[str | None]:
    """The location in each slot, or None. A repair leaves them there, gauged again or not."""
    names = [track.name for track in posterior.tracks] + [wall.defect for wall in history.walls]
    known = [name for name in dict.fromkeys(names) if name is not None]
    slots = posterior.dynamics.slots
    return [*known, *[None] * slots][:slots]


def _shortfalls(model: Model, history: History, posterior: Posterior) -> np.ndarray | None:
    amounts = np.array([[history.shortfall(name)] for name in slot_names(history, posterior)])
    return amounts / float(scales_of(model).size) if history.walls else None
