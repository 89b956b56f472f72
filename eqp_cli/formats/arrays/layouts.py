"""The ways in which one table can be read as a matrix or a vector. `choice.py` picks among them by the other sizes."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Literal, NoReturn

import numpy as np

from eqp_cli.core.arrays import Dense
from eqp_cli.core.coerce import NotAVector
from eqp_cli.core.errors import InputError, quoted
from eqp_cli.core.labels import counts_from
from eqp_cli.formats.arrays import triplets
from eqp_cli.formats.arrays.cells import Doubt, Row, are_keys, counts_up, empty_cell, is_whole
from eqp_cli.formats.arrays.doubts import doubts_above
from eqp_cli.formats.arrays.entries import EntryList
from eqp_cli.formats.arrays.grid import Grid
from eqp_cli.formats.arrays.lines import text_rows
from eqp_cli.formats.arrays.top_rows import is_heading
from eqp_cli.formats.text import could_be_thousands, parse_number, unquote

_ONE_DECIMAL = re.compile(r"[-+]?[0-9]++(,[0-9]++)?([eEdD][-+]?[0-9]++)?")
_OBSERVATION_KEY = re.compile(r"(?i)(\w+[ _])?id|obs(ervation)?|name|label|key|row")
_LONG_TEXT = 1000  # characters
_FEWEST_NUMBERED = 3  # rows; a first column of 0, 1 or 1, 2 is too common as data


@dataclass(frozen=True, eq=False)
class Layout:
    """One reading of a file. `shape` is None if the reading fails, and `values` then says why.

    `drops` is set where a first row or column that could be data is taken as labels. `likely` says that programs write
    such labels by default. `needs` is what the other parts must bear out: its last size, its first, these very
    labels, or else the user must say so. `note` is a warning about that guess, and `warnings` hold in any case.
    Column names that `are_loose` come from a comment. `sides` names the size of the problem that each side must have.
    """

    shape: tuple[int, ...] | None
    read: Callable[[], Any]
    grid: Grid | None = None
    row_names: list[str] | None = None
    column_names: list[str] | None = None
    drops: Literal["row", "column"] | None = None
    likely: bool = False
    needs: Literal["size", "height", "labels", "flag"] | None = None
    note: str = ""
    warnings: tuple[str, ...] = ()
    doubts: tuple[Doubt, ...] = ()
    are_loose: bool = False
    entries: EntryList | None = None
    sides: tuple[str, ...] = ()

    @cached_property
    def values(self) -> Any:
        return self.read()


def grid_layouts(name: str, grid: Grid, is_vector: bool) -> list[Layout]:
    """The reading that takes as data all that could be data, and then the others."""
    readings = partial(_vectors, name) if is_vector else _designs if name == "design" else _matrices
    doubts = tuple(doubts_above(grid))
    layouts = [replace(layout, doubts=doubts) for layout in readings(grid)]
    if grid.header is None and len(grid.body) > 1 and grid.body[0].cells:
        for layout in readings(grid.under_first_row()):
            # A program that numbers both the rows and the columns leaves the corner empty.
            if _labels_fit(layout) and not layout.drops:
                layouts.append(_as_guessed_header(layout, grid.body[0], grid.row_names[0] if grid.row_names else ""))
    return layouts


def entry_layout(entries: EntryList, like: Layout) -> Layout:
    """The layout of a list of entries, with what else `like` has found in its file."""
    rows, columns = entries.row_names, entries.column_names
    shape = len(rows), len(columns)
    return replace(like, shape=shape, read=entries.matrix, entries=entries, row_names=rows, column_names=columns)


def _labels_fit(layout: Layout) -> bool:
    sides = zip((layout.row_names, layout.column_names), layout.shape or (), strict=False)
    return layout.shape is not None and all(names is None or len(names) == size for names, size in sides)


def plain_column(text: str) -> list[Layout] | None:
    """The layouts of a long column of bare numbers, found without splitting it into rows."""
    if len(text) < _LONG_TEXT or not text.isascii() or text.encode().translate(None, b"-+.0123456789eE\n"):
        return None
    words = text.split()
    try:
        values = np.array(words, dtype=float)
    except ValueError:
        return None  # the careful reading names the line
    if values.size < 2:
        return None
    first = text_rows(text[: text.index(words[0]) + len(words[0])])[0]
    below = Layout((values.size - 1,), lambda: values[1:], Grid([], [first], [], first))
    return [Layout(values.shape, lambda: values, Grid([], [], [])), _as_guessed_header(below, first, "")]


def _as_guessed_header(layout: Layout, header: Row, corner: str) -> Layout:
    if counts_from(0, header.words) or (is_heading(corner) and are_keys(header.words)):
        return replace(layout, drops="row", likely=True)
    return replace(layout, drops="row", needs="labels" if len(header.cells) > 1 and are_keys(header.words) else "flag")


def numbers_in(rows: list[Row]) -> Dense:
    """All the cells, row after row."""
    cells = [cell for row in rows for cell in row.cells]
    joined = "".join(cells)
    if joined.isascii() and "_" not in joined:
        try:
            if np.isfinite(values := np.array(cells, dtype=float)).all():
                return values
        except ValueError:
            pass  # another spelling, or a fault whose line is named below
    decimal_comma = _marks_decimals(rows, cells)
    for row in rows:
        if not all(map(unquote, row.cells)):
            raise empty_cell(row)
    return np.array([parse_number(cell, row.place, decimal_comma) for row in rows for cell in row.cells])


def _marks_decimals(rows: list[Row], cells: list[str]) -> bool:
    """Whether the commas left in the cells are surely decimal, so that 1,250 is too."""
    commas = [cell for cell in cells if "," in cell]
    if commas and (point := next((cell for cell in cells if "." in cell), None)):
        raise InputError(
            f"it mixes commas and points, as in {quoted(commas[0])} and {quoted(point)}. Use decimal points."
        )
    return any(row.separator == ";" for row in rows) or not all(map(could_be_thousands, commas))


def failing(error: InputError, grid: Grid) -> Layout:
    def read() -> NoReturn:
        raise triplets.bannerless_error(grid.body) or error

    return Layout(None, read, grid)


def _matrix(grid: Grid) -> Layout:
    shape = len(grid.body), len(grid.body[0].cells)
    return Layout(shape, lambda: numbers_in(grid.body).reshape(shape), grid, grid.row_names, grid.column_names)


def _matrices(grid: Grid) -> Iterator[Layout]:
    if not grid.body:
        yield failing(InputError("it holds no numbers."), grid)
        return
    first = grid.body[0]
    if other := next((row for row in grid.body if len(row.cells) != len(first.cells)), None):
        fault = f"{other.place} has {len(other.cells)} values, but {first.place} has {len(first.cells)}"
        yield failing(InputError(f"{fault}. Give every row of the matrix in full."), grid)
        return
    yield _matrix(grid)
    if grid.row_names is None and len(first.cells) > 1 and are_keys(keys := grid.first_column):
        labelled = replace(_matrix(grid.beside_first_column()), drops="column")
        several = len(keys) >= _FEWEST_NUMBERED
        counted = counts_from(0, keys) or (several and counts_from(1, keys))
        if grid.header and counts_up(keys):
            yield replace(labelled, likely=several, needs=None if several else "size")
        elif counted or grid.header:
            note = "its first column is taken as labels, since only then do the sizes fit."
            likely = counted and several
            yield replace(labelled, likely=likely, needs=None if likely else "size", note=note)
        else:
            yield replace(labelled, needs="labels")


def _designs(grid: Grid) -> list[Layout]:
    """Often no other part gives the number of variables, so a heading such as `id` must show that keys are no data."""
    layouts = list(_matrices(grid))
    if len(layouts) == 1 or not grid.column_names or not _OBSERVATION_KEY.fullmatch(grid.column_names[0]):
        return layouts
    whole, labelled = layouts
    return [replace(labelled, drops=None, likely=False, needs=None, note=""), replace(whole, needs="size")]


def _vector(grid: Grid, names: list[str] | None) -> Layout:
    return Layout((sum(len(row.cells) for row in grid.body),), lambda: numbers_in(grid.body), grid, names)


def _vectors(name: str, grid: Grid) -> Iterator[Layout]:
    body = grid.body
    widths = [len(row.cells) for row in body]
    if max(widths, default=1) == 1:
        yield _vector(grid, grid.row_names)
        return
    two_headings = grid.header is not None and len(grid.header.cells) > 1 and grid.header.separator == ","
    commas = max(widths) == 2 and not two_headings and all(_ONE_DECIMAL.fullmatch(row.text) for row in body)
    keyed = set(widths) == {2} and grid.row_names is None and are_keys(grid.first_column)
    numbered = keyed and counts_up(grid.first_column)

    if len(body) == 1:
        yield _vector(grid, grid.column_names)
    elif commas:
        yield failing(_ambiguous(next(row for row in body if len(row.cells) > 1)), grid)
    elif numbered:
        yield _vector(grid.beside_first_column(), grid.first_column)
        return
    else:
        yield failing(_several_columns(name, body), grid)

    if commas and not (numbered and len(body) > 1):
        whole = grid._replace(body=[row._replace(cells=[row.text]) for row in body])
        note = "its commas are read as decimal points, with one value on each line."
        yield replace(_vector(whole, None), needs="size", note=note)
    elif numbered and len(body) == 1 and (grid.header or not is_whole(body[0].cells[1])):
        yield replace(_vector(grid.beside_first_column(), grid.first_column), drops="column", needs="size")
    if keyed and not numbered:
        yield replace(_vector(grid.beside_first_column(), grid.first_column), drops="column", needs="labels")
    if len(set(widths[:-1])) == 1 and widths[-1] < widths[0] and not commas and not triplets.bannerless_error(body):
        yield replace(_vector(grid, None), needs="size")  # one row, wrapped over several lines


def _several_columns(name: str, body: list[Row]) -> InputError:
    wide = next(row for row in body if len(row.cells) > 1)
    if all(len(row.cells) == len(wide.cells) for row in body):
        return NotAVector(name, (len(body), len(wide.cells)))
    return InputError(
        f"{wide.place} has {len(wide.cells)} values, and there are {len(body)} lines. "
        "A vector must be one row or one column, with no thousands separators."
    )


def _ambiguous(row: Row) -> InputError:
    return InputError(f"{row.place}: the comma in {quoted(row.text)} may mark decimals or columns. Use decimal points.")
