"""Rows of thresholds worth trying: scatter around a guess, and jumps that no gradient makes.

Each is an array of scaled thresholds, of shape (rules, knots). `free` lists the rules that may act.
"""

import itertools

import numpy as np

from jaxinspect.search._candidate import LEAST_UNIT, NEARLY_OFF, OFF, with_row

# A rule that wants more finds than this is as good as off.
_MOST_FINDS = 5
_RETIREMENTS = 8


def starts(
    centre: np.ndarray, count: int, free: list[int], random: np.random.Generator
) -> list[np.ndarray]:
    """The guess, then ever wider scatter around it, with a mutant in every fourth place."""
    times, rules = np.linspace(0, 1, centre.shape[1]), len(centre)
    found = [centre]
    for index in range(1, count):
        spread = 0.5 + index / 30
        logs = spread * (random.normal(size=(rules, 1)) + random.normal(size=(rules, 2)) / 2)
        found.append(centre * np.exp(line(logs, times)))
        if index % 4 == 0:
            found[-1] = mutant(found[-1], centre, 0.1, free, random)
    return found


def mutant(
    parent: np.ndarray,
    centre: np.ndarray,
    interval: float,
    free: list[int],
    random: np.random.Generator,
) -> np.ndarray:
    """Change one rule, or two, by enough to leave a plateau or to pass through zero."""
    chance = random.random()
    if parent.shape[1] > 1 and chance < 0.25 and (0 if chance < 0.12 else 2) in free:
        return (retiring if chance < 0.12 else _sifting)(parent, centre, interval, random)
    child, odds = parent.copy(), 1 + crossings(parent)[free]
    count = min(random.choice([1, 1, 1, 2]), len(free))
    for rule in random.choice(free, count, replace=False, p=odds / odds.sum()):
        row = parent[rule] if parent[rule].min() < NEARLY_OFF else centre[rule]
        child[rule] = _mutated(row, centre[rule], min(interval, 0.25), random)
    return child


def retiring(
    parent: np.ndarray, centre: np.ndarray, interval: float, random: np.random.Generator
) -> np.ndarray:
    """Retire at a set age. Only a large inspection can, so small ones may have to escalate too."""
    times, child, age = np.linspace(0, 1, parent.shape[1]), parent.copy(), random.random()
    if crossings(parent[0]) and random.random() < 0.7:
        age = _crossing(parent[0]) + min(interval, 0.25) * random.normal()
    for rule in (0, 2):
        height = max(_height(parent[rule], centre[rule]), LEAST_UNIT) * np.exp(
            random.normal() * 0.7
        )
        child[rule] = _through_zero(times, age, False, height)
    if random.random() < 0.3:
        child[2] = -LEAST_UNIT
    return child


def _sifting(
    parent: np.ndarray, centre: np.ndarray, interval: float, random: np.random.Generator
) -> np.ndarray:
    """Escalate the first inspections whatever the reading, and repair only what they then find."""
    times, child = np.linspace(0, 1, parent.shape[1]), parent.copy()
    age = min(interval * (random.integers(1, 5) + 0.3), 0.9)
    typical = _height(parent[2], centre[2])
    child[2] = _through_zero(times, age, True, typical * np.exp(random.exponential(0.3)))
    height = max(centre[1, 0], LEAST_UNIT) * np.exp(random.normal() * 0.7)
    if random.random() < 0.7:
        child[1] = _through_zero(times, age, False, 2 * height)
    else:
        child[1] = np.maximum(parent[1], height)
    return child


def openings(parent: np.ndarray, interval: float, random: np.random.Generator) -> list[np.ndarray]:
    """Each positive rule made to act whatever the reading, at its low end's first inspections."""
    times, found = np.linspace(0, 1, parent.shape[1]), []
    for rule, row in enumerate(parent):
        if len(row) == 1 or row.min() < 0 or row.min() > NEARLY_OFF:
            continue
        rising = row[-1] > row[0]
        for count, steeper in itertools.product((1, 2), (1, 2)):
            reach = min((count + (0.3 if rising else -0.3)) * interval, 0.9)
            crossing = reach if rising else 1 - reach
            height = max(row.max(), LEAST_UNIT) * steeper * np.exp(random.normal() / 4)
            found.append(parent.copy())
            found[-1][rule] = _through_zero(times, crossing, rising, height)
    return found


