"""A problem from a mapping of keys to values, as JSON, .npz and .mat files hold it, and back."""

from __future__ import annotations

import os
import re
from typing import Any

import numpy as np

from eqp_cli.arrays import Matrix, entry_rows, lower_triangle
from eqp_cli.assemble import as_matrix, assemble
from eqp_cli.errors import InputError, listed, nearest, quoted
from eqp_cli.formats import values
from eqp_cli.formats.source import Reading
from eqp_cli.formats.storage import PARTS, Stored
from eqp_cli.formats.text import number_or_none
from eqp_cli.problem import Problem

FORMAT_VERSION = 1
_COLUMN_VECTORS, _ROW_VECTORS = ("g", "w", "x0", "D"), ("c", "b")
_KEYS = (
    *("name", "n", "m", "f", "H", "A", "index_base", "f_indexing", "sense", "variable_names", "constraint_names"),
    *("format_version", "$schema", "description", "comment", *_COLUMN_VECTORS, *_ROW_VECTORS),
    *(f"{matrix}_{part}" for matrix in "HA" for part in PARTS),
)
_BOUNDS = r"[lu]b|x_?([lu]b?|lower|upper|min|max)|[lu]x|(lower|upper)(_?bounds?)?|((x|var|variable)_?)?bounds?"
_CONSTRAINTS = (
    r"[lu]|[abc]_?([lu]b?|lower|upper|in|eq)|[lu]b[ag]|.*(ineq|bound).*|integ.*|intcon|binar.*|ranges?|senses"
)


def _canonical(given: dict[str, Any], known: tuple[str, ...], owner: str, reading: Reading) -> dict[str, Any]:
    """The known keys, in any letter case. Unknown ones draw a warning, unless they hold constraints."""
    spellings, found = {key.lower(): key for key in known}, {}
    for key, value in given.items():
        plain = key.strip().lower()
        name = spellings.get(plain)
        if not owner:
            # In other solvers' files, G and h, or C, are inequalities.
            rival = key in ("G", "h", "C") and (name in given or given.keys() >= {"G", "h"})
            if name is None and re.fullmatch(_BOUNDS, plain):
                if reading.ignore_bounds:
                    continue
                raise InputError(
                    f"the key {quoted(key)} carries bounds, which EQP does not take. "
                    "Remove it, or pass --ignore-bounds."
                )
            if rival or (name is None and re.fullmatch(_CONSTRAINTS, plain)):
                raise InputError(
                    f"the key {quoted(key)} carries inequalities, bounds or other constraints, which would be lost. "
                    "Only equations are taken, as A with c (Ax + c = 0) or with b (Ax = b)."
                )
        if name is None:
            reading.warn(
                f"the key {quoted(key)}{owner} is not known, and is ignored. The nearest is {nearest(key, known)}."
            )
        elif name in found:
            raise InputError(f"{name}{owner} is given twice, in different letter case. Keep one.")
        else:
            found[name] = value
    return found


def _file_name(value: Any, reading: Reading) -> str | None:
    if not isinstance(value, str) or number_or_none(value, decimal_comma=True) is not None:
        return None
    path = os.path.join(reading.folder, value)
    path = path if os.path.exists(path) else path.replace("\\", "/")
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"{quoted(value)} is not a regular file.")
    return os.path.join(".", path) if path == "-" else path


def _matrix(name: str, document: dict[str, Any], reading: Reading) -> Stored | Matrix | None:
    flat = {part: document[key] for part in PARTS if (key := f"{name}_{part}") in document}
    value = document.get(name)
    if flat and value is not None:
        raise InputError(
            f"{name} is given twice: as {name} and as {listed(f'{name}_{part}' for part in flat)}. Keep one."
        )
    if isinstance(value, dict):
        flat = _canonical(value, PARTS, f" in {name}", reading)
    elif name == "H" and isinstance(value, str) and value.strip().lower() in ("identity", "zero", "none"):
        flat = {"type": value}
    if flat or isinstance(value, dict):
        stored = Stored(name, flat)
        return None if stored.scheme == "shifted_least_distance" else stored
    if value is None:
        return None
    if path := _file_name(value, reading):
        from eqp_cli.formats.array_files import read_matrix_file

        return read_matrix_file(name, path, reading)
    if (
        name == "H"
        and isinstance(value, list)
        and all(isinstance(row, list) and len(row) == k for k, row in enumerate(value, 1))
    ):
        value = [row + [0] * (len(value) - len(row)) for row in value]  # a lower triangle, row by row
    array = values.numbers(value, name)
    for size in array.shape:
        reading.dimension(f"a dimension of {name}", size)
    return None if name == "A" and array.shape in ((0,), (0, 0), (1, 0)) else as_matrix(name, array)


