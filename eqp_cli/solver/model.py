"""What a route learns from H and A alone, and so can keep for any g, f and c."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, NamedTuple

from eqp_cli.core.arrays import Indices, Matrix, Vector
from eqp_cli.linalg.kkt.factors import KKTFactors
from eqp_cli.linalg.kkt.inverse import Inverse
from eqp_cli.linalg.kkt.null_space import Basis
from eqp_cli.linalg.kkt.precise import PreciseFactors
from eqp_cli.linalg.kkt.system import System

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

Curvature = Literal["positive", "semidefinite", "negative"]


@dataclass
class Preconditioner:
    """Accurate solves with K for one scaled G.

    exact: G is H, so that one CG step ends the iteration.
    budget, target: the iterations that CG may take, and the reduction that it aims at, unless the user says otherwise.
    """

    number: int
    G: Matrix
    factors: KKTFactors
    exact: bool = False
    perturbed: bool = False
    budget: int = 500
    target: float = FULL_ACCURACY
    basis: Basis | None = None
    notes: tuple[str, ...] = ()


class Doubt(NamedTuple):
    """A decision that working precision cannot make. If `fatal`, no answer may rest on it.

    If it `bars_shortcuts`, the general method's closer test of the rank may yet make it.
    """

    reason: str
    fatal: bool = False
    bars_shortcuts: bool = False


@dataclass(kw_only=True)
class Findings:
    """A's rank, and H's curvature on its null space.

    direction: shows a negative curvature.
    rounded_rows, rounded_flat: the dropped rows are dependent, or the flat directions flat, only to within rounding.
    by_lanczos: the curvature was tested from products alone, and not proved.
    """

    system: System
    preconditioner: Preconditioner
    reason: str
    rank_method: str
    curvature: Curvature
    direction: Vector | None = None
    rounded_rows: bool = False
    rounded_flat: bool = False
    by_lanczos: bool = False
    doubt: Doubt | None = None

    @property
    def dropped(self) -> Indices:
        return self.preconditioner.factors.dropped


@dataclass(kw_only=True)
class Model(Findings):
    """`inverse` solves with K for H. `projector` makes one solve for the route's own G, to meet the constraints.

    dependency, flat_direction: random combinations of A's dependencies and of K's flat directions, where there are any.
    A right-hand side that is orthogonal to such a one is orthogonal to them all.
    """

    inverse: Inverse
    projector: KKTFactors
    dependency: Vector | None = None
    flat_direction: Vector | None = None


@dataclass(kw_only=True)
class PreciseModel(Findings):
    factors: PreciseFactors
