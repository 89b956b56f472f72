"""Octave's default format for `save`: text, with each variable's name, type and shape in comments above its values."""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np
import scipy.sparse as sp

from eqp_cli.core import limits
from eqp_cli.core.arrays import EPS, Vector, diagonal_matrix
from eqp_cli.core.errors import InputError, quoted
from eqp_cli.formats.source import Reading
from eqp_cli.formats.text import filled_lines, number_or_none, parse_index, parse_number, parse_whole

_KEYWORD = re.compile(r"(?i)\s*+[#%]\s*+(name|type|rows|columns|ndims|nnz|size|orient|elements|length):(.*)")
_PRECISION = re.compile(r"^(global )?(float |u?int\d+ )?")
_DEEPEST = 8  # structs and cells within each other
_RANGE_SLACK = 3 * EPS  # by which a range's last step may pass its limit


def read_octave_text(text: str, reading: Reading) -> dict[str, Any]:
    lines = _Lines(text)
    lines.skip_title()
    variables = {}
    while lines.ahead() is not None:
        name, value = _variable(lines, reading, 0)
        variables[name] = value  # as in Octave, the last of a name counts: save -append repeats them
    return variables


class _Lines:
    def __init__(self, text: str) -> None:
        self._lines, self._next = list(filled_lines(text)), 0

    @property
    def _number(self) -> int:
        """Of the line that was last passed."""
        return self._lines[self._next - 1][0] if self._next else 0

    @property
    def place(self) -> str:
        return f"line {self._number}"

    def skip_title(self) -> None:
        self._next = next((k for k, (_, line) in enumerate(self._lines) if _KEYWORD.match(line)), 0)

    def ahead(self) -> str | None:
        """The next line that is no free comment."""
        while self._next < len(self._lines):
            _, line = self._lines[self._next]
            if line.lstrip()[0] not in "#%" or _KEYWORD.match(line):
                return line
            self._next += 1
        return None

    def has(self, keyword: str) -> bool:
        found = _KEYWORD.match(self.ahead() or "")
        return found is not None and found[1].lower() == keyword

    def take(self, what: str) -> str:
        if (line := self.ahead()) is None:
            raise InputError(f"it ends where {what} should be. Is the file cut short?")
        self._next += 1
        return line

    def keyword(self, keyword: str) -> str:
        line = self.take(f"the line # {keyword}:")
        if not (found := _KEYWORD.match(line)) or found[1].lower() != keyword:
            raise InputError(
                f"{self.place}: {quoted(line.strip())} stands where the line # {keyword}: should be. "
                "Do the sizes above it fit the values?"
            )
        return found[2].strip()

    def count(self, keyword: str) -> int:
        count = parse_whole(self.keyword(keyword), self.place)
        limits.check_entries(f"{self.place}: it", count)
        return count

    def words(self, count: int) -> list[tuple[str, str]]:
        """So many words, on as many whole lines as they take, each with its place."""
        words: list[tuple[str, str]] = []
        while len(words) < count:
            line = self.take(f"value {len(words) + 1} of {count}")
            if _KEYWORD.match(line):
                raise InputError(f"{self.place}: {count} values should stand above it, but there are {len(words)}.")
            place = self.place
            words += [(word, place) for word in line.split()]
        if len(words) > count:
            raise InputError(f"{self.place}: there are more values than the {count} that the sizes above declare.")
        return words

    def numbers(self, count: int) -> Vector:
        return np.array([_number(word, place) for word, place in self.words(count)], dtype=float)

    def characters(self, length: int) -> str:
        """A string of so many bytes, which may hold line breaks and comment marks."""
        taken: list[str] = []
        size, last = 0, self._number
        while size < length and self._next < len(self._lines):
            number, line = self._lines[self._next]
            breaks = number - last - (not taken)
            if size + breaks >= length or (breaks and _KEYWORD.match(line)):  # the rest of the string is blank
                break
            taken.append("\n" * breaks + line)
            size, last, self._next = size + len(taken[-1].encode(errors="replace")), number, self._next + 1
        return "".join(taken)


def _number(word: str, place: str) -> float:
    """Infinities stand for absent bounds, and whatever part holds a NaN refuses it."""
    value = math.nan if word == "NA" else number_or_none(word)
    return parse_number(word, place) if value is None else value


