"""A history as the findings of each defect, and the ways in which the component can hold them."""

import itertools
import math
from typing import NamedTuple

import jax
import numpy as np

from jaxinspect.histories._history import Finding, History, Survey
from jaxinspect.histories._likelihood import Observation
from jaxinspect.model import NOTHING, UNSIZED, Model, most_of, named_devices, scaled_device
from jaxinspect.simulation import scales_of
from jaxinspect.support import InputError, shown

# An exact gauge is taken to be good to this share of the largest reading, so that it has a density.
EXACT = 1e-3
_MOST_CASES = 4096


class Track(NamedTuple):
    """What each survey made of one defect; None if it was not looked at.

    The track with no `name` stands for each defect that has never been found.
    """

    name: str | None
    observations: tuple[Observation | None, ...]


class Cases(NamedTuple):
    """How many defects of each track each case holds, and its log chance but for their sizes."""

    counts: np.ndarray
    log_priors: np.ndarray


def tracks_of(model: Model, history: History) -> tuple[list[Track], Cases]:
    surveys = history.current
    defects = history.defects(model)
    chances, most = defects.count, most_of(defects)
    finds: dict[str, list[tuple[int, Finding]]] = {}
    for index, survey in enumerate(surveys):
        for finding in survey.findings:
            if finding.value != NOTHING:
                finds.setdefault(finding.defect, []).append((index, finding))
    for time, name in history.replaced:
        if time > history.born:
            finds.setdefault(name, [])
    if "" in finds and len(finds) > 1:
        raise InputError(
            f"{history.source}: row {finds[''][0][1].row}: names no defect, but other rows do. "
            "Name it."
        )
    # With one place to look, a false call cannot be told from a find there.
    lone = most <= 1 and len(finds) == 1
    tracks = [
        Track(name, _observations(model, surveys, dict(found), lone, history.born_of(name)))
        for name, found in finds.items()
    ]
    unfound = Track(None, _observations(model, surveys, {}, False, history.born))
    if lone:
        absent = sum(
            observation.log_likelihood_of_none
            for observation in tracks[0].observations
            if observation
        )
        ways = [([1], 0.0), *[([0], absent)] * (absent > -math.inf)]
    else:
        ways = _ways(model, history, list(finds.values()))
    # A gauge measures every defect, so there are no others unless the model insists.
    gauged = not all(getattr(model.inspection, survey.device).can_miss for survey in surveys)
    complete = lone or (gauged and len(finds) <= most and chances[len(finds)] > 0)
    cases = [
        ([*real, count - sum(real)], prior + math.log(chance * math.perm(count, sum(real))))
        for real, prior in ways
        for count, chance in enumerate(chances)
        if chance > 0 and (count == sum(real) or (count > sum(real) and not complete))
    ]
    if not cases:
        name, found = list(finds.items())[min(most, len(finds) - 1)]
        row = f"row {found[0][1].row}: " if found else ""
        raise InputError(
            f"{history.source}: {row}{shown(name) if name else 'this find'} makes "
            f"{len(finds)} defects, but the model allows {most}. Check the names, or lengthen "
            f"{'repair' if history.repairs and model.repair else 'defects'}.count."
        )
    counts, log_priors = map(np.array, zip(*cases, strict=True))
    used = counts.sum(axis=0) > 0
    kept = [track for track, held in zip([*tracks, unfound], used, strict=True) if held]
    return kept, Cases(counts[:, used], log_priors)


def size_shown(model: Model, survey: Survey, finding: Finding) -> float:
    """The size that a finding indicates, in the model's unit; or NOTHING or UNSIZED."""
    device = getattr(model.inspection, survey.device)
    if math.isinf(finding.value):
        return finding.value
    return float(device.indicated_size(finding.value))


def _false_calls(model: Model, survey: Survey) -> float:
    return float(getattr(model.inspection, survey.device).false_calls or 0)


def _observations(
    model: Model,
    surveys: tuple[Survey, ...],
    found: dict[int, Finding],
    lone: bool,
    born: float,
) -> tuple[Observation | None, ...]:
    unit = float(scales_of(model).size)
    sizes = {i: size_shown(model, surveys[i], finding) / unit for i, finding in found.items()}
    least_error = EXACT * max((size for size in sizes.values() if 0 < size < UNSIZED), default=1)
    devices = {
        name: jax.tree.map(np.float64, scaled_device(device, unit))
        for name, device in named_devices(model.inspection).items()
    }

    def observation(index: int, survey: Survey) -> Observation | None:
        device = devices[survey.device]
        if index not in found and (not device.can_miss or survey.time <= born > 0):
            return None
        row = found[index].row if index in found else survey.row
        false_calls = _false_calls(model, survey) if lone else 0.0
        return Observation(device, sizes.get(index, NOTHING), row, least_error, false_calls)

    return tuple(observation(index, survey) for index, survey in enumerate(surveys))


def _ways(
    model: Model, history: History, finds: list[list[tuple[int, Finding]]]
) -> list[tuple[list[int], float]]:
    """Which named defects are real, with the log odds. One found once may be a false call."""
    options = []
    for index, survey in enumerate(history.current):
        if chance := _false_calls(model, survey):
            once = [track for track, found in enumerate(finds) if [i for i, _ in found] == [index]]
            options.append(
                [(-1, 0.0), *((track, math.log(chance / (1 - chance))) for track in once)]
            )
    if math.prod(map(len, options)) > _MOST_CASES:
        raise InputError(
            f"{history.source}: its finds that were never repeated can be false calls in more than "
            f"{_MOST_CASES:,} ways, which is the limit. Remove those known to be false, or leave "
            "false_calls out of the model, which errs on the safe side."
        )
    return [
        (
            [int(all(track != false for false, _ in calls)) for track in range(len(finds))],
            sum(odds for _, odds in calls),
        )
        for calls in itertools.product(*options)
    ]
