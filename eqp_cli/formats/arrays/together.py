"""Read the matrices and vectors of one problem from their files. Each one's size and labels bear on the others'."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

from eqp_cli.core.coerce import as_matrix, as_vector
from eqp_cli.core.errors import InputError, listed, located, quoted
from eqp_cli.core.hessian import as_hessian
from eqp_cli.core.labels import PER_VARIABLE, Labelled, Labels, Order, aligned, counts_from
from eqp_cli.core.messages import HEADER
from eqp_cli.formats.arrays import doubts, triplets
from eqp_cli.formats.arrays.cells import BLANKS, Doubt, is_quoted, is_value
from eqp_cli.formats.arrays.choice import Choice, Sizes, choose, sides, sizes_beside
from eqp_cli.formats.arrays.layouts import Layout, entry_layout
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
    _fit_entries(options, order or Order(), files, reading)
    choice = choose(options, stated, reading.header, files, reading.warn)

    parts = {}
    for name, layout in choice.items():
        with located(files[name]):
            known = sizes_beside(name, choice, stated)
            cautions = [_check_triplets(name, layout, options[name][0], known, reading)]
            values = as_matrix(name, layout.values) if name in ("H", "A") else as_vector(name, layout.values)
            cautions += _check_doubts(name, choice, stated, reading.header)
            cautions += [_check_title(name, layout, known, reading.header), None if reading.header else layout.note]
            cautions += [*layout.warnings, _check_marked(layout, choice), _check_bottom(name, layout, known)]
        for caution in filter(None, cautions):
            reading.warn(f"{files[name]}: {caution}")
        parts[name] = Labelled(values, *(_labels(name, layout, side, files[name]) for side in range(values.ndim)))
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


def _is_numbering(name: str, names: list[str]) -> bool:
    own = ((name, ""), (f"{name}_", ""))  # as MATLAB numbers a table's columns
    return counts_from(0, names) or any(counts_from(1, names, *around) for around in (*_NUMBERINGS, *own))


def _labels(name: str, layout: Layout, side: int, file: str = "") -> Labels | None:
    """Those of the rows (side 0) or the columns (side 1). A vector's are its rows, even if they stand in a header."""
    names = (layout.row_names, layout.column_names)[side]
    if names is None or layout.grid is None:
        return None
    is_vector = len(sides(name)) == 1
    from_header = side == 1 or (is_vector and (layout.are_loose or names is layout.grid.column_names))
    is_doubtful = from_header and not layout.entries and (layout.are_loose or _could_be_title(layout))
    return Labels(names, f"{name} ({file})", loose=is_doubtful or _is_numbering(name, names))


def _names_along(symbol: str, options: dict[str, list[Layout]], stated: Labels | None) -> list[str] | None:
    """The labels that a part other than a list of entries gives to the variables (n) or the constraints (m)."""
    found = (
        _labels(name, layouts[0], side)
        for name, layouts in options.items()
        for side in reversed(range(len(sides(name))))
        if sides(name)[side] == symbol and not layouts[0].entries
    )
    return next((labels.names for labels in found if labels and not labels.loose), stated and stated.names)


def _fit_entries(options: dict[str, list[Layout]], order: Order, files: dict[str, str], reading: Reading) -> None:
    """Give each list of entries all the variables, since it names only those that it has a value for."""
    lists = {name: layouts[0].entries for name, layouts in options.items() if layouts[0].entries}
    if not lists:
        return
    variables = _names_along("n", options, order.variables)
    if variables and order.variables and set(variables) == set(order.variables.names):
        variables = order.variables.names
    named = {"n": variables, "m": _names_along("m", options, order.constraints)}
    every = variables or list(dict.fromkeys(name for entries in lists.values() for name in entries.column_names))
    for name, entries in lists.items():
        options[name][0] = entry_layout(entries.with_variables(every), options[name][0])
    for symbol, noun in (("n", "variable"), ("m", "constraint")):
        first = next((name for name in lists if symbol in sides(name)), None)
        unlabelled = [name for name in options if name not in lists and symbol in sides(name)]
        if first and unlabelled and not named[symbol]:
            lacking = f"{listed(unlabelled)} {'has' if len(unlabelled) == 1 else 'have'} no labels"
            if not lists[first].has_plain_order(symbol == "n"):
                raise InputError(
                    f"{files[first]}: its entries leave the order of the {noun}s open, and {lacking}. "
                    f"Label the {noun}s there too."
                )
            reading.warn(f"{files[first]}: {lacking}, so the {noun}s are taken in the order of their first entries.")


