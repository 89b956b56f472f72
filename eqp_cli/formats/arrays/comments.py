"""A line that starts with #, % or ! is a comment, unless it holds numbers in the table's columns."""

from __future__ import annotations

from typing import NamedTuple

from eqp_cli.core.errors import quoted
from eqp_cli.formats.arrays.cells import BLANKS, Doubt, Row, is_number, is_value, is_whole
from eqp_cli.formats.arrays.grid import Grid
from eqp_cli.formats.arrays.lines import resplit
from eqp_cli.formats.text import unquote

_MARKS = "#%!"


class Marked(NamedTuple):
    """`rows` are the marked lines that have a label and values, such as `% tilt,2,0,-1`."""

    rows: list[Row]
    doubts: list[Doubt]


def sort_marked(marked: list[Row], grid: Grid) -> Marked:
    """`grid` is the table without the marked lines. What stands above its header is no row of it."""
    if not grid.body:
        return Marked(_all_marked(marked), [])
    sample, count = max(grid.whole_rows, key=lambda row: len(row.cells)), max(len(row.cells) for row in grid.body)
    first = grid.header.number if grid.header and grid.has_sure_header else 0
    rows, doubts = [], []
    for line in (line for line in marked if line.number > first and any(map(str.isdigit, line.text))):
        row = resplit(line, sample.separator)
        if grid.row_names is not None and (labelled := _as_labelled(row, len(sample.cells), count)):
            rows.append(labelled)
            if sample.separator == BLANKS and not first and row.number < grid.body[0].number and count == 1:
                doubts.append(Doubt(labelled, _could_be_either(row), holds_numbers=is_whole(row.cells[-1])))
        elif _is_commented_out(row, sample):
            fault = f"{quoted(row.text)} looks like a row of values, but starts with a comment mark, and is skipped."
            doubts.append(Doubt(row, fault, holds_numbers=True, is_fatal=False))
    return Marked(rows, doubts)


def _could_be_either(row: Row) -> str:
    return f"{quoted(row.text)} may be a comment, or a label and a value. Delete it, or put the label in quotes."


def _all_marked(marked: list[Row]) -> list[Row]:
    """With no other row to go by, the last one that has a label and numbers gives the width."""
    for last in reversed(marked):
        count = len(last.cells) - 1 if last.separator != BLANKS else _numbers_at_end(last)
        if count and all(map(is_number, last.cells[-count:])):
            rows = (_as_labelled(resplit(line, last.separator), count + 1, count) for line in marked)
            return [row for row in rows if row]
    return []


def _numbers_at_end(row: Row) -> int:
    return next((k for k, cell in enumerate(reversed(row.cells)) if not is_number(cell)), 0)


def _as_labelled(row: Row, width: int, count: int) -> Row | None:
    """The row, if it has labels and then `count` values, of which some may be faulty. `width` counts both."""
    if row.separator == BLANKS:
        label = " ".join(row.cells[:-count])
        fits = width == count + 1 and _numbers_at_end(row) == count and label.strip(_MARKS)
        return row._replace(cells=[label, *row.cells[-count:]]) if fits else None
    values = [cell for cell in row.cells[width - count :] if unquote(cell)]
    fits = any(map(is_number, values)) and 2 * sum(map(is_value, values)) > len(values)
    return row if fits and (len(row.cells) + row.padding >= width or len(values) > 1) else None


def _is_commented_out(row: Row, sample: Row) -> bool:
    """Whether it has a number for each column after the mark, or for each but the one that the mark's words fill."""
    bare = resplit(row._replace(text=row.text.lstrip(_MARKS).strip()), sample.separator)
    if len(bare.cells) != len(sample.cells):
        return False
    return all(map(is_number, bare.cells[1:] or bare.cells))


def commented_header(marked: list[Row], grid: Grid) -> list[str] | None:
    """The words of a marked line just above a table with no header, if it has one for each column.

    NumPy's savetxt writes a header so, and a first label may start with a mark.
    """
    above = [row for row in marked if grid.body and row.number < grid.body[0].number]
    if not above or grid.column_names is not None:
        return None
    words = resplit(above[-1], grid.body[0].separator).words
    words = words[1:] if words and not words[0].strip(_MARKS) else words
    count, width = len(grid.body[0].cells), len(grid.whole_rows[0].cells)
    return words[-count:] if count > 1 and len(words) in (count, width) else None
