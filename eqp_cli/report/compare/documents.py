"""Compare two JSON results key by key."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from eqp_cli.core.errors import printable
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
    elif isinstance(a, list) and isinstance(b, list):
        yield from _compare_lists(a, b, tolerance, path)
    elif is_number(a) and is_number(b) and float in (type(a), type(b)):
        if not tolerance.allows(a, b):
            yield f"{path}: {moved(a, b)}"
    elif a != b or type(a) is not type(b):
        yield printable(f"{path}: {a!r:.200} -> {b!r:.200}")


def _compare_objects(a: dict[str, Any], b: dict[str, Any], tolerance: Tolerance, path: str) -> Iterator[str]:
    for key in a | b:
        if key in _IGNORED:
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