def _first(*candidates: int | None) -> int | None:
    return next((size for size in candidates if size is not None), None)


def _shape(M: Stored | Matrix | None, rows: int | None, columns: int | None) -> tuple[int | None, int | None]:
    return (None, None) if M is None else M.fixed_shape(rows, columns) if isinstance(M, Stored) else M.shape


def _index_base(document: dict[str, Any], clues: set[int], needed: bool, reading: Reading) -> int:
    said = set()
    if "index_base" in document:
        said.add(values.whole(document["index_base"], "index_base"))
    if "f_indexing" in document:
        flag = document["f_indexing"]
        flag = {"true": True, "false": False}.get(flag.lower(), flag) if isinstance(flag, str) else flag
        said.add(int(flag) if isinstance(flag, bool) else values.whole(flag, "f_indexing"))
    if len(said) > 1 or not said <= {0, 1}:
        raise InputError("index_base must be 0 or 1, and agree with f_indexing (false or true) if both are given.")
    if said or reading.index_base is not None:
        return said.pop() if said else int(reading.index_base or 0)
    if len(clues) > 1:
        raise InputError(
            "an index is out of range: some count from 0 and others from 1. Use one base, and give index_base."
        )
    if needed and not clues:
        raise InputError('the indices could count from 0 or from 1. Add "index_base": 0 or 1, or pass --index-base.')
    return min(clues, default=0)


def _labels(document: dict[str, Any]) -> dict[str, Any]:
    labels: dict[str, Any] = {}
    if document.get("name") is not None:
        labels["name"] = values.word(document["name"], "name")
    for key in ("variable_names", "constraint_names"):
        if (given := document.get(key)) is not None and (not hasattr(given, "size") or given.size):
            names = (
                [values.word(item, f"each of {key}") for item in given]
                if isinstance(given, list)
                else values.words(given)
            )
            if names is None:
                raise InputError(f"{key} must be a list of strings.")
            labels[key] = names or None
    sense = values.word(document.get("sense", "minimize"), "sense").lower()
    if sense not in ("min", "minimize", "minimise", "max", "maximize", "maximise"):
        raise InputError(f"sense is {quoted(sense)}. Give minimize or maximize.")
    return {**labels, "maximize": sense.startswith("max")}


