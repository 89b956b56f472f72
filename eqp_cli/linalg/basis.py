"""Choose independent rows and columns of a scaled sparse matrix by Gaussian elimination.

SciPy's sparse LU takes only square matrices, and the choice of columns is the very point here.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable

import numpy as np

from eqp_cli.core.arrays import Dense, Indices, Matrix, Vector, density, magnitudes, with_values
from eqp_cli.core.native import product
from eqp_cli.linalg.backends.protocol import FactorizationError

# Elimination in Python loses to a dense QR on a matrix this full, or once the shortest row left is this long.
_DENSE_SHARE, _DENSE_ROW = 0.2, 40
_MAX_PEELS = 20  # a chain would take a round for each row
_MIN_PEELED_PIVOT = 0.1  # as in threshold pivoting, so that the rows that are taken stay well conditioned
_DENSE_ENTRIES = 30_000_000  # the largest remainder that is made dense


def pivoted_columns(M: Dense, weights: Dense | None = None) -> tuple[Indices, Dense]:
    """The column order of a pivoted QR of M, and each pivot's size. `weights` bias the order alone."""
    from scipy.linalg import qr

    R, order = qr(M if weights is None else M * weights, mode="r", pivoting=True, check_finite=False)
    sizes = np.abs(R.diagonal())
    return order, sizes if weights is None else sizes / weights[order[: sizes.size]]


def extended_basis(V: Dense, z: Vector, pivot: int) -> Dense:
    """A step of Gauss and Jordan: z, scaled to one at `pivot`, joins the rows of V, which become zero there."""
    z = z / z[pivot]
    return np.concatenate([V - V[:, pivot, None] * z, z[None]]) if len(V) else z[None]


def peeled(A: Matrix) -> tuple[Indices, Vector, Vector]:
    """Take out, round after round, the rows that fix one more variable, as the first phase of a sparse LU does.

    Returns those rows, and marks on the rows and the columns that are left. A's rows have length one. Its rank is the
    number of the first, plus the rank of what is left.
    """
    sizes, pattern = magnitudes(A), with_values(A, np.ones(A.nnz))
    is_left, is_open = np.ones(A.shape[0], dtype=bool), np.ones(A.shape[1])
    for _ in range(_MAX_PEELS):
        pivots = product(sizes, is_open)
        rows = np.flatnonzero(is_left & (product(pattern, is_open) == 1) & (pivots >= _MIN_PEELED_PIVOT))
        if not rows.size:
            break
        rows = rows[np.argsort(-pivots[rows], kind="stable")]
        columns, first = np.unique(product(pattern, is_open * np.arange(is_open.size))[rows], return_index=True)
        is_left[rows[first]], is_open[columns.astype(np.intp)] = False, 0.0
    return np.flatnonzero(~is_left), is_left, is_open > 0


def independent_part(
    M: Matrix, threshold: float, zero: float, tick: Callable[[], None], budget: float = math.inf
) -> tuple[Indices, Indices]:
    """Rows and columns of a largest nonsingular submatrix, by Markowitz's rule.

    A pivot is at least `threshold` times its row's largest entry. A row that cancels to under `zero` is dependent.
    `budget` limits the updates of entries.
    """
    if density(M) > _DENSE_SHARE:
        return _dense_part(M.toarray(), zero)
    starts, indices, values = M.indptr.tolist(), M.indices.tolist(), M.data.tolist()
    spans = [slice(*starts[i : i + 2]) for i in range(M.shape[0])]
    rows = {i: dict(zip(indices[span], values[span], strict=True)) for i, span in enumerate(spans)}
    columns: list[set[int]] = [set() for _ in range(M.shape[1])]
    for i, row in rows.items():
        for j in row:
            columns[j].add(i)
    history = [max(map(abs, row.values()), default=0.0) for row in rows.values()]
    queue = [(len(row), i) for i, row in rows.items()]
    heapq.heapify(queue)
    pivots: list[tuple[int, int]] = []
    while queue:
        length, i = heapq.heappop(queue)
        if i not in rows or length != len(rows[i]):
            continue
        tick()
        if length > _DENSE_ROW and len(rows) * (len(columns) - len(pivots)) <= _DENSE_ENTRIES:
            pivots += _finish_densely(rows, history, zero)
            break
        row = rows.pop(i)
        for j in row:
            columns[j].discard(i)
        peak = max(map(abs, row.values()), default=0.0)
        if peak <= zero * history[i]:
            continue
        eligible = (j for j, value in row.items() if abs(value) >= threshold * peak)
        j = min(eligible, key=lambda j: (len(columns[j]), -abs(row[j]), j))
        pivots.append((i, j))
        pivot = row.pop(j)
        if (budget := budget - len(columns[j]) * length) < 0:
            raise FactorizationError("elimination fills in too much")
        for k in columns[j]:
            target = rows[k]
            factor = target.pop(j) / pivot
            history[k] = max(history[k], abs(factor) * history[i])
            for column, value in row.items():
                target[column] = target.get(column, 0.0) - factor * value
                columns[column].add(k)
            heapq.heappush(queue, (len(target), k))
    chosen = np.array(pivots, dtype=np.intp).reshape(-1, 2)
    return np.sort(chosen[:, 0]), np.sort(chosen[:, 1])


def _finish_densely(rows: dict[int, dict[int, float]], history: list[float], zero: float) -> list[tuple[int, int]]:
    """The pivots for what elimination has left. `history` holds the largest size that each row has had."""
    names, used = list(rows), sorted(set().union(*rows.values()))
    place = {j: k for k, j in enumerate(used)}
    rest = np.zeros((len(names), len(used)))
    for k, i in enumerate(names):
        rest[k, [place[j] for j in rows[i]]] = [value / history[i] for value in rows[i].values()]
    return [(names[i], used[j]) for i, j in zip(*_dense_part(rest, zero), strict=True)]


def _dense_part(M: Dense, zero: float) -> tuple[Indices, Indices]:
    """Rows and columns of a largest nonsingular submatrix, by two QR factorizations with pivoting."""
    order, sizes = pivoted_columns(M.T)
    rows = np.sort(order[: int((sizes > zero).sum())])
    return rows, np.sort(pivoted_columns(M[rows])[0][: rows.size]) if rows.size else rows
