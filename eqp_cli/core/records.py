"""Copies of frozen records."""

from __future__ import annotations

from typing import Any, TypeVar

Record = TypeVar("Record")


def replaced(record: Record, **changes: Any) -> Record:
    """As `dataclasses.replace`, but without the constructor, whose cost would be felt in a small solve."""
    twin = object.__new__(type(record))
    twin.__dict__.update(record.__dict__, **changes)
    return twin
