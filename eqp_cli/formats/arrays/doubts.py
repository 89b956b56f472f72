"""Make sure that no row of values was lost among a table's titles, notes and comments.

Each rule says why a row above the values could be one of them. `settle` then refuses the file, unless another part's
size shows that nothing is missing.
"""

from __future__ import annotations

import re
from collections.abc import Iterator

from eqp_cli.core.errors import InputError, quoted
from eqp_cli.core.messages import HEADER
from eqp_cli.formats.arrays.cells import (
    BLANKS,
    Doubt,
    Row,
    are_numbered,
    column,
    counts_up,
    holds_values,
    is_label,
    is_number,
    is_quoted,
    is_value,
    is_whole,
    stands_for_no_value,
)
from eqp_cli.formats.arrays.grid import Grid
from eqp_cli.formats.arrays.top_rows import is_heading

_ROUGH_NUMBER = re.compile(r"(?i)\d[.,]\d|^(about|approx|around|ca|circa|roughly)\b.*\d")
_NUMBER_IN_TEXT = re.compile(r"(?<![^\W_])(?<!_)\d")


def doubts_above(grid: Grid) -> Iterator[Doubt]:
    """The titles and headers that could be rows of values, from the top down."""
    if not grid.body:
        return
    first = grid.header.number if grid.header and grid.has_sure_header else 0
    for row in grid.top:
        if row.number > first and row is not grid.header and _has_numbers_in_the_columns(row, grid):
            yield Doubt(row, _miscount(row, grid), holds_numbers=True, is_certain=bool(first))
    if grid.gap_above:
        yield Doubt(grid.gap_above, "a cell is empty. Write the number there.")
    if not grid.top or _is_set_apart(row := grid.top[-1], grid):
        return
    if _is_header_of_numbers(row, grid) and _are_likely_labels(row, grid):
        fault = f"{quoted(row.text)} and the first column are taken as labels. If they are values, fill the corner."
        yield Doubt(row, fault, is_fatal=False)
    elif any(rule(row, grid) for rule in _RULES):
        cause = "a cell is empty" if row.padding or row.margin else "holds text in place of a number"
        fault = f"{quoted(row.text)} looks like a row of values, but {cause}. Write the number there."
        yield Doubt(row, fault, holds_numbers=any(map(_stands_for_a_number, _value_cells(row, grid))))


def _width(grid: Grid) -> int:
    return len(grid.whole_rows[0].cells)


def _value_cells(row: Row, grid: Grid) -> list[str]:
    return row.words[:-1] if grid.labels_on_right else row.words[grid.label_columns :]


def _is_set_apart(row: Row, grid: Grid) -> bool:
    return row.separator == BLANKS and row.number + 1 < grid.body[0].number


def _stands_for_a_number(word: str) -> bool:
    return stands_for_no_value(word) or _NUMBER_IN_TEXT.search(word) is not None


def _miscount(row: Row, grid: Grid) -> str:
    below = grid.whole_rows[0]
    if len(row.cells) < len(below.cells):
        return (
            f"{quoted(row.text)} looks like a row of values, but a cell is empty or missing. Write 0 if that is meant."
        )
    return (
        f"{quoted(row.text)} looks like a row of values, but has {len(row.cells)} cells, and {below.place} has "
        f"{len(below.cells)}. Give each row the same cells, with quotes around a label that holds a separator."
    )


def _has_numbers_in_the_columns(row: Row, grid: Grid) -> bool:
    """As `pin,1,,` has, and `US bond 1 2` or `A = [1 2` above rows of two values."""
    count, is_labelled = len(grid.body[0].cells), grid.row_names is not None
    if row.separator != BLANKS:
        fits = is_labelled or is_value(row.cells[0]) or len(row.cells) + row.padding >= _width(grid) > 1
        return fits and row.separator == grid.body[0].separator and any(map(is_number, _value_cells(row, grid)))
    numbers = [is_number(cell.strip("[]=")) for cell in row.cells]
    if count == 1:  # a title may well end in a year
        return numbers[-1] and ("[" in row.text or (is_labelled and not is_whole(row.cells[-1])))
    if len(numbers) >= count and all(numbers[-count:]):
        return True
    starts_like_a_row = len(numbers) > 1 and numbers[1 if grid.label_columns else 0]
    return (
        starts_like_a_row
        and grid.body[0].separator == BLANKS
        and (grid.has_sure_header or not _is_set_apart(row, grid))
    )


def _is_header_of_numbers(row: Row, grid: Grid) -> bool:
    """A matrix whose first cell is empty looks just like numbers that label numbers."""
    if not _heads_with_numbers(row, grid):
        return False
    numbers, labels = row.words[-(_width(grid) - 1) :], column(grid.whole_rows, 0)
    return not (are_numbered(numbers) or is_label(labels[0]) or is_quoted(row.cells[-1]))


