"""Frozen dataclasses that check their fields when built, and are JAX pytrees."""

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import Field
from functools import cache
from typing import Any, Self, TypeVar

import jax

from jaxinspect.support import InputError, checks, is_traced, prefixed, shown

Check = Callable[[str, Any], Any]
R = TypeVar("R")


def checked(
    check: Check,
    *,
    static: bool = False,
    needed: bool = False,
    kind: type | None = None,
    unit: str | None = None,
    listed: bool = False,
    **options: Any,
) -> Any:
    """A field whose value passes through `check`. A static field is no pytree leaf.

    With a default of None it may be left out, unless it is `needed`: such a field has a default
    only because it follows one that does. `kind` is the record that it may hold. `unit` is
    what it measures and then what it is per, as in "size time"; "1" is a plain number.
    """
    metadata = {"check": check, "static": static, "needed": needed, "kind": kind}
    return dataclasses.field(metadata=metadata | {"unit": unit, "listed": listed}, **options)


def section(kind: "type[Record]", **options: Any) -> Any:
    """A field that holds another record, which may be given as a dictionary of its keys."""

    def check(name: str, value: Any) -> Any:
        if isinstance(value, Mapping):
            with prefixed(f"{name}."):
                return kind._from_keys(value)
        if not isinstance(value, kind):
            raise InputError(
                f"{name} must be a section of keys ({', '.join(kind._keys())}), but is "
                f"{shown(value)}. `jaxinspect init` writes an example."
            )
        return value

    return checked(check, kind=kind, **options)


def fields_of(kind: Any) -> tuple[Field, ...]:
    """In the order of a file: what a whole family may have follows a member's own keys."""
    return tuple(sorted(dataclasses.fields(kind), key=lambda f: f.kw_only and not is_static(f)))


def is_static(field: Field) -> bool:
    return field.metadata["static"]


def is_needed(field: Field) -> bool:
    return field.default is dataclasses.MISSING or field.metadata["needed"]


@cache
def keys_under(kind: "type[Record]") -> dict[str, list[Field]]:
    """Every dotted key that a kind of record can hold, the sections too, with its fields."""
    found: dict[str, list[Field]] = defaultdict(list)
    for name, fields in kind._keys().items():
        found[name] += fields
        for inner in filter(None, {field.metadata["kind"] for field in fields}):
            for key, each in keys_under(inner).items():
                found[f"{name}.{key}"] += each
    return dict(found)


def given(value: Any) -> Any:
    """A record as nested dictionaries, without what was left out."""
    if isinstance(value, tuple) and any(isinstance(each, Record) for each in value[:1]):
        return list(map(given, value))
    return value._given() if isinstance(value, Record) else value


def key_name(name: str, value: Any) -> str:
    """A user's name for a section, which stands in dotted keys and in a history's cells."""
    if not checks.label(name, value).strip() or "." in value:
        raise InputError(
            f"{name} must be a word or two with no dot, but is {shown(value)}. Rename it."
        )
    return value


def only_with(
    present: Collection[str], owner: str, needed: Collection[str], allowed: Collection[str] = ()
) -> None:
    """Hold some keys to those of one variant, such as one growth law."""
    wanted = f"It takes {', '.join(needed)}."
    for key in present:
        if key not in (*needed, *allowed):
            raise InputError(f"{key} does not belong to {owner}. {wanted} Remove {key}.")
    for key in needed:
        if key not in present:
            raise InputError(f"{key} is missing from {owner}. {wanted} Add {key}.")


def _holds_sections(value: Any) -> bool:
    listed = value if isinstance(value, list | tuple) else [value]
    return any(isinstance(each, Mapping | Record) for each in listed[:1])


@dataclasses.dataclass(frozen=True, eq=False)
class Record:
    """Base of a model's sections. JAX rebuilds them unchecked: leaves may be gradients or axes."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            if value is None and field.default is None:
                if field.metadata["needed"]:
                    raise InputError(f"{field.name} is missing. Add it.")
            elif _holds_sections(value) or not is_traced(value):
                object.__setattr__(self, field.name, field.metadata["check"](field.name, value))

    @classmethod
    def _keys(cls) -> dict[str, list[Field]]:
        return {field.name: [field] for field in fields_of(cls)}

    @classmethod
    def _from_keys(cls, values: Mapping[str, Any]) -> Self:
        needed = [field.name for field in fields_of(cls) if is_needed(field)]
        checks.keys(values, needed, [name for name in cls._keys() if name not in needed])
        return cls(**values)

    def _given(self) -> dict[str, Any]:
        values = ((field.name, getattr(self, field.name)) for field in fields_of(type(self)))
        return {name: given(value) for name, value in values if value is not None}

    def __init_subclass__(cls) -> None:
        @cache
        def static(name: str) -> bool:
            return any(field.name == name and is_static(field) for field in fields_of(cls))

        @cache
        def layout(held: tuple[str, ...]) -> tuple[tuple[str, ...], ...]:
            """The names of the static values, and of the leaves."""
            keys = [field.name for field in fields_of(cls) if field.name in held]
            names = [*keys, *sorted(set(held) - set(keys))]
            return tuple(filter(static, names)), tuple(n for n in names if not static(n))

        def flatten(record: Record) -> tuple[list[Any], Any]:
            values = vars(record)
            fixed, names = layout(tuple(values))
            leaves = [(jax.tree_util.GetAttrKey(name), values[name]) for name in names]
            return leaves, (fixed + names, tuple(values[name] for name in fixed))

        def unflatten(statics: Any, leaves: Iterable[Any]) -> Record:
            return holding(cls, **dict(zip(statics[0], (*statics[1], *leaves), strict=True)))

        jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)


def holding(kind: type[R], /, **values: Any) -> R:
    """A record of these values alone, unchecked."""
    record = object.__new__(kind)
    vars(record).update(values)
    return record
