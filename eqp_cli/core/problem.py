"""A problem as the user gave it, and the plain quadratic program that the solver sees."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from eqp_cli.core.arrays import Matrix, Vector, diagonal_matrix, magnitudes, zero_matrix
from eqp_cli.core.operator import Operator
from eqp_cli.core.records import cached, replaced
from eqp_cli.core.squares import Squares


class Matrices:
    """H (both triangles) and A, with what is derived from them and outlives a change of g, f or c."""

    def __init__(self, H: Matrix, A: Matrix) -> None:
        self.H, self.A = H, A
        self.m, self.n = A.shape

    @cached
    def At(self) -> Matrix:
        return self.A.T

    @cached
    def abs_H(self) -> Matrix:
        return diagonal_matrix(np.zeros(self.n)) if isinstance(self.H, Operator) else magnitudes(self.H)

    @cached
    def abs_A(self) -> Matrix:
        return magnitudes(self.A)


class Quadratic:
    """Minimize f + g'x + x'Hx/2 subject to Ax + c = 0. b is (-g, -c), the right-hand side of K z = b."""

    def __init__(self, problem: Problem, matrices: Matrices, g: Vector, f: float) -> None:
        self.problem, self.matrices, self.g, self.c, self.f = problem, matrices, g, problem.c, f
        self.b = -np.concatenate((g, problem.c))
        self.H, self.A = matrices.H, matrices.A

    def with_c(self, c: Vector) -> Quadratic:
        return Quadratic(replaced(self.problem, c=c), self.matrices, self.g, self.f)

    def objective(self, x: Vector) -> float:
        return self.f + float(self.g @ x) + 0.5 * float(x @ (self.H @ x))

    def objective_terms(self, x: Vector) -> float:
        """The sum of the magnitudes that make up the objective: the scale of its rounding error."""
        size = np.abs(x)
        return abs(self.f) + float(np.abs(self.g) @ size) + 0.5 * float(size @ (self.matrices.abs_H @ size))

    def primal_terms(self, x: Vector) -> Vector:
        return np.maximum(self.matrices.abs_A @ np.abs(x), np.abs(self.c))

    def dual_terms(self, x: Vector, y: Vector) -> Vector:
        terms = self.matrices.abs_H @ np.abs(x)
        np.maximum(terms, np.abs(self.g), out=terms)
        return np.maximum(terms, self.matrices.abs_A.T @ np.abs(y), out=terms)


@dataclass(eq=False)
class Problem:
    """Checked data, never changed. H has both triangles or is an Operator. The least-distance form's is diag(w^2).

    With `squares`, H, g and f are only a penalty beside them, and so is the `quadratic`.
    """

    H: Matrix
    A: Matrix
    g: Vector
    c: Vector
    f: float = 0.0
    name: str = ""
    w: Vector | None = None
    x0: Vector | None = None
    D: Vector | None = None
    maximize: bool = False
    variable_names: list[str] | None = None
    constraint_names: list[str] | None = None
    storage: tuple[str, str] = ("coordinate", "coordinate")
    squares: Squares | None = None

    @classmethod
    def of_size(cls, n: int, m: int) -> Problem:
        """One whose data are all zero."""
        return cls(zero_matrix(n, n), zero_matrix(m, n), np.zeros(n), np.zeros(m))

    @property
    def n(self) -> int:
        return int(self.A.shape[1])

    @property
    def m(self) -> int:
        return int(self.A.shape[0])

    @property
    def sense(self) -> float:
        return -1.0 if self.maximize else 1.0

    @property
    def has_nonzero_x0(self) -> bool:
        return self.x0 is not None and bool(self.x0.any())

    @property
    def h_ne(self) -> int:
        """The number of entries in H's lower triangle."""
        return int(self.H.nnz + np.count_nonzero(self.H.diagonal())) // 2

    def expanded_terms(self) -> tuple[Vector, float]:
        """g and f with the least-distance shift multiplied out."""
        if self.w is None or self.x0 is None:
            return self.g, self.f
        shift = self.w * self.x0
        return self.g - self.w * shift, self.f + 0.5 * float(shift @ shift)

    def objective(self, x: Vector) -> float:
        # The least-distance form is evaluated as it stands, where the expanded one would cancel.
        step = x if self.x0 is None else x - self.x0
        squares = self.squares.sum_of_squares(x) if self.squares else 0.0
        return self.f + float(self.g @ x) + 0.5 * (float(step @ (self.H @ step)) + squares)

    def matrices(self) -> Matrices:
        return Matrices(-self.H if self.maximize else self.H, self.A)

    def quadratic(self, matrices: Matrices | None = None) -> Quadratic:
        g, f = (self.g, self.f) if self.w is None else self.expanded_terms()
        return Quadratic(self, matrices or self.matrices(), -g if self.maximize else g, self.sense * f)

    def variable_name(self, j: int) -> str:
        return self.variable_names[j] if self.variable_names else f"X{j + 1}"

    def constraint_name(self, i: int) -> str:
        return self.constraint_names[i] if self.constraint_names else f"CON{i + 1}"
