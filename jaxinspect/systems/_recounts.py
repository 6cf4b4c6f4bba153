"""Changes to a member's thresholds that no gradient sees."""

from dataclasses import dataclass

import numpy as np

from jaxinspect.search import ESCALATE_ROW, NEARLY_OFF, Candidate, Problem, guess, plainer, with_row
from jaxinspect.simulation import LARGE, NONE, rules

# A rule that wants more finds than this is as good as off.
_MOST_FINDS = 5


@dataclass
class Moves:
    problem: Problem
    random: np.random.Generator

    def neighbours(self, best: Candidate) -> list[Candidate]:
        """Small changes that no gradient sees."""
        return [*self._counts(best), *self._overruled(best), *self.sharpened(best)]

    def plainer(self, best: Candidate) -> list[Candidate]:
        return [best._replace(rows=rows) for rows in plainer(best.rows)]

    @property
    def free(self) -> list[int]:
        space = self.problem.space
        return [rule for rule in range(space.rules) if rule not in space.idle_rules]

    def _dates(self, candidate: Candidate) -> np.ndarray:
        """Of the calendar's inspections, and the horizon."""
        space = self.problem.space
        assert space.dates is not None
        return np.append(space.dates.times[space.allowed(candidate).dates], 1)

    def _pending(self, candidate: Candidate) -> list[tuple[int, float, float]]:
        """Each rule that judges a history's last reading, the score, and its threshold then."""
        past = self.problem.dynamics.initial_state
        if past is None or past.pending == NONE:
            return []
        large = past.pending == LARGE
        score = float(rules.scores_of(past, candidate.memory or 0)[int(large)])
        times = np.linspace(0, 1, candidate.rows.shape[1])
        chosen = [rule for rule in self.free if (rule != ESCALATE_ROW) == large]
        return [(rule, score, np.interp(past.time, times, candidate.rows[rule])) for rule in chosen]

    def _overruled(self, best: Candidate) -> list[Candidate]:
        """The other decision on that reading. Every life makes the same one, so no slope shows."""
        found, times = [], np.linspace(0, 1, best.rows.shape[1])
        for rule, score, level in self._pending(best):
            now, row = self.problem.dynamics.initial_state.time, best.rows[rule]
            target = score * 1.03 if score > level else score * 0.97 - 1e-3
            lines = [np.full_like(row, target)]
            if len(row) > 1 and row.max() < NEARLY_OFF:
                moved = (target - level) * (1 - times) / max(1 - now, 0.01)
                lines += [row + target - level, row + moved]
            found += [best._replace(rows=with_row(best.rows, rule, line)) for line in lines]
        return found

    def sharpened(self, best: Candidate) -> list[Candidate]:
        """A precise gauge and a known defect make edges in the cost that descents blur."""
        dynamics = self.problem.dynamics
        devices = dynamics.large, dynamics.large, dynamics.small, dynamics.large
        chosen = [rule for rule in self.free if devices[rule].output == "size"]
        found = [_sharpened(best.rows, rule, float(dynamics.now)) for rule in chosen]
        return [best._replace(rows=rows) for each in found for rows in each]

    def _counts(self, best: Candidate) -> list[Candidate]:
        """Thresholds on a count of finds act only where they pass a whole number."""
        dynamics = self.problem.dynamics
        devices = dynamics.large, dynamics.large, dynamics.small, dynamics.large
        chosen = [rule for rule in self.free[::-1] if devices[rule].output == "found"]
        dates = self._dates(best)
        found = [_recounts(best.rows, rule, dates) for rule in chosen]
        return [best._replace(rows=rows) for each in found for rows in each]

    def _guess(self, knots: int) -> np.ndarray:
        return guess(self.problem.dynamics, knots)


def _sharpened(parent: np.ndarray, rule: int, now: float) -> list[np.ndarray]:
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


def _recounts(parent: np.ndarray, rule: int, dates: np.ndarray) -> list[np.ndarray]:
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