def closings(
    parent: np.ndarray, centre: np.ndarray, interval: float, random: np.random.Generator
) -> list[np.ndarray]:
    """Repair or escalation that ignores the reading, made to heed it some inspections sooner."""
    times, found = np.linspace(0, 1, parent.shape[1]), []
    for rule in (1, 2):
        row = parent[rule]
        if len(row) == 1 or row.min() >= 0:
            continue
        end = _crossing(row) if row[-1] > 0 else 1.0
        for count, steeper in itertools.product(range(5), (1, 2)):
            crossing = end - count * min(interval, 0.2)
            if 0 < crossing < 1:
                height = centre[rule].max() * steeper * np.exp(random.normal() / 4)
                found.append(parent.copy())
                found[-1][rule] = _through_zero(times, crossing, True, height)
    return found


def endings(
    parent: np.ndarray, centre: np.ndarray, dates: np.ndarray, free: list[int]
) -> list[np.ndarray]:
    """Repair or escalate whatever the reading, except at the last inspection or two."""
    times, found = np.linspace(0, 1, parent.shape[1]), []
    for rule, date in itertools.product({1, 2} & set(free), dates[-4:-2] if len(times) > 1 else ()):
        found.append(parent.copy())
        height = 10 * max(centre[rule].max(), LEAST_UNIT)
        found[-1][rule] = _through_zero(times, date + dates[0] / 20, True, height)
    return found


def postponed(parent: np.ndarray, interval: float) -> list[np.ndarray]:
    """Retirement at another inspection; if a later one, also with more care until then."""
    times, found = np.linspace(0, 1, parent.shape[1]), []
    falling = (
        crossings(parent)
        & (parent[:, -1] < 0)
        & [True, False, parent[0, -1] < 0, False][: len(parent)]
    )
    for count, care in ((-1, 1), (1, 1), (1, 0.4), (1, 0.1), (1, -0.1), (2, 0.1), (2, -0.1)):
        child = parent.copy()
        if care < 1:
            child[1:3] = np.abs(child[1:3]) * [[care], [abs(care) ** 0.5]]
        for rule in np.flatnonzero(falling):
            age = _crossing(parent[rule]) + count * interval
            child[rule] = _through_zero(times, age, False, parent[rule].max())
        found.append(child)
    return found if falling.any() else []


def retirements(parent: np.ndarray, centre: np.ndarray, shift: float) -> list[np.ndarray]:
    """From each of several ages, retire in place of repairing, as often as before or more."""
    times, found = np.linspace(0, 1, parent.shape[1]), []
    for age in 1 - (np.arange(_RETIREMENTS) + shift) / (_RETIREMENTS + 2):
        for escalate in (parent[2], np.full(len(times), np.abs(parent[2]).mean() / 3)):
            stop = _through_zero(times, age, False, _height(parent[0], centre[0]))
            found.append(np.array([stop, parent[1], escalate, *parent[3:]]))
    return found


def sharpened(parent: np.ndarray, rule: int, now: float) -> list[np.ndarray]:
    """A positive rule moved a little, at `now`, at the horizon or throughout; and made flat."""
    times, row = np.linspace(0, 1, parent.shape[1]), parent[rule]
    start = np.interp(now, times, row)
    if min(start, row[-1]) <= 0 or row.max() > NEARLY_OFF:
        return []
    late = (times - now) / max(1 - now, 0.01) if len(row) > 1 else 1
    shapes = row, start * (1 - late), row[-1] * late
    rows = [row + share * shape for share in (-0.1, -0.03, 0.03, 0.1) for shape in shapes]
    rows += [np.full_like(row, level) for level in np.linspace(start, row[-1], 4)]
    return [with_row(parent, rule, each) for each in rows]


