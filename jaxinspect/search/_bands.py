"""From the cost of every choice to a table that people can follow: few steps, few ordered bands."""

import numpy as np

from jaxinspect.model import STEP_ACTIONS, Steps
from jaxinspect.search._candidate import to_digits
from jaxinspect.search._setting import Setting
from jaxinspect.smoothing import Ahead, Choices

# A regret this high marks a choice that is not open.
CLOSED = np.float32(1e20)
# Readings that a step expects with less than this chance are taken to be unexplained.
_UNEXPLAINED = 1e-5


def ordered(regrets: np.ndarray, ranks: np.ndarray, prices: np.ndarray) -> np.ndarray:
    """The Viterbi algorithm: the cheapest choices whose rank does not fall as the reading rises.

    Args:
        regrets: [step, class, choice].
        ranks: [step, choice], which do not fall along the choices.
        prices: [step, 1], for each limit between two bands.

    Gives the choices by [step, class].
    """
    steps, places = np.arange(len(regrets)), np.arange(regrets.shape[-1])
    # For each choice, the last one of the same rank.
    lasts = np.where(np.diff(ranks, append=np.inf) > 0, places, places[-1])
    lasts = np.minimum.accumulate(lasts[:, ::-1], 1)[:, ::-1]
    totals = [regrets[:, 0].astype(float)]
    for own in regrets.swapaxes(0, 1)[1:]:
        changed = np.minimum.accumulate(totals[-1], 1)[steps[:, None], lasts] + prices
        totals.append(own + np.minimum(totals[-1], changed))
    picks = [totals[-1].argmin(1)]
    for before in totals[-2::-1]:
        changed = np.where(places <= lasts[steps, picks[-1], None], before + prices, np.inf)
        same = before[steps, picks[-1]] <= changed.min(1)
        picks.append(np.where(same, picks[-1], changed.argmin(1)))
    return np.array(picks[::-1]).T


