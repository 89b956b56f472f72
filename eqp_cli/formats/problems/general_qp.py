"""From a QP with bounds and ranges, as MPS, LP, QPLIB and MATLAB files hold it, to one with equations alone."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp

from eqp_cli.core.arrays import Indices, Vector, row_lengths
from eqp_cli.core.assemble import assemble
from eqp_cli.core.coerce import as_matrix
from eqp_cli.core.errors import InputError, counted, listed, printable
from eqp_cli.core.messages import IGNORE_BOUNDS
from eqp_cli.core.problem import Problem
from eqp_cli.formats.arrays.matrix_market import check_one_triangle
from eqp_cli.formats.source import Reading


class Entries:
    """A sparse matrix, entry by entry."""

    def __init__(self) -> None:
        self.rows: list[int] = []
        self.columns: list[int] = []
        self.values: list[float] = []

    def add(self, row: int, column: int, value: float) -> None:
        self.rows.append(row)
        self.columns.append(column)
        self.values.append(value)

    def matrix(self, rows: int, columns: int) -> sp.coo_array:
        indices = np.array([self.rows, self.columns], dtype=np.int32)
        return sp.coo_array((np.array(self.values), tuple(indices)), shape=(rows, columns))

    def triangle(self, n: int, section: str, remedy: str = "Keep one of the two.") -> sp.coo_array:
        """The lower triangle of a symmetric matrix, each of whose entries was given once, on either side."""
        M = self.matrix(n, n)
        check_one_triangle(M.row, M.col, f"{section} holds one triangle of H", remedy)
        return sp.coo_array((M.data, (np.maximum(M.row, M.col), np.minimum(M.row, M.col))), shape=M.shape)


def filled(size: int, default: float, given: dict[int, float]) -> Vector:
    vector = np.full(size, default)
    vector[list(given)] = list(given.values())
    return vector


@dataclass
class GeneralQP:
    """row_bounds[0] <= Ax <= row_bounds[1], and bounds[0] <= x <= bounds[1]."""

    H: Any
    g: Vector
    f: float
    A: Any
    row_bounds: tuple[Vector, Vector]
    bounds: tuple[Vector, Vector]
    infinity: float = 1e20
    integers: list[int] = field(default_factory=list)
    triangle: str | None = None
    bounds_note: str = ""
    labels: dict[str, Any] = field(default_factory=dict)

    def _kinds(self, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
        """Which are equations, and which are true bounds or inequalities."""
        equal = (lower == upper) & np.isfinite(lower)
        return equal, ~equal & ~((lower <= -self.infinity) & (upper >= self.infinity))

    def _names(self, key: str, prefix: str, which: Any) -> list[str]:
        names = self.labels.get(key)
        return [names[k] if names else f"{prefix}{k + 1}" for k in np.asarray(which).tolist()]

    def _constants(self, equations: Indices) -> Indices:
        """Variables that only carry the objective's constant, as Pyomo writes it, so that their bounds say nothing.

        Each is set to 1 by an equation of its own, is in no other equation and not in H, and has bounds that allow 1.
        """
        A, H = as_matrix("A", self.A), as_matrix("H", self.H)
        rows = equations[row_lengths(A)[equations] == 1]
        rows = rows[(A.data[A.indptr[rows]] == 1) & (self.row_bounds[0][rows] == 1)]
        columns = A.indices[A.indptr[rows]]
        alone = np.bincount(A[equations].indices, minlength=self.g.size)[columns] == 1
        linear = ~np.isin(columns, H.indices) & (row_lengths(H)[columns] == 0)
        return columns[alone & linear & (self.bounds[0][columns] <= 1) & (self.bounds[1][columns] >= 1)]

    def problem(self, reading: Reading) -> Problem:
        equations, inequalities = map(np.flatnonzero, self._kinds(*self.row_bounds))
        fixed, bounded = map(np.flatnonzero, self._kinds(*self.bounds))
        if bounded.size and not reading.ignore_bounds:
            bounded = np.setdiff1d(bounded, self._constants(equations))
        faults = [
            f"{counted(len(which), *nouns)} ({listed(map(printable, self._names(key, prefix, which)), 5)})"
            for which, nouns, key, prefix in (
                (inequalities, ("inequality", "inequalities"), "constraint_names", "row "),
                (self.integers, ("integer variable",), "variable_names", "X"),
                (
                    bounded[: 0 if reading.ignore_bounds else None],
                    ("variable with a bound", "variables with bounds"),
                    "variable_names",
                    "X",
                ),
            )
            if len(which)
        ]
        if faults:
            only_bounds = not (inequalities.size or self.integers)
            remedy = (
                f"{self.bounds_note}Pass " + IGNORE_BOUNDS + " to drop them."
                if only_bounds
                else "Use a general QP solver."
            )
            raise InputError(
                f"it has {' and '.join(faults)}, but EQP takes only equations in free variables. " + remedy
            )
        if bounded.size:
            reading.note(
                f"the bounds on {counted(bounded.size, 'variable')} are dropped, as " + IGNORE_BOUNDS + " asks."
            )
        n = self.g.size
        fixing = sp.csr_array((np.ones(fixed.size), fixed, np.arange(fixed.size + 1)), shape=(fixed.size, n))
        A = sp.vstack([as_matrix("A", self.A)[equations], fixing], format="csr")
        c = 0.0 - np.concatenate([self.row_bounds[0][equations], self.bounds[0][fixed]])
        labels = dict(self.labels)
        if labels.get("constraint_names") or (fixed.size and labels.get("variable_names")):
            labels["constraint_names"] = self._names("constraint_names", "CON", equations) + self._names(
                "variable_names", "X", fixed
            )
        for key in ("variable_names", "constraint_names"):
            labels[key] = labels.get(key) or None
        return assemble(self.H, A, self.g, c, self.f, triangle=self.triangle, **labels)
