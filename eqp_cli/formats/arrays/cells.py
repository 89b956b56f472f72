"""Split a table's text into rows of cells, and tell the cells that hold values from those that hold labels."""

from __future__ import annotations

import re
from typing import NamedTuple

from eqp_cli.core.errors import InputError
from eqp_cli.core.labels import counts_from
from eqp_cli.formats.text import number_or_none, unquote

BLANKS, SHEET = " ", "sheet"  # separators: any run of blanks, and the cells of a spreadsheet

_MISSING = ("na", "n/a", "#n/a", "<na>", "null", "none", "missing", "true", "false")
_SHEET_ERROR = r"n/a|div|ref|val|num|name"
_FAULTY_NUMBER = re.compile(rf"#({_SHEET_ERROR})|[^\w\s]{{0,2}}\s?\d+[.,]\d|[^\w\s]{{0,2}}\.?\d(?!.*[a-z]{{3}})")
# Labels that start like numbers: tenors and codes (10Y, 7203.T), periods (2024Q1), dates and times.
_DIGIT_LABEL = re.compile(r"\d+[._-]?[a-z]\w*|\d+\.\d+[dwmy]|\d{4}-\d\d.*|\d+([-/.])\d+\1\d+.*|\d+:\d\d.*|\d+(_\w+)+")
_R_INDEX = r"\[\d*,\d*\]"  # R prints a matrix with [1,] and [,1] as its labels
_QUOTES_OR_COMMENT = re.compile(rf'(?i)"[^"]*"|(?:^|(?<=\s))(#(?!{_SHEET_ERROR})|%|!)')


class Row(NamedTuple):
    """`cells` keep their quotes. `padding` counts the empty cells that followed them."""

    number: int
    text: str
    cells: list[str]
    separator: str
    padding: int = 0
    starts_with_tab: bool = False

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


def word_in(cell: str) -> str:
    """The cell's text, without the quotes around it or the doubling of those in it."""
    return unquote(cell).replace('""', '"')


def is_value(cell: str) -> bool:
    """Whether the cell is meant as a number, even if it is a faulty one."""
    word = unquote(cell).lower()
    if re.fullmatch(_R_INDEX, word):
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
    return row._replace(cells=row.cells[:end], padding=row.padding + len(row.cells) - end)


def text_rows(text: str) -> list[Row]:
    """The lines that hold cells, and those that mark an empty cell in a single column, which CSV writes as ""."""
    rows, lines = [], text.split("\n")
    last = next((line for line in reversed(lines) if line.strip()), "")
    commas = last.count(",") if _separator(last) == "," and '"' not in last else None
    for number, whole in enumerate(lines, 1):
        line = _without_comment(whole).strip()
        if not re.match(_R_INDEX, line):
            line = line.lstrip("[")
            line = line.rstrip("]") if line.count("]") > line.count("[") else line
        # Among lines of CSV, a tab or semicolon is part of a label.
        in_label = line.count(",") == commas and re.match(r"[^\d,]*[^\W\d_][;\t][^\d,]*,", line)
        separator = "," if in_label else _separator(line)
        row = Row(number, line, _cells(line, separator), separator, int(whole.endswith("\t")), whole.startswith("\t"))
        if (row := trimmed(row)).cells or line == '""':
            rows.append(row)
    return rows


def _without_comment(line: str) -> str:
    if not ("#" in line or "%" in line or "!" in line):
        return line
    for found in _QUOTES_OR_COMMENT.finditer(line):
        if found[1]:
            before, after = line[: found.start()].rstrip(), line[found.end() :]
            # A label may hold the mark, as in `item #1,2.5` and `name,share %`.
            cell_ends = re.match(r"[^\s,;]*[,;\t]", after) or (" " not in after and re.search(r"[,;\t]", before))
            if not (before[-1:].isalpha() and cell_ends):
                return before
    return line


def _separator(line: str) -> str:
    """Semicolons, else tabs, commas or blanks. Commas inside quotes, or between blanks, separate nothing."""
    bare = re.sub(rf'"[^"]*"|{_R_INDEX}', "q", line) if '"' in line or "[" in line else line
    if ";" in bare:
        return ";"
    if "\t" in bare and not re.search(r",\s+[-+.\d]|, *\t", bare):
        return "\t"
    if "," not in bare:
        return BLANKS
    numbers_between_blanks = " " in bare and re.search(r"[^,\s]\s+[-+0-9]", bare)
    return BLANKS if numbers_between_blanks and not re.search(r",\s|[a-cf-z]", bare.lower()) else ","


def _cells(line: str, separator: str) -> list[str]:
    if separator == BLANKS:
        return re.findall(r'(?:"[^"]*")++|\S+', line) if '"' in line else line.split()
    if '"' in line:
        cells = re.findall(rf'((?:"[^"]*"|[^{separator}])*+){separator}', line + separator)
    else:
        cells = line.split(separator)
    cells = [cell.strip() for cell in cells]
    if separator != "\t":
        return cells
    # Tabs also line columns up, and mix with blanks in doing so.
    return [word for cell in cells if cell for word in (cell.split() if _holds_several_values(cell) else [cell])]


def _holds_several_values(cell: str) -> bool:
    return " " in cell and not is_quoted(cell) and is_value(cell.partition(" ")[0]) and not is_label(cell)
