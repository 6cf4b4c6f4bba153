"""The commands' models, policies and options, as the library wants them."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jaxinspect as ji
from jaxinspect.cli._cache import use_compilation_cache
from jaxinspect.cli._output import note, progress_bar
from jaxinspect.support import InputError, prefixed, read_text, shown

if TYPE_CHECKING:
    from jaxinspect import Assessment, Model, Policy


def read_model(
    path: Path | None, entered: str | None = None, dated_later: bool = False, systems: bool = False
) -> Any:
    """Load a model that is about to be simulated. A table may yet give its date of entry."""
    from jaxinspect.model import check_model, lacks_entry, unlisted
    from jaxinspect.simulation import check_renewals, dynamics_of

    model = ji.example() if path is None else ji.load_model(path)
    if path is None:
        note("No model given: this is the example, with illustrative values.")
    with prefixed(f"{path}: "):
        if systems and isinstance(model, ji.System):
            own = with_entry(model.model, entered)
            model = model if entered is None else model.replace({"entered": own.entered})
        else:
            own = model = with_entry(check_model(model), entered)
        check_renewals(dynamics_of(unlisted(own) if dated_later and lacks_entry(own) else own))
    use_compilation_cache()
    return model


def with_entry(model: "Model", entered: str | None) -> "Model":
    from jaxinspect.model import entered_on
    from jaxinspect.tables import day_of

    return model if entered is None else entered_on(model, day_of("--entered", entered))


def read_policy(path: Path, model: Any) -> Any:
    """For a system, its members' policies."""
    from jaxinspect.model import check_policies, check_policy

    policy = ji.load_policy(path)
    with prefixed(f"{path}: "):
        return (check_policies if isinstance(model, ji.System) else check_policy)(model, policy)


def policy_or_best(
    path: Path | None, model: "Model", seed: int, history: "Assessment | None" = None
) -> "Policy":
    if path is not None:
        return read_policy(path, model)
    with progress_bar("Searching") as progress:
        return ji.optimize(model, seed=seed, progress=progress, history=history).policy


def read_ranges(words: list[str]) -> list[dict[str, Any]]:
    """Each word is KEY=LOW:HIGH, or a file that holds what `fit --into MODEL --json` printed."""
    typed = [word for word in words if "=" in word and not word.endswith(".json")]
    return [_typed_range(word) if word in typed else _fitted_ranges(Path(word)) for word in words]


def _typed_range(word: str) -> dict[str, Any]:
    key, _, ends = word.partition("=")
    try:
        low, high = map(float, ends.split(":"))
    except ValueError:
        raise InputError(
            f"{shown(word)} is not a range. Write KEY=LOW:HIGH with decimal points "
            "and no units, such as costs.failure=1500:4000."
        ) from None
    return {key.strip(): (low, high)}


def _fitted_ranges(path: Path) -> dict[str, Any]:
    from jaxinspect.model import MAX_FILE_BYTES

    text = read_text(path, MAX_FILE_BYTES)
    try:
        # The fit's other intervals are in its table's units, which may not be the model's.
        return dict(json.loads(text)["written_intervals"])
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(
            f"{path}: holds no fit's intervals in a model's units. Save what "
            "`jaxinspect fit ... --into MODEL --json` prints."
        ) from None


def given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}
