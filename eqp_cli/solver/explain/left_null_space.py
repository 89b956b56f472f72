"""Orthogonal projection on the w with A'w = 0. Applied to c, it gives Ax + c at a point of least violation."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np
import scipy.sparse as sp

from eqp_cli.core.arrays import (
    Dense,
    Vector,
    diagonal_matrix,
    one_over_other,
    scaled,
    seeded_random,
    widened,
    zero_matrix,
)
from eqp_cli.core.problem import Problem
from eqp_cli.core.result import Result
from eqp_cli.linalg.blocks import for_each
from eqp_cli.solver.context import Context
from eqp_cli.solver.failure import Cause, Failure
from eqp_cli.solver.model import Model

Solve = Callable[[Problem], Result]  # which keeps its factors while H and A stay the same

_MAX_BASIS, _MAX_BASIS_ENTRIES = 700, 2e7  # beyond these, new factors cost less than a solve for each dependency
_BASIS_BYTES = 40  # for each entry, with the copies of a QR factorization
_AT_ONCE = 16  # dependencies in one block of solves
_MAX_STEPS, _CONVERGED = 12, 1e-14
_SAMPLES, _FIRST_SEED = 12, 40  # so many random vectors give the length of each row of a basis to about a fifth


class LeftNullSpace(Protocol):
    """That of A with its rows multiplied by some weights."""

    def project(self, v: Dense) -> Dense:
        """v may be a block."""

    def sketch(self) -> Dense:
        """Vectors of the space, whose Gram matrix by rows of A is the projector, or estimates it."""


class LeftNullSpaces:
    """Gives the space for any weights. A few dependencies are found once, from the model's own factors."""

    def __init__(self, model: Model, context: Context, new_solver: Callable[[], Solve]) -> None:
        self._system, self._new_solver = model.system, new_solver
        entries = model.dropped.size * model.system.m
        is_small = model.dropped.size <= _MAX_BASIS and entries <= _MAX_BASIS_ENTRIES
        fits = _BASIS_BYTES * entries <= context.budget.spare_beside
        self._dependencies = _dependencies(model, context) if is_small and fits else None

    def weighted(self, weights: Vector) -> LeftNullSpace:
        if self._dependencies is not None:
            return _ByBasis(self._dependencies / weights)
        return _ByLeastSquares(scaled(self._system.user_A(), weights, np.ones(self._system.n)), self._new_solver())


def _dependencies(model: Model, context: Context) -> Dense:
    """One w for each dropped row, in the user's units."""
    inverse, n, found = model.preconditioner.inverse, model.system.n, []
    system = inverse.system
    for rows in np.array_split(model.dropped, -(-model.dropped.size // _AT_ONCE)):
        Z = np.zeros((rows.size, system.size), order="F")
        Z[np.arange(rows.size), n + rows] = 1.0
        for _ in range(_MAX_STEPS):
            context.tick()
            r = system.times(Z)
            change = (for_each(inverse.correction, r) if inverse.is_iterative else inverse.correction(r))[:, n:]
            Z[:, n:] -= change
            if np.abs(change).max() * inverse.contraction <= _CONVERGED * np.abs(Z).max():
                break
        W = Z[:, n:]
        W[np.abs(W) <= _CONVERGED * np.abs(W).max(axis=1, keepdims=True)] = 0.0  # weights would magnify this noise
        found.append(W * system.y_scale)
    return np.concatenate(found)


class _ByBasis:
    def __init__(self, W: Dense) -> None:
        # Householder's QR keeps the digits of small rows if they come last: Cox and Higham, BIT 38 (1998).
        order = np.argsort(-np.abs(W).max(axis=0), kind="stable")[: np.count_nonzero(W.any(axis=0))]
        self._basis = np.zeros(W.shape)
        self._basis[:, order] = np.linalg.qr(W[:, order].T)[0].T

    def project(self, v: Dense) -> Dense:
        return (v @ self._basis.T) @ self._basis

    def sketch(self) -> Dense:
        return self._basis


class _ByLeastSquares:
    """The projection of v is the least r with A x - r + v = 0."""

    def __init__(self, A: sp.csr_array, solve: Solve) -> None:
        (m, self._n), self._solve = A.shape, solve
        size = self._n + m
        self._H = one_over_other(zero_matrix(self._n, size), widened(diagonal_matrix(np.ones(m)), size, self._n))
        self._A = sp.hstack([A, diagonal_matrix(-np.ones(m))], format="csr")

    def project(self, v: Dense) -> Dense:
        return for_each(self._residual, v)

    def _residual(self, v: Vector) -> Vector:
        result = self._solve(Problem(self._H, self._A, np.zeros(self._H.shape[0]), v))
        if result.outcome != "solved":
            raise Failure(Cause.NEARLY_DEPENDENT, "the least violation of the rows could not be found")
        return result.x[self._n :]

    def sketch(self) -> Dense:
        samples = np.array([seeded_random(self._A.shape[0], _FIRST_SEED + k) for k in range(_SAMPLES)])
        return self.project(samples) / np.sqrt(_SAMPLES)
