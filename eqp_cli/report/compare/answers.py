"""The answer in a result or a log, apart from how it was reached: outcome, objective and x."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from eqp_cli.formats.text import number_or_none
from eqp_cli.report.compare.documents import compare_documents, first_few
from eqp_cli.report.compare.logs import REAL, Line, last_place
from eqp_cli.report.compare.tolerance import Tolerance, is_number, moved

# With any other outcome the point is wherever the solver happened to stop.
_OUTCOMES_WITH_A_POINT = (None, "solved", "boundary", "iteration_limit")
_NOT_UNIQUE = "there may be others"  # in the message of every release
# `solved` promises x to this accuracy, relative to its size, so two releases may differ by as much.
_PROMISED_ACCURACY = 1e-6

_SUMMARY_ROW = re.compile(r"   (status|meaning|objective|x) +(.*)")
_DIMENSIONS = re.compile(r" problem dimensions:  n = +(\d{1,18}) ")
_SOLUTION_ROW = re.compile(r" *(\d{1,18}) .{10} *(\S+)")


class Value(NamedTuple):
    """`rounding` is what printing may have cost. `number` is whatever stood in the number's place."""

    number: Any
    rounding: float = 0.0


class Answer(NamedTuple):
    """`x` maps places to the entries that are shown, of `n` in all. `n` is None where x is not shown."""

    outcome: Any
    objective: Value
    x: dict[int, Value]
    n: int | None
    unique: bool = True


def answer_in_result(result: dict[str, Any]) -> Answer | None:
    if not result.keys() & {"outcome", "objective", "x"}:
        return None
    x = result.get("x") or []
    entries = dict(enumerate(map(Value, x if isinstance(x, list) else [x])))
    unique = _NOT_UNIQUE not in str(result.get("message"))
    return Answer(result.get("outcome"), Value(result.get("objective")), entries, len(entries), unique)


def _printed(text: str) -> Value:
    real = REAL.fullmatch(text)
    return Value(number_or_none(text), last_place(real)) if real else Value(None if text == "-" else text)


def answer_in_quiet_line(line: str) -> Answer:
    _, outcome, objective = line.split("\t")
    return Answer(outcome, _printed(objective.strip()), {}, None)


def answer_in_log(body: list[Line], summary: list[Line]) -> Answer:
    """x comes from the ends that the summary shows, and from runeqp's table of the solution if that was printed."""
    rows = {row[1]: row[2].strip() for line in summary if (row := _SUMMARY_ROW.fullmatch(line.text))}
    n = next((int(found[1]) for line in body if (found := _DIMENSIONS.match(line.text))), None)
    head, _, tail = (part.split() for part in rows.get("x", "").partition("..."))
    x = _solution_table(body) | dict(enumerate(map(_printed, head)))
    x |= dict(enumerate(map(_printed, tail), start=n - len(tail) if n else len(head)))
    outcome = rows.get("status", "").partition("(")[2].partition(")")[0]
    return Answer(outcome, _printed(rows.get("objective", "-")), x, n, _NOT_UNIQUE not in rows.get("meaning", ""))


def _solution_table(body: list[Line]) -> dict[int, Value]:
    entries, inside = {}, False
    for line in body:
        text = line.text.rstrip()
        if text in (" Solution:", ""):
            inside = bool(text)
        elif inside and (row := _SOLUTION_ROW.fullmatch(text)):
            entries[int(row[1]) - 1] = _printed(row[2])
    return entries


def _compare_values(a: Value, b: Value, tolerance: Tolerance, path: str, slack: float = 0.0) -> Iterator[str]:
    if not (is_number(a.number) and is_number(b.number)):
        yield from compare_documents(a.number, b.number, tolerance, path)
    elif not tolerance.allows(a.number, b.number, slack + min(a.rounding, b.rounding)):
        yield f"{path}: {moved(a.number, b.number)}"


def compare_answers(a: Answer, b: Answer, tolerance: Tolerance, between_releases: bool) -> Iterator[str]:
    """What differs, of the things that the problem determines."""
    if a.outcome != b.outcome:
        yield from compare_documents(a.outcome, b.outcome, tolerance, "outcome")
        return
    if a.outcome not in _OUTCOMES_WITH_A_POINT:
        return
    yield from _compare_values(a.objective, b.objective, tolerance, "objective")
    if a.n != b.n and None not in (a.n, b.n):
        yield f"x: length {a.n} -> {b.n}"
    elif a.unique and b.unique:
        # Another route leaves other rounding errors, and in a small entry those of the large ones.
        sizes = (abs(entry.number) for entry in a.x.values() if is_number(entry.number))
        size = max(filter(math.isfinite, sizes), default=0.0)
        slack = size * (_PROMISED_ACCURACY if between_releases else tolerance.relative)
        lines: list[str] = []
        for place in sorted(a.x.keys() & b.x.keys()):
            lines += _compare_values(a.x[place], b.x[place], tolerance, f"x[{place}]", slack)
        yield from first_few(lines, "x")
