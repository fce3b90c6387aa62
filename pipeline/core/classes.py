"""The decorator of the immutable data classes that scoring imports."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from operator import attrgetter
from typing import Any, TypeVar, dataclass_transform

_Class = TypeVar("_Class", bound=type)


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def frozen(*, eq: bool = True) -> Callable[[_Class], _Class]:
    """`dataclass(frozen=True)`, but quicker to import.

    `dataclass` compiles each method of each class anew, which was a fifth of a `score` command.
    Here all classes share the code of `repr`, `==` and `hash`.

    Args:
        eq: Whether instances are equal if their fields are, or only to themselves.
    """

    def decorate(cls: Any) -> Any:
        cls = dataclass(frozen=True, repr=False, eq=False)(cls)
        cls.__repr__ = _repr
        if eq:
            key = attrgetter(*(each.name for each in fields(cls) if each.compare))
            cls.__eq__ = lambda a, b: key(a) == key(b) if type(a) is type(b) else NotImplemented
            cls.__hash__ = lambda a: hash(key(a))
        return cls

    return decorate


def _repr(self: Any) -> str:
    shown = (f"{each.name}={getattr(self, each.name)!r}" for each in fields(self) if each.repr)
    return f"{type(self).__qualname__}({', '.join(shown)})"
