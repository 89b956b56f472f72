"""Choose a back end for a symmetric matrix from counts alone, and keep its analysis for the same pattern."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Literal, NamedTuple

import numpy as np

from eqp_cli.core.arrays import (
    Indices,
    Matrix,
    diagonal_matrix,
    row_lengths,
    same_pattern,
    same_values,
    upper_triangle,
    with_values,
)
from eqp_cli.core.inform import Stopwatch
from eqp_cli.core.native import by_rows
from eqp_cli.linalg.backends import fill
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
_EXPENSIVE_FLOPS = 100_000  # for each entry: a trial of CG then costs a few hundredths of the factorization
_KEPT_ANALYSES = 3
_SQUARE_BYTES = 30  # for each product that forms the pattern of a square, and for its analysis


def is_dense(size: int, entries: int) -> bool:
    """For a symmetric matrix of this order, with this many entries in both triangles."""
    return size <= DENSE_SIZE or entries > DENSE_SHARE * size * size


def symbolic_counts(M: Matrix) -> tuple[float, int]:
    """The flops and the entries of the factors of a symmetric matrix with M's pattern, in a minimum-degree order."""
    analysis = RslabAnalysis(_upper_pattern(M), False, "amd")
    return analysis.flops, analysis.entries


def fills_in(M: Matrix) -> bool:
    """Whether the factors of a symmetric matrix with M's pattern will be full enough for supernodes to pay."""
    return _by_counts(_upper_pattern(M), "quasi-definite").back_end == "rslab"


def _upper_pattern(M: Matrix) -> Matrix:
    U = upper_triangle(with_values(M, np.ones(M.nnz))) + diagonal_matrix(np.ones(M.shape[0]))
    U.sort_indices()
    return U


