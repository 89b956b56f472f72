"""The preconditioner and factorization that the user chose (GALAHAD's SBLS)."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from eqp_cli.core.arrays import (
    Matrix,
    Vector,
    diagonal_matrix,
    entry_rows,
    is_diagonal,
    magnitudes,
    masked,
    same_matrix,
)
from eqp_cli.core.problem import Matrices
from eqp_cli.core.result import BAD_PRECONDITIONER
from eqp_cli.linalg import scaling as scalings
from eqp_cli.linalg.augmented import Augmented, Pivoting
from eqp_cli.linalg.factors import FactorizationError
from eqp_cli.linalg.null_space import MOST_REDUCED_SIZE, Basis, Implicit, NullSpace, reliable_basis
from eqp_cli.linalg.probe import probe
from eqp_cli.linalg.saddle import AUGMENTED, NULL_SPACE, SCHUR, Saddle
from eqp_cli.linalg.scaling import Scaling
from eqp_cli.linalg.schur import DiagonalSchur
from eqp_cli.solver import saddles
from eqp_cli.solver.context import Context, RouteFailure
from eqp_cli.solver.curvature import SHIFT
from eqp_cli.solver.model import BAND, DIAGONAL, FULL, IDENTITY, SUPPLIED, Model, Preconditioner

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
WRONG_INERTIA = -20
_ONLY_SCHUR, _PIVOTED_SCHUR = 4, 5


class Chosen:
    """Builds the user's preconditioner on the independent rows that `model` found."""

    def __init__(self, matrices: Matrices, D: Vector | None, model: Model, context: Context) -> None:
        self._matrices, self._D, self._model, self._context = matrices, D, model, context
        self._settings, self._A = context.settings, model.rows.of(matrices.A)
        self._notes: list[str] = []
        self._used_basis: Basis | None = None

    def build(self) -> Preconditioner:
        settings, model = self._settings, self._model
        number = self._number()
        G = self._form(number)
        own, free_choice = model.preconditioner, not settings.factorization and not self._names_back_end
        if free_choice and model.curvature == "positive" and own.number == number and same_matrix(own.G, G):
            return replace(
                own, notes=tuple(self._notes), budget=self._budget, target=1e-13, refinements=settings.refinements
            )
        hopeless = number == FULL and model.curvature != "positive"
        found, perturbed = None if hopeless else self._factorize(G, number), False
        if found is None:
            G, found = self._corrected(G, number)
            perturbed = True
        return Preconditioner(
            number,
            G,
            model.rows.widen(found[0], self._matrices.A),
            found[1],
            exact=number == FULL and not perturbed,
            perturbed=perturbed,
            budget=self._budget,
            basis=self._used_basis,
            refinements=settings.refinements,
            notes=tuple(dict.fromkeys(self._notes)),
            alternative=bool(self._notes),
        )

    @property
    def _budget(self) -> int:
        m, n = self._A.shape
        return min(max(1000, 4 * (n - m)), 10_000)

    @property
    def _names_back_end(self) -> bool:
        settings = self._settings
        return bool(settings.symmetric_solver or settings.definite_solver or settings.pivot_tol is not None)

    def _number(self) -> int:
        number = self._settings.preconditioner or FULL
        if number not in NAMES:
            why = "needs limited-memory data, which EQP does not have" if number in (6, 7, 8) else "does not exist"
            self._notes.append(f"preconditioner {number} {why}; using 2, G = H")
            return FULL
        if number == SUPPLIED and self._D is None:
            self._notes.append("preconditioner 5 needs D in the problem; using 1, G = I")
            return IDENTITY
        return number

    @cached_property
    def _basis(self) -> Basis:
        settings, tick = self._settings, self._context.tick
        arguments = self._A, settings.basis_pivot_tol, settings.basis_by_transpose, tick
        self._used_basis, again = reliable_basis(*arguments) if settings.check_basis else (Basis(*arguments), False)
        if again:
            self._notes.append("the first basis of A was ill-conditioned; chose again, from A' with the largest pivots")
        return self._used_basis

    def _form(self, number: int) -> Matrix:
        H, settings = self._matrices.H, self._settings
        if number == IDENTITY:
            return diagonal_matrix(np.ones(H.shape[0]))
        if number == FULL:
            return H
        if number == DIAGONAL:
            return diagonal_matrix(np.maximum(self._matrices.diagonal, settings.min_diagonal))
        if number == BAND:
            return masked(H, np.abs(entry_rows(H) - H.indices) <= settings.semi_bandwidth)
        if number == SUPPLIED:
            assert self._D is not None
            return diagonal_matrix(self._D)
        free = self._free()
        if number == -1:
            return masked(diagonal_matrix(np.ones(free.size)), free)
        combine = np.logical_or if number == 12 else np.logical_and
        return masked(H, combine(free[entry_rows(H)], free[H.indices]))

    def _free(self) -> Vector:
        free = np.ones(self._matrices.n, dtype=bool)
        free[self._basis.basic] = False
        return free

    def _corrected(self, G: Matrix, number: int) -> tuple[Matrix, tuple[Saddle, float]]:
        """Inertia correction: raise G's diagonal until each row is dominant."""
        settings = self._settings
        if settings.allow_singular:
            shifted = G + diagonal_matrix(SHIFT / self._model.scaling.x**2 * (self._free() if number < 0 else 1))
            if found := self._factorize(shifted, number):
                return shifted, found
        if not settings.perturb:
            self._context.inform["sbls_inform"]["status"] = WRONG_INERTIA
            reason = (
                f"{NAMES[number]} is not positive definite on A's null space, and perturb-to-make-+ve-definite is off"
            )
            raise RouteFailure(reason, BAD_PRECONDITIONER, final=True)
        diagonal = G.diagonal()
        others = magnitudes(G) @ np.ones(diagonal.size) - np.abs(diagonal)
        lift = np.maximum(others + np.maximum(settings.min_diagonal, 1e-10 * others) - diagonal, 0.0)
        G = G + diagonal_matrix(lift * self._free() if number in (11, -1, -2) else lift)
        if found := self._factorize(G, number):
            return G, found
        raise RouteFailure(f"K cannot be factorized accurately with {NAMES[number]}", BAD_PRECONDITIONER)

    def _factorize(self, G: Matrix, number: int) -> tuple[Saddle, float] | None:
        """Factors that pass the probe and show G definite on the null space, with their contraction."""
        settings, A, context = self._settings, self._A, self._context
        if not (settings.factorization or settings.single or self._names_back_end or number < 0):
            return saddles.definite_factors(G, A, context)
        scaling, kind = scalings.balanced(G, A), self._kind(G, number)
        for dtype in [np.float32] * settings.single + [np.float64]:
            context.tick()
            try:
                K = self._requested(G, scaling, number, kind, dtype)
                test = probe(K, G, A, scaling)
            except FactorizationError:
                continue
            if saddles.trusted(test) and K.definite is False:
                return None
            if saddles.trusted(test) and (K.definite or (number == FULL and self._model.curvature == "positive")):
                return K, test.contraction
        if settings.factorization in (_ONLY_SCHUR, _PIVOTED_SCHUR) and kind == SCHUR and number > 0:
            raise RouteFailure("the Schur complement is too ill-conditioned", BAD_PRECONDITIONER, final=True)
        found = saddles.definite_factors(G, A, context)
        if found:
            self._notes.append(
                f"the factorization asked for is not accurate or sure enough; using {found[0].description}"
            )
        return found

    def _kind(self, G: Matrix, number: int) -> int:
        wanted, (m, n) = self._settings.factorization, self._A.shape
        if number < 0:
            if wanted not in (0, NULL_SPACE):
                self._notes.append(
                    f"an implicit preconditioner never forms K, so factorization {wanted} does not apply"
                )
            return NULL_SPACE
        if wanted == NULL_SPACE and n - m > MOST_REDUCED_SIZE:
            self._notes.append(
                f"the null space's {n - m} dimensions are too many for dense factors; using factorization 2"
            )
            return AUGMENTED
        if wanted in (AUGMENTED, NULL_SPACE):
            return wanted
        obstacle = ""
        if not (is_diagonal(G) and (G.diagonal() > 0).all()):
            obstacle = "a Schur complement needs a positive diagonal G"
            if wanted in (_ONLY_SCHUR, _PIVOTED_SCHUR) and not is_diagonal(G):
                raise RouteFailure(f"{obstacle}, and factorization {wanted} allows no other", BAD_PRECONDITIONER, True)
        elif wanted in (0, SCHUR):
            max_col = self._settings.max_col
            if saddles.long_columns(self._A, 35 if max_col is None else max_col).any():
                obstacle = "a column of A exceeds maximum-column-nonzeros-in-schur-complement"
        if not 0 <= wanted <= _PIVOTED_SCHUR:
            self._notes.append(f"factorization {wanted} does not exist; choosing automatically")
        elif obstacle and wanted:
            self._notes.append(f"{obstacle}; using factorization 2")
        return AUGMENTED if obstacle else SCHUR

    def _requested(self, G: Matrix, scaling: Scaling, number: int, kind: int, dtype: Any) -> Saddle:
        settings, A, factorizer = self._settings, self._A, self._context.factorizer
        if kind == NULL_SPACE:
            return (Implicit if number < 0 else NullSpace)(G, A, self._basis, factorizer, dtype)
        if kind == SCHUR:
            pivoted = "feral" if settings.factorization == _PIVOTED_SCHUR else None
            back_end = settings.definite_solver or settings.symmetric_solver or pivoted
            return DiagonalSchur(A, scalings.by_diagonal(G, A, G.diagonal()), factorizer, back_end, dtype)
        back_end = settings.symmetric_solver or (None if settings.pivot_tol is None else "feral")
        return Augmented(G, A, scaling, factorizer, Pivoting(back_end, settings.pivot_tol), dtype=dtype)
