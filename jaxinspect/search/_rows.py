"""Rows of thresholds worth trying: scatter around a guess, and jumps that no gradient makes.

Each is an array of scaled thresholds, of shape (rules, knots). `free` lists the rules that may act.
"""

import numpy as np

from jaxinspect.search._candidate import (
    ESCALATE_ROW,
    LEAST_UNIT,
    NEARLY_OFF,
    OFF,
    STOP_ROW,
)

# The chances that a mutant's rule is scattered, made never, made always, and sent through zero.
_ODDS = np.array([0.25, 0.05, 0.1, 0.6])


def starts(
    centre: np.ndarray, count: int, free: list[int], random: np.random.Generator
) -> list[np.ndarray]:
    """The guess, then ever wider scatter around it, with a mutant in every fourth place."""
    found = [centre]
    for index in range(1, count):
        found.append(_scattered(centre, 0.5 + index / 30, random))
        if index % 4 == 0:
            found[-1] = mutant(found[-1], centre, np.linspace(0.1, 1, 10), free, random)
    return found


def mutant(
    parent: np.ndarray,
    centre: np.ndarray,
    dates: np.ndarray,
    free: list[int],
    random: np.random.Generator,
) -> np.ndarray:
    """Change one rule, or two, by enough to leave a plateau or to pass through zero.

    A negative threshold acts whatever the reading, so each of the `dates` at which it may turn
    makes a basin. Most lie near the ends of the life, or beside the date at which it turns now.
    """
    child, times = parent.copy(), np.linspace(0, 1, parent.shape[1])
    chosen = random.choice(free, min(int(random.integers(1, 3)), len(free)), replace=False)
    turns = (parent[chosen[0]] @ np.eye(len(times))[:, [0, -1]]).tolist()
    now = np.searchsorted(dates, turns[0] / (turns[0] - turns[1])) if np.prod(turns) < 0 else 0
    place = random.choice([0, now, len(dates) - 1]) + random.integers(-2, 3)
    place = abs(place) if 0 < abs(place) < len(dates) else random.integers(len(dates))
    turn = random.uniform(*np.r_[0, dates][place : place + 2])
    for rule in chosen:
        row = parent[rule] if 0 < parent[rule].max() < NEARLY_OFF else centre[rule]
        row = _scattered(np.array([row if random.random() < 0.5 else centre[rule]]), 1, random)[0]
        rising = rule != STOP_ROW and random.random() < 0.7
        distance = times - turn if rising else turn - times
        through = distance * max(row.max(), LEAST_UNIT) / max(distance.max(), 0.02)
        change = random.choice(len(_ODDS), p=_ODDS)
        child[rule] = (row, OFF, -LEAST_UNIT, through if len(times) > 1 else row)[change]
        if rule == STOP_ROW and change == 3 and ESCALATE_ROW in free and random.random() < 0.7:
            # Only a large inspection can retire a component.
            child[ESCALATE_ROW] = child[rule] * np.abs(centre[2]).max() / max(row.max(), LEAST_UNIT)
    return child


def _scattered(rows: np.ndarray, spread: float, random: np.random.Generator) -> np.ndarray:
    logs = spread * (random.normal(size=(len(rows), 1)) + random.normal(size=(len(rows), 2)) / 2)
    return rows * np.exp(line(logs, np.linspace(0, 1, rows.shape[1])))


def plainer(candidate: np.ndarray) -> list[np.ndarray]:
    """The candidate with one rule made never or always, for each rule that could be."""
    found = []
    for rule, row in enumerate(candidate):
        for level in [OFF, -1.0] if row.min() < 0 else [OFF]:
            if (row != level).any():
                found.append(candidate.copy())
                found[-1][rule] = level
    return found


def line(ends: np.ndarray, times: np.ndarray) -> np.ndarray:
    return ends @ np.array([1 - times, times]) if len(times) > 1 else ends.mean(1, keepdims=True)