def _could_be_title(layout: Layout) -> bool:
    """Bare words between blanks may be a sentence that happens to have a word for each column."""
    assert layout.grid is not None
    header = layout.grid.header
    if header is None or header.separator != BLANKS:
        return False
    return not is_quoted(header.cells[0]) and not all(map(is_value, header.cells))


def _check_triplets(name: str, layout: Layout, plain: Layout, known: Sizes, reading: Reading) -> str | None:
    """`plain` is the file's reading with nothing guessed to be labels."""
    if name not in ("H", "A") or layout.grid is None or layout.entries:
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
            raise InputError(error.message + f" Or else {cause}", error.status) from None
    return None


def _check_doubts(name: str, choice: Choice, stated: Sizes, header: bool | None) -> Iterator[str | None]:
    """Each doubt is settled by the parts that cannot have lost the same row or column."""
    layout = choice[name]
    assert layout.shape is not None
    for doubt in layout.doubts:
        side = -1 if doubt.is_across else 0
        symbol = sides(name)[side]
        witnesses = {other: rival for other, rival in choice.items() if not _shares(doubt, symbol, other, rival)}
        size = getattr(sizes_beside(name, witnesses, stated), symbol)
        if layout.entries:
            size = None  # no size shows that an entry is missing
        elif name == "H" and size is None and _is_whole_if_square(layout, doubt):
            size = layout.shape[side + 1]
        yield doubts.settle(doubt, layout.shape[side], size, header)


def _is_whole_if_square(layout: Layout, doubt: Doubt) -> bool:
    """H is still square if it has lost a column with the row: to labels, or as the blanks beside a triangle."""
    grid = layout.grid
    return grid is not None and doubt.row is not grid.header and not grid.whole_rows[-1].padding


def _shares(doubt: Doubt, symbol: str, name: str, layout: Layout) -> bool:
    """Whether this part may lack what the doubt is about. H has two sides to go by."""
    own = (other for other in layout.doubts if sides(name)[-1 if other.is_across else 0] == symbol)
    return name != "H" and any(doubts.could_be_one_row(doubt, other) for other in own)


def _check_title(name: str, layout: Layout, known: Sizes, header: bool | None) -> str | None:
    """Any word above a vector may be a value gone wrong. The warning is for where no size can show that."""
    grid = layout.grid
    if grid is None or not grid.top or layout.shape is None or len(layout.shape) > 1 or header or layout.drops == "row":
        return None
    size, row = getattr(known, sides(name)[0]), grid.top[-1]
    if size == layout.shape[0] + 1 and not row.margin:
        raise InputError(
            f"{name} has length {layout.shape[0]}, but must have length {size}. {row.place.capitalize()}, "
            f"{quoted(row.text)}, was taken as a title: if it is meant as a value, write a plain number there."
        )
    if size is None and grid.body and not _surely_heads(layout):
        return f"the values are read from {grid.body[0].place} on, and what stands above is taken as a title."
    return None


def _check_marked(layout: Layout, choice: Choice) -> str | None:
    """A row that starts with a comment mark may have been meant to be left out, unless a header has its label too."""
    marked = [row for row in layout.grid.whole_rows if row.is_marked] if layout.grid else []
    headings = {word for other in choice.values() for word in other.column_names or ()} if marked else set()
    if row := next((row for row in marked if row.words[0] not in headings), None):
        return (
            f"{row.place}, {quoted(row.text)}, starts with a comment mark, but has a label and values, and is read as "
            "a row. Delete it if it is a comment, or put its label in quotes."
        )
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
        hint = " If its first row holds labels, pass " + HEADER + "." if re.fullmatch(r"[\d\s,;]+", first) else ""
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
