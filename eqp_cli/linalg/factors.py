"""The one interface in front of every symmetric factorization."""

from __future__ import annotations

from typing import Protocol

from eqp_cli.core.arrays import Matrix, Vector


class FactorizationError(Exception):
    """A back end could not factorize a matrix, or its factors proved useless."""


class Factors(Protocol):
    """Factors of a symmetric matrix. Nothing is promised of their accuracy: see `probe.py`."""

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

    def solve(self, b: Vector) -> Vector:
        """The solution for b, which is not changed."""


class Analysis(Protocol):
    """The work that depends on the pattern alone."""

    def factorize(self, M: Matrix, shift: Vector | None) -> Factors:
        """Factorize M, which holds both triangles and its whole diagonal.

        A back end whose pivot order is fixed beforehand adds `shift` to the diagonal first.
        """
