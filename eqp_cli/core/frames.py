"""The values and labels of pandas, polars, Arrow and xarray objects, and of lists of them.

They are told by their attributes, since those libraries are slow to load and need not be installed.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from eqp_cli.core.coerce import NotAVector, real_array
from eqp_cli.core.errors import InputError, listed, quoted
from eqp_cli.core.labels import MATRICES, Labelled, Labels, Order, aligned, counts_from

_PLAIN_TYPES = frozenset((type(None), float, int, np.ndarray, np.float64))


def has_labels(given: Any) -> bool:
    kind = type(given)
    if kind in _PLAIN_TYPES:
        return False
    if isinstance(given, list | tuple):
        return _holds_labelled(given)
    return hasattr(kind, "iloc") or _is_xarray(given) or _column_names(given) is not None


def _holds_labelled(items: list[Any] | tuple[Any, ...]) -> bool:
    """A list that starts with a number is a vector, and need not be looked through."""
    return bool(items) and type(items[0]) not in (float, int) and any(map(has_labels, items))


def _is_xarray(given: Any) -> bool:
    """One with no coordinates is a plain array."""
    return (
        hasattr(type(given), "dims")
        and hasattr(type(given), "indexes")
        and bool(getattr(given, "ndim", 0) and given.coords)
    )


def _column_names(given: Any) -> list[str] | None:
    """Those of an Arrow table or a polars frame."""
    if not hasattr(type(given), "__array__"):
        return None
    return next((list(getattr(given, key)) for key in ("column_names", "columns") if hasattr(type(given), key)), None)


def _labels(index: Iterable[Any], owner: str) -> Labels:
    """Labels are compared as text, since read_csv makes some of them so. 0, 1, 2 and polars' column_0 name nothing."""
    names = [", ".join(map(str, item)) if isinstance(item, tuple) else str(item) for item in index]
    return Labels(names, owner, loose=counts_from(0, names) or counts_from(0, names, "column_"))


def labelled(name: str, given: Any) -> Labelled:
    """Any input as the part `name`, with the labels that it has."""
    if not has_labels(given):
        return Labelled(given)
    values, rows, columns = _table(name, given)
    if name == "design" and values.ndim == 1:  # one regressor
        return Labelled(values.reshape(-1, 1), rows)
    if name in MATRICES:
        return Labelled(values.reshape(1, -1), None, rows) if values.ndim == 1 else Labelled(values, rows, columns)
    if values.ndim == 1 or values.shape[1] == 1:
        return Labelled(values.ravel(), rows)
    if values.shape[0] != 1:
        raise NotAVector(name, values.shape)
    return Labelled(values.ravel(), columns)


def _table(name: str, given: Any) -> Labelled:
    """An array of one or two dimensions, with the labels along each."""
    if isinstance(given, list | tuple):
        return _from_rows(name, given)
    if hasattr(type(given), "iloc"):
        return _from_pandas(name, given)
    return _from_xarray(name, given) if _is_xarray(given) else _from_columns(name, given)


def _from_pandas(name: str, given: Any) -> Labelled:
    values = given.to_numpy()
    if values.dtype.kind == "O":  # as nullable columns give, and columns of several types
        values = np.where(given.isna().to_numpy(), np.nan, given.to_numpy(dtype=object))
    return Labelled(values, *(_labels(axis, name) for axis in given.axes))


def _from_xarray(name: str, given: Any) -> Labelled:
    if given.ndim > 2:
        raise InputError(f"{name} has {given.ndim} dimensions, but a matrix has two.")

    def along(dimension: Any) -> Labels | None:
        if dimension in given.indexes:
            return _labels(given.indexes[dimension], name)
        if unused := [key for key, values in given.coords.items() if values.dims == (dimension,)]:
            raise InputError(
                f"the dimension {quoted(dimension)} of {name} has the coordinate {quoted(unused[0])}, but no index to "
                "be paired by. Make it one with swap_dims, or pass .values to pair by position."
            )
        return None

    return Labelled(np.asarray(given), *map(along, given.dims))


def _from_columns(name: str, given: Any) -> Labelled:
    """A frame with no index. If it has a column of text, that labels the rows."""
    keys = _column_names(given) or []
    columns = {key: np.asarray(given[key]) for key in keys}
    texts = [key for key, column in columns.items() if column.size and isinstance(column[0], str)]
    if len(texts) > 1 or len(texts) == len(keys):
        raise InputError(
            f"{name} has text in the columns {listed(map(quoted, texts)) or 'that it has'}. "
            "Give columns of numbers, and at most one that labels the rows."
        )
    rows = _labels(columns.pop(texts[0]), name) if texts else None
    values = np.column_stack([real_array(f"column {quoted(key)} of {name}", part) for key, part in columns.items()])
    return Labelled(values, rows, _labels(columns, name))


def _from_rows(name: str, items: list[Any] | tuple[Any, ...]) -> Labelled:
    """Each row is put in the order of the first. Rows that all have names of their own are labelled by those."""
    rows: list[Any] = []
    order = Order()
    for number, item in enumerate(items, 1):
        owner = f"row {number} of {name}"
        row = labelled(owner, item)
        if row.rows is None and any(labelled(owner, other).rows for other in items):
            raise InputError(f"{owner} has no labels, but other rows have. Give labels to all of them, or to none.")
        if row.rows is None:
            return Labelled(real_array(name, items))
        paired, found = aligned({"g": row}, order, None, lambda message: None)
        order = order if order.variables else found
        if order.variables and order.variables.loose != row.rows.loose:
            raise InputError(f"{owner} and row 1 are labelled in different ways. Give all rows the same labels.")
        rows.append(paired["g"])
    names = [getattr(item, "name", None) for item in items]
    are_named = None not in names and len(set(names)) == len(names)
    row_labels = _labels(names, name) if are_named else None
    return Labelled(real_array(name, rows), row_labels, order.variables and order.variables._replace(owner=name))
