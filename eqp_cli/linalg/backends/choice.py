"""Choose a back end for a symmetric matrix from counts alone, and keep its analysis for the same pattern."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from eqp_cli.core.arrays import (
    Indices,
    Matrix,
    Vector,
    inverse_order,
    masked,
    reduce_rows,
    row_lengths,
    transposed,
    with_values,
)
from eqp_cli.core.inform import Stopwatch
from eqp_cli.linalg.backends.feral import FeralAnalysis
from eqp_cli.linalg.backends.iterative import BYTES_FOR_EACH_ENTRY, iterative_factors
from eqp_cli.linalg.backends.lapack import BandedAnalysis, DenseAnalysis
from eqp_cli.linalg.backends.protocol import Analysis, FactorizationError, Factors, FillUnknown
from eqp_cli.linalg.backends.qdldl import QdldlAnalysis
from eqp_cli.linalg.backends.rslab import RslabAnalysis
from eqp_cli.linalg.backends.superlu import SuperLUAnalysis
from eqp_cli.linalg.memory import Budget

# A definite or quasi-definite matrix can be factorized in any pivot order. An indefinite one needs pivoting.
Kind = Literal["definite", "quasi-definite", "indefinite"]

DENSE_SIZE = 200  # up to this order, dense LAPACK is quicker than any analysis
DENSE_SHARE = 0.25  # from this density, sparse factors fill in anyway
PIVOTING_BACK_ENDS = ("lapack", "feral", "superlu")
_SMALL_SIZE = 1000  # up to this order, even heavy fill costs less than a look at the structure
# Flops of the envelope for each entry of the matrix, under which supernodes do not pay, and a full band still does.
_LOW_FILL_FLOPS, _BAND_FLOPS = 500, 1500
_FEW_FLOPS = 5e7  # in all: fewer cost less than rslab's analysis
# In a K with rows this short, minimum degree finds separators well under the envelope's width. The fill is then low
# while the cube of that width, for each entry, is under the second.
_SHORT_ROWS, _THIN_SEPARATOR_FLOPS = 8, 55
_LONG_ROW, _LONG_ROW_OVER_MEAN = 100, 20
_MOST_LONG_ROWS = 30
_BAND_WASTE = 8  # the flops of a full band over those of its envelope, up to which LAPACK's speed makes up for them
_DEAR_FLOPS = 100_000  # for each entry: a trial of CG then costs a few hundredths of the factorization
_KEPT_ANALYSES = 3


def is_dense(size: int, entries: int) -> bool:
    """For a symmetric matrix of this order, with this many entries in both triangles."""
    return size <= DENSE_SIZE or entries > DENSE_SHARE * size * size


class Factorizer:
    """Factorizes symmetric matrices. `analyses` counts the patterns that it had to analyse."""

    def __init__(
        self,
        ordering: str | None = None,
        rescale: bool = False,
        mpiexec: tuple[str, ...] = (),
        budget: Budget | None = None,
        tick: Callable[[], None] = lambda: None,
    ) -> None:
        self._ordering, self._rescale, self._mpiexec = ordering, rescale, mpiexec
        self.budget, self._tick = budget or Budget(), tick
        self._known: list[tuple[object, Indices, Indices, Analysis]] = []
        self.analyses = 0
        self.times = {"native": 0.0, "clock_native": 0.0}

    def forget(self) -> None:
        self._known.clear()

    def factorize(self, U: Matrix, kind: Kind, back_end: str | None = None, threshold: float | None = None) -> Factors:
        """U is as `Analysis.factorize` takes it. `threshold` is for the back end that pivots by one."""
        with self.timed():
            analysis = self._analysis(U, kind, back_end, threshold)
            if isinstance(analysis, RslabAnalysis) and kind == "definite" and back_end is None:
                is_dear = analysis.flops > _DEAR_FLOPS * U.nnz or not self.budget.fits(analysis.bytes_needed(U))
                if is_dear and U.dtype == np.float64 and (factors := self._iterative(U)):
                    return factors
            self.budget.reserve(analysis.bytes_needed(U))
            factors = analysis.factorize(U)
            if isinstance(analysis, FillUnknown):
                self.budget.record(analysis.bytes_for(U, factors.entries))
            return factors

    def _iterative(self, U: Matrix) -> Factors | None:
        factors = iterative_factors(U, self._tick) if self.budget.fits(BYTES_FOR_EACH_ENTRY * U.nnz) else None
        self.budget.record(BYTES_FOR_EACH_ENTRY * U.nnz if factors else 0)
        return factors

    def _analysis(self, U: Matrix, kind: Kind, back_end: str | None, threshold: float | None) -> Analysis:
        key = (kind, back_end, threshold, U.dtype)
        for known, indptr, indices, analysis in self._known:
            if known == key and np.array_equal(indptr, U.indptr) and np.array_equal(indices, U.indices):
                return analysis
        analysis = self._analyse(U, kind, back_end, threshold)
        self.analyses += 1
        self._known = [(key, U.indptr, U.indices, analysis), *self._known[: _KEPT_ANALYSES - 1]]
        return analysis

    def timed(self) -> Stopwatch:
        return Stopwatch(self.times, "native")

    def _analyse(self, U: Matrix, kind: Kind, back_end: str | None, threshold: float | None) -> Analysis:
        if self._mpiexec and back_end is None:
            from eqp_cli.linalg.backends.mumps import MumpsAnalysis

            return MumpsAnalysis(self._mpiexec, U, kind, threshold, self._ordering)
        if back_end is None and kind != "indefinite" and (self._ordering or self._rescale):
            back_end = "rslab"
        choice = _Choice(back_end) if back_end else _choose(U, kind)
        match choice.back_end:
            case "qdldl":
                return self._sized(QdldlAnalysis(), U, choice.envelope)
            case "feral":
                return self._sized(FeralAnalysis(threshold, self._ordering), U, choice.envelope)
            case "superlu":
                return self._sized(SuperLUAnalysis(), U, choice.envelope)
            case "rslab":
                return RslabAnalysis(U, kind == "definite", self._ordering, self._rescale, self.budget)
            case "lapack":
                return DenseAnalysis(kind == "definite")
        if kind != "definite":
            raise FactorizationError("the banded back end takes definite matrices only")
        return BandedAnalysis(U, _narrow_order(_graph(U)) if back_end else choice.order)

    def _sized(self, analysis: FillUnknown, U: Matrix, envelope: float) -> Analysis:
        """Count the entries of L by a symbolic analysis, unless a cheaper bound shows that they fit."""
        if self.budget.fits(analysis.bytes_for(U, min(envelope, U.shape[0] ** 2 / 2))):
            return analysis
        if envelope == math.inf:
            M = _graph(U)
            return self._sized(analysis, U, float(_envelope(M, _narrow_order(M)).sum()))
        analysis.entries = RslabAnalysis(U, False, "amd").entries
        return analysis


class _Choice(NamedTuple):
    """`order` is that of the banded back end's rows. `envelope` bounds the entries of L, if it has been found."""

    back_end: str
    order: Indices | None = None
    envelope: float = math.inf


