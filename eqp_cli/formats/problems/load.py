"""Read a problem in any format, recognised by its content."""

from __future__ import annotations

import os
import re
from dataclasses import replace

from eqp_cli.core.errors import InputError, located
from eqp_cli.core.problem import Problem
from eqp_cli.formats.json_text import parse_json
from eqp_cli.formats.problems.document import read_document
from eqp_cli.formats.source import STDIN, Reading, read_bytes, shown
from eqp_cli.formats.text import decode, head_of


def stem_and_suffix(path: str) -> tuple[str, str]:
    """Of the file's name, leaving .gz aside. The suffix is in lower case."""
    stem, suffix = os.path.splitext(re.sub(r"(?i)\.gz$", "", os.path.basename(path)))
    return stem, suffix.lower()


def parse_problem(data: bytes, reading: Reading, suffix: str = "") -> Problem:
    """The suffix only decides which reader complains of a file that none recognises."""
    reading = replace(reading, size=len(data))
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        from eqp_cli.formats.arrays.numpy_files import read_npz

        return read_document(read_npz(data), reading)
    head = head_of(data)
    if head.lstrip().startswith(("{", "[")):
        return read_document(parse_json(data), reading)
    if (data.startswith(b"MATLAB") and data[126:128] in (b"IM", b"MI")) or (suffix == ".mat" and b"\0" in data[:4]):
        from eqp_cli.formats.problems.matlab import read_mat

        return read_mat(data, reading)
    return _parse_text(data, reading, suffix)


def _parse_text(data: bytes, reading: Reading, suffix: str) -> Problem:
    from eqp_cli.formats.arrays import matrix_market
    from eqp_cli.formats.problems import mps, qplib, sif

    if data.startswith(b"\x93NUMPY") or matrix_market.is_matrix_market(head_of(data)):
        raise InputError("it holds one matrix or vector, not a problem. Pass it with -H, -A, -g or -c.")
    text = decode(data)
    if not text.strip():
        raise InputError("it is empty.")
    readers = (
        (qplib.is_qplib, qplib.read_qplib, (".qplib",)),
        (sif.is_sif, sif.read_sif, (".sif",)),
        (mps.is_mps, mps.read_mps, (".qps", ".mps")),
    )
    for recognises, read, _ in readers:
        if recognises(text):
            return read(text, reading)
    for _, read, suffixes in readers:
        if suffix in suffixes:
            return read(text, reading)
    if suffix == ".json":
        return read_document(parse_json(data), reading)
    raise InputError(
        "its format is not recognised. Give JSON, .npz, QPS/MPS, QPLIB, MATLAB .mat or a generated SIF file."
    )


def load_problem(path: str, reading: Reading) -> Problem:
    """A problem with no name takes the file's."""
    stem, suffix = stem_and_suffix(path)
    warn = reading.warn
    inner = replace(reading, folder=os.path.dirname(path), warn=lambda text: warn(f"{shown(path)}: {text}"))
    with located(shown(path)):
        data = read_bytes(path)
        reading.paths.append(path)
        problem = parse_problem(data, inner, suffix)
    return problem if problem.name else replace(problem, name="STDIN" if path == STDIN else stem)
