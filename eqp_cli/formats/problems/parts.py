"""A problem whose matrices and vectors are each in a file."""

from __future__ import annotations

from typing import Any

from eqp_cli.core.assemble import assemble
from eqp_cli.core.errors import InputError, located
from eqp_cli.core.hessian import as_hessian
from eqp_cli.core.problem import Problem
from eqp_cli.formats.arrays.load import read_matrix_file, read_vector_file
from eqp_cli.formats.source import Reading, shown
from eqp_cli.formats.text import parse_number

_MULTIPLES = {"identity": 1.0, "zero": 0.0}


def load_parts(paths: dict[str, str], reading: Reading) -> Problem:
    """The keys are H, A, g, c, b, w, x0 and D, for paths, and f, for a number. H may be identity or zero."""
    parts: dict[str, Any] = {}
    n = m = None
    if "H" in paths:
        parts["H"] = _MULTIPLES.get(paths["H"].lower())
        if parts["H"] is None:
            H = read_matrix_file("H", paths["H"], reading)
            with located(shown(paths["H"])):
                parts["H"], n = as_hessian(H, reading.triangle), H.shape[0]
    if "A" in paths:
        parts["A"] = read_matrix_file("A", paths["A"], reading)
        m, columns = parts["A"].shape
        if n not in (None, columns):
            sizes = f"A is {m} by {columns}, but H is {n} by {n}"
            raise InputError(f"{shown(paths['A'])}: {sizes}. Give A one column for each variable.")
        n = columns
    for name in ("g", "w", "x0", "D", "c", "b"):
        if name in paths:
            parts[name] = read_vector_file(name, paths[name], m if name in ("c", "b") else n, reading)
    if "b" in parts:
        parts["c"] = 0.0 - parts.pop("b")
    f = parse_number(paths.get("f", "0"), "-f")
    with located(", ".join(shown(path) for name, path in paths.items() if name != "f")):
        return assemble(f=f, name="PROBLEM", storage=("matrix", "matrix"), **parts)