def read_document(given: Any, reading: Reading) -> Problem:
    if not isinstance(given, dict):
        raise InputError('a problem is one JSON object, such as {"H": [[2]], "g": [1]}. See docs/formats.md.')
    if given.keys() >= {"outcome", "status"}:
        raise InputError("this is a result, not a problem.")
    document = _canonical(given, _KEYS, "", reading)
    if (version := values.whole(document.get("format_version", 1), "format_version")) > FORMAT_VERSION:
        raise InputError(
            f"its format_version is {version}, and this release reads {FORMAT_VERSION}. Upgrade galahad-eqp."
        )
    if document.get("b") is not None and document.get("c") is not None:
        raise InputError("b and c are both given. Keep c (Ax + c = 0) or b (Ax = b).")
    labels = _labels(document)
    H, A = _matrix("H", document, reading), _matrix("A", document, reading)
    n, m = (reading.dimension(key, values.whole(document[key], key)) if key in document else None for key in "nm")

    # A lone list is one row of A, or its one column, which is how MATLAB writes either.
    if A is not None and not isinstance(A, Stored) and A.shape[0] == 1 and _first(n, _shape(H, n, n)[0]) == 1:
        A = A.T.tocsr() if isinstance(document["A"], list) and not isinstance(document["A"][0], list) else A
    exact = [None if isinstance(M, Stored) and M.scheme.startswith("dense") else M for M in (H, A)]
    lengths = {
        "n": _first(n, _shape(exact[0], n, n)[0], _shape(exact[1], m, n)[1]),
        "m": _first(m, _shape(exact[1], m, n)[0]),
    }
    vectors = {}
    for key in _COLUMN_VECTORS + _ROW_VECTORS:
        if document.get(key) is not None:
            vectors[key] = read_vector(key, document[key], lengths["m" if key in _ROW_VECTORS else "n"], reading)
    if "b" in vectors:
        vectors["c"] = 0.0 - vectors.pop("b")

    def length(keys: tuple[str, ...], names: str) -> int | None:
        return _first(*(vectors[key].size for key in keys if key in vectors), len(labels.get(names) or ()) or None)

    columns = _first(lengths["n"], length(_COLUMN_VECTORS, "variable_names"), _shape(H, n, n)[0])
    rows = _first(lengths["m"], length(_ROW_VECTORS, "constraint_names"), _shape(A, None, columns)[0])
    columns = _first(columns, _shape(A, rows, None)[1])
    stored = [(M, size) for M, size in ((H, columns), (A, rows)) if isinstance(M, Stored)]
    clues = set[int]().union(*(M.base_clues(size, columns) for M, size in stored))
    base = _index_base(document, clues, any(M.index and M.val.size for M, _ in stored), reading)
    if columns is None and stored:
        columns = max(M.reach(part, base) for M, _ in stored for part in ("col", "row")[: 1 + (M is H)]) or None
    if columns is None and stored:
        raise InputError("nothing fixes the number of variables. Give n.")
    for key, size in (("g", columns), ("c", rows)):
        if size == 1 and key in document and document[key] is None and key not in vectors:
            values.scalar(None, key)  # MATLAB's NaN, for a vector of one
    n = reading.dimension("n", columns or 0)
    matrices = [
        H.matrix(n, n, base, reading.triangle) if isinstance(H, Stored) else H,
        A.matrix(reading.dimension("m", max(_first(rows, A.reach("row", base)) or 0, 0)), n, base, None)
        if isinstance(A, Stored)
        else A,
    ]
    storage = tuple(M.scheme if isinstance(M, Stored) else "none" if M is None else "matrix" for M in (H, A))
    return assemble(
        matrices[0],
        matrices[1],
        f=values.scalar(document.get("f", 0.0), "f"),
        n=columns if "n" in document or stored else None,
        m=m,
        triangle=reading.triangle,
        storage=storage,
        **vectors,
        **labels,
    )


def read_vector(key: str, value: Any, length: int | None, reading: Reading) -> Any:
    if path := _file_name(value, reading):
        from eqp_cli.formats.array_files import read_vector_file

        return read_vector_file(key, path, length, reading)
    return values.vector(value, key)


def write_document(problem: Problem) -> dict[str, Any]:
    """The flat names, with indices from 1 and H's lower triangle."""
    document: dict[str, Any] = {"format_version": FORMAT_VERSION, "name": problem.name, "n": problem.n, "m": problem.m}
    document |= {"index_base": 1, "f": problem.f, "g": problem.g, "c": problem.c}
    if problem.maximize:
        document["sense"] = "maximize"
    for name, M in (("H", lower_triangle(problem.H) if problem.w is None else None), ("A", problem.A)):
        if M is not None:
            parts = "coordinate", entry_rows(M) + 1, M.indices + 1, np.asarray(M.data, dtype=float)
            document |= {
                f"{name}_{part}": value for part, value in zip(("type", "row", "col", "val"), parts, strict=True)
            }
    for key in ("w", "x0", "D", "variable_names", "constraint_names"):
        if (value := getattr(problem, key)) is not None:
            document[key] = value
    return document
