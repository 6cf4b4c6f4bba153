"""A component's past, for studies that change its model."""

from dataclasses import dataclass, field, replace
from typing import Any

from jaxinspect.execution import Study, Tally
from jaxinspect.histories import (
    Assessment,
    assessed,
    component_under,
    given_model,
    policy_after,
    state_to_plan_from,
    state_under,
)
from jaxinspect.model import Model, dotted, tied_to
from jaxinspect.scoring import Case, score
from jaxinspect.search import Request
from jaxinspect.simulation import InitialState
from jaxinspect.studies._optimize import from_history
from jaxinspect.tables import TableLike

# No finding bears on these keys, nor they on what the findings imply.
_APART = ("costs.", "schedule.", "rules.", "units.", "name", "entered")


def bears_on_findings(key: str) -> bool:
    return not (key.startswith(_APART) or key.endswith((".cost", ".up_to")))


@dataclass
class Past:
    """Without an assessment, the component is new.

    Its methods take models to which the records have not been applied, as a study changes them.
    """

    assessment: Assessment | None
    seed: int
    # The share of an assessment's usual particles.
    effort: float = 1.0
    _states: dict[str, InitialState] = field(default_factory=dict)

    @classmethod
    def of(
        cls, model: Model, history: TableLike | Assessment | None, seed: int, remembers: bool
    ) -> tuple["Past", Model]:
        """And the model for the study to change, if the one given has come from an assessment."""
        if history is None:
            return cls(None, seed), model
        past = cls(assessment := assessed(model, history, seed), seed)
        model = tied_to(given_model(assessment), assessment._history.clock)
        past._states[_physics(model)] = state_to_plan_from(assessment, remembers)
        return past, model

    @property
    def now(self) -> float:
        return 0.0 if self.assessment is None else self.assessment.time

    def model(self, model: Model) -> Model:
        return model if self.assessment is None else component_under(self.assessment, model).model

    def state(self, model: Model) -> InitialState | None:
        """The findings are assessed again, unless they have been under the same physics."""
        if self.assessment is None:
            return None
        if (name := _physics(model)) not in self._states:
            self._states[name] = state_under(self.assessment, model, self.seed, self.effort)
        return self._states[name]

    def request(self, common: Request, model: Model, **changes: Any) -> Request:
        """The `common` options for a search on this model, bound by what the records call for."""
        if self.assessment is None or (state := self.state(model)) is None:
            return replace(common, model=model, **changes)
        model, history = component_under(self.assessment, model)
        past = replace(self.assessment, model=model, _history=history)
        return from_history(replace(common, model=model, **changes), past, state)

    def stamped(self, model: Model, policy: Any) -> Any:
        if self.assessment is None:
            return policy
        return component_under(self.assessment, model).history.stamped(policy)

    def scored(self, cases: list[Case], lives: int, **options: Any) -> Study[list[Tally]]:
        """As `score` does, each from its own state."""
        states = [self.state(model) for model, _ in cases]
        applied = [(self.model(model), policy_after(self.assessment, own)) for model, own in cases]
        return score(applied, lives, self.seed, initial_state=states, **options)


def _physics(model: Model) -> str:
    return repr({k: v for k, v in dotted(model.to_dict()).items() if bears_on_findings(k)})
