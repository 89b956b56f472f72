"""Vectors and dense matrices in plain text or CSV."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from eqp_cli.core.arrays import Dense, Vector
from eqp_cli.core.errors import InputError, quoted
from eqp_cli.formats.text import could_be_thousands, number_or_none, parse_number, unquote

_MISSING = ("na", "n/a", "#n/a", "null", "none", "missing", "true", "false")


class _Row(NamedTuple):
    number: int
    text: str
    cells: list[str]


def _cells(line: str) -> list[str]:
    """Split at semicolons, else at tabs, commas or blanks. Commas inside quotes or other cells stay."""
    bare = re.sub(r'"[^"]*"', "q", line) if '"' in line else line
    if ";" in bare:
        separator = ";"
    elif "\t" in bare.strip() and not re.search(r",\s", bare):
        separator = "\t"
    elif "," in bare and not (re.search(r"[^,\s]\s+[-+0-9]", bare) and not re.search(r",\s|[a-cf-z]", bare.lower())):
        separator = ","
    else:
        return re.findall(r'"[^"]*"|\S+', line)
    cells = re.split(rf'{separator}(?=(?:[^"]*"[^"]*")*[^"]*$)', line) if '"' in line else line.split(separator)
    cells = [cell.strip() for cell in cells]
    if separator == "\t":
        return [
            word for cell in cells for word in (cell.split() if _is_value(cell.partition(" ")[0]) else [cell]) if word
        ]
    while cells and not unquote(cells[-1]):
        cells.pop()
    return cells


def _is_value(cell: str) -> bool:
    """Whether the cell is meant as a number, even if it is a faulty one."""
    word = unquote(cell).lower()
    if number_or_none(word, decimal_comma=True) is not None or word in _MISSING:
        return True
    faulty = r"#(n/a|div|ref|val|num|name)|[^\w\s]{0,2}\s?\d+[.,]\d|[^\w\s]{0,2}\.?\d(?!.*[a-z]{3})"
    return re.match(faulty, word) is not None


def _is_title(row: _Row, width: int) -> bool:
    """A row as wide as the data that holds any number is data, so that a bad first cell cannot hide it."""
    values = [_is_value(cell) for cell in row.cells if unquote(cell)]
    if row.text == ",0":  # the header that pandas gives a series
        return True
    return not any(values) or (len(row.cells) != width and not (values[0] and 2 * sum(values) > len(values)))


def _rows(text: str) -> list[_Row]:
    rows = []
    for number, line in enumerate(text.split("\n"), 1):
        line = re.sub(r"(?i)(^|\s)(#(?!n/a|div|ref|val|num|name)|%|!).*", "", line).strip().lstrip("[").rstrip("]")
        if any(map(unquote, cells := _cells(line))):
            rows.append(_Row(number, line, cells))
        elif line == '""' and rows:  # how a CSV writer marks a missing value in a single column
            raise InputError(f"line {number}: a cell is empty. Write 0 if that is meant.")
    return rows


def _body(text: str) -> tuple[list[_Row], bool]:
    """The rows of values, without titles, labels and empty leading columns; and whether a header stood above."""
    rows = _rows(text)
    if not rows:
        return [], False
    first = next((k for k, row in enumerate(rows) if not _is_title(row, len(rows[-1].cells))), None)
    if first is None:
        raise InputError(f"line {rows[-1].number}: {quoted(rows[-1].text)} is no row of numbers, and none follows.")
    body = rows[first:]
    if all(row.cells[1:] and unquote(row.cells[0]) and not _is_value(row.cells[0]) for row in body):
        body = [row._replace(cells=row.cells[1:]) for row in body]
    while all(row.cells[1:] and not unquote(row.cells[0]) for row in body):
        body = [row._replace(cells=row.cells[1:]) for row in body]
    return body, first > 0


def _values(rows: list[_Row], decimal_comma: bool) -> list[list[float]]:
    for row in rows:
        if not all(map(unquote, row.cells)):
            raise InputError(f"line {row.number}: a cell is empty. Write 0 if that is meant.")
    return [[parse_number(cell, f"line {row.number}", decimal_comma) for cell in row.cells] for row in rows]


def _marks_decimals(rows: list[_Row]) -> bool:
    """Whether the commas left in the cells are surely decimal, so that 1,250 is too."""
    cells = [cell for row in rows for cell in row.cells]
    commas = [cell for cell in cells if "," in cell]
    if commas and (point := next((cell for cell in cells if "." in cell), None)):
        raise InputError(
            f"it mixes commas and points, as in {quoted(commas[0])} and {quoted(point)}. Use decimal points."
        )
    return any(";" in row.text for row in rows) or not all(map(could_be_thousands, commas))


def read_matrix(text: str) -> Dense:
    rows, _ = _body(text)
    for row in rows:
        if len(row.cells) != len(rows[0].cells):
            raise InputError(
                f"line {row.number} has {len(row.cells)} values, but line {rows[0].number} has {len(rows[0].cells)}. "
                "Give every row of the matrix in full."
            )
    if not rows:
        raise InputError("it holds no numbers.")
    return np.array(_values(rows, _marks_decimals(rows)))


def read_vector(text: str, length: int | None, warn: Callable[[str], None]) -> Vector:
    """One row or one column. `length`, if it is known, settles what a lone comma means."""
    if text.isascii() and not re.search(r"[^-+.0-9eE\n]", text):
        try:
            return np.array(text.split(), dtype=float)
        except ValueError:
            pass  # the careful reading below names the line
    rows, header = _body(text)
    if header and length is None:  # no other size would show a value that was taken for a title
        warn(f"the values are read from line {rows[0].number} on, and what stands above is taken as a title.")
    widths = [len(row.cells) for row in rows]
    if len(rows) > 1 and set(widths) == {2} and _counts_up([row.cells[0] for row in rows]):
        if not (header or any("." in row.text or "," not in row.text for row in rows)):
            raise _ambiguous(rows[0])
        rows = [row._replace(cells=row.cells[1:]) for row in rows]
    elif max(widths, default=0) == 2 and all(
        re.fullmatch(r"[-+]?[0-9]+(,[0-9]+)?([eEdD][-+]?[0-9]+)?", r.text) for r in rows
    ):
        if length == len(rows):
            rows = [row._replace(cells=[row.text]) for row in rows]
            warn("its commas are read as decimal points, with one value on each line.")
        elif len(rows) > 1:
            raise _ambiguous(next(row for row in rows if "," in row.text))
    elif len(rows) > 1 and max(widths) > 1:
        wrapped = len(set(widths[:-1])) == 1 and widths[-1] < widths[0] and length == sum(widths)
        if not wrapped:
            wide = next(row for row in rows if len(row.cells) > 1)
            raise InputError(
                f"line {wide.number} has {len(wide.cells)} values, and there are {len(rows)} lines. "
                "A vector must be one row or one column, with no thousands separators."
            )
    return np.array([value for row in _values(rows, _marks_decimals(rows)) for value in row])


def _counts_up(cells: list[str]) -> bool:
    words = [unquote(cell) for cell in cells]
    return any(words == [str(k + start) for k in range(len(words))] for start in (0, 1))


def _ambiguous(row: _Row) -> InputError:
    return InputError(
        f"line {row.number}: the comma in {quoted(row.text)} may mark decimals or columns. Use decimal points."
    )