def _are_likely_labels(row: Row, grid: Grid) -> bool:
    """Whether the first column counts up, or holds the header's numbers, each once. Values may do so by chance."""
    labels = column(grid.whole_rows, 0)
    return counts_up(labels) or sorted(row.words[-(_width(grid) - 1) :]) == sorted(set(labels)) == sorted(labels)


def _heads_with_numbers(row: Row, grid: Grid) -> bool:
    return row is grid.header and grid.label_columns > 0 and holds_values(row)


def _is_rough_value(row: Row, grid: Grid) -> bool:
    """Such as `about 1.5`, above a column of bare numbers."""
    return _width(grid) == 1 and len(row.text.split()) <= 2 and _ROUGH_NUMBER.search(row.text) is not None


def _starts_with_a_label(row: Row, grid: Grid) -> bool:
    """Whether it has a label where the rows have theirs, and not an empty corner or a heading such as `name`."""
    if grid.row_names is None or row.margin or _heads_with_numbers(row, grid):
        return False
    if not grid.labels_on_right:
        return not is_heading(row.words[0])
    has_corner_on_right = row.padding and len(row.cells) == _width(grid) - 1 and not is_value(row.cells[0])
    return not (has_corner_on_right or is_heading(row.words[-1]))


def _is_label_without_values(row: Row, grid: Grid) -> bool:
    """Such as `tin,`."""
    is_under_corner = len(grid.top) > 1 and _width(grid) == 2 and grid.top[-2].margin > 0
    return _starts_with_a_label(row, grid) and not _value_cells(row, grid) and (row.padding > 0 or is_under_corner)


def _is_text_under_the_header(row: Row, grid: Grid) -> bool:
    """Such as `tin,high` under `name,cost`."""
    if len(grid.top) < 2 or not _starts_with_a_label(row, grid):
        return False
    above = grid.top[-2]
    return len(above.cells) == len(row.cells) == _width(grid) and above.separator == row.separator


def _is_label_with_a_faulty_value(row: Row, grid: Grid) -> bool:
    """Such as `tin,TBD` or `tin 1.5 kg`, above a labelled vector."""
    fits = len(row.cells) == 2 or (len(row.cells) == 3 and row.separator == grid.body[0].separator == BLANKS)
    is_vector_row = _width(grid) == 2 and fits and _starts_with_a_label(row, grid)
    return is_vector_row and any(map(_stands_for_a_number, _value_cells(row, grid)))


# The ways in which the row just above the values can be one of them.
_RULES = (
    _is_header_of_numbers,
    _is_rough_value,
    _is_label_without_values,
    _is_text_under_the_header,
    _is_label_with_a_faulty_value,
)


def doubts_across(grid: Grid, spaced: Row | None) -> Iterator[Doubt]:
    """Signs of a column that is empty all the way down. `spaced` is a row with several tabs between two cells."""
    if spaced:
        fault = (
            "a cell is empty, or else several tabs stand between two cells. Write 0 if that is meant, or use one tab."
        )
        yield Doubt(spaced, fault, is_across=True)
    if grid.top and grid.body and grid.header is not (above := grid.top[-1]):
        below = grid.whole_rows[0]
        if above.separator == below.separator and _width(grid) < len(above.cells) <= _width(grid) + below.padding:
            fault = f"a cell is empty under {quoted(above.words[-1])}. Write 0 if that is meant."
            yield Doubt(below, fault, is_across=True)


def could_be_one_row(doubt: Doubt, other: Doubt) -> bool:
    """Whether two parts may both have lost the same row, so that their sizes agree for no good reason."""
    if doubt.is_across or other.is_across:
        return doubt.is_across and other.is_across
    firsts = [(row.words or [""])[0].casefold() for row in (doubt.row, other.row)]
    have_other_labels = firsts[0] != firsts[1] and all(map(is_label, firsts))
    return (doubt.holds_numbers or other.holds_numbers) and not have_other_labels


def settle(doubt: Doubt, found: int, size: int | None, header: bool | None) -> str | None:
    """Raise the doubt, or return it as a warning, unless `size` shows that the `found` rows or columns are all.

    `header` is the user's word that the table starts with one.
    """
    could_be_header = not (doubt.is_below or doubt.is_across or doubt.is_certain or doubt.row.is_marked)
    if not doubt.is_certain and (size == found or (header and could_be_header)):
        return None
    message = f"{doubt.row.place}: {doubt.fault}"
    if not doubt.is_fatal:
        return message
    if size is not None and size < found and not doubt.is_certain:
        return None  # the error on its size says more
    if size is None and could_be_header:
        message += " If the row is a header or a title, pass " + HEADER + "."
    raise InputError(message)
