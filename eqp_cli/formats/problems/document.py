"""A problem from a mapping of keys to values, as JSON, .npz and .mat files hold it, and back."""

from __future__ import annotations

import os
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from eqp_cli.core.arrays import Dense, Matrix, Vector, entry_rows, lower_triangle
from eqp_cli.core.assemble import assemble, check_one_right_side, maximizes
from eqp_cli.core.coerce import as_column, as_matrix
from eqp_cli.core.errors import InputError, listed, quoted
from eqp_cli.core.labels import NAME_KEYS, PART_KEYS, PER_CONSTRAINT, PER_OBSERVATION, PER_VARIABLE, Labels, Order
from eqp_cli.core.messages import INDEX_BASE
from eqp_cli.core.problem import Problem
from eqp_cli.core.squares import as_design, is_identity
from eqp_cli.formats import values
from eqp_cli.formats.problems.glance import beside
from eqp_cli.formats.problems.keys import part_keys, problem_keys
from eqp_cli.formats.problems.storage import PARTS, Stored
from eqp_cli.formats.source import Reading
from eqp_cli.formats.text import number_or_none

_Given: TypeAlias = Stored | Matrix | Dense | None

FORMAT_VERSION = 1
_NAMED_HESSIANS = ("identity", "zero", "none")


def _file_name(key: str, value: Any, reading: Reading) -> str | None:
    if not isinstance(value, str) or number_or_none(value, decimal_comma=True) is not None:
        return None
    if (key == "H" and value.strip().lower() in _NAMED_HESSIANS) or (key == "design" and is_identity(value)):
        return None
    path = beside(reading.folder, value)
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"{quoted(value)} is not a regular file.")
    return path


def _matrix(name: str, document: dict[str, Any], reading: Reading) -> _Given:
    flat = {part: document[key] for part in PARTS if (key := f"{name}_{part}") in document}
    value = document.get(name)
    if flat and value is not None:
        raise InputError(
            f"{name} is given twice: as {name} and as {listed(f'{name}_{part}' for part in flat)}. Keep one."
        )
    if isinstance(value, dict):
        flat = part_keys(value, name, reading)
    elif name == "H" and isinstance(value, str) and value.strip().lower() in _NAMED_HESSIANS:
        flat = {"type": value}
    elif name == "design" and any(map(is_identity, values.words(value) or ())):
        flat = {"type": values.word(value, name)}
    if flat or isinstance(value, dict):
        stored = Stored(name, flat)
        return None if stored.scheme == "shifted_least_distance" else stored
    if value is None or _file_name(name, value, reading):
        return None
    if (
        name == "H"
        and isinstance(value, list)
        and all(isinstance(row, list) and len(row) == k for k, row in enumerate(value, 1))
    ):
        value = [row + [0] * (len(value) - len(row)) for row in value]  # a lower triangle, row by row
    array = values.numbers_or_nan(value, name) if name == "design" else values.numbers(value, name)
    for size in array.shape:
        reading.dimension(f"a dimension of {name}", size)
    if name == "design":  # a flat list is its one column, or its one row, which is how MATLAB writes either
        is_one_row = values.count_of(document.get("observed")) == 1 and not isinstance(document["observed"], str)
        return as_design(array, is_one_row, read_labels(document).get("observation_names"))
    return None if name == "A" and array.shape in ((0,), (0, 0), (1, 0)) else as_matrix(name, array)


def _first(*candidates: int | None) -> int | None:
    return next((size for size in candidates if size is not None), None)


def _shape(M: _Given, rows: int | None = None, columns: int | None = None) -> tuple[int | None, int | None]:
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
    reading.stated_bases |= said
    if said or reading.index_base is not None:
        return said.pop() if said else int(reading.index_base or 0)
    if len(clues) > 1:
        raise InputError(
            "an index is out of range: some count from 0 and others from 1. Use one base, and give index_base."
        )
    if needed and not clues:
        raise InputError(
            'the indices could count from 0 or from 1. Add "index_base": 0 or 1, or pass ' + INDEX_BASE + "."
        )
    return min(clues, default=0)


