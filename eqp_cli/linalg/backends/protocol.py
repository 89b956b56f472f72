"""The one interface in front of every symmetric factorization."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from eqp_cli.core.arrays import Dense, Indices, Matrix, Vector

# A definite matrix with a unit diagonal is likely to be singular where a pivot is under this.
SMALL_PIVOT = 1e-9


class FactorizationError(Exception):
    """A back end could not factorize a matrix, or its factors proved useless."""


class ZeroPivot(FactorizationError):
    """The matrix is singular to the last bit, or a leading part of it is."""

    def __init__(self, reason: str = "the matrix is singular") -> None:
        super().__init__(reason)


class Factors(Protocol):
    """Factors of a symmetric matrix. Nothing is promised of their accuracy: `kkt/probe.py` tests it."""

    name: str

    @property
    def entries(self) -> int:
        """How many numbers the factors hold."""

    @property
    def flops(self) -> float:
        """The sum of the squared column counts of L."""

    @property
    def negative(self) -> int | None:
        """The number of negative pivots, or None if the back end cannot tell."""

    @property
    def small_pivots(self) -> Indices:
        """For a definite matrix, the rows whose pivots are under SMALL_PIVOT, if the back end can tell."""

    def solve(self, b: Dense) -> Dense:
        """The solution for b, or for each row of a block. b is not changed."""


class Analysis(Protocol):
    """The work that depends on the pattern alone."""

    def bytes_needed(self, U: Matrix) -> float:
        """The peak of this process while U is factorized, with U and the analysis."""

    def factorize(self, U: Matrix) -> Factors:
        """Factorize the matrix whose upper triangle is U. Its rows are sorted, and its whole diagonal is stored."""


class FillUnknown:
    """For a library that shows no analysis. The caller may find the `entries` of L in another way.

    `costs` are the measured bytes for each entry of L, and for each of U.
    """

    costs: tuple[int, int]
    entries = 0

    def bytes_for(self, U: Matrix, entries: float) -> float:
        return self.costs[0] * entries + self.costs[1] * U.data.size

    def bytes_needed(self, U: Matrix) -> float:
        return self.bytes_for(U, self.entries)

    def factorize(self, U: Matrix) -> Factors:
        raise NotImplementedError


def lower_columns(U: Matrix) -> tuple[int, Indices, Indices, Vector]:
    """U's rows are the lower triangle's columns, which rslab and feral take with 64-bit indices."""
    return U.shape[0], U.indptr.astype(np.int64), U.indices.astype(np.int64), U.data


class native_errors:
    """Turns a library's way of saying that it cannot factorize into a FactorizationError."""

    def __init__(self, *expected: type[Exception]) -> None:
        self._expected = expected

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        # A Rust panic arrives as a BaseException that has no importable class.
        if isinstance(error, self._expected) or type(error).__name__ == "PanicException":
            raise FactorizationError(f"{type(error).__name__}: {error}") from error
