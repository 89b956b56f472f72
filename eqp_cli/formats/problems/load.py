"""Read a problem in any format, recognised by its content."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import replace

from eqp_cli.control.strict import refusing_warnings
from eqp_cli.core.errors import InputError, located
from eqp_cli.core.messages import PARAM
from eqp_cli.core.problem import Problem
from eqp_cli.formats.json_text import parse_json
from eqp_cli.formats.problems.document import read_document
from eqp_cli.formats.problems.glance import mentioned_files
from eqp_cli.formats.source import STDIN, Reading, read_bytes, shown, stem_and_suffix
from eqp_cli.formats.text import decode, head_of, without_blank_lines
from eqp_cli.formats.workspaces import is_workspace

_ONE_PART = "it holds {}, not a problem. Pass it with -H, -A, -g or -c, or name it in a JSON problem."


def parse_problem(data: bytes, reading: Reading, suffix: str = "") -> Problem:
    """The suffix only tells SIF from MPS, and decides which reader complains of a file that none recognises."""
    reading = replace(reading, size=len(data))
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        read = _read_npz
    elif head_of(data).lstrip().startswith(("{", "[")):
        read = _read_json
    elif is_workspace(data, suffix):
        read = _read_workspace
    else:
        return _parse_text(data, reading, suffix)
    _refuse_params(reading)
    return read(data, reading)


def _refuse_params(reading: Reading) -> None:
    if reading.params:
        raise InputError("it is no SIF file, so it has no parameters to set. Leave " + PARAM + " out.")


def _read_json(data: bytes, reading: Reading) -> Problem:
    return read_document(parse_json(data), reading)


def _read_npz(data: bytes, reading: Reading) -> Problem:
    from eqp_cli.formats.arrays.numpy_files import read_npz
    from eqp_cli.formats.arrays.spreadsheet import is_spreadsheet

    if is_spreadsheet(data):
        raise InputError(_ONE_PART.format("a spreadsheet"))
    return read_document(read_npz(data), reading)


def _read_workspace(data: bytes, reading: Reading) -> Problem:
    from eqp_cli.formats.problems.matlab import read_mat

    return read_mat(data, reading)


def _parse_text(data: bytes, reading: Reading, suffix: str) -> Problem:
    from eqp_cli.formats.arrays import harwell_boeing, matrix_market
    from eqp_cli.formats.problems import lp, mps, qplib, sif

    head = head_of(data)
    if data.startswith(b"\x93NUMPY") or matrix_market.is_matrix_market(head) or harwell_boeing.is_harwell_boeing(head):
        raise InputError(_ONE_PART.format("one matrix or vector"))
    text = decode(data)
    if not (filled := without_blank_lines(text)).strip():
        raise InputError("it is empty.")
    readers: tuple[tuple[Callable[[str], bool], Callable[[str, Reading], Problem], tuple[str, ...]], ...] = (
        (qplib.is_qplib, qplib.read_qplib, (".qplib",)),
        (lp.is_lp, lp.read_lp, (".lp",)),
        (sif.is_sif, sif.read_sif, (".sif",)),
        (mps.is_mps, mps.read_mps, (".qps", ".mps")),
    )
    by_content = (read for recognises, read, _ in readers if recognises(filled))
    by_suffix = (read for _, read, suffixes in readers if suffix in suffixes)
    if read := next(by_content, None) or next(by_suffix, None):
        if read is mps.read_mps and suffix == ".sif":  # the same cards can mean another problem in SIF
            read = sif.read_sif
        if read is not sif.read_sif:
            _refuse_params(reading)
        return read(text, reading)
    if suffix == ".json":
        return _read_json(data, reading)
    raise InputError("its format is not recognised. Give JSON, .npz, QPS/MPS, LP, QPLIB, MATLAB .mat or SIF.")


def load_problem(path: str, reading: Reading) -> Problem:
    """A problem with no name takes the file's."""
    stem, suffix = stem_and_suffix(path)
    place = f"{shown(path)}: "
    inner = replace(reading, folder=os.path.dirname(path), note=lambda text: reading.note(place + text))
    with located(shown(path)):
        data = read_bytes(path)
        reading.paths.append(path)
        try:
            with refusing_warnings(lambda text: reading.warn(place + text), reading.strict) as warn:
                problem = parse_problem(data, replace(inner, warn=warn), suffix)
        except InputError:
            reading.paths += mentioned_files(data, inner.folder, under_any_key=True)  # inputs, though never opened
            raise
    return problem if problem.name else replace(problem, name="STDIN" if path == STDIN else stem)
