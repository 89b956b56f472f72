"""The storage schemes of GALAHAD's manual for H and A. A design is stored as A is."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from eqp_cli.core.arrays import Indices, diagonal_matrix
from eqp_cli.core.coerce import as_column, as_vector
from eqp_cli.core.errors import InputError, nearest, quoted
from eqp_cli.formats import values

_SHARED = {
    "coordinate": ("row", "col", "val"),
    "sparse_by_rows": ("ptr", "col", "val"),
    "sparse_by_columns": ("ptr", "row", "val"),
    "dense": ("val",),
    "dense_by_columns": ("val",),
}
_ONLY_H = {"diagonal": ("val",), "scaled_identity": ("val",), "identity": (), "zero": (), "none": ()}
SCHEMES: dict[str, dict[str, tuple[str, ...]]] = {
    "H": {**_SHARED, **_ONLY_H, "shifted_least_distance": ()},
    "A": _SHARED,
    "design": {**_SHARED, "identity": ()},
}
PARTS = ("type", "row", "col", "ptr", "val", "ne")


def scheme_name(name: str, given: str) -> str:
    scheme = "_".join(given.lower().replace("-", " ").split())
    scheme = {"dense_by_rows": "dense", "co_ordinate": "coordinate"}.get(scheme, scheme)
    if scheme not in SCHEMES[name]:
        raise InputError(
            f"{name}'s type {quoted(given)} is not one of its storage schemes. "
            f"The nearest is {nearest(given, SCHEMES[name])}."
        )
    return scheme


class Stored:
    """A matrix in one of the schemes, before its size and index base are settled."""

    def __init__(self, name: str, parts: dict[str, Any]) -> None:
        self.name = name
        if "type" in parts:
            self.scheme = scheme_name(name, values.word(parts["type"], f"{name}.type"))
        else:
            fitting = [
                scheme for scheme, needs in _SHARED.items() if len(needs) == 3 and parts.keys() - {"ne"} == set(needs)
            ]
            if not fitting:
                raise InputError(f"{name} has no type. Give one of {', '.join(SCHEMES[name])}.")
            self.scheme = fitting[0]
        needs = SCHEMES[name][self.scheme]
        if missing := [part for part in needs if parts.get(part) is None]:
            raise InputError(f"{name} is of type {self.scheme} but has no {missing[0]}. Give {', '.join(needs)}.")
        self.index = {part: values.indices(parts[part], f"{name}.{part}") for part in needs if part != "val"}
        # A value that a design lacks is refused later, when its observation is known.
        numbers, vector = (values.numbers_or_nan, as_column) if name == "design" else (values.numbers, as_vector)
        given: Any = numbers(parts["val"], f"{name}.val") if needs else np.zeros(0)
        self.rows_given = given if self.scheme == "dense" and given.ndim == 2 and min(given.shape) > 1 else None
        self.val = vector(f"{name}.val", given if self.rows_given is None else given.ravel())
        counts: dict[str, int] = {part: self.index[part].size for part in ("row", "col") if part in self.index}
        if "ne" in parts and self.scheme == "coordinate":
            counts["ne"] = values.whole(parts["ne"], f"{name}.ne")
        for part, count in counts.items():
            if count != self.val.size:
                size = f"is {count}" if part == "ne" else f"has length {count}"
                raise InputError(
                    f"{name}.{part} {size}, but {name}.val has length {self.val.size}. Give one of each per entry."
                )
        if "ptr" in self.index and not self.index["ptr"].size:
            raise InputError(f"{name}.ptr is empty. It needs one more entry than there are rows or columns.")

    def fixed_shape(self, rows: int | None, columns: int | None) -> tuple[int | None, int | None]:
        """The sizes that these data fix, given those known already."""
        size, square = self.val.size, self.name == "H"
        if self.rows_given is not None:
            return self.rows_given.shape[0], self.rows_given.shape[1]
        if "ptr" in self.index:
            lines = self.index["ptr"].size - 1
            return (lines, lines) if square else (lines, None) if "col" in self.index else (None, lines)
        if self.scheme == "diagonal":
            return size, size
        if self.scheme.startswith("dense"):
            if square:
                order = (math.isqrt(8 * size + 1) - 1) // 2
                return order, order
            return size // columns if columns else None, size // rows if rows else None
        return None, None

    def base_clues(self, rows: int | None, columns: int | None) -> set[int]:
        clues = {int(self.index["ptr"][0])} & {0, 1} if "ptr" in self.index else set()
        for part, size in (("row", rows), ("col", columns)):
            if part in self.index and self.val.size:
                clues |= {0} if self.index[part].min() == 0 else set()
                clues |= {1} if self.index[part].max() == size else set()
        return clues

    def reach(self, part: str, base: int) -> int:
        """The least size that holds these row or column indices."""
        return int(self.index[part].max()) + 1 - base if part in self.index and self.val.size else 0

    def matrix(self, rows: int, columns: int, base: int, triangle: str | None) -> Any:
        """A matrix, or a float for a multiple of the identity."""
        scheme, val, shape = self.scheme, self.val, (rows, columns)
        if scheme == "coordinate":
            return sp.coo_array(
                (val, (self._checked("row", rows, base), self._checked("col", columns, base))), shape=shape
            )
        if scheme == "sparse_by_rows":
            return sp.csr_array(
                (val, self._checked("col", columns, base), self._starts(rows, "row", base)), shape=shape
            )
        if scheme == "sparse_by_columns":
            return sp.csc_array(
                (val, self._checked("row", rows, base), self._starts(columns, "column", base)), shape=shape
            )
        if scheme.startswith("dense"):
            return self.rows_given if self.rows_given is not None else self._dense(rows, columns, triangle)
        if scheme == "diagonal":
            self._expect(rows, f"n is {rows}")
            return diagonal_matrix(val)
        if scheme == "scaled_identity":
            self._expect(1, "the type is scaled_identity")
            return float(val[0])
        return float(scheme == "identity")

    def _expect(self, length: int, why: str) -> None:
        if self.val.size != length:
            raise InputError(f"{self.name}.val has length {self.val.size}, but {why}, so it must have length {length}.")

    def _dense(self, rows: int, columns: int, triangle: str | None) -> Any:
        by_columns = self.scheme == "dense_by_columns"
        if self.name != "H":
            self._expect(rows * columns, f"{self.name} is {rows} by {columns}")
        if self.val.size == rows * columns:
            return self.val.reshape((rows, columns), order="F" if by_columns else "C")
        self._expect(rows * (rows + 1) // 2, f"it holds a triangle of {rows} rows")
        M, upper = np.zeros((rows, rows)), triangle == "upper"
        M[np.triu_indices(rows) if upper != by_columns else np.tril_indices(rows)] = self.val
        return M.T if by_columns else M

    def _checked(self, part: str, size: int, base: int) -> Indices:
        given = self.index[part]
        if given.size and (given.min() < base or given.max() >= size + base):
            k = int(np.flatnonzero((given < base) | (given >= size + base))[0])
            raise InputError(
                f"entry {k + 1} of {self.name}.{part} is {given[k]}, which is out of range: with index_base {base}, "
                f"it must be from {base} to {size + base - 1}. Check the index, the sizes and index_base."
            )
        return np.subtract(given, base, dtype=np.int32, casting="unsafe")

    def _starts(self, lines: int, what: str, base: int) -> Indices:
        ptr, place, end = self.index["ptr"], f"{self.name}.ptr", self.val.size + base
        if ptr.size != lines + 1:
            raise InputError(
                f"{place} has length {ptr.size}, but it needs {lines + 1}: one for each {what}, and one more."
            )
        if ptr[0] != base or ptr[-1] != end:
            raise InputError(
                f"{place} runs from {ptr[0]} to {ptr[-1]}, but with index_base {base} and {self.val.size} values "
                f"it must run from {base} to {end}."
            )
        if (falls := np.flatnonzero(ptr[1:] < ptr[:-1])).size:
            raise InputError(
                f"{place} decreases at entry {falls[0] + 2}. Each {what} must start where the last one ends."
            )
        return np.subtract(ptr, base, dtype=np.int32, casting="unsafe")
