"""The least-squares term of an objective: half the sum of the squares of (design x - observed) / sigma."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from eqp_cli.core.arrays import Dense, Matrix, Vector, diagonal_matrix, entry_rows, largest
from eqp_cli.core.coerce import as_column, as_matrix, real_array
from eqp_cli.core.errors import InputError, counted, printable, quoted

_DENSE_SHARE = 0.25  # of an array's entries: with fewer that are not zero, a design is held as a sparse matrix
_SAMPLE_ROWS = 2000  # which show that share


@dataclass(eq=False)
class Squares:
    """Checked data, never changed. A dense design is an array stored by rows or columns. No sigma means ones."""

    design: Matrix | Dense
    observed: Vector
    sigma: Vector | None = None
    names: list[str] | None = None

    @property
    def count(self) -> int:
        return int(self.observed.size)

    @property
    def entries(self) -> Vector:
        """The design's stored values, in any order."""
        return self.design.ravel(order="K") if isinstance(self.design, np.ndarray) else self.design.data

    def parts(self) -> dict[str, Any]:
        """Those that are given, under their keys in a file, which are also Python's keywords."""
        parts = {"design": self.design, "observed": self.observed, "sigma": self.sigma, "observation_names": self.names}
        return {key: part for key, part in parts.items() if part is not None}

    def weighted(self, v: Dense) -> Dense:
        """v / sigma, for a vector or a block with one value for each observation."""
        return v if self.sigma is None else v / self.sigma

    def residuals(self, x: Vector) -> Vector:
        return self.observed - self.design @ x

    def sum_of_squares(self, x: Vector) -> float:
        r = self.weighted(self.residuals(x))
        return float(r @ r)

    def name(self, i: int) -> str:
        return self.names[i] if self.names else f"OBS{i + 1}"


def as_squares(design: Any, observed: Any, sigma: Any = None, names: Sequence[str] | None = None) -> Squares:
    """`design` may be "identity", and `sigma` one number for all."""
    if design is None or observed is None:
        given, missing = (
            ("design", "observed") if design is not None else ("observed" if sigma is None else "sigma", "design")
        )
        raise InputError(f"{given} is given without {missing}. A least-squares problem needs both design and observed.")
    names = None if names is None else [str(name) for name in names]
    values = as_column("observed", observed)
    if isinstance(design, str):
        if not is_identity(design):
            raise InputError(f"design cannot be {quoted(design)}. Give a matrix, or identity.")
        design = diagonal_matrix(np.ones(len(names) if names else values.size))
    matrix = as_design(design, values.size == 1, names)
    if not (count := matrix.shape[0]):
        raise InputError("there are no observations. Give design at least one row.")
    if names is not None and len(names) != count:
        raise InputError(f"there are {len(names)} observation_names, but design has {count} rows. Give one for each.")
    return Squares(matrix, checked_observed(values, count, names), checked_sigma(sigma, count, names), names)


def is_identity(design: Any) -> bool:
    return isinstance(design, str) and design.strip().lower() == "identity"


def checked_observed(given: Any, count: int, names: list[str] | None, part: str = "observed") -> Vector:
    values = as_column(part, given)
    if values.size != count:
        first = min(values.size, count)
        fault = f"{observation_called(first, names)} has no value" if first < count else f"value {first + 1} has no row"
        raise InputError(
            f"{part} has {counted(values.size, 'value')}, but design has {counted(count, 'row')}, so {fault}. "
            "Give one for each row."
        )
    if not largest(values) < np.inf:
        first = int(np.isfinite(values).argmin())
        raise _not_finite(f"{part} for {observation_called(first, names)}", values[first])
    return values


def observation_called(i: int, names: list[str] | None) -> str:
    return f"observation {i + 1}" + (f" ({printable(names[i])})" if names and i < len(names) else "")


def _not_finite(place: str, value: float) -> InputError:
    state = "missing (NaN)" if np.isnan(value) else "infinite"
    return InputError(f"{place} is {state}. Give it a finite value, or leave that observation out.")


def as_design(given: Any, is_one_row: bool = False, names: list[str] | None = None) -> Matrix | Dense:
    """A vector is one column, unless it `is_one_row`."""
    if sp.issparse(given):
        if given.format in ("csr", "csc", "coo") and given.dtype.kind == "f" and not largest(given.data) < np.inf:
            rows = sp.csr_array(given)
            k = int(np.isfinite(rows.data).argmin())
            raise _not_finite(_entry(entry_rows(rows)[k], rows.indices[k], names), rows.data[k])
        return as_matrix("design", given)
    array = real_array("design", given)
    if array.ndim > 2:
        raise InputError(f"design has {array.ndim} dimensions, but a matrix has two.")
    if array.ndim < 2:
        array = array.reshape((1, -1) if is_one_row else (-1, 1))
    with np.errstate(all="ignore"):
        may_be_infinite = not np.isfinite(array.sum())
    if may_be_infinite and not (is_finite := np.isfinite(array)).all():
        i, j = np.argwhere(~is_finite)[0]
        raise _not_finite(_entry(i, j, names), array[i, j])
    sample = array[:: len(array) // _SAMPLE_ROWS + 1]
    if np.count_nonzero(sample) < _DENSE_SHARE * sample.size:
        return as_matrix("design", array)
    return array if array.flags.forc else np.ascontiguousarray(array)


def _entry(i: int, j: int, names: list[str] | None) -> str:
    return f"the design's entry for {observation_called(int(i), names)}, column {j + 1},"


def checked_sigma(given: Any, count: int, names: list[str] | None) -> Vector | None:
    if given is None:
        return None
    values = as_column("sigma", given)
    values = checked_observed(np.full(count, values[0]) if values.size == 1 else values, count, names, "sigma")
    if not values.min() > 0:
        first = int((values > 0).argmin())
        raise InputError(
            f"sigma for {observation_called(first, names)} is {values[first]:g}, but it must be positive. "
            "State an exact observation as a row of A."
        )
    return values
