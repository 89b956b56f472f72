"""A matrix or a vector in a file of its own, in any format, recognised by its content."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import scipy.sparse as sp

from eqp_cli.core.arrays import Matrix
from eqp_cli.core.coerce import as_column, as_matrix, as_vector
from eqp_cli.core.errors import InputError, listed, located, printable
from eqp_cli.core.labels import MATRICES, PER_OBSERVATION
from eqp_cli.core.squares import as_design, checked_observed
from eqp_cli.formats import values
from eqp_cli.formats.arrays import harwell_boeing, numpy_files, spreadsheet
from eqp_cli.formats.arrays.cells import Row
from eqp_cli.formats.arrays.layouts import Layout
from eqp_cli.formats.arrays.lines import text_rows
from eqp_cli.formats.arrays.matrix_market import is_matrix_market, read_matrix_market
from eqp_cli.formats.arrays.table import table_layouts, text_layouts
from eqp_cli.formats.source import Reading, read_bytes, shown, stem_and_suffix
from eqp_cli.formats.text import decode, head_of
from eqp_cli.formats.workspaces import is_workspace, read_workspace


def as_part(name: str, given: Any) -> Any:
    """The values of the part `name`, checked to be finite."""
    if name == "design":
        return as_design(given)
    if name in PER_OBSERVATION:
        column = as_column(name, given)
        return checked_observed(column, column.size, None, name)
    return as_matrix(name, given) if name in MATRICES else as_vector(name, given)


def table_rows(name: str, data: bytes) -> list[Row]:
    """The rows of a file that is a table. One that states its own shape has none."""
    if spreadsheet.is_spreadsheet(data):
        return spreadsheet.sheet_rows(data, name)
    head = head_of(data)
    is_array = is_workspace(data, "") or is_matrix_market(head) or harwell_boeing.is_harwell_boeing(head)
    return [] if is_array else text_rows(decode(data))


def file_layouts(name: str, path: str, data: bytes, reading: Reading) -> list[Layout]:
    """The ways to read the part `name` from this file's data. Only a table has more than one."""
    reading.paths.append(path)
    warn = reading.warn
    reading = replace(reading, size=len(data), warn=lambda text: warn(f"{shown(path)}: " + text))
    is_vector = name not in MATRICES
    if spreadsheet.is_spreadsheet(data):
        return table_layouts(name, spreadsheet.sheet_rows(data, name), is_vector)
    found = _array(name, data, stem_and_suffix(path)[1], reading)
    if found is None:
        return text_layouts(name, decode(data), is_vector)
    array = as_part(name, found)
    return [Layout(array.shape, lambda: array)]


def read_matrix_file(name: str, path: str, reading: Reading) -> Matrix:
    """A matrix on its own, with no other part to settle what is in doubt."""
    with located(shown(path)):
        return as_matrix(name, file_layouts(name, path, read_bytes(path), reading)[0].values)


def _array(name: str, data: bytes, suffix: str, reading: Reading) -> Any:
    """The array in a file that states its own shape, or None for a table."""
    if data.startswith(numpy_files.NPY_MAGIC):
        return numpy_files.read_npy(data)
    if numpy_files.is_npz(data):
        arrays = numpy_files.read_npz(data)
        return _scipy_sparse(arrays, reading) if "format" in arrays else _variable(name, arrays)
    if is_workspace(data, suffix):
        return _variable(name, read_workspace(data, reading))
    head = head_of(data)
    if is_matrix_market(head):
        return read_matrix_market(data, reading)
    if harwell_boeing.is_harwell_boeing(head):
        return harwell_boeing.read_harwell_boeing(decode(data), reading)
    return None


def _variable(name: str, variables: dict[str, Any]) -> Any:
    """The only variable, or the one that is named as the part."""
    if len(variables) != 1 and name not in variables:
        held = listed(map(printable, variables)) or "nothing"
        raise InputError(f"it holds {held}, but no {name}. Save the one array alone, or name it {name}.")
    return values.numbers(variables[name] if name in variables else next(iter(variables.values())), name)


def _scipy_sparse(arrays: dict[str, Any], reading: Reading) -> Any:
    try:
        layout = str(arrays["format"].astype(str))
        shape = tuple(reading.dimension("a dimension", int(size)) for size in arrays["shape"])
        if layout == "coo":
            return sp.coo_array((arrays["data"], (arrays["row"], arrays["col"])), shape=shape)
        build = {"csr": sp.csr_array, "csc": sp.csc_array}[layout]
        M = build((arrays["data"], arrays["indices"], arrays["indptr"]), shape=shape, copy=True)
        return numpy_files.checked_sparse(M)
    except InputError:
        raise
    except (KeyError, ValueError, TypeError):
        raise InputError("it is no CSR, CSC or COO matrix from scipy.sparse.save_npz.") from None
