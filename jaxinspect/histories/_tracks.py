"""A history as the findings of each defect, and the ways in which the component can hold them."""

import itertools
import math
from typing import NamedTuple

import jax
import numpy as np

from jaxinspect.histories._history import Finding, History, Survey
from jaxinspect.histories._likelihood import Observation
from jaxinspect.histories._locations import has_baseline
from jaxinspect.model import (
    NOTHING,
    UNSIZED,
    Model,
    fewest_of,
    most_of,
    named_devices,
    scaled_device,
)
from jaxinspect.simulation import scales_of
from jaxinspect.support import InputError, shown

# An exact gauge is taken to be good to this share of the largest reading, so that it has a density.
EXACT = 1e-3
_MOST_CASES = 4096
# The spread of a wall's excess, as a share of the nominal one. It is our own choice, and wide on
# purpose: a narrow prior would pull the rate of a thick wall down.
_EXCESS = 0.25
# Readings of a wall are lifted so many errors, and this share of it, clear of 0.
_LIFT_ERRORS, _LIFT_SHARE = 4, 0.01


class StartingWall(NamedTuple):
    """The prior of how much thicker than nominal a wall was when new, in the kernels' units.

    Half of all walls are taken to be nominal, and the excess of the others is half-normal. A thin
    start would explain a loss away, so only a `baseline` reading can show one.
    """

    spread: float
    baseline: bool = False

    def at(self, scores: np.ndarray) -> np.ndarray:
        return self.spread * (scores if self.baseline else np.maximum(scores, 0))


class Track(NamedTuple):
    """What each survey made of one defect; None if it was not looked at.

    The track with no `name` stands for each defect that has never been found. `wall` is None unless
    the history has walls.
    """

    name: str | None
    observations: tuple[Observation | None, ...]
    wall: StartingWall | None = None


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
    # A location outlasts a repair, with its own minimum, whether or not it was gauged again.
    places = dict.fromkeys(wall.defect for wall in history.walls)
    if len({*finds, *places}) <= fewest_of(defects):
        finds |= {name: [] for name in places if name not in finds}
    if "" in finds and len(finds) > 1:
        raise InputError(
            f"{history.source}: row {finds[''][0][1].row}: names no defect, but other rows do. "
            "Name it."
        )
    # With one place to look, a false call cannot be told from a find there.
    lone = most <= 1 and len(finds) == 1
    tracks = [_track(model, history, name, dict(found), lone) for name, found in finds.items()]
    unfound = _track(model, history, None, {}, False)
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


def _track(
    model: Model, history: History, name: str | None, found: dict[int, Finding], lone: bool
) -> Track:
    surveys, born, unit = history.current, history.born_of(name), float(scales_of(model).size)
    sizes = {i: size_shown(model, surveys[i], finding) / unit for i, finding in found.items()}
    wall, lift = StartingWall(0.0) if history.walls else None, 0.0
    if since := history.walls_since_new(name):
        nominal = since[-1].nominal
        wall = StartingWall(_EXCESS * nominal / unit, has_baseline(model, since, born))
        error = max(getattr(model.inspection, surveys[i].device).error_at(0.0) for i in found)
        lift = max((_LIFT_ERRORS * error + _LIFT_SHARE * nominal) / unit - min(sizes.values()), 0)
        sizes = {index: size + lift for index, size in sizes.items()}
    gauged = any(each.defect == name for each in history.walls)
    least_error = EXACT * max((size for size in sizes.values() if 0 < size < UNSIZED), default=1)
    devices = {
        name: jax.tree.map(np.float64, scaled_device(device, unit))
        for name, device in named_devices(model.inspection).items()
    }

    def observation(index: int, survey: Survey) -> Observation | None:
        device = devices[survey.device]
        if index not in found and (gauged or not device.can_miss or survey.time <= born > 0):
            return None
        row = found[index].row if index in found else survey.row
        false_calls = _false_calls(model, survey) if lone else 0.0
        return Observation(device, sizes.get(index, NOTHING), row, least_error, false_calls, lift)

    return Track(name, tuple(map(observation, itertools.count(), surveys)), wall)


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
