"""Tell the titles and headers at the top of a table from its first row of values, which may be faulty."""

from __future__ import annotations

import re

from eqp_cli.core.labels import counts_from
from eqp_cli.formats.arrays.cells import (
    BLANKS,
    Row,
    are_keys,
    are_numbered,
    column,
    counts_up,
    is_label,
    is_quoted,
    is_value,
    is_whole,
)
from eqp_cli.formats.text import unquote

# What heads a column of labels, and what people type where a value is not known.
_HEADING = re.compile(r"(?i)\W*(names?|labels?|var(iable)?s?|constraints?|index|id|key|row|item|asset|ticker)\W*")
_NO_VALUE = re.compile(r"(?i)\W*(tb[acd]|pending|unknown|todo|n\.? ?[ad]|nil|nat|error|x{3})?\W*")
_ROUGH_NUMBER = re.compile(r"(?i)\d[.,]\d|^(about|approx|around|ca|circa|roughly)\b.*\d")
_NUMBER_IN_TEXT = re.compile(r"(?<![^\W_])(?<!_)\d")
_DEEPEST_HEADER = 100  # rows from the top; each test for one reads a whole column


def first_row_of_values(rows: list[Row]) -> int | None:
    return next((k for k in range(len(rows)) if not _stands_above_values(rows, k)), None)


def is_heading(word: str) -> bool:
    return _HEADING.fullmatch(word) is not None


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
    row, sample = rows[k], _sample(rows)
    words, width = row.words, len(sample.cells)
    if k > _DEEPEST_HEADER:
        return False
    if len(words) > 1 and all(map(is_quoted, row.cells)) and not is_quoted(sample.cells[-1]):
        return not any("," in word and is_value(word) for word in words)  # a decimal comma needs its quotes
    if len(words) == width - 1:
        return _heads_without_corner(row, sample, column(rows[k + 1 :], 0))
    if len(words) != width or width == 1 or not (row.margin or is_label(words[0])):
        return False
    labels = column(rows[k + 1 :], 0)
    labels_both_sides = sorted(words[1:]) == sorted(labels)
    if not row.margin:  # the corner holds the index's name
        return (counts_from(0, words[1:]) and are_keys(labels)) or (width > 2 and labels_both_sides)
    # The corner is empty, as pandas and R leave it. Under a header, that is a missing value instead.
    above = rows[k - 1] if k else None
    if above and len(above.cells) == width and above.separator == row.separator and not above.margin:
        return False
    keys = all(is_whole(word) or is_label(word) or not word for word in words)
    return keys or labels_both_sides or is_label(sample.cells[0])


def _heads_without_corner(row: Row, sample: Row, labels: list[str]) -> bool:
    """Whether this row, one cell short, is a header with nothing above the row labels."""
    words = row.words
    if row.starts_with_tab and not sample.starts_with_tab:
        return True
    if words == ["0"] and sample.separator == ",":  # 0 above 1,5 may be a column with decimal commas
        return "." in sample.text or is_label(labels[-1]) or counts_up(labels)
    if are_numbered(words):
        return True
    return len(words) > 1 and (sorted(words) == sorted(labels) or (is_label(labels[0]) and not is_label(words[0])))


def suspect_row(top: list[Row], header: Row | None, body: list[Row], left: int, on_right: bool) -> Row | None:
    """The row just above the values, if it may be one of them with a cell gone wrong.

    The rows of `body` have `left` labels before their values, or one after them if `on_right`.
    """
    if not top:
        return None
    row, width = top[-1], len(body[0].cells)
    words = row.words
    if row.separator == BLANKS and row.number + 1 < body[0].number:
        return None  # a title, set apart
    if left and row is header and any(is_value(word) and not is_label(word) for word in words):
        # A matrix whose first cell is empty looks just like numbers that label numbers.
        numbers, labels = words[-(width - 1) :], column(body, 0)
        sure = are_numbered(numbers) or counts_up(labels) or sorted(numbers) == sorted(labels)
        return None if sure or is_label(labels[0]) or is_quoted(row.cells[-1]) else row
    if not (left or on_right):
        return row if width == 1 and len(row.text.split()) <= 2 and _ROUGH_NUMBER.search(row.text) else None
    if on_right and row.padding and len(words) == width - 1 and not is_value(words[0]):
        return None  # the corner is on the right
    if row.margin or is_heading(words[-1 if on_right else 0]):
        return None
    values = words[:-1] if on_right else words[left:]
    if not values:
        return row if row.padding or (len(top) > 1 and width == 2 and top[-2].margin) else None
    if len(top) > 1 and len(top[-2].cells) == len(words) == width and top[-2].separator == row.separator:
        return row  # the header is above it
    if len(words) != width and not (len(words) == 3 and row.separator == body[0].separator == BLANKS):
        return None
    unread = (_NO_VALUE.fullmatch(word) or _NUMBER_IN_TEXT.search(word) for word in values)
    return row if width == 2 and any(unread) else None
