"""Makes and copies frozen dataclasses quickly.

Such a class sets its fields one by one, which would take longer than all else in opening a short record. These
functions serve classes that have no __post_init__ and no slots.
"""

import dataclasses
import functools
from typing import Any, TypeVar

T = TypeVar("T")


@functools.cache
def defaults_of(kind: Any) -> dict[str, Any]:
    """Every field, with its default or dataclasses.MISSING."""
    return {member.name: member.default for member in dataclasses.fields(kind)}


def frozen_instance(kind: type[T], fields: dict[str, Any]) -> T:
    """Takes all its fields as they are."""
    instance = object.__new__(kind)
    object.__setattr__(instance, "__dict__", fields)
    return instance


def replace(instance: T, /, **changes: Any) -> T:
    """As dataclasses.replace. Cached properties are not carried over."""
    kind: Any = type(instance)
    names, fields = defaults_of(kind), instance.__dict__ | changes
    if len(fields) != len(names):
        if not changes.keys() <= names.keys():
            raise TypeError(f"{kind.__name__} has no field {min(changes.keys() - names.keys())}")
        fields = {name: fields[name] if name in fields else getattr(instance, name) for name in names}
    return frozen_instance(kind, fields)
