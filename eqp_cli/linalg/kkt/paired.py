"""K factorized with each row of A tied to one variable, so that the two can form a 2 by 2 pivot.

Where H is zero on the states of a discretized PDE, a fill-reducing order meets pivots that are only regularization.
A pair that is given one common pattern stays together in any such order, and a back end that pivots inside a supernode
then needs no more than the slightest regularization: Duff and Pralet, SIAM J. Matrix Anal. Appl. 27 (2005).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from eqp_cli.core.arrays import (
    Indices,
    Matrix,
    Vector,
    compressed,
    entry_rows,
    lower_triangle,
    reduce_rows,
    row_lengths,
    seeded_random,
    with_values,
)
from eqp_cli.core.native import transpose_by_rows
from eqp_cli.linalg.backends.choice import Factorizer
from eqp_cli.linalg.kkt.augmented import Augmented, Pivoting

_MIN_SHARE = 0.05  # of its row's largest entry: a smaller one would make a poor pivot
_TIE_BREAK = 1e-6  # equal entries are made to differ by about this share
_ROUNDS = 6  # each pairs most of what is left


class Pairs(NamedTuple):
    rows: Indices
    columns: Indices


def find_pairs(A: Matrix, x_scale: Vector, y_scale: Vector) -> Pairs:
    """Match each row with a column where both find their largest free entry. A is scaled by the given scales.

    Entries are compared in the user's units, in which a discretized operator's diagonal is the largest.
    """
    sizes = np.abs(A.data)
    is_large = sizes >= _MIN_SHARE * reduce_rows(np.maximum, A, sizes).repeat(row_lengths(A))
    rows, columns = entry_rows(A)[is_large], A.indices[is_large]
    sizes = sizes[is_large] / (y_scale[rows] * x_scale[columns]) * (1 + _TIE_BREAK * seeded_random(rows.size, 12))
    found = []
    for _ in range(_ROUNDS):
        of_row, of_column = np.zeros(A.shape[0]), np.zeros(A.shape[1])
        np.maximum.at(of_row, rows, sizes)
        np.maximum.at(of_column, columns, sizes)
        is_mutual = (sizes == of_row[rows]) & (sizes == of_column[columns])
        found.append(pairs := Pairs(rows[is_mutual], columns[is_mutual]))
        of_row[pairs.rows] = of_column[pairs.columns] = 0
        is_free = (of_row[rows] > 0) & (of_column[columns] > 0)
        rows, columns, sizes = rows[is_free], columns[is_free], sizes[is_free]
    return Pairs(*map(np.concatenate, zip(*found, strict=True)))


class Paired(Augmented):
    """Factors of K + diag(regularization), with zeros stored where one of a pair has an entry and the other none."""

    def __init__(self, G: Matrix, A: Matrix, pairs: Pairs, regularization: Vector, factorizer: Factorizer) -> None:
        self._pairs, self._layout = pairs, tuple(part.tobytes() for part in pairs)
        super().__init__(G, A, regularization, factorizer, Pivoting(False, "rslab"))
        self.description = "LDL' of K, with each row paired to a variable"

    def _needed(self, lower: Matrix) -> Matrix:
        size, (rows, columns) = lower.shape[0], self._pairs
        group = np.arange(size, dtype=lower.indices.dtype)
        group[self.A.shape[1] + rows] = columns
        member = compressed(np.ones(size, dtype=bool), group, np.arange(size + 1, dtype=group.dtype), lower.shape)
        members = transpose_by_rows(member)
        between = members @ with_values(lower, np.ones(lower.nnz, dtype=bool)) @ member
        of_groups = (between + transpose_by_rows(between) + members @ member) @ members
        of_groups.sort_indices()
        pattern = lower_triangle(of_groups[group])
        return with_values(pattern, np.full(pattern.nnz, 0.5))
