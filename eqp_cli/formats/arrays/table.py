"""Account for every line of a table: as a row of values, a header, a factor, or a title, note or comment.

A line is set aside only if it cannot be data. One that could be becomes a `Doubt`, which refuses the file unless the
sizes of the other parts remove it.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from functools import partial

import numpy as np

from eqp_cli.core.arrays import Dense
from eqp_cli.core.errors import InputError, quoted
from eqp_cli.formats.arrays import comments, notes
from eqp_cli.formats.arrays.cells import Row
from eqp_cli.formats.arrays.doubts import doubts_above, doubts_across
from eqp_cli.formats.arrays.entries import as_entries, lost_entries
from eqp_cli.formats.arrays.grid import Grid, find_grid
from eqp_cli.formats.arrays.layouts import Layout, entry_layout, grid_layouts, numbers_in, plain_column
from eqp_cli.formats.arrays.lines import text_rows
from eqp_cli.formats.arrays.tabs import with_empty_cells
from eqp_cli.formats.arrays.triangle import filled_triangle


def text_layouts(name: str, text: str, is_vector: bool) -> list[Layout]:
    if is_vector and (plain := plain_column(text)):
        return plain
    rows = text_rows(text)
    unmarked, marked = [row for row in rows if not row.is_marked], [row for row in rows if row.is_marked]
    return _with_marked_lines(name, unmarked, marked, is_vector) if marked else table_layouts(name, rows, is_vector)


def _with_marked_lines(name: str, unmarked: list[Row], marked: list[Row], is_vector: bool) -> list[Layout]:
    """Marked lines with a label and values are rows. They are comments only if another part's size demands it."""
    fault, without = None, []
    try:
        without = table_layouts(name, unmarked, is_vector)
    except InputError as error:  # as when the header is all that is left
        fault = error
    grid = without[0].grid if without else None
    rows, doubts = comments.sort_marked(marked, grid or Grid([], [], []))
    if fault and not rows:
        raise fault
    layouts = table_layouts(name, sorted(unmarked + rows), is_vector) if rows else without
    layouts = [replace(layout, doubts=(*layout.doubts, *doubts)) for layout in layouts]
    if rows:
        skipped = f"{rows[0].place}, {quoted(rows[0].text)}, is skipped as a comment, since only then do the sizes fit."
        fallbacks = (layout for layout in without if not layout.needs)
        layouts += [replace(layout, needs="height", warnings=(*layout.warnings, skipped)) for layout in fallbacks]
    taken = {row.number for row in rows}
    return [_with_commented_header(layout, [row for row in marked if row.number not in taken]) for layout in layouts]


def _with_commented_header(layout: Layout, marked: list[Row]) -> Layout:
    names = layout.grid and not layout.entries and comments.commented_header(marked, layout.grid)
    if not names or layout.shape is None or layout.shape[-1] != len(names):
        return layout
    if len(layout.shape) == 2:
        return replace(layout, column_names=names, are_loose=True)
    is_one_row = layout.grid is not None and len(layout.grid.body) == 1 and layout.row_names is None
    return replace(layout, row_names=names, are_loose=True) if is_one_row else layout


def table_layouts(name: str, rows: list[Row], is_vector: bool) -> list[Layout]:
    """The ways to read these rows, which hold no comments, with the likeliest first."""
    rows, power = notes.without_factor(rows)
    rows, spaced = with_empty_cells(rows, is_vector)
    rows, below = notes.without_notes(rows)
    triangle = filled_triangle(rows) if name == "H" else None
    if triangle is None:
        layouts = _layouts(name, rows, is_vector)
    else:
        layouts = _layouts(name, triangle, is_vector)
        with suppress(InputError):  # a header with no corner is a short row too
            layouts = [layout for layout in _layouts(name, rows, is_vector) if _is_square(layout)] + layouts
    return [_accounted(layout, below, spaced, power) for layout in layouts]


def _is_square(layout: Layout) -> bool:
    has_header = layout.grid is not None and layout.grid.header is not None and not layout.doubts
    return has_header and layout.shape is not None and layout.shape[0] == layout.shape[1]


def _layouts(name: str, rows: list[Row], is_vector: bool) -> list[Layout]:
    grid = find_grid(rows, is_vector)
    layouts = grid_layouts(name, grid, is_vector)
    if is_vector or not (entries := as_entries(name, grid, numbers_in)):
        return layouts
    # No size can show that an entry is missing.
    above = (doubt._replace(is_certain=doubt.holds_numbers) for doubt in doubts_above(grid))
    doubts = (*lost_entries(entries, grid.top), *above)
    listed = entry_layout(entries, Layout(None, entries.matrix, grid, doubts=doubts))
    return [listed, *(replace(layout, needs="size") for layout in layouts[:1] if grid.label_columns > 1)]


def _accounted(layout: Layout, below: list[Row], spaced: Row | None, power: int) -> Layout:
    """The layout with what the lines around its values mean for it."""
    grid = layout.grid
    if grid is None or not grid.body:
        return layout
    doubts = notes.doubts_below(below, grid)
    if layout.shape and not layout.entries and (len(layout.shape) == 2 or len(grid.body) == 1 < layout.shape[0]):
        doubts += doubts_across(grid, spaced)
    titles = [
        row for row in grid.top if row is not grid.header or not grid.has_sure_header or len(grid.body[0].cells) == 1
    ]
    layout = replace(layout, doubts=(*layout.doubts, *doubts), warnings=tuple(notes.check_titles(titles + below)))
    if power and layout.entries:
        scaled = replace(layout.entries, read_values=partial(_scaled, layout.entries.read_values, power))
        return entry_layout(scaled, layout)
    return replace(layout, read=partial(_scaled, layout.read, power)) if power else layout


def _scaled(read: Callable[[], Dense], power: int) -> Dense:
    """By moving the decimal point, so that 4.0001 times 1e3 is the double that 4000.1 would be read as."""
    values = read()
    shifted = [float(Decimal(repr(value)).scaleb(power)) for value in values.ravel().tolist()]
    return np.reshape(shifted, values.shape)
