"""Find a table's titles, header and row labels, as far as the table alone shows them."""

from __future__ import annotations

import re
from typing import NamedTuple

from eqp_cli.core.errors import InputError, quoted
from eqp_cli.core.labels import counts_from
from eqp_cli.formats.arrays.cells import BLANKS, Row, empty_cell, is_label, is_quoted, is_value, is_whole, word_in
from eqp_cli.formats.text import unquote

# What heads a column of labels, and what people type where a value is not known.
_HEADING = re.compile(r"(?i)\W*(names?|labels?|var(iable)?s?|constraints?|index|id|key|row|item|asset|ticker)\W*")
_NO_VALUE = re.compile(r"(?i)\W*(tb[acd]|pending|unknown|todo|n\.? ?[ad]|nil|nat|error|x{3})?\W*")
_NUMBER_IN_TEXT = re.compile(r"(?<![^\W_])(?<!_)\d")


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
        return _column(self.body, 0)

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


def counts_up(words: list[str]) -> bool:
    return counts_from(0, words) or counts_from(1, words)


def are_keys(words: list[str]) -> bool:
    """Whether these could be numeric labels: whole numbers, each once."""
    return all(map(is_whole, words)) and len(set(words)) == len(words)


def find_grid(given: list[Row], for_vector: bool) -> Grid:
    filled = [row for row in given if row.cells]
    if not filled:
        return Grid([], [])
    margin = filled[-1].margin
    rows = [row.cut(min(margin, row.margin)) for row in filled] if margin else filled
    start = next((k for k in range(len(rows)) if not _stands_above_values(rows, k)), None)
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


def _column(rows: list[Row], k: int) -> list[str]:
    return [word_in(row.cells[k]) for row in rows]


def _sample(rows: list[Row]) -> Row:
    """A row as wide as the values: the last, with any empty cells that the row before it fills."""
    last, before = rows[-1], rows[-2:][0]
    if last.padding and len(rows) > 2 and len(before.cells) == len(last.cells) + last.padding:
        return before
    return last


def _stands_above_values(rows: list[Row], k: int) -> bool:
    """A row as wide as the data that holds any number is data, so that a bad cell cannot hide it, or else a header."""
    row, last = rows[k], _sample(rows)
    named = [cell for cell in row.cells if unquote(cell)]
    values = [is_value(cell) for cell in named]
    if not any(values):
        return True
    if k == len(rows) - 1:
        return False
    if (len(named) > 1 and all(map(is_label, named))) or _is_header_with_numbers(rows, k):
        return True
    return len(row.cells) != len(last.cells) and not (values[0] and 2 * sum(values) > len(values))


def _is_header_with_numbers(rows: list[Row], k: int) -> bool:
    """Whether the shape or the quotes of this row show that its numbers are labels."""
    row, last = rows[k], _sample(rows)
    words, width = row.words, len(last.cells)
    if len(words) > 1 and all(map(is_quoted, row.cells)) and not is_quoted(last.cells[-1]):
        return not any("," in word and is_value(word) for word in words)  # a decimal comma needs its quotes
    if len(words) == width - 1:  # nothing stands above the row labels
        if row.starts_with_tab and not last.starts_with_tab:
            return True
        labels = _column(rows[k + 1 :], 0)
        if _are_numbered(words):  # but 0 above 1,5 may be a column with decimal commas
            return last.separator != "," or width > 2 or "." in last.text or is_label(labels[-1]) or counts_up(labels)
        return width > 2 and (sorted(words) == sorted(labels) or (is_label(labels[0]) and not is_label(words[0])))
    if len(words) != width or width == 1:
        return False
    if row.margin:  # an empty corner, as pandas and R write it
        above = rows[k - 1] if k else None
        if above and len(above.cells) == width and above.separator == row.separator and not above.margin:
            return False
        return (
            is_label(last.cells[0])
            or not any(is_value(word) and not _is_key(word) for word in words[1:])
            or (sorted(words[1:]) == sorted(_column(rows[k + 1 :], 0)))
        )
    if is_label(words[0]):  # a named index
        labels = _column(rows[k + 1 :], 0)
        numbered = counts_from(0, words[1:]) and are_keys(labels)
        return numbered or (width > 2 and sorted(words[1:]) == sorted(labels))
    return False


