"""Read the matrices and vectors of one problem from their files. Each one's size and labels bear on the others'."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from eqp_cli.core.arrays import Vector
from eqp_cli.core.errors import InputError, counted, located, quoted
from eqp_cli.core.hessian import as_hessian
from eqp_cli.core.labels import MATRICES, PER_OBSERVATION, PER_VARIABLE, Labelled, Order, aligned
from eqp_cli.core.messages import HEADER
from eqp_cli.core.squares import checked_observed, checked_sigma
from eqp_cli.formats.arrays import doubts, triplets
from eqp_cli.formats.arrays.cells import Doubt, is_label, is_number
from eqp_cli.formats.arrays.choice import Choice, Sizes, choose, sides, sizes_beside
from eqp_cli.formats.arrays.entries import could_be_categories
from eqp_cli.formats.arrays.layouts import Layout
from eqp_cli.formats.arrays.load import as_part, file_layouts
from eqp_cli.formats.arrays.naming import fit_entries, labels_of
from eqp_cli.formats.arrays.observations import blank_line_hint, naming_the_observation
from eqp_cli.formats.source import Reading, read_bytes, shown

_TOTAL = re.compile(r"(?i)(grand )?totals?|sum")


def read_together(
    paths: dict[str, str],
    reading: Reading,
    stated: Sizes | None = None,
    order: Order | None = None,
    has_identity_design: bool = False,
) -> tuple[dict[str, Any], Order]:
    """The part in each file, paired by label, with both triangles of H; and the labels' order.

    The keys are among PART_KEYS, in that order. `stated` and `order` are what is known without the files.
    """
    stated = stated or Sizes()
    files = {name: shown(path) for name, path in paths.items()}
    options: dict[str, list[Layout]] = {}
    tables: dict[str, bytes] = {}  # of the observations, whose errors need a second look at the file
    for name, path in paths.items():
        with located(files[name]):
            data = read_bytes(path)
            tables[name] = data if name == "design" or name in PER_OBSERVATION else b""
            with naming_the_observation(name, tables[name]):
                layouts = file_layouts(name, path, data, reading)
        options[name] = [replace(layout, sides=sides(name, has_identity_design)) for layout in layouts]
    for_all = {"sigma": options.pop("sigma")[0].values[0]} if _is_one_number(options.get("sigma", [])) else {}
    fit_entries(options, order or Order(), files, reading.warn)
    choice = choose(options, stated, reading.header, files, reading.warn)

    parts = {"design": Labelled("identity")} if has_identity_design else {}
    for name, layout in choice.items():
        with located(files[name]), naming_the_observation(name, tables[name]):
            known = sizes_beside(name, choice, stated)
            cautions = [_check_triplets(name, layout, options[name][0], known, reading)]
            values = as_part(name, layout.values)
            cautions += _check_doubts(name, choice, stated, reading.header)
            cautions += [_check_title(name, layout, known, reading.header), None if reading.header else layout.note]
            cautions += [*layout.warnings, _check_marked(layout, choice), _check_bottom(name, layout, known)]
            cautions += [_check_categories(name, layout)]
        for caution in filter(None, cautions):
            reading.warn(f"{files[name]}: {caution}")
        parts[name] = Labelled(values, *(labels_of(name, layout, side, files[name]) for side in range(values.ndim)))
    found, order = aligned(parts, order or Order(), reading.triangle, reading.warn)

    before: dict[str, Layout] = {}
    for name, layout in choice.items():
        with located(files[name]):
            known = sizes_beside(name, before, stated)
            if name == "H":
                found[name] = as_hessian(found[name], reading.triangle)
            elif name in PER_OBSERVATION:
                _check_observations(name, found[name], known, layout, order, tables[name])
            else:
                _check_size(name, found[name].shape, known, layout)
        before[name] = layout
    return {name: found[name] for name in choice} | for_all, order


def _is_one_number(layouts: list[Layout]) -> bool:
    """Whether this sigma is for all observations. Any title but its name could stand for a value that is missing."""
    if len(layouts) != 1 or layouts[0].shape != (1,) or layouts[0].doubts or layouts[0].row_names:
        return False
    grid = layouts[0].grid
    return grid is None or (all(row.words == ["sigma"] for row in grid.top) and is_number(grid.body[0].cells[0]))


def _check_triplets(name: str, layout: Layout, plain: Layout, known: Sizes, reading: Reading) -> str | None:
    """`plain` is the file's reading with nothing guessed to be labels."""
    if name not in MATRICES or layout.grid is None or layout.entries:
        return None
    if layout.drops == "column" and layout.grid.header is None and not reading.header and len(layout.grid.body) > 2:
        layout = plain
    has_names = all(names and all(map(is_label, names)) for names in (layout.row_names, layout.column_names))
    if layout.shape is None or layout.shape[1] != triplets.WIDTH or has_names:
        return None
    if name == "A":
        remedy = " If the table is dense, give c or b, with a value for each row." if known.m is None else ""
        return triplets.check_dense(layout.values, layout.column_names, known.m, known.n, remedy)
    table = layout.values
    if name == "design":
        count = known.k
        is_in_question = count is not None and triplets.could_have_rows(table, count)
        return triplets.check_dense(table, layout.column_names, count, known.n, "") if is_in_question else None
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
        symbol = layout.sides[side]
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
    own = (other for other in layout.doubts if layout.sides[-1 if other.is_across else 0] == symbol)
    return name != "H" and any(doubts.could_be_one_row(doubt, other) for other in own)


