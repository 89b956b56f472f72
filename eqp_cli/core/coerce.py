"""Turn whatever array a user gives into a scalar, vector or matrix of finite doubles.

Small problems are solved thousands of times, so clean input takes few calls, and is not copied.
"""

from __future__ import annotations

import math
from numbers import Complex, Number, Real
from typing import Any

import numpy as np
import scipy.sparse as sp

from eqp_cli.core.arrays import Dense, Matrix, Vector, compressed, entry_rows, largest
from eqp_cli.core.errors import InputError
from eqp_cli.core.messages import Message
from eqp_cli.core.native import is_canonical, transpose_by_rows

_MAX_INT32 = 2**31 - 1
_FEW_VALUES = 40  # up to which a pass in Python takes less than NumPy's calls
_REAL_TYPES = (int, float, np.integer, np.floating)
_SEVERAL_COLUMNS = " To solve for each column in turn, use " + Message(
    "eqp_cli.Solver in Python, or galahad-eqp resolve.", "eqp_cli.Solver."
)


class NotAVector(InputError):
    """`fault` is the message without its advice, which is of no use to someone who has followed it."""

    def __init__(self, name: str, shape: tuple[int, ...]) -> None:
        self.fault = f"{name} is {' by '.join(map(str, shape))}, but it must be one row or one column."
        super().__init__(self.fault + (_SEVERAL_COLUMNS if name in ("g", "c", "b", "x0") else ""))

    def __reduce__(self) -> tuple[Any, ...]:
        return InputError, (self.message,)

    def in_an_update(self) -> InputError:
        return InputError(f"{self.fault} Give one column at a time.")


def _is_real(value: object) -> bool:
    """Decimal is a Number that is no Complex, and Fraction is a Real."""
    return isinstance(value, Real) or (isinstance(value, Number) and not isinstance(value, Complex))


def real_array(name: str, given: Any) -> Dense:
    """An array of doubles of the same shape, which may hold NaN and infinities."""
    if type(given) is np.ndarray and given.dtype == np.float64:
        return given
    _refuse_masked(name, given)
    try:
        array = np.asarray(given)
        if array.dtype.kind == "O" and all(map(_is_real, array.flat)):
            array = array.astype(np.float64)
    except OverflowError:
        raise InputError(f"{name} holds a number that is too large for double precision. Rescale it.") from None
    except (ValueError, TypeError):
        raise InputError(f"{name} is not an array of numbers with rows of equal length.") from None
    if array.dtype.kind not in "biuf":
        what = "complex numbers" if array.dtype.kind == "c" else "something other than numbers"
        raise InputError(f"{name} holds {what}. Give real numbers.")
    return array.astype(np.float64, copy=False)


def _refuse_masked(name: str, given: Any) -> None:
    """NumPy's conversions drop a mask and keep the values under it, in a list of masked rows too."""
    if isinstance(given, list | tuple):
        if given and not isinstance(given[0], _REAL_TYPES):  # among numbers, a masked one becomes NaN
            for number, row in enumerate(given, 1):
                if isinstance(row, np.ndarray):
                    _refuse_masked(f"row {number} of {name}", row)
    elif isinstance(given, np.ndarray) and hasattr(given, "mask") and np.ma.is_masked(given):
        first = np.argwhere(np.atleast_1d(np.ma.getmaskarray(given)))[0] + 1
        place = f"row {first[0]}, column {first[1]}" if first.size == 2 else f"entry {first[-1]}"
        raise InputError(f"{name} is masked at {place}. Give it a value there, for example with .filled(0).")


def _first_not_finite(values: Vector) -> int | None:
    if values.size <= _FEW_VALUES and math.isfinite(sum(values.tolist())):
        return None
    return None if largest(values) < math.inf else int(np.isfinite(values).argmin())


def _not_finite(place: str, value: float) -> InputError:
    return InputError(f"{place} is {'NaN' if math.isnan(value) else 'infinite'}. Every value must be a finite number.")


def as_column(name: str, given: Any) -> Vector:
    """A row, a column or a single number, as a vector. NaN passes, for an error that can name its observation."""
    if type(given) is not np.ndarray and sp.issparse(given):
        if given.ndim > 1 and min(given.shape) > 1:
            raise NotAVector(name, given.shape)
        given = given.toarray()
    array = real_array(name, given)
    if array.ndim > 1 and array.size not in (0, max(array.shape)):
        raise NotAVector(name, array.shape)
    return array.ravel()


