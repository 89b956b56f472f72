"""Two tabs in a row may hold an empty cell, or only line columns up. The table as a whole shows which."""

from __future__ import annotations

import re

from eqp_cli.formats.arrays.cells import TAB, Row, holds_values, trimmed
from eqp_cli.formats.arrays.lines import split_cells

_TAB_STOPS = (8, 4)
_EMPTY_CELL = re.compile(r"(^|\t) *+\t")


def with_empty_cells(rows: list[Row], is_vector: bool) -> tuple[list[Row], Row | None]:
    """The rows with their empty cells put back, if they have any. Otherwise also a row whose tabs leave that open."""
    tabbed = [row for row in rows if _is_tabbed(row)]
    if not any(_EMPTY_CELL.search(row.line.rstrip()) and holds_values(row) for row in tabbed):
        return rows, None
    fields = {row.number: split_cells(row.line, TAB) for row in tabbed}
    values = [row for row in tabbed if holds_values(row)]
    counts = {len(fields[row.number]) for row in values}
    spaced = next((row for row in values if _EMPTY_CELL.search(row.text)), None)

    if len(counts) == 1:  # as a program writes them
        count = counts.pop()
        # A column with no value in it is a spacer, unless the header of a matrix names it.
        telling = values if is_vector else [row for row in tabbed if len(fields[row.number]) == count]
        kept = [k for k in range(count) if any(fields[row.number][k] for row in telling)]
        if all(fields[row.number][k] for row in values for k in kept):
            return rows, spaced
        fields = {
            number: [cells[k] for k in kept] if len(cells) == count else cells for number, cells in fields.items()
        }
    elif len({len(row.cells) for row in values[1:] or values}) == 1 and len(values[0].cells) >= _header_width(values):
        return rows, None if _line_up(values) else spaced
    return [_with_cells(row, fields[row.number]) if row.number in fields else row for row in rows], None


def _is_tabbed(row: Row) -> bool:
    return row.separator == TAB or (len(row.cells) == 1 and TAB in row.line)


def _header_width(values: list[Row]) -> int:
    """The fewest cells that the first row may have. If it is a header of numbers, it has none for its corner."""
    return len(values[-1].cells) - (not _EMPTY_CELL.search(values[0].text))


def _with_cells(row: Row, cells: list[str]) -> Row:
    return trimmed(row._replace(cells=cells, separator=TAB, padding=0))


def _line_up(rows: list[Row]) -> bool:
    """Whether each column starts at the same place in every row, as an editor shows them."""

    def starts(row: Row, stop: int) -> tuple[int, ...]:
        return tuple(len(row.line[: gap.end()].expandtabs(stop)) for gap in re.finditer(r"\t++", row.line.rstrip()))

    return any(len({starts(row, stop) for row in rows}) == 1 for stop in _TAB_STOPS)
