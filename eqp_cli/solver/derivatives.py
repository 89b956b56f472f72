"""Derivatives of a loss by a problem's data, through its minimizer: Amos and Kolter, Proc. ICML 34 (2017).

K z = -(g, c) holds at z = (x, -y). Let a loss have the gradient (dx, dy), and let K w = -(dx, -dy). Then changes dg,
dc and dK in the data change the loss by w'((dg, dc) + dK z). That w is the solution for g = dx and c = -dy.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from eqp_cli.core.arrays import Matrix, Vector, row_lengths, with_values
from eqp_cli.core.errors import InputError, listed
from eqp_cli.core.operator import Operator
from eqp_cli.core.problem import Problem
from eqp_cli.core.result import Result

Pattern: TypeAlias = Matrix | Literal["full"] | None


@dataclass(frozen=True, eq=False)
class Gradient:
    """A loss's derivatives by the data. Those of the matrices are sparse, and H's is None if H is an operator."""

    g: Vector
    c: Vector
    H: Matrix | None
    A: Matrix


def check_differentiable(result: Result, problem: Problem) -> None:
    """Raise InputError unless the result's x and y change smoothly with the problem's data."""
    if not isinstance(result, Result) or (result.y.size, result.x.size) != problem.A.shape:
        raise InputError("gradient needs one result of this Solver as its first argument.")
    if result.outcome == "boundary":
        reason = "x is on the trust region's boundary, where these derivatives do not hold. Solve with no radius."
    elif result.outcome != "solved":
        reason = f"the outcome is {result.outcome}, so there is no minimizer to differentiate."
    elif result.dependent_rows:
        reason = (
            f"the rows of A are dependent, so y is not unique and most changes of c leave no feasible point. "
            f"Leave out the dependent rows: {listed(result.dependent_rows, 12)}."
        )
    elif result.unique is False:
        reason = "x is not unique, so most changes of g leave no minimizer. Add a small multiple of the identity to H."
    else:
        return
    raise InputError(f"there is no derivative: {reason}")


class Origins:
    """Which of a Solver's results are for its present matrices, and the x0 of those that had their own."""

    def __init__(self) -> None:
        self._known: WeakKeyDictionary[Result, tuple[int, Vector | None]] = WeakKeyDictionary()
        self._updates = 0

    def __reduce__(self) -> tuple[Any, ...]:
        return Origins, ()

    def add(self, result: Result, x0: Vector | None) -> None:
        self._known[result] = self._updates, None if x0 is None else x0.copy()

    def outdate(self) -> None:
        self._updates += 1

    def x0_of(self, result: Result, own: Vector | None) -> Vector | None:
        """Raises InputError for a result that is known to be from before an update."""
        updates, x0 = self._known.get(result, (self._updates, None))
        if updates != self._updates:
            raise InputError("the result is for an earlier H or A. Call gradient before update, or solve again.")
        return own if x0 is None else x0


def given_pattern(given: Any, M: Matrix) -> Pattern:
    """Where the user's matrix has entries, if M, which was made of it, has dropped some zeros."""
    if given is None or isinstance(M, Operator):
        return None
    if not sp.issparse(given):
        return "full"
    has_zeros = given.format in ("csr", "csc", "coo") and np.count_nonzero(given.data) < given.data.size
    if not has_zeros or given.shape != M.shape:
        return None
    pattern = sp.csr_array(given, copy=True)
    pattern.sum_duplicates()
    return pattern


def gradient_from(adjoint: Result, step: Vector, y: Vector, problem: Problem, patterns: dict[str, Pattern]) -> Gradient:
    """`adjoint` holds w. `step` is x, less any x0."""
    u, v = adjoint.x, adjoint.y
    by_A = _outer_products(_entries(problem.A, patterns["A"], False), (-y, u), (-v, step))
    if isinstance(problem.H, Operator):
        return Gradient(u, 0.0 - v, None, by_A)
    by_H = _outer_products(_entries(problem.H, patterns["H"], True), (0.5 * u, step), (0.5 * step, u))
    return Gradient(u, 0.0 - v, by_H, by_A)


def _entries(M: Matrix, pattern: Pattern, is_symmetric: bool) -> Matrix:
    if pattern is None:
        return M
    if isinstance(pattern, str):
        return M if M.nnz == M.shape[0] * M.shape[1] else sp.csr_array(np.ones(M.shape, dtype=bool))
    marks = with_values(pattern, np.ones(pattern.nnz, dtype=bool))
    return marks + marks.T if is_symmetric else marks


def _outer_products(M: Matrix, *pairs: tuple[Vector, Vector]) -> Matrix:
    """Their sum, at M's entries."""
    values = sum(left.repeat(row_lengths(M)) * right[M.indices] for left, right in pairs)
    return Matrix((values, M.indices.copy(), M.indptr.copy()), shape=M.shape)
