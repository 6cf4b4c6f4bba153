"""A system's members, sorted into kinds whose members are alike in all but their names."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxinspect.execution import Job, Study
from jaxinspect.histories import History
from jaxinspect.model import Model, Numbers, Policies, System, dot, members_of, roster_of
from jaxinspect.search import Caps
from jaxinspect.simulation import QUICK_TO_COMPILE, Dynamics, InitialState, dynamics_of
from jaxinspect.smoothing import lasting_harm
from jaxinspect.systems._draws import Evidence, Link, link_of, shared_keys


class Past(NamedTuple):
    """A member's state given all findings.

    Each of its draws is likelier by `log_message` for the other members' findings. The `history`
    has its locations.
    """

    history: History
    state: InitialState
    log_message: Any = None


class Kind(NamedTuple):
    """`groups` are the places of those to which its members belong."""

    names: tuple[str, ...]
    model: Model
    caps: Caps
    groups: tuple[int, ...]
    link: Link | None
    past: Past | None

    @property
    def state(self) -> InitialState | None:
        return self.past and self.past.state


@dataclass(frozen=True, eq=False)
class Structure:
    """A system as it stands at `now`, which is in the model's time."""

    system: System
    kinds: list[Kind]
    evidence: Evidence
    now: float = 0.0

    @classmethod
    def of(
        cls,
        system: System,
        pasts: dict[str, Past] | None = None,
        evidence: Evidence | None = None,
        now: float = 0.0,
        apart: Any = None,
    ) -> "Structure":
        """Members for which `apart` has unlike values are of unlike kinds."""
        evidence = evidence or Evidence(shared_keys(system))
        places, alike = defaultdict(list), defaultdict(list)
        for index, group in enumerate(system.groups):
            for name in members_of(system, group):
                places[name].append(index)
        for name, changes, caps in roster_of(system):
            marks = id(pasts and pasts[name]), apart and apart[name]
            alike[caps, tuple(places[name]), changes, marks].append(name)
        kinds = []
        for (caps, groups, *_), names in alike.items():
            model, past = system.members[names[0]], pasts[names[0]] if pasts else None
            model = past.history.applied_to(model) if past else model
            link = link_of(model, evidence.keys)
            link = link.widened() if link and past else link
            kinds.append(Kind(tuple(names), model, Caps(*caps), groups, link, past))
        return cls(system, kinds, evidence, now)

    @cached_property
    def rows(self) -> dict[str, int]:
        """Each member's kind."""
        return {name: row for row, kind in enumerate(self.kinds) for name in kind.names}

    def kind_of(self, name: str) -> Kind:
        return self.kinds[self.rows[name]]

    def stamped(self, policies: Policies) -> Policies:
        return {
            name: past.history.stamped(policy) if (past := self.kind_of(name).past) else policy
            for name, policy in policies.items()
        }

    @property
    def linked(self) -> Kind | None:
        """One that shares the most draws, and so shows which way they lead towards failure."""
        linked = [kind for kind in self.kinds if kind.link]
        return max(linked, key=lambda kind: len(kind.link.keys), default=None)  # type: ignore[union-attr]

    def harm(self) -> Study[Numbers]:
        """How fast each of the system's draws leads towards failure."""
        if (kind := self.linked) is None:
            return np.zeros(0)
        (own,) = yield [Job(_Harm(), (dynamics_of(kind.model),))]
        return self.by_system_key(own.astype(float))

    def by_system_key(self, harm: Numbers) -> Numbers:
        link: Any = self.linked and self.linked.link
        places = np.eye(len(self.evidence.keys))[link.places]
        return dot(harm * link.common, places)


@dataclass(frozen=True)
class _Harm:
    alone, options = True, QUICK_TO_COMPILE

    def __call__(self, dynamics: Dynamics) -> Array:
        return lasting_harm(dynamics)
