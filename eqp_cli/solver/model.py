"""What an attempt learns from H and A alone, and so can keep for any g, f and c."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np

from eqp_cli.core.arrays import Indices, Vector
from eqp_cli.core.records import cached
from eqp_cli.linalg.kkt.factors import KKTFactors
from eqp_cli.linalg.kkt.inverse import Inverse, Projector
from eqp_cli.linalg.kkt.matrix import Precision
from eqp_cli.linalg.kkt.null_space import Basis
from eqp_cli.linalg.kkt.system import DenseSystem, System
from eqp_cli.solver.null_vectors import exact_support

IDENTITY, FULL, DIAGONAL, BAND, SUPPLIED = 1, 2, 3, 4, 5  # GALAHAD's numbers for G
NAMES = {
    IDENTITY: "G = I",
    FULL: "G = H",
    DIAGONAL: "G = diag(H)",
    BAND: "G = band(H)",
    SUPPLIED: "G = D",
    11: "G_22 = H_22",
    12: "G_22 = H_22 and G_21 = H_21",
    -1: "G_22 = I (implicit)",
    -2: "G_22 = H_22 (implicit)",
}
FULL_ACCURACY = 1e-13  # the share of the first gradient at which CG stops, where nothing else is asked


class Definiteness(Enum):
    """That of H on A's null space."""

    POSITIVE = "positive definite"
    SEMIDEFINITE = "positive semidefinite"
    INDEFINITE = "not positive semidefinite"


class FactorFacts(NamedTuple):
    """What a result reports of a preconditioner and its factors. A count of -1 is not known."""

    route: str
    preconditioner: int
    kind: int
    is_perturbed: bool
    is_alternative: bool
    rank: int
    is_rank_deficient: bool
    positive_diagonals: int
    basis_entries: int | None
    matrix_entries: int
    entries: int
    solver: str = ""
    flops: float = -1
    negative: int | None = None


@dataclass
class Preconditioner:
    """Solves with [G A'; A 0] for one G.

    is_exact: G is H, so that one CG step ends the iteration.
    budget, target: the iterations that CG may take, and the reduction that it aims at, unless the user says otherwise.
    refinements: of each of CG's solves; None for as many as it needs.
    """

    number: int
    inverse: Inverse
    refinements: int | None = None
    is_exact: bool = False
    perturbed: bool = False
    budget: int = 500
    target: float = FULL_ACCURACY
    basis: Basis | None = None
    notes: tuple[str, ...] = ()

    @cached
    def projector(self) -> KKTFactors:
        return Projector(self.inverse, self.refinements)

    @cached
    def facts(self) -> FactorFacts:
        system, K = self.inverse.system, self.inverse.factors
        native, dropped = K.native, K.dropped.size
        details = [native.name] if native else []
        if K.dtype is np.float32:
            details.append("float32")
        route = f"{NAMES[self.number]}{' perturbed' * self.perturbed}, {K.description}"
        has_diagonal_G = not isinstance(system, DenseSystem) and np.count_nonzero(system.diagonal) == system.H.data.size
        return FactorFacts(
            f"{route} ({', '.join(details)})" if details else route,
            self.number,
            K.kind,
            self.perturbed,
            bool(self.notes),
            system.m - dropped,
            dropped > 0,
            int(np.count_nonzero(system.H.data > 0)) if has_diagonal_G else -1,
            self.basis.entries if self.basis else None,
            K.matrix_entries,
            *((native.entries, native.name, native.flops, native.negative) if native else (K.matrix_entries,)),
        )


class Feasible(NamedTuple):
    """What the feasibility phase found for one c, as an Answer holds it."""

    c: Vector
    z: Vector
    conflict: float
    excuses_dropped_rows: bool


@dataclass
class Model:
    """`inverse` solves with K, and `preconditioner` is the attempt's own. Vectors are in the inverse's scaled units.

    negative_direction: one of negative curvature on A's null space, if there is any.
    dependency, null_direction: random combinations of K's null vectors (0, w) and of its others, where there are any.
        A right-hand side that is orthogonal to such a combination is orthogonal to them all.
    rounded_rows, rounded_curvature: those vectors are null only to within the data's rounding.
    chosen: the user's preconditioner, once it has been built.
    for_operator: where this model is that of an operator's G, the operator's own, once it has been built.
    last_feasible: kept for further solves with the same c.
    """

    inverse: Inverse
    preconditioner: Preconditioner
    reason: str
    rank_method: str
    negative_direction: Vector | None = None
    dependency: Vector | None = None
    null_direction: Vector | None = None
    rounded_rows: bool = False
    rounded_curvature: bool = False
    chosen: Preconditioner | None = None
    for_operator: Model | None = None
    last_feasible: Feasible | None = None

    @cached
    def exact_dependency(self) -> Vector | None:
        """The support of `dependency`, if A is exact there."""
        assert self.dependency is not None
        return exact_support(self.dependency, self.system)

    @cached
    def leak(self) -> Vector:
        """A'w for the `dependency` in the user's units, in extended precision."""
        assert self.dependency is not None
        system = self.system
        return system.given.residual(-self.dependency * system.scale, np.zeros(system.size), Precision.EXTENDED)[
            : system.n
        ]

    @property
    def system(self) -> System:
        return self.inverse.system

    @property
    def dropped(self) -> Indices:
        return self.inverse.factors.dropped

    @property
    def definiteness(self) -> Definiteness:
        if self.negative_direction is not None:
            return Definiteness.INDEFINITE
        return Definiteness.SEMIDEFINITE if self.inverse.is_singular else Definiteness.POSITIVE
