"""A history and its posterior as the state from which the simulator starts lives."""

import math

import jax
import numpy as np

from jaxinspect.histories._draws import draw_components
from jaxinspect.histories._history import History, Survey
from jaxinspect.histories._posterior import Posterior, passes_unseen
from jaxinspect.histories._tracks import size_shown
from jaxinspect.model import CEILING, DEVICES, NOTHING, UNSIZED, Model, Reading, can_shift
from jaxinspect.simulation import DEVICE_CODES, NONE, InitialState, scales_of
from jaxinspect.support import InputError

# Every job carries the draws. Their number depends only on the model, so kernels are reused.
_DEFECTS_DRAWN, _MEMBERS = 2**17, (2**11, 2**15)
_READINGS_A_BLOCK = 32
# Far enough from 1 for float32.
_BRINK = 1.0001


def initial_state_of(
    model: Model, history: History, posterior: Posterior, random: np.random.Generator
) -> InitialState:
    members = 2 ** int(math.log2(_DEFECTS_DRAWN / posterior.dynamics.slots))
    flaws, _, weight, lasting = draw_components(
        posterior, int(np.clip(members, *_MEMBERS)), random, tail=True
    )
    surveys = history.planned
    pending = surveys and surveys[-1].time == history.current[-1].time
    readings = np.zeros((2, _READINGS_A_BLOCK * (len(surveys) // _READINGS_A_BLOCK + 1)))
    for row, device, unit in zip(readings, DEVICES, scales_of(model).rules[[2, 0], 0], strict=True):
        own = [
            reading_of(model, as_judged(model, history, survey))
            for survey in surveys[::-1]
            if survey.device == device
        ]
        row[: len(own)] = np.divide(own, unit)
    anchor = anchor_of(model, history)
    down = np.zeros(len(weight), bool)
    if flaws.critical is not None:
        if passes_unseen(model, history) and model.failure.then != "hidden":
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


def slot_names(history: History, posterior: Posterior) -> list[str | None]:
    """The location in each slot, or None. A repair leaves them there, gauged again or not."""
    names = [track.name for track in posterior.tracks] + [name for name, _ in history.shortfalls]
    known, slots = (
        [name for name in dict.fromkeys(names) if name is not None],
        posterior.dynamics.slots,
    )
    return [*known, *[None] * slots][:slots]


def _shortfalls(model: Model, history: History, posterior: Posterior) -> np.ndarray | None:
    amounts = np.array([[history.shortfall(name)] for name in slot_names(history, posterior)])
    return amounts / float(scales_of(model).size) if history.shortfalls else None


def as_judged(model: Model, history: History, survey: Survey) -> Survey:
    """With each location's shortfall added to its size, so that one limit serves them all."""
    if getattr(model.inspection, survey.device).output != "size":
        return survey
    findings = (f._replace(value=f.value + history.shortfall(f.defect)) for f in survey.findings)
    return survey._replace(findings=tuple(findings))


def reading_of(model: Model, survey: Survey) -> float:
    """What a policy's thresholds act on. A find that was not sized adds nothing."""
    parts = [size_shown(model, survey, each) for each in survey.findings if each.value != NOTHING]
    counts = getattr(model.inspection, survey.device).output == "found"
    parts = [1.0 if counts else part for part in parts if counts or part != UNSIZED]
    return float(Reading(model.inspection.reading).of(parts))


def check_sized(model: Model, history: History, remembers: bool) -> None:
    """A policy cannot act on a find that its device should have measured."""
    for survey in history.planned[0 if remembers else -1 :]:
        output = getattr(model.inspection, survey.device).output
        for finding in survey.findings:
            if finding.value == UNSIZED and output != "found":
                raise InputError(
                    f"{history.source}: row {finding.row}: is a find with no {output}, and a "
                    f"policy needs that to act on. Type it in."
                )


def anchor_of(model: Model, history: History) -> float:
    """When the calendar last started: at the last regular inspection, or one that restarted it."""
    regular, shifts = (model.schedule.regular, "large"), can_shift(model)
    times = [
        survey.time
        for survey in history.surveys
        if (shifts and survey.device == "large" if survey.at_shock else survey.device in regular)
    ]
    return max(times, default=0.0)
