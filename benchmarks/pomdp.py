"""Our adaptive plans beside a POMDP solver's values on the two reference fatigue cases."""

from functools import partial

import worker
from common import (
    SkippedError,
    duration,
    header,
    reference_cases,
    row,
    warm,
)

import jaxinspect as ji
from jaxinspect.model import policy_from_document

LIVES = 4_000_000


def pomdp(options):
    """Costs of `optimize(adaptive=True)` at default settings, against a POMDP solver's."""
    references = reference_cases(options)
    if not references:
        raise SkippedError(f"{options.cases} has no components.json. Name its folder with --cases.")
    titles = "Model", "Our cost", "Warm time", "Over the reference policy", "POMDP"
    header(*titles, "Ours above it", "Best table with memory", "Without")
    for name, values in list(references["recursion"].items())[: options.models]:
        model = ji.load_model(options.cases / f"{name}.toml")
        search = partial(ji.optimize, model, adaptive=True)
        search(**worker.WARM_UP)
        seconds, plan = warm(partial(search, **options.budget), options.repeats)
        reference = policy_from_document(references["adaptive"][name]["policy"])
        lives = options.budget.get("lives", LIVES)
        found = ji.compare(model, plan.policy, reference, lives=lives, seed=worker.SCORING_SEED)
        cost, stderr = found.first.mean.cost, found.first.stderr.cost
        change, whole = found.difference, found.second.mean.avoidable_cost
        row(
            f"`{name}`",
            f"{cost:.2f} ± {stderr:.2f}",
            duration(seconds),
            f"{change.mean.cost / whole:+.2%} ± {100 * change.stderr.cost / whole:.2f}",
            values["pomdp"],
            f"{cost / values['pomdp'] - 1:+.1%}",
            values["memory"],
            values["no_memory"],
        )
    print(
        "\nOur costs are simulated. The solver's and the tables' are stored values "
        "from a recursion over classes of crack, which runs 0.5% to 0.7% under simulation."
    )
