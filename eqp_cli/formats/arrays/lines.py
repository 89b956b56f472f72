"""Split a table's text into rows of cells."""

from __future__ import annotations

import itertools
import re
from collections import Counter

from eqp_cli.core import limits
from eqp_cli.core.errors import InputError, quoted
from eqp_cli.formats.arrays.cells import (
    BLANKS,
    R_INDEX,
    SHEET_ERROR,
    TAB,
    Row,
    holds_values,
    is_label,
    is_number,
    is_quoted,
    is_value,
    trimmed,
)
from eqp_cli.formats.text import filled_lines

_MARK = rf"#(?!{SHEET_ERROR})|%|!"
_STARTS_WITH_MARK = re.compile(rf"(?i)\s*+({_MARK})(?![,;]\w)")  # in `#,name,cost` the mark is a cell
_QUOTES_OR_MARK = re.compile(rf'(?i)"[^"]*"|(?<=\s)({_MARK})')
_DELIMITER = re.compile(r"[,;\t]")
# What follows a percent sign, and would be no comment: nothing, another cell, the rest of a unit, or more such values.
_AFTER_PERCENT = re.compile(r"(?i) *+($|[,;\t/]|(p\.? ?a|per|of)\b|[-+.,;\de\s]++%[-+.,;\de%\s]*+$)")
_ROWS_SAMPLED = 20  # from the end, to find the separator that the table as a whole uses
_SPACES = " \xa0\u2009\u202f"  # which may stand before a percent sign
_LONGEST_NUMBER = 100  # characters
_MAX_MARKS = 1000  # in one line, beyond which it is taken to have no comment


def text_rows(text: str) -> list[Row]:
    """The lines that hold cells, and those that mark an empty cell in a single column, which CSV writes as "".

    A line that starts with a comment mark is kept too, as `is_marked`: only the rest of the table shows what it is.
    """
    rows: list[Row] = []
    percent_comments: dict[int, str] = {}
    for number, whole in filled_lines(text):
        if len(whole) > limits.MAX_CELLS and max(map(whole.count, ",;\t ")) > limits.MAX_CELLS:
            raise InputError(
                f"line {number} is too long: the limit is {limits.MAX_CELLS} separators. Give a .npy file."
            )
        line, comment = _split_comment(whole) if "#" in whole or "%" in whole or "!" in whole else (whole, "")
        row = _row(number, line)
        if row.cells or row.text == '""':
            rows.append(row)
        if comment.startswith("%") and not row.is_marked:
            percent_comments[number] = comment.rstrip()
    _refuse_percent_units(rows, percent_comments)
    return _with_usual_separator(rows)


def _row(number: int, line: str) -> Row:
    text = line.strip()
    if text.startswith("[") and not re.match(R_INDEX, text):
        text = text.lstrip("[")
    if text.endswith("]") and text.count("]") > text.count("["):
        text = text.rstrip("]")
    has_corner = line.startswith(TAB) and TAB in text  # a header, whose first label may start with a mark
    is_marked = text[:1] in "#%!" and not has_corner and _STARTS_WITH_MARK.match(line) is not None
    return resplit(Row(number, text, [], BLANKS, is_marked=is_marked, line=line), _separator(text))


def resplit(row: Row, separator: str) -> Row:
    """The row as this separator divides it. Empty cells between tabs are left out, for `tabs.py` to decide on."""
    cells = split_cells(row.text, separator)
    if separator == TAB:  # tabs mix with blanks in lining columns up
        cells = [word for cell in cells if cell for word in (_words(cell) if _holds_several_values(cell) else [cell])]
    padding = len(row.line) - len(row.line.rstrip(TAB))
    return trimmed(Row(row.number, row.text, cells, separator, padding, row.is_marked, row.line))


def split_cells(text: str, separator: str) -> list[str]:
    if separator == BLANKS:
        return _words(text)
    if '"' in text:
        cells = re.findall(rf'((?:"[^"]*"|[^{separator}])*+){separator}', text + separator)
    else:
        cells = text.split(separator)
    return [cell.strip() for cell in cells]


def _words(text: str) -> list[str]:
    """A percent sign stays with the number before it."""
    if '"' in text or "%" in text:
        return re.findall(r'(?:"[^"]*")++|\S++(?:(?<=[\d.])\s++%(?!\S))?', text)
    return text.split()


def _holds_several_values(cell: str) -> bool:
    return " " in cell and not is_quoted(cell) and is_value(cell.partition(" ")[0]) and not is_label(cell)


