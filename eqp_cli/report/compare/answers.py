"""The answer in a result or a log, apart from how it was reached: outcome, objective and x."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from eqp_cli.formats.text import number_or_none
from eqp_cli.report.compare.checksums import Checksum, checksum_in, checksums_agree, furthest_sums
from eqp_cli.report.compare.documents import compare_documents, first_few
from eqp_cli.report.compare.logs import REAL, Line, last_place
from eqp_cli.report.compare.tolerance import Tolerance, is_number, moved

# With any other outcome the point is wherever the solver happened to stop.
_OUTCOMES_WITH_A_POINT = (None, "solved", "boundary", "iteration_limit")
_NOT_UNIQUE = "there may be others"  # in the message of every release
# `solved` promises x to this accuracy, relative to its size, so two releases may differ by as much.
_PROMISED_ACCURACY = 1e-6

_SUMMARY_ROW = re.compile(r"   (status|meaning|objective|error estimate|x) +(.*)")
_ESTIMATES = re.compile(r"x (\S+), objective (\S+)")
_DIMENSIONS = re.compile(r" problem dimensions:  n = +(\d{1,18}) ")
_SOLUTION_ROW = re.compile(r" *(\d{1,18}) .{10} *(\S+)")


class Value(NamedTuple):
    """`rounding` is what printing may have cost. `number` is whatever stood in the number's place."""

    number: Any
    rounding: float = 0.0


class Answer(NamedTuple):
    """`x` maps places to the entries that are shown, of `n` in all. `n` is None where x is not shown.

    The errors are the answer's own estimates, relative to the sizes of x and of the objective; zero where it has none.
    A log's `checksum` stands for the entries that it does not show.
    """

    outcome: Any
    objective: Value
    x: dict[int, Value]
    n: int | None
    unique: bool = True
    x_error: float = 0.0
    objective_error: float = 0.0
    checksum: Checksum | None = None


def _estimate(value: Any) -> float:
    return value if is_number(value) and 0 < value < math.inf else 0.0


def answer_in_result(result: dict[str, Any]) -> Answer | None:
    if not result.keys() & {"outcome", "objective", "x"}:
        return None
    x = result.get("x") or []
    entries = dict(enumerate(map(Value, x if isinstance(x, list) else [x])))
    unique = result.get("unique") is not False and _NOT_UNIQUE not in str(result.get("message"))
    error = result["error"] if isinstance(result.get("error"), dict) else {}
    errors = _estimate(error.get("x")), _estimate(error.get("objective"))
    return Answer(result.get("outcome"), Value(result.get("objective")), entries, len(entries), unique, *errors)


def _printed(text: str) -> Value:
    real = REAL.fullmatch(text)
    return Value(number_or_none(text), last_place(real)) if real else Value(None if text == "-" else text)


def answer_in_quiet_line(line: str) -> Answer:
    _, outcome, objective = line.split("\t")
    return Answer(outcome, _printed(objective.strip()), {}, None)


def answer_in_log(body: list[Line], summary: list[Line]) -> Answer:
    """x comes from the ends that the summary shows, and from runeqp's table of the solution if that was printed."""
    rows = {row[1]: row[2].strip() for line in summary if (row := _SUMMARY_ROW.fullmatch(line.text))}
    checksum = next(filter(None, (checksum_in(line.text) for line in summary)), None)
    dimensions = (int(found[1]) for line in body if (found := _DIMENSIONS.match(line.text)))
    n = checksum.n if checksum else next(dimensions, None)
    head, _, tail = (part.split() for part in rows.get("x", "").partition("..."))
    x = _solution_table(body) | dict(enumerate(map(_printed, head)))
    x |= dict(enumerate(map(_printed, tail), start=n - len(tail) if n else len(head)))
    outcome = rows.get("status", "").partition("(")[2].partition(")")[0]
    unique = _NOT_UNIQUE not in rows.get("meaning", "")
    stated = _ESTIMATES.match(rows.get("error estimate", ""))
    x_error, objective_error = (_estimate(number_or_none(text)) for text in stated.groups()) if stated else (0.0, 0.0)
    objective = _printed(rows.get("objective", "-"))
    return Answer(outcome, objective, x, n, unique, x_error, objective_error, checksum)


def _solution_table(body: list[Line]) -> dict[int, Value]:
    entries, inside = {}, False
    for line in body:
        text = line.text.rstrip()
        if text in (" Solution:", ""):
            inside = bool(text)
        elif inside and (row := _SOLUTION_ROW.fullmatch(text)):
            entries[int(row[1]) - 1] = _printed(row[2])
    return entries


def _size(values: Iterable[Value]) -> float:
    sizes = (abs(value.number) for value in values if is_number(value.number))
    return max(filter(math.isfinite, sizes), default=0.0)


def _compare_values(
    a: Value, b: Value, tolerance: Tolerance, path: str, error: float, slack: float = 0.0
) -> Iterator[str]:
    """A difference within the estimated `error` always passes, and one within `slack` if the tolerance is lenient.

    Printing can round two close values apart. That is allowed for unless a tolerance that the user chose decides.
    """
    if not (is_number(a.number) and is_number(b.number)):
        yield from compare_documents(a.number, b.number, tolerance, path)
        return
    rounding = min(a.rounding, b.rounding)
    error_decides = not tolerance.allows(a.number, a.number + error)
    if error_decides and abs(a.number - b.number) <= error + rounding:
        return
    if not tolerance.allows(a.number, b.number, slack + error + rounding):
        yield f"{path}: {moved(a.number, b.number)}"


def _compare_x(a: Answer, b: Answer, tolerance: Tolerance, between_releases: bool) -> Iterator[str]:
    # The estimates are relative to the largest entry, which a log may show on its checksum's line alone.
    largest = [Value(answer.checksum.largest) for answer in (a, b) if answer.checksum]
    size = _size([*a.x.values(), *largest])
    error = a.x_error * size + b.x_error * _size([*b.x.values(), *largest])
    # Another route leaves other rounding errors, and in a small entry those of the large ones.
    slack = size * (_PROMISED_ACCURACY if between_releases else tolerance.relative)
    lines: list[str] = []
    for place in sorted(a.x.keys() & b.x.keys()):
        lines += _compare_values(a.x[place], b.x[place], tolerance, f"x[{place}]", error, slack)
    yield from first_few(lines, "x")
    if not lines and a.checksum and b.checksum and not checksums_agree(a.checksum, b.checksum, tolerance, error, slack):
        yield f"checksum of x: {moved(*furthest_sums(a.checksum, b.checksum))}"


def compare_answers(a: Answer, b: Answer, tolerance: Tolerance, between_releases: bool) -> Iterator[str]:
    """What differs, of the things that the problem determines."""
    if a.outcome != b.outcome:
        yield from compare_documents(a.outcome, b.outcome, tolerance, "outcome")
        return
    if a.outcome not in _OUTCOMES_WITH_A_POINT:
        return
    error = a.objective_error * _size([a.objective]) + b.objective_error * _size([b.objective])
    yield from _compare_values(a.objective, b.objective, tolerance, "objective", error)
    if a.n != b.n and None not in (a.n, b.n):
        yield f"x: length {a.n} -> {b.n}"
    elif a.unique and b.unique:
        yield from _compare_x(a, b, tolerance, between_releases)
