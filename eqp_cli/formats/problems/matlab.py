"""MATLAB's .mat, up to version 7: `P q r A l u` as in the Maros-Meszaros set, or the keys of a JSON problem."""

from __future__ import annotations

import io
import math
import struct
import warnings
import zlib
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from eqp_cli.core import limits
from eqp_cli.core.arrays import row_lengths
from eqp_cli.core.coerce import as_matrix, as_scalar, as_vector
from eqp_cli.core.errors import InputError, printable
from eqp_cli.core.problem import Problem
from eqp_cli.formats.problems.document import read_document
from eqp_cli.formats.problems.general_qp import GeneralQP
from eqp_cli.formats.source import Reading

_COMPRESSED, _HEADER = 15, 128


def _check_expansion(data: bytes) -> int:
    """SciPy would inflate without limit. Returns the inflated size."""
    order, position, size = "<" if data[126:128] == b"IM" else ">", _HEADER, len(data)
    while position + 8 <= len(data):
        kind, length = struct.unpack_from(order + "II", data, position)
        rest, position = data[position + 8 : position + 8 + length], position + 8 + length
        inflater = zlib.decompressobj()
        while kind == _COMPRESSED and rest and not inflater.eof:
            size += len(inflater.decompress(rest, 1 << 24))
            rest = inflater.unconsumed_tail
            limits.check_expansion(size, len(data))
    return size


def _plain(value: Any) -> Any:
    """Cell arrays of strings become lists, and a lone struct a dict."""
    if sp.issparse(value):
        value = value.tocsc()
        value.check_format()
        return value
    if value.dtype.names and value.size == 1:
        return {name: _plain(value[name].item()) for name in value.dtype.names}
    if value.dtype.kind == "O":
        return ["".join(item.ravel().tolist()) if item.dtype.kind == "U" else None for item in value.ravel()]
    return np.char.rstrip(value) if value.dtype.kind == "U" and value.size > 1 else value


def _variables(data: bytes, reading: Reading) -> dict[str, Any]:
    if b"MATLAB 7.3" in data[:20]:
        raise InputError("it is a version 7.3 MAT-file, which is HDF5. Save it again with save(..., '-v7').")
    try:
        with warnings.catch_warnings(action="error"):
            size = _check_expansion(data) if data.startswith(b"MATLAB") else len(data)
            for name, shape, kind in scipy.io.whosmat(io.BytesIO(data)):
                for length in shape if kind == "sparse" else ():
                    reading.dimension(f"a dimension of {printable(name)}", int(length))
                if kind != "sparse" and math.prod(map(int, shape)) > size:
                    raise InputError(f"{printable(name)} declares the shape {shape}, which is too large for the file.")
            found = scipy.io.loadmat(io.BytesIO(data))
            return {name: _plain(value) for name, value in found.items() if not name.startswith("__")}
    except InputError:
        raise
    except Exception as error:  # SciPy's reader fails on damaged files in many ways
        raise InputError(f"the MAT-file is damaged ({printable(str(error))[:80]}). Save it again with '-v7'.") from None


def _side(name: str, variables: dict[str, Any], m: int) -> np.ndarray:
    value = variables.get(name)
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "biuf" or value.size != m or np.isnan(value).any():
        raise InputError(f"{name} must hold one number, and no NaN, for each of A's {m} rows.")
    return value.astype(float).ravel()


def read_mat(data: bytes, reading: Reading) -> Problem:
    variables = _variables(data, reading)
    if len(variables) == 1 and isinstance(only := next(iter(variables.values())), dict):
        variables = only
    if not variables.keys() >= {"P", "q"}:
        return read_document(variables, reading)
    if strays := variables.keys() & {"G", "h", "b", "c", "lb", "ub"}:
        raise InputError(
            f"it has {min(strays)} beside P and q, which would be lost. Give the constraints as l <= Ax <= u."
        )
    g = as_vector("q", variables["q"])
    n, A = g.size, as_matrix("A", variables.get("A", np.zeros((0, g.size))))
    m = A.shape[0]
    lower, upper = (_side(name, variables, m) if m else g[:0] for name in "lu")
    if m and A.shape[1] != n:
        raise InputError(f"A is {m} by {A.shape[1]}, but q has length {n}. Give one column for each variable.")
    bounds = np.full(n, -np.inf), np.full(n, np.inf)
    # The set keeps the variables' bounds as an identity below the constraints.
    tail = A[max(m - n, 0) :]
    if (
        m >= n
        and (row_lengths(tail) == 1).all()
        and np.array_equal(tail.indices, np.arange(n))
        and (tail.data == 1).all()
    ):
        bounds, A, lower, upper = (lower[m - n :], upper[m - n :]), A[: m - n], lower[: m - n], upper[: m - n]
    A = A if m else sp.csr_array((0, n))
    f = as_scalar("r", variables.get("r", 0.0))
    return GeneralQP(variables["P"], g, f, A, (lower, upper), bounds, 9.9e19, triangle=reading.triangle).problem(
        reading
    )


def write_mat(problem: Problem) -> bytes:
    variables: dict[str, Any] = {
        "name": problem.name,
        "A": problem.A.tocsc(),
        "g": problem.g,
        "c": problem.c,
        "f": problem.f,
    }
    variables |= {"H": problem.H.tocsc()} if problem.w is None else {"w": problem.w, "x0": problem.x0}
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
