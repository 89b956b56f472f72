"""The preconditioner and factorization that the user chose (GALAHAD's SBLS)."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial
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
from eqp_cli.core.records import cached
from eqp_cli.linalg.backends.protocol import FactorizationError
from eqp_cli.linalg.kkt.augmented import Pivoting
from eqp_cli.linalg.kkt.factors import AUGMENTED, NULL_SPACE, SCHUR, KKTFactors
from eqp_cli.linalg.kkt.inverse import Inverse
from eqp_cli.linalg.kkt.null_space import MAX_REDUCED_SIZE, Basis, Implicit, NullSpace, reliable_basis
from eqp_cli.linalg.kkt.schur import GALAHAD_LONGEST_COLUMN, DiagonalSchur, long_columns
from eqp_cli.solver import strategies
from eqp_cli.solver.attempt import Regularization
from eqp_cli.solver.context import Context
from eqp_cli.solver.definite import definite_inverse, kept_rows
from eqp_cli.solver.failure import Cause, Failure
from eqp_cli.solver.model import (
    BAND,
    DIAGONAL,
    FULL,
    FULL_ACCURACY,
    IDENTITY,
    NAMES,
    SUPPLIED,
    Definiteness,
    Model,
    Preconditioner,
)
from eqp_cli.solver.structure import Structure

WRONG_INERTIA = -20
_ONLY_SCHUR, _PIVOTED_SCHUR = 4, 5
_SINGULAR_SHIFT = 1e-8  # on the scaled diagonal: far above rounding error, and below nearly all true curvature
_MIN_DOMINANCE = 1e-10  # so that rounding cannot undo the inertia correction of a large row
_MIN_BUDGET, _MAX_BUDGET = 1000, 10_000  # CG iterations; between them, four for each dimension of the null space


class UserPreconditioner:
    """Builds the user's preconditioner on the independent rows that `model` found. G is formed in the user's units."""

    def __init__(self, model: Model, D: Vector | None, context: Context) -> None:
        self._D, self._model, self._context, self._settings = D, model, context, context.settings
        self._H, self._A = model.system.given.H, model.system.user_A()[kept_rows(model)]
        self._notes: list[str] = []
        self._used_basis: Basis | None = None

    def build(self) -> Preconditioner:
        settings, model, (m, n) = self._settings, self._model, self._A.shape
        number, budget = self._number(), min(max(_MIN_BUDGET, 4 * (n - m)), _MAX_BUDGET)
        G, own = self._form(number), model.preconditioner
        is_definite = model.definiteness is Definiteness.POSITIVE
        is_free = not settings.factorization and not self._names_back_end
        if is_free and is_definite and own.number == number and same_matrix(own.inverse.system.given.H, G):
            return replace(own, notes=tuple(self._notes), budget=budget, target=FULL_ACCURACY)

        inverse = None if number == FULL and not is_definite else self._factorize(G, number)
        perturbed = inverse is None
        inverse = inverse or self._corrected(G, number)
        is_exact, notes = number == FULL and not perturbed, tuple(dict.fromkeys(self._notes))
        return Preconditioner(
            number, inverse, settings.refinements, is_exact, perturbed, budget, basis=self._used_basis, notes=notes
        )

    @property
    def _names_back_end(self) -> bool:
        settings = self._settings
        return bool(settings.symmetric_solver or settings.definite_solver or settings.pivot_tol is not None)

    def _number(self) -> int:
        """GALAHAD's number for G, after replacing a choice that cannot run."""
        number = self._settings.preconditioner or FULL
        if number not in NAMES:
            why = "needs limited-memory data, which EQP does not have" if number in (6, 7, 8) else "does not exist"
            self._notes.append(f"preconditioner {number} {why}; using 2, G = H")
            return FULL
        if number == SUPPLIED and self._D is None:
            self._notes.append("preconditioner 5 needs D in the problem; using 1, G = I")
            return IDENTITY
        return number

    @cached
    def _basis(self) -> Basis:
        settings, tick = self._settings, self._context.tick
        arguments = self._A, settings.basis_pivot_tol, settings.basis_by_transpose, tick
        self._used_basis, again = reliable_basis(*arguments) if settings.check_basis else (Basis(*arguments), False)
        if again:
            self._notes.append("the first basis of A was ill-conditioned; chose again, from A' with the largest pivots")
        return self._used_basis

    def _form(self, number: int) -> Matrix:
        """G, as SBLS defines it. Block 2 is that of the variables outside the basis."""
        H, settings = self._H, self._settings
        if number == IDENTITY:
            return diagonal_matrix(np.ones(H.shape[0]))
        if number == FULL:
            return H
        if number == DIAGONAL:
            return diagonal_matrix(np.maximum(H.diagonal(), settings.min_diagonal))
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
        free = np.ones(self._H.shape[0], dtype=bool)
        free[self._basis.basic] = False
        return free

    def _corrected(self, G: Matrix, number: int) -> Inverse:
        """Inertia correction: raise G's diagonal until each row is dominant."""
        settings = self._settings
        if settings.allow_singular:
            shifted = G + diagonal_matrix(
                _SINGULAR_SHIFT / self._model.system.x_scale**2 * (self._free() if number < 0 else 1)
            )
            if found := self._factorize(shifted, number):
                return found
        if not settings.perturb:
            reason = (
                f"{NAMES[number]} is not positive definite on A's null space, and perturb-to-make-+ve-definite is off"
            )
            raise Failure(Cause.PRECONDITIONER, reason, is_final=True, sbls_status=WRONG_INERTIA)
        diagonal = G.diagonal()
        others = magnitudes(G) @ np.ones(diagonal.size) - np.abs(diagonal)
        lift = np.maximum(others + np.maximum(settings.min_diagonal, _MIN_DOMINANCE * others) - diagonal, 0.0)
        G = G + diagonal_matrix(lift * self._free() if number in (11, -1, -2) else lift)
        if found := self._factorize(G, number):
            return found
        raise Failure(Cause.PRECONDITIONER, f"K cannot be factorized accurately with {NAMES[number]}")

    def _factorize(self, G: Matrix, number: int) -> Inverse | None:
        """Factors as the controls ask, or else by our own choice; None unless G is definite on the null space."""
        settings = self._settings
        attempt = partial(definite_inverse, G, self._model, self._context)
        if not (settings.factorization or settings.single or self._names_back_end or number < 0):
            return attempt()
        kind, precisions = self._kind(G, number), [np.float32, np.float64] if settings.single else [np.float64]
        with suppress(FactorizationError):
            return attempt(
                [partial(self._requested, number, kind, dtype) for dtype in precisions], is_known=number == FULL
            )
        if settings.factorization in (_ONLY_SCHUR, _PIVOTED_SCHUR) and kind == SCHUR and number > 0:
            raise Failure(Cause.PRECONDITIONER, "the Schur complement is too ill-conditioned", is_final=True)
        if inverse := attempt():
            self._notes.append(
                f"the factorization asked for is not accurate or sure enough; using {inverse.factors.description}"
            )
        return inverse

    def _kind(self, G: Matrix, number: int) -> int:
        """The kind of factorization that the controls ask for, or the nearest that suits G."""
        wanted, (m, n) = self._settings.factorization, self._A.shape
        if number < 0:
            if wanted not in (0, NULL_SPACE):
                self._notes.append(
                    f"an implicit preconditioner never forms K, so factorization {wanted} does not apply"
                )
            return NULL_SPACE
        if wanted == NULL_SPACE and n - m > MAX_REDUCED_SIZE:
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
                raise Failure(Cause.PRECONDITIONER, f"{obstacle}, and factorization {wanted} allows no other", True)
        elif wanted in (0, SCHUR):
            max_col = self._settings.max_col
            if long_columns(self._A, GALAHAD_LONGEST_COLUMN if max_col is None else max_col).any():
                obstacle = "a column of A exceeds maximum-column-nonzeros-in-schur-complement"
        if not 0 <= wanted <= _PIVOTED_SCHUR:
            self._notes.append(f"factorization {wanted} does not exist; choosing automatically")
        elif obstacle and wanted:
            self._notes.append(f"{obstacle}; using factorization 2")
        return AUGMENTED if obstacle else SCHUR

    def _requested(
        self, number: int, kind: int, dtype: Any, structure: Structure, A: Matrix, regularization: Regularization
    ) -> KKTFactors:
        """Factors of the given kind, with the back end that the controls name."""
        settings, system, factorizer = self._settings, structure.system, self._context.factorizer
        if kind == NULL_SPACE:
            return (Implicit if number < 0 else NullSpace)(
                system.H,
                A,
                self._basis.rescaled(A, system.x_scale, system.y_scale[kept_rows(self._model)]),
                factorizer,
                dtype,
            )
        if kind == SCHUR:
            pivoted = "feral" if settings.factorization == _PIVOTED_SCHUR else None
            back_end = settings.definite_solver or settings.symmetric_solver or pivoted
            return DiagonalSchur(system.diagonal, A, factorizer, back_end, dtype)
        back_end = settings.symmetric_solver or (None if settings.pivot_tol is None else "feral")
        needed = back_end is None and (structure.is_dense or dtype == np.float64)
        return strategies.augmented(structure, A, Pivoting(needed, back_end, settings.pivot_tol), dtype)