def _variable(lines: _Lines, reading: Reading, depth: int) -> tuple[str, Any]:
    name = lines.keyword("name")
    kind = _PRECISION.sub("", " ".join(lines.keyword("type").lower().split()))
    if depth > _DEEPEST:
        raise InputError(f"{lines.place}: its structs or cells are nested too deeply: the limit is {_DEEPEST}.")
    match kind:
        case "scalar" | "bool":
            return name, lines.numbers(1).reshape(1, 1)
        case "matrix" | "bool matrix" | "null_matrix":
            return name, _dense(lines, reading)
        case "sparse matrix" | "sparse bool matrix":
            return name, _sparse(lines, reading)
        case "diagonal matrix":
            rows, columns = _shape(lines, reading, ("rows", "columns"))
            M = diagonal_matrix(lines.numbers(min(rows, columns)))
            M.resize(rows, columns)
            return name, M
        case "permutation matrix":
            return name, _permutation(lines, reading)
        case "range" | "double_range":
            return name, _range(lines, reading)
        case "string" | "sq_string" | "null_string" | "null_sq_string":
            return name, _strings(lines)
        case "cell":
            count = math.prod(_any_shape(lines, reading)[0])
            return name, [_variable(lines, reading, depth + 1)[1] for _ in range(count)]
        case "scalar struct" | "struct":
            return name, _struct(lines, reading, depth, kind == "struct")
        case "function handle":
            _skip_function(lines, reading, depth)
            return name, None
    remedy = "Give real numbers." if "complex" in kind else "Save only the problem's arrays."
    raise InputError(f"{lines.place}: {quoted(name)} is of type {quoted(kind)}, which is not read. {remedy}")


def _shape(lines: _Lines, reading: Reading, keywords: tuple[str, ...]) -> list[int]:
    return [reading.dimension(f"the number of {keyword}", lines.count(keyword)) for keyword in keywords]


def _any_shape(lines: _Lines, reading: Reading) -> tuple[list[int], bool]:
    """The shape, and whether the values follow column by column, as they do after `ndims`."""
    if not lines.has("ndims"):
        return _shape(lines, reading, ("rows", "columns")), False
    if not 1 <= (count := lines.count("ndims")) <= _DEEPEST:
        raise InputError(f"{lines.place}: an array has {count} dimensions, but a matrix has two.")
    return [reading.dimension(f"{place}: a size", parse_whole(word, place)) for word, place in lines.words(count)], True


def _dense(lines: _Lines, reading: Reading) -> np.ndarray:
    shape, by_columns = _any_shape(lines, reading)
    if not all(shape):
        return np.zeros(shape if len(shape) == 2 else (0, 0))
    return lines.numbers(math.prod(shape)).reshape(shape, order="F" if by_columns else "C")


def _sparse(lines: _Lines, reading: Reading) -> sp.coo_array:
    count = lines.count("nnz")
    m, n = _shape(lines, reading, ("rows", "columns"))
    words = lines.words(3 * count)
    rows = np.array([parse_index(word, m, "row", place) for word, place in words[0::3]], dtype=np.int32)
    columns = np.array([parse_index(word, n, "column", place) for word, place in words[1::3]], dtype=np.int32)
    values = np.array([_number(word, place) for word, place in words[2::3]], dtype=float)
    return sp.coo_array((values, (rows, columns)), shape=(m, n))


def _permutation(lines: _Lines, reading: Reading) -> sp.coo_array:
    n = reading.dimension("the size", lines.count("size"))
    by_columns = lines.keyword("orient") == "c"
    order = np.array([parse_index(word, n, "the", place) for word, place in lines.words(n)], dtype=np.int32)
    M = sp.coo_array((np.ones(n), (np.arange(n), order)), shape=(n, n))
    return M.T if by_columns else M


def _range(lines: _Lines, reading: Reading) -> np.ndarray:
    words = lines.take("a range's base, limit and increment").split()
    if len(words) not in (3, 4):
        raise InputError(f"{lines.place}: a range needs its base, limit and increment.")
    base, limit, step, *backwards = (parse_number(word, lines.place) for word in words)
    step = -step if any(backwards) else step
    if not step:  # older versions keep a constant row so, with its length as the limit
        return np.full((1, reading.dimension(f"{lines.place}: the range's length", int(limit))), base)
    slack = _RANGE_SLACK * max(abs(base), abs(limit)) / abs(step)
    steps = min(max((limit - base) / step + min(slack, 0.5), -1), limits.MAX_ENTRIES)
    count = reading.dimension(f"{lines.place}: the range's length", math.floor(steps) + 1)
    with np.errstate(over="ignore"):
        return np.clip(base + step * np.arange(count), min(base, limit), max(base, limit)).reshape(1, -1)


def _strings(lines: _Lines) -> str | list[str]:
    rows = [lines.characters(lines.count("length")) for _ in range(lines.count("elements"))]
    return "".join(rows) if len(rows) <= 1 else [row.rstrip() for row in rows]


def _struct(lines: _Lines, reading: Reading, depth: int, in_cells: bool) -> dict[str, Any] | None:
    """A struct array keeps each field as a cell, and only one of a single element can hold a problem."""
    count = math.prod(_any_shape(lines, reading)[0]) if lines.has("ndims") else 1
    fields = dict(_variable(lines, reading, depth + 1) for _ in range(lines.count("length")))
    if not in_cells:
        return fields
    return {key: cell[0] for key, cell in fields.items() if isinstance(cell, list) and cell} if count == 1 else None


def _skip_function(lines: _Lines, reading: Reading, depth: int) -> None:
    while lines.ahead() is not None and not (lines.has("name") or lines.has("length")):
        lines.take("a function")
    for _ in range(lines.count("length") if lines.has("length") else 0):  # the variables that it has captured
        _variable(lines, reading, depth + 1)
