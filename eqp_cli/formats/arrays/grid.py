"""Find a table's titles, header and row labels, as far as the table alone shows them."""

from __future__ import annotations

from typing import NamedTuple

from eqp_cli.core.errors import InputError, quoted
from eqp_cli.formats.arrays.cells import (
    Row,
    are_keys,
    are_numbered,
    column,
    empty_cell,
    is_label,
    is_quoted,
    is_value,
)
from eqp_cli.formats.arrays.top_rows import first_row_of_values, suspect_row


class Grid(NamedTuple):
    """`body` holds the cells of values alone, and `top` the rows above it.

    `header` is the row of `top` that labels the columns. `suspect` is one that may be a row of values gone wrong.
    """

    body: list[Row]
    top: list[Row]
    header: Row | None = None
    row_names: list[str] | None = None
    column_names: list[str] | None = None
    suspect: Row | None = None

    @property
    def first_column(self) -> list[str]:
        return column(self.body, 0)

    def under_first_row(self) -> Grid:
        """The grid if its first row of values is a header after all."""
        header = self.body[0]
        return Grid(self.body[1:], [*self.top, header], header, self.row_names and self.row_names[1:], header.words)

    def beside_first_column(self) -> Grid:
        """The grid if its first column of values holds labels after all."""
        body, names = [row.cut(1) for row in self.body], self.column_names
        if self.header:
            names = self.header.words[-len(body[0].cells) :]
        return self._replace(body=body, row_names=self.first_column, column_names=names)


def find_grid(given: list[Row], for_vector: bool) -> Grid:
    filled = [row for row in given if row.cells]
    if not filled:
        return Grid([], [])
    margin = filled[-1].margin
    rows = [row.cut(min(margin, row.margin)) for row in filled] if margin else filled
    start = first_row_of_values(rows)
    if start is None:
        raise InputError(f"{rows[-1].place}: {quoted(rows[-1].text)} is no row of numbers, and none follows.")
    if margin and any(row.margin < margin for row in filled[start:]):
        raise empty_cell(filled[-1])
    top, body = rows[:start], rows[start:]
    if gap := next((row for row in given if not row.cells and row.number > body[0].number), None):
        raise empty_cell(gap)

    grid = _with_labels(top, body, for_vector)
    if grid.suspect is None:
        above = (row for row in given if not row.cells and row.number == body[0].number - 1)
        grid = grid._replace(suspect=next(above, None))
    return grid


def _header(top: list[Row], sample: Row) -> Row | None:
    """The last row above the values that has a cell for each of their columns, and perhaps none for the labels."""
    width = len(sample.cells)
    fitting = [
        row
        for row in top
        if len(row.cells) in (width, width - 1) and (row.separator == sample.separator or len(row.cells) == 1)
    ]
    # A row of units repeats itself, and pandas puts the index's name on a row of its own.
    distinct = [row for row in fitting if len(set(row.words[row.margin :])) == len(row.cells) - row.margin]
    cornered = [row for row in fitting if row.margin]
    return next(reversed(cornered or distinct or fitting), None)


def _holds_labels(body: list[Row], k: int) -> bool:
    """Most are enough, since one among many names may be NA or 7."""
    if not any(is_label(row.cells[k]) for row in body[:3]):
        return False
    words = column(body, k)
    return all(words) and 2 * sum(map(is_label, words)) > len(words)


def _label_columns(header: Row | None, body: list[Row], for_vector: bool) -> int:
    """How many of the first columns surely hold labels."""
    first = body[0]
    if header and header.margin and len(header.cells) == len(first.cells):
        return header.margin
    if _holds_labels(body, 0):
        count, narrowest = 1, min(len(row.cells) for row in body)
        while for_vector and len(body) > 1 and count < narrowest - 1 and _holds_labels(body, count):
            count += 1
        return count
    if all(is_quoted(row.cells[0]) and not is_quoted(row.cells[-1]) for row in body) and are_keys(column(body, 0)):
        return 1  # R quotes its row numbers
    if header and len(header.cells) == len(first.cells) - 1:
        indented = header.starts_with_tab and not first.starts_with_tab
        return int(indented or are_numbered(header.words) or sorted(header.words) == sorted(column(body, 0)))
    return int(bool(header and sorted(header.words[1:]) == sorted(column(body, 0))))


def _with_labels(top: list[Row], body: list[Row], for_vector: bool) -> Grid:
    widest = max(body, key=lambda row: len(row.cells))
    width = len(widest.cells)
    for row in top:  # a last column that is empty all the way down
        if width < len(row.cells) == width + widest.padding and row.separator == widest.separator and row.margin:
            raise empty_cell(widest)
    header = _header(top, widest)
    left = _label_columns(header, body, for_vector) if width > 1 else 0
    on_right = not left and _has_labels_on_right(body, for_vector)
    short = next((row for row in body if len(row.cells) < width and (row.padding or width == 2)), None)
    if short and (left or on_right):
        raise empty_cell(short) if short.padding or is_label(short.cells[0]) else _no_label(short)

    names = None
    if header and len(header.cells) >= width - (left or on_right):
        names = _column_names(top, header)
        names = names[: width - 1] if on_right else names[-(width - left) :]
    suspect = suspect_row(top, header, body, left, on_right)
    if on_right:
        return Grid([row.cut(0, -1) for row in body], top, header, column(body, -1), names, suspect)
    if left:
        labels = [", ".join(row.cut(0, left).words) for row in body]
        return Grid([row.cut(left) for row in body], top, header, labels, names, suspect)
    return Grid(body, top, header, None, names, suspect)


def _column_names(top: list[Row], header: Row) -> list[str]:
    """pandas gives each level of its labels a row. Where the first tells the columns apart, a second holds units."""
    levels = [row.words for row in top if row.margin and len(row.cells) == len(header.cells)]
    if not header.margin:
        return header.words
    if header.margin == 1 and len(set(levels[0])) == len(levels[0]):
        return levels[0]
    return [", ".join(words) for words in zip(*levels, strict=True)]


def _no_label(row: Row) -> InputError:
    return InputError(f"{row.place}: {quoted(row.text)} lacks a label or a value. Give every row both.")


def _has_labels_on_right(body: list[Row], for_vector: bool) -> bool:
    if len(body) == 1:
        return for_vector and len(body[0].cells) == 2 and not is_value(body[0].cells[1])
    if min(len(row.cells) for row in body) < 2 or not _holds_labels(body, -1):
        return False
    # One word all the way down is more likely a unit, or a mark for missing values.
    return len(set(column(body, -1))) > 1 and not all(map(is_value, column(body, -1)))
