"""`jaxinspect sensitivity`: what cost and risk respond to."""

from typing import Any

import jaxinspect as ji
from jaxinspect.cli._history import At, History, model_and_past, reads_history
from jaxinspect.cli._inputs import given, policy_or_best
from jaxinspect.cli._options import Entered, Lives, ModelPath, Plot, PolicyOrBest, Seed
from jaxinspect.cli._output import AsJson, emit, progress_bar
from jaxinspect.cli._results import check_plot, draw


@reads_history
def sensitivity(
    model: ModelPath,
    policy: PolicyOrBest = None,
    lives: Lives = None,
    seed: Seed = 0,
    plot: Plot = None,
    as_json: AsJson = False,
    history: History = None,
    at: At = None,
    entered: Entered = None,
    *,
    reading: dict[str, Any],
) -> None:
    """How cost and risk respond to every numeric input."""
    check_plot(plot, model, policy, history)
    component, past = model_and_past(locals())
    rules = policy_or_best(policy, component, seed, past)
    with progress_bar("Simulating") as progress:
        study = ji.sensitivity(
            component, rules, seed=seed, progress=progress, history=past, **given(lives=lives)
        )
    draw(plot, "sensitivities", study)
    emit(study, study.to_dict(), as_json, past)
