"""The notes under a table, and the factor that may stand above it."""

from __future__ import annotations

import re

from eqp_cli.core.errors import InputError, quoted
from eqp_cli.formats.arrays.cells import (
    BLANKS,
    MAX_LABEL_WORDS,
    Doubt,
    Row,
    holds_values,
    is_number,
    is_plain_value,
    is_value,
)
from eqp_cli.formats.arrays.grid import Grid

_SURE_NOTE = re.compile(r"(?i)\W*+(notes?|sources?|nb|n\.b|remarks?|comments?)( *+:|( [^\s,;]++){2})|[*†]++\w*+ ++\w")
_FACTOR = re.compile(r"(?:\w++ *+= *+)?([-+.\d][-+.\deE^]*+)\s*+[*\xd7]")
_POWER_OF_TEN = re.compile(r"(?:1(?:\.0*+)?[eE]|10\^)([-+]?\d{1,3})")  # MATLAB and Octave print no other factor
# As in `stiffness (x 1e3)`, `times 10^-6` or `scale factor: 1000`, but not in the size `1000 x 1000`.
_FACTOR_IN_WORDS = re.compile(
    r"(?i)((^|[(\[,:]|values|entries|all) *+[x*\xd7]|[a-z] ?\xd7|\b((?<!\d )times|(multipl|divid|scal)\w*+ by|units of|"
    r"scale( factor)?|multiplier))( is)?[ :=,]*+"
    r"(10 ?(\^|\*\*)|10[⁻¹²³⁴-⁹]|1(\.0*+)?e[-+]?0*+[1-9]|10++(,000)*+(?![.\d])|1,000|0\.0*+1\b)"
)
_VARIABLE_X = re.compile(r"(?i)(?<![(\[])\bx\d++(?![\^*e.])")  # x10 is a name, unless it stands in brackets
_SCALED_UNIT = re.compile(r"(?i)\bin (thousands|millions|billions|per ?cent)\b|'000")


def without_factor(rows: list[Row]) -> tuple[list[Row], int]:
    """The rows but for a line such as MATLAB's `1.0e+03 *`, and the power of ten that it gives the values."""
    starred = (row for row in rows if "*" in row.text or "\xd7" in row.text)
    lines = [(row, found) for row in starred if (found := _FACTOR.fullmatch(" ".join(row.words).strip()))]
    if not lines:
        return rows, 0
    line, found = lines[-1]
    power = _POWER_OF_TEN.fullmatch(found[1])
    is_first = not any(row.cells and all(map(is_number, row.cells)) for row in rows if row.number < line.number)
    if power is None or len(lines) > 1 or not is_first or line is rows[-1]:
        raise _unapplied(line)
    return [row for row in rows if row is not line], int(power[1])


def _unapplied(row: Row) -> InputError:
    return InputError(
        f"{row.place}: {quoted(row.text)} seems to give a factor for the values, which is not applied. "
        "Multiply them out, and delete it."
    )


def check_titles(rows: list[Row]) -> list[str]:
    """Refuse a title or note that scales the values. One that only names a unit of many gets a warning."""
    for row in rows:
        if _FACTOR_IN_WORDS.search(_VARIABLE_X.sub("", row.text)):
            raise _unapplied(row)
    scaled = (row for row in rows if _SCALED_UNIT.search(row.text))
    return [f"{row.place} says {quoted(row.text)}, but the values are read as they stand." for row in scaled][:1]


def without_notes(rows: list[Row]) -> tuple[list[Row], list[Row]]:
    """The table, and the rows of text under its last row of values."""
    separator = next((row.separator for row in reversed(rows) if _has_several_values(row)), BLANKS)
    last = next((k for k in reversed(range(len(rows))) if _is_row_of_values(rows[k], separator)), None)
    if last is None:
        return rows, []
    below = rows[last + 1 :]
    notes = [row for row in below if row.cells]
    if not notes or _continues_table(notes[0], rows[last]):
        return rows, []
    return rows[: last + 1], notes


def _has_several_values(row: Row) -> bool:
    return len(row.cells) > 1 and is_number(row.cells[-1]) and (row.separator != BLANKS or is_number(row.cells[-2]))


def _is_row_of_values(row: Row, separator: str) -> bool:
    if row.separator != BLANKS or len(row.cells) == 1:
        return holds_values(row)
    if separator != BLANKS and not is_value(row.cells[0]):
        return False  # under a table with separators, it is one cell of text
    return 2 * sum(map(is_plain_value, row.cells)) >= len(row.cells)


def _continues_table(row: Row, last: Row) -> bool:
    """Whether this row of text stands right under the values and has their shape, so that it is a faulty one."""
    if row.number > last.number + 1 or _SURE_NOTE.match(row.text):
        return False
    if len(last.cells) - last.margin == 1:
        return " " not in row.text.strip(", ")
    return (
        row.separator == last.separator != BLANKS
        and len(row.cells) - row.margin > 1
        and len(row.cells) == len(last.cells)
    )


def doubts_below(notes: list[Row], grid: Grid) -> list[Doubt]:
    """The notes that could be rows whose values are missing, or are written as words."""
    fault = (
        "{} may be a note, or a row with empty cells or text in place of numbers. "
        "Write the numbers, or start the note with 'Note:'."
    )
    return [
        Doubt(row, fault.format(quoted(row.text)), holds_numbers=any(map(is_number, row.cells)), is_below=True)
        for row in notes
        if not _SURE_NOTE.match(row.text.lstrip(", ")) and _could_be_row(row, notes[0], grid)
    ]


def _could_be_row(row: Row, first_note: Row, grid: Grid) -> bool:
    last, is_labelled = grid.whole_rows[-1], grid.row_names is not None
    width, is_set_apart = len(last.cells), first_note.number > last.number + 1
    takes_one_cell = is_labelled or width == 1  # as a label with no values, or as the column's one value
    if row.separator == last.separator == BLANKS and (is_number(row.cells[0]) or is_number(row.cells[-1])):
        return takes_one_cell or is_number(row.cells[0])  # `3 (estimated)`, or `US bond 3`
    if len(row.cells) - row.margin == width and (width > 1 or " " not in row.text.strip(", ")):
        return row.separator == last.separator != BLANKS or width == 1 or not is_set_apart  # `zinc,pending`
    if is_labelled and row.padding and len(row.words[row.margin].split()) <= MAX_LABEL_WORDS:
        return True  # `zinc,`
    return takes_one_cell and not is_set_apart
