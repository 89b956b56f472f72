"""A line that starts with #, % or ! is a comment, unless it holds numbers in the table's columns."""

from __future__ import annotations

from typing import NamedTuple

from eqp_cli.core.errors import quoted
from eqp_cli.formats.arrays.cells import (
    BLANKS,
    MAX_LABEL_WORDS,
    TAB,
    Doubt,
    Row,
    holds_values,
    is_number,
    is_plain_value,
    stands_for_no_value,
)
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
    first = grid.header.number if grid.header and len(grid.header.cells) > 1 else 0
    rows, doubts = [], []
    for row in (resplit(line, sample.separator) for line in marked if line.number > first):
        is_title = not first and row.number < grid.body[0].number  # by its place
        if grid.row_names is not None and (labelled := _as_labelled(row, len(sample.cells), count)):
            rows.append(labelled)
            if sample.separator == BLANKS and count == 1 and " " in labelled.cells[0]:  # as in `# year 2031`
                doubts.append(Doubt(labelled, _could_be_either(row), holds_numbers=True))
        elif grid.row_names is not None and _lacks_values(row, sample, is_title):
            fault = f"{quoted(row.text)} may be a comment, or a row with empty cells. Delete it, or write the numbers."
            doubts.append(Doubt(row, fault))
        elif _is_commented_out(row, sample) or (grid.row_names and not is_title and _numbers_at_end(row) > 1):
            fault = f"{quoted(row.text)} looks like a row of values, but starts with a comment mark, and is skipped."
            doubts.append(Doubt(row, fault, holds_numbers=True, is_fatal=False))
    return Marked(rows, doubts)


def _lacks_values(row: Row, sample: Row, is_title: bool) -> bool:
    """Whether it is a label and then cells that are empty or say so. A spreadsheet pads a comment in the same way."""
    if len(row.cells) + row.padding != len(sample.cells) or not all(map(stands_for_no_value, row.words[1:])):
        return False
    is_sentence = len(row.cells[0].split()) > (1 if is_title else MAX_LABEL_WORDS)
    return bool(row.cells[0].strip(_MARKS)) and (len(row.cells) > 1 or not is_sentence)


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
        return _as_labelled_between_blanks(row, count) if width == count + 1 else None
    values = [cell for cell in row.cells[width - count :] if unquote(cell)]
    fills_the_width = max(len(row.cells), row.text.count(TAB) + 1) + row.padding >= width
    return row if _are_values(values) and (fills_the_width or len(values) > 1) else None


def _as_labelled_between_blanks(row: Row, count: int) -> Row | None:
    """A label of several words must be followed by just the right count of numbers."""
    is_one_word = bool(row.cells[0].strip(_MARKS))
    if is_one_word and len(row.cells) > 1 and _are_values(row.cells[1:]) and is_plain_value(row.cells[1]):
        return row
    label = " ".join(row.cells[:-count])
    has_values = _numbers_at_end(row) == count or (
        is_one_word and len(row.cells) == count + 1 and holds_values(row.cut(1))
    )
    is_label = label.strip(_MARKS) and not label.endswith(("=", ":"))
    return row._replace(cells=[label, *row.cells[-count:]]) if is_label and has_values else None


def _are_values(cells: list[str]) -> bool:
    """Half are enough, since some may be faulty."""
    return bool(cells) and 2 * sum(map(is_plain_value, cells)) >= len(cells)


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
