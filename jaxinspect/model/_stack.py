"""Models or policies as one batch for vmap."""

import dataclasses
from collections.abc import Iterable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

from jaxinspect.model._component import Model, dotted
from jaxinspect.model._policy import Policy
from jaxinspect.model._record import given
from jaxinspect.model._sections import Units
from jaxinspect.support import InputError, shown

T = TypeVar("T", Model, Policy)


def stack(items: Iterable[T]) -> T:
    """Join models, or policies, into one whose leaves have a leading axis, for ``jax.vmap``.

    Names and units are dropped, and lists of counts are padded. All else that is not a number
    must agree: the keys, the choices such as ``growth.law``, the rules, and a policy's times.

    >>> import jaxinspect as ji
    >>> models = [ji.example().replace({"shocks.rate": r, "name": f"at {r}"}) for r in (0.5, 1)]
    >>> ji.stack(models).shocks.rate.tolist()
    [0.5, 1.0]
    """
    listed: list[Any] = list(items) if isinstance(items, Iterable) else []
    if {type(item) for item in listed} not in ({Model}, {Policy}):
        raise InputError(f"stack takes a list of models or one of policies, not {shown(items)}.")
    if isinstance(listed[0], Model):
        listed = _alike(listed)
    layouts: list[Any] = [jax.tree.structure(item) for item in listed]
    for index, item in enumerate(listed):
        if layouts[index] != layouts[0]:
            raise InputError(
                f"item {index} differs from item 0 in {_difference(listed[0], item)}, and only "
                "numbers outside [rules] can vary in a batch. Make them agree, or stack them apart."
            )
    return jax.tree.map(lambda *leaves: jnp.asarray(leaves, float), *listed)


def _alike(models: list[Model]) -> list[Model]:
    for key in ("defects", "repair"):
        sections = [getattr(model, key) for model in models]
        if any(sections):
            sections = [each or model.defects for each, model in zip(sections, models, strict=True)]
            longest = max(len(each.count) for each in sections)
            counts = [(*each.count, *[0.0] * (longest - len(each.count))) for each in sections]
            models = [
                model.replace({key: dataclasses.replace(each, count=count)})
                for model, each, count in zip(models, sections, counts, strict=True)
            ]
    return [dataclasses.replace(model, name="", units=Units()) for model in models]


def _difference(first: Any, other: Any) -> str:
    def form(key: str, value: Any) -> Any:
        fixed = key in (
            "times",
            "wait.ages",
            "wait.scores",
            "wait.until",
            "dates",
            "schedule.dates",
            "schedule.turnarounds",
            "rules.repair_above",
            "rules.recheck",
        )
        return value if fixed or isinstance(value, str | bool) else jax.tree.structure(value)

    one, two = ({k: form(k, v) for k, v in dotted(given(x)).items()} for x in (first, other))
    return next(
        key for key in one | two if key not in one or key not in two or one[key] != two[key]
    )
