"""Choose a back end for a symmetric matrix from counts alone, and keep its analysis for the same pattern."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from eqp_cli.core.arrays import Indices, Matrix, Vector, density, inverse_order, masked, reduce_rows, row_lengths
from eqp_cli.linalg import sparse_ldl
from eqp_cli.linalg.factors import Analysis, FactorizationError, Factors

DENSE_SIZE = 100
DENSE_SHARE = 0.25
_SMALL_SIZE = 1000
_LOW_FILL_FLOPS = 400  # per entry of the matrix; under it supernodes do not pay
_MOST_DENSE_ROWS = 30
_KEPT_ANALYSES = 3


@contextmanager
def native_errors() -> Iterator[None]:
    """Turn whatever a native library raises into a FactorizationError."""
    try:
        yield
    except (FactorizationError, MemoryError):
        raise
    except BaseException as error:
        # A Rust panic arrives as a BaseException that has no importable class.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise FactorizationError(f"{type(error).__name__}: {error}") from error


class Factorizer:
    """Factorizes symmetric matrices. `analyses` counts the patterns that it had to analyse."""

    def __init__(self, ordering: str | None = None, rescale: bool = False) -> None:
        self._ordering, self._rescale = ordering, rescale
        self._known: list[tuple[object, Indices, Indices, Analysis]] = []
        self.analyses = 0
        self.cpu_seconds = self.clock_seconds = 0.0

    def forget(self) -> None:
        self._known.clear()

    def factorize(
        self,
        M: Matrix,
        *,
        definite: bool,
        back_end: str | None = None,
        shift: Vector | None = None,
        threshold: float | None = None,
    ) -> Factors:
        """`definite` says that M is expected to be positive definite."""
        with native_errors(), self.timed():
            key = (definite, back_end, threshold, M.dtype)
            for known, indptr, indices, analysis in self._known:
                if known == key and np.array_equal(indptr, M.indptr) and np.array_equal(indices, M.indices):
                    return analysis.factorize(M, shift)
            analysis = self._analyse(M, definite, back_end, threshold)
            self.analyses += 1
            self._known = [(key, M.indptr, M.indices, analysis), *self._known[: _KEPT_ANALYSES - 1]]
            return analysis.factorize(M, shift)

    @contextmanager
    def timed(self) -> Iterator[None]:
        cpu, clock = time.process_time(), time.perf_counter()
        try:
            yield
        finally:
            self.cpu_seconds += time.process_time() - cpu
            self.clock_seconds += time.perf_counter() - clock

    def _analyse(self, M: Matrix, definite: bool, back_end: str | None, threshold: float | None) -> Analysis:
        order = _narrow_order(M) if back_end == "banded" else None
        if back_end is None:
            back_end, order = self._choose(M, definite)
        if back_end == "qdldl":
            return sparse_ldl.QdldlAnalysis()
        if back_end == "rslab":
            return sparse_ldl.RslabAnalysis(M, self._ordering, self._rescale)
        if back_end == "feral":
            return sparse_ldl.FeralAnalysis(threshold, self._ordering)
        if back_end == "superlu":
            return sparse_ldl.SuperLUAnalysis()
        from eqp_cli.linalg import lapack

        if back_end == "lapack":
            return lapack.DenseAnalysis(definite)
        if not definite:
            raise FactorizationError("the banded back end takes definite matrices only")
        return lapack.BandedAnalysis(order)

    def _choose(self, M: Matrix, definite: bool) -> tuple[str, Indices | None]:
        size = M.shape[0]
        if self._ordering or self._rescale:
            return "rslab", None
        if size <= DENSE_SIZE or density(M) > DENSE_SHARE:
            return "lapack", None
        low_fill = "qdldl" if M.dtype == np.float64 else "rslab"
        if size <= _SMALL_SIZE:
            return low_fill, None
        # A few dense rows would hide a narrow band, and a minimum-degree order puts them last anyway.
        long_rows = row_lengths(M) > max(100, 20 * M.nnz // size)
        bordered = 0 < long_rows.sum() <= _MOST_DENSE_ROWS
        core = masked(M, ~(long_rows[M.indices] | np.repeat(long_rows, row_lengths(M)))) if bordered else M
        for reorder in (False, True)[not definite :]:
            order = _narrow_order(core) if reorder else None
            heights = _envelope(core, order) + long_rows.sum() * bordered
            flops = float(heights @ heights)
            if flops <= _LOW_FILL_FLOPS * M.nnz:
                even = heights.max() ** 2 * size <= 8 * flops
                return ("banded", order) if definite and even and not bordered else (low_fill, None)
        return "rslab", None


def _narrow_order(M: Matrix) -> Indices:
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    return np.ascontiguousarray(reverse_cuthill_mckee(M, symmetric_mode=True))


def _envelope(M: Matrix, order: Indices | None) -> Vector:
    """For each row, the distance from its first entry to the diagonal: a bound on that row of L."""
    place = np.arange(M.shape[0]) if order is None else inverse_order(order)
    first = reduce_rows(np.minimum, M, M.indices if order is None else place.take(M.indices))
    return np.where(row_lengths(M) > 0, place - first, 0) + 1.0
