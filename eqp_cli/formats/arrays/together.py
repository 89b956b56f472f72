"""Read the matrices and vectors of one problem from their files. Each one's size and labels bear on the others'."""

from __future__ import annotations

import re
from typing import Any

from eqp_cli.core.coerce import as_matrix, as_vector
from eqp_cli.core.errors import InputError, located, quoted
from eqp_cli.core.hessian import as_hessian
from eqp_cli.core.labels import PER_VARIABLE, Labelled, Labels, Order, aligned, counts_from
from eqp_cli.formats.arrays import triplets
from eqp_cli.formats.arrays.cells import BLANKS, is_quoted, is_value
from eqp_cli.formats.arrays.choice import Sizes, choose, sides, sizes_beside
from eqp_cli.formats.arrays.layouts import Layout
from eqp_cli.formats.arrays.load import file_layouts
from eqp_cli.formats.source import Reading, shown

# What stands around the numbers that R, MATLAB, Excel and pandas give to rows and columns with no names.
_NUMBERINGS = (("", ""), ("V", ""), ("X", ""), ("Var", ""), ("Column", ""), ("Unnamed: ", ""), ("[,", "]"), ("[", ",]"))
_TOTAL = re.compile(r"(?i)(grand )?totals?|sum")


def read_together(
    paths: dict[str, str], reading: Reading, stated: Sizes | None = None, order: Order | None = None
) -> tuple[dict[str, Any], Order]:
    """The part in each file, paired by label, with both triangles of H; and the labels' order.

    The keys are H, A and the vectors' names, in that order. `stated` and `order` are what is known without the files.
    """
    stated = stated or Sizes()
    files = {name: shown(path) for name, path in paths.items()}
    options = {}
    for name, path in paths.items():
        with located(files[name]):
            options[name] = file_layouts(name, path, reading)
    choice = choose(options, stated, reading.header, files, reading.warn)

    parts = {}
    for name, layout in choice.items():
        with located(files[name]):
            known = sizes_beside(name, choice, stated)
            cautions = [_check_triplets(name, layout, options[name][0], known, reading)]
            values = as_matrix(name, layout.values) if name in ("H", "A") else as_vector(name, layout.values)
            cautions += [_check_top(name, layout, known, reading.header), None if reading.header else layout.note]
            cautions += [_check_bottom(name, layout, known)]
        for caution in filter(None, cautions):
            reading.warn(f"{files[name]}: {caution}")
        parts[name] = _labelled(name, values, layout, files[name])
    found, order = aligned(parts, order or Order(), reading.triangle, reading.warn)

    before: dict[str, Layout] = {}
    for name, layout in choice.items():
        with located(files[name]):
            if name == "H":
                found[name] = as_hessian(found[name], reading.triangle)
            else:
                _check_size(name, found[name].shape, sizes_beside(name, before, stated), layout)
        before[name] = layout
    return found, order


def _labelled(name: str, values: Any, layout: Layout, file: str) -> Labelled:
    def labels(names: list[str] | None, from_header: bool) -> Labels | None:
        if names is None or layout.grid is None:
            return None
        own = ((name, ""), (f"{name}_", ""))  # as MATLAB numbers a table's columns
        numbered = counts_from(0, names) or any(counts_from(1, names, *around) for around in (*_NUMBERINGS, *own))
        return Labels(names, f"{name} ({file})", loose=numbered or (from_header and _could_be_title(layout)))

    row_vector = values.ndim == 1 and layout.grid is not None and layout.row_names is layout.grid.column_names
    return Labelled(values, labels(layout.row_names, row_vector), labels(layout.column_names, True))


def _could_be_title(layout: Layout) -> bool:
    """Bare words between blanks may be a sentence that happens to have a word for each column."""
    assert layout.grid is not None
    header = layout.grid.header
    if header is None or header.separator != BLANKS:
        return False
    return not is_quoted(header.cells[0]) and not all(map(is_value, header.cells))


