"""Records that are cheap to make, since a small solve would feel the cost of the standard library's tools."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

Record = TypeVar("Record")

if TYPE_CHECKING:
    from functools import cached_property as cached
else:

    class cached:
        """As `functools.cached_property`, without the lock that Python 3.11 shares among all instances and threads."""

        def __init__(self, compute: Callable[[Any], Any]) -> None:
            self._compute, self._name, self.__doc__ = compute, compute.__name__, compute.__doc__

        def __get__(self, instance: Any, owner: type | None = None) -> Any:
            if instance is None:
                return self
            value = instance.__dict__[self._name] = self._compute(instance)
            return value


__all__ = ["Deferring", "cached", "replaced"]


def replaced(record: Record, **changes: Any) -> Record:
    """As `dataclasses.replace`, but without the constructor."""
    twin = object.__new__(type(record))
    twin.__dict__.update(record.__dict__, **changes)
    return twin


class _Plain:
    """Its `__dict__` descriptor reaches the true attributes of a subclass's instance."""


_attributes = _Plain.__dict__["__dict__"].__get__


class Deferring(_Plain):
    """A record with one attribute that is worked out when it is first read, copied or listed by `vars`."""

    __slots__ = ("_deferred",)

    @classmethod
    def deferring(cls: type[Record], attributes: dict[str, Any], name: str, compute: Callable[[], Any]) -> Record:
        """`attributes` holds all of them in order, with any value for `name`."""
        record = object.__new__(cls)
        object.__setattr__(record, "_deferred", (name, compute, list(attributes)))
        del attributes[name]
        _attributes(record).update(attributes)
        return record

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in (attributes := self.__dict__):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        return attributes[name]

    @property
    def __dict__(self) -> dict[str, Any]:  # type: ignore[override]
        attributes = _attributes(self)
        if deferred := getattr(self, "_deferred", None):
            name, compute, order = deferred
            attributes.setdefault(name, compute())
            for key in order:
                attributes[key] = attributes.pop(key)
            object.__setattr__(self, "_deferred", None)
        return attributes

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__