def read_labels(document: dict[str, Any]) -> dict[str, Any]:
    """Problem's names and sense."""
    labels: dict[str, Any] = {}
    if document.get("name") is not None:
        labels["name"] = values.word(document["name"], "name")
    for key in NAME_KEYS:
        if (given := document.get(key)) is not None and (not hasattr(given, "size") or given.size):
            names = (
                [values.word(item, f"each of {key}") for item in given]
                if isinstance(given, list)
                else values.words(given)
            )
            if names is None:
                raise InputError(f"{key} must be a list of strings.")
            labels[key] = names or None
    return labels | {"maximize": maximizes(values.word(document.get("sense", "minimize"), "sense"))}


def _vectors(document: dict[str, Any], m: int | None, n: int | None, files: dict[str, str]) -> dict[str, Vector]:
    """Those that the document holds itself."""
    check_one_right_side(document.get("b"), document.get("c"))
    lengths = dict.fromkeys(PER_VARIABLE, n) | dict.fromkeys(PER_CONSTRAINT, m)
    # null means absent, except where it could be MATLAB's NaN in a vector of one.
    given = [
        key
        for key in lengths
        if document.get(key) is not None or (key in document and lengths[key] == 1 and key in ("g", "c"))
    ]
    vectors = {key: values.vector(document[key], key) for key in given if key not in files}
    observations = [key for key in PER_OBSERVATION if document.get(key) is not None and key not in files]
    return vectors | {key: as_column(key, values.numbers_or_nan(document[key], key)) for key in observations}


def _from_files(
    files: dict[str, str], m: int | None, n: int | None, design: _Given, parts: dict[str, Any], reading: Reading
) -> dict[str, Any]:
    """The parts that are in other files, and the names that their labels give where the document has none."""
    from eqp_cli.formats.arrays.choice import Sizes
    from eqp_cli.formats.arrays.together import read_together

    def stated(key: str) -> Labels | None:  # these may be names for the log alone, unlike the files' own
        return Labels(parts[key], key, loose=True) if parts.get(key) else None

    count, identity = _first(_shape(design)[0], _length(parts, "observed")), _is_identity(design)
    n = _first(n, _length(parts, *PER_VARIABLE), count if identity else None)
    sizes = Sizes(_first(m, _length(parts, *PER_CONSTRAINT)), n, count)
    found, order = read_together(files, reading, sizes, Order(*map(stated, NAME_KEYS)), identity)
    return found | {key: names for key, names in order.names().items() if not parts.get(key)}


def _is_identity(design: _Given) -> bool:
    return isinstance(design, Stored) and design.scheme == "identity"


def _length(parts: dict[str, Any], *keys: str) -> int | None:
    return next((len(parts[key]) for key in keys if parts.get(key) is not None), None)


def _built(
    matrices: dict[str, Any], heights: dict[str, int | None], n: int | None, document: dict[str, Any], reading: Reading
) -> tuple[dict[str, Any], int | None]:
    """The matrices and n, once the index base is settled.

    `heights` counts the rows of A and the design. A size that nothing fixes is the least that holds the indices.
    """
    stored = [M for M in matrices.values() if isinstance(M, Stored)]
    clues = set[int]().union(*(M.base_clues(heights.get(M.name, n), n) for M in stored))
    base = _index_base(document, clues, any(M.index and M.val.size for M in stored), reading)
    if not stored:
        return matrices, n
    if n is None:
        n = max(max(M.reach("col", base), M.reach("row", base) if M.name == "H" else 0) for M in stored)
        if n <= 0:
            raise InputError("nothing fixes the number of variables. Give n.")
    reading.dimension("n", n)
    built = dict(matrices)
    for M in stored:
        rows = heights.get(M.name, n)
        rows = max(M.reach("row", base), 0) if rows is None else rows
        rows = reading.dimension("the number of observations" if M.name == "design" else "m", rows)
        built[M.name] = M.matrix(rows, n, base, reading.triangle)
    return built, n


