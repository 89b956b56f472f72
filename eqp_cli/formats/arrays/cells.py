"""A table's rows, and how to tell the cells that hold values from those that hold labels."""

from __future__ import annotations

import re
from typing import NamedTuple

from eqp_cli.core.errors import InputError
from eqp_cli.core.labels import counts_from
from eqp_cli.formats.text import number_or_none, unquote

BLANKS, TAB, SHEET = " ", "\t", "sheet"  # separators: any run of blanks, a tab, and the cells of a spreadsheet
MAX_LABEL_WORDS = 3  # as in `# of crews`. Longer text with no values beside it is taken for a sentence

_MISSING = ("na", "n/a", "#n/a", "<na>", "null", "none", "missing", "true", "false")
_NO_VALUE = re.compile(r"(?i)\W*+(tb[acd]|pending|unknown|todo|n\.? ?[ad]|nil|nat|error|x{3})?\W*+")
SHEET_ERROR = r"n/a|div|ref|val|num|name|null!|spill!|calc!|#{2,}+[,;]"
_FAULTY_NUMBER = re.compile(rf"#({SHEET_ERROR})|[^\w\s]{{0,2}}\s?\d+[.,]\d|[^\w\s]{{0,2}}\.?\d(?!.*[a-z]{{3}})")
# Labels that start like numbers: tenors and codes (10Y, 7203.T, #4), periods (2024Q1), dates and times.
_DIGIT_LABEL = re.compile(
    r"\d+[._-]?[a-z]\w*|\d+\.\d+[dwmy]|\d{4}-\d\d.*|\d+([-/.])\d+\1\d+.*|\d+:\d\d.*|\d+_\w+|# ?\d+"
)
R_INDEX = r"\[\d*+,\d*+\]"  # R prints a matrix with [1,] and [,1] as its labels


class Row(NamedTuple):
    """`cells` keep their quotes. `padding` counts the empty cells that followed them.

    `line` is the text with the blanks around it. A row that `is_marked` starts with a comment mark.
    """

    number: int
    text: str
    cells: list[str]
    separator: str
    padding: int = 0
    is_marked: bool = False
    line: str = ""

    @property
    def starts_with_tab(self) -> bool:
        return self.line.startswith(TAB)

    @property
    def place(self) -> str:
        return f"{'row' if self.separator == SHEET else 'line'} {self.number}"

    @property
    def words(self) -> list[str]:
        return [word_in(cell) for cell in self.cells]

    @property
    def margin(self) -> int:
        """The number of empty cells at the start."""
        return next((k for k, cell in enumerate(self.cells) if unquote(cell)), 0)

    def cut(self, start: int, end: int | None = None) -> Row:
        return self._replace(cells=self.cells[start:end])


class Doubt(NamedTuple):
    """A row whose reading may have lost data. `fault` is the message for it, without the place.

    Another part's size can remove the doubt, unless it `is_certain`. If it stays and is not fatal, it is a warning.
    It concerns the number of columns if it `is_across`, and otherwise that of rows. A note `is_below` the values.
    """

    row: Row
    fault: str
    holds_numbers: bool = False
    is_certain: bool = False
    is_fatal: bool = True
    is_across: bool = False
    is_below: bool = False


def word_in(cell: str) -> str:
    """The cell's text, without the quotes around it or the doubling of those in it."""
    return unquote(cell).replace('""', '"')


def is_number(cell: str) -> bool:
    return number_or_none(cell, decimal_comma=True) is not None


def is_plain_value(cell: str) -> bool:
    """Whether the cell is meant as a number, and cannot be a label."""
    return is_number(cell) or (is_value(cell) and not is_label(cell))


def holds_values(row: Row) -> bool:
    return any(map(is_plain_value, reversed(row.cells)))


def stands_for_no_value(word: str) -> bool:
    """Whether it is empty, or what people type where a value is not known."""
    return _NO_VALUE.fullmatch(word) is not None


def is_value(cell: str) -> bool:
    """Whether the cell is meant as a number, even if it is a faulty one."""
    word = unquote(cell).lower()
    if re.fullmatch(R_INDEX, word):
        return False
    return number_or_none(word, decimal_comma=True) is not None or word in _MISSING or bool(_FAULTY_NUMBER.match(word))


def is_label(cell: str) -> bool:
    """Whether the cell could be a name. 10Y could, and is a faulty number too."""
    word = unquote(cell).lower()
    if not word or number_or_none(word, decimal_comma=True) is not None:
        return False
    return not is_value(word) or bool(_DIGIT_LABEL.fullmatch(word))


def is_whole(cell: str) -> bool:
    """Whether the cell is written as a row's number or a numeric key would be: digits alone."""
    word = unquote(cell)
    return word.isascii() and word.isdigit()


def is_quoted(cell: str) -> bool:
    return cell.startswith('"')


def column(rows: list[Row], k: int) -> list[str]:
    return [word_in(row.cells[k]) for row in rows]


def are_numbered(words: list[str]) -> bool:
    """Whether these are 0, 1, 2 and so on, in any order."""
    return set(words) == {str(k) for k in range(len(words))}


def counts_up(words: list[str]) -> bool:
    return counts_from(0, words) or counts_from(1, words)


def are_keys(words: list[str]) -> bool:
    """Whether these could be numeric labels: whole numbers, each once."""
    return all(map(is_whole, words)) and len(set(words)) == len(words)


def empty_cell(row: Row) -> InputError:
    return InputError(f"{row.place}: a cell is empty. Write 0 if that is meant.")


def trimmed(row: Row) -> Row:
    """The row with its last empty cells counted as padding."""
    end = len(row.cells)
    while end and not unquote(row.cells[end - 1]):
        end -= 1
    if end == len(row.cells):
        return row
    return row._replace(cells=row.cells[:end], padding=row.padding + len(row.cells) - end)
