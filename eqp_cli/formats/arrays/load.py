"""A matrix or a vector in a file of its own: Matrix Market, .npy, SciPy's sparse .npz, plain text or CSV."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import scipy.sparse as sp

from eqp_cli.core.arrays import Matrix, Vector
from eqp_cli.core.coerce import as_matrix, as_vector
from eqp_cli.core.errors import InputError, located
from eqp_cli.formats.arrays import numpy_files, table
from eqp_cli.formats.arrays.matrix_market import is_matrix_market, read_matrix_market
from eqp_cli.formats.source import Reading, read_bytes, shown
from eqp_cli.formats.text import decode, head_of


def _read(path: str, reading: Reading) -> Any:
    """An array, or the text of a table."""
    data = read_bytes(path)
    reading.paths.append(path)
    reading = replace(reading, size=len(data))
    if data.startswith(numpy_files.NPY_MAGIC):
        return numpy_files.read_npy(data)
    if numpy_files.is_npz(data):
        return _scipy_sparse(numpy_files.read_npz(data), reading)
    return read_matrix_market(data, reading) if is_matrix_market(head_of(data)) else decode(data)


def _scipy_sparse(arrays: dict[str, Any], reading: Reading) -> Any:
    try:
        layout = str(arrays["format"].astype(str))
        shape = tuple(reading.dimension("a dimension", int(size)) for size in arrays["shape"])
        if layout == "coo":
            return sp.coo_array((arrays["data"], (arrays["row"], arrays["col"])), shape=shape)
        build = {"csr": sp.csr_array, "csc": sp.csc_array}[layout]
        M = build((arrays["data"], arrays["indices"], arrays["indptr"]), shape=shape, copy=True)
        M.check_format()
        return M
    except InputError:
        raise
    except (KeyError, ValueError, TypeError):
        raise InputError("it is no CSR, CSC or COO matrix from scipy.sparse.save_npz.") from None


def read_matrix_file(name: str, path: str, reading: Reading) -> Matrix:
    with located(shown(path)):
        found = _read(path, reading)
        return as_matrix(name, table.read_matrix(found) if isinstance(found, str) else found)


def read_vector_file(name: str, path: str, length: int | None, reading: Reading) -> Vector:
    with located(shown(path)):
        found = _read(path, reading)
        if isinstance(found, str):
            found = table.read_vector(found, length, lambda text: reading.warn(f"{shown(path)}: {text}"))
        vector = as_vector(name, found)
        if length is not None and vector.size != length:
            each = "row of A" if name in "bc" else "variable"
            raise InputError(
                f"{name} has length {vector.size}, but must have length {length}: one value for each {each}."
            )
        return vector