def _are_numbered(words: list[str]) -> bool:
    """Whether these are 0, 1, 2 and so on, in any order."""
    return set(words) == {str(k) for k in range(len(words))}


def _is_key(word: str) -> bool:
    return is_whole(word) or is_label(word)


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
    words = _column(body, k)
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
    if all(is_quoted(row.cells[0]) and not is_quoted(row.cells[-1]) for row in body) and are_keys(_column(body, 0)):
        return 1  # R quotes its row numbers
    if header and len(header.cells) == len(first.cells) - 1:
        indented = header.starts_with_tab and not first.starts_with_tab
        return int(indented or _are_numbered(header.words) or sorted(header.words) == sorted(_column(body, 0)))
    return int(bool(header and sorted(header.words[1:]) == sorted(_column(body, 0))))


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
    if header and len(header.cells) >= width - left:
        levels = [row for row in top if row.margin and len(row.cells) == width] if header.margin else [header]
        names = [", ".join(words) for words in zip(*(row.words for row in levels or [header]), strict=True)]
        names = names[:-1] if on_right else names[-(width - left) :]
    suspect = _suspect(top, header, body, left, on_right)
    if on_right:
        return Grid([row.cut(0, -1) for row in body], top, header, _column(body, -1), names, suspect)
    if left:
        labels = [", ".join(row.cut(0, left).words) for row in body]
        return Grid([row.cut(left) for row in body], top, header, labels, names, suspect)
    return Grid(body, top, header, None, names, suspect)


def _no_label(row: Row) -> InputError:
    return InputError(f"{row.place}: {quoted(row.text)} lacks a label or a value. Give every row both.")


def _has_labels_on_right(body: list[Row], for_vector: bool) -> bool:
    if len(body) == 1:
        return for_vector and len(body[0].cells) == 2 and not is_value(body[0].cells[1])
    if min(len(row.cells) for row in body) < 2 or not _holds_labels(body, -1):
        return False
    # One word all the way down is more likely a unit, or a mark for missing values.
    return len(set(_column(body, -1))) > 1 and not all(map(is_value, _column(body, -1)))


def _suspect(top: list[Row], header: Row | None, body: list[Row], left: int, on_right: bool) -> Row | None:
    if not top:
        return None
    row, width = top[-1], len(body[0].cells)
    words = row.words
    if row is header and any(is_value(word) and not is_label(word) for word in words):
        # A matrix whose first cell is empty looks just like numbers that label numbers.
        numbers, labels = words[-(width - 1) :], _column(body, 0)
        sure = _are_numbered(numbers) or counts_up(labels) or sorted(numbers) == sorted(labels)
        return None if sure or is_label(labels[0]) or is_quoted(row.cells[-1]) else row
    if not (left or on_right):
        decimal = re.search(r"\d[.,]\d", row.text) and len(words) <= 2
        return row if width == 1 and decimal else None
    if row.margin or _HEADING.fullmatch(words[-1 if on_right else 0]):
        return None
    values = words[:-1] if on_right else words[left:]
    if not values:
        return row if row.padding or (len(top) > 1 and width == 2 and top[-2].margin) else None
    if len(top) > 1 and len(top[-2].cells) == len(words) == width and top[-2].separator == row.separator:
        return row  # the header is above it
    if len(words) != width and not (width == 2 and row.separator == BLANKS and len(words) == 3):
        return None
    unread = (_NO_VALUE.fullmatch(word) or _NUMBER_IN_TEXT.search(word) for word in values)
    return row if width == 2 and any(unread) else None
