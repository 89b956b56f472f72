"""The labels that each file gives a problem's variables and rows, and lists of entries, which need them."""

from __future__ import annotations

from collections.abc import Callable

from eqp_cli.core.errors import InputError, listed, located
from eqp_cli.core.labels import Labels, Order, counts_from
from eqp_cli.formats.arrays.cells import BLANKS, is_quoted, is_value
from eqp_cli.formats.arrays.entries import EntryList
from eqp_cli.formats.arrays.layouts import Layout, entry_layout

# What stands around the numbers that R, MATLAB, Excel and pandas give to rows and columns with no names.
_NUMBERINGS = (("", ""), ("V", ""), ("X", ""), ("Var", ""), ("Column", ""), ("Unnamed: ", ""), ("[,", "]"), ("[", ",]"))
_NOUNS = {"n": "variables", "m": "constraints", "k": "observations"}  # in the order of an Order


def _is_numbering(name: str, names: list[str]) -> bool:
    own = ((name, ""), (f"{name}_", ""))  # as MATLAB numbers a table's columns
    return counts_from(0, names) or any(counts_from(1, names, *around) for around in (*_NUMBERINGS, *own))


def labels_of(name: str, layout: Layout, side: int, file: str = "") -> Labels | None:
    """Those of the rows (side 0) or the columns (side 1). A vector's are its rows, even if they stand in a header."""
    names = (layout.row_names, layout.column_names)[side]
    if names is None or layout.grid is None:
        return None
    is_vector = len(layout.sides) == 1
    from_header = side == 1 or (is_vector and (layout.are_loose or names is layout.grid.column_names))
    is_doubtful = from_header and not layout.entries and (layout.are_loose or _could_be_title(layout))
    return Labels(names, f"{name} ({file})", loose=is_doubtful or _is_numbering(name, names))


def _could_be_title(layout: Layout) -> bool:
    """Bare words between blanks may be a sentence that happens to have a word for each column."""
    assert layout.grid is not None
    header = layout.grid.header
    if header is None or header.separator != BLANKS:
        return False
    return not is_quoted(header.cells[0]) and not all(map(is_value, header.cells))


def fit_entries(
    options: dict[str, list[Layout]], order: Order, files: dict[str, str], warn: Callable[[str], None]
) -> None:
    """Give each list of entries in `options` all the variables, since it names only those that it has a value for."""
    lists = {name: layouts[0].entries for name, layouts in options.items() if layouts[0].entries}
    if not lists:
        return
    known = {symbol: _names_along(symbol, options, stated) for symbol, stated in zip(_NOUNS, order, strict=True)}
    every = known["n"] or list(dict.fromkeys(name for entries in lists.values() for name in entries.column_names))
    for name, entries in lists.items():
        options[name][0] = entry_layout(entries.with_variables(every), options[name][0])
    for symbol, names in known.items():
        along = [name for name, layouts in options.items() if symbol in layouts[0].sides]
        first = next((name for name in along if name in lists), None)
        if first and not names:
            with located(files[first]):
                if caution := _check_alone(lists[first], symbol, [name for name in along if name not in lists]):
                    warn(f"{files[first]}: {caution}")


def _names_along(symbol: str, options: dict[str, list[Layout]], stated: Labels | None) -> list[str] | None:
    """The labels that are stated, or that a table gives, for the variables (n), constraints (m) or observations (k)."""
    found = (
        labels_of(name, layouts[0], side)
        for name, layouts in options.items()
        for side in reversed(range(len(layouts[0].sides)))
        if layouts[0].sides[side] == symbol and not layouts[0].entries
    )
    names = next((labels.names for labels in found if labels and not labels.loose), None)
    return stated.names if stated and (names is None or set(names) == set(stated.names)) else names


def _check_alone(entries: EntryList, symbol: str, unlabelled: list[str]) -> str | None:
    """With no labels elsewhere, the entries alone give the names and their order. Returns the warning that says so."""
    of_variables, nouns = symbol == "n", _NOUNS[symbol]
    entries.check_spellings(of_variables)
    if not unlabelled:
        return None
    lacking = f"{listed(unlabelled)} {'has' if len(unlabelled) == 1 else 'have'} no labels"
    if not entries.has_plain_order(of_variables):
        raise InputError(
            f"its entries leave the order of the {nouns} open, and {lacking}. Label the {nouns} there too."
        )
    return f"{lacking}, so the {nouns} are taken in the order of their first entries."