def _check_title(name: str, layout: Layout, known: Sizes, header: bool | None) -> str | None:
    """Any word above a vector may be a value gone wrong. The warning is for where no size can show that."""
    grid = layout.grid
    if grid is None or not grid.top or layout.shape is None or len(layout.shape) > 1 or header or layout.drops == "row":
        return None
    size, row = getattr(known, layout.sides[0]), grid.top[-1]
    if size == layout.shape[0] + 1 and not row.margin and name not in PER_OBSERVATION:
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


def _check_categories(name: str, layout: Layout) -> str | None:
    if name == "design" and layout.entries and layout.grid and could_be_categories(layout.entries, layout.grid.header):
        return (
            "it is read as a list of entries, with a variable for each word in its second column. If that is meant, "
            "head it observation,variable,value. If the words are categories, give each a column of 0 and 1."
        )
    return None


def _surely_heads(layout: Layout) -> bool:
    """Whether the row above a vector is a header as pandas or R writes it, or has a name for each value of a row."""
    assert layout.grid is not None
    header = layout.grid.header
    if header is None or header is not layout.grid.top[-1]:
        return False
    return bool(header.margin or layout.row_names is layout.grid.column_names is not None)


def _header_hint(layout: Layout) -> str:
    grid = layout.grid
    could_be_labels = grid and grid.body and not grid.header and re.fullmatch(r"[\d\s,;]+", grid.body[0].text)
    return " If its first row holds labels, pass " + HEADER + "." if could_be_labels else ""


def _check_observations(name: str, values: Vector, known: Sizes, layout: Layout, order: Order, data: bytes) -> None:
    count, names = getattr(known, layout.sides[0]) or values.size, order.names().get("observation_names")
    if values.size < count and (hint := blank_line_hint(name, data, names)):
        raise InputError(f"{name} has {counted(values.size, 'value')}, but design has {count} rows. {hint}")
    try:
        checked_observed(values, count, names, name)
    except InputError as error:
        hint = _header_hint(layout) if values.size == count + 1 else ""
        if values.size == count - 1 and layout.grid and layout.grid.top:
            hint = (
                f" {layout.grid.top[-1].place.capitalize()}, {quoted(layout.grid.top[-1].text)}, is taken as a title."
            )
        raise InputError(error.message + hint) from None
    if name == "sigma":
        checked_sigma(values, count, names)


def _check_size(name: str, shape: tuple[int, ...], known: Sizes, layout: Layout) -> None:
    if name in MATRICES:
        if known.n not in (None, shape[1]):
            raise InputError(
                f"{name} is {shape[0]} by {shape[1]}, but there are {known.n} variables. "
                f"Give {name} one column for each."
            )
    elif (length := getattr(known, layout.sides[0])) not in (None, shape[0]):
        each = "row of A" if layout.sides == ("m",) else "variable"
        raise InputError(
            f"{name} has length {shape[0]}, but must have length {length}: one value for each {each}."
            + (_header_hint(layout) if shape[0] == length + 1 else "")
        )