def _check_triplets(name: str, layout: Layout, plain: Layout, known: Sizes, reading: Reading) -> str | None:
    """`plain` is the file's reading with nothing guessed to be labels."""
    if name not in ("H", "A") or layout.grid is None:
        return None
    if layout.drops == "column" and layout.grid.header is None and not reading.header and len(layout.grid.body) > 2:
        layout = plain
    if layout.shape is None or layout.shape[1] != triplets.WIDTH:
        return None
    if name == "A":
        remedy = " If the table is dense, give c or b, with a value for each row." if known.m is None else ""
        return triplets.check_dense(layout.values, layout.column_names, known.m, known.n, remedy)
    table = layout.values
    try:
        as_hessian(table, reading.triangle)
    except InputError as error:
        try:
            triplets.check_dense(table, layout.column_names, None, None, "")
        except InputError as cause:
            raise InputError(f"{error} Or else {cause}", error.status) from None
    return None


def _check_top(name: str, layout: Layout, known: Sizes, header: bool | None) -> str | None:
    """Make sure that no value was lost among the titles. The warning is for where nothing can show that."""
    grid = layout.grid
    if grid is None or (not grid.top and not grid.suspect) or layout.shape is None or header or layout.drops == "row":
        return None
    size = getattr(known, sides(name)[0])
    if size == layout.shape[0]:
        return None
    row = grid.suspect
    if row is None and len(layout.shape) == 1 and size == layout.shape[0] + 1 and not grid.top[-1].margin:
        row = grid.top[-1]
        raise InputError(
            f"{name} has length {layout.shape[0]}, but must have length {size}. {row.place.capitalize()}, "
            f"{quoted(row.text)}, was taken as a title: if it is meant as a value, write a plain number there."
        )
    if row is not None and (size is None or size == layout.shape[0] + 1):
        empty = row.padding or row.margin or not row.cells
        remedy = " If the row is a header or a title, pass --header." if size is None else ""
        raise InputError(
            f"{row.place}: {quoted(row.text)} looks like a row of values, but "
            f"{'a cell is empty' if empty else 'holds text in place of a number'}. Write the number there.{remedy}"
        )
    if size is None and len(layout.shape) == 1 and grid.body and not _surely_heads(layout):
        return f"the values are read from {grid.body[0].place} on, and what stands above is taken as a title."
    return None


def _check_bottom(name: str, layout: Layout, known: Sizes) -> str | None:
    """A spreadsheet's last row may add up the others. In A, a row called total is just a constraint."""
    last = layout.row_names[-1] if layout.row_names and name in PER_VARIABLE and known.n is None else ""
    return f"its last row, {quoted(last)}, is read as a variable." if _TOTAL.fullmatch(last) else None


def _surely_heads(layout: Layout) -> bool:
    """Whether the row above a vector is a header as pandas or R writes it, or has a name for each value of a row."""
    assert layout.grid is not None
    header = layout.grid.header
    if header is None or header is not layout.grid.top[-1]:
        return False
    return bool(header.margin or layout.row_names is layout.grid.column_names is not None)


def _check_size(name: str, shape: tuple[int, ...], known: Sizes, layout: Layout) -> None:
    hint = ""
    if layout.grid and layout.grid.body and not layout.grid.header:
        first = layout.grid.body[0].text
        hint = " If its first row holds labels, pass --header." if re.fullmatch(r"[\d\s,;]+", first) else ""
    if name == "A":
        if known.n not in (None, shape[1]):
            raise InputError(
                f"A is {shape[0]} by {shape[1]}, but there are {known.n} variables. Give A one column for each."
            )
    elif (length := getattr(known, sides(name)[0])) not in (None, shape[0]):
        each = "row of A" if sides(name) == ("m",) else "variable"
        raise InputError(
            f"{name} has length {shape[0]}, but must have length {length}: one value for each {each}."
            + (hint if shape[0] == length + 1 else "")
        )
