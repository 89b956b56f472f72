"""Turn the values of a parsed JSON, .npz or .mat document into numbers, naming the place of any that is not one."""

from __future__ import annotations

import array
import math
from typing import Any

import numpy as np

from eqp_cli.core import limits
from eqp_cli.core.arrays import Indices, Vector
from eqp_cli.core.coerce import as_scalar, as_vector
from eqp_cli.core.errors import InputError, quoted
from eqp_cli.formats.text import parse_number

_SHORT = 100  # entries up to which a look at the type of each is the quickest check
_PLAIN_TYPES = frozenset((int, float))
_MISSING = ("", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "missing")


def _number(value: Any, place: str) -> float:
    if isinstance(value, str):
        return parse_number(value, place)
    if isinstance(value, bool) or not isinstance(value, int | float):
        what = (
            "null, as NaN is often written"
            if value is None
            else quoted(value)
            if isinstance(value, bool)
            else "not a number"
        )
        raise InputError(f"{place} is {what}. Every value must be a finite number.")
    return float(value) if abs(value) < 10**308 or isinstance(value, float) else math.inf


def _flat(items: list[Any], place: str) -> Vector:
    try:
        if len(items) <= _SHORT and _PLAIN_TYPES.issuperset(map(type, items)):
            return np.array(items, dtype=np.float64)
        values = np.frombuffer(array.array("d", items))
        # true and false pass for 1 and 0, so those need a second look.
        suspects = np.flatnonzero((values == 0) | (values == 1))
        if bool not in set(
            map(type, items if 4 * suspects.size > values.size else (items[k] for k in suspects.tolist()))
        ):
            return values
    except (TypeError, OverflowError):
        pass
    return np.array([_number(item, f"entry {k} of {place}") for k, item in enumerate(items, 1)])


def numbers(value: Any, place: str, depth: int = 0) -> Any:
    """An array from a number, a list or a list of equal lists. Arrays and sparse matrices pass through."""
    if hasattr(value, "dtype"):
        return value
    if not isinstance(value, list):
        return np.array(_number(value, place))
    if not (value and isinstance(value[0], list)):
        return _flat(value, place)
    if depth >= 2:
        raise InputError(f"{place} is nested too deeply: a matrix has 2 levels, and the limit is {limits.MAX_NESTING}.")
    rows = [numbers(row, f"row {k} of {place}", depth + 1) for k, row in enumerate(value, 1)]
    for k, row in enumerate(rows, 1):
        if row.shape != rows[0].shape:
            raise InputError(f"row {k} of {place} has length {row.size}, but row 1 has length {rows[0].size}.")
    return np.array(rows)


def is_missing_word(word: str) -> bool:
    return word.strip().lower() in _MISSING


def numbers_or_nan(value: Any, place: str) -> Any:
    """As `numbers`, with NaN for null and for words such as NA, so that a later error can name the observation."""

    def filled(item: Any, depth: int) -> Any:
        if isinstance(item, list) and depth:
            return [filled(inner, depth - 1) for inner in item]
        return math.nan if item is None or (isinstance(item, str) and is_missing_word(item)) else item

    try:
        return numbers(value, place)
    except InputError:
        return numbers(filled(value, 2), place)


def count_of(value: Any) -> int:
    """How many values there are, as far as the first level shows."""
    if hasattr(value, "shape"):
        return math.prod(value.shape)
    if isinstance(value, list):
        return len(value) * (len(value[0]) if value and isinstance(value[0], list) else 1)
    return int(value is not None)


def vector(value: Any, place: str) -> Vector:
    return as_vector(place, numbers(value, place))


def scalar(value: Any, place: str) -> float:
    return as_scalar(place, numbers(value, place))


def whole(value: Any, place: str) -> int:
    if not (number := scalar(value, place)).is_integer():
        raise InputError(f"{place} is {number}, but it must be a whole number.")
    return int(number)


def indices(value: Any, place: str) -> Indices:
    if isinstance(value, np.ndarray) and value.dtype.kind == "i" and value.ndim == 1:
        return value
    given = vector(value, place)
    rounded = np.clip(given, -(2.0**62), 2.0**62).astype(np.int64)
    if (faults := np.flatnonzero(rounded != given)).size:
        raise InputError(
            f"entry {faults[0] + 1} of {place} is {given[faults[0]]:g}, which is no index. Give whole numbers."
        )
    return rounded


def words(value: Any) -> list[str] | None:
    """The strings in a string, a list or an array of them; None if the value is something else."""
    if isinstance(value, np.ndarray):
        if value.dtype.kind == "S":
            return [item.decode(errors="replace") for item in value.ravel().tolist()]
        if (
            value.dtype.kind == "U"
            and np.frombuffer(value.astype(value.dtype.newbyteorder("=")).tobytes(), np.uint32).max(initial=0)
            > 0x10FFFF
        ):
            return None
        return value.ravel().tolist() if value.dtype.kind == "U" else None
    if isinstance(value, list):
        return value if all(isinstance(item, str) for item in value) else None
    return [value] if isinstance(value, str) else None


def word(value: Any, place: str) -> str:
    found = [str(value)] if isinstance(value, int | float) else words(value)
    if found is None or len(found) > 1:
        raise InputError(f"{place} must be one string.")
    return "".join(found)
