"""Equations that a document gives as equal limits on A's rows: l <= Ax <= u with l = u."""

from __future__ import annotations

from typing import Any

import numpy as np

from eqp_cli.core.coerce import real_array
from eqp_cli.core.errors import InputError, counted, listed, quoted
from eqp_cli.formats import values
from eqp_cli.formats.text import number_or_none

# As OSQP, qpOASES and CasADi, GALAHAD, TOMLAB and MOSEK, HiGHS, and SCIP name them, in lower case with no underscores.
_PAIRS = (
    ("l", "u"),
    ("lba", "uba"),
    ("cl", "cu"),
    ("bl", "bu"),
    ("blc", "buc"),
    ("rowlower", "rowupper"),
    ("lhs", "rhs"),
)
_RIGHT_SIDES = ("b", "c", "beq", "rhs")


def with_equations(given: dict[str, Any]) -> dict[str, Any]:
    """The document with `beq` in place of a pair of limits on the rows. Limits that differ are refused."""
    keys = {key.strip().lower().replace("_", ""): key for key in given if values.count_of(given[key])}
    pair = next((pair for pair in _PAIRS if keys.keys() >= set(pair)), None)
    has_rows = keys.keys() & {"a", "aval"} and "aeq" not in keys
    # Beside a right-hand side, such limits are of something else, and are refused as that.
    if pair is None or not has_rows or keys.keys() & set(_RIGHT_SIDES) - set(pair):
        return given
    lower, upper = (keys[name] for name in pair)
    _check_equal(given, lower, upper)
    return {key: value for key, value in given.items() if key not in (lower, upper)} | {"beq": given[lower]}


def _check_equal(given: dict[str, Any], lower: str, upper: str) -> None:
    if any(isinstance(given[key], str) and number_or_none(given[key]) is None for key in (lower, upper)):
        if not (isinstance(given[lower], str) and isinstance(given[upper], str) and given[lower] == given[upper]):
            raise InputError(f"{quoted(lower)} and {quoted(upper)} must name the same file, or both hold numbers.")
        return
    below, above = _limits(given[lower], lower), _limits(given[upper], upper)
    if below.size != above.size:
        raise InputError(
            f"{quoted(lower)} has length {below.size}, but {quoted(upper)} has length {above.size}. "
            "Give each one value for each row of A."
        )
    if (rows := np.flatnonzero(below != above) + 1).size:
        raise InputError(
            f"the keys {quoted(lower)} and {quoted(upper)} differ, and so carry inequalities, in "
            f"{counted(rows.size, 'row')} ({listed(rows.tolist(), 5)}). EQP takes only equations: make the limits "
            "equal, or use a general QP solver."
        )


def _limits(value: Any, key: str) -> np.ndarray:
    """They may be infinite, which JSON writes as null."""
    if isinstance(value, list):
        value = [np.nan if item is None else item for item in value]
    array = values.numbers(value, key)
    return real_array(key, array.toarray() if hasattr(array, "toarray") and 1 in array.shape else array).ravel()
