"""Tell the titles and headers at the top of a table from its first row of values, which may be faulty."""

from __future__ import annotations

import re

from eqp_cli.core.labels import counts_from
from eqp_cli.formats.arrays.cells import (
    Row,
    are_keys,
    are_numbered,
    column,
    counts_up,
    is_label,
    is_plain_value,
    is_quoted,
    is_value,
    is_whole,
)
from eqp_cli.formats.text import unquote

# What heads a column of labels.
_HEADING = re.compile(r"(?i)\W*(names?|labels?|var(iable)?s?|constraints?|index|id|key|row|item|asset|ticker)\W*")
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
    count, width = len(row.cells), len(sample.cells)
    if k > _DEEPEST_HEADER:
        return False
    if count > 1 and all(map(is_quoted, row.cells)) and not is_quoted(sample.cells[-1]):
        # A decimal comma needs its quotes, and so does a faulty value with a blank in it.
        return not any(("," in word or (width == 2 and " " in word)) and is_plain_value(word) for word in row.words)
    if count not in (width - 1, width) or width == 1:
        return False
    if count == width - 1:
        return _heads_without_corner(row, sample, column(rows[k + 1 :], 0))
    if row.margin:
        is_under_header = k > 0 and _is_full_header(rows[k - 1], row)  # so the empty cell is a missing value
        return not is_under_header and _heads_with_empty_corner(row, sample, column(rows[k + 1 :], 0))
    return is_label(row.cells[0]) and _heads_with_named_corner(row, column(rows[k + 1 :], 0))


def _is_full_header(above: Row, row: Row) -> bool:
    return len(above.cells) == len(row.cells) and above.separator == row.separator and not above.margin


def _heads_with_empty_corner(row: Row, sample: Row, labels: list[str]) -> bool:
    """Such as `,710,205`, as pandas and R write it. `labels` are the first column's words below it."""
    could_be_keys = all(is_whole(word) or is_label(word) or not word for word in row.words)
    return could_be_keys or sorted(row.words[1:]) == sorted(labels) or is_label(sample.cells[0])


def _heads_with_named_corner(row: Row, labels: list[str]) -> bool:
    """Such as `id,0,1`, where the corner holds the index's name."""
    names = row.words[1:]
    return (counts_from(0, names) and are_keys(labels)) or (len(names) > 1 and sorted(names) == sorted(labels))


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
