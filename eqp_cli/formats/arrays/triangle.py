"""One triangle of H, with blanks in place of the other."""

from __future__ import annotations

from eqp_cli.formats.arrays.cells import Row, is_value
from eqp_cli.formats.text import unquote

_ZERO = "0"


def filled_triangle(rows: list[Row]) -> list[Row] | None:
    """The rows with zeros for the blanks, if the last ones are a whole triangle and nothing else is blank."""
    return _lower(rows) or _upper(rows)


def _lower(rows: list[Row]) -> list[Row] | None:
    """Each row is one cell longer than the one above it."""
    width = len(rows[-1].cells) if rows else 0
    size = 0
    while size < len(rows) and len((row := rows[-1 - size]).cells) == width - size > 0 and is_value(row.cells[-1]):
        size += 1
    if size < 2 or width - size - rows[-1].margin > 1:  # at most one column of labels
        return None
    filled = [
        row._replace(cells=row.cells + [_ZERO] * (width - len(row.cells)), separator=rows[-1].separator, padding=0)
        for row in rows[-size:]
    ]
    return rows[:-size] + filled


def _upper(rows: list[Row]) -> list[Row] | None:
    """Each row has one value fewer than the one above it, and as many empty cells more before them."""
    cells = rows[-1].cells if rows else []
    size = 1 + next((k for k, cell in enumerate(reversed(cells[:-1])) if unquote(cell)), len(cells) - 1)
    if not 2 <= size <= len(rows):
        return None
    start, filled = len(cells) - size, []
    for k, row in enumerate(rows[-size:]):
        if len(row.cells) != len(cells) or any(map(unquote, row.cells[start : start + k])):
            return None
        filled.append(row._replace(cells=row.cells[:start] + [_ZERO] * k + row.cells[start + k :]))
    return rows[:-size] + filled
