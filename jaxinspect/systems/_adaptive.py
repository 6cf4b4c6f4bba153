"""What a search may try when a policy remembers, and chooses its own dates."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxinspect.search import (
    ANY_FIND,
    ESCALATE_ROW,
    NEARLY_OFF,
    REPAIR_ROW,
    Candidate,
    size_to_repair,
    to_digits,
    typical_lifetime,
    with_row,
)
from jaxinspect.simulation import SMALL, Waits, rules
from jaxinspect.systems._recounts import Moves

# A table's ages, as shares of the time that a component lasts. Most is learnt early in a life.
_AGES = (0, 1 / 6, 1 / 3, 2 / 3)
# Its scores, as shares of the highest that is not acted on. One find is a hit/miss device's top.
_SIZE_SCORES, _FIND_SCORES = (0, 1 / 3, 2 / 3, 1), (0, 1)
# A memory with which a second find soon after a first is acted on, and shares of the waits for it.
_PATIENT_MEMORY, _CLOSER = 0.8, (0.9, 0.8, 0.7, 0.6)
# A wait of fewer steps than this is also tried so many steps longer and shorter.
_FINE_STEPS, _NUDGE = 15, 0.6
# How many of the latest inspections count when thresholds on finds are tried.
_RECENT = 4
# A typical ratio of one reading to the next.
_LIKE_READINGS = 0.7


@dataclass
class AdaptiveMoves(Moves):
    def mutants(self, best: Candidate, count: int) -> list[Candidate]:
        """Other memories; and all waits changed alike, as for one inspection more or fewer."""
        candidates = self.neighbours(best)
        for kind in self.random.integers(3, size=count):
            factor = np.exp(0.2 * self.random.normal()) if kind else 1
            child = _with(best, values=factor * best.wait.values)
            candidates.append(self._remembering(child) if kind < 2 else child)
        return candidates

    def neighbours(self, best: Candidate) -> list[Candidate]:
        """Other last dates, and each wait a little longer or shorter."""
        wait, step = best.wait, self.problem.space.step
        typical = np.median(wait.values)
        lasts = 1 - typical * np.array([0.05, 0.15, 0.3, 0.45, 0.6, 0.8, 1.1, 1.5])
        nearby = min(wait.until, 1) + np.array([-1, 1]) * (typical / 10 if step is None else step)
        untils = {*map(self._on_step, (*lasts, *nearby)), rules.NOT_DUE} - {wait.until}
        candidates = [_with(best, until=until) for until in sorted(untils) if until > 0]
        candidates += self._overruled(best)
        if self._hit_or_miss:
            candidates += self._recounted(best)
        elif best.memory:
            candidates.append(_with_memory(best, 0.0, _LIKE_READINGS))
        if step is None:
            return candidates
        ages, scores = wait.values.shape
        cells = np.eye(ages * scores).reshape(-1, ages, scores)
        for change in (*cells, *-cells):
            size = np.where(wait.values < _FINE_STEPS * step, _NUDGE * step, 0)
            candidates.append(_with(best, values=wait.values + change * size))
        return [*candidates, _with(best, values=wait.values * np.append(np.ones(scores - 1), 0.3))]

    def plainer(self, best: Candidate) -> list[Candidate]:
        """Also in order, without memory, without a last date, or with a row or a column fewer."""
        candidates, wait = super().plainer(best), best.wait
        candidates += [_with(best, values=values) for values in _orderly(wait.values)]
        if best.memory:
            candidates += [_with_memory(best, 0.0, share) for share in (_LIKE_READINGS, 0)]
        if wait.until < 1:
            candidates.append(_with(best, until=rules.NOT_DUE))
        for axis, name in enumerate(("ages", "scores")):
            candidates += [_with(best, values=values) for values in _straightened(wait, axis, name)]
        return candidates

    def refitted(self, best: Candidate) -> Candidate:
        """Nearly the same policy, with a row at the first inspection: no earlier age is seen."""
        wait, dynamics = best.wait, self.problem.dynamics
        first = min(wait.values[0, 0], dynamics.longest or 1)
        last = max(_AGES[-1] * self._lifetime, min(3 * first, 0.8))
        if first >= last or dynamics.initial_state is not None:
            return best
        ages = self._round_ages(np.append(0, np.geomspace(first, last, len(_AGES) - 1)))
        if len(ages) != len(wait.ages):
            return best
        values = np.array([np.interp(ages, wait.ages, column) for column in wait.values.T]).T
        return _with(best, ages=ages, values=values)

    @cached_property
    def _hit_or_miss(self) -> bool:
        dynamics = self.problem.dynamics
        return (dynamics.small if dynamics.regular == SMALL else dynamics.large).output == "found"

    @property
    def _rule(self) -> int:
        """The rule that acts on the regular device's score."""
        return ESCALATE_ROW if self.problem.dynamics.regular == SMALL else REPAIR_ROW

    @cached_property
    def _lifetime(self) -> float:
        return typical_lifetime(self.problem.dynamics)

    def _axes(self, centre: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """In round numbers of the user's units."""
        dynamics, scales = self.problem.dynamics, self.problem.space.scales
        ages = self._round_ages(np.array(_AGES) * self._lifetime)
        if self._hit_or_miss:
            return ages, np.array(_FIND_SCORES, float)
        if dynamics.failure is None:
            top = np.mean(np.clip(centre[self._rule], 1, 10 * dynamics.slots))
        else:
            top = size_to_repair(dynamics, min(float(dynamics.interval), self._lifetime) / 4)
        spacing = to_digits(top * scales.score * _SIZE_SCORES[1], 2) / scales.score
        return ages, spacing * np.arange(len(_SIZE_SCORES))

    def _round_ages(self, ages: np.ndarray) -> np.ndarray:
        time, step = self.problem.space.scales.time, self.problem.space.step
        ages = to_digits(ages * time, 2) / time
        return np.unique(ages if step is None else np.round(ages / step) * float(step))

    def _start(self, centre: np.ndarray, spread: float) -> Candidate:
        """Waits that shorten as the score rises, scattered around the calendar's interval."""
        (ages, scores), random = self._axes(centre), self.random
        usual = min(float(self.problem.dynamics.interval), self._lifetime / 2)
        usual *= np.exp(0.6 * spread * random.normal())
        shortening = np.exp(-(1.4 + 0.6 * spread * random.normal()) * scores / scores[-1])
        values = 1.3 * usual * np.ones((len(ages), 1)) * shortening
        values[0] *= np.exp(0.5 * spread * abs(random.normal()))
        wait = Waits(ages, scores, values, self._on_step(1 - usual / 2))
        rows = centre * np.exp(spread * (0.2 + 0.3 * random.normal()))
        if self._hit_or_miss and centre[self._rule].min() < NEARLY_OFF:
            rows[self._rule] = ANY_FIND
        start = Candidate(rows, 0.0, wait)
        return self._remembering(start) if spread and random.random() < 0.6 else start

    def _remembering(self, parent: Candidate) -> Candidate:
        """Another memory, with thresholds to suit it."""
        memory = float(self.random.choice([0, *self.random.uniform(0.3, 1, 3)]))
        if not self._hit_or_miss:
            return _with_memory(
                parent, memory * self.random.random(), self.random.uniform(0.5, 0.9)
            )
        finds = self.random.choice([1, 2, 2, 2, 3]) if memory else 1
        return self._counting(parent, memory, finds, self.random.uniform(0.05, 0.6))

    def _counting(self, parent: Candidate, memory: float, finds: int, spare: float) -> Candidate:
        """So many finds in a row pass the threshold, with this share of the first to spare."""
        powers = memory ** np.arange(finds)
        rows = with_row(parent.rows, self._rule, powers.sum() - spare * powers[-1])
        return parent._replace(rows=rows, memory=memory)

    def patient(self, parent: Candidate, memory: float, finds: int) -> Candidate:
        """It looks again soon after a find, and acts only on so many."""
        if not self._hit_or_miss:
            return _with_memory(parent, memory / 2, _LIKE_READINGS)
        soon = np.where(parent.wait.scores > 0, 0.7 * (self.problem.space.step or 0), np.inf)
        again = _with(parent, values=np.minimum(parent.wait.values, soon))
        return self._counting(again, memory, finds, 0.4)

    def _recounted(self, parent: Candidate) -> list[Candidate]:
        """Flat thresholds between the scores that the patterns of a few finds give."""
        if parent.rows[self._rule].min() > NEARLY_OFF:
            return []
        patterns = np.array(list(itertools.product((0, 1), repeat=_RECENT - 1)))
        scores = np.unique(1 + patterns @ parent.memory ** np.arange(1, _RECENT))
        levels = np.append(ANY_FIND, (scores[1:] + scores[:-1]) / 2)
        nearest = levels[np.argsort(abs(levels - parent.rows[self._rule].mean()))[:_RECENT]]
        return [parent._replace(rows=with_row(parent.rows, self._rule, each)) for each in nearest]

    def remembering(self, parent: Candidate, count: int) -> list[Candidate]:
        """With memories of all lengths. A find that is not acted on is soon looked at again."""
        children = [self._remembering(parent) for _ in range(2 * count)]
        children = [each for each in children if each.memory][:count] or [parent]
        if not self._hit_or_miss:
            return children
        shorter = np.exp(
            -np.outer(self.random.uniform(0, 2, len(children)), parent.wait.scores > 0)
        )
        children = [
            _with(child, values=parent.wait.values[:, :1] * factors)
            for child, factors in zip(children, shorter, strict=True)
        ]
        if not self.problem.capped:
            return children
        # The parent's dates just meet the cap, so a rule that acts later needs closer ones.
        closer = (_with(parent, values=share * parent.wait.values) for share in _CLOSER)
        return children + [self.patient(each, _PATIENT_MEMORY, 2) for each in closer]

    def _on_step(self, time: float) -> float:
        step = self.problem.space.step
        time = time if step is None else np.round(time / step) * float(step)
        return float(time) if time < 1 - 1e-6 else rules.NOT_DUE


def trimmed(candidate: Candidate) -> Candidate:
    """The same policy, without the rows and columns of its table that their neighbours imply."""
    for axis, name in enumerate(("ages", "scores")):
        while candidate.wait is not None:
            wait = candidate.wait
            spare = [index for index in _places(wait, name) if _implied(wait, axis, name, index)]
            if not spare:
                break
            fewer = {name: np.delete(getattr(wait, name), spare[-1])}
            candidate = _with(candidate, values=np.delete(wait.values, spare[-1], axis), **fewer)
    return candidate


def _places(wait: Waits, name: str) -> range:
    """The entries of an axis that could go: all but the first."""
    return range(1, len(getattr(wait, name)))


def _without(wait: Waits, axis: int, name: str, kept: np.ndarray) -> np.ndarray:
    """The table, at all its entries, if only the `kept` ones of an axis counted."""
    entries = getattr(wait, name)

    def along(values: np.ndarray) -> np.ndarray:
        return np.interp(entries, entries[kept], values[kept])

    return np.apply_along_axis(along, axis, wait.values)


def _implied(wait: Waits, axis: int, name: str, index: int) -> bool:
    others = np.arange(len(getattr(wait, name))) != index
    return np.allclose(_without(wait, axis, name, others), wait.values, rtol=1e-6, atol=0)


def _orderly(values: np.ndarray) -> list[np.ndarray]:
    """Tables in which a higher score never waits longer. Cells that no life uses fall in line."""
    tidied = values.copy()
    if len(values) > 1:
        tidied[0, 1:] = values[1, 1:]
    raised = tidied.copy()
    raised[1:, 0] = values[1:, :2].max(axis=1)
    falling = [np.minimum.accumulate(each, axis=1) for each in (raised, tidied, values)]
    return [] if np.array_equal(falling[-1], values) else falling


def _straightened(wait: Waits, axis: int, name: str) -> list[np.ndarray]:
    """Tables of the same shape, so of the same kernel, with one more entry implied in each."""
    places, entries = _places(wait, name), np.arange(len(getattr(wait, name)))
    needed = np.array([True, *(not _implied(wait, axis, name, index) for index in places)])
    tables = [_without(wait, axis, name, needed & (entries != i)) for i in places if needed[i]]
    if needed.sum() > 1:
        mean = np.exp(np.log(wait.values).take([0, 1], axis).mean(axis, keepdims=True))
        tables.insert(0, np.broadcast_to(mean, wait.values.shape).copy())
    return tables


def _with(candidate: Candidate, **changes: object) -> Candidate:
    return candidate._replace(wait=candidate.wait._replace(**changes))


def _with_memory(candidate: Candidate, memory: float, share: float) -> Candidate:
    """Thresholds follow the scores, if each reading is this share of the next."""
    factor = (1 - share * candidate.memory) / (1 - share * memory)
    return candidate._replace(rows=candidate.rows * factor, memory=memory)