def as_vector(name: str, given: Any) -> Vector:
    """The same, of finite values."""
    vector = as_column(name, given)
    if (k := _first_not_finite(vector)) is not None:
        raise _not_finite(f"entry {k + 1} of {name}", vector[k])
    return vector


def as_scalar(name: str, given: Any) -> float:
    if type(given) is not float:
        array = real_array(name, given)
        if array.size != 1:
            raise InputError(f"{name} has {array.size} values, but it must be one number.")
        given = float(array.flat[0])
    if not math.isfinite(given):
        raise _not_finite(name, given)
    return given


def as_matrix(name: str, given: Any) -> Matrix:
    """Sorted rows with no repeated or zero entry. It may share the caller's arrays, and never changes them."""
    if type(given) is sp.csr_array or (type(given) is not np.ndarray and sp.issparse(given)):
        M = _canonical(name, given)
    elif isinstance(given, list | tuple) and any(sp.issparse(row) for row in given if type(row) is not list):
        M = _stacked(name, given)
    else:
        M = _compressed(name, real_array(name, given))
    if (k := _first_not_finite(M.data)) is not None:
        raise _not_finite(f"the entry of {name} in row {entry_rows(M)[k] + 1}, column {M.indices[k] + 1}", M.data[k])
    return M


def _stacked(name: str, rows: list[Any] | tuple[Any, ...]) -> Matrix:
    """A list of rows, or of blocks of rows, of which some are sparse."""
    blocks = [as_matrix(f"item {number} of {name}", row) for number, row in enumerate(rows, 1)]
    for number, block in enumerate(blocks, 1):
        if block.shape[1] != blocks[0].shape[1]:
            raise InputError(
                f"item {number} of {name} has {block.shape[1]} columns, but item 1 has {blocks[0].shape[1]}. "
                "Give every row one for each variable."
            )
    return _canonical(name, sp.vstack(blocks, format="csr"))


def _compressed(name: str, dense: Dense) -> Matrix:
    if dense.ndim > 2:
        raise InputError(f"{name} has {dense.ndim} dimensions, but a matrix has two.")
    if dense.ndim < 2:
        dense = dense.reshape(1, -1)
    rows, columns = dense.shape
    index_type = np.int32 if max(dense.size, rows, columns) <= _MAX_INT32 else np.int64
    present = dense != 0
    if dense.size and np.count_nonzero(present) == dense.size:
        indices = np.empty(dense.shape, dtype=index_type)
        indices[:] = np.arange(columns, dtype=index_type)
        starts = np.arange(0, dense.size + 1, columns, dtype=index_type)
        return compressed(dense.flatten(), indices.ravel(), starts, (rows, columns))
    places = present.ravel().nonzero()[0]
    starts = places.searchsorted(columns * np.arange(rows + 1)).astype(index_type)
    values = dense.take(places)
    places %= max(columns, 1)
    return compressed(values, places.astype(index_type), starts, (rows, columns))


def _canonical(name: str, given: Any) -> Matrix:
    if given.ndim > 2:
        raise InputError(f"{name} has {given.ndim} dimensions, but a matrix has two.")
    if given.ndim == 1:
        given = given.reshape(1, -1)
    if given.format == "coo" and given.dtype.kind in "iuf" and given.dtype != np.float64:
        # Repeated entries would otherwise be summed in the narrow type, and overflow it.
        given = sp.coo_array((given.data.astype(np.float64), given.coords), shape=given.shape)
    by_columns = given.format == "csc"
    stored = given if by_columns else given.tocsr()
    values, indices, starts, shape = stored.data, stored.indices, stored.indptr, stored.shape
    if (count := starts.item(-1)) < max(values.size, indices.size):
        values, indices = values[:count], indices[:count]
    if indices.dtype != np.int32 and max(count, *shape) <= _MAX_INT32:
        indices, starts = indices.astype(np.int32), starts.astype(np.int32)
    # A matrix of our own, since SciPy trusts what the caller's remembers of its order.
    M = compressed(real_array(name, values), indices, starts, shape[::-1] if by_columns else shape)
    M = transpose_by_rows(M) if by_columns else M
    if not is_canonical(M) or np.count_nonzero(M.data) < count:
        M = M.copy()
        M.sum_duplicates()
        M.eliminate_zeros()
    return M
