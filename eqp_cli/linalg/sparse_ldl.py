"""The native sparse back ends. Each library is imported when it is first used."""

from __future__ import annotations

import weakref
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from eqp_cli.core.arrays import Indices, Matrix, Vector, lower_triangle, upper_triangle
from eqp_cli.linalg.factors import FactorizationError, Factors
from eqp_cli.linalg.threads import worker_count


def _lower_columns(M: Matrix, shift: Vector | None = None) -> tuple[int, Indices, Indices, Vector]:
    """The lower triangle by sorted columns, as rslab and feral take it."""
    L = upper_triangle(M) if M.has_sorted_indices else lower_triangle(M).tocsc()
    if shift is not None:
        L.data[L.indptr[:-1]] += shift
    return M.shape[0], L.indptr.astype(np.int64), L.indices.astype(np.int64), L.data


class QdldlFactors:
    """No pivoting and no supernodes: the fastest at low fill. Double precision only."""

    name = "qdldl"

    def __init__(self, solver: Any) -> None:
        self._solver = solver

    @cached_property
    def _counts(self) -> tuple[int, float, int]:
        L, D, _ = self._solver.factors()
        heights = np.diff(L.indptr) + 1.0
        return L.nnz + D.size, float(heights @ heights), int((D < 0).sum())

    @property
    def entries(self) -> int:
        return self._counts[0]

    @property
    def flops(self) -> float:
        return self._counts[1]

    @property
    def negative(self) -> int:
        return self._counts[2]

    def solve(self, b: Vector) -> Vector:
        return self._solver.solve(b)


class QdldlAnalysis:
    def __init__(self) -> None:
        self._solver: Any = None
        self._user: weakref.ref[QdldlFactors] | None = None

    def factorize(self, M: Matrix, shift: Vector | None) -> Factors:
        import qdldl

        L = lower_triangle(M)
        if shift is not None:
            L.sort_indices()
            L.data[L.indptr[1:] - 1] += shift
        U = sp.csc_matrix((L.data.astype(np.float64, copy=False), L.indices, L.indptr), shape=L.shape)
        # qdldl keeps its ordering only by overwriting its factors, so these must be out of use.
        if self._user is not None and self._user() is None:
            self._solver.update(U, upper=True)
        else:
            self._solver = qdldl.Solver(U, upper=True)
        factors = QdldlFactors(self._solver)
        self._user = weakref.ref(factors)
        return factors


class RslabFactors:
    """Supernodal and threaded, with the same bits for any thread count. It pivots only inside a supernode."""

    name = "rslab"

    def __init__(self, native: Any, flops: float) -> None:
        self.native, self.flops = native, flops
        self.entries, self.negative = int(native.factor_nnz), int(native.inertia[1])

    def solve(self, b: Vector) -> Vector:
        return self.native.solve(np.ascontiguousarray(b))


class RslabAnalysis:
    # Nested dissection costs about as much per entry as this many flops of factorization.
    _DISSECTION_PAYS = 40_000
    # Left to itself, rslab chooses between serial and threaded sweeps by timing them.
    _THREADED_SWEEP = 6_000_000

    def __init__(self, M: Matrix, ordering: str | None, rescale: bool) -> None:
        self._parts: tuple[int, Indices, Indices, Vector] | None = _lower_columns(M)
        self._scaling = "one_pass" if rescale else "identity"
        self.flops, self._symbolic = self._analyse(ordering or "amf")
        if ordering is None and self.flops > self._DISSECTION_PAYS * self._parts[3].size:
            dissected = self._analyse("metis")
            if dissected[0] < self.flops:
                self.flops, self._symbolic = dissected

    def _analyse(self, ordering: str) -> tuple[float, Any]:
        from rslab import _rslab

        assert self._parts is not None
        symbolic = _rslab.analyze_ldlt(
            *self._parts, ordering=ordering, threads=worker_count(), solve_par_min_work=self._THREADED_SWEEP
        )
        return float(symbolic.estimate_memory()["factor_flops"]), symbolic

    def factorize(self, M: Matrix, shift: Vector | None, **options: Any) -> RslabFactors:
        # The first call is for the matrix that was analysed, whose triangle is at hand.
        starts, values = (self._parts or _lower_columns(M))[1::2]
        self._parts = None
        if shift is not None:
            values[starts[:-1]] += shift
        # Tiny pivots are let through: the probe learns more from them than from an exception.
        native = self._symbolic.factor(values, scaling=self._scaling, force_accept=True, **options)
        return RslabFactors(native, self.flops)


def small_pivots(M: Matrix, floor: float) -> Indices:
    """The rows of a semidefinite M with unit diagonal whose Cholesky pivots fall under `floor`."""
    factors = RslabAnalysis(M, None, False).factorize(M, None, preconditioner=floor)
    rows, columns, _ = factors.native.perturbations()
    return np.union1d(rows, columns).astype(np.intp)


class FeralFactors:
    """Threshold pivoting with delays: the most accurate. Double precision only."""

    name = "feral"

    def __init__(self, solver: Any) -> None:
        self._solver = solver
        self.entries, self.negative = int(solver.factor_nnz), int(solver.inertia.n_neg)

    @property
    def flops(self) -> float:
        heights = np.asarray(self._solver.symbolic().col_counts, dtype=float)
        return float(heights @ heights)

    def solve(self, b: Vector) -> Vector:
        return self._solver.solve(np.ascontiguousarray(b, dtype=np.float64))


class FeralAnalysis:
    def __init__(self, threshold: float | None, ordering: str | None) -> None:
        self._threshold = None if threshold is None else min(max(threshold, 1e-12), 0.5)
        self._ordering = ordering if ordering in ("amd", "metis") else None

    def factorize(self, M: Matrix, shift: Vector | None) -> Factors:
        import feral

        size, starts, rows, values = _lower_columns(M)
        solver = feral.Solver(pivot_threshold=self._threshold, ordering=self._ordering)
        status, inertia = solver.factor(feral.CscMatrix(size, starts, rows, values.astype(np.float64, copy=False)))
        if status != feral.FactorStatus.SUCCESS or inertia.n_zero:
            raise FactorizationError("the matrix is singular")
        return FeralFactors(solver)


class SuperLUFactors:
    """An unsymmetric LU, which tells nothing of the inertia. It is there wherever SciPy is."""

    name, negative = "superlu", None

    def __init__(self, M: Matrix) -> None:
        from scipy.sparse.csgraph import structural_rank
        from scipy.sparse.linalg import splu

        M = M.tocsc(copy=True)
        M.eliminate_zeros()
        if structural_rank(M) < M.shape[0]:  # SuperLU can crash on these
            raise FactorizationError("the matrix is singular")
        self._lu = splu(M)
        self.entries = int(self._lu.nnz)

    @property
    def flops(self) -> float:
        heights = np.diff(self._lu.L.indptr).astype(float)
        return float(heights @ heights)

    def solve(self, b: Vector, transposed: bool = False) -> Vector:
        return self._lu.solve(b, trans="T" if transposed else "N")


class SuperLUAnalysis:
    def factorize(self, M: Matrix, shift: Vector | None) -> Factors:
        return SuperLUFactors(M)
