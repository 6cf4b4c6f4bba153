"""A component's past, for studies that change its model."""

from dataclasses import dataclass, field

from jaxinspect.histories import Assessment, assessed, state_to_plan_from, state_under
from jaxinspect.model import Model, dotted
from jaxinspect.simulation import InitialState
from jaxinspect.tables import TableLike

# No finding bears on these keys, nor they on what the findings imply.
_APART = ("costs.", "schedule.", "units.", "name", "entered")


def bears_on_findings(key: str) -> bool:
    return not (key.startswith(_APART) or key.endswith((".cost", ".up_to")))


@dataclass
class Past:
    """Without an assessment, the component is new."""

    assessment: Assessment | None
    seed: int
    # The share of an assessment's usual particles.
    effort: float = 1.0
    _states: dict[str, InitialState] = field(default_factory=dict)

    @classmethod
    def of(
        cls, model: Model, history: TableLike | Assessment | None, seed: int, remembers: bool
    ) -> "Past":
        if history is None:
            return cls(None, seed)
        past = cls(assessment := assessed(model, history, seed), seed)
        past._states[_physics(model)] = state_to_plan_from(assessment, remembers)
        return past

    def state(self, model: Model) -> InitialState | None:
        """The findings are assessed again, unless they have been under the same physics."""
        if self.assessment is None:
            return None
        if (name := _physics(model)) not in self._states:
            self._states[name] = state_under(self.assessment, model, self.seed, self.effort)
        return self._states[name]


def _physics(model: Model) -> str:
    return repr({k: v for k, v in dotted(model.to_dict()).items() if bears_on_findings(k)})
