"""Compare two JSON results key by key."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from eqp_cli.core.errors import listed, printable
from eqp_cli.report.compare.tolerance import Tolerance, is_number, moved

_MAX_PER_VECTOR = 5
# An estimate of the error is made of rounding errors, so it changes from machine to machine as times do.
_IGNORED = ("time", "error")


def first_few(lines: list[str], path: str) -> list[str]:
    """A vector's differences, cut short."""
    more = len(lines) - _MAX_PER_VECTOR
    return [*lines[:_MAX_PER_VECTOR], f"{path}: and {more} more"] if more > 0 else lines


def compare_documents(a: Any, b: Any, tolerance: Tolerance, path: str = "") -> Iterator[str]:
    if isinstance(a, dict) and isinstance(b, dict):
        yield from _compare_objects(a, b, tolerance, path)
    elif path == "explanation.suspects" and (old := _by_row(a)) and (new := _by_row(b)):
        yield from first_few(list(_compare_objects(old, new, tolerance, path)), path)
    elif path == "explanation.undetermined" and _are_places(a) and _are_places(b):
        for side, alone in (("first", set(a) - set(b)), ("second", set(b) - set(a))):
            yield from [f"{path}: only in the {side}: {listed(sorted(alone))}"] * bool(alone)
    elif isinstance(a, list) and isinstance(b, list):
        yield from _compare_lists(a, b, tolerance, path)
    elif is_number(a) and is_number(b) and float in (type(a), type(b)):
        if not tolerance.allows(a, b):
            yield f"{path}: {moved(a, b)}"
    elif a != b or type(a) is not type(b):
        yield printable(f"{path}: {a!r:.200} -> {b!r:.200}")


def _are_places(value: Any) -> bool:
    return isinstance(value, list) and all(type(item) is int for item in value)


def _by_row(suspects: Any) -> dict[str, Any] | None:
    """Rounding can reorder suspects that are equally likely, so they are paired by row. None if they cannot be."""
    if not (isinstance(suspects, list) and all(isinstance(suspect, dict) for suspect in suspects)):
        return None
    found = {f"row {suspect.get('row')}": suspect for suspect in suspects}
    return found if len(found) == len(suspects) else None


def _compare_objects(a: dict[str, Any], b: dict[str, Any], tolerance: Tolerance, path: str) -> Iterator[str]:
    for key in a | b:
        if key in _IGNORED or (a.get(key) is None and b.get(key) is None):  # .npz leaves out what is null
            continue
        place = f"{path}.{printable(key)}".lstrip(".")
        if key in a and key in b:
            yield from compare_documents(a[key], b[key], tolerance, place)
        else:
            yield f"{place}: only in the {'first' if key in a else 'second'}"


def _compare_lists(a: list[Any], b: list[Any], tolerance: Tolerance, path: str) -> list[str]:
    if len(a) != len(b):
        return [f"{path}: length {len(a)} -> {len(b)}"]
    lines: list[str] = []
    for k, (old, new) in enumerate(zip(a, b, strict=True)):
        if old != new:
            lines += compare_documents(old, new, tolerance, f"{path}[{k}]")
    return first_few(lines, path)
