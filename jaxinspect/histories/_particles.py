"""One defect's posterior as particles, by sequential Monte Carlo (Del Moral, Doucet, Jasra 2006).

Findings come in one at a time. One that would leave few particles standing comes in by degrees,
with Metropolis moves between, so a precise reading costs time and not accuracy. Arrays end in the
axes (islands, particles), and islands never exchange particles.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxinspect.histories._likelihood import IMPOSSIBLE, Observation
from jaxinspect.histories._moves import Mover, log_sum, systematic
from jaxinspect.histories._propagation import PASSES, Leg, Passage, travel
from jaxinspect.histories._tracks import StartingWall
from jaxinspect.model import PACE_TRAITS, TINY, is_steady
from jaxinspect.simulation import Dynamics, Flaws, Population, failure_time, loadings, new_flaws
from jaxinspect.support import LEAST_RISK

# Moves that hold the first of these fixed can still change the last: see `Mover`.
_TRAITS = (*PACE_TRAITS[::-1], "size", "delay", "excess", "critical")
# The share of the particles that each degree of tempering leaves effective.
_EFFECTIVE, _MOST_DEGREES = 0.5, 60
# Moves go on until about this share of the particles has not moved.
_UNMOVED, _MOST_SWEEPS = 0.15, 8
# Each level of the tail keeps this share of the last one, down to `LEAST_CHANCE`.
_KEPT, _TAIL_PARTICLES, LEAST_CHANCE = 0.25, 768, LEAST_RISK / 30
# A tail under this share of another defect's is followed with so few particles.
_MINOR, _FEW_PARTICLES = 0.02, 32
# Failures nearer than this share of the remaining time need no finer levels.
_AT_ONCE = 2e-3
# A trait whose own part has less spread than this is set by the lasting score alone.
_PINNED = 1e-3


class _Particles(NamedTuple):
    traits: np.ndarray  # standard normal scores
    jumps: tuple[np.ndarray, ...]  # for each leg, if the traits are to be moved
    before: Flaws | None  # at the start of the last leg, if it has jumps
    flaws: Flaws
    past: tuple[np.ndarray, ...]  # sizes after each leg, if the traits do not fix them
    settled: np.ndarray  # log density of the earlier legs and their findings
    density: np.ndarray  # of the last leg's jumps
    fit: np.ndarray  # log likelihood of the last leg


class Sample(NamedTuple):
    """Defects now, whose `weights` sum to 1 in each island. Higher `danger` fails sooner."""

    flaws: Flaws
    past: tuple[np.ndarray, ...]
    weights: np.ndarray
    danger: np.ndarray


class ParticleFilter:
    """`log_evidence` is each island's log chance of the findings, given that the defect exists.

    `lasting` has, by key, each island's guess at the score that outlasts renewals.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        population: Population,
        born: float,
        wall: StartingWall | None,
        shape: tuple[int, int],
        random: np.random.Generator,
        lasting: dict[str, np.ndarray],
    ) -> None:
        self._dynamics, self._size, self._born, self._random = (
            dynamics,
            population.size,
            born,
            random,
        )
        self._wall = wall
        # A trait's score is normal in each island, about a mean that the lasting score sets.
        keys = {trait: population.key if trait == "size" else trait for trait in _TRAITS}
        loads = {trait: loadings(dynamics, key) for trait, key in keys.items()}
        self._means = {
            trait: (loads[trait][0] * lasting.get(key, np.zeros(shape[0])))[:, None]
            for trait, key in keys.items()
        }
        self._traits = [trait for trait in self._varying() if loads[trait][1] > _PINNED]
        self._spreads = np.reshape([loads[trait][1] for trait in self._traits], (-1, 1, 1))
        self._steps: list[tuple[Leg, Observation | None]] = []
        self._jumpy = not is_steady(dynamics)
        # Once jumps have carried a size on, the size that it started from no longer matters.
        self._replays = not self._jumpy or bool(set(self._traits) - {"size"})
        self._movers = Mover(random), Mover(random)
        traits, zero = random.standard_normal((len(self._traits), *shape)), np.zeros(shape)
        traits = self._centres + self._spreads * traits
        self._particles = _Particles(traits, (), None, self._new(traits), (), zero, zero, zero)
        self._log_weights = zero - np.log(shape[1])
        self.log_evidence = np.zeros(shape[0])
        # The chance of each step's finding or, for a reading, about that of one as far out.
        self.chances: list[float] = []
        self.hurried = False

    @property
    def _centres(self) -> np.ndarray:
        return np.reshape([self._means[t] for t in self._traits], (-1, *self._means["size"].shape))

    def _varying(self) -> list[str]:
        names = []

        def note(name: str, quantity: Any) -> Any:
            values = quantity.at(np.array([-1.0, 3.0]))
            names.extend([name] * bool(values[0] != values[1]))
            return values

        new_flaws(self._dynamics, self._size, np.ones(2, bool), 0.0, note)
        if self._wall is not None:
            note("excess", self._wall)
        return [name for name in _TRAITS if name in names]

    def _new(self, traits: np.ndarray) -> Flaws:
        def draw(name: str, quantity: Any) -> Any:
            if name in self._traits:
                return quantity.at(traits[self._traits.index(name)])
            return quantity.at(self._means[name]) + np.zeros(traits.shape[1:])

        present = np.ones(traits.shape[1:], bool)
        if self._wall is None:
            return new_flaws(self._dynamics, self._size, present, self._born, draw)
        excess = draw("excess", self._wall)

        def thicker(name: str, quantity: Any) -> Any:
            value = draw(name, quantity)
            return np.maximum(value + excess, TINY) if name == "critical" else value

        flaws = new_flaws(self._dynamics, self._size, present, self._born, thicker)
        return flaws._replace(excess=excess)

    def observe(self, leg: Leg, observation: Observation | None, shares: np.ndarray) -> None:
        """Go through one more leg, to a finding or none. `shares` weigh the islands."""
        old, evidence = self._particles, self.log_evidence
        if leg.start < self._born:
            leg = leg._replace(
                shocks=np.sort(np.where(leg.shocks > self._born, leg.shocks, np.inf), 0)
            )
        failure = self._dynamics.failure
        if observation is not None and failure is not None and failure.action in (None, PASSES):
            observation = observation.beside(failure.critical, failure.action is None)
        self._steps.append((leg, observation))
        passage = travel(self._dynamics, old.flaws, leg, self._random)
        earlier = old._replace(
            jumps=(*(old.jumps if self._replays else ()), passage.jumps),
            past=(*old.past, old.flaws.sizes) if self._jumpy else (),
            settled=old.settled + old.density + old.fit,
        )
        self._particles = self._arrived(earlier, old.flaws, passage)
        width = self._width(observation, shares)
        self._temper(shares)
        gain = log_sum(np.log(np.maximum(shares, 1e-300)) + self.log_evidence - evidence)
        self.chances.append(float(np.exp(min(float(gain), 50)) * width))

    def _width(self, observation: Observation | None, shares: np.ndarray) -> float:
        """A density times this is somewhat more than the chance of a reading as far out."""
        if observation is None or not observation.measured:
            return 1.0
        sizes, critical = _from_nominal(jax.tree.map(lambda x: x[:, :64], self._particles.flaws))
        weights = np.exp(self._log_weights[:, :64]) * shares[:, None]
        if observation.gap or observation.failed is False:
            # A pile of failed defects has no width.
            weights *= sizes != critical
        low, middle, high = np.quantile(
            sizes, [0.25, 0.5, 0.75], weights=weights + 1e-300, method="inverted_cdf"
        )
        return max(
            abs(observation.value - observation.lift - middle), high - low, observation.noise
        )

    def _arrived(self, particles: _Particles, before: Flaws, passage: Passage) -> _Particles:
        return particles._replace(
            before=before if len(passage.jumps) else None,
            flaws=passage.flaws,
            density=passage.log_density + np.zeros_like(before.sizes),
            fit=self._fit(passage, self._steps[-1][1]),
        )

    def _fit(self, passage: Passage, observation: Observation | None) -> np.ndarray:
        """A history implies that there was no failure, unless a failure would be hidden."""
        flaws, failure, hazard = passage.flaws, self._dynamics.failure, self._dynamics.hazard
        fit = (
            np.zeros_like(flaws.sizes)
            if observation is None
            else observation.log_likelihood(*_from_nominal(flaws))
        )
        if hazard is not None:
            fit = np.maximum(fit - hazard[2] * passage.exposure, IMPOSSIBLE)
        if failure is not None and failure.action not in (None, PASSES):
            fit = np.where(flaws.sizes < flaws.critical, fit, IMPOSSIBLE)
        return fit

    def _temper(self, shares: np.ndarray) -> None:
        heat = 0.0
        for degree in range(_MOST_DEGREES):
            last = degree == _MOST_DEGREES - 1
            step = 1 - heat if last else self._step(heat, shares)
            weights = self._log_weights + self._heated(self._particles, heat, step)
            gain = log_sum(weights)
            self.log_evidence, self._log_weights = self.log_evidence + gain, weights - gain[:, None]
            self.hurried |= last
            if step == 1 - heat:
                break
            heat += step
            self._refresh(heat, shares)
        if _effective(self._log_weights) @ shares < (1 + _EFFECTIVE) / 2:
            self._refresh(1.0, shares)

    def _heated(self, particles: _Particles, heat: float, step: float, at: Any = ...) -> np.ndarray:
        """What a step in the heat adds to the log weights of the particles `at` these places."""
        gain, flaws, seen = step * particles.fit[at], particles.flaws, self._steps[-1][1]
        if change := seen and seen.handicap(heat + step) - seen.handicap(heat):
            gain += change * (flaws.sizes[at] >= flaws.critical[at])
        return gain

    def _step(self, heat: float, shares: np.ndarray) -> float:
        """The largest part of the likelihood still to come that leaves enough particles."""
        islands = np.argsort(-shares, kind="stable")[: max(16, 4096 // self._log_weights.shape[1])]
        at, most = np.s_[islands, :512], 1 - heat
        weights = self._log_weights[at]
        shares = shares[islands] / shares[islands].sum()
        needed = _EFFECTIVE * _effective(weights) @ shares

        def bearable(level: float) -> bool:
            gain = self._heated(self._particles, heat, np.exp(level), at)
            return bool(_effective(weights + gain) @ shares >= needed)

        low, high = np.log(-0.01 / IMPOSSIBLE), np.log(most)
        if bearable(high):
            return most
        for _ in range(8):
            middle = (low + high) / 2
            low, high = (middle, high) if bearable(middle) else (low, middle)
        return min(float(np.exp(low)), most)

    def _refresh(self, heat: float, shares: np.ndarray) -> None:
        count = self._log_weights.shape[1]
        chosen = systematic(np.exp(self._log_weights), count, self._random)
        self._particles = self._moved(_taken(self._particles, chosen), heat, shares)
        self._log_weights = np.full_like(self._log_weights, -np.log(count))

    def _moved(
        self,
        particles: _Particles,
        heat: float,
        shares: np.ndarray,
        least_danger: float | None = None,
    ) -> _Particles:
        def level(each: _Particles) -> np.ndarray:
            own = (each.traits - centres) / self._spreads
            return each.settled + each.density + self._heated(each, 0, heat) - (own**2).sum(0) / 2

        def try_out(
            mover: Mover, point: np.ndarray, build: Callable, offset: Any = 0.0
        ) -> tuple[_Particles, float]:
            proposed, correction = mover.propose(point - offset, shares)
            rival = build(particles, proposed + offset)
            odds = level(rival) - level(particles) + correction
            accepted = -self._random.standard_exponential(odds.shape) < odds
            if least_danger is not None:
                accepted &= self._danger(rival.flaws) > least_danger
            chosen = jax.tree.map(partial(_replaced, np.flatnonzero(accepted)), particles, rival)
            return chosen, mover.learn(accepted, shares)

        unmoved, centres = 1.0, self._centres
        drift = _drift(particles.traits, centres, shares) if centres.any() else 0.0
        by_traits = bool(self._traits) and (self._replays or len(self._steps) == 1)
        for sweep in range(_MOST_SWEEPS):
            rate, by_jumps = 1.0, particles.before is not None
            # Moving the traits takes every leg again, and moving the jumps only the last.
            if by_traits and (not by_jumps or sweep % 3 == 0):
                particles, rate = try_out(
                    self._movers[0], particles.traits, self._with_traits, drift
                )
            if by_jumps:
                particles, rate = try_out(self._movers[1], particles.jumps[-1], self._with_jumps)
            if (unmoved := unmoved * (1 - rate)) < _UNMOVED:
                break
        return particles

    def _with_traits(self, particles: _Particles, traits: np.ndarray) -> _Particles:
        flaws, settled, past = self._new(traits), np.zeros(traits.shape[1:]), []
        for (leg, observation), jumps in zip(self._steps[:-1], particles.jumps, strict=False):
            past.append(flaws.sizes)
            passage = travel(self._dynamics, flaws, leg, jumps)
            flaws, settled = (
                passage.flaws,
                settled + passage.log_density + self._fit(passage, observation),
            )
        sizes = (*past, flaws.sizes) if self._jumpy else ()
        passage = travel(self._dynamics, flaws, self._steps[-1][0], particles.jumps[-1])
        changed = particles._replace(traits=traits, past=sizes, settled=settled)
        return self._arrived(changed, flaws, passage)

    def _with_jumps(self, particles: _Particles, jumps: np.ndarray) -> _Particles:
        assert particles.before is not None
        passage = travel(self._dynamics, particles.before, self._steps[-1][0], jumps)
        changed = particles._replace(jumps=(*particles.jumps[:-1], jumps))
        return self._arrived(changed, particles.before, passage)

    def follow(self, islands: np.ndarray) -> None:
        """Keep these islands, some of them more than once."""
        self._particles = jax.tree.map(lambda leaf: leaf[..., islands, :], self._particles)
        self._log_weights, self.log_evidence = (
            self._log_weights[islands],
            self.log_evidence[islands],
        )
        self._means = {trait: means[islands] for trait, means in self._means.items()}
        self._steps = [(leg._replace(shocks=leg.shocks[:, islands]), s) for leg, s in self._steps]

    def peril(self) -> float:
        """For ranking defects."""
        return float(np.quantile(self._danger(self._particles.flaws), 0.99))

    def sample(self, shares: np.ndarray, worst: Sample | None) -> Sample:
        """The particles, with ever rarer and more dangerous ones added at ever smaller weights.

        This is subset simulation (Au and Beck 2001). A target of one failure in a million could
        not be judged without it. A tail that the `worst` defect's dwarfs gets few particles.
        """
        particles, weights, layers = self._particles, np.exp(self._log_weights), []
        most, now = min(weights.shape[1], _TAIL_PARTICLES), self._steps[-1][0].end
        imminent = 1.0 if self._dynamics.growth is None else -now - _AT_ONCE * (1 - now)
        while True:
            danger, mass = self._danger(particles.flaws), weights * shares[:, None]
            kept = 1 - _KEPT * min(_TAIL_PARTICLES / weights.shape[1], 1)
            edge = np.quantile(danger, kept, weights=mass, method="inverted_cdf")
            beyond = (danger > edge) & (edge < imminent) & (mass.sum() > LEAST_CHANCE)
            if not (mass * beyond).any():
                layers.append(Sample(particles.flaws, particles.past, weights, danger))
                return jax.tree.map(lambda *parts: np.concatenate(parts, axis=-1), *layers)
            layers.append(Sample(particles.flaws, particles.past, weights * ~beyond, danger))
            left = (weights * beyond).sum(1)
            rival = 0 if worst is None else (worst.weights * (worst.danger > edge)).sum(1) @ shares
            minor = left @ shares < _MINOR * rival
            count = min(most, _FEW_PARTICLES) if minor else most
            particles = _taken(particles, systematic(weights * beyond, count, self._random))
            for _ in range(1 if minor else 2):
                particles = self._moved(particles, 1.0, left * shares / (left @ shares), edge)
            weights = np.repeat(left[:, None] / count, count, axis=1)

    def _danger(self, flaws: Flaws) -> np.ndarray:
        law = self._dynamics.growth
        if flaws.critical is None:
            return np.zeros_like(flaws.sizes)
        return flaws.sizes / flaws.critical if law is None else -failure_time(flaws)


def _from_nominal(flaws: Flaws) -> tuple[np.ndarray, Any]:
    """The sizes and the critical sizes as records have them, which count from the nominal wall."""
    if flaws.excess is None:
        return flaws.sizes, flaws.critical
    critical = None if flaws.critical is None else flaws.critical - flaws.excess
    return flaws.sizes - flaws.excess, critical


def _drift(traits: np.ndarray, centres: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The part of the traits that follows the islands' centres, so that one proposal suits all."""
    known, root = np.c_[centres[..., 0].T, np.ones(len(shares))], np.sqrt(shares)[:, None]
    return (known @ np.linalg.lstsq(known * root, traits.mean(-1).T * root)[0]).T[..., None]


def _effective(log_weights: np.ndarray) -> np.ndarray:
    """Each island's effective share of its particles."""
    weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
    return weights.sum(1) ** 2 / (weights**2).sum(1) / weights.shape[1]


def _replaced(flat: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """At these places among the particles. That is twice as quick as `where` on a random mask."""
    if new is old or not new.size:
        return old
    rows = np.array(np.broadcast_to(old, new.shape)).reshape(-1, new.shape[-2] * new.shape[-1])
    for row, source in zip(rows, new.reshape(rows.shape), strict=True):
        row[flat] = source[flat]
    return rows.reshape(new.shape)


def _taken(particles: _Particles, flat: np.ndarray) -> _Particles:
    def take(leaf: np.ndarray) -> np.ndarray:
        return leaf.reshape(*leaf.shape[:-2], leaf.shape[-2] * leaf.shape[-1]).take(flat, axis=-1)

    return jax.tree.map(take, particles)
