"""MAT-files of version 7.3, which are HDF5 with every array transposed. They are read with h5py."""

from __future__ import annotations

import io
from typing import Any

import numpy as np
import scipy.sparse as sp

from eqp_cli.core import limits
from eqp_cli.core.errors import InputError, missing_extra, printable, quoted
from eqp_cli.formats.arrays.numpy_files import checked_sparse
from eqp_cli.formats.source import Reading

_NUMERIC = ("double", "single", "logical", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)))
_DEEPEST = 3  # a problem's struct, a matrix's struct in it, and its parts
_BYTES_PER_OBJECT = 256  # charged for each, so that links to one object cannot multiply the work without limit


def read_variables(data: bytes, reading: Reading) -> dict[str, Any]:
    try:
        import h5py
    except ImportError:
        raise missing_extra("a MAT-file of version 7.3", "h5py", "hdf5") from None
    try:
        with h5py.File(io.BytesIO(data), "r") as file:
            return _Reader(h5py, len(data), reading).fields(file, 0)
    except InputError:
        raise
    except Exception as error:  # HDF5 fails on damaged files in many ways
        raise InputError(f"the MAT-file is damaged ({printable(str(error))[:80]}). Save it again.") from None


class _Reader:
    def __init__(self, h5py: Any, packed_size: int, reading: Reading) -> None:
        self._h5py, self._packed_size, self._reading = h5py, packed_size, reading
        self._expanded = 0

    def fields(self, group: Any, depth: int) -> dict[str, Any]:
        # MATLAB keeps the contents of cells and objects under names that start with #.
        return {name: self._value(self._member(group, name), depth) for name in group if not name.startswith("#")}

    def _member(self, group: Any, name: str) -> Any:
        if not isinstance(group.get(name, getlink=True), self._h5py.HardLink):
            raise InputError(f"{quoted(name)} is missing, or is a link, which is not followed. Save the array itself.")
        return group[name]

    def _charge(self, size: int) -> None:
        self._expanded += size
        limits.check_expansion(self._expanded, self._packed_size)

    def _array(self, dataset: Any) -> np.ndarray:
        if dataset.is_virtual or dataset.external:
            raise InputError(
                f"{quoted(dataset.name)} is kept in another file, which is not read. Save the array itself."
            )
        chunk = int(np.prod(dataset.chunks or (0,), dtype=object))
        self._charge(max(dataset.size, chunk) * dataset.dtype.itemsize)
        array = np.asarray(dataset[()])
        return array["real"] + 1j * array["imag"] if array.dtype.names else array

    def _value(self, node: Any, depth: int) -> Any:
        self._charge(_BYTES_PER_OBJECT)
        kind = node.attrs.get("MATLAB_class", b"double")
        kind = kind.decode() if isinstance(kind, bytes) else str(kind)
        if isinstance(node, self._h5py.Group):
            if "MATLAB_sparse" in node.attrs:
                return self._sparse(node)
            return self.fields(node, depth + 1) if kind == "struct" and depth < _DEEPEST else None
        if node.attrs.get("MATLAB_empty", 0):  # the dataset then holds the shape
            return "" if kind == "char" else np.zeros((0, 0))
        if kind == "cell" and depth < _DEEPEST:
            return [self._value(node.file[reference], _DEEPEST) for reference in self._array(node).ravel()]
        if kind == "char":
            return self._text(np.atleast_2d(self._array(node).T))
        return self._array(node).T if kind in _NUMERIC else None

    def _text(self, codes: np.ndarray) -> Any:
        encoding, unit = ("utf-32-le", "<u4") if codes.itemsize == 4 else ("utf-16-le", "<u2")
        lines = [row.astype(unit).tobytes().decode(encoding, errors="replace") for row in codes]
        return lines[0] if len(lines) == 1 else [line.rstrip() for line in lines]

    def _sparse(self, group: Any) -> sp.csc_array:
        def part(name: str) -> np.ndarray:  # a matrix of zeros has no ir and no data
            return self._array(self._member(group, name)).ravel() if name in group else np.zeros(0)

        starts = part("jc").astype(np.int64)
        place = f"a dimension of {printable(group.name.lstrip('/'))}"
        rows = self._reading.dimension(place, int(np.asarray(group.attrs["MATLAB_sparse"]).item()))
        columns = self._reading.dimension(place, starts.size - 1)
        values, indices = part("data")[: starts[-1]], part("ir")[: starts[-1]].astype(np.int64)
        return checked_sparse(sp.csc_array((values, indices, starts), shape=(rows, columns)))
