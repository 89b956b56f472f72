"""Harwell-Boeing and Rutherford-Boeing files: assembled matrices, by columns, in Fortran's fixed fields.

SciPy's reader takes only the unsymmetric real kind, and not Fortran's scale factors or D exponents.
"""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from eqp_cli.core import limits
from eqp_cli.core.arrays import Indices, Vector
from eqp_cli.core.errors import InputError, quoted
from eqp_cli.formats.arrays.matrix_market import mirrored
from eqp_cli.formats.source import Reading
from eqp_cli.formats.text import filled_lines, parse_number, parse_whole

# A title; the numbers of lines in all and in each part; the type and the sizes; the formats.
_HEADER = re.compile(r"(?i).*\n\s*+\d+( +\d+){3,4} *\n\s*+[rcipq][suhzr][ae]( +\d+){3,4} *\n\s*+\(")
# Such as 1P,4E20.12 or 4(1PD20.12): a scale before or after the count, then the width and the decimals.
_SCALE = r"(?:(-?\d{1,2})P,?)?"
_FORMAT = re.compile(rf"(?i){_SCALE}\d*\(?{_SCALE}[IEDFG][SN]?(\d{{1,3}})(?:\.(\d{{1,3}}))?(?:E\d)?\)?")
_REFUSED_VALUES = {"c": "its values are complex", "q": "its values are kept in another file"}
_SYMMETRIES = {"s": "symmetric", "h": "symmetric", "z": "skew-symmetric"}


class _Format(NamedTuple):
    width: int
    decimals: int
    scale: int


class _Field(NamedTuple):
    word: str
    place: str


def is_harwell_boeing(head: str) -> bool:
    return _HEADER.match(head.expandtabs()) is not None


def read_harwell_boeing(text: str, reading: Reading) -> sp.coo_array:
    lines = [(1, ""), *((number, line) for number, line in filled_lines(text) if number > 1)]  # the title is not read
    _, *cards = (parse_whole(word, "line 2") for word in lines[1][1].split())
    kind, *sizes = lines[2][1].lower().split()
    if kind[0] in _REFUSED_VALUES or kind[2] == "e":
        fault = _REFUSED_VALUES.get(kind[0], "it holds finite elements that are not assembled")
        raise InputError(f"line 3: its type is {kind.upper()}, so {fault}. Give a real, assembled matrix.")
    m, n, count = (parse_whole(word, "line 3") for word in sizes[:3])
    shape = reading.dimension("line 3: the number of rows", m), reading.dimension("line 3: the number of columns", n)
    limits.check_entries("line 3: the matrix", count)
    if kind[1] in _SYMMETRIES and m != n:
        raise InputError(f"line 3: a {_SYMMETRIES[kind[1]]} matrix must be square, not {m} by {n}.")

    lengths = {"column pointers": n + 1, "row indices": count} | ({} if kind[0] == "p" else {"values": count})
    formats = _formats(lines[3][1], len(lengths))
    has_right_sides = len(cards) > 3 and cards[3] > 0
    start, parts = 5 if has_right_sides else 4, []
    for (what, length), form, used in zip(lengths.items(), formats, cards, strict=False):
        parts.append(_fields(lines[start : start + used], form, length, what))
        start += used
    if has_right_sides:
        reading.warn("its right-hand sides are not read. Give c or b in a file of its own.")
    elif start < len(lines):
        raise InputError(f"line {lines[start][0]} is beyond those that line 2 declares. Correct the counts there.")

    columns = _columns(_indices(parts[0], count + 1, "column pointer"), count)
    rows = _indices(parts[1], m, "row index")
    values = np.ones(count) if kind[0] == "p" else _values(parts[2], formats[2])
    if kind[1] in _SYMMETRIES:
        rows, columns, values = mirrored(_SYMMETRIES[kind[1]], rows, columns, values)
    return sp.coo_array((values, (rows, columns)), shape=shape)


def _formats(line: str, count: int) -> list[_Format]:
    written = re.findall(r"\(((?:[^()]|\([^()]*\))*+)\)", line.replace(" ", ""))
    found = [_FORMAT.fullmatch(form) for form in written[:count]]
    formats = [_Format(int(f[3]), int(f[4] or 0), int(f[1] or f[2] or 0)) for f in found if f and int(f[3])]
    if len(formats) < count:
        raise InputError(f"line 4: {quoted(' '.join(line.split()))} must give {count} formats, like (10I8) (4E20.12).")
    return formats


def _fields(lines: list[tuple[int, str]], form: _Format, count: int, what: str) -> list[_Field]:
    """Split at blanks if that gives the right count, as some writers do not keep to the width that they declare."""
    fields = [_Field(word, f"line {number}") for number, line in lines for word in line.split()]
    if len(fields) != count or any(word[-1].isalpha() for word, _ in fields):
        fields = [
            _Field(word, f"line {number}")
            for number, line in lines
            for start in range(0, len(line), form.width)
            if (word := line[start : start + form.width].strip())
        ]
    if len(fields) != count:
        raise InputError(f"it must have {count} {what}, but has {len(fields)}. Is the file cut short?")
    return fields


def _indices(fields: list[_Field], most: int, what: str) -> Indices:
    indices = [parse_whole(word, place) for word, place in fields]
    for index, (word, place) in zip(indices, fields, strict=True):
        if not 1 <= index <= most:
            raise InputError(f"{place}: the {what} {quoted(word)} is out of range. It must be from 1 to {most}.")
    return np.array(indices, dtype=np.int32) - 1


def _columns(starts: Indices, count: int) -> Indices:
    lengths = np.diff(starts)
    if starts[0] != 0 or starts[-1] != count or (lengths < 0).any():
        raise InputError(f"its column pointers must rise from 1 to {count + 1}, one more than the number of entries.")
    return np.repeat(np.arange(lengths.size, dtype=np.int32), lengths)


def _values(fields: list[_Field], form: _Format) -> Vector:
    values = []
    for word, place in fields:
        word = re.sub(r"(?i)([ed]) (?=\d)", r"\1+", word) if " " in word else word  # old files write E 00
        value = parse_number(word, place)
        if value and form.decimals and "." not in word:
            raise InputError(
                f"{place}: {quoted(word)} has no decimal point, so Fortran would put one before its last "
                f"{form.decimals} digits, and other readers would not. Write the point."
            )
        has_exponent = not form.scale or re.search(r"(?i)[\d.][-+edq]", word)
        values.append(value if has_exponent else value / 10.0**form.scale)
    return np.array(values, dtype=float)