def _separator(line: str) -> str:
    """Semicolons, else tabs, commas or blanks. Commas inside quotes, or between blanks, separate nothing."""
    bare = re.sub(rf'"[^"]*"|{R_INDEX}', "q", line) if '"' in line or "[" in line else line
    if ";" in bare:
        return ";"
    if TAB in bare and not re.search(r",\s++[-+.\d]|, *+\t", bare):
        return TAB
    if "," not in bare:
        return BLANKS
    numbers_between_blanks = " " in bare and re.search(r"[^,\s]\s++[-+0-9]", bare)
    if not numbers_between_blanks or re.search(r",\s|[a-cf-z]", bare.lower()):
        return ","
    return BLANKS if all(is_number(word) for word in bare.split() if "," in word) else ","


def _with_usual_separator(rows: list[Row]) -> list[Row]:
    """A label may hold another separator than the table's, as in `mass; net,2,1`, and so mislead its own line."""
    clean = [_cleanly_split(row) for row in rows[-_ROWS_SAMPLED:]]
    shapes = Counter((row.separator, len(row.cells) + row.padding) for row in reversed(clean) if row)
    if not shapes:
        return rows
    separator, width = max(shapes, key=lambda shape: (shapes[shape], shape[0] != BLANKS))

    def mended(row: Row) -> Row:
        if (
            row.separator == separator
            or separator not in row.text
            or (_is_clean(row) and separator not in row.cells[-1])
        ):
            return row
        other = resplit(row, separator)
        return other if len(other.cells) > 1 and width - 1 <= len(other.cells) + other.padding <= width else row

    return rows if separator == BLANKS else [mended(row) for row in rows]


def _cleanly_split(row: Row) -> Row | None:
    """The row by its own separator, or else by another that leaves a number at its end."""
    if row.separator == BLANKS:
        return row if _is_clean(row) and not row.is_marked else None
    others = (resplit(row, separator) for separator in (TAB, ",") if separator in row.text)
    return next(filter(_is_clean, itertools.chain([row], others)), None)


def _is_clean(row: Row) -> bool:
    """Whether it ends in a number of its own, as it would not if it were split in the wrong places."""
    return len(row.cells) > 1 and is_number(row.cells[-1])


def _split_comment(line: str) -> tuple[str, str]:
    """The line's cells, and the comment that follows them. A mark at the very start is not looked at."""
    start = len(line) - len(line.lstrip()) + 1
    marks = [found for found in _QUOTES_OR_MARK.finditer(line) if found[1] and found.start() >= start]
    for found in marks if len(marks) <= _MAX_MARKS else []:
        before, after = line[: found.start()], line[found.end() :]
        if not (_is_percent_sign(before, found[1], after) or _is_in_label(before, found[1], after)):
            return before.rstrip(), line[found.start() :]
    return line, ""


def _last_word(text: str) -> str:
    return re.split(r"[\s,;]", text.rstrip(_SPACES)[-_LONGEST_NUMBER:])[-1]


def _is_percent_sign(before: str, mark: str, after: str) -> bool:
    return mark == "%" and is_number(_last_word(before)) and _AFTER_PERCENT.match(after) is not None


def _is_in_label(before: str, mark: str, after: str) -> bool:
    """As in `item #1,2.5` and `share % total,2.5`, and in a header such as `name, % cash, # of crews`."""
    has_cells_before = _DELIMITER.search(before) is not None
    if before.rstrip()[-1:].isalpha() and (
        re.match(r"[^\s,;]*+[,;\t]", after) or (has_cells_before and " " not in after)
    ):
        return True
    if any(map(is_number, _DELIMITER.split(before))) or is_number(_last_word(before)):
        return False
    if re.fullmatch(r" ?\d++\s*+", after):  # as in `crew # 2`
        return not any(map(is_number, before.split()))
    if not has_cells_before:
        return _DELIMITER.search(after) is not None
    return mark == "%" or not _last_word(before) or _DELIMITER.search(after) is not None


def _refuse_percent_units(rows: list[Row], comments: dict[int, str]) -> None:
    """The same words after a % on every line are a unit, as in `5.0 % yield`, and no comment."""
    if len(comments) < 2 or len(set(comments.values())) > 1:
        return
    values = [row for row in rows if not row.is_marked and holds_values(row)]
    if len(values) > 1 and all(row.number in comments for row in values):
        raise InputError(
            f"{values[0].place}: every value is followed by {quoted(comments[values[0].number])}, which may be a unit "
            "or a comment. Write 5 % as 0.05, or start the comments with #."
        )
