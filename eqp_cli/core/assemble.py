"""Check a problem's parts against each other and make a Problem of them. Every way in ends here."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from eqp_cli.core.arrays import EPS, Matrix, Vector, diagonal_matrix, entry_rows, same_matrix, scattered_values
from eqp_cli.core.errors import BAD_INPUT, UPPER_TRIANGLE, InputError, quoted
from eqp_cli.core.limits import check_dimension
from eqp_cli.core.problem import Problem

TRIANGLES = ("lower", "upper", "full")
_EXACT_COMPARISON = 100_000  # entries up to which symmetry is tested by transposing


def _real_array(name: str, given: Any) -> Vector:
    try:
        array = np.asarray(given)
        if array.dtype.kind == "O" and all(isinstance(v, int | float) for v in array.flat):
            array = array.astype(np.float64)
    except (ValueError, OverflowError):
        raise InputError(f"{name} is not an array of numbers with rows of equal length.") from None
    if array.dtype.kind not in "biuf":
        what = "complex numbers" if array.dtype.kind == "c" else "something other than numbers"
        raise InputError(f"{name} holds {what}. Give real numbers.")
    return array.astype(np.float64, copy=False)


def _first_not_finite(values: Vector) -> int | None:
    with np.errstate(all="ignore"):
        if math.isfinite(values.sum()):
            return None
    faults = np.flatnonzero(~np.isfinite(values))
    return int(faults[0]) if faults.size else None


def _not_finite(place: str, value: float) -> InputError:
    return InputError(f"{place} is {'NaN' if math.isnan(value) else 'infinite'}. Every value must be a finite number.")


def as_vector(name: str, given: Any) -> Vector:
    """A row, a column or a single number, as a vector of finite values."""
    if sp.issparse(given):
        given = given.toarray() if min(given.shape) <= 1 or given.ndim == 1 else np.broadcast_to(0.0, given.shape)
    array = _real_array(name, given)
    if sum(length != 1 for length in array.shape) > 1 and array.size:
        raise InputError(f"{name} is {' by '.join(map(str, array.shape))}, but it must be one row or one column.")
    vector = np.ascontiguousarray(array.reshape(-1))
    if (k := _first_not_finite(vector)) is not None:
        raise _not_finite(f"entry {k + 1} of {name}", vector[k])
    return vector


def as_scalar(name: str, given: Any) -> float:
    array = _real_array(name, given)
    if array.size != 1:
        raise InputError(f"{name} has {array.size} values, but it must be one number.")
    if not math.isfinite(value := float(array.flat[0])):
        raise _not_finite(name, value)
    return value


def _compressed(dense: Vector) -> Matrix:
    rows, columns = dense.shape
    if dense.size and dense.size < 2**31 and dense.all():
        starts = np.arange(0, dense.size + 1, columns, dtype=np.int32)
        return sp.csr_array((dense.flatten(), np.tile(np.arange(columns, dtype=np.int32), rows), starts), dense.shape)
    return sp.csr_array(dense)


def as_matrix(name: str, given: Any) -> Matrix:
    """Sorted rows with no repeated or zero entry. It may share the caller's arrays, and never changes them."""
    if sp.issparse(given):
        M = sp.csr_array(given if given.ndim == 2 else given.reshape(1, -1))
        M = sp.csr_array((_real_array(name, M.data), M.indices, M.indptr), shape=M.shape)
    else:
        dense = _real_array(name, given)
        if dense.ndim > 2:
            raise InputError(f"{name} has {dense.ndim} dimensions, but a matrix has two.")
        M = _compressed(np.atleast_2d(dense))
    if not M.has_canonical_format or not M.data.all():
        M = M.copy()
        M.sum_duplicates()
        M.eliminate_zeros()
    if (k := _first_not_finite(M.data)) is not None:
        raise _not_finite(f"the entry of {name} in row {entry_rows(M)[k] + 1}, column {M.indices[k] + 1}", M.data[k])
    if M.indices.dtype != np.int32 and max(M.nnz, *M.shape) < 2**31:
        M = sp.csr_array((M.data, M.indices.astype(np.int32), M.indptr.astype(np.int32)), shape=M.shape)
    return M


def _is_symmetric(H: Matrix) -> bool:
    if H.nnz <= _EXACT_COMPARISON:
        return same_matrix(H, H.T.tocsr())
    # For a symmetric H, both products add the same terms in the same order.
    z = scattered_values(H.shape[0], 0)
    with np.errstate(all="ignore"):
        return np.array_equal(H @ z, H.T @ z)


def whole_hessian(H: Matrix, triangle: str | None) -> Matrix:
    """Both triangles of H, from whichever it holds."""
    if triangle not in (None, *TRIANGLES):
        raise InputError(f"the Hessian triangle cannot be {quoted(triangle)}. Give lower, upper or full.")
    if H.shape[0] != H.shape[1]:
        raise InputError(f"H is {H.shape[0]} by {H.shape[1]}, but it must be square.")
    rows = np.flatnonzero(np.diff(H.indptr))
    below, above = (H.indices[H.indptr[rows]] < rows).any(), (H.indices[H.indptr[rows + 1] - 1] > rows).any()
    if not (below or above) or (below and above and _is_symmetric(H)):
        return H
    if (below and above) or triangle == "full":
        return _symmetrized(H)
    if above != (triangle == "upper"):
        k = int(np.flatnonzero(H.indices != entry_rows(H))[0])
        held = "upper" if above else "lower"
        raise InputError(
            f"H holds only its {held} triangle (first at row {entry_rows(H)[k] + 1}, column {H.indices[k] + 1}). "
            f"Pass --hessian-triangle {held}, or give {'the lower triangle or ' * bool(above)}the whole matrix.",
            UPPER_TRIANGLE if above else BAD_INPUT,
        )
    mirror = H.T.tocsr()
    mirror.data[mirror.indices == entry_rows(mirror)] = 0
    return H + mirror