def recounts(parent: np.ndarray, rule: int, dates: np.ndarray) -> list[np.ndarray]:
    """A rule on finds that asks for one more, or one fewer, from some date on; or throughout."""
    times, row = np.linspace(0, 1, parent.shape[1]), parent[rule]
    level = np.floor(np.clip(np.interp(dates[0], times, row), 0, _MOST_FINDS))
    rows = [np.full_like(row, each + 0.5) for each in range(int(max(level - 1, 0)), int(level) + 2)]
    if len(row) > 1 and len(dates) > 2:
        between = (dates[:-2] + dates[1:-1]) / 2
        changed = np.abs(np.floor(np.interp(dates[:-1], times, row)) - level) >= 1
        now = int(np.argmax(changed)) - 1 if changed.any() else len(between)
        # Near the end, and on either side of the present change, in ever longer steps.
        jumps = np.unique(np.round(np.geomspace(1, max(len(between) / 3, 2), 4))).astype(int)
        places = dict.fromkeys([*(len(between) - jumps), *(now - jumps), *(now + jumps), 0])
        passes = [between[place] for place in places if 0 <= place < len(between)]
        rising = [level + 1 + (times - at) * 0.5 / max(at, 1 - at) for at in passes]
        falling = [
            max(level, 1) - (times - at) * 0.5 / max(at, 1 - at)
            for at in between[jumps[jumps <= len(between)] - 1]
        ]
        rows = [*rising, *falling, *rows]
    return [with_row(parent, rule, each) for each in rows]


def crossings(candidate: np.ndarray) -> np.ndarray:
    """Which thresholds pass through zero."""
    return (candidate.min(axis=-1) < 0) & (candidate.max(axis=-1) > 0)


def plainer(candidate: np.ndarray) -> list[np.ndarray]:
    """The candidate with one rule made never or always, for each rule that could be."""
    found = []
    for rule, row in enumerate(candidate):
        for level in [OFF, -1.0] if row.min() < 0 else [OFF]:
            if (row != level).any():
                found.append(candidate.copy())
                found[-1][rule] = level
    return found


def _mutated(
    row: np.ndarray, centre: np.ndarray, interval: float, random: np.random.Generator
) -> np.ndarray:
    times = np.linspace(0, 1, len(row))
    height = max(row.max(), LEAST_UNIT)
    odds = {"scale": 2, "bend": 3, "restart": 2, "never": 1, "flatten": 1, "lift": 2}
    if len(row) > 1:
        odds |= {"cross": 8, "recross": 20 * crossings(row), "patch": 12 * (len(row) > 2)}
    weights = np.array(list(odds.values()))
    match random.choice(list(odds), p=weights / weights.sum()):
        case "scale":
            return row * np.exp(random.normal())
        case "bend":
            return row * np.exp(1.5 * random.normal() * _bump(times, random))
        case "restart":
            logs = random.normal(size=(1, 2)) - random.exponential()
            return centre * np.exp(line(logs, times)[0])
        case "never":
            return np.full_like(row, OFF)
        case "flatten":
            return np.full_like(row, random.choice([-1, 1]) * LEAST_UNIT)
        case "lift":
            return np.where(row < 0, height * random.exponential(0.1), row / 3)
        case "patch":
            level = random.choice([-1, 1]) * height * random.exponential(0.3)
            return np.where(_bump(times, random), level, row)
        case "cross":
            rising = (row[-1] > row[0]) != (random.random() < 0.2)
            near = interval * random.uniform(0.5, 3.5)
            crossing = random.choice([random.random(), near if rising else 1 - near])
        case _:
            rising = row[-1] > row[0]
            crossing = _crossing(row)
            crossing += interval * random.choice([-2, -1, -1, 0, 1, 1, 2])
    height = random.choice([height, 2 * max(centre.max(), LEAST_UNIT)])
    return _through_zero(times, crossing, rising, height * np.exp(random.normal() / 2))


def _height(row: np.ndarray, centre: np.ndarray) -> float:
    """The row's top, or the guess's if the row has none to go by."""
    return row.max() if 0 < row.max() < NEARLY_OFF else centre.max()


def _crossing(row: np.ndarray) -> float:
    order = slice(None, None, 1 if row[-1] > row[0] else -1)
    times = np.linspace(0, 1, len(row))
    return float(np.interp(0, np.maximum.accumulate(row[order]), times[order]))


def _through_zero(times: np.ndarray, crossing: float, rising: bool, height: float) -> np.ndarray:
    """A line up to `height`. On one side of `crossing` the rule acts whatever the reading."""
    distance = times - crossing if rising else crossing - times
    return distance * height / max(distance.max(), 0.02)


def _bump(times: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """1 at a few neighbouring knots, else 0."""
    first = random.integers(len(times))
    index = np.arange(len(times))
    return 1.0 * ((first <= index) & (index <= first + random.integers(max(len(times) // 3, 1))))


def line(ends: np.ndarray, times: np.ndarray) -> np.ndarray:
    return ends @ np.array([1 - times, times]) if len(times) > 1 else ends.mean(1, keepdims=True)
