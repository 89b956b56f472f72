"""The inverse of a positive definite matrix that falls apart into small blocks, as in control over a horizon."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from eqp_cli.core.arrays import Indices, Matrix, entry_rows, row_lengths

_LARGEST_BLOCK = 64  # beyond this, inverting costs more than a sparse factorization of K saves
_MAX_FILL = 2  # entries of the inverse for each one of G


def _block_starts(G: Matrix) -> Indices:
    """Blocks of consecutive variables: one ends wherever no row so far reaches further. G's rows must be sorted."""
    reach = np.maximum.accumulate(G.indices[G.indptr[1:] - 1])
    return np.concatenate([[0], np.flatnonzero(reach == np.arange(reach.size)) + 1])


def block_inverse(G: Matrix) -> Matrix | None:
    """G^-1, or None unless G is definite with blocks that are small and fairly full."""
    lengths = row_lengths(G)
    if lengths.min() == 0 or lengths.max() > _LARGEST_BLOCK or not G.has_sorted_indices:
        return None
    starts = _block_starts(G)
    sizes = np.diff(starts)
    entries = int(sizes @ sizes)
    if sizes.max() > _LARGEST_BLOCK or entries > min(_MAX_FILL * G.nnz, 2**31 - 1):
        return None
    # With every block filled out, the rows' values lie block after block.
    widths, first = np.repeat(sizes, sizes), np.repeat(starts[:-1], sizes)
    indptr = np.concatenate([[0], np.cumsum(widths)]).astype(np.int32)
    if entries == G.nnz:
        values, indices = G.data.copy(), G.indices
    else:
        offsets, values = indptr[:-1] - first, np.zeros(entries)
        values[offsets[entry_rows(G)] + G.indices] = G.data
        indices = (np.arange(entries) - np.repeat(offsets, widths)).astype(np.int32)
    owners = np.repeat(sizes.astype(np.int8), sizes * sizes)
    for size in np.unique(sizes).tolist():
        chosen = owners == size
        try:
            L = np.linalg.cholesky(values[chosen].reshape(-1, size, size))
        except np.linalg.LinAlgError:
            return None
        W = _triangular_inverses(L)
        values[chosen] = (W.transpose(0, 2, 1) @ W).ravel()
    return sp.csr_array((values, indices, indptr), shape=G.shape)


def _triangular_inverses(L: np.ndarray) -> np.ndarray:
    """Row by row for all blocks at once, in place: several times faster than a LAPACK call for each."""
    for i in range(L.shape[1]):
        pivots = 1 / L[:, i, i]
        L[:, i, :i] = np.einsum("bk,bkj->bj", L[:, i, :i], L[:, :i, :i]) * -pivots[:, None]
        L[:, i, i] = pivots
    return L
