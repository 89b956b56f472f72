"""Preconditioners for a graph's Laplacian that is tied to the ground. Both repeat their bits."""

from __future__ import annotations

import importlib
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from eqp_cli.core.arrays import Matrix, Vector, transposed
from eqp_cli.linalg.backends.lapack import DenseCholesky
from eqp_cli.linalg.backends.protocol import Factors, native_errors

# Approximate Cholesky suits any weights, but from this many nodes its scattered reads leave the cache. Multigrid stays
# linear, as long as the logarithms of the weights deviate by no more than the second.
_MANY_NODES, _EVEN_WEIGHTS = 200_000, 1.25
_STRONG = 0.25  # an arc's share of its node's heaviest, from which the two ends may be merged
_COARSEST = 400
_MIN_COARSENING = 2.5  # a W-cycle visits each level twice as often as the one above
_OVERCORRECTION = 1.6  # constant interpolation falls short by nearly half; under two the cycle stays definite


class _ApproximateCholesky:
    """Gao, Kyng and Spielman, arXiv:2303.00709, with a fixed seed. The library does not tell the factor's size."""

    name, negative, small_pivots = "approx-chol", 0, np.arange(0)
    entries, flops = -1, -1.0

    def __init__(self, L: Matrix) -> None:
        import approx_chol

        with native_errors(ValueError):
            self._factor = approx_chol.factorize_raw(
                L.indptr.astype(np.uint32), L.indices.view(np.uint32), L.data, L.shape[0], approx_chol.Config(seed=0)
            )

    def solve(self, b: Vector) -> Vector:
        return self._factor.solve(b)


class _Level(NamedTuple):
    """`spread` copies each aggregate's value to its nodes."""

    L: Matrix
    spread: Matrix


class _Multigrid:
    """A W-cycle on plain aggregates, with overcorrection: Braess, Computing 55 (1995). The kernels are PyAMG's."""

    name, negative, small_pivots, flops = "pyamg", 0, np.arange(0), -1.0

    def __init__(self, levels: list[_Level], coarsest: Matrix) -> None:
        self._levels, self._coarsest = levels, DenseCholesky(coarsest.toarray())
        self.entries = sum(level.L.nnz for level in levels[1:]) + self._coarsest.entries

    def solve(self, b: Vector, depth: int = 0) -> Vector:
        from pyamg.relaxation.relaxation import gauss_seidel

        if depth == len(self._levels):
            return self._coarsest.solve(b)
        (L, spread), x = self._levels[depth], np.zeros(b.size)
        gauss_seidel(L, x, b, sweep="forward")
        coarse = transposed(spread) @ (b - L @ x)
        correction = self.solve(coarse, depth + 1)
        if depth + 1 < len(self._levels):
            correction += self.solve(coarse - self._levels[depth + 1].L @ correction, depth + 1)
        x += spread @ (_OVERCORRECTION * correction)
        gauss_seidel(L, x, b, sweep="backward")
        return x


def _multigrid(L: Matrix) -> Factors | None:
    """None if the graph does not coarsen."""
    from pyamg.aggregation import standard_aggregation
    from pyamg.strength import classical_strength_of_connection

    levels = []
    while L.shape[0] > _COARSEST:
        spread = sp.csr_array(standard_aggregation(classical_strength_of_connection(L, _STRONG))[0], dtype=np.float64)
        if not spread.nnz or _MIN_COARSENING * spread.shape[1] > L.shape[0]:
            return None
        levels.append(_Level(L, spread))
        L = transposed(spread).tocsr() @ (L @ spread)
    return _Multigrid(levels, L)


def suits_multigrid(nodes: int, weights: Vector) -> bool:
    """PyAMG is installed only where it has wheels. Without it, approximate Cholesky serves every graph."""
    return bool(nodes >= _MANY_NODES and np.log(weights).std() <= _EVEN_WEIGHTS and _has_pyamg())


def _has_pyamg() -> bool:
    try:
        importlib.import_module("pyamg")
    except ImportError:
        return False
    return True


def preconditioner(L: Matrix, by_multigrid: bool) -> Factors:
    """L has 32-bit indices and sorted rows."""
    return (_multigrid(L) if by_multigrid else None) or _ApproximateCholesky(L)