def _symmetrized(H: Matrix) -> Matrix:
    gap = sp.tril(H - H.T, format="coo")
    if not gap.nnz:
        return H
    lower, upper, root = H[gap.row, gap.col], H[gap.col, gap.row], np.sqrt(np.abs(H.diagonal()))
    size = np.maximum(np.abs(lower), np.abs(upper))
    excess = np.abs(gap.data) / (1e-12 * size + 64 * EPS * root[gap.row] * root[gap.col])
    faults = np.flatnonzero(excess > 1)
    if not faults.size:
        return as_matrix("H", H * 0.5 + H.T * 0.5)
    k = faults[np.abs(gap.data[faults]).argmax()]
    i, j = gap.row[k] + 1, gap.col[k] + 1
    raise InputError(
        f"H is not symmetric: row {i}, column {j} holds {float(lower[k])!r}, but row {j}, column {i}, in the upper "
        f"triangle, holds {float(upper[k])!r}. Give the lower triangle alone, or the whole symmetric matrix.",
        UPPER_TRIANGLE if lower[k] == 0 else BAD_INPUT,
    )


def _agreed(size: str, claims: list[tuple[str, int]], remedy: str) -> int | None:
    for said, value in claims[1:]:
        if value != claims[0][1]:
            raise InputError(f"{said}, but {claims[0][0]}. {remedy}")
    if claims:
        check_dimension(size, claims[0][1])
    return claims[0][1] if claims else None


def assemble(
    H: Any = None,
    A: Any = None,
    g: Any = None,
    c: Any = None,
    f: Any = 0.0,
    *,
    w: Any = None,
    x0: Any = None,
    D: Any = None,
    n: int | None = None,
    m: int | None = None,
    triangle: str | None = None,
    **labels: Any,
) -> Problem:
    """H may also be a float, for that multiple of the identity. `labels` are Problem's names, sense and storage."""
    if (H is None) == (w is None):
        both = "H and w are both given. Give only one" if w is not None else "there is no H. Give one"
        raise InputError(
            f"{both}: H for a quadratic objective (zero, if it is linear), or w for the least-distance form."
        )
    if x0 is not None and w is None:
        raise InputError("x0 is given without w. The least-distance form needs the weights w in place of H.")
    given = {"g": g, "w": w, "x0": x0, "D": D, "c": c}
    vectors = {name: as_vector(name, v) for name, v in given.items() if v is not None}
    if H is not None and not isinstance(H, float):
        H = whole_hessian(as_matrix("H", H), triangle)
    A = None if A is None else as_matrix("A", A)
    if A is not None and A.shape[1] == 0 and A.shape[0] <= 1:
        A = None

    columns = [] if n is None else [(f"n is {n}", n)]
    rows = [] if m is None else [(f"m is {m}", m)]
    if sp.issparse(H):
        columns.append((f"H is {H.shape[0]} by {H.shape[0]}", H.shape[0]))
    if A is not None:
        columns.append((f"A is {A.shape[0]} by {A.shape[1]}", A.shape[1]))
        rows.append((columns[-1][0], A.shape[0]))
    else:
        rows.insert(0, ("there is no A", 0))
    lengths = {name: v.size for name, v in vectors.items()}
    lengths |= {key: len(labels[key]) for key in ("variable_names", "constraint_names") if labels.get(key) is not None}
    for name, length in lengths.items():
        (rows if name in ("c", "constraint_names") else columns).append((f"{name} has length {length}", length))
    n = _agreed("n", columns, "Each must have one entry, or column, for each variable.")
    m = _agreed("m", rows, "Each must have one entry, or row, for each constraint.") or 0
    if not n:
        raise InputError(
            "there are no variables." if n == 0 else "nothing fixes the number of variables. Give n, g or A."
        )

    if w is not None or isinstance(H, float):
        with np.errstate(over="ignore"):
            H = as_matrix("H", diagonal_matrix(np.full(n, H) if w is None else vectors["w"] ** 2))
    return Problem(
        H,
        sp.csr_array((0, n)) if A is None else A,
        vectors.get("g", np.zeros(n)),
        vectors.get("c", np.zeros(m)),
        as_scalar("f", f),
        w=vectors.get("w"),
        x0=None if w is None else vectors.get("x0", np.zeros(n)),
        D=vectors.get("D"),
        **labels,
    )


def updated(problem: Problem, triangle: str | None = None, **changes: Any) -> Problem:
    """The problem with new values of the same sizes for some of g, c, f, x0, H and A. None leaves a part as it is."""
    parts: dict[str, Any] = {}
    for name, given in changes.items():
        if given is None:
            continue
        old = getattr(problem, name)
        if name == "f":
            parts[name] = as_scalar(name, given)
            continue
        if old is None or (name == "H" and problem.w is not None):
            raise InputError(f"{name} cannot be changed, as the problem has none.")
        new = as_matrix(name, given) if name in "HA" else as_vector(name, given)
        if new.shape != old.shape:
            sizes = [
                " by ".join(map(str, shape)) if shape[1:] else f"length {shape[0]}" for shape in (new.shape, old.shape)
            ]
            raise InputError(f"the new {name} has {sizes[0]}, but the problem's has {sizes[1]}. Sizes cannot change.")
        parts[name] = whole_hessian(new, triangle) if name == "H" else new
    return dataclasses.replace(problem, **parts)
