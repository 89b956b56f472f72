"""K for a network, with no factorization: CG on the Schur complement of a diagonal G, which is a graph's Laplacian."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from eqp_cli.core.arrays import (
    EPS,
    Indices,
    Matrix,
    Vector,
    compressed,
    diagonal_matrix,
    row_lengths,
    seeded_random,
    transposed,
)
from eqp_cli.core.native import transpose_by_rows
from eqp_cli.linalg import laplacian
from eqp_cli.linalg.cg import CGSolver
from eqp_cli.linalg.kkt.factors import SCHUR, KKTFactors
from eqp_cli.linalg.memory import Budget

_MULTIGRID_BYTES, _CHOLESKY_BYTES = 40, 110  # for each arc, as measured at the peak beyond the problem's own
_MAX_ITERATIONS = 300
_EQUAL = 64 * EPS  # how far the two ends of an arc may be from opposite: rounding adds up around a cycle


class Graph(NamedTuple):
    """A's rows as nodes, and its columns as arcs. Times `units`, each column with two entries holds a and -a.

    is_exact: they are opposite to the last bit, and not only to within rounding.
    ends: the two nodes of each such column, and `strengths` its a.
    loose, loose_nodes, loose_strengths: the same for the columns with one entry, which tie a node to the ground.
    """

    units: Vector
    is_exact: bool
    arcs: Indices
    ends: tuple[Indices, Indices]
    strengths: Vector
    loose: Indices
    loose_nodes: Indices
    loose_strengths: Vector

    def weighted(self, weights: Vector) -> Matrix:
        """The matrix with these entries for the arcs, on both sides of its empty diagonal. Parallel arcs add up."""
        one_side = sp.csr_array((weights, self.ends), shape=(self.units.size,) * 2)
        return one_side + transpose_by_rows(one_side)


def as_graph(A: Matrix, units: Vector) -> Graph | None:
    """None unless A is an incidence matrix but for the units of its rows and columns. `units` are a first guess."""
    if A.nnz > 2 * A.shape[1] or np.bincount(A.indices).max(initial=0) > 2:
        return None
    columns = transpose_by_rows(A)
    arcs, loose = (np.flatnonzero(row_lengths(columns) == count).astype(A.indices.dtype) for count in (2, 1))
    first, only = columns.indptr[arcs], columns.indptr[loose]
    ends, values = (columns.indices[first], columns.indices[first + 1]), (columns.data[first], columns.data[first + 1])
    for is_guess in (True, False):
        if not is_guess:
            units = _along_a_forest(A.shape[0], ends, -values[0] / values[1])
        strengths = values[0] * units[ends[0]]
        gaps = np.abs(strengths + values[1] * units[ends[1]])
        if units.all() and (gaps <= _EQUAL * np.abs(strengths)).all():
            nodes = columns.indices[only]
            return Graph(units, not gaps.any(), arcs, ends, strengths, loose, nodes, columns.data[only] * units[nodes])
    return None


def _along_a_forest(size: int, ends: tuple[Indices, Indices], ratios: Vector) -> Vector:
    """Units u with u[head] = ratio u[tail] on the arcs of a spanning forest, by pointer jumping."""
    from scipy.sparse.csgraph import connected_components, dijkstra

    tails, heads = ends
    links = sp.csr_array((np.ones(tails.size), ends), shape=(size, size))
    roots = np.unique(connected_components(links, directed=False)[1], return_index=True)[1]
    parents = dijkstra(links, False, roots, return_predecessors=True, unweighted=True, min_only=True)[1]
    parents[roots], units = roots, np.ones(size)
    down, up = parents[heads] == tails, parents[tails] == heads
    units[heads[down]], units[tails[up]] = ratios[down], 1 / ratios[up]
    while not np.array_equal(parents, above := parents[parents]):
        units, parents = units * units[parents], above
    return units


class NetworkSchur(KKTFactors):
    """A part of the graph with no tie to the ground has one dependent row, and its last is dropped.

    `dependency` is a combination of all the dependencies. Each solve gains `reduction`.
    """

    kind, negative_directions, description = SCHUR, 0, "CG on the Schur complement, with no factors"
    reduction, takes_blocks = 1e-6, False

    def __init__(self, diagonal: Vector, A: Matrix, graph: Graph, budget: Budget, tick: Callable[[], None]) -> None:
        from scipy.sparse.csgraph import connected_components

        m = A.shape[0]
        self.A, self._At, self._inverse, self._units = A, transposed(A), 1 / diagonal, graph.units
        weights = graph.strengths**2 * self._inverse[graph.arcs]
        by_multigrid = laplacian.suits_multigrid(m, weights)
        budget.reserve((_MULTIGRID_BYTES if by_multigrid else _CHOLESKY_BYTES) * weights.size)
        links = graph.weighted(np.negative(weights, out=weights))
        grounding = np.bincount(graph.loose_nodes, graph.loose_strengths**2 * self._inverse[graph.loose], m)
        count, parts = connected_components(links, connection="strong")  # of a symmetric matrix: this needs no copy
        is_floating = np.bincount(parts, grounding, count) == 0
        last = np.zeros(count, dtype=np.intp)
        np.maximum.at(last, parts, np.arange(m))
        self.dropped = np.sort(last[is_floating])
        self.dependency = (is_floating * seeded_random(count, 6))[parts] * graph.units

        # A dropped row's multiplier is zero, so its arcs tie its neighbours to the ground.
        degrees = grounding - links @ np.ones(m)
        degrees[self.dropped], is_dropped = 1.0, np.zeros(m, dtype=bool)
        is_dropped[self.dropped] = True
        links.data[is_dropped[links.indices] | is_dropped.repeat(row_lengths(links))] = 0
        L = links + diagonal_matrix(degrees)
        del links, weights
        L = compressed(L.data, L.indices.astype(np.int32, copy=False), L.indptr, (m, m))
        self.matrix_entries, self.native = (L.nnz + m) // 2, laplacian.preconditioner(L, by_multigrid)
        self.cg = CGSolver(L, self.native.solve, _MAX_ITERATIONS, tick)

    def solve(self, a: Vector, b: Vector, reduction: float | None = None) -> tuple[Vector, Vector]:
        """With a reduction of one, the preconditioner alone is applied."""
        assert self.native is not None
        rhs = (self.A @ (a * self._inverse) - b) * self._units
        rhs[self.dropped] = 0
        v = self.native.solve(rhs) if reduction == 1 else self.cg.solve(rhs, reduction or self.reduction)
        v *= self._units
        v[self.dropped] = 0
        u = a - self._At @ v
        u *= self._inverse
        return u, v
