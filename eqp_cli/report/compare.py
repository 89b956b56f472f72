"""Compare two logs or two JSON results: reals by tolerance, everything else exactly, times not at all."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterator
from itertools import zip_longest
from typing import Any, NamedTuple

from eqp_cli.core.errors import printable
from eqp_cli.formats.text import number_or_none

_REAL = re.compile(r"(?<![\w.])[-+]?\d*\.(\d+)(?:[EeD]([-+]?\d+)|([-+]\d{3})(?!\d))?")
_TIMES = [
    re.compile(pattern)
    for pattern in (
        r"(time =) *[\d.]+",
        r"(times =)[ \d.]+",
        r"^( total +-?\d+) +[\d.]+",
        r"^(.{10})(?: +[\d.]+){2}(?= +\d+ +[\d.]+ +0 )",  # the one-line summary, and its later column
        r"^(.{10} +\d+) +[\d.]+(?= +0 \d\.\dE)",
        r"^( problem .* objective) +seconds$",
        r"^( .* (?:solved|boundary|\w+_limit|failed|infeasible|unbounded|bad_input) +-?\d+ +\S+) +[\d.]+$",
    )
]
_MOST_PER_VECTOR = 5


class Tolerance(NamedTuple):
    """With `last_digit`, printed reals may also differ by one in their last place."""

    relative: float
    absolute: float
    last_digit: bool = False

    def allows(self, a: float, b: float) -> bool:
        return a == b or abs(a - b) <= self.absolute + self.relative * max(abs(a), abs(b)) < float("inf")


def _moved(a: float, b: float) -> str:
    return f"{a!r} -> {b!r} (by {abs(a - b):.1e})"


def _is_number(value: Any) -> bool:
    return isinstance(value, float) or (isinstance(value, int) and not isinstance(value, bool) and abs(value) < 1e300)


def compare_documents(a: Any, b: Any, tolerance: Tolerance, path: str = "") -> Iterator[str]:
    if isinstance(a, dict) and isinstance(b, dict):
        for key in a | b:
            place = f"{path}.{printable(key)}".lstrip(".")
            if key != "time" and key in a and key in b:
                yield from compare_documents(a[key], b[key], tolerance, place)
            elif key != "time":
                yield f"{place}: only in the {'first' if key in a else 'second'}"
    elif isinstance(a, list) and isinstance(b, list):
        if len(a) != len(b):
            yield f"{path}: length {len(a)} -> {len(b)}"
            return
        pairs = enumerate(zip(a, b, strict=True))
        moved = [
            line
            for k, pair in pairs
            if pair[0] != pair[1]
            for line in compare_documents(*pair, tolerance, f"{path}[{k}]")
        ]
        yield from moved[:_MOST_PER_VECTOR]
        if len(moved) > _MOST_PER_VECTOR:
            yield f"{path}: and {len(moved) - _MOST_PER_VECTOR} more"
    elif _is_number(a) and _is_number(b) and float in (type(a), type(b)):
        if not tolerance.allows(a, b):
            yield f"{path}: {_moved(a, b)}"
    elif a != b or type(a) is not type(b):
        yield printable(f"{path}: {a!r:.200} -> {b!r:.200}")


def compare_results(first: list[Any], second: list[Any], tolerance: Tolerance) -> Iterator[str]:
    if len(first) != len(second):
        yield f"{len(first)} results -> {len(second)}"
    for number, (a, b) in enumerate(zip(first, second, strict=False), 1):
        label = printable(f"result {number} ({a.get('name')}): ") if len(first) > 1 else ""
        yield from (label + line for line in compare_documents(a, b, tolerance))


class _Line(NamedTuple):
    number: int
    text: str
    skeleton: str
    reals: list[re.Match[str]]


def _lines(log: str) -> list[_Line]:
    lines = []
    for number, text in enumerate(log.split("\n"), 1):
        timeless = text.rstrip()
        for pattern in _TIMES:
            timeless = pattern.sub(r"\1", timeless)
        if timeless and not re.fullmatch(r" +time +[\d.]+ s", timeless):
            lines.append(
                _Line(
                    number,
                    printable(text),
                    " ".join(_REAL.sub(" # ", timeless).split()),
                    list(_REAL.finditer(timeless)),
                )
            )
    return lines


def _same_real(a: re.Match[str], b: re.Match[str], tolerance: Tolerance) -> bool:
    x, y = number_or_none(a[0]), number_or_none(b[0])
    if x is None or y is None:
        return a[0] == b[0]
    # Short forms such as 0.5 are exact values, not rounded ones.
    rounded = (
        tolerance.last_digit and len(a[1]) == len(b[1]) >= 2 and all(real[2] or real[3] for real in (a, b)) and x and y
    )
    unit = min(float(f"1e{int((real[2] or real[3])[:6]) - len(real[1])}") for real in (a, b)) if rounded else 0.0
    return tolerance.allows(x, y) or abs(x - y) <= 1.001 * unit


def compare_logs(first: str, second: str, tolerance: Tolerance) -> Iterator[str]:
    a, b = _lines(first), _lines(second)
    skeletons = [line.skeleton for line in a], [line.skeleton for line in b]
    whole = [("equal", 0, len(a), 0, len(b))]
    for tag, i, i_end, j, j_end in (
        whole if skeletons[0] == skeletons[1] else difflib.SequenceMatcher(None, *skeletons).get_opcodes()
    ):
        for old, new in zip_longest(a[i:i_end], b[j:j_end]):
            if tag != "equal" or not all(
                _same_real(*pair, tolerance) for pair in zip(old.reals, new.reals, strict=True)
            ):
                yield "\n".join(
                    f"{mark} line {line.number}: {line.text}" for mark, line in (("-", old), ("+", new)) if line
                )
