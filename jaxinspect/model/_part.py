"""Families of interchangeable parts, such as the growth laws. A subclass joins its family."""

import dataclasses
import inspect
import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import Field
from typing import TYPE_CHECKING, Any, ClassVar, Self

import jax
import numpy as np

from jaxinspect.model._numerics import Numbers, namespace
from jaxinspect.model._record import Record, checked, fields_of, is_needed, keys_under, only_with
from jaxinspect.support import InputError, checks, is_traced


class Part(Record):
    """Each subclass is a frozen dataclass of its keys, and a pytree.

    A family's `_TAG` is the key by which a file chooses a member, by the `name` that it was given.
    """

    _TAG: ClassVar[str]
    _NOUN: ClassVar[str]
    _MEMBERS: ClassVar[dict[str, Any]]
    _name: ClassVar[str | None] = None

    def __init_subclass__(cls, name: str | None = None) -> None:
        super().__init_subclass__()
        for key, annotation in inspect.get_annotations(cls).items():
            default = vars(cls).get(key, dataclasses.MISSING)
            if not isinstance(default, Field) and "ClassVar" not in str(annotation):
                setattr(cls, key, cls._plain_key(str(annotation), default=default))
        dataclasses.dataclass(frozen=True)(cls)
        family = next(kind for kind in cls.__mro__ if "_MEMBERS" in vars(kind))
        for method in {"words", "_median", "_size_found"} & set(vars(family)):
            # What one of our members says of itself need not hold for a user's variant of it.
            if not is_shipped(cls) and is_shipped(getattr(cls, method)):
                setattr(cls, method, vars(family)[method])
        cls._name = name if is_shipped(cls) else name or cls.__name__.lower()
        if cls._name is not None:
            # A notebook's cell may run twice, so only our own names are final.
            if is_shipped(cls._MEMBERS.get(cls._name, object)):
                raise InputError(
                    f"{cls._name!r} is the name of a built-in {cls._NOUN}. Give yours another, as "
                    f"in class {cls.__name__}(..., name='my_{cls._name}')."
                )
            cls._MEMBERS[cls._name] = cls
            keys_under.cache_clear()

    @classmethod
    def _plain_key(cls, annotation: str, **options: Any) -> Any:
        """The field for a key of a user's class, by its annotation."""
        if "tuple" in annotation:
            return checked(checks.number_list, listed=True, **options)
        if word := re.search(r"\b(bool|str)\b", annotation):
            return checked(
                checks.flag if word[0] == "bool" else checks.label, static=True, **options
            )
        return checked(checks.number, **options)

    if TYPE_CHECKING:

        def __init__(self, *values: Any, **keys: Any) -> None: ...

    def __new__(cls, *values: Any, **keys: Any) -> Any:
        chosen = cls._chosen(values, keys)
        return object.__new__(chosen) if issubclass(chosen, cls) else chosen._from_keys(keys)

    @classmethod
    def _chosen(cls, values: tuple, keys: dict[str, Any]) -> Any:
        """The member meant, as in ``dataclasses.replace(growth, law="power", exponent=2)``."""
        return cls._MEMBERS.get(keys.get(cls._TAG, ""), cls)

    def __post_init__(self) -> None:
        if self._name is None:
            listed = ", ".join(each.__name__ for each in self._MEMBERS.values())
            raise InputError(f"{type(self).__name__} is a family. Use one of {listed}.")
        object.__setattr__(self, self._TAG, self._name)
        super().__post_init__()
        if not is_traced(self):
            self.check()

    def check(self) -> None:
        """Raise `InputError` if the keys are wrong. It is not called on values that JAX traces."""

    def __getattr__(self, name: str) -> Any:
        """The keys of the family's other members read as None: as left out."""
        if not name.startswith("_") and name in self._keys():
            return None
        raise AttributeError(f"{type(self).__name__} has no key {name!r}")

    @classmethod
    def _keys(cls) -> dict[str, list[Field]]:
        found = defaultdict(list)
        for member in cls._MEMBERS.values():
            for field in fields_of(member):
                found[field.name].append(field)
        return found

    @classmethod
    def _from_keys(cls, values: Mapping[str, Any]) -> Self:
        checks.keys(values, [cls._TAG], [key for key in cls._keys() if key != cls._TAG])
        member = cls._MEMBERS[checks.choice(cls._TAG, values[cls._TAG], cls._MEMBERS)]
        values = {key: value for key, value in values.items() if value is not None}
        fields = fields_of(member)
        needed = [field.name for field in fields if is_needed(field)]
        owner = f"the {member._name} {cls._NOUN}"
        only_with(values, owner, needed, [field.name for field in fields])
        return member(**values)


def tag() -> Any:
    """The field that holds a member's name."""
    return checked(checks.label, static=True, default=None, kw_only=True, repr=False)


class derived:
    """A number that follows from a part's keys.

    A part in the kernels' units holds it ready instead, worked out in float64.
    """

    def __init__(self, formula: Callable[[Any], Numbers]) -> None:
        self._formula, self.__doc__ = formula, formula.__doc__

    def __get__(self, part: Any, kind: Any = None) -> Numbers:
        return self if part is None else self._formula(part)


def is_shipped(part: Any) -> bool:
    """Whether a part, or its class, is ours and not a user's."""
    return part.__module__.startswith("jaxinspect.")


def hosted(method: Any, *arguments: Any) -> Numbers:
    """Call a user's method, which may be written in jax.numpy. NumPy in gives float64 NumPy out."""
    if is_shipped(method.__self__) or namespace(method.__self__, arguments) is not np:
        return method(*arguments)
    with jax.enable_x64(True), jax.ensure_compile_time_eval():
        return np.asarray(method(*arguments))[()]
