"""A problem among the variables that MATLAB or Octave saved, and a MAT-file of a problem."""

from __future__ import annotations

import io
from typing import Any

import numpy as np
import scipy.sparse as sp

from eqp_cli.core.arrays import Matrix, Vector, row_lengths
from eqp_cli.core.coerce import as_matrix
from eqp_cli.core.errors import InputError
from eqp_cli.core.problem import Problem
from eqp_cli.formats import values
from eqp_cli.formats.problems.document import read_document, read_labels
from eqp_cli.formats.problems.general_qp import GeneralQP
from eqp_cli.formats.problems.keys import problem_keys
from eqp_cli.formats.source import Reading
from eqp_cli.formats.workspaces import read_workspace

_INFINITY = 9.9e19  # the Maros-Meszaros set writes 1e20, less what a shift of the variables took off it


def read_mat(data: bytes, reading: Reading) -> Problem:
    """The variables have the names of a JSON problem's keys, or are `P q r A l u`. One struct may hold them all."""
    variables = read_workspace(data, reading)
    if len(variables) == 1 and isinstance(only := next(iter(variables.values())), dict):
        variables = only
    if variables.keys() >= {"P", "q", "A"} and variables.keys() & {"l", "u"}:
        return _ranged(variables, reading)
    return read_document(variables, reading)


def _ranged(variables: dict[str, Any], reading: Reading) -> Problem:
    """l <= Ax <= u, as OSQP and the Maros-Meszaros set have it."""
    document = problem_keys({key: value for key, value in variables.items() if key not in ("l", "u")}, reading)
    if strays := document.keys() & {"b", "c", "w", "D", "observed"}:
        raise InputError(f"it has {min(strays)} beside l and u, which would be lost. Keep to P, q, r and l <= Ax <= u.")
    H = as_matrix("P", values.numbers(variables["P"], "P"))
    n = H.shape[1]
    g = values.vector(document.get("g", np.zeros(n)), "q")
    A = as_matrix("A", values.numbers(document["A"], "A")) if "A" in document else sp.csr_array((0, n))
    m = A.shape[0]
    lower, upper = (_side(name, variables, m) if m else g[:0] for name in "lu")
    if not A.shape[1] == g.size == n:
        raise InputError(
            f"P has {n} columns, A has {A.shape[1]} and q has length {g.size}. Give each one for each variable."
        )
    bounds = np.full(n, -np.inf), np.full(n, np.inf)
    if _ends_in_identity(A):  # which is where the set keeps the variables' bounds
        bounds, A, lower, upper = (lower[m - n :], upper[m - n :]), A[: m - n], lower[: m - n], upper[: m - n]
    labels = read_labels(document)
    for key, size in (("variable_names", n), ("constraint_names", A.shape[0])):
        if len(labels.get(key) or ()) != size:
            labels.pop(key, None)
    f = values.scalar(document.get("f", 0.0), "r")
    general = GeneralQP(H, g, f, A, (lower, upper), bounds, _INFINITY, triangle=reading.triangle, labels=labels)
    return general.problem(reading)


def _side(name: str, variables: dict[str, Any], m: int) -> Vector:
    value = variables.get(name)
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "biuf" or value.size != m or np.isnan(value).any():
        raise InputError(f"{name} must hold one number, and no NaN, for each of A's {m} rows.")
    return value.astype(float).ravel()


def _ends_in_identity(A: Matrix) -> bool:
    m, n = A.shape
    tail = A[max(m - n, 0) :]
    one_each = m >= n and (row_lengths(tail) == 1).all()
    return bool(one_each and np.array_equal(tail.indices, np.arange(n)) and (tail.data == 1).all())


def write_mat(problem: Problem) -> bytes:
    import scipy.io

    variables: dict[str, Any] = {
        "name": problem.name,
        "A": problem.A.tocsc(),
        "g": problem.g,
        "c": problem.c,
        "f": problem.f,
    }
    variables |= {"H": problem.H.tocsc()} if problem.w is None else {"w": problem.w, "x0": problem.x0}
    if squares := problem.squares:
        variables |= squares.parts()
        if squares.names:
            variables["observation_names"] = np.array(squares.names, dtype=object)
        if not problem.H.nnz:
            del variables["H"]
    if problem.D is not None:
        variables["D"] = problem.D
    if problem.maximize:
        variables["sense"] = "maximize"
    for key in ("variable_names", "constraint_names"):
        if names := getattr(problem, key):
            variables[key] = np.array(names, dtype=object)
    whole = io.BytesIO()
    scipy.io.savemat(whole, variables, oned_as="column")
    # The header's text would hold the date.
    return b"MATLAB 5.0 MAT-file, written by galahad-eqp".ljust(116) + whole.getvalue()[116:]
