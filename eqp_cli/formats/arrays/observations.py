"""Say which observation a fault in a table of the design, the observed values or sigma belongs to.

The table's reader knows only lines. Once it has refused a file, the rows are looked at again here.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from eqp_cli.core.errors import InputError, printable
from eqp_cli.core.squares import observation_called
from eqp_cli.formats.arrays.cells import Row, is_label, is_number, stands_for_no_value
from eqp_cli.formats.arrays.load import table_rows
from eqp_cli.formats.arrays.top_rows import first_row_of_values
from eqp_cli.formats.values import is_missing_word

_PLACE = re.compile(r"(?:line|row) (\d+)\b")  # as a message about a Row begins
_REMEDY = "Give the value, or leave that observation out of every part."


@contextmanager
def naming_the_observation(name: str, data: bytes) -> Iterator[None]:
    """Add the observation to an InputError about one of the lines in `data`, which is empty for other parts."""
    try:
        yield
    except InputError as error:
        place = _PLACE.match(error.message)
        if not place or not (body := _from_line(int(place[1]), name, data)):
            raise
        raise _with_observation(error, name, body, int(place[1])) from None


def _from_line(number: int | None, name: str, data: bytes) -> list[Row]:
    """The rows of values. They begin at that line at the latest, and there are none if it is no row."""
    with suppress(InputError):
        rows = [row for row in table_rows(name, data) if not row.is_marked or row.number == number]
        filled = [row for row in rows if row.cells]
        if (start := first_row_of_values(filled)) is not None and number in (None, *(row.number for row in rows)):
            first = min(filled[start].number, number or filled[start].number)
            return [row for row in rows if row.number >= first]
    return []


def _is_missing(word: str) -> bool:
    return is_missing_word(word) or stands_for_no_value(word)


def _with_observation(error: InputError, name: str, body: list[Row], number: int) -> InputError:
    width = max(len(row.cells) for row in body)
    # If the first row ends in an empty cell, it is the next one that seems too long.
    index, row = next(
        (k, row) for k, row in enumerate(body) if row.number == number or (row.padding and len(row.cells) < width)
    )
    words = row.words
    if name != "design" and len(body) == 1 and width > 1 and (width > 2 or not is_label(words[0])):  # all in one row
        words = [*words[is_label(words[0]) :], *[""] * row.padding]
        if not (faults := [k for k, word in enumerate(words) if not is_number(word) or _is_missing(word)]):
            return error
        index, words, width = faults[0], [words[faults[0]]], 1
    is_labelled = width > 1 and bool(words and words[0]) and (is_label(words[0]) or name != "design")
    subject = observation_called(index, None) + (f" ({printable(words[0])})" if is_labelled else "")
    if len(words) < width or any(map(_is_missing, words[is_labelled:])):
        return InputError(f"{row.place}: {subject} has a missing value. {_REMEDY}")
    return InputError(f"{subject}, " + error.message, error.status)


def blank_line_hint(name: str, data: bytes, names: list[str] | None) -> str:
    """For a column that is too short. A blank line counts for nothing in a table, but may be meant as an empty cell."""
    for index, (above, row) in enumerate(itertools.pairwise(_from_line(None, name, data)), 1):
        if row.number > above.number + 1 and len(row.cells) == 1:
            subject = observation_called(index, names)
            return f"Line {above.number + 1} holds no value, so that of {subject} may be missing. {_REMEDY}"
    return ""