def ranks_of(ahead: Ahead, grades: int) -> np.ndarray:
    """[date, choice]: higher for the more cautious. The grades of one date rank alike."""
    by_target = np.cumsum(np.diff(ahead.steps // grades, prepend=np.inf) != 0, 1)
    most = by_target.shape[1]
    return np.hstack([by_target, most + by_target, np.full((len(by_target), 1), 3 * most)])


def with_caution(
    picks: np.ndarray,
    regrets: np.ndarray,
    mass: np.ndarray,
    barred: np.ndarray,
    classes: np.ndarray,
) -> np.ndarray:
    """Readings above all that a step can explain bring a repair, or else the soonest inspection.

    `picks` and the chances `mass` are by [step, class], and the rest by [step, class, choice].
    `barred` is above 0 for a choice that needs a further step, and `CLOSED` if it is ruled out.
    Only the first so many `classes` of each step can occur.
    """
    steps, targets = np.arange(len(picks)), regrets.shape[-1] // 2
    above = np.cumsum(mass[:, ::-1], 1)[:, ::-1]
    unexplained = above < _UNEXPLAINED * above[:, :1]
    top = barred[:, -1, :-1].astype(float)
    highest = np.maximum((~unexplained).sum(1) - 1, 0)
    # A repair leads to the step that would suit all of this step's components.
    summed = np.where(barred < CLOSED, regrets, 0).sum(1)[:, :-1] + top
    repair = targets + summed[:, targets:].argmin(1)
    # "No more inspections" is never cautious while any step is allowed.
    top[:, 0] += CLOSED / 2
    soonest = targets - 1 - top[:, targets - 1 :: -1].argmin(1)
    cautious = np.where(top[:, targets:].min(1) < CLOSED, repair, soonest)
    cautious = np.maximum(cautious * (picks[steps, highest] < targets), picks[steps, highest])
    allowed = barred[steps, :, cautious] < CLOSED
    picks = np.where(unexplained & allowed, cautious[:, None], picks)
    return picks[steps[:, None], np.minimum(np.arange(picks.shape[1]), classes[:, None] - 1)]


def closed_steps(ahead: Ahead, regrets: Choices, reached: np.ndarray, price: float) -> np.ndarray:
    """Backward elimination: closes, in turn, each step whose callers lose under `price` elsewhere.

    `reached` is the chance of each band. Gives whether each target is closed: [date, target].
    """
    count, targets = ahead.steps.shape
    none = count * ahead.each
    goals = np.where(ahead.steps < 0, none, ahead.steps)

    def by_target(own: np.ndarray) -> np.ndarray:
        least = np.minimum(own[..., :targets], own[..., targets:-1])
        least[..., 0] = np.minimum(least[..., 0], own[..., -1])
        return least

    # Every band of a step in use needs somewhere to go, however seldom it is reached.
    used = np.nonzero(np.broadcast_to(reached.sum(-1, keepdims=True) > 0, reached.shape))
    losses = np.vstack([by_target(regrets.bands[used]), by_target(regrets.start), regrets.failure])
    leads = goals[np.r_[used[0], 0, np.arange(count)]]
    rows = np.arange(len(losses))
    closed = ~np.isin(np.arange(none + 1), np.append(leads[rows, losses.argmin(1)], none))
    losses = np.where(closed[leads], CLOSED, losses)
    best, gaps = np.zeros(len(rows), int), np.zeros(len(rows))
    changed = rows
    while True:
        best[changed] = leads[changed, losses[changed].argmin(1)]
        gaps[changed] = np.diff(np.partition(losses[changed], 1, 1)[:, :2])[:, 0]
        worth = np.where(closed, np.inf, np.bincount(best, gaps, none + 1))[:-1]
        if worth.min() > price:
            return closed[goals]
        closed[step := worth.argmin()] = True
        changed, places = np.nonzero(leads == step)
        losses[changed, places] = CLOSED


def steps_of(setting: Setting, ahead: Ahead, picks: Choices) -> Steps:
    """The steps that can be reached under these choices, in the user's units."""
    scales, line, targets = setting.scales, setting.timeline, ahead.steps.shape[1]
    times = to_digits(line.times * scales.time, 7).tolist()
    grades, devices = picks.bands.shape[2], len(setting.limits)
    bands = picks.bands.reshape(-1, picks.bands.shape[-1])

    def goals(date: int | np.ndarray, choices: np.ndarray) -> np.ndarray:
        return ahead.steps[date, choices % targets]

    rule, intervals = setting.model.failure, np.flatnonzero(line.times < 1)
    intervals = intervals[: None if rule and rule.then == "replace" else 0]
    first, successors = goals(0, picks.start), goals(intervals, picks.failure[intervals])
    # Its last entry stands for no step.
    reached = np.isin(np.arange(len(bands) + 1), np.r_[first, successors])
    for step in range(len(bands)):
        reached[goals(step // ahead.each, bands[step])] |= reached[step]
    places = {step: place for place, step in enumerate(np.flatnonzero(reached[:-1]).tolist())}

    def written(step: int) -> dict[str, object]:
        date, device = step // ahead.each, step % ahead.each // grades
        small, cuts = device < devices - 1, np.flatnonzero(np.diff(bands[step]))
        chosen = bands[step][np.append(cuts, -1)]
        limits = setting.limits[device, cuts] * scales.rules[2 if small else 1, 0]
        return {
            "time": times[date],
            "limits": to_digits(limits, 6).tolist(),
            "actions": [STEP_ACTIONS[each] for each in chosen // targets],
            "next": list(map(places.get, goals(date, chosen).tolist())),
            "device": "small" if small else "large",
        }

    after = [*map(places.get, successors.tolist()), None]
    ends = [index for index in intervals if after[index] != after[index + 1]]
    failure = {"by": [times[end + 1] for end in ends], "next": [after[end] for end in ends]}
    keys: dict = {"steps": list(map(written, places)), "after_failure": failure if ends else None}
    if setting.dynamics.initial_state is not None:
        keys |= {"now": STEP_ACTIONS[picks.start // targets], "start": times[0]}
    return Steps(places.get(int(first)), **keys)
