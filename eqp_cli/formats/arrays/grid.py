"""Find a table's titles, header and row labels, as far as the table alone shows them."""

from __future__ import annotations

import re
from typing import NamedTuple

from eqp_cli.core.errors import InputError, quoted
from eqp_cli.formats.arrays.cells import (
    BLANKS,
    Row,
    are_keys,
    are_numbered,
    column,
    empty_cell,
    is_label,
    is_number,
    is_quoted,
    is_value,
)
from eqp_cli.formats.arrays.top_rows import first_row_of_values, is_heading

# What multiplies a number that it follows, and so is no label of it.
_MULTIPLIER = re.compile(r"(?i)thousands?|[mb]illions?|[mb]n|per ?cent|pct|bps?|[%‰]")
_UNIT = re.compile(r"[kMG]|[mck]?m|[mk]?g|t|[mk]?[lL]|[kMG]?Wh?|[kM]?N")


class Grid(NamedTuple):
    """`body` holds the cells of values alone, `whole_rows` the same rows with their labels, and `top` those above.

    `header` is the row of `top` that labels the columns. `gap_above` is an empty cell just above a single column.
    """

    body: list[Row]
    top: list[Row]
    whole_rows: list[Row]
    header: Row | None = None
    row_names: list[str] | None = None
    column_names: list[str] | None = None
    label_columns: int = 0
    labels_on_right: bool = False
    gap_above: Row | None = None

    @property
    def has_sure_header(self) -> bool:
        """One cell, or bare words between blanks, may be a title that fits the columns by chance."""
        if self.header is None or len(self.header.cells) == 1:
            return False
        return self.header.separator != BLANKS or is_quoted(self.header.cells[0]) or is_heading(self.header.cells[0])

    @property
    def first_column(self) -> list[str]:
        return column(self.body, 0)

    def under_first_row(self) -> Grid:
        """The grid if its first row of values is a header after all."""
        header = self.body[0]
        return self._replace(
            body=self.body[1:],
            top=[*self.top, header],
            whole_rows=self.whole_rows[1:],
            header=header,
            row_names=self.row_names and self.row_names[1:],
            column_names=header.words,
        )

    def beside_first_column(self) -> Grid:
        """The grid if its first column of values holds labels after all."""
        body, names = [row.cut(1) for row in self.body], self.column_names
        if self.header:
            names = self.header.words[-len(body[0].cells) :]
        return self._replace(body=body, row_names=self.first_column, column_names=names)


def find_grid(given: list[Row], for_vector: bool) -> Grid:
    filled = [row for row in given if row.cells]
    if not filled:
        return Grid([], [], [])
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

    above = next((row for row in given if not row.cells and row.number == body[0].number - 1), None)
    return _with_labels(top, body, for_vector)._replace(gap_above=above)


def _header(top: list[Row], body: list[Row], sample: Row) -> Row | None:
    """The last row above the values that has a cell for each of their columns, and perhaps none for the labels."""
    width = len(sample.cells)
    fitting = [
        row
        for row in top
        if len(row.cells) in (width, width - 1) and (row.separator == sample.separator or len(row.cells) == 1)
    ]
    fitting = [row for row in fitting if not _is_short_row(row, body, width)]
    # A row of units repeats itself, and pandas puts the index's name on a row of its own.
    distinct = [row for row in fitting if len(set(row.words[row.margin :])) == len(row.cells) - row.margin]
    cornered = [row for row in fitting if row.margin]
    return next(reversed(cornered or distinct or fitting), None)


def _is_short_row(row: Row, body: list[Row], width: int) -> bool:
    """A label and then too few numbers, as in `pin,1,2,`. It has the shape of a header with no corner, but is none."""
    if not 1 < len(row.cells) < width or not is_label(row.cells[0]) or is_quoted(row.cells[-1]):
        return False
    return all(is_number(word) or not word for word in row.words[1:]) and sorted(row.words) != sorted(column(body, 0))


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
    header = _header(top, body, widest)
    left = _label_columns(header, body, for_vector) if width > 1 else 0
    on_right = not left and _has_labels_on_right(body, for_vector)
    short = next((row for row in body if len(row.cells) < width and (row.padding or width == 2)), None)
    if short and (left or on_right):
        raise empty_cell(short) if short.padding or is_label(short.cells[0]) else _no_label(short)

    names = None
    if header and len(header.cells) >= width - (left or on_right):
        names = _column_names(top, header)
        names = names[: width - 1] if on_right else names[-(width - left) :]
    grid = Grid(body, top, body, header, None, names, left, on_right)
    if on_right:
        _refuse_units(body)
        return grid._replace(body=[row.cut(0, -1) for row in body], row_names=column(body, -1))
    if left:
        labels = [", ".join(row.cut(0, left).words) for row in body]
        return grid._replace(body=[row.cut(left) for row in body], row_names=labels)
    return grid


def _refuse_units(body: list[Row]) -> None:
    """Words on the right that would change the values, as in `5 million`, or in `5 kg` above `300 g`."""
    words = column(body, -1)
    are_units = len(set(words)) > 1 and all(map(_UNIT.fullmatch, words)) and max(map(len, words)) > 1
    for row, word in zip(body, words, strict=True):
        if are_units or _MULTIPLIER.fullmatch(word) or (word in ("k", "M") and set(words) == {"k", "M"}):
            raise InputError(
                f"{row.place}: {quoted(word)} looks like a unit or a factor, which is not applied. "
                "Write plain numbers, all in one unit."
            )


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
