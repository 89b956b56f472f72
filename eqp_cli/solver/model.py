"""What a route learns from H and A alone, and so can keep for any g, f and c."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from eqp_cli.core.arrays import Indices, Matrix, Vector
from eqp_cli.linalg.null_space import Basis
from eqp_cli.linalg.probe import refined
from eqp_cli.linalg.saddle import RowSubset, Saddle
from eqp_cli.linalg.scaling import Scaling
from eqp_cli.linalg.spectral import Spectral

IDENTITY, FULL, DIAGONAL, BAND, SUPPLIED = 1, 2, 3, 4, 5  # GALAHAD's numbers for G
Curvature = Literal["positive", "semidefinite", "negative"]


class Rows(NamedTuple):
    """A's dependent rows. `least_pivot` is the smallest that counted, or -1 if it was not measured.

    `near` are kept rows that nearly depend on the other kept rows.
    """

    m: int
    dropped: Indices
    method: str
    least_pivot: float = -1.0
    near: Indices = np.arange(0)

    @property
    def kept(self) -> Indices:
        return np.delete(np.arange(self.m), self.dropped)

    def of(self, A: Matrix) -> Matrix:
        return A[self.kept] if self.dropped.size else A

    def widen(self, K: Saddle, A: Matrix) -> Saddle:
        """Let factors that were made for the kept rows take vectors for all of A's."""
        return RowSubset(K, A, self.kept) if self.dropped.size else K


@dataclass
class Preconditioner:
    """Factors of K for one G. `exact` says that G is H, so that one CG step would end the iteration."""

    number: int
    G: Matrix
    K: Saddle
    contraction: float
    exact: bool = False
    perturbed: bool = False
    budget: int = 500
    target: float = 1e-13
    basis: Basis | None = None
    refinements: int | None = None
    notes: tuple[str, ...] = ()
    alternative: bool = False

    @cached_property
    def accurate(self) -> Saddle:
        return refined(self.K, self.G, self.contraction, self.refinements)


@dataclass
class Model:
    """`curvature` is H's on A's null space, and is proved. If it is negative, `direction` shows it.

    An indefinite H with a small shift sends points far out along flat directions. Such a model has `least_norm`
    factors, with a diagonal G, to move onto the constraints and to fit multipliers.
    """

    rows: Rows
    scaling: Scaling
    preconditioner: Preconditioner
    curvature: Curvature
    reason: str
    direction: Vector | None = None
    spectral: Spectral | None = None
    least_norm: Preconditioner | None = None

    @property
    def projector(self) -> Preconditioner:
        return self.least_norm or self.preconditioner

    def projector_for(self, preconditioner: Preconditioner) -> Preconditioner:
        return self.projector if preconditioner is self.preconditioner else preconditioner
