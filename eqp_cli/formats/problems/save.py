"""A problem's bytes in the format that a file's extension names."""

from __future__ import annotations

import json
from contextlib import suppress
from typing import Any

import numpy as np

from eqp_cli.core.errors import InputError, quoted
from eqp_cli.core.labels import MATRICES
from eqp_cli.core.problem import Problem
from eqp_cli.formats.arrays import numpy_files
from eqp_cli.formats.problems import matlab, mps, qplib, sif
from eqp_cli.formats.problems.document import write_document
from eqp_cli.formats.source import stem_and_suffix

SUFFIXES = (".json", ".npz", ".mat", ".qps", ".mps", ".qplib", ".sif")
HOLD_A_FIT = SUFFIXES[:3]
SQUARE_ONLY = (
    "can hold only the design's square, which is written as H, g and f. That squares the condition number, and loses "
    "the observations, their residuals and the standard errors. The formats .json, .npz and .mat keep a fit whole."
)


def check_suffix(path: str) -> str:
    if (suffix := stem_and_suffix(path)[1]) not in SUFFIXES:
        raise InputError(
            f"{quoted(path)} has no extension that can be written. "
            f"Use {', '.join(SUFFIXES)}, with .gz, .bz2 or .xz if you like."
        )
    return suffix


def _json(problem: Problem) -> str:
    """One key on each line, with the matrices as objects."""
    nested: dict[str, Any] = {}
    for key, value in write_document(problem).items():
        matrix, _, part = key.partition("_")
        owner = nested.setdefault(matrix, {}) if part and matrix in MATRICES else nested
        owner[key if owner is nested else part] = value.tolist() if hasattr(value, "tolist") else value
    return "{\n" + ",\n".join(f' "{key}": {json.dumps(value)}' for key, value in nested.items()) + "\n}\n"


def multiplied_out(problem: Problem) -> Problem:
    """A fit as a plain quadratic program, for a format that has no place for a design."""
    from eqp_cli.linalg.kkt.least_squares import squared
    from eqp_cli.linalg.threads import single_threaded_blas

    with suppress(OverflowError), single_threaded_blas(), np.errstate(all="ignore"):
        square = squared(problem)
        if np.isfinite(square.f) and np.isfinite(square.g).all():
            return square
    raise InputError("the design's square is too large for double precision. Write .json, .npz or .mat.")


def problem_bytes(problem: Problem, path: str, qplib_dialect: str | None = None) -> bytes:
    suffix = check_suffix(path)
    if problem.squares and suffix not in HOLD_A_FIT:
        problem = multiplied_out(problem)
    if suffix == ".npz":
        data = numpy_files.write_npz(write_document(problem))
    elif suffix == ".mat":
        data = matlab.write_mat(problem)
    elif suffix == ".qplib":
        data = qplib.write_qplib(problem, qplib_dialect).encode()
    else:
        data = {".json": _json, ".sif": sif.write_sif}.get(suffix, mps.write_mps)(problem).encode()
    return _compressed(data, path.lower())


def _compressed(data: bytes, path: str) -> bytes:
    if path.endswith(".gz"):
        import gzip

        return gzip.compress(data, compresslevel=6, mtime=0)
    if path.endswith(".bz2"):
        import bz2

        return bz2.compress(data)
    if path.endswith(".xz"):
        import lzma

        return lzma.compress(data)
    return data