def _choose(U: Matrix, kind: Kind) -> _Choice:
    size = U.shape[0]
    if is_dense(size, 2 * U.nnz - size):
        return _Choice("lapack")
    if kind == "indefinite":
        return _Choice("feral")
    low_fill = "qdldl" if U.dtype == np.float64 else "rslab"
    if size <= _SMALL_SIZE:
        return _Choice(low_fill)
    # A few long rows would hide a narrow band, and a minimum-degree order puts them last anyway.
    M = _graph(U)
    long_rows = row_lengths(M) > max(_LONG_ROW, _LONG_ROW_OVER_MEAN * M.nnz // size)
    border = int(long_rows.sum()) if long_rows.sum() <= _MOST_LONG_ROWS else 0
    core = masked(M, ~(long_rows[M.indices] | np.repeat(long_rows, row_lengths(M)))) if border else M
    may_be_banded = kind == "definite" and not border
    for reorder in (False, True) if may_be_banded else (True,):
        order = _narrow_order(core) if reorder else None
        heights = _envelope(core, order) + border
        flops = float(heights @ heights)
        if may_be_banded and heights.max() ** 2 * size <= _BAND_WASTE * flops and flops <= _BAND_FLOPS * M.nnz:
            return _Choice("banded", order)
        if flops <= _LOW_FILL_FLOPS * M.nnz:
            break
    is_thin = kind != "definite" and not border and M.nnz <= _SHORT_ROWS * size
    is_low = flops <= max(_LOW_FILL_FLOPS * M.nnz, _FEW_FLOPS)
    if is_low or (is_thin and (flops / size) ** 1.5 <= _THIN_SEPARATOR_FLOPS * M.nnz):
        return _Choice(low_fill, envelope=float(heights.sum()))
    return _Choice("rslab")


def _graph(U: Matrix) -> Matrix:
    """The pattern of both triangles."""
    pattern = with_values(U, np.ones(U.nnz, dtype=bool))
    return pattern + transposed(pattern).tocsr()


def envelope_width(M: Matrix) -> float:
    """The root mean square of a symmetric matrix's envelope, once that is made narrow."""
    return float(np.sqrt(np.mean(_envelope(M, _narrow_order(M)) ** 2)))


def _narrow_order(M: Matrix) -> Indices:
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    return np.ascontiguousarray(reverse_cuthill_mckee(M, symmetric_mode=True))


def _envelope(M: Matrix, order: Indices | None) -> Vector:
    """For each row, the distance from its first entry to the diagonal: a bound on that row of L."""
    place = np.arange(M.shape[0]) if order is None else inverse_order(order)
    first = reduce_rows(np.minimum, M, M.indices if order is None else place[M.indices])
    return np.where(row_lengths(M) > 0, place - first, 0) + 1.0