def read_document(given: Any, reading: Reading) -> Problem:
    if not isinstance(given, dict):
        raise InputError('a problem is one JSON object, such as {"H": [[2]], "g": [1]}.')
    if given.keys() >= {"outcome", "status"}:
        raise InputError("this is a result, not a problem.")
    # The files that it names are inputs, even if it is refused before they are opened.
    reading.paths += [
        beside(reading.folder, value) for key, value in given.items() if key in PART_KEYS and type(value) is str
    ]
    document = problem_keys(given, reading)
    if (version := values.whole(document.get("format_version", 1), "format_version")) > FORMAT_VERSION:
        raise InputError(f"its format_version is {version}, beyond this release's. Upgrade galahad-eqp.")
    H, A, design = (_matrix(name, document, reading) for name in ("H", "A", "design"))
    said_n, said_m = (
        reading.dimension(key, values.whole(document[key], key)) if key in document else None for key in "nm"
    )

    # A flat list is A's one row or its one column, which is how MATLAB writes either.
    listed_A = document.get("A")
    flat = isinstance(listed_A, list) and listed_A and not isinstance(listed_A[0], list)
    if flat and sp.issparse(A) and _first(said_n, _shape(H)[0], _shape(design)[1]) == 1:
        A = as_matrix("A", values.numbers(listed_A, "A")[:, None])

    # Sizes come from what is stated, then from the matrices, then from the vectors, then from packed dense values.
    sure_H, sure_A = (None if isinstance(M, Stored) and M.scheme.startswith("dense") else M for M in (H, A))
    m, n = _first(said_m, _shape(sure_A)[0]), _first(said_n, _shape(design)[1], _shape(sure_H)[0], _shape(sure_A)[1])
    files = {key: path for key in PART_KEYS if (path := _file_name(key, document.get(key), reading))}
    parts: dict[str, Any] = _vectors(document, m, n, files) | read_labels(document)
    if files:
        parts |= _from_files(files, m, n, design, parts, reading)
        H, A, design = parts.pop("H", H), parts.pop("A", A), parts.pop("design", design)
        m = _first(m, A.shape[0] if sp.issparse(A) else None)
        n = _first(n, *(M.shape[1] for M in (design, H, A) if sp.issparse(M) or isinstance(M, np.ndarray)))
    storage = tuple(M.scheme if isinstance(M, Stored) else "none" if M is None else "matrix" for M in (H, A))
    count = _first(_shape(design)[0], _length(parts, "observed", "observation_names"))
    if _is_identity(design):
        design, n, parts["design"] = None, _first(n, count), "identity"
        parts["observation_names"] = parts.get("observation_names") or parts.get("variable_names")
    n = _first(n, _length(parts, *PER_VARIABLE, "variable_names"), _shape(H)[0], _shape(design, count)[1])
    m = _first(m, _length(parts, *PER_CONSTRAINT, "constraint_names"), _shape(A, None, n)[0])
    matrices = {name: M for name, M in (("A", A), ("H", H), ("design", design)) if M is not None}
    matrices, n = _built(matrices, {"A": m, "design": count}, _first(n, _shape(A, m, None)[1]), document, reading)
    f = values.scalar(document.get("f", 0.0), "f")
    n = n if isinstance(matrices.get("H"), float) and A is None else said_n
    return assemble(f=f, n=n, m=said_m, triangle=reading.triangle, storage=storage, **matrices, **parts)


def write_document(problem: Problem) -> dict[str, Any]:
    """The flat names, with indices from 1 and H's lower triangle."""
    document: dict[str, Any] = {"format_version": FORMAT_VERSION, "name": problem.name, "n": problem.n, "m": problem.m}
    document |= {"index_base": 1, "f": problem.f, "g": problem.g, "c": problem.c}
    if problem.maximize:
        document["sense"] = "maximize"
    has_H = problem.H.nnz > 0 if problem.squares else problem.w is None
    given = {"H": lower_triangle(problem.H) if has_H else None, "A": problem.A}
    for name, M in (given | (problem.squares.parts() if problem.squares else {})).items():
        if not sp.issparse(M):
            document |= {} if M is None else {name: M}
        else:
            parts = "coordinate", entry_rows(M) + 1, M.indices + 1, np.asarray(M.data, dtype=float)
            document |= {
                f"{name}_{part}": value for part, value in zip(("type", "row", "col", "val"), parts, strict=True)
            }
    for key in ("w", "x0", "D", "variable_names", "constraint_names"):
        if (value := getattr(problem, key)) is not None:
            document[key] = value
    return document