class Factorizer:
    """Factorizes symmetric matrices. `analyses` counts the patterns that it had to analyse.

    If it `keeps_layouts`, it also remembers how the last matrix was put together, for more with the same pattern.
    """

    keeps_layouts = False
    _kept: tuple[object, list[Matrix], Matrix] | None = None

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
        self._known: list[tuple[_Pattern, Analysis]] = []
        self.analyses = 0
        self.times = {"native": 0.0, "clock_native": 0.0}

    def forget(self) -> None:
        self._known.clear()
        self._kept = None

    def kept_for(self, key: object, blocks: list[Matrix], make: Callable[[], Matrix]) -> Matrix:
        """What `make` gives, which depends only on the key and on the patterns of these blocks."""
        if not self.keeps_layouts:
            return make()
        kept = self._kept
        if not (kept and kept[0] == (key, len(blocks)) and all(map(same_pattern, kept[1], blocks))):
            kept = self._kept = (key, len(blocks)), [with_values(M, M.indices) for M in blocks], make()
        return kept[2]

    def factorize(
        self,
        U: Matrix,
        kind: Kind,
        back_end: str | None = None,
        threshold: float | None = None,
        envelope: float = math.inf,
        is_far: bool = False,
    ) -> Factors:
        """U is as `Analysis.factorize` takes it, or stored by columns.

        `threshold` is for the back end that pivots by one. `envelope` bounds the entries of L, if that is known.
        `is_far` says that the pivots may stray far from the fill-reducing order, and so need more memory.
        """
        with self.timed():
            pattern = _Pattern((kind, back_end, threshold, U.dtype, U.format), U.indptr, U.indices)
            analysis = next((analysis for known, analysis in self._known if known.matches(pattern)), None)
            if analysis is None:
                choice = self._choose(U, kind, back_end, envelope)
                U = U if choice.back_end == "qdldl" else by_rows(U)
                analysis, self.analyses = self._analyse(U, kind, choice, threshold), self.analyses + 1
                self._known = [(pattern, analysis), *self._known[: _KEPT_ANALYSES - 1]]
            elif not isinstance(analysis, QdldlAnalysis):
                U = by_rows(U)
            if isinstance(analysis, RslabAnalysis) and kind == "definite" and back_end is None:
                is_expensive = analysis.flops > _EXPENSIVE_FLOPS * U.nnz or not self.budget.fits(
                    analysis.bytes_needed(U)
                )
                if is_expensive and U.dtype == np.float64 and (factors := self._iterative(U)):
                    return factors
            self.budget.reserve(analysis.bytes_needed(U))
            if is_far and isinstance(analysis, FillUnknown):
                self._reserve_for_any_pivots(analysis, U)
            factors = analysis.factorize(U)
            if isinstance(analysis, FillUnknown):
                self.budget.record(analysis.bytes_for(U, factors.entries))
            return factors

    def _reserve_for_any_pivots(self, analysis: FillUnknown, U: Matrix) -> None:
        """No row pivoting fills in more than the Cholesky factors of M'M: George and Ng, SISC 8 (1987)."""
        if self.budget.fits(analysis.bytes_for(U, U.shape[0] ** 2 / 2)):
            return
        M = fill.graph(U)
        lengths = row_lengths(M).astype(np.float64)
        self.budget.reserve(_SQUARE_BYTES * min(float(lengths @ lengths), float(U.shape[0]) ** 2))
        self.budget.reserve(analysis.bytes_for(U, symbolic_counts(M @ M)[1]))

    def small_pivots(self, U: Matrix, floor: float, is_quick: bool) -> Indices:
        """The rows of a semidefinite matrix with unit diagonal whose Cholesky pivots fall under `floor`.

        Such a pivot is lifted, so that it cannot spoil later ones, unless the search `is_quick` and fill is low.
        """
        choice = _by_counts(U, "quasi-definite")  # which is never a band, whose factors stop at a negative pivot
        entries = min(choice.envelope, U.shape[0] ** 2 / 2)
        has_low_fill = choice.back_end == "qdldl" or U.shape[0] <= DENSE_SIZE
        if is_quick and has_low_fill and self.budget.fits(QdldlAnalysis().bytes_for(U, entries)):
            with suppress(FactorizationError):  # a pivot may be exactly zero
                return QdldlAnalysis().factorize(U).pivots_under(floor)
        analysis = RslabAnalysis(U, True, choice.ordering, budget=self.budget)
        self.budget.reserve(analysis.bytes_needed(U))
        return analysis.factorize(U, floor).small_pivots

    def _iterative(self, U: Matrix) -> Factors | None:
        factors = iterative_factors(U, self._tick) if self.budget.fits(BYTES_FOR_EACH_ENTRY * U.nnz) else None
        self.budget.record(BYTES_FOR_EACH_ENTRY * U.nnz if factors else 0)
        return factors

    def timed(self) -> Stopwatch:
        return Stopwatch(self.times, "native")

    def _choose(self, U: Matrix, kind: Kind, back_end: str | None, envelope: float) -> _Choice:
        if back_end == "banded":
            return _Choice(back_end, fill.narrow_order(fill.graph(U)))
        if back_end:
            return _Choice(back_end, envelope=envelope)
        if self._mpiexec:
            return _Choice("mumps")
        return _Choice("rslab") if kind != "indefinite" and (self._ordering or self._rescale) else _by_counts(U, kind)

    def _analyse(self, U: Matrix, kind: Kind, choice: _Choice, threshold: float | None) -> Analysis:
        match choice.back_end:
            case "mumps":
                from eqp_cli.linalg.backends.mumps import MumpsAnalysis

                return MumpsAnalysis(self._mpiexec, U, kind, threshold, self._ordering)
            case "qdldl":
                return self._sized(QdldlAnalysis(), U, choice.envelope)
            case "feral":
                return self._sized(FeralAnalysis(threshold, self._ordering), U, choice.envelope)
            case "superlu":
                return self._sized(SuperLUAnalysis(), U, choice.envelope)
            case "rslab":
                ordering = self._ordering or choice.ordering
                return RslabAnalysis(U, kind == "definite", ordering, self._rescale, self.budget)
            case "lapack":
                return DenseAnalysis(kind == "definite")
        if kind != "definite":
            raise FactorizationError("the banded back end takes definite matrices only")
        return BandedAnalysis(U, choice.order)

    def _sized(self, analysis: FillUnknown, U: Matrix, envelope: float) -> Analysis:
        """Count the entries of L by a symbolic analysis, unless a cheaper bound shows that they fit."""
        if self.budget.fits(analysis.bytes_for(U, min(envelope, U.shape[0] ** 2 / 2))):
            return analysis
        if envelope == math.inf:
            M = fill.graph(U)
            return self._sized(analysis, U, float(fill.envelope(M, fill.narrow_order(M)).sum()))
        analysis.entries = RslabAnalysis(by_rows(U), False, "amd").entries
        return analysis


class _Pattern(NamedTuple):
    """What an analysis depends on."""

    arguments: object
    starts: Indices
    indices: Indices

    def matches(self, other: _Pattern) -> bool:
        are_alike = self.arguments == other.arguments and same_values(self.starts, other.starts)
        return are_alike and same_values(self.indices, other.indices)


class _Choice(NamedTuple):
    """`order` is the banded back end's, and `ordering` is rslab's. `envelope` bounds L's entries, if it is known."""

    back_end: str
    order: Indices | None = None
    envelope: float = math.inf
    ordering: str | None = None


def _by_counts(U: Matrix, kind: Kind) -> _Choice:
    size = U.shape[0]
    if is_dense(size, 2 * U.nnz - size):
        return _Choice("lapack")
    if kind == "indefinite":
        return _Choice("feral")
    low_fill = "qdldl" if U.dtype == np.float64 else "rslab"
    if size <= _SMALL_SIZE:
        return _Choice(low_fill)
    estimated = fill.forecast(U, may_be_banded=kind == "definite")
    if estimated.fill == "high":
        return _Choice("rslab", ordering=estimated.ordering)
    return _Choice("banded" if estimated.fill == "band" else low_fill, estimated.order, estimated.envelope)
